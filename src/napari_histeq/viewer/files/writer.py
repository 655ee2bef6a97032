"""Saving layers as one file: for Save…, and as napari's writer."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import npe2
from napari.utils.notifications import show_info
from npe2.manifest.contributions import WriterContribution

from napari_histeq.core import combine_channels, name_channels, read_treatment, write_record
from napari_histeq.io import formats
from napari_histeq.io.failures import cause_of
from napari_histeq.viewer.base.file_axes import in_file_axes
from napari_histeq.viewer.base.file_facts import FILE_KEY, file_channel_names
from napari_histeq.viewer.base.layers import RECORD_KEY
from napari_histeq.viewer.files.from_layers import as_shown, as_stored
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.files.to_layers import LayerData

PLUGIN = "napari-histeq"


def write_layers(path: str, layer_data: list[LayerData]) -> list[str]:
    """Save the layers that napari passes as the channels of one file. This is our napari writer."""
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
    """Find the writer that napari would use without us, if these layers are none of ours."""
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
    """Make the record for a file that holds these layers as its channels."""
    each = [state["metadata"] for state in states]
    records = [metadata.get(RECORD_KEY) for metadata in each]
    if not (first := next(filter(None, records), None)):
        return None
    treatments = [
        record and in_file_axes(read_treatment(record), metadata)
        for record, metadata in zip(records, each, strict=True)
    ]
    names = file_channel_names(each)
    if len(states) == 1:
        return dict(first | write_record(name_channels(treatments[0], names), first["source"]))
    record = write_record(combine_channels(treatments, channel_axis, names), first["source"])
    return record | {"layer": {"channels": [own and own.get("layer") for own in records]}}
