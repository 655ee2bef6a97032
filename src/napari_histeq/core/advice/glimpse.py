"""A bounded look at one channel of an image, on which requests can be tried quickly.

Methods are fitted on an overview, which takes every n-th pixel of some planes, and so has their
histogram and their shading. Results are judged on patches at full resolution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_histeq.core.counting.parts import channels_of
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.image.sampling import (
    grey_planes,
    plane_axes,
    spread_patches,
    spread_planes,
    stacked,
    unflagged,
)
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import Array, Region, Shape, nearest_index, region_of

SAMPLED_PIXELS, FEWEST_FOR_A_CHANNEL = 2**18, 2**16
MOST_CHANNELS, FEWEST_PLANES, MOST_PLANES = 6, 3, 8
# Planes are read whole up to this size, and a larger lazy one only in patches.
MOST_PIXELS_READ = 2**24


@dataclass(frozen=True, eq=False)
class Glimpse:
    """Grey blocks with the axes (plane, y, x). Pixels with no data are hidden."""

    overview: Block
    patches: list[Block]
    """Each knows where it lies in the planes of the overview, at full resolution."""
    read: list[Block]
    """All that was read at full resolution, with the image's own axes."""
    axes: Shape
    is_whole: bool = True
    """Whether the overview shows whole planes, as spatial methods need."""

    def ignoring(self, value: float) -> "Glimpse":
        def hide(block: Block) -> Block:
            return replace(block, hidden=block.hidden | (block.data == value))

        overview = hide(self.overview)
        patches = [overview if patch is self.overview else hide(patch) for patch in self.patches]
        read = [replace(block, ignore=(value, value)) for block in self.read]
        return replace(self, overview=overview, patches=patches, read=read)

    @property
    def is_reduced(self) -> bool:
        return self.patches[0] is not self.overview

    @property
    def values(self) -> Array:
        """The counted values of the overview."""
        return np.asarray(self.overview.data[unflagged(self.overview.uncounted, self.overview)])


def planes_of(blocks: Sequence[Block]) -> tuple[Array, Array]:
    """Of a glimpse's blocks: the values, and where there are data."""
    return grey_planes(blocks, (1, 2))


def glimpses_of(pyramid: Pyramid, options: Options, images: int = 1) -> list[Glimpse]:
    """One for each of some channels; none if there are no planes. `images` share the budget."""
    finest = pyramid.resolutions[0]
    axes, channel_axis = (
        plane_axes(finest.shape, options),
        options.channel_axis_in(len(finest.shape)),
    )
    if len(axes) < 2:
        return []
    each = list(
        zip(*(channels_of(x, channel_axis).each for x in pyramid.resolutions), strict=False)
    )
    count = min(len(each), MOST_CHANNELS)
    budget = max(SAMPLED_PIXELS // (count * images), FEWEST_FOR_A_CHANNEL)
    return [_glimpse(each[nearest_index(k, count, len(each))], axes, budget) for k in range(count)]


def _glimpse(resolutions: Sequence[Pixels], axes: Shape, budget: int) -> Glimpse:
    finest = resolutions[0]
    count = min(max(budget // _area(finest, axes), FEWEST_PLANES), MOST_PLANES)
    planes = spread_planes(finest.region, axes, count)
    regions = spread_patches(planes, axes, budget)
    readable = [
        x for x in resolutions if isinstance(x, Block) or _area(x, axes) <= MOST_PIXELS_READ
    ]
    if regions == planes or not readable:
        read = finest.load_regions(regions)
        overview = _grey(read, axes)
        return Glimpse(overview, [overview], read, axes, is_whole=regions == planes)
    source = readable[0]
    whole = source.load_regions([_same_plane(plane, finest, source, axes) for plane in planes])
    numbers = [next(k for k, x in enumerate(planes) if _holds(x, patch)) for patch in regions]
    if source is finest:
        read, pieces = whole, [whole[k].crop(x) for k, x in zip(numbers, regions, strict=True)]
    else:
        read = pieces = finest.load_regions(regions)
    shape = (len(planes), *(finest.shape[axis] for axis in axes))
    patches = []
    for k, piece in zip(numbers, pieces, strict=True):
        region = (slice(k, k + 1), *(piece.region[axis] for axis in axes))
        patches.append(replace(_grey([piece], axes), whole=shape, held=region, region=region))
    step = math.ceil(math.sqrt(_area(source, axes) * len(planes) / budget))
    return Glimpse(_grey([_thinned(x, axes, step) for x in whole], axes), patches, read, axes)


def _area(pixels: Pixels, axes: Shape) -> int:
    return math.prod(pixels.shape[axis] for axis in axes)


def _holds(outer: Region, inner: Region) -> bool:
    return all(a.start <= b.start < a.stop for a, b in zip(outer, inner, strict=True))


def _same_plane(plane: Region, finest: Pixels, other: Pixels, axes: Shape) -> Region:
    places = map(nearest_index, (span.start for span in plane), finest.whole, other.whole)
    return tuple(other.region[a] if a in axes else slice(at, at + 1) for a, at in enumerate(places))


def _thinned(block: Block, axes: Shape, step: int) -> Block:
    """Only its arrays are right."""
    steps = [min(step, n // 2) if axis in axes else 1 for axis, n in enumerate(block.shape)]
    index = tuple(slice(own // 2, None, own) for own in steps)
    return replace(block, **{name: array[index] for name, array in block.arrays().items()})


def _grey(blocks: Sequence[Block], axes: Shape) -> Block:
    values, has_data = grey_planes(blocks, axes)
    mask = None if blocks[0].mask is None else stacked([x.mask != 0 for x in blocks], axes)
    region = region_of(values.shape)
    return Block(values, values.shape, region, region, mask=mask, hidden=~has_data)
