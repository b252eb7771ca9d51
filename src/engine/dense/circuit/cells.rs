//! What happens to the membranes of one population within a trial.

use super::state::{Cells, Excess, GROUP, Kind, REFRACTORY, Rest, UNKNOWN, is_safe};
use super::{Spike, passes};
use crate::base::lanes::LANES;
use crate::base::time::sooner;
use crate::network::Values;

impl Cells {
    /// Begins a trial under this analog drive. With `follows_all`, no neuron is ever left out.
    pub fn enter(&mut self, kind: &Kind, drive: &[f32], start: f64, follows_all: bool) {
        passes::enter(self, kind, drive);
        self.pending.clear();
        self.resting.clear();
        self.pause = kind.traits.pause.filter(|_| !follows_all && !kind.traits.is_watched);
        self.can_jump = true;
        self.lows.clear();
        self.lows.resize(drive.len().div_ceil(GROUP).next_multiple_of(LANES), f64::INFINITY);
        self.forget_lows();
        (self.start, self.at, self.s, self.is_stale, self.next) = (start, start, 1.0, true, start);
        (self.low, self.is_pruned) = (1.0, !(follows_all || kind.traits.is_excited || kind.traits.is_watched));
        for list in [&mut self.kicks, &mut self.held] {
            list.clear();
            list.resize(if kind.traits.wants_mean { drive.len() } else { 0 }, 0.0);
        }
        self.live.clear();
        if kind.traits.is_scattered || kind.lif.tau.same().is_none() {
            passes::enlist(self, drive.len());
        }
        if kind.lif.tau.same().is_none() {
            self.times.resize(drive.len(), 0.0);
            passes::jump_each(self, kind, &|_| 0.0, start);
        }
    }

    /// Drops the neurons that inhibition has put out of reach of their threshold for this trial.
    pub fn prune(&mut self, kind: &Kind) {
        if self.is_pruned {
            let mut kept = 0;
            for place in 0..self.live.len() {
                let neuron = self.live[place] as usize;
                let (c, hurdle) = (self.amplitudes[neuron], self.hurdles[neuron]);
                self.live[kept] = neuron as u32;
                kept += usize::from((c == REFRACTORY) | (c >= sooner(hurdle, hurdle * kind.traits.ends.get(neuron))));
            }
            self.live.truncate(kept);
        }
    }

    /// `s` of a neuron at `now`.
    #[inline]
    fn growth(&mut self, kind: &Kind, neuron: usize, now: f64) -> f64 {
        match &kind.lif.tau {
            Values::Each(taus) => return ((now - self.start) / taus[neuron]).exp(),
            Values::Same(tau) if self.at != now => (self.at, self.s) = (now, ((now - self.start) / tau).exp()),
            Values::Same(_) => {}
        }
        self.s
    }

    /// Comes to the time `next`.
    #[inline]
    pub fn reach(&mut self) {
        (self.s, self.at, self.is_stale) =
            (if self.at == self.next { self.s.max(self.low) } else { self.low }, self.next, true);
    }

    #[inline]
    fn time_at(&self, kind: &Kind, neuron: usize, key: f64, now: f64) -> f64 {
        if key < kind.traits.ends.get(neuron) {
            (self.start + kind.lif.tau.get(neuron) * key.ln()).max(now)
        } else {
            f64::INFINITY
        }
    }

    #[inline]
    fn predict(&mut self, kind: &Kind, neuron: usize, now: f64, s: f64) {
        let c = self.amplitudes[neuron];
        self.times[neuron] = if c >= self.hurdles[neuron] * s {
            now
        } else {
            self.time_at(kind, neuron, c * self.inverses[neuron], now)
        };
    }

    /// Gives one neuron another amplitude.
    #[inline]
    fn change(&mut self, kind: &Kind, neuron: usize, c: f64, now: f64, s: f64) {
        let was = std::mem::replace(&mut self.amplitudes[neuron], c);
        self.lows[neuron / GROUP] = UNKNOWN;
        if kind.lif.tau.same().is_none() {
            let was = self.times[neuron];
            self.predict(kind, neuron, now, s);
            self.is_stale |= was == self.next || self.times[neuron] < self.next || self.times[neuron] == now;
        } else if c >= self.hurdles[neuron] * s || was * self.inverses[neuron] == self.low {
            self.is_stale = true;
        } else if c * self.inverses[neuron] < self.low {
            self.low = c * self.inverses[neuron];
            self.next = self.time_at(kind, neuron, self.low, now);
        }
    }

    #[inline]
    pub fn jump(&mut self, kind: &Kind, neuron: usize, weight: f64, now: f64) {
        if weight != 0.0 && self.amplitudes[neuron] != REFRACTORY {
            let s = self.growth(kind, neuron, now);
            self.change(kind, neuron, self.amplitudes[neuron] + weight * s, now, s);
            self.kicks.get_mut(neuron).into_iter().for_each(|kicks| *kicks += weight);
        }
    }

    /// A spike reaches all neurons. Each weight may have a remainder.
    #[inline]
    pub fn jump_all(&mut self, kind: &Kind, [weights, remainders]: [&[f32]; 2], sign: f64, now: f64) {
        let weight = |neuron: usize| {
            sign * (f64::from(weights[neuron]) + remainders.get(neuron).map_or(0.0, |&beyond| f64::from(beyond)))
        };
        if kind.lif.tau.same().is_none() {
            passes::jump_each(self, kind, &weight, now);
            self.prune(kind);
        } else {
            let scale = sign * self.growth(kind, 0, now);
            self.forget_lows();
            self.wake(now);
            passes::add_row(&mut self.amplitudes, weights, remainders, scale);
            self.resting.iter().for_each(|rest| self.amplitudes[rest.neuron] = rest.during);
        }
        for (neuron, (kicks, &c)) in self.kicks.iter_mut().zip(&self.amplitudes).enumerate() {
            *kicks += if c == REFRACTORY { 0.0 } else { weight(neuron) };
        }
        self.is_stale = true;
    }

    /// Whether jumps at single neurons can wait until just before the next event: they can only put spikes off.
    #[inline]
    pub fn can_postpone(&self, kind: &Kind) -> bool {
        self.is_pruned && kind.lif.tau.same().is_some()
    }

    /// Makes the jumps that wait and are due by `until`. Returns whether there were any.
    #[inline]
    pub fn catch_up(&mut self, kind: &Kind, until: f64) -> bool {
        let any = !self.pending.is_empty() && passes::catch_up(self, kind.lif.tau.get(0), until);
        self.is_stale |= any;
        any
    }

    /// Takes as many of `spikes`, from before `until`, as need no closer look. It must not be stale.
    #[inline]
    pub fn stream(&mut self, kind: &Kind, spikes: &[Spike], rows: &[Vec<f64>], until: f64) -> usize {
        let count = passes::stream(self, kind.lif.tau.get(0), spikes, rows, until);
        self.is_stale |= count > 0;
        count
    }

    /// Works out `highest`, and `next` if no neuron is above threshold.
    #[inline]
    pub fn refresh(&mut self, kind: &Kind, now: f64) {
        (self.is_stale, self.highest) = (false, None);
        if kind.lif.tau.same().is_none() {
            self.next = self.live.iter().fold(f64::INFINITY, |next, &neuron| sooner(self.times[neuron as usize], next));
            for place in 0..if self.next <= now { self.live.len() } else { 0 } {
                let neuron = self.live[place] as usize;
                if self.times[neuron] <= now {
                    let s = self.growth(kind, neuron, now);
                    self.consider(kind, neuron, s);
                }
            }
            return;
        }
        let s = self.growth(kind, 0, now);
        let low = passes::survey(self, s);
        (0..self.above.len()).for_each(|place| self.consider(kind, self.above[place] as usize, s));
        if self.highest.is_none() {
            (self.low, self.next, self.can_jump) = (low, self.time_at(kind, 0, low, now), kind.traits.is_excited);
        }
    }

    fn consider(&mut self, kind: &Kind, neuron: usize, s: f64) {
        Excess::of(self.amplitudes[neuron] / s, kind.thresholds[neuron], self.levels[neuron])
            .challenge(neuron, &mut self.highest);
    }

    fn reset(kind: &Kind, neuron: usize) -> f64 {
        kind.lif.reset.as_ref().map_or(0.0, |reset| reset.get(neuron))
    }

    /// Fires a neuron that is `excess` above threshold, and holds it for `held` of this trial.
    pub fn fire(&mut self, kind: &Kind, neuron: usize, excess: f64, now: f64, held: f64) {
        self.wake(now);
        // Its group's least key has been unknown since it was found above threshold.
        (self.amplitudes[neuron], self.is_stale) = (REFRACTORY, true);
        self.times.get_mut(neuron).into_iter().for_each(|time| *time = f64::INFINITY);
        if kind.traits.wants_mean {
            self.kicks[neuron] += Self::reset(kind, neuron) - (kind.thresholds[neuron] + excess);
            self.held[neuron] += held;
        }
    }

    /// Lets a neuron that has just fired rest until `release` without an event. Returns whether it can.
    #[inline]
    pub fn rest(&mut self, kind: &Kind, neuron: usize, now: f64, release: f64) -> bool {
        let height = Self::reset(kind, neuron) - self.levels[neuron];
        // One that is reset to its threshold, or all but, fires as it is released.
        let Some(pause) = self.pause.filter(|_| is_safe(height, self.hurdles[neuron])) else { return false };
        let after = height * self.growth(kind, neuron, now) * pause;
        let during = if self.inverses[neuron] < 0.0 { after } else { REFRACTORY };
        self.amplitudes[neuron] = during;
        self.resting.push_back(Rest { neuron, release, during, after });
        true
    }

    /// Ends the rests that are over by `now`.
    #[inline]
    fn wake(&mut self, now: f64) {
        while let Some(rest) = self.resting.front().copied().filter(|rest| rest.release <= now) {
            self.amplitudes[rest.neuron] = rest.after;
            self.resting.pop_front();
        }
    }

    pub fn release(&mut self, kind: &Kind, neuron: usize, now: f64) {
        let s = self.growth(kind, neuron, now);
        self.change(kind, neuron, (Self::reset(kind, neuron) - self.levels[neuron]) * s, now, s);
    }

    /// The potentials at `now`, before which nothing happens.
    pub fn potentials<'s>(&'s self, kind: &'s Kind, now: f64) -> impl Fn(usize) -> f64 + 's {
        let left = move |tau: f64| ((self.start - now) / tau).exp();
        let shared = kind.lif.tau.same().map(|tau| if self.at == now { 1.0 / self.s } else { left(tau) });
        move |neuron| match self.amplitudes[neuron] {
            REFRACTORY => Self::reset(kind, neuron),
            c => self.levels[neuron] + c * shared.unwrap_or_else(|| left(kind.lif.tau.get(neuron))),
        }
    }

    /// The mean potential of a trial of this `length`, which has ended on `last`.
    pub fn mean(&self, kind: &Kind, neuron: usize, length: f64, last: f64) -> f64 {
        let (held, leaked) = (self.held[neuron], kind.lif.start(neuron) + self.kicks[neuron] - last);
        (self.levels[neuron] * (length - held) + Self::reset(kind, neuron) * held + kind.lif.tau.get(neuron) * leaked)
            / length
    }
}
