//! The neurons whose synapses a recording follows, where there are too many to keep all.

use rand::seq::index;

use super::{Layout, Network, Pairs};
use crate::base::random;
use crate::model::{Edition, Model};
use crate::rule::Locality;

/// A population is sampled if more synapses than this learn onto it, in a continuous run and in one of trials.
const MANY: usize = 250_000;
const MANY_IN_TRIALS: usize = 4_000_000;
/// About how many synapses a sample has.
const SAMPLE: usize = 50_000;
/// Where synapses are stepped: about how many steps a continuous run keeps, and how many steps of one synapse an audit is to replay.
pub const KEPT_STEPS: f64 = 1e4;
const REPLAYED_STEPS: f64 = 4e6;

impl Network {
    /// For each population that is sampled, its neurons in order. A nonlocal rule can be
    /// replayed only with all synapses, and `record.every` asks for all.
    pub fn followed(&self, model: &Model) -> Vec<Option<Vec<u32>>> {
        let may = model.edition == Edition::Current
            && model.record.every.is_none()
            && model.locality() < Locality::Nonlocal
            && !model.has_codes();
        let sample = |(population, spec): (usize, &crate::model::Population)| {
            let onto = model
                .projections
                .iter()
                .zip(&self.projections)
                .filter(|(each, _)| each.to == population && each.learns());
            let synapses: usize = onto.map(|(_, wired)| wired.layout.slots()).sum();
            let (mut sample, mut many) = (SAMPLE, model.schedule.trials().map_or(MANY, |_| MANY_IN_TRIALS));
            if let Some(step) = model
                .projections
                .iter()
                .filter(|each| each.to == population)
                .filter_map(|each| Some(each.beat.as_ref()?.step))
                .reduce(f64::min)
            {
                let kept = model
                    .schedule
                    .trials()
                    .map_or(KEPT_STEPS, |trials| 20.0 * trials.batch as f64 * (trials.trial / step).ceil());
                sample = sample.min((REPLAYED_STEPS / kept) as usize + 1);
                many = many.min(3 * sample);
            }
            let count = (sample * spec.size).div_ceil(synapses.max(1));
            (may && count < spec.size && synapses > many).then(|| {
                let mut stream = random::stream(model.seed, &format!("{}.followed", spec.name));
                let mut neurons: Vec<u32> =
                    index::sample(&mut stream, spec.size, count).iter().map(|neuron| neuron as u32).collect();
                neurons.sort_unstable();
                neurons
            })
        };
        model.populations.iter().enumerate().map(sample).collect()
    }
}

impl Layout {
    /// [`Self::for_each`] for the synapses onto these neurons, which are in order.
    pub fn for_each_onto(&self, neurons: &[u32], mut visit: impl FnMut(usize, usize, usize)) {
        if let Pairs::All { skips_self } = self.pairs {
            return neurons.iter().for_each(|&post| self.each_in_row(post as usize, skips_self, &mut visit));
        }
        let mut is_chosen = vec![false; self.targets];
        neurons.iter().for_each(|&neuron| is_chosen[neuron as usize] = true);
        self.for_each(|slot, pre, post| {
            if is_chosen[post] {
                visit(slot, pre, post)
            }
        });
    }

    /// Their slots.
    pub fn slots_onto(&self, neurons: &[u32]) -> Vec<u32> {
        let mut slots = Vec::new();
        self.for_each_onto(neurons, |slot, _, _| slots.push(slot as u32));
        slots
    }
}
