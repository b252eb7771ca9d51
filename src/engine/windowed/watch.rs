//! Finds the threshold crossings of a block without looking at most neurons most of the time.
//!
//! As an epoch opens, each neuron gets a slack: by how much it certainly stays below threshold
//! until the epoch ends. Excitation uses that up. Only a neuron with none left is followed exactly.

use std::cmp::Reverse;

use super::block::{Block, Fired, Plan};
use super::epoch::{NEGLIGIBLE, line_end};
use crate::Result;
use crate::engine::body::Outlook;
use crate::engine::membrane::{Crossing, Membrane, margin};

/// The share of the amplitudes by which their rounded sum can be off.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

impl Block<'_> {
    #[inline]
    pub fn look_at(&mut self, now: f64) {
        if self.instant != now {
            let elapsed = now - self.base();
            self.instant = now;
            self.modes.iter_mut().for_each(|mode| mode.at_instant = 1.0 / (elapsed / mode.tau).exp());
        }
    }

    /// The potential above the level, and by how much rounding can have moved it.
    #[inline]
    fn height(&self, neuron: usize) -> (f64, f64) {
        let parts = self.modes.iter().map(|mode| mode.amplitudes[neuron] * mode.at_instant);
        parts.fold((0.0, 0.0), |(height, doubt), part| (height + part, doubt + ROUNDING * part.abs()))
    }

    fn set_height(&mut self, neuron: usize, height: f64) {
        self.modes[0].amplitudes[neuron] = 0.0;
        self.modes[0].amplitudes[neuron] = (height - self.height(neuron).0) / self.modes[0].at_instant;
        self.flagged.push(neuron as u16);
    }

    /// The potential at the instant last looked at.
    #[inline]
    pub fn potential_now(&self, neuron: usize) -> f64 {
        let height: f64 = self.modes.iter().map(|mode| mode.amplitudes[neuron] * mode.at_instant).sum();
        if height.is_finite() { self.level_of(neuron) + height } else { self.reset_of(neuron) }
    }

    /// Gives a neuron another drive from `now` on. Its potential stays.
    pub fn set_drive(&mut self, neuron: usize, drive: f64, now: f64) {
        self.look_at(now);
        let change = drive - std::mem::replace(&mut self.drives[neuron], drive);
        self.modes[0].amplitudes[neuron] -= change / self.modes[0].at_instant;
        self.renew_gap(neuron);
        self.flagged.push(neuron as u16);
        self.quiet = false;
    }

    pub fn renew_gap(&mut self, neuron: usize) {
        let gap = self.lif.threshold.get(self.range.start + neuron) - self.level_of(neuron);
        // A potential that only approaches its threshold must not be rounded onto it.
        self.gaps[neuron] = if gap == 0.0 { NEGLIGIBLE.sqrt() } else { gap };
    }

    /// Ends a refractory period.
    pub fn let_go(&mut self, neuron: u16, now: f64) {
        self.look_at(now);
        self.set_height(neuron.into(), self.reset_of(neuron.into()) - self.level_of(neuron.into()));
        self.quiet = self.plain_gap.is_some();
    }

    /// Puts a neuron exactly at threshold, where it was predicted to be now.
    pub fn reach_threshold(&mut self, neuron: u16, now: f64) {
        self.look_at(now);
        self.set_height(neuron.into(), self.gaps[usize::from(neuron)]);
    }

    #[inline]
    pub fn examine_flagged(&mut self, now: f64) {
        while let Some(neuron) = self.flagged.pop() {
            self.examine(neuron, now);
        }
        if let Some(body) = &mut self.body {
            body.renew(|neuron, _, outlook| match outlook {
                Outlook::Rising(excess) => self.rising.push((excess, neuron as u16)),
                Outlook::Due(time) => self.plans.push(Reverse((time.to_bits(), Plan::Crossing(neuron as u16)))),
            });
        }
    }

    /// Lists a neuron as rising, or renews its slack, or plans its crossing.
    fn examine(&mut self, neuron: u16, now: f64) {
        let i = usize::from(neuron);
        if !self.modes[0].amplitudes[i].is_finite() {
            return;
        }
        self.look_at(now);
        let (height, doubt) = self.height(i);
        let (excess, doubt) =
            (height - self.gaps[i], doubt + margin(self.lif.threshold.get(self.range.start + i), self.gaps[i]));
        self.crossing[i] = f64::NAN;
        if excess >= -doubt {
            return self.rising.push((if excess > doubt { excess } else { 0.0 }, neuron));
        }
        if self.plain_gap.is_some() {
            return;
        }
        let left = self.epoch_end() - now;
        let ends = self
            .modes
            .iter()
            .map(|mode| line_end(mode.amplitudes[i], mode.at_end, mode.at_instant * (1.0 - left / mode.tau)));
        self.slack[i] = self.gaps[i] - self.near - height.max(ends.sum());
        if self.slack[i] <= 0.0 {
            self.slack[i] = f64::NEG_INFINITY;
            if let Some(time) = self.find_crossing(i, height, now) {
                self.crossing[i] = time;
                self.plan(time, Plan::Crossing(neuron));
            }
        }
    }

    /// When the neuron reaches threshold, if that is within the epoch.
    fn find_crossing(&mut self, i: usize, mut height: f64, now: f64) -> Option<f64> {
        let (left, tick, tau) = (self.epoch_end() - now, now.max(1.0) * f64::EPSILON, self.modes[0].tau);
        self.scratch.clear();
        self.scratch.extend(self.modes[1..].iter().map(|mode| mode.tau));
        self.scratch.extend(self.modes[1..].iter().map(|mode| mode.amplitudes[i] * mode.at_instant / mode.gain));
        let ((taus, currents), mut waited) = (self.scratch.split_at_mut(self.modes.len() - 1), 0.0);
        loop {
            match (Membrane { tau, level: 0.0, u: height, currents, taus }).crossing(self.gaps[i], tick) {
                Crossing::At(wait) if waited + wait < left => return Some(now + (waited + wait)),
                Crossing::NotBefore(wait) if waited + wait < left => waited += wait,
                _ => return None,
            }
            let mut parts =
                self.modes.iter().map(|mode| mode.amplitudes[i] * mode.at_instant * (-waited / mode.tau).exp());
            height = parts.next()?;
            for ((current, part), mode) in currents.iter_mut().zip(parts).zip(&self.modes[1..]) {
                height += part;
                *current = part / mode.gain;
            }
        }
    }

    pub fn fire(&mut self, neuron: u16, now: f64, excess: f64) -> Result<()> {
        let (i, number) = (usize::from(neuron), self.range.start + usize::from(neuron));
        if !self.allowance.spend(now) {
            self.ran_away = Some(now);
        }
        self.fired.push(Fired { time: now, excess, population: self.population as u32, neuron: number as u32 });
        if let Some(body) = &mut self.body {
            return body
                .fire(i, now)
                .map(|release| release.into_iter().for_each(|time| self.plan(time, Plan::Release(neuron))));
        }
        (self.modes[0].amplitudes[i], self.slack[i]) = (f64::NEG_INFINITY, f64::INFINITY);
        self.release[i] = self.timing.add(now, self.lif.refractory.get(number));
        self.plan(self.release[i], Plan::Release(neuron));
        Ok(())
    }
}
