"""Nikon ND2, through nd2. Each stage position is an image."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from nd2 import ND2File

from napari_histeq.core.util.arrays import Array, Region, Shape
from napari_histeq.io.formats.checks import spacing_from_stamps
from napari_histeq.io.formats.kinds import with_light, with_wavelengths
from napari_histeq.io.formats.planes import Planes, label_of, positions_in, with_plane_last
from napari_histeq.io.formats.quiet import without_readers_warnings
from napari_histeq.io.picture import AxisStep, Channel, Declared, Picture, ramp_to
from napari_histeq.io.source import Source

_FRAME_AXES = "CYXS"


def labels(path: Path) -> Sequence[str]:
    with ND2File(path) as file:
        return list(map(label_of, positions_in(file.sizes)))


def read(source: Source, stack: ExitStack) -> Picture:
    file = stack.enter_context(ND2File(source[0]))
    position = positions_in(file.sizes)[source.part]
    loops = {x: n for x, n in file.sizes.items() if x not in _FRAME_AXES}
    frame = {x: n for x, n in file.sizes.items() if x in _FRAME_AXES}
    outer = {x: n for x, n in loops.items() if x not in position}

    def number_of(index: Shape) -> int:
        at = position | dict(zip(outer, index, strict=True))
        return int(np.ravel_multi_index([at[x] for x in loops], (*loops.values(),))) if loops else 0

    def read_frame(index: Shape, region: Region) -> Array:
        pixels = file.read_frame(number_of(index))
        # Colour is stored as blue, green, red; but the JPEG 2000 of legacy files is RGB.
        if "S" in frame and not file.is_legacy:
            pixels = pixels[..., ::-1]
        return pixels[region]

    planes = Planes(read_frame, (*outer.values(),), (*frame.values(),), file.dtype)
    data, times, taken = planes.array(), list(_times(file)), file.attributes.sequenceCount
    spacing = _voxel_size(file)
    if "T" in outer and (period := float(np.median(np.diff(times or [0, 0])))):
        spacing["T"] = AxisStep(period, "millisecond")
    elif "T" in outer:
        firsts = ([at if x == "T" else 0 for x in outer] for at in range(outer["T"]))
        times = _time_stamps(file, [number_of(tuple(index)) for index in firsts])
        spacing |= spacing_from_stamps(times)
    # nd2 gives zeros for the frames of an acquisition that was stopped.
    blank = sum(number_of(index) >= taken for index in np.ndindex(planes.outer))
    channels = frame.get("C", 1)
    is_short = not position and taken > math.prod(planes.outer)
    picture = Picture(
        data,
        "".join((*outer, *frame)),
        {x: step for x, step in spacing.items() if x in outer or x in frame},
        channels=_channels(file),
        padding=(0, 0) if blank else None,
        declared=Declared(
            planes=taken * channels if is_short else 0,
            blank_planes=blank * channels,
            positions={"T": times},
        ),
    )
    return with_plane_last(picture)


def _voxel_size(file: ND2File) -> dict[str, AxisStep]:
    """An axis that was not calibrated has a size of 1 in the file."""
    sizes = dict(zip("XYZ", file.voxel_size(), strict=True))
    flags = [size != 1 for size in sizes.values()]
    if channels := getattr(file.metadata, "channels", None):
        flags = channels[0].volume.axesCalibrated
    is_calibrated = dict(zip("XYZ", flags, strict=True))
    return {x: AxisStep(abs(size), "micrometer") for x, size in sizes.items() if is_calibrated[x]}


def _times(file: ND2File) -> Iterator[float]:
    """The time points in ms. A time-lapse may have several phases, each with its own period."""
    for loop in file.experiment:
        if loop.type in ("TimeLoop", "NETimeLoop"):
            phases = getattr(loop.parameters, "periods", [loop.parameters])
            periods = [
                getattr(phase.periodDiff, "avg", 0) or phase.periodMs
                for phase in phases
                for _ in range(getattr(phase, "count", loop.count))
            ]
            yield from accumulate(periods[: loop.count - 1], initial=0.0)


def _time_stamps(file: ND2File, frames: Sequence[int]) -> list[float]:
    """Return when these frames were taken, in seconds, as far as the file says."""
    stamps = []
    # Legacy files have no such entry, and a stopped acquisition lacks its last frames.
    with suppress(AttributeError, LookupError), without_readers_warnings():
        for number in frames:
            metadata: Any = file.frame_metadata(number)
            stamps.append(metadata.channels[0].time.relativeTimeMs / 1000)
    return stamps


def _channels(file: ND2File) -> list[Channel]:
    channels, emissions = [], []
    for entry in getattr(file.metadata, "channels", None) or ():
        color = entry.channel.color[:3]
        lut = ramp_to(color) if any(color) and "S" not in file.sizes else None
        # The flag "fluorescence" is on transmitted light too, so it says nothing. And a flag that
        # stands alone is the library's default for a file that has none.
        flags = entry.microscope.modalityFlags
        terms = [flag for flag in flags if flag != "fluorescence" and len(flags) > 1]
        channels.append(with_light(Channel(entry.channel.name, lut), terms))
        emissions.append(entry.channel.emissionLambdaNm)
    if "S" in file.sizes and len(channels) != file.sizes.get("C", 1):
        return []
    return with_wavelengths(channels, emissions)
