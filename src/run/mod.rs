//! Takes a model from its data to its recording.

mod continuous;
mod curves;
mod keeping;
mod respond;
mod tap;
mod trials;

use std::path::Path;
use std::time::Instant;

use crate::analysis::recovery::AVERAGES;
use crate::engine::{self, Engine};
use crate::files::output::{self, Existing};
use crate::model::{Model, Schedule};
use crate::network::Network;
use crate::progress::{Progress, Silent};
use crate::recording::{Curves, Snapshot, Writer};
use crate::stimulus::Stimulus;
use crate::{Error, Result};
use tap::Traces;

/// How to run a model. None of this changes the result.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunOptions {
    /// How many threads to use. All cores, if not given.
    pub threads: Option<usize>,
    /// Whether a file that exists may be replaced.
    pub force: bool,
}

/// What a run came to.
#[derive(Clone, Debug, serde::Serialize)]
#[non_exhaustive]
pub struct RunSummary {
    /// How many spikes the neurons fired, recorded or not. Those of sources are not counted.
    pub spikes: u64,
    /// How many trials there were: 0 in a continuous run.
    pub trials: u64,
    /// The time spent simulating, learning and recording, without loading, wiring or final analysis.
    pub simulation_seconds: f64,
}

/// Runs `model`, and records it in the HDF5 file `output`.
pub fn run(model: &Model, output: impl AsRef<Path>, options: &RunOptions) -> Result<RunSummary> {
    run_watched(model, output.as_ref(), options, &Silent)
}

pub(crate) fn run_watched(
    model: &Model,
    output: &Path,
    options: &RunOptions,
    progress: &dyn Progress,
) -> Result<RunSummary> {
    model.keep_promise()?;
    let mut summary = None;
    output::write_with(output, Existing::from_force(options.force), |scratch| {
        on_threads(options.threads, || {
            let stimulus = model.input.as_ref().map(|input| Stimulus::load(input, model.seed, progress)).transpose()?;
            let network = Network::build(model, stimulus.as_ref().map_or(0, Stimulus::width))?;
            let writer = Writer::create(scratch, output, model)?;
            summary = Some(
                Job {
                    model,
                    network: &network,
                    stimulus: stimulus.as_ref(),
                    writer,
                    traces: Traces::new(&model.record.membranes)?,
                    progress,
                }
                .run()?,
            );
            Ok(())
        })
    })?;
    summary.ok_or_else(|| Error::file(output, "nothing was run"))
}

/// Does `work` in a pool of so many threads, or of one for each core.
pub(crate) fn on_threads<T: Send>(threads: Option<usize>, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(16 << 20).build();
    pool.map_err(|cause| Error::Request(format!("cannot start the threads: {cause}")))?.install(work)
}

/// A run under way.
struct Job<'a> {
    model: &'a Model,
    network: &'a Network,
    stimulus: Option<&'a Stimulus>,
    writer: Writer,
    traces: Traces<'a>,
    progress: &'a dyn Progress,
}

impl<'a> Job<'a> {
    fn run(mut self) -> Result<RunSummary> {
        let (model, network) = (self.model, self.network);
        match model.schedule {
            Schedule::Trials(trials) => {
                crate::memory::check("a batch", trials::bytes(model, trials, self.stimulus)).map_err(Error::Request)?;
                let mut engine = engine::for_trials(model, network, trials)?;
                let started = self.begin(&*engine)?;
                let curves = self.run_trials(&mut *engine, trials)?;
                let analysis = Instant::now();
                self.average_sources(&*engine)?;
                let started = started + analysis.elapsed();
                self.finish(&*engine, &curves, started)
            }
            Schedule::Continuous { duration } => {
                let mut engine = engine::for_continuous(model, network, self.stimulus)?;
                let started = self.begin(&*engine)?;
                let curves = self.run_continuous(&mut *engine, duration)?;
                self.finish(&*engine, &curves, started)
            }
        }
    }

    fn begin(&mut self, engine: &dyn Engine) -> Result<Instant> {
        self.writer.describe(
            self.model,
            self.network,
            self.stimulus.map(|stimulus| &stimulus.encoding),
            engine.kind(),
        )?;
        Ok(Instant::now())
    }

    /// Where the sources are known, records what each neuron has come to respond to.
    fn average_sources(&mut self, engine: &dyn Engine) -> Result<()> {
        let stimulus = self.stimulus.filter(|stimulus| stimulus.encoding.truth.is_some());
        let (Some(stimulus), Some(projection)) = (stimulus, self.model.feedforward()) else { return Ok(()) };
        let (trained, population) =
            (respond::trained(self.model, self.network, engine), self.model.projections[projection].to);
        self.writer
            .matrix(AVERAGES, &respond::triggered_averages(self.model, &trained, population, stimulus, self.progress)?)
    }

    fn finish(mut self, engine: &dyn Engine, curves: &Curves, started: Instant) -> Result<RunSummary> {
        let populations = || self.model.populations.iter().zip(engine.spikes());
        let fired: Vec<_> = populations().map(|(population, count)| (population.name.as_str(), count)).collect();
        self.writer.membranes(self.model, &self.traces.potentials)?;
        self.writer.finish(self.model.schedule.duration(), snapshot(self.model, engine), &fired, curves)?;
        Ok(RunSummary {
            spikes: populations().filter(|(population, _)| population.lif().is_some()).map(|(_, count)| count).sum(),
            trials: self.model.schedule.trials().map_or(0, |trials| trials.count()),
            simulation_seconds: started.elapsed().as_secs_f64(),
        })
    }
}

/// The state of every population with membranes, and of every projection that learns.
fn snapshot<'a>(model: &'a Model, engine: &dyn Engine) -> Snapshot<'a> {
    let populations = model.populations.iter().enumerate().map(|(index, p)| (p.name.as_str(), engine.neurons(index)));
    let learning = model.projections.iter().enumerate().filter(|(_, projection)| projection.learns());
    let projections = learning.map(|(index, projection)| (projection.name.as_str(), engine.synapses(index)));
    populations.filter(|(_, variables)| !variables.is_empty()).chain(projections).collect()
}
