//! Statements such as `w += rate * (high - w) * trace`, as most rules have them.
//!
//! Only the drive, here `trace`, is worked out in lanes. One pass over the synapses then does the rest,
//! which hides it in the wait for their memory.

use crate::base::time::{later, sooner};
use crate::base::vector::vectorised;
use crate::engine::limits::HUGE;
use crate::rule::{Binary, Expr, Node, Statement, Unary, Var};

/// `value += (constant + slope · value) · (scale · drive)`, within bounds.
#[derive(Clone, Copy, Debug)]
pub struct Nudge {
    constant: f64,
    slope: f64,
    scale: f64,
    pub bounds: (f64, f64),
}

/// A product as the constant and the slope of its one factor that reads `var`, and the other factors.
/// Only the order of multiplications changes, so arithmetic on whole numbers stays exact.
fn split(product: &Expr, var: Var) -> Option<([f64; 2], Option<Expr>)> {
    if !product.reads(var) {
        return Some(([1.0, 0.0], Some(product.clone())));
    }
    let is_var = |part: &Expr| matches!(part.node, Node::Var(each) if each == var);
    let (inner, other) = match (&product.node, product.children()) {
        (Node::Var(_), _) => return Some(([0.0, 1.0], None)),
        (Node::Binary(Binary::Add, _), [a, b] | [b, a]) if is_var(a) => return Some(([b.constant()?, 1.0], None)),
        (Node::Binary(Binary::Sub, _), [a, b]) if is_var(a) => return Some(([-b.constant()?, 1.0], None)),
        (Node::Binary(Binary::Sub, _), [a, b]) if is_var(b) => return Some(([a.constant()?, -1.0], None)),
        (Node::Binary(Binary::Mul, _), [a, b] | [b, a]) if !b.reads(var) => (a, b.clone()),
        (Node::Unary(Unary::Neg, _), [a]) => (a, Expr::number(-1.0)),
        _ => return None,
    };
    let (line, rest) = split(inner, var)?;
    Some((line, rest.into_iter().chain([other]).reduce(|rest, other| Expr::binary(Binary::Mul, rest, other))))
}

impl Nudge {
    /// With its drive. Nothing if the statement has another form.
    pub fn of(statement: &Statement) -> Option<(Self, Expr)> {
        let sign = match statement.op? {
            Binary::Add => 1.0,
            Binary::Sub => -1.0,
            _ => return None,
        };
        let ([constant, slope], rest) = split(&statement.value, statement.target)?;
        let rest = rest.unwrap_or_else(|| Expr::number(1.0));
        let (scale, drive) = match (&rest.node, rest.children()) {
            (Node::Binary(Binary::Mul, _), [a, b] | [b, a]) if a.constant().is_some() => (a.constant()?, b.clone()),
            _ => (1.0, rest.clone()),
        };
        Some((Self { constant, slope, scale: sign * scale, bounds: (f64::NEG_INFINITY, f64::INFINITY) }, drive))
    }

    /// Returns the next value. The `lane` has the drive, and is left with that value as it is before the bounds.
    #[inline(always)]
    pub fn apply(&self, value: f64, lane: &mut f64, is_sane: &mut bool) -> f64 {
        *lane = value + (self.constant + self.slope * value) * (self.scale * *lane);
        *is_sane &= lane.abs() < HUGE;
        sooner(later(*lane, self.bounds.0), self.bounds.1)
    }
}

vectorised! {
    /// [`Nudge::apply`] for values that lie side by side. Returns whether all are sane.
    pub fn nudge_all(nudge: Nudge, values: &mut [f64], lanes: &mut [f64]) -> bool {
        let mut is_sane = true;
        for (value, lane) in values.iter_mut().zip(lanes) {
            *value = nudge.apply(*value, lane, &mut is_sane);
        }
        is_sane
    }
}
