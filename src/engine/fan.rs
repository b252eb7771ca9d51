//! The synapses of one projection onto a range of neurons, sorted by their source.

use std::ops::Range;

use crate::base::cache;
use crate::network::Synapses;

/// The most neurons that a fan can end on.
pub const WIDEST: usize = 1 << 16;

/// A synapse's number in a fan is its place.
#[derive(Clone, Debug)]
pub struct Fan {
    /// The neurons that it ends on.
    pub range: Range<usize>,
    /// Where each source's synapses start.
    pub starts: Vec<u32>,
    /// Counted from the range's first neuron.
    pub targets: Vec<u16>,
    /// Empty if a spike reaches all its synapses together. Otherwise each source's are sorted by it.
    pub delays: Vec<f64>,
    /// Where each synapse is in the network's arrays. Empty if it has nothing there of its own, and does not learn.
    pub slots: Vec<u32>,
}

impl Fan {
    /// One for each of `ranges`, which cover the targets in order.
    pub fn split(wired: &Synapses, ranges: &[Range<usize>], learns: bool) -> Vec<Self> {
        let part_of: Vec<u32> = (0..).zip(ranges).flat_map(|(part, range)| range.clone().map(move |_| part)).collect();
        let has_slots = learns || wired.weight.same().and(wired.delay.same()).is_none();
        let mut next = vec![vec![0_u32; wired.layout.sources + 1]; ranges.len()];
        wired.layout.for_each(|_, pre, post| next[part_of[post] as usize][pre + 1] += 1);
        let empty = |(starts, range): (&mut Vec<u32>, &Range<usize>)| {
            (1..starts.len()).for_each(|source| starts[source] += starts[source - 1]);
            let count = starts[starts.len() - 1] as usize;
            let slots = vec![0; if has_slots { count } else { 0 }];
            Self { range: range.clone(), starts: starts.clone(), targets: vec![0; count], delays: Vec::new(), slots }
        };
        let mut fans: Vec<Self> = next.iter_mut().zip(ranges).map(empty).collect();
        wired.layout.for_each(|slot, pre, post| {
            let part = part_of[post] as usize;
            let (fan, place) = (&mut fans[part], next[part][pre] as usize);
            next[part][pre] += 1;
            fan.targets[place] = (post - fan.range.start) as u16;
            if has_slots {
                fan.slots[place] = slot as u32;
            }
        });
        if wired.delay.same().is_none() {
            fans.iter_mut().for_each(|fan| fan.sort_by_delay(wired.delay.distinct()));
        }
        fans
    }

    fn sort_by_delay(&mut self, delays: &[f64]) {
        let mut row = Vec::new();
        for source in 0..self.sources() {
            let places = self.of(source);
            row.clear();
            row.extend(
                places
                    .clone()
                    .map(|place| (delays[self.slots[place] as usize], self.slots[place], self.targets[place])),
            );
            row.sort_by(|a, b| a.0.total_cmp(&b.0));
            for (place, &(delay, slot, target)) in places.zip(&row) {
                (self.slots[place], self.targets[place]) = (slot, target);
                self.delays.push(delay);
            }
        }
    }

    pub fn sources(&self) -> usize {
        self.starts.len() - 1
    }

    /// The places of a source's synapses.
    #[inline(always)]
    pub fn of(&self, source: usize) -> Range<usize> {
        self.starts[source] as usize..self.starts[source + 1] as usize
    }

    pub fn source_of(&self, place: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= place) - 1
    }

    /// Calls `visit` with the place, source and target of each synapse.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, usize)) {
        for source in 0..self.sources() {
            for (place, &target) in self.of(source).zip(&self.targets[self.of(source)]) {
                visit(place, source, target.into());
            }
        }
    }
}

/// The synapses of a fan by their target.
#[derive(Debug)]
pub struct Columns {
    starts: Vec<u32>,
    places: Vec<u32>,
    sources: Vec<u32>,
}

impl Columns {
    pub fn of(fan: &Fan) -> Self {
        let mut starts = vec![0_u32; fan.range.len() + 2];
        fan.targets.iter().for_each(|&target| starts[usize::from(target) + 2] += 1);
        (2..starts.len()).for_each(|target| starts[target] += starts[target - 1]);
        let (mut places, mut sources) = (vec![0; fan.targets.len()], vec![0; fan.targets.len()]);
        fan.for_each(|place, source, target| {
            let next = &mut starts[target + 1];
            (places[*next as usize], sources[*next as usize]) = (place as u32, source as u32);
            *next += 1;
        });
        Self { starts, places, sources }
    }

    /// Asks for the memory that [`Self::onto`] will point to.
    #[inline]
    pub fn fetch(&self, target: usize) {
        let (places, sources) = self.onto(target);
        cache::all_later(places);
        cache::all_later(sources);
    }

    /// The places and the sources of the synapses onto `target`.
    #[inline]
    pub fn onto(&self, target: usize) -> (&[u32], &[u32]) {
        (&self.places[self.of_target(target)], &self.sources[self.of_target(target)])
    }

    /// Where those are, if all are counted column by column.
    #[inline]
    pub fn of_target(&self, target: usize) -> Range<usize> {
        self.starts[target] as usize..self.starts[target + 1] as usize
    }

    /// The places of all synapses, column by column.
    pub fn places(&self) -> &[u32] {
        &self.places
    }
}
