//! Rules that would decide otherwise on an `f32` than on the weight that it stands for.
//!
//! Weights come to rest at exactly a bound, a level or their start. If a comparison has its edge just there,
//! rounding decides it for many synapses and for long.

use super::learn::inwards;
use crate::engine::obstacle::Obstacle;
use crate::model::{Edition, Model, Projection};
use crate::network::{Network, Synapses};
use crate::rule::{Binary, Expr, Handler, Node, Var};

const WHY: &str = "it compares `w` with exactly a value at which weights rest, such as a bound, \
                   and an `f32` cannot hold that value; compare with a number a little beside it";

/// The first handler that has such a comparison.
pub fn tie(model: &Model, network: &Network) -> Option<Obstacle> {
    let mut projections = model.projections.iter().zip(&network.projections);
    projections.find_map(|(spec, wired)| {
        let mut statements = spec.rule.statements().filter(|_| model.edition == Edition::Current);
        let (handler, _) = statements.find(|(_, statement)| has_tie(&statement.value, spec, wired))?;
        Some(Obstacle::new(format!("projections.{}.{}", spec.name, handler.key()), WHY))
    })
}

fn has_tie(expr: &Expr, spec: &Projection, wired: &Synapses) -> bool {
    if !expr.node.is_step() || expr.variables() != [Var::Weight] || expr.any(&|node| matches!(node, Node::Sum(..))) {
        return expr.children().iter().any(|child| has_tie(child, spec, wired));
    }
    let at = |weight: f64| expr.value(&|_| Some(weight)).filter(|value| !value.is_nan());
    resting(spec, wired).into_iter().any(|(weight, held)| at(weight) != at(held.into()))
}

/// The values at which weights come to rest, each with an `f32` that stands for it.
fn resting(spec: &Projection, wired: &Synapses) -> Vec<(f64, f32)> {
    let levels = spec.precision.weights.into_iter();
    let levels: Vec<_> =
        levels.flat_map(|levels| (0..1 << levels.bits).map(move |at| levels.value(at.into()))).collect();
    let mut others = vec![spec.bounds.0, spec.bounds.1];
    others.extend(wired.weight.same());
    for statement in spec.rule.on(Handler::Batch).iter().filter(|each| each.target == Var::Weight && each.op.is_none())
    {
        outcomes(&statement.value, &mut others);
    }
    let (low, high) = inwards(spec.bounds);
    let bounded = others.iter().chain(&levels).map(|weight| weight.clamp(spec.bounds.0, spec.bounds.1));
    let bounded = bounded.map(|weight| (weight, (weight as f32).clamp(low, high)));
    bounded.chain(levels.iter().map(|&level| (level, level as f32))).collect()
}

/// Adds the numbers that `expr` can give as they stand, as a `clip` does its limits.
fn outcomes(expr: &Expr, numbers: &mut Vec<f64>) {
    let choices = match &expr.node {
        Node::Binary(Binary::Min | Binary::Max, pair) => &pair[..],
        Node::If(parts) => &parts[1..],
        _ => return numbers.extend(expr.constant()),
    };
    choices.iter().for_each(|choice| outcomes(choice, numbers));
}
