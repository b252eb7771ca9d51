//! One trial of any network. An instant goes as it does in the general queue.

use crate::model::Part;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::state::{Cells, Excess, Kind};
use super::{Entry, Link, Outcome, Spike, What};
use crate::engine::Sink;
use crate::engine::dense::learn::Weights;
use crate::engine::dense::sheet::Sheet;
use crate::model::Model;
use crate::network::Values;
use crate::rule::Side;

/// In place of a target: all of them.
pub const ALL: u32 = u32::MAX;

/// Within an instant they go in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Release { population: u32, neuron: u32 },
    Arrival(Arrival),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Arrival {
    projection: u32,
    source: u32,
    target: u32,
}

/// What is the same in every trial of a batch.
pub struct Setting<'a> {
    pub model: &'a Model,
    pub links: &'a [Link],
    /// For each population, the projections that leave it, and those onto it that log its spikes.
    pub leaving: &'a [Vec<usize>],
    pub hearing: &'a [Vec<usize>],
    pub weights: &'a [Weights<'a>],
    pub sheets: &'a [Sheet<'a>],
    /// Each population with membranes.
    pub kinds: Vec<(usize, Kind<'a>)>,
    /// Where each population is among those.
    pub places: Vec<Option<usize>>,
    /// If generators do nothing but jump one of those at once: its place, and each generator's padded weights.
    pub stream: Option<(usize, &'a [Vec<f64>])>,
}

/// Memory to work in.
#[derive(Default)]
pub struct Scratch {
    cells: Vec<Cells>,
    /// Times are never negative, so their bits sort as they do.
    agenda: BinaryHeap<Reverse<(u64, Event)>>,
    wave: Vec<Arrival>,
    counts: Vec<Vec<u32>>,
}

struct Trial<'a> {
    setting: &'a Setting<'a>,
    scratch: &'a mut Scratch,
    outcome: &'a mut Outcome,
    now: f64,
    end: f64,
}

/// Runs row `row` of the batch, from `start` to `end`. A `probe` is shown the potentials that it asks for.
pub fn run(
    setting: &Setting,
    scratch: &mut Scratch,
    outcome: &mut Outcome,
    (row, [start, end]): (usize, [f64; 2]),
    mut probe: Option<&mut dyn Sink>,
) {
    scratch.cells.resize_with(setting.kinds.len(), Cells::default);
    for (cells, (population, kind)) in scratch.cells.iter_mut().zip(&setting.kinds) {
        cells.enter(kind, setting.sheets[*population].drive.row(row), start, probe.is_some());
    }
    scratch.counts.resize_with(setting.sheets.len(), Vec::new);
    scratch.counts.iter_mut().zip(setting.sheets).for_each(|(counts, sheet)| counts.resize(sheet.activity.size, 0));
    scratch.agenda.clear();
    outcome.clear(setting.sheets.len());
    let given = std::mem::take(&mut outcome.given);
    let (mut trial, mut coming) = (Trial { setting, scratch, outcome, now: start, end }, &given[..]);
    while trial.outcome.ran_away.is_none() {
        let planned = trial.scratch.agenda.peek().map_or(end, |Reverse((time, _))| f64::from_bits(*time));
        let outside = coming.first().map_or(planned, |spike| spike.time.min(planned));
        let next =
            trial.scratch.cells.iter().fold(outside, |next, cells| if cells.next < next { cells.next } else { next });
        // Jumps at the very time of the next event wait for its releases.
        if trial.catch_up(next.next_down()) {
            trial.fire_all();
            continue;
        }
        while let Some(probe) = &mut probe
            && let Some(time) = probe.sample_due().filter(|&time| time <= next && time < end)
        {
            let potential =
                |place: usize, neuron| trial.scratch.cells[place].potentials(&setting.kinds[place].1, time)(neuron);
            probe.sample(&|part, _, neuron| {
                let Part::Population(population) = part else { return f64::NAN };
                setting.places[population].map_or(f64::NAN, |place| potential(place, neuron))
            });
        }
        if next >= end {
            break;
        }
        if let Some((place, rows)) =
            setting.stream.filter(|_| next > start && coming.first().is_some_and(|spike| spike.time == next))
        {
            let others = trial
                .scratch
                .cells
                .iter()
                .enumerate()
                .filter(|(other, _)| *other != place)
                .map(|(_, cells)| cells.next);
            let until = others.chain(probe.as_ref().and_then(|probe| probe.sample_due())).fold(planned, f64::min);
            let count = trial.scratch.cells[place].stream(&setting.kinds[place].1, coming, rows, until);
            for spike in coming.split_off(..count).unwrap_or_default() {
                trial.now = spike.time;
                trial.count(spike.population as usize, spike.neuron as usize);
            }
            if count > 0 {
                trial.fire_all();
                continue;
            }
        }
        trial.now = next;
        let count = coming.iter().take_while(|spike| spike.time == next).count();
        trial.instant(coming.split_off(..count).unwrap_or_default());
    }
    trial.finish(end - start);
    outcome.given = given;
}

impl Trial<'_> {
    /// `given` has the spikes of generators, and the private Poisson events of neurons.
    #[inline]
    fn instant(&mut self, given: &[Spike]) {
        let (setting, now) = (self.setting, self.now);
        self.scratch.cells.iter_mut().filter(|cells| cells.next == now).for_each(Cells::reach);
        while let Some(&Reverse((_, event))) =
            self.scratch.agenda.peek().filter(|Reverse((time, _))| *time == now.to_bits())
        {
            self.scratch.agenda.pop();
            match event {
                Event::Release { population, neuron } => self.scratch.cells[population as usize].release(
                    &setting.kinds[population as usize].1,
                    neuron as usize,
                    now,
                ),
                Event::Arrival(arrival) => self.scratch.wave.push(arrival),
            }
        }
        self.catch_up(now);
        for &Spike { population, neuron, .. } in given {
            let (population, neuron) = (population as usize, neuron as usize);
            match (setting.places[population], setting.model.populations[population].noise) {
                (Some(place), Some((_, weight))) => {
                    self.scratch.cells[place].jump(&setting.kinds[place].1, neuron, weight, now)
                }
                _ => {
                    self.count(population, neuron);
                    self.launch(population, neuron);
                }
            }
        }
        self.land();
        for spike in given.iter().filter(|spike| !setting.hearing[spike.population as usize].is_empty()) {
            if setting.places[spike.population as usize].is_none() {
                self.log_spike(spike.population as usize, spike.neuron as usize, None);
            }
        }
        self.outcome.close_wave();
        self.fire_all();
    }

    #[inline]
    fn catch_up(&mut self, until: f64) -> bool {
        let populations = self.scratch.cells.iter_mut().zip(&self.setting.kinds);
        populations.fold(false, |any, (cells, (_, kind))| cells.catch_up(kind, until) | any)
    }

    #[inline]
    fn fire_all(&mut self) {
        while let Some((excess, (place, neuron))) = self.highest().filter(|_| self.outcome.ran_away.is_none()) {
            self.fire(place, neuron, excess.value);
        }
    }

    #[inline]
    fn highest(&mut self) -> Option<(Excess, (usize, usize))> {
        let mut highest = None;
        for (place, (cells, (_, kind))) in self.scratch.cells.iter_mut().zip(&self.setting.kinds).enumerate() {
            if cells.is_stale {
                cells.refresh(kind, self.now);
            }
            if let Some((excess, neuron)) = cells.highest {
                excess.challenge((place, neuron), &mut highest);
            }
        }
        highest
    }

    #[inline]
    fn count(&mut self, population: usize, neuron: usize) {
        self.outcome.spikes.push(Spike { time: self.now, population: population as u32, neuron: neuron as u32 });
        self.outcome.totals[population] += 1;
        self.scratch.counts[population][neuron] += 1;
    }

    fn fire(&mut self, place: usize, neuron: usize, excess: f64) {
        let (&(population, ref kind), now) = (&self.setting.kinds[place], self.now);
        self.count(population, neuron);
        if self.outcome.totals[population] > kind.traits.most_spikes {
            self.outcome.ran_away = Some((population, now));
        }
        self.log_spike(population, neuron, Some(kind.thresholds[neuron] + excess));
        self.outcome.close_wave();
        let release = self.setting.model.timing().add(now, kind.lif.refractory.get(neuron));
        self.scratch.cells[place].fire(kind, neuron, excess, now, release.min(self.end) - now);
        if release == now {
            self.scratch.cells[place].release(kind, neuron, now);
        } else if !self.scratch.cells[place].rest(kind, neuron, now, release) {
            self.plan(release, Event::Release { population: place as u32, neuron: neuron as u32 });
        }
        self.launch(population, neuron);
        self.land();
    }

    #[inline]
    fn plan(&mut self, time: f64, event: Event) {
        match event {
            Event::Arrival(arrival) if time == self.now => self.scratch.wave.push(arrival),
            _ if time < self.end => self.scratch.agenda.push(Reverse((time.to_bits(), event))),
            _ => {}
        }
    }

    #[inline]
    fn launch(&mut self, population: usize, source: usize) {
        let (setting, now) = (self.setting, self.now);
        for &projection in &setting.leaving[population] {
            let (link, timing) = (&setting.links[projection], setting.model.timing());
            let arrival =
                |target| Event::Arrival(Arrival { projection: projection as u32, source: source as u32, target });
            let delays = match &link.delays {
                Values::Same(0.0) => {
                    self.plan(now, arrival(ALL));
                    continue;
                }
                Values::Same(delay) => {
                    self.plan(timing.add(now, *delay), arrival(ALL));
                    continue;
                }
                Values::Each(delays) => &delays[source * link.targets..][..link.targets],
            };
            let timing = timing.starting(now);
            match setting.places[link.to].filter(|_| !link.is_logged) {
                Some(place) => {
                    self.scratch.cells[place].prune(&setting.kinds[place].1);
                    let (weights, sign) =
                        (setting.weights[projection].matrix.row(source), setting.weights[projection].spec.sign());
                    let can_postpone = self.scratch.cells[place].can_postpone(&setting.kinds[place].1);
                    for at in 0..self.scratch.cells[place].live.len() {
                        let target = self.scratch.cells[place].live[at];
                        let (time, weight) = (timing.add(now, delays[target as usize]), weights[target as usize]);
                        if can_postpone && now < time && time < self.end {
                            self.scratch.cells[place].pending.push((time, sign * f64::from(weight), target));
                        } else if weight != 0.0 {
                            self.plan(time, arrival(target));
                        }
                    }
                }
                None => {
                    (0..).zip(delays).for_each(|(target, &delay)| self.plan(timing.add(now, delay), arrival(target)))
                }
            }
        }
    }

    /// Logs the arrivals of a wave with the potentials before it, and then makes its jumps.
    #[inline]
    fn land(&mut self) {
        let setting = self.setting;
        for place in 0..self.scratch.wave.len() {
            let Arrival { projection, source, target } = self.scratch.wave[place];
            if setting.links[projection as usize].is_logged {
                self.log(projection as usize, What::Arrival { source, target }, None);
            }
        }
        self.outcome.close_wave();
        for Arrival { projection, source, target } in self.scratch.wave.drain(..) {
            let (weights, source) = (&setting.weights[projection as usize], source as usize);
            let Some(place) = setting.places[weights.spec.to] else { continue };
            let (cells, kind, size) = (&mut self.scratch.cells[place], &setting.kinds[place].1, weights.matrix.columns);
            // Only a jump upwards can end exactly on a threshold, so only then do the last bits decide anything.
            let beyond = weights
                .remainder
                .get(source * size..(source + 1) * size)
                .filter(|_| kind.traits.is_excited)
                .unwrap_or_default();
            let (row, sign) = (weights.matrix.row(source), weights.spec.sign());
            if target == ALL {
                cells.jump_all(kind, [row, beyond], sign, self.now);
            } else {
                let weight = f64::from(row[target as usize])
                    + beyond.get(target as usize).map_or(0.0, |&beyond| f64::from(beyond));
                cells.jump(kind, target as usize, sign * weight, self.now);
            }
        }
    }

    /// `peak` is the potential at which a neuron fires.
    #[inline]
    fn log_spike(&mut self, population: usize, neuron: usize, peak: Option<f64>) {
        for &projection in &self.setting.hearing[population] {
            self.log(projection, What::Spike { target: neuron as u32 }, peak.map(|peak| (population, neuron, peak)));
        }
    }

    fn log(&mut self, projection: usize, what: What, firing: Option<(usize, usize, f64)>) {
        let (setting, outcome) = (self.setting, &mut *self.outcome);
        let same_wave = outcome.log[outcome.closed..]
            .iter()
            .find(|entry| entry.projection == projection)
            .map(|entry| entry.potentials);
        let potentials = same_wave.unwrap_or_else(|| {
            [Side::Pre, Side::Post].map(|side| {
                let (population, first) =
                    (setting.weights[projection].spec.population_at(side), outcome.potentials.len());
                if let Some(place) =
                    setting.places[population].filter(|_| setting.links[projection].watches[side as usize])
                {
                    let kind = &setting.kinds[place].1;
                    outcome
                        .potentials
                        .extend((0..kind.thresholds.len()).map(self.scratch.cells[place].potentials(kind, self.now)));
                    firing
                        .iter()
                        .filter(|firing| firing.0 == population)
                        .for_each(|&(_, neuron, peak)| outcome.potentials[first + neuron] = peak);
                }
                first
            })
        });
        outcome.log.push(Entry {
            time: self.now,
            wave: outcome.closed,
            projection,
            what,
            fired: outcome.spikes.len(),
            potentials,
        });
    }

    fn finish(&mut self, length: f64) {
        for (counts, active) in self.scratch.counts.iter_mut().zip(&mut self.outcome.active) {
            for (first, counts) in (0..)
                .step_by(16)
                .zip(counts.chunks_mut(16))
                .filter(|(_, counts)| counts.iter().fold(0, |any, count| any | count) > 0)
            {
                active.extend(
                    (first..)
                        .zip(&*counts)
                        .filter(|(_, count)| **count > 0)
                        .map(|(neuron, &count)| (neuron, count as f32)),
                );
                counts.fill(0);
            }
        }
        for (cells, (population, kind)) in self.scratch.cells.iter().zip(&self.setting.kinds) {
            let (sheet, origin, last) = (
                &self.setting.sheets[*population],
                self.setting.model.origin(*population),
                cells.potentials(kind, self.end),
            );
            let [ends, means] = &mut self.outcome.fields[*population];
            ends.extend((0..sheet.u_end.columns).map(|neuron| (last(neuron) - origin) as f32));
            means.extend(
                (0..sheet.u_mean.columns)
                    .map(|neuron| (cells.mean(kind, neuron, length, last(neuron)) - origin) as f32),
            );
        }
    }
}
