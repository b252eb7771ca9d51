mod closed_forms;
mod kernels_agree;
mod reference;
mod silence_agrees;
mod windows_agree;

use super::{Sink, for_continuous, for_trials};
use crate::Result;
use crate::base::matrix::Matrix;
use crate::base::state::Variable;
use crate::model::{Model, Schedule};
use crate::network::Network;

/// The population, time and neuron of each spike.
type Log = Vec<(usize, f64, u32)>;

impl Sink for Log {
    fn spike(&mut self, population: usize, time: f64, neuron: u32) {
        self.push((population, time, neuron));
    }
}

#[derive(Debug)]
struct Outcome {
    spikes: Log,
    weights: Vec<Vec<f64>>,
    thresholds: Vec<f64>,
}

fn first(variables: Vec<Variable>) -> Vec<f64> {
    variables.into_iter().next().map(Variable::into_values).unwrap_or_default()
}

/// Runs a model. Every batch is shown `inputs`.
fn simulate(model: &Model, network: &Network, inputs: &Matrix) -> Result<Outcome> {
    let mut spikes = Log::new();
    let engine: Box<dyn super::Engine> = match model.schedule {
        Schedule::Trials(trials) => {
            let mut engine = for_trials(model, network, trials)?;
            (0..trials.batches).try_for_each(|index| engine.batch(index, inputs, &mut spikes))?;
            engine
        }
        Schedule::Continuous { duration } => {
            let mut engine = for_continuous(model, network, None)?;
            engine.advance(duration, &mut spikes)?;
            engine
        }
    };
    for (index, (spec, wired)) in model.projections.iter().zip(&network.projections).enumerate() {
        let neurons: Vec<u32> = (0..wired.layout.targets as u32).step_by(3).collect();
        if let Some(sample) = engine.synapses_onto(index, &neurons).filter(|_| spec.learns()) {
            let slots = wired.layout.slots_onto(&neurons);
            let picked: Vec<_> = engine.synapses(index).into_iter().map(|all| all.followed(&slots)).collect();
            assert_eq!(sample, picked, "a sample of `{}` is a part of the whole", spec.name);
        }
    }
    let weights = (0..model.projections.len()).map(|index| first(engine.synapses(index))).collect();
    Ok(Outcome { spikes, weights, thresholds: first(engine.neurons(0)) })
}
