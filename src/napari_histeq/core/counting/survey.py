"""The first step, counting: an image's working range, and the histogram of each of its parts."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.counting.parts import Part, PerChannel, list_parts, split_channels
from napari_histeq.core.counting.profiling import measure_noise
from napari_histeq.core.counting.tallies import BinCounts, ValueCounts, ValueExtent, WindowExtent
from napari_histeq.core.image.level_range import LevelRange, spanning
from napari_histeq.core.image.pixels import Pixels, Scratch, SomeTally
from napari_histeq.core.noise.profile import NoiseProfile
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import (
    Array,
    Interval,
    as_stored,
    is_integer,
    is_small_integer,
    limits,
    trimmed,
)
from napari_histeq.core.util.threads import cached_property

# Pixels are crowded when this share of them lies within this many bins.
CROWDED_SHARE, CROWDED_BINS = 1 / 3, 32
REFINED_BINS = 256
MAX_REFINEMENTS = 3
REFINING = "Counting finer"


class NothingToCountError(ValueError):
    """An image has no pixel that could be counted."""

    def __init__(self, name: str = "image") -> None:
        self.name = name

    def __str__(self) -> str:
        return (
            f"the {self.name} has no pixels to count: each one is outside the mask, ignored, "
            "not finite, or beyond the value range"
        )


@dataclass(frozen=True, eq=False)
class PartCounts:
    """A histogram, with the range of values that its bins cover."""

    level_range: LevelRange
    histogram: Histogram


class Survey:
    """Finds an image's working range and histograms on demand, and remembers them."""

    def __init__(
        self,
        pixels: Pixels,
        options: Options,
        name: str = "image",
        *,
        level_range: LevelRange | None = None,
        counts_whole: bool = True,
        basis: str = "exact",
    ) -> None:
        """Set up the counting. No pixel is read yet.

        `level_range` fixes the working range. `counts_whole` says that the whole image's histogram
        will be needed, so that one pass finds both it and the range. `name` is for error messages,
        and `basis` tells the record whether all pixels were counted.
        """
        self.pixels, self.options, self.name, self.basis = pixels, options, name, basis
        self.by_channel = options.by_channel
        self.channel_axis = options.get_channel_axis(len(pixels.whole))
        self._counts_whole = counts_whole or bool(options.percentiles)
        if level_range:
            self.level_range = level_range
        self._value_counts: dict[Part, tuple[Array, Interval | None]] = {}
        self._counts: dict[Part, PartCounts] = {}
        self._profiles: dict[Part, NoiseProfile | None] = {}

    @cached_property
    def level_range(self) -> LevelRange:
        """The working range, which all parts share. With a channel axis, it spans theirs."""
        if self.channel_axis is not None:
            return spanning(self.level_ranges.each)
        if self.options.value_range:
            return self._window(self.options.value_range)
        level_range = self._automatic_range()
        return (
            self._narrow_to_percentiles(level_range, self.options.percentiles)
            if self.options.percentiles
            else level_range
        )

    @cached_property
    def level_ranges(self) -> PerChannel[LevelRange]:
        """The working range of each channel."""
        if self.channel_axis is None:
            return PerChannel([self.level_range])
        return self._channels.map(lambda channel: channel.level_range)

    @cached_property
    def _channels(self) -> PerChannel["Survey"]:
        """A `Survey` for each channel alone, which finds that channel's range and histograms.

        A channel with nothing to count takes the range of the others.
        """
        alone = replace(self.options, channel_axis=None)
        channels = split_channels(self.pixels, self.channel_axis).map(
            lambda pixels: Survey(pixels, alone, self.name, counts_whole=self._counts_whole)
        )
        found, empty = [], []
        for index, channel in enumerate(channels.each):
            try:
                found.append(channel.level_range)
            except NothingToCountError:
                empty.append(channel)
            except ValueError as error:
                raise ValueError(f"in channel {index}, {error}") from None
        if not found:
            raise NothingToCountError(self.name)
        for channel in empty:
            channel.level_range = spanning(found)
        return channels

    def count(self, part: Part) -> PartCounts:
        """Return the histogram of one slice or channel, or of the whole image."""
        if self.channel_axis is not None:
            return self._channels.of(part).count(part.without(self.channel_axis))
        count = self._counts.get(part) or self._count([part], self.level_range)
        # Only the latest slice is remembered, so that memory does not grow with their number.
        same_slice = {key: old for key, old in self._counts.items() if key.place == part.place}
        self._counts = same_slice | {part: count}
        return count

    def noise_profile(self, part: Part) -> NoiseProfile | None:
        """Measure the noise of one part, in levels. Return None if too few of its pixels vary."""
        if self.channel_axis is not None:
            return self._channels.of(part).noise_profile(part.without(self.channel_axis))
        if part in self._profiles:
            return self._profiles[part]
        profile = measure_noise(part.of(self.pixels), self.level_range, self.options)
        if not part.place:
            self._profiles[part] = profile
        return profile

    @property
    def wholes(self) -> list[Part]:
        """A list with one `Part` for each channel, undivided by slices. A grey image has one."""
        axes = [] if self.channel_axis is None else [self.channel_axis]
        return list_parts(self.pixels.region, axes, self.by_channel)

    def _window(self, window: Interval) -> LevelRange:
        """Turn the option `value_range` into a working range, or refuse one that the type cannot
        hold.
        """
        dtype = self.options.nominal(self.pixels.dtype)
        least, greatest = limits(dtype)
        low, high = as_stored(window, dtype)
        if math.ceil(window[0]) < least or math.floor(window[1]) > greatest:
            raise ValueError(
                f"value_range={window} goes beyond what {dtype} can hold; "
                f"it must lie within ({least}, {greatest})"
            )
        if low >= high:
            raise ValueError(f"value_range={window} spans fewer than two values of type {dtype}")
        return LevelRange(*as_stored((low, high), self.pixels.dtype))

    def _automatic_range(self) -> LevelRange:
        """Find the default working range: 0..255 for uint8, and otherwise that of the data."""
        options, dtype = self.options, self.options.nominal(self.pixels.dtype)
        if dtype == np.uint8:
            low, high = options.earlier.byte_range if options.earlier else (0, 255)
            if self.pixels.ignore and options.ignore:
                low, high = trimmed((low, high), as_stored(options.ignore, dtype))
        else:
            extents = [extent for part in self.wholes if (extent := self._extent(part))]
            low = min((extent[0] for extent in extents), default=math.inf)
            high = max((extent[1] for extent in extents), default=-math.inf)
        if low > high:
            raise NothingToCountError(self.name)
        if is_integer(dtype) and not is_integer(self.pixels.dtype):  # whole ends for a whole result
            low, high = float(math.floor(low)), float(math.ceil(high))
        return LevelRange(low, high)

    def _extent(self, part: Part) -> Interval | None:
        if self._counts_whole and is_small_integer(self.pixels.dtype):
            return self._count_values(part)[1]
        return self._reduce("Finding the range", [part], ValueExtent).interval

    def _narrow_to_percentiles(self, level_range: LevelRange, percentiles: Interval) -> LevelRange:
        """Return the part of a range that lies between two percentiles of the counted pixels."""
        count = self._count(self.wholes, level_range)
        if not count.histogram.total:
            raise NothingToCountError(self.name)
        if count.histogram.is_flat:
            return level_range
        first, last = count.histogram.bins_between(*percentiles)
        if first == last:
            raise ValueError(
                f"percentiles={percentiles} both fall on the value "
                f"{level_range.from_real(float(count.level_range.bin_starts(first))):g}; "
                "widen them, or ignore that value"
            )
        if not level_range.is_discrete:
            last += 1  # the end of the last bin, not its start
        low, high = (
            level_range.from_real(end) for end in count.level_range.bin_starts([first, last])
        )
        # Rounding must not carry an end past the data, nor past what the type can hold.
        return LevelRange(
            *as_stored((max(low, level_range.low), min(high, level_range.high)), self.pixels.dtype)
        )

    def _count(self, parts: list[Part], level_range: LevelRange) -> PartCounts:
        if is_small_integer(self.pixels.dtype):
            least = limits(self.pixels.dtype)[0]
            levels = slice(int(level_range.low - least), int(level_range.high - least) + 1)
            counts = sum(self._count_values(part)[0][levels] for part in parts)
            return PartCounts(level_range, Histogram.of(np.asarray(counts)))
        tally = self._reduce("Counting", parts, partial(BinCounts, level_range))
        for _ in range(0 if level_range.is_discrete else MAX_REFINEMENTS):
            crowd = self._find_crowded_values(parts, level_range, tally)
            if crowd is None:
                break
            level_range = level_range.refined(*crowd)
            tally = self._reduce(REFINING, parts, partial(BinCounts, level_range))
        return PartCounts(
            level_range,
            Histogram(
                tally.counts, level_range.bin_levels(), level_range.top, not level_range.pieces
            ),
        )

    def _find_crowded_values(
        self, parts: list[Part], level_range: LevelRange, tally: BinCounts
    ) -> Interval | None:
        """Return the interval of values that needs finer bins, or None if there is none.

        That happens when an outlier makes the range so wide that most pixels share a few bins.
        """
        counts = tally.counts
        # Pixels at the very ends are known to be equal, so finer bins could not part them.
        counts[0] -= tally.at_low
        running = np.concatenate([[0], np.cumsum(counts[:-1])])
        in_window = running[CROWDED_BINS:] - running[:-CROWDED_BINS]
        if not in_window.size or in_window.max() <= max(CROWDED_SHARE * running[-1], 1):
            return None
        start = int(in_window.argmax())
        fullest = start + int(counts[start : start + CROWDED_BINS].argmax())
        low, high = level_range.bin_starts([fullest - REFINED_BINS / 2, fullest + REFINED_BINS / 2])
        crowd = self._reduce(REFINING, parts, partial(WindowExtent, level_range, (low, high)))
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
        scratch = Scratch.MUCH if stage == REFINING else Scratch.NONE
        first, *others = (
            part.of(self.pixels).reduce(stage, start, None, scratch) for part in parts
        )
        for other in others:
            first.merge(other)
        return first
