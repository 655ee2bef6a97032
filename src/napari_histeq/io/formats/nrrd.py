"""NRRD, through pynrrd, with its pixels attached or in a file of their own."""

import gzip
import io
import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import nrrd
import numpy as np

from napari_histeq.core.util.arrays import Array, DType
from napari_histeq.io.formats.losses import STEPS, Metadata, left_out
from napari_histeq.io.formats.streaming import check_size, pieces, should_stream
from napari_histeq.io.formats.units import is_length, size_in, step_of, symbol_of
from napari_histeq.io.orientation import upright
from napari_histeq.io.picture import Declared, Picture, Step
from napari_histeq.io.source import Source

Header = dict[str, Any]
RECORD_KEY = "napari-histeq"
# The signs that take each anatomical space to the patient's right, front and head.
_SPACES = {"RAS": (1, 1, 1), "LAS": (-1, 1, 1), "LPS": (-1, -1, 1)}
_TURNED = "its axes are turned or mirrored in its space, which only a NRRD output keeps"
_LETTERS = {"time": "T", "list": "Q", "rgb-color": "S", "rgba-color": "S"}
_SPATIAL_KINDS = ("domain", "space", "???", "none")
_KINDS = {"T": "time", "C": "vector", **dict.fromkeys("XYZ", "domain")}
_GEOMETRY_FIELDS = (
    *("space", "space dimension", "space directions", "space origin", "space units"),
    *("kinds", "spacings", "units", "axis mins", "centerings", "measurement frame"),
)
# Of the free key/value pairs, which may hold any DICOM tag, those that diffusion tools need.
_KEPT_KEYS = ("modality", "DWMRI_")


def find(paths: Sequence[Path]) -> Iterator[Source]:
    for path in paths:
        files = [path]
        with suppress(Exception), path.open("rb") as stream:  # it will say why when it is read
            files += filter(Path.exists, _detached(path, nrrd.read_header(stream)))
        yield Source(tuple(files))


def _detached(path: Path, header: Header) -> list[Path]:
    name = header.get("data file") or header.get("datafile")
    return [path.parent / name] if name else []


def read(source: Source, stack: ExitStack) -> Picture:
    stream = stack.enter_context(source[0].open("rb"))
    header = nrrd.read_header(stream)
    data = _pixels(source[0], header, stream)
    picture = _with_geometry(Picture(data, _axes(header)), header)
    kept = {x: header[x] for x in header if x in _GEOMETRY_FIELDS or x.startswith(_KEPT_KEYS)}
    if header.get("modality") == "DWMRI":
        picture = picture.with_kind("mr", "the NRRD modality DWMRI")
    return replace(
        picture,
        headers={"nrrd": (kept | {"encoding": header["encoding"]}, _geometry_of(picture))},
        declared=Declared(axis_names={"Q": "a list"}),
    )


def _pixels(path: Path, header: Header, stream: BinaryIO) -> Any:
    shape = tuple(map(int, header["sizes"][::-1]))
    [holder] = _detached(path, header) or [path]
    if not holder.is_file():
        raise ValueError(f"its pixels are said to be in {holder.name}, which is not one file")
    # pynrrd tells the type only of pixels that it has read.
    one: Header = {x: header[x] for x in ("type", "endian") if x in header}
    one |= {"dimension": 1, "sizes": np.array([1]), "encoding": "raw"}
    dtype = nrrd.read_data(one, io.BytesIO(bytes(8))).dtype
    is_streamed, size = should_stream(shape, dtype), math.prod(shape) * dtype.itemsize
    if header["encoding"] == "raw":
        offset = holder.stat().st_size - size
        if offset < (stream.tell() if holder == path else 0):
            raise ValueError(f"the file is cut short: its header promises {size:,} bytes of pixels")
        if is_streamed and offset == (stream.tell() if holder == path else 0):
            return np.memmap(holder, dtype, "r", offset, shape)
    check_size(shape)
    return nrrd.read_data(header, stream, str(path), index_order="C")


def _directions(header: Header) -> list[Array | None]:
    """The direction of each axis, the fastest first; None for one that is not spatial."""
    rows = header.get("space directions", [None] * header["dimension"])
    return [None if row is None or np.isnan(row).any() else np.array(row) for row in rows]


def _axes(header: Header) -> str:
    kinds = [kind.lower() for kind in header.get("kinds", ["???"] * header["dimension"])]
    spatial, letters = iter("XYZT"), ""
    for kind, direction in zip(kinds, _directions(header), strict=True):
        if direction is not None or (kind in _SPATIAL_KINDS and "space directions" not in header):
            letter = next(spatial, "Q")
        else:
            letter = "Q" if kind in _SPATIAL_KINDS else _LETTERS.get(kind, "C")
        letter = "C" if letter == "S" and letters else letter  # colour that is stored by planes
        letters = (letter if letter not in letters else "Q") + letters
    return letters


def _with_geometry(picture: Picture, header: Header) -> Picture:
    letters = picture.axes[::-1]
    sizes = zip(letters, header.get("spacings", ()), strict=False)
    units = dict(zip(letters, header.get("units", ()), strict=False))
    spacing = {x: step_of(abs(n), units.get(x)) for x, n in sizes if x in "XYZT" and abs(n) > 0}
    own = dict(zip(letters, _directions(header), strict=True))
    directions = {x: row for x in "XYZT" if (row := own.get(x)) is not None}
    if not directions:
        is_mirrored = any(size < 0 for size in header.get("spacings", ()))
        return replace(picture, spacing=spacing, notes=[_TURNED] * is_mirrored)
    name = header.get("space", "").upper()
    signs = _SPACES.get(("".join(x[:1] for x in name.split("-")) if "-" in name else name)[:3])
    unit = next(iter(header.get("space units", ())), "") or ("mm" if signs else "")
    for letter, row in directions.items():
        spacing[letter] = step_of(float(np.linalg.norm(row)), "" if letter == "T" else unit)
    corner = np.nan_to_num(header.get("space origin", np.zeros(4)))
    if not (signs and {"X", "Y"} <= set(directions)):
        origin = {x: float(at) for x, at in zip("XYZ", corner, strict=False) if x in directions}
        rows = np.array(list(directions.values()))
        upright_rows = np.linalg.norm(rows, axis=1, keepdims=True) * np.eye(*rows.shape)
        notes = [_TURNED] * (not np.allclose(rows, upright_rows, atol=1e-4 * np.abs(rows).max()))
        return replace(picture, spacing=spacing, origin=origin, notes=notes)
    x, y = directions["X"][:3], directions["Y"][:3]
    z = (
        directions["Z"][:3]
        if "Z" in directions
        else np.cross(x, y) / np.linalg.norm(np.cross(x, y))
    )
    placement = np.eye(4)
    placement[:3] = np.transpose([x, y, z, corner[:3]]) * size_in(step_of(1, unit), "millimeter")
    return replace(picture, spacing=spacing, placement=np.diag([*signs, 1]) @ placement)


def _geometry_of(picture: Picture) -> object:
    placement = None if picture.placement is None else picture.placement.round(6).tolist()
    return picture.axes, picture.data.shape, picture.spacing, picture.origin, placement


def write(path: Path, picture: Picture, record: str) -> list[str]:
    """Not with pynrrd's writer, which needs all the pixels in memory."""
    notes = left_out(
        picture, "NRRD", [Metadata.AXES, Metadata.PLACEMENT, Metadata.ORIGIN, *STEPS.values()]
    )
    fields, geometry = picture.headers.get("nrrd", ({}, None))
    is_raw = fields.get("encoding") == "raw"
    if geometry != _geometry_of(picture):
        picture = upright(picture).ordered("ZYXS")
        fields = _geometry_fields(picture)
    name = picture.data.dtype.name.replace("float16", "float32")
    dtype: DType = np.dtype(name).newbyteorder("<")
    header = {
        "type": {"float32": "float", "float64": "double"}.get(name, name),
        "dimension": picture.data.ndim,
        **{x: fields[x] for x in ("space", "space dimension") if x in fields},
        "sizes": picture.data.shape[::-1],
        **fields,
        "endian": "little",
        "encoding": "raw" if is_raw else "gzip",
    }
    lines = [
        f"{key}{':=' if key.startswith(_KEPT_KEYS) else ': '}{_formatted(key, value)}"
        for key, value in header.items()
    ]
    with path.open("wb") as stream, ExitStack() as stack:
        lines += [f"{RECORD_KEY}:={record}"] * bool(record)
        stream.write("\n".join(["NRRD0005", *lines, "\n"]).encode("ascii", "replace"))
        target: Any = stream
        if not is_raw:
            target = stack.enter_context(gzip.GzipFile("", "wb", 1, stream, mtime=0))
        target.writelines(piece.data for piece in pieces(picture.data, dtype))
    return notes


def _geometry_fields(picture: Picture) -> Header:
    letters = picture.axes[::-1]
    color = "RGB-color" if picture.length("S") == 3 else "RGBA-color"
    fields: Header = {"kinds": [color if x == "S" else _KINDS.get(x, "list") for x in letters]}
    spatial = [x for x in "XYZ" if x in letters]
    if picture.placement is not None:
        columns = (np.diag(_SPACES["LPS"]) @ picture.placement[:3]).T
        directions, corner = dict(zip("XYZ", columns, strict=False)), columns[3]
        fields |= {"space": "left-posterior-superior"}
    else:
        steps = [picture.spacing.get(x, Step(1.0)) for x in spatial]
        unit = steps[0].unit if all(map(is_length, steps)) else ""
        directions = dict(zip(spatial, np.diag([size_in(x, unit) for x in steps]), strict=True))
        at = (Step(picture.origin.get(x, 0.0), y.unit) for x, y in zip(spatial, steps, strict=True))
        corner = np.array([size_in(x, unit) for x in at])
        fields |= {"space dimension": len(spatial)}
        fields |= {"space units": [_symbol(steps[0])] * len(spatial)} if unit else {}
    if "T" in letters and (time := picture.spacing.get("T")):
        fields["spacings"] = [time.size if x == "T" else math.nan for x in letters]
        fields["units"] = [_symbol(time) if x == "T" else "" for x in letters]
    rows = [directions.get(x, np.full(len(corner), np.nan)) for x in letters]
    return fields | {"space directions": rows, "space origin": corner}


def _symbol(step: Step) -> str:
    return (symbol_of(step) or "").replace("µ", "u").replace("Å", "A")


def _formatted(key: str, value: Any) -> str:
    if key in ("space directions", "measurement frame"):
        return " ".join(map(nrrd.format_optional_vector, value))
    if key == "space origin":
        return str(nrrd.format_optional_vector(value))
    if isinstance(value, str | int):
        return str(value)
    return " ".join(f'"{x}"' if key.endswith("units") else str(x) for x in value)


def read_record(path: Path) -> str | None:
    with path.open("rb") as stream:
        header: dict[str, str] = nrrd.read_header(stream)
    return header.get(RECORD_KEY)
