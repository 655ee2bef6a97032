"""Multi-peak equalization: cut the histogram in its valleys, and equalize each peak in place."""

import math
from functools import partial

import numpy as np

from napari_histeq.core.counting.histogram import Histogram, Segment
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.mapping.formula import Formula, half_signed_power, pointwise
from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.mapping.transfer import CurveFit, Transfer, equalize
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Choice, Number
from napari_histeq.core.util.arrays import Array, round_half_up

FINE_TOP = 65535
FINE = LevelRange(0, FINE_TOP)
MIN_PROMINENCE = 0.02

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
    "The paper only cites its way of smoothing. The Gaussian, the 2% prominence and the cut at "
    "the end of the valley's group are our choices."
)


def equalize_peaks(fine: Histogram, smoothing: float) -> Transfer:
    """Return the curve that equalizes each peak of a histogram on its own.

    The histogram has 65,536 levels, and is cut at the valleys of a smoothed copy.
    """
    from scipy import ndimage  # slow to import

    h = fine.groups
    smooth = ndimage.gaussian_filter1d(h, smoothing * 256) if smoothing > 1e-6 else h
    valleys = find_valleys(smooth, MIN_PROMINENCE * smooth.max())
    lows = [0, *(256 * (valley + 1) for valley in valleys), FINE_TOP + 1]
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


def _laplacian(ndim: int) -> Array:
    kernel = -np.ones((3,) * ndim)
    kernel[(1,) * ndim] += kernel.size
    return kernel


def _sobel(ndim: int, axis: int) -> Array:
    along_first = math.prod(np.ix_([1, 0, -1], *[[1, 2, 1]] * (ndim - 1)), start=np.ones(1))
    return np.swapaxes(along_first, 0, axis)


def _magnitude(*slopes: Array) -> Array:
    return np.asarray(np.sqrt(sum(np.square(slope, dtype=float) for slope in slopes)))


def _feature(image: GreyImage, feature: str, radius: int) -> Formula:
    """Return a formula for each pixel's local mean, Laplacian or edge strength, as `feature` says.

    Multi-peak generalized equalization (`mpghe`) adds this to the image, so that pixels of equal
    value can be told apart by their surroundings.
    """
    if feature == "mean":
        return image.local_mean(radius)
    if feature == "laplacian":
        return image.convolve(_laplacian(image.ndim))
    slopes = (image.convolve(_sobel(image.ndim, axis)) for axis in range(image.ndim))
    return pointwise(_magnitude, *slopes)


@method(
    "Multi-peak generalized HE",
    Family.SPATIAL,
    use="Sharpens texture and edges as it equalizes each peak; a narrow histogram gets no bands.",
    source=SOURCE,
    parameters=[
        Number(
            "alpha",
            30.0,
            "How far the surroundings can move a pixel, in 1/255 of the range. Up to 1, "
            "8-bit levels keep their order.",
            usual=(0.0, 100.0),
            at_least=0,
            step=0.5,
        ),
        Number(
            "beta", 0.5, "Lower values bring out faint texture more.", usual=(0.05, 3.0), above=0
        ),
        Choice(
            "feature",
            "laplacian",
            "What tells equal pixels apart: curvature, edge strength, or the local mean.",
            ("laplacian", "sobel", "mean"),
        ),
        Number(
            "radius",
            1,
            "The radius of the window, in pixels, for the mean feature only.",
            usual=(1, 25),
            at_least=1,
            at_most=100,
        ),
        SMOOTHING,
    ],
    differs=SMOOTHING_DIFFERS,
    halo=lambda feature, radius, **_: radius if feature == "mean" else 1,
)
def mpghe(
    image: GreyImage, alpha: float, beta: float, feature: str, radius: int, smoothing: float
) -> Formula | CurveFit:
    """Move each pixel by its surroundings, `p = I + alpha·v`, then apply `mphe` to p.

    `V` is 9·I less the 3×3 sum (27·I and 3×3×3 in a volume), the Sobel magnitude, or the local
    mean. For the first, `v = ±½·(V/V_extreme)**beta`, with the sign and the extreme of V's own
    side; for the others, `v = ((V − V_min)/(V_max − V_min))**beta − ½`. p is counted on 65,536
    levels at any depth, since rounding it would merge the pixels that v told apart.
    """
    if alpha == 0:
        return partial(mphe, smoothing=smoothing)
    raw = _feature(image, feature, radius)
    [extent] = image.extents([raw])
    if feature == "laplacian":
        v = half_signed_power(raw, extent, beta)
    else:
        v = raw.stretched(extent, 1) ** beta - 0.5
    [p] = image.stretched([image.levels + alpha * image.top / 255 * v], FINE_TOP)
    fine = p.bins()
    [histogram] = image.histograms([fine], [FINE])
    return fine.through(equalize_peaks(histogram, smoothing).levels * image.top / FINE_TOP, FINE)


def find_valleys(heights: Array, prominence: float) -> list[int]:
    """Return the positions of the valleys between the peaks of a smoothed histogram.

    It works as `scipy.signal.find_peaks(-heights)` does, without that slow import.
    """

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
