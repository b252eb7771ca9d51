//! Variables that each synapse has for itself: the trial kernel, which leaves out silent neurons, against the queue.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::TestCaseResult;

use super::*;
use crate::engine::detour;
use crate::model::EngineKind;
use crate::testing::seeded;

const PAIR: &str = "traces = { x = 9, y = 14, e = 30 }\n";
/// Rules that leave silent neurons out.
const SPARED: [&str; 16] = [
    "state.c = 0.3\non_trial = 'c += 0.1 * (pre.count * post.count - c); w += 0.1 * (c - 0.2)'",
    "state.c = 0.3\non_trial = 'w += 0.1 * c * (1 - w) - 0.01 * w * pre.count; c *= 0.8; w -= 0.03 * c; c = 0.9 * c + post.count^2 * pre.threshold'",
    "state = { c = 0.3, m = 0.1 }\non_trial = 'm += (post.count - m) / 4; c += (pre.count * post.count - c) / 4; w += 0.1 * (c - m^2)'",
    "state.c = 0.3\non_trial = 'w += 0.1 * c; c = pre.count * post.count'\non_batch = 'c += 0.5 * w'",
    "state.c = { uniform = [0, 0.2] }\non_trial = 'w += c * (pre.count * post.count - 0.3)'",
    "on_pre = 'x += 1; e -= y'\non_post = 'y += 1; e += x * (1 - w)'\non_trial = 'w += 0.1 * e - 0.01 * w'",
    "on_pre = 'x += 1'\non_post = 'e += x; w += 0.1 * e'",
    "state.c = 0.3\non_pre = 'x += 1; w -= 0.1 * c'\non_post = 'c += x; w += 0.1 * x * c'\non_trial = 'c *= 0.7; w += 0.01 * c'",
    "state.c = 0.3\non_pre = 'e += 1 - w'\non_trial = 'c += tanh(e) - 0.2 * c; w += 0.1 * c * exp(-w)'",
    "state.c = 0.3\non_post = 'c += w'\non_trial = 'w += 0.1 * (c - c + pre.count)'",
    "on_pre = 'x += 1; w -= 0.1 * y * w'\non_post = 'y += 1; w += 0.1 * x * (1 - w)'",
    "on_pre = 'x += 1; w -= 0.1 * (y - 0.3)'\non_post = 'y += 1; w += 0.1 * (x - 0.3)'",
    "on_pre = 'x += 1; e = clip(e + y * w, 0, 1)'\non_post = 'y += 1'\non_trial = 'w += e * (x + y)'",
    "state.c = { uniform = [0, 0.2] }\non_pre = 'x += 1; c -= 0.1 * y'\non_post = 'y += 1; c += 0.1 * x'\non_trial = 'w += c * pre.count * post.count'",
    "state.c = { uniform = [0, 0.2] }\non_pre = 'x += 1; w += 0.1 * c * y'\non_post = 'y += 1; c += x + w'\non_trial = 'c *= 0.9'",
    "state.c = 0.3\non_trial = 'c += 0.2 * (post.count * (1 - w) - c); w += 0.1 * c'\non_batch = 'c -= w; w += 0.1 * c'",
];
/// Rules that look alike, and must not.
const WHOLE: [&str; 9] = [
    "state.c = 0.3\non_trial = 'c += 0.1 * (w - c); w += 0.1 * c'",
    "state.c = 0.3\non_trial = 'c += 0.1 * (pre.count * post.count - c); w += 0.1 * c^2'",
    "state.c = 0.3\non_trial = 'c += 0.1 * (pre.count * post.count - c); w += 0.1 * c * progress'",
    "state.c = 0.3\non_trial = 'c += 0.1 * (pre.count * post.count - c); w += 0.01 * sum_in(c)'",
    "state.c = 0.3\non_trial = 'c += 0.1 * (pre.count + post.count - c); w += 0.1 * c'",
    "state = { c = 0.3, d = 0 }\non_trial = 'c += 0.1 * (pre.count * post.count - c); d += 0.1 * (c - d); w += 0.1 * d'",
    "on_pre = 'e += 1'\non_post = 'e -= 1'\non_trial = 'w += 0.1 * e'",
    "state.c = 0.3\non_pre = 'w += 0.1 * c'\non_post = 'w -= 0.1 * c'\non_trial = 'c += pre.count * post.count - 0.2 * c'",
    "state.c = 0.3\non_pre = 'c *= 0.9'\non_post = 'c *= 0.8'\non_trial = 'w += 0.1 * c'",
];
/// For analog input, whose synapses are kept by target.
const ANALOG: [&str; 3] = [
    "state.c = 0\non_trial = 'c += 0.2 * (post.count * (pre.x - post.count * w) - c); w += 0.1 * c'",
    "state.c = { uniform = [0, 0.2] }\non_post = 'c += pre.x - w'\non_trial = 'w += 0.1 * c; c *= 0.7'\non_batch = 'c += w'",
    "traces.c = 20\non_post = 'c += pre.x * (1 - w)'\non_trial = 'w += 0.1 * c'",
];
const TRIALS: usize = 7;
const INPUTS: usize = 3;

/// Two populations, and a projection onto `a` with this rule. It is so weak that it moves few spikes.
fn model(seed: u64, size: usize, from: &str, keys: &str, rule: &str) -> Model {
    let neurons = format!("size = {size}\ntau = 10\nthreshold = 1\nrefractory = 4");
    let traces = if rule.contains("x +=") || rule.contains("e +=") { PAIR } else { "" };
    let text = format!(
        "seed = {seed}\n[input]\ndata = 'x'\n[run]\ntrial = 30\nbatch = {TRIALS}\nbatches = 2\n\
         [populations.a]\n{neurons}\n[populations.b]\n{neurons}\n\
         [projections.p]\nfrom = '{from}'\nto = 'a'\ninhibitory = true\ninit = {{ uniform = [0, 0.1] }}\n{keys}\n{traces}{rule}\n\
         [projections.fa]\nfrom = 'input'\nto = 'a'\ninit = 'unit-norm'\n[projections.fb]\nfrom = 'input'\nto = 'b'\ninit = 'unit-norm'"
    );
    Model::from_text(&text).unwrap_or_else(|error| panic!("{error}"))
}

#[test]
fn only_rules_that_step_every_synapse_are_called_slow() {
    for (rules, is_slow) in [(&SPARED[..], false), (&WHOLE[..], true)] {
        for rule in rules {
            let model = model(0, 101, "a", "", rule);
            assert_eq!(detour(&model, &Network::build(&model, INPUTS).unwrap()).is_some(), is_slow, "{rule}");
        }
    }
}

#[test]
fn the_note_names_what_makes_a_rule_slow() {
    let (pair, momentum) = (SPARED[10], "state.c = 0.3\non_trial = 'c = 0.9 * c + post.count * w; w += c");
    for (keys, rule, cause) in [
        ("delay = { uniform = [0, 9] }", pair, "the delays differ, so each synapse has its own `x`"),
        ("trace_bits = 8\ntrace_range = [-4, 4]", SPARED[5], "`trace_bits`"),
        ("", WHOLE[3], "a sum over synapses"),
        ("", WHOLE[4], "`c`, which does more than fade"),
        ("", &format!("{momentum} * progress'"), "`w` changes by more than `c` times"),
        ("", &format!("{momentum} * randn()'"), "random numbers"),
    ] {
        let model = model(0, 101, "a", keys, rule);
        let note = detour(&model, &Network::build(&model, INPUTS).unwrap()).unwrap();
        assert!(note.contains(cause), "{note}");
    }
}

#[test]
fn a_term_without_factors_is_called_slow_unless_silence_makes_it_zero() {
    for (change, is_slow) in [("tanh(pre.count * (post.count - w))", false), ("tanh(pre.count * post.count - w)", true)]
    {
        let mut model = model(0, 101, "a", "", &format!("on_trial = 'w += {change}'"));
        for engine in [None, Some(EngineKind::Dense)] {
            model.engine = engine;
            let note = detour(&model, &Network::build(&model, INPUTS).unwrap());
            assert_eq!(
                note.is_some_and(|note| note.contains("`projections.p`") && note.contains("`pre.count`")),
                is_slow
            );
        }
    }
}

#[test]
fn a_comparison_that_an_f32_would_get_wrong_runs_on_the_queue() {
    const CLIPPED: &str = "on_batch = 'w = clip(w, 0.02, 0.05)'";
    for (keys, test, is_tie) in [
        ("bounds = [0, 0.05]", "w >= 0.05", true),
        ("bounds = [0, 0.05]", "w >= 0.049", false),
        ("bounds = [0, 0.0625]", "w >= 0.0625", false),
        ("bounds = [0, 0.05]", "w > 0.05", false),
        ("bounds = [0, 0.05]", "1 + sign(w - 0.05)", true),
        ("bounds = [0, 0.3]\nweight_bits = 2", "abs(w) < 0.1", true),
        ("bounds = [0, 0.3]\nweight_bits = 2", "abs(w) < 0.11", false),
        (CLIPPED, "w > 0.05", true),
        (CLIPPED, "w > 0.04", false),
    ] {
        let rule = format!("state.c = 0\non_trial = 'w += 0.05; c += {test}'");
        let mut model = model(0, 20, "a", keys, &rule);
        let network = Network::build(&model, INPUTS).unwrap();
        for (engine, words) in [(None, "event queue"), (Some(EngineKind::Dense), "rounding can change")] {
            model.engine = engine;
            let note = detour(&model, &network);
            assert_eq!(note.is_some(), is_tie, "{keys}, {test}");
            assert!(note.is_none_or(|note| note.contains(words) && note.contains("`projections.p.on_trial`")));
        }
        let inputs = vec![0.0; TRIALS * INPUTS];
        assert_eq!(agree_on(Some(EngineKind::Dense), model.clone(), inputs.clone()).is_err(), is_tie, "{keys}, {test}");
        agree_on(None, model, inputs).unwrap();
    }
}

proptest! {
    #![proptest_config(seeded(800))]

    #[test]
    fn leaving_out_silent_neurons_changes_no_variable(
        rule in select([&SPARED[..], &WHOLE[..]].concat()),
        from in select(vec!["a", "b"]),
        keys in select(vec!["", "chance = 0.5", "delay = 6", "delay = { uniform = [0, 9] }"]),
        seed in 0..1000_u64,
        inputs in prop::collection::vec(-2.5..2.5_f32, TRIALS * INPUTS),
    ) {
        agree(model(seed, 6, from, keys, rule), inputs)?;
    }

    #[test]
    fn keeping_synapses_by_target_changes_no_variable(
        rule in select(&ANALOG[..]),
        keys in select(vec!["", "chance = 0.5"]),
        seed in 0..1000_u64,
        inputs in prop::collection::vec(-2.5..2.5_f32, TRIALS * INPUTS),
    ) {
        agree(model(seed, 6, "input", keys, rule), inputs)?;
    }
}

fn agree(model: Model, inputs: Vec<f32>) -> TestCaseResult {
    agree_on(Some(EngineKind::Dense), model, inputs)
}

/// Holds the projection's variables on `engine` against the queue's.
fn agree_on(engine: Option<EngineKind>, mut model: Model, inputs: Vec<f32>) -> TestCaseResult {
    let (network, trials) = (Network::build(&model, INPUTS).unwrap(), model.schedule.trials().unwrap());
    let inputs = Matrix { rows: TRIALS, columns: INPUTS, values: inputs };
    let [dense, queue] = [engine, Some(EngineKind::Queue)].map(|kind| {
        model.engine = kind;
        let mut engine = for_trials(&model, &network, trials).unwrap();
        (0..trials.batches).for_each(|index| engine.batch(index, &inputs, &mut Log::new()).unwrap());
        engine.synapses(0)
    });
    for (a, b) in dense.into_iter().zip(queue).filter(|(a, b)| a.per == b.per) {
        let name = a.name.clone();
        for (a, b) in a.into_values().into_iter().zip(b.into_values()) {
            prop_assert!((a - b).abs() <= 1e-4 * (1.0 + b.abs()), "`{name}`: {a} against {b}");
        }
    }
    Ok(())
}
