//! Loops over the records of a column, which lie far apart in memory.

use crate::base::cache;

/// About how many cache lines a processor can wait for at once.
pub const AHEAD: usize = 32;

/// Visits the lanes of records that lie far apart from `first` on, each of which is asked for some lanes ahead.
#[inline(always)]
pub fn fetching(
    lanes: &mut [f64],
    places: &[u32],
    first: *const f64,
    stride: usize,
    mut visit: impl FnMut(&mut f64, usize),
) {
    let ask = |place: u32| cache::later_at(first.wrapping_add(place as usize * stride));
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
pub fn fetch(
    lanes: &mut [f64],
    places: &[u32],
    (values, stride): (&[f64], usize),
    read: impl Fn(usize) -> f64,
) -> Option<f64> {
    fetching(lanes, places, values.as_ptr(), stride, |lane, at| *lane = read(at));
    None
}
