"""Telling Auto the kind of image that a file says it holds."""

from collections.abc import Sequence

from napari_histeq.core import AutoSettings
from napari_histeq.io.picture import Channel


def read_kinds(channels: Sequence[Channel], strength: float) -> AutoSettings:
    """Return Auto's settings, with the kind of image that a file's metadata gives each channel."""
    described = [(channel.kind, channel.kind_source) for channel in channels] or [("", "")]
    if len(set(described)) == 1:
        return AutoSettings(described[0][0], strength, described[0][1])
    kinds, sources = zip(*described, strict=True)
    return AutoSettings(kinds, strength, sources)
