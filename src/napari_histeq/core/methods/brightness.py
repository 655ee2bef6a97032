"""Methods that keep brightness, by cutting the histogram and equalizing each part in place."""

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.mapping.transfer import Transfer, equalize
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Number

DEPTH = Number(
    "depth",
    2,
    "How often the histogram is cut in two. Deeper keeps brightness better, and enhances less.",
    usual=(0, 8),
    at_least=0,
    at_most=12,
)

MEDIAN_DIFFERS = (
    "To get the figures of Yao et al. for Couple and Girl, the cuts would have to lie about a "
    "level off the median. We cut at the median."
)


@method(
    "Brightness-preserving bi-HE",
    Family.BRIGHTNESS,
    use="Strong contrast with less of a shift in brightness than plain equalization.",
    source="Kim, IEEE Trans. Consumer Electronics 43(1), 1997, doi:10.1109/30.580378",
)
def bbhe(histogram: Histogram) -> Transfer:
    """Cut at the mean, and equalize both segments."""
    return equalize(histogram.whole.cut_at_mean())


@method(
    "Dualistic sub-image HE",
    Family.BRIGHTNESS,
    use="Like BBHE, for a skewed histogram: the darker half of the pixels stays the darker half.",
    source="Wang, Chen and Zhang, IEEE Trans. Consumer Electronics 45, 1999, doi:10.1109/30.754419",
    differs=MEDIAN_DIFFERS,
)
def dsihe(histogram: Histogram) -> Transfer:
    """Cut at the median, and equalize both segments."""
    return equalize(histogram.whole.cut_at_median())


@method(
    "Recursive mean-separate HE",
    Family.BRIGHTNESS,
    use="Keeps the mean brightness closely; depth trades contrast for fidelity.",
    source="Chen and Ramli, IEEE Trans. Consumer Electronics 49(4), 2003, "
    "doi:10.1109/TCE.2003.1261233",
    parameters=[DEPTH],
)
def rmshe(histogram: Histogram, depth: int) -> Transfer:
    """Cut at the mean, again and again, into `2**depth` segments, and equalize each."""
    segments = [histogram.whole]
    for _ in range(depth):
        segments = [half for segment in segments for half in segment.cut_at_mean()]
    return equalize(segments)


@method(
    "Recursive sub-image HE",
    Family.BRIGHTNESS,
    use="Like RMSHE, but less swayed by a few very bright or very dark pixels.",
    source="Sim, Tso and Tan, Pattern Recognition Letters 28(10), 2007, "
    "doi:10.1016/j.patrec.2007.02.003",
    parameters=[DEPTH],
    differs=MEDIAN_DIFFERS,
)
def rsihe(histogram: Histogram, depth: int) -> Transfer:
    """Cut at the median, again and again, into `2**depth` segments, and equalize each."""
    segments = [histogram.whole]
    for _ in range(depth):
        segments = [half for segment in segments for half in segment.cut_at_median()]
    return equalize(segments)
