//! A rule compiled for a bank: each statement with the cell that it writes, and where that is kept.

use super::nudge::Nudge;
use super::store::{CHANGE, OWN, WEIGHT};
use crate::engine::compiled::{Step, compile_halves};
use crate::model::{Course, Projection};
use crate::rule::{Expr, Flow, Handler, Home, Leaf, Program, Rule, Statement, Var};

#[derive(Clone, Debug)]
pub struct Order {
    pub step: Step,
    pub cell: usize,
    pub home: Home,
    pub has_sums: bool,
    /// For the last write of a handler: whether it brings the value within its bounds and onto its levels.
    pub settles: Option<Handler>,
    /// If there is one, the step's program gives its drive.
    pub nudge: Option<Nudge>,
}

impl Order {
    /// Makes it a nudge, if it has that form and writes what each synapse has for itself.
    fn try_nudge(&mut self, spec: &Projection, statement: &Statement) {
        let is_plain = match statement.target {
            Var::Weight => !self.step.deferred && spec.precision.weights.is_none(),
            Var::Own(variable) => {
                spec.precision.traces.is_none() && matches!(spec.own[variable].course, Course::Stays | Course::Trace(_))
            }
            _ => false,
        };
        if let Some((mut nudge, drive)) =
            Nudge::of(statement).filter(|_| is_plain && self.home == Home::Synapse && !self.has_sums)
        {
            nudge.bounds = self.settles.map_or(nudge.bounds, |_| spec.bounds);
            (self.step.program, self.nudge) = (Program::new(&drive), Some(nudge));
        }
    }
}

/// The order that brings the weight, or a trace, within its bounds and onto its levels.
pub fn settling(var: Var, home: Home, handler: Handler) -> Order {
    let cell = if let Var::Own(variable) = var { OWN + variable } else { WEIGHT };
    let step = Step::new(var, Program::new(&Expr::var(var)));
    Order { step, cell, home, has_sums: false, settles: Some(handler), nudge: None }
}

/// The cells of single synapses that these orders write or read, leaving sums aside. Each is listed once.
pub fn private_cells(orders: &[Order], flow: &Flow) -> Vec<usize> {
    let mut cells = Vec::new();
    for order in orders.iter().filter(|order| order.home == Home::Synapse) {
        cells.push(order.cell);
        cells.extend(order.step.program.leaves().iter().filter_map(|leaf| match *leaf {
            Leaf::Var(Var::Weight) => Some(WEIGHT),
            Leaf::Var(Var::Own(own)) if flow.own[own] == Home::Synapse => Some(OWN + own),
            _ => None,
        }));
    }
    cells.sort_unstable();
    cells.dedup();
    cells
}

/// The orders of each handler. `rule` is the projection's, or a part of it.
pub fn script(spec: &Projection, rule: &Rule, flow: &Flow) -> [Vec<Order>; Handler::ALL.len()] {
    Handler::ALL.map(|handler| {
        let order = |step: Step| Order {
            cell: match step.target {
                Var::Own(variable) => OWN + variable,
                _ if step.deferred => CHANGE,
                _ => WEIGHT,
            },
            home: flow.home_of(step.target),
            has_sums: step.program.has_sums(),
            settles: None,
            nudge: None,
            step,
        };
        let settling = |var| settling(var, flow.home_of(var), handler);
        let [before, after] = compile_halves(rule, handler);
        let (statements, mut orders): (_, Vec<Order>) = (rule.on(handler), before.into_iter().map(order).collect());
        let last = statements.iter().rposition(|statement| statement.target == Var::Weight);
        if let Some(last) = last.filter(|_| rule.immediate) {
            let reads = |statement: &Statement| statement.value.reads(Var::Weight);
            match statements[last].signal.is_some() || statements[last + 1..].iter().any(reads) {
                true => orders.push(settling(Var::Weight)),
                false => orders[last].settles = Some(handler),
            }
        }
        orders.iter_mut().zip(rule.halves(handler)[0]).for_each(|(order, statement)| order.try_nudge(spec, statement));
        if spec.precision.traces.is_some() && !spec.rule.on(handler).is_empty() {
            let traces = (0..spec.own.len()).filter(|&variable| matches!(spec.own[variable].course, Course::Trace(_)));
            orders.extend(traces.map(|variable| settling(Var::Own(variable))));
        }
        orders.extend(after.into_iter().map(order));
        orders
    })
}
