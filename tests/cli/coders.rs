//! The VAE, its baseline, and the probe.

use std::f64::consts::TAU;

use crate::support::{Desk, assert_says, number};

const SMALL: &str = "--set input.samples=5000 --set input.patch=5 --set input.components=12 \
                     --set input.held_out=100 --set populations.v1.size=16";

#[test]
fn the_sampled_likelihood_converges_on_the_exact_one() {
    let desk = Desk::new();
    for (model, batches) in [("svae --set populations.v1.layers=[16,24,32]", 1500), ("olshausen-field", 60)] {
        let gap = |steps: u32| {
            let settings = format!("--set run.batches={batches} --set likelihood.steps={steps}");
            let run = desk.json(&format!("run {model} {SMALL} --set prior=gaussian {settings} --force"));
            assert!(number(&run, "log_likelihood_standard_error") > 0.0);
            (number(&run, "exact_log_likelihood") - number(&run, "log_likelihood")).abs()
        };
        let (short, long) = (gap(1), gap(1000));
        assert!(long < 0.3 && long < short, "{model}: {short}, then {long}");
    }
}

#[test]
fn a_coder_is_nonlocal_seeded_and_resumes_to_the_same_bits() {
    let desk = Desk::new();
    for model in ["svae", "olshausen-field"] {
        assert_says(&desk.exits(1, &format!("check {model} --require neuron")).0, &["nonlocal"]);
        let line = |batches: u32, more: &str| format!("run {model} {SMALL} --set run.batches={batches} {more}");
        let whole = desk.json(&line(40, "-o whole.h5 --force --threads 1"));
        desk.ok(&line(17, "-o parts.h5 --force --threads 2"));
        let parts = desk.json(&line(40, "-o parts.h5 --resume --threads 2"));
        let other = desk.json(&line(40, "-o other.h5 --force --seed 1 --report"));
        let weights = |file: &str| desk.open(file).weights("feedforward").unwrap();
        assert!(weights("whole.h5") == weights("parts.h5") && weights("whole.h5") != weights("other.h5"));
        assert_eq!(number(&whole, "log_likelihood"), number(&parts, "log_likelihood"));
        assert!(other["exact_log_likelihood"].is_null());
        assert_says(&desk.text("other.html"), &["nonlocal", "likelihood"]);
    }
    desk.refuses("run svae --set prior=laplce", &["laplce", "laplace"]);
}

#[test]
fn the_probe_recovers_planted_gabors_from_spikes_and_from_codes() {
    let desk = Desk::new();
    // Far enough apart that the units do not compete, which would bend their tuning.
    let planted = [(0.0, 0.15), (40.0, 0.25), (90.0, 0.2), (125.0, 0.3), (165.0, 0.36)];
    let gabor = |&(degrees, frequency): &(f64, f64)| {
        let (sin, cos) = degrees.to_radians().sin_cos();
        let pixel = |at: u32| {
            let (right, up) = (f64::from(at % 14) - 6.5, 6.5 - f64::from(at / 14));
            (-(right * right + up * up) / 18.0).exp() * (TAU * frequency * (up * cos - right * sin)).sin()
        };
        let length = (0..196).map(|at| pixel(at).powi(2)).sum::<f64>().sqrt();
        (0..196).map(|at| pixel(at) / length).collect::<Vec<_>>()
    };
    desk.npy("gabors.npy", planted.len(), &planted.iter().flat_map(gabor).collect::<Vec<_>>());
    let input = "--set input.patch=14 --set input.whitening=none --set input.components= --set input.samples=2000";
    let network = "--set populations.v1.size=5 --set projections.feedforward.init=gabors.npy --set run.batches=2";
    for model in ["sailnet", "lca"] {
        desk.ok(&format!("run {model} {input} {network} --no-learning --force -o planted.h5"));
        let probe = desk.json("probe planted.h5 --force");
        let units = probe["units"].as_array().unwrap();
        assert_eq!(units.len(), planted.len());
        for (unit, (degrees, frequency)) in units.iter().zip(planted) {
            let turned = (number(unit, "orientation") - degrees + 90.0).rem_euclid(180.0) - 90.0;
            let ratio = number(unit, "frequency") / frequency;
            assert!(turned.abs() <= 6.0 && (ratio - 1.0).abs() < 0.15, "{model}: {turned}° and {ratio} off");
        }
        assert!(number(&probe, "orientation_selectivity") > 0.6 && number(&probe, "gabor_explained") > 0.8, "{model}");
    }
    desk.ok("run stdp --set run.duration=100 -o blind.h5");
    desk.refuses("probe blind.h5", &["blind.h5", "images"]);
}
