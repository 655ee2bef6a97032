"""A convolution kernel, laid out for the loops over (batch, z, y, x)."""

from functools import lru_cache

import numpy as np

from napari_histeq.core.mapping.stencil_loops import weigh_neighbours, weigh_whole_neighbours
from napari_histeq.core.util.arrays import Array, Shape, read_only
from napari_histeq.core.util.caching import cached_property


class Stencil:
    """The weights of a convolution, in the forms that the compiled loops take."""

    def __init__(self, kernel: Array) -> None:
        self._flipped = np.flip(kernel).reshape((1,) * (3 - kernel.ndim) + kernel.shape)
        self._centre = np.array(self._flipped.shape) // 2
        self.total = float(kernel.sum())
        self._gain = np.inf if (kernel % 1).any() else float(np.abs(kernel).sum())

    @staticmethod
    def of(kernel: Array) -> "Stencil":
        """The stencil of a kernel. It is cached, so that blocks share the work of making it."""
        return _cached(kernel.astype(np.float64).tobytes(), kernel.shape)

    def has_whole_sums(self, top: int) -> bool:
        """Whether its sums of integer levels fit in int32."""
        return self._gain * max(top, 1) < 2**31

    def sums(self, padded: Array, inner: Shape) -> Array:
        """The sums for the inner pixels of an array that is padded evenly."""
        out, reaches = np.empty(inner), np.subtract(padded.shape, inner)[1:] // 2
        taps = np.ascontiguousarray(np.argwhere(self._flipped) - self._centre + reaches)
        weigh_neighbours(padded, taps, self._flipped[self._flipped != 0], out)
        return out

    def whole_sums(self, values: Array, corner: Shape, inner: Shape, constant: int) -> Array:
        """The sums, as uint32, for a box of unpadded integers that starts at (z, y, x)."""
        out, (steps, triples) = np.empty(inner, np.uint32), self._triples
        weigh_whole_neighbours(read_only(values), steps + corner, triples, constant, out)
        return out

    def correct_sums(
        self, values: Array, no_data: Array, corner: Shape, places: Array, sums: Array
    ) -> None:
        """Correct the sums at some flat indices: a neighbour with no data counts as the centre."""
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
