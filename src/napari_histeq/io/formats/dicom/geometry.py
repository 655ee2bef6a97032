"""The size of a stack's pixels, and where they lie in the patient."""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from napari_histeq.core.util.arrays import Array
from napari_histeq.io.formats.dicom.frames import Frame, as_list
from napari_histeq.io.formats.dicom.stacks import Stack
from napari_histeq.io.picture import AxisStep

# DICOM counts towards the patient's left and back, and a placement towards the right and front.
_TO_RIGHT_AND_FRONT = np.diag([-1.0, -1.0, 1.0, 1.0])
_PIXEL_SPACING_TAGS = (
    *("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"),
    "ImagePlanePixelSpacing",
)
_CENTIMETRES = 3  # as an ultrasound region names its unit
MAX_STEP_VARIATION = 0.05
MAX_SIDEWAYS_MM = 0.5


def spacing_of(stack: Stack) -> dict[str, AxisStep]:
    spacing = _pixel_size(stack.grid[0, 0, 0])
    if step := stack.grid[0, 0, 0].slice_step:
        spacing["Z"] = AxisStep(abs(step), "millimeter")
    for letter, positions in positions_of(stack).items():
        unit = "millimeter" if letter == "Z" else "millisecond"
        spacing[letter] = AxisStep(round(float(_typical_step(np.diff(positions))), 9), unit)
    return spacing


def positions_of(stack: Stack) -> dict[str, list[float]]:
    """Slice positions in mm and times in ms, as far as the tags give them."""
    slices, positions = stack.grid[0, 0], {}
    if _is_measured(slices):
        positions["Z"] = [frame.height for frame in slices]
    if len(stack.grid) > 1 and (times := _milliseconds(stack.grid[:, 0, 0])):
        positions["T"] = times
    return positions


def _typical_step(steps: Array) -> Any:
    """The mean, which lets no rounding add up; or the median, where there are gaps."""
    sizes = np.linalg.norm(steps.reshape(len(steps), -1), axis=1)
    is_even = np.ptp(sizes) <= MAX_STEP_VARIATION * sizes.max()
    return steps.mean(axis=0) if is_even else np.median(steps, axis=0)


def _is_measured(slices: Sequence[Frame]) -> bool:
    return slices[0].is_measured and slices[0].height != slices[-1].height


def _pixel_size(frame: Frame) -> dict[str, AxisStep]:
    for tag in _PIXEL_SPACING_TAGS:
        if (sizes := frame.numbers(tag, 2)) is not None and sizes.all():
            return {
                x: AxisStep(abs(size), "millimeter")
                for x, size in zip("YX", sizes.tolist(), strict=True)
            }
    if len(regions := _ultrasound_sizes(frame)) == 1:
        return {
            x: AxisStep(size, "millimeter") for x, size in zip("YX", regions.pop(), strict=True)
        }
    aspect = frame.numbers("PixelAspectRatio", 2)
    if aspect is not None and aspect.all() and aspect[0] != aspect[1]:
        return {"Y": AxisStep(float(aspect[0] / aspect[1])), "X": AxisStep(1.0)}
    return {}


def _ultrasound_sizes(frame: Frame) -> set[tuple[float, float]]:
    """The pixel sizes of the regions that show tissue, and not a trace over time."""
    return {
        (abs(10 * region.PhysicalDeltaY), abs(10 * region.PhysicalDeltaX))
        for region in frame.header.get("SequenceOfUltrasoundRegions") or ()
        if all(region.get(f"PhysicalUnits{x}Direction") == _CENTIMETRES for x in "XY")
        and all(region.get(f"PhysicalDelta{x}") for x in "XY")
    }


def _milliseconds(frames: Sequence[Frame]) -> list[float] | None:
    if interval := frames[0].number("FrameTime"):
        return [interval * index for index in range(len(frames))]
    if frames[1].number("FrameTimeVector"):
        return list(accumulate(frame.number("FrameTimeVector") or 0.0 for frame in frames))
    clocks = ("NominalCardiacTriggerDelayTime", "TriggerTime", "FrameReferenceTime")
    readings: list[list[Any]] = [[frame.get(tag) for frame in frames] for tag in clocks]
    readings += [
        [_time_of_day(frame.get(tag)) for frame in frames]
        for tag in ("FrameAcquisitionDateTime", "AcquisitionTime")
    ]
    for times in readings:
        if all(isinstance(x, float) for x in times) and all(a < b for a, b in pairwise(times)):
            return times
    # An echo-planar scan takes one volume in each repetition; other scans take one line.
    kind = [*as_list(frames[0].get("ScanningSequence")), *as_list(frames[0].get("ImageType"))]
    is_echo_planar = {"EP", "EPI"} & set(kind) or frames[0].get("EchoPlanarPulseSequence") == "YES"
    interval = frames[0].number("RepetitionTime") if is_echo_planar else None
    return [interval * index for index in range(len(frames))] if interval else None


def _time_of_day(text: Any) -> float | None:
    match = re.search(r"(\d\d)(\d\d)(\d\d(\.\d+)?)([+-]\d{4})?$", str(text))
    return 1000 * (3600 * int(match[1]) + 60 * int(match[2]) + float(match[3])) if match else None


def placement_of(stack: Stack) -> Array | None:
    """Slices follow their positions and not their normal, so a tilted gantry gives a shear."""
    slices = stack.grid[0, 0]
    first, size = slices[0], slices[0].numbers("PixelSpacing", 2)
    if size is None or not size.all() or first.is_mosaic:
        return None
    if any(frame.position is None for frame in slices):
        return None
    matrix = np.eye(4)
    matrix[:3, :3] = first.directions.T * [size[1], size[0], abs(first.slice_step or 1)]
    matrix[:3, 3] = first.position
    if len(slices) > 1:
        matrix[:3, 2] = _typical_step(np.diff([frame.position for frame in slices], axis=0))
    return np.asarray(_TO_RIGHT_AND_FRONT @ matrix)


def geometry_notes(stack: Stack) -> list[str]:
    slices, notes = stack.grid[0, 0], []
    if slices[0].is_mosaic:
        notes.append("it is a mosaic of slices, which stays one picture with no position")
    elif len(slices) > 1 and slices[0].height == slices[-1].height:
        notes.append("its slices give no position, so they are stacked by their numbers")
    elif not slices[0].is_measured and len(slices) > 1:
        notes.append("no tag says how its frames differ, so they are taken as slices")
    elif (offset := _sideways_offset(slices)) > MAX_SIDEWAYS_MM:
        notes.append(f"its slices lie up to {offset:.3g} mm to the side of where they are stacked")
    if len(_ultrasound_sizes(slices[0])) > 1 and not _pixel_size(slices[0]):
        notes.append("its regions differ in pixel size, so none is kept")
    return notes


def _sideways_offset(slices: Sequence[Frame]) -> float:
    """How far the slices' corners stray from the line between the first and the last."""
    if len(slices) < 3 or any(frame.position is None for frame in slices):
        return 0.0
    corners = np.array([frame.position for frame in slices]) - slices[0].position
    heights = np.array([frame.height - slices[0].height for frame in slices])
    on_line = np.outer(heights / heights[-1], corners[-1])
    return float(np.linalg.norm(corners - on_line, axis=1).max())
