"""Preview data that spans the whole stack, so moving a slider never reveals a raw frame."""

from typing import Any

import numpy as np

from napari_histeq.core import Fitted
from napari_histeq.core.util.arrays import Array, Region, Shape


def broadcast_slice(frame: Array, region: Region, whole: Shape) -> Array:
    """Broadcast one slice over the stack, as a stand-in until the next slice is ready."""
    lengths = zip(region, whole, frame.shape, strict=False)
    shape = [full if span.stop - span.start == 1 else own for span, full, own in lengths]
    return np.broadcast_to(frame, (*shape, *frame.shape[len(shape) :]))


class MappedFrames:
    """An array-like that applies a fitted curve to each slice as napari requests it."""

    def __init__(self, fit: Fitted, shape: Shape, region: Region, frame: Array) -> None:
        self.fit, self._ndim, self._last = fit, len(shape), (region, frame)
        self.shape, self.dtype = (*shape, *frame.shape[len(shape) :]), frame.dtype
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))

    def frame(self, region: Region) -> Array:
        """Return the enhanced pixels of a region. The last one is cached."""
        last = self._last
        if last[0] != region:
            last = self._last = region, self.fit.compute_region(region)
        return last[1]

    def __getitem__(self, index: Any) -> Array:
        index = index if isinstance(index, tuple) else (index,)
        if not all(isinstance(at, slice | int | np.integer) for at in index):
            return np.asarray(np.asarray(self)[index])
        region = [slice(0, length) for length in self.shape[: self._ndim]]
        within = list(index)
        for axis, at in enumerate(index[: self._ndim]):
            picked = range(self.shape[axis])[at]
            if isinstance(picked, int):
                region[axis], within[axis] = slice(picked, picked + 1), 0
            elif len(picked) == 1:
                region[axis], within[axis] = slice(picked[0], picked[0] + 1), slice(None)
        return np.asarray(self.frame(tuple(region))[tuple(within)])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)
