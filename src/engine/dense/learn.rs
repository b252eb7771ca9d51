//! One projection as a matrix, and what a batch does to it.

use std::borrow::Cow;

use rayon::prelude::*;

use super::GRAIN;
use super::batch::{Batch, Sums};
use super::factors::{Factored, OfWeight};
use super::potentials::Arrivals;
use super::sums::{Grid, Moment, Sum};
use super::update::{Mixed, Outer, Scratch, Update, apply};
use crate::Result;
use crate::base::matrix::Matrix;
use crate::base::state::{Per, Variable};
use crate::base::vector::{narrow, vectorised};
use crate::engine::compiled::{Clock, Step, compile};
use crate::engine::limits::{diverged, is_sane};
use crate::engine::scan::{NO_SLOT, scan};
use crate::engine::{Restored, Saved};
use crate::model::{Edition, Levels, Model, Origin, Projection};
use crate::network::{Dither, Layout, Pairs, Synapses};
use crate::rule::{Binary, Expr, Field, Handler, Node, Polynomial, Program, Rule, Side, Var};

/// The weights of analog input as `[post, pre]`, or those of spikes as `[pre, post]`: a row is always a neuron's.
pub struct Weights<'a> {
    model: &'a Model,
    pub spec: &'a Projection,
    layout: &'a Layout,
    /// The part of its rule that is factored, for potentials that are measured from their origin.
    pub rule: Rule,
    /// It is 0 where there is no synapse.
    pub matrix: Matrix,
    /// What each weight has beyond its `f32`, so that small changes add up. Empty in the first edition.
    pub remainder: Vec<f32>,
    /// The slot of each entry, unless all neurons are joined.
    slots: Vec<u32>,
    rows: Side,
    /// The bounds, rounded inwards.
    bounds: (f32, f32),
    factored: Factored,
    /// The terms that read `pre.count`, if the delays differ.
    counting: Option<Program>,
    sums: Vec<Sum>,
    on_batch: Vec<Step>,
    /// Whether the rule would show it if an `f32` were not the nearest to its weight.
    is_read_closely: bool,
    /// Each pass over the rows starts where the last one ended, with those that are still in a cache.
    goes_back: bool,
}

impl<'a> Weights<'a> {
    /// `rule` is the part of the projection's that can be factored.
    pub fn new(model: &'a Model, spec: &'a Projection, rule: &Rule, wired: &'a Synapses) -> Self {
        let (rows, layout) = (rows_of(spec), &wired.layout);
        let rule = rule.measured_from(|side| model.origin(spec.population_at(side)));
        let change = change_in_trial(&rule);
        let mut counting = Polynomial::of(&change);
        counting.terms.retain(|term| wired.delay.same().is_none() && term.expr().reads(Var::PRE_COUNT));
        let size = layout.targets * layout.sources;
        let [height, width] =
            if rows == Side::Post { [layout.targets, layout.sources] } else { [layout.sources, layout.targets] };
        let carries = (spec.learns() || rows == Side::Pre) && model.edition == Edition::Current;
        let mut weights = Self {
            model,
            spec,
            layout,
            matrix: Matrix::zeros(height, width),
            remainder: vec![0.0; if carries { size } else { 0 }],
            slots: vec![NO_SLOT; if matches!(layout.pairs, Pairs::All { .. }) { 0 } else { size }],
            rows,
            bounds: inwards(spec.bounds),
            factored: Factored::new(&change, rows),
            counting: (!counting.terms.is_empty()).then(|| Program::new(&counting.expr())),
            sums: Sum::all_in(&change),
            on_batch: compile(&rule, Handler::Batch),
            is_read_closely: spec.rule.statements().any(|(handler, statement)| match statement.target {
                _ if handler == Handler::Batch => false,
                Var::Weight => !is_linear(&statement.change()),
                _ => statement.value.reads(Var::Weight),
            }),
            goes_back: false,
            rule,
        };
        layout.for_each(|slot, pre, post| {
            let (entry, weight) = (weights.entry(pre, post), wired.weight.get(slot));
            weights.set(entry, weight, (weight as f32).clamp(weights.bounds.0, weights.bounds.1));
            weights.slots.get_mut(entry).into_iter().for_each(|place| *place = slot as u32);
        });
        weights
    }

    /// Where a synapse is in the matrix.
    #[inline]
    pub fn entry(&self, pre: usize, post: usize) -> usize {
        self.entries()(pre, post)
    }

    /// The same for a loop, which then need not look the layout up each time.
    #[inline]
    pub fn entries(&self) -> impl Fn(usize, usize) -> usize + Copy + use<> {
        let [per_pre, per_post] =
            if self.rows == Side::Post { [1, self.matrix.columns] } else { [self.matrix.columns, 1] };
        move |pre, post| pre * per_pre + post * per_post
    }

    /// Sets an entry to `weight`, which is about `near`.
    #[inline]
    pub fn set(&mut self, entry: usize, weight: f64, near: f32) {
        self.matrix.values[entry] = near;
        self.remainder.get_mut(entry).into_iter().for_each(|beyond| *beyond = (weight - f64::from(near)) as f32);
    }

    #[inline]
    pub fn get(&self, entry: usize) -> f64 {
        whole(self.matrix.values[entry], self.remainder.get(entry).copied().unwrap_or(0.0))
    }

    fn skips_self(&self) -> bool {
        self.layout.pairs == Pairs::All { skips_self: true }
    }

    /// The weights by slot.
    pub fn variable(&self) -> Variable {
        if !self.slots.is_empty() {
            let mut values = vec![0.0; self.layout.slots()];
            self.layout.for_each(|slot, pre, post| values[slot] = self.get(self.entry(pre, post)));
            return Variable::list("w", values);
        }
        let (matrix, is_by_post) = (&self.matrix, self.rows == Side::Post);
        if self.remainder.is_empty() {
            return Variable::matrix("w", if is_by_post { matrix.clone() } else { matrix.transposed() });
        }
        let value = |entry: usize| whole(matrix.values[entry], self.remainder[entry]);
        let values = match is_by_post {
            true => (0..matrix.values.len()).map(value).collect(),
            false => matrix.by_column(&self.remainder, value),
        };
        Variable { shape: vec![self.layout.targets, self.layout.sources], ..Variable::list("w", values) }
    }

    /// Those of the synapses onto these neurons.
    pub fn onto(&self, neurons: &[u32]) -> Variable {
        let mut values = Vec::new();
        self.layout.for_each_onto(neurons, |_, pre, post| values.push(self.get(self.entry(pre, post))));
        Variable { per: Per::Followed, ..Variable::list("w", values) }
    }

    /// Saves the few remainders that the recorded weights, as `f64`, do not hold to the last bit.
    pub fn save(&self, saved: &mut Saved) {
        if self.spec.learns() && !self.remainder.is_empty() {
            let pairs = self.matrix.values.iter().zip(&self.remainder).enumerate();
            let odd = pairs.filter(|&(_, (&weight, &beyond))| {
                let whole = whole(weight, beyond);
                ((whole as f32).clamp(self.bounds.0, self.bounds.1), (whole - f64::from(weight)) as f32)
                    != (weight, beyond)
            });
            saved.put(
                &format!("{}.remainder", self.spec.name),
                odd.flat_map(|(entry, (&weight, &beyond))| [entry as f64, weight.into(), beyond.into()]),
            );
        }
    }

    pub fn restore(&mut self, saved: &Saved) -> Restored {
        if self.spec.learns() && !self.remainder.is_empty() {
            let name = format!("{}.remainder", self.spec.name);
            for &[entry, weight, beyond] in saved.rows(&name)? {
                *self.remainder.get_mut(entry as usize).ok_or_else(|| crate::engine::saved::unfit(&name))? =
                    beyond as f32;
                self.matrix.values[entry as usize] = weight as f32;
            }
        }
        Ok(())
    }

    fn grid(&self) -> Grid<'_> {
        Grid {
            matrix: &self.matrix,
            remainder: &self.remainder,
            rows: self.rows,
            skips_self: self.skips_self(),
            slots: &self.slots,
        }
    }

    /// Whether the bounds wait for `on_batch`.
    fn is_bounded_later(&self) -> bool {
        !self.spec.rule.on(Handler::Batch).is_empty()
    }

    /// Adds the batch's mean change. `stepped` has the summed changes of the statements that are not factored.
    pub fn learn(&mut self, batch: &Batch, arrivals: Option<&Arrivals>, stepped: Option<&Matrix>) -> Result<()> {
        if !self.spec.learns() {
            return Ok(());
        }
        let mut sums = Sums::new();
        self.sums.iter().for_each(|sum| sum.work_out(self.grid(), batch, &mut sums));
        let (rows, columns, mixed) =
            (self.matrix.rows, self.matrix.columns, |program| Mixed::new(program, batch, &sums, self.rows));
        let mut update = Update {
            batch,
            end: batch.end(self.rows),
            offsets: vec![0.0; rows],
            decays: vec![0.0; rows],
            outers: stepped.map(|changes| (&OfWeight::One, Outer::Full(Cow::Borrowed(changes)))).into_iter().collect(),
            mixed: self.factored.mixed.iter().map(|(program, is_gated)| (mixed(program), *is_gated)).collect(),
            counting: self.counting.as_ref().map(mixed),
            arrivals,
            bounds: if self.is_bounded_later() { (f32::NEG_INFINITY, f32::INFINITY) } else { self.bounds },
            skips_self: self.skips_self(),
            slots: &self.slots,
        };
        for product in &self.factored.products {
            let add = |sums: &mut [f64], values: Vec<f64>| sums.iter_mut().zip(values).for_each(|(sum, v)| *sum += v);
            match (&product.weight, Outer::of(product, batch, &sums, update.end, (rows, columns))) {
                (OfWeight::One, Outer::Rows(values)) => add(&mut update.offsets, values),
                (OfWeight::Itself, Outer::Rows(values)) => add(&mut update.decays, values),
                other => update.outers.push(other),
            }
        }
        let band = (4 * GRAIN).div_ceil(columns);
        let mut bands: Vec<_> =
            (0..).zip(pieces(&mut self.matrix.values, &mut self.remainder, band * columns)).collect();
        self.goes_back = !self.goes_back;
        if self.goes_back {
            bands.reverse();
        }
        let faults = bands.into_par_iter().map_init(Scratch::default, |scratch, (index, (weights, remainder))| {
            let fault = apply(&update, index * band, columns, (&mut *weights, &mut *remainder), scratch);
            if self.is_read_closely {
                make_nearest(weights, remainder);
            }
            fault
        });
        let fault = faults.flatten_iter().min_by_key(|&(row, _)| row);
        fault.map_or(Ok(()), |(row, weight)| Err(self.diverged(row, weight, batch.clocks[batch.clocks.len() - 1])))
    }

    /// Runs `on_batch`, and then applies the bounds and the precision.
    pub fn end_batch(&mut self, thresholds: [&[f64]; 2], clock: Clock) -> Result<()> {
        for step in &self.on_batch {
            let mut next = vec![0.0_f64; self.matrix.values.len()];
            let table = (self.grid(), Moment::AfterBatch(thresholds, clock));
            scan(&table, &step.program, &mut |chunk, values| next[chunk.range.clone()].copy_from_slice(values));
            narrow(&next, &mut self.matrix.values);
            for ((beyond, next), &weight) in self.remainder.iter_mut().zip(next).zip(&self.matrix.values) {
                *beyond = (next - f64::from(weight)) as f32;
            }
            if let Some(at) = self.matrix.values.iter().position(|&weight| !is_sane(f64::from(weight))) {
                return Err(self.diverged(at / self.matrix.columns, self.matrix.values[at], clock));
            }
        }
        let levels = self.spec.precision.weights.filter(|_| self.spec.learns());
        if self.is_bounded_later() {
            for (beyond, &weight) in self.remainder.iter_mut().zip(&self.matrix.values) {
                let is_within = (self.bounds.0 - weight..=self.bounds.1 - weight).contains(beyond);
                *beyond = if is_within { *beyond } else { 0.0 };
            }
            self.matrix.values.iter_mut().for_each(|weight| *weight = weight.clamp(self.bounds.0, self.bounds.1));
        } else if levels.is_none() {
            return Ok(());
        }
        let (columns, by_post, slots) = (self.matrix.columns, self.rows == Side::Post, &self.slots);
        if let Some(levels) = levels {
            let dither = self
                .spec
                .precision
                .stochastic
                .then(|| Dither::new(self.model.seed, &self.spec.name).at(clock.now, Handler::Batch, 0));
            let (rows, sources) =
                (pieces(&mut self.matrix.values, &mut self.remainder, columns).into_par_iter(), self.layout.sources);
            rows.with_min_len(GRAIN.div_ceil(columns)).enumerate().for_each(|(row, weights)| {
                let listed = slots.get(row * columns..(row + 1) * columns).unwrap_or_default();
                round(weights, levels, dither, if by_post { (row * columns, 1) } else { (row, sources) }, listed)
            });
        }
        let diagonal = (0..if self.skips_self() { columns } else { 0 }).map(|neuron| neuron * (columns + 1));
        let holes: Vec<usize> =
            diagonal.chain((0..self.slots.len()).filter(|&entry| self.slots[entry] == NO_SLOT)).collect();
        holes.into_iter().for_each(|entry| self.set(entry, 0.0, 0.0));
        Ok(())
    }

    fn diverged(&self, row: usize, weight: f32, clock: Clock) -> crate::Error {
        let what = format!("a weight {} neuron {row}", if self.rows == Side::Pre { "from" } else { "onto" });
        diverged(self.model, &self.spec.name, &what, f64::from(weight), clock.now)
    }
}

/// Bounds as `f32`, such that nothing between them is out of bounds.
pub fn inwards((low, high): (f64, f64)) -> (f32, f32) {
    let (near_low, near_high) = (low as f32, high as f32);
    let low = if f64::from(near_low) < low { near_low.next_up() } else { near_low };
    let high = if f64::from(near_high) > high { near_high.next_down() } else { near_high };
    (low.min(high), high)
}

/// The side whose neurons the rows of a projection's matrix belong to.
pub fn rows_of(spec: &Projection) -> Side {
    if spec.from == Origin::Input { Side::Post } else { Side::Pre }
}

/// What a trial adds to a weight. A change that is the same at each of its spikes is that change times their count.
pub fn change_in_trial(rule: &Rule) -> Expr {
    let times_count = |side, change| Expr::binary(Binary::Mul, Expr::var(Var::Neuron(side, Field::Count)), change);
    let [on_pre, _] = Arrivals::split(rule);
    let on_post = rule.change(Handler::Post).map(|change| times_count(Side::Post, change));
    let parts = rule.change(Handler::Trial).into_iter().chain(on_post);
    parts.fold(times_count(Side::Pre, on_pre.expr()), |a, b| Expr::binary(Binary::Add, a, b))
}

/// Whether it reads the weight only as a plain factor, and once in each term.
fn is_linear(expr: &Expr) -> bool {
    Polynomial::of(expr).terms.iter().all(|term| {
        let reading: Vec<_> = term.atoms.iter().filter(|atom| atom.reads(Var::Weight)).map(|atom| &atom.node).collect();
        match reading[..] {
            [] | [Node::Var(_)] => true,
            [Node::Sum(_, inner)] => is_linear(inner),
            _ => false,
        }
    })
}

/// Pieces of this length, each with its remainders if there are any.
fn pieces<'a>(weights: &'a mut [f32], remainder: &'a mut [f32], length: usize) -> Vec<(&'a mut [f32], &'a mut [f32])> {
    let mut remainders = remainder.chunks_mut(length);
    weights.chunks_mut(length).map(|weights| (weights, remainders.next().unwrap_or_default())).collect()
}

#[inline(always)]
fn whole(weight: f32, remainder: f32) -> f64 {
    f64::from(weight) + f64::from(remainder)
}

vectorised! {
    /// A step that is larger than its weight can leave a remainder of a whole last digit. This moves it into the `f32`.
    fn make_nearest(weights: &mut [f32], remainder: &mut [f32]) {
        for (weight, beyond) in weights.iter_mut().zip(remainder) {
            let nearest = *weight + *beyond;
            (*weight, *beyond) = (nearest, *beyond - (nearest - *weight));
        }
    }

    /// Rounds the weights of the slots that are `listed`, or else of `first`, `first + stride` and so on.
    fn round((weights, remainder): (&mut [f32], &mut [f32]), levels: Levels, dither: Option<Dither>, (first, stride): (usize, usize), listed: &[u32]) {
        let slot = |place: usize| if listed.is_empty() { first + place * stride } else { listed[place] as usize };
        let rounded = |place: usize, weight: f64| levels.round(weight, dither.map_or(0.5, |dither| dither.of(slot(place))));
        if remainder.is_empty() {
            return weights.iter_mut().enumerate().for_each(|(place, weight)| *weight = rounded(place, f64::from(*weight)) as f32);
        }
        for (place, (weight, beyond)) in weights.iter_mut().zip(remainder).enumerate() {
            let level = rounded(place, whole(*weight, *beyond));
            (*weight, *beyond) = (level as f32, (level - f64::from(level as f32)) as f32);
        }
    }
}
