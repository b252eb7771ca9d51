//! Opens an epoch: one pass over a block lets the amplitudes decay, and gives each neuron its slack.

use super::block::{Block, Mode};
use crate::base::lanes::*;
use crate::base::time::later;
use crate::base::vector::vectorised;

/// An amplitude below this is set to 0, before it becomes so small that arithmetic slows down.
pub const NEGLIGIBLE: f64 = 1e-200;

/// A line that an exponential stays below ends here: its chord if it is convex, else its tangent.
#[inline(always)]
pub fn line_end(amplitude: f64, chord: f64, tangent: f64) -> f64 {
    amplitude * if amplitude > 0.0 { chord } else { tangent }
}

impl Block<'_> {
    pub fn set_epoch(&mut self, epoch: f64) {
        (self.epoch, self.instant) = (epoch, f64::NAN);
        let span = self.epoch_end() - self.base();
        self.modes.iter_mut().for_each(|mode| mode.at_end = (-span / mode.tau).exp());
    }

    /// Moves on to the epoch that holds `now`.
    pub fn open_epoch(&mut self, now: f64) {
        let (from, guess) = (self.base(), (now / self.span).floor());
        self.set_epoch(guess + f64::from((guess + 1.0) * self.span <= now) - f64::from(guess * self.span > now));
        let elapsed = self.base() - from;
        // Never quite 0, which would turn the −∞ of a refractory neuron into NaN.
        let left = |mode: &Mode| (-elapsed / mode.tau).exp().max(NEGLIGIBLE);
        if self.plain_gap.is_some() {
            return self.modes.iter_mut().for_each(|mode| decay(left(mode), &mut mode.amplitudes));
        }
        self.scratch.clear();
        self.scratch.extend(self.modes.iter().map(left));
        survey(self);
        self.quiet = !(0..self.gaps.len()).any(|neuron| self.is_restless(neuron));
    }

    /// Whether a neuron could fire without more input.
    #[inline]
    fn is_restless(&self, neuron: usize) -> bool {
        let currents = self.modes[1..].iter().map(|mode| mode.amplitudes[neuron] * (1.0 / mode.gain));
        currents.map(|current| later(current, 0.0)).sum::<f64>() > self.gaps[neuron]
    }
}

#[inline(always)]
fn decayed(amplitude: f64, left: f64) -> f64 {
    if amplitude.abs() < NEGLIGIBLE { 0.0 } else { amplitude * left }
}

vectorised! {
    fn decay(left: f64, amplitudes: &mut [f64]) {
        for amplitude in amplitudes {
            *amplitude = decayed(*amplitude, left);
        }
    }

    /// Does [`decay`] too, with what is left of each mode in the block's scratch. Flags the neurons that get no slack.
    fn survey(block: &mut Block) {
        /// So many neurons' sums stay in the first cache.
        const TILE: usize = 512;
        let (span, mut starts) = (block.epoch_end() - block.base(), [0.0; TILE]);
        for (first, (ends, gaps)) in (0..).step_by(TILE).zip(block.slack.chunks_mut(TILE).zip(block.gaps.chunks(TILE))) {
            for (place, (mode, &left)) in block.modes.iter_mut().zip(&block.scratch).enumerate() {
                let (chord, tangent) = (mode.at_end, 1.0 - span / mode.tau);
                for ((amplitude, start), end) in mode.amplitudes[first..].iter_mut().zip(&mut starts).zip(&mut *ends) {
                    let (now, (start_so_far, end_so_far)) = (decayed(*amplitude, left), if place == 0 { (-0.0, -0.0) } else { (*start, *end) });
                    (*amplitude, *start, *end) = (now, start_so_far + now, end_so_far + line_end(now, chord, tangent));
                }
            }
            for ((slack, start), gap) in ends.iter_mut().zip(&starts).zip(gaps) {
                *slack = gap - block.near - later(*start, *slack);
            }
        }
        flag(&block.slack, &mut block.flagged);
    }
}

in_lanes! {
    fn flag(simd, slack: &[f64], flagged: &mut Vec<u16>) {
        let (groups, rest) = slack.as_chunks::<64>();
        for (group, slack) in groups.iter().enumerate() {
            let mut bits = 0;
            for (part, slack) in slack.as_chunks().0.iter().enumerate() {
                bits |= load(simd, slack).simd_le(0.0).to_bitmask() << (LANES * part);
            }
            each_bit(bits, 64 * group, |neuron| flagged.push(neuron as u16));
        }
        flagged.extend((64 * groups.len()..).zip(rest).filter(|(_, slack)| **slack <= 0.0).map(|(neuron, _)| neuron as u16));
    }
}
