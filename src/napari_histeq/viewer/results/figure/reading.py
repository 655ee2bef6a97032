"""Reading one channel's pixels for a figure, before and after they were enhanced."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from napari_histeq.core import Distribution, Fitted, distribution, sliceable
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Region, region_shape, relative
from napari_histeq.figures import Plane, ValueCurve
from napari_histeq.io.formats.streaming import loaded
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.results.description import ShownChannel
from napari_histeq.viewer.results.figure import stacks
from napari_histeq.viewer.results.figure.insets import Rectangle, find_inset
from napari_histeq.viewer.results.results import display_changes
from napari_histeq.viewer.state import tasks
from napari_histeq.viewer.state.plans import Plan
from napari_histeq.viewer.state.store import ViewerState

FitOf = Callable[[Plan], Fitted]
Reader = Callable[[Region, int], Array]
"""Reads a region, which is given in full-resolution pixels, from one pyramid level."""


@dataclass(frozen=True)
class Choices:
    """Which pixels a figure shows. By default, they are those in view."""

    projection: stacks.Projection | None = None
    frames: tuple[int, ...] = ()
    inset: Rectangle | None = None


@dataclass(frozen=True, eq=False)
class ChannelPixels:
    """One channel as a figure draws it."""

    look: Plane
    """Its display settings."""
    frames: Sequence[Array]
    insets: Sequence[Array]
    """The inset's pixels in each frame; empty if there is no inset."""


def curves_of(counted: Distribution) -> list[ValueCurve]:
    """Convert a distribution's curves to the values of the result."""
    low, high = counted.result_range
    return [ValueCurve(x.values, low + x.results * (high - low)) for x in counted.curves]


def _find_region_in_view(viewer: Viewer, layer: Image) -> Region:
    """Find the part of a slice that is in view. For the 3D view, take the sliders' whole slice."""
    region = geometry.region_in_view(viewer, layer)
    for axis in geometry.displayed_axes(viewer, layer)[:-2]:
        position = layer.world_to_data(geometry.point_in(viewer, layer))[axis]
        index = min(max(round(position), 0), region[axis].stop - 1)
        region = stacks.with_span(region, axis, index, index + 1)
    return region


class Crop:
    """The part of one channel that a figure shows. Create it on the main thread; read it on any."""

    def __init__(self, state: ViewerState, channel: ShownChannel, choices: Choices) -> None:
        viewer, source, shown = state.viewer, channel.source, channel.shown
        self.channel, self.name = channel, source.name
        self.origin = state.origin_of(shown) if channel.has_full_layer else None
        self.plan: Plan | None = self.origin.plan if self.origin else channel.plan
        self.is_edited = bool(shown and self.origin and state.is_edited(shown))
        self.plane = geometry.axes_in_view_order(viewer, source)[-2:]
        self.shapes = geometry.resolution_shapes(source)
        self.axes = stacks.find_stack_axes(state, source)
        self.projection = None if self.axes.depth is None else choices.projection
        self.frames = choices.frames
        self._levels = geometry.resolutions(source)
        self._result_levels = []
        if shown and self.origin and self.origin.kind == "result":
            self._result_levels = geometry.resolutions(shown)

        region, settings = _find_region_in_view(viewer, source), state.settings_of(source)
        self.task = tasks.slice_task(state, source, settings, self._list_frames(region)[0])
        self.inset: tasks.Task | None = None
        if choices.inset and (box := find_inset(viewer, source, choices.inset, self.task.region)):
            self.inset = tasks.slice_task(state, source, settings, box)

        matrix = geometry.to_world(source)[np.ix_(self.plane, self.plane)]
        is_usual = np.equal(viewer.scene.camera.orientation2d, ("down", "right"))
        self.flips = tuple(np.flatnonzero((matrix.diagonal() > 0) != is_usual).tolist())
        self.is_turned = not np.allclose(matrix, np.diag(matrix.diagonal()))

        self._before = self._after = layers.display_settings_of(source)
        changes = display_changes(state, shown, (0, 1)) if shown else {}
        self._has_own_limits = "contrast_limits" in changes
        # Originals that share a curve also get common contrast limits, to stay comparable.
        sharing = self.plan.settings.step.shared_with if self.plan else ()
        partners = filter(None, (layers.image_with_id(viewer, key) for key in sharing))
        ends = [end for layer in (source, *partners) for end in layer.contrast_limits]
        if self.plan:
            self._before = replace(self._before, limits=(min(ends), max(ends)), gamma=1.0)
            self._after = layers.display_settings_of(shown) if shown and changes else self._before

    @property
    def has_one_curve(self) -> bool:
        """Whether equal original values give equal results, in all slices and frames."""
        requests = self.plan.treatment.requests if self.plan else ()
        return not self.is_edited and all(
            x.is_curve and not x.options.independent_axes and x.options.outside != "keep"
            for x in requests
        )

    def read(self, fit_of: FitOf) -> tuple[ChannelPixels, ChannelPixels, Distribution]:
        """Read the original and the result, and count the first frame's histogram."""
        task = self.task
        if self.plan is None:
            ends = np.array(self._before.limits)
            look = replace(self._before, curve=ValueCurve(ends, ends))
            original, first = self._read_frames(self._read_original, look)
            return original, original, distribution(first, task.request())

        fitted = self.plan.task.region
        for region in self._list_frames(task.region):
            if not geometry.contains(fitted, self._add_depth(region)):
                raise ValueError(self._explain_missing_slices())
        fit = self.origin.fit if self.origin and self.origin.fit else fit_of(self.plan)
        within = relative(task.region, fitted)
        limits = fit.find_ranges(within)[1]
        original, first = self._read_frames(self._read_original, self._before)
        result, first_result = self._read_frames(self._make_reader(fit, fitted), self._after)
        fitted_at = within, region_shape(fitted)
        counted = distribution(first, task.request(), first_result, limits, fit, fitted_at)
        look, curves = self._after, curves_of(counted)
        if curves and self._can_label_bar():
            look = replace(look, curve=curves[0])
        if not self._has_own_limits:
            look = replace(look, limits=layers.as_limits(limits))
        return original, replace(result, look=look), counted

    def _can_label_bar(self) -> bool:
        """Tell whether the first slice's curve leads back from all that is shown to its values."""
        if self.is_edited or self.projection == "mean":
            return False
        return self.has_one_curve or not (self.projection or self.frames)

    def _explain_missing_slices(self) -> str:
        if self.projection or self.frames:
            return f"only one slice of {self.name} is enhanced; enhance all slices to show several"
        return f"{self.name} is enhanced on another slice; go to that one"

    def _list_frames(self, region: Region) -> list[Region]:
        """Repeat a region in each chosen frame."""
        if not self.frames:
            return [region]
        axis = self.axes.time
        if axis is None or max(self.frames) >= self.shapes[0][axis]:
            raise ValueError(f"{self.name} has no frame {max(self.frames) + 1}")
        if self.projection and axis == self.axes.depth:
            raise ValueError(f"{self.name} has one axis for both; choose frames or a projection")
        return [stacks.with_span(region, axis, index, index + 1) for index in self.frames]

    def _add_depth(self, region: Region) -> Region:
        """Extend a region over the slices that are projected."""
        if self.projection is None or self.axes.depth is None:
            return region
        return stacks.with_span(region, self.axes.depth, 0, self.shapes[0][self.axes.depth])

    def _read_frames(self, read: Reader, look: Plane) -> tuple[ChannelPixels, Array]:
        """Read all frames and insets. Also return the first frame with the layer's own axes."""
        frames = [self._read_frame(read, x, self.task) for x in self._list_frames(self.task.region)]
        insets = []
        if self.inset:
            regions = self._list_frames(self.inset.region)
            insets = [self._read_frame(read, region, self.inset) for region in regions]
        turned = [self._as_on_screen(frame) for frame in frames]
        return ChannelPixels(look, turned, [self._as_on_screen(x) for x in insets]), frames[0]

    def _read_frame(self, read: Reader, region: Region, task: tasks.Task) -> Array:
        """Read one slice, or project its stack, at a task's pyramid level."""
        progress.checkpoint()
        level, axis = task.resolution or 0, self.axes.depth
        if self.projection is None or axis is None:
            return read(region, level)
        slab = 1  # a coarse level may have fewer slices, so its slabs would overlap
        if level == 0:
            slab = max(stacks.SLAB_PIXELS // math.prod(region_shape(region)), 1)
        stack = self._add_depth(region)
        values = stacks.project(lambda x: read(x, level), stack, axis, self.projection, slab)
        if task.layer.rgb and values.dtype.kind == "f":  # colours keep their type, for its range
            dtype = read(region, level).dtype
            return values if dtype.kind == "f" else np.rint(values).astype(dtype)
        return values

    def _read_original(self, region: Region, level: int) -> Array:
        index = geometry.at_resolution(region, self.shapes[0], self.shapes[level])
        return loaded(sliceable(self._levels[level], self.task.layer.rgb)[index])

    def _make_reader(self, fit: Fitted, fitted: Region) -> Reader:
        """Make a reader of the result: from its layer if it was applied, or else from its fit."""
        levels: Sequence[Any] = self._result_levels
        if not levels and self.task.resolution:
            levels = fit.results()

        def read(region: Region, level: int) -> Array:
            within = relative(region, fitted)
            if not self._result_levels and level == 0:
                return fit.compute_region(within)
            # The result may have fewer levels, so its level is found by the shape of the crop.
            wanted = geometry.at_resolution(region, self.shapes[0], self.shapes[level])
            shapes = [each.shape[: len(within)] for each in levels]
            for data, shape in zip(levels, shapes, strict=True):
                index = geometry.at_resolution(within, shapes[0], shape)
                if region_shape(index) == region_shape(wanted):
                    return loaded(sliceable(data, self.task.layer.rgb)[index])
            raise ValueError(f"the result of {self.name} lacks level {level} of its pyramid")

        return read

    def _as_on_screen(self, pixels: Array) -> Array:
        moved = np.moveaxis(pixels, self.plane, (0, 1))
        colors = moved.shape[len(self.shapes[0]) :]
        return np.flip(moved.reshape(*moved.shape[:2], *colors), self.flips)
