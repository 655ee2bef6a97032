"""Small helpers for arrays and their types."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
DType: TypeAlias = np.dtype[Any]
Shape: TypeAlias = tuple[int, ...]
Region: TypeAlias = tuple[slice, ...]
Interval: TypeAlias = tuple[float, float]

LARGEST_EXACT_INTEGER = 2**53


class AnyArray(Protocol):
    """An array in memory or read on demand: numpy, dask, zarr, xarray or a memory map."""

    @property
    def shape(self) -> tuple[Any, ...]: ...

    @property
    def dtype(self) -> Any: ...

    def __getitem__(self, index: Any, /) -> Any: ...


ImageLike: TypeAlias = AnyArray | Sequence[AnyArray] | ArrayLike
"""An array; a pyramid of them, finest first; or whatever numpy makes an array of."""


def full_region(shape: Shape) -> Region:
    """Return the slices that cover an array of this shape."""
    return tuple(slice(0, length) for length in shape)


def region_shape(region: Region) -> Shape:
    """Return the shape of the array that some slices select."""
    return tuple(span.stop - span.start for span in region)


def relative(region: Region, outer: Region) -> Region:
    """Shift the slices `region` from the whole image's coordinates to those of the crop `outer`."""
    return tuple(
        slice(span.start - around.start, span.stop - around.start)
        for span, around in zip(region, outer, strict=True)
    )


def nearest_index(index: Any, length: int, other_length: int) -> Any:
    """Convert an index on an axis of `length` pixels to the nearest on one of `other_length`."""
    return (2 * index + 1) * other_length // (2 * length)


def hull(intervals: Sequence[Interval]) -> Interval:
    """Return the narrowest interval that holds all of these."""
    return min(low for low, _ in intervals), max(high for _, high in intervals)


def trimmed(interval: Interval, cut: Interval) -> Interval:
    """Return an interval of integers with the values in `cut` removed from its ends.

    For example, (0, 255) with a `cut` of (0, 9) gives (10, 255). A cut in the middle is ignored.
    """
    (low, high), (first, last) = interval, cut
    return last + 1 if first <= low <= last else low, first - 1 if first <= high <= last else high


def native(dtype: DType) -> DType:
    """Return a type in this machine's byte order."""
    return dtype if dtype.isnative else dtype.newbyteorder("=")


def computable(dtype: DType) -> DType:
    """Return the nearest type that the compiled loops can work in."""
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return native(dtype)


def is_integer(dtype: DType) -> bool:
    return dtype.kind in "iu"


def is_small_integer(dtype: DType) -> bool:
    """Tell whether a type has 8 or 16 bits, so that a lookup table can list all its values."""
    return is_integer(dtype) and dtype.itemsize <= 2


def every_value(dtype: DType) -> Array:
    """List all values of an 8- or 16-bit integer type, in the order of their bit patterns."""
    return np.arange(256**dtype.itemsize, dtype=f"u{dtype.itemsize}").view(native(dtype))


@cache
def limits(dtype: DType) -> Interval:
    """Return the smallest and the largest finite value of a type."""
    if is_integer(dtype):
        return np.iinfo(dtype).min, np.iinfo(dtype).max
    largest = float(np.finfo(dtype if dtype.itemsize < 8 else np.float64).max)
    return -largest, largest


def full_range(dtype: DType) -> Interval:
    """Return a type's usual black and white: 0 to its maximum, or 0 to 1 for floats."""
    return (0, limits(dtype)[1]) if is_integer(dtype) else (0.0, 1.0)


def as_stored(interval: Interval, dtype: DType) -> Interval:
    """Round an interval's ends to values of a type, so that a float32 0.7 lies within (0.7, 1)."""
    low, high = interval
    if is_integer(dtype):
        return math.ceil(low), math.floor(high)
    least, greatest = limits(dtype)
    low, high = (float(dtype.type(min(max(end, least), greatest))) for end in interval)
    return low, high


def round_half_up(values: Any) -> Any:
    """Round as the papers do, with halves going up. numpy's go to the even number."""
    return np.floor(values + 0.5)


def convert(values: Array, dtype: DType) -> Array:
    """Convert to another type, rounding and clipping. In an integer type, NaN becomes 0."""
    if native(values.dtype) == dtype:
        return values
    least, greatest = limits(dtype)
    if not is_integer(dtype):
        wide = values.astype(np.float64)
        return np.where(np.isfinite(wide), np.clip(wide, least, greatest), wide).astype(dtype)
    if is_integer(values.dtype):
        own_least, own_greatest = limits(values.dtype)
        return np.clip(values, max(least, own_least), min(greatest, own_greatest)).astype(dtype)
    rounded = round_half_up(np.nan_to_num(values.astype(np.float64)))
    # The greatest 64-bit integers have no float, and the nearest one overflows.
    ceiling = greatest if greatest < LARGEST_EXACT_INTEGER else np.nextafter(float(greatest), 0)
    converted: Array = np.clip(rounded, least, ceiling).astype(dtype)
    return converted


@contextmanager
def writing_to(out: Array) -> Iterator[Array]:
    """Yield a 1D array for a compiled loop to fill, whose contents end up in `out`.

    It is a view of `out` where possible, and otherwise a temporary array that is copied back.
    """
    dtype = computable(out.dtype)
    target = out if out.flags.c_contiguous and out.dtype == dtype else np.empty(out.shape, dtype)
    yield target.reshape(-1)
    if target is not out:
        out[...] = target


def read_only(values: Array) -> Array:
    """Return a contiguous, read-only view. numba would compile again for a writable input."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


def flat(values: Array) -> Array:
    """Return the values as a read-only 1D array, which is how the compiled loops take inputs."""
    return read_only(values).reshape(-1)


def normalized(values: ArrayLike, limits: Sequence[float], gamma: float = 1) -> Array:
    """Scale values to float32 in 0..1 between contrast limits. NaN and an empty range give 0."""
    low, high = map(float, limits)
    with np.errstate(all="ignore"):
        shares = (np.asarray(values, np.float64) - low) / (high - low if high != low else np.inf)
    return np.asarray(np.nan_to_num(shares).clip(0, 1) ** gamma, np.float32)
