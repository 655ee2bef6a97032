"""Pixel sizes and descriptions, as plain TIFF, ImageJ and OME each keep them."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from tifffile import RESUNIT

from napari_histeq.io.formats.units import size_in, step_of, symbol_of
from napari_histeq.io.picture import Picture, Step

_TAG_UNITS = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "centimeter"}
_OME_STEPS = {
    "X": "PhysicalSizeX",
    "Y": "PhysicalSizeY",
    "Z": "PhysicalSizeZ",
    "T": "TimeIncrement",
}
_OME_CHANNEL_FIELDS = {"Name", "Color", "Fluor"} | {
    f"{light}Wavelength{unit}" for light in ("Emission", "Excitation") for unit in ("", "Unit")
}
_OME_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
# The layout is written anew, and the display range and calibration were the old values'.
_STALE_IN_IMAGEJ = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack"} | {
    *("min", "max", "Ranges", "cf", "c0", "c1", "c2", "c3", "c4", "vunit")
}


def read(file: Any, page: Any) -> tuple[dict[str, Step], dict[str, Any]]:
    """The spacing, and what to write back."""
    header: dict[str, Any] = {"flavor": "plain", "metadata": {}, "tags": {}}
    imagej = (file.imagej_metadata or {}) if not file.is_ome else {}
    unit = imagej.get("unit") or _TAG_UNITS.get(page.resolutionunit)
    ratios = [page.tags.valueof(f"{axis}Resolution", (0, 0)) for axis in "XY"]
    spacing = {}
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in ratios):
        header["tags"] = {"resolution": ratios, "resolutionunit": page.resolutionunit}
        if unit:
            spacing = {a: step_of(r[1] / r[0], unit) for a, r in zip("XY", ratios, strict=True)}
    if file.is_ome:
        metadata = _ome_metadata(file.ome_metadata)
        header |= {"flavor": "ome", "metadata": metadata}
        for axis, key in _OME_STEPS.items():
            if key in metadata:
                default = "s" if axis == "T" else "µm"
                spacing[axis] = step_of(metadata[key], metadata.get(f"{key}Unit", default))
    elif imagej:
        kept = {key: x for key, x in imagej.items() if key not in _STALE_IN_IMAGEJ}
        header |= {"flavor": "imagej", "metadata": kept}
        if imagej.get("spacing"):
            spacing["Z"] = step_of(imagej["spacing"], imagej.get("zunit", unit))
        if imagej.get("finterval"):
            spacing["T"] = step_of(imagej["finterval"], imagej.get("tunit", "s"))
    elif file.shaped_metadata:
        shaped = file.shaped_metadata[0].items()
        header["metadata"] = {key: x for key, x in shaped if key not in ("shape", "truncated")}
    return spacing, header


def _ome_metadata(xml: str) -> dict[str, Any]:
    pixels = ElementTree.fromstring(xml).find("{*}Image/{*}Pixels")
    if pixels is None:
        return {}
    steps = tuple(_OME_STEPS.values())
    metadata: dict[str, Any] = {key: x for key, x in pixels.items() if key.startswith(steps)}
    channels = [
        {key: x for key, x in channel.items() if key in _OME_CHANNEL_FIELDS}
        for channel in pixels.findall("{*}Channel")
    ]
    return metadata | ({"Channel": channels} if any(channels) else {})


def flavor_for(picture: Picture, path: Path, is_large: bool) -> str:
    own, dtype = picture.headers.get("tiff", {}).get("flavor"), picture.data.dtype.name
    is_named_ome = ".ome." in path.name.lower()
    imagej_types = ("uint8",) if picture.is_rgb else ("uint8", "uint16", "int16", "float32")
    if own == "imagej" and dtype in imagej_types and not (is_large or is_named_ome):
        return "imagej"
    needs_ome = own in ("ome", "imagej") or picture.spacing.keys() & {"Z", "T"}
    return "ome" if (needs_ome or is_named_ome) and dtype in _OME_TYPES else "plain"


def settings(picture: Picture, flavor: str, axes: str) -> dict[str, Any]:
    """The arguments that make tifffile write them."""
    header = picture.headers.get("tiff", {})
    metadata = dict(header["metadata"]) if header.get("flavor") == flavor else {}
    tags = header["tags"] if header.get("flavor") == flavor else {}
    steps = [picture.spacing.get(axis) for axis in "XY"]
    per_centimetre = [1 / size_in(step, "centimeter") for step in steps if step and step.unit]
    if not tags and len(per_centimetre) == 2 and max(per_centimetre) < 2**32:
        tags = {"resolution": per_centimetre, "resolutionunit": RESUNIT.CENTIMETER}
    if flavor == "ome":
        for axis, key in _OME_STEPS.items():
            step = picture.spacing.get(axis)
            if step and key not in metadata and (step.unit or step.size != 1):
                unit = symbol_of(step) or ("s" if axis == "T" else "pixel")
                metadata |= {key: step.size, f"{key}Unit": unit}
    return {**tags, "metadata": metadata | {"axes": axes}}
