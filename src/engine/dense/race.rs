//! The spikes of one trial under pure inhibition.
//!
//! With `s = exp(t / tau)`, a neuron under the constant drive `b` has `u = b + c / s`. It reaches
//! threshold at `s = −c / (b − threshold)`, its key, and a jump of `−w` at `s` adds
//! `w · s / (b − threshold)` to that. So the loop needs no `exp`, no `log` and no division.

use std::cell::RefCell;

use super::candidates;
use crate::base::lanes::*;
use crate::base::matrix::Matrix;
use crate::engine::limits;
use crate::model::{Lif, Model};
use crate::network::Values;

/// What all neurons share.
#[derive(Clone, Copy, Debug)]
pub struct Constants {
    /// What the potentials that rules read are measured from.
    pub origin: f64,
    pub tau: f64,
    pub rest: f64,
    pub reset: f64,
    pub start: f64,
    pub refractory: f64,
    pub trial: f64,
    /// `s` at the trial's end.
    pub end: f64,
    /// By how much `s` grows over a refractory period.
    pub pause: f64,
    pub most_spikes: usize,
}

impl Constants {
    pub fn new(model: &Model, lif: &Lif<Values>, trial: f64) -> Self {
        let (size, max_rate) = (model.populations[0].size, model.max_rate);
        let tau = lif.tau.get(0);
        Self {
            origin: model.origin(0),
            tau,
            rest: lif.rest.get(0),
            reset: lif.reset.as_ref().map_or(0.0, |reset| reset.get(0)),
            start: lif.start(0),
            refractory: lif.refractory.get(0),
            trial,
            end: (trial / tau).exp(),
            pause: (lif.refractory.get(0).min(2.0 * trial) / tau).exp(),
            most_spikes: limits::most_in_trial(size, max_rate, trial),
        }
    }

    /// The time in the trial at `s`.
    pub fn time(&self, s: f64) -> f64 {
        self.tau * s.ln()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Trial {
    /// Each spike's neuron and `s`, in the order of firing.
    pub spikes: Vec<(u32, f64)>,
    /// Each neuron that fired and its count, by neuron.
    pub active: Vec<(u32, f32)>,
}

/// The candidates of one trial: the neurons whose drive alone would take them to threshold.
///
/// They are padded to whole vectors, so that no loop over them has a scalar tail.
#[derive(Default)]
struct Field {
    neurons: Vec<u16>,
    keys: Vec<f64>,
    /// `1 / (b − threshold)`, and 0 while the neuron is refractory.
    gains: Vec<f64>,
    counts: Vec<u32>,
    /// Each spike's candidate, its gain, and the `s` at which its refractory period ends.
    held: Vec<(usize, f64, f64)>,
    /// The weights from each candidate that has fired onto all candidates. Most fire again.
    gathered: Vec<f32>,
    /// Where in `gathered` they start.
    starts: Vec<usize>,
}

pub struct Race<'a> {
    constants: Constants,
    thresholds: &'a [f64],
    /// A drive below this certainly cannot reach the threshold.
    hurdles: Vec<f32>,
    /// `[pre, post]`.
    lateral: Option<&'a Matrix>,
}

impl<'a> Race<'a> {
    pub fn new(constants: Constants, thresholds: &'a [f64], lateral: Option<&'a Matrix>) -> Self {
        let hurdles = thresholds.iter().map(|threshold| ((threshold - constants.rest) as f32).next_down()).collect();
        Self { constants, thresholds, hurdles, lateral }
    }

    pub fn run(&self, drive: &[f32], trial: &mut Trial) {
        // A thread keeps its field from batch to batch, so that it need not grow again.
        thread_local!(static FIELD: RefCell<Field> = RefCell::default());
        FIELD.with_borrow_mut(|field| run(self, drive, field, trial));
    }
}

/// The least key in each lane, and the first place that holds it.
#[derive(Clone, Copy)]
struct Leaders<S: Simd> {
    keys: f64x8<S>,
    places: f64x8<S>,
    /// The places of the next vector.
    coming: f64x8<S>,
}

impl<S: Simd> Leaders<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        let places = load(simd, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
        Self { keys: f64x8::splat(simd, f64::INFINITY), places, coming: places }
    }

    #[inline(always)]
    fn meet(&mut self, keys: f64x8<S>) {
        let leads = keys.simd_lt(self.keys);
        (self.keys, self.places) = (keys.min(self.keys), leads.select(self.coming, self.places));
        self.coming += LANES as f64;
    }

    /// The least key of all, and its first place.
    #[inline(always)]
    fn winner(self) -> (f64, usize) {
        let key = self.keys.reduce_min();
        (key, self.keys.simd_eq(key).select(self.places, self.coming).reduce_min() as u32 as usize)
    }
}

#[inline(always)]
fn least<S: Simd>(simd: S, keys: &[f64]) -> (f64, usize) {
    let mut leaders = Leaders::new(simd);
    for keys in keys.as_chunks().0 {
        leaders.meet(load(simd, keys));
    }
    leaders.winner()
}

/// Postpones every candidate for a spike at `s`, and returns the least key and its place.
#[inline(always)]
fn inhibit<S: Simd>(simd: S, keys: &mut [f64], gains: &[f64], weights: &[f32], s: f64) -> (f64, usize) {
    let mut leaders = Leaders::new(simd);
    for ((keys, gains), weights) in
        keys.as_chunks_mut().0.iter_mut().zip(gains.as_chunks().0).zip(weights.as_chunks().0)
    {
        let next = (widened(simd, weights) * load(simd, gains)).mul_add_precise(s, load(simd, keys));
        next.store_array(keys);
        leaders.meet(next);
    }
    leaders.winner()
}

impl Field {
    #[inline(always)]
    fn enter<S: Simd>(&mut self, simd: S, race: &Race, drive: &[f32]) {
        let count = candidates::list(simd, drive, &race.hurdles, &mut self.neurons);
        let padded = self.neurons.len();
        self.keys.resize(padded, 0.0);
        self.gains.clear();
        self.gains.resize(padded, 0.0);
        for ((&neuron, key), gain) in self.neurons[..count].iter().zip(&mut self.keys).zip(&mut self.gains) {
            let level = race.constants.rest + f64::from(drive[neuron as usize]);
            (*key, *gain) = (level - race.constants.start, level - race.thresholds[neuron as usize]);
        }
        for (key, gain) in self.keys.iter_mut().zip(&mut self.gains) {
            (*key, *gain) = if *gain > 0.0 { (*key / *gain, 1.0 / *gain) } else { (f64::INFINITY, 0.0) };
        }
        self.counts.clear();
        self.counts.resize(padded, 0);
        self.starts.resize(padded, 0);
        self.held.clear();
    }
}

in_lanes! {
    fn run(simd, race: &Race, drive: &[f32], field: &mut Field, trial: &mut Trial) {
        let Constants { rest, reset, end, pause, most_spikes, .. } = race.constants;
        field.enter(simd, race, drive);
        let Field { neurons, keys, gains, counts, held, gathered, starts } = field;
        let ((mut s, mut place), mut released, mut filled) = (least(simd, keys), 0, 0);
        trial.spikes.clear();
        while s < end && trial.spikes.len() <= most_spikes {
            let neuron = neurons[place] as usize;
            let level = rest + f64::from(drive[neuron]);
            trial.spikes.push((neuron as u32, s));
            counts[place] += 1;
            keys[place] = s * pause * ((level - reset) / (level - race.thresholds[neuron]));
            let Some(lateral) = race.lateral else {
                (s, place) = least(simd, keys);
                continue;
            };
            while let Some(&(place, gain, _)) = held.get(released).filter(|(_, _, release)| *release <= s) {
                gains[place] = gain;
                released += 1;
            }
            if pause > 1.0 {
                held.push((place, std::mem::take(&mut gains[place]), s * pause));
            }
            if counts[place] == 1 {
                starts[place] = filled;
                filled += keys.len();
                gathered.resize(gathered.len().max(filled), 0.0);
                candidates::gather(simd, (&lateral.values, lateral.columns), neuron, neurons, &mut gathered[starts[place]..]);
            }
            (s, place) = inhibit(simd, keys, gains, &gathered[starts[place]..], s);
        }
        candidates::tally(neurons, counts, &mut trial.active);
    }
}
