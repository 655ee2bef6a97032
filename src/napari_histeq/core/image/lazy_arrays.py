"""Converting arrays that are read on demand, such as zarr arrays and memory maps, to dask."""

import math
from typing import Any

import dask.array as da
import numpy as np

from napari_histeq.core.util.arrays import Array, Region, Shape

# For arrays that have no chunks of their own.
PIXELS_PER_CHUNK = 2**22
# More chunks than this are read several at a time, since each is a task in dask's graph.
MAX_CHUNKS = 2**16


class ChunkError(OSError):
    """A part of a lazy array could not be read."""


def unreadable(region: Region, cause: BaseException) -> ChunkError:
    """Make the error for a region that could not be read."""
    spans = ", ".join(f"{span.start}:{span.stop}" for span in region)
    return ChunkError(f"the chunk at [{spans}] cannot be read: {type(cause).__name__}: {cause}")


class _Reader:
    """Wraps a lazy array, so that dask does not copy it and a failed read names its chunk."""

    def __init__(self, array: Any, place_in_file: tuple[Any, ...] | None = None) -> None:
        self._array, self._place_in_file = array, place_in_file
        self.shape, self.dtype, self.ndim = tuple(array.shape), array.dtype, len(array.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        try:
            return np.asarray(self._array[index])
        except Exception as error:
            spans = (
                slice(*at.indices(length)[:2]) if isinstance(at, slice) else slice(at, at + 1)
                for at, length in zip(index, self.shape, strict=False)
            )
            raise unreadable(tuple(spans), error) from error

    def __reduce__(self) -> tuple[Any, ...]:
        """Send a memory map to a worker as the name of its file, not as its contents."""
        if self._place_in_file:  # a scheduler sends on what it has received
            return _remap, self._place_in_file
        array = root = self._array
        if not isinstance(array, np.memmap) or array.mode == "c":
            return _Reader, (array,)
        while isinstance(root.base, np.memmap):
            root = root.base
        offset = root.offset + array.ctypes.data - root.ctypes.data
        return _remap, (array.filename, array.shape, array.dtype, offset, array.strides)


def _remap(filename: str, shape: Shape, dtype: Any, offset: int, strides: Shape) -> _Reader:
    array = np.ndarray(shape, dtype, np.memmap(filename, mode="r"), offset, strides)
    return _Reader(array, (filename, shape, dtype, offset, strides))


def to_dask(array: Any, chunks: Any = None, rgb: bool = False) -> Any:
    """Convert to a dask array with the given chunks, or else its own. Colour is never split."""
    if isinstance(array, da.Array):
        return array.rechunk(chunks or ({-1: -1} if rgb else {}))
    chunks = chunks or _choose_chunks(array, rgb)
    meta = np.empty((0,) * len(array.shape), array.dtype)
    if type(array) is np.ndarray:  # sliced now, so that no task carries all of it
        return da.from_array(array, chunks, name=False, meta=meta)
    return da.from_array(_Reader(array), chunks, name=False, meta=meta, fancy=False)


def _choose_chunks(array: Any, rgb: bool) -> Shape:
    """Choose a chunk shape: the array's own if it has one, enlarged if there would be too many."""
    shape = list(array.shape)
    own = getattr(array, "chunks", None)
    if own and all(isinstance(length, int) for length in own):
        chunk = [min(pair) for pair in zip(own, shape, strict=True)]
    else:  # whole planes or tiles of them, so that showing one plane reads no other
        chunk = [1] * len(shape)
        last = len(shape) - 1 - rgb
        chunk[last] = min(shape[last], math.isqrt(PIXELS_PER_CHUNK) if last else PIXELS_PER_CHUNK)
        if last:
            chunk[last - 1] = min(shape[last - 1], PIXELS_PER_CHUNK // chunk[last])
    if rgb:
        chunk[-1] = shape[-1]
    while math.prod(-(-n // c) for n, c in zip(shape, chunk, strict=True)) > MAX_CHUNKS:
        if math.prod(chunk) >= 4 * PIXELS_PER_CHUNK:
            break
        open_axes = [axis for axis, length in enumerate(shape) if chunk[axis] < length]
        in_plane = [axis for axis in open_axes if axis >= len(shape) - 2 - rgb]
        axis = min(in_plane, key=chunk.__getitem__) if in_plane else open_axes[-1]
        chunk[axis] = min(2 * chunk[axis], shape[axis])
    return tuple(chunk)


def aligned(arrays: dict[str, Any], shape: Shape, rgb: bool) -> dict[str, Any]:
    """Convert an image, its masks and its paired result to dask arrays with equal chunks."""
    leader = arrays["data"]
    if type(leader) is np.ndarray:
        leader = arrays["paired"]
    leader = to_dask(leader, rgb=rgb)
    chunks, result = leader.chunks, {}
    for name, array in arrays.items():
        if name in ("data", "paired"):
            result[name] = to_dask(array, chunks)
            continue
        own = chunks[len(shape) - len(array.shape) : len(shape)]
        own = tuple(c if n > 1 else (1,) for c, n in zip(own, array.shape, strict=True))
        flags = to_dask(array, own) if own else da.asarray(array)
        result[name] = da.broadcast_to(flags, shape, chunks[: len(shape)])
    return result
