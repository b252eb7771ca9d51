"""The irregularity of spike trains, as the product defines it."""

import numpy as np


def interval_cv(neurons: np.ndarray, times: np.ndarray) -> float:
    """The mean CV of the intervals, over the neurons with at least three spikes."""
    order = np.lexsort((times, neurons))
    trains = np.split(times[order], np.flatnonzero(np.diff(neurons[order])) + 1)
    return float(np.mean([np.diff(t).std() / np.diff(t).mean() for t in trains if len(t) >= 3]))
