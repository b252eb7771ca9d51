//! Spikes each of whose arrivals is an event by itself, as where their delays differ.
//!
//! A window's arrivals are sorted at once. They are then delivered one by one, while their `on_pre`
//! waits until many can run together: nothing reads what it writes before the next spike.

use super::block::Block;
use super::deliver::{Strengths, growth};
use super::merge::{self, Hit};
use super::wiring::{Inputs, Weights};
use crate::Result;
use crate::base::cache;
use crate::base::time::Timing;
use crate::base::vector::vectorised;
use crate::engine::plastic::{Bank, Index, Moments, Span, World};
use crate::network::Values;
use crate::rule::{Field, Handler, Lanes, Side, Var};

/// A spike on its way, from its shortest delay to its longest.
#[derive(Clone, Copy, Debug)]
pub struct Flight {
    pub fired: f64,
    /// When it reaches `place`, the first of those up to `end` that it has not.
    pub next: f64,
    pub projection: u32,
    pub source: u32,
    pub place: u32,
    pub end: u32,
    /// Whether an earlier spike of its source may reach the same synapse in the same window.
    pub is_close: bool,
}

impl Flight {
    /// Asks for the delays and the targets that it comes to next.
    #[inline]
    fn fetch(&self, inputs: &[Option<Inputs>]) {
        if let Some(Inputs { fan, .. }) = &inputs[self.projection as usize] {
            let places = self.place as usize..self.end.min(self.place + 64) as usize;
            cache::all_soon(&fan.delays[places.clone()]);
            cache::all_soon(&fan.targets[places]);
        }
    }
}

/// Arrivals at one bank whose `on_pre` has yet to run.
#[derive(Default)]
pub struct Backlog {
    is_kept: bool,
    reads_potential: bool,
    places: Vec<u32>,
    sources: Vec<u32>,
    targets: Vec<u16>,
    times: Vec<f64>,
    potentials: Vec<f64>,
}

impl Backlog {
    pub fn of(bank: Option<&Bank>) -> Self {
        let reads = |bank: &Bank| {
            bank.spec().rule.on(Handler::Pre).iter().any(|s| s.value.reads(Var::Neuron(Side::Post, Field::U)))
        };
        Self {
            is_kept: bank.is_some_and(|bank| bank.has(Handler::Pre)),
            reads_potential: bank.is_some_and(reads),
            ..Self::default()
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    #[inline(always)]
    fn extend(&mut self, hits: &[Hit]) {
        self.places.extend(hits.iter().map(|hit| hit.place));
        self.sources.extend(hits.iter().map(|hit| hit.source));
        self.targets.extend(hits.iter().map(|hit| hit.target));
        self.times.extend(hits.iter().map(|hit| hit.time));
    }

    pub fn work_off(&mut self, bank: &mut Bank, world: &dyn World) -> Result<()> {
        let span = Span::new(
            self.places.len(),
            Index::Wide(&self.places),
            Index::Wide(&self.sources),
            Index::Narrow(&self.targets),
        );
        let done = bank.on_arrivals(span, Moments { times: &self.times, potentials: &self.potentials }, world);
        self.places.clear();
        self.sources.clear();
        self.targets.clear();
        self.times.clear();
        self.potentials.clear();
        done
    }
}

#[derive(Default)]
pub struct Scatter {
    pub flights: Vec<Flight>,
    /// The arrivals of this window in order, and how many have been handled.
    hits: Vec<Hit>,
    done: usize,
    unsorted: Vec<Hit>,
    buckets: Vec<u32>,
}

/// Why [`Scatter::deliver`] has stopped.
pub enum Halt {
    /// The next arrival is not before the time given.
    Done,
    /// It needs all the care of an instant: another arrival is at its time, or its synapse reads others.
    Crowded,
    /// The backlogs must be worked off first.
    Full,
    /// A neuron was flagged at this time.
    Flagged(f64),
}

impl Scatter {
    pub fn next_flight(&self) -> f64 {
        self.flights.iter().map(|flight| flight.next).fold(f64::INFINITY, f64::min)
    }

    #[inline]
    pub fn peek(&self) -> Option<&Hit> {
        self.hits.get(self.done)
    }

    #[inline]
    pub fn pop_at(&mut self, now: f64) -> Option<Hit> {
        let hit = self.peek().copied().filter(|hit| hit.time == now)?;
        self.done += 1;
        Some(hit)
    }

    /// The next arrival, if it has its instant to itself.
    pub fn peek_alone(&self) -> Option<&Hit> {
        self.peek().filter(|hit| self.hits.get(self.done + 1).is_none_or(|next| next.time != hit.time))
    }

    /// Lists all arrivals from `start` up to `end`. With `is_large`, it asks for their synapses ahead.
    pub fn open(&mut self, inputs: &[Option<Inputs>], timing: Timing, [start, end]: [f64; 2], is_large: bool) {
        self.done = 0;
        self.unsorted.clear();
        for index in 0..self.flights.len() {
            self.flights.get(index + 2).filter(|_| is_large).into_iter().for_each(|flight| flight.fetch(inputs));
            let flight = &mut self.flights[index];
            let Some(own @ Inputs { fan, .. }) = &inputs[flight.projection as usize] else { continue };
            let Flight { fired, projection, source, is_close, .. } = *flight;
            let (timing, first) = (timing.starting(fired), flight.place as usize);
            let (delays, targets) = (&fan.delays[..flight.end as usize], &fan.targets[..flight.end as usize]);
            let (mut time, mut place) = (flight.next, first);
            while time < end {
                self.unsorted.push(Hit {
                    time,
                    place: place as u32,
                    source,
                    projection,
                    target: targets[place],
                    is_close,
                });
                place += 1;
                time = delays.get(place).map_or(f64::INFINITY, |&delay| timing.add(fired, delay));
            }
            (flight.next, flight.place) = (time, place as u32);
            if let Some(bank) = own.bank().filter(|_| is_large) {
                bank.fetch_places(first..place);
            }
        }
        self.flights.retain(|flight| flight.place < flight.end);
        self.sort(start, end);
    }

    /// Into about as many buckets as there are arrivals, and then within them.
    fn sort(&mut self, start: f64, end: f64) {
        let count = self.unsorted.len();
        self.hits.resize(count, Hit::default());
        if count == 0 {
            return;
        }
        let scale = 2.0 * count as f64 / (end - start);
        let bucket = |hit: &Hit| (((hit.time - start) * scale) as u32 as usize).min(2 * count);
        self.buckets.clear();
        self.buckets.resize(2 * count + 2, 0);
        self.unsorted.iter().for_each(|hit| self.buckets[bucket(hit) + 1] += 1);
        let (mut total, mut fullest) = (0, 0);
        for place in &mut self.buckets {
            (total, fullest) = (total + *place, fullest.max(*place));
            *place = total;
        }
        for hit in &self.unsorted {
            let place = &mut self.buckets[bucket(hit)];
            self.hits[*place as usize] = *hit;
            *place += 1;
        }
        // Times are never negative, so their bits sort as they do.
        let key = |hit: &Hit| (hit.time.to_bits(), hit.projection, hit.place);
        if fullest > 32 {
            return self.hits.sort_by_key(key);
        }
        for next in 1..count {
            if self.hits[next].time <= self.hits[next - 1].time {
                let (hit, mut place) = (self.hits[next], next);
                while place > 0 && key(&hit) < key(&self.hits[place - 1]) {
                    self.hits[place] = self.hits[place - 1];
                    place -= 1;
                }
                self.hits[place] = hit;
            }
        }
    }

    /// Delivers arrivals from before `until`, which is within the epoch, and the noise between them.
    pub fn deliver(
        &mut self,
        block: &mut Block,
        inputs: &[Option<Inputs>],
        backlogs: &mut [Backlog],
        until: f64,
    ) -> Halt {
        block.quiet = block.plain_gap.is_some();
        deliver(self, block, inputs, backlogs, until)
    }
}

/// Adds a jump, whose growth in the epoch is given. Returns whether the neuron needs a closer look.
#[inline(always)]
fn jump(block: &mut Block, target: usize, weight: f64, grown: f64) -> bool {
    let amplitude = &mut block.modes[0].amplitudes[target];
    *amplitude += weight * grown;
    let is_flagged = match block.plain_gap {
        Some(gap) => *amplitude >= gap * grown,
        None => {
            block.slack[target] -= weight.max(0.0);
            block.slack[target] <= 0.0
        }
    };
    if is_flagged {
        block.flagged.push(target as u16);
    }
    is_flagged
}

/// Delivers arrivals of the projection of `inputs`, as long as they follow each other. Returns how many, and why
/// it has stopped, unless the next is another projection's.
#[inline(always)]
fn deliver_run(
    hits: &[Hit],
    block: &mut Block,
    inputs: &Inputs,
    backlog: &mut Backlog,
    until: f64,
) -> (usize, Option<Halt>) {
    let (base, rate, projection) = (block.base(), 1.0 / block.modes[0].tau, hits[0].projection);
    let ((weights, stride), sign, expiry) = match &inputs.weights {
        Weights::Fixed(Values::Same(weight)) => ((std::slice::from_ref(weight), 0), 1.0, f64::INFINITY),
        Weights::Fixed(Values::Each(weights)) => ((&weights[..], 1), 1.0, f64::INFINITY),
        Weights::Kept(bank) => {
            let needs_instant = bank.is_entangled || bank.reads_source || bank.has(Handler::Transmit);
            (bank.weights(), bank.spec().sign(), if needs_instant { f64::NEG_INFINITY } else { bank.expiry() })
        }
    };
    let (waiting, is_kept) = (backlog.places.len(), backlog.is_kept);
    let is_plain =
        |hit: &Hit| hit.time < until.min(expiry) && hit.projection == projection && !(is_kept && hit.is_close);
    let room = if is_kept { Lanes::WIDTH - waiting } else { hits.len() };
    let (merged, flagged) = match inputs.channel.is_none() && !block.is_inert && !backlog.reads_potential {
        true => merge::deliver(&hits[..hits.len().min(room + 1)], block, (weights, stride, sign), is_plain),
        false => (0, None),
    };
    if let Some(time) = flagged {
        return (merged, Some(Halt::Flagged(time)));
    }
    for (count, hit) in hits.iter().enumerate().skip(merged) {
        if hit.time >= until {
            return (count, Some(Halt::Done));
        } else if hit.projection != projection {
            return (count, None);
        }
        while let Some(noise) = block.noise.as_mut().filter(|noise| noise.next_time() < hit.time) {
            let ((time, target), weight) = (noise.pop(), noise.weight);
            if jump(block, target, weight, growth((time - base) * rate)) {
                return (count, Some(Halt::Flagged(time)));
            }
        }
        if hit.time >= expiry || hits.get(count + 1).is_some_and(|next| next.time == hit.time) {
            return (count, Some(Halt::Crowded));
        } else if is_kept && (waiting + count == Lanes::WIDTH || (hit.is_close && waiting + count > 0)) {
            return (count, Some(Halt::Full));
        }
        if let Some(ahead) = hits.get(count + 16) {
            cache::soon(weights, ahead.place as usize * stride);
        }
        let (target, grown) = (usize::from(hit.target), growth((hit.time - base) * rate));
        let weight = sign * weights[hit.place as usize * stride];
        if backlog.reads_potential {
            block.look_at(hit.time);
            backlog.potentials.push(block.potential_now(target));
        }
        let is_flagged = match inputs.channel {
            _ if block.is_inert => false,
            None => jump(block, target, weight, grown),
            Some(channel) if is_kept => block.feed_current(hit.target, weight, channel, hit.time, grown),
            channel => {
                block.deliver(&[hit.target], Strengths::Same(weight), channel, hit.time);
                !block.flagged.is_empty()
            }
        };
        if is_flagged {
            return (count + 1, Some(Halt::Flagged(hit.time)));
        }
    }
    (hits.len(), Some(Halt::Done))
}

vectorised! {
    fn deliver(scatter: &mut Scatter, block: &mut Block, inputs: &[Option<Inputs>], backlogs: &mut [Backlog], until: f64) -> Halt {
        while let hits @ [first, ..] = &scatter.hits[scatter.done..] {
            let (Some(inputs), backlog) = (&inputs[first.projection as usize], &mut backlogs[first.projection as usize]) else {
                return Halt::Crowded;
            };
            let (count, halt) = deliver_run(hits, block, inputs, backlog, until);
            if backlog.is_kept {
                backlog.extend(&hits[..count]);
            }
            scatter.done += count;
            if let Some(halt) = halt {
                return halt;
            }
        }
        Halt::Done
    }
}
