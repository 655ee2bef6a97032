"""TIFF: plain, ImageJ, OME and BigTIFF. An output is of the same kind as its input."""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from napari_histeq.core import is_lazy, sliceable
from napari_histeq.core.util.arrays import native
from napari_histeq.io.formats import missing_extra, tiff_metadata
from napari_histeq.io.formats.streaming import check_size, pieces, should_stream
from napari_histeq.io.picture import Picture

RECORD_TAG = 65117  # among those that TIFF leaves to private use
# Classic TIFF ends at 4 GiB, tags included.
BIG_ABOVE_BYTES = 2**32 - 2**26
STRIP_BYTES = 2**18
_DAMAGE = re.compile("invalid (page )?offset|corrupted|missing|series.*(failed|expected)", re.I)
_SIDE_IMAGES = ("thumbnail", "label", "macro", "overview")
_OTHER_COLORS = {PHOTOMETRIC.SEPARATED: "CMYK", PHOTOMETRIC.CIELAB: "CIELAB"}
_JPEGS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs that pages are missing, and carries on with zeros or without them."""
    damage, reader = [], threading.get_ident()

    def note(entry: logging.LogRecord) -> bool:
        if entry.thread == reader and _DAMAGE.search(entry.getMessage()):
            damage.append(re.sub("^<.*> ", "", entry.getMessage()))
        return entry.thread != reader

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if damage:
        raise ValueError(f"the file is damaged or cut short ({damage[0]})")


def read(path: Path, stack: ExitStack) -> Picture:
    with _refusing_damage():
        file = stack.enter_context(tifffile.TiffFile(path))
        found = file.series
        if file.is_shaped and len(found) > 1 and len({(x.shape, x.dtype) for x in found}) == 1:
            # A stack that tifffile was given plane by plane, and takes for separate images.
            file = stack.enter_context(tifffile.TiffFile(path, is_shaped=False))
            found = file.series
    series = _only_series(found)
    with _refusing_damage():
        data = _pixels(series, stack)
    page, axes = series.keyframe, series.axes
    if page.photometric in _OTHER_COLORS:
        raise ValueError(f"its colours are {_OTHER_COLORS[page.photometric]}; convert it to RGB")
    is_decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and page.compression in _JPEGS
    is_rgb = (page.photometric == PHOTOMETRIC.RGB or is_decoded_to_rgb) and "S" in axes
    if is_rgb and page.samplesperpixel in (3, 4):
        data = data if axes.endswith("S") else np.moveaxis(sliceable(data), axes.index("S"), -1)
        axes = axes.replace("S", "") + "S"
    else:
        axes = axes.replace("S", "C")
    spacing, header = tiff_metadata.read(file, page)
    header |= {"axes": series.axes, "is_compressed": page.compression != COMPRESSION.NONE}
    header |= {"is_big": file.is_bigtiff, "colormap": page.colormap}
    return Picture(
        data,
        axes,
        spacing,
        is_inverted=page.photometric == PHOTOMETRIC.MINISWHITE,
        headers={"tiff": header},
        notes=["only the finest level is written"] * (len(series.levels) > 1),
    )


def _only_series(found: list[Any]) -> Any:
    if not found:
        raise ValueError("it holds no image")
    others = [x for x in found[1:] if not x.keyframe.is_reduced]
    if others := [x for x in others if x.name.lower() not in _SIDE_IMAGES]:
        raise ValueError(f"it holds {len(others) + 1} separate images; save each to its own file")
    return found[0]


def _pixels(series: Any, stack: ExitStack) -> Any:
    is_streamed, file = should_stream(series.shape, series.dtype), series.parent
    if series.dataoffset is None:
        check_size(series.keyframe.chunks)
    elif series.dataoffset + series.nbytes > file.filehandle.size:
        raise ValueError(
            f"the file is cut short: its header promises {series.nbytes:,} bytes of pixels"
        )
    if not is_streamed:
        return series.asarray()
    if series.dataoffset is not None:
        dtype = series.dtype.newbyteorder(file.byteorder)
        return np.memmap(file.filehandle.path, dtype, "r", series.dataoffset, series.shape)
    try:
        import zarr
    except ModuleNotFoundError as error:
        raise missing_extra("streaming a large compressed TIFF", "zarr", error) from error
    return zarr.open_array(stack.enter_context(series.aszarr(level=0)), mode="r")


def write(path: Path, picture: Picture, record: str) -> None:
    header, is_rgb = picture.headers.get("tiff", {}), picture.is_rgb
    is_large = picture.data.nbytes > BIG_ABOVE_BYTES
    flavor = tiff_metadata.flavor_for(picture, path, is_large)
    stored_axes = header.get("axes", "")
    if not header or (flavor == "ome" and header["flavor"] == "plain"):
        picture = picture.ordered("TZCYXS") if flavor == "ome" else picture.ordered("YXS")
        picture, stored_axes = picture.named("OME-TIFF") if flavor == "ome" else picture, ""
    data, axes = picture.data, picture.axes
    if data.ndim - is_rgb < 2:
        raise ValueError(f"TIFF holds planes, and the result has shape {data.shape}; write a .npy")
    if "S" in stored_axes:  # samples go back to where the input had them
        at = stored_axes.index("S")
        rest = axes[:-1] if is_rgb else axes[:at] + axes[at + 1 :]
        data, axes = np.moveaxis(data, -1, at) if is_rgb else data, f"{rest[:at]}S{rest[at:]}"
    dtype = native(data.dtype)
    settings = tiff_metadata.settings(picture, flavor, axes)
    settings["photometric"] = (
        "rgb" if is_rgb else "miniswhite" if picture.is_inverted else "minisblack"
    )
    colormap = header.get("colormap")
    if colormap is not None and dtype.kind == "u" and colormap.shape[-1] == 256**dtype.itemsize:
        settings |= {"colormap": colormap, "photometric": None if flavor == "imagej" else "palette"}
    if "S" in axes:
        settings["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    # ImageJ itself opens a hyperstack only if it is not compressed.
    if header.get("is_compressed") and not is_lazy(data) and flavor != "imagej":
        settings |= {"compression": "zlib", "data": data.astype(dtype, copy=False)}
    else:
        row_bytes = data.shape[axes.rfind("X")] * dtype.itemsize
        settings |= {"data": map(bytes, pieces(data, dtype)), "shape": data.shape, "dtype": dtype}
        settings["rowsperstrip"] = None if flavor == "imagej" else max(STRIP_BYTES // row_bytes, 1)
    tifffile.imwrite(
        path,
        bigtiff=is_large or (header.get("is_big", False) and flavor != "imagej"),
        imagej=flavor == "imagej",
        ome=flavor == "ome",
        extratags=[(RECORD_TAG, "s", 0, record, True)],
        **settings,
    )


def read_record(path: Path) -> str | None:
    with _refusing_damage(), tifffile.TiffFile(path) as file:
        record: str | None = file.pages.first.tags.valueof(RECORD_TAG)
    return record
