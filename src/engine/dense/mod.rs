//! The trial kernel. The trials of a batch share their weights, so they are independent.
//!
//! A batch is one matrix product for the drives, a short race per trial for the spikes, and one
//! pass over each weight matrix for the learning. Weights are `f32`, and times are `f64`.

mod batch;
mod burden;
mod candidates;
mod circuit;
mod division;
mod eligible;
mod factors;
mod layer;
mod lca;
mod learn;
mod picker;
mod potentials;
mod race;
mod sheet;
mod silence;
mod sparing;
mod stepper;
mod sums;
mod ties;
mod update;

pub use burden::burden;
pub use eligible::obstacle;
pub use lca::Lca;
pub use ties::tie;

use super::compiled::Clock;
use super::{Activity, Engine, Restored, Saved, Sink, TrialEngine, plastic};
use crate::Result;
use crate::base::matrix::Matrix;
use crate::base::state::Variable;
use crate::model::{EngineKind, Model, Origin, Trials};
use crate::network::Network;
use crate::rule::Side;
use batch::Batch;
use circuit::Circuit;
use division::Division;
use layer::Layer;
use learn::Weights;
use sheet::Sheet;
use stepper::Stepper;

/// A thread is given at least this many neuron-trials, or waking it costs more than it saves.
const GRAIN: usize = 8192;

/// How the spikes are found.
enum Way<'a> {
    Layer(Layer<'a>),
    Circuit(Circuit<'a>),
}

pub struct Dense<'a> {
    model: &'a Model,
    network: &'a Network,
    trials: Trials,
    way: Way<'a>,
    /// By population, and by projection.
    sheets: Vec<Sheet<'a>>,
    weights: Vec<Weights<'a>>,
    steppers: Vec<Option<Stepper<'a>>>,
    /// The end of the last batch.
    now: f64,
}

fn lateral<'s, 'a>(weights: &'s [Weights<'a>]) -> Option<&'s Weights<'a>> {
    weights.iter().find(|weights| weights.spec.from != Origin::Input)
}

impl<'a> Dense<'a> {
    /// The model must have no [`obstacle`].
    pub fn new(model: &'a Model, network: &'a Network, trials: Trials) -> Self {
        let in_layer = eligible::is_layer(model, network, trials.trial);
        let sheets: Vec<_> = network
            .populations
            .iter()
            .enumerate()
            .map(|(index, cells)| Sheet::new(model, index, cells, trials.batch))
            .collect();
        let (mut divisions, mut weights, mut steppers) = (Vec::new(), Vec::new(), Vec::new());
        for (index, (spec, wired)) in model.projections.iter().zip(&network.projections).enumerate() {
            divisions.push(Division::of(spec, wired.delay.same().is_none(), in_layer));
            weights.push(Weights::new(model, spec, &divisions[index].factored, wired));
            steppers.push(Stepper::new(model, index, wired, &divisions[index], &weights[index], trials.batch));
        }
        let way = match network.populations[0].lif().filter(|_| in_layer) {
            Some(lif) => Way::Layer(Layer::new(model, lif, trials, lateral(&weights))),
            None => Way::Circuit(Circuit::new(model, network, trials, &divisions, &sheets)),
        };
        Self { model, network, trials, way, sheets, weights, steppers, now: 0.0 }
    }

    /// Sums the changes of a batch, and adds their mean to the weights.
    fn learn(&mut self, first: u64, inputs: &Matrix, clocks: &[Clock]) -> Result<()> {
        let mut somata: Vec<_> = self.sheets.iter_mut().map(|sheet| sheet.soma.take()).collect();
        let ends: Vec<_> = self.sheets.iter().map(|sheet| sheet.end(&sheet.activity)).collect();
        for (end, (soma, factored)) in
            ends.iter().zip(&mut somata).filter_map(|(end, soma)| Some((end, soma.as_mut()?)))
        {
            factored.add_totals(&Batch::of(end, inputs, clocks), &mut soma.change);
        }
        for (index, (weights, stepper)) in self
            .weights
            .iter_mut()
            .zip(&mut self.steppers)
            .enumerate()
            .filter(|(_, (weights, _))| weights.spec.learns())
        {
            let (spec, from) = (weights.spec, weights.spec.population_at(Side::Pre));
            let (arrivals, outcomes, arrived) = match &self.way {
                Way::Layer(layer) => (layer.arrivals.as_ref().filter(|_| spec.is_recurrent()), &[][..], None),
                Way::Circuit(circuit) => (None, &circuit.outcomes[..], circuit.arrived(index, first)),
            };
            let delayed = arrived.as_ref().map(|(activity, _)| self.sheets[from].end(activity));
            let analog =
                self.model.projections.iter().filter(|other| other.from == Origin::Input && other.to == spec.to);
            let batch = Batch {
                ends: [delayed.as_ref().unwrap_or(&ends[from]), &ends[spec.to]],
                unbiased: analog.count() == 1
                    && !spec.inhibitory
                    && !self.sheets[spec.to].is_biased()
                    && !self.sheets[spec.to].thresholds.is_empty(),
                late: arrived.as_ref().map_or(&[], |(_, late)| late),
                ..Batch::of(&ends[spec.to], inputs, clocks)
            };
            match stepper {
                Some(stepper) => {
                    stepper.run(first, &batch, outcomes, weights)?;
                    weights.learn(&Batch { shared: &stepper.shared, ..batch }, arrivals, stepper.changes.as_ref())?;
                }
                None => weights.learn(&batch, arrivals, None)?,
            }
        }
        drop(ends);
        self.sheets.iter_mut().zip(somata).for_each(|(sheet, soma)| sheet.soma = soma);
        Ok(())
    }

    /// Those of a projection: at all its synapses, or at those onto the neurons that are `followed`.
    fn variables(&self, projection: usize, followed: Option<&[u32]>) -> Vec<Variable> {
        let (weights, layout) = (&self.weights[projection], &self.network.projections[projection].layout);
        let mut variables = vec![followed.map_or_else(|| weights.variable(), |neurons| weights.onto(neurons))];
        if let Some(Stepper { bank, .. }) = &self.steppers[projection] {
            let followed = followed.map(|neurons| plastic::Followed::onto(neurons, &[bank]));
            variables.extend(plastic::variables(&[bank], layout, self.now, followed.as_ref(), false));
        }
        variables
    }

    fn end_batch(&mut self, end: Clock) -> Result<()> {
        for Sheet { soma, thresholds, .. } in &mut self.sheets {
            let Some((soma, _)) = soma else { continue };
            for (neuron, threshold) in thresholds.iter_mut().enumerate() {
                *threshold = soma.end_batch(neuron, *threshold, self.trials.batch, (end, &[]))?;
            }
        }
        for (weights, stepper) in self.weights.iter_mut().zip(&mut self.steppers) {
            let thresholds =
                [Side::Pre, Side::Post].map(|side| &self.sheets[weights.spec.population_at(side)].thresholds[..]);
            stepper.iter_mut().try_for_each(|stepper| stepper.end_batch(weights, thresholds, end.now))?;
            weights.end_batch(thresholds, end)?;
        }
        self.now = end.now;
        Ok(())
    }
}

impl Engine for Dense<'_> {
    fn kind(&self) -> EngineKind {
        EngineKind::Dense
    }

    fn save(&self, saved: &mut Saved) {
        saved.put("fired", self.sheets.iter().map(|sheet| sheet.spikes as f64));
        self.weights.iter().for_each(|weights| weights.save(saved));
        for Stepper { bank, .. } in self.steppers.iter().flatten() {
            saved.put("now", [self.now]);
            bank.save(&bank.spec().name, saved);
        }
        if let Way::Circuit(circuit) = &self.way {
            circuit.save(saved);
        }
    }

    fn restore(&mut self, saved: &Saved) -> Restored {
        saved.each("fired", &mut self.sheets, |sheet, [fired]| sheet.spikes = fired as u64)?;
        self.weights.iter_mut().try_for_each(|weights| weights.restore(saved))?;
        for Stepper { bank, .. } in self.steppers.iter_mut().flatten() {
            [self.now] = saved.get("now")?;
            bank.restore(&bank.spec().name, saved)?;
        }
        if let Way::Circuit(circuit) = &mut self.way { circuit.restore(saved) } else { Ok(()) }
    }

    fn spikes(&self) -> Vec<u64> {
        self.sheets.iter().map(|sheet| sheet.spikes).collect()
    }

    fn synapses(&self, projection: usize) -> Vec<Variable> {
        self.variables(projection, None)
    }

    fn synapses_onto(&self, projection: usize, neurons: &[u32]) -> Option<Vec<Variable>> {
        Some(self.variables(projection, Some(neurons)))
    }

    fn neurons(&self, population: usize) -> Vec<Variable> {
        let thresholds = Some(&self.sheets[population].thresholds).filter(|thresholds| !thresholds.is_empty());
        thresholds.into_iter().map(|thresholds| Variable::list("threshold", thresholds.clone())).collect()
    }
}

impl TrialEngine for Dense<'_> {
    fn batch(&mut self, index: u64, inputs: &Matrix, sink: &mut dyn Sink) -> Result<()> {
        let first = index * self.trials.batch as u64;
        for (population, sheet) in self.sheets.iter_mut().enumerate() {
            sheet.feed(
                inputs,
                self.weights
                    .iter()
                    .filter(|weights| weights.spec.from == Origin::Input && weights.spec.to == population),
            );
        }
        match &mut self.way {
            Way::Layer(layer) => layer.run(first, &mut self.sheets[0], lateral(&self.weights), sink)?,
            Way::Circuit(circuit) => circuit.run(first, inputs, &mut self.sheets, &self.weights, sink)?,
        }
        let clocks = Clock::of_batch(self.trials, index, self.model.schedule.duration());
        self.learn(first, inputs, &clocks)?;
        self.end_batch(clocks[clocks.len() - 1])
    }

    fn activity(&self, population: usize) -> &Activity {
        &self.sheets[population].activity
    }
}
