//! The windowed kernel against the event queue, on drawn networks with Poisson input.

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::model::EngineKind;
use crate::testing::seeded;

const NEURONS: [&str; 4] = [
    "threshold = 20\nreset = 10\nrefractory = 2\npoisson = { rate = 3000, weight = 0.45 }",
    "threshold = 20\nu = { uniform = [0, 25] }\npoisson = { rate = 2000, weight = 0.7 }",
    "threshold = -50\nrest = -49\nreset = -60\nrefractory = 5\nu = { uniform = [-60, -50] }",
    "threshold = { normal = [20, 1] }\ndrive = { uniform = [10, 30] }\nrefractory = { uniform = [0.5, 3] }\npoisson = { rate = 500, weight = -0.2 }",
];
const SYNAPSES: [&str; 5] = [
    "delay = 1.3\ninit = 0.41",
    "delay = 0.1\ninit = 1.6\ntau_syn = 5",
    "delay = { uniform = [0.2, 3] }\ninit = { normal = [0.3, 0.6] }",
    "delay = { lognormal = [0, 0.3] }\ninit = 2\ntau_syn = 40",
    "delay = 0.7\ninit = { exponential = 1 }\ntau_syn = 1",
];
/// Most are products with one factor that is linear in their target. `other` is the trace of the other side.
const STATEMENTS: [&str; 12] = [
    "w += 0.02 * (0.3 - w) * other",
    "w -= other * w * 0.03",
    "w += -(w - 0.1) * 0.1",
    "w -= (0.2 + w) * (0.01 * other * x)",
    "w += 0.2 * other - 0.05",
    "w -= w",
    "w += 0.1 * w * (0.3 - w) * other",
    "w += (m - w) / 7",
    "tag += x * y",
    "tag -= 0.1 * (tag + 1) * w",
    "m += (1 - m) * w * 0.1",
    "m -= 0.1 * m * tanh(tag)",
];

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn the_windowed_kernel_and_the_queue_give_the_same_spikes(
        seed: u32,
        size in select(vec![30, 30, 30, 30, 30, 30, 2100, 8100]),
        neurons in [select(&NEURONS[..]), select(&NEURONS[..])],
        synapses in [select(&SYNAPSES[..]), select(&SYNAPSES[..]), select(&SYNAPSES[..])],
    ) {
        let ([a, b], [ab, ba, aa]) = (neurons, synapses);
        let mut model = Model::from_text(&format!(
            "seed = {seed}\n[run]\nduration = 70\n[populations.a]\nsize = {size}\ntau = 20\n{a}\n[populations.b]\nsize = 10\ntau = 15\n{b}\n\
             [populations.s]\nkind = 'poisson'\nsize = 10\nrate = {{ uniform = [0, 200] }}\n\
             [projections.sb]\nfrom = 's'\nto = 'b'\none_to_one = true\ninit = 3\n\
             [projections.ab]\nfrom = 'a'\nto = 'b'\nindegree = 8\n{ab}\n\
             [projections.ba]\nfrom = 'b'\nto = 'a'\nchance = 0.3\ninhibitory = true\n{ba}\n\
             [projections.aa]\nfrom = 'a'\nto = 'a'\nindegree = 5\n{aa}"
        )).unwrap();
        let network = Network::build(&model, 0).unwrap();
        let [windowed, queue] = [EngineKind::Windowed, EngineKind::Queue].map(|engine| {
            model.engine = Some(engine);
            let mut spikes = simulate(&model, &network, &Matrix::default()).unwrap().spikes;
            spikes.sort_by_key(|&(population, _, neuron)| (population, neuron));
            spikes
        });
        prop_assert!(queue.iter().any(|spike| spike.0 == 0));
        prop_assert_eq!(windowed.len(), queue.len());
        for (a, b) in windowed.iter().zip(&queue) {
            prop_assert!((a.0, a.2) == (b.0, b.2) && (a.1 - b.1).abs() < 1e-7, "{a:?} against {b:?}");
        }
    }

    #[test]
    fn a_statement_learns_alike_in_every_form(
        seed: u32,
        statements in [select(&STATEMENTS[..]), select(&STATEMENTS[..]), select(&STATEMENTS[..]), select(&STATEMENTS[..])],
        delay in select(vec!["0.8", "0.8", "{ uniform = [0.5, 2] }"]),
    ) {
        let [a, b, c, d] = statements;
        let [on_pre, on_post] = [format!("{a}; {b}").replace("other", "y"), format!("{c}; {d}").replace("other", "x")];
        let mut model = Model::from_text(&format!(
            "seed = {seed}\n[run]\nduration = 60\n[populations.a]\nsize = 100\ntau = 20\n{}\n\
             [projections.p]\nfrom = 'a'\nto = 'a'\ndelay = {delay}\ninit = {{ uniform = [0, 0.3] }}\nbounds = [0, 0.3]\n\
             traces = {{ x = 3, y = 15, tag = 40 }}\nstate.m = 0.2\n\
             on_pre = 'x += 1; {on_pre}'\non_post = 'y += 1; {on_post}; w += 0.001 * (tag - m)'",
            NEURONS[0]
        )).unwrap();
        let network = Network::build(&model, 0).unwrap();
        let [windowed, queue] = [EngineKind::Windowed, EngineKind::Queue].map(|engine| {
            model.engine = Some(engine);
            simulate(&model, &network, &Matrix::default()).unwrap()
        });
        prop_assert!(queue.spikes.len() > 100 && windowed.spikes.len() == queue.spikes.len());
        prop_assert!(windowed.weights[0].iter().zip(&queue.weights[0]).all(|(a, b)| (a - b).abs() < 1e-12));
    }
}

#[test]
fn bounds_do_not_hide_a_weight_that_has_diverged() {
    for (handler, delay) in [("on_pre", "1"), ("on_post", "1"), ("on_pre", "{ uniform = [1, 2] }")] {
        let model = Model::from_text(&format!(
            "[run]\nduration = 60\nengine = 'windowed'\n[populations.a]\nsize = 100\ntau = 20\n{}\n\
             [projections.p]\nfrom = 'a'\nto = 'a'\ndelay = {delay}\ninit = 0.1\nbounds = [0, 0.3]\n\
             {handler} = 'w += (0.3 - w) * sqrt(-t)'",
            NEURONS[0]
        ))
        .unwrap();
        let outcome = simulate(&model, &Network::build(&model, 0).unwrap(), &Matrix::default());
        assert!(matches!(outcome, Err(crate::Error::Diverged(_))), "{handler}");
    }
}
