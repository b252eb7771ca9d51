//! The general engine: an event queue in double precision, with no time step.

mod agenda;
mod instant;
mod neurons;
mod plasticity;
mod synapses;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::compiled::Clock;
use super::soma::Soma;
use super::{Activity, ContinuousEngine, Engine, Sink, TrialEngine};
use crate::Result;
use crate::matrix::Matrix;
use crate::model::{EngineKind, Model, Origin};
use crate::network::Network;
use crate::state::Variable;
use crate::stimulus::Stimulus;
use agenda::{Agenda, Event, Id};
use neurons::Neurons;
use plasticity::{Plasticity, World};
use synapses::Synapses;

pub struct Queue<'a> {
    model: &'a Model,
    network: &'a Network,
    /// The input of a continuous run.
    stimulus: Option<&'a Stimulus>,
    populations: Vec<Neurons<'a>>,
    somata: Vec<Option<Soma<'a>>>,
    projections: Vec<Synapses<'a>>,
    rules: Vec<Plasticity>,
    activity: Vec<Activity>,
    agenda: Agenda,
    clock: Clock,
    /// The analog input now, and how many samples a continuous run has shown.
    input: Vec<f32>,
    shown: u64,
    /// How many spikes of each source population have been fired.
    cursors: Vec<usize>,
    flights: u64,
    instant: Instant,
}

/// What is gathered while one instant is worked through. All of it is empty in between.
#[derive(Default)]
struct Instant {
    events: Vec<Event>,
    /// The neurons whose entry in the queue must be renewed.
    touched: Vec<Id>,
    /// The neurons with jumps pending.
    hit: Vec<Id>,
    /// For each projection, the synapses whose handler is due.
    triggered: Vec<Vec<u32>>,
    /// Neurons by how far they were above threshold when last looked at.
    above: BinaryHeap<(u64, Reverse<Id>)>,
    fired: Vec<Id>,
}

struct Discard;

impl Sink for Discard {
    fn spike(&mut self, _: usize, _: f64, _: u32) {}
}

/// The parts of a [`Queue`] that rules read, borrowed apart from those that they write.
macro_rules! world {
    ($queue:expr) => {
        World { model: $queue.model, populations: &$queue.populations, input: &$queue.input, clock: $queue.clock }
    };
}
use world;

impl<'a> Queue<'a> {
    pub fn new(model: &'a Model, network: &'a Network, stimulus: Option<&'a Stimulus>) -> Self {
        let cells = || network.populations.iter().enumerate();
        let populations: Vec<_> = cells().map(|(index, cells)| Neurons::new(model, index, cells.lif())).collect();
        let wired = model.projections.iter().zip(&network.projections);
        let mut queue = Self {
            model,
            network,
            stimulus,
            somata: cells().map(|(index, cells)| Soma::new(model, index, cells.lif()?)).collect(),
            projections: wired.map(|(spec, wired)| Synapses::new(spec, wired, &populations[spec.to].taus)).collect(),
            rules: model.projections.iter().map(Plasticity::new).collect(),
            activity: model.populations.iter().map(|population| Activity::new(population.size)).collect(),
            agenda: Agenda::default(),
            clock: Clock { now: 0.0, duration: model.schedule.duration() },
            input: vec![0.0; stimulus.map_or(0, Stimulus::width)],
            shown: 0,
            cursors: vec![0; populations.len()],
            flights: 0,
            instant: Instant { triggered: vec![Vec::new(); model.projections.len()], ..Instant::default() },
            populations,
        };
        if model.schedule.trials().is_none() {
            queue.restart(0.0);
        }
        queue
    }

    /// Begins a trial, or the run, with nothing in flight.
    fn restart(&mut self, now: f64) {
        self.clock.now = now;
        self.agenda.clear();
        self.projections.iter_mut().for_each(|synapses| synapses.restart(now));
        for population in 0..self.populations.len() {
            self.populations[population].restart(now);
            self.schedule_source(population);
            for neuron in 0..self.populations[population].cells.len() {
                self.feed((population as u32, neuron as u32));
            }
        }
        if self.stimulus.is_some() {
            self.agenda.schedule(Event::Input, now);
        }
        self.renew();
    }

    /// Works out the drive of a neuron afresh, from the analog input and its weights.
    fn feed(&mut self, id: Id) {
        let (population, neuron) = (id.0 as usize, id.1 as usize);
        let mut drive = self.populations[population].lif.map_or(0.0, |lif| lif.drive.get(neuron));
        for synapses in self.projections.iter().filter(|s| s.spec.from == Origin::Input && s.spec.to == population) {
            let term =
                |&s: &u32| synapses.weight[s as usize] * f64::from(self.input[synapses.ends[0][s as usize] as usize]);
            drive += synapses.spec.sign() * synapses.groups[1].of(neuron).iter().map(term).sum::<f64>();
        }
        self.touch(id).drive = drive;
    }

    fn run(&mut self, until: f64, sink: &mut dyn Sink) -> Result<()> {
        while let Some(now) = self.agenda.next_instant(until, &mut self.instant.events) {
            self.clock.now = now;
            self.work_through_instant(sink)?;
        }
        self.clock.now = until;
        Ok(())
    }

    fn end_trial(&mut self) -> Result<()> {
        let clock = self.clock;
        for (rule, synapses) in self.rules.iter_mut().zip(&mut self.projections) {
            rule.end_trial(synapses, world!(self))?;
        }
        for ((neurons, soma), activity) in self.populations.iter_mut().zip(&mut self.somata).zip(&mut self.activity) {
            let counts = (0..).zip(&neurons.counts);
            activity.push(counts.filter(|(_, count)| **count > 0).map(|(neuron, &count)| (neuron, count as f32)));
            let Some(soma) = soma else { continue };
            for i in 0..neurons.cells.len() {
                neurons.cells[i].threshold = soma.end_trial(i, clock, |field| neurons.read(field, i, clock.now))?;
            }
        }
        Ok(())
    }

    fn end_batch(&mut self, trials: usize) -> Result<()> {
        for (neurons, soma) in self.populations.iter_mut().zip(&mut self.somata) {
            let Some(soma) = soma else { continue };
            for (i, cell) in neurons.cells.iter_mut().enumerate() {
                cell.threshold = soma.end_batch(i, cell.threshold, trials, self.clock)?;
            }
        }
        let mut learning = self.rules.iter_mut().zip(&mut self.projections);
        learning.try_for_each(|(rule, synapses)| rule.end_batch(synapses, trials, world!(self)))
    }
}

impl Engine for Queue<'_> {
    fn kind(&self) -> EngineKind {
        EngineKind::Queue
    }

    fn spikes(&self) -> Vec<u64> {
        self.populations.iter().map(|neurons| neurons.total).collect()
    }

    fn synapses(&self, projection: usize) -> Vec<Variable> {
        self.projections[projection].variables(self.clock.now)
    }

    fn neurons(&self, population: usize) -> Vec<Variable> {
        let neurons = &self.populations[population];
        let mut variables: Vec<_> = neurons.lif.iter().map(|_| neurons.thresholds()).collect();
        if neurons.lif.is_some() && self.model.schedule.trials().is_none() {
            variables.extend(neurons.membranes(self.clock.now));
        }
        variables
    }
}

impl TrialEngine for Queue<'_> {
    fn batch(&mut self, index: u64, inputs: &Matrix, sink: Option<&mut dyn Sink>) -> Result<()> {
        let Some(trials) = self.model.schedule.trials() else { return Ok(()) };
        let mut discard = Discard;
        let sink: &mut dyn Sink = match sink {
            Some(sink) => sink,
            None => &mut discard,
        };
        self.activity.iter_mut().for_each(Activity::clear);
        for (trial, input) in (index * trials.batch as u64..).zip(inputs.iter_rows()) {
            input.clone_into(&mut self.input);
            self.restart(trials.start(trial));
            self.run(trials.start(trial + 1), sink)?;
            self.end_trial()?;
        }
        self.end_batch(trials.batch)
    }

    fn activity(&self, population: usize) -> &Activity {
        &self.activity[population]
    }
}

impl ContinuousEngine for Queue<'_> {
    fn advance(&mut self, until: f64, sink: &mut dyn Sink) -> Result<()> {
        self.run(until, sink)
    }
}
