//! The private Poisson trains of a population.
//!
//! The trains of a block of neurons are drawn as one, each event going to a neuron picked at
//! random. The events are too many to record, so they are a function of the seed and their number.

use std::ops::Range;

use crate::base::random::{self, Alternate};
use crate::base::time::Timing;
use crate::base::vector::{negative_log, vectorised};
use crate::model::Model;

pub const BLOCK: usize = 1024;
const BUFFER: usize = 512;

/// The blocks that a population is cut into. They depend on its size alone, not on the threads.
pub fn blocks(size: usize) -> impl Iterator<Item = Range<usize>> {
    blocks_of(size, BLOCK)
}

/// Up to eight blocks, of at least `least` neurons each.
pub fn blocks_of(size: usize, least: usize) -> impl Iterator<Item = Range<usize>> {
    let count = (size / least).clamp(1, 8).max(size.div_ceil(1 << 16));
    (0..count).map(move |block| block * size / count..(block + 1) * size / count)
}

/// The events of one block, in order.
#[derive(Clone, Debug)]
pub struct Noise {
    pub weight: f64,
    key: u64,
    mean_gap: f64,
    size: u32,
    /// How many buffers came before this one, and the time of their last event.
    filled: u64,
    origin: f64,
    /// The time of this one's last event, before that is put on the grid, if there is one.
    last: f64,
    grid: Option<Timing>,
    cursor: usize,
    times: Box<[f64; BUFFER]>,
    /// Counted from the block's first neuron.
    targets: Box<[u32; BUFFER]>,
}

impl Noise {
    /// Nothing if the population has no private trains.
    pub fn new(model: &Model, population: usize, block: &Range<usize>) -> Option<Self> {
        let spec = &model.populations[population];
        let (rate, weight) = spec.noise.filter(|&(rate, _)| rate > 0.0)?;
        let mut noise = Self {
            weight,
            key: random::key(model.seed, &format!("{}.poisson.{}", spec.name, block.start)),
            mean_gap: 1000.0 / (rate * block.len() as f64),
            size: block.len() as u32,
            filled: 0,
            origin: 0.0,
            last: 0.0,
            grid: model.grid.map(Timing::Grid),
            cursor: 0,
            times: Box::new([0.0; BUFFER]),
            targets: Box::new([0; BUFFER]),
        };
        fill(&mut noise);
        Some(noise)
    }

    #[inline]
    pub fn next_time(&self) -> f64 {
        self.times[self.cursor]
    }

    /// The times and targets of some of the next events: at least one.
    #[inline]
    pub fn ahead(&self) -> (&[f64], &[u32]) {
        (&self.times[self.cursor..], &self.targets[self.cursor..])
    }

    /// Passes `count` of the events [`Self::ahead`].
    #[inline]
    pub fn skip(&mut self, count: usize) {
        self.cursor += count;
        if self.cursor == BUFFER {
            (self.filled, self.origin, self.cursor) = (self.filled + 1, self.last, 0);
            fill(self);
        }
    }

    pub fn pop(&mut self) -> (f64, usize) {
        let event = (self.next_time(), self.targets[self.cursor] as usize);
        self.skip(1);
        event
    }

    /// Passes all events before `time`, and hands the time and target of each to `visit`.
    pub fn take_until(&mut self, time: f64, mut visit: impl FnMut(f64, usize)) {
        while self.next_time() < time {
            let (times, targets) = self.ahead();
            let count = times.partition_point(|&at| at < time);
            times[..count].iter().zip(targets).for_each(|(&at, &target)| visit(at, target as usize));
            self.skip(count);
        }
    }

    /// Where it stands, for [`Self::seek`].
    pub fn position(&self) -> [f64; 3] {
        [self.filled as f64, self.origin, self.cursor as f64]
    }

    pub fn seek(&mut self, [filled, origin, cursor]: [f64; 3]) {
        (self.filled, self.origin, self.cursor) = (filled as u64, origin, (cursor as usize).min(BUFFER - 1));
        fill(self);
    }
}

vectorised! {
    fn fill(noise: &mut Noise) {
        let (first, size, mean_gap) = (noise.filled.wrapping_mul(2 * BUFFER as u64), u64::from(noise.size), noise.mean_gap);
        let (key, times, targets) = (noise.key, &mut *noise.times, &mut *noise.targets);
        let (mut for_time, mut for_target) = (Alternate::new(key, first), Alternate::new(key, first.wrapping_add(1)));
        // Short loops, so that the processor can work on many turns of each at once.
        for time in times.iter_mut() {
            *time = 1.0 - random::unit(for_time.draw());
        }
        for time in times.iter_mut() {
            *time = mean_gap * negative_log(*time);
        }
        // The gaps are summed apart from the origin, so that they are not lost beside a late time.
        // Each sum waits for the one before, which leaves time for the targets.
        let (mut elapsed, origin) = (0.0, noise.origin);
        for (time, target) in times.iter_mut().zip(targets) {
            elapsed += *time;
            *time = origin + elapsed;
            *target = (((for_target.draw() >> 16) * size) >> 48) as u32;
        }
        noise.last = origin + elapsed;
        if let Some(grid) = noise.grid {
            times.iter_mut().for_each(|time| *time = grid.snap(*time));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_neuron_gets_a_poisson_train() {
        let text = "[run]\nduration = 1\n[populations.a]\nsize = 5\ntau = 1\nthreshold = 1\npoisson = { rate = 500, weight = 1 }";
        let mut noise = Noise::new(&Model::from_text(text).unwrap(), 0, &(0..5)).unwrap();
        let mut trains = vec![Vec::new(); 5];
        (0..200_000).map(|_| noise.pop()).for_each(|(time, neuron)| trains[neuron].push(time));
        for train in trains {
            let gaps: Vec<f64> = train.windows(2).map(|pair| pair[1] - pair[0]).collect();
            let (mean, deviation) = crate::base::statistics::mean_and_deviation(&gaps);
            assert!((mean - 2.0).abs() < 0.04 && (deviation - 2.0).abs() < 0.06, "{mean} ± {deviation}");
        }
    }
}
