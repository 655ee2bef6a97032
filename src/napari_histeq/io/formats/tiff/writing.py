"""Writing a TIFF, of the kind that the picture came from if that can hold it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import RESUNIT

from napari_histeq.core import is_lazy, sliceable
from napari_histeq.core.util.arrays import native
from napari_histeq.io.formats.losses import Metadata, left_out, metadata_in
from napari_histeq.io.formats.streaming import pieces
from napari_histeq.io.formats.tiff import imagej, ome
from napari_histeq.io.formats.tiff.samples import is_premultiplied, times_alpha
from napari_histeq.io.formats.units import is_length, is_print_dpi, size_in
from napari_histeq.io.picture import GREY_AND_ALPHA, WHITE, AxisStep, Picture, ramp_to

RECORD_TAG = 65117  # among those that TIFF leaves to private use
ORIENTATION_TAG = 274
# In the description of a plain TIFF: the resolution is a pixel size, though it looks like dpi.
CALIBRATED_KEY = "resolution_is_pixel_size"
# Classic TIFF ends at 4 GiB, tags included.
BIG_ABOVE_BYTES = 2**32 - 2**26
STRIP_BYTES = 2**18
# The quickest. On real images, the usual level saves only 3% more.
DEFLATE_LEVEL = 1
_TITLES = {"plain": "a plain TIFF", "imagej": "an ImageJ TIFF", "ome": "OME-TIFF"}


def write(path: Path, picture: Picture, record: str) -> list[str]:
    """A header with just a "flavor" asks for that kind of TIFF."""
    header, is_large = picture.headers.get("tiff", {}), picture.data.nbytes > BIG_ABOVE_BYTES
    if header.get("geometry") != geometry_of(picture):  # it was turned or calibrated anew
        header = {key: x for key, x in header.items() if key not in ("axes", "tags")}
        picture = replace(picture, headers={"tiff": header})
    flavor = _flavor_for(picture, path, is_large)
    if picture.data.ndim - picture.is_rgb < 2:
        shape = picture.data.shape
        raise ValueError(f"TIFF holds planes, and the result has shape {shape}; write a .npy")
    stored_axes = header.get("axes", "")
    if flavor != "plain" and not (stored_axes and header["flavor"] == flavor == "ome"):
        picture, stored_axes = (
            picture.with_standard_axes(_TITLES[flavor]).with_axes_added("YX").ordered("TZCYXS"),
            "",
        )
    elif not stored_axes:
        picture = picture.ordered("YXS")

    described, settings, held = _described(picture, flavor)
    data, axes = _samples_of(described, stored_axes)
    settings["metadata"] |= {"axes": axes}
    settings |= _color_settings(described, flavor, axes)
    if "colormap" in settings:
        held += [Metadata.COLORS, Metadata.LUTS]
        if flavor == "imagej":
            held.append(Metadata.TONE)
    dtype = native(data.dtype)
    # ImageJ itself opens a hyperstack only if it is not compressed.
    if header.get("is_compressed") and not is_lazy(data) and flavor != "imagej":
        settings |= {"compression": "zlib", "data": data.astype(dtype, copy=False)}
        settings["compressionargs"] = {"level": DEFLATE_LEVEL}
    else:
        row_bytes = data.shape[axes.rfind("X")] * dtype.itemsize
        settings |= {"data": map(bytes, pieces(data, dtype)), "shape": data.shape, "dtype": dtype}
        settings["rowsperstrip"] = None if flavor == "imagej" else max(STRIP_BYTES // row_bytes, 1)
    tags: list[Any] = []
    if record:
        tags.append((RECORD_TAG, "s", 0, record, True))
    if picture.orientation > 1:
        tags.append((ORIENTATION_TAG, "H", 1, picture.orientation, False))
    tifffile.imwrite(
        path,
        bigtiff=is_large or (header.get("is_big", False) and flavor != "imagej"),
        imagej=flavor == "imagej",
        ome=flavor == "ome",
        iccprofile=picture.icc_profile or None,
        extratags=tags,
        **settings,
    )
    held += [Metadata.POLARITY, Metadata.PROFILE, Metadata.BANDS]
    notes = left_out(picture, _TITLES[flavor], held)
    time = picture.spacing.get("T", AxisStep(1.0))
    if flavor != "plain" and "T" in picture.axes and not time.unit and time.size != 1:
        notes.append("the time step has no unit, and is written as seconds")
    return notes


def geometry_of(picture: Picture) -> object:
    """What the input's tags describe. They are reused only while it stays the same."""
    return picture.axes, dict(picture.spacing), dict(picture.origin)


def _flavor_for(picture: Picture, path: Path, is_large: bool) -> str:
    own, dtype = picture.headers.get("tiff", {}).get("flavor"), picture.data.dtype.name
    is_named_ome = ".ome." in path.name.lower()
    imagej_types = ("uint8",) if picture.is_rgb else ("uint8", "uint16", "int16", "float32")
    if own == "imagej" and dtype in imagej_types and not (is_large or is_named_ome):
        return "imagej"
    has_channels = len(picture.channels) > 1 and metadata_in(picture) & {
        Metadata.NAMES,
        Metadata.COLORS,
    }
    needs_ome = own in ("ome", "imagej") or picture.spacing.keys() & {"Z", "T"} or has_channels
    return "ome" if (needs_ome or is_named_ome) and dtype in ome.TYPES else "plain"


def _described(picture: Picture, flavor: str) -> tuple[Picture, dict[str, Any], list[Metadata]]:
    """The picture as it is stored, tifffile's arguments, and the metadata that those hold."""
    if flavor == "imagej":
        is_single = len(picture.channels) == 1
        lost = (Metadata.NAMES, Metadata.COLORS, Metadata.LUTS, Metadata.TONE) if is_single else ()
        return *imagej.stored(picture), [item for item in imagej.HELD if item not in lost]
    header = picture.headers.get("tiff", {})
    is_same = header.get("flavor") == flavor
    tags = (header.get("tags") if is_same else None) or _resolution(picture)
    if flavor == "ome":
        return picture, {**tags, "metadata": ome.metadata_of(picture)}, list(ome.HELD)
    metadata = dict(header.get("metadata", {})) if is_same else {}
    metadata.pop(CALIBRATED_KEY, None)
    held = [Metadata.AXES]
    if tags and all(is_length(picture.spacing.get(axis)) for axis in "XY"):
        held.append(Metadata.PIXEL_SIZE)
        if is_print_dpi(1 / size_in(picture.spacing["X"], "inch")):
            metadata[CALIBRATED_KEY] = True
    return picture, {**tags, "metadata": metadata}, held


def _resolution(picture: Picture) -> dict[str, Any]:
    steps = [picture.spacing.get(axis) for axis in "XY"]
    per_centimetre = [1 / size_in(step, "centimeter") for step in steps if step and is_length(step)]
    if len(per_centimetre) < 2 or max(per_centimetre) >= 2**32:
        return {"resolution": picture.dpi, "resolutionunit": RESUNIT.INCH} if picture.dpi else {}
    return {"resolution": per_centimetre, "resolutionunit": RESUNIT.CENTIMETER}


def _samples_of(picture: Picture, stored_axes: str) -> tuple[Any, str]:
    """The pixels and their axes, with the samples as and where the input had them."""
    picture = (times_alpha(picture, 1) if is_premultiplied(picture) else picture).with_bands()
    data, axes = (
        picture.data[..., GREY_AND_ALPHA] if picture.is_grey else picture.data,
        picture.axes,
    )
    if "S" not in stored_axes:
        return data, axes
    at = stored_axes.index("S")
    if picture.is_rgb:
        return np.moveaxis(sliceable(data), -1, at), f"{axes[:at]}S{axes[at:-1]}"
    return data, f"{axes[:at]}S{axes[at + 1 :]}"


def _color_settings(picture: Picture, flavor: str, axes: str) -> dict[str, Any]:
    header, dtype = picture.headers.get("tiff", {}), picture.data.dtype
    grey = "miniswhite" if picture.is_inverted else "minisblack"
    is_color = picture.is_rgb and not picture.is_grey
    settings: dict[str, Any] = {"photometric": "rgb" if is_color else grey}
    if "S" in axes:
        settings["planarconfig"] = "contig" if axes.endswith("S") else "separate"
    if header.get("extras") or picture.is_grey:
        settings["extrasamples"] = header.get("extras") or ["unassalpha"]
    colormap, channels = header.get("colormap"), picture.channels
    if flavor == "imagej" and len(channels) == 1 and not picture.is_inverted:
        lut = channels[0].shown_lut
        is_grey = lut is None or np.array_equal(lut, ramp_to(WHITE))
        colormap = None if lut is None or is_grey else np.uint16(257) * lut.T
    if colormap is None:
        return settings
    if flavor == "imagej" and colormap.shape[-1] == 256 and not picture.is_rgb:
        return settings | {"colormap": colormap, "photometric": None}
    if dtype.kind == "u" and colormap.shape[-1] == 256**dtype.itemsize and flavor != "imagej":
        return settings | {"colormap": colormap, "photometric": "palette"}
    return settings
