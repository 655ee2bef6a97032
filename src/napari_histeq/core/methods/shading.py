"""Taking out uneven lighting."""

from functools import partial

import numpy as np

from napari_histeq.core.image.level_range import MAX_LEVELS, LevelRange
from napari_histeq.core.mapping.formula import Formula, pointwise
from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.methods.shading_background import estimate_background
from napari_histeq.core.methods.shading_cells import Surface
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Choice, Number, Size
from napari_histeq.core.util.arrays import Array

# Where there is next to no light, a ratio would be all noise, and would take the whole range.
MIN_LIGHT = 0.01
# Light that falls steeply towards a corner keeps this share of that in its darkest cell.
MIN_AT_THE_BORDER = 0.9
FINE = LevelRange(0, MAX_LEVELS - 1)


@method(
    "Flatten uneven lighting",
    Family.SPATIAL,
    use="Takes out shading, vignetting or a glowing background, so that one threshold or one "
    "window suits the whole field. For dark things on a bright field, set objects to dark.",
    source="napari-histeq, after the grey opening that underlies Fiji's Subtract Background",
    parameters=[
        Size(
            "size",
            None,
            "Whatever is narrower than this, in pixels, is an object; the rest is lighting. "
            "By default a quarter of the image's longest side.",
        ),
        Choice(
            "objects",
            "bright",
            "Whether the objects are brighter than their background, as in fluorescence, or "
            "darker, as in bright-field.",
            ("bright", "dark"),
        ),
        Choice(
            "shading",
            "subtract",
            "Subtract a glow that adds to the objects. Divide by lighting that dims them too.",
            ("subtract", "divide"),
        ),
        Number(
            "saturated",
            0.0,
            "The percentage of pixels that may clip, half at each end. None does not stretch at "
            "all, which keeps the slices of a stack on one scale.",
            usual=(0.0, 5.0),
            at_least=0,
            at_most=99,
            step=0.05,
            special={None: "No stretch"},
        ),
    ],
    per_slice=True,
)
def flatten(
    image: GreyImage,
    size: int | list[int] | None,
    objects: str,
    shading: str,
    saturated: float | None,
) -> Formula:
    """Take the background out, and fill the working range with the rest.

    The background is what is left once everything narrower than `size` is gone. The image is
    averaged over cells of a tenth of `size`, or up to a third on a large image. The background
    starts as the quadratic that best fits the half of the cells that a grey opening changes least.
    Three times, what it leaves is opened, smoothed by a Gaussian of `size/4`, and added to it. For
    dark objects, openings are closings. It is nowhere darker than the darkest cell. Pixels that are
    not counted play no part. Dividing measures from the value 0, or from the low end of a range
    that reaches below it. Each slice of a stack is flattened and stretched alone. With
    `saturated=None` it is not stretched: what is left is scaled by 0.8, with the background at 0.2
    of the working range, or at 0.8 for dark objects. Dividing then gives objects the contrast that
    they have at the lighting's 5th percentile, or if dark its 95th, so that none leaves the range.
    """
    background = estimate_background(image, size, under_dark_objects=objects == "dark")
    if shading == "divide":
        even = float(np.percentile(background.padded, 95 if objects == "dark" else 5))
        rest = ratio(
            image.levels, background, image.level_range, even if saturated is None else None
        )
    else:
        rest = image.levels + -1.0 * background
    if saturated is None:
        low, high = (-1, 0.25) if objects == "dark" else (-0.25, 1)
        return rest.stretched((low * image.top, high * image.top), image.top)
    return saturated_stretch(image, rest, saturated)


def ratio(levels: Formula, light: Surface, level_range: LevelRange, at: float | None) -> Formula:
    """Return a formula that divides uneven lighting out of an image's levels.

    The result looks as if the light were everywhere at the level `at`, or for None at the top
    level.
    """
    black = -max(level_range.low, 0) / level_range.step
    dimmest = black + MIN_AT_THE_BORDER * (light.lowest - black)
    least = MIN_LIGHT * max(level_range.top, 1)
    white = level_range.top - black if at is None else max(at - black, least)
    return pointwise(partial(_ratio, black, dimmest, least, white), levels, light)


def _ratio(
    black: float, dimmest: float, least: float, white: float, levels: Array, light: Array
) -> Array:
    light = np.maximum(light, dimmest)
    return np.asarray((levels - light) * (white / np.maximum(light - black, least)))


def saturated_stretch(image: GreyImage, formula: Formula, percent: float) -> Formula:
    """Stretch a formula to the full range, so that `percent` of the pixels clip, half
    at each end.
    """
    [(low, high)] = image.extents([formula])
    if percent and low < high:
        bins = formula.stretched((low, high), FINE.top).bins(rounded=False)
        [histogram] = image.histograms([bins], [FINE])
        first, last = histogram.bins_between(percent / 2, 100 - percent / 2)
        if first < last:
            step = (high - low) / FINE.top
            low, high = low + first * step, min(low + (last + 1) * step, high)
    # What is left of a perfect slope is rounding error, which is not to be shown.
    return formula.stretched((low, max(high, low + 1)), image.top)
