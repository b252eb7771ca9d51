//! The spikes of one trial under pure inhibition.
//!
//! With `s = exp(t / tau)`, a neuron under the constant drive `b` has `u = b + c / s`. It reaches
//! threshold at `s = −c / (b − threshold)`, its key, and a jump of `−w` at `s` adds
//! `w · s / (b − threshold)` to that. So the loop needs no `exp`, no `log` and no division.

use crate::engine::limits;
use crate::matrix::Matrix;
use crate::model::Lif;
use crate::network::Values;
use crate::vector::vectorised;

const LANES: usize = 8;

/// What all neurons share.
#[derive(Clone, Copy, Debug)]
pub struct Constants {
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
    pub fn new(lif: &Lif<Values>, trial: f64, size: usize, max_rate: f64) -> Self {
        let tau = lif.tau.get(0);
        Self {
            tau,
            rest: lif.rest.get(0),
            reset: lif.reset.as_ref().map_or(0.0, |reset| reset.get(0)),
            start: lif.start(0),
            refractory: lif.refractory.get(0),
            trial,
            end: (trial / tau).exp(),
            pause: (lif.refractory.get(0).min(2.0 * trial) / tau).exp(),
            most_spikes: (limits::burst(size) + size as f64 * max_rate * trial / 1000.0) as usize,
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

/// Eight candidates: neurons whose drive alone would make them fire within the trial.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Block {
    keys: [f64; LANES],
    /// `1 / (b − threshold)`.
    gains: [f64; LANES],
    /// The `s` at which the refractory period ends.
    releases: [f64; LANES],
    neurons: [u32; LANES],
    counts: [u32; LANES],
}

/// Scratch memory for one trial at a time.
#[derive(Default)]
pub struct Field {
    blocks: Vec<Block>,
    candidates: Vec<u32>,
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

    pub fn run(&self, drive: &[f32], field: &mut Field, trial: &mut Trial) {
        run(self, drive, field, trial);
    }
}

/// The lowest key among `lowest` and `keys`, lane by lane.
#[inline(always)]
fn lower(lowest: &mut [f64; LANES], places: &mut [u64; LANES], keys: &[f64; LANES], block: usize) {
    for lane in 0..LANES {
        let is_lower = keys[lane] < lowest[lane];
        lowest[lane] = if is_lower { keys[lane] } else { lowest[lane] };
        places[lane] = if is_lower { (block * LANES + lane) as u64 } else { places[lane] };
    }
}

/// The lowest key of all, and the first place that has it.
#[inline(always)]
fn winner(lowest: [f64; LANES], places: [u64; LANES]) -> (f64, usize) {
    // Keys are positive, so their bits sort as they do.
    let key = lowest.iter().fold(u64::MAX, |least, key| least.min(key.to_bits()));
    let place = (0..LANES)
        .fold(u64::MAX, |first, lane| first.min(if lowest[lane].to_bits() == key { places[lane] } else { u64::MAX }));
    (f64::from_bits(key), place as usize)
}

vectorised! {
    fn run(race: &Race, drive: &[f32], field: &mut Field, trial: &mut Trial) {
        let Constants { rest, reset, start, end, pause, most_spikes, .. } = race.constants;
        let Field { blocks, candidates } = field;
        candidates.clear();
        let ((drives, last_drives), (hurdles, last_hurdles)) = (drive.as_chunks::<64>(), race.hurdles.as_chunks::<64>());
        for (group, (drives, hurdles)) in drives.iter().zip(hurdles).enumerate() {
            let mut mask = 0_u64;
            for lane in 0..64 {
                mask |= u64::from(drives[lane] > hurdles[lane]) << lane;
            }
            while mask != 0 {
                candidates.push(64 * group as u32 + mask.trailing_zeros());
                mask &= mask - 1;
            }
        }
        let last = (64 * drives.len() as u32..).zip(last_drives.iter().zip(last_hurdles));
        candidates.extend(last.filter(|(_, (drive, hurdle))| drive > hurdle).map(|(neuron, _)| neuron));

        blocks.clear();
        let (mut lowest, mut places) = ([f64::INFINITY; LANES], [0; LANES]);
        for group in candidates.chunks(LANES) {
            let (mut levels, mut gaps, mut neurons) = ([0.0; LANES], [0.0; LANES], [0; LANES]);
            for (lane, &neuron) in group.iter().enumerate() {
                neurons[lane] = neuron;
                levels[lane] = rest + f64::from(drive[neuron as usize]);
                gaps[lane] = levels[lane] - race.thresholds[neuron as usize];
            }
            let (mut keys, mut gains) = ([0.0; LANES], [0.0; LANES]);
            for lane in 0..LANES {
                keys[lane] = if gaps[lane] > 0.0 { (levels[lane] - start) / gaps[lane] } else { f64::INFINITY };
                gains[lane] = if gaps[lane] > 0.0 { 1.0 / gaps[lane] } else { 0.0 };
            }
            lower(&mut lowest, &mut places, &keys, blocks.len());
            blocks.push(Block { keys, gains, releases: [0.0; LANES], neurons, counts: [0; LANES] });
        }

        trial.spikes.clear();
        loop {
            let (s, place) = winner(lowest, places);
            if s >= end || trial.spikes.len() > most_spikes {
                break;
            }
            let (block, lane) = (&mut blocks[place / LANES], place % LANES);
            let neuron = block.neurons[lane] as usize;
            trial.spikes.push((neuron as u32, s));
            let level = rest + f64::from(drive[neuron]);
            block.counts[lane] += 1;
            block.releases[lane] = s * pause;
            block.keys[lane] = s * pause * ((level - reset) / (level - race.thresholds[neuron]));
            lowest = [f64::INFINITY; LANES];
            let row = race.lateral.map(|lateral| lateral.row(neuron));
            for (index, block) in blocks.iter_mut().enumerate() {
                if let Some(row) = row {
                    let weights = block.neurons.map(|neuron| row[neuron as usize]);
                    for lane in 0..LANES {
                        let delay = f64::from(weights[lane]) * s * block.gains[lane];
                        block.keys[lane] += if s >= block.releases[lane] { delay } else { 0.0 };
                    }
                }
                lower(&mut lowest, &mut places, &block.keys, index);
            }
        }

        trial.active.resize(blocks.len() * LANES, (0, 0.0));
        let mut active = 0;
        for (neuron, count) in blocks.iter().flat_map(|block| block.neurons.into_iter().zip(block.counts)) {
            trial.active[active] = (neuron, count as f32);
            active += usize::from(count > 0);
        }
        trial.active.truncate(active);
    }
}
