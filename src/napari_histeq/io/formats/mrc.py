"""MRC and CCP4 maps, through mrcfile. Axes stay in the file's order. The record goes beside it."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from napari_histeq.core.util.arrays import DType
from napari_histeq.io.formats.catalogue import is_compressed
from napari_histeq.io.formats.losses import STEPS, Metadata, left_out
from napari_histeq.io.formats.quiet import without_readers_warnings
from napari_histeq.io.formats.streaming import check_size, cut_short, pieces, should_stream
from napari_histeq.io.formats.units import is_length, size_in
from napari_histeq.io.orientation import upright
from napari_histeq.io.picture import AxisStep, Channel, Declared, Picture
from napari_histeq.io.source import Source

_STACK_SUFFIXES = (".mrcs", ".st", ".ali")
_IMOD_STAMP = b"IMOD"
_GEOMETRY_FIELDS = (
    *("nxstart", "nystart", "nzstart", "mx", "my", "mz", "cella", "cellb"),
    *("mapc", "mapr", "maps", "ispg", "origin"),
)
_UNREAD_MODES = {3: "complex integers", 16: "in colour", 101: "of 4 bits"}
_WIDER = {"uint8": "uint16", "int8": "int8", "int16": "int16", "uint16": "uint16"}


def read(source: Source, stack: ExitStack) -> Picture:
    path = source[0]
    with without_readers_warnings():
        with mrcfile.open(path, header_only=True, permissive=True) as file:
            header = file.header.copy()
        if meaning := _UNREAD_MODES.get(int(header.mode)):
            raise ValueError(
                f"its pixels are {meaning} (mode {header.mode}), which is not read; "
                "convert it with IMOD's newstack"
            )
        shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
        is_zipped = is_compressed(path)
        check_size(shape, is_streamed=not is_zipped)
        size = math.prod(shape) * dtype.itemsize
        is_mapped = not is_zipped and should_stream(shape, dtype)
        data = None
        if min(shape) > 0 and (is_zipped or size < path.stat().st_size):
            opener = mrcfile.mmap if is_mapped else mrcfile.open
            data = stack.enter_context(opener(path, permissive=True)).data
    if data is None:
        raise cut_short(size)
    imod = header.extra2.tobytes()[40:45]
    if dtype == np.int8 and imod[:4] == _IMOD_STAMP and not imod[4] & 1:
        data = data.view(np.uint8)  # as IMOD has bytes, unless its flag says signed

    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    letters = "".join("XYZ"[k - 1] for k in order) if sorted(order) == [1, 2, 3] else "ZYX"
    is_named_stack = any(suffix.lower() in _STACK_SUFFIXES for suffix in path.suffixes[-2:])
    is_stack = header.ispg == 0 and (header.mz == 1 or is_named_stack)
    axes = ("Q" + (f"Q{letters[1:]}" if is_stack else letters))[-data.ndim :]
    sizes = {
        x: float(header.cella[x.lower()]) / max(int(header[f"m{x.lower()}"]), 1) for x in "XYZ"
    }
    starts = dict(zip(letters, (header.nzstart, header.nystart, header.nxstart), strict=True))
    origin = {x: float(header.origin[x.lower()]) for x in "XYZ"}
    if not any(origin.values()):
        origin = {x: int(starts[x]) * sizes[x] for x in "XYZ"}
    notes = []
    if any(angle not in (0, 90) for angle in header.cellb.tolist()):
        notes.append("its cell is skewed, which only an MRC output keeps")
    if set(sizes.values()) == {1}:
        notes.append("its pixels are exactly 1 Å, which may mean uncalibrated")
    if header.nsymbt:
        notes.append("its extended header is left out")
    spacing = {x: AxisStep(size, "angstrom") for x, size in sizes.items() if size and x in axes}
    origin = {x: at for x, at in origin.items() if at and x in spacing}
    return Picture(
        data,
        axes,
        spacing,
        origin=origin,
        channels=[Channel(kind="electron", kind_source="the file format MRC")],
        headers={"mrc": (header, (axes, shape, spacing, origin))},
        declared=Declared(axis_names={"Q": "separate images, as of a tilt series"}),
        notes=notes,
    )


def write(path: Path, picture: Picture, _record: str) -> list[str]:
    old, geometry = picture.headers.get("mrc", (None, None))
    is_as_read = geometry == (picture.axes, picture.data.shape, picture.spacing, picture.origin)
    held = {Metadata.AXES, Metadata.PIXEL_SIZE, Metadata.SLICE_STEP, Metadata.ORIGIN}
    # Its sizes are in ångströms, so it has no place for one without a unit.
    held -= {STEPS[x] for x, step in picture.spacing.items() if step.size != 1 and not step.unit}
    notes = left_out(picture, "MRC", held)
    if not is_as_read:
        picture = upright(picture).with_axes_added("YX").ordered("ZYX")
    data = picture.data
    most_axes = 4 if is_as_read or "Z" in picture.axes else 3
    if picture.is_rgb or data.ndim > most_axes:
        raise ValueError(f"MRC cannot hold axes {picture.axes}; write a .tif instead")
    dtype = np.dtype(_WIDER.get(data.dtype.name, "float32")).newbyteorder("<")
    if dtype.name != data.dtype.name:
        notes.append(f"MRC has no {data.dtype.name}, so it is written as {dtype.name}")
    header = _header(path, picture, dtype)
    for name in _GEOMETRY_FIELDS if is_as_read else ():
        header[name] = old[name]

    low, high, total, squares = math.inf, -math.inf, 0.0, 0.0
    with path.open("wb") as stream:
        stream.write(header.tobytes())
        for piece in pieces(data, dtype):
            stream.write(piece.data)
            values = piece.view(dtype)
            low, high = min(low, float(values.min())), max(high, float(values.max()))
            total += float(values.sum(dtype=np.float64))
            squares += float(np.einsum("i,i", values, values, dtype=np.float64))
        mean = total / data.size
        if math.isfinite(squares):  # other programs take their contrast from these
            header.dmin, header.dmax, header.dmean = low, high, mean
            header.rms = math.sqrt(max(squares / data.size - mean**2, 0))
        stream.seek(0)
        stream.write(header.tobytes())
    return notes


def _header(path: Path, picture: Picture, dtype: DType) -> Any:
    """A header from mrcfile, for pixels that are then written in pieces."""
    with mrcfile.new(path) as file:
        header = file.header.copy()
    *outer, header.ny, header.nx = picture.data.shape
    header.nz, header.mode = math.prod(outer), utils.mode_from_dtype(dtype)
    header.mx, header.my, header.mz = map(picture.length, "XYZ")
    header.ispg = 0 if "Z" not in picture.axes else 1 if len(outer) == 1 else 401
    header.label[0] = b"napari-histeq: the record is in the .histeq.json file of this name"
    for letter, step in picture.spacing.items():
        if letter in "XYZ" and is_length(step):
            field, at = letter.lower(), AxisStep(picture.origin.get(letter, 0.0), step.unit)
            header.cella[field] = size_in(step, "angstrom") * picture.length(letter)
            header.origin[field] = size_in(at, "angstrom")
    return header
