//! Against results that NEST and Brian2 computed.

use crate::support::Desk;

#[test]
fn spike_times_agree_with_nest() {
    for case in ["nest-delta", "nest-exponential"] {
        let desk = Desk::with_case(case);
        desk.ok("run model.toml -o out.h5");
        let (mut spikes, expected) = (desk.open("out.h5").spikes("net").unwrap(), desk.rows("expected_spikes.csv"));
        spikes.sort_by_key(|&(_, neuron)| neuron);
        assert_eq!(spikes.len(), expected.len());
        for ((time, neuron), row) in spikes.into_iter().zip(expected) {
            assert!(
                f64::from(neuron) == row[0] && (time - row[1]).abs() < 1e-8,
                "{case}: {neuron} at {time}, not {row:?}"
            );
        }
    }
}

#[test]
fn weights_agree_with_brian2() {
    let desk = Desk::with_case("brian2-stdp");
    desk.ok("run model.toml -o out.h5");
    let (weights, expected) = (desk.open("out.h5").weights("stdp").unwrap(), desk.rows("final_weights.csv"));
    assert_eq!(weights.len(), expected.len());
    assert!(weights.iter().zip(expected).all(|(weight, row)| (weight - row[2]).abs() < 1e-10));
}
