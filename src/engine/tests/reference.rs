//! The engines against a plain simulator that integrates numerically and shares no code with them.

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::model::EngineKind;
use crate::testing::{Folder, seeded};

const NEURONS: usize = 4;
const SOURCES: usize = 3;
const DURATION: f64 = 60.0;
const TAU: f64 = 10.0;
const STEP: f64 = 0.01;

#[derive(Clone, Debug)]
struct Edge {
    /// Sources are numbered after the neurons.
    pre: usize,
    post: usize,
    weight: f64,
    delay: f64,
    /// 0 for a jump, or 1 or 2 for a current.
    kind: usize,
    traces: [f64; 2],
}

#[derive(Clone, Debug)]
struct Case {
    drives: Vec<f64>,
    taus: [f64; 2],
    refractory: f64,
    learns: bool,
    edges: Vec<Edge>,
    inputs: Vec<(f64, usize)>,
}

/// The potential and the two currents.
type Cell = [f64; 3];

impl Case {
    fn slope(&self, neuron: usize, [u, fast, slow]: Cell, is_held: bool) -> Cell {
        [
            if is_held { 0.0 } else { (self.drives[neuron] - u + fast + slow) / TAU },
            -fast / self.taus[0],
            -slow / self.taus[1],
        ]
    }

    /// One classical Runge-Kutta step.
    fn step(&self, neuron: usize, cell: Cell, h: f64, is_held: bool) -> Cell {
        let at = |k: Cell, share: f64| self.slope(neuron, std::array::from_fn(|i| cell[i] + share * h * k[i]), is_held);
        let k1 = at([0.0; 3], 0.0);
        let k2 = at(k1, 0.5);
        let k3 = at(k2, 0.5);
        let k4 = at(k3, 1.0);
        std::array::from_fn(|i| cell[i] + h / 6.0 * (k1[i] + 2.0 * k2[i] + 2.0 * k3[i] + k4[i]))
    }

    /// When within the step a free neuron reaches 1, by bisection, first for a peak inside the step.
    fn crossing(&self, neuron: usize, cell: Cell, h: f64) -> Option<f64> {
        let bisect = |end: f64, is_past: &dyn Fn(Cell) -> bool| {
            (0..60).fold((0.0, end), |(low, high): (f64, f64), _| match low.midpoint(high) {
                middle if is_past(self.step(neuron, cell, middle, false)) => (low, middle),
                middle => (middle, high),
            })
        };
        let falls = |cell| self.slope(neuron, cell, false)[0] < 0.0;
        let top = if !falls(cell) && falls(self.step(neuron, cell, h, false)) { bisect(h, &falls).1 } else { h };
        (self.step(neuron, cell, top, false)[0] >= 1.0).then(|| bisect(top, &|cell| cell[0] >= 1.0).1)
    }

    fn learned(&self, weight: f64, change: f64) -> f64 {
        if self.learns { (weight + change).clamp(-9.0, 9.0) } else { weight }
    }

    fn simulate(&self) -> (Vec<(f64, u32)>, Vec<Edge>) {
        let (mut cells, mut release, mut edges) = ([[0.0; 3]; NEURONS], [0.0; NEURONS], self.edges.clone());
        let leaving = |pre, time: f64| {
            (0..self.edges.len())
                .filter(move |&e| self.edges[e].pre == pre)
                .map(move |e| (time + self.edges[e].delay, e))
        };
        let mut flying: Vec<(f64, usize)> =
            self.inputs.iter().flat_map(|&(time, source)| leaving(NEURONS + source, time)).collect();
        let (mut now, mut spikes) = (0.0, Vec::new());
        while now < DURATION {
            for (_, e) in flying.extract_if(.., |arrival| arrival.0 <= now) {
                let edge = &mut edges[e];
                cells[edge.post][edge.kind] +=
                    if edge.kind == 0 && now < release[edge.post] { 0.0 } else { edge.weight };
                edge.traces[0] += 1.0;
                edge.weight = self.learned(edge.weight, -0.05 * edge.traces[1]);
            }
            let above = (0..NEURONS).filter(|&n| cells[n][0] >= 1.0);
            if let Some(neuron) = above.rev().max_by(|&a, &b| cells[a][0].total_cmp(&cells[b][0])) {
                spikes.push((now, neuron as u32));
                (cells[neuron][0], release[neuron]) = (0.0, now + self.refractory);
                for edge in edges.iter_mut().filter(|edge| edge.post == neuron) {
                    edge.traces[1] += 1.0;
                    edge.weight = self.learned(edge.weight, 0.04 * edge.traces[0]);
                }
                flying.extend(leaving(neuron, now));
                continue;
            }
            let events = flying.iter().map(|arrival| arrival.0).chain(release).filter(|&time| time > now);
            let end = events.fold((now + STEP).min(DURATION), f64::min);
            let crossing = (0..NEURONS)
                .filter(|&n| now >= release[n])
                .filter_map(|n| self.crossing(n, cells[n], end - now))
                .reduce(f64::min);
            let h = crossing.unwrap_or(end - now);
            cells = std::array::from_fn(|n| self.step(n, cells[n], h, now < release[n]));
            edges.iter_mut().for_each(|edge| {
                edge.traces = [edge.traces[0] * (-h / 15.0).exp(), edge.traces[1] * (-h / 25.0).exp()]
            });
            now = crossing.map_or(end, |h| now + h);
        }
        (spikes, edges)
    }

    /// The edges of each projection: from neurons and from sources, of each kind.
    fn projections(edges: &[Edge]) -> impl Iterator<Item = (bool, usize, Vec<&Edge>)> {
        (0..6).map(move |p| {
            (
                p / 3 == 1,
                p % 3,
                edges.iter().filter(|edge| (edge.pre >= NEURONS, edge.kind) == (p / 3 == 1, p % 3)).collect(),
            )
        })
    }

    fn folder(&self) -> Folder {
        let mut text = format!(
            "[run]\nduration = {DURATION}\n[populations.n]\nsize = {NEURONS}\ntau = {TAU}\nthreshold = 1\nrefractory = {}\ndrive = {:?}\n\
             [populations.s]\nkind = 'spikes'\nsize = {SOURCES}\nfile = 's.csv'\n",
            self.refractory, self.drives
        );
        let mut files = vec![(
            "s.csv".to_owned(),
            self.inputs
                .iter()
                .fold("time,neuron\n".to_owned(), |all, (time, source)| all + &format!("{time},{source}\n")),
        )];
        for (place, (from_source, kind, edges)) in Self::projections(&self.edges).enumerate() {
            text += &format!(
                "[projections.p{place}]\nfrom = '{}'\nto = 'n'\nedges = '{place}.csv'\n",
                if from_source { 's' } else { 'n' }
            );
            text.extend(kind.checked_sub(1).map(|current| format!("tau_syn = {:?}\n", self.taus[current])));
            if self.learns {
                text += "bounds = [-9, 9]\ntraces = { a = 15, b = 25 }\non_pre = 'a += 1; w -= 0.05 * b'\non_post = 'b += 1; w += 0.04 * a'\n";
            }
            let row = |edge: &&Edge| format!("{},{},{},{}\n", edge.pre % NEURONS, edge.post, edge.weight, edge.delay);
            files.push((
                format!("{place}.csv"),
                format!("pre,post,weight,delay\n{}", edges.iter().map(row).collect::<String>()),
            ));
        }
        Folder::new(&text, &files.iter().map(|(name, content)| (&name[..], &content[..])).collect::<Vec<_>>())
    }

    /// Compares the queue, and the windowed kernel where that can run it. Returns how many spikes there were.
    fn check(&self, tolerance: f64) -> Result<usize, TestCaseError> {
        let ((spikes, edges), folder) = (self.simulate(), self.folder());
        let mut model = folder.model(&[]).unwrap();
        let network = Network::build(&model, 0).unwrap();
        for engine in [Some(EngineKind::Queue), None] {
            model.engine = engine;
            let outcome = simulate(&model, &network, &Matrix::default()).unwrap();
            let found: Vec<_> = outcome.spikes.iter().filter(|spike| spike.0 == 0).collect();
            prop_assert_eq!(found.len(), spikes.len());
            for (found, (time, neuron)) in found.into_iter().zip(&spikes) {
                prop_assert!(
                    found.2 == *neuron && (found.1 - time).abs() < tolerance,
                    "{found:?} against {neuron} at {time}"
                );
            }
            for (weights, (_, _, edges)) in outcome.weights.iter().zip(Self::projections(&edges)) {
                prop_assert!(weights.iter().zip(edges).all(|(weight, edge)| (weight - edge.weight).abs() < tolerance));
            }
        }
        Ok(spikes.len())
    }
}

fn any_case() -> impl Strategy<Value = Case> {
    let delay = prop_oneof![1 => Just(0.0), 3 => Just(1.0), 8 => 0.1..4.0];
    let edge = (0..NEURONS + SOURCES, 0..NEURONS, -1.0..1.2, delay, 0..3_usize);
    let edge =
        edge.prop_map(|(pre, post, weight, delay, kind)| Edge { pre, post, weight, delay, kind, traces: [0.0; 2] });
    // Inputs fall on a coarse grid, so that many coincide. One source never fires twice at once.
    let inputs = prop::collection::btree_set((0..30_u32, 0..SOURCES), 0..25);
    let inputs =
        inputs.prop_map(|inputs| inputs.into_iter().map(|(tick, source)| (2.0 * f64::from(tick), source)).collect());
    let taus = select(vec![[2.0, 5.0], [3.0, TAU], [4.0, 25.0]]);
    (
        prop::collection::vec(0.3..1.6, NEURONS),
        taus,
        select(vec![0.7, 2.3]),
        any::<bool>(),
        prop::collection::vec(edge, 4..18),
        inputs,
    )
        .prop_map(|(drives, taus, refractory, learns, edges, inputs)| Case {
            drives,
            taus,
            refractory,
            learns,
            edges,
            inputs,
        })
}

proptest! {
    #![proptest_config(seeded(250))]

    #[test]
    fn random_networks_with_delays_and_plasticity_agree(case in any_case()) {
        case.check(1e-6)?;
    }

    #[test]
    fn a_grazing_crossing_is_neither_missed_nor_made_up(tau_syn in 1.0..9.0, drive in 0.0..0.9, start in 0.0..20.0, touches: bool) {
        // The weight at which the peak is exactly at threshold, found with the reference alone.
        let case = |weight| {
            let edges = vec![Edge { pre: NEURONS, post: 0, weight, delay: 0.5, kind: 1, traces: [0.0; 2] }];
            Case { drives: vec![drive, 0.0, 0.0, 0.0], taus: [tau_syn, 30.0], refractory: 2.0, learns: false, edges, inputs: vec![(start, 0)] }
        };
        let after = |weight: f64, time: f64| {
            let rest = drive * (1.0 - (-(start + 0.5 + time) / TAU).exp());
            rest + weight * tau_syn / (TAU - tau_syn) * ((-time / TAU).exp() - (-time / tau_syn).exp())
        };
        let needed = |time: f64| (1.0 - after(0.0, time)) / (after(1.0, time) - after(0.0, time));
        let (early, _) = (0..200).fold((0.01, 38.0), |(low, high): (f64, f64), _| {
            let (a, b) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
            if needed(a) < needed(b) { (low, b) } else { (a, high) }
        });
        let spikes = case(needed(early) * if touches { 1.0 + 1e-8 } else { 1.0 - 1e-8 }).check(1e-5)?;
        prop_assert_eq!(spikes, usize::from(touches));
    }
}
