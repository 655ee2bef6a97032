"""Methods that reweigh the histogram, and the gamma curves."""

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.mapping.transfer import Transfer, cumulative_share
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Number

REVIEW = (
    "As reviewed in Sonam and Dahiya, Histogram Equalization Based Image Enhancement Techniques "
    "for Brightness Preservation and Contrast Enhancement"
)

GAMMA_DIFFERS = (
    "The review misprints the leading factor, and divides by the brightest pixel. We divide by "
    "the top of the working range; pass `value_range=(0, brightest)` for the review's reading."
)


def _check_thresholds(upper: float, lower: float, **_: float) -> None:
    if lower >= upper:
        raise ValueError(f"lower must be less than upper; got lower={lower} and upper={upper}")


@method(
    "Weighted and thresholded HE",
    Family.WEIGHTED,
    use="Equalization with a dial for its strength: lower the power for a softer result.",
    source=f"Wang and Ward, IEEE Trans. Consumer Electronics 53(2), 2007, "
    f"doi:10.1109/TCE.2007.381756. {REVIEW}",
    parameters=[
        Number(
            "power",
            0.5,
            "The strength. Below 1, rare levels get more room than their counts would give them.",
            usual=(0.01, 2.0),
            above=0,
            at_most=10,
        ),
        Number(
            "upper",
            0.5,
            "Counts above this share of the tallest one gain no further weight.",
            usual=(0.01, 1.0),
            above=0,
            at_most=1,
        ),
        Number(
            "lower",
            0.0001,
            "Counts below this share of the tallest one have no weight.",
            usual=(0.0, 0.1),
            at_least=0,
            at_most=1,
            step=0.0001,
        ),
    ],
    check=_check_thresholds,
)
def wthe(histogram: Histogram, power: float, upper: float, lower: float) -> Transfer:
    """Equalize with the weights `clip((h − l)/(u − l), 0, 1)**power`.

    The thresholds are `u = upper·max h` and `l = lower·max h`.
    """
    h = histogram.groups
    ceiling, floor = upper * h.max(), lower * h.max()
    w = (np.clip(h - floor, 0, ceiling - floor) / (ceiling - floor)) ** power
    curve = histogram.top * cumulative_share(histogram.weighted(w))
    return Transfer(curve, plateaus=((0, histogram.top, ceiling),))


@method(
    "Gamma correction",
    Family.WEIGHTED,
    use="A fixed curve that brightens the shadows, or with gamma above 1 darkens them.",
    source=REVIEW,
    parameters=[
        Number("gamma", 0.5, "Below 1 brightens, above 1 darkens.", usual=(0.05, 5.0), above=0)
    ],
    differs=GAMMA_DIFFERS,
    fixed=True,
)
def gamma(histogram: Histogram, gamma: float) -> Transfer:
    """`T = (L−1)·(k/(L−1))**gamma`."""
    return Transfer(histogram.top * (histogram.levels / histogram.top) ** gamma)


@method(
    "Adaptive gamma with weighting",
    Family.WEIGHTED,
    use="For dark images: it only ever brightens, with a gamma that follows the histogram.",
    source=f"Huang, Cheng and Chiu, IEEE Trans. Image Processing 22(3), 2013, "
    f"doi:10.1109/TIP.2012.2226047. {REVIEW}",
    parameters=[
        Number(
            "alpha",
            1.0,
            "How closely the gamma follows the histogram. Lower is smoother.",
            usual=(0.01, 3.0),
            above=0,
            at_most=10,
        )
    ],
    differs=GAMMA_DIFFERS,
)
def agcwd(histogram: Histogram, alpha: float) -> Transfer:
    """`T = (L−1)·(k/(L−1))**(1 − C(k))`, on the weights `((h − min h)/(max h − min h))**alpha`.

    `T(0)` is 0, and a perfectly level histogram has weights of 1.
    """
    h = histogram.groups
    w = ((h - h.min()) / np.ptp(h)) ** alpha if np.ptp(h) else np.ones_like(h)
    exponent = 1 - cumulative_share(histogram.weighted(w))
    curve = histogram.top * (histogram.levels / histogram.top) ** exponent
    curve[0] = 0
    return Transfer(curve)


@method(
    "Logarithm",
    Family.WEIGHTED,
    use="A fixed curve for values that span orders of magnitude, as in spectra or diffraction.",
    source="As astropy's LogStretch",
    parameters=[
        Number(
            "strength",
            1000.0,
            "Higher lifts the darkest values more.",
            usual=(1.0, 10000.0),
            at_least=1e-9,
            step=1.0,
        )
    ],
    fixed=True,
)
def log(histogram: Histogram, strength: float) -> Transfer:
    """`T = (L−1)·ln(1 + strength·x) / ln(1 + strength)`, where `x = k/(L−1)`."""
    x = histogram.levels / histogram.top
    return Transfer(histogram.top * np.log1p(strength * x) / np.log1p(strength))


@method(
    "Inverse hyperbolic sine",
    Family.WEIGHTED,
    use="A fixed curve that shows faint and bright objects together, with less noise than log.",
    source="Lupton et al., PASP 116, 133–137, 2004, doi:10.1086/382245; as astropy's AsinhStretch",
    parameters=[
        Number(
            "softness",
            0.1,
            "The curve is straight up to this share of the range. Lower lifts faint values more.",
            usual=(0.001, 1.0),
            at_least=1e-9,
            step=0.001,
        )
    ],
    fixed=True,
)
def asinh(histogram: Histogram, softness: float) -> Transfer:
    """`T = (L−1)·asinh(x/softness) / asinh(1/softness)`, where `x = k/(L−1)`."""
    x = histogram.levels / histogram.top
    return Transfer(histogram.top * np.arcsinh(x / softness) / np.arcsinh(1 / softness))
