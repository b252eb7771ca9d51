//! One block with the synapses onto it, and the loop over its events.
//!
//! An instant goes as in the general queue: what is planned, the input and the signals, the
//! arrivals with their `on_pre`, the echoes, `on_signal`, and the spikes with their `on_post`.

use std::ops::Range;

use super::agenda::Opening;
use super::block::Block;
use super::deliver::Strengths;
use super::outside::Cue;
use super::scatter::{Backlog, Flight, Halt, Scatter};
use super::view::View;
use super::wiring::{Inputs, Weights, banks};
use crate::base::cache;
use crate::base::time::{later, sooner};
use crate::engine::plastic::{Bank, Row};
use crate::model::Model;
use crate::rule::Handler;
use crate::{Error, Result};

/// So many arrivals ahead, their synapses are asked for.
const AHEAD: usize = 3;

/// A spike that reaches all its synapses of a projection at once.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub time: f64,
    pub projection: u32,
    pub source: u32,
    /// 0, unless it is relayed within a tick: each such spike lands by itself, and they are counted in the order of firing.
    pub rank: u32,
    /// The places that it reaches in one block, once that has taken it.
    pub first: u32,
    pub end: u32,
}

impl Arrival {
    pub fn new(time: f64, projection: usize, source: u32, rank: u32) -> Self {
        Self { time, projection: projection as u32, source, rank, first: 0, end: 0 }
    }

    #[inline]
    pub fn places(&self) -> Range<usize> {
        self.first as usize..self.end as usize
    }

    /// As a wave lists it.
    #[inline]
    pub fn wave(&self) -> (usize, Row) {
        (self.projection as usize, (self.source as usize, self.places()))
    }
}

/// All that comes from outside a block in one window. Each list is in order.
#[derive(Clone, Copy)]
pub struct Window<'w> {
    pub start: f64,
    pub end: f64,
    /// The analog input, if it changes at the start.
    pub input: Option<&'w [f32]>,
    pub arrivals: &'w [Arrival],
    pub cues: &'w [Cue],
}

pub struct Unit<'a> {
    pub block: Block<'a>,
    /// By projection.
    pub inputs: Vec<Option<Inputs<'a>>>,
    pub scatter: Scatter,
    pub signals: Vec<f64>,
    /// What has gone wrong, and when.
    pub failure: Option<(f64, Error)>,
    pub learns: bool,
    /// Whether its synapses are too many to stay in a cache.
    pub is_large: bool,
    backlogs: Vec<Backlog>,
    /// The arrivals of a window that end here.
    arrivals: Vec<Arrival>,
    /// The neuron whose synapses were last asked for, since it was about to fire.
    fetched: Option<usize>,
    /// The projection and the synapses of each arrival of an instant, and the weights that they found there.
    pub wave: Vec<(usize, Row)>,
    found: Vec<f64>,
    rows: Vec<Row>,
    pub echoes: Vec<(usize, usize)>,
    pub opening: Opening,
}

impl<'a> Unit<'a> {
    pub fn new(model: &Model, block: Block<'a>, inputs: Vec<Option<Inputs<'a>>>) -> Self {
        Self {
            learns: model.projections.iter().any(|spec| spec.to == block.population && spec.learns()),
            is_large: inputs.iter().flatten().map(|inputs| inputs.fan.targets.len()).sum::<usize>() > 1 << 15,
            backlogs: inputs.iter().map(|inputs| Backlog::of(inputs.as_ref().and_then(Inputs::bank))).collect(),
            opening: Opening::new(model, block.population),
            block,
            inputs,
            scatter: Scatter::default(),
            signals: vec![0.0; model.signals.len()],
            failure: None,
            arrivals: Vec::new(),
            fetched: None,
            wave: Vec::new(),
            found: Vec::new(),
            rows: Vec::new(),
            echoes: Vec::new(),
        }
    }

    pub fn banks(&mut self) -> impl Iterator<Item = (usize, &mut Bank<'a>)> {
        banks(&mut self.inputs)
    }

    pub fn next_event(&self) -> f64 {
        self.block.next_event().min(self.scatter.next_flight()).min(self.opening.next_beat)
    }

    /// Takes a spike that has yet to reach these `places`, whose delays differ.
    pub fn launch(&mut self, projection: usize, source: usize, places: Range<usize>, fired: f64, is_close: bool) {
        if let Some(inputs) = self.inputs[projection].as_ref().filter(|_| !places.is_empty()) {
            self.scatter.flights.push(Flight {
                fired,
                next: self.block.timing.add(fired, inputs.fan.delays[places.start]),
                projection: projection as u32,
                source: source as u32,
                place: places.start as u32,
                end: places.end as u32,
                is_close,
            });
        }
    }

    /// Handles all of a window.
    pub fn run(&mut self, window: Window) {
        self.scatter.open(&self.inputs, self.block.timing, [window.start, window.end], self.is_large);
        let (mut now, mut arrivals) = (window.start, std::mem::take(&mut self.arrivals));
        arrivals.clear();
        arrivals.extend(window.arrivals.iter().map(|arrival| {
            let inputs = self.inputs[arrival.projection as usize].as_ref();
            let places = inputs.map_or(0..0, |inputs| inputs.fan.of(arrival.source as usize));
            Arrival { first: places.start as u32, end: places.end as u32, ..*arrival }
        }));
        arrivals.iter().take(AHEAD).for_each(|arrival| self.fetch(arrival));
        if let Err(error) =
            self.run_from(&mut now, Window { arrivals: &arrivals, ..window }).and_then(|()| self.work_off())
        {
            self.failure = Some((now, error));
        }
        self.arrivals = arrivals;
    }

    fn run_from(&mut self, now: &mut f64, mut window: Window) -> Result<()> {
        while self.block.ran_away.is_none() {
            if let Some(neuron) = self.block.next_to_cross().filter(|_| self.learns) {
                self.fetch_column(neuron);
            }
            let given = match window.input.is_some() || self.opening.is_done {
                true => window.start,
                false => sooner(window.cues.first().map_or(window.end, |cue| cue.time), self.opening.next_beat),
            };
            let (own, hit) = (
                later(sooner(given, self.block.next_own()), window.start),
                self.scatter.peek().map_or(f64::INFINITY, |hit| hit.time),
            );
            if self.block.noise.is_none()
                && self.pass_on(now, &mut window.arrivals, sooner(sooner(own, hit), self.block.epoch_end()))?
            {
                continue;
            }
            let others = window.arrivals.first().map_or(own, |arrival| sooner(arrival.time, own));
            *now = sooner(self.block.noise.as_ref().map_or(others, |noise| sooner(noise.next_time(), others)), hit);
            let until = sooner(others, self.block.epoch_end());
            if *now >= window.end {
                break;
            } else if *now >= self.block.epoch_end() {
                self.block.open_epoch(*now);
            } else if self.block.body.is_some() {
                if *now >= others || !self.trickle(until.min(window.end)) {
                    self.instant(*now, &mut window)?;
                }
            } else if hit < until {
                match self.scatter.deliver(&mut self.block, &self.inputs, &mut self.backlogs, until) {
                    Halt::Done => {}
                    Halt::Full => self.work_off()?,
                    Halt::Flagged(time) => self.fire_flagged(time)?,
                    Halt::Crowded => self.instant(self.scatter.peek().map_or(hit, |hit| hit.time), &mut window)?,
                }
            } else if *now < others {
                self.block.deliver_noise(until).map_or(Ok(()), |time| self.fire_flagged(time))?;
            } else {
                self.instant(*now, &mut window)?;
            }
        }
        Ok(())
    }

    /// Takes the arrivals before `until` that have their instant to themselves and fixed weights, up
    /// to one after which a neuron needs a closer look. Returns whether there were any.
    #[inline]
    fn pass_on(&mut self, now: &mut f64, arrivals: &mut &[Arrival], until: f64) -> Result<bool> {
        let count = arrivals.len();
        while let [arrival, rest @ ..] = *arrivals
            && arrival.time < until
        {
            let Some(inputs @ Inputs { weights: Weights::Fixed(weights), .. }) =
                &self.inputs[arrival.projection as usize]
            else {
                break;
            };
            if rest.first().is_some_and(|next| next.time == arrival.time) {
                break;
            }
            arrivals.get(AHEAD).into_iter().for_each(|arrival| self.fetch(arrival));
            let places = arrival.places();
            let (targets, weights) = (&inputs.fan.targets[places.clone()], Strengths::of(weights, places));
            (*now, *arrivals) = (arrival.time, rest);
            self.block.body.iter_mut().for_each(|body| body.touch(targets.iter().map(|&target| target.into()), *now));
            self.block.deliver(targets, weights, inputs.channel, *now);
            if !self.block.flagged.is_empty() || self.block.body.as_ref().is_some_and(|body| body.has_news()) {
                self.fire_flagged(*now)?;
                break;
            }
        }
        Ok(arrivals.len() < count)
    }

    /// Runs every `on_pre` that waits.
    #[inline]
    pub fn work_off(&mut self) -> Result<()> {
        for (backlog, inputs) in
            self.backlogs.iter_mut().zip(&mut self.inputs).filter(|(backlog, _)| !backlog.is_empty())
        {
            if let Some(bank) = inputs.as_mut().and_then(Inputs::bank_mut) {
                backlog.work_off(bank, &View::new(&self.block, &self.signals, f64::NAN))?;
            }
        }
        Ok(())
    }

    fn instant(&mut self, now: f64, window: &mut Window) -> Result<()> {
        if self.opening.is_needed || window.input.is_some() || window.cues.first().is_some_and(|cue| cue.time == now) {
            if !std::mem::take(&mut self.opening.is_done) {
                self.open(now, window, false)?;
            }
            self.aim(now)?;
        } else {
            self.block.carry_out_plans(now, &mut self.echoes);
        }
        self.wave.clear();
        while let Some(hit) = self.scatter.pop_at(now) {
            self.wave
                .push((hit.projection as usize, (hit.source as usize, hit.place as usize..hit.place as usize + 1)));
        }
        while let Some(arrival) = window.arrivals.first().filter(|arrival| arrival.time == now && arrival.rank == 0) {
            window.arrivals.get(AHEAD).into_iter().for_each(|arrival| self.fetch(arrival));
            self.wave.push(arrival.wave());
            window.arrivals = &window.arrivals[1..];
        }
        self.land(now)?;
        if self.opening.is_grid {
            self.land_noise(now);
        }
        if !self.echoes.is_empty() {
            self.hear_echoes(now)?;
        }
        if !self.opening.signalled.is_empty() {
            self.hear_signals(now)?;
        }
        if self.opening.is_grid {
            self.land_relays(now, window)?;
        }
        self.fire_flagged(now)
    }

    /// Starts to load the first synapses of an arrival that comes soon: those of each are far from the last.
    #[inline(always)]
    fn fetch(&self, arrival: &Arrival) {
        let Some(inputs) = self.inputs[arrival.projection as usize].as_ref().filter(|_| self.is_large) else { return };
        let places = arrival.first as usize..arrival.end.min(arrival.first + 256) as usize;
        cache::all_soon(&inputs.fan.targets[places.clone()]);
        if let Some(bank) = inputs.bank() {
            bank.fetch_source(arrival.source as usize);
            bank.fetch_places(places);
        }
    }

    /// The same for a neuron that is about to fire.
    #[inline]
    pub fn fetch_column(&mut self, neuron: usize) {
        if self.is_large && self.fetched.replace(neuron) != Some(neuron) {
            self.banks().for_each(|(_, bank)| bank.fetch_column(neuron));
        }
    }

    /// The synapses of a wave learn from the potentials before it, and pass on the weights that they had.
    #[inline]
    pub fn land(&mut self, now: f64) -> Result<()> {
        self.found.clear();
        if let Some(body) = self.block.body.as_mut().filter(|body| body.has_knots()) {
            for (inputs, places) in self
                .wave
                .iter()
                .filter_map(|(projection, (_, places))| Some((self.inputs[*projection].as_ref()?, places)))
            {
                body.touch(inputs.fan.targets[places.clone()].iter().map(|&target| target.into()), now);
            }
        }
        if self.learns
            && self
                .wave
                .iter()
                .any(|(projection, _)| self.inputs[*projection].as_ref().is_some_and(|inputs| inputs.bank().is_some()))
        {
            self.work_off()?;
            if self.opening.is_needed {
                self.run_on_wave(Handler::Transmit, now)?;
            }
            for (projection, (_, places)) in &self.wave {
                let Some(bank) = self.inputs[*projection].as_ref().and_then(Inputs::bank) else { continue };
                let ((weights, stride), sign) = (bank.passed(), bank.spec().sign());
                match stride {
                    1 => self.found.extend(weights[places.clone()].iter().map(|weight| sign * weight)),
                    _ => self.found.extend(places.clone().map(|place| sign * weights[place * stride])),
                }
            }
            self.run_on_wave(Handler::Pre, now)?;
        }
        let mut found = &self.found[..];
        for (projection, (_, places)) in &self.wave {
            let Some(inputs) = self.inputs[*projection].as_ref().filter(|_| !self.block.is_inert) else { continue };
            let weights = match &inputs.weights {
                Weights::Fixed(weights) => Strengths::of(weights, places.clone()),
                Weights::Kept(_) => Strengths::Each(found.split_off(..places.len()).unwrap_or_default()),
            };
            self.block.deliver(&inputs.fan.targets[places.clone()], weights, inputs.channel, now);
        }
        Ok(())
    }

    #[inline]
    fn run_on_wave(&mut self, handler: Handler, now: f64) -> Result<()> {
        for (projection, bank) in banks(&mut self.inputs) {
            self.rows.clear();
            self.rows.extend(self.wave.iter().filter(|(other, _)| *other == projection).map(|(_, row)| row.clone()));
            if !self.rows.is_empty() {
                if bank.reads_potentials {
                    self.block.look_at(now);
                }
                if handler == Handler::Transmit {
                    bank.count(&self.rows);
                }
                bank.on_rows(handler, &self.rows, now, &View::new(&self.block, &self.signals, now))?;
            }
        }
        Ok(())
    }
}
