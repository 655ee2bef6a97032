"""What ImageJ writes in a TIFF's description, read as ImageJ reads it."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
from tifffile import RESUNIT

from napari_histeq.core.util.arrays import Array
from napari_histeq.io.formats.losses import STEPS, Metadata
from napari_histeq.io.formats.privacy import has_patient_tag
from napari_histeq.io.formats.units import is_common_dpi, is_length, size_in, step_of, symbol_of
from napari_histeq.io.picture import WHITE, AxisStep, Channel, Picture, Window, blockwise, ramp_to

HELD = (
    Metadata.AXES,
    *STEPS.values(),
    Metadata.ORIGIN,
    Metadata.NAMES,
    Metadata.COLORS,
    Metadata.LUTS,
    Metadata.TONE,
)
_CALIBRATION = ("cf", "c0", "c1", "c2", "c3", "c4", "vunit")
_SIGNED = {"cf": 0, "c0": -32768.0, "c1": 1.0}
# The layout is written anew; the display range and value calibration fit only the input.
_REWRITTEN_KEYS = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "order"} | {
    *("min", "max", "Ranges", *_CALIBRATION)
}
_COMPOSITE = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1), (0, 1, 1), (1, 0, 1), (1, 1, 0)]
_GEOMETRY = {"spacing", "finterval", *(f"{x}unit" for x in ("", *"xyzt"))} | {
    f"{x}origin" for x in "xyz"
}


def described(picture: Picture, metadata: dict[str, Any]) -> Picture:
    kept, notes = (
        {key: x for key, x in metadata.items() if key not in _REWRITTEN_KEYS},
        list(picture.notes),
    )
    # ImageJ keeps all the tags of a DICOM file that it has opened.
    if private := [key for key in kept if has_patient_tag((key, kept[key]))]:
        kept = {key: x for key, x in kept.items() if key not in private}
        notes.append("its notes name a patient, and are left out")
    is_signed = picture.data.dtype.name == "uint16" and metadata.items() >= _SIGNED.items()
    if is_signed:
        picture = picture.mapped(lambda level: blockwise(_signed, level, np.int16))
    elif "cf" in metadata:
        notes.append("its calibration of values no longer holds, and is left out")
    header = picture.headers["tiff"] | {"flavor": "imagej", "metadata": kept}
    spacing = _spacing(metadata, header["tags"])
    if "X" in spacing and picture.dpi and spacing["X"].unit == "inch":
        del spacing["X"], spacing["Y"]
    elif "X" in spacing and _is_in_other_unit(spacing["X"], header["tags"], picture.dpi):
        del spacing["X"], spacing["Y"]
        header["unit_conflict"] = True
    origins: dict[str, Any] = {x: metadata.get(f"{x.lower()}origin") for x in "XYZ"}
    return replace(
        picture,
        spacing=spacing,
        origin={
            x: -at * spacing.get(x, AxisStep(1)).size for x, at in origins.items() if _is_number(at)
        },
        channels=[]
        if picture.is_rgb
        else _channels(picture, metadata, is_signed, kept.get("Labels")),
        headers={"tiff": header | {"is_signed": is_signed}},
        notes=notes,
    )


def _is_in_other_unit(
    step: AxisStep, tags: dict[str, Any], dpi: tuple[float, float] | None
) -> bool:
    """ImageJ gives the resolution in its description's unit, but other programs in the tag's."""
    if tags.get("resolutionunit") == RESUNIT.CENTIMETER:
        return step.unit != "centimeter"
    return dpi is not None and is_common_dpi(dpi[0])


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value) and value != 0


def _signed(values: Array) -> Array:
    return (values.astype(np.uint16) ^ np.uint16(0x8000)).view(np.int16)


def _unsigned(values: Array) -> Array:
    return values.astype(np.int16).view(np.uint16) ^ np.uint16(0x8000)


def _spacing(metadata: dict[str, Any], tags: dict[str, Any]) -> dict[str, AxisStep]:
    def unit(key: str, default: str) -> str:
        text = str(metadata.get(key, default))
        return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), text)

    spacing, shared = {}, unit("unit", "")
    if shared:
        for axis, (pixels, length) in zip("XY", tags.get("resolution", [(1, 1)] * 2), strict=True):
            spacing[axis] = step_of(length / pixels, unit(f"{axis.lower()}unit", shared))
    if _is_number(depth := metadata.get("spacing", 0)) or (shared and metadata.get("slices")):
        spacing["Z"] = step_of(abs(depth) if _is_number(depth) else 1, unit("zunit", shared))
    if _is_number(metadata.get("finterval")):
        spacing["T"] = step_of(metadata["finterval"], unit("tunit", "s"))
    return spacing


def _channels(
    picture: Picture, metadata: dict[str, Any], is_signed: bool, labels: Any
) -> list[Channel]:
    count = picture.length("C")
    luts = [own.lut for own in picture.channels] or [None] * count
    tables = np.reshape(metadata.get("LUTs", ()), (-1, 3, 256))
    is_split_rgb = "S" in picture.headers["tiff"]["axes"]
    if (metadata.get("mode") in ("composite", "color") or is_split_rgb) and count > 1:
        luts = [ramp_to(255 * np.array(_COMPOSITE[k % len(_COMPOSITE)])) for k in range(count)]
    if len(tables) == count and metadata.get("mode") != "grayscale":
        luts = [table.T.astype(np.uint8) for table in tables]
    ends = metadata.get("Ranges") or [metadata.get("min"), metadata.get("max")]
    ranges: Any = [(None, None)] * count if len(ends) != 2 * count else np.reshape(ends, (-1, 2))
    labels = labels if isinstance(labels, list) and count > 1 else []
    names = labels[:count] if len(labels) >= count == len(set(labels)) else [""] * count
    shift = _SIGNED["c0"] if is_signed else 0
    return [
        Channel(name, lut, [Window("", low + shift, high + shift)] if _rises(low, high) else [])
        for name, lut, (low, high) in zip(names, luts, ranges, strict=True)
    ]


def _rises(low: Any, high: Any) -> bool:
    return isinstance(low, int | float) and isinstance(high, int | float) and low < high


def stored(picture: Picture) -> tuple[Picture, dict[str, Any]]:
    """The picture as ImageJ stores it, and the arguments that make tifffile describe it."""
    header = picture.headers.get("tiff", {})
    is_own = header.get("flavor") == "imagej"
    metadata, tags = dict(header.get("metadata", {}) if is_own else {}), header.get("tags")
    if tags is None:
        geometry, tags = _geometry(picture)
        metadata = {key: x for key, x in metadata.items() if key not in _GEOMETRY} | geometry
    if isinstance(labels := metadata.get("Labels", []), str):
        labels = [labels]
    if len(labels) != math.prod(map(picture.length, "TZC")):  # as when RGB became channels
        metadata.pop("Labels", None)
    metadata |= _display(picture, metadata)
    shift = 0.0
    if picture.data.dtype.name == "int16" and header.get("is_signed", True):
        picture = picture.mapped(lambda level: blockwise(_unsigned, level, np.uint16))
        metadata, shift = metadata | _SIGNED | {"vunit": "Gray Value"}, -_SIGNED["c0"]
    ends = [end + shift for own in picture.channels for x in own.windows[:1] for end in x[1:]]
    if ends and len(ends) == 2 * len(picture.channels):
        metadata |= {"min": ends[0], "max": ends[1]} | ({"Ranges": ends} if len(ends) > 2 else {})
    in_text = (key for key, x in metadata.items() if isinstance(x, str) and key.islower())
    metadata |= {key: _escaped(metadata[key]) for key in in_text}
    return picture, {**tags, "metadata": metadata}


def _escaped(text: str) -> str:
    return "".join(x if x.isascii() else f"\\u{ord(x):04X}" for x in text)


def _geometry(picture: Picture) -> tuple[dict[str, Any], dict[str, Any]]:
    def symbol(step: AxisStep) -> str:
        return (symbol_of(step) or "pixel").replace("µm", "micron")

    x, y, z = (picture.spacing.get(letter, AxisStep(1.0)) for letter in "XYZ")
    metadata: dict[str, Any] = {"unit": symbol(x)}
    sizes = {}
    for letter, step in zip("XYZ", (x, y, z), strict=True):
        is_alike = is_length(x) and is_length(step)
        sizes[letter] = size_in(step, x.unit) if is_alike else step.size
        if not is_alike and step.unit != x.unit and letter in picture.axes:
            metadata[f"{letter.lower()}unit"] = symbol(step)
        if at := picture.origin.get(letter):
            metadata[f"{letter.lower()}origin"] = -at / step.size
    if "Z" in picture.spacing:
        metadata["spacing"] = sizes["Z"]
    if time := picture.spacing.get("T"):
        metadata["finterval"] = size_in(time, "second")
    if picture.dpi and not (x.unit or z.unit) and x.size == y.size == 1:
        return metadata | {"unit": "inch"}, {"resolution": picture.dpi, "resolutionunit": "inch"}
    resolution = 1 / sizes["X"], 1 / sizes["Y"]
    return metadata, {"resolution": resolution, "resolutionunit": RESUNIT.NONE}


def _display(picture: Picture, old: dict[str, Any]) -> dict[str, Any]:
    channels = picture.channels
    metadata: dict[str, Any] = {}
    if len(channels) > 1 and any(own.shown_lut is not None for own in channels):
        luts = [(ramp_to(WHITE) if x.shown_lut is None else x.shown_lut).T for x in channels]
        metadata |= {"LUTs": luts, "mode": "color" if old.get("mode") == "color" else "composite"}
    if len(channels) > 1 and any(own.name for own in channels):
        planes = picture.length("T") * picture.length("Z")
        names, labels = [own.name for own in channels], old.get("Labels", [])
        metadata["Labels"] = labels if labels[: len(names)] == names else names * planes
    return metadata
