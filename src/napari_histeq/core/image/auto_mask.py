"""`mask="auto"`: only the pixels that carry structure are counted."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_histeq.core.image.pixels import Block, Pixels, Scratch
from napari_histeq.core.image.sampling import grey_planes, plane_axes, take_sample
from napari_histeq.core.noise.structure import REACH, StructureRule
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util import threads
from napari_histeq.core.util.arrays import Array, Region, Shape, relative

SAMPLED_PIXELS = 2**19


def with_auto_mask(pixels: Pixels, options: Options) -> Pixels:
    """Return the pixels with the mask for `mask="auto"`, which keeps what stands out from noise.

    Each channel is judged alone. If nothing stands out in any, no mask is added.
    """
    axes, channel_axis = (
        plane_axes(pixels.shape, options),
        options.get_channel_axis(len(pixels.shape)),
    )
    if len(axes) < 2:
        return pixels
    alone = replace(pixels, paired=None)
    rules = [
        StructureRule.of(*grey_planes(take_sample(alone.crop(channel), axes, SAMPLED_PIXELS), axes))
        for channel in _channels(pixels.region, channel_axis)
    ]
    if not any(rule.finds_any for rule in rules):
        return pixels
    halo = tuple(REACH if axis in axes else 0 for axis in range(len(pixels.shape)))
    mask: Any = alone.map(
        partial(_compute_mask, rules, axes, channel_axis, halo), np.dtype(bool), halo
    )
    if not isinstance(pixels, Block):  # a halo may have joined thin chunks
        mask = mask.rechunk(pixels.data.chunks, method="tasks")
    return replace(pixels, mask=mask[..., 0] if pixels.rgb else mask)


def _channels(region: Region, axis: int | None) -> list[Region]:
    if axis is None:
        return [region]
    indices = range(region[axis].start, region[axis].stop)
    return [(*region[:axis], slice(at, at + 1), *region[axis + 1 :]) for at in indices]


def _compute_mask(
    rules: list[StructureRule], axes: Shape, channel_axis: int | None, halo: Shape, block: Block
) -> Array:
    """Compute the automatic mask of one block, in the shape of its data."""
    mask = np.empty(block.shape, bool)

    def fill(region: Region) -> None:
        piece = block.crop(region, halo)
        rule = rules[0 if channel_axis is None else region[channel_axis].start]
        found = np.empty(piece.grey.shape, bool)
        planes = np.moveaxis(found, axes, (-2, -1))
        planes[...] = rule.mask(*grey_planes([piece], axes)).reshape(planes.shape)
        mask[relative(region, block.region)] = found[piece.inner]

    regions = [
        region
        for channel in _channels(block.region, channel_axis)
        for region in block.crop(channel).blocks(Scratch.SOME, halo)
    ]
    threads.for_each("Finding structure", regions, fill)
    colors = block.data.shape[len(block.shape) :]
    return np.broadcast_to(mask[..., None], mask.shape + colors) if block.rgb else mask
