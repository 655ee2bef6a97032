"""A grid of small cells over an image: their means, and a smooth surface through such values."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from napari_histeq.core.image.pixels import Scratch
from napari_histeq.core.mapping.formula import PatchFormula
from napari_histeq.core.mapping.grey_image import GreyImage
from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.util.arrays import (
    Array,
    Region,
    Shape,
    nearest_index,
    read_only,
    region_shape,
)
from napari_histeq.core.util.compiling import CompiledLoop

# Levels are summed in fixed point, with this many steps to a level.
PARTS_OF_A_LEVEL = 256


def cell_means(image: GreyImage, grid: Shape) -> Array:
    """Shrink an image to a coarse grid of mean levels, from which to estimate its background.

    A cell with no counted pixel gives NaN.
    """
    volume = _as_volume(grid)
    sums, counts = np.zeros(volume, np.int64), np.zeros(volume, np.int64)
    for cells, some_sums, some_counts in image.reduce(
        partial(_CellSums, volume), Scratch.LITTLE
    ).pieces:
        sums[cells] += some_sums
        counts[cells] += some_counts
    return np.where(counts, sums / np.maximum(counts, 1) / PARTS_OF_A_LEVEL, np.nan).reshape(grid)


def surface(cells: Array) -> "Surface":
    """Return a formula that enlarges a coarse grid to the whole image, by linear interpolation."""
    padded = np.pad(cells, 1, "reflect", reflect_type="odd").astype(np.float32)
    return Surface(
        padded.reshape(_as_volume(padded.shape)), cells.shape, float(cells.min()), padded.nbytes
    )


def _as_volume(shape: Shape) -> Shape:
    return (1,) * (3 - len(shape)) + shape


class _CellSums:
    """Adds up the levels, and counts the pixels, in each cell of a coarse grid over the image."""

    def __init__(self, grid: Shape) -> None:
        self._grid = grid
        self.pieces: list[tuple[Region, Array, Array]] = []

    def add(self, patch: Patch) -> None:
        block, level_range = patch.block, patch.level_range
        spans = (slice(0, 1),) * (3 - patch.ndim) + patch.region
        z, y, x = (
            nearest_index(np.arange(span.start, span.stop), length, count)
            for span, length, count in zip(spans, _as_volume(patch.whole), self._grid, strict=True)
        )
        cells = tuple(slice(along[0], along[-1] + 1) for along in (z, y, x))
        sums, counts = np.zeros((2, *region_shape(cells)), np.int64)
        values = read_only(patch.arrange(level_range.real(block.grey[block.inner]))[0])
        skipped = None if patch.uncounted is None else read_only(patch.uncounted[0])
        low, high = level_range.real_range
        gain = PARTS_OF_A_LEVEL * level_range.top / ((high - low) or 1)
        x_edges = np.searchsorted(x, np.arange(x[0], x[-1] + 2))
        sum_cells(values, skipped, low, gain, z - z[0], y - y[0], x_edges, sums, counts)
        self.pieces.append((cells, sums, counts))

    def merge(self, other: Self) -> None:
        self.pieces += other.pieces


def _blend(span: slice, length: int, cells: int) -> tuple[Array, Array]:
    """Return what is needed to interpolate between grid cells along one axis.

    For each pixel in `span`, that is the index of the cell centre before it, and the weight of the
    next one. The indices count an extra cell before the first.
    """
    position = (np.arange(span.start, span.stop) + 0.5) * cells / length + 0.5
    before = position.astype(np.int64)
    return before, (position - before).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Surface(PatchFormula):
    """A formula that interpolates a coarse grid linearly over the image, at any resolution."""

    padded: Array
    grid: Shape
    lowest: float
    """The minimum over the cells. Towards the border, the surface may fall further."""
    nbytes: int = 0

    def of_patch(self, patch: Patch) -> Array:
        blends = [(np.zeros(1, np.int64), np.zeros(1, np.float32))] * (3 - patch.ndim)
        blends += map(_blend, patch.region, patch.whole, self.grid)
        z, y, x = blends
        out = np.empty(_as_volume(region_shape(patch.region)), np.float32)
        blend_cells(self.padded, z, y, x, np.empty(self.padded.shape[-1], np.float32), out)
        return patch.select(out[None])


@CompiledLoop
def sum_cells(
    values: Array,
    skipped: Array | None,
    low: float,
    gain: float,
    z_cells: Array,
    y_cells: Array,
    x_edges: Array,
    sums: Array,
    counts: Array,
) -> None:
    """Add each pixel's level to the sum of its grid cell, and 1 to that cell's count.

    The level is `(value − low)·gain`, rounded so that the order of adding does not matter.
    """
    for z in range(values.shape[0]):
        for y in range(values.shape[1]):
            for cell in range(x_edges.size - 1):
                total = count = 0
                for x in range(np.uint64(x_edges[cell]), np.uint64(x_edges[cell + 1])):
                    if skipped is None or not skipped[z, y, x]:
                        total += int((np.float64(values[z, y, x]) - low) * gain + 0.5)
                        count += 1
                sums[z_cells[z], y_cells[y], cell] += total
                counts[z_cells[z], y_cells[y], cell] += count


@CompiledLoop
def blend_cells(
    cells: Array,
    z_blend: tuple[Array, Array],
    y_blend: tuple[Array, Array],
    x_blend: tuple[Array, Array],
    row: Array,
    out: Array,
) -> None:
    """Enlarge a coarse grid of the background to pixels, by linear interpolation, into `out`.

    For each axis, a blend gives the cell before each position and the weight of the next one. `row`
    is scratch space for one row of cells.
    """
    x_cells, x_weights = x_blend
    for z in range(out.shape[0]):
        front, z_weight = z_blend[0][z], z_blend[1][z]
        back = min(front + 1, cells.shape[0] - 1)
        for y in range(out.shape[1]):
            above, y_weight = y_blend[0][y], y_blend[1][y]
            below = above + 1
            for i in range(x_cells[0], x_cells[-1] + 2):
                near, far = cells[front, above, i], cells[back, above, i]
                near += y_weight * (cells[front, below, i] - near)
                far += y_weight * (cells[back, below, i] - far)
                row[i] = near + z_weight * (far - near)
            result = out[z, y]
            for x in range(result.size):
                left = np.uint64(x_cells[x])
                result[x] = row[left] + x_weights[x] * (row[left + np.uint64(1)] - row[left])
