//! The simulators. They obey one semantics, know nothing of files, and hand spikes to a [`Sink`].

mod activity;
mod body;
pub mod coders;
mod compiled;
mod dense;
mod fan;
mod limits;
mod membrane;
mod obstacle;
mod plastic;
mod queue;
mod saved;
mod scan;
mod soma;
#[cfg(test)]
mod tests;
mod windowed;

pub use activity::Activity;
pub use saved::{Restored, Saved};

use crate::base::matrix::Matrix;
use crate::base::state::Variable;
use crate::model::{EngineKind, Model, Part, Trials};
use crate::network::Network;
use crate::rule::Var;
use crate::stimulus::Stimulus;
use crate::{Error, Result};
use obstacle::Obstacle;

/// Takes spikes in the order in which they are fired.
pub trait Sink {
    fn spike(&mut self, population: usize, time: f64, neuron: u32);

    /// Whether spikes are of use just now. If not, an engine may save itself the work.
    fn wants_spikes(&self) -> bool {
        true
    }

    /// When it next wants a [`Self::sample`].
    fn sample_due(&self) -> Option<f64> {
        None
    }

    /// Is shown any variable of any neuron, or of the synapse in any slot, just before the events of that time.
    fn sample(&mut self, _read: &dyn Fn(Part, Var, usize) -> f64) {}

    /// Takes a value of each neuron for each of a population's emissions.
    fn emit(&mut self, _population: usize, _time: f64, _emissions: &[Vec<f32>]) {}
}

/// Takes nothing.
pub struct Discard;

impl Sink for Discard {
    fn spike(&mut self, _: usize, _: f64, _: u32) {}

    fn wants_spikes(&self) -> bool {
        false
    }
}

pub trait Engine: Send {
    fn kind(&self) -> EngineKind;

    /// How many spikes each population has fired.
    fn spikes(&self) -> Vec<u64>;

    /// The weights, traces and state of one projection, as they are now.
    fn synapses(&self, projection: usize) -> Vec<Variable>;

    /// The same, with only the synapses onto these neurons. Nothing if that is no less work.
    fn synapses_onto(&self, _projection: usize, _neurons: &[u32]) -> Option<Vec<Variable>> {
        None
    }

    /// The thresholds of one population and, in a continuous run, its membranes.
    fn neurons(&self, population: usize) -> Vec<Variable>;

    /// Adds all that it needs to go on, other than its weights and thresholds.
    fn save(&self, saved: &mut Saved);

    /// Takes that up again, in an engine that has just been made with those weights and thresholds.
    fn restore(&mut self, saved: &Saved) -> Restored;
}

pub trait TrialEngine: Engine {
    /// Runs batch `index` on `inputs`, one row per trial, and learns from it.
    fn batch(&mut self, index: u64, inputs: &Matrix, sink: &mut dyn Sink) -> Result<()>;

    /// The spike counts of `population` in the last batch.
    fn activity(&self, population: usize) -> &Activity;
}

pub trait ContinuousEngine: Engine {
    /// Handles everything before `until`. Where a run is paused does not change its result.
    fn advance(&mut self, until: f64, sink: &mut dyn Sink) -> Result<()>;
}

/// The fastest engine that can run these trials, or the one that the model asks for.
pub fn for_trials<'a>(model: &'a Model, network: &'a Network, trials: Trials) -> Result<Box<dyn TrialEngine + 'a>> {
    if let Some(spec) = model.coder() {
        return Ok(Box::new(coders::Learner::new(model, network, spec, trials)?));
    }
    if let Some(spec) = model.lca() {
        return Ok(Box::new(dense::Lca::new(model, network, spec, trials)));
    }
    match (model.engine, dense::obstacle(model, network)) {
        (Some(EngineKind::Dense), Some(why)) => Err(cannot_run(EngineKind::Dense, why)),
        (None | Some(EngineKind::Dense), None) => {
            let entries =
                network.projections.iter().map(|wired| wired.layout.sources as f64 * wired.layout.targets as f64);
            crate::base::memory::check("the network", 32.0 * entries.sum::<f64>()).map_err(Error::Request)?;
            Ok(Box::new(dense::Dense::new(model, network, trials)))
        }
        _ => match windowed(model, network, None)? {
            Some(engine) => Ok(Box::new(engine)),
            None => Ok(Box::new(queue::Queue::new(model, network, None)?)),
        },
    }
}

pub fn for_continuous<'a>(
    model: &'a Model,
    network: &'a Network,
    stimulus: Option<&'a Stimulus>,
) -> Result<Box<dyn ContinuousEngine + 'a>> {
    if model.engine == Some(EngineKind::Dense) {
        return Err(cannot_run(EngineKind::Dense, Obstacle::new("run.duration", "the run is continuous")));
    }
    match windowed(model, network, stimulus)? {
        Some(engine) => Ok(Box::new(engine)),
        None => Ok(Box::new(queue::Queue::new(model, network, stimulus)?)),
    }
}

/// The windowed kernel, if it can run the model and that does not ask for another.
fn windowed<'a>(
    model: &'a Model,
    network: &'a Network,
    stimulus: Option<&'a Stimulus>,
) -> Result<Option<windowed::Windowed<'a>>> {
    match (model.engine, windowed::obstacle(model, network)) {
        (Some(EngineKind::Windowed), Some(why)) => Err(cannot_run(EngineKind::Windowed, why)),
        (None | Some(EngineKind::Windowed), None) => {
            let private =
                |index: usize| model.projections[index].own.iter().filter(|own| own.is_private).count() as f64;
            check_memory(
                network,
                |index| if model.projections[index].learns() { 34.0 + 8.0 * private(index) } else { 6.0 },
            )?;
            Ok(Some(windowed::Windowed::new(model, network, stimulus)))
        }
        _ => Ok(None),
    }
}

/// What the user is told at the start, if the model has to run on the general queue without asking for it,
/// or on another way that has a drawback.
pub fn detour(model: &Model, network: &Network) -> Option<String> {
    let obstacle = match model.schedule.trials() {
        _ if model.has_codes() || model.engine.is_some_and(|kind| kind != EngineKind::Dense) => None,
        Some(_) if !model.has_equations() => match dense::obstacle(model, network) {
            None => {
                let tie =
                    dense::tie(model, network).map(|tie| format!("rounding can change the results, because of {tie}"));
                return tie.or_else(|| dense::burden(model, network));
            }
            obstacle => obstacle,
        },
        _ => windowed::obstacle(model, network),
    };
    let besides = match model.schedule.trials() {
        Some(_) if model.has_equations() => {
            "; and the trial kernel takes no equations, `transmit`, random numbers or grid"
        }
        _ => "",
    };
    let obstacle = obstacle.filter(|_| model.engine.is_none())?;
    Some(format!("this model runs on the general event queue, which is slower, because of {obstacle}{besides}"))
}

fn cannot_run(kind: EngineKind, why: Obstacle) -> Error {
    Error::Request(format!("the {} engine cannot run this model, because of {why}", kind.name()))
}

/// Fails if the synapses do not fit in memory, at so many `bytes` for each of a projection.
fn check_memory(network: &Network, bytes: impl Fn(usize) -> f64) -> Result<()> {
    let total =
        network.projections.iter().enumerate().map(|(index, wired)| bytes(index) * wired.layout.slots() as f64).sum();
    crate::base::memory::check("the network", total).map_err(Error::Request)
}
