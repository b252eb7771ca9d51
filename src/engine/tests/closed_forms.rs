//! The event queue against results worked out on paper.

use super::*;
use crate::engine::membrane::response;

/// Runs a model in a folder that holds `files`.
fn run(text: &str, files: &[(&str, &str)]) -> Result<Outcome> {
    let folder = crate::testing::Folder::new(text, files);
    let model = folder.model(&[])?;
    let inputs = Matrix::zeros(model.schedule.trials().map_or(0, |trials| trials.batch), 0);
    simulate(&model, &Network::build(&model, 0)?, &inputs)
}

/// Neurons with tau 10 and threshold 1, behind a source of two, joined by `edges`.
fn driven(neurons: &str, projection: &str, spikes: &str, edges: &str) -> Result<Outcome> {
    let text = format!(
        "[run]\nduration = 100\n[populations.n]\ntau = 10\nthreshold = 1\n{neurons}\n\
         [populations.s]\nkind = 'spikes'\nsize = 2\nfile = 's.csv'\n\
         [projections.p]\nfrom = 's'\nto = 'n'\nedges = 'e.csv'\n{projection}"
    );
    run(&text, &[("s.csv", &format!("neuron,time\n{spikes}")), ("e.csv", &format!("pre,post,weight,delay\n{edges}"))])
}

fn fired(outcome: Result<Outcome>) -> Vec<(f64, u32)> {
    outcome.unwrap().spikes.iter().filter(|spike| spike.0 == 0).map(|spike| (spike.1, spike.2)).collect()
}

#[test]
fn a_constant_drive_gives_the_textbook_intervals() {
    let spikes = fired(driven("size = 1\ndrive = 2\nreset = 0.5\nrefractory = 2", "", "", ""));
    assert_eq!(spikes.len(), 16);
    for (index, (time, _)) in spikes.into_iter().enumerate() {
        assert!((time - 10.0 * 2.0_f64.ln() - index as f64 * (2.0 + 10.0 * 1.5_f64.ln())).abs() < 1e-12);
    }
}

#[test]
fn arrivals_of_one_instant_are_summed_before_the_threshold_is_tested() {
    assert_eq!(fired(driven("size = 1", "", "0,5\n1,4", "0,0,1.5,0\n1,0,-1,1")), []);
    assert_eq!(fired(driven("size = 1", "", "0,5\n1,4.5", "0,0,1.5,0\n1,0,-1,1")), [(5.0, 0)]);
}

#[test]
fn the_neuron_furthest_above_threshold_fires_first_and_can_stop_the_rest() {
    let lateral = "[projections.l]\nfrom = 'n'\nto = 'n'\ninhibitory = true\ninit = 0.25";
    let spikes = fired(driven("size = 4", lateral, "0,5", "0,0,1.125,0\n0,1,1.5,0\n0,2,2,0\n0,3,1.5,0"));
    assert_eq!(spikes, [(5.0, 2), (5.0, 1), (5.0, 3)]);
}

#[test]
fn a_jump_is_lost_while_refractory_and_lands_at_its_end() {
    assert_eq!(fired(driven("size = 1\nrefractory = 2", "", "0,1\n0,2.5\n0,3", "0,0,1,0")), [(1.0, 0), (3.0, 0)]);
}

#[test]
fn a_crossing_is_found_however_briefly_it_touches() {
    // The response to a current of 1 peaks at 1/4 for tau_syn = tau/2, and at 1/e for tau_syn = tau.
    for (tau_syn, peak, when) in [(5.0, 0.25, 10.0 * 2.0_f64.ln()), (10.0, (-1.0_f64).exp(), 10.0)] {
        let with =
            |weight: f64| fired(driven("size = 1", &format!("tau_syn = {tau_syn}"), "0,0", &format!("0,0,{weight},0")));
        let touched = with((1.0 + 1e-12) / peak);
        assert!(touched.len() == 1 && (touched[0].0 - when).abs() < 1e-4, "{touched:?}");
        assert_eq!(with((1.0 - 1e-12) / peak), []);
    }
    assert!((response(10.0, 10.0 + 1e-11, 10.0) - (-1.0_f64).exp()).abs() < 1e-12);
}

#[test]
fn handlers_read_the_potential_before_the_event_and_traces_decay() {
    let rule = "traces = { x = 20 }\non_pre = 'x += 1; w += post.u'\non_post = 'w += 10 * x + 100 * post.u'";
    let outcome = driven("size = 1", rule, "0,0\n0,10", "0,0,0.75,0").unwrap();
    let before = 0.75 * (-1.0_f64).exp();
    let expected = 0.75 + before + 10.0 * (1.0 + (-0.5_f64).exp()) + 100.0 * (before + 0.75);
    assert!((outcome.weights[0][0] - expected).abs() < 1e-12);
}

#[test]
fn changes_wait_for_the_end_of_the_batch_unless_immediate() {
    let weight = |immediate| {
        let text = format!(
            "[run]\ntrial = 10\nbatch = 2\nbatches = 1\n[populations.n]\nsize = 1\ntau = 1\nthreshold = 1\n\
             [projections.p]\nfrom = 'n'\nto = 'n'\nautapses = true\ninit = 1\nimmediate = {immediate}\n\
             state = {{ k = 0 }}\non_trial = 'k += 1; w *= 1 + k'\non_batch = 'w += 0.5'\nbounds = [0, 6.25]"
        );
        run(&text, &[]).unwrap().weights[0][0]
    };
    assert_eq!((weight(false), weight(true)), (1.0 + (1.0 + 2.0) / 2.0 + 0.5, 6.25));
}

#[test]
fn an_endless_cascade_names_its_neurons() {
    let loop_of_two = "[projections.l]\nfrom = 'n'\nto = 'n'\ninit = 2";
    let message = driven("size = 2", loop_of_two, "0,5", "0,0,2,0").unwrap_err().to_string();
    assert!(message.contains("endless cascade at 5 ms: n[0], n[1]"), "{message}");
}
