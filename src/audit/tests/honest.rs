//! No honest recording is failed, whatever its rule and its engine.

use std::collections::BTreeMap;

use super::audit;
use crate::audit::{Outcome, Status};
use crate::base::progress::Silent;
use crate::testing::Folder;
use crate::testing::models::{self, Shape, random_model};
use crate::{Error, Locality, Recording};

#[test]
fn no_random_model_fails_its_own_audit_and_few_are_inconclusive() {
    let (count, mut tally, mut failed) = (models::count(150), BTreeMap::<_, u64>::new(), Vec::new());
    let shapes = [
        Shape::Layer,
        Shape::Trials,
        Shape::Delayed,
        Shape::Delayed,
        Shape::Any,
        Shape::Any,
        Shape::Equations,
        Shape::Equations,
        Shape::AnyEquations,
    ];
    let first = std::env::var("SPIKELOCAL_FIRST").map_or(0, |first| first.parse().unwrap());
    for (seed, &shape) in (0..).zip(shapes.iter().cycle()).skip(first) {
        if tally.values().sum::<u64>() == count {
            break;
        }
        let folder = random_model(shape, seed);
        let path = match folder.run("run.h5", &[]) {
            Err(Error::Diverged(_)) => continue,
            other => other.unwrap_or_else(|error| panic!("{error}\n{}", folder.text())),
        };
        let recording = Recording::open(&path).unwrap();
        let audit = if seed % 5 == 0 { crate::run::rerun(&recording, None, &Silent).unwrap() } else { audit(&path) };
        assert!(audit.locality <= Some(recording.model().locality()), "{}", folder.text());
        if audit.outcome != Outcome::Passed {
            let words = [crate::report::audit::failures(&audit), audit.reasons.clone()].concat();
            println!("{shape:?} {seed}, kept in {}: {words:#?}", folder.keep().display());
            failed.extend((audit.outcome == Outcome::Failed).then_some(seed));
        }
        *tally.entry((recording.attribute("engine").unwrap(), audit.passed)).or_default() += 1;
    }
    println!("{tally:?}");
    assert_eq!(failed, [0; 0]);
    assert!(50 * tally.iter().filter(|((_, passed), _)| !passed).map(|(_, count)| count).sum::<u64>() <= count);
    assert!(["dense", "windowed", "queue"].into_iter().all(|engine| tally.contains_key(&(engine.into(), true))));
}

/// Two neurons that fire by themselves, and an analog input onto them with these keys.
fn fed(keys: &str) -> Folder {
    let input = "[input]\ndata = 'builtin:noise'\nchannels = 3\nsamples = 60\nhold = 7";
    let neurons =
        "size = 2\nequations = 'du/dt = (drive - u) / 10'\nstate.drive = 2\nspike = 'u > 1'\non_spike = 'u = 0'";
    let text = format!(
        "[run]\nduration = 360\n[record]\nstretch = 90.3\n{input}\n[populations.a]\n{neurons}\n\
        [projections.p]\nfrom = 'input'\nto = 'a'\ninit = 0.2\nstep = 1\n{keys}"
    );
    Folder::new(&text, &[])
}

#[test]
fn a_run_does_not_depend_on_where_it_pauses() {
    for keys in [
        "equations = 'dw/dt = 0.002 * (0.4 - w)'\ntransmit = 'w * tanh(pre.x)'\nbounds = [0, 1.5]\nweight_bits = 12",
        "equations = 'dp/dt = (w - p) / 6; dq/dt = (p - q) / 6'\non_post = 'p += 0.1; w += 0.01 * q'",
    ] {
        for engine in ["run.engine=windowed", "run.engine=queue"] {
            let folder = fed(keys);
            let recording = Recording::open(folder.run("run.h5", &[engine]).unwrap()).unwrap();
            let audit = crate::run::rerun(&recording, None, &Silent).unwrap();
            assert_eq!(audit.outcome, Outcome::Passed, "{engine}: {keys}");
        }
    }
}

#[test]
fn a_neuron_without_synapses_may_fire() {
    let neurons = "size = 2\ntau = 10\nthreshold = 1\ndrive = 2\nrefractory = 1";
    let rule = "equations = 'dp/dt = (1 - p) / 25'\ntraces.q = 20\ntrace_bits = 8\ntrace_range = [0, 8]\n\
        on_post = 'p *= 0.5; q += 1'\non_pre = 'w += 0.001 * p * q'";
    let text = format!(
        "[run]\nduration = 200\n[populations.a]\n{neurons}\n[projections.p]\nfrom = 'a'\nto = 'a'\nedges = 'edges.csv'\n\
        init = 0.1\ndelay = 1\n{rule}"
    );
    let folder = Folder::new(&text, &[("edges.csv", "pre,post\n0,1\n")]);
    assert_eq!(audit(&folder.run("run.h5", &["run.engine=windowed"]).unwrap()).outcome, Outcome::Passed);
}

#[test]
fn a_weight_that_outgrows_itself_in_one_batch_is_read_as_the_auditor_reads_it() {
    for rule in [
        "traces = { x = 10, e = 30 }\non_pre = 'x += 1'\non_post = 'e += x * (1 - w)'\non_trial = 'w += 0.001 * e'",
        "state.e = 0\non_trial = 'e += 0.1 * (w - e); w += 0.001 * pre.count * post.count - 0.01 * e'",
        "on_trial = 'w += 0.002 * pre.count * post.count * exp(3 * sin(2000 * w))'",
    ] {
        for seed in 0..4 {
            let text = format!(
                "seed = {seed}\n[run]\ntrial = 50\nbatch = 2\nbatches = 3\n\
                 [populations.v]\nsize = 40\ntau = 10\nthreshold = 1\ndrive = {{ uniform = [1.5, 3] }}\n\
                 [projections.l]\nfrom = 'v'\nto = 'v'\ninhibitory = true\ninit = {{ uniform = [0, 0.02] }}\n{rule}"
            );
            let folder = Folder::new(&text, &[]);
            assert_ne!(audit(&folder.run("run.h5", &["run.engine=dense"]).unwrap()).outcome, Outcome::Failed, "{text}");
        }
    }
}

/// A projection between two Poisson neurons, with this rule.
fn pair(rule: &str) -> Folder {
    let neurons = "kind = 'poisson'\nsize = 2\nrate = 100";
    Folder::new(
        &format!("[run]\nduration = 1000\n[populations.a]\n{neurons}\n[projections.p]\nfrom = 'a'\nto = 'a'\n{rule}"),
        &[],
    )
}

#[test]
fn a_wide_term_that_never_mattered_is_excused_only_if_the_whole_run_was_seen() {
    let folder = pair("on_pre = 'w += 1 + if(t > 5000, sum_out(w), 0)'");
    assert_eq!(audit(&folder.run("whole.h5", &[]).unwrap()).locality, Some(Locality::Synaptic));
    let part = audit(&folder.run("part.h5", &["record.every=5"]).unwrap());
    assert_eq!(
        (part.locality, part.rules[0].locality, part.extent.coverage),
        (Some(Locality::Nonlocal), Some(Locality::Synaptic), 0.25)
    );
}

#[test]
fn nothing_to_replay_is_not_a_pass() {
    for rule in ["", "on_pre = 'w += 0'"] {
        assert!(!audit(&pair(rule).run("run.h5", &[]).unwrap()).passed);
    }
}

#[test]
fn a_rule_whose_rounding_could_hide_anything_is_not_a_pass() {
    let folder = pair("on_pre = 'w += (1e15 + t) - 1e15'");
    let audit = audit(&folder.run("run.h5", &[]).unwrap());
    assert_eq!((audit.passed, audit.rules[0].status), (false, Status::Inconclusive));
}

#[test]
fn a_chaotic_rule_never_fails_and_its_setting_is_named() {
    for bounds in ["", "bounds = [0.12, 0.93]"] {
        // The trace is the one number that the engine and the auditor do not work out alike.
        let folder = pair(&format!(
            "init = 0.3\n{bounds}\ntraces = {{ x = 9 }}\non_pre = 'x += 1; w = (3.9 - 0.01 * x) * w * (1 - w)'"
        ));
        let path = folder.run("run.h5", &["run.duration=8000", "record.stretch=4000"]).unwrap();
        // A digit less than a rounding error, as another simulator would have it.
        let file = hdf5::File::open_rw(&path).unwrap();
        let first = file.dataset("kept/0000000000/before/p/w").unwrap();
        first
            .write_raw(&first.read_raw::<f64>().unwrap().iter().map(|w| w * (1.0 + 4e-16)).collect::<Vec<_>>())
            .unwrap();
        drop((first, file));
        let found = audit(&path);
        assert_ne!(found.outcome, Outcome::Failed);
        assert!(!bounds.is_empty() || found.reasons[0].contains("a shorter `record.stretch`"), "{found:#?}");
        assert!(
            audit(&folder.run("short.h5", &["run.duration=8000", "record.stretch=100", "record.every=1"]).unwrap())
                .passed
        );
    }
}

#[test]
fn a_change_no_larger_than_its_tolerance_is_inconclusive() {
    let found = audit(&pair("init = 1\non_pre = 'w += 3e-14'").run("run.h5", &[]).unwrap());
    assert_eq!(found.outcome, Outcome::Inconclusive);
    assert!(found.reasons[0].contains("no larger than their tolerance"));
}
