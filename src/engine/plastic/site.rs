//! What is fixed about a bank: its wiring, its compiled rule, and its bounds and levels.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::Only;
use super::script::Order;
use super::span::{Index, Span};
use super::store::{OWN, WEIGHT};
use crate::Result;
use crate::base::vector::vectorised;
use crate::engine::fan::{Columns, Fan};
use crate::engine::limits::{HUGE, diverged, is_sane};
use crate::model::{Model, Projection};
use crate::network::Dither;
use crate::rule::{Handler, Home, Lanes, Side};

pub struct Site<'a> {
    pub model: &'a Model,
    pub spec: &'a Projection,
    pub fan: Arc<Fan>,
    pub columns: OnceLock<Columns>,
    /// Without it, a synapse's record is its place in the fan.
    pub by_target: Option<ByTarget>,
    pub script: [Vec<Order>; Handler::ALL.len()],
    pub dither: Dither,
    /// The key of its random draws.
    pub draws: u64,
}

/// The records of synapses that are kept column by column.
pub struct ByTarget {
    /// By place.
    records: Vec<u32>,
    /// By record.
    slots: Vec<u32>,
}

impl ByTarget {
    pub fn new(fan: &Fan, columns: &Columns) -> Self {
        let mut records = vec![0; columns.places().len()];
        (0..).zip(columns.places()).for_each(|(record, &place)| records[place as usize] = record);
        Self { records, slots: columns.places().iter().map(|&place| fan.slots[place as usize]).collect() }
    }
}

impl Site<'_> {
    pub fn columns(&self) -> &Columns {
        self.columns.get_or_init(|| Columns::of(&self.fan))
    }

    /// The record of the synapse at a place of the fan.
    #[inline]
    pub fn record(&self, place: usize) -> usize {
        self.by_target.as_ref().map_or(place, |by_target| by_target.records[place] as usize)
    }

    /// Where each record's synapse is in the network's arrays.
    #[inline]
    pub fn slots(&self) -> &[u32] {
        self.by_target.as_ref().map_or(&self.fan.slots, |by_target| &by_target.slots)
    }

    /// Calls `visit` with each record in turn, and its source and target.
    #[inline(always)]
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, usize)) {
        if self.by_target.is_none() {
            return self.fan.for_each(visit);
        }
        let columns = self.columns();
        for target in 0..self.fan.range.len() {
            for (record, &source) in columns.of_target(target).zip(columns.onto(target).1) {
                visit(record, source as usize, target);
            }
        }
    }

    /// The synapses of one source at these places.
    #[inline]
    pub fn row(&self, source: usize, places: Range<usize>) -> Span<'_> {
        let records = match &self.by_target {
            None => Index::From(places.start),
            Some(by_target) => Index::Wide(&by_target.records[places.clone()]),
        };
        Span::new(places.len(), records, Index::One(source), Index::Narrow(&self.fan.targets[places]))
    }

    #[inline]
    fn column(&self, target: usize) -> Span<'_> {
        let (places, sources) = self.columns().onto(target);
        let (records, sources) = match self.by_target {
            None => (Index::Wide(places), Index::Wide(sources)),
            Some(_) => (
                Index::From(self.columns().of_target(target).start),
                if sources.len() == self.fan.sources() { Index::From(0) } else { Index::Wide(sources) },
            ),
        };
        Span::new(places.len(), records, sources, Index::One(target))
    }

    /// All the synapses of a neuron on `side`.
    #[inline]
    pub fn siblings(&self, side: Side, neuron: usize) -> Span<'_> {
        match side {
            Side::Pre => self.row(neuron, self.fan.of(neuron)),
            Side::Post => self.column(neuron),
        }
    }

    /// Calls `visit` with spans that cover all the records of `home`.
    pub fn cover(&self, home: Home, visit: &mut dyn FnMut(&Span) -> Result<()>) -> Result<()> {
        let fan = &self.fan;
        if home == Home::Synapse && self.by_target.is_some() {
            return (0..fan.range.len()).try_for_each(|target| visit(&self.column(target)));
        }
        let count = [1, fan.sources(), fan.range.len(), fan.targets.len()][home as usize];
        let (mut sources, mut source) = (Vec::new(), 0);
        for start in (0..count).step_by(Lanes::WIDTH) {
            let range = start..count.min(start + Lanes::WIDTH);
            if home != Home::Synapse {
                visit(&Span::neurons(range))?;
                continue;
            }
            sources.clear();
            while sources.len() < range.len() {
                let end = fan.of(source).end;
                sources.resize(end.min(range.end) - start, source as u32);
                source += usize::from(end <= range.end);
            }
            visit(&Span::new(
                range.len(),
                Index::From(start),
                Index::Wide(&sources),
                Index::Narrow(&fan.targets[range]),
            ))?;
        }
        Ok(())
    }

    /// The same, for `only` some of the synapses' own records.
    #[inline]
    pub fn cover_some(&self, home: Home, only: Only, visit: &mut dyn FnMut(&Span) -> Result<()>) -> Result<()> {
        match only {
            Only::Of(side, neurons) if home == Home::Synapse => {
                neurons.iter().try_for_each(|&neuron| visit(&self.siblings(side, neuron as usize)))
            }
            Only::In(span) if home == Home::Synapse => visit(&span),
            _ => self.cover(home, visit),
        }
    }

    /// Brings `values` within their bounds and onto their levels.
    pub fn settle(&self, order: &Order, handler: Handler, span: &Span, now: f64, values: &mut [f64]) {
        let (precision, variable) = (self.spec.precision, order.cell.saturating_sub(OWN - 1));
        if order.cell == WEIGHT {
            clamp(values, self.spec.bounds);
        }
        let Some(levels) = (if order.cell == WEIGHT { precision.weights } else { precision.traces }) else { return };
        for (lane, value) in values.iter_mut().enumerate() {
            let (time, record) =
                (span.moments.map_or(now, |moments| moments.times[lane]), span.at(Home::Synapse).at(lane));
            let draw = || self.dither.at(time, handler, variable).of(self.slots()[record] as usize);
            *value = levels.round(*value, if precision.stochastic { draw() } else { 0.5 });
        }
    }

    #[cold]
    pub fn insane(&self, order: &Order, span: &Span, now: f64, values: &[f64]) -> crate::Error {
        let lane = values.iter().position(|value| !is_sane(*value)).unwrap_or(0);
        let (pre, post) = (|| span.end(Side::Pre).at(lane), || self.fan.range.start + span.end(Side::Post).at(lane));
        let whose = match order.home {
            Home::Whole => "every synapse".into(),
            Home::Source => format!("the synapses from {}", pre()),
            Home::Target => format!("the synapses onto {}", post()),
            Home::Synapse => format!("the synapse {} → {}", pre(), post()),
        };
        let what = format!("`{}` of {whose}", self.model.scope(self.spec).name(order.step.target));
        diverged(
            self.model,
            &self.spec.name,
            &what,
            values[lane],
            span.moments.map_or(now, |moments| moments.times[lane]),
        )
    }
}

vectorised! {
    pub fn are_sane(values: &[f64]) -> bool {
        values.iter().fold(true, |all, value| all & (value.abs() < HUGE))
    }

    pub fn clamp(values: &mut [f64], (low, high): (f64, f64)) {
        for value in values {
            let raised = if *value > low { *value } else { low };
            *value = if raised < high { raised } else { high };
        }
    }
}
