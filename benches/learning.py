"""Benchmarks of networks that learn, and of SAILnet with what a user would add to it."""

import h5py
from harness import Bench
from networks import mean
from trials import per_trial

E_TO_E = "projections.e_to_e."
# Each is plastic-brunel with these settings.
RULES = {
    "triplet": [
        E_TO_E + "traces.slow_trace=100",
        E_TO_E + "on_post=w += rate * (0.3 - w) * pre_trace * (0.5 + 0.11 * slow_trace); "
        "post_trace += 1; slow_trace += 1",
    ],
    # Its factor gives the rate of the usual rule.
    "voltage-reading": [
        "locality=neuron",
        E_TO_E + "on_pre=pre_trace += 1; w -= rate * 0.53 * w * max(post.u - 10, 0)",
    ],
    "reward": [
        "populations.critic={ kind = 'poisson', size = 2, rate = 5 }",
        "signals.reward={ from = 'critic', value = [1, -1], delay = 1 }",
        E_TO_E + "traces.tag=200",
        E_TO_E + "on_pre=pre_trace += 1; tag -= post_trace",
        E_TO_E + "on_post=post_trace += 1; tag += pre_trace",
        E_TO_E + "on_signal=w += 0.1 * rate * reward * tag",
    ],
    "mixed delays": [E_TO_E + "delay={ uniform = [0.8, 2.0] }"],
}
LATERAL = "projections.lateral."
# Each is SAILnet with these settings.
CHANGES = {
    "a running mean": [
        LATERAL + "state.mean=0.05",
        LATERAL + "on_trial=mean += (post.count - mean) / 500; "
        "w += 0.2 * (pre.count * post.count - p * mean)",
    ],
    "a trace": [
        "projections.feedforward.traces.recent=50",
        "projections.feedforward.on_post=recent += 1",
        "projections.feedforward.on_trial=w += 0.015 * post.count * (pre.x - recent * w)",
    ],
    "pair STDP": [
        LATERAL + "traces={ x = 20, y = 20 }",
        LATERAL + "on_pre=x += 1; w += 0.25 * y",
        LATERAL + "on_post=y += 1; w += 0.25 * x",
        LATERAL + "on_trial=w -= 0.2 * p^2",
    ],
    "a running covariance at each synapse": [
        LATERAL + "state.c=0.0025",
        LATERAL + "on_trial=c += 0.1 * (pre.count * post.count - c); w += 0.2 * (c - p^2)",
    ],
    "an eligibility trace at each synapse": [
        LATERAL + "traces={ x = 20, e = 100 }",
        LATERAL + "on_pre=x += 1",
        LATERAL + "on_post=e += x",
        LATERAL + "on_trial=w += 0.2 * (3 * e - p^2)",
    ],
    "momentum at each feedforward synapse": [
        "projections.feedforward.state.m=0",
        "projections.feedforward.on_trial=m += 0.1 * (post.count * (pre.x - post.count * w) - m); "
        "w += 0.01 * m",
    ],
    "an excited second population": [
        "populations.v2={ size = 32, tau = 10, threshold = 1, refractory = 1 }",
        "projections.up={ from = 'v1', to = 'v2', init = { uniform = [0, 0.3] } }",
    ],
    "lateral excitation": [LATERAL + "bounds=[-0.02, inf]"],
    "sparse wiring": [LATERAL + "chance=0.5"],
    "a delay": [LATERAL + "delay=0.5"],
    "mixed delays": [LATERAL + "delay={ uniform = [0.1, 1.0] }"],
    "varied time constants": ["populations.v1.tau={ uniform = [8, 12] }"],
    "20 input spikes a trial": [
        "populations.noise={ kind = 'poisson', size = 20, rate = 20 }",
        "projections.extra={ from = 'noise', to = 'v1', init = { normal = [0, 0.1] } }",
    ],
}


def plastic_brunel(bench: Bench) -> None:
    """1 s of Brunel's network with 6.4 million plastic synapses, against Brian2"""
    peer: dict[str, float] = {}

    def brian2() -> float:
        peer.update(bench.peer("plastic_brian2.py", "plastic-brunel"))
        return peer["seconds"]

    on_threads = (bench.once("plastic-brunel", threads=n) for n in (1, 2))
    theirs, ours, two = bench.in_turns(brian2, *on_threads)
    run = bench.run("plastic-brunel")
    recording = bench.folder / "run.h5"
    with h5py.File(recording) as file:
        spread = float(file["final/e_to_e/w"][:].std())
    bench.target("its audit, s", bench.whole("audit run.h5"), most=30)
    bench.target("its recording, MB", recording.stat().st_size / 1e6, most=200)
    bench.target("memory, MB", run["megabytes"], most=400)
    bench.show("spikelocal", ours, "s")
    bench.show("Brian2", theirs, "s")
    bench.target("times faster than Brian2", theirs / ours, 5)
    for key, value in (("rate_hz", mean(run, "rate_hz")), ("weight_sd", spread)):
        difference = 100 * abs(value / peer[key] - 1)
        bench.target(f"{key} differs from its {peer[key]:.3g} by, %", difference, most=10)
    bench.target("times faster on two threads", ours / two, 1.6)


def plastic_rules(bench: Bench) -> None:
    """The time of plastic-brunel with other rules and delays, against its own"""
    measures = [bench.once("plastic-brunel", *settings) for settings in [[], *RULES.values()]]
    usual, *others = bench.in_turns(*measures)
    for name, seconds in zip(RULES, others, strict=True):
        bench.target(name, seconds / usual, most=2)


def plastic_scaling(bench: Bench) -> None:
    """0.3 s of plastic-brunel with ten times the neurons, at the same in-degree"""
    larger = ["populations.excitatory.size=80000", "populations.inhibitory.size=20000"]
    larger += [f"projections.{a}_to_{b}.chance=0.01" for a in "ei" for b in "ei"]
    costs = []
    for settings in ([], larger):
        run = bench.run("plastic-brunel", "run.duration=300", *settings)
        neurons = sum(population["size"] for population in run["populations"])
        # A spike has 1,000 arrivals, and four in five also run `on_post` at 800 synapses.
        costs.append(1e9 * run["simulation_seconds"] / (1640 * run["spikes"] + 6000 * neurons))
        bench.show(f"{neurons} neurons", costs[-1], "ns per event")
    bench.target("cost per event grows by", costs[1] / costs[0], most=2)


def stdp(bench: Bench) -> None:
    """200 s of competitive STDP, against Brian2"""
    ours, theirs = bench.in_turns(
        bench.once("stdp"), lambda: bench.peer("plastic_brian2.py", "stdp")["seconds"]
    )
    bench.show("spikelocal", ours, "s")
    bench.show("Brian2", theirs, "s")
    bench.target("times faster than Brian2", theirs / ours, 10)


def changes(bench: Bench) -> None:
    """The time per trial of SAILnet with one change, and of its relatives, against its own"""
    short = "run.batches=3000"
    others = {"bcm-sailnet": bench.once("bcm-sailnet", short)}
    others |= {name: bench.once("sailnet", short, *settings) for name, settings in CHANGES.items()}
    for name, measure in others.items():
        usual, changed = bench.in_turns(bench.once("sailnet", short), measure)
        bench.target(name, changed / usual, most=2 if name == "bcm-sailnet" else 5)
    like = ["input.patch=10", "input.components=80", "populations.v1.size=449"]
    ours, sailnet = bench.in_turns(bench.once("ei-net", short), bench.once("sailnet", short, *like))
    bench.target("ei-net, against SAILnet at its size", ours / sailnet, most=5)
    queue = per_trial(bench, "sailnet-spiking", 50, "run.engine=queue")
    ours = per_trial(bench, "sailnet-spiking", 800)
    bench.target("sailnet-spiking, times faster than on the queue", queue / ours, 20)
