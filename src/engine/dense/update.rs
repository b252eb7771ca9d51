//! The pass over the rows of a weight matrix that applies a batch of learning.

use std::borrow::Cow;

use super::batch::{Batch, End, Sums, Supply};
use super::factors::{OfWeight, Product, Sampled, Support};
use super::potentials::Arrivals;
use crate::base::cache;
use crate::base::matrix::Matrix;
use crate::base::vector::{add_scaled_inline, vectorised, widen};
use crate::engine::limits::is_sane;
use crate::engine::scan::NO_SLOT;
use crate::rule::{Expr, Lanes, Leaf, Needs, Program, Side, Var};

/// The sum over a batch's trials of a row factor times a column factor.
pub enum Outer<'a> {
    /// One value for each row.
    Rows(Vec<f64>),
    /// The same for every row.
    Columns(Vec<f32>),
    SparseDense(Vec<f32>, Cow<'a, Matrix>),
    SparseSparse(Vec<f32>, &'a End<'a>, Vec<f32>),
    /// Each row's first value times the first row of the matrix, and then as a sparse one.
    Fading(Vec<f32>, Vec<f32>, Matrix),
    Full(Cow<'a, Matrix>),
}

/// All that a row needs to work out its change.
pub struct Update<'a> {
    pub batch: &'a Batch<'a>,
    /// What the neurons of the rows did.
    pub end: &'a End<'a>,
    /// For each row, the terms `offset + decay · w`.
    pub offsets: Vec<f64>,
    pub decays: Vec<f64>,
    pub outers: Vec<(&'a OfWeight, Outer<'a>)>,
    /// Terms that do not factor, and whether they vanish while the row's neuron is silent.
    pub mixed: Vec<(Mixed<'a>, bool)>,
    /// The terms that read `pre.count`, for the sources whose spikes are late.
    pub counting: Option<Mixed<'a>>,
    pub arrivals: Option<&'a Arrivals>,
    pub bounds: (f32, f32),
    pub skips_self: bool,
    pub slots: &'a [u32],
}

/// Terms that are worked out for each synapse of a row, in one trial.
pub struct Mixed<'a> {
    program: &'a Program,
    /// For each leaf but the weight: its values, and whether it belongs to the row.
    supplies: Vec<Option<(Supply<'a>, bool)>>,
}

#[derive(Default)]
pub struct Scratch {
    /// All 0 between rows.
    change: Vec<f32>,
    part: Vec<f32>,
    lanes: Lanes,
    unit: Vec<f64>,
}

/// Adds scaled rows in their order, two in each pass.
#[inline(always)]
fn add_rows<'a>(sum: &mut [f32], mut rows: impl Iterator<Item = (f32, &'a [f32])>) {
    while let Some((scale, row)) = rows.next() {
        let Some((next_scale, next)) = rows.next() else { return add_scaled_inline(sum, scale, row) };
        for ((sum, a), b) in sum.iter_mut().zip(row).zip(next) {
            *sum = *sum + scale * a + next_scale * b;
        }
    }
}

impl<'a> Outer<'a> {
    pub fn of(product: &Product, batch: &'a Batch, sums: &'a Sums, end: &End, (rows, columns): (usize, usize)) -> Self {
        if let Some((note, scale)) =
            product.row.as_shared().filter(|_| product.column.support == Support::Dense && batch.late.is_empty())
            && let (values, Some(left)) = &batch.shared[note]
        {
            return Self::fading(
                values,
                *left,
                scale,
                end,
                product.column.sample(batch, sums, columns).dense(columns).into_owned(),
            );
        }
        match (product.row.sample(batch, sums, rows), product.column.sample(batch, sums, columns)) {
            (row, Sampled::Uniform(_)) => {
                let mut totals = vec![0.0; rows];
                row.add_totals(&mut totals);
                Self::Rows(totals)
            }
            (Sampled::Uniform(scales), column) => {
                let (mut totals, column) = (vec![0.0; columns], column.dense(columns));
                column
                    .iter_rows()
                    .zip(scales)
                    .for_each(|(values, scale)| add_scaled_inline(&mut totals, scale as f32, values));
                Self::Columns(totals)
            }
            (Sampled::Sparse(_, row), Sampled::Sparse(end, column)) => Self::SparseSparse(row, end, column),
            (Sampled::Sparse(_, row), Sampled::Dense(column)) => Self::SparseDense(row, column),
            (Sampled::Dense(row), column) => {
                Self::Full(Cow::Owned(Matrix::product(row.view().transpose(), column.dense(columns).view())))
            }
        }
    }

    /// A running mean is its first value and a step at each trial with spikes, all fading alike. So
    /// the other factor is faded backwards once, and the full matrix product is spared.
    fn fading(values: &Matrix, left: f64, scale: f64, end: &End, mut other: Matrix) -> Self {
        fade_backwards(&mut other, left);
        let step = |(&trial, &neuron): (&u32, &u32)| {
            let at = |trial: u32| f64::from(values.at(trial as usize, neuron as usize));
            if trial == 0 { 0.0 } else { (scale * (at(trial) - left * at(trial - 1))) as f32 }
        };
        let firsts = values.row(0).iter().map(|&first| (scale * f64::from(first)) as f32).collect();
        Self::Fading(firsts, end.trials.iter().zip(&end.activity.neurons).map(step).collect(), other)
    }

    #[inline(always)]
    fn add_row(&self, own: &End, row: usize, sum: &mut [f32]) {
        let entries = own.by_neuron.of(row).iter().map(|&entry| (entry as usize, own.trials[entry as usize] as usize));
        match self {
            Self::Rows(values) => sum.iter_mut().for_each(|sum| *sum += values[row] as f32),
            Self::Columns(values) => add_scaled_inline(sum, 1.0, values),
            Self::Full(matrix) => add_scaled_inline(sum, 1.0, matrix.row(row)),
            Self::Fading(firsts, steps, matrix) => {
                add_scaled_inline(sum, firsts[row], matrix.row(0));
                add_rows(sum, entries.map(|(entry, trial)| (steps[entry], matrix.row(trial))));
            }
            Self::SparseDense(scales, matrix) => {
                add_rows(sum, entries.map(|(entry, trial)| (scales[entry], matrix.row(trial))));
            }
            Self::SparseSparse(scales, End { activity, .. }, values) => {
                for (entry, trial) in entries {
                    let (others, scale) = (activity.entries(trial), scales[entry]);
                    for (&column, value) in activity.neurons[others.clone()].iter().zip(&values[others]) {
                        sum[column as usize] += scale * value;
                    }
                }
            }
        }
    }
}

impl<'a> Mixed<'a> {
    pub fn new(program: &'a Program, batch: &'a Batch, sums: &'a Sums, rows: Side) -> Self {
        let supply = |leaf: &Leaf| match leaf {
            Leaf::Var(Var::Weight) => None,
            Leaf::Var(var) => Some((batch.supply(leaf, sums), Needs::of(&Expr::var(*var)).side(rows))),
            Leaf::Sum(side, ..) => Some((batch.supply(leaf, sums), *side == rows)),
        };
        Self { program, supplies: program.leaves().iter().map(supply).collect() }
    }

    /// `counts` takes the place of `pre.count`, unless it is empty.
    #[inline(always)]
    fn over<'s>(
        &self,
        batch: &Batch,
        (row, trial): (usize, usize),
        [weights, counts]: [&[f32]; 2],
        lanes: &'s mut Lanes,
    ) -> &'s [f64] {
        self.program.over(lanes, weights.len(), &mut |leaf, lanes| {
            match self.supplies[leaf] {
                _ if !counts.is_empty() && matches!(self.program.leaves()[leaf], Leaf::Var(Var::PRE_COUNT)) => {
                    widen(counts, lanes)
                }
                Some((supply, true)) => return Some(batch.value(supply, trial, row)),
                Some((supply, false)) => return batch.load(supply, trial, lanes),
                None => widen(weights, lanes),
            }
            None
        })
    }
}

/// Adds a weight's step and its remainder to it, within the bounds that there are. Returns the bits
/// of its size before that: a NaN is larger than any number, and must not be hidden.
#[inline(always)]
fn carry<const LOW: bool, const HIGH: bool>(
    (weight, beyond, change): (&mut f32, &mut f32, f32),
    [offset, decay, share]: [f32; 3],
    (low, high): (f32, f32),
) -> u32 {
    let (before, step) = (*weight, decay.mul_add(*weight, change + offset).mul_add(share, *beyond));
    let mut next = before + step;
    let size = next.abs().to_bits();
    next = if !LOW || next > low { next } else { low };
    next = if !HIGH || next < high { next } else { high };
    let mut lost = step - (next - before);
    lost = if !LOW || lost > low - next { lost } else { low - next };
    (*weight, *beyond) = (next, if !HIGH || lost < high - next { lost } else { high - next });
    size
}

/// The weights of a row, their remainders, and their changes.
type Parts<'a> = (&'a mut [f32], &'a mut [f32], &'a mut [f32]);

/// [`carry`] for as many groups of `WIDTH` as there are. Returns the largest size, and what is left.
#[inline(always)]
fn carry_groups<'a, const WIDTH: usize, const LOW: bool, const HIGH: bool>(
    (weights, remainder, change): Parts<'a>,
    terms: [f32; 3],
    bounds: (f32, f32),
) -> (u32, Parts<'a>) {
    const AHEAD: usize = 256;
    let mut largest = [0; WIDTH];
    let [(weights, last_weights), (remainder, last_remainder), (change, last_change)] =
        [weights.as_chunks_mut::<WIDTH>(), remainder.as_chunks_mut(), change.as_chunks_mut()];
    for ((weights, remainder), change) in weights.iter_mut().zip(remainder).zip(change) {
        cache::soon(weights, AHEAD);
        cache::soon(remainder, AHEAD);
        // All is loaded before anything is stored: a load waits for a store at the same place in another page.
        let (mut next, mut beyond, sums) = (*weights, *remainder, std::mem::replace(change, [0.0; WIDTH]));
        for lane in 0..WIDTH {
            largest[lane] =
                largest[lane].max(carry::<LOW, HIGH>((&mut next[lane], &mut beyond[lane], sums[lane]), terms, bounds));
        }
        (*weights, *remainder) = (next, beyond);
    }
    (largest.into_iter().fold(0, u32::max), (last_weights, last_remainder, last_change))
}

/// [`carry`] for a row, a cache line at a time while there is one. Returns the largest size.
#[inline(always)]
fn carry_row<const LOW: bool, const HIGH: bool>(row: Parts, terms: [f32; 3], bounds: (f32, f32)) -> u32 {
    let (in_lines, rest) = carry_groups::<16, LOW, HIGH>(row, terms, bounds);
    if rest.0.is_empty() {
        return in_lines;
    }
    let (in_half, rest) = carry_groups::<8, LOW, HIGH>(rest, terms, bounds);
    in_lines.max(in_half).max(carry_groups::<1, LOW, HIGH>(rest, terms, bounds).0)
}

impl Update<'_> {
    /// Adds all that differs within a row to `scratch.change`.
    #[inline(always)]
    fn gather(&self, row: usize, weights: &[f32], scratch: &mut Scratch) {
        let (batch, Scratch { change, part, lanes, unit }) = (self.batch, scratch);
        for (function, outer) in &self.outers {
            if let OfWeight::One = function {
                outer.add_row(self.end, row, change);
                continue;
            }
            part.clear();
            part.resize(weights.len(), 0.0);
            outer.add_row(self.end, row, part);
            if let OfWeight::Itself = function {
                change.iter_mut().zip(&*part).zip(weights).for_each(|((sum, part), weight)| *sum += part * weight);
                continue;
            }
            for ((sum, part), &factor) in change.iter_mut().zip(&*part).zip(function.over(weights, lanes, unit)) {
                *sum += part * factor as f32;
            }
        }
        for (mixed, is_gated) in &self.mixed {
            let active = self
                .end
                .by_neuron
                .of(row)
                .iter()
                .filter(|_| *is_gated)
                .map(|&entry| self.end.trials[entry as usize] as usize);
            for trial in active.chain(0..if *is_gated { 0 } else { batch.clocks.len() }) {
                let values = mixed.over(batch, (row, trial), [weights, &[]], lanes);
                change.iter_mut().zip(values).for_each(|(sum, value)| *sum += *value as f32);
            }
        }
        if let Some(counting) = &self.counting {
            let from_row = &batch.late[batch.late.partition_point(|late| late.source < row)..];
            for late in from_row.iter().take_while(|late| late.source == row) {
                unit.clear();
                unit.extend_from_slice(counting.over(batch, (row, late.trial), [weights, &[]], lanes));
                let values = counting.over(batch, (row, late.trial), [weights, &late.counts], lanes);
                change
                    .iter_mut()
                    .zip(values)
                    .zip(&*unit)
                    .for_each(|((sum, value), counted)| *sum += (value - counted) as f32);
            }
        }
        if let Some(arrivals) = self.arrivals {
            arrivals.add_row(row, change);
        }
    }
}

vectorised! {
    /// Adds to each row all the later ones, each faded by `left` for every row that it is away.
    fn fade_backwards(matrix: &mut Matrix, left: f64) {
        let mut sums = vec![0.0_f64; matrix.columns];
        for row in matrix.values.chunks_mut(sums.len()).rev() {
            for (value, sum) in row.iter_mut().zip(&mut sums) {
                *sum = sum.mul_add(left, f64::from(*value));
                *value = *sum as f32;
            }
        }
    }

    /// Updates the rows from `first` on, and stops at one whose largest weight is not sane.
    pub fn apply(update: &Update, first: usize, columns: usize, (band, remainder): (&mut [f32], &mut [f32]), scratch: &mut Scratch) -> Option<(usize, f32)> {
        let ((low, high), share) = (update.bounds, 1.0 / update.batch.clocks.len() as f32);
        scratch.change.resize(columns, 0.0);
        let mut remainders = remainder.chunks_mut(columns);
        for (row, weights) in (first..).zip(band.chunks_mut(columns)) {
            update.gather(row, weights, scratch);
            let (offset, decay) = (update.offsets[row] as f32, update.decays[row] as f32);
            let slots = update.slots.get(row * columns..(row + 1) * columns).unwrap_or_default();
            if update.skips_self {
                scratch.change[row] = -offset;
            }
            for (change, &slot) in scratch.change.iter_mut().zip(slots) {
                *change = if slot == NO_SLOT { -offset } else { *change };
            }
            let (change, terms) = (&mut scratch.change[..], [offset, decay, share]);
            let largest = match (remainders.next(), low.is_finite(), high.is_finite()) {
                (Some(remainder), false, false) => carry_row::<false, false>((weights, remainder, change), terms, (low, high)),
                (Some(remainder), true, false) => carry_row::<true, false>((weights, remainder, change), terms, (low, high)),
                (Some(remainder), ..) => carry_row::<true, true>((weights, remainder, change), terms, (low, high)),
                (None, ..) => weights.iter_mut().zip(change).fold(0, |largest, (weight, change)| {
                    let next = decay.mul_add(*weight, std::mem::take(change) + offset).mul_add(share, *weight);
                    let raised = if next > low { next } else { low };
                    *weight = if raised < high { raised } else { high };
                    next.abs().to_bits().max(largest)
                }),
            };
            if !is_sane(f64::from(f32::from_bits(largest))) {
                return Some((row, f32::from_bits(largest)));
            }
            if update.skips_self {
                weights[row] = 0.0;
            }
            for (weight, &slot) in weights.iter_mut().zip(slots) {
                *weight = if slot == NO_SLOT { 0.0 } else { *weight };
            }
        }
        None
    }
}
