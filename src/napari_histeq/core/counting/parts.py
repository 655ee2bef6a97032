"""The parts of an image that each get a fit of their own."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.util.arrays import Region

SomePixels = TypeVar("SomePixels", bound=Pixels)
Own = TypeVar("Own")
Other = TypeVar("Other")


class Part(NamedTuple):
    """A slice or a channel that gets its own fit. `Part()` is the whole image."""

    place: tuple[tuple[int, int], ...] = ()
    """Pairs of (axis, position)."""
    channel: int | None = None

    def within(self, region: Region) -> Region:
        """Return the slices that select this part, such as one z-slice, from a larger region."""
        spans = list(region)
        for axis, position in self.place:
            spans[axis] = slice(position, position + 1)
        return tuple(spans)

    def without(self, axis: int | None) -> "Part":
        """Return a copy of this part that spans all of `axis`, instead of one index along it."""
        return Part(tuple(pair for pair in self.place if pair[0] != axis), self.channel)

    def of(self, pixels: SomePixels) -> SomePixels:
        """Return the pixels of this slice or channel, cropped from those of a larger region."""
        if self.place:
            axes = dict(self.place)
            halo = tuple(0 if axis in axes else n for axis, n in enumerate(pixels.whole))
            pixels = pixels.crop(self.within(pixels.region), halo)
        return pixels if self.channel is None else pixels.channel(self.channel)


@dataclass(frozen=True)
class PerChannel(Generic[Own]):
    """One value for each channel; a single one if the image has no channel axis."""

    each: Sequence[Own]
    axis: int | None = None

    def of(self, part: Part) -> Own:
        """Return the value for the channel that a part lies in."""
        return self.each[0 if self.axis is None else dict(part.place)[self.axis]]

    def map(self, change: Callable[[Own], Other]) -> "PerChannel[Other]":
        """Apply `change` to the value of each channel."""
        return PerChannel([change(own) for own in self.each], self.axis)


def find_part(region: Region) -> Part:
    """Return a `Part` that holds the index of a region's first pixel along every axis.

    It serves to look up the slice or channel in which the region starts.
    """
    return Part(tuple((axis, span.start) for axis, span in enumerate(region)))


def split_channels(pixels: SomePixels, axis: int | None) -> PerChannel[SomePixels]:
    """Split pixels along their channel axis. If that is None, there is one channel."""
    parts = list_parts(pixels.region, [] if axis is None else [axis], by_channel=False)
    return PerChannel([part.of(pixels) for part in parts], axis)


def list_parts(region: Region, axes: Sequence[int], by_channel: bool) -> list[Part]:
    """List the slices and colours of a region that each get a fit of their own.

    There is one for each index along `axes`. With `by_channel`, each is split into red, green and
    blue too.
    """
    positions = [
        [(axis, at) for at in range(region[axis].start, region[axis].stop)] for axis in axes
    ]
    channels = range(3) if by_channel else [None]
    return [Part(index, channel) for index in itertools.product(*positions) for channel in channels]
