"""Multi-peak equalization: cut the histogram in its valleys, and equalize each peak in place."""

import numpy as np

from napari_histeq.core.arrays import round_half_up
from napari_histeq.core.catalogue import Family, method
from napari_histeq.core.histogram import Histogram, Segment, Transfer, equalize
from napari_histeq.core.parameters import Number

FINE_TOP = 65535
LEAST_PROMINENCE = 0.02

SOURCE = "Cheng and Shi, Digital Signal Processing 14, 158–170, 2004"

SMOOTHING = Number(
    "smoothing",
    0.02,
    "How much the histogram is smoothed before its valleys are found, as a share of the range. "
    "More smoothing gives fewer cuts.",
    usual=(0.0, 0.2),
    at_least=0,
    at_most=1,
    step=0.001,
)

SMOOTHING_DIFFERS = (
    "The paper only cites its way of smoothing. The Gaussian, the 2% prominence and the cut in "
    "the middle of the valley's group are our choices."
)


def equalize_peaks(fine: Histogram, smoothing: float) -> Transfer:
    """Equalize between the valleys of a histogram on 65,536 levels."""
    from scipy import ndimage, signal  # slow to import

    h = fine.groups
    smooth = ndimage.gaussian_filter1d(h, smoothing * 256) if smoothing > 1e-6 else h
    valleys, _ = signal.find_peaks(-smooth, prominence=LEAST_PROMINENCE * smooth.max())
    lows = [0, *(256 * valleys + 128), FINE_TOP + 1]
    starts = np.searchsorted(fine.levels, lows)
    return equalize(
        Segment(fine, starts[i], starts[i + 1], lows[i], lows[i + 1] - 1)
        for i in range(len(valleys) + 1)
    )


@method(
    "Multi-peak HE",
    Family.BRIGHTNESS,
    use="For images of a few distinct materials: each peak is equalized within its own range.",
    source=SOURCE,
    parameters=[SMOOTHING],
    differs=SMOOTHING_DIFFERS,
)
def mphe(histogram: Histogram, smoothing: float) -> Transfer:
    """Stretch the pixels onto the working range, cut in the valleys, and equalize each segment.

    The valleys are the minima, of prominence at least 2% of the peak, of the 256 groups after a
    Gaussian of sigma `smoothing·256`. This is `mpghe` with `alpha=0`.
    """
    first, last = histogram.bins_between(0, 100)
    levels = histogram.levels[first : last + 1]
    if levels[0] == levels[-1]:
        return Transfer(histogram.levels)
    stretched = round_half_up((levels - levels[0]) * FINE_TOP / (levels[-1] - levels[0]))
    fine = Histogram(histogram.counts[first : last + 1], stretched, FINE_TOP, regular=False)
    peaks = equalize_peaks(fine, smoothing)
    curve = np.pad(peaks.levels, (first, len(histogram.levels) - 1 - last), "edge")
    cuts = np.interp(peaks.cuts, [0, FINE_TOP], levels[[0, -1]])
    return Transfer(curve * histogram.top / FINE_TOP, cuts=tuple(cuts))
