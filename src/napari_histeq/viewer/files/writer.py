"""Saving layers as one file: for Save…, and as napari's writer."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import npe2
from napari.utils.notifications import show_info
from npe2.manifest.contributions import WriterContribution

from napari_histeq.core import channels_record
from napari_histeq.core.util.arrays import hull
from napari_histeq.io import formats
from napari_histeq.io.failures import cause_of
from napari_histeq.recipes.recipe import get_treatment, recipe_from_record
from napari_histeq.viewer.base.file_axes import in_file_axes
from napari_histeq.viewer.base.file_facts import FILE_KEY
from napari_histeq.viewer.base.layers import RECORD_KEY
from napari_histeq.viewer.files.from_layers import as_shown, as_stored
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.files.to_layers import LayerData

PLUGIN = "napari-histeq"
_RANGES = ("working_range", "result_range")


def write_layers(path: str, layer_data: list[LayerData]) -> list[str]:
    """For napari: the selected images, as the channels of one file."""
    if rival := _outranked_writer(path, layer_data):
        takes_one = sum(kind.max() for kind in rival.layer_type_constraints()) <= 1
        written = rival.exec(args=(path, *layer_data[0][:2]) if takes_one else (path, layer_data))
        return [written] if isinstance(written, str) else list(written or ())
    if any(kind != "image" for _, _, kind in layer_data):
        return []
    try:
        notes = save(Path(path), layer_data)
    except ValueError as error:  # which napari would report as "not a valid writer"
        raise OSError(cause_of(error)) from error
    if notes:
        show_info("; ".join(notes))
    return [path]


def _outranked_writer(path: str, layer_data: Sequence[LayerData]) -> WriterContribution | None:
    """The writer that would have saved these layers, if they are not ours and we took its place."""
    if any(state["metadata"].keys() & {RECORD_KEY, FILE_KEY} for _, state, _ in layer_data):
        return None
    manager, kinds = npe2.PluginManager.instance(), [kind for _, _, kind in layer_data]
    if path.lower().endswith(".ome.tif") and set(kinds) == {"image"}:
        return None  # napari's own writer would lose the pixel size
    default = manager.get_writer(path, kinds)[0]
    if default is None or default.plugin_name != PLUGIN:  # so we were asked for by name
        return None
    rivals = [
        (len(suffix), writer)
        for writer in manager.iter_compatible_writers(kinds)
        for suffix in writer.filename_extensions
        if writer.plugin_name != PLUGIN and path.lower().endswith(suffix.lower())
    ]
    return max(rivals, key=lambda rival: rival[0])[1] if rivals else None


def save(path: Path, layer_data: Sequence[LayerData]) -> list[str]:
    """Write `layer.as_layer_data_tuple()` of each channel. Returns what the file could not hold."""
    kind = formats.check_writable(path)
    check_not_open(path)
    picture = as_shown(layer_data) if kind.title == "PNG" else as_stored(layer_data, path)
    record = _record([state for _, state, _ in layer_data], max(picture.axes.find("C"), 0))
    return formats.save(path, picture, record, True)


def _record(states: list[dict[str, Any]], channel_axis: int) -> dict[str, Any] | None:
    """The record to store in the file. It is by channel, unless all were treated alike."""
    own = [(state["metadata"].get(RECORD_KEY), state["metadata"]) for state in states]
    records = [in_file_axes(record, metadata) if record else None for record, metadata in own]
    made = [record for record in records if record]
    if len(records) == 1 or not made:
        return records[0]
    ranges = [{key: record[key] for key in _RANGES} for record in made]
    if len(made) == len(records) and _are_one_recipe(made):
        return made[0] | {"channels": ranges, "layer": {"channels": records}}
    working, result = (hull([each[key] for each in ranges]) for key in _RANGES)
    return channels_record(records, channel_axis, made[0]["source"], working, result)


def _are_one_recipe(records: Sequence[dict[str, Any]]) -> bool:
    """Whether one recipe repeats all channels.

    A recipe with axis numbers does not, since a layer's numbers leave out the channel axis.
    """
    first, *others = map(recipe_from_record, records)
    options = [request.options for request in get_treatment(first).requests]
    numbers_axes = any(x.independent_axes or x.spatial_axes for x in options)
    return not numbers_axes and all(recipe == first for recipe in others)
