"""Sorting frames into images: Z has each position once, kinds of image are C, and repeats are T."""

import filecmp
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np

from napari_histeq.io.formats.dicom.frames import Frame, as_list

Item = TypeVar("Item")
Volume = list[Frame]

POSITION_TOLERANCE_MM = 0.01
DIRECTION_TOLERANCE = 0.005
_SHARED_TAGS = (
    *("SeriesInstanceUID", "Rows", "Columns", "SamplesPerPixel", "PhotometricInterpretation"),
    "StackID",
)
# What tells kinds of image apart, and how a channel is named after it.
_KIND_TAGS = {
    "EchoNumbers": "echo {:g}",
    "EchoTime": "TE {:g} ms",
    "EffectiveEchoTime": "TE {:g} ms",
    "ComplexImageComponent": "{}",
    "FrameType": "{}",
    "ImageType": "{}",
    "GEImageType": "image type {:g}",
    "GEDataType": "data type {:g}",
    "SiemensCoil": "{}",
    "ConvolutionKernel": "{}",
    "KVP": "{:g} kV",
    "EnergyWindowVector": "energy window {:g}",
    "DetectorVector": "detector {:g}",
    "ReferencedSegmentNumber": "segment {:g}",
    "OpticalPathIdentifier": "path {}",
}
# What tells the volumes of one measurement apart. They share a scale, so they lie along T.
_SETTING_TAGS = {
    "diffusion weighting": (
        *("DiffusionBValue", "DiffusionGradientOrientation", "SiemensBValue", "SiemensGradient"),
        *("GEBValue", "GEGradientX", "GEGradientY", "GEGradientZ", "UIHBValue", "UIHGradient"),
        *("PhilipsBValue", "PhilipsGradientX", "PhilipsGradientY", "PhilipsGradientZ"),
        *("PhilipsBValueNumber", "PhilipsGradientNumber"),
    ),
    "inversion time": ("InversionTime", "InversionTimes"),
    "flip angle": ("FlipAngle",),
    "repetition time": ("RepetitionTime",),
    "spin labelling": ("ASLContext", "PhilipsLabelType"),
}
# What puts the repeats at one position in order, the most reliable first.
_TIME_TAGS = (
    *("TemporalPositionIndex", "TemporalPositionIdentifier", "NominalCardiacTriggerDelayTime"),
    *("PhilipsPhase", "TriggerTime", "FrameReferenceTime", "TimeSliceVector", "TimeSlotVector"),
    *("DimensionIndexValues", "AcquisitionNumber"),
    *("FrameAcquisitionNumber", "InstanceNumber", "FrameAcquisitionDateTime", "AcquisitionTime"),
)


@dataclass(frozen=True, eq=False)
class Stack:
    """The frames of one image."""

    grid: Any
    """An array of frames, along T, C and Z."""
    kinds: Sequence[str]
    """The name of each channel, where the series has several kinds of image."""
    notes: Sequence[str] = ()
    needs_series: bool = False
    """It must be read with all the series' files, or its notes on the others would be lost."""

    @property
    def frames(self) -> list[Frame]:
        return list(self.grid.flat)


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def stacks_of(frames: Iterable[Frame]) -> list[Stack]:
    return [
        stack
        for alike in grouped(frames, _grouping_key)
        for parallel in _by_direction(alike)
        for stack in _grids(parallel)
    ]


def _grouping_key(frame: Frame) -> Hashable:
    """A file that says nothing of its place, like a radiograph or a movie, stands alone."""
    is_slice = frame.has_own_position or frame.get("NumberOfFrames") in (None, 1)
    joins = is_slice and frame.directions is not None and frame.get("SeriesInstanceUID")
    size = frame.numbers("PixelSpacing", 2)
    return (
        None if joins else frame.path,
        "LOCALIZER" in as_list(frame.get("ImageType")),
        None if size is None else tuple(size.round(3)),
        *map(frame.get, _SHARED_TAGS),
    )


def _by_direction(frames: list[Frame]) -> list[list[Frame]]:
    seen: list[Any] = []

    def direction(frame: Frame) -> int:
        if frame.directions is None:
            return -1
        for index, known in enumerate(seen):
            if np.abs(known - frame.directions).max() < DIRECTION_TOLERANCE:
                return index
        seen.append(frame.directions)
        return len(seen) - 1

    return grouped(frames, direction)


def _grids(frames: list[Frame]) -> list[Stack]:
    """Volumes that do not fill one grid together become images of their own."""
    places = _slice_indices(frames)
    frames, copies = _without_copies(frames, places)
    notes = []
    if copies:
        notes.append(f"{copies} of its frames are copies of others, and are left out")
    runs = []
    for name, of_kind in _by_kind(frames, places):
        volumes, doubts = _acquisitions(of_kind, places)
        runs += [(name, run) for run in grouped(volumes, lambda x: tuple(map(places.get, x)))]
        notes += [doubt for doubt in doubts if doubt not in notes]
    sets = grouped(runs, lambda x: (len(x[1]), *map(places.get, x[1][0])))
    if len(sets) > 1:
        notes.append(f"its series fills no regular grid, so it is taken as {len(sets)} images")
    return [
        Stack(np.array(volumes).swapaxes(0, 1), names, notes, bool(copies) or len(sets) > 1)
        for names, volumes in (zip(*own, strict=True) for own in sets)
    ]


def _slice_indices(frames: list[Frame]) -> dict[Frame, int]:
    """The number of each frame's position, counted along the normal."""
    if all(frame.is_mosaic for frame in frames):  # each is a whole volume
        return dict.fromkeys(frames, 0)
    if all(frame.position is None and frame.get("NumberOfFrames") in (None, 1) for frame in frames):
        # Slices that give no position: all that is known is their order.
        return {frame: at for at, frame in enumerate(sorted(frames, key=_acquisition_order))}
    ordered = sorted(frames, key=lambda frame: frame.height)
    is_next = (
        np.diff([frame.height for frame in ordered], prepend=ordered[0].height)
        > POSITION_TOLERANCE_MM
    )
    return dict(zip(ordered, np.cumsum(is_next).tolist(), strict=True))


def _without_copies(frames: list[Frame], places: dict[Frame, int]) -> tuple[list[Frame], int]:
    kept = [
        frame
        for first, *others in grouped(
            frames, lambda x: (x.get("SOPInstanceUID"), x.index, places[x])
        )
        for frame in (first, *(x for x in others if not filecmp.cmp(first.path, x.path, False)))
    ]
    return kept, len(frames) - len(kept)


def _differing(tags: Iterable[str], columns: list[list[Frame]]) -> list[str]:
    """The tags that differ between frames at one position. Others may drift along the stack."""
    repeats = [there for there in columns if len(there) > 1]
    return [tag for tag in tags if any(len({x.get(tag) for x in there}) > 1 for there in repeats)]


def _by_kind(frames: list[Frame], places: dict[Frame, int]) -> list[tuple[str, list[Frame]]]:
    tags = _differing(_KIND_TAGS, grouped(frames, places.get))

    def order(kind: list[Frame]) -> Any:
        return [kind[0].number(tag) or 0 for tag in tags], min(map(_acquisition_order, kind))

    kinds = sorted(grouped(frames, lambda frame: tuple(map(frame.get, tags))), key=order)
    return list(zip(_kind_names([kind[0] for kind in kinds], tags), kinds, strict=True))


def _kind_names(examples: list[Frame], tags: list[str]) -> list[str]:
    words: list[list[str]] = [[] for _ in examples]
    for tag in tags:
        values = [as_list(frame.get(tag)) for frame in examples]
        for own, named in zip(values, words, strict=True):
            distinctive = [x for x in own if not all(x in other for other in values)]
            form = _KIND_TAGS[tag]
            named += [
                form.format(x) if isinstance(x, float) else str(x).lower().replace("_", " ")
                for x in distinctive
            ]
    return [", ".join(dict.fromkeys(named)) for named in words]


def _acquisition_order(frame: Frame) -> tuple[Any, ...]:
    values = (as_list(frame.get(tag)) for tag in _TIME_TAGS)
    return (*([(isinstance(x, str), x) for x in own] for own in values), frame.path, frame.index)


def _acquisitions(frames: list[Frame], places: dict[Frame, int]) -> tuple[list[Volume], list[str]]:
    """Frames of one kind as volumes that each have one setting, and notes on what T then is."""
    repeats = max(grouped(frames, places.get), key=len)
    settings = {
        tag: name
        for name, tags in _SETTING_TAGS.items()
        for tag in _differing(tags, [repeats])
        # A tag with more values than there are volumes also changes from slice to slice.
        if len({_setting(frame, [tag]) for frame in frames}) <= len(repeats)
    }
    groups = grouped(frames, lambda frame: _setting(frame, settings))
    volumes = [volume for group in groups for volume in _volumes(group, places)]
    if settings:
        names = " and ".join(dict.fromkeys(settings.values()))
        volumes.sort(key=lambda volume: _acquisition_order(volume[0]))
        return volumes, [f"its volumes differ in {names}, and are laid along T"]
    is_timed = set(_differing(_TIME_TAGS, [repeats])) - {"InstanceNumber"}
    if len(repeats) == 1 or is_timed or frames[0].is_movie:
        return volumes, []
    return volumes, ["no tag says how its repeats differ, so they are taken as time points"]


def _setting(frame: Frame, tags: Iterable[str]) -> Hashable:
    """The tags' values, rounded, since a gradient's direction is worked out for each slice."""
    values = (as_list(frame.get(tag)) for tag in tags)
    return tuple(tuple(round(x, 3) if isinstance(x, float) else x for x in own) for own in values)


def _volumes(frames: list[Frame], places: dict[Frame, int]) -> list[Volume]:
    """Frames of one kind, as volumes in acquisition order."""
    columns = grouped(sorted(frames, key=places.__getitem__), places.get)
    columns = [
        sorted(column, key=_acquisition_order) if len(column) > 1 else column for column in columns
    ]
    count = max(map(len, columns))
    if min(map(len, columns)) < count:  # counting would put later frames into the gaps
        for volumes in _candidate_volumes(sorted(frames, key=_acquisition_order), places):
            if len(volumes) == count and all(len({*map(places.get, x)}) == len(x) for x in volumes):
                return [sorted(volume, key=places.__getitem__) for volume in volumes]
    return [[column[at] for column in columns if at < len(column)] for at in range(count)]


def _candidate_volumes(frames: list[Frame], places: dict[Frame, int]) -> Iterable[list[Volume]]:
    for tag in _TIME_TAGS:
        yield grouped(frames, methodcaller("get", tag))
    numbers = [int(frame.number("InstanceNumber") or 0) for frame in frames]
    volume_of = dict(
        zip(frames, (np.array(numbers) - min(numbers)) // (max(places.values()) + 1), strict=True)
    )
    yield grouped(frames, volume_of.get)
