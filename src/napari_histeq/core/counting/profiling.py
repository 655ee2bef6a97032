"""Measuring the noise of the pixels that are counted, on a bounded sample of them."""

from dataclasses import replace

import numpy as np

from napari_histeq.core.counting.pooled import PooledPixels
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.image.sampling import SampledPlanes, plane_axes, take_sample
from napari_histeq.core.noise.profile import NoiseProfile
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import Region, Shape

SAMPLED_PIXELS = 2**18
MAX_SAMPLED_IMAGES = 16


def measure_noise(pixels: Pixels, level_range: LevelRange, options: Options) -> NoiseProfile | None:
    """Measure an image's noise and background level on a sample, for noise-aware methods.

    Both are in levels. Return None if too few pixels vary.
    """
    if isinstance(pixels, PooledPixels):
        return _pooled_profile(pixels, level_range, options)
    if not options.mask:
        pixels = crop_to_mask(pixels)
    axes = plane_axes(pixels.shape, options)
    if len(axes) < 2:
        return None
    return NoiseProfile.of(*sample_levels(pixels, level_range, axes))


def crop_to_mask(pixels: Pixels) -> Pixels:
    """Narrow a large image to its mask, since patches from all over it would miss a small ROI."""
    if pixels.mask is None or pixels.size <= SAMPLED_PIXELS:
        return pixels
    return pixels.crop(pixels.reduce("Finding the mask", _MaskBounds).box or pixels.region)


def sample_levels(pixels: Pixels, level_range: LevelRange, axes: Shape) -> SampledPlanes:
    """Take a sample of planes, in levels. A pixel beyond the range counts as having no data."""
    blocks = take_sample(replace(pixels, paired=None), axes, SAMPLED_PIXELS)
    values, has_data, is_counted = SampledPlanes.of(blocks, axes)
    levels = level_range.levels(values)
    in_range = (levels >= 0) & (levels <= level_range.top)
    return SampledPlanes(levels, has_data & in_range, is_counted & in_range)


def _pooled_profile(
    pooled: PooledPixels, level_range: LevelRange, options: Options
) -> NoiseProfile | None:
    """Measure the noise of a set of images, from a few that are spread evenly over it."""
    total = pooled.members.count
    count = min(total, MAX_SAMPLED_IMAGES)
    indices = [(2 * k + 1) * total // (2 * count) for k in range(count)]
    each = pooled.members.map(
        lambda pixels: measure_noise(pooled.part.of(pixels), level_range, options), indices
    )
    profiles = [profile for profile in each if profile]
    return NoiseProfile.pooled(profiles) if profiles else None


class _MaskBounds:
    """Finds the bounding box of the mask. The box is empty if the mask is."""

    def __init__(self) -> None:
        self.box: Region = ()

    def add(self, block: Block) -> None:
        mask = np.asarray(block.mask)[block.inner]
        if not mask.any():
            return
        box = []
        for axis, span in enumerate(block.region):
            held = np.flatnonzero(mask.any(axis=tuple(set(range(mask.ndim)) - {axis})))
            box.append(slice(span.start + int(held[0]), span.start + int(held[-1]) + 1))
        self._include(tuple(box))

    def merge(self, other: "_MaskBounds") -> None:
        self._include(other.box or self.box)

    def _include(self, box: Region) -> None:
        pairs = zip(box, self.box or box, strict=True)
        self.box = tuple(slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs)
