"""The retinal tests on real ganglion cells, and on a small made-up case, against NumPy."""

import numpy as np
import pytest
from scipy.io import loadmat


def assert_agrees(found, rates):
    rates = rates[:, rates.std(axis=0) > 0]
    assert (found["frames"], found["cells"]) == rates.shape
    pairs = np.corrcoef(rates.T)[np.tril_indices(rates.shape[1], -1)]
    assert found["mean_correlation"] == pytest.approx(pairs.mean(), abs=1e-5)
    assert found["mean_absolute_correlation"] == pytest.approx(np.abs(pairs).mean(), abs=1e-5)
    values = np.linalg.eigvalsh(np.cov(rates.T))[::-1]
    np.testing.assert_allclose(found["response_spectrum"]["eigenvalues"], values, rtol=2e-3)
    slope = np.polyfit(np.log(np.arange(1, len(values) + 1)), np.log(values), 1)[0]
    assert found["response_spectrum"]["slope"] == pytest.approx(slope, abs=1e-3)


def test_binned_salamander_cells(spikelocal, data):
    path = data / "retina/bint_fishmovie32_100.mat"
    found = spikelocal("retina --fps 50 --rates", path)
    assert_agrees(found, loadmat(path)["bint"].transpose(0, 2, 1).reshape(-1, 160))
    assert "Without a stimulus" in found["left_out"][-1] and "matched_slope" not in found


def test_spike_times_in_trials(spikelocal, data):
    path = data / "retina/Movie1Exp2.mat"
    found = spikelocal("retina --trial 18000 --spikes", path)
    trains = [
        np.sort(np.concatenate([t.ravel() + 18000.0 * k for k, t in enumerate(cell)]))
        for cell in loadmat(path)["Spikes"]
    ]
    frame = 1000 / 60
    starts = (np.arange(max(t[-1] for t in trains) // frame + 1) + 0.5) * frame - 40
    counts = [np.searchsorted(t, starts + 80) - np.searchsorted(t, starts) for t in trains]
    assert_agrees(found, np.transpose(counts) / 0.08)


def test_the_stimulus_spectrum_and_the_matched_slope(spikelocal):
    random = np.random.default_rng(0)
    axes = np.linalg.qr(random.normal(size=(400, 400)))[0]
    deviations = np.arange(1, 401) ** -1.0
    sources = random.normal(size=(6000, 400))
    movie = (sources * deviations) @ axes
    rates = sources[:, :12] * deviations[:12] ** 0.5
    np.save("movie.npy", movie.reshape(-1, 20, 20))
    np.save("rates.npy", rates)
    found = spikelocal("retina --stimulus movie.npy --rates rates.npy --permutations 20")
    assert_agrees(found, rates)
    values = np.linalg.eigvalsh(np.cov(movie.T))[::-1][:12]
    np.testing.assert_allclose(found["stimulus_spectrum"]["eigenvalues"], values, rtol=2e-3)
    assert found["significant_pairs"] == 12
    assert found["matched_slope"] == pytest.approx(0.5, abs=0.03)
