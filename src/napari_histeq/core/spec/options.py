"""The options that every method shares, checked and in plain form."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np

from napari_histeq.core.spec.parameters import (
    Choice,
    Flag,
    Number,
    is_number,
    is_sequence,
    is_whole,
)
from napari_histeq.core.util.arrays import DType, Interval, as_stored, is_integer

Pair: TypeAlias = Sequence[float]
Axes: TypeAlias = int | Sequence[int]

AUTO = "auto"
"""The mask that counts only pixels with structure."""
OUTSIDE = Choice("outside", "map", "What becomes of pixels outside the mask.", ("map", "keep"))
RGB = Flag("rgb", False, "The last axis is RGB or RGBA.")
COLOR = Choice(
    "color",
    "luminance",
    "Enhance the luminance and keep the hue, or enhance red, green and blue each alone.",
    ("luminance", "channels"),
)
DTYPE = Choice(
    "dtype",
    None,
    "Spread the result over the full range of another type (0 to 1 for float32).",
    ("uint8", "uint16", "float32"),
)
QUICK = Flag("quick", False, "Fit large lazy data on a coarse level or a sample of its chunks.")
AMOUNT = Number(
    "amount",
    1.0,
    "How much of the effect to keep: the result is blended with the image.",
    usual=(0.0, 1.0),
    at_least=0,
    at_most=1,
)

# Width and level in Hounsfield units, as the OHIF viewer has them.
_WIDTHS_AND_LEVELS = {
    "brain": (80, 40),
    "soft_tissue": (400, 40),
    "liver": (150, 90),
    "lung": (1500, -600),
    "bone": (2500, 480),
}
WINDOWS: Mapping[str, Interval] = MappingProxyType(
    {name: (at - width // 2, at + width // 2) for name, (width, at) in _WIDTHS_AND_LEVELS.items()}
)
"""The CT windows that `value_range` takes by name, as (low, high)."""


@dataclass(frozen=True)
class EarlierSteps:
    """Describes the input of a step in a chain, which is the unrounded result of earlier steps."""

    dtype: DType
    """The type that those floats stand for."""
    byte_range: Interval
    """The default working range, if that type is uint8."""
    ignored: frozenset[Interval]
    """The values that any earlier step ignored, which no pixel with data may take."""
    masked: frozenset[Interval]
    """Of those, the ones whose pixels are masked in every channel of the input."""


@dataclass(frozen=True)
class Options:
    """The options of `enhance` that all methods share. A mask array is kept in the `Request`."""

    value_range: Interval | None = None
    percentiles: Interval | None = None
    outside: str = "map"
    ignore: Interval | None = None
    independent_axes: tuple[int, ...] = ()
    spatial_axes: tuple[int, ...] | None = None
    rgb: bool = False
    color: str = "luminance"
    dtype: str | None = None
    quick: bool = False
    channel_axis: int | None = None
    mask: str | None = None
    amount: float = 1.0
    earlier: EarlierSteps | None = None
    """Set by the pipeline for each step but the first. It is no option, and is never saved."""

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        """Make options from a user's arguments, or raise an error that names a bad one."""
        options = cls(**{name: _CHECKS[name](value) for name, value in given.items()})
        if options.value_range and options.percentiles:
            raise ValueError(
                f"give value_range or percentiles, not both; got value_range="
                f"{options.value_range} and percentiles={options.percentiles}"
            )
        if options.rgb and options.channel_axis is not None:
            raise ValueError(
                f"give rgb=True or channel_axis, not both; got channel_axis={options.channel_axis} "
                "(color='channels' enhances red, green and blue each alone)"
            )
        return options

    @property
    def by_channel(self) -> bool:
        """Whether red, green and blue are each enhanced alone."""
        return self.rgb and self.color == "channels"

    @property
    def for_mapping(self) -> "Options":
        """The options with which to apply a curve that is already fitted.

        `mask="auto"` is dropped, since nothing is counted, unless `outside="keep"` still needs it.
        """
        return self if self.outside == "keep" else replace(self, mask=None)

    def nominal(self, dtype: DType) -> DType:
        """Return the type that an input of type `dtype` should be treated as having.

        That is `dtype` itself, except in a chain, where floats stand for the earlier steps' type.
        """
        return self.earlier.dtype if self.earlier else dtype

    def ignored_in(self, dtype: DType) -> Interval | None:
        """Return the padding values as they are stored in an input of this type, or None."""
        ignore, earlier = self.ignore, self.earlier
        if ignore is None or (earlier and ignore in earlier.masked):
            return None
        if earlier and is_integer(earlier.dtype) and not is_integer(dtype):
            low, high = as_stored(ignore, earlier.dtype)
            low, high = as_stored((low - 0.5, high + 0.5), dtype)  # all that would round to them
            return low, float(np.nextafter(dtype.type(high), dtype.type(0) - np.inf))
        return as_stored(ignore, dtype)

    def get_channel_axis(self, ndim: int) -> int | None:
        """Return the channel axis as a non-negative number, for an image of `ndim` axes."""
        axis = self.channel_axis
        if axis is not None and not -ndim <= axis < ndim:
            raise ValueError(f"channel_axis={axis} does not fit an image with {ndim} axes")
        return None if axis is None else axis % ndim

    def for_one_channel(self, axis: int, ndim: int) -> "Options":
        """Return these options for a single channel that is cut out of an image of `ndim` axes.

        The channel axis, `axis`, is then gone, so the axis numbers in the options shift.
        """
        others = [at for at in range(ndim) if at != axis % ndim]
        return self._renumbered({at: index for index, at in enumerate(others)}, ndim, None)

    def for_all_channels(self, axis: int, ndim: int) -> "Options":
        """Convert the options of one channel to those of the whole image, which has `ndim` axes.

        The whole image has its channels along `axis`, so axis numbers in the options shift.
        """
        others = [at for at in range(ndim) if at != axis]
        return self._renumbered(dict(enumerate(others)), ndim - 1, axis)

    def _renumbered(
        self, numbers: Mapping[int, int], ndim: int, channel_axis: int | None
    ) -> "Options":
        def renumber(axes: Sequence[int]) -> tuple[int, ...]:
            return tuple(numbers[axis % ndim] for axis in axes if axis % ndim in numbers)

        return replace(
            self,
            channel_axis=channel_axis,
            independent_axes=renumber(self.independent_axes),
            spatial_axes=renumber(self.spatial_axes or ()) or None,
        )

    def plain(self) -> dict[str, Any]:
        """Return the options as a dictionary of JSON values, for a result's record.

        The options that version 0.1 lacked are left out if they have their default.
        """
        values = {name: getattr(self, name) for name in OPTION_NAMES}
        for name in ("channel_axis", "mask", "amount"):
            if values[name] == getattr(Options, name):
                del values[name]
        if self.ignore and self.ignore[0] == self.ignore[1]:
            values["ignore"] = self.ignore[0]
        return {name: list(x) if isinstance(x, tuple) else x for name, x in values.items()}

    def changed(self) -> dict[str, Any]:
        """Return a dictionary of the options that differ from their defaults, for a recipe."""
        defaults = Options().plain()
        return {name: x for name, x in self.plain().items() if x != defaults.get(name)}


OPTION_NAMES = tuple(option.name for option in fields(Options) if option.name != "earlier")


def drop_defaults(**options: Any) -> dict[str, Any]:
    """Return only those keyword arguments that differ from the defaults of `Options`."""
    given = {}
    for name, value in options.items():
        default = getattr(Options, name)
        if type(value) is not type(default) or value != default:
            given[name] = value
    return given


def _pair(name: str, value: Any, accepts: str) -> Interval:
    if not (is_sequence(value) and len(value) == 2 and all(map(is_number, value))):
        raise TypeError(f"{name} must be {accepts}; got {value!r}")
    low, high = (int(end) if is_whole(end) else float(end) for end in value)
    return low, high


def check_range(value: Any, name: str = "value_range") -> Interval | None:
    """Check that a value is None or a finite (low, high), and return it in plain numbers."""
    if value is None:
        return None
    accepts = "(low, high), both finite, with low below high"
    low, high = _pair(name, value, accepts)
    if not -sys.float_info.max <= low < high <= sys.float_info.max:
        raise ValueError(f"{name} must be {accepts}; got {value!r}")
    return low, high


def _check_value_range(value: Any) -> Interval | None:
    if not isinstance(value, str):
        return check_range(value)
    name = value.strip().lower().replace(" ", "_").replace("-", "_")
    if name not in WINDOWS:
        raise ValueError(
            f"value_range must be (low, high), or a CT window: {', '.join(map(repr, WINDOWS))}; "
            f"got {value!r}"
        )
    return WINDOWS[name]


def _check_percentiles(value: Any) -> Interval | None:
    if value is None:
        return None
    accepts = "(low, high), with 0 ≤ low < high ≤ 100"
    low, high = _pair("percentiles", value, accepts)
    if not 0 <= low < high <= 100:
        raise ValueError(f"percentiles must be {accepts}; got {value!r}")
    return low, high


def _check_ignore(value: Any) -> Interval | None:
    if value is None or (isinstance(value, float | np.floating) and not math.isfinite(value)):
        return None  # what is not finite is always ignored
    accepts = "a number, or (low, high) with low ≤ high"
    low, high = _pair("ignore", value if is_sequence(value) else _twice(value, accepts), accepts)
    if not low <= high:
        raise ValueError(f"ignore must be {accepts}; got {value!r}")
    largest = sys.float_info.max  # JSON has no infinity
    return min(max(low, -largest), largest), min(max(high, -largest), largest)


def _twice(value: Any, accepts: str) -> Interval:
    if not is_number(value):
        raise TypeError(f"ignore must be {accepts}; got {value!r}")
    return value, value


def _check_axes(name: str, value: Any) -> tuple[int, ...]:
    axes = value if is_sequence(value) or isinstance(value, range) else (value,)
    if not all(map(is_whole, axes)):
        raise TypeError(f"{name} must be axis numbers, such as (0, 1); got {value!r}")
    return tuple(map(int, axes))


def _check_spatial_axes(value: Any) -> tuple[int, ...] | None:
    if value is None:
        return None
    axes = _check_axes("spatial_axes", value)
    if len(axes) not in (2, 3):
        raise ValueError(f"spatial_axes must name two or three axes; got {value!r}")
    return axes


def _check_channel_axis(value: Any) -> int | None:
    if value is not None and not is_whole(value):
        raise TypeError(f"channel_axis must be one axis number, such as 0 or -1; got {value!r}")
    return None if value is None else int(value)


def _check_mask(value: Any) -> str | None:
    if value is not None and not (isinstance(value, str) and value.strip().lower() == AUTO):
        raise TypeError(f"mask must be an array, or {AUTO!r}; got {value!r:.60}")
    return value and AUTO


def split_mask(mask: Any) -> tuple[Any, str | None]:
    """Return a `mask` argument as a pair: (the array, None), (None, "auto") or (None, None)."""
    return (None, _check_mask(mask)) if isinstance(mask, str) else (mask, None)


def _check_dtype(value: Any) -> str | None:
    if value is None:
        return None
    if isinstance(value, np.dtype | type):
        value = np.dtype(value).name
    return str(DTYPE.check(value))


_CHECKS: dict[str, Any] = {
    "value_range": _check_value_range,
    "percentiles": _check_percentiles,
    "outside": OUTSIDE.check,
    "ignore": _check_ignore,
    "independent_axes": lambda value: _check_axes(
        "independent_axes", () if value is None else value
    ),
    "spatial_axes": _check_spatial_axes,
    "rgb": RGB.check,
    "color": COLOR.check,
    "dtype": _check_dtype,
    "quick": QUICK.check,
    "channel_axis": _check_channel_axis,
    "mask": _check_mask,
    "amount": AMOUNT.check,
}


def pixel_axes(name: str, axes: tuple[int, ...], ndim: int, rgb: bool) -> tuple[int, ...]:
    """Check some axis numbers, and make them non-negative. `ndim` leaves out the colour axis."""
    total = ndim + rgb
    if not all(-total <= axis < total for axis in axes):
        raise ValueError(f"{name}={axes} does not fit an image with {total} axes")
    found = [axis % total for axis in axes]
    if ndim in found:
        raise ValueError(
            f"{name}={axes} includes the colour axis; name only the others "
            "(color='channels' enhances each channel alone)"
        )
    if len(set(found)) < len(found):
        raise ValueError(f"{name}={axes} names an axis twice")
    return tuple(found)
