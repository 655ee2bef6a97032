"""NRRD, through pynrrd, with its pixels attached or in a file of their own."""

import gzip
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from napari_histeq.core.util.arrays import Array, DType
from napari_histeq.io.formats.losses import STEPS, Metadata, left_out
from napari_histeq.io.formats.nrrd.reading import Header, data_files, read_header, read_pixels
from napari_histeq.io.formats.streaming import pieces
from napari_histeq.io.formats.units import is_length, size_in, step_of, symbol_of
from napari_histeq.io.orientation import upright
from napari_histeq.io.picture import AxisStep, Declared, Picture
from napari_histeq.io.source import Source

RECORD_KEY = "napari-histeq"
# The signs that take each anatomical space to the patient's right, front and head.
_SPACES = {"RAS": (1, 1, 1), "LAS": (-1, 1, 1), "LPS": (-1, -1, 1)}
_TURNED = "its axes are turned or mirrored in its space, which only a NRRD output keeps"
_LETTERS = {"list": "Q", "rgb-color": "S", "rgba-color": "S"}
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
            files += filter(Path.exists, data_files(path, read_header(stream)))
        yield Source(tuple(files))


def read(source: Source, stack: ExitStack) -> Picture:
    stream = stack.enter_context(source[0].open("rb"))
    header = read_header(stream)
    data, notes = read_pixels(source[0], header, stream)
    picture = _with_geometry(Picture(data, _axes(header), notes=notes), header)
    kept = {x: header[x] for x in header if x in _GEOMETRY_FIELDS or x.startswith(_KEPT_KEYS)}
    if header.get("modality") == "DWMRI":
        picture = picture.with_kind("mr", "the NRRD modality DWMRI")
    return replace(
        picture,
        headers={"nrrd": (kept | {"encoding": header["encoding"]}, _geometry_of(picture))},
        declared=Declared(axis_names={"Q": "a list"}),
    )


def _directions(header: Header) -> list[Array | None]:
    """The direction of each axis, the fastest first; None for one that is not spatial."""
    rows = header.get("space directions", [None] * header["dimension"])
    return [None if row is None or np.isnan(row).any() else np.array(row) for row in rows]


def _axes(header: Header) -> str:
    kinds = [kind.lower() for kind in header.get("kinds", ["???"] * header["dimension"])]
    spatial, letters = iter("XYZT"), ""
    for kind, direction in zip(kinds, _directions(header), strict=True):
        if kind == "time":
            letter = "T"
        elif direction is not None or (kind in _SPATIAL_KINDS and "space directions" not in header):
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
        picture = replace(picture, spacing=spacing)
        is_mirrored = any(size < 0 for size in header.get("spacings", ()))
        return picture.with_note(_TURNED) if is_mirrored else picture
    name = header.get("space", "").upper()
    signs = _SPACES.get(("".join(x[:1] for x in name.split("-")) if "-" in name else name)[:3])
    space_units = list(header.get("space units", ()))
    unit = next(iter(space_units), "") or ("mm" if signs else "")
    for letter, row in directions.items():
        # Each dimension of the space has a unit. An axis takes that of the one it runs along.
        along = int(np.abs(row).argmax())
        own_unit = space_units[along] if along < len(space_units) else ""
        if letter != "T" and (signs or along >= len(space_units)):
            own_unit = unit
        step = step_of(float(np.linalg.norm(row)), own_unit)
        if letter != "T" or (step != AxisStep(1.0) and not is_length(step)):
            spacing[letter] = step
    corner = np.nan_to_num(header.get("space origin", np.zeros(4)))
    if not (signs and {"X", "Y"} <= set(directions)):
        origin = {x: float(at) for x, at in zip(directions, corner, strict=False) if x != "T"}
        picture = replace(picture, spacing=spacing, origin=origin)
        rows = np.array(list(directions.values()))
        upright_rows = np.linalg.norm(rows, axis=1, keepdims=True) * np.eye(*rows.shape)
        is_upright = np.allclose(rows, upright_rows, atol=1e-4 * np.abs(rows).max())
        return picture if is_upright else picture.with_note(_TURNED)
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
    if geometry != _geometry_of(picture) or not _fills_its_space(fields):
        picture = upright(picture)
        if picture.placement is not None:  # a patient has three dimensions, also for one slice
            picture = picture.with_axes_added("ZYX")
        picture = picture.ordered("ZYXS")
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
        if record:
            lines.append(f"{RECORD_KEY}:={record}")
        stream.write("\n".join(["NRRD0005", *lines, "\n"]).encode("ascii", "replace"))
        target: Any = stream
        if not is_raw:
            target = stack.enter_context(gzip.GzipFile("", "wb", 1, stream, mtime=0))
        target.writelines(piece.data for piece in pieces(picture.data, dtype))
    return notes


def _fills_its_space(fields: Header) -> bool:
    """Tell whether there is an axis for each dimension of the space, without which ITK refuses."""
    rows = _directions(fields | {"dimension": 0})
    spatial = [row for row in rows if row is not None]
    kinds = [kind.lower() for kind in fields.get("kinds", ())]
    domain_count = sum(kind in ("domain", "space", "time") for kind in kinds) or len(spatial)
    return not spatial or domain_count == len(spatial[0])


def _geometry_fields(picture: Picture) -> Header:
    """Describe the axes. Time is a dimension of the space, as ITK needs it to be."""
    letters = picture.axes[::-1]
    color = "RGB-color" if picture.length("S") == 3 else "RGBA-color"
    fields: Header = {"kinds": [color if x == "S" else _KINDS.get(x, "list") for x in letters]}
    domain = [x for x in "XYZT" if x in letters]
    steps = [picture.spacing.get(x, AxisStep(1.0)) for x in domain]
    directions = np.diag([float(step.size) for step in steps])
    corner = np.array([picture.origin.get(x, 0.0) for x in domain], float)
    units = list(map(_symbol, steps))
    if picture.placement is None:
        fields["space dimension"] = len(domain)
        # ITK ignores the units, so lengths are all given in that of X.
        for at, step in enumerate(steps):
            if is_length(step) and is_length(steps[0]):
                factor = size_in(AxisStep(1.0, step.unit), steps[0].unit)
                directions[at] *= factor
                corner[at] *= factor
                units[at] = units[0]
    else:
        columns = (np.diag(_SPACES["LPS"]) @ picture.placement[:3]).T
        directions[:3, :3], corner[:3], units[:3] = columns[:3], columns[3], ["mm"] * 3
        fields["space"] = "left-posterior-superior" + ("-time" if "T" in domain else "")
    if any(units):
        fields["space units"] = units
    by_letter = dict(zip(domain, directions, strict=True))
    rows = [by_letter.get(x, np.full(len(domain), np.nan)) for x in letters]
    return fields | {"space directions": rows, "space origin": corner}


def _symbol(step: AxisStep) -> str:
    return (symbol_of(step) or "").replace("µ", "u").replace("Å", "A")


def _formatted(key: str, value: Any) -> str:
    if key.endswith("units"):  # the header is ASCII
        value = [_symbol(step_of(1, unit)) or unit for unit in value]
    if key in ("space directions", "measurement frame"):
        return " ".join(map(nrrd.format_optional_vector, value))
    if key == "space origin":
        return str(nrrd.format_optional_vector(value))
    if isinstance(value, str | int):
        return str(value)
    return " ".join(f'"{x}"' if key.endswith("units") else str(x) for x in value)


def read_record(path: Path) -> str | None:
    with path.open("rb") as stream:
        header = read_header(stream)
    return header.get(RECORD_KEY)
