"""Adaptive equalization: a curve for each tile of the image."""

import numpy as np

from napari_histeq.core.fitting.formula import Formula
from napari_histeq.core.fitting.grey_image import GreyImage
from napari_histeq.core.fitting.tiles import blend, tile_histograms
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Number, Tiles


@method(
    "Contrast-limited adaptive HE",
    Family.SPATIAL,
    use="Brings out detail in dark and bright regions at once, as under uneven lighting.",
    source="The clip limit is defined as in OpenCV and Fiji",
    parameters=[
        Number(
            "clip_limit",
            3.0,
            "The largest slope of a tile's curve. Higher gives more contrast, and more noise.",
            usual=(1.0, 20.0),
            above=0,
            step=0.1,
            special={None: "No limit"},
        ),
        Tiles(
            "tiles",
            8,
            "The number of tiles along each spatial axis. A tile should be larger than the "
            "features that you want to see.",
        ),
    ],
    differs="OpenCV pads the image to whole tiles and hands out the excess in whole counts; we do "
    "neither, so a flipped image gives the flipped result. On 512² images the two are 1 to 2 "
    "levels apart on average, and more with smaller tiles.",
    per_slice=True,
)
def clahe(image: GreyImage, clip_limit: float | None, tiles: int | list[int]) -> Formula:
    """Clip each tile's histogram at `clip_limit` times its mean, and spread the excess evenly.

    Each pixel blends the cumulative sums of the nearest tile centres linearly. Tile edges lie at
    `i·n/tiles`, and a pixel across one counts in fractions. Deep data is interpolated within each
    of the 256 groups. A tile with no counted pixel takes the mean curve of its neighbours.
    `clip_limit=None` is plain adaptive equalization.
    """
    h = tile_histograms(image, tiles)
    if clip_limit is not None:
        clipped = np.minimum(h, clip_limit * h.mean(axis=-1, keepdims=True))
        h = clipped + (h - clipped).mean(axis=-1, keepdims=True)
    return blend(image.top * np.cumsum(h, axis=-1))
