//! Rates and intervals of the spike trains of a continuous run.

use crate::Result;
use crate::recording::Recording;

/// The run is cut into this many bins for the rate over time.
pub const TIME_BINS: usize = 100;
/// Intervals are counted in this many bins for each factor of ten, from `SHORTEST` ms on.
const PER_DECADE: f64 = 10.0;
const SHORTEST: f64 = 0.01;

#[derive(Clone, Debug, Default)]
pub struct Trains {
    /// Of each neuron, in Hz.
    pub rates: Vec<f64>,
    /// The deviation of the intervals over their mean, for each neuron with at least three spikes.
    pub variations: Vec<f64>,
    /// The mean rate in each bin of time, in Hz.
    pub course: Vec<f64>,
    /// The middle of each bin of intervals that is in use, and its share of all intervals.
    pub intervals: Vec<(f64, f64)>,
}

/// One neuron's spikes so far, by Welford's method.
#[derive(Clone, Copy, Default)]
struct Tally {
    spikes: f64,
    last: f64,
    mean: f64,
    squares: f64,
}

impl Trains {
    /// Reads the spikes piece by piece, so that any number of them fits in memory.
    pub fn of(recording: &Recording, population: usize) -> Result<Self> {
        let (size, duration) = (recording.model.populations[population].size, recording.time()?);
        let (mut tallies, mut course, mut lengths) = (vec![Tally::default(); size], vec![0.0; TIME_BINS], [0.0; 120]);
        let per_spike = 1000.0 * TIME_BINS as f64 / (duration * size as f64);
        recording.each_spike(population, |time, neuron| {
            course[((time / duration * TIME_BINS as f64) as usize).min(TIME_BINS - 1)] += per_spike;
            let tally = &mut tallies[neuron as usize];
            if tally.spikes > 0.0 {
                let interval = time - tally.last;
                let step = interval - tally.mean;
                tally.mean += step / tally.spikes;
                tally.squares += step * (interval - tally.mean);
                lengths[((PER_DECADE * f64::from((interval / SHORTEST) as f32).log10()) as usize)
                    .min(lengths.len() - 1)] += 1.0;
            }
            (tally.spikes, tally.last) = (tally.spikes + 1.0, time);
        })?;
        let total: f64 = lengths.iter().sum();
        let used = |count: &f64| *count > 1e-4 * total;
        let range = lengths.iter().position(used).unwrap_or(1)..=lengths.iter().rposition(used).unwrap_or(0);
        let regular = tallies.iter().filter(|tally| tally.spikes >= 3.0 && tally.mean > 0.0);
        Ok(Self {
            rates: tallies.iter().map(|tally| 1000.0 * tally.spikes / duration).collect(),
            variations: regular.map(|tally| (tally.squares / (tally.spikes - 1.0)).sqrt() / tally.mean).collect(),
            course,
            intervals: range
                .map(|bin| (SHORTEST * 10_f64.powf((bin as f64 + 0.5) / PER_DECADE), lengths[bin] / total))
                .collect(),
        })
    }

    pub fn mean_variation(&self) -> Option<f64> {
        (!self.variations.is_empty()).then(|| self.variations.iter().sum::<f64>() / self.variations.len() as f64)
    }

    /// The mean rate over the last tenth of the run.
    pub fn last_rate(&self) -> f64 {
        self.course.iter().rev().take(TIME_BINS / 10).sum::<f64>() / (TIME_BINS / 10) as f64
    }
}
