"""Checking what a reader found against what the file declares, alike for every format.

A reader fills `Picture.declared` with whatever else its header says. Each doubt becomes a note.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from napari_histeq.io.formats.kinds import with_light
from napari_histeq.io.formats.units import UnknownUnit, is_length, is_time, size_in, text_of
from napari_histeq.io.picture import AxisStep, Picture

# Pixel sizes that differ by less are one size, rounded in two ways.
SIZE_TOLERANCE = 0.01
# How far a plane may lie from its place on an even grid, in steps. Clocks jitter more than stages.
MAX_OFFSET = {"Z": 0.1, "T": 0.5}
# Time stamps are even if no gap differs from the mean gap by more than this share.
MAX_JITTER = 0.2
_PLURALS = {"X": "columns", "Y": "rows", "Z": "slices", "T": "time points", "C": "channels"}


def checked(picture: Picture) -> Picture:
    """With a note for each doubt, and without the steps and channels that cannot be right."""
    shape = picture.data.shape
    if len(picture.axes) != len(shape):
        raise ValueError(f"it names {len(picture.axes)} axes, but has {len(shape)}")
    if 0 in shape:
        raise ValueError(f"it holds no pixels: its shape is {tuple(shape)}")
    spacing = {x: step for x, step in picture.spacing.items() if _is_possible(x, step)}
    notes = [
        f"its step along {x} is given as {text_of(step)}, which cannot be, and is left out"
        for x, step in picture.spacing.items()
        if x not in spacing and picture.length(x) > 1
    ]
    if len(picture.channels) not in (0, count := picture.length("C")):
        notes.append(f"it describes {len(picture.channels)} channels, but has {count}")
        picture = replace(picture, channels=())
    channels = [
        x if 0 < x.gamma < math.inf and 0 <= x.opacity <= 1 else replace(x, gamma=1.0, opacity=1.0)
        for x in picture.channels
    ]
    channels = [channel if channel.kind else with_light(channel) for channel in channels]
    picture = replace(picture, spacing=spacing, channels=channels)
    for check in (_missing_planes, _other_sizes, _uneven_steps, _unknown_axes, unknown_units):
        notes += check(picture)
    return replace(picture, notes=[*picture.notes, *notes])


def spacing_from_stamps(seconds: Sequence[float]) -> dict[str, AxisStep]:
    """Return the time step of a file that states none, if its time stamps are even."""
    gaps = np.diff(seconds)
    if gaps.size and gaps.mean() > 0 and np.abs(gaps / gaps.mean() - 1).max() <= MAX_JITTER:
        return {"T": AxisStep(float(gaps.mean()), "second")}
    return {}


def _is_possible(letter: str, step: AxisStep) -> bool:
    is_of_other_kind = is_length(step) if letter == "T" else is_time(step)
    return 0 < step.size < math.inf and not is_of_other_kind


def _missing_planes(picture: Picture) -> Iterator[str]:
    declared = picture.declared
    planes = math.prod(
        n for x, n in zip(picture.axes, picture.data.shape, strict=True) if x not in "YXS"
    )
    short = {x: n for x, n in declared.lengths.items() if n > picture.length(x)}
    for letter, length in short.items():
        found = picture.length(letter)
        yield f"it declares {length} {_PLURALS[letter]}, of which {found} were read"
    if declared.planes > planes and not short:
        yield f"it declares {declared.planes} planes, of which {planes} were read"
    if declared.blank_planes:
        yield (
            f"{declared.blank_planes} of its {planes} planes were never taken, or are in a file "
            "that is missing; they are left blank"
        )


def _other_sizes(picture: Picture) -> Iterator[str]:
    for source, spacing in picture.declared.other_spacings.items():
        if letter := first_difference(picture.spacing, spacing):
            used, other = text_of(picture.spacing[letter]), text_of(spacing[letter])
            yield f"its step along {letter} is taken as {used}, though its {source} says {other}"


def first_difference(one: Mapping[str, AxisStep], other: Mapping[str, AxisStep]) -> str | None:
    """The first axis along which two calibrations contradict each other."""
    for letter, step in one.items():
        if step.unit and letter in other and other[letter].unit:
            size = size_in(other[letter], step.unit)
            if not math.isclose(step.size, size, rel_tol=SIZE_TOLERANCE):
                return letter
    return None


def _uneven_steps(picture: Picture) -> Iterator[str]:
    for letter, positions in picture.declared.positions.items():
        if len(positions) < 2:
            continue
        if not (step := picture.spacing.get(letter)):
            if letter == "T" and (gaps := np.diff(positions)).any():
                yield (
                    f"its time points are {gaps.min():.4g} to {gaps.max():.4g} s apart, "
                    "so it has no one time step"
                )
            continue
        along = np.abs(np.subtract(positions, positions[0]))
        offset = np.abs(along - step.size * np.arange(len(along))).max()
        if offset > MAX_OFFSET[letter] * step.size:
            gaps = np.diff(along)
            widest, off = (text_of(AxisStep(x, step.unit)) for x in (gaps.max(), offset))
            yield (
                f"its {_PLURALS[letter]} are {gaps.min():.4g} to {widest} apart, but are taken as "
                f"{text_of(step)} apart, which puts them up to {off} off; some may be missing"
            )


def _unknown_axes(picture: Picture) -> Iterator[str]:
    for letter, length in zip(picture.axes, picture.data.shape, strict=True):
        if picture.names_axes and letter not in "TCZYXS" and length > 1:
            if meaning := picture.declared.axis_names.get(letter):
                yield f"its axis of {length} ({meaning}) is taken as a stack"
            else:
                yield f"it does not say what its axis of {length} is, so that is taken as a stack"


def unknown_units(picture: Picture) -> Iterator[str]:
    """Name each unit that was not understood, and so was dropped from its step."""
    units = (step.unit for step in picture.spacing.values())
    for spelling in sorted({unit.spelling for unit in units if isinstance(unit, UnknownUnit)}):
        yield f"its unit '{spelling}' is not known, so its steps are kept without it"
