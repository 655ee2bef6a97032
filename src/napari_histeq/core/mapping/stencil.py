"""A convolution kernel, laid out for the loops over (batch, z, y, x)."""

from functools import lru_cache

import numpy as np

from napari_histeq.core.util.arrays import Array, Shape, read_only
from napari_histeq.core.util.compiling import CompiledLoop
from napari_histeq.core.util.threads import cached_property


class Stencil:
    """The weights of a convolution, in the forms that the compiled loops take."""

    def __init__(self, kernel: Array) -> None:
        self._flipped = np.flip(kernel).reshape((1,) * (3 - kernel.ndim) + kernel.shape)
        self._centre = np.array(self._flipped.shape) // 2
        self.total = float(kernel.sum())
        self._gain = np.inf if (kernel % 1).any() else float(np.abs(kernel).sum())

    @staticmethod
    def of(kernel: Array) -> "Stencil":
        """Make the stencil of a kernel. It is cached, since every block needs the same one."""
        return _cached(kernel.astype(np.float64).tobytes(), kernel.shape)

    def has_whole_sums(self, top: int) -> bool:
        """Tell whether convolving integer levels up to `top` gives integers that fit in int32."""
        return self._gain * max(top, 1) < 2**31

    def sums(self, padded: Array, inner: Shape) -> Array:
        """Return the convolution of a float array with this kernel.

        The array is padded with the neighbours that the kernel needs, and `inner` is its shape
        without them.
        """
        out, reaches = np.empty(inner), np.subtract(padded.shape, inner)[1:] // 2
        taps = np.ascontiguousarray(np.argwhere(self._flipped) - self._centre + reaches)
        weigh_neighbours(padded, taps, self._flipped[self._flipped != 0], out)
        return out

    def whole_sums(self, values: Array, corner: Shape, inner: Shape, constant: int) -> Array:
        """Convolve a (batch, z, y, x) array of integers, and add `constant`.

        Return, as uint32, only the box of shape `inner` that starts at the index `corner`.
        """
        out, (steps, triples) = np.empty(inner, np.uint32), self._triples
        weigh_whole_neighbours(read_only(values), steps + corner, triples, constant, out)
        return out

    def correct_sums(
        self, values: Array, no_data: Array, corner: Shape, places: Array, sums: Array
    ) -> None:
        """Correct a convolution, in place in `sums`, at the pixels beside missing data.

        `places` are those pixels' flat indices. A neighbour with no data is counted as if it had
        the centre pixel's value.
        """
        batch, *inner = np.unravel_index(places, sums.shape)
        centre = np.array(inner).T + corner
        steps = np.argwhere(self._flipped) - self._centre
        around = np.clip(centre[:, None] + steps, 0, np.array(values.shape[1:]) - 1)
        index = batch[:, None], *np.moveaxis(around, -1, 0)
        lost = (values[batch, *centre.T][:, None].astype(np.int64) - values[index]) * no_data[index]
        weights = self._flipped[self._flipped != 0].astype(np.int64)
        sums.reshape(-1)[places] += (lost @ weights).astype(np.uint32)

    @cached_property
    def _triples(self) -> tuple[Array, Array]:
        depth, rows, columns = self._flipped.shape
        whole = np.pad(self._flipped.astype(np.int64), [(0, 0), (0, 0), (0, -columns % 3)])
        triples = whole.astype(np.uint32).reshape(depth, rows, -1, 3)
        used = triples.any(axis=-1)
        return np.ascontiguousarray(np.argwhere(used) * (1, 1, 3) - self._centre), triples[used]


@lru_cache(maxsize=32)
def _cached(weights: bytes, shape: Shape) -> Stencil:
    return Stencil(np.frombuffer(weights).reshape(shape))


@CompiledLoop
def weigh_neighbours(padded: Array, taps: Array, weights: Array, out: Array) -> None:
    """Convolve a padded (batch, z, y, x) array. `taps` holds each weight's offset (z, y, x).

    A NaN neighbour takes the centre's value, and a NaN centre gives 0.
    """
    batches, depth, rows, columns = out.shape
    reach_z = (padded.shape[1] - depth) // 2
    reach_y = (padded.shape[2] - rows) // 2
    reach_x = (padded.shape[3] - columns) // 2
    for batch in range(batches):
        for z in range(depth):
            for y in range(rows):
                centre, sums = padded[batch, z + reach_z, y + reach_y, reach_x:], out[batch, z, y]
                for x in range(columns):  # `sums[:] = 0` would take longer to compile
                    sums[x] = 0
                for tap in range(weights.size):
                    neighbour = padded[batch, z + taps[tap, 0], y + taps[tap, 1], taps[tap, 2] :]
                    weight = weights[tap]
                    for x in range(columns):
                        value, own = neighbour[x], centre[x]
                        sums[x] += weight * (own if np.isnan(value) else value)
                for x in range(columns):
                    sums[x] = 0.0 if np.isnan(centre[x]) else sums[x]


@CompiledLoop
def weigh_whole_neighbours(
    values: Array, steps: Array, triples: Array, constant: int, out: Array
) -> None:
    """Convolve a (batch, z, y, x) array of integers, add `constant`, and write that to `out`.

    Edges are repeated, and the sums may wrap around. `triples` holds the kernel's weights, three
    neighbours along x at a time, and `steps` the offset (z, y, x) of the first of each three.
    """
    batches, depth, rows, columns = out.shape
    last_z, last_y, last_x = values.shape[1] - 1, values.shape[2] - 1, values.shape[3] - 1
    for batch in range(batches):
        for z in range(depth):
            for y in range(rows):
                sums = out[batch, z, y]
                for x in range(columns):
                    sums[x] = constant
                for i in range(len(steps)):
                    at_z, at_y, shift = z + steps[i, 0], y + steps[i, 1], steps[i, 2]
                    line = values[batch, min(max(at_z, 0), last_z), min(max(at_y, 0), last_y)]
                    start = min(max(-shift, 0), columns)
                    inner, taps = sums[start : max(last_x - 1 - shift, 0)], line[start + shift :]
                    a, b, c = triples[i, 0], triples[i, 1], triples[i, 2]
                    for x in range(inner.size):
                        inner[x] += a * taps[x] + b * taps[x + 1] + c * taps[x + 2]
                    for edge in range(3 * (columns - inner.size)):
                        x, tap = edge // 3 + inner.size * (edge // 3 >= start), edge % 3
                        sums[x] += triples[i, tap] * line[min(max(x + shift + tap, 0), last_x)]
