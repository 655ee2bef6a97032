"""The OME-XML of a TIFF: pixel size, position and channels."""

import math
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from napari_histeq.io.formats.checks import spacing_from_stamps
from napari_histeq.io.formats.kinds import with_light, with_wavelengths
from napari_histeq.io.formats.losses import STEPS, Metadata
from napari_histeq.io.formats.units import is_length, is_time, size_in, step_of, symbol_of
from napari_histeq.io.picture import AxisStep, Channel, Picture, Window, ramp_to

HELD = (
    Metadata.AXES,
    *STEPS.values(),
    Metadata.ORIGIN,
    Metadata.NAMES,
    Metadata.COLORS,
    Metadata.TONE,
)
# OME-XML has no place for display settings but an annotation.
DISPLAY_NAMESPACE = "napari-histeq/display"
TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}
_LIGHT_FIELDS = ("ContrastMethod", "IlluminationType", "AcquisitionMode", "Fluor")
_CHANNEL_FIELDS = {"Name", "Color", *_LIGHT_FIELDS} | {
    f"{light}Wavelength{unit}" for light in ("Emission", "Excitation") for unit in ("", "Unit")
}


def described(picture: Picture, file: TiffFile, series: TiffPageSeries) -> Picture:
    try:
        root = ElementTree.fromstring(file.ome_metadata or "")
    except ElementTree.ParseError:
        return picture.with_note(
            "its OME-XML is malformed, so its axes and pixel size are not read"
        )
    if not (images := root.findall("{*}Image")):  # they are in another file
        return picture
    if (pixels := _pixels_element(images, file, series)) is None:
        return picture.with_note("its OME-XML does not fit its pages, and is left out")
    if series.kind != "mmstack":  # which counts its planes itself
        samples = series.keyframe.samplesperpixel
        planes = math.prod(int(pixels.get(f"Size{x}", 1)) for x in "ZCT") // samples
        declared = replace(picture.declared, planes=max(planes, picture.declared.planes))
        picture = replace(picture, declared=declared)
    if series.kind == "ome" and len(images) > len(file.series):
        picture = picture.with_note(
            f"it declares {len(images)} images, of which {len(file.series)} were found"
        )
    spacing = {}
    for axis, key in _STEPS.items():
        with suppress(KeyError, ValueError):
            if size := float(pixels.attrib[key]):  # many programs write 0 for none
                unit = pixels.get(f"{key}Unit", "s" if axis == "T" else "µm")
                spacing[axis] = step_of(size, unit)
    if "T" not in spacing and picture.length("T") > 1:
        stamps = _time_stamps(pixels)
        spacing |= spacing_from_stamps(stamps)
        picture = replace(picture, declared=replace(picture.declared, positions={"T": stamps}))
    fields = [
        {key: x for key, x in channel.items() if key in _CHANNEL_FIELDS}
        for channel in pixels.findall("{*}Channel")
    ]
    channels = _channels(fields, picture.is_rgb) if len(fields) == picture.length("C") else []
    channels = channels if any(fields) else list(picture.channels or channels)
    metadata = {"Channel": fields} if any(fields) else {}
    return replace(
        picture,
        spacing=spacing,
        origin=_origin(pixels.find("{*}Plane"), spacing),
        channels=_displayed(channels, root) if len(images) == 1 else channels,
        headers={"tiff": picture.headers["tiff"] | {"flavor": "ome", "metadata": metadata}},
    )


def _pixels_element(
    images: list[Element], file: TiffFile, series: TiffPageSeries
) -> Element | None:
    """The Pixels of a series. tifffile skips unreadable images, so its index may differ."""
    if series.kind == "ome" and len(images) == len(file.series):
        return images[file.series.index(series)].find("{*}Pixels")
    page = series.keyframe
    size = str(page.imagewidth), str(page.imagelength)
    fitting = {
        image.get("Name", at): pixels
        for at, image in enumerate(images)
        for pixels in image.iterfind("{*}Pixels")
        if (pixels.get("SizeX"), pixels.get("SizeY")) == size
    }
    name = page.parent.filename
    here = [x for x in fitting.values() if any(y.get("FileName") == name for y in x.iter())]
    own = [fitting[series.name]] if series.name in fitting else here or list(fitting.values())
    steps = {tuple(map(pixels.get, _STEPS.values())) for pixels in own}
    return own[0] if len(steps) == 1 else None


def _time_stamps(pixels: Element) -> list[float]:
    """Return when each time point began, in seconds. The list is empty if a stamp is missing."""
    starts: dict[int, float] = {}
    for plane in pixels.iterfind("{*}Plane"):
        with suppress(KeyError, ValueError):
            stamp = step_of(float(plane.attrib["DeltaT"]), plane.get("DeltaTUnit", "s"))
            index = int(plane.attrib["TheT"])
            starts[index] = min(starts.get(index, math.inf), size_in(stamp, "second"))
    if sorted(starts) != list(range(len(starts))):
        return []
    return [starts[index] for index in sorted(starts)]


def _origin(plane: Element | None, spacing: dict[str, AxisStep]) -> dict[str, float]:
    origin, fields = {}, {} if plane is None else plane.attrib
    for axis in "XYZ":
        with suppress(KeyError, ValueError):
            at = step_of(float(fields[f"Position{axis}"]), fields.get(f"Position{axis}Unit"))
            if math.isfinite(at.size):
                origin[axis] = size_in(at, spacing[axis].unit)
    return origin


def _channels(described: Sequence[dict[str, str]], is_rgb: bool) -> list[Channel]:
    """Make the channels from the attributes of their XML elements."""
    channels, emissions = [], []
    for fields in described:
        lut = emission = None
        with suppress(KeyError, ValueError):
            lut = ramp_to(list(struct.pack(">I", int(fields["Color"]) % 2**32)[:3]))
        with suppress(KeyError, ValueError):
            unit = fields.get("EmissionWavelengthUnit", "nm")
            emission = size_in(step_of(float(fields["EmissionWavelength"]), unit), "nanometer")
        channel = Channel(fields.get("Name", ""), None if is_rgb else lut)
        channels.append(with_light(channel, map(fields.get, _LIGHT_FIELDS)))
        emissions.append(emission)
    return with_wavelengths(channels, emissions)


def _displayed(channels: Sequence[Channel], root: Element) -> list[Channel]:
    entries = root.iterfind(f".//{{*}}MapAnnotation[@Namespace='{DISPLAY_NAMESPACE}']//{{*}}M")
    hints, shown = {entry.get("K"): entry.text or "" for entry in entries}, list(channels)
    for index, channel in enumerate(channels):
        with suppress(KeyError, ValueError):
            gamma, opacity = (float(hints[f"channel {index} {x}"]) for x in ("gamma", "opacity"))
            shown[index] = channel = replace(channel, gamma=gamma, opacity=opacity)
            low, high = (float(hints[f"channel {index} {x}"]) for x in ("black", "white"))
            shown[index] = replace(channel, windows=[Window("", low, high)])
    return shown


def _display_hints(channels: Sequence[Channel]) -> dict[str, str]:
    hints: dict[str, str] = {}
    for index, channel in enumerate(channels):
        own = {"gamma": channel.gamma, "opacity": channel.opacity}
        for window in channel.windows[:1]:
            own |= {"black": window.low, "white": window.high}
        if own != {"gamma": 1, "opacity": 1}:
            hints |= {f"channel {index} {key}": repr(float(x)) for key, x in own.items()}
    return hints


def metadata_of(picture: Picture) -> dict[str, Any]:
    """The `metadata` argument from which tifffile writes the OME-XML."""
    header = picture.headers.get("tiff", {})
    metadata: dict[str, Any] = {}
    for axis, key in _STEPS.items():
        step = picture.spacing.get(axis)
        if step and (step.unit or step.size != 1):
            is_of_its_kind = is_time(step) if axis == "T" else is_length(step)
            unit = symbol_of(step) if is_of_its_kind else "s" if axis == "T" else "pixel"
            metadata |= {key: step.size, f"{key}Unit": unit}
    # The input's own fields add the dyes and wavelengths.
    old = header.get("metadata", {}).get("Channel", []) if header.get("flavor") == "ome" else []
    fields = list(map(_fields, picture.channels))
    if len(old) == picture.length("C"):
        fields = [own | new for own, new in zip(old, fields or old, strict=True)]
    if any(fields):
        metadata["Channel"] = fields
    if hints := _display_hints(picture.channels):
        metadata["MapAnnotation"] = {"Namespace": DISPLAY_NAMESPACE, **hints}
    if any(picture.origin.values()):
        metadata["Plane"] = _positions(picture)
    return metadata


def _fields(channel: Channel) -> dict[str, Any]:
    fields: dict[str, Any] = {"Name": channel.name} if channel.name else {}
    if color := channel.nearest_color:
        fields["Color"] = struct.unpack(">i", bytes((*color, 255)))[0]
    return fields


def _positions(picture: Picture) -> list[dict[str, Any]]:
    """Each plane's position, since the schema has none for the image as a whole."""
    outer = [letter for letter in picture.axes if letter not in "YXS"]
    planes = []
    for index in np.ndindex(*map(picture.length, outer)):
        plane: dict[str, Any] = {}
        for axis, at in picture.origin.items():
            step = picture.spacing.get(axis, AxisStep(1.0))
            plane[f"Position{axis}"] = at + step.size * dict(zip(outer, index, strict=True)).get(
                axis, 0
            )
            plane[f"Position{axis}Unit"] = symbol_of(step) if is_length(step) else "pixel"
        planes.append(plane)
    return planes
