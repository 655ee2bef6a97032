"""Adaptive equalization: a curve for each tile of the image."""

import numpy as np

from napari_histeq.core.mapping.formula import Formula
from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.methods.adaptive_grid import choose_grid, find_reach
from napari_histeq.core.methods.adaptive_tiles import equalized_planes, equalized_tiles
from napari_histeq.core.methods.adaptive_windows import clipped_rank
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Number, Size, Tiles

PIZER = (
    "Pizer et al., Computer Vision, Graphics, and Image Processing 39, 355–368, 1987, "
    "doi:10.1016/S0734-189X(87)80186-X"
)

CLIP_LIMIT = Number(
    "clip_limit",
    3.0,
    "The largest slope of a local curve. Higher gives more contrast, and more noise.",
    usual=(1.0, 20.0),
    above=0,
    step=0.1,
    special={None: "No limit"},
)


@method(
    "Contrast-limited adaptive HE",
    Family.SPATIAL,
    use="Brings out detail in dark and bright regions at once.",
    source=f"{PIZER}; Zuiderveld, Graphics Gems IV, 474–485, 1994, "
    "doi:10.1016/B978-0-12-336156-1.50061-6",
    parameters=[
        CLIP_LIMIT,
        Tiles(
            "tiles",
            8,
            "The number of tiles along each spatial axis. A tile should be larger than the "
            "features that you want to see.",
        ),
        Size(
            "tile_size",
            None,
            "The side of a tile in pixels, in place of `tiles`.",
            unset="By count",
        ),
    ],
    differs="The clip limit is defined as in OpenCV and Fiji. "
    "OpenCV pads the image to whole tiles and hands out the excess in whole counts; we do "
    "neither, so a flipped image gives the flipped result. On 512² images the two are 1 to 2 "
    "levels apart on average, and more with smaller tiles.",
    halo=lambda shape, tiles, tile_size, **_: find_reach(
        choose_grid(shape, tiles, tile_size), shape
    ),
    per_slice=True,
    for_planes=equalized_planes,
)
def clahe(
    image: GreyImage,
    clip_limit: float | None,
    tiles: int | list[int],
    tile_size: int | list[int] | None,
) -> Formula:
    """Clip each tile's histogram at `clip_limit` times its mean, and spread the excess evenly.

    Each pixel blends the cumulative sums of the nearest tile centres linearly. Tile edges lie at
    `i·n/tiles`, and a pixel across one counts in fractions. Deep data is interpolated within each
    of the 256 groups. A tile with no counted pixel takes the mean curve of its neighbours.
    `clip_limit=None` is plain adaptive equalization. With `tile_size`, the count along an axis is
    its length over that size, rounded. Beyond 65,536 tiles, each is fitted only where it is
    needed, and an empty tile with only empty neighbours has a straight line.
    """
    return equalized_tiles(image, choose_grid(image.shape, tiles, tile_size), clip_limit)


@method(
    "Sliding-window adaptive HE",
    Family.SPATIAL,
    use="As CLAHE, but with no tiles, so it leaves no bands on a gradient. It is slower.",
    differs="This is the exact mode of Fiji's CLAHE.",
    source=PIZER,
    parameters=[
        Size(
            "size",
            127,
            "The side of the window in pixels. It should be larger than the features that you "
            "want to see.",
            at_most=4000,
        ),
        CLIP_LIMIT,
    ],
    halo=lambda size, **_: int(np.max(size)) // 2,
    per_slice=True,
)
def swahe(image: GreyImage, size: int | list[int], clip_limit: float | None) -> Formula:
    """Each pixel has the histogram of the window centred on it, cropped at the border.

    As in `clahe`, that is clipped at `clip_limit` times its mean, the excess is spread evenly, and
    the pixel takes the cumulative share at its own level. An even `size` is taken as the next odd
    one. A pixel whose window has no counted pixel keeps its level. 2D only.
    """
    if image.ndim != 2:
        raise ValueError(f"swahe works in planes; got {image.ndim} spatial_axes; for 3D, use clahe")
    radii = [side // 2 for side in Size.per_axis(size, 2)]
    return clipped_rank(image, radii, clip_limit)
