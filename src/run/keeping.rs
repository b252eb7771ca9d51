//! Which batches or stretches are kept in full.

use super::Job;
use crate::engine::Engine;
use crate::model::EngineKind;

/// How many periods are kept by default, and the room that they may take together.
const USUAL: u64 = 20;
const BUDGET_BYTES: f64 = 44e6;

#[derive(Clone, Copy, Debug)]
pub struct Keeping {
    periods: u64,
    choice: Choice,
}

#[derive(Clone, Copy, Debug)]
enum Choice {
    Every(u64),
    /// So many, spread evenly.
    Spread(u64),
}

impl Keeping {
    /// For a run of `periods`, in each of which the input takes `samples` values.
    pub fn new(job: &Job, engine: &dyn Engine, periods: u64, samples: f64) -> Self {
        let model = job.model;
        let learning = model.projections.iter().zip(&job.network.projections).filter(|(spec, _)| spec.learns());
        let values: usize = learning.map(|(spec, wired)| wired.layout.slots() * (1 + spec.own.len())).sum();
        let neurons: usize = model.populations.iter().map(|population| population.size).sum();
        let encoder = model.coder().and_then(|_| engine.neurons(0).pop()).map_or(0, |encoder| encoder.shape[0]);
        let values = values + encoder;
        let state = values as f64 * if engine.kind() == EngineKind::Dense { 4.0 } else { 8.0 } + 8.0 * neurons as f64;
        let input = 4.0 * samples * job.stimulus.map_or(0, |stimulus| stimulus.width()) as f64;
        // About one spike for ten neurons in each trial, at 16 bytes each.
        let spikes = model.schedule.trials().map_or(0.0, |trials| 1.6 * (trials.batch * neurons) as f64);
        let fit = (BUDGET_BYTES / (2.0 * state + input + spikes)) as u64;
        Self { periods, choice: model.record.every.map_or(Choice::Spread(fit.clamp(2, USUAL)), Choice::Every) }
    }

    /// The first and the last are always kept.
    pub fn keeps(self, index: u64) -> bool {
        let last = self.periods - 1;
        match self.choice {
            Choice::Every(step) => index.is_multiple_of(step) || index == last,
            Choice::Spread(count) => (0..count).any(|k| k * last / (count - 1) == index),
        }
    }
}
