"""Burt and Adelson's pyramid of one plane, with the taps 1 4 6 4 1. Borders repeat the edge."""

import numpy as np

from napari_histeq.core.util.arrays import Array, Region, Shape
from napari_histeq.core.util.compiling import CompiledLoop

# A band matters so many samples beyond the wanted pixels: for its energy, and for its collapse.
BAND_MARGIN = 8
# Smaller tiles span fewer brightnesses, but their rows are too short for vector instructions.
TILE = (8, 128)


class GaussianPyramid:
    """A plane, and ever smaller blurred copies of it. It resizes other arrays in the same way.

    Parameters
    ----------
    plane
        Values from 0 to 1, in float32.
    weights
        1 where the plane has data and 0 elsewhere, or None if it has data everywhere.
    halvings
        How often the rows and the columns are halved.
    wanted
        The part of the plane for which a result is needed.
    image_pixels
        The size of the whole image that the plane is a part of.
    """

    def __init__(
        self,
        plane: Array,
        weights: Array | None,
        halvings: Shape,
        wanted: Region,
        image_pixels: int,
    ) -> None:
        self.band_count, self.image_pixels = max(halvings), image_pixels
        # For each layer, the factor by which the next has fewer rows, and fewer columns.
        self._steps: list[tuple[int, int]] = []
        for index in range(self.band_count):
            row_step, column_step = (2 if index < count else 1 for count in halvings)
            self._steps.append((row_step, column_step))
        self._weights = [] if weights is None else [weights]
        if weights is not None:
            for index in range(self.band_count):
                self._weights.append(self._reduce_unweighted(self._weights[index], index))
        self.layers = [plane]
        for index in range(self.band_count):
            self.layers.append(self.reduce(self.layers[index], index))
        self._windows = [self._find_window(wanted, halvings, at) for at in range(self.band_count)]

    def list_tiles(self, index: int) -> tuple[Array, Array, Array]:
        """Cut the part of a layer that affects the result into tiles.

        Return the top, bottom, left and right of each tile, its minimum, and its maximum.
        """
        [[top, bottom, left, right]] = self._windows[index]
        y, x = np.meshgrid(range(top, bottom, TILE[0]), range(left, right, TILE[1]), indexing="ij")
        sides = y, np.minimum(y + TILE[0], bottom), x, np.minimum(x + TILE[1], right)
        tiles = np.stack(sides, axis=-1).reshape(-1, 4)
        lows, highs = np.empty((2, len(tiles)), np.float32)
        find_extents(self.layers[index], tiles, np.empty((2, TILE[1]), np.float32), lows, highs)
        return tiles, lows, highs

    def _find_window(self, wanted: Region, halvings: Shape, index: int) -> Array:
        """Return the rectangle of layer `index` that affects the `wanted` pixels of the plane.

        It is an array with the one row (top, bottom, left, right).
        """
        sides = []
        for span, count, length in zip(wanted, halvings, self.layers[index].shape, strict=True):
            scale = 2 ** min(index, count)
            start = max(span.start // scale - BAND_MARGIN, 0)
            sides += [start - start % 2, min(span.stop // scale + BAND_MARGIN, length)]
        return np.array([sides], np.int64)

    def reduce(self, fine: Array, index: int) -> Array:
        """Blur and shrink an array from layer `index` to the next, leaving out what has no data."""
        if not self._weights:
            return self._reduce_unweighted(fine, index)
        coarse = self._reduce_unweighted(fine * self._weights[index], index)
        coarse /= np.maximum(self._weights[index + 1], np.finfo(np.float32).tiny)
        return coarse

    def _reduce_unweighted(self, fine: Array, index: int) -> Array:
        (rows, columns), (row_step, column_step) = fine.shape, self._steps[index]
        coarse = np.empty((-(-rows // row_step), -(-columns // column_step)), np.float32)
        reduce_plane(fine, row_step, column_step, np.empty(columns + 4, np.float32), coarse)
        return coarse

    def expand(self, coarse: Array, index: int) -> Array:
        """Return an array of the next smaller layer's size, enlarged to that of layer `index`.

        Only the area that affects the wanted pixels is interpolated; the rest is 0.
        """
        fine = np.zeros(self.layers[index].shape, np.float32)
        self.add_expanded(coarse, index, 1, self._windows[index], fine)
        return fine

    def add_expanded(self, coarse: Array, index: int, sign: int, tiles: Array, out: Array) -> None:
        """Enlarge `coarse` to the size of layer `index`, and add `sign` times that to `out`.

        Only the rectangles in `tiles` are written.
        """
        row = np.empty(coarse.shape[1] + 2, np.float32)
        expand_plane(coarse, *self._steps[index], np.float32(sign), tiles, row, out)

    def collapse(self, bands: list[Array]) -> Array:
        """Rebuild a plane from a Laplacian pyramid, by enlarging and adding up its layers.

        `bands` are those layers, finest first. They are overwritten.
        """
        for index in reversed(range(len(bands) - 1)):
            self.add_expanded(bands[index + 1], index, 1, self._windows[index], bands[index])
        return bands[0]


@CompiledLoop
def reduce_plane(fine: Array, row_step: int, column_step: int, row: Array, out: Array) -> None:
    """Make the next layer of a Gaussian pyramid, by blurring a plane and halving its size.

    Only the axes whose step is 2 are halved. `row` is scratch space for a row of `fine`, and two
    more samples at each end.
    """
    rows, columns = fine.shape
    far, near, centre = np.float32(1 / 16), np.float32(4 / 16), np.float32(6 / 16)
    middle = row[2:]
    for y in range(out.shape[0]):
        at = y * row_step
        own, result = fine[at], out[y]
        if row_step == 2:
            up2, up = fine[max(at - 2, 0)], fine[max(at - 1, 0)]
            down, down2 = fine[min(at + 1, rows - 1)], fine[min(at + 2, rows - 1)]
            for x in range(columns):
                middle[x] = centre * own[x] + near * (up[x] + down[x]) + far * (up2[x] + down2[x])
        else:
            for x in range(columns):
                middle[x] = own[x]
        if column_step == 2:
            row[0] = row[1] = middle[0]
            middle[columns] = middle[columns + 1] = middle[columns - 1]
            for x in range(result.size):
                sides = near * (row[2 * x + 1] + row[2 * x + 3])
                result[x] = centre * row[2 * x + 2] + sides + far * (row[2 * x] + row[2 * x + 4])
        else:
            for x in range(columns):
                result[x] = middle[x]


@CompiledLoop
def expand_plane(
    coarse: Array,
    row_step: int,
    column_step: int,
    sign: np.float32,
    tiles: Array,
    row: Array,
    out: Array,
) -> None:
    """Enlarge a layer of a Gaussian pyramid, and add `sign` times that to some rectangles of `out`.

    Only the axes whose step is 2 are doubled. A rectangle (a tile) starts at an even column. `row`
    is scratch space for a row of `coarse`, and one more sample at each end.
    """
    rows, columns = coarse.shape
    side, centre, half = np.float32(1 / 8), np.float32(6 / 8), np.float32(1 / 2)
    one, two = np.uint64(1), np.uint64(2)
    for top, bottom, left, right in tiles:
        first, last = left // column_step, (right - 1) // column_step
        needed = range(np.uint64(max(first - 1, 0)), np.uint64(min(last + 2, columns)))
        for y in range(top, bottom):
            at = y // row_step
            own, up, down = (
                np.uint64(at),
                np.uint64(max(at - 1, 0)),
                np.uint64(min(at + 1, rows - 1)),
            )
            if row_step == 1:
                for x in needed:
                    row[x + one] = coarse[own, x]
            elif y % 2:
                for x in needed:
                    row[x + one] = half * (coarse[own, x] + coarse[down, x])
            else:
                for x in needed:
                    row[x + one] = centre * coarse[own, x] + side * (
                        coarse[up, x] + coarse[down, x]
                    )
            line = np.uint64(y)
            if column_step == 1:
                for x in range(np.uint64(left), np.uint64(right)):
                    out[line, x] += sign * row[x + one]
                continue
            row[0], row[columns + 1] = row[1], row[columns]
            for x in range(np.uint64(first), np.uint64(right // 2)):
                before, on, after = row[x], row[x + one], row[x + two]
                out[line, two * x] += sign * (centre * on + side * (before + after))
                out[line, two * x + one] += sign * half * (on + after)
            if right % 2:
                before, on, after = row[last], row[last + 1], row[last + 2]
                out[line, right - 1] += sign * (centre * on + side * (before + after))


@CompiledLoop
def find_extents(plane: Array, tiles: Array, ends: Array, lows: Array, highs: Array) -> None:
    """Find each tile's minimum and maximum. `ends` is scratch space for two rows of a tile."""
    least, most = ends[0], ends[1]
    for index, (top, bottom, left, right) in enumerate(tiles):
        for x in range(least.size):
            least[x] = most[x] = plane[top, left]
        for y in range(top, bottom):
            values = plane[y, left:right]
            for x in range(values.size):
                least[x], most[x] = min(least[x], values[x]), max(most[x], values[x])
        low, high = least[0], most[0]
        for x in range(least.size):
            low, high = min(low, least[x]), max(high, most[x])
        lows[index], highs[index] = low, high
