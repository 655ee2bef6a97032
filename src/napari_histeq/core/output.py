"""From levels to the values of the result, in its type."""

from dataclasses import dataclass
from math import floor

import numpy as np

from napari_histeq.core.arrays import (
    LARGEST_EXACT_INTEGER,
    Array,
    DType,
    computable,
    convert,
    flat,
    full_range,
    is_integer,
    round_half_up,
)
from napari_histeq.core.caching import cached_property
from napari_histeq.core.kernels.map import to_floats, to_integers
from napari_histeq.core.scale import Scale


@dataclass(frozen=True)
class Output:
    scale: Scale
    """The scale that the levels are on."""
    dtype: DType
    spread: bool = False
    """Whether the levels fill the type's full range, rather than the scale's own."""

    @cached_property
    def range(self) -> Scale:
        """The values that the levels are put on."""
        return Scale(*full_range(self.dtype)) if self.spread else self.scale

    def encode(self, levels: Array) -> Array:
        """The values of levels, clipped to the range. This is where a result is rounded."""
        out = np.empty(levels.shape, computable(self.dtype))
        low, high = self.range.low, self.range.high
        top = float(max(self.scale.top, self.spread))
        if not is_integer(self.dtype):
            to_floats(flat(levels), top, *self.range.real_range, self.range.unit, out.reshape(-1))
            return (out + self.range.origin if self.range.origin else out).astype(
                self.dtype, copy=False
            )
        step = (high - low) / top if top else 0.0
        if high - low < LARGEST_EXACT_INTEGER and high < 2**63:
            to_integers(
                flat(levels), top, float(low - floor(low)), step, floor(low), out.reshape(-1)
            )
            return out
        # Unsigned arithmetic wraps around to the exact value, in either 64-bit type.
        span = floor(high) - floor(low)
        offsets = convert(
            round_half_up(np.clip(levels, 0, top).astype(np.float64) * step), np.dtype(np.uint64)
        )
        offsets = np.where(levels >= top, np.uint64(span), np.minimum(offsets, np.uint64(span)))
        return (offsets + np.uint64(floor(low) % 2**64)).view(self.dtype)

    def carry(self, values: Array) -> Array:
        """What becomes of values that are kept."""
        if not self.spread:
            return convert(values, self.dtype)
        levels = self.scale.levels(np.ascontiguousarray(values, computable(values.dtype)))
        carried = self.encode(levels)
        if not is_integer(self.dtype):
            carried[np.isnan(levels)] = np.nan
        return carried

    def carry_alpha(self, alpha: Array) -> Array:
        """Opaque stays opaque when the type changes."""
        ratio = full_range(self.dtype)[1] / full_range(alpha.dtype)[1]
        return convert(alpha if ratio == 1 else alpha.astype(np.float64) * ratio, self.dtype)
