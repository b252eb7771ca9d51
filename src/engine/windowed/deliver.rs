//! The inner loops: arrivals and private noise, added to the amplitudes of a block.

use std::ops::Range;

use super::block::Block;
use crate::base::vector::{exp_inline, vectorised};
use crate::network::Values;

/// How many noise events have their growth factor worked out at a time.
const RUN: usize = 32;

/// `exp(x)` to the last digit, for `x` within an epoch.
#[inline(always)]
pub fn growth(x: f64) -> f64 {
    let mut sum = 1.0 / 40320.0_f64;
    for factorial in [5040.0, 720.0, 120.0, 24.0, 6.0, 2.0, 1.0, 1.0] {
        sum = sum.mul_add(x, 1.0 / factorial);
    }
    sum
}

/// The weights of some synapses, with their sign.
#[derive(Clone, Copy)]
pub enum Strengths<'a> {
    Same(f64),
    Each(&'a [f64]),
}

impl<'a> Strengths<'a> {
    /// The fixed weights at these `places`.
    #[inline(always)]
    pub fn of(weights: &'a Values, places: Range<usize>) -> Self {
        match weights {
            Values::Same(weight) => Self::Same(*weight),
            Values::Each(all) => Self::Each(&all[places]),
        }
    }
}

impl Block<'_> {
    /// A spike reaches these neurons, as jumps or through the current `channel`.
    #[inline]
    pub fn deliver(&mut self, targets: &[u16], weights: Strengths, channel: Option<usize>, now: f64) {
        if targets.is_empty() {
            return;
        }
        if let (Some(body), Some(place)) = (&mut self.body, channel) {
            let targets = targets.iter().map(|&target| usize::from(target));
            return match weights {
                Strengths::Same(weight) => body.add(place, now, targets.map(move |target| (target, weight))),
                Strengths::Each(weights) => body.add(place, now, targets.zip(weights.iter().copied())),
            };
        }
        let (elapsed, left) = (now - self.base(), self.epoch_end() - now);
        let Some((membrane, currents)) = self.modes.split_first_mut() else { return };
        let (grown, flagged) = ((elapsed / membrane.tau).exp(), &mut self.flagged);
        let (amplitudes, slack) = (&mut membrane.amplitudes[..], &mut self.slack[..]);
        /// Runs the body for each target, with the loop compiled apart for a shared weight.
        macro_rules! for_each_synapse {
            (|$target:ident, $weight:ident| $body:block) => {
                match weights {
                    Strengths::Same($weight) => for &$target in targets $body,
                    Strengths::Each(weights) => for (&$target, &$weight) in targets.iter().zip(weights) $body,
                }
            };
        }
        match (self.plain_gap, channel) {
            (Some(_), _) if matches!(weights, Strengths::Same(weight) if weight <= 0.0) => {
                for_each_synapse!(|target, weight| { amplitudes[usize::from(target)] += weight * grown });
            }
            (Some(gap), _) => {
                let mut highest = f64::NEG_INFINITY;
                for_each_synapse!(|target, weight| {
                    let amplitude = &mut amplitudes[usize::from(target)];
                    *amplitude += weight * grown;
                    highest = if *amplitude > highest { *amplitude } else { highest };
                });
                if highest >= gap * grown {
                    flagged.extend(targets.iter().filter(|&&target| amplitudes[usize::from(target)] >= gap * grown));
                }
            }
            (None, None) => for_each_synapse!(|target, weight| {
                amplitudes[usize::from(target)] += weight * grown;
                spend(slack, target, weight, flagged);
            }),
            (None, Some(channel)) => {
                // The current's exponential and the membrane's start out cancelling each other.
                let current = &mut currents[channel];
                let (to_current, to_membrane) = (current.gain * (elapsed / current.tau).exp(), current.gain * grown);
                let (most, currents) = (left / membrane.tau, &mut current.amplitudes[..amplitudes.len()]);
                let slack = &mut slack[..amplitudes.len()];
                for_each_synapse!(|target, weight| {
                    amplitudes[usize::from(target)] -= weight * to_membrane;
                    currents[usize::from(target)] += weight * to_current;
                    spend(slack, target, weight * most, flagged);
                });
            }
        }
        self.quiet = self.plain_gap.is_some();
    }

    /// [`Self::deliver`] for one synapse onto a current, where the membrane's growth is known. Returns whether any neuron is flagged.
    #[inline(always)]
    pub fn feed_current(&mut self, target: u16, weight: f64, channel: usize, now: f64, grown: f64) -> bool {
        let (elapsed, most) = (now - self.base(), (self.epoch_end() - now) / self.modes[0].tau);
        let current = &mut self.modes[1 + channel];
        let gain = current.gain;
        current.amplitudes[usize::from(target)] += weight * (gain * exp_inline(elapsed / current.tau));
        self.modes[0].amplitudes[usize::from(target)] -= weight * (gain * grown);
        spend(&mut self.slack, target, weight * most, &mut self.flagged);
        !self.flagged.is_empty()
    }

    /// Adds noise events from before `until`, up to the first that needs a closer look, whose time it returns.
    pub fn deliver_noise(&mut self, until: f64) -> Option<f64> {
        self.quiet = self.plain_gap.is_some();
        add_noise(self, until)
    }
}

/// Takes the most that an arrival can add to the potential out of a neuron's slack.
#[inline(always)]
fn spend(slack: &mut [f64], target: u16, most: f64, flagged: &mut Vec<u16>) {
    let slack = &mut slack[usize::from(target)];
    *slack -= if most > 0.0 { most } else { 0.0 };
    if *slack <= 0.0 {
        flagged.push(target);
    }
}

vectorised! {
    /// Returns the time of the event that it stopped at, if that flagged a neuron.
    fn add_noise(block: &mut Block, until: f64) -> Option<f64> {
        let (base, rate) = (block.base(), 1.0 / block.modes[0].tau);
        let (noise, amplitudes) = (block.noise.as_mut()?, &mut block.modes[0].amplitudes[..]);
        let (weight, mut grown) = (noise.weight, [0.0; RUN]);
        loop {
            let (times, targets) = noise.ahead();
            let count = match times.first_chunk::<RUN>() {
                Some(times) => {
                    let mut count = 0;
                    for (grown, &time) in grown.iter_mut().zip(times) {
                        *grown = growth((time - base) * rate);
                        count += usize::from(time < until);
                    }
                    count
                }
                None => {
                    grown.iter_mut().zip(times).for_each(|(grown, time)| *grown = growth((time - base) * rate));
                    times.partition_point(|&time| time < until)
                }
            };
            let mut events = targets[..count].iter().zip(&grown);
            let stop = match block.plain_gap {
                Some(gap) => events.position(|(&target, grown)| {
                    amplitudes[target as usize] += weight * grown;
                    amplitudes[target as usize] >= gap * grown
                }),
                None => events.position(|(&target, grown)| {
                    amplitudes[target as usize] += weight * grown;
                    block.slack[target as usize] -= weight.max(0.0);
                    block.slack[target as usize] <= 0.0
                }),
            };
            if let Some(event) = stop {
                let now = times[event];
                block.flagged.push(targets[event] as u16);
                noise.skip(event + 1);
                return Some(now);
            }
            noise.skip(count);
            if noise.next_time() >= until {
                return None;
            }
        }
    }
}
