"""File metadata that napari has no layer attribute for. It holds no patient identifiers."""

import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from napari.layers import Image, Layer

from napari_histeq.io import formats
from napari_histeq.io.orientation import Turn
from napari_histeq.io.picture import Channel, Picture, Window

FILE_KEY = "histeq_file"
CHANNEL_LABELS = ("c", "ch", "channel", "channels")


class ImageId(str):
    """The id that the layers of one opened image, and their results, share as "image_id".

    Other plugins print and save a layer's metadata. They get the id alone, and neither the paths
    nor the headers in its attributes, which may identify a patient.
    """

    files: Sequence[Path]
    picture: Picture
    """The image as opened and reoriented for viewing, with a placeholder for its pixels."""
    stored_axes: str
    turn: Turn

    @classmethod
    def new(cls, files: Sequence[Path], picture: Picture, stored_axes: str, turn: Turn) -> Self:
        """Make the id for an image that has just been opened."""
        made = cls(uuid.uuid4().hex)
        made.files, made.picture, made.stored_axes, made.turn = files, picture, stored_axes, turn
        return made

    def __deepcopy__(self, _memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def facts_of(layer: Layer) -> dict[str, Any]:
    """Return what our reader noted about a layer's file, or an empty dict."""
    facts = layer.metadata.get(FILE_KEY)
    return facts if isinstance(facts, dict) else {}


def image_id_in(metadata: Mapping[str, Any]) -> ImageId | None:
    """Return the `ImageId` in a layer's metadata, if our reader opened it or its source."""
    facts = metadata.get(FILE_KEY)
    found = facts.get("image_id") if isinstance(facts, dict) else None
    return found if isinstance(found, ImageId) else None


def file_channels(layer: Layer) -> list[Channel]:
    """Return the name and the kind that the file gives each channel in this layer.

    Renaming the layer does not change them. The list is empty if no file of ours is behind it.
    """
    return [Channel(**described) for described in facts_of(layer).get("channels", ())]


def file_channel_names(each: Sequence[Mapping[str, Any] | None]) -> list[str]:
    """Return the file's name for each channel of the layers with these metadata, or "" for it."""
    names = []
    for metadata in each:
        described = (metadata or {}).get(FILE_KEY, {}).get("channels") or [{"name": ""}]
        names += [channel["name"] for channel in described]
    return names


def windows_of(layer: Image) -> list[Window]:
    """List the display windows that a layer's file gives."""
    return [Window(*window) for window in facts_of(layer).get("windows", ())]


def preset_channel_axis(layer: Image) -> int | None:
    """Find the channel axis from the axis labels, or from the TIFF that napari itself opened."""
    labels = [str(label).lower() for label in layer.axis_labels]
    named = [axis for axis, label in enumerate(labels) if label in CHANNEL_LABELS]
    if named or facts_of(layer) or not layer.source.path:
        return next(iter(named), None)
    axes, shape = _tiff_layout(layer.source.path)
    return axes.index("C") if "C" in axes and shape == tuple(layer.data.shape) else None


@lru_cache(maxsize=64)
def _tiff_layout(path: str) -> tuple[str, tuple[int, ...]]:
    with suppress(Exception):  # the file may be missing or unreadable
        if formats.format_of(Path(path)) is formats.TIFF:
            return tuple(formats.TIFF.module.layout_of(Path(path)))
    return "", ()
