//! What ends in each block of a population.

use std::ops::Range;
use std::sync::Arc;

use crate::engine::fan::Fan;
use crate::engine::plastic::Bank;
use crate::model::{Edition, Model, Projection};
use crate::network::{Network, Synapses, Values, noise};
use crate::rule::{Handler, Side, Var};

/// The part of one projection that ends in one block.
pub struct Inputs<'a> {
    pub fan: Arc<Fan>,
    pub weights: Weights<'a>,
    /// As [`Model::channel`] gives it.
    pub channel: Option<usize>,
}

pub enum Weights<'a> {
    /// By place, with their sign.
    Fixed(Values),
    /// Those that learn, and those of analog input.
    Kept(Box<Bank<'a>>),
}

impl<'a> Inputs<'a> {
    #[inline]
    pub fn bank(&self) -> Option<&Bank<'a>> {
        if let Weights::Kept(bank) = &self.weights { Some(bank) } else { None }
    }

    #[inline]
    pub fn bank_mut(&mut self) -> Option<&mut Bank<'a>> {
        if let Weights::Kept(bank) = &mut self.weights { Some(bank) } else { None }
    }
}

/// Whether each of a projection's arrivals is an event by itself. It is if the delays differ, and if
/// a spike reaches too few synapses for their rule to be worth running together.
pub fn is_scattered(spec: &Projection, wired: &Synapses) -> bool {
    let is_narrow =
        wired.layout.synapses() <= 4 * wired.layout.sources && noise::blocks(wired.layout.targets).count() == 1;
    wired.delay.same().is_none()
        || (is_narrow
            && !spec.may_relay
            && !spec.rule.on(Handler::Pre).is_empty()
            && !spec.rule.has_sums()
            && !spec.rule.has(Handler::Transmit)
            && !spec.rule.reads(Var::PRE_COUNT)
            && !spec.rule.reads(Var::POST_COUNT))
}

/// Whether, on a grid, its spikes land within the tick in which neurons fire them.
pub fn is_relay(spec: &Projection, wired: &Synapses) -> bool {
    spec.may_relay && wired.delay.same() == Some(0.0)
}

/// For each block of `population` and each projection, its synapses, if it ends there and matters.
pub fn split<'a>(
    model: &'a Model,
    network: &Network,
    population: usize,
    blocks: &[Range<usize>],
) -> Vec<Vec<Option<Inputs<'a>>>> {
    let mut all: Vec<Vec<_>> = blocks.iter().map(|_| Vec::new()).collect();
    for (spec, wired) in model.projections.iter().zip(&network.projections) {
        if spec.to != population || !(spec.learns() || model.populations[population].has_neurons()) {
            all.iter_mut().for_each(|block| block.push(None));
            continue;
        }
        let (is_kept, channel) = (spec.learns() || spec.is_analog, model.channel(spec));
        for (block, mut fan) in all.iter_mut().zip(Fan::split(wired, blocks, is_kept)) {
            let slots = if is_kept { Vec::new() } else { std::mem::take(&mut fan.slots) };
            if let Some(delay) = wired.delay.same().filter(|_| is_scattered(spec, wired)) {
                fan.delays = vec![delay; fan.targets.len()];
            }
            let fan = Arc::new(fan);
            let weights = match &wired.weight {
                _ if is_kept => Weights::Kept(Box::new(Bank::new(
                    model,
                    spec,
                    &spec.rule,
                    wired,
                    fan.clone(),
                    spec.beat.is_some().then_some(Side::Pre),
                ))),
                Values::Same(weight) => Weights::Fixed(Values::Same(spec.sign() * weight)),
                Values::Each(all) => {
                    Weights::Fixed(Values::Each(slots.iter().map(|&slot| spec.sign() * all[slot as usize]).collect()))
                }
            };
            block.push(Some(Inputs { fan, weights, channel }));
        }
    }
    all
}

pub fn banks<'s, 'a>(inputs: &'s mut [Option<Inputs<'a>>]) -> impl Iterator<Item = (usize, &'s mut Bank<'a>)> {
    inputs.iter_mut().enumerate().filter_map(|(projection, inputs)| Some((projection, inputs.as_mut()?.bank_mut()?)))
}

/// The blocks of a population. They depend on the network alone, not on the threads.
pub fn blocks(model: &Model, network: &Network, population: usize) -> Vec<Range<usize>> {
    /// A block in which a spike reaches fewer neurons than this spends its time between spikes.
    const FEW: usize = 32;
    const LARGE: usize = 4000;
    let spec = &model.populations[population];
    let mut onto = model.projections.iter().zip(&network.projections).filter(|(spec, _)| spec.to == population);
    let is_thin = model.edition == Edition::Current
        && spec.lif().is_some()
        && onto.all(|(_, wired)| wired.layout.slots() * noise::BLOCK < FEW * wired.layout.sources * spec.size);
    // An arrival costs a neuron with conductances so little that the same holds for any wiring.
    let is_light = network.populations[population].makeup().is_some_and(|makeup| makeup.conductances.is_some());
    noise::blocks_of(spec.size, if spec.noise.is_none() && (is_thin || is_light) { LARGE } else { noise::BLOCK })
        .collect()
}
