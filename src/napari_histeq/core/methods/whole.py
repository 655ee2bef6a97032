"""Methods that treat the histogram as a whole."""

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.mapping.transfer import Transfer, lines_through
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import ImageParameter, Number, Reference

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
    use="Makes an image look like a reference. For a series that fades, bleach is the safer "
    "choice: matching each frame to the first also removes any response.",
    source=f"{TEXTBOOK}. Landmarks: Nyúl and Udupa, Magnetic Resonance in Medicine 42, "
    "1072–1081, 1999, doi:10.1002/(SICI)1522-2594(199912)42:6<1072::AID-MRM11>3.0.CO;2-M",
    parameters=[
        Reference(
            "reference",
            None,
            "The image whose distribution the result takes; several are counted together. "
            "'first' is the image's own first slice along `independent_axes` that is not blank.",
        ),
        ImageParameter("reference_mask", None, "Only these pixels of the reference are counted."),
        Number(
            "landmarks",
            None,
            "Match only this many percentiles, which keeps the image's own peaks. "
            "2 changes gain and offset alone. 'all' matches every level, and suits sparse objects.",
            usual=(2, 20),
            at_least=2,
            at_most=1000,
            special={None: "Whole histogram", "all": "Every level"},
        ),
    ],
)
def match(histogram: Histogram, reference: Histogram, landmarks: int | str | None) -> Transfer:
    """Each level goes to the first level of the reference with at least its cumulative share.

    With `landmarks`, that many percentiles, evenly from the 1st to the 99th, go to the reference's,
    with straight lines between them, and onward as far as the type allows (in colour, as far as
    the reference's range). With `landmarks="all"`, each level goes to the mean of the reference's
    pixels of the same ranks, which gives the reference's mean at any bit depth. The landmarks of
    several references are averaged. Unlike any other result, this one has the reference's type
    and range. `ignore` applies to both images.
    """
    if landmarks is None:
        return Transfer(reference.levels_reaching(histogram.cumulative / histogram.total))
    references = reference.members or [reference]
    if isinstance(landmarks, str):
        is_used = histogram.counts > 0
        shares = np.append(0, histogram.cumulative[is_used] / histogram.total)
        wanted = np.mean([each.mean_levels_between(shares) for each in references], axis=0)
        return Transfer(np.interp(histogram.levels, histogram.levels[is_used], wanted))
    shares = np.linspace(0.01, 0.99, landmarks)
    if np.ptp(histogram.levels_reaching(shares)) == 0:  # a background holds all of them
        shares = np.array([0.0, 1.0])
    own = histogram.levels_reaching(shares)
    wanted = np.mean([each.levels_reaching(shares) for each in references], axis=0)
    line = lines_through(own, wanted, histogram.levels)
    return Transfer(line, cuts=tuple(np.unique(own)), overshoots=True)


@method(
    "Window",
    Family.GLOBAL,
    use="Shows a fixed range of values, such as a CT window, the same way in every image.",
    source="Windowing, as in any medical viewer",
    fixed=True,
)
def window(histogram: Histogram) -> Transfer:
    """`T = k`: a straight line over the working range, whatever values occur.

    Values beyond the range go to its ends. With `dtype`, the range fills that type.
    """
    return Transfer(histogram.levels)
