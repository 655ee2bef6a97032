"""The OME-XML of a TIFF: pixel size, position and channels."""

import math
import struct
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_histeq.io.formats.losses import STEPS, Fact
from napari_histeq.io.formats.units import is_length, is_time, size_in, step_of, symbol_of
from napari_histeq.io.picture import Channel, Picture, Step, ramp_to

HELD = (Fact.AXES, *STEPS.values(), Fact.ORIGIN, Fact.NAMES, Fact.COLORS)
TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_CHANNEL_FIELDS = {"Name", "Color", "Fluor"} | {
    f"{light}Wavelength{unit}" for light in ("Emission", "Excitation") for unit in ("", "Unit")
}


def described(picture: Picture, xml: str, index: int, name: str) -> Picture:
    images = ElementTree.fromstring(xml).findall("{*}Image")
    named = [image for image in images if image.get("Name") == name]
    pixels = (named[0] if len(named) == 1 else images[index]).find("{*}Pixels")
    if pixels is None:
        return picture
    steps = tuple(_STEPS.values())
    metadata: dict[str, Any] = {key: x for key, x in pixels.items() if key.startswith(steps)}
    spacing = dict(picture.spacing)
    for axis, key in _STEPS.items():
        with suppress(KeyError, ValueError):
            if 0 < (size := float(metadata[key])) < math.inf:
                unit = metadata.get(f"{key}Unit", "s" if axis == "T" else "µm")
                spacing[axis] = step_of(size, unit)
    fields = [
        {key: x for key, x in channel.items() if key in _CHANNEL_FIELDS}
        for channel in pixels.findall("{*}Channel")
    ]
    has_channels = len(fields) == picture.length("C") and any(fields) and not picture.is_rgb
    metadata |= {"Channel": fields} if any(fields) else {}
    return replace(
        picture,
        spacing=spacing,
        origin=_origin(pixels.find("{*}Plane"), spacing),
        channels=list(map(_channel, fields)) if has_channels else picture.channels,
        headers={"tiff": picture.headers["tiff"] | {"flavor": "ome", "metadata": metadata}},
    )


def _origin(plane: Any, spacing: dict[str, Step]) -> dict[str, float]:
    origin = {}
    for axis in "XYZ" if plane is not None else "":
        with suppress(KeyError, ValueError, TypeError):
            at = step_of(plane.get(f"Position{axis}"), plane.get(f"Position{axis}Unit"))
            if math.isfinite(at.size):
                origin[axis] = size_in(at, spacing[axis].unit)
    return origin


def _channel(fields: dict[str, str]) -> Channel:
    lut = None
    with suppress(KeyError, ValueError):
        lut = ramp_to(list(struct.pack(">I", int(fields["Color"]) % 2**32)[:3]))
    return Channel(fields.get("Name", ""), lut)


def metadata_of(picture: Picture) -> dict[str, Any]:
    """As tifffile takes it."""
    header = picture.headers.get("tiff", {})
    metadata = (
        dict(header["metadata"]) if header.get("flavor") == "ome" and "tags" in header else {}
    )
    for axis, key in _STEPS.items():
        step = picture.spacing.get(axis)
        if step and key not in metadata and (step.unit or step.size != 1):
            is_of_its_kind = is_time(step) if axis == "T" else is_length(step)
            unit = symbol_of(step) if is_of_its_kind else "s" if axis == "T" else "pixel"
            metadata |= {key: step.size, f"{key}Unit": unit}
    if "Channel" not in metadata and any(fields := list(map(_fields, picture.channels))):
        metadata["Channel"] = fields
    if any(picture.origin.values()):
        metadata["Plane"] = _positions(picture)
    return metadata


def _fields(channel: Channel) -> dict[str, Any]:
    fields: dict[str, Any] = {"Name": channel.name} if channel.name else {}
    if color := channel.nearest_color:
        fields["Color"] = struct.unpack(">i", bytes((*color, 255)))[0]
    return fields


def _positions(picture: Picture) -> list[dict[str, Any]]:
    """Of every plane, since the schema has no position for the image as a whole."""
    outer = [letter for letter in picture.axes if letter not in "YXS"]
    planes = []
    for index in np.ndindex(*map(picture.length, outer)):
        plane: dict[str, Any] = {}
        for axis, at in picture.origin.items():
            step = picture.spacing.get(axis, Step(1.0))
            plane[f"Position{axis}"] = at + step.size * dict(zip(outer, index, strict=True)).get(
                axis, 0
            )
            plane[f"Position{axis}Unit"] = symbol_of(step) if is_length(step) else "pixel"
        planes.append(plane)
    return planes
