//! No honest recording is failed, whatever its rule and its engine.

use proptest::prelude::*;
use proptest::sample::select;

use super::audit;
use crate::Locality;
use crate::audit::Status;
use crate::engine::tests::kernels_agree::{FORWARD, LATERAL, NEURONS, SOMA};
use crate::testing::{Folder, seeded};

const PRECISION: [&str; 4] = ["", "", "weight_bits = 6", "weight_bits = 12\nrounding = 'stochastic'"];
const EVENT_RULES: [&str; 9] = [
    "traces = { a = 15, b = 25 }\non_pre = 'a += 1; w -= 0.05 * w * b'\non_post = 'b += 1; w += 0.04 * (1 - w) * a'",
    "on_pre = 'w += 0.05 * (post.u - w) + 0.01 * autapse'",
    "on_pre = 'w += 0.02 * (pre.u - post.u) + 0.01 * post.drive'\non_post = 'w -= 0.01 * post.u'",
    "state = { k = 0 }\non_pre = 'k += 1; w += if(k - 2 > 0, 0.01, -0.01)'\non_post = 'k = 0; w *= 1.2 / sum_in(w + 0.1)'",
    "on_pre = 'w += 0.01 * sum_out(w * post.u) * progress'",
    "traces = { e = 30 }\non_pre = 'e += 1'\non_post = 'e -= 0.5 + 0.1 * r'\non_signal = 'w += 0.02 * (r + q) * e'",
    "traces = { a = 15 }\ntrace_bits = 4\ntrace_range = [0, 4]\nweight_bits = 7\nrounding = 'stochastic'\non_pre = 'a += 1'\non_post = 'w += 0.02 * (a - 0.5)'",
    "on_post = 'w += 0.01 * sign(post.u - 1.1) * exp(-w) / (1 + t / 100)'",
    "",
];
const WIRING: [&str; 4] =
    ["delay = 0", "delay = 1\nchance = 0.7", "delay = { uniform = [0, 9] }\ntau_syn = 10", "tau_syn = 3"];

/// Runs a model, and unless it runs away, requires that its audit passes at no more than its class.
fn assert_honest(folder: &Folder, overrides: &[&str]) -> Result<(), TestCaseError> {
    let path = match folder.run("run.h5", overrides) {
        Err(crate::Error::Diverged(message)) => return Err(TestCaseError::reject(message)),
        other => other.unwrap(),
    };
    let audit = audit(&path);
    for rule in &audit.rules {
        prop_assert!(matches!(rule.status, Status::Reproduced | Status::Idle), "{rule:?}");
    }
    prop_assert!(audit.locality <= Some(folder.model(overrides).unwrap().locality()));
    Ok(())
}

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn runs_of_trials_pass_on_both_engines(
        (forward, lateral, soma, neurons) in (select(&FORWARD[..]), select(&LATERAL[..]), select(&SOMA[..]), select(&NEURONS[..])),
        (seed, autapses, precision) in (any::<u32>(), any::<bool>(), select(&PRECISION[..])),
        overrides in select(vec![&[][..], &[], &["run.engine=queue"], &["projections.f.immediate=true", "projections.l.immediate=true", "populations.v.immediate=true"]]),
    ) {
        assert_honest(&Folder::new(&format!(
            "seed = {seed}\n[input]\ndata = 'builtin:sources'\ndimension = 4\nsamples = 50\n[run]\ntrial = 50\nbatch = 5\nbatches = 3\n\
             [populations.v]\nsize = 6\ntau = 10\n{neurons}\n{soma}\n\
             [projections.f]\nfrom = 'input'\nto = 'v'\ninit = {{ normal = [0, 0.5] }}\n{forward}\n\
             [projections.l]\nfrom = 'v'\nto = 'v'\ninhibitory = true\ninit = 0.3\nbounds = [0, 2]\nautapses = {autapses}\n{lateral}\n{precision}"
        ), &[]), overrides)?;
    }

    #[test]
    fn networks_with_ties_delays_and_signals_pass(
        (seed, in_trials) in (any::<u32>(), any::<bool>()),
        rules in [select(&EVENT_RULES[..]), select(&EVENT_RULES[..])],
        wiring in [select(&WIRING[..]), select(&WIRING[..])],
    ) {
        let (run, hold) = if in_trials { ("trial = 40\nbatch = 2\nbatches = 3", "") } else { ("duration = 240\n[record]\nstretch = 60", "hold = 7") };
        let projection = |name: &str, from: &str, to: &str, which: usize| {
            format!("[projections.{name}]\nfrom = '{from}'\nto = '{to}'\ninit = {{ uniform = [0.1, 0.7] }}\nbounds = [0, 1]\n{}\n{}\n", wiring[which], rules[which])
        };
        let text = format!(
            "seed = {seed}\n[input]\ndata = 'builtin:noise'\nchannels = 2\nsamples = 40\n{hold}\n[run]\n{run}\n\
             [populations.a]\nsize = 3\ntau = 10\nthreshold = 1\ndrive = 1.3\nrefractory = 3\n\
             [populations.b]\nsize = 3\ntau = 10\nthreshold = 1\ndrive = 0.7\nrefractory = 2\npoisson = {{ rate = 100, weight = 0.2 }}\n\
             [signals.r]\nfrom = 'b'\nvalue = [1, -1, 0.5]\ndelay = 5\n[signals.q]\nfile = 'q.csv'\n\
             [projections.f]\nfrom = 'input'\nto = 'b'\ninit = 0.1\nlowpass = {{ slow = 9 }}\non_post = 'w += 0.05 * (slow + pre.x - w)'\n{}{}{}",
            projection("ab", "a", "b", 0), projection("ba", "b", "a", 1), projection("bb", "b", "b", 0) + "autapses = true\n"
        );
        assert_honest(&Folder::new(&text, &[("q.csv", "time,value\n0,1\n40,2\n40,-1\n60,0.5\n133.3,-2")]), &[])?;
    }
}

/// A projection between two Poisson neurons, with this rule.
fn pair(rule: &str) -> Folder {
    let neurons = "kind = 'poisson'\nsize = 2\nrate = 100";
    Folder::new(
        &format!("[run]\nduration = 1000\n[populations.a]\n{neurons}\n[projections.p]\nfrom = 'a'\nto = 'a'\n{rule}"),
        &[],
    )
}

#[test]
fn a_wide_term_that_never_mattered_is_excused_only_if_the_whole_run_was_seen() {
    let folder = pair("on_pre = 'w += 1 + if(t > 5000, sum_out(w), 0)'");
    assert_eq!(audit(&folder.run("whole.h5", &[]).unwrap()).locality, Some(Locality::Synaptic));
    let part = audit(&folder.run("part.h5", &["record.every=5"]).unwrap());
    assert_eq!(
        (part.locality, part.rules[0].locality, part.coverage),
        (Some(Locality::Nonlocal), Some(Locality::Synaptic), 0.25)
    );
}

#[test]
fn nothing_to_replay_is_not_a_pass() {
    for rule in ["", "on_pre = 'w += 0'"] {
        assert!(!audit(&pair(rule).run("run.h5", &[]).unwrap()).passed);
    }
}

#[test]
fn a_rule_whose_rounding_could_hide_anything_is_not_a_pass() {
    let folder = pair("on_pre = 'w += (1e15 + t) - 1e15'");
    let audit = audit(&folder.run("run.h5", &[]).unwrap());
    assert_eq!((audit.passed, audit.rules[0].status), (false, Status::Inconclusive));
}
