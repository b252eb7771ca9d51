//! The compiled form of a rule that both fast engines run: a statement at a time, over many synapses.

mod amplitudes;
mod fetch;
mod nudge;
mod reader;
mod script;
mod shown;
mod site;
mod span;
mod store;
mod trial;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub use shown::{Followed, variables};
pub use span::{Index, Moments, Span};

use super::fan::Fan;
use super::limits::HUGE;
use super::{Restored, Saved};
use crate::Result;
use crate::model::{Course, Model, Projection};
use crate::network::{Dither, Synapses, draws};
use crate::rule::{Field, Handler, Home, Node, Rule, Side, Var};
use reader::{Reader, Scratch, Sums};
use script::Order;
use site::{ByTarget, Site, are_sane};
use store::{OWN, Store, WEIGHT};

/// What synapses can read beyond themselves, at one moment.
pub trait World {
    /// Loads what neurons have, or a signal, as [`crate::rule::Program::over`] asks.
    fn load(&self, var: Var, span: &Span, lanes: &mut [f64]) -> Option<f64>;

    /// The signals that have an event now.
    fn signalled(&self) -> &[usize] {
        &[]
    }
}

/// A source, and the places of those of its synapses that its spike reaches.
pub type Row = (usize, Range<usize>);

/// Some of a bank's synapses.
#[derive(Clone, Copy)]
pub enum Only<'n> {
    All,
    /// Those of these neurons at this end.
    Of(Side, &'n [u32]),
    In(Span<'n>),
}

/// What changes in a bank.
struct State {
    store: Store,
    scratch: Scratch,
    sums: Sums,
    /// The values of a statement with sums, until all of them are known.
    waiting: Vec<f64>,
    /// What each `Var::Shared` was last set to, for each neuron of its side.
    noted: Vec<Vec<f32>>,
}

/// Calls its argument with each span that an order is to run on.
type Spans<'s> = dyn Fn(&mut dyn FnMut(&Span) -> Result<()>) -> Result<()> + 's;

impl State {
    /// Runs an order on one span.
    #[inline]
    fn run(&mut self, site: &Site, order: &Order, span: &Span, world: &dyn World) -> Result<()> {
        if span.count == 0 {
            return Ok(());
        }
        let reader = Reader { site, store: &self.store, world, sums: &self.sums };
        let values = reader.evaluate(&order.step.program, span, &mut self.scratch);
        write(site, order, span, values, &mut self.store, &mut self.noted)
    }

    /// Runs an order on many spans. Its sums see none of what it writes.
    fn run_on_all(&mut self, site: &Site, order: &Order, spans: &Spans, world: &dyn World) -> Result<()> {
        if !order.has_sums {
            return spans(&mut |span| self.run(site, order, span, world));
        }
        self.sums.get_mut().clear();
        self.waiting.clear();
        let reader = Reader { site, store: &self.store, world, sums: &self.sums };
        spans(&mut |span| {
            if span.count > 0 {
                self.waiting.extend_from_slice(reader.evaluate(&order.step.program, span, &mut self.scratch));
            }
            Ok(())
        })?;
        let mut rest = &mut self.waiting[..];
        spans(&mut |span| match rest.split_off_mut(..span.count) {
            Some([]) | None => Ok(()),
            Some(values) => write(site, order, span, values, &mut self.store, &mut self.noted),
        })
    }
}

#[inline]
fn write(
    site: &Site,
    order: &Order,
    span: &Span,
    values: &mut [f64],
    store: &mut Store,
    noted: &mut [Vec<f32>],
) -> Result<()> {
    if let Var::Shared(side, note) = order.step.target {
        crate::base::vector::narrow(values, &mut noted[note][span.end(side).at(0)..]);
    } else if order.step.deferred {
        store.add(order.cell, span, values);
    } else if let Some(nudge) = order.nudge {
        if !store.nudge(order.cell, span, nudge, values) {
            return Err(site.insane(order, span, store.now, values));
        }
    } else if if let [value] = values { value.abs() < HUGE } else { are_sane(values) } {
        order.settles.into_iter().for_each(|handler| site.settle(order, handler, span, store.now, values));
        store.store(order.cell, span, values);
    } else {
        return Err(site.insane(order, span, store.now, values));
    }
    Ok(())
}

/// The synapses of one fan, with their variables and their rule.
pub struct Bank<'a> {
    site: Site<'a>,
    state: State,
    /// A cell of single synapses that `on_post` touches.
    first_on_post: Option<usize>,
    /// Whether a synapse reads its siblings, so that those of one instant must go in step.
    pub is_entangled: bool,
    pub reads_potentials: bool,
    /// Whether it reads what the source has in itself.
    pub reads_source: bool,
}

impl<'a> Bank<'a> {
    /// `rule` is the projection's, or the part of it that the bank is to run. If it will mostly step all the
    /// synapses of a neuron together, `stepped` is that neuron's side. `Side::Post` needs a fan with no two synapses alike.
    pub fn new(
        model: &'a Model,
        spec: &'a Projection,
        rule: &Rule,
        wired: &Synapses,
        fan: Arc<Fan>,
        stepped: Option<Side>,
    ) -> Self {
        let flow = spec.flow(!fan.delays.is_empty());
        let counts = [1, fan.sources(), fan.range.len(), fan.targets.len()];
        let (script, dither) = (script::script(spec, rule, &flow), Dither::new(model.seed, &spec.name));
        let (columns, draws) = (OnceLock::new(), draws(model, &spec.name));
        let mut site = Site { model, spec, fan, columns, by_target: None, script, dither, draws };
        if stepped == Some(Side::Post) {
            site.by_target = Some(ByTarget::new(&site.fan, site.columns()));
        } else if !site.script[Handler::Post as usize].is_empty() {
            site.columns();
        }
        // Cells share a record only so that a synapse that is visited by itself takes one fetch.
        let on_post = script::private_cells(&site.script[Handler::Post as usize], &flow);
        let is_apart = stepped.is_some() || (on_post.len() <= 1 && site.fan.delays.is_empty());
        let (mut store, slots) = (Store::new(spec, &flow, counts, is_apart), site.slots());
        let (weights, stride) = store.column_mut(WEIGHT);
        weights
            .iter_mut()
            .step_by(stride)
            .zip(slots)
            .for_each(|(weight, &slot)| *weight = wired.weight.get(slot as usize));
        store.begin(spec, |variable, home, set| {
            site.for_each(|record, source, target| {
                set(
                    [0, source, target, record][home as usize],
                    wired.first(spec, variable, slots[record] as usize, site.fan.range.start + target),
                );
            })
        });
        let notes = rule.statements().filter_map(|(_, statement)| match statement.target {
            Var::Shared(side, _) => Some(vec![0.0; counts[Home::at(side) as usize]]),
            _ => None,
        });
        let state = State {
            store,
            scratch: Scratch::default(),
            sums: Sums::default(),
            waiting: Vec::new(),
            noted: notes.collect(),
        };
        let reads_potentials =
            rule.any(|node| matches!(node, Node::Var(Var::Neuron(_, Field::U | Field::Variable(_)))));
        let reads_source =
            rule.any(|node| matches!(node, Node::Var(Var::Neuron(Side::Pre, field)) if *field != Field::Count));
        Self {
            site,
            state,
            first_on_post: on_post.first().copied(),
            is_entangled: rule.has_sums(),
            reads_source,
            reads_potentials,
        }
    }

    pub fn spec(&self) -> &'a Projection {
        self.site.spec
    }

    pub fn fan(&self) -> &Fan {
        &self.site.fan
    }

    #[inline]
    pub fn has(&self, handler: Handler) -> bool {
        !self.site.script[handler as usize].is_empty()
    }

    /// Runs `handler` for all the arrivals of one instant. A synapse may be among them twice.
    #[inline]
    pub fn on_rows(&mut self, handler: Handler, rows: &[Row], now: f64, world: &dyn World) -> Result<()> {
        let Self { site, state, is_entangled, .. } = self;
        let span = |(source, places): &Row| site.row(*source, places.clone());
        let overlap = |a: &Row, b: &Row| a.0 == b.0 && (a.1 == b.1 || (a.1.start < b.1.end && b.1.start < a.1.end));
        on_event(site, state, (handler, now, *is_entangled), rows, span, overlap, world)
    }

    /// Runs `handler` at the synapses onto these neurons, counted from the fan's first.
    #[inline]
    pub fn on_columns(&mut self, handler: Handler, targets: &[usize], now: f64, world: &dyn World) -> Result<()> {
        let Self { site, state, is_entangled, .. } = self;
        let span = |&target: &usize| site.siblings(Side::Post, target);
        on_event(site, state, (handler, now, *is_entangled), targets, span, PartialEq::eq, world)
    }

    /// Asks for what the synapses of `source` share.
    #[inline]
    pub fn fetch_source(&self, source: usize) {
        self.state.store.fetch_source(source);
    }

    /// Asks for what the synapses at these places have for themselves.
    #[inline(always)]
    pub fn fetch_places(&self, places: Range<usize>) {
        self.state.store.fetch_places(places);
    }

    /// Asks for the memory that [`Self::on_columns`] will need first.
    #[inline]
    pub fn fetch_column(&self, target: usize) {
        self.site.columns.get().into_iter().for_each(|columns| columns.fetch(target));
    }

    /// Asks for the synapses onto `target`, as many at a time as a processor can wait for. After each such
    /// lot it calls `meanwhile`, and stops once that has no more work.
    #[inline]
    pub fn fetch_onto(&self, target: usize, mut meanwhile: impl FnMut() -> bool) {
        let (Some(columns), Some(cell)) = (self.site.columns.get(), self.first_on_post) else { return };
        let wanted = self.state.store.records_with(cell);
        for places in columns.onto(target).0.chunks(fetch::AHEAD) {
            places.iter().for_each(|&place| wanted.ask(place));
            if !meanwhile() {
                return;
            }
        }
    }

    /// From when on it must have an event of the usual kind before it can take [`Self::on_arrivals`].
    #[inline]
    pub fn expiry(&self) -> f64 {
        self.state.store.expiry
    }

    /// Runs `on_pre` at different synapses, each at a time of its own. The bank must not be entangled.
    pub fn on_arrivals(&mut self, span: Span, moments: Moments, world: &dyn World) -> Result<()> {
        let span = span.at_moments(moments);
        self.state.store.spread_over(moments.times);
        self.site.script[Handler::Pre as usize]
            .iter()
            .try_for_each(|order| self.state.run(&self.site, order, &span, world))
    }

    /// Runs `handler` on every synapse.
    pub fn on_all(&mut self, handler: Handler, now: f64, world: &dyn World) -> Result<()> {
        self.on_some(handler, Only::All, now, world)
    }

    /// The same, but what a synapse has for itself is written `only` at some.
    pub fn on_some(&mut self, handler: Handler, only: Only, now: f64, world: &dyn World) -> Result<()> {
        let Self { site, state, .. } = self;
        state.store.move_to(now);
        // Statements that read no other synapse go through one span after another, while that is in the cache.
        for orders in site.script[handler as usize]
            .chunk_by(|a, b| [a, b].iter().all(|order| order.home == Home::Synapse && !order.has_sums))
        {
            let mut due = orders.iter().filter(|order| order.step.is_due(world.signalled()));
            match orders {
                [_] => due.try_for_each(|order| {
                    state.run_on_all(site, order, &|visit| site.cover_some(order.home, only, visit), world)
                }),
                _ => site.cover_some(Home::Synapse, only, &mut |span| {
                    due.clone().try_for_each(|order| state.run(site, order, span, world))
                }),
            }?;
        }
        Ok(())
    }

    /// Makes `input` the analog input from `now` on.
    pub fn show(&mut self, input: &[f32], now: f64) {
        let (Self { site, state, .. }, mut values) = (&mut *self, Vec::new());
        for variable in
            (0..site.spec.own.len()).filter(|&variable| matches!(site.spec.own[variable].course, Course::Lowpass(_)))
        {
            state.store.move_to(now);
            let _ = site.cover(state.store.cells[OWN + variable].home, &mut |span| {
                values.resize(span.count, 0.0);
                state.store.load(OWN + variable, span, &mut values);
                state.store.store(OWN + variable, span, &values);
                Ok(())
            });
        }
        self.state.store.input.copy_from_slice(input);
    }

    /// The analog input onto one neuron, weighted and summed.
    pub fn drive(&self, target: usize) -> f64 {
        let (span, (weights, stride)) = (self.site.siblings(Side::Post, target), self.passed());
        let (places, sources, input) = (span.at(Home::Synapse), span.at(Home::Source), &self.state.store.input);
        (0..span.count)
            .fold(0.0, |sum, lane| sum + weights[places.at(lane) * stride] * self.factor(input[sources.at(lane)]))
    }

    /// The same for all neurons, into `sums`.
    pub fn drives(&self, sums: &mut [f64]) {
        let (fan, (weights, stride)) = (self.fan(), self.passed());
        sums.fill(0.0);
        for (source, x) in self.state.store.input.iter().map(|&x| self.factor(x)).enumerate() {
            let span = self.site.siblings(Side::Pre, source);
            span.at(Home::Synapse).each(fan.targets[fan.of(source)].iter(), |&target, record| {
                sums[usize::from(target)] += weights[record * stride] * x
            });
        }
    }

    /// What an analog value is worth beside [`Self::passed`].
    #[inline]
    fn factor(&self, x: f32) -> f64 {
        if self.site.spec.sent.is_some() { 1.0 } else { x.into() }
    }

    /// What the synapses pass on, laid out as [`Self::weights`] are.
    #[inline(always)]
    pub fn passed(&self) -> (&[f64], usize) {
        self.state.store.column(self.site.spec.sent.map_or(WEIGHT, |sent| OWN + sent))
    }

    pub fn has_synapses_onto(&self, target: usize) -> bool {
        self.site.siblings(Side::Post, target).count > 0
    }

    /// The weight or a variable of the synapse at `place`, at `time`.
    pub fn value(&self, var: Var, place: usize, time: f64) -> f64 {
        let (cell, fan) = (if let Var::Own(own) = var { OWN + own } else { WEIGHT }, self.fan());
        let source = fan.source_of(place);
        self.state.store.reader(cell, time)(
            [0, source, fan.targets[place].into(), self.site.record(place)][self.state.store.cells[cell].home as usize],
            source,
        )
    }

    /// The weights by record, and how far apart they are. Unless the bank steps by target, a record is a place.
    #[inline(always)]
    pub fn weights(&self) -> (&[f64], usize) {
        self.state.store.column(WEIGHT)
    }

    /// Saves all but the weights.
    pub fn save(&self, name: &str, saved: &mut Saved) {
        self.state.store.save(name, &|place| self.site.record(place), saved);
    }

    pub fn restore(&mut self, name: &str, saved: &Saved) -> Restored {
        self.state.store.restore(name, &|place| self.site.record(place), saved)
    }
}

/// Runs a handler on the spans that the `events` of one instant trigger.
#[inline]
fn on_event<'s, E>(
    site: &'s Site,
    state: &mut State,
    (handler, now, is_entangled): (Handler, f64, bool),
    events: &[E],
    span: impl Fn(&E) -> Span<'s>,
    overlap: impl Fn(&E, &E) -> bool,
    world: &dyn World,
) -> Result<()> {
    let (orders, lanes) =
        (
            &site.script[handler as usize],
            |order: &Order, span: &Span<'s>| {
                if order.home == Home::Synapse { *span } else { span.shared() }
            },
        );
    if orders.is_empty() {
        return Ok(());
    }
    state.store.move_to(now);
    if !is_entangled {
        return events.iter().map(span).try_for_each(|span| {
            orders.iter().try_for_each(|order| state.run(site, order, &lanes(order, &span), world))
        });
    }
    let mut waiting: Vec<&E> = events.iter().collect();
    while !waiting.is_empty() {
        let mut round = Vec::<&E>::new();
        waiting.retain(|&event| {
            let is_again = round.iter().any(|other| overlap(other, event));
            round.extend((!is_again).then_some(event));
            is_again
        });
        for order in orders {
            state.run_on_all(
                site,
                order,
                &|visit| round.iter().try_for_each(|event| visit(&lanes(order, &span(event)))),
                world,
            )?;
        }
    }
    Ok(())
}
