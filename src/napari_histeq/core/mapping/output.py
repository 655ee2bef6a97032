"""Converting new levels to the values and the type of the result."""

from dataclasses import dataclass, replace
from math import floor

import numpy as np

from napari_histeq.core.counting.parts import PerChannel
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import (
    LARGEST_EXACT_INTEGER,
    Array,
    DType,
    Interval,
    as_stored,
    computable,
    convert,
    flat,
    full_range,
    is_integer,
    is_small_integer,
    limits,
    round_half_up,
    writing_to,
)
from napari_histeq.core.util.compiling import CompiledLoop
from napari_histeq.core.util.threads import cached_property

# Ignored values that would take more of another type's range than this are in other units.
MAX_RESERVED_SHARE = 0.25


@dataclass(frozen=True)
class Output:
    """The type and the range of a result. It turns a method's levels into pixel values."""

    level_range: LevelRange
    """The range that the levels are on."""
    dtype: DType
    """The type of the array."""
    nominal: DType
    """The type that its values stand for. It differs between steps, where nothing is rounded."""
    source: DType
    """The type that the input's values stand for."""
    spread: bool = False
    """Whether the levels fill the nominal type's full range, rather than `level_range`."""
    ignored: frozenset[Interval] = frozenset()
    """Values that mean padding, which no pixel with data may take."""
    is_bounded: bool = True
    """Whether values stay within `range`. If not, only their type limits them."""

    @cached_property
    def range(self) -> LevelRange:
        """The result's values for black and white."""
        return LevelRange(*full_range(self.nominal)) if self.spread else self.level_range

    def encode(self, levels: Array, out: Array | None = None) -> Array:
        """Convert a method's new levels to pixel values of the result's type, clipped to its range.

        This is the one place where a result is rounded.
        """
        out = np.empty(levels.shape, self.dtype) if out is None else out
        if not self.is_bounded:
            bounded = replace(self, is_bounded=True).encode(levels)
            least, greatest = map(float, limits(self.nominal))
            values = np.clip(self.range.values(levels), least, greatest)
            is_within = (levels >= 0) & (levels <= self.range.top)
            out[...] = np.where(is_within, bounded, convert(values, self.dtype))
            return out
        levels, top = flat(levels), float(self.level_range.top)
        if self.spread:
            top = max(top, 1.0)
        with writing_to(out) as target:
            if is_integer(self.dtype):
                self._to_integers(levels, top, target)
            else:
                to_floats(levels, top, *self.range.real_range, self.range.unit, target)
                if self.range.origin:
                    target += self.range.origin
        return out

    def _to_integers(self, levels: Array, top: float, out: Array) -> None:
        low, high = self.range.low, self.range.high
        base, step = floor(low), (high - low) / top if top else 0.0
        if high - low < LARGEST_EXACT_INTEGER and high < 2**63:
            to_integers(levels, top, float(low - base), step, base, out)
            return
        # Unsigned arithmetic wraps around to the exact value, in either 64-bit type.
        span = np.uint64(floor(high) - base)
        offsets = convert(np.clip(levels, 0, top).astype(np.float64) * step, span.dtype)
        offsets = np.where(levels >= top, span, np.minimum(offsets, span))
        out.view(np.uint64)[:] = offsets + np.uint64(base % 2**64)

    @cached_property
    def reserved(self) -> list[Interval]:
        """The padding values that lie within the result's range, which real pixels must avoid."""
        if not self.ignored or self.dtype != self.nominal:
            return []
        least, greatest = self._ends
        found: list[Interval] = []
        for low, high in sorted(as_stored(interval, self.dtype) for interval in self.ignored):
            low, high = max(low, least), min(high, greatest)
            is_converted = self.spread and self.source != self.nominal
            if is_converted and high - low > MAX_RESERVED_SHARE * (greatest - least):
                low = high = least if low == least else greatest  # where those pixels are put
            if found and low <= min(high, self._next(found[-1][1], +1)):
                found[-1] = found[-1][0], max(high, found[-1][1])
            elif low <= high:
                found.append((low, high))
        return [] if found == [self._ends] else found

    @property
    def _ends(self) -> Interval:
        low, high = self.range.ends if self.is_bounded else limits(self.dtype)
        if is_integer(self.dtype) and not isinstance(low, int):
            low, high = round_half_up(low), round_half_up(high)
        return as_stored((low, high), self.dtype)

    def _next(self, value: float, direction: int) -> float:
        if is_integer(self.dtype):
            return value + direction
        return float(np.nextafter(self.dtype.type(value), self.dtype.type(direction * np.inf)))

    def avoid_ignored(self, values: Array, rgb: bool = False) -> Array:
        """Move any pixel that has landed on a padding value to the nearest other value,
        in place.
        """
        least, greatest = self._ends
        for low, high in self.reserved:
            is_taken = values == low if low == high else (values >= low) & (values <= high)
            if rgb:  # a colour is ignored only if all its channels are
                is_taken &= (is_taken[..., 0] & is_taken[..., 1] & is_taken[..., 2])[..., None]
            if low == least or high == greatest:
                nearest = self._next(high, +1) if low == least else self._next(low, -1)
                np.copyto(values, self.dtype.type(nearest), where=is_taken)
            else:
                is_lower = values[is_taken] < low / 2 + high / 2
                below, above = map(self.dtype.type, (self._next(low, -1), self._next(high, +1)))
                values[is_taken] = np.where(is_lower, below, above)
        return values

    def carry(self, values: Array) -> Array:
        """Convert pixels that are not enhanced, such as padding, to the result's type."""
        if not self.spread:
            return convert(values, self.dtype)
        levels = self.level_range.levels(np.ascontiguousarray(values, computable(values.dtype)))
        carried = self.encode(levels)
        if not is_integer(self.dtype):
            carried[np.isnan(levels)] = np.nan
        return carried

    def carry_alpha(self, alpha: Array) -> Array:
        """Convert alpha to the result's type, so that opaque stays opaque."""
        ratio = full_range(self.nominal)[1] / full_range(self.source)[1]
        return convert(alpha if ratio == 1 else alpha.astype(np.float64) * ratio, self.dtype)


def make_outputs(
    ranges: PerChannel[LevelRange],
    options: Options,
    image_dtype: DType,
    result_dtype: DType | None,
    unrounded: bool,
) -> PerChannel[Output]:
    """Return an `Output` for each channel, which holds the type and the range of its result.

    With `unrounded`, the type is a float, because another step follows.
    """
    source = options.nominal(image_dtype)
    dtype = nominal = source if result_dtype is None else result_dtype
    ignored = frozenset(filter(None, [options.ignore]))
    ignored |= options.earlier.ignored if options.earlier else frozenset()
    if unrounded:
        ends = [end for interval in (*ignored, *(x.ends for x in ranges.each)) for end in interval]
        if not is_integer(nominal):
            dtype = computable(nominal)
        elif nominal.itemsize < 8 or max(map(abs, ends)) < LARGEST_EXACT_INTEGER:
            dtype = np.dtype(np.float32 if is_small_integer(nominal) else np.float64)
    return ranges.map(lambda x: Output(x, dtype, nominal, source, bool(options.dtype), ignored))


@CompiledLoop
def to_integers(
    levels: Array, top: float, start: float, step: float, base: int, out: Array
) -> None:
    """Convert levels to integer pixel values, and write them to `out`.

    Each is `base + round(start + level·step)`, with the level clipped to 0..top and NaN as 0.
    """
    is_narrow = start + top * step < 2**30  # without AVX-512, only int32 converts in vectors
    for i in range(levels.size):
        level: float = np.float64(levels[i])
        level = level if level > 0 else 0.0
        offset = start + (level if level < top else top) * step + 0.5
        if out.itemsize <= 2 or is_narrow:
            out[i] = np.int32(offset) + base
        else:
            out[i] = np.int64(offset) + base


@CompiledLoop
def to_floats(levels: Array, top: float, low: float, high: float, unit: float, out: Array) -> None:
    """Convert levels from 0..top to floats from `low` to `high`, and write them to `out`.

    Levels beyond either end are clipped, and each result is divided by `unit`.
    """
    step = (high - low) / top if top > 0 else 0.0
    inverse = 1 / unit
    for i in range(levels.size):
        level = np.float64(levels[i])
        value = min(low + max(level, 0.0) * step, high) if level < top else high
        out[i] = value * inverse
