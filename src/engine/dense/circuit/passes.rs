//! The loops over the neurons of one population.

use super::Spike;
use super::state::{Cells, GROUP, Kind, REFRACTORY, UNKNOWN, hurdle};
use crate::base::lanes::*;
use crate::base::time::sooner;
use crate::base::vector::{exp_inline, negative_log, vectorised};
use crate::network::Values;

type Group = [f64; GROUP];

/// In each lane, the least `s` at which a neuron drifts to threshold.
#[inline(always)]
fn least_keys<S: Simd>(simd: S, amplitudes: &Group, inverses: &Group) -> f64x8<S> {
    let mut lowest = [f64x8::splat(simd, f64::INFINITY); 2];
    for (part, (c, inverses)) in amplitudes.as_chunks().0.iter().zip(inverses.as_chunks().0).enumerate() {
        lowest[part % 2] = (load(simd, c) * load(simd, inverses)).min_precise(lowest[part % 2]);
    }
    lowest[0].min(lowest[1])
}

/// A bit for each neuron that is above threshold at `s`.
#[inline(always)]
fn above<S: Simd>(simd: S, amplitudes: &Group, hurdles: &Group, s: f64) -> u64 {
    let mut bits = 0;
    for (part, (c, hurdles)) in amplitudes.as_chunks().0.iter().zip(hurdles.as_chunks().0).enumerate() {
        bits |= load(simd, c).simd_ge(load(simd, hurdles) * s).to_bitmask() << (LANES * part);
    }
    bits
}

in_lanes! {
    /// Each weight has a remainder, or none has.
    pub fn add_row(simd, amplitudes: &mut [f64], weights: &[f32], remainders: &[f32], scale: f64) {
        let (sums, tail) = amplitudes[..weights.len()].as_chunks_mut();
        let (mut beyond, done) = (remainders.as_chunks().0.iter(), weights.len() - tail.len());
        for (c, weights) in sums.iter_mut().zip(weights.as_chunks().0) {
            let mut weights = widened(simd, weights);
            if let Some(beyond) = beyond.next() {
                weights += widened(simd, beyond);
            }
            (load(simd, c) + weights * scale).store_array(c);
        }
        for (place, c) in (done..).zip(tail) {
            *c += (f64::from(weights[place]) + remainders.get(place).map_or(0.0, |&beyond| f64::from(beyond))) * scale;
        }
    }

    /// Renews the least key of each group that may have a neuron above threshold, and lists those
    /// neurons. If there are none, it returns the least key of all.
    pub fn survey(simd, cells: &mut Cells, s: f64) -> f64 {
        let (near, never) = (s * (1.0 + 1e-9), f64x8::splat(simd, f64::INFINITY));
        let (amplitudes, hurdles) = (cells.amplitudes.as_chunks().0, cells.hurdles.as_chunks().0);
        cells.above.clear();
        if !cells.can_drift {
            for group in 0..if cells.can_jump { amplitudes.len() } else { 0 } {
                if cells.lows[group] == UNKNOWN {
                    let bits = above(simd, &amplitudes[group], &hurdles[group], s);
                    cells.lows[group] = if bits == 0 { f64::INFINITY } else { UNKNOWN };
                    each_bit(bits, group * GROUP, |neuron| cells.above.push(neuron as u32));
                }
            }
            return f64::INFINITY;
        }
        let (inverses, mut lowest) = (cells.inverses.as_chunks().0, never);
        for (part, stored) in cells.lows.as_chunks_mut().0.iter_mut().enumerate() {
            // They are written as they are read, in whole vectors, which spares the processor a wait.
            let mut lows = load(simd, stored);
            let (mut due, unknown) = (lows.simd_le(near).to_bitmask(), lows.simd_eq(UNKNOWN).to_bitmask());
            lowest = lowest.min(lows.simd_le(near).select(never, lows));
            while due != 0 {
                let (place, bit) = (due.trailing_zeros() as usize % LANES, due & due.wrapping_neg());
                let group = LANES * part + place;
                let c = &amplitudes[group];
                let keys = if unknown & bit == 0 { f64x8::splat(simd, stored[place]) } else { least_keys(simd, c, &inverses[group]) };
                let bits = if cells.can_jump || keys.simd_le(near).any_true() { above(simd, c, &hurdles[group], s) } else { 0 };
                each_bit(bits, group * GROUP, |neuron| cells.above.push(neuron as u32));
                let least = f64x8::splat(simd, if bits == 0 { keys.reduce_min() } else { UNKNOWN });
                (lows, lowest, due) = (mask64x8::from_bitmask(simd, bit).select(least, lows), lowest.min(keys), due ^ bit);
            }
            lows.store_array(stored);
        }
        if cells.above.is_empty() { lowest.reduce_min() } else { s }
    }

    /// Lists the neurons that may matter in this trial.
    pub fn enlist(simd, cells: &mut Cells, size: usize) {
        if !cells.is_pruned {
            return cells.live.extend(0..size as u32);
        }
        for (part, (c, hurdles)) in cells.amplitudes.as_chunks().0.iter().zip(cells.hurdles.as_chunks().0).enumerate() {
            let hurdles = load(simd, hurdles);
            let bits = (hurdles.simd_lt(0.0) | load(simd, c).simd_ge(hurdles)).to_bitmask();
            each_bit(bits, part * LANES, |neuron| cells.live.push(neuron as u32));
        }
    }

    /// Adds spikes that each come alone, until one takes a neuron to threshold or one is due to drift
    /// there. `rows` has the padded weights of each population that may be among them. Returns how many.
    pub fn stream(simd, cells: &mut Cells, tau: f64, spikes: &[Spike], rows: &[Vec<f64>], until: f64) -> usize {
        let (width, mut count, mut growths) = (cells.levels.len().next_multiple_of(LANES), 0, [0.0; LANES]);
        while let Some(spike) = spikes.get(count).filter(|spike| spike.time < until) {
            if count % LANES == 0 {
                for (i, growth) in growths.iter_mut().enumerate() {
                    *growth = spikes.get(count + i).unwrap_or(spike).time;
                }
                for growth in &mut growths {
                    *growth = exp_inline((*growth - cells.start) * (1.0 / tau));
                }
            }
            let (row, s) = (spike.neuron as usize * width, growths[count % LANES]);
            let Some(weights) = rows[spike.population as usize].get(row..row + width) else { break };
            if cells.low <= s * (1.0 + 1e-6) || spikes.get(count + 1).is_some_and(|next| next.time == spike.time) {
                break;
            }
            let (mut room, sums) = (f64x8::splat(simd, f64::INFINITY), cells.amplitudes.as_chunks_mut().0);
            for ((c, weights), hurdles) in sums.iter_mut().zip(weights.as_chunks().0).zip(cells.hurdles.as_chunks().0) {
                let next = load(simd, c) + load(simd, weights) * s;
                room = (load(simd, hurdles) * s - next).min_precise(room);
                next.store_array(c);
            }
            let is_above = room.simd_le(0.0).any_true();
            (cells.at, cells.s, count) = (spike.time, s, count + 1);
            if is_above {
                cells.forget_lows();
                break;
            } else if cells.can_drift {
                let groups = cells.amplitudes.as_chunks().0.iter().zip(cells.inverses.as_chunks().0);
                cells.low = f64::INFINITY;
                for (least, (c, inverses)) in cells.lows.iter_mut().zip(groups) {
                    *least = least_keys(simd, c, inverses).reduce_min();
                    cells.low = sooner(*least, cells.low);
                }
            }
        }
        count
    }
}

vectorised! {
    pub fn catch_up(cells: &mut Cells, tau: f64, until: f64) -> bool {
        let [growths, _] = &mut cells.work;
        let (count, mut kept) = (cells.pending.len(), 0);
        if !cells.pending.iter().any(|jump| jump.0 <= until) {
            return false;
        }
        growths.resize(count.max(growths.len()), 0.0);
        for (growth, jump) in growths.iter_mut().zip(&cells.pending) {
            *growth = exp_inline((jump.0 - cells.start) * (1.0 / tau));
        }
        for (place, growth) in growths[..count].iter().enumerate() {
            let (time, weight, target) = cells.pending[place];
            cells.amplitudes[target as usize] += weight * growth * f64::from(time <= until);
            cells.pending[kept] = (time, weight, target);
            kept += usize::from(time > until);
        }
        cells.pending.truncate(kept);
        cells.forget_lows();
        true
    }

    /// Where `tau` differs: a jump at each neuron that is live, and the time at which it will then fire.
    pub fn jump_each(cells: &mut Cells, kind: &Kind, weight: &dyn Fn(usize) -> f64, now: f64) {
        let ([growths, keys], taus, ends) = (&mut cells.work, kind.lif.tau.distinct(), kind.traits.ends.distinct());
        // Whole lanes, so that no loop has a scalar tail.
        let padded = cells.live.len().next_multiple_of(LANES);
        growths.clear();
        growths.extend(cells.live.iter().map(|&neuron| taus[neuron as usize]));
        growths.resize(padded, 1e9);
        keys.resize(padded, 1.0);
        for growth in growths.iter_mut() {
            *growth = exp_inline((now - cells.start) / *growth);
        }
        for ((&neuron, key), s) in cells.live.iter().zip(keys.iter_mut()).zip(&*growths) {
            cells.amplitudes[neuron as usize] += weight(neuron as usize) * s;
            *key = cells.amplitudes[neuron as usize] * cells.inverses[neuron as usize];
        }
        for key in keys.iter_mut() {
            *key = negative_log(*key);
        }
        for ((&neuron, log), s) in cells.live.iter().zip(&*keys).zip(&*growths) {
            let (neuron, c) = (neuron as usize, cells.amplitudes[neuron as usize]);
            let time = if c * cells.inverses[neuron] < ends[neuron] { cells.start - taus[neuron] * log } else { f64::INFINITY };
            cells.times[neuron] = if (c >= cells.hurdles[neuron] * s) | (time < now) { now } else { time };
        }
    }

    pub fn enter(cells: &mut Cells, kind: &Kind, drive: &[f32]) {
        let (lif, size) = (kind.lif, drive.len());
        cells.levels.resize(size, 0.0);
        cells.amplitudes.resize(size.next_multiple_of(GROUP), REFRACTORY);
        cells.hurdles.resize(cells.amplitudes.len(), 1.0);
        cells.inverses.resize(cells.amplitudes.len(), f64::NAN);
        cells.levels.iter_mut().zip(drive).for_each(|(level, &drive)| *level = f64::from(drive));
        add(&mut cells.levels, &lif.drive);
        add(&mut cells.levels, &lif.rest);
        cells.amplitudes.iter_mut().zip(&cells.levels).for_each(|(c, level)| *c = -level);
        add(&mut cells.amplitudes[..size], lif.u.as_ref().unwrap_or(&lif.rest));
        let mut can_drift = false;
        for (((bar, inverse), &threshold), &level) in cells.hurdles.iter_mut().zip(&mut cells.inverses).zip(kind.thresholds).zip(&cells.levels) {
            (*bar, *inverse) = hurdle(threshold, level);
            can_drift |= threshold < level;
        }
        cells.can_drift = can_drift;
    }
}

#[inline(always)]
fn add(sums: &mut [f64], values: &Values) {
    match values {
        Values::Same(0.0) => {}
        Values::Same(value) => sums.iter_mut().for_each(|sum| *sum += value),
        Values::Each(values) => sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += value),
    }
}
