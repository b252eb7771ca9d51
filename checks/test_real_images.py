"""The main job on photographs that are not built in."""

import h5py
import numpy as np


def extent_and_orientation(path):
    """The medians of the extent, and of how much of a field's power has one orientation."""
    with h5py.File(path) as file:
        fields = file["final/feedforward/w"][:] @ file["input/basis"][:]
    energy = fields**2 / (fields**2).sum(1, keepdims=True)
    side = round(fields.shape[1] ** 0.5)
    power = abs(np.fft.fft2(fields.reshape(-1, side, side))) ** 2
    angles = np.arctan2(*np.meshgrid(np.fft.fftfreq(side), np.fft.fftfreq(side)))
    oriented = abs((power * np.exp(2j * angles)).sum((1, 2))) / power.sum((1, 2))
    return np.median(1 / (side**2 * (energy**2).sum(1))), np.median(oriented)


def test_whitened_photographs_give_oriented_localised_fields(spikelocal, data):
    run = spikelocal("run sailnet -o run.h5 --data", data / "bsds")
    extent, oriented = extent_and_orientation("run.h5")
    assert abs(extent - run["extent"]) < 1e-4
    assert extent <= 0.15 and oriented > 0.7
    assert abs(run["mean_count"] - 0.05) <= 0.005


def test_raw_photographs_do_not(spikelocal, data):
    spikelocal("run sailnet -o run.h5 --set input.dewhiten=1 --data", data / "bsds")
    assert extent_and_orientation("run.h5")[0] >= 0.35


def test_van_hateren_images_are_read_as_numpy_reads_them(spikelocal, data):
    path = data / "van-hateren/imk00152.iml"
    sets = "--set input.whitening=as-is --set input.samples=5 --set run.batches=1"
    quiet = "--set populations.v1.threshold=1e9 --set input.patch=8"
    spikelocal(f"run sailnet -o run.h5 {sets} {quiet} --data", path)
    image = np.fromfile(path, ">u2").reshape(1024, 1536)[:, 2:-2]
    windows = np.lib.stride_tricks.sliding_window_view(image, (8, 8))
    with h5py.File("run.h5") as file:
        patch = file["kept/0000000000/input"][0].reshape(8, 8)
    assert (windows[windows[:, :, 0, 0] == patch[0, 0]] == patch).all((1, 2)).any()


def test_spiking_input_gives_edges_and_not_dots(spikelocal):
    run = spikelocal("run sailnet-spiking --set run.batches=500 -o run.h5")
    with h5py.File("run.h5") as file:
        fields = (file["final/on_to_v1/w"][:] - file["final/off_to_v1/w"][:]).reshape(-1, 8, 8)
    # The share of a field's gradient that lies along one axis: 0 for a dot, 1 for a straight edge.
    down, right = np.gradient(fields, axis=(1, 2))
    slopes = (right + 1j * down).reshape(len(fields), -1)
    coherence = np.abs((slopes**2).sum(axis=1)) / (np.abs(slopes) ** 2).sum(axis=1)
    assert np.median(coherence) > 0.55 and run["extent"] > 0.08
