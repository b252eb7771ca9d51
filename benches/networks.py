"""Benchmarks of large fixed networks, with all spikes recorded."""

from typing import Any

from harness import Bench


def mean(run: dict[str, Any], key: str) -> float:
    """The mean of a measure over all neurons."""
    sizes = sum(population["size"] for population in run["populations"])
    return sum(population[key] * population["size"] for population in run["populations"]) / sizes


def against_peers(bench: Bench, model: str) -> float:
    ours, run = bench.seconds(model), bench.run(model)
    bench.show("spikelocal", ours, "s")
    bench.show("  rate", mean(run, "rate_hz"), "Hz")
    bench.show("  CV of the intervals", mean(run, "interval_cv"))
    for name, script, least in (
        ("Brian2", "networks_brian2.py", 1),
        ("NEST", "networks_nest.py", 10),
    ):
        peer = bench.peer(script, model)
        bench.show(name, peer["seconds"], "s")
        bench.target(f"  times faster than {name}", peer["seconds"] / ours, least)
        for key in ("rate_hz", "interval_cv"):
            difference = 100 * abs(mean(run, key) / peer[key] - 1)
            bench.target(f"  {key} differs from its {peer[key]:.3g} by, %", difference, most=10)
    return ours


def cuba(bench: Bench) -> None:
    """10 s of CUBA, against Brian2's C++ standalone and NEST's precise mode"""
    against_peers(bench, "cuba")


def brunel(bench: Bench) -> None:
    """1 s of Brunel's network, against the same"""
    ours = against_peers(bench, "brunel")
    bench.target("times faster on two threads", ours / bench.seconds("brunel", threads=2), 1.5)


def scaling(bench: Bench) -> None:
    """Brunel's network with ten times the neurons, at the same in-degree"""
    sizes = ("populations.excitatory.size=100000", "populations.inhibitory.size=25000")
    costs, memories = [], []
    for run in (bench.run("brunel"), bench.run("brunel", *sizes)):
        neurons = sum(population["size"] for population in run["populations"])
        costs.append(1e9 * run["simulation_seconds"] / (1250 * run["spikes"] + 20_000 * neurons))
        memories.append(run["megabytes"])
        bench.show(f"{neurons} neurons", costs[-1], "ns per event")
    bench.target("memory as shipped, MB", memories[0], most=250)
    bench.target("cost per event grows by", costs[1] / costs[0], most=2)
    bench.target("memory grows by", memories[1] / memories[0], most=11)
    silent = [f"populations.{name}.poisson=" for name in ("excitatory", "inhibitory")]
    bench.show("a year of silence", bench.seconds("brunel", "run.duration=3.2e10", *silent), "s")
