"""From levels to the values of the result, in its type."""

from dataclasses import dataclass
from math import floor

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.loops.map import to_floats, to_integers
from napari_histeq.core.util.arrays import (
    LARGEST_EXACT_INTEGER,
    Array,
    DType,
    computable,
    convert,
    flat,
    full_range,
    is_integer,
    writing_to,
)
from napari_histeq.core.util.caching import cached_property


@dataclass(frozen=True)
class Output:
    """The type and the range of a result."""

    level_range: LevelRange
    """The range that the levels are on."""
    dtype: DType
    spread: bool = False
    """Whether the levels fill the type's full range, rather than `level_range`."""

    @cached_property
    def range(self) -> LevelRange:
        """The values that the levels are put on."""
        return LevelRange(*full_range(self.dtype)) if self.spread else self.level_range

    def encode(self, levels: Array, out: Array | None = None) -> Array:
        """The values of levels, clipped to the range. This is where a result is rounded."""
        out = np.empty(levels.shape, self.dtype) if out is None else out
        levels, top = flat(levels), float(max(self.level_range.top, self.spread))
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

    def carry(self, values: Array) -> Array:
        """What becomes of values that are not enhanced, in the result's type."""
        if not self.spread:
            return convert(values, self.dtype)
        levels = self.level_range.levels(np.ascontiguousarray(values, computable(values.dtype)))
        carried = self.encode(levels)
        if not is_integer(self.dtype):
            carried[np.isnan(levels)] = np.nan
        return carried

    def carry_alpha(self, alpha: Array) -> Array:
        """Opaque stays opaque when the type changes."""
        ratio = full_range(self.dtype)[1] / full_range(alpha.dtype)[1]
        return convert(alpha if ratio == 1 else alpha.astype(np.float64) * ratio, self.dtype)
