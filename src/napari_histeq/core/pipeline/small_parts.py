"""A fast path for small images, and for stacks of small slices that are fitted one by one.

For those, cutting into blocks and making tables of all 65,536 values would cost far more than the
pixels do. This takes unmasked grey data of up to 16 bits, and gives what the general path gives.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.counting.parts import Part, PerChannel, list_parts
from napari_histeq.core.counting.survey import PartCounts
from napari_histeq.core.counting.tallies import count_bytes, count_cells
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.mapping.grey_image import FlatImageError
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.mapping.tables import look_up, look_up_rows
from napari_histeq.core.pipeline.fitter import Fitter
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.util import threads
from napari_histeq.core.util.arrays import (
    Array,
    DType,
    Shape,
    computable,
    every_value,
    flat,
    is_small_integer,
    limits,
    read_only,
)

# A lone image is worked on by one thread, and so must be smaller than a slice may be.
MAX_SLICE_PIXELS, MAX_IMAGE_PIXELS = 2**20, 2**18 + 2**16
# A run of slices has about so many pixels. In scratch space, a level weighs as much as several.
RUN_PIXELS, PIXELS_PER_LEVEL = 2**20, 16


def applies(request: Request, pixels: Pixels, axes: Shape) -> bool:
    """Tell whether the shortcut for small 8- and 16-bit images and slices can run a request.

    Each index along `axes` is a slice that gets its own fit.
    """
    if not (isinstance(pixels, Block) and pixels.is_plain and is_small_integer(pixels.dtype)):
        return False
    shape, ignore = pixels.shape, pixels.ignore
    parts = math.prod(shape[axis] for axis in axes)
    is_small = pixels.size <= (MAX_IMAGE_PIXELS if parts == 1 else MAX_SLICE_PIXELS * parts)
    are_leading = math.prod(shape[: max(axes, default=-1) + 1]) == parts
    if not (is_small and are_leading and pixels.data.dtype.isnative):
        return False
    if request.method.is_curve:
        return not request.method.measures_noise and (ignore is None or ignore[0] == ignore[1])
    last_two = len(shape) - 2, len(shape) - 1
    has_fast_path = request.method.for_planes and request.options.amount == 1
    return bool(has_fast_path) and request.spatial_axes(shape) == last_two


def enhance(
    block: Block,
    axes: Shape,
    fitter: Fitter,
    level_ranges: PerChannel[LevelRange],
    outputs: PerChannel[Output],
    fall_back: Callable[[Part], Array],
) -> tuple[Array, bool]:
    """Enhance a block on the fast path. Return the result, and whether any slice was fitted here.

    Slices that this path cannot handle, such as flat ones, are passed to `fall_back`.
    """
    parts, out = list_parts(block.region, axes, False), np.empty(block.shape, outputs.each[0].dtype)
    shape = (len(parts), -1) if fitter.method.is_curve else (len(parts), *block.shape[-2:])
    values, results = read_only(block.data).reshape(shape), out.reshape(shape)
    kind = _Curves if fitter.method.is_curve else _Planes
    pairs = zip(level_ranges.each, outputs.each, strict=True)
    writers = PerChannel([kind(block, fitter, *pair) for pair in pairs], level_ranges.axis)
    odd: list[Part] = []

    def write(start: int) -> None:
        own = slice(start, start + run)
        is_written = writers.of(parts[start]).write(values[own], parts[own], results[own])
        for index in (start + k for k, done in enumerate(is_written) if not done):
            odd.append(parts[index])
            results[index] = fall_back(parts[index]).reshape(results.shape[1:])

    # Threads hold the GIL while they fit, so each takes a run of slices between two loops.
    is_alike = kind is _Curves and level_ranges.axis is None and not fitter.references
    cost = max(values[0].size, PIXELS_PER_LEVEL * level_ranges.each[0].top)
    run = max(RUN_PIXELS // cost, 1) if is_alike else 1
    threads.for_each("Enhancing", range(0, len(parts), run), write)
    return out, len(odd) < len(parts)


@lru_cache(maxsize=8)
def _cells_by_pattern(dtype: DType, low: int, high: int, ignored: int | None) -> Array:
    """Return a table from each 8- or 16-bit value to the index of its counter in a histogram.

    That is the value's level. Three more counters follow, for values below `low`, values above
    `high`, and padding.
    """
    values, levels = every_value(dtype).astype(np.int64), high - low + 1
    beyond = [values == ignored, values < low, values > high]
    return flat(np.select(beyond, [levels + 2, levels, levels + 1], values - low).astype(np.uint32))


class _Curves:
    """The fast path for small images: enhances several slices at once with a curve method."""

    def __init__(
        self, block: Block, fitter: Fitter, level_range: LevelRange, output: Output
    ) -> None:
        self._fitter, self._level_range, self._output = fitter, level_range, output
        least, greatest = limits(block.dtype)
        ignored = block.ignore[0] if block.ignore and least <= block.ignore[0] <= greatest else None
        self._kept = 0 if ignored is None else output.carry(np.array([ignored], block.dtype))[0]
        is_each_a_level = ignored is None and level_range.ends == (0, greatest) and not least
        self._cells = (
            None if is_each_a_level else _cells_by_pattern(block.dtype, *level_range.ends, ignored)
        )
        self._levels = np.arange(level_range.top + 1, dtype=np.float64)

    def write(self, values: Array, parts: list[Part], out: Array) -> list[bool]:
        """Enhance slices that are given as one row each.

        Return a flag for each that was written.
        """
        cells, top = values, self._level_range.top
        if self._cells is not None:
            cells = np.empty(values.shape, np.uint32)
            look_up(flat(values).view(f"u{values.itemsize}"), self._cells, cells.reshape(-1))
            cells.flags.writeable = False
        counts = np.zeros((len(parts), 4 if cells.itemsize == 1 else 1, top + 4), np.int64)
        if cells.itemsize == 1:
            count_bytes(cells, counts)
        else:
            for row, own in zip(cells, counts, strict=True):
                count_cells(row, own[0])
        curves = [
            self._fitter.fit_curve(
                PartCounts(self._level_range, Histogram(x, self._levels, top)), at
            )
            for x, at in zip(counts[:, 0, :-3], parts, strict=True)
        ]
        first = next(filter(None, curves), None)
        if first is None or out.dtype != computable(out.dtype):
            return [False] * len(parts)
        levels = np.zeros((len(parts), top + 4))
        levels[:, :-3] = [(curve or first).transfer.levels for curve in curves]
        # Only a curve to a reference can have ends of its own, and that comes alone.
        levels[:, -3:-1], output = first.ends, first.widen_output(self._output)
        tables = output.avoid_ignored(output.encode(levels))
        tables[:, -1] = self._kept
        look_up_rows(cells, read_only(tables), out)
        return [curve is not None for curve in curves]


class _Planes:
    """The fast path for small images: runs a spatial method on each plane, with one set-up."""

    def __init__(
        self, block: Block, fitter: Fitter, level_range: LevelRange, output: Output
    ) -> None:
        self._level_range, self._output, self._ignore = level_range, output, block.ignore
        self._may_be_beyond = level_range.ends != limits(block.dtype)
        assert fitter.method.for_planes
        self._levels_of = fitter.method.for_planes(block, level_range, **fitter.parameters)

    def write(self, planes: Array, _: list[Part], out: Array) -> list[bool]:
        return list(map(self._write, planes, out))

    def _write(self, plane: Array, out: Array) -> bool:
        if self._levels_of is None:
            return False
        try:
            levels, (low, high) = self._levels_of(plane), self._level_range.ends
        except FlatImageError:
            return False
        if self._may_be_beyond:
            np.copyto(levels, 0, where=plane < low)
            np.copyto(levels, self._level_range.top, where=plane > high)
        self._output.avoid_ignored(self._output.encode(levels, out))
        if self._ignore:
            is_kept = (plane >= self._ignore[0]) & (plane <= self._ignore[1])
            np.copyto(out, self._output.carry(plane), where=is_kept)
        return True
