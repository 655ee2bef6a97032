"""The first step, counting: an image's working range, and the histogram of each of its parts."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from napari_histeq.core.arrays import (
    Array,
    Interval,
    Region,
    as_stored,
    is_small_integer,
    limits,
)
from napari_histeq.core.caching import cached_property
from napari_histeq.core.histogram import Histogram
from napari_histeq.core.options import Options
from napari_histeq.core.pixels import SMALL_BLOCK, Pixels, SomeTally
from napari_histeq.core.scale import Scale
from napari_histeq.core.tallies import BinCounts, ValueCounts, ValueExtent, WindowExtent

# Pixels are crowded when this share of them lies within this many bins.
CROWDED_SHARE, CROWDED_BINS = 1 / 3, 32
REFINED_BINS = 256
MOST_REFINEMENTS = 3
REFINING = "Counting finer"

SomePixels = TypeVar("SomePixels", bound=Pixels)


class NothingToCountError(ValueError):
    def __init__(self, name: str = "image") -> None:
        self.name = name

    def __str__(self) -> str:
        return (
            f"the {self.name} has no pixels to count: each one is outside the mask, ignored, "
            "not finite, or beyond the value range"
        )


class Part(NamedTuple):
    """What gets a fit of its own: an index along some axes, and maybe one colour channel."""

    place: tuple[tuple[int, int], ...] = ()
    """Pairs of (axis, position)."""
    channel: int | None = None

    def within(self, region: Region) -> Region:
        spans = list(region)
        for axis, position in self.place:
            spans[axis] = slice(position, position + 1)
        return tuple(spans)

    def of(self, pixels: SomePixels) -> SomePixels:
        if self.place:
            axes = dict(self.place)
            halo = tuple(0 if axis in axes else n for axis, n in enumerate(pixels.whole))
            pixels = pixels.crop(self.within(pixels.region), halo)
        return pixels if self.channel is None else pixels.channel(self.channel)


def parts_in(region: Region, axes: Sequence[int], by_channel: bool) -> list[Part]:
    positions = [
        [(axis, at) for at in range(region[axis].start, region[axis].stop)] for axis in axes
    ]
    channels = range(3) if by_channel else [None]
    return [Part(index, channel) for index in itertools.product(*positions) for channel in channels]


@dataclass(frozen=True, eq=False)
class Count:
    """A histogram, and the scale that gives its bins their values."""

    scale: Scale
    histogram: Histogram


class Survey:
    """Counts an image when asked, and remembers it, so that one count serves many methods."""

    def __init__(
        self,
        pixels: Pixels,
        options: Options,
        name: str = "image",
        *,
        scale: Scale | None = None,
        counts_whole: bool = True,
        basis: str = "exact",
    ) -> None:
        """`counts_whole`: the whole image will be counted, so the range can come of that."""
        self.pixels, self.options, self.name, self.basis = pixels, options, name, basis
        self.by_channel = options.by_channel
        self._counts_whole = counts_whole or bool(options.percentiles)
        if scale:
            self.scale = scale
        self._value_counts: dict[Part, tuple[Array, Interval | None]] = {}
        self._counts: dict[Part, Count] = {}

    @cached_property
    def scale(self) -> Scale:
        """The working range, which all parts share."""
        if self.options.value_range:
            return self._window(self.options.value_range)
        scale = self._automatic_scale()
        return self._between(scale, self.options.percentiles) if self.options.percentiles else scale

    def count(self, part: Part) -> Count:
        count = self._counts.get(part) or self._count([part], self.scale)
        # Only the latest slice is remembered, so that memory does not grow with their number.
        same_slice = {key: old for key, old in self._counts.items() if key.place == part.place}
        self._counts = same_slice | {part: count}
        return count

    @property
    def wholes(self) -> list[Part]:
        return parts_in(self.pixels.region, (), self.by_channel)

    def _window(self, window: Interval) -> Scale:
        dtype = self.pixels.dtype
        least, greatest = limits(dtype)
        low, high = as_stored(window, dtype)
        if math.ceil(window[0]) < least or math.floor(window[1]) > greatest:
            raise ValueError(
                f"value_range={window} goes beyond what {dtype} can hold; "
                f"it must lie within ({least}, {greatest})"
            )
        if low >= high:
            raise ValueError(f"value_range={window} spans fewer than two values of type {dtype}")
        return Scale(low, high)

    def _automatic_scale(self) -> Scale:
        if self.pixels.dtype == np.uint8:
            first, last = self.pixels.ignore or (-1, -1)
            low = last + 1 if first <= 0 <= last else 0
            high = first - 1 if first <= 255 <= last else 255
        else:
            extents = [extent for part in self.wholes if (extent := self._extent(part))]
            low = min((extent[0] for extent in extents), default=math.inf)
            high = max((extent[1] for extent in extents), default=-math.inf)
        if low > high:
            raise NothingToCountError(self.name)
        return Scale(low, high)

    def _extent(self, part: Part) -> Interval | None:
        if self._counts_whole and is_small_integer(self.pixels.dtype):
            return self._count_values(part)[1]
        return self._reduce("Finding the range", [part], ValueExtent).interval

    def _between(self, scale: Scale, percentiles: Interval) -> Scale:
        count = self._count(self.wholes, scale)
        if not count.histogram.total:
            raise NothingToCountError(self.name)
        if count.histogram.is_flat:
            return scale
        first, last = count.histogram.bins_between(*percentiles)
        if first == last:
            raise ValueError(
                f"percentiles={percentiles} both fall on the value "
                f"{scale.from_real(float(count.scale.bin_starts(first))):g}; "
                "widen them, or ignore that value"
            )
        last += not scale.is_discrete  # the end of the last bin, not its start
        low, high = (scale.from_real(end) for end in count.scale.bin_starts([first, last]))
        # Rounding must not carry an end past the data, nor past what the type can hold.
        return Scale(*as_stored((max(low, scale.low), min(high, scale.high)), self.pixels.dtype))

    def _count(self, parts: list[Part], scale: Scale) -> Count:
        if is_small_integer(self.pixels.dtype):
            least = limits(self.pixels.dtype)[0]
            levels = slice(int(scale.low - least), int(scale.high - least) + 1)
            counts = sum(self._count_values(part)[0][levels] for part in parts)
            return Count(scale, Histogram.of(np.asarray(counts)))
        tally = self._reduce("Counting", parts, partial(BinCounts, scale))
        for _ in range(0 if scale.is_discrete else MOST_REFINEMENTS):
            crowd = self._crowd(parts, scale, tally)
            if crowd is None:
                break
            scale = scale.refined(*crowd)
            tally = self._reduce(REFINING, parts, partial(BinCounts, scale))
        return Count(
            scale, Histogram(tally.counts, scale.bin_levels(), scale.top, not scale.pieces)
        )

    def _crowd(self, parts: list[Part], scale: Scale, tally: BinCounts) -> Interval | None:
        """The real values between which an outlier has crowded the pixels, if one has."""
        counts = tally.counts
        # Pixels at the very ends are known to be equal, so finer bins could not part them.
        counts[0] -= tally.at_low
        running = np.concatenate([[0], np.cumsum(counts[:-1])])
        in_window = running[CROWDED_BINS:] - running[:-CROWDED_BINS]
        if not in_window.size or in_window.max() <= max(CROWDED_SHARE * running[-1], 1):
            return None
        start = int(in_window.argmax())
        fullest = start + int(counts[start : start + CROWDED_BINS].argmax())
        low, high = scale.bin_starts([fullest - REFINED_BINS / 2, fullest + REFINED_BINS / 2])
        crowd = self._reduce(REFINING, parts, partial(WindowExtent, scale, (low, high)))
        # Bins too narrow for float64 to tell apart would help nobody.
        return crowd.interval if crowd.high - crowd.low > 1e-290 else None

    def _count_values(self, part: Part) -> tuple[Array, Interval | None]:
        if part in self._value_counts:
            return self._value_counts[part]
        tally = self._reduce("Counting", [part], partial(ValueCounts, self.pixels.dtype))
        result = tally.result(None if part.of(self.pixels).rgb else self.pixels.ignore)
        if not part.place:
            self._value_counts[part] = result
        return result

    def _reduce(self, stage: str, parts: list[Part], start: Callable[[], SomeTally]) -> SomeTally:
        size = SMALL_BLOCK if stage == REFINING else parts[0].of(self.pixels).light_block_size
        first, *others = (part.of(self.pixels).reduce(stage, start, None, size) for part in parts)
        for other in others:
            first.merge(other)
        return first
