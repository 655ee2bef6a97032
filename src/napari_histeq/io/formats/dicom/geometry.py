"""The size of a stack's pixels, and where they lie in the patient."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.io.formats.dicom.frames import Frame, as_list
from napari_histeq.io.formats.dicom.stacks import Stack
from napari_histeq.io.picture import Step

# DICOM counts towards the patient's left and back, and a placement towards the right and front.
_TO_RIGHT_AND_FRONT = np.diag([-1.0, -1.0, 1.0, 1.0])
_SIZE_TAGS = (
    *("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"),
    "ImagePlanePixelSpacing",
)
_CENTIMETRES = 3  # as an ultrasound region names its unit
UNEVEN = 0.05


def spacing_of(stack: Stack) -> dict[str, Step]:
    slices = stack.grid[0, 0]
    spacing = _pixel_size(slices[0])
    if len(slices) > 1 and _is_measured(slices):
        spacing["Z"] = Step(float(np.median(np.diff([x.height for x in slices]))), "millimeter")
    elif step := slices[0].slice_step:
        spacing["Z"] = Step(abs(step), "millimeter")
    if len(stack.grid) > 1 and (interval := _milliseconds_between(stack.grid[:, 0, 0])):
        spacing["T"] = Step(interval, "millisecond")
    return spacing


def _is_measured(slices: Sequence[Frame]) -> bool:
    return slices[0].is_measured and slices[0].height != slices[-1].height


def _pixel_size(frame: Frame) -> dict[str, Step]:
    for tag in _SIZE_TAGS:
        if (sizes := frame.numbers(tag, 2)) is not None and sizes.all():
            return {
                x: Step(abs(size), "millimeter")
                for x, size in zip("YX", sizes.tolist(), strict=True)
            }
    if len(regions := _ultrasound_sizes(frame)) == 1:
        return {x: Step(size, "millimeter") for x, size in zip("YX", regions.pop(), strict=True)}
    aspect = frame.numbers("PixelAspectRatio", 2)
    if aspect is not None and aspect.all() and aspect[0] != aspect[1]:
        return {"Y": Step(float(aspect[0] / aspect[1])), "X": Step(1.0)}
    return {}


def _ultrasound_sizes(frame: Frame) -> set[tuple[float, float]]:
    """Of the regions that show tissue, and not a trace over time."""
    return {
        (abs(10 * region.PhysicalDeltaY), abs(10 * region.PhysicalDeltaX))
        for region in frame.header.get("SequenceOfUltrasoundRegions") or ()
        if all(region.get(f"PhysicalUnits{x}Direction") == _CENTIMETRES for x in "XY")
        and all(region.get(f"PhysicalDelta{x}") for x in "XY")
    }


def _milliseconds_between(frames: Sequence[Frame]) -> float | None:
    if interval := frames[0].number("FrameTime") or frames[1].number("FrameTimeVector"):
        return interval
    clocks = ("NominalCardiacTriggerDelayTime", "TriggerTime", "FrameReferenceTime")
    readings: list[list[Any]] = [[frame.get(tag) for frame in frames] for tag in clocks]
    readings += [
        [_time_of_day(frame.get(tag)) for frame in frames]
        for tag in ("FrameAcquisitionDateTime", "AcquisitionTime")
    ]
    for times in readings:
        if all(isinstance(x, float) for x in times) and all(a < b for a, b in pairwise(times)):
            return round(float(np.median(np.diff(times))), 3)
    # An echo-planar scan takes one volume in each repetition; other scans take one line.
    kind = [*as_list(frames[0].get("ScanningSequence")), *as_list(frames[0].get("ImageType"))]
    is_echo_planar = {"EP", "EPI"} & set(kind) or frames[0].get("EchoPlanarPulseSequence") == "YES"
    return frames[0].number("RepetitionTime") if is_echo_planar else None


def _time_of_day(text: Any) -> float | None:
    match = re.search(r"(\d\d)(\d\d)(\d\d(\.\d+)?)([+-]\d{4})?$", str(text))
    return 1000 * (3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])) if match else None


def _is_mosaic(frame: Frame) -> bool:
    return "MOSAIC" in as_list(frame.get("ImageType"))


def placement_of(stack: Stack) -> Array | None:
    """Slices follow their positions and not their normal, so a tilted gantry gives a shear."""
    slices = stack.grid[0, 0]
    first, size = slices[0], slices[0].numbers("PixelSpacing", 2)
    if size is None or not size.all() or _is_mosaic(first):
        return None
    if any(frame.position is None for frame in slices):
        return None
    matrix = np.eye(4)
    matrix[:3, :3] = first.directions.T * [size[1], size[0], abs(first.slice_step or 1)]
    matrix[:3, 3] = first.position
    if len(slices) > 1:
        steps = np.diff([frame.position for frame in slices], axis=0)
        matrix[:3, 2] = np.median(steps, axis=0) if _is_uneven(slices) else steps.mean(axis=0)
    return np.asarray(_TO_RIGHT_AND_FRONT @ matrix)


def _is_uneven(slices: Sequence[Frame]) -> bool:
    gaps = np.diff([frame.height for frame in slices])
    return bool(gaps.size and np.ptp(gaps) > UNEVEN * gaps.max())


def geometry_notes(stack: Stack) -> list[str]:
    slices, notes = stack.grid[0, 0], []
    if _is_uneven(slices):
        gaps = np.diff([frame.height for frame in slices])
        apart = f"{gaps.min():g} to {gaps.max():g} mm apart"
        notes.append(f"its slices are {apart}; some may be missing")
    if _is_mosaic(slices[0]):
        notes.append("it is a mosaic of slices, which stays one picture with no position")
    if len(_ultrasound_sizes(slices[0])) > 1 and not _pixel_size(slices[0]):
        notes.append("its regions differ in pixel size, so none is kept")
    return notes
