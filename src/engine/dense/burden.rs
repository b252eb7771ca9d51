//! What the user is told of a model that the trial kernel can run, if that is much slower than it looks.

use super::division::Division;
use super::factors::Factored;
use super::learn::{change_in_trial, rows_of};
use super::silence::{Hindrance, Silence};
use crate::model::{Model, Projection};
use crate::network::{Network, Synapses};
use crate::rule::{Home, Var};

/// Fewer synapses are not worth a word.
const MANY: usize = 10_000;

pub fn burden(model: &Model, network: &Network) -> Option<String> {
    let is_large = |(spec, wired): &(&Projection, &Synapses)| spec.learns() && wired.layout.synapses() > MANY;
    model.projections.iter().zip(&network.projections).filter(is_large).find_map(|(spec, wired)| {
        let delays_differ = wired.delay.same().is_none();
        let why = in_variables(model, spec, delays_differ).or_else(|| in_terms(spec, delays_differ))?;
        Some(format!(
            "`projections.{}` is worked out at every synapse in every trial, which is slower: {why}",
            spec.name
        ))
    })
}

fn in_variables(model: &Model, spec: &Projection, delays_differ: bool) -> Option<String> {
    let flow = spec.flow(delays_differ);
    let (first, name) = (flow.own.iter().position(|&home| home == Home::Synapse)?, |own: usize| &spec.own[own].name);
    Some(match Silence::of(spec, &flow, delays_differ).err()? {
        Hindrance::Sum => format!("each synapse has its own `{}`, and the rule has a sum over synapses", name(first)),
        Hindrance::TraceBits => format!("each synapse has its own `{}`, and `trace_bits` rounds traces", name(first)),
        Hindrance::Delays(own) => format!("the delays differ, so each synapse has its own `{}`", name(own)),
        Hindrance::Stirs(own) => {
            format!(
                "each synapse has its own `{}`, which does more than fade while one of its neurons is silent",
                name(own)
            )
        }
        Hindrance::MovesWeight(Var::Own(own)) => format!(
            "each synapse has its own `{0}`, and while one of its neurons is silent, `w` changes by more than \
             `{0}` times a function of `w` in `on_trial`",
            name(own)
        ),
        Hindrance::MovesWeight(var) => format!("the change of `w` reads `{}`", model.scope(spec).name(var)),
    })
}

fn in_terms(spec: &Projection, delays_differ: bool) -> Option<String> {
    let (change, rows) = (change_in_trial(&Division::of(spec, delays_differ, false).factored), rows_of(spec));
    Factored::new(&change, rows).mixed.iter().any(|(_, is_gated)| !is_gated).then(|| {
        format!(
            "a function in its rule mixes `w` with what a neuron has, or the two neurons. \
             Silent neurons are skipped only in a term with the factor `{}.count`",
            ["pre", "post"][rows as usize]
        )
    })
}
