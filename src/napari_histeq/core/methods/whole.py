"""Methods that treat the histogram as a whole."""

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.fitting.transfer import Transfer
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Number, Reference

TEXTBOOK = "Gonzalez and Woods, Digital Image Processing, 2nd ed., 2002"


@method(
    "Histogram equalization",
    Family.GLOBAL,
    use="The strongest overall contrast. It can shift brightness a lot, and bring up noise.",
    source=TEXTBOOK,
    parameters=[
        Number(
            "exponent",
            1.0,
            "Counts are raised to this power. 1 is the classic method; 0.5 is gentler, "
            "and is what ImageJ does by default.",
            usual=(0.0, 2.0),
            at_least=0,
            at_most=10,
        )
    ],
)
def he(histogram: Histogram, exponent: float) -> Transfer:
    """`T = (L−1)·(cdf − cdf_min)/(N − cdf_min)`, on the weights `h**exponent`.

    `cdf_min` is the weight of the lowest occupied level, which therefore goes to 0.
    """
    cdf = histogram.cumulative
    if exponent != 1:
        cdf = np.cumsum(histogram.weighted(histogram.groups**exponent))
    cdf_min = cdf[np.argmax(histogram.counts > 0)]
    if cdf[-1] == cdf_min:  # a large exponent has left the other levels no weight
        return he(histogram, 1)
    return Transfer(float(histogram.top) * np.maximum(cdf - cdf_min, 0) / (cdf[-1] - cdf_min))


@method(
    "Linear stretch",
    Family.GLOBAL,
    use="The mildest choice: it fills the range and keeps the ratios of differences.",
    source=TEXTBOOK,
    parameters=[
        Number(
            "saturated",
            1.0,
            "The percentage of pixels that may clip, half at each end.",
            usual=(0.0, 20.0),
            at_least=0,
            at_most=99,
            step=0.05,
        )
    ],
    differs="Percentiles are values that occur in the image, never a blend of two. Where both "
    "fall on one value, the line runs from the darkest pixel to the brightest.",
)
def stretch(histogram: Histogram, saturated: float) -> Transfer:
    """A straight line that takes one percentile to 0 and the opposite one to L−1."""
    levels = histogram.levels
    for tail in (saturated / 2, 0):
        low, high = levels[list(histogram.bins_between(tail, 100 - tail))]
        if low < high:
            line = histogram.top * (np.clip(levels, low, high) - low) / (high - low)
            return Transfer(line, cuts=(low, high))
    return Transfer(levels)


@method(
    "Histogram matching",
    Family.GLOBAL,
    use="Makes an image look like a reference image, for instance one from another day.",
    source=TEXTBOOK,
    parameters=[Reference("reference", None, "The image whose distribution the result takes.")],
)
def match(histogram: Histogram, reference: Histogram) -> Transfer:
    """Each level goes to the first level of the reference with at least its cumulative share.

    Unlike any other result, this one has the reference's type and range. `ignore` applies to
    both images.
    """
    return Transfer(reference.levels_reaching(histogram.cumulative / histogram.total))
