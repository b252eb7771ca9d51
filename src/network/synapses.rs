//! Wires one projection and gives it its first weights.

use super::{Layout, Pairs, Values};
use crate::files::{array, edges};
use crate::model::{Init, Model, Origin, Projection, Spread, Wiring};
use crate::source::Fault;
use crate::{Error, Result, random};

#[derive(Clone, Debug)]
pub struct Synapses {
    pub layout: Layout,
    /// The weights at the start, by slot.
    pub weight: Values,
    pub delay: Values,
}

/// About how much memory the projection takes while it runs.
pub(super) fn bytes(model: &Model, projection: &Projection, inputs: usize) -> f64 {
    let (sources, targets) = model.sizes(projection, inputs);
    let count = match projection.wiring {
        Wiring::AllToAll => sources as f64 * targets as f64,
        Wiring::Edges(_) => 0.0,
    };
    count * (48.0 + 16.0 * projection.own.len() as f64)
}

impl Synapses {
    pub(super) fn build(model: &Model, projection: &Projection, inputs: usize) -> Result<Self> {
        let (sources, targets) = model.sizes(projection, inputs);
        let fault = |title: String| model.source.error(&Fault::new(projection.span.clone(), title));
        let (pairs, weights, delays) = match &projection.wiring {
            Wiring::AllToAll => (Pairs::All { skips_self: projection.skips_self }, None, None),
            Wiring::Edges(path) => {
                let list = edges::read(path, sources, targets)?;
                let clash =
                    |key, column| fault(format!("`{key}` is given, and {} has a {column} column too", path.display()));
                if list.weight.is_some() && projection.init.is_some() {
                    return Err(clash("init", "weight"));
                }
                if list.delay.is_some() && projection.delay.is_some() {
                    return Err(clash("delay", "delay"));
                }
                if projection.from == Origin::Input && list.delay.iter().flatten().any(|&delay| delay != 0.0) {
                    return Err(Error::file(path, "analog input cannot be delayed"));
                }
                (Pairs::Listed { pre: list.pre, post: list.post }, list.weight, list.delay)
            }
        };
        let layout = Layout { sources, targets, pairs };
        if layout.slots() > u32::MAX as usize {
            return Err(fault(format!("a projection may have {} synapses", u32::MAX)));
        }
        let stream = |key: &str| random::stream(model.seed, &format!("{}.{key}", projection.name));
        let (low, high) = projection.bounds;
        let mut weight = match (weights, &projection.init) {
            (Some(weights), _) => Values::Each(weights),
            (None, Some(Init::File(path))) => from_matrix(path, &layout)?,
            (None, Some(Init::Spread(Spread::Same(value)))) => Values::Same(*value),
            (None, Some(Init::Spread(spread))) => {
                clamp(Values::draw(spread, layout.slots(), stream("init")), low, high)
            }
            (None, Some(Init::UnitNorm)) => clamp(unit_norm(&layout, stream("init")), low, high),
            (None, None) => Values::Same(0.0_f64.clamp(low, high)),
        };
        let mut outside = None;
        if weight.distinct().iter().any(|w| !(low..=high).contains(w)) {
            let within = |slot| (low..=high).contains(&weight.get(slot));
            layout.for_each(|slot, pre, post| outside = outside.or((!within(slot)).then_some((slot, pre, post))));
        }
        if let Some((slot, pre, post)) = outside {
            let w = weight.get(slot);
            return Err(fault(format!("the synapse {pre} → {post} starts at {w}, outside its bounds [{low}, {high}]")));
        }
        if layout.synapses() < layout.slots() && weight != Values::Same(0.0) {
            let mut values = weight.to_vec(layout.slots());
            values.iter_mut().step_by(sources + 1).for_each(|diagonal| *diagonal = 0.0);
            weight = Values::Each(values);
        }
        let drawn =
            || projection.delay.as_ref().map(|spread| Values::draw_time(spread, layout.slots(), stream("delay")));
        let delay = delays.map(Values::Each).or_else(drawn).unwrap_or(Values::Same(0.0));
        Ok(Self { layout, weight, delay })
    }
}

fn clamp(values: Values, low: f64, high: f64) -> Values {
    Values::Each(values.distinct().iter().map(|value| value.clamp(low, high)).collect())
}

fn unit_norm(layout: &Layout, stream: random::Stream) -> Values {
    let normal = Spread::Normal { mean: 0.0, deviation: 1.0 };
    let mut weights = Values::draw(&normal, layout.slots(), stream).to_vec(layout.slots());
    let mut squares = vec![0.0; layout.targets];
    layout.for_each(|slot, _, post| squares[post] += weights[slot] * weights[slot]);
    layout.for_each(|slot, _, post| weights[slot] /= squares[post].sqrt());
    Values::Each(weights)
}

fn from_matrix(path: &std::path::Path, layout: &Layout) -> Result<Values> {
    let matrix = array::read_matrix(path)?;
    if (matrix.rows, matrix.columns) != (layout.targets, layout.sources) {
        let (has, needs) = ([matrix.rows, matrix.columns], [layout.targets, layout.sources]);
        return Err(Error::file(path, format!("the weights have the shape {has:?}, and [post, pre] is {needs:?}")));
    }
    let mut weights = vec![0.0; layout.slots()];
    layout.for_each(|slot, pre, post| weights[slot] = f64::from(matrix.at(post, pre)));
    Ok(Values::Each(weights))
}
