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
/// The buffers in the ring: the one that is being read, and those that can be drawn ahead.
const RING: usize = 4;
/// How many events are drawn ahead at a time. That takes about as long as memory takes to answer.
const PIECE: usize = 32;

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
    /// How many buffers came before the one that is being read, and how many events are drawn from its start on.
    filled: u64,
    drawn: usize,
    /// For each buffer, the time of the last event before it.
    origins: [f64; RING],
    /// The last event that is drawn: the origin of its buffer and its time from there, before it is put on any grid.
    last: [f64; 2],
    grid: Option<Timing>,
    /// The next event's place in the ring.
    cursor: usize,
    times: Box<[f64; RING * BUFFER]>,
    /// Counted from the block's first neuron.
    targets: Box<[u32; RING * BUFFER]>,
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
            drawn: 0,
            origins: [0.0; RING],
            last: [0.0; 2],
            grid: model.grid.map(Timing::Grid),
            cursor: 0,
            times: Box::new([0.0; RING * BUFFER]),
            targets: Box::new([0; RING * BUFFER]),
        };
        draw(&mut noise, BUFFER);
        Some(noise)
    }

    #[inline]
    pub fn next_time(&self) -> f64 {
        self.times[self.cursor]
    }

    /// The times and targets of some of the next events: at least one.
    #[inline]
    pub fn ahead(&self) -> (&[f64], &[u32]) {
        let rest = self.cursor..(self.cursor + 1).next_multiple_of(BUFFER);
        (&self.times[rest.clone()], &self.targets[rest])
    }

    /// Passes `count` of the events [`Self::ahead`].
    #[inline]
    pub fn skip(&mut self, count: usize) {
        self.cursor += count;
        if count > 0 && self.cursor.is_multiple_of(BUFFER) {
            (self.filled, self.drawn, self.cursor) =
                (self.filled.wrapping_add(1), self.drawn - BUFFER, self.cursor % (RING * BUFFER));
            if self.drawn < BUFFER {
                draw(self, BUFFER - self.drawn);
            }
        }
    }

    /// Draws a few events before they are needed, as work for a processor that would otherwise wait.
    /// Returns whether there was room for them.
    #[inline]
    pub fn draw_ahead(&mut self) -> bool {
        let has_room = self.drawn < RING * BUFFER;
        if has_room {
            draw(self, PIECE);
        }
        has_room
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
        [self.filled as f64, self.origins[self.cursor / BUFFER], (self.cursor % BUFFER) as f64]
    }

    pub fn seek(&mut self, [filled, origin, cursor]: [f64; 3]) {
        (self.filled, self.drawn, self.last) = (filled as u64, 0, [origin, 0.0]);
        self.cursor = self.filled as usize % RING * BUFFER + (cursor as usize).min(BUFFER - 1);
        draw(self, BUFFER);
    }
}

vectorised! {
    /// Draws the next `count` events, which must be of one buffer.
    fn draw(noise: &mut Noise, count: usize) {
        let number = noise.filled.wrapping_mul(BUFFER as u64).wrapping_add(noise.drawn as u64);
        let (place, first) = (number as usize % (RING * BUFFER), number.wrapping_mul(2));
        if place.is_multiple_of(BUFFER) {
            noise.last = [noise.last[0] + noise.last[1], 0.0];
            noise.origins[place / BUFFER] = noise.last[0];
        }
        let (key, size, mean_gap) = (noise.key, u64::from(noise.size), noise.mean_gap);
        let (times, targets) = (&mut noise.times[place..][..count], &mut noise.targets[place..][..count]);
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
        let [origin, mut elapsed] = noise.last;
        for (time, target) in times.iter_mut().zip(targets) {
            elapsed += *time;
            *time = origin + elapsed;
            *target = (((for_target.draw() >> 16) * size) >> 48) as u32;
        }
        (noise.last, noise.drawn) = ([origin, elapsed], noise.drawn + count);
        if let Some(grid) = noise.grid {
            times.iter_mut().for_each(|time| *time = grid.snap(*time));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise() -> Noise {
        let text = "[run]\nduration = 1\n[populations.a]\nsize = 5\ntau = 1\nthreshold = 1\npoisson = { rate = 500, weight = 1 }";
        Noise::new(&Model::from_text(text).unwrap(), 0, &(0..5)).unwrap()
    }

    #[test]
    fn drawing_ahead_and_seeking_change_no_event() {
        let (mut plain, mut eager) = (noise(), noise());
        for round in 0..400 {
            (0..round * round % 71).filter(|_| round % 5 == 0).for_each(|_| _ = eager.draw_ahead());
            if round % 13 == 0 {
                eager.seek(eager.position());
            }
            (0..round * 7 % 300).for_each(|_| assert_eq!(eager.pop(), plain.pop()));
            assert_eq!(eager.position(), plain.position());
        }
    }

    #[test]
    fn each_neuron_gets_a_poisson_train() {
        let mut noise = noise();
        let mut trains = vec![Vec::new(); 5];
        (0..200_000).map(|_| noise.pop()).for_each(|(time, neuron)| trains[neuron].push(time));
        for train in trains {
            let gaps: Vec<f64> = train.windows(2).map(|pair| pair[1] - pair[0]).collect();
            let (mean, deviation) = crate::base::statistics::mean_and_deviation(&gaps);
            assert!((mean - 2.0).abs() < 0.04 && (deviation - 2.0).abs() < 0.06, "{mean} ± {deviation}");
        }
    }
}
