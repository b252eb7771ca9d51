//! The kernel for continuous runs with delays.
//!
//! Within the smallest delay, no neuron can affect another. So blocks of neurons go through such a
//! window each by itself, in its own cache and on its own thread, and spikes are exchanged after it.
//! A block owns the synapses onto it, so their learning stays within it too.

mod agenda;
mod block;
mod checkpoint;
mod deliver;
mod eligible;
mod epoch;
mod fire;
mod merge;
mod opening;
mod outside;
mod pulse;
mod scatter;
mod ticks;
mod trials;
mod trickle;
mod unit;
mod view;
mod watch;
mod wiring;

use std::cell::RefCell;
use std::collections::VecDeque;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

pub use eligible::obstacle;

use super::body::Body;
use super::limits::runaway;
use super::plastic::Followed;
use super::soma::Soma;
use super::{Activity, ContinuousEngine, Engine, Restored, Saved, Sink, plastic};
use crate::Result;
use crate::base::state::Variable;
use crate::base::time::sooner;
use crate::model::{EngineKind, Model, Origin, Part, Population, Projection};
use crate::network::Generator;
use crate::network::{Cells, Network, Synapses};
use crate::rule::{Field, Var};
use crate::stimulus::Stimulus;
use block::{Block, Fired};
use outside::Outside;
use unit::{Arrival, Unit, Window};

/// The longest window, in ms. It bounds the spikes that wait in memory.
const LONGEST: f64 = 5.0;
/// A window with fewer events than this is not worth waking other threads for.
const GRAIN: f64 = 10_000.0;

pub struct Windowed<'a> {
    model: &'a Model,
    network: &'a Network,
    units: Vec<Unit<'a>>,
    outside: Outside<'a>,
    generators: Vec<Option<Generator<'a>>>,
    window: f64,
    now: f64,
    /// For each projection, the spikes that no block has been given yet, as their time and neuron.
    in_flight: Vec<VecDeque<(f64, u32)>>,
    /// For each projection that is scattered, when each source last fired.
    last_fired: Vec<Vec<f64>>,
    /// The synapses per spike of each projection, and the private Poisson events and the steps per ms.
    fan_out: Vec<f64>,
    noise_rate: f64,
    /// Those of this window, by the population that they reach.
    arrivals: Vec<Vec<Arrival>>,
    /// On a grid: what has been relayed in this tick, and how many turns that takes.
    relayed: Vec<Arrival>,
    turns: u32,
    fired: Vec<Fired>,
    totals: Vec<u64>,
    /// Whether its synapses are so many that working on all is worth other threads.
    is_large: bool,
    /// The step of each population that emits.
    pulses: Vec<f64>,
    /// In a run of trials, by population: the threshold rule, the spike counts of this trial, and those of the batch.
    somata: Vec<Option<Soma<'a>>>,
    counts: Vec<Vec<f32>>,
    activity: Vec<Activity>,
    /// The unit and the place of each projection's slots that have been sampled.
    places: RefCell<FxHashMap<[usize; 2], Option<[usize; 2]>>>,
    /// The synapses of a projection onto the neurons that snapshots have asked for.
    followed: RefCell<FxHashMap<(usize, Vec<u32>), Followed>>,
}

impl<'a> Windowed<'a> {
    /// The model must have no [`obstacle`].
    pub fn new(model: &'a Model, network: &'a Network, stimulus: Option<&'a Stimulus>) -> Self {
        let mut units = Vec::new();
        for (population, spec) in model.populations.iter().enumerate() {
            let learns = model.projections.iter().any(|spec| spec.to == population && spec.learns());
            if !spec.has_neurons() && !learns {
                continue;
            }
            let ranges = wiring::blocks(model, network, population);
            let inputs = wiring::split(model, network, population, &ranges);
            let unit = |(range, inputs)| Unit::new(model, Block::new(model, network, population, range), inputs);
            units.extend(ranges.into_iter().zip(inputs).map(unit));
        }
        units.iter_mut().for_each(|unit: &mut Unit| unit.banks().for_each(|(_, bank)| bank.keep_count()));
        let steps = |(spec, cells): (&Population, &Cells)| Some(0.2 * spec.size as f64 / cells.makeup()?.scheme.step);
        let beats =
            |(spec, wired): (&Projection, &Synapses)| Some(wired.layout.slots() as f64 / spec.beat.as_ref()?.step);
        let stepping: f64 = model
            .populations
            .iter()
            .zip(&network.populations)
            .filter_map(steps)
            .chain(model.projections.iter().zip(&network.projections).filter_map(beats))
            .sum();
        let never = |(spec, wired): (_, &Synapses)| {
            vec![f64::NEG_INFINITY; if wiring::is_scattered(spec, wired) { wired.layout.sources } else { 0 }]
        };
        Self {
            model,
            network,
            units,
            outside: Outside::new(model, network, stimulus),
            last_fired: model.projections.iter().zip(&network.projections).map(never).collect(),
            generators: Generator::all(model, network),
            window: eligible::smallest_delay(model, network)
                .min(model.grid.filter(|_| model.populations.iter().any(|spec| spec.turn > 0)).unwrap_or(LONGEST)),
            now: 0.0,
            in_flight: vec![VecDeque::new(); model.projections.len()],
            fan_out: network.projections.iter().map(|s| s.layout.slots() as f64 / s.layout.sources as f64).collect(),
            noise_rate: model.populations.iter().filter_map(|p| Some(p.noise?.0 * p.size as f64 / 1000.0)).sum::<f64>()
                + stepping,
            is_large: network.projections.iter().map(|wired| wired.layout.slots() as f64).sum::<f64>() > GRAIN,
            pulses: model.emitting().filter_map(|(_, dynamics)| dynamics.pulse()).collect(),
            somata: Soma::all(model, network),
            counts: model
                .populations
                .iter()
                .map(|spec| vec![0.0; model.schedule.trials().map_or(0, |_| spec.size)])
                .collect(),
            activity: model.populations.iter().map(|spec| Activity::new(spec.size)).collect(),
            places: RefCell::default(),
            followed: RefCell::default(),
            arrivals: vec![Vec::new(); model.populations.len()],
            relayed: Vec::new(),
            turns: model.populations.iter().map(|spec| spec.turn + 1).max().unwrap_or(1),
            fired: Vec::new(),
            totals: vec![0; model.populations.len()],
        }
    }

    /// When a projection's spike is given to the blocks: on arrival, or at once if it is scattered.
    #[inline(always)]
    fn due(&self, projection: usize) -> Option<f64> {
        let &(fired, _) = self.in_flight[projection].front()?;
        let delay =
            self.network.projections[projection].delay.same().filter(|_| self.last_fired[projection].is_empty());
        Some(self.model.timing().add(fired, delay.unwrap_or(0.0)))
    }

    fn next_event(&self) -> f64 {
        let arrivals = (0..self.in_flight.len()).filter_map(|projection| self.due(projection));
        let generated = self.generators.iter().flatten().map(|generator| generator.next);
        let outside = self.outside.next_sample().min(self.outside.next_signal());
        arrivals.chain(generated).chain(self.units.iter().map(Unit::next_event)).fold(outside, sooner)
    }

    fn launch(&mut self, population: usize, time: f64, neuron: u32, sink: &mut dyn Sink) {
        self.totals[population] += 1;
        self.counts[population].get_mut(neuron as usize).into_iter().for_each(|count| *count += 1.0);
        sink.spike(population, time, neuron);
        self.outside.broadcast(population, time, neuron);
        let rank = self.relayed.last().map_or(1, |last| last.rank + 1);
        for (projection, spec) in
            self.model.projections.iter().enumerate().filter(|(_, spec)| spec.from == Origin::Population(population))
        {
            match wiring::is_relay(spec, &self.network.projections[projection]) {
                true => self.relayed.push(Arrival::new(time, projection, neuron, rank)),
                false => self.in_flight[projection].push_back((time, neuron)),
            }
        }
    }

    /// Fires the generators up to `end`.
    fn generate(&mut self, end: f64, sink: &mut dyn Sink) {
        for population in 0..self.generators.len() {
            while let Some(generator) = self.generators[population].as_mut().filter(|generator| generator.next < end) {
                let (time, neuron) = (generator.next, generator.pop());
                self.launch(population, time, neuron, sink);
                let holds = |unit: &&mut Unit| {
                    unit.block.population == population && unit.block.range.contains(&(neuron as usize))
                };
                if let Some(unit) = self.units.iter_mut().find(holds) {
                    unit.echo(neuron as usize - unit.block.range.start, time, false);
                }
            }
        }
    }

    /// Lists the arrivals up to `end`, and hands out the spikes that are scattered. Returns about how many events that makes.
    fn dispatch(&mut self, end: f64) -> f64 {
        let mut events = self.noise_rate * (end - self.now);
        self.arrivals.iter_mut().for_each(Vec::clear);
        for (projection, spec) in self.model.projections.iter().enumerate() {
            while let Some(time) = self.due(projection).filter(|&time| time < end)
                && let Some((_, source)) = self.in_flight[projection].pop_front()
            {
                events += self.fan_out[projection];
                let Some(last) = self.last_fired[projection].get_mut(source as usize) else {
                    self.arrivals[spec.to].push(Arrival::new(time, projection, source, 0));
                    continue;
                };
                let (before, delay) = (std::mem::replace(last, time), &self.network.projections[projection].delay);
                let is_close =
                    if delay.same() == Some(0.0) { before >= self.now } else { time - before < 1.01 * self.window };
                for unit in &mut self.units {
                    let places = unit.inputs[projection].as_ref().map_or(0..0, |inputs| inputs.fan.of(source as usize));
                    unit.launch(projection, source as usize, places, time, is_close);
                }
            }
        }
        // Times are never negative, so their bits sort as they do.
        self.arrivals.iter_mut().for_each(|arrivals| arrivals.sort_by_key(|arrival| arrival.time.to_bits()));
        events
    }

    fn run_window(&mut self, end: f64, input: Option<&[f32]>, sink: &mut dyn Sink) -> Result<()> {
        for (population, generator) in self.generators.iter_mut().enumerate() {
            if let (Some(generator), Some(input)) = (generator, input) {
                generator.show(self.model, population, input, self.now)?;
            }
        }
        self.generate(end, sink);
        let (events, cues) = (self.dispatch(end), self.outside.cues(end));
        let mut arrivals = std::mem::take(&mut self.arrivals);
        let input = self
            .pulse(Window { start: self.now, end, input, arrivals: &[], cues: &cues }, sink)
            .map(|rest| (rest.input, rest.cues));
        let ((input, cues), model) = (input?, self.model);
        let is_large = events > GRAIN || (self.is_large && (input.is_some() || !cues.is_empty()));
        self.relayed.clear();
        for turn in 0..self.turns {
            for relayed in &self.relayed {
                let to = model.projections[relayed.projection as usize].to;
                arrivals[to].extend((model.populations[to].turn == turn).then_some(relayed));
            }
            let start = self.now;
            let run = |unit: &mut Unit| {
                if model.populations[unit.block.population].turn == turn {
                    unit.run(Window { start, end, input, arrivals: &arrivals[unit.block.population], cues })
                }
            };
            if self.units.len() > 1 && is_large {
                self.units.par_iter_mut().with_max_len(1).for_each(run);
            } else {
                self.units.iter_mut().for_each(run);
            }
            self.gather(sink)?;
        }
        self.arrivals = arrivals;
        Ok(())
    }

    /// Sends on what the blocks have fired.
    fn gather(&mut self, sink: &mut dyn Sink) -> Result<()> {
        if let Some((_, error)) =
            self.units.iter_mut().filter_map(|unit| unit.failure.take()).min_by(|a, b| a.0.total_cmp(&b.0))
        {
            return Err(error);
        }
        let mut fired = std::mem::take(&mut self.fired);
        for Unit { block, .. } in &mut self.units {
            if let Some(time) = block.ran_away {
                return Err(runaway(self.model, block.population, time));
            }
            fired.append(&mut block.fired);
        }
        fired.sort_unstable_by(Fired::order);
        fired.drain(..).for_each(|spike| self.launch(spike.population as usize, spike.time, spike.neuron, sink));
        self.fired = fired;
        Ok(())
    }

    fn blocks_of(&self, population: usize) -> impl Iterator<Item = &Block<'a>> {
        self.units.iter().map(|unit| &unit.block).filter(move |block| block.population == population)
    }

    /// The variables of a projection, if its synapses are kept in banks.
    fn variables(&self, projection: usize, followed: Option<&[u32]>) -> Option<Vec<Variable>> {
        let banks: Vec<_> = self.units.iter().filter_map(|unit| unit.inputs[projection].as_ref()?.bank()).collect();
        let layout = &self.network.projections[projection].layout;
        let mut known = self.followed.borrow_mut();
        let followed = followed.map(|neurons| {
            &*known.entry((projection, neurons.to_vec())).or_insert_with(|| Followed::onto(neurons, &banks))
        });
        (!banks.is_empty()).then(|| plastic::variables(&banks, layout, self.now, followed, true))
    }

    /// A variable of one neuron, or of the synapse in one slot, as it is now.
    fn read(&self, part: Part, var: Var, member: usize) -> Option<f64> {
        let projection = match part {
            Part::Projection(projection) => projection,
            Part::Population(population) => {
                let block = self.blocks_of(population).find(|block| block.range.contains(&member))?;
                let neuron = member - block.range.start;
                return Some(match (&block.body, var) {
                    (Some(body), _) => body.read(var.place()?, neuron, self.now),
                    (None, Var::Neuron(_, Field::Drive)) => block.drives[neuron],
                    (None, _) => block.potential(neuron, self.now),
                });
            }
        };
        let bank = |unit: usize| self.units[unit].inputs[projection].as_ref()?.bank();
        let find = || {
            (0..self.units.len()).find_map(|unit| {
                Some([unit, bank(unit)?.fan().slots.iter().position(|&slot| slot as usize == member)?])
            })
        };
        let [unit, place] = (*self.places.borrow_mut().entry([projection, member]).or_insert_with(find))?;
        Some(bank(unit)?.value(var, place, self.now))
    }

    /// `first` is the input of a trial that has yet to begin.
    fn run(&mut self, until: f64, first: &mut Option<&[f32]>, sink: &mut dyn Sink) -> Result<()> {
        while self.now < until {
            // Silence is skipped.
            if first.is_none() {
                self.now = self.next_event().clamp(self.now, until);
            }
            // A sum of decimals can fall a few last digits short of the binary one.
            let end = ((self.now + self.window) * (1.0 - 8.0 * f64::EPSILON)).max(self.now.next_up()).min(until);
            let input =
                first.take().or_else(|| (self.now < until).then(|| self.outside.begin_sample(self.now)).flatten());
            let end = end.min(self.outside.next_sample()).min(self.next_pulse());
            self.run_window(end, input, sink)?;
            self.now = end;
        }
        Ok(())
    }

    /// Runs up to `until`, and stops for each sample on the way.
    fn run_sampled(&mut self, until: f64, mut first: Option<&[f32]>, sink: &mut dyn Sink) -> Result<()> {
        while let Some(time) = sink.sample_due().filter(|&time| time < until) {
            self.run(time, &mut first, sink)?;
            self.units.iter_mut().try_for_each(|unit| unit.end_steps(time, false))?;
            sink.sample(&|part, var, member| self.read(part, var, member).unwrap_or(0.0));
        }
        self.run(until, &mut first, sink)?;
        self.units.iter_mut().try_for_each(|unit| unit.end_steps(until, self.model.schedule.trials().is_some()))?;
        self.units.iter().filter_map(|unit| unit.block.body.as_ref()).try_for_each(|body| body.check(until))
    }
}

impl Engine for Windowed<'_> {
    fn kind(&self) -> EngineKind {
        EngineKind::Windowed
    }

    fn save(&self, saved: &mut Saved) {
        self.save_to(saved);
    }

    fn restore(&mut self, saved: &Saved) -> Restored {
        self.restore_from(saved)
    }

    fn spikes(&self) -> Vec<u64> {
        self.totals.clone()
    }

    fn synapses(&self, projection: usize) -> Vec<Variable> {
        self.variables(projection, None).unwrap_or_else(|| {
            let wired = &self.network.projections[projection];
            vec![Variable {
                shape: wired.layout.shape(),
                ..Variable::list("w", wired.weight.to_vec(wired.layout.slots()))
            }]
        })
    }

    fn synapses_onto(&self, projection: usize, neurons: &[u32]) -> Option<Vec<Variable>> {
        self.variables(projection, Some(neurons))
    }

    fn neurons(&self, population: usize) -> Vec<Variable> {
        let bodies: Vec<&Body> = self.blocks_of(population).filter_map(|block| block.body.as_deref()).collect();
        if !bodies.is_empty() {
            return Body::variables(&bodies, self.now);
        }
        let (Some(lif), size) = (self.network.populations[population].lif(), self.model.populations[population].size)
        else {
            return Vec::new();
        };
        let each = || self.blocks_of(population).flat_map(|block| (0..block.range.len()).map(move |i| (block, i)));
        let currents: Vec<f64> = each().flat_map(|(block, i)| block.currents(i, self.now)).collect();
        vec![
            Variable::list("threshold", lif.threshold.to_vec(size)),
            Variable::list("u", each().map(|(block, i)| block.potential(i, self.now)).collect()),
            Variable::list("release", each().map(|(block, i)| block.release[i]).collect()),
            Variable { shape: vec![size, currents.len() / size], ..Variable::list("currents", currents) },
        ]
    }
}

impl ContinuousEngine for Windowed<'_> {
    fn advance(&mut self, until: f64, sink: &mut dyn Sink) -> Result<()> {
        self.run_sampled(until, None, sink)
    }
}
