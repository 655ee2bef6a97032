"""Taking out uneven lighting."""

import numpy as np

from napari_histeq.core.mapping.formula import Formula
from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.methods.shading.background import background_of
from napari_histeq.core.methods.shading.ratios import ratio
from napari_histeq.core.methods.shading.saturating import saturated_stretch
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Choice, Number, Size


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
    background = background_of(image, size, under_dark_objects=objects == "dark")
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
