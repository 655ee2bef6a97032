"""Pixel sizes and channels in the tags of microscope vendors, as far as tifffile reads those."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from tifffile import TiffFile

from napari_histeq.io.formats.checks import spacing_from_stamps
from napari_histeq.io.formats.units import in_microns, step_of
from napari_histeq.io.picture import AxisStep, Channel, ramp_to

Sizes = dict[str, tuple[Any, str]]
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError)


def _tags(file: TiffFile, flag: str) -> dict[str, Any]:
    return getattr(file, f"{flag}_metadata") or {}


def _fei(file: TiffFile) -> Sizes:
    scan = _tags(file, "fei").get("Scan") or _tags(file, "fei")["EScan"]
    return {"X": (scan["PixelWidth"], "m"), "Y": (scan["PixelHeight"], "m")}


def _zeiss_sem(file: TiffFile) -> Sizes:
    tags, width = _tags(file, "sem"), file.pages.first.imagewidth
    if "ap_image_pixel_size" in tags:
        return dict.fromkeys("XY", tags["ap_image_pixel_size"][1:3])
    if "ap_width" in tags:
        return dict.fromkeys("XY", (tags["ap_width"][1] / width, tags["ap_width"][2]))
    # This pixel size may be that of the screen, which is 1,024 pixels wide.
    return dict.fromkeys("XY", tags["ap_pixel_size"][1:3]) if width == 1024 else {}


def _gatan(file: TiffFile) -> Sizes:
    tags = file.pages.first.tags
    return {x: (tags.valueof(65009 + k), tags.valueof(65003 + k)) for k, x in enumerate("XY")}


def _tvips(file: TiffFile) -> Sizes:
    sizes = {x: _tags(file, "tvips")[f"PixelSize{x}"] for x in "XY"}
    return {x: (size, "nm" if size > 1e-5 else "m") for x, size in sizes.items()}  # as tifffile has


def _lsm(file: TiffFile) -> Sizes:
    tags = _tags(file, "lsm")
    sizes: Sizes = {x: (tags[f"VoxelSize{x}"], "m") for x in "XYZ"}
    if tags["TimeIntervall"]:
        return sizes | {"T": (tags["TimeIntervall"], "s")}
    stamps = tags.get("TimeStamps", ())
    return sizes | (spacing_from_stamps(stamps) if len(stamps) == tags.get("DimensionTime") else {})


def _olympus(file: TiffFile) -> Sizes:
    return {x: (_tags(file, "sis")[f"pixelsize{x.lower()}"], "m") for x in "XY"}


def _aperio(file: TiffFile) -> Sizes:
    size = re.findall(r"MPP = ([\d.]+)", file.pages.first.description)[0]
    return dict.fromkeys("XY", (size, "um"))


def _metamorph(file: TiffFile) -> Sizes:
    tags = _tags(file, "stk")
    if not tags.get("SpatialCalibration"):
        return {}
    unit, depth = tags["CalibrationUnits"], abs(tags["ZDistance"][0])
    return {x: (tags[f"{x}Calibration"], unit) for x in "XY"} | {"Z": (depth, unit)}


def _metaseries(file: TiffFile) -> Sizes:
    tags = _tags(file, "metaseries")["PlaneInfo"]
    if tags.get("spatial-calibration-state") in (False, "off"):
        return {}
    unit = tags["spatial-calibration-units"]
    return {x: (tags[f"spatial-calibration-{x.lower()}"], unit) for x in "XY"}


def _fluoview(file: TiffFile) -> Sizes:
    axes = _tags(file, "fluoview")["Dimensions"]
    return {name: (size, unit) for name, _, _, size, unit in axes if name in ("X", "Y", "Z", "T")}


def _micro_manager(file: TiffFile) -> Sizes:
    summary, plane = _summary(file), file.pages.first.tags.valueof("MicroManagerMetadata", {})
    size = plane.get("PixelSizeUm") or summary.get("PixelSize_um", 0)
    return dict.fromkeys("XY", (size, "um")) | {
        "Z": (abs(float(summary.get("z-step_um", 0))), "um"),
        "T": (summary.get("Interval_ms", 0), "ms"),
    }


def _summary(file: TiffFile) -> Any:
    return _tags(file, "micromanager").get("Summary", {})


def _resolution_tag(file: TiffFile) -> Sizes:
    page = file.pages.first
    unit = "cm" if page.resolutionunit == 3 else ""
    return {x: (1 / count, unit) for x, count in zip("XY", page.resolution, strict=True) if count}


def _lsm_channels(file: TiffFile) -> list[Channel]:
    tags = _tags(file, "lsm")["ChannelColors"]
    names = tags["ColorNames"] + [""] * len(tags["Colors"])
    channels = []
    for name, color in zip(names, tags["Colors"], strict=False):
        channel = Channel(name, ramp_to(color[:3]))
        if re.match(r"ChS?\d", name):  # a confocal detector; "ChD" has the transmitted light
            source = f"the channel's detector '{name}'"
            channel = replace(channel, kind="fluorescence", kind_source=source)
        channels.append(channel)
    return channels


def _micro_manager_channels(file: TiffFile) -> list[Channel]:
    summary = _summary(file)
    colors = [list((int(x) % 2**24).to_bytes(3)) for x in summary.get("ChColors", ())]
    return [
        Channel(str(name), ramp_to(colors[at]) if at < len(colors) else None)
        for at, name in enumerate(summary["ChNames"])
    ]


class Vendor(NamedTuple):
    """A vendor, and how to read its tags."""

    name: str
    sizes: Callable[[TiffFile], Sizes] = lambda _: {}
    channels: Callable[[TiffFile], list[Channel]] = lambda _: []
    kind: str = ""
    """The kind of all its images, if its instruments take only one."""

    def spacing_in(self, file: TiffFile) -> dict[str, AxisStep]:
        """The valid steps in its tags, with lengths in micrometres."""
        steps = {}
        with suppress(*_MALFORMED):
            steps = {x: step_of(*size) for x, size in self.sizes(file).items()}
        return {x: in_microns(step) for x, step in steps.items() if step.unit and step.size > 0}

    def channels_in(self, file: TiffFile) -> list[Channel]:
        with suppress(*_MALFORMED):
            return self.channels(file)
        return []


# By tifffile's flag.
_VENDORS = {
    "fei": Vendor("FEI", _fei, kind="electron"),
    "sem": Vendor("Zeiss", _zeiss_sem, kind="electron"),
    "tvips": Vendor("TVIPS", _tvips, kind="electron"),
    "lsm": Vendor("LSM", _lsm, _lsm_channels),
    "sis": Vendor("Olympus", _olympus),
    "svs": Vendor("Aperio", _aperio, kind="brightfield"),
    "stk": Vendor("MetaMorph", _metamorph),
    "metaseries": Vendor("MetaMorph", _metaseries),
    "fluoview": Vendor("FluoView", _fluoview),
    "micromanager": Vendor("Micro-Manager", _micro_manager, _micro_manager_channels),
    "scanimage": Vendor("ScanImage", _resolution_tag),
    "andor": Vendor("Andor"),
    "eer": Vendor("EER", kind="electron"),
    "geotiff": Vendor("GeoTIFF"),
    "philips": Vendor("Philips", kind="brightfield"),
}


def vendor_of(file: TiffFile) -> Vendor | None:
    for flag, vendor in _VENDORS.items():
        if getattr(file, f"is_{flag}", False):
            return vendor
    tags = file.pages.first.tags
    is_gatan = isinstance(tags.valueof(65003), str) and isinstance(tags.valueof(65009), float)
    return Vendor("Gatan", _gatan, kind="electron") if is_gatan else None
