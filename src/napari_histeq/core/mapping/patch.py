"""The pixels of one block as levels, with the neighbours that a spatial method looks at."""

import math

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, either, without
from napari_histeq.core.mapping.stencil import Stencil
from napari_histeq.core.util.arrays import Array, Region, Shape, is_small_integer, region_shape
from napari_histeq.core.util.threads import cached_property

# Up to this share of pixels with no data, only the sums beside them are recomputed.
MAX_CORRECTED_SHARE = 0.05


def check_radius(radius: object, halo: int) -> None:
    """Raise an error unless `radius` is a whole number of pixels that `halo` covers."""
    if not isinstance(radius, int | np.integer):
        raise TypeError(
            f"a radius must be a whole number of pixels; got a {type(radius).__name__}. "
            "A neighbourhood is always of the image's own levels, and never of another formula"
        )
    if radius < 0:
        raise ValueError(f"a radius cannot be negative; got {radius}")
    if radius > halo:
        raise ValueError(
            f"this method looks {radius} pixels away, but its halo is {halo}; "
            f"give @method a halo of at least {radius}, or chunks would show seams"
        )


def check_kernel(kernel: Array, ndim: int, halo: int) -> None:
    """Raise an error unless a kernel has `ndim` axes of odd lengths, and `halo` covers it."""
    if kernel.ndim != ndim or not all(length % 2 for length in kernel.shape):
        raise ValueError(
            f"a kernel needs an odd length along each of the {ndim} spatial axes; "
            f"got shape {kernel.shape}"
        )
    check_radius(max(kernel.shape) // 2, halo)


class Patch:
    """A block as a spatial method sees it.

    Borders repeat the edge pixel, and a neighbour with no data takes the centre's value.
    Its arrays hold one number per inner pixel of the block, or with `counted_only` per
    counted pixel, so the same formula serves to gather statistics and to map.
    """

    def __init__(
        self,
        block: Block,
        level_range: LevelRange,
        axes: Shape,
        reach: int,
        counted_only: bool = False,
        is_within: bool = False,
    ) -> None:
        """Wrap a block that has a halo of `reach` pixels along the spatial `axes`.

        `is_within` says that no pixel is outside the working range, which saves checking.
        """
        self.block, self.level_range, self.axes = block, level_range, axes
        self._reach, self._counted_only, self._is_within = reach, counted_only, is_within
        self._order = (*(axis for axis in range(len(block.shape)) if axis not in axes), *axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def region(self) -> Region:
        """The block's place along the spatial axes, without its halo."""
        return tuple(self.block.region[axis] for axis in self.axes)

    @property
    def whole(self) -> Shape:
        """The lengths of the image's spatial axes."""
        return tuple(self.block.whole[axis] for axis in self.axes)

    def arrange(self, array: Array) -> Array:
        """Reshape an array with the image's axes to (batch, z, y, x), the layout that filters use.

        The spatial axes come last, and all others are merged into the batch axis.
        """
        moved = array.transpose(self._order)
        return moved.reshape(-1, *(1,) * (3 - self.ndim), *moved.shape[-self.ndim :])

    def restore(self, array: Array) -> Array:
        """Reshape a filter's (batch, z, y, x) result back to the image's own axes.

        The array must cover the block without its halo.
        """
        shape = region_shape(self.block.region)
        return array.reshape([shape[axis] for axis in self._order]).transpose(
            np.argsort(self._order)
        )

    @cached_property
    def beyond(self) -> Array | None:
        """True where a pixel lies outside the working range; None if none does."""
        if self._is_within:
            return None
        return self.block.beyond(self.level_range.low, self.level_range.high)

    @cached_property
    def uncounted(self) -> Array | None:
        """True where a pixel is left out of statistics, as (batch, z, y, x); None if none is."""
        flags = either(self.block.uncounted, self.beyond)
        return None if flags is None else self.arrange(flags[self.block.inner])

    @cached_property
    def levels(self) -> Array:
        """An array of the level of each of the block's own pixels, without the halo."""
        levels = self.arrange(self._all_levels[self.block.inner])
        if self.block.no_data is not None and not self._counted_only:
            return np.nan_to_num(levels)
        return self.select(levels)

    @property
    def stored(self) -> tuple[Array, float]:
        """An array and an offset, whose difference is the pixels' levels.

        For small integers, the array holds the image's own values, which saves converting them.
        """
        if not self._is_whole:
            return self.levels, 0
        return self.select(self.arrange(self.block.grey[self.block.inner])), self.level_range.low

    def convolve(self, kernel: Array) -> Array:
        """Convolve the levels with a kernel of odd sides.

        The result is int32 where that is exact.
        """
        check_kernel(kernel, self.ndim, self._reach)
        stencil = Stencil.of(kernel)
        if self._is_whole and stencil.has_whole_sums(self.level_range.top):
            return self.convolve_whole(kernel, 0).view(np.int32)
        return self.select(stencil.sums(self._padded, self._inner_shape))

    def convolve_whole(self, kernel: Array, offset: int) -> Array:
        """Convolve integer levels with an integer kernel, add `offset`, and return that as uint32.

        The sums are exact, so they can serve as indices into a table.
        """
        check_kernel(kernel, self.ndim, self._reach)
        if not self._is_whole:
            return (self.convolve(kernel) + offset).astype(np.uint32)
        stencil, values = Stencil.of(kernel), self.arrange(self.block.grey)
        corner = (0,) * (3 - self.ndim) + tuple(self.block.inner[axis].start for axis in self.axes)
        constant = offset - int(self.level_range.low) * int(stencil.total)
        sums = stencil.whole_sums(values, corner, self._inner_shape, constant)
        if self.block.no_data is not None:
            no_data = self.arrange(self.block.no_data)
            stencil.correct_sums(values, no_data, corner, self._next_to_no_data, sums)
            if not self._counted_only:
                np.copyto(sums, offset, where=self.arrange(self.block.no_data[self.block.inner]))
        return self.select(sums)

    @cached_property
    def _next_to_no_data(self) -> Array:
        """The flat indices of the inner pixels that have data, and a neighbour with none."""
        assert self.block.no_data is not None
        near = no_data = self.block.no_data
        for axis in self.axes:
            before, after = ((*[slice(None)] * axis, x) for x in (slice(-1), slice(1, None)))
            near, last = near.copy(), near
            near[before] |= last[after]
            near[after] |= last[before]
        return np.flatnonzero(self.arrange((near > no_data)[self.block.inner]))

    @cached_property
    def _is_whole(self) -> bool:
        """Whether sums can be made from the image's own integers, with no conversion to levels."""
        block = self.block
        is_small = is_small_integer(block.dtype) and self.level_range.is_discrete
        if not is_small or self.beyond is not None:
            return False
        if block.no_data is None:
            return True
        return self._reach == 1 and len(self._next_to_no_data) <= MAX_CORRECTED_SHARE * block.size

    def local_mean(self, radius: int) -> Array:
        """Return the mean level in the square or cube that reaches `radius` pixels each way."""
        check_radius(radius, self._reach)
        sums = self._sum_neighbours(self._padded, radius)
        return self.select(sums / (2 * radius + 1) ** self.ndim)

    def local_deviation(self, radius: int) -> Array:
        """Return the standard deviation of the levels within `radius` pixels: 0 where flat."""
        check_radius(radius, self._reach)
        count = (2 * radius + 1) ** self.ndim
        sums = self._sum_neighbours(self._padded, radius)
        squares = self._sum_neighbours(self._padded**2, radius)
        # Rounding can take this a little below 0 where the image is even.
        spread = np.maximum(count * squares - sums**2, 0)
        return self.select(np.sqrt(spread) / count)

    def levels_with_halo(self, radius: int, *, no_data: float) -> Array:
        """Return the levels as (batch, z, y, x), with `radius` more pixels around the block.

        Pixels with no data get the value `no_data`. Choose one that cannot sway your filter:
        `-np.inf` for a maximum, `np.inf` for a minimum, or `np.nan` if you leave them out yourself.
        Beyond the image's edge, the nearest pixel is repeated. The array is a copy, and `select`
        has not been applied to it.
        """
        check_radius(radius, self._reach)
        levels = self._crop_halo(self._padded, radius)
        return np.where(np.isnan(levels), no_data, levels)

    def without_halo(self, array: Array) -> Array:
        """Crop a (batch, z, y, x) array to the block's own pixels, without their neighbours."""
        return self._crop_halo(array, 0)

    def _crop_halo(self, array: Array, kept: int) -> Array:
        """Return a view of a (batch, z, y, x) array with only `kept` pixels of its halo."""
        index = [slice(None)] * 4
        for axis in range(4 - self.ndim, 4):
            excess = (array.shape[axis] - self._inner_shape[axis]) // 2 - kept
            index[axis] = slice(excess, array.shape[axis] - excess)
        return array[tuple(index)]

    def _sum_neighbours(self, padded: Array, radius: int) -> Array:
        """Return the sum of each pixel's window, in which NaN counts as the pixel itself."""
        no_data = np.isnan(padded)
        sums = self._window_sums(np.where(no_data, 0, padded), radius)
        if self.block.no_data is not None:
            own = np.nan_to_num(self.without_halo(padded))
            sums += own * self._window_sums(no_data.astype(np.float64), radius)
        return sums

    def _window_sums(self, padded: Array, radius: int) -> Array:
        """Return the sum of each pixel's window, which is added up one axis at a time."""
        for axis in range(4 - self.ndim, 4):
            length, start = self._inner_shape[axis], self._reach - radius
            shifted = (
                padded[(slice(None),) * axis + (slice(at, at + length),)]
                for at in range(start, start + 2 * radius + 1)
            )
            total = next(shifted).copy()
            for term in shifted:
                total += term
            padded = total
        return padded

    def select(self, array: Array) -> Array:
        """Return a (batch, z, y, x) array's values at the pixels that this patch answers for.

        While statistics are gathered, those are only the counted pixels. While the image is mapped,
        the array is returned unchanged.
        """
        return without(array, self.uncounted) if self._counted_only else array

    def check_values(self, values: Array, name: str) -> None:
        """Raise `ValueError` if a formula's values include the halo or uncounted pixels.

        `name` is the formula's class, for the message.
        """
        if self._counted_only and self.uncounted is not None:
            if values.ndim != 1:
                raise ValueError(
                    f"{name}.of_patch returned pixels that are not counted; "
                    "return patch.select(array)"
                )
        elif values.size != self.block.size:
            raise ValueError(
                f"{name}.of_patch returned {values.size} values for {self.block.size} pixels; "
                "return patch.select(patch.without_halo(array))"
            )

    @property
    def _inner_shape(self) -> Shape:
        spatial = region_shape(self.region)
        return (self.block.size // math.prod(spatial), *(1,) * (3 - self.ndim), *spatial)

    @cached_property
    def _all_levels(self) -> Array:
        """The levels of the block and its halo, with NaN where there is no data."""
        levels = self.level_range.levels(self.block.grey)
        if self.beyond is not None:
            np.clip(levels, 0, self.level_range.top, out=levels)
        if self.block.no_data is not None:
            levels[self.block.no_data] = np.nan
        return levels

    @cached_property
    def _padded(self) -> Array:
        """The levels as (batch, z, y, x) with a full halo, which repeats the image's edge."""
        missing = [(0, 0)] * (4 - self.ndim)
        for axis in self.axes:
            inner, held = self.block.region[axis], self.block.held[axis]
            present = (inner.start - held.start, held.stop - inner.stop)
            missing.append((self._reach - present[0], self._reach - present[1]))
        return np.ascontiguousarray(np.pad(self.arrange(self._all_levels), missing, "edge"))
