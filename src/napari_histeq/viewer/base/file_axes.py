"""Converts axis numbers between a recipe (the file's order) and a layer (viewing order)."""

from collections.abc import Mapping
from typing import Any

from napari_histeq.core import Treatment, renumber_axes
from napari_histeq.viewer.base.file_facts import FILE_KEY, image_id_in


def in_file_axes(treatment: Treatment, metadata: Mapping[str, Any]) -> Treatment:
    """Renumber a treatment's axes from the order of the layer with this metadata to its file's."""
    shown, stored = _axes(metadata)
    return renumber_axes(treatment, shown, stored, shown[-2:])


def in_layer_axes(treatment: Treatment, metadata: Mapping[str, Any]) -> Treatment:
    """Renumber a treatment's axes from a file's order to that of the layer with this metadata."""
    shown, stored = _axes(metadata)
    return renumber_axes(treatment, stored, shown, "".join(x for x in stored if x in "YX"))


def _axes(metadata: Mapping[str, Any]) -> tuple[str, str]:
    """Return a layer's axis letters in its own order and in its file's; or two empty strings."""
    if (image := image_id_in(metadata)) is None:
        return "", ""
    shown: str = metadata[FILE_KEY]["axes"]
    shown = shown.translate(str.maketrans("XY", "YX")) if image.turn.swaps else shown
    stored = "".join(letter for letter in image.stored_axes if letter in shown)
    return (shown, stored) if len(set(shown)) == len(shown) == len(stored) else ("", "")
