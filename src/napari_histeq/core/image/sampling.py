"""Taking a sample of limited size from an image: whole planes or square patches, never thinned.

Where they lie follows from the shape alone, so chunks and threads change nothing.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.spec.options import Options, pixel_axes
from napari_histeq.core.util.arrays import Array, Region, Shape

GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
PATCHES = 25
# Whole cells of the coarsest band.
SIDE_STEP = 32


def plane_axes(shape: Shape, options: Options) -> Shape:
    """Choose the two axes of the image plane. There are fewer if no two are longer than 1."""
    ndim = len(shape)
    given = pixel_axes("spatial_axes", options.spatial_axes or (), ndim, options.rgb)
    others = (a for a in given or range(ndim) if a != options.get_channel_axis(ndim))
    return tuple(sorted([axis for axis in others if shape[axis] > 1][-2:]))


def _offset(k: int) -> float:
    """Return a fraction from 0 to 1 that helps to place the `k`th sample.

    The fractions follow the golden ratio, so samples do not line up with a repeating pattern.
    """
    return (0.5 + k * GOLDEN_RATIO) % 1


def spread_planes(region: Region, axes: Shape, most: int) -> list[Region]:
    """Choose at most `most` planes, evenly spread through a region."""
    lengths = [1 if a in axes else span.stop - span.start for a, span in enumerate(region)]
    total = math.prod(lengths)
    count = min(max(most, 1), total)
    picked = {int((k + _offset(k)) * total / count) for k in range(count)}
    return [
        tuple(
            span if axis in axes else slice(span.start + int(at), span.start + int(at) + 1)
            for axis, (span, at) in enumerate(zip(region, index, strict=True))
        )
        for index in (np.unravel_index(number, lengths) for number in sorted(picked))
    ]


def spread_patches(planes: Sequence[Region], axes: Shape, pixels: int) -> list[Region]:
    """Return the regions of equal patches, spread over some planes, of about `pixels` in all.

    If the planes have no more pixels than that, they are returned whole.
    """
    rows, columns = (planes[0][axis].stop - planes[0][axis].start for axis in axes)
    if rows * columns * len(planes) <= pixels:
        return list(planes)
    side = max(math.isqrt(pixels // PATCHES) // SIDE_STEP, 2) * SIDE_STEP
    height, width = min(side, rows), min(side, columns)
    count = max(pixels // (height * width), 1)
    down = min(max(round(math.sqrt(count * rows * width / (columns * height))), 1), count)
    across = count // down
    patches = []
    for k, (i, j) in enumerate(np.ndindex(down, across)):
        patch = list(planes[int(_offset(k) * len(planes))])
        places = (i + _offset(2 * k)) / down, (j + _offset(3 * k)) / across
        for axis, place, length in zip(axes, places, (height, width), strict=True):
            room = patch[axis].stop - patch[axis].start - length
            start = patch[axis].start + round(place * room)
            patch[axis] = slice(start, start + length)
        patches.append(tuple(patch))
    return patches


def take_sample(pixels: Pixels, axes: Shape, max_pixels: int) -> list[Block]:
    """Load equal pieces from all over an image, with about `max_pixels` pixels in all."""
    area = math.prod(pixels.shape[axis] for axis in axes)
    count = max_pixels // area if area <= max_pixels // 4 else PATCHES
    planes = spread_planes(pixels.region, axes, count)
    return pixels.load_regions(spread_patches(planes, axes, max_pixels))


def as_planes(array: Array, axes: Shape) -> Array:
    """Reshape an array to (plane, y, x), where `axes` are its y and x."""
    moved = array.transpose(*(a for a in range(array.ndim) if a not in axes), *axes)
    return moved.reshape(-1, *moved.shape[-2:])


def stacked(arrays: Sequence[Array], axes: Shape) -> Array:
    """Join sampled pieces of an image, all of one shape, into an array of (plane, y, x)."""
    return np.concatenate([as_planes(array, axes) for array in arrays])


def unflagged(flags: Array | None, block: Block) -> Array:
    """Invert a block's boolean flags, such as "has no data". None gives an array of all True."""
    return np.ones(block.grey.shape, bool) if flags is None else ~flags


def grey_planes(blocks: Sequence[Block], axes: Shape) -> tuple[Array, Array]:
    """Stack the grey values of equal blocks as (plane, y, x). Also return where they have data."""
    has_data = [unflagged(block.no_data, block) for block in blocks]
    return stacked([block.grey for block in blocks], axes), stacked(has_data, axes)


class SampledPlanes(NamedTuple):
    """A stack of sampled planes, with flags for the pixels that have data and that are counted."""

    values: Array
    has_data: Array
    is_counted: Array

    @classmethod
    def of(cls, blocks: Sequence[Block], axes: Shape) -> "SampledPlanes":
        """Make a sample from blocks of equal shape. `axes` are their y and x axes."""
        is_counted = stacked([unflagged(block.uncounted, block) for block in blocks], axes)
        return cls(*grey_planes(blocks, axes), is_counted)
