"""Stacks and series in a figure: their axes, projections, and the times of their frames."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from napari.layers import Image

from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Region
from napari_histeq.io.formats.units import is_length, is_time, size_in, step_of, symbol_of
from napari_histeq.io.picture import AxisStep
from napari_histeq.viewer.base import geometry
from napari_histeq.viewer.state.options import series_axes
from napari_histeq.viewer.state.store import ViewerState

Projection: TypeAlias = Literal["maximum", "mean"]

MAX_FRAMES, USUAL_FRAMES = 30, 5
# A projection holds about this many pixels of a stack at a time, or one slice if that is more.
SLAB_PIXELS = 2**22


class StackAxes(NamedTuple):
    """The axes along which a layer can be projected, and shown as frames. They may be the same."""

    depth: int | None
    time: int | None


def find_stack_axes(state: ViewerState, layer: Image) -> StackAxes:
    """Tell depth from time by the axes' labels and units. An unknown axis may be either."""
    axes = series_axes(state.viewer, layer, state.settings_of(layer).step)
    timed = [axis for axis in axes if is_time_axis(layer, axis)]
    others = [axis for axis in axes if axis not in timed]
    unknown = [axis for axis in others if not _is_spatial(layer, axis)]
    depth_axes, time_axes = others or timed, timed or unknown
    return StackAxes(depth_axes[-1] if depth_axes else None, time_axes[0] if time_axes else None)


def is_time_axis(layer: Image, axis: int) -> bool:
    """Tell whether an axis is known to be time."""
    return str(layer.axis_labels[axis]).lower() in ("t", "time") or is_time(read_step(layer, axis))


def _is_spatial(layer: Image, axis: int) -> bool:
    label = str(layer.axis_labels[axis]).lower()
    return label in ("x", "y", "z") or is_length(read_step(layer, axis))


def read_step(layer: Image, axis: int) -> AxisStep:
    """Return the distance or the time between a layer's pixels along one axis."""
    return step_of(float(np.linalg.norm(geometry.to_world(layer)[:-1, axis])), layer.units[axis])


def with_span(region: Region, axis: int, start: int, stop: int) -> Region:
    """Return a region with another span along one axis."""
    return (*region[:axis], slice(start, stop), *region[axis + 1 :])


def project(
    read: Callable[[Region], Array], region: Region, axis: int, kind: Projection, slab: int
) -> Array:
    """Project a region along an axis, reading `slab` slices at a time. NaN is left out.

    The result has length 1 along that axis.
    """
    starts = range(region[axis].start, region[axis].stop, slab)
    total: Array | None = None
    counts: Array | int = 0
    with progress.stage("Projecting", len(starts)) as step:
        for start in starts:
            values = read(with_span(region, axis, start, min(start + slab, region[axis].stop)))
            if kind == "maximum":
                part = np.fmax.reduce(values, axis, keepdims=True)
                total = part if total is None else np.fmax(total, part)
            else:
                is_number = np.isfinite(values)
                part = np.sum(values, axis, np.float64, keepdims=True, where=is_number)
                total = part if total is None else total + part
                counts = counts + is_number.sum(axis, keepdims=True)
            step(1)
    assert total is not None
    if kind == "maximum":
        return total
    return np.asarray(total / np.where(counts, counts, np.nan))


def suggest_frames(length: int) -> str:
    """Write the numbers of a few evenly spaced frames."""
    every = max((length - 1) // (USUAL_FRAMES - 1), 1)
    return ", ".join(map(str, range(1, length + 1, every)[:USUAL_FRAMES]))


def parse_frames(text: str, length: int) -> tuple[int, ...]:
    """Read frame numbers that count from 1, such as "1, 4-6", as indices that count from 0."""
    indices: list[int] = []
    for word in re.sub(r"\s*[-–]\s*", "-", text).replace(",", " ").split() or [""]:
        match = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]) <= length:
            raise ValueError(f"give frame numbers from 1 to {length}, as in 1, 3, 5 or 1-4")
        indices += range(int(match[1]) - 1, int(match[2] or match[1]))
        if len(indices) > MAX_FRAMES:
            raise ValueError(f"a strip holds up to {MAX_FRAMES} frames; choose fewer")
    return tuple(indices)


def write_stamps(indices: Sequence[int], step: AxisStep) -> list[str]:
    """Label frames with their time since the first of the series, or else with their numbers."""
    if not is_time(step):
        return [f"Frame {index + 1}" for index in indices]
    for unit in ("hour", "minute", "second"):  # 120 s is better written as 2 min
        size = size_in(step, unit)
        is_whole = all(math.isclose(index * size, round(index * size)) for index in indices)
        if is_whole and any(indices):
            step = AxisStep(size, unit)
            break
    decimals = max(2 - math.floor(math.log10(step.size)), 0)
    return [f"{round(index * step.size, decimals):.10g} {symbol_of(step)}" for index in indices]
