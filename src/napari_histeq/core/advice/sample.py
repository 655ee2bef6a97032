"""A bounded sample of one channel: a few whole planes, and patches at full resolution."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_histeq.core.counting.parts import split_channels
from napari_histeq.core.counting.survey import Survey
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.image.sampling import (
    SampledPlanes,
    as_planes,
    plane_axes,
    spread_patches,
    take_sample,
)
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Interval, Region, Shape
from napari_histeq.core.util.threads import cached_property

PATCH_PIXELS, OVERVIEW_PIXELS, MIDDLE_PLANE_PIXELS = 2**18, 2**16, 2**19
MIN_PLANES, MAX_PLANES = 3, 8
# Below these sides, a picture is too small to measure at all, or for local contrast.
MIN_SIDE, SMALL_SIDE = 16, 128
# A larger lazy plane is read from a coarser resolution, or only in patches.
MAX_PLANE_PIXELS = 2**24
# The percentiles of a plain stretch: Fiji's 0.35% saturated.
STRETCH_PERCENTILES = (0.175, 99.825)


@dataclass(frozen=True, eq=False)
class ChannelSample:
    """The planes and patches of one channel that Auto reads in place of the whole image."""

    pixels: Pixels
    axes: Shape
    planes: list[Block]
    """Evenly spaced along the first axis of a stack; none if they are too large to read."""
    patches: list[Block]

    def without(self, values: Interval) -> "ChannelSample":
        """Return a copy of the sample in which a range of values counts as padding too."""
        planes, patches = (
            [replace(block, ignore=values, hidden=block.no_data) for block in blocks]
            for blocks in (self.planes, self.patches)
        )
        return replace(self, planes=planes, patches=patches)

    @property
    def is_extreme(self) -> bool:
        """Tell whether the sampled values are too large for exact arithmetic in float64."""
        largest = max(map(abs, self.percentiles(0, 100)))
        return max(map(abs, self.black_and_white)) > 2**52 or largest > 1e100

    @cached_property
    def detail(self) -> SampledPlanes:
        """Return the sampled patches at full resolution, where noise can be measured."""
        return SampledPlanes.of(self.patches, self.axes)

    @cached_property
    def overview(self) -> SampledPlanes:
        """Return the sampled planes, thinned to every n-th pixel.

        If the planes were too large to read, the patches are used instead.
        """
        blocks = self.planes or self.patches
        return SampledPlanes.of([_thin(x, self.axes, OVERVIEW_PIXELS) for x in blocks], self.axes)

    @cached_property
    def values(self) -> Array:
        """Return the sorted values of the thinned sample, without padding or masked pixels."""
        return np.sort(self.overview.values[self.overview.is_counted])

    @cached_property
    def middle_plane(self) -> SampledPlanes:
        """Return the middle one of the sampled planes in 2D, thinned less than in `overview`."""
        plane = _thin(self.planes[len(self.planes) // 2], self.axes, MIDDLE_PLANE_PIXELS)
        return SampledPlanes(*(x[0] for x in SampledPlanes.of([plane], self.axes)))

    @cached_property
    def peak(self) -> Interval:
        """Return the value of the brightest pixel, and that of its second brightest neighbour.

        The brightest neighbour is skipped because hot pixels may come in pairs.
        """
        whole = [x for x in self.planes if x.whole == self.pixels.whole]
        scanned = whole if whole and whole[0].size <= MAX_PLANE_PIXELS else self.patches
        return max(_peak(block, self.axes, self.values[0]) for block in scanned)

    def percentiles(self, *percents: float) -> list[float]:
        """Return the pixel values at some percentiles of the sample, leaving out padding."""
        last = len(self.values) - 1
        return [self.values[round(last * percent / 100)].item() for percent in percents]

    @cached_property
    def black_and_white(self) -> Interval:
        """Return the values that a linear stretch with 0.35% saturated makes black and white."""
        black, white = self.percentiles(*STRETCH_PERCENTILES)
        return (black, white) if black < white else (self.values[0].item(), self.values[-1].item())


def open_checked(image: Any, request: Request) -> Pyramid:
    """Return an image as a `Pyramid`, or raise an error if the request's options do not suit it."""
    options = request.options
    pyramid = Pyramid(image, replace(options, mask=None), request.mask)
    finest = pyramid.resolutions[0]
    request.split_axes(finest.shape)
    if options.value_range:
        Survey(finest, Options(options.value_range)).level_range  # noqa: B018
    return pyramid


def has_planes(pyramid: Pyramid, options: Options) -> bool:
    """Tell whether an image has two axes that are long enough to sample."""
    shape = pyramid.resolutions[0].shape
    return sum(shape[axis] >= MIN_SIDE for axis in plane_axes(shape, options)) == 2


def sample_channels(pyramid: Pyramid, options: Options) -> Iterator[ChannelSample]:
    """Yield a sample of each channel of an image, one at a time to save memory."""
    shape = pyramid.resolutions[0].shape
    axes, channel_axis = plane_axes(shape, options), options.get_channel_axis(len(shape))
    each = [split_channels(resolution, channel_axis).each for resolution in pyramid.resolutions]
    for resolutions in zip(*each, strict=False):
        progress.checkpoint()
        yield _sample(resolutions, axes)


def _sample(resolutions: Sequence[Pixels], axes: Shape) -> ChannelSample:
    finest = resolutions[0]
    readable = (
        x for x in resolutions if isinstance(x, Block) or _area(x, axes) <= MAX_PLANE_PIXELS
    )
    source = next(readable, None)
    planes = source.load_regions(_plane_regions(source, axes)) if source else []
    if source is not finest:
        return ChannelSample(finest, axes, planes, take_sample(finest, axes, PATCH_PIXELS))
    patches = [
        plane.crop(region)
        for region in spread_patches([plane.region for plane in planes], axes, PATCH_PIXELS)
        for plane in planes
        if all(a.start <= b.start < a.stop for a, b in zip(plane.region, region, strict=True))
    ]
    return ChannelSample(finest, axes, planes, patches)


def _area(pixels: Pixels, axes: Shape) -> int:
    return math.prod(pixels.shape[axis] for axis in axes)


def _plane_regions(pixels: Pixels, axes: Shape) -> list[Region]:
    """Return the regions of a few planes to sample from a stack.

    They are evenly spaced along its first axis that is not spatial, and midway along any others.
    """
    others = [axis for axis, length in enumerate(pixels.shape) if length > 1 and axis not in axes]
    if not others:
        return [pixels.region]
    count = min(max(2 * MAX_PLANE_PIXELS // _area(pixels, axes), MIN_PLANES), MAX_PLANES)
    indices = np.unique(np.linspace(0, pixels.shape[others[0]] - 1, count).round().astype(int))
    regions = []
    for index in indices.tolist():
        region = list(pixels.region)
        for axis in others:
            at = region[axis].start + (index if axis == others[0] else pixels.shape[axis] // 2)
            region[axis] = slice(at, at + 1)
        regions.append(tuple(region))
    return regions


def _peak(block: Block, axes: Shape, low: float) -> Interval:
    grey = block.grey if block.uncounted is None else np.where(block.uncounted, low, block.grey)
    planes = as_planes(grey, axes)
    plane, y, x = np.unravel_index(planes.argmax(), planes.shape)
    around = np.sort(planes[plane, max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2], axis=None)
    return around[-1].item(), around[-3].item()


def _thin(block: Block, axes: Shape, pixels: int) -> Block:
    """Return a copy of a block with only every n-th row and column, to make measuring cheap.

    A plane is left with about `pixels` pixels. The block's `region` still describes the original.
    """
    step = math.ceil(math.sqrt(_area(block, axes) / pixels))
    steps = [min(step, n // 2) if axis in axes else 1 for axis, n in enumerate(block.shape)]
    index = tuple(slice(own // 2, None, own) for own in steps)
    return replace(block, **{name: array[index] for name, array in block.arrays().items()})
