//! The spikes and potentials of a batch, in any network: with several populations, excitation,
//! delays, neurons that differ, and spikes for input.

mod cells;
mod passes;
mod race;
mod state;
mod trial;

use rayon::prelude::*;

pub use trial::ALL;

use super::batch::Late;
use super::division::Division;
use super::eligible::can_excite;
use super::learn::Weights;
use super::sheet::Sheet;
use crate::Result;
use crate::base::lanes::LANES;
use crate::base::matrix::Matrix;
use crate::engine::{Activity, Restored, Saved, Sink, limits};
use crate::model::{Model, Origin, Trials};
use crate::network::noise::{self, Noise};
use crate::network::{Generator, Network, Values};
use crate::rule::Side;
use race::Race;
use state::{Kind, Traits};
use trial::{Scratch, Setting};

/// One projection, as its spikes travel.
pub struct Link {
    to: usize,
    targets: usize,
    /// `[pre, post]`, and infinite where there is no synapse.
    delays: Values,
    /// If they differ, the longest of each source.
    longest: Vec<f64>,
    /// Whether its events are logged for its rule, and with the potentials of which side.
    is_logged: bool,
    watches: [bool; 2],
}

#[derive(Clone, Copy, Debug)]
pub struct Spike {
    pub time: f64,
    pub population: u32,
    pub neuron: u32,
}

#[derive(Clone, Copy, Debug)]
pub enum What {
    Arrival { source: u32, target: u32 },
    Spike { target: u32 },
}

/// An event that a rule has to be told of.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub time: f64,
    /// The same for events that happen together.
    pub wave: usize,
    pub projection: usize,
    pub what: What,
    /// How many of the trial's spikes had been fired.
    pub fired: usize,
    /// Where the potentials of each side start in the outcome's list, if they are read.
    pub potentials: [usize; 2],
}

/// What happened in one trial.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// The spikes of generators, and the private Poisson events of neurons, in order.
    given: Vec<Spike>,
    /// In the order of firing.
    pub spikes: Vec<Spike>,
    pub log: Vec<Entry>,
    /// How many entries belong to waves that are over.
    closed: usize,
    pub potentials: Vec<f64>,
    /// By population: how many spikes, each neuron that fired and its count, and the last and the mean potentials.
    totals: Vec<usize>,
    active: Vec<Vec<(u32, f32)>>,
    fields: Vec<[Vec<f32>; 2]>,
    ran_away: Option<(usize, f64)>,
}

impl Outcome {
    fn clear(&mut self, populations: usize) {
        self.spikes.clear();
        self.log.clear();
        self.potentials.clear();
        self.totals.clear();
        self.totals.resize(populations, 0);
        self.active.resize_with(populations, Vec::new);
        self.active.iter_mut().for_each(Vec::clear);
        self.fields.resize_with(populations, Default::default);
        self.fields.iter_mut().flatten().for_each(Vec::clear);
        self.closed = 0;
    }

    #[inline]
    fn close_wave(&mut self) {
        self.closed = self.log.len();
    }
}

pub struct Circuit<'a> {
    model: &'a Model,
    network: &'a Network,
    trials: Trials,
    links: Vec<Link>,
    leaving: Vec<Vec<usize>>,
    hearing: Vec<Vec<usize>>,
    /// By population.
    traits: Vec<Option<Traits>>,
    generators: Vec<Option<Generator<'a>>>,
    /// The private Poisson trains of each block, with its population and its first neuron.
    noises: Vec<(usize, usize, Noise)>,
    /// The one population that generators reach, if they do nothing but jump it at once, and by
    /// generator the summed `[pre, post]` weights onto it, padded to whole lanes.
    streamed: Option<usize>,
    rows: Vec<Vec<f64>>,
    pub outcomes: Vec<Outcome>,
}

impl<'a> Circuit<'a> {
    pub fn new(
        model: &'a Model,
        network: &'a Network,
        trials: Trials,
        divisions: &[Division],
        sheets: &[Sheet],
    ) -> Self {
        let projections = || model.projections.iter().zip(&network.projections).zip(divisions);
        let mut links = Vec::new();
        for ((spec, wired), division) in projections() {
            let (sources, targets) = (wired.layout.sources, wired.layout.targets);
            let (mut delays, mut longest) = (wired.delay.clone(), Vec::new());
            if let Values::Each(delays) = &mut delays {
                (*delays, longest) = (vec![f64::INFINITY; sources * targets], vec![0.0_f64; sources]);
                wired.layout.for_each(|slot, pre, post| {
                    delays[pre * targets + post] = wired.delay.get(slot);
                    longest[pre] = longest[pre].max(wired.delay.get(slot));
                });
            }
            let watches = [Side::Pre, Side::Post].map(|side| division.watches(side));
            links.push(Link { to: spec.to, targets, delays, longest, is_logged: division.has_events, watches });
        }
        let is_generator = |population: usize| network.populations[population].lif().is_none();
        let mut of_generators =
            model.projections.iter().zip(&links).filter(|(spec, _)| spec.from.population().is_some_and(is_generator));
        let streamed = of_generators.clone().next().map(|(spec, _)| spec.to).filter(|&to| {
            network.populations[to].lif().is_some_and(|lif| lif.tau.same().is_some() && sheets[to].u_mean.columns == 0)
                && of_generators.all(|(spec, link)| spec.to == to && !link.is_logged && link.delays.same() == Some(0.0))
                && links.iter().all(|link| !(link.is_logged && is_generator(link.to)))
        });
        let traits = |(index, spec): (usize, &crate::model::Population)| {
            let (lif, sheet) = (network.populations[index].lif()?, &sheets[index]);
            let onto = projections().filter(|((each, _), _)| each.to == index);
            let watches = |side| {
                projections().any(|((each, _), division)| each.population_at(side) == index && division.watches(side))
            };
            let is_scattered = onto.clone().any(|((_, wired), _)| wired.delay.same().is_none());
            let takes_rows = !is_scattered && spec.noise.is_none() && streamed != Some(index);
            let pause = lif.refractory.same().zip(lif.tau.same()).map(|(refractory, tau)| (refractory / tau).exp());
            Some(Traits {
                pause: pause.filter(|&pause| takes_rows && pause > 1.0 && pause < 1e9),
                ends: lif.tau.map(|tau| (trials.trial / tau).exp()),
                is_excited: spec.noise.is_some()
                    || streamed == Some(index)
                    || onto.clone().any(|((each, wired), _)| can_excite(each, wired)),
                is_watched: sheet.u_end.columns + sheet.u_mean.columns > 0 || watches(Side::Pre) || watches(Side::Post),
                wants_mean: sheet.u_mean.columns > 0,
                is_scattered,
                most_spikes: limits::most_in_trial(spec.size, model.max_rate, trials.trial),
            })
        };
        let by_population = |belongs: &dyn Fn(usize, usize) -> bool| {
            (0..sheets.len())
                .map(|population| (0..links.len()).filter(|&index| belongs(index, population)).collect())
                .collect()
        };
        let noises = (0..sheets.len()).flat_map(|population| {
            noise::blocks(sheets[population].activity.size)
                .filter_map(move |block| Some((population, block.start, Noise::new(model, population, &block)?)))
        });
        Self {
            streamed,
            rows: vec![Vec::new(); sheets.len()],
            model,
            network,
            trials,
            leaving: by_population(&|index, population| {
                model.projections[index].from == Origin::Population(population)
            }),
            hearing: by_population(&|index, population| links[index].to == population && links[index].is_logged),
            traits: model.populations.iter().enumerate().map(traits).collect(),
            generators: Generator::all(model, network),
            noises: noises.collect(),
            outcomes: vec![Outcome::default(); trials.batch],
            links,
        }
    }

    /// Draws what comes from outside, trial after trial: these streams run on from one to the next.
    fn draw(&mut self, first: u64, inputs: &Matrix) -> Result<()> {
        for ((trial, outcome), input) in (first..).zip(&mut self.outcomes).zip(inputs.iter_rows()) {
            let (given, start, end) = (&mut outcome.given, self.trials.start(trial), self.trials.start(trial + 1));
            given.clear();
            for (population, generator) in
                self.generators.iter_mut().enumerate().filter_map(|(index, each)| Some((index, each.as_mut()?)))
            {
                generator.show(self.model, population, input, start)?;
                generator
                    .take_until(end, |time, neuron| given.push(Spike { time, population: population as u32, neuron }));
            }
            for (population, first, noise) in &mut self.noises {
                noise.take_until(end, |time, neuron| {
                    given.push(Spike { time, population: *population as u32, neuron: (*first + neuron) as u32 })
                });
            }
            given.sort_by_key(|spike| spike.time.to_bits());
        }
        Ok(())
    }

    fn lay_out_stream(&mut self, weights: &[Weights]) {
        let Some(size) = self.streamed.map(|to| self.model.populations[to].size) else { return };
        for (population, rows) in
            self.rows.iter_mut().enumerate().filter(|(population, _)| self.generators[*population].is_some())
        {
            rows.clear();
            rows.resize(self.model.populations[population].size * size.next_multiple_of(LANES), 0.0);
            for weights in self.leaving[population].iter().map(|&projection| &weights[projection]) {
                for (source, row) in rows.chunks_mut(size.next_multiple_of(LANES)).enumerate() {
                    (source * size..)
                        .zip(&mut row[..size])
                        .for_each(|(entry, sum)| *sum += weights.spec.sign() * weights.get(entry));
                }
            }
        }
    }

    /// Runs the trials from number `first` on. The sheets have their analog drive.
    pub fn run(
        &mut self,
        first: u64,
        inputs: &Matrix,
        sheets: &mut [Sheet],
        weights: &[Weights],
        sink: &mut dyn Sink,
    ) -> Result<()> {
        self.draw(first, inputs)?;
        self.lay_out_stream(weights);
        let kind = |population: usize| {
            let (lif, traits) = (self.network.populations[population].lif()?, self.traits[population].as_ref()?);
            Some((population, Kind { lif, thresholds: &sheets[population].thresholds, traits }))
        };
        let kinds: Vec<_> = (0..sheets.len()).filter_map(kind).collect();
        let places: Vec<_> =
            (0..sheets.len()).map(|population| kinds.iter().position(|kind| kind.0 == population)).collect();
        let stream = self.streamed.and_then(|to| Some((places[to]?, &self.rows[..])));
        let setting = Setting {
            stream,
            model: self.model,
            links: &self.links,
            leaving: &self.leaving,
            hearing: &self.hearing,
            weights,
            sheets,
            kinds,
            places,
        };
        let span = |row: usize| (row, [0, 1].map(|more| self.trials.start(first + row as u64 + more)));
        let trials = self.outcomes.par_iter_mut().with_min_len(10).enumerate();
        let race = Race::new(&setting);
        trials.for_each_init(Default::default, |(fields, scratch), (row, outcome)| {
            if !race.as_ref().is_some_and(|race| race.run(fields, outcome, span(row))) {
                trial::run(&setting, scratch, outcome, span(row), None);
            }
        });
        let wants_spikes = sink.wants_spikes();
        for (row, outcome) in self.outcomes.iter().enumerate() {
            if let Some((population, time)) = outcome.ran_away {
                return Err(limits::runaway(self.model, population, time));
            }
            outcome
                .spikes
                .iter()
                .take_while(|_| wants_spikes)
                .for_each(|spike| sink.spike(spike.population as usize, spike.time, spike.neuron));
            if sink.sample_due().is_some_and(|time| time < span(row).1[1]) {
                trial::run(&setting, &mut Scratch::default(), &mut outcome.clone(), span(row), Some(&mut *sink));
            }
        }
        for (population, sheet) in sheets.iter_mut().enumerate() {
            sheet.activity.clear();
            for (row, outcome) in self.outcomes.iter().enumerate() {
                sheet.spikes += outcome.totals[population] as u64;
                sheet.activity.push(outcome.active[population].iter().copied());
                sheet.u_end.row_mut(row).copy_from_slice(&outcome.fields[population][0]);
                sheet.u_mean.row_mut(row).copy_from_slice(&outcome.fields[population][1]);
            }
            sheet.add_bias();
        }
        Ok(())
    }

    /// For a projection with delays, how many of each source's spikes had reached all its synapses when
    /// each trial ended, and the sources whose spikes had reached only some.
    pub fn arrived(&self, projection: usize, first: u64) -> Option<(Activity, Vec<Late>)> {
        let (link, timing) = (&self.links[projection], self.model.timing());
        let from = self.model.projections[projection].from.population().filter(|_| link.delays.same() != Some(0.0))?;
        let (mut activity, mut late) = (Activity::new(self.model.populations[from].size), Vec::new());
        let longest = |source: u32| link.delays.same().unwrap_or_else(|| link.longest[source as usize]);
        let most = link.longest.iter().copied().fold(link.delays.same().unwrap_or(0.0), f64::max);
        for (trial, outcome) in self.outcomes.iter().enumerate() {
            let (end, mut active) = (self.trials.start(first + trial as u64 + 1), outcome.active[from].clone());
            let last = outcome.spikes.iter().rev().take_while(|spike| timing.add(spike.time, 1.001 * most) >= end);
            let mut flying: Vec<_> = last
                .filter(|spike| {
                    spike.population as usize == from && timing.add(spike.time, longest(spike.neuron)) >= end
                })
                .collect();
            flying.sort_by_key(|spike| spike.neuron);
            for spikes in flying.chunk_by(|a, b| a.neuron == b.neuron) {
                let (place, source) =
                    (active.partition_point(|entry| entry.0 < spikes[0].neuron), spikes[0].neuron as usize);
                active[place].1 -= spikes.len() as f32;
                if let Values::Each(delays) = &link.delays {
                    let count = |&delay: &f64| {
                        active[place].1
                            + spikes.iter().filter(|spike| timing.add(spike.time, delay) < end).count() as f32
                    };
                    late.push(Late {
                        source,
                        trial,
                        counts: delays[source * link.targets..][..link.targets].iter().map(count).collect(),
                    });
                }
            }
            activity.push(active.into_iter().filter(|entry| entry.1 > 0.0));
        }
        late.sort_by_key(|late| late.source);
        Some((activity, late))
    }

    pub fn save(&self, saved: &mut Saved) {
        saved.put_generators(&self.generators);
        saved.put("noises", self.noises.iter().flat_map(|(.., noise)| noise.position()));
    }

    pub fn restore(&mut self, saved: &Saved) -> Restored {
        saved.seek_generators(&mut self.generators)?;
        saved.each("noises", &mut self.noises, |(.., noise), position| noise.seek(position))
    }
}
