//! The `[projections.NAME]` tables.

use std::path::{Path, PathBuf};

use super::section::{Entry, Read, Section};
use super::{Model, Spread, read};
use crate::rule::Rule;
use crate::source::{Fault, Span};

/// Where a projection starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Input,
    Population(usize),
}

impl Origin {
    pub fn population(self) -> Option<usize> {
        match self {
            Self::Input => None,
            Self::Population(index) => Some(index),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Wiring {
    AllToAll,
    Edges(PathBuf),
}

/// The weights at the start.
#[derive(Clone, Debug)]
pub enum Init {
    /// Random, with the weights onto each neuron scaled to length 1.
    UnitNorm,
    Spread(Spread),
    /// A `[post, pre]` matrix.
    File(PathBuf),
}

/// A variable that each synapse has for itself.
#[derive(Clone, Debug)]
pub struct Own {
    pub name: String,
    pub initial: f64,
    /// The time constant of a trace. State does not decay.
    pub tau: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct Projection {
    pub name: String,
    pub span: Span,
    pub from: Origin,
    pub to: usize,
    pub wiring: Wiring,
    /// Whether wiring leaves out the synapse from each neuron onto itself.
    pub skips_self: bool,
    pub init: Option<Init>,
    pub delay: Option<Spread>,
    pub inhibitory: bool,
    pub tau_syn: Option<f64>,
    pub bounds: (f64, f64),
    pub own: Vec<Own>,
    pub rule: Rule,
}

impl Projection {
    /// What a weight is multiplied by on its way into the neuron.
    pub fn sign(&self) -> f64 {
        if self.inhibitory { -1.0 } else { 1.0 }
    }

    pub fn learns(&self) -> bool {
        !self.rule.is_empty()
    }
}

const KEYS: [&str; 16] = [
    "from",
    "to",
    "edges",
    "autapses",
    "init",
    "delay",
    "inhibitory",
    "tau_syn",
    "bounds",
    "traces",
    "state",
    "on_pre",
    "on_post",
    "on_trial",
    "on_batch",
    "immediate",
];

pub(super) fn read(name: String, table: &Section, model: &Model, folder: &Path) -> Read<Projection> {
    table.allow(&KEYS)?;
    let (from, to) = ends(table, model)?;
    if from == Origin::Input {
        table.refuse(&["on_pre", "delay", "tau_syn"], "analog input has no spikes")?;
    }
    let recurrent = from == Origin::Population(to);
    if !recurrent {
        table.refuse(&["autapses"], "the projection joins two different populations")?;
    }
    let wiring = wiring(table, folder)?;
    let autapses = table.maybe("autapses", Entry::boolean)?.unwrap_or(matches!(wiring, Wiring::Edges(_)));
    let mut projection = Projection {
        name,
        span: table.span.clone(),
        from,
        to,
        wiring,
        skips_self: recurrent && !autapses,
        init: table.maybe("init", |entry| init(entry, folder))?,
        delay: table.maybe("delay", |entry| Spread::read_time(entry, None, true))?,
        inhibitory: table.maybe("inhibitory", Entry::boolean)?.unwrap_or(false),
        tau_syn: table.maybe("tau_syn", Entry::positive)?,
        bounds: table.maybe("bounds", Entry::range)?.unwrap_or((f64::NEG_INFINITY, f64::INFINITY)),
        own: Vec::new(),
        rule: Rule::default(),
    };
    for entry in table.named("traces")? {
        let name = read::variable_name(&entry, &model.scope(Some(&projection)))?;
        projection.own.push(Own { name, initial: 0.0, tau: Some(entry.positive()?) });
    }
    for entry in table.named("state")? {
        let name = read::variable_name(&entry, &model.scope(Some(&projection)))?;
        projection.own.push(Own { name, initial: entry.number()?, tau: None });
    }
    projection.rule = read::rule(table, &model.scope(Some(&projection)))?;
    Ok(projection)
}

fn ends(table: &Section, model: &Model) -> Read<(Origin, usize)> {
    let populations = model.populations.iter().enumerate();
    let mut origins: Vec<_> = populations.map(|(index, p)| (p.name.as_str(), Origin::Population(index))).collect();
    origins.extend(model.input.as_ref().map(|_| ("input", Origin::Input)));
    let (from, target) = (table.require("from")?.choice(&origins)?, table.require("to")?);
    let Origin::Population(to) = target.choice(&origins)? else {
        return Err(Fault::new(target.span, "nothing can project onto the analog input"));
    };
    Ok((from, to))
}

fn wiring(table: &Section, folder: &Path) -> Read<Wiring> {
    let Some(edges) = table.get("edges") else { return Ok(Wiring::AllToAll) };
    table.refuse(&["autapses"], "an edge list has the autapses that it lists")?;
    Ok(Wiring::Edges(edges.path(folder)?))
}

fn init(entry: &Entry, folder: &Path) -> Read<Init> {
    match entry.text() {
        Ok(text) if text.contains('.') => Ok(Init::File(entry.path(folder)?)),
        Ok(_) => entry.choice(&[("unit-norm", Init::UnitNorm)]),
        Err(_) => Spread::read(entry, None).map(Init::Spread),
    }
}
