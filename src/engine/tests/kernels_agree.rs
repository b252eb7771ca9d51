//! The trial kernel against the event queue, on random small networks.

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::model::EngineKind;
use crate::network::Values;
use crate::testing::seeded;

const FORWARD: [&str; 13] = [
    "on_trial = 'w += 0.1 * post.count * (pre.x - post.count * w)'",
    "on_trial = 'w += 0.1 * pre.x * (post.count - 1.25 * post.u_mean)'",
    "on_trial = 'w += 0.1 * pre.x * (post.count - sum_in(w * pre.x))'",
    "on_trial = 'w += 0.01 * post.count * (pre.x - sum_out(w * post.count))'",
    "on_trial = 'w += 0.01 * sum_in(w^2 * sum_out(post.u * abs(w))) + 0.01 * sum_out(post.drive)'",
    "on_trial = 'w += post.count * exp(-(w * pre.x)^2); w -= 0.1 * min(pre.x, post.u)'",
    "on_trial = 'w *= 1 - 0.01 * progress * post.threshold; w += 0.1 * pre.x^2 * exp(-w^2)'",
    "on_trial = 'w += if(post.count > 0, pre.x - w, -0.1 * w) * 0.1'\nbounds = [-1, 1.5]",
    "on_trial = 'w += 0.1 * sum_in(max(w, pre.x)) * post.count / (1 + t)'",
    "on_trial = 'w += 0.1 * post.count * pre.x'\non_batch = 'w /= sqrt(1 + sum_in(w^2)); w += 0.1 * post.threshold'",
    "on_trial = 'w += 0.1 * tanh(post.count * (pre.x - w)) + 0.01 * pre.x * clip(post.u * post.count, -1, 1)'",
    "on_post = 'w += 0.1 * (pre.x - w) + 0.01 * post.drive'",
    "",
];
const LATERAL: [&str; 8] = [
    "on_trial = 'w += 0.2 * (pre.count * post.count - 0.5)'",
    "on_pre = 'w += 0.1 * (post.u - w)'",
    "on_pre = 'w += 0.1 * (post.u^2 * progress - w * post.u) + 0.01 * post.threshold'",
    "on_trial = 'w += 0.1 * (pre.u_mean * post.count + pre.count * post.u - pre.threshold * post.drive * w)'",
    "on_trial = 'w += 0.01 * (sum_in(w * pre.count) - sum_out(post.count) + sum_in(1))'",
    "on_trial = 'w += 0.1 * abs(pre.count - post.count)'\non_batch = 'w -= 0.1 * sum_out(w + 1) * progress'",
    "on_post = 'w -= 0.1 * w'\non_pre = 'w += 0.05'",
    "",
];
const SOMA: [&str; 4] = [
    "on_trial = 'threshold += 0.1 * (count - 0.5)'",
    "on_trial = 'threshold += 0.1 * (u_mean - u + 0.1 * drive * threshold)'\non_batch = 'threshold *= 1.01'",
    "on_trial = 'threshold -= 100'",
    "",
];
/// No sum of eighths equals a threshold, so no neuron merely approaches one.
const NEURONS: [&str; 5] = [
    "threshold = 1.01\nrefractory = 1",
    "threshold = 0.76",
    "threshold = 1.01\nrefractory = 7\nreset = 0.25\ndrive = 0.5",
    "threshold = -0.99\nrefractory = 60\nrest = -2\nreset = -1.5",
    "threshold = 1.01\nrefractory = 2\nu = -0.5",
];
/// The first two need an agenda: one has no refractory period, and the other fires as it is released.
const RACERS: [&str; 7] = [
    "threshold = 0.76\nreset = -20",
    "threshold = 1e-7\nrefractory = 4.1\ndrive = { normal = [0, 0.5] }",
    "threshold = 1.01\nrefractory = 1",
    "threshold = 1.01\nrefractory = 7\nreset = 0.25\ndrive = 0.5",
    "threshold = 0.76\nrefractory = 3\nu = 1",
    "threshold = -0.99\nrefractory = 60\nrest = -2\nreset = -1.5",
    "threshold = { uniform = [0.8, 1.3] }\nrefractory = 2\nu = { uniform = [-1, 1.5] }\ndrive = { normal = [0, 0.5] }",
];
const SIZE: usize = 6;
const INPUTS: usize = 3;
const TRIALS: usize = 4;

/// Few distinct values, exact in `f32`, so that neurons often cross at the very same time.
fn eighths(values: &'static [i8], count: usize) -> impl Strategy<Value = Vec<f64>> {
    prop::collection::vec(select(values).prop_map(|value| f64::from(value) / 8.0), count)
}

fn assert_close(dense: &[f64], queue: &[f64], what: &str) {
    assert_eq!(dense.len(), queue.len());
    for (a, b) in dense.iter().zip(queue) {
        assert!((a - b).abs() <= 2e-5 * (1.0 + b.abs()), "{what}: {a} against {b}");
    }
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn the_kernel_and_the_queue_give_the_same_spikes_and_weights(
        (forward, lateral, soma, neurons) in (select(&FORWARD[..]), select(&LATERAL[..]), select(&SOMA[..]), select(&NEURONS[..])),
        autapses: bool,
        feedforward in eighths(&[0, 8, 8, 12, -4], SIZE * INPUTS),
        mut inhibition in eighths(&[0, 0, 1, 5, 16], SIZE * SIZE),
        inputs in eighths(&[0, 8, 16, -8], TRIALS * INPUTS),
    ) {
        let mut model = Model::from_text(&format!(
            "[input]\ndata = 'x'\n[run]\ntrial = 50\nbatch = {TRIALS}\nbatches = 1\n\
             [populations.v]\nsize = {SIZE}\ntau = 10\n{neurons}\n{soma}\n\
             [projections.f]\nfrom = 'input'\nto = 'v'\n{forward}\n\
             [projections.l]\nfrom = 'v'\nto = 'v'\ninhibitory = true\nbounds = [0, 2]\nautapses = {autapses}\n{lateral}"
        )).unwrap();
        let mut network = Network::build(&model, INPUTS).unwrap();
        inhibition.iter_mut().step_by(SIZE + 1).filter(|_| !autapses).for_each(|diagonal| *diagonal = 0.0);
        network.projections[0].weight = Values::Each(feedforward);
        network.projections[1].weight = Values::Each(inhibition);
        let inputs = Matrix { rows: TRIALS, columns: INPUTS, values: inputs.iter().map(|&x| x as f32).collect() };
        let [dense, queue] = [EngineKind::Dense, EngineKind::Queue].map(|engine| {
            model.engine = Some(engine);
            simulate(&model, &network, &inputs).unwrap()
        });
        let order = |outcome: &Outcome| outcome.spikes.iter().map(|spike| spike.2).collect::<Vec<_>>();
        prop_assert_eq!(order(&dense), order(&queue));
        prop_assert!(dense.spikes.iter().zip(&queue.spikes).all(|(a, b)| (a.1 - b.1).abs() < 1e-9));
        assert_close(&dense.weights[0], &queue.weights[0], forward);
        assert_close(&dense.weights[1], &queue.weights[1], lateral);
        assert_close(&dense.thresholds, &queue.thresholds, soma);
    }

    #[test]
    fn populations_whose_spikes_land_at_once_fire_as_on_the_queue(
        neurons in [select(&RACERS[..]), select(&RACERS[..])],
        tau in select(vec![10, 10, 4]),
        inhibits: [bool; 4],
        feedforward in [eighths(&[0, 8, 8, 12, -4], 11 * INPUTS), eighths(&[0, 0, 0, 12], 5 * INPUTS)],
        // Drives are often equal. Jumps are not: between two equal sums of them, rounding would choose.
        weights in prop::collection::vec((-0.5..0.6_f32).prop_map(|weight| f64::from(weight.max(0.0))), 16 * 16),
        inputs in eighths(&[0, 8, 16, -8], TRIALS * INPUTS),
    ) {
        let [a, b] = neurons;
        let mut text = format!(
            "[input]\ndata = 'x'\n[run]\ntrial = 29.7\nbatch = {TRIALS}\nbatches = 1\n\
             [populations.a]\nsize = 11\ntau = 10\n{a}\n[populations.b]\nsize = 5\ntau = {tau}\n{b}\n\
             [projections.fa]\nfrom = 'input'\nto = 'a'\n[projections.fb]\nfrom = 'input'\nto = 'b'\n"
        );
        for ((from, to), inhibitory) in [('a', 'a'), ('a', 'b'), ('b', 'a'), ('b', 'b')].into_iter().zip(inhibits) {
            let autapses = if from == to { "autapses = true" } else { "" };
            text += &format!("[projections.{from}{to}]\nfrom = '{from}'\nto = '{to}'\ninhibitory = {inhibitory}\n{autapses}\n");
        }
        let mut model = Model::from_text(&text).unwrap();
        let mut network = Network::build(&model, INPUTS).unwrap();
        let mut weights = feedforward.concat().into_iter().chain(weights);
        for wired in &mut network.projections {
            wired.weight = Values::Each(weights.by_ref().take(wired.layout.slots()).collect());
        }
        let inputs = Matrix { rows: TRIALS, columns: INPUTS, values: inputs.iter().map(|&x| x as f32).collect() };
        let [dense, queue] = [EngineKind::Dense, EngineKind::Queue].map(|engine| {
            model.engine = Some(engine);
            simulate(&model, &network, &inputs).unwrap().spikes
        });
        for (a, b) in dense.iter().zip(&queue) {
            prop_assert!((a.0, a.2) == (b.0, b.2) && (a.1 - b.1).abs() < 1e-9, "{a:?} against {b:?}");
        }
        prop_assert_eq!(dense.len(), queue.len());
    }
}
