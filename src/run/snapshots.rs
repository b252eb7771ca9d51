//! Takes the state of an engine, in full or as far as it is kept.

use crate::base::state::Variable;
use crate::engine::Engine;
use crate::model::{EngineKind, Model};
use crate::network::Network;
use crate::recording::Snapshot;
use crate::rule::Home;

pub struct Camera<'a> {
    model: &'a Model,
    network: &'a Network,
    /// By population.
    followed: Vec<Option<Vec<u32>>>,
}

impl<'a> Camera<'a> {
    pub fn new(model: &'a Model, network: &'a Network) -> Self {
        Self { model, network, followed: network.followed(model) }
    }

    pub fn keeps_all(&self) -> bool {
        self.followed.iter().all(Option::is_none)
    }

    /// The state of every population with membranes, and of every projection that learns.
    pub fn full(&self, engine: &dyn Engine) -> Snapshot<'a> {
        self.take(engine, |projection| engine.synapses(projection))
    }

    /// What is kept of that at `time`: all at the start, and later only the synapses that are followed.
    pub fn kept(&self, engine: &dyn Engine, time: f64) -> Snapshot<'a> {
        self.take(engine, |projection| {
            let Some(neurons) = self.followed[self.model.projections[projection].to].as_ref().filter(|_| time > 0.0)
            else {
                return engine.synapses(projection);
            };
            engine.synapses_onto(projection, neurons).unwrap_or_else(|| {
                let slots = self.network.projections[projection].layout.slots_onto(neurons);
                engine.synapses(projection).into_iter().map(|variable| variable.followed(&slots)).collect()
            })
        })
    }

    fn take(&self, engine: &dyn Engine, synapses: impl Fn(usize) -> Vec<Variable>) -> Snapshot<'a> {
        let populations =
            self.model.populations.iter().enumerate().map(|(index, spec)| (spec.name.as_str(), engine.neurons(index)));
        let learning = self.model.projections.iter().enumerate().filter(|(_, spec)| spec.learns());
        let projections = learning.map(|(index, spec)| (spec.name.as_str(), synapses(index)));
        populations.filter(|(_, variables)| !variables.is_empty()).chain(projections).collect()
    }

    /// About how many values the projections have in a snapshot: in a full one, or in one that is kept.
    pub fn values(&self, engine: EngineKind, in_full: bool) -> usize {
        let learning = self.model.projections.iter().zip(&self.network.projections).filter(|(spec, _)| spec.learns());
        let of_projection = learning.map(|(spec, wired)| {
            let (layout, followed) = (&wired.layout, self.followed[spec.to].as_ref().filter(|_| !in_full));
            let synapses = followed.map_or(layout.slots(), |neurons| layout.slots() * neurons.len() / layout.targets);
            let size = |home| match home {
                _ if engine == EngineKind::Queue => synapses,
                Home::Synapse => synapses,
                Home::Source => layout.sources,
                Home::Whole | Home::Target => layout.targets,
            };
            synapses + spec.flow(wired.delay.same().is_none()).own.into_iter().map(size).sum::<usize>()
        });
        of_projection.sum()
    }
}
