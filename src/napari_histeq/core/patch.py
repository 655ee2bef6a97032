"""A block with its halo, as a spatial method sees it: in levels, with neighbours to look at."""

import math

import numpy as np

from napari_histeq.core.arrays import Array, Region, Shape, is_small_integer, shape_of
from napari_histeq.core.caching import cached_property
from napari_histeq.core.kernels.neighbours import weigh_neighbours, weigh_whole_neighbours
from napari_histeq.core.pixels import Block, either, without
from napari_histeq.core.scale import Scale


def _has_whole_sums(kernel: Array, top: int) -> bool:
    return not (kernel % 1).any() and np.abs(kernel).sum() * max(top, 1) < 2**31


class Patch:
    """Borders repeat the edge pixel, and a kept neighbour takes the centre's value.

    Its arrays hold one number per pixel of the block's core, or with `counted_only` per counted
    pixel, so the same formula serves to gather statistics and to map.
    """

    def __init__(
        self, block: Block, scale: Scale, axes: Shape, reach: int, counted_only: bool = False
    ) -> None:
        self.block, self.scale, self.axes = block, scale, axes
        self._reach, self._counted_only = reach, counted_only
        self._order = (*(axis for axis in range(len(block.shape)) if axis not in axes), *axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def region(self) -> Region:
        """Where the core lies, along the spatial axes."""
        return tuple(self.block.region[axis] for axis in self.axes)

    @property
    def whole(self) -> Shape:
        """The lengths of the image's spatial axes."""
        return tuple(self.block.whole[axis] for axis in self.axes)

    def arrange(self, array: Array) -> Array:
        """An array with the image's axes as (batch, z, y, x)."""
        moved = array.transpose(self._order)
        return moved.reshape(-1, *(1,) * (3 - self.ndim), *moved.shape[-self.ndim :])

    def restore(self, array: Array) -> Array:
        """The opposite of `arrange`, for an array of the core."""
        shape = shape_of(self.block.region)
        return array.reshape([shape[axis] for axis in self._order]).transpose(
            np.argsort(self._order)
        )

    @cached_property
    def beyond(self) -> Array | None:
        return self.block.beyond(self.scale.low, self.scale.high)

    @cached_property
    def uncounted(self) -> Array | None:
        flags = either(self.block.uncounted, self.beyond)
        return None if flags is None else self.arrange(flags[self.block.core])

    @cached_property
    def levels(self) -> Array:
        """The pixels' own levels."""
        levels = self.arrange(self._all_levels[self.block.core])
        if self.block.kept is not None and not self._counted_only:
            return np.nan_to_num(levels)
        return self._select(levels)

    def convolve(self, kernel: Array) -> Array:
        """The convolution with a kernel that has an odd length along each spatial axis."""
        if self._is_whole and _has_whole_sums(kernel, self.scale.top):
            return self.convolve_whole(kernel, 0).view(np.int32).astype(np.float64)
        taps, weights = self._taps(kernel)
        out = np.empty(self._core_shape)
        weigh_neighbours(self._padded, taps, weights.astype(np.float64), out)
        return self._select(out)

    def convolve_whole(self, kernel: Array, offset: int) -> Array:
        """`convolve(kernel) + offset` as uint32, where levels, kernel and sums are all whole."""
        if not self._is_whole:
            return (self.convolve(kernel) + offset).astype(np.uint32)
        out = np.empty(self._core_shape, np.uint32)
        start = offset - int(self.scale.low) * int(kernel.sum())
        taps, weights = self._taps(kernel.astype(np.int64))
        weigh_whole_neighbours(self._pad(self.block.grey), taps, weights, start, out)
        return self._select(out)

    @property
    def _is_whole(self) -> bool:
        """Whether the stored integers can stand in for the levels."""
        block = self.block
        is_small = is_small_integer(block.dtype) and self.scale.is_discrete
        return is_small and block.kept is None and self.beyond is None

    def _taps(self, kernel: Array) -> tuple[Array, Array]:
        """Where each weight that is not zero falls in the padding, and those weights."""
        flipped = np.flip(kernel).reshape((1,) * (3 - kernel.ndim) + kernel.shape)
        taps = np.argwhere(flipped) + np.array(self._reaches) - np.array(flipped.shape) // 2
        return np.ascontiguousarray(taps), flipped[flipped != 0]

    def local_mean(self, radius: int) -> Array:
        """The mean of a square or cubic window, summed one axis at a time."""
        kept = np.isnan(self._padded)
        sums = self._window_sums(np.where(kept, 0, self._padded), radius)
        if self.block.kept is not None:
            own = np.nan_to_num(self.arrange(self._all_levels[self.block.core]))
            sums += own * self._window_sums(kept.astype(np.float64), radius)
        return self._select(sums / (2 * radius + 1) ** self.ndim)

    def _window_sums(self, padded: Array, radius: int) -> Array:
        for axis in range(4 - self.ndim, 4):
            length, start = self._core_shape[axis], self._reach - radius
            shifted = (
                padded[(slice(None),) * axis + (slice(at, at + length),)]
                for at in range(start, start + 2 * radius + 1)
            )
            total = next(shifted).copy()
            for term in shifted:
                total += term
            padded = total
        return padded

    def _select(self, array: Array) -> Array:
        return without(array, self.uncounted) if self._counted_only else array

    @property
    def _reaches(self) -> Shape:
        return (0,) * (3 - self.ndim) + (self._reach,) * self.ndim

    @property
    def _core_shape(self) -> Shape:
        spatial = shape_of(self.region)
        return (self.block.size // math.prod(spatial), *(1,) * (3 - self.ndim), *spatial)

    @cached_property
    def _all_levels(self) -> Array:
        """Of the core and its halo, with NaN for kept pixels."""
        levels = self.scale.levels(self.block.grey)
        if self.beyond is not None:
            np.clip(levels, 0, self.scale.top, out=levels)
        if self.block.kept is not None:
            levels[self.block.kept] = np.nan
        return levels

    @cached_property
    def _padded(self) -> Array:
        return self._pad(self._all_levels)

    def _pad(self, array: Array) -> Array:
        """Arranged, with the edge repeated wherever the image ends before the halo does."""
        missing = [(0, 0)] * (4 - self.ndim)
        for axis in self.axes:
            core, held = self.block.region[axis], self.block.held[axis]
            present = (core.start - held.start, held.stop - core.stop)
            missing.append((self._reach - present[0], self._reach - present[1]))
        return np.ascontiguousarray(np.pad(self.arrange(array), missing, "edge"))
