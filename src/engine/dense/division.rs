//! Divides a rule into what can be summed over a whole batch, and what has to be stepped through it.
//!
//! A variable that only one side flows into is stepped once for each neuron. Where a change of
//! the weight reads it, its values are noted, and they then join that side's factor.

use super::silence::{Quiet, Silence, pass_silent};
use crate::model::{Course, Projection};
use crate::rule::{Expr, Field, Flow, Handler, Home, Node, Rule, Side, Statement, Var};

pub struct Division {
    pub factored: Rule,
    pub stepped: Rule,
    /// Whether the stepped part has to be told of each spike.
    pub has_events: bool,
    /// For each `Var::Shared`, the share of it that a trial leaves, if it does nothing but fade while its neuron is silent.
    pub fading: Vec<Option<f64>>,
    /// If the stepped part can leave out the synapses of silent neurons. It then catches up in `Handler::Advance`.
    pub silence: Option<Silence>,
    /// By [`Side`]: whether a spike at the other end does nothing to the synapse of a neuron that is silent all trial.
    pub passes_silent: [bool; 2],
}

/// The factor of a variable on itself, if its one statement adds nothing else while the neuron on `side` is silent.
fn fading(spec: &Projection, variable: usize, side: Side) -> Option<f64> {
    let writes: Vec<_> =
        spec.rule.statements().filter(|(_, statement)| statement.target == Var::Own(variable)).collect();
    let ([(_, statement)], Course::Stays) = (&writes[..], spec.own[variable].course) else { return None };
    Quiet::of(spec, side).left(statement).filter(|left| (0.0..=1.0).contains(left))
}

/// The parts of a change that are noted: its variables, or a whole comparison of one. A note is an
/// `f32`, in which a variable that is exactly at a limit would seem to be beside it.
fn to_note<'a>(expr: &'a Expr, flow: &Flow, parts: &mut Vec<&'a Expr>) {
    let is_own = |node: &Node| matches!(node, Node::Var(Var::Own(_)));
    if is_own(&expr.node)
        || (expr.node.is_step()
            && expr.any(&is_own)
            && flow.home(expr) != Home::Synapse
            && !expr.any(&|node| matches!(node, Node::Sum(..))))
    {
        parts.push(expr);
    } else {
        expr.children().iter().for_each(|child| to_note(child, flow, parts));
    }
}

/// `expr` with each outermost part that is noted replaced by its note.
fn with_notes(expr: &Expr, noted: &[(Expr, Var)]) -> Expr {
    match noted.iter().find(|(part, _)| part == expr) {
        Some(&(_, note)) => Expr::var(note),
        None => expr.with_children(&|child| with_notes(child, noted)),
    }
}

impl Division {
    /// In a single layer, `on_pre` can be summed even if it reads the time and the target's potential.
    pub fn of(spec: &Projection, delays_differ: bool, in_layer: bool) -> Self {
        let (flow, rule) = (spec.flow(delays_differ), &spec.rule);
        let post = |field| Var::Neuron(Side::Post, field);
        let steady = [Var::Weight, Var::X, post(Field::Drive), post(Field::Threshold)];
        let on_arrival = [post(Field::U), Var::Time, Var::Progress];
        let is_own = |node: &Node| matches!(node, Node::Var(Var::Own(_) | Var::Autapse));
        let is_factored = |handler, statement: &Statement| {
            let is_beyond = |node: &Node| match (handler, node) {
                (Handler::Trial, Node::Var(var @ (Var::Own(_) | Var::Autapse))) => flow.home_of(*var) == Home::Synapse,
                (Handler::Trial, Node::Sum(_, inner)) => delays_differ && inner.reads(Var::PRE_COUNT),
                (Handler::Trial, _) => false,
                (_, Node::Var(var)) => {
                    !(steady.contains(var) || (in_layer && handler == Handler::Pre && on_arrival.contains(var)))
                }
                _ => matches!(node, Node::Sum(..)),
            };
            match handler {
                Handler::Batch => {
                    rule.on(handler).iter().all(|each| each.target == Var::Weight && !each.value.any(&is_own))
                }
                _ => statement.target == Var::Weight && !statement.value.any(&is_beyond),
            }
        };
        let mut division = Self {
            factored: Rule::default(),
            stepped: Rule::default(),
            has_events: false,
            fading: Vec::new(),
            silence: None,
            passes_silent: [false; 2],
        };
        let silence = flow.own.contains(&Home::Synapse).then(|| Silence::of(spec, &flow, delays_differ).ok()).flatten();
        for handler in [Handler::Pre, Handler::Post, Handler::Trial, Handler::Batch] {
            // `noted` has what stands for each part, until a variable of it is next written.
            let (mut factored, mut stepped, mut noted) = (Vec::new(), Vec::new(), Vec::<(Expr, Var)>::new());
            let rewritten = silence.as_ref().filter(|_| handler == Handler::Trial).map(|silence| &silence.on_trial[..]);
            for statement in rewritten.unwrap_or(rule.on(handler)) {
                if !is_factored(handler, statement) {
                    noted.retain(|(part, _)| statement.target == Var::Weight || !part.reads(statement.target));
                    stepped.push(statement.clone());
                    continue;
                }
                let mut parts = Vec::new();
                to_note(&statement.value, &flow, &mut parts);
                for part in parts {
                    if noted.iter().all(|(known, _)| known != part) {
                        let side = if flow.home(part) == Home::Source { Side::Pre } else { Side::Post };
                        let target = Var::Shared(side, division.fading.len());
                        division.fading.push(match part.node {
                            Node::Var(own @ Var::Own(variable))
                                if stepped.iter().any(|each: &Statement| each.target == own) =>
                            {
                                fading(spec, variable, side)
                            }
                            _ => None,
                        });
                        stepped.push(Statement { target, op: None, value: part.clone(), ..statement.clone() });
                        noted.push((part.clone(), target));
                    }
                }
                let value = with_notes(&statement.value, &noted);
                factored.push(Statement { value, ..statement.clone() });
            }
            let rounds_traces = spec.precision.traces.is_some() && !rule.on(handler).is_empty();
            division.has_events |=
                matches!(handler, Handler::Pre | Handler::Post) && (rounds_traces || !stepped.is_empty());
            division.factored.set(handler, factored);
            division.stepped.set(handler, stepped);
        }
        division.has_events |= delays_differ && division.stepped.reads(Var::PRE_COUNT);
        silence.iter().for_each(|silence| division.stepped.set(Handler::Advance, silence.catch_up.clone()));
        let passes_silent = [(Side::Pre, Handler::Post), (Side::Post, Handler::Pre)]
            .map(|(side, handler)| pass_silent(spec, &flow, delays_differ, side, division.stepped.on(handler)));
        Self { silence, passes_silent, ..division }
    }

    /// Whether a stepped `on_pre` or `on_post` reads the potentials on `side`.
    pub fn watches(&self, side: Side) -> bool {
        let on_events = [Handler::Pre, Handler::Post].into_iter().flat_map(|handler| self.stepped.on(handler));
        on_events.into_iter().any(|statement| statement.value.reads(Var::Neuron(side, Field::U)))
    }
}
