"""The parts of an image that each get a fit of their own."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.util.arrays import Region

SomePixels = TypeVar("SomePixels", bound=Pixels)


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
