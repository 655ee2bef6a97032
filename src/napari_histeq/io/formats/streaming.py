"""How large an image may be, and going through one that does not fit in memory."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from typing import Any

import numpy as np

from napari_histeq.core import compute_lazy
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, DType
from napari_histeq.io.formats.sharing import is_reopening
from napari_histeq.io.picture import ImageData

# Both limits count each sample of a colour pixel.
MAX_LOADED_PIXELS = 2**30
MAX_STREAMED_PIXELS = 2**40
STREAMED_ABOVE_BYTES = 2**28
PIECE_BYTES = 2**26
# A piece grows up to this size rather than cut through chunks, which would be made repeatedly.
MAX_PIECE_BYTES = 2**29

_most_pixels = ContextVar("most_pixels", default=math.inf)


class LargeImage(BaseException):
    """An image is above the limit set by `refusing_images_above`.

    It is no `Exception`, since the readers would catch that and report a damaged file.
    """


@contextmanager
def refusing_images_above(pixels: int) -> Iterator[None]:
    """Opening a larger image raises `LargeImage`, before its pixels are read."""
    token = _most_pixels.set(pixels)
    try:
        yield
    finally:
        _most_pixels.reset(token)


def check_size(shape: Sequence[int], *, is_streamed: bool = False) -> None:
    """Every reader calls this, or `should_stream`, with the shape in the header."""
    if math.prod(map(int, shape)) > _most_pixels.get():
        raise LargeImage
    limit = MAX_STREAMED_PIXELS if is_streamed else MAX_LOADED_PIXELS
    if math.prod(map(int, shape)) > limit:
        raise ValueError(
            f"its header promises {' x '.join(map(str, shape))} pixels, and the limit is "
            f"{limit:,}{'' if is_streamed else ' for what must be read in one piece'}"
        )


def should_stream(shape: Sequence[int], dtype: DType) -> bool:
    """Tell whether an image is to be read on demand, rather than loaded."""
    check_size(shape, is_streamed=True)
    return is_reopening() or math.prod(map(int, shape)) * dtype.itemsize > STREAMED_ABOVE_BYTES


def cut_short(promised_bytes: int) -> ValueError:
    """Make the error for a file that ends before its pixels do."""
    return ValueError(
        f"the file is cut short: its header promises {promised_bytes:,} bytes of pixels"
    )


def loaded(array: ImageData) -> Array:
    """A numpy or dask array in memory. Computing it can be cancelled."""
    if hasattr(array, "dask"):
        (array,) = compute_lazy([array])
    return np.asarray(array)


def parts(array: ImageData, regions: Sequence[Any], stage: str = "Writing") -> Iterator[Array]:
    # A stage sets a context variable, which the caller must not see while this generator waits.
    context, stack = copy_context(), ExitStack()
    step = context.run(lambda: stack.enter_context(progress.stage(stage, len(regions))))
    try:
        for region in regions:
            yield context.run(loaded, array[region])
            step(1)
    finally:
        context.run(stack.close)


def pieces(array: ImageData, dtype: DType, stage: str = "Writing") -> Iterator[Array]:
    """The bytes of an array in C order, a piece at a time."""
    shape, chunk = array.shape, getattr(array, "chunksize", (1,) * array.ndim)
    for axis in range(array.ndim):
        row = math.prod(shape[axis + 1 :]) * dtype.itemsize
        if row * chunk[axis] <= MAX_PIECE_BYTES and (chunk[axis] > 1 or row <= PIECE_BYTES):
            break
    length = max(PIECE_BYTES // max(row * chunk[axis], 1), 1) * chunk[axis]
    regions = [
        (*index, slice(start, start + length))
        for index in np.ndindex(shape[:axis])
        for start in range(0, shape[axis], length)
    ]
    for part in parts(array, regions, stage):
        yield np.ascontiguousarray(part, dtype).reshape(-1).view(np.uint8)
