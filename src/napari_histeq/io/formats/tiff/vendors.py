"""The pixel size in the tags of microscope makers, as far as tifffile reads those."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from napari_histeq.io.formats.units import is_length, size_in, step_of
from napari_histeq.io.picture import Picture, Step

Sizes = dict[str, tuple[Any, str]]


def _fei(file: Any) -> Sizes:
    scan = file.fei_metadata.get("Scan") or file.fei_metadata["EScan"]
    return {"X": (scan["PixelWidth"], "m"), "Y": (scan["PixelHeight"], "m")}


def _zeiss_sem(file: Any) -> Sizes:
    tags = file.sem_metadata
    return dict.fromkeys("XY", (tags.get("ap_image_pixel_size") or tags["ap_pixel_size"])[1:3])


def _lsm(file: Any) -> Sizes:
    tags = file.lsm_metadata
    return {x: (tags[f"VoxelSize{x}"], "m") for x in "XYZ"} | {"T": (tags["TimeIntervall"], "s")}


def _olympus(file: Any) -> Sizes:
    return {x: (file.sis_metadata[f"pixelsize{x.lower()}"], "m") for x in "XY"}


def _aperio(file: Any) -> Sizes:
    return dict.fromkeys(
        "XY", (re.findall(r"MPP = ([\d.]+)", file.pages.first.description)[0], "um")
    )


def _metamorph(file: Any) -> Sizes:
    tags = file.stk_metadata
    if not tags.get("SpatialCalibration"):
        return {}
    return {x: (tags[f"{x}Calibration"], tags["CalibrationUnits"]) for x in "XY"}


def _metaseries(file: Any) -> Sizes:
    tags = file.metaseries_metadata["PlaneInfo"]
    unit = tags["spatial-calibration-units"]
    return {x: (tags[f"spatial-calibration-{x.lower()}"], unit) for x in "XY"}


def _fluoview(file: Any) -> Sizes:
    axes = file.fluoview_metadata["Dimensions"]
    return {name: (size, unit) for name, _, _, size, unit in axes if name in ("X", "Y", "Z", "T")}


_MAKERS: dict[str, tuple[str, Callable[[Any], Sizes] | None]] = {
    "fei": ("FEI", _fei),
    "sem": ("Zeiss", _zeiss_sem),
    "lsm": ("LSM", _lsm),
    "sis": ("Olympus", _olympus),
    "svs": ("Aperio", _aperio),
    "stk": ("MetaMorph", _metamorph),
    "metaseries": ("MetaMorph", _metaseries),
    "fluoview": ("FluoView", _fluoview),
    "andor": ("Andor", None),
    "geotiff": ("GeoTIFF", None),
    "micromanager": ("Micro-Manager", None),
    "philips": ("Philips", None),
    "scanimage": ("ScanImage", None),
    "tvips": ("TVIPS", None),
}


def described(picture: Picture, file: Any) -> Picture:
    for flag, (maker, sizes_of) in _MAKERS.items():
        if not getattr(file, f"is_{flag}", False):
            continue
        steps = {}
        with suppress(KeyError, IndexError, TypeError, ValueError, AttributeError):
            sizes = sizes_of(file) if sizes_of else {}
            steps = {x: step_of(size, unit) for x, (size, unit) in sizes.items() if float(size) > 0}
        steps = {x: step for x, step in steps.items() if step.unit and x in picture.axes}
        if not steps:
            note = f"its {maker} tags are not copied, and may hold its pixel size"
            return replace(picture, notes=[*picture.notes, note])
        in_microns = {
            x: Step(size_in(step, "micrometer"), "micrometer") if is_length(step) else step
            for x, step in steps.items()
        }
        header = picture.headers["tiff"] | {"tags": {}}  # the plain tags give a size for printing
        return replace(picture, spacing=in_microns, headers={"tiff": header})
    return picture
