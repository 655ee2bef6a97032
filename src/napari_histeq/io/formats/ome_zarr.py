"""OME-Zarr images, versions 0.1 to 0.5, with all their levels; and bare Zarr arrays."""

import json
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import zarr
from dask.array.core import normalize_chunks, slices_from_chunks
from zarr.abc.buffer import Buffer
from zarr.storage import LocalStore

from napari_histeq.core.util.arrays import full_range, limits
from napari_histeq.io.formats import streaming
from napari_histeq.io.formats.losses import STEPS, Metadata, left_out
from napari_histeq.io.formats.privacy import has_patient_tag
from napari_histeq.io.formats.units import step_of
from napari_histeq.io.orientation import upright
from napari_histeq.io.picture import (
    WHITE,
    AxisStep,
    Channel,
    ImageData,
    Picture,
    Window,
    default_axes,
    ramp_to,
)
from napari_histeq.io.source import Source
from napari_histeq.io.stores import RECORD_KEY

ZarrArray: TypeAlias = "zarr.Array[Any]"
CHUNK_EDGE = 1024
VERSIONS = ("0.1", "0.2", "0.3", "0.4", "0.5")
_KINDS = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_HELD = (
    *(Metadata.AXES, *STEPS.values(), Metadata.ORIGIN, Metadata.NAMES, Metadata.COLORS),
    *(Metadata.TONE, Metadata.POLARITY, Metadata.BANDS, Metadata.RESOLUTIONS),
)


def labels(path: Path) -> Sequence[str]:
    """A plate, a well or a collection holds several images. Each is labelled with its path."""
    return [name.replace("/", "_") for name in _images_in(zarr.open(path, mode="r"))]


def _images_in(node: "zarr.Group | ZarrArray") -> list[str]:
    ome = _ome(node.attrs.asdict())
    if isinstance(node, zarr.Array) or "multiscales" in ome:
        return [node.path]
    listed = ome.get("plate", {}).get("wells") or ome.get("well", {}).get("images") or ()
    names = [entry["path"] for entry in listed]
    if not names and "bioformats2raw.layout" in ome:
        names = sorted(filter(str.isdecimal, node.group_keys()), key=int)
    return [image for name in names for image in _images_in(node[name])]


def read(source: Source, _stack: ExitStack) -> Picture:
    root: Any = zarr.open(source[0], mode="r")
    _check_version(_ome(root.attrs.asdict()))
    if not (images := _images_in(root)):
        raise ValueError("it is a group with no 'multiscales'; give one of the arrays in it")
    root = root[images[source.part]] if images[source.part] else root
    attributes: dict[str, Any] = root.attrs.asdict()
    header: dict[str, Any] = {"attributes": attributes, "format": root.metadata.zarr_format}
    if isinstance(root, zarr.Array):
        header["layouts"] = [_layout_of(root)]
        axes = default_axes(root.shape)
        return Picture(_pixels(root), axes, names_axes=False, headers={"zarr": header})
    multiscales = _ome(attributes)["multiscales"]
    notes = []
    if "labels" in root:
        notes.append("its labels are left out")
    if len(multiscales) > 1:
        notes.append("only its first pyramid is read")
    del multiscales[1:]
    arrays: list[Any] = [root[dataset["path"]] for dataset in multiscales[0]["datasets"]]
    header["layouts"] = list(map(_layout_of, arrays))
    data, *coarser = map(_pixels, arrays)
    picture = Picture(data, "", coarser=coarser, headers={"zarr": header}, notes=notes)
    picture = _with_geometry(picture, multiscales[0])
    shown = _ome(attributes).get("omero", {}).get("channels", ())
    is_inverted = bool(shown) and all(entry.get("inverted") for entry in shown)
    return replace(picture, channels=list(map(_channel, shown)), is_inverted=is_inverted)


def _ome(attributes: dict[str, Any]) -> Any:
    return attributes.get("ome", attributes)


def _check_version(ome: dict[str, Any]) -> None:
    version = ome.get("version") if ome.keys() & {"multiscales", "scene", "plate"} else None
    version = version or next(iter(ome.get("multiscales") or [{}])).get("version")
    if version and str(version).partition("-")[0] not in VERSIONS:
        raise ValueError(
            f"it is of version {version}, and versions {VERSIONS[0]} to {VERSIONS[-1]} can be read"
        )


def _layout_of(array: ZarrArray) -> dict[str, Any]:
    layout = {"chunks": array.chunks, "compressors": array.compressors}
    if array.metadata.zarr_format == 2:
        separator = array.metadata.dimension_separator
        return layout | {"chunk_key_encoding": {"name": "v2", "separator": separator}}
    return layout | {"shards": array.shards, "dimension_names": array.metadata.dimension_names}


def _with_geometry(picture: Picture, pyramid: dict[str, Any]) -> Picture:
    entries = [{"name": x} if isinstance(x, str) else x for x in pyramid.get("axes", "tczyx")]
    if len(entries) != picture.data.ndim:
        raise ValueError(f"it names {len(entries)} axes, but has {picture.data.ndim}")
    axes = "".join(map(_letter, entries))
    sizes, origin = np.ones(len(axes)), np.zeros(len(axes))
    for owner in (pyramid["datasets"][0], pyramid):
        for change in owner.get("coordinateTransformations", ()):
            scale = change.get("scale", 1)
            sizes, origin = sizes * scale, origin * scale + change.get("translation", 0)
    spacing = {
        letter: step_of(abs(size), entry.get("unit"))
        for letter, entry, size in zip(axes, entries, sizes, strict=True)
        if letter in "TZYX" and size
    }
    places = {x: float(at) for x, at in zip(axes, origin, strict=True) if x in "ZYX" and at}
    if any(sizes < 0):
        picture = picture.with_note("its scale mirrors it, which is not applied")
    return replace(picture, axes=axes, spacing=spacing, origin=places)


def _letter(axis: dict[str, Any]) -> str:
    by_kind = {"time": "T", "channel": "C"}.get(axis.get("type", ""))
    return by_kind or (axis["name"].upper() if axis["name"].upper() in _KINDS else "Q")


def _channel(entry: dict[str, Any]) -> Channel:
    lut, windows = None, []
    with suppress(KeyError, ValueError, TypeError, AttributeError):
        lut = ramp_to(list(bytes.fromhex(entry["color"].lstrip("#"))[:3]))
    with suppress(KeyError, ValueError, TypeError):
        windows = [Window("", float(entry["window"]["start"]), float(entry["window"]["end"]))]
    gamma = opacity = 1.0
    with suppress(ValueError, TypeError):
        gamma = float(entry.get("coefficient", 1)) if entry.get("family") == "polynomial" else 1.0
        opacity = float(entry.get("opacity", 1))
    return Channel(str(entry.get("label") or ""), lut, windows, gamma, opacity)


def _pixels(array: ZarrArray) -> Any:
    is_streamed = streaming.should_stream(array.shape, array.dtype)
    streaming.check_size(array.chunks)
    return array if is_streamed else array[...]


def write(path: Path, picture: Picture, record: str) -> list[str]:
    notes = left_out(picture, "OME-Zarr", _HELD)
    header = picture.headers.get("zarr")
    if header is None or not _describes(header, picture):
        picture, header = _converted(upright(picture).with_bands())
    attributes = _without_patient(header["attributes"])
    if attributes != header["attributes"]:
        notes.append("those of its attributes that name a patient are left out")
    attributes[RECORD_KEY] = json.loads(record or "{}")  # even an empty one marks it as ours
    _show_channels(_ome(attributes), picture, attributes[RECORD_KEY])
    names, version, store = [""], header["format"], _Draft(path)
    if multiscales := _ome(attributes).get("multiscales"):
        zarr.create_group(store, zarr_format=version, attributes=attributes)
        names, attributes = [dataset["path"] for dataset in multiscales[0]["datasets"]], {}
    levels = picture.data, *picture.coarser
    for name, level, layout in zip(names, levels, header["layouts"], strict=True):
        if version == 3 and multiscales:
            layout = layout | {"dimension_names": [x["name"] for x in multiscales[0]["axes"]]}
        target = zarr.create_array(
            store,
            name=name or None,
            shape=level.shape,
            dtype=level.dtype.name,
            zarr_format=version,
            attributes=attributes,
            **layout,
        )
        _fill(target, level, store)
    return notes


def _without_patient(value: Any) -> Any:
    """A deep copy of some attributes."""
    if isinstance(value, dict):
        return {key: _without_patient(x) for key, x in value.items() if not has_patient_tag(key)}
    if isinstance(value, str) and has_patient_tag(value):  # such as a dump of DICOM tags
        return ""
    return list(map(_without_patient, value)) if isinstance(value, list) else value


class _Draft(LocalStore):
    """A store that keeps a failure for later.

    Raised at once, it would leave zarr's other tasks writing into a folder that is being removed.
    """

    failure: OSError | None = None

    async def set(self, key: str, value: Buffer) -> None:
        try:
            if self.failure is None:
                await super().set(key, value)
        except OSError as error:
            self.failure = error


def _describes(header: dict[str, Any], picture: Picture) -> bool:
    """Whether the input's metadata still fit, which they do not once a layer was moved or cut."""
    layouts, multiscales = header["layouts"], _ome(header["attributes"]).get("multiscales")
    if (len(layouts), len(layouts[0]["chunks"])) != (len(picture.coarser) + 1, picture.data.ndim):
        return False
    if not multiscales:
        return not (picture.spacing or picture.origin)
    old = _with_geometry(picture, multiscales[0])
    return (old.axes, old.spacing, old.origin) == (picture.axes, picture.spacing, picture.origin)


def _show_channels(ome: dict[str, Any], picture: Picture, record: dict[str, Any]) -> None:
    """Bring the settings for viewers in line with the channels, and with their new values."""
    channels = picture.channels
    if picture.is_inverted and not channels:
        channels = [Channel()] * picture.length("C")
    if not (channels and "multiscales" in ome):
        return
    entries = ome.setdefault("omero", {}).setdefault("channels", [{} for _ in channels])
    dtype = picture.data.dtype
    whole = record.get("result_range") or (full_range if dtype.kind == "f" else limits)(dtype)
    for entry, channel in zip(entries, channels, strict=False):
        low, high = channel.windows[0][1:] if channel.windows else whole
        entry["window"] = {"min": low, "max": high, "start": low, "end": high}
        entry["color"] = bytes(channel.nearest_color or WHITE).hex().upper()
        entry.setdefault("active", True)
        if channel.gamma != 1 or "family" in entry:  # OMERO's polynomial is a gamma
            entry["family"] = "linear" if channel.gamma == 1 else "polynomial"
            entry["coefficient"] = channel.gamma
        if channel.opacity != 1 or "opacity" in entry:
            entry["opacity"] = channel.opacity
        entry |= {"label": channel.name} if channel.name else {}
        entry |= {"inverted": True} if picture.is_inverted else {}


def _fill(target: ZarrArray, data: ImageData, store: _Draft) -> None:
    own = tuple(map(min, target.shards or target.chunks, data.shape))
    batches = normalize_chunks("auto", data.shape, streaming.PIECE_BYTES, data.dtype, own)
    regions = slices_from_chunks(batches)
    for region, part in zip(regions, streaming.parts(data, regions), strict=True):
        target[region] = part
        if store.failure:
            raise store.failure


def _converted(picture: Picture) -> tuple[Picture, dict[str, Any]]:
    """An image from another format, as version 0.4, which most readers know."""
    if picture.is_rgb:
        if "C" in picture.axes:
            raise ValueError("OME-Zarr cannot hold both colour and channels; write a .tif instead")
        colors = [Channel(x, ramp_to(255 * row)) for x, row in zip("RGB", np.eye(3), strict=True)]
        others = [Channel(lut=ramp_to((0, 0, 0)))] * (picture.length("S") - 3)
        picture = replace(picture, axes=picture.axes.replace("S", "C"), channels=colors + others)
    picture = picture.with_standard_axes("OME-Zarr").ordered("TCZYX")
    steps = [picture.spacing.get(letter, AxisStep(1.0)) for letter in picture.axes]
    axes = [
        {"name": letter.lower(), "type": _KINDS[letter]} | ({"unit": unit} if unit else {})
        for letter, (_, unit) in zip(picture.axes, steps, strict=True)
    ]
    datasets, layouts = [], []
    for index, level in enumerate([picture.data, *picture.coarser]):
        sizes = np.divide(picture.data.shape, level.shape) * [step.size for step in steps]
        changes = [{"type": "scale", "scale": sizes.tolist()}]
        if any(origin := [picture.origin.get(letter, 0.0) for letter in picture.axes]):
            changes.append({"type": "translation", "translation": origin})
        datasets.append({"path": str(index), "coordinateTransformations": changes})
        lengths = zip(picture.axes, level.shape, strict=True)
        chunks = tuple(min(n, CHUNK_EDGE) if letter in "YX" else 1 for letter, n in lengths)
        layouts.append({"chunks": chunks, "chunk_key_encoding": {"name": "v2", "separator": "/"}})
    pyramid = {"version": "0.4", "axes": axes, "datasets": datasets}
    return picture, {"attributes": {"multiscales": [pyramid]}, "format": 2, "layouts": layouts}


def read_record(path: Path) -> str | None:
    record = zarr.open(path, mode="r").attrs.get(RECORD_KEY)
    return json.dumps(record) if record else None
