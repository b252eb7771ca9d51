//! Finds the synapses between given neurons, where those are few.

use crate::engine::plastic::{Bank, Index, Span};

const NONE: u32 = u32::MAX;

#[derive(Default)]
pub struct Picker {
    /// The record of each `[source, target]`.
    table: Vec<u32>,
    width: usize,
    /// Of the synapses that were last found.
    records: Vec<u32>,
    sources: Vec<u32>,
    targets: Vec<u16>,
}

impl Picker {
    pub fn of(bank: &Bank) -> Self {
        let width = bank.fan().range.len();
        let mut table = vec![NONE; bank.fan().sources() * width];
        bank.for_each(|record, source, target| table[source * width + target] = record as u32);
        Self { table, width, ..Self::default() }
    }

    /// The record of a synapse that exists.
    pub fn record(&self, source: u32, target: u32) -> usize {
        self.table[source as usize * self.width + target as usize] as usize
    }

    /// The sources must be in order.
    pub fn between(&mut self, sources: &[u32], targets: &[u32]) -> Span<'_> {
        let most = sources.len() * targets.len();
        if self.records.len() < most {
            (self.records, self.sources, self.targets) = (vec![0; most], vec![0; most], vec![0; most]);
        }
        let (found, mut count) = ((&mut self.records[..most], &mut self.sources[..most], &mut self.targets[..most]), 0);
        for &source in sources {
            let row = &self.table[source as usize * self.width..][..self.width];
            // Without a branch on what the table holds, the processor can wait for many of its lines at once.
            for &target in targets {
                let record = row[target as usize];
                (found.0[count], found.1[count], found.2[count]) = (record, source, target as u16);
                count += usize::from(record != NONE);
            }
        }
        let end = |asked: &[u32], found| if let [one] = *asked { Index::One(one as usize) } else { found };
        Span::new(
            count,
            Index::Wide(&found.0[..count]),
            end(sources, Index::Wide(&found.1[..count])),
            end(targets, Index::Narrow(&found.2[..count])),
        )
    }
}
