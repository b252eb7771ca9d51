//! Takes the part of a rule that cannot be summed over a batch through its trials, one after another.

use std::sync::Arc;

use super::batch::{Batch, Supply};
use super::circuit::{ALL, Entry, Outcome, What};
use super::division::Division;
use super::learn::Weights;
use super::picker::Picker;
use super::sparing::{Sparing, few};
use crate::Result;
use crate::base::matrix::Matrix;
use crate::engine::fan::Fan;
use crate::engine::plastic::{Bank, Only, Span, World};
use crate::model::{Model, Projection};
use crate::network::Synapses;
use crate::rule::{Field, Handler, Home, Rule, Side, Var};

pub struct Stepper<'a> {
    model: &'a Model,
    projection: usize,
    pub bank: Bank<'a>,
    rule: Rule,
    /// As a [`Batch`] has them.
    pub shared: Vec<(Matrix, Option<f64>)>,
    /// The summed changes of the weights, laid out as they are, if it makes any.
    pub changes: Option<Matrix>,
    /// If it is told of each spike: the counts so far.
    counts: Option<Counts>,
    /// Empty unless it picks out single synapses.
    picker: Picker,
    /// As a [`Division`] has it.
    passes_silent: [bool; 2],
    sparing: Option<Sparing>,
}

struct Counts {
    /// By [`Side`].
    fired: [Vec<f32>; 2],
    /// By source, or by place if the delays differ. Empty without delays.
    arrived: Vec<f32>,
    fan: Arc<Fan>,
}

/// What synapses can read at one moment of a trial.
struct Moment<'a> {
    batch: &'a Batch<'a>,
    trial: usize,
    counts: Option<&'a Counts>,
    /// By [`Side`]: the potentials at an event, and what those at the trial's end are measured from.
    potentials: Option<[&'a [f64]; 2]>,
    origins: [f64; 2],
}

impl World for Moment<'_> {
    fn load(&self, var: Var, span: &Span, lanes: &mut [f64]) -> Option<f64> {
        let Var::Neuron(side, field) = var else { return Some(f64::NAN) };
        let neurons = span.end(side);
        match (field, self.counts, self.potentials) {
            (Field::Count, Some(counts), _) if side == Side::Post || counts.arrived.is_empty() => {
                neurons.gather(lanes, &counts.fired[side as usize])
            }
            (Field::Count, Some(counts), _) if counts.fan.delays.is_empty() => neurons.gather(lanes, &counts.arrived),
            (Field::Count, Some(Counts { fired, arrived, fan }), _) => {
                for (lane, count) in lanes.iter_mut().enumerate() {
                    let place = span.at(Home::Synapse).at(lane);
                    *count = if fan.delays[place] > 0.0 { arrived[place] } else { fired[0][neurons.at(lane)] }.into();
                }
                None
            }
            (Field::U, _, Some(potentials)) => neurons.gather(lanes, potentials[side as usize]),
            _ => match self.batch.end(side).supply(field) {
                Supply::Matrix(matrix) if matches!(field, Field::U | Field::UMean) => {
                    neurons.load(lanes, |neuron| f64::from(matrix.at(self.trial, neuron)) + self.origins[side as usize])
                }
                Supply::Matrix(matrix) => neurons.gather(lanes, matrix.row(self.trial)),
                _ => neurons.gather(lanes, self.batch.end(side).thresholds),
            },
        }
    }
}

/// All that `on_batch` can read of the neurons, by [`Side`].
struct Thresholds<'a>([&'a [f64]; 2]);

impl World for Thresholds<'_> {
    fn load(&self, var: Var, span: &Span, lanes: &mut [f64]) -> Option<f64> {
        let Var::Neuron(side, _) = var else { return Some(f64::NAN) };
        span.end(side).gather(lanes, self.0[side as usize])
    }
}

impl<'a> Stepper<'a> {
    /// Nothing if the projection has no variables, and all its rule is factored.
    pub fn new(
        model: &'a Model,
        projection: usize,
        wired: &Synapses,
        division: &Division,
        weights: &Weights,
        batch: usize,
    ) -> Option<Self> {
        let (spec, rule): (&Projection, _) = (&model.projections[projection], &division.stepped);
        if !spec.learns() || (spec.own.is_empty() && rule.is_empty()) {
            return None;
        }
        let (sources, targets) = (wired.layout.sources, wired.layout.targets);
        let fan = Arc::new(Fan::split(wired, std::slice::from_ref(&(0..targets)), true).pop()?);
        // Where delays differ, an arrival is known by its place, which must then be its record.
        let side = division.silence.as_ref().map_or(Side::Pre, |silence| silence.side);
        let stepped = Some(side).filter(|&side| side == Side::Pre || fan.delays.is_empty());
        let bank = Bank::new(model, spec, rule, wired, fan.clone(), stepped);
        let picks = (division.has_events && !fan.delays.is_empty())
            || division.passes_silent.contains(&true)
            || division.silence.as_ref().is_some_and(|silence| silence.is_mutual);
        let arrived = wired.delay.same().map_or(fan.targets.len(), |delay| if delay > 0.0 { sources } else { 0 });
        let changes_weight =
            rule.statements().any(|(handler, statement)| handler != Handler::Batch && statement.target == Var::Weight);
        Some(Self {
            model,
            projection,
            shared: bank
                .noted()
                .iter()
                .zip(&division.fading)
                .map(|(values, &left)| (Matrix::zeros(batch, values.len()), left))
                .collect(),
            changes: changes_weight.then(|| Matrix::zeros(weights.matrix.rows, weights.matrix.columns)),
            counts: division.has_events.then(|| Counts {
                fired: [vec![0.0; sources], vec![0.0; targets]],
                arrived: vec![0.0; arrived],
                fan,
            }),
            picker: if picks { Picker::of(&bank) } else { Picker::default() },
            passes_silent: division.passes_silent,
            sparing: division.silence.as_ref().map(|silence| Sparing::new(silence, [sources, targets], batch)),
            rule: rule.clone(),
            bank,
        })
    }

    fn touches_weight(&self, in_batch: bool) -> bool {
        let mut statements = self.rule.statements().filter(|(handler, _)| (*handler == Handler::Batch) == in_batch);
        statements.any(|(_, statement)| {
            (in_batch && statement.target == Var::Weight) || statement.change().reads(Var::Weight)
        })
    }

    /// Goes through the trials from number `first` on. `outcomes` has their events, if it is told of any.
    pub fn run(&mut self, first: u64, batch: &Batch, outcomes: &[Outcome], weights: &Weights) -> Result<()> {
        let (spec, Some(trials)) = (self.bank.spec(), self.model.schedule.trials()) else { return Ok(()) };
        let entry = weights.entries();
        if self.touches_weight(false) {
            let values = &weights.matrix.values[..];
            self.bank.set_weights(move |pre, post| values[entry(pre, post)].into());
        }
        let origins = [Side::Pre, Side::Post].map(|side| self.model.origin(spec.population_at(side)));
        for (trial, clock) in batch.clocks.iter().enumerate() {
            let start = trials.start(first + trial as u64);
            let last = self.sparing.as_ref().zip(trial.checked_sub(1));
            self.bank.restart_some(
                last.map_or(Only::All, |(sparing, last)| sparing.only(&mut self.picker, batch, last)),
                start,
            );
            if let Some(sparing) = &mut self.sparing {
                sparing.begin_trial(&mut self.bank, batch, trial, start)?;
            }
            if spec.from.population().is_none() {
                self.bank.take_input(batch.inputs.row(trial));
            }
            let moment = Moment { batch, trial, counts: None, potentials: None, origins };
            if let Some(outcome) = outcomes.get(trial) {
                self.follow(outcome, &moment)?;
            }
            let only = self.sparing.as_ref().map_or(Only::All, |sparing| sparing.only(&mut self.picker, batch, trial));
            self.bank.on_some(Handler::Trial, only, clock.now, &Moment { counts: self.counts.as_ref(), ..moment })?;
            self.shared
                .iter_mut()
                .zip(self.bank.noted())
                .for_each(|((shared, _), noted)| shared.row_mut(trial).copy_from_slice(noted));
        }
        if let (Some(sparing), Some(last)) = (&mut self.sparing, batch.clocks.last()) {
            sparing.end_batch(&mut self.bank, batch.clocks.len(), last.now)?;
        }
        if let Some(changes) = &mut self.changes {
            let sums = &mut changes.values[..];
            self.bank.take_changes(move |pre, post, change| sums[entry(pre, post)] = change as f32);
        }
        Ok(())
    }

    /// Runs `on_pre` and `on_post` for the events of a trial.
    fn follow(&mut self, outcome: &Outcome, moment: &Moment) -> Result<()> {
        let (spec, Some(counts)) = (self.bank.spec(), &mut self.counts) else { return Ok(()) };
        counts.fired.iter_mut().chain([&mut counts.arrived]).for_each(|counts| counts.fill(0.0));
        let (mut counted, ends) = (0, [spec.from.population(), Some(spec.to)]);
        let mut count_up_to = |counts: &mut Counts, fired: usize| {
            for spike in &outcome.spikes[std::mem::replace(&mut counted, fired)..fired] {
                for (counts, _) in
                    counts.fired.iter_mut().zip(ends).filter(|(_, end)| *end == Some(spike.population as usize))
                {
                    counts[spike.neuron as usize] += 1.0;
                }
            }
        };
        let (mut rows, mut targets) = (Vec::new(), Vec::new());
        let [few_sources, few_targets] = [Side::Pre, Side::Post]
            .map(|side| self.passes_silent[side as usize].then(|| few(moment.batch, side, moment.trial))?);
        for wave in outcome.log.chunk_by(|a, b| a.wave == b.wave) {
            let mut entries = wave.iter().filter(|entry| entry.projection == self.projection).peekable();
            let Some(&&Entry { time, fired, potentials, .. }) = entries.peek() else { continue };
            count_up_to(counts, fired);
            for entry in entries {
                match entry.what {
                    What::Spike { target } => targets.push(target as usize),
                    What::Arrival { source, target: ALL } => {
                        counts.arrived.get_mut(source as usize).into_iter().for_each(|count| *count += 1.0);
                        rows.push((source as usize, self.bank.fan().of(source as usize)));
                    }
                    What::Arrival { source, target } => {
                        let place = self.picker.record(source, target);
                        counts.arrived[place] += 1.0;
                        rows.push((source as usize, place..place + 1));
                    }
                }
            }
            let potentials = Some(potentials.map(|first| &outcome.potentials[first..]));
            let moment = Moment { counts: Some(counts), potentials, ..*moment };
            let (bank, picker) = (&mut self.bank, &mut self.picker);
            match few_targets.filter(|_| counts.fan.delays.is_empty()) {
                Some(few) => rows.iter().try_for_each(|&(source, _)| {
                    bank.on_part(Handler::Pre, picker.between(&[source as u32], few), time, &moment)
                }),
                None => bank.on_rows(Handler::Pre, &rows, time, &moment),
            }?;
            match few_sources {
                Some(few) => targets.iter().try_for_each(|&target| {
                    bank.on_part(Handler::Post, picker.between(few, &[target as u32]), time, &moment)
                }),
                None => bank.on_columns(Handler::Post, &targets, time, &moment),
            }?;
            rows.clear();
            targets.clear();
        }
        count_up_to(counts, outcome.spikes.len());
        Ok(())
    }

    /// Runs `on_batch`, if that is its part.
    pub fn end_batch(&mut self, weights: &mut Weights, thresholds: [&[f64]; 2], now: f64) -> Result<()> {
        let touches_weight = self.touches_weight(true);
        if touches_weight {
            self.bank.set_weights(|pre, post| weights.get(weights.entry(pre, post)));
        }
        self.bank.on_all(Handler::Batch, now, &Thresholds(thresholds))?;
        if touches_weight {
            let (values, stride) = self.bank.weights();
            self.bank.for_each(|record, pre, post| {
                weights.set(weights.entry(pre, post), values[record * stride], values[record * stride] as f32)
            });
        }
        Ok(())
    }
}
