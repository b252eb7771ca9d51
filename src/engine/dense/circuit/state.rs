//! What is known of one population within a trial.
//!
//! With `s = exp((t − start) / tau)`, a potential is `level + c / s`, and a jump of `w` adds `w · s`
//! to `c`. The `s` at which a neuron drifts to threshold is its key.

use std::collections::VecDeque;

use crate::engine::membrane::margin;
use crate::model::Lif;
use crate::network::Values;

/// The least key is kept for each group of so many neurons, so that a spike leaves most groups alone.
pub const GROUP: usize = 32;
pub const UNKNOWN: f64 = f64::NEG_INFINITY;
pub const REFRACTORY: f64 = f64::NEG_INFINITY;

/// What is the same in every trial of a batch.
pub struct Kind<'a> {
    pub lif: &'a Lif<Values>,
    pub thresholds: &'a [f64],
    pub traits: &'a Traits,
}

/// What is the same in the whole run.
#[derive(Clone, Debug)]
pub struct Traits {
    /// `s` at a trial's end.
    pub ends: Values,
    /// Whether anything can raise a potential, and whether any of them is read.
    pub is_excited: bool,
    pub is_watched: bool,
    pub wants_mean: bool,
    /// Whether spikes reach its neurons one by one.
    pub is_scattered: bool,
    /// If only whole rows of weights reach it, and all its neurons rest alike: by how much `s` grows while one does.
    pub pause: Option<f64>,
    pub most_spikes: usize,
}

/// A neuron's hurdle and inverse, as [`Cells`] has them.
#[inline(always)]
pub fn hurdle(threshold: f64, level: f64) -> (f64, f64) {
    let gap = threshold - level;
    (gap - margin(threshold, gap), if gap < 0.0 { 1.0 / gap } else { f64::NAN })
}

/// Whether a neuron that is reset to this `height` certainly does not fire as it is released.
#[inline(always)]
pub fn is_safe(height: f64, hurdle: f64) -> bool {
    height < hurdle - 1e-6 * hurdle.abs()
}

/// How far above its threshold a neuron is, and by how much rounding can have moved that.
#[derive(Clone, Copy)]
pub struct Excess {
    pub value: f64,
    doubt: f64,
}

impl Excess {
    /// Of a potential that is `height` above its level.
    #[inline(always)]
    pub fn of(height: f64, threshold: f64, level: f64) -> Self {
        let gap = threshold - level;
        let (value, doubt) = (height - gap, margin(threshold, gap));
        Self { value: if value > doubt { value } else { 0.0 }, doubt }
    }

    /// Takes the lead if it is certainly higher. So of equal potentials the first fires first, whatever their levels.
    #[inline(always)]
    pub fn challenge<T>(self, whose: T, leader: &mut Option<(Self, T)>) {
        if leader.as_ref().is_none_or(|(most, _)| self.value - self.doubt > most.value + most.doubt) {
            *leader = Some((self, whose));
        }
    }
}

/// A neuron that is refractory, or was.
#[derive(Clone, Copy)]
pub struct Rest {
    pub neuron: usize,
    pub release: f64,
    /// Its amplitude until then, and from then on. One that drifts has the later one at once, so that its key counts.
    pub during: f64,
    pub after: f64,
}

#[derive(Default)]
pub struct Cells {
    pub start: f64,
    pub levels: Vec<f64>,
    /// Padded to whole groups, as the next two are.
    pub amplitudes: Vec<f64>,
    /// A little less than the threshold less the level, and `1 /` that if it is below 0, else NaN.
    pub hurdles: Vec<f64>,
    pub inverses: Vec<f64>,
    /// For each group, the least `s` at which one of its neurons drifts to threshold.
    pub lows: Vec<f64>,
    /// Whether any neuron drifts to threshold, and whether one can be above it without that.
    pub can_drift: bool,
    pub can_jump: bool,
    /// The neurons that are above threshold, as last surveyed.
    pub above: Vec<u32>,
    /// Inhibition that is on its way to single neurons: its time, its weight and its target.
    pub pending: Vec<(f64, f64, u32)>,
    /// Where there is a pause and nobody looks, a release is no event. Instead the neurons that have fired wait here, in order.
    pub resting: VecDeque<Rest>,
    pub pause: Option<f64>,
    /// Memory to work in.
    pub work: [Vec<f64>; 2],
    /// Where `tau` differs, when each neuron will fire if nothing more arrives.
    pub times: Vec<f64>,
    /// Where neurons are taken one by one, those that may still matter.
    pub live: Vec<u32>,
    pub is_pruned: bool,
    /// For the mean potential: the sum of each neuron's jumps and resets, and its time in refractory periods.
    pub kicks: Vec<f64>,
    pub held: Vec<f64>,
    /// The instant that `s` is for.
    pub at: f64,
    pub s: f64,
    /// The least `s` at which a neuron drifts to threshold, and that time.
    pub low: f64,
    pub next: f64,
    /// Whether those, and `highest`, have to be worked out again.
    pub is_stale: bool,
    /// How far above threshold the neuron is that fires next at this instant, and which it is.
    pub highest: Option<(Excess, usize)>,
}

impl Cells {
    #[inline(always)]
    pub fn forget_lows(&mut self) {
        self.lows[..self.amplitudes.len() / GROUP].fill(UNKNOWN);
    }
}
