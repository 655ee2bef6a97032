"""Gradient-based equalization: equalize the image without its gradient, then add that back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.mapping.formula import Formula, Stretched
from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.mapping.mappings import Search
from napari_histeq.core.mapping.spatial import Chosen
from napari_histeq.core.spec.catalogue import REGISTRY, Family, method
from napari_histeq.core.spec.parameters import Choice, KernelChoice, Number
from napari_histeq.core.util.arrays import Array, round_half_up

AUTOMATIC_ALPHAS = [step / 50 for step in range(1, 51)]

# Integer weights and their divisor. Dividing last keeps ties exact, so they always round alike.
KERNELS = {
    "g1": ([[1, 0, 1], [0, -4, 0], [1, 0, 1]], 4),
    "g2": ([[0, 1, 0], [1, -4, 1], [0, 1, 0]], 4),
    "g3": ([[1, 1, 1], [1, -8, 1], [1, 1, 1]], 8),
    "g4": ([[2, 1, 2], [-1, -4, -1], [2, 1, 2]], 8),
    "g5": ([[1, 4, 1], [4, -20, 4], [1, 4, 1]], 20),
}
# In 3D: the mean of the neighbours that are these many steps away, less the centre.
STEPS_IN_3D = {"g1": [3], "g2": [1], "g3": [1, 2, 3]}


def _weights(kernel: Any, ndim: int) -> tuple[Array, int]:
    if isinstance(kernel, str) and ndim == 3 and kernel in STEPS_IN_3D:
        weights = np.isin(np.abs(np.indices((3, 3, 3)) - 1).sum(axis=0), STEPS_IN_3D[kernel]) * 1
        weights[1, 1, 1] = -weights.sum()
        return weights, -weights[1, 1, 1]
    values, divisor = KERNELS[kernel] if isinstance(kernel, str) else (kernel, 1)
    if np.ndim(values) != ndim:
        raise ValueError(
            f"the kernel {kernel!r} has {np.ndim(values)} axes, but there are {ndim} spatial axes; "
            f"use one of {', '.join(STEPS_IN_3D)}, or an array with {ndim} axes"
        )
    return np.array(values), divisor


def _inner_methods() -> list[str]:
    """List the names that the parameter `inner` of `gbhe` accepts.

    They are the curve methods that need nothing but a histogram.
    """
    curves = (m for m in REGISTRY.values() if m.is_curve)
    return [m.name for m in curves if not (m.needs_reference or m.measures_noise)]


def _inner_curve(name: str, histogram: Histogram, top: int) -> Array:
    """Fit a curve method to a histogram, and return its curve in whole levels from 0 to `top`."""
    if histogram.is_flat:
        return np.zeros(len(histogram.counts))
    inner = REGISTRY[name]
    levels = inner.fit(histogram, **inner.defaults()).rising(histogram.top).levels
    # Scaling twice must not turn an exact half into slightly less.
    return np.asarray(round_half_up(levels * top / histogram.top + 1e-9))


def _check_alpha(alpha: float | str, alpha_on: str, **_: Any) -> None:
    if alpha == 0 and alpha_on == "equalized":
        raise ValueError(
            "alpha=0 with alpha_on='equalized' leaves only the gradient; "
            "use another alpha, or alpha_on='gradient'"
        )


def _equalized(image: GreyImage, differences: Sequence[Formula], inner: str) -> list[Formula]:
    """Return formulas that equalize each of some difference images, for the method `gbhe`.

    Each is rounded to whole numbers, and equalized over its own range by the curve method that
    `inner` names.
    """
    rounded = [difference.rounded() for difference in differences]
    spans = [LevelRange(int(low), int(high)) for low, high in image.extents(rounded)]
    return [
        difference.through(_inner_curve(inner, histogram, image.top), span)
        for difference, span, histogram in zip(
            rounded, spans, image.histograms(rounded, spans), strict=True
        )
    ]


@method(
    "Gradient-based HE",
    Family.SPATIAL,
    use="For a narrow histogram that plain equalization tears into bands: it fills every level.",
    source="Grigoryan and Agaian, Gradient Based Histogram Equalization in Grayscale Image "
    "Enhancement, 2019",
    parameters=[
        Number(
            "alpha",
            "auto",
            "The weight of the term that alpha_on names. Automatic tries 0.02, 0.04 … 1, and "
            "takes the one with the most level histogram.",
            usual=(-1.0, 1.0),
            at_least=-1,
            at_most=1,
            special={"auto": "Automatic"},
        ),
        KernelChoice(
            "kernel",
            "g1",
            "The gradient: diagonal neighbours (g1), direct ones (g2), all eight (g3), or "
            "weighted (g4, g5). In 3D: g1, g2, g3, or an array.",
            list(KERNELS),
        ),
        Choice("inner", "he", "The curve method that equalizes the difference.", _inner_methods),
        Choice(
            "alpha_on",
            "equalized",
            "Which term alpha weighs: the equalized one, as printed, or the gradient.",
            ("equalized", "gradient"),
        ),
    ],
    differs="Both forms level the histogram as the paper reports. Its best alphas do not follow "
    "from its printed formula, and the gradient form only comes near them. Neither form gives its "
    "higher EME than plain equalization. `g4` does not sum to zero, as printed.",
    check=_check_alpha,
    halo=lambda kernel, **_: 1 if isinstance(kernel, str) else max(np.shape(kernel)) // 2,
)
def gbhe(
    image: GreyImage, alpha: float | str, kernel: Any, inner: str, alpha_on: str
) -> Formula | Chosen:
    """With `S = X * kernel`: `Y = alpha·inner(X − S) + S`, stretched onto the working range.

    With `alpha_on="gradient"` it is `Y = inner(X − alpha·S) + alpha·S`, and alpha 0 gives plain
    equalization. `inner` takes the rounded difference from its own span onto 0..L−1, rounded.
    """
    weights, divisor = _weights(kernel, image.ndim)
    x, s = image.levels, image.convolve(weights) / divisor
    alphas = AUTOMATIC_ALPHAS if isinstance(alpha, str) else [alpha]
    if alpha_on == "equalized":
        [equalized] = _equalized(image, [x - s], inner)
        ys = [a * equalized + s for a in alphas]
    else:
        each = _equalized(image, [x - a * s for a in alphas], inner)
        ys = [equalized + a * s for equalized, a in zip(each, alphas, strict=True)]
    results = dict(zip(alphas, image.stretched(ys, image.top), strict=True))
    return most_uniform(image, "alpha", results) if isinstance(alpha, str) else results[alpha]


def most_uniform(image: GreyImage, parameter: str, results: Mapping[float, Stretched]) -> Chosen:
    """Try several values of a parameter, and choose the result with the flattest histogram."""
    bins = [result.bins(rounded=image.level_range.is_discrete) for result in results.values()]
    histograms = image.histograms(bins, [LevelRange(0, image.top)] * len(bins))
    scores = [float(np.std(histogram.groups / histogram.total)) for histogram in histograms]
    search = Search(parameter, list(results), "histogram_std", scores)
    return Chosen(results[search.best], search)
