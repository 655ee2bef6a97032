"""Splitting an image's detail into bands of size, and measuring each band's energy in
small cells.
"""

import numpy as np

from napari_histeq.core.util.arrays import Array, read_only
from napari_histeq.core.util.compiling import CompiledLoop
from napari_histeq.core.util.threads import cached_property

CELL = 8
BANDS = 3
# The energy that white noise of variance 1 leaves in each band.
WHITE_ENERGY = (0.889, 0.0529, 0.0101)
BINOMIAL = (6 / 16, 4 / 16, 1 / 16)
SECOND_DIFFERENCE = (-2 / 6**0.5, 1 / 6**0.5, 0)


def filtered(planes: Array, taps: tuple[float, float, float] = BINOMIAL, gap: int = 1) -> Array:
    """Return a stack of planes filtered along y and x, which by default blurs them.

    The kernel has five symmetric weights, `gap` pixels apart. `taps` lists them from the centre
    outward.
    """
    out, row = np.empty(planes.shape, np.float32), np.zeros(planes.shape[-1] + 4 * gap, np.float32)
    centre, near, far = map(np.float32, taps)
    filter_planes(read_only(planes), (centre, near, far), gap, row, out)
    return out


class ValidPixels:
    """The pixels of a stack of planes that have data. The others play no part in any sum."""

    def __init__(self, has_data: Array) -> None:
        self.has_data = has_data
        self.weights: Array = has_data.astype(np.float32)
        self._gains: dict[int, Array] = {}

    def smooth(self, planes: Array, gap: int = 1) -> Array:
        """Blur by a Gaussian of about `gap` pixels.

        Input and output are 0 where there is no data.
        """
        if gap not in self._gains:
            weights = self.weights[:1] if self.has_data.all() else self.weights
            self._gains[gap] = weights / np.maximum(filtered(weights, gap=gap), 1e-6)
        smooth = filtered(planes, gap=gap)
        smooth *= self._gains[gap]
        return smooth

    @cached_property
    def coarser(self) -> "ValidPixels":
        """The same flags at half the resolution: those of every second row and column."""
        return ValidPixels(self.has_data[:, ::2, ::2])

    @cached_property
    def cell_pixels(self) -> Array:
        """How many pixels have data in each of the small squares in which noise is measured."""
        return cell_sums(self.weights, self.weights)

    def cell_means(self, first: Array, second: Array) -> Array:
        """Average the product of two stacks of planes over small squares, the cells.

        With the same detail twice, that is its local energy. A cell with no data gives 0.
        """
        return np.asarray(cell_sums(first, second) / np.maximum(self.cell_pixels, 1))


def cell_sums(first: Array, second: Array) -> Array:
    """Add up the product of two stacks of planes over small squares, as (plane, row, column).

    Noise is measured in those squares, which are called cells.
    """
    count, rows, columns = first.shape
    out = np.empty((count, -(-rows // CELL), -(-columns // CELL)))
    sum_products(read_only(first), read_only(second), CELL, np.empty(columns, np.float32), out)
    return out


class Band:
    """One band of an image's detail: some planes minus their blur, so about 1 to 4
    pixels in size.
    """

    def __init__(self, planes: Array, valid: ValidPixels) -> None:
        self.planes, self.valid = planes, valid
        self._smooth = valid.smooth(planes)
        self.detail: Array = planes - valid.smooth(self._smooth)
        self.energy = valid.cell_means(self.detail, self.detail)

    @cached_property
    def brightness(self) -> Array:
        """The mean pixel value in each of the small square cells that the planes are cut into."""
        return self.valid.cell_means(self.planes, self.valid.weights)

    def coarser(self) -> "Band":
        """Return the next larger scale of detail, from the blurred planes at half the size."""
        return Band(np.ascontiguousarray(self._smooth[:, ::2, ::2]), self.valid.coarser)


def local_energy(detail: Array, valid: ValidPixels) -> Array:
    """Average the square of some detail over about 4 pixels around each pixel."""
    return valid.smooth(valid.smooth(np.square(detail), 2), 4)


def split_bands(planes: Array, valid: ValidPixels) -> list[Band]:
    """Split a stack of planes into its detail at several scales, in which noise can be measured.

    Each scale is a `Band`. The finest is first, and each has half the resolution of the one before.
    """
    bands = [Band(planes, valid)]
    while len(bands) < BANDS:
        bands.append(bands[-1].coarser())
    return bands


@CompiledLoop
def filter_planes(
    planes: Array, taps: tuple[np.float32, np.float32, np.float32], gap: int, row: Array, out: Array
) -> None:
    """Filter along both axes with five symmetric taps, `gap` pixels apart, and 0 beyond the border.

    `taps` run from the centre outward. `row` is scratch space: zeros, `4·gap` more than a row.
    """
    centre, near, far = taps
    count, rows, columns = planes.shape
    middle = row[2 * gap :]
    left2, left, right, right2 = row, row[gap:], row[3 * gap :], row[4 * gap :]
    for plane in range(count):
        for y in range(rows):
            own = planes[plane, y]
            for x in range(columns):
                middle[x] = centre * own[x]
            for step in (-2, -1, 1, 2):
                if 0 <= y + step * gap < rows:
                    other, weight = planes[plane, y + step * gap], near if step & 1 else far
                    for x in range(columns):
                        middle[x] += weight * other[x]
            result = out[plane, y]
            for x in range(columns):
                sides = near * (left[x] + right[x]) + far * (left2[x] + right2[x])
                result[x] = centre * middle[x] + sides


@CompiledLoop
def sum_products(first: Array, second: Array, side: int, row: Array, out: Array) -> None:
    """Write to `out` the sum of `first·second` over each small square of a stack of planes.

    This is the compiled loop that measures local energy. `row` is scratch space for one row.
    """
    count, rows, columns = first.shape
    for plane in range(count):
        for cell_y in range(out.shape[1]):
            for x in range(columns):
                row[x] = 0
            for y in range(cell_y * side, min(cell_y * side + side, rows)):
                a, b = first[plane, y], second[plane, y]
                for x in range(columns):
                    row[x] += a[x] * b[x]
            for cell_x in range(out.shape[2]):
                total = 0.0
                for x in range(cell_x * side, min(cell_x * side + side, columns)):
                    total += row[x]
                out[plane, cell_y, cell_x] = total
