//! Which models the trial kernel can run, and which of them are a single layer.

use super::division::Division;
use super::ties::tie;
use crate::engine::fan::WIDEST;
use crate::engine::obstacle::Obstacle;
use crate::model::{Model, Origin, Part, Probe, Projection};
use crate::network::{Network, Pairs, Synapses};
use crate::rule::{Field, Handler, Node, Side, Var};

/// The longest trial, in time constants, of any network and of a single layer. `exp` of it must
/// fit an `f64`, and an `f32`.
const LONGEST: f64 = 600.0;
const LONGEST_IN_LAYER: f64 = 60.0;
/// A matrix of more entries than this must have a synapse in at least this share of them.
const SMALL: usize = 1 << 22;
const SPARSEST: f64 = 0.01;

/// Why the trial kernel cannot run this model, if it cannot.
pub fn obstacle(model: &Model, network: &Network) -> Option<Obstacle> {
    let Some(trials) = model.schedule.trials() else {
        return Some(Obstacle::new("run.duration", "the run is continuous"));
    };
    let is_sampled = |probe: &Probe| {
        matches!(probe.part, Part::Projection(_))
            || probe
                .read
                .variables()
                .iter()
                .any(|&var| !matches!(var, Var::Neuron(_, Field::U) | Var::Time | Var::Progress))
    };
    if model.record.membranes.probes.iter().any(is_sampled) {
        return Some(Obstacle::new("record.variables", "more than potentials is sampled"));
    }
    let in_population = |index: usize| {
        let (spec, lif) = (&model.populations[index], network.populations[index].lif());
        let (key, why) = match lif {
            _ if spec.body().is_some() => ("equations", "the model has equations, a `transmit` or random numbers"),
            _ if spec.size > WIDEST => ("size", "it is above 65,536"),
            Some(lif) if lif.reset.is_none() => ("reset", "the population has none"),
            Some(lif) if lif.tau.distinct().iter().any(|tau| trials.trial > LONGEST * tau) => {
                ("tau", "a trial is longer than 600 of it")
            }
            _ if spec.rule.immediate && !spec.rule.is_empty() => ("immediate", "the thresholds change within a batch"),
            _ if spec.rule.any(is_signal) => ("on_trial", "the rule reads a signal"),
            _ => return None,
        };
        Some(Obstacle::new(format!("populations.{}.{key}", spec.name), why))
    };
    let in_projection = |(spec, wired): (&Projection, &Synapses)| {
        in_projection(spec, wired).map(|(key, why)| Obstacle::new(format!("projections.{}.{key}", spec.name), why))
    };
    (0..model.populations.len())
        .find_map(in_population)
        .or_else(|| model.projections.iter().zip(&network.projections).find_map(in_projection))
        .or_else(|| tie(model, network).filter(|_| model.engine.is_none()))
}

fn is_signal(node: &Node) -> bool {
    matches!(node, Node::Var(Var::Signal(_)))
}

fn in_projection(spec: &Projection, wired: &Synapses) -> Option<(&'static str, &'static str)> {
    let (layout, delays_differ) = (&wired.layout, wired.delay.same().is_none());
    let (entries, division) = (layout.sources * layout.targets, Division::of(spec, delays_differ, false));
    let has_twins = || {
        let Pairs::Listed { pre, post } = &layout.pairs else { return false };
        let mut pairs: Vec<_> = pre.iter().zip(post).collect();
        pairs.sort_unstable();
        pairs.windows(2).any(|both| both[0] == both[1])
    };
    let mut statements = spec.rule.statements();
    Some(if spec.tied.is_some() {
        ("tied", "its weights are another's")
    } else if spec.has_equations() {
        ("equations", "the synapses have equations, a `transmit` or random numbers")
    } else if spec.learns() && spec.rule.immediate {
        ("immediate", "the weights change within a batch")
    } else if let Some((handler, _)) =
        statements.find(|(handler, each)| *handler == Handler::Signal || each.value.any(&is_signal))
    {
        (handler.key(), "the rule reads a signal")
    } else if spec.tau_syn.is_some() {
        ("tau_syn", "spikes feed a current")
    } else if spec.learns() && spec.dendritic_delay > 0.0 {
        ("dendritic_delay", "the synapses hear their target late")
    } else if delays_differ && (division.watches(Side::Pre) || division.watches(Side::Post)) {
        ("delay", "the delays differ, and the rule reads a potential at each spike")
    } else if entries > SMALL && (layout.synapses() as f64) < SPARSEST * entries as f64 {
        (spec.wiring.key(), "a large projection joins under 1% of its pairs")
    } else if has_twins() {
        ("edges", "two synapses join the same neurons")
    } else {
        return None;
    })
}

/// Whether a projection's spikes can raise a potential.
pub fn can_excite(spec: &Projection, wired: &Synapses) -> bool {
    let possible = if spec.learns() { &[spec.bounds.0, spec.bounds.1] } else { wired.weight.distinct() };
    spec.from != Origin::Input && possible.iter().any(|weight| spec.sign() * weight > 0.0)
}

/// Whether the model is one population of like neurons under analog drive and instant mutual inhibition.
pub fn is_layer(model: &Model, network: &Network, trial: f64) -> bool {
    let ([population], Some(lif)) = (&model.populations[..], network.populations[0].lif()) else { return false };
    let shared = [
        Some(&lif.tau),
        Some(&lif.rest),
        Some(&lif.refractory),
        lif.reset.as_ref(),
        lif.u.as_ref().or(Some(&lif.rest)),
    ];
    let [Some(tau), Some(_), Some(_), Some(reset), Some(start)] = shared.map(|values| values?.same()) else {
        return false;
    };
    let projections = || model.projections.iter().zip(&network.projections);
    let lateral = || projections().filter(|(spec, _)| spec.from != Origin::Input);
    start <= reset
        && trial <= LONGEST_IN_LAYER * tau
        && population.noise.is_none()
        && lateral().count() <= 1
        && lateral().count() < model.projections.len()
        && lateral().all(|(spec, wired)| spec.inhibitory && !can_excite(spec, wired) && wired.delay.same() == Some(0.0))
        && projections().all(|(spec, _)| !Division::of(spec, false, true).has_events)
}
