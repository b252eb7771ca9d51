//! Replays a part of the model over one scene, with the view of one class.

use rayon::prelude::*;

use super::circuit::{Circuit, Watcher, needs_membrane};
use super::evaluate::Seen;
use super::learner::State;
use super::lone;
use super::scene::Scene;
use crate::rule::Locality;

/// Which rules run in a circuit, and which synapses it needs.
struct Cast<'a> {
    scene: &'a Scene<'a>,
    examined: Option<usize>,
    has_membranes: bool,
}

impl<'a> Cast<'a> {
    fn new(scene: &'a Scene<'a>, examined: Option<usize>) -> Self {
        let mut learners =
            examined.map(|index| &scene.stage.projections[index]).into_iter().chain(&scene.stage.populations);
        Self { scene, examined, has_membranes: learners.any(needs_membrane) }
    }

    /// A weight that changes at once changes the membrane, so its rule has to run too.
    fn runs(&self, projection: usize) -> bool {
        Some(projection) == self.examined
            || (self.has_membranes && self.scene.stage.projections[projection].rule.immediate)
    }

    /// The circuit of one neuron or, with none, of the network.
    fn circuit(&self, neuron: Option<(usize, usize)>) -> Circuit<'a> {
        let (scene, model) = (self.scene, self.scene.stage.model);
        let (view, runs) = (
            |id| scene.neuron(id, &|projection| self.has_membranes || self.runs(projection)),
            |projection| self.runs(projection),
        );
        match neuron {
            Some(id) => Circuit::of_neuron(model, &scene.clock, view(id), &runs, self.has_membranes),
            None => {
                let ids = model
                    .populations
                    .iter()
                    .enumerate()
                    .flat_map(|(index, population)| (0..population.size).map(move |i| (index, i)));
                Circuit::of_network(model, &scene.clock, ids.map(view).collect(), &runs, self.has_membranes)
            }
        }
    }

    /// Replays the neurons of `population` one by one, or the network at once, and takes from each circuit.
    fn take<T: Send>(
        &self,
        population: usize,
        class: Locality,
        take: impl Fn(Circuit) -> Vec<T> + Sync,
    ) -> Seen<Vec<T>> {
        let replayed = |neuron| {
            let mut circuit = self.circuit(neuron);
            circuit.replay(&mut ()).map(|()| take(circuit))
        };
        if class == Locality::Nonlocal {
            return replayed(None);
        }
        let neurons = (0..self.scene.stage.model.populations[population].size).into_par_iter();
        Ok(neurons.map(|i| replayed(Some((population, i)))).collect::<Seen<Vec<_>>>()?.into_iter().flatten().collect())
    }
}

/// The state in which each synapse of a projection ends, in the order of the slots.
pub fn projection(scene: &Scene, index: usize, class: Locality) -> Seen<Vec<State>> {
    if class == Locality::Synaptic {
        let alone = |synapse| {
            let mut view = scene.synapse(index, synapse);
            lone::replay(&mut view, &scene.clock, |_, _| {}).map(|()| view.state)
        };
        return (0..scene.stage.synapses[index].len()).into_par_iter().map(alone).collect();
    }
    let own = |circuit: Circuit| {
        circuit
            .synapses
            .into_iter()
            .filter(|view| view.learner.index == index)
            .map(|view| (view.slot, view.state))
            .collect()
    };
    let mut states = Cast::new(scene, Some(index)).take(scene.stage.model.projections[index].to, class, own)?;
    states.sort_unstable_by_key(|&(slot, _)| slot);
    Ok(states.into_iter().map(|(_, state)| state).collect())
}

/// The state in which each threshold of a population ends.
pub fn thresholds(scene: &Scene, index: usize, class: Locality) -> Seen<Vec<State>> {
    let own = |circuit: Circuit| {
        circuit
            .neurons
            .into_iter()
            .filter(|neuron| neuron.id.0 == index)
            .filter_map(|neuron| Some(neuron.soma?.threshold))
            .collect()
    };
    Cast::new(scene, None).take(index, class, own)
}

/// Follows the weight of one synapse, with its share of the changes that wait.
struct Follower {
    synapse: usize,
    batch: Option<usize>,
    course: Vec<(f64, f64)>,
}

impl Watcher for Follower {
    fn after_handler(&mut self, circuit: &Circuit, time: f64) {
        self.course.push((time, circuit.synapses[self.synapse].state.heading_for(self.batch)));
    }
}

/// The time and weight after each handler of one synapse.
pub fn course(scene: &Scene, index: usize, synapse: usize, class: Locality) -> Seen<Vec<(f64, f64)>> {
    let (mut view, batch) = (scene.synapse(index, synapse), scene.clock.batch);
    let mut course = vec![(scene.period.start, view.state.main.value)];
    if class == Locality::Synaptic {
        lone::replay(&mut view, &scene.clock, |time, view| course.push((time, view.state.heading_for(batch))))?;
        return Ok(course);
    }
    let neuron = (class == Locality::Neuron).then_some((scene.stage.model.projections[index].to, view.ends.1 as usize));
    let mut circuit = Cast::new(scene, Some(index)).circuit(neuron);
    let synapse =
        circuit.synapses.iter().position(|other| (other.learner.index, other.slot) == (index, view.slot)).unwrap_or(0);
    let mut follower = Follower { synapse, batch, course };
    circuit.replay(&mut follower).map(|()| follower.course)
}
