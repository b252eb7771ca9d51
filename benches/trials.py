"""Benchmarks of sparse-coding trials."""

from statistics import median

import h5py
import numpy as np
from harness import Bench


def per_trial(bench: Bench, model: str, batches: int, *settings: str, threads: int = 1) -> float:
    """Microseconds per trial, with learning and the default recording."""
    seconds = bench.seconds(model, f"run.batches={batches}", *settings, threads=threads)
    return 1e6 * seconds / (100 * batches)


def sailnet(bench: Bench) -> None:
    """SAILnet on 200 inputs, against clock-driven NumPy on the same patches"""
    bench.run("sailnet", "run.batches=1000", "record.every=1", "populations.v1.size=1")
    patches = bench.folder / "patches.npy"
    with h5py.File(bench.folder / "run.h5") as file:
        np.save(patches, np.concatenate([kept["input"] for kept in file["kept"].values()]))
    # The peer runs fewer batches: its time per trial does not grow as it learns, and ours does.
    for units, batches, least in ((256, 10_000, 12), (1536, 2000, 50)):
        size = f"populations.v1.size={units}"
        peer = bench.peer("sailnet_numpy.py", patches, units, batches // 10)
        ours = per_trial(bench, "sailnet", batches, size)
        bench.show(f"{units} units: NumPy", peer["us_per_trial"], "µs per trial")
        bench.show("  spikelocal", ours, "µs per trial")
        bench.show("  the drive product alone (the floor)", peer["floor_us"], "µs per trial")
        bench.show("  spikelocal over the floor", ours / peer["floor_us"], "(the goal is 2)")
        bench.target("  times faster than NumPy", peer["us_per_trial"] / ours, least)
    two = per_trial(bench, "sailnet", batches, size, threads=2)
    bench.target("  times faster again on two threads", ours / two, 1.5)


def rules(bench: Bench) -> None:
    """What the form of the feedforward rule costs, against SAILnet as shipped"""
    key = "projections.feedforward.on_trial"
    usual = per_trial(bench, "sailnet", 5000)
    same = {
        "multiplied out": "w += 0.01 * post.count * pre.x - 0.01 * post.count^2 * w",
        "reordered, in two statements": "w -= w * post.count * post.count / 100; "
        "w += pre.x * post.count / 100",
    }
    forms = [[], *([f"{key}={rule}"] for rule in same.values())]
    measures = [bench.once("sailnet", "run.batches=5000", *form) for form in forms]
    shipped, *times = bench.in_turns(*measures, rounds=7)
    for name, seconds in zip(same, times, strict=True):
        bench.target(name, seconds / shipped, most=1.1)
    others = {
        "no factors, but 0 while silent": "w += 0.01 * clip(post.count * (pre.x - w), -9, 9)",
        "no factors": "w += 0.01 * clip(post.count * pre.x - 0.1 * w, -99, 99)",
    }
    for name, rule in others.items():
        bench.show(name, per_trial(bench, "sailnet", 500, f"{key}={rule}") / usual)
    bench.show("on the event queue", per_trial(bench, "sailnet", 10, "run.engine=queue") / usual)


def family(bench: Bench) -> None:
    """The time per trial of the other models, against SAILnet"""
    usual = per_trial(bench, "sailnet", 10_000)
    bench.target("mp-sailnet", per_trial(bench, "mp-sailnet", 10_000) / usual, most=3)
    for model, batches in (("brendel", 10_000), ("gradient", 10_000), ("lca", 300)):
        bench.show(model, per_trial(bench, model, batches) / usual)


def precision(bench: Bench) -> None:
    """SAILnet on known sources, with 8-bit weights and stochastic rounding"""
    sources = ["input.data=builtin:sources", "run.batches=30000"]
    limited = [
        f"projections.{name}.{setting}"
        for name, span in (("feedforward", "[-0.4, 0.4]"), ("lateral", "[0, 4]"))
        for setting in ("weight_bits=8", f"weight_range={span}", "rounding=stochastic")
    ]
    full, few = bench.run("sailnet", *sources), bench.run("sailnet", *sources, *limited)
    bench.show("recovery at full precision", full["recovery"])
    bench.target("recovery lost", full["recovery"] - few["recovery"], most=0.05)
    slower = few["simulation_seconds"] / full["simulation_seconds"]
    bench.target("time per trial grows by", slower, most=4)


def memory(bench: Bench) -> None:
    """Peak memory of the demo, and of one ten times as long"""
    short, long = (bench.run("sailnet", f"run.batches={n}")["megabytes"] for n in (10_000, 100_000))
    bench.target("10,000 batches, MB", short, most=1000)
    bench.target("100,000 batches over 10,000", long / short, most=1.1)


def svae(bench: Bench) -> None:
    """A training step of the VAE with its paper's encoder, against PyTorch with its fused Adam"""
    steps = 3000
    papers = [
        "run.batch=32",
        "populations.v1.layers=[128,256,512]",
        "populations.v1.direct=false",
        "populations.v1.rate=0.001",
    ]
    ours = 1e3 * bench.seconds("svae", f"run.batches={steps}", "input.held_out=10", *papers) / steps
    peer = bench.peer("svae_torch.py", steps)["ms_per_step"]
    bench.show("spikelocal", ours, "ms")
    bench.show("PyTorch", peer, "ms")
    bench.target("times faster than PyTorch", peer / ours, 1)


def audits(bench: Bench) -> None:
    """The demo and its audits as whole commands, on all cores"""
    lines = ["run sailnet --force -o run.h5", "audit run.h5", "audit run.h5 --rerun"]
    run, audit, rerun = (median(bench.whole(line) for _ in range(3)) for line in lines)
    bench.show("the run", run, "s")
    bench.target("its audit, s", audit, most=10)
    bench.target("its audit with --rerun, against the run", rerun / run, most=3)
