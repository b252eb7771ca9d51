//! The synapses onto one block, sorted by their source.

use std::ops::Range;

use crate::model::Model;
use crate::network::{Network, Values};

/// The part of one projection that ends in one block.
#[derive(Clone, Debug)]
pub struct Inputs {
    /// Where each source's synapses start.
    pub starts: Vec<u32>,
    /// Counted from the block's first neuron.
    pub targets: Vec<u16>,
    /// With their sign.
    pub weights: Values,
    /// Empty if all are the same. Otherwise each source's synapses are sorted by it.
    pub delays: Vec<f64>,
    /// Which current a spike feeds, if it is not a jump.
    pub channel: Option<usize>,
}

impl Inputs {
    #[inline(always)]
    pub fn of(&self, source: u32) -> Range<usize> {
        self.starts[source as usize] as usize..self.starts[source as usize + 1] as usize
    }

    fn sort_by_delay(&mut self) {
        let mut order: Vec<usize> = (0..self.targets.len()).collect();
        for source in 0..self.starts.len() - 1 {
            order[self.of(source as u32)].sort_by(|&a, &b| self.delays[a].total_cmp(&self.delays[b]));
        }
        self.targets = order.iter().map(|&synapse| self.targets[synapse]).collect();
        self.delays = order.iter().map(|&synapse| self.delays[synapse]).collect();
        if let Values::Each(weights) = &mut self.weights {
            *weights = order.iter().map(|&synapse| weights[synapse]).collect();
        }
    }
}

/// For each block of `population` and each projection, its synapses, if it ends there.
pub fn split(model: &Model, network: &Network, population: usize, blocks: &[Range<usize>]) -> Vec<Vec<Option<Inputs>>> {
    let block_of: Vec<u32> = (0..).zip(blocks).flat_map(|(block, range)| range.clone().map(move |_| block)).collect();
    let (mut all, taus) = (vec![vec![None; model.projections.len()]; blocks.len()], model.current_taus(population));
    for (index, (spec, wired)) in
        model.projections.iter().zip(&network.projections).enumerate().filter(|(_, (spec, _))| spec.to == population)
    {
        let mut next = vec![vec![0_u32; wired.layout.sources + 1]; blocks.len()];
        wired.layout.for_each(|_, pre, post| next[block_of[post] as usize][pre + 1] += 1);
        let empty = |starts: &mut Vec<u32>| {
            (1..starts.len()).for_each(|source| starts[source] += starts[source - 1]);
            let count = starts[starts.len() - 1] as usize;
            Inputs {
                starts: starts.clone(),
                targets: vec![0; count],
                weights: wired
                    .weight
                    .same()
                    .map_or_else(|| Values::Each(vec![0.0; count]), |weight| Values::Same(spec.sign() * weight)),
                delays: vec![0.0; if wired.delay.same().is_some() { 0 } else { count }],
                channel: taus.iter().position(|&tau| Some(tau) == spec.tau_syn),
            }
        };
        let mut parts: Vec<Inputs> = next.iter_mut().map(empty).collect();
        wired.layout.for_each(|slot, pre, post| {
            let block = block_of[post] as usize;
            let (part, place) = (&mut parts[block], next[block][pre] as usize);
            next[block][pre] += 1;
            part.targets[place] = (post - blocks[block].start) as u16;
            if let Values::Each(weights) = &mut part.weights {
                weights[place] = spec.sign() * wired.weight.get(slot);
            }
            if let Some(delay) = part.delays.get_mut(place) {
                *delay = wired.delay.get(slot);
            }
        });
        for (block, mut part) in all.iter_mut().zip(parts) {
            if !part.delays.is_empty() {
                part.sort_by_delay();
            }
            block[index] = Some(part);
        }
    }
    all
}
