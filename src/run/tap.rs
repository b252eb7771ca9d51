//! Where an engine's spikes and membrane samples go.

use crate::engine::Sink;
use crate::matrix::Matrix;
use crate::model::Membranes;
use crate::{Error, Result, memory};

/// The samples of the traced membranes so far.
pub struct Traces<'a> {
    pub plan: &'a Membranes,
    pub taken: usize,
    /// `[sample, neuron]`, for each traced population.
    pub potentials: Vec<Matrix>,
}

impl<'a> Traces<'a> {
    pub fn new(plan: &'a Membranes) -> Result<Self> {
        let neurons: usize = plan.neurons.iter().map(|(_, neurons)| neurons.len()).sum();
        memory::check("the membrane traces", 8.0 * neurons as f64 * plan.samples as f64).map_err(Error::Request)?;
        Ok(Self {
            plan,
            taken: 0,
            potentials: plan.neurons.iter().map(|(_, neurons)| Matrix::zeros(0, neurons.len())).collect(),
        })
    }
}

pub struct Tap<'a, 'b> {
    /// Absent while spikes are not recorded.
    pub spikes: Option<&'a mut dyn Sink>,
    pub traces: &'a mut Traces<'b>,
}

impl Sink for Tap<'_, '_> {
    fn spike(&mut self, population: usize, time: f64, neuron: u32) {
        if let Some(spikes) = &mut self.spikes {
            spikes.spike(population, time, neuron);
        }
    }

    fn wants_spikes(&self) -> bool {
        self.spikes.is_some()
    }

    fn sample_due(&self) -> Option<f64> {
        let Traces { plan, taken, .. } = *self.traces;
        (taken < plan.samples).then_some(plan.start + taken as f64 * plan.step)
    }

    fn sample(&mut self, potential: &dyn Fn(usize, usize) -> f64) {
        self.traces.taken += 1;
        for ((population, neurons), matrix) in self.traces.plan.neurons.iter().zip(&mut self.traces.potentials) {
            matrix.values.extend(neurons.iter().map(|&neuron| potential(*population, neuron) as f32));
            matrix.rows += 1;
        }
    }
}
