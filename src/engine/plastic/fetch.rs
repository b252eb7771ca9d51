//! Loops over the records of a column, which lie far apart in memory.

use crate::base::cache;

/// About how many cache lines a processor can wait for at once.
pub const AHEAD: usize = 32;

/// Where some neighbouring values are in each record of a table.
#[derive(Clone, Copy)]
pub struct Wanted {
    first: *const f64,
    stride: usize,
    /// How far the last value is from the first, if it can be in the next cache line. Otherwise 0.
    reach: usize,
}

impl Wanted {
    /// The first `count` values of each record.
    #[inline(always)]
    pub fn of((values, stride): (&[f64], usize), count: usize) -> Self {
        Self { first: values.as_ptr(), stride, reach: if matches!(stride, 2 | 4 | 8) { 0 } else { count - 1 } }
    }

    #[inline(always)]
    pub fn ask(self, place: u32) {
        let first = self.first.wrapping_add(place as usize * self.stride);
        cache::later_at(first);
        if self.reach > 0 {
            cache::later_at(first.wrapping_add(self.reach));
        }
    }
}

/// Visits the lanes of records that lie far apart, each of which is asked for some lanes ahead.
#[inline(always)]
pub fn fetching(lanes: &mut [f64], places: &[u32], wanted: Wanted, mut visit: impl FnMut(&mut f64, usize)) {
    let ask = |place: u32| wanted.ask(place);
    places.iter().take(AHEAD).for_each(|&place| ask(place));
    let early = places.len().saturating_sub(AHEAD);
    for ((lane, &place), &ahead) in lanes.iter_mut().zip(places).zip(&places[places.len() - early..]) {
        ask(ahead);
        visit(lane, place as usize);
    }
    for (lane, &place) in lanes[early..].iter_mut().zip(&places[early..]) {
        visit(lane, place as usize);
    }
}

/// Loads what `read` makes of such records.
#[inline(always)]
pub fn fetch(lanes: &mut [f64], places: &[u32], wanted: Wanted, read: impl Fn(usize) -> f64) -> Option<f64> {
    fetching(lanes, places, wanted, |lane, at| *lane = read(at));
    None
}
