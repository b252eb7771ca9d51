"""SIGKILL at random moments. `KILLS=100` is the long form."""

import os
import random
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

KILLS = int(os.environ.get("KILLS", "8"))
RUNS = [
    "sailnet --set input.samples=3000 --set populations.v1.size=64 --set run.batches=4000",
    "lca --set input.samples=3000 --set populations.v1.size=32 --set run.batches=400",
    "inhibitory-stdp --set run.duration=30000 --set projections.inhibition.delay={uniform=[0,9]}",
    "cuba --set run.duration=8000",
]


def arrays(path):
    found = {}
    with h5py.File(path) as file:
        for group in ("spikes", "final", "kept"):

            def take(name, item, group=group):
                if isinstance(item, h5py.Dataset):
                    found[f"{group}/{name}"] = item[()]

            file[group].visititems(take)
    return found


@pytest.mark.parametrize("run", RUNS)
def test_what_was_committed_opens_and_resumes_to_the_unbroken_run(spikelocal, run):
    line = f"run {run} --threads 1 --checkpoint 0.02 --resume -o"
    started = time.monotonic()
    spikelocal(f"{line} whole.h5")
    took, whole, draw = time.monotonic() - started, arrays("whole.h5"), random.Random(run)
    kills = 0
    while kills < KILLS // len(RUNS):
        Path("killed.h5").unlink(missing_ok=True)
        child = subprocess.Popen(
            ["spikelocal", *line.split(), "killed.h5"], stdout=subprocess.DEVNULL
        )
        time.sleep(draw.uniform(0, took))
        child.kill()
        child.wait()
        if not Path("killed.h5").exists() or spikelocal("info killed.h5")["finished"]:
            continue
        kills += 1
        assert arrays("killed.h5")
        spikelocal(f"{line} killed.h5")
        resumed = arrays("killed.h5")
        assert resumed.keys() == whole.keys()
        assert all(np.array_equal(resumed[name], whole[name]) for name in whole)
