//! The simulators. They obey one semantics, know nothing of files, and hand spikes to a [`Sink`].

mod activity;
mod compiled;
mod dense;
mod limits;
mod membrane;
mod queue;
mod soma;
mod sweep;
#[cfg(test)]
mod tests;

pub use activity::Activity;

use crate::matrix::Matrix;
use crate::model::{EngineKind, Model, Trials};
use crate::network::Network;
use crate::state::Variable;
use crate::stimulus::Stimulus;
use crate::{Error, Result};

/// Takes spikes in the order in which they are fired.
pub trait Sink {
    fn spike(&mut self, population: usize, time: f64, neuron: u32);
}

pub trait Engine: Send {
    fn kind(&self) -> EngineKind;

    /// How many spikes each population has fired.
    fn spikes(&self) -> Vec<u64>;

    /// The weights, traces and state of one projection, as they are now.
    fn synapses(&self, projection: usize) -> Vec<Variable>;

    /// The thresholds of one population and, in a continuous run, its membranes.
    fn neurons(&self, population: usize) -> Vec<Variable>;
}

pub trait TrialEngine: Engine {
    /// Runs batch `index` on `inputs`, one row per trial, and learns from it.
    fn batch(&mut self, index: u64, inputs: &Matrix, sink: Option<&mut dyn Sink>) -> Result<()>;

    /// The spike counts of `population` in the last batch.
    fn activity(&self, population: usize) -> &Activity;
}

pub trait ContinuousEngine: Engine {
    /// Handles everything before `until`. Where a run is paused does not change its result.
    fn advance(&mut self, until: f64, sink: &mut dyn Sink) -> Result<()>;
}

/// The fastest engine that can run these trials, or the one that the model asks for.
pub fn for_trials<'a>(model: &'a Model, network: &'a Network, trials: Trials) -> Result<Box<dyn TrialEngine + 'a>> {
    if let Some(spec) = model.lca() {
        return Ok(Box::new(dense::Lca::new(model, network, spec, trials)));
    }
    match (model.engine, dense::obstacle(model, network)) {
        (Some(EngineKind::Dense), Some(why)) => Err(cannot_run(EngineKind::Dense, why)),
        (None | Some(EngineKind::Dense), None) => Ok(Box::new(dense::Dense::new(model, network, trials))),
        _ => Ok(Box::new(queue::Queue::new(model, network, None))),
    }
}

pub fn for_continuous<'a>(
    model: &'a Model,
    network: &'a Network,
    stimulus: Option<&'a Stimulus>,
) -> Result<Box<dyn ContinuousEngine + 'a>> {
    match model.engine {
        Some(EngineKind::Dense) => Err(cannot_run(EngineKind::Dense, "the run is continuous")),
        _ => Ok(Box::new(queue::Queue::new(model, network, stimulus))),
    }
}

fn cannot_run(kind: EngineKind, why: &str) -> Error {
    Error::Request(format!("the {} engine cannot run this model: {why}", kind.name()))
}
