//! The `[record]` table.

use super::section::{Entry, Read, Section};
use super::{Model, Schedule};

/// Membranes are traced over the end of the run, for at most this many ms, unless told otherwise.
const USUAL_TRACE: f64 = 10_000.0;

#[derive(Clone, Debug, Default)]
pub struct Record {
    /// Keep every so many batches, or stretches, in full.
    pub every: Option<u64>,
    /// The length of one stretch of a continuous run, in ms.
    pub stretch: Option<f64>,
    /// Whether spikes are recorded outside the kept batches too.
    pub all_spikes: bool,
    /// How many trials each point of the learning curves is taken over.
    pub window: Option<u64>,
    pub membranes: Membranes,
}

/// The potentials that are sampled at `start`, `start + step` and so on.
#[derive(Clone, Debug, Default)]
pub struct Membranes {
    /// Each population that is traced, and its neurons.
    pub neurons: Vec<(usize, Vec<usize>)>,
    pub start: f64,
    pub step: f64,
    pub samples: usize,
}

pub(super) fn read(table: &Section, model: &Model) -> Read<Record> {
    table.allow(&["every", "stretch", "spikes", "window", "membrane", "membrane_step", "membrane_time"])?;
    match model.schedule {
        Schedule::Trials(_) => table.refuse(&["stretch"], "a run of trials is kept batch by batch")?,
        Schedule::Continuous { .. } => table.refuse(&["spikes", "window"], "it belongs to a run of trials")?,
    }
    let stretch = |entry: &Entry| match entry.positive()? {
        length if model.schedule.duration() / length > 1e9 => Err(entry.must_be("at least a billionth of the run")),
        length => Ok(length),
    };
    Ok(Record {
        every: table.maybe("every", |entry| entry.whole(1, 1_000_000_000))?,
        window: table.maybe("window", |entry| entry.whole(1, 1_000_000))?,
        stretch: table.maybe("stretch", stretch)?,
        all_spikes: table.maybe("spikes", |entry| entry.choice(&[("kept", false), ("all", true)]))?.unwrap_or(false),
        membranes: membranes(table, model)?,
    })
}

fn membranes(table: &Section, model: &Model) -> Read<Membranes> {
    let mut neurons = Vec::new();
    let choices: Vec<_> =
        model.population_choices().into_iter().filter(|&(_, index)| model.populations[index].lif().is_some()).collect();
    for entry in table.named("membrane")? {
        let population = entry.key_choice(&choices, "no population with membranes is called")?;
        let size = model.populations[population].size;
        let exists = |neuron: &f64| (0.0..size as f64).contains(neuron) && neuron.fract() == 0.0;
        let listed = entry.numbers().filter(|list| !list.is_empty() && list.iter().all(exists));
        let listed = listed.ok_or_else(|| entry.must_be(&format!("a list of neurons, from 0 to {}", size - 1)))?;
        neurons.push((population, listed.into_iter().map(|neuron| neuron as usize).collect()));
    }
    let duration = model.schedule.duration();
    let time = |entry: &Entry| match entry.range()? {
        (start, stop) if (0.0..duration).contains(&start) && stop > start => Ok((start, stop.min(duration))),
        _ => Err(entry.must_be(&format!("a stretch of the run, which lasts {duration} ms"))),
    };
    let (start, stop) = table.maybe("membrane_time", time)?.unwrap_or(((duration - USUAL_TRACE).max(0.0), duration));
    let step = table.maybe("membrane_step", Entry::positive)?.unwrap_or(0.1);
    let samples = if neurons.is_empty() { 0 } else { ((stop - start) / step - 1e-6).ceil().max(1.0) as usize };
    Ok(Membranes { neurons, start, step, samples })
}
