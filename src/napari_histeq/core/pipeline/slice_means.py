"""The mean of each slice along an axis, before and after: it shows bleaching and fading."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from napari_histeq.core.image.inputs import open_pixels
from napari_histeq.core.image.pixels import Block
from napari_histeq.core.image.sampling import unflagged
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.util.arrays import Array


def slice_means(image: Any, request: Request, axis: int, result: Any = None) -> Array:
    """Average each slice along an axis. There is a row for the image, and one for any result.

    A slice with nothing to count gives NaN.
    """
    pixels = open_pixels(image, request.options, request.mask, paired=result)
    start = partial(_Sums, axis, pixels.shape[axis], 1 if result is None else 2)
    tally = pixels.reduce("Counting", start)
    return np.where(tally.counts, tally.sums / np.maximum(tally.counts, 1), np.nan)


class _Sums:
    """Gathers the sum of each slice, over the pixels that the fit counts."""

    def __init__(self, axis: int, length: int, rows: int) -> None:
        self._axis = axis
        self.sums, self.counts = np.zeros((rows, length)), np.zeros(length, np.int64)

    def add(self, block: Block) -> None:
        span = block.region[self._axis]
        others = tuple(axis for axis in range(len(block.shape)) if axis != self._axis)
        counted = unflagged(block.uncounted, block)
        self.counts[span] += counted.sum(others)
        for sums, data in zip(self.sums, (block.data, block.paired), strict=False):
            sums[span] += replace(block, data=data).grey.sum(others, np.float64, where=counted)

    def merge(self, other: Self) -> None:
        self.sums += other.sums
        self.counts += other.counts
