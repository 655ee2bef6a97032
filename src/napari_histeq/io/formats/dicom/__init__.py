"""DICOM, one file or a series. Pixels, geometry and windows are taken, and no patient's details."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Shape
from napari_histeq.io.formats import streaming
from napari_histeq.io.formats.dicom import display, geometry, pixels
from napari_histeq.io.formats.dicom.frames import (
    Frame,
    NoImageError,
    as_list,
    frame_count,
    frames_of,
)
from napari_histeq.io.formats.dicom.stacks import Stack, grouped, stacks_of
from napari_histeq.io.formats.kinds import with_modality
from napari_histeq.io.formats.quiet import without_readers_warnings
from napari_histeq.io.picture import Channel, Declared, Picture
from napari_histeq.io.source import Source


def find(paths: Sequence[Path]) -> list[Source]:
    """An index or a report is passed over. A damaged file stands alone, and will say why."""
    frames, found = [], []
    with without_readers_warnings(), progress.stage("Sorting DICOM files", len(paths)) as step:
        for path in paths:
            step(1)
            try:
                frames += frames_of(path)
            except NoImageError:
                continue
            except Exception:
                found.append(Source((path,)))
        for series in grouped(frames, lambda frame: frame.get("SeriesInstanceUID")):
            try:
                found += list(_sources(series))
            except Exception:
                found.append(Source(_files(series)))
    return found


def _files(frames: Sequence[Frame]) -> tuple[Path, ...]:
    return tuple(sorted({frame.path for frame in frames}))


def _sources(series: list[Frame]) -> Iterator[Source]:
    """Each image has only its own files, unless it shares one with another image."""
    stacks = stacks_of(series)
    if all(len(x.frames) == _frames_in_files(x) and not x.needs_series for x in stacks):
        yield from (Source(_files(stack.frames)) for stack in stacks)
        return
    for part in range(len(stacks)):
        yield Source(_files(series), part, str(part + 1) if len(stacks) > 1 else "")


def _frames_in_files(stack: Stack) -> int:
    return sum({frame.path: frame_count(frame.header) for frame in stack.frames}.values())


def read(source: Source, _stack: ExitStack) -> Picture:
    with without_readers_warnings():
        frames = []
        for path in source:
            progress.checkpoint()
            frames += frames_of(path)
        return _picture(stacks_of(frames)[source.part], source.is_for_viewing)


def _picture(stack: Stack, is_for_viewing: bool) -> Picture:
    frames = stack.frames
    first, is_color = frames[0], pixels.is_color(frames[0])
    shape: Shape = (len(frames), first.header.Rows, first.header.Columns)
    if is_color:
        shape += (3,)
    is_large = streaming.should_stream(shape, np.dtype(np.int16))
    streaming.check_size(shape[1:])
    # Decoding is slow, and a fit reads the pixels more than once, so a run loads what it can.
    is_lazy = is_large and (is_for_viewing or math.prod(shape) > streaming.MAX_LOADED_PIXELS)
    planes, padding = (pixels.lazy_planes if is_lazy else pixels.loaded_planes)(frames)
    lengths = {x: n for x, n in zip("TCZ", stack.grid.shape, strict=True) if n > 1}
    axes = "".join(lengths) + ("YXS" if is_color else "YX")
    middles = stack.grid[0, :, stack.grid.shape[2] // 2]
    return Picture(
        planes.reshape(*lengths.values(), *planes.shape[1:]),
        axes,
        {x: step for x, step in geometry.spacing_of(stack).items() if x in axes},
        placement=geometry.placement_of(stack),
        title=display.title_of(first),
        channels=list(map(_channel, stack.kinds, middles)),
        padding=padding,
        is_inverted=not is_color and display.is_inverted(first),
        icc_profile=first.header.get("ICCProfile") if is_color else None,
        declared=_declared(stack),
        notes=[
            *stack.notes,
            *geometry.geometry_notes(stack),
            *pixels.value_notes(first),
            *display.window_notes(first),
        ],
    )


def _channel(name: str, frame: Frame) -> Channel:
    is_color = pixels.is_color(frame)
    windows = [] if is_color else display.windows_of(frame)
    channel = Channel(display.without_patient(name, frame), windows=windows)
    is_localizer = "LOCALIZER" in as_list(frame.get("ImageType"))
    return with_modality(channel, str(frame.get("Modality")), is_localizer, is_color)


def _declared(stack: Stack) -> Declared:
    """A lone slice is no series that lacks the others, so its counts are not checked."""
    first, tags = stack.frames[0], {"T": "NumberOfTemporalPositions", "Z": "NumberOfSlices"}
    lengths = {x: int(first.number(tag) or 0) for x, tag in tags.items() if len(stack.frames) > 1}
    return Declared(lengths=lengths, positions=geometry.positions_of(stack))
