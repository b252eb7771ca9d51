//! The fast engines against the queue and against themselves, on random models.

use std::path::Path;

use crate::audit::Outcome;
use crate::base::progress::Silent;
use crate::base::state::Per;
use crate::testing::Folder;
use crate::testing::models::{self, Shape, random_model};
use crate::{Error, Recording, RunOptions};

/// Random models of these shapes that run on `engine`, each with that run.
fn on_engine(
    shapes: &'static [Shape],
    engine: &'static str,
    settings: &'static [&str],
) -> impl Iterator<Item = (Folder, Recording)> {
    (0..).zip(shapes.iter().cycle()).filter_map(move |(seed, &shape)| {
        let folder = random_model(shape, 1_000_000 + seed);
        // A draw of stochastic rounding belongs to the last bit of its time, in which the engines differ.
        let text = if !settings.is_empty() && (engine == "windowed" || folder.text().contains("trace_bits")) {
            folder.text().replace("'stochastic'", "'nearest'")
        } else {
            folder.text()
        };
        std::fs::write(folder.path("model.toml"), text).unwrap();
        let recording = match folder.run("fast.h5", settings) {
            Err(Error::Diverged(_)) => return None,
            path => Recording::open(path.unwrap()).unwrap(),
        };
        (recording.attribute("engine").unwrap() == engine).then_some((folder, recording))
    })
}

/// The first thing in which two runs differ by more than `near`.
fn difference(fast: &Recording, queue: &Recording, near: f64) -> Option<String> {
    let is_far = |a: f64, b: f64| (a - b).abs() > near * (1.0 + b.abs());
    for spec in &fast.model.populations {
        let [a, b] = [fast, queue].map(|recording| {
            let mut spikes = recording.spikes(&spec.name).unwrap();
            spikes.sort_by_key(|spike| spike.1);
            spikes
        });
        if let Some(pair) = a.iter().zip(&b).find(|(a, b)| a.1 != b.1 || is_far(a.0, b.0)) {
            return Some(format!("`{}` fires {pair:?}", spec.name));
        } else if a.len() != b.len() {
            return Some(format!("`{}` fires {} and {} spikes", spec.name, a.len(), b.len()));
        } else if spec.lif().is_some() {
            let [a, b] = [fast, queue].map(|recording| recording.thresholds(&spec.name).unwrap());
            if let Some(pair) = a.iter().zip(&b).find(|(a, b)| is_far(**a, **b)) {
                return Some(format!("`{}` has the thresholds {pair:?}", spec.name));
            }
        }
    }
    for (index, spec) in fast.model.projections.iter().enumerate().filter(|(_, spec)| spec.learns()) {
        let (layout, mut found) = (fast.layout(index).unwrap(), None);
        for name in spec.own.iter().map(|own| own.name.as_str()).chain(["w"]) {
            let path = format!("final/{}/{name}", spec.name);
            let [a, b] =
                [fast, queue].map(|recording| recording.file.dataset(&path).unwrap().read_raw::<f64>().unwrap());
            let per = fast.per(&path).unwrap();
            layout.for_each(|slot, pre, post| {
                let a = a[if per == Per::Synapse {
                    slot
                } else if per == Per::Source {
                    pre
                } else {
                    post
                }];
                found = found.take().or(is_far(a, b[slot]).then(|| format!("/{path} is {a} and {}", b[slot])));
            });
        }
        if found.is_some() {
            return found;
        }
    }
    None
}

/// Rounding may tip a comparison in a rule, or split two events that coincide by symmetry, in one model of a hundred.
fn assert_agreement(shapes: &'static [Shape], engine: &'static str, settings: &'static [&str], near: f64) {
    let (count, mut differing) = (models::count(100), Vec::new());
    for (folder, fast) in on_engine(shapes, engine, settings).take(count as usize) {
        let queue =
            Recording::open(folder.run("queue.h5", &[settings, &["run.engine=queue"]].concat()).unwrap()).unwrap();
        differing.extend(difference(&fast, &queue, near).map(|what| (folder.keep(), what)));
    }
    println!("{differing:#?}");
    assert!(100 * differing.len() as u64 <= count);
}

#[test]
fn trials_come_out_as_on_the_queue() {
    assert_agreement(&[Shape::Trials, Shape::Trials, Shape::Layer], "dense", &["run.batches=2"], 1e-4);
}

#[test]
fn continuous_runs_come_out_as_on_the_queue() {
    assert_agreement(&[Shape::Delayed], "windowed", &["run.duration=150"], 1e-8);
}

#[test]
fn equations_come_out_as_on_the_queue() {
    assert_agreement(&[Shape::Equations], "windowed", &["parameters.gain=0.7"], 1e-7);
}

fn run(folder: &Folder, path: &Path, setting: &str, options: RunOptions) -> Recording {
    super::run(&folder.model(&[setting]).unwrap(), path, &options).unwrap();
    Recording::open(path).unwrap()
}

#[test]
fn a_run_that_is_stopped_and_resumed_on_other_threads_has_the_same_bits() {
    let trials = on_engine(&[Shape::Trials], "dense", &[]).take(25);
    let equations = ["windowed", "queue"]
        .into_iter()
        .flat_map(|engine| on_engine(&[Shape::Equations, Shape::AnyEquations], engine, &[]).take(15));
    // Its synapses are kept by target, and saved by source.
    let momentum = Folder::new(
        "[input]\ndata = 'x.csv'\n[run]\ntrial = 30\nbatch = 4\nbatches = 5\n\
         [populations.a]\nsize = 5\ntau = 10\nthreshold = 1\nrefractory = 4\n\
         [projections.p]\nfrom = 'input'\nto = 'a'\ninit = 'unit-norm'\nstate.m = { uniform = [0, 0.1] }\n\
         on_trial = 'm += 0.2 * (post.count * (pre.x - w) - m); w += 0.1 * m'",
        &[("x.csv", "2,0,1\n-1,3,0\n0,-2,-2\n")],
    );
    let whole = Recording::open(momentum.run("fast.h5", &[]).unwrap()).unwrap();
    for (folder, whole) in
        trials.chain([(momentum, whole)]).chain(equations).chain(on_engine(&[Shape::Delayed], "windowed", &[]).take(25))
    {
        let (path, model) = (folder.path("pieces.h5"), folder.model(&[]).unwrap());
        let stopping = RunOptions { resume: true, threads: Some(3), ..RunOptions::default() };
        stopping.stop.store(true, std::sync::atomic::Ordering::Relaxed);
        for _ in 0..if model.schedule.trials().is_some() { 2 } else { 5 } {
            assert!(matches!(super::run(&model, &path, &stopping), Err(Error::Stopped(_))));
        }
        let stopped = crate::audit::of_recording(&Recording::open(&path).unwrap(), usize::MAX, None, &Silent).unwrap();
        assert!(stopped.extent.coverage <= stopped.extent.reached && stopped.extent.reached < 1.0);
        assert_ne!(stopped.outcome, Outcome::Failed, "{}", folder.text());
        let pieces = run(
            &folder,
            &path,
            &format!("seed={}", model.seed),
            RunOptions { resume: true, threads: Some(1), ..RunOptions::default() },
        );
        assert_eq!(pieces.differences_from(&whole).unwrap(), [""; 0], "{}", folder.text());
    }
}
