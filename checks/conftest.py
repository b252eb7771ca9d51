import json
import os
import subprocess
from pathlib import Path

import pytest

BINARY = Path(os.environ.get("SPIKELOCAL", "target/debug/spikelocal")).resolve()
DATA = Path(os.environ.get("SPIKELOCAL_DATA", "../shared/data")).resolve()


@pytest.fixture
def spikelocal(tmp_path, monkeypatch):
    """Runs the binary in a fresh folder. Returns its JSON, or its message if it must fail."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{BINARY.parent}{os.pathsep}{os.environ['PATH']}")

    def call(line, *more, status=0):
        words = [BINARY, *line.split(), *map(str, more), "--json"]
        done = subprocess.run(words, capture_output=True, text=True)
        assert done.returncode == status, done.stderr + done.stdout
        return done.stderr if status == 2 else json.loads(done.stdout)

    return call


@pytest.fixture
def data():
    if DATA.is_dir():
        return DATA
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no real data in {DATA}")
