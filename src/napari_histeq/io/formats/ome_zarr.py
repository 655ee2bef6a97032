"""OME-Zarr images, versions 0.1 to 0.5, with all their levels; and bare Zarr arrays."""

import copy
import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import zarr
from dask.array.core import normalize_chunks, slices_from_chunks

from napari_histeq.io.formats import streaming
from napari_histeq.io.formats.units import step_of
from napari_histeq.io.picture import Picture, Step, default_axes

RECORD_KEY = "napari-histeq"
CHUNK_EDGE = 1024
_KINDS = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def read(path: Path, _stack: ExitStack) -> Picture:
    root = zarr.open(path, mode="r")
    attributes: dict[str, Any] = root.attrs.asdict()
    header: dict[str, Any] = {"attributes": attributes, "format": root.metadata.zarr_format}
    if isinstance(root, zarr.Array):
        header["chunks"] = [root.chunks]
        axes = default_axes(root.shape)
        return Picture(_pixels(root), axes, names_axes=False, headers={"zarr": header})
    multiscales = _ome(attributes).get("multiscales")
    if not multiscales:
        raise ValueError("it has no 'multiscales'; of a plate or a collection, give one image")
    del multiscales[1:]
    datasets = multiscales[0]["datasets"]
    arrays: list[Any] = [root[dataset["path"]] for dataset in datasets]
    header["chunks"] = [array.chunks for array in arrays]
    entries = [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in multiscales[0].get("axes", "tczyx")
    ]
    if len(entries) != arrays[0].ndim:
        raise ValueError(f"it names {len(entries)} axes, but has {arrays[0].ndim}")
    axes = "".join(map(_letter, entries))
    sizes = zip(_scale(datasets[0], axes), _scale(multiscales[0], axes), strict=True)
    spacing = {
        letter: step_of(own * shared, entry.get("unit"))
        for letter, entry, (own, shared) in zip(axes, entries, sizes, strict=True)
        if letter in "TZYX"
    }
    data, *coarser = map(_pixels, arrays)
    notes = ["its labels are not copied"] * ("labels" in root)
    return Picture(data, axes, spacing, coarser=coarser, headers={"zarr": header}, notes=notes)


def _ome(attributes: dict[str, Any]) -> Any:
    return attributes.get("ome", attributes)


def _letter(axis: dict[str, Any]) -> str:
    by_kind = {"time": "T", "channel": "C"}.get(axis.get("type", ""))
    return by_kind or (axis["name"].upper() if axis["name"].upper() in _KINDS else "Q")


def _scale(owner: dict[str, Any], axes: str) -> list[float]:
    scales = (t["scale"] for t in owner.get("coordinateTransformations", ()) if "scale" in t)
    return next(scales, [1.0] * len(axes))


def _pixels(array: Any) -> Any:
    is_streamed = streaming.should_stream(array.shape, array.dtype)
    streaming.check_size(array.chunks)
    return array if is_streamed else array[...]


def write(path: Path, picture: Picture, record: str) -> None:
    header = picture.headers.get("zarr")
    if header is None:
        picture, header = _converted(picture)
    attributes = copy.deepcopy(header["attributes"]) | {RECORD_KEY: json.loads(record)}
    low, high = attributes[RECORD_KEY]["result_range"]
    for channel in _ome(attributes).get("omero", {}).get("channels", ()):
        channel["window"] = {"min": low, "max": high, "start": low, "end": high}
    names, version = [""], header["format"]
    if multiscales := _ome(attributes).get("multiscales"):
        zarr.create_group(path, zarr_format=version, attributes=attributes)
        names, attributes = [dataset["path"] for dataset in multiscales[0]["datasets"]], {}
    layout: dict[str, Any] = {"chunk_key_encoding": {"name": "v2", "separator": "/"}}
    if version == 3:
        axes = multiscales[0]["axes"] if multiscales else None
        layout = {"dimension_names": axes and [axis["name"] for axis in axes]}
    levels = picture.data, *picture.coarser
    for name, level, chunks in zip(names, levels, header["chunks"], strict=True):
        target = zarr.create_array(
            path,
            name=name or None,
            shape=level.shape,
            dtype=level.dtype.name,
            chunks=chunks,
            zarr_format=version,
            attributes=attributes,
            **layout,
        )
        _fill(target, level)


def _fill(target: Any, data: Any) -> None:
    own = tuple(map(min, target.chunks, data.shape))
    batches = normalize_chunks("auto", data.shape, streaming.PIECE_BYTES, data.dtype, own)
    regions = slices_from_chunks(batches)
    for region, part in zip(regions, streaming.parts(data, regions), strict=True):
        target[region] = part


def _converted(picture: Picture) -> tuple[Picture, dict[str, Any]]:
    """An image from another format, as version 0.4, which most readers know."""
    if picture.is_rgb and "C" in picture.axes:
        raise ValueError("OME-Zarr cannot hold both colour and channels; write a .tif instead")
    picture = replace(picture, axes=picture.axes.replace("S", "C"))
    picture = picture.named("OME-Zarr").ordered("TCZYX")
    steps = [picture.spacing.get(letter, Step(1.0)) for letter in picture.axes]
    axes = [
        {"name": letter.lower(), "type": _KINDS[letter]} | ({"unit": unit} if unit else {})
        for letter, (_, unit) in zip(picture.axes, steps, strict=True)
    ]
    scale = {"type": "scale", "scale": [step.size for step in steps]}
    datasets = [{"path": "0", "coordinateTransformations": [scale]}]
    lengths = zip(picture.axes, picture.data.shape, strict=True)
    return picture, {
        "attributes": {"multiscales": [{"version": "0.4", "axes": axes, "datasets": datasets}]},
        "format": 2,
        "chunks": [tuple(min(n, CHUNK_EDGE) if letter in "YX" else 1 for letter, n in lengths)],
    }


def read_record(path: Path) -> str | None:
    record = zarr.open(path, mode="r").attrs.get(RECORD_KEY)
    return json.dumps(record) if record else None
