//! Some synapses that are worked on together, one in each lane.

use std::ops::Range;

use crate::rule::{Home, Side};

/// A number for each lane.
#[derive(Clone, Copy, Debug)]
pub enum Index<'a> {
    One(usize),
    /// This, the next, and so on.
    From(usize),
    /// Sources that are listed so are in order, unless the span has moments.
    Wide(&'a [u32]),
    Narrow(&'a [u16]),
}

impl Index<'_> {
    #[inline]
    pub fn at(self, lane: usize) -> usize {
        match self {
            Self::One(index) => index,
            Self::From(first) => first + lane,
            Self::Wide(all) => all[lane] as usize,
            Self::Narrow(all) => all[lane].into(),
        }
    }

    /// Calls `visit` with each of `lanes` and its number.
    #[inline(always)]
    pub fn each<T>(self, lanes: impl Iterator<Item = T>, mut visit: impl FnMut(T, usize)) {
        // `for_each` is not always inlined, and then reads all that `visit` holds afresh for each lane.
        match self {
            Self::One(index) => {
                for lane in lanes {
                    visit(lane, index);
                }
            }
            Self::From(first) => {
                for (place, lane) in lanes.enumerate() {
                    visit(lane, first + place);
                }
            }
            Self::Wide(all) => {
                for (lane, &index) in lanes.zip(all) {
                    visit(lane, index as usize);
                }
            }
            Self::Narrow(all) => {
                for (lane, &index) in lanes.zip(all) {
                    visit(lane, index.into());
                }
            }
        }
    }

    /// Loads a value for each number into lanes, as [`crate::rule::Program::over`] asks.
    #[inline(always)]
    pub fn load(self, lanes: &mut [f64], value: impl Fn(usize) -> f64) -> Option<f64> {
        match self {
            Self::One(index) => return Some(value(index)),
            Self::From(_) => self.each(lanes.iter_mut(), |lane, index| *lane = value(index)),
            Self::Wide(all) => in_fours(lanes, all, |index| value(index as usize)),
            Self::Narrow(all) => in_fours(lanes, all, |index| value(index.into())),
        }
        None
    }

    /// [`Self::load`] from a list.
    #[inline]
    pub fn gather<T: Copy + Into<f64>>(self, lanes: &mut [f64], values: &[T]) -> Option<f64> {
        if let Self::From(first) = self {
            lanes.iter_mut().zip(&values[first..]).for_each(|(lane, &value)| *lane = value.into());
            return None;
        }
        self.load(lanes, |index| values[index].into())
    }
}

/// Sets each lane from its number. The compiler does not unroll a loop that checks bounds.
#[inline(always)]
fn in_fours<T: Copy>(lanes: &mut [f64], numbers: &[T], value: impl Fn(T) -> f64) {
    let count = lanes.len().min(numbers.len());
    let ((fours, last), (numbers, last_numbers)) = (lanes[..count].as_chunks_mut(), numbers[..count].as_chunks());
    for (four, &[a, b, c, d]) in fours.iter_mut().zip(numbers) {
        *four = [value(a), value(b), value(c), value(d)];
    }
    last.iter_mut().zip(last_numbers).for_each(|(lane, &number)| *lane = value(number));
}

/// When the lanes of a span are, if each has a time of its own.
#[derive(Clone, Copy, Debug)]
pub struct Moments<'a> {
    pub times: &'a [f64],
    /// The potential of each lane's target then, if the rule reads it.
    pub potentials: &'a [f64],
}

#[derive(Clone, Copy, Debug)]
pub struct Span<'a> {
    pub count: usize,
    /// By [`Home`]. A synapse's number is that of its record.
    at: [Index<'a>; 4],
    pub moments: Option<Moments<'a>>,
}

impl<'a> Span<'a> {
    #[inline(always)]
    pub fn new(count: usize, places: Index<'a>, sources: Index<'a>, targets: Index<'a>) -> Self {
        let lanes = |index: Index<'a>| if count == 1 { Index::One(index.at(0)) } else { index };
        Self { count, at: [Index::One(0), lanes(sources), lanes(targets), lanes(places)], moments: None }
    }

    /// These neurons, at whichever end is read.
    #[inline]
    pub fn neurons(range: Range<usize>) -> Self {
        Self::new(range.len(), Index::One(0), Index::From(range.start), Index::From(range.start))
    }

    pub fn at_moments(self, moments: Moments<'a>) -> Self {
        Self { moments: Some(moments), ..self }
    }

    /// One lane for what all the synapses of a row, or of a column, share.
    #[inline]
    pub fn shared(&self) -> Self {
        // What differs between them is not read.
        let [_, source, target, _] = self.at;
        let shared = |index| Index::One(if let Index::One(index) = index { index } else { 0 });
        Self { count: 1, at: [Index::One(0), shared(source), shared(target), Index::One(0)], moments: self.moments }
    }

    #[inline]
    pub fn at(&self, home: Home) -> Index<'a> {
        self.at[home as usize]
    }

    #[inline]
    pub fn end(&self, side: Side) -> Index<'a> {
        self.at(Home::at(side))
    }
}
