//! The variables of a projection as they are recorded, gathered from the banks that share it.

use super::Bank;
use super::store::{OWN, WEIGHT};
use crate::base::state::{Per, Variable};
use crate::network::Layout;
use crate::rule::{Home, Side};

/// The synapses onto some neurons, in the order of their slots: the bank, the record and the source of each.
pub struct Followed(Vec<[u32; 3]>);

impl Followed {
    pub fn onto(neurons: &[u32], banks: &[&Bank]) -> Self {
        let mut chosen = Vec::new();
        for (index, bank) in banks.iter().enumerate() {
            let fan = bank.fan();
            for &neuron in neurons.iter().filter(|&&neuron| fan.range.contains(&(neuron as usize))) {
                let span = bank.site.siblings(Side::Post, neuron as usize - fan.range.start);
                let lanes = (0..span.count)
                    .map(|lane| [index, span.at(Home::Synapse).at(lane), span.at(Home::Source).at(lane)]);
                chosen.extend(lanes.map(|synapse| (bank.site.slots()[synapse[1]], synapse.map(|part| part as u32))));
            }
        }
        chosen.sort_unstable();
        Self(chosen.into_iter().map(|(_, synapse)| synapse).collect())
    }
}

/// The weights, if asked for, and then the projection's own variables, at `time`. With `followed`, what each
/// synapse has for itself is shown only for those.
pub fn variables(
    banks: &[&Bank],
    layout: &Layout,
    time: f64,
    followed: Option<&Followed>,
    with_weights: bool,
) -> Vec<Variable> {
    let own = banks[0].spec().own.iter().enumerate().map(|(variable, own)| (OWN + variable, own.name.as_str()));
    let variable = |(cell, name): (usize, &str)| {
        let readers: Vec<_> = banks.iter().map(|bank| bank.state.store.reader(cell, time)).collect();
        let of_targets = |record: fn(usize) -> usize| {
            let each = banks.iter().zip(&readers);
            each.flat_map(|(bank, read)| (0..bank.fan().range.len()).map(move |target| read(record(target), 0)))
                .collect()
        };
        let (per, values) = match banks[0].state.store.cells[cell].home {
            Home::Whole => (Per::Target, of_targets(|_| 0)),
            Home::Target => (Per::Target, of_targets(|target| target)),
            Home::Source => (Per::Source, (0..layout.sources).map(|source| readers[0](source, source)).collect()),
            Home::Synapse if followed.is_some() => {
                let read =
                    |&[bank, record, source]: &[u32; 3]| readers[bank as usize](record as usize, source as usize);
                (Per::Followed, followed.iter().flat_map(|followed| &followed.0).map(read).collect())
            }
            Home::Synapse => {
                let mut values = vec![0.0; layout.slots()];
                for (site, read) in banks.iter().map(|bank| &bank.site).zip(&readers) {
                    let slots = site.slots();
                    site.for_each(|record, source, _| values[slots[record] as usize] = read(record, source));
                }
                return Variable { shape: layout.shape(), ..Variable::list(name, values) };
            }
        };
        Variable { per, ..Variable::list(name, values) }
    };
    with_weights.then_some((WEIGHT, "w")).into_iter().chain(own).map(variable).collect()
}
