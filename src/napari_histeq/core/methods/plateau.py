"""Methods that limit the gain, by clipping the histogram at a plateau before equalizing it."""

import numpy as np

from napari_histeq.core.counting.histogram import Histogram, Segment
from napari_histeq.core.mapping.transfer import Transfer, equalize
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Flag


@method(
    "Bi-HE with plateau limits",
    Family.PLATEAU,
    use="A natural look for images with a large even background, whose noise it holds down.",
    source="Ooi, Kong and Ibrahim, IEEE Trans. Consumer Electronics 55, 2009",
    parameters=[
        Flag("midpoint", True, "Send each level to the middle of its step, rather than the top.")
    ],
    differs="Sonam and Dahiya include the midpoint term. The table of Yao et al. leaves it out, "
    "and is met with `midpoint=False`.",
)
def bhepl(histogram: Histogram, midpoint: bool) -> Transfer:
    """Cut at the mean, clip each segment at its own mean count, and equalize both.

    With `midpoint`, `C(k)` is lowered by half of level k's own share.
    """
    halves = histogram.whole.cut_at_mean()
    return equalize((half.clipped(half.mean_count) for half in halves), midpoint=midpoint)


@method(
    "Exposure-based sub-image HE",
    Family.PLATEAU,
    use="For under- or overexposed images: the crowded end gets the larger part of the range.",
    source="Singh and Kapoor, Pattern Recognition Letters 36, 2014, "
    "doi:10.1016/j.patrec.2013.08.024",
)
def esihe(histogram: Histogram) -> Transfer:
    """Cut at `L − 1 − mean level`, clip at `N/L`, and equalize both segments."""
    whole = histogram.whole
    halves = whole.cut_at(histogram.top - whole.mean_level)
    return equalize(half.clipped(whole.mean_count) for half in halves)


def quadrants(histogram: Histogram) -> list[Segment]:
    """Return four segments of a histogram: it is cut at its median, and each half at its mean."""
    return [part for half in histogram.whole.cut_at_median() for part in half.cut_at_mean()]


@method(
    "Median-mean sub-image clipped HE",
    Family.PLATEAU,
    use="A gentle lift that keeps brightness and nearly all grey levels.",
    source="Singh and Kapoor, Optik 125(17), 2014",
    differs="The text takes the median count of the occupied levels. The published table follows "
    "from the median of all levels, so we use that.",
)
def mmsiche(histogram: Histogram) -> Transfer:
    """Cut at the median and each half at its mean, clip at the median count, and equalize.

    Where the median count is 0, the plateau is the median of the other counts.
    """
    h = histogram.groups
    plateau = float(np.median(h) or np.median(h[h > 0]))
    return equalize(quadrant.clipped(plateau) for quadrant in quadrants(histogram))


@method(
    "Quadrant HE with clipping limits",
    Family.PLATEAU,
    use="Stays closest to the original's brightness; a safe choice for a faithful picture.",
    source="Yao, Zhou, Yang, Yang and Lai, Quadrants Histogram Equalization with a Clipping Limit "
    "for Image Enhancement",
    differs="The text cuts at the level whose cumulative share is nearest to a half. Its table "
    "follows from the first level that reaches a half, so we use that. The entropies that it "
    "prints (7.154 for Couple) are above those of the images that give its AMBE and PSNR (7.107).",
)
def qhecl(histogram: Histogram) -> Transfer:
    """Cut as `mmsiche` does, clip each of the four segments at its own mean count, and equalize."""
    return equalize(quadrant.clipped(quadrant.mean_count) for quadrant in quadrants(histogram))
