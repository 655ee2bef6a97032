"""Finding the valleys of a histogram."""

import numpy as np

from napari_histeq.core.util.arrays import Array


def valleys_of(heights: Array, prominence: float) -> list[int]:
    """As `scipy.signal.find_peaks(-heights)`, whose import alone takes 0.8 s."""

    def rise(side: Array, floor: float) -> float:
        """The prominence on one side: the rise to its maximum, before any value below `floor`."""
        return float(side[: np.argmax(np.append(side < floor, True))].max() - floor)

    starts = np.flatnonzero(np.diff(heights, prepend=np.nan))  # of runs of equal height
    runs = heights[starts]
    minima = 1 + np.flatnonzero((runs[1:-1] < runs[:-2]) & (runs[1:-1] < runs[2:]))
    return [
        int(starts[i] + starts[i + 1] - 1) // 2
        for i in minima
        if min(rise(runs[i::-1], runs[i]), rise(runs[i:], runs[i])) >= prominence
    ]
