"""The wipe: a layer that draws the blended sources over the left part of their results."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image

from napari_histeq.core.util.arrays import Array
from napari_histeq.figures import Plane
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.runner import Runner
from napari_histeq.viewer.display.overlay import Overlay
from napari_histeq.viewer.display.preview import WAIT_SECONDS
from napari_histeq.viewer.results.visibility import Visibility
from napari_histeq.viewer.state import tasks
from napari_histeq.viewer.state.store import Origin, ViewerState

NAME = "before (wipe)"


@dataclass(frozen=True, eq=False)
class _SourceSlice:
    """The visible slice of a source, and how it is drawn."""

    task: tasks.Task
    look: Plane
    """The display settings; `values` is empty."""
    is_additive: bool

    @property
    def key(self) -> tuple[Any, ...]:
        look = self.look
        return self.task.key, look.limits, look.gamma, look.opacity, np.array(look.lut).tobytes()

    def over(self, below: Array | float) -> Array:
        pixels = np.asarray(self.task.image)
        shape, colors = pixels.shape[: self.task.layer.ndim], pixels.shape[self.task.layer.ndim :]
        drawn = replace(self.look, values=pixels.reshape(-1, shape[-1], *colors)).rgb()
        return drawn.reshape(*shape, 3) + below * (1 if self.is_additive else 1 - self.look.opacity)


class Wipe:
    """Draws the wipe. Sources on the same pixel grid, such as channels, share one layer."""

    def __init__(self, state: ViewerState, visibility: Visibility) -> None:
        self._state, self._visibility = state, visibility
        self._overlays: dict[Any, Overlay] = {}
        self._blended: dict[Any, Array] = {}
        self._runner = Runner()
        self._key: Any = None

    def show(self, fraction: float) -> None:
        """Show the sources over this fraction of the image's width, from the left."""
        state, groups = self._state, self._groups() if fraction else {}
        for grid in self._overlays.keys() - groups.keys():
            self._overlays.pop(grid).remove()
        keys = {grid: tuple(x.key for x in group) for grid, group in groups.items()}
        fronts = [self._visibility.front_of(x.task.layer) for g in groups.values() for x in g]
        if self._key == (key := (fraction, keys, fronts)):
            return
        self._key = key

        def draw(pictures: list[Array]) -> None:
            self._blended = dict(zip(keys.values(), pictures, strict=True))
            for (grid, group), picture in zip(groups.items(), pictures, strict=True):
                if all(x.task.is_current(state.viewer) for x in group):
                    self._draw(grid, group[-1].task, picture, fraction)

        known = self._blended
        self._runner.start(
            lambda: [known[keys[x]] if keys[x] in known else _blend(groups[x]) for x in groups],
            draw,
            WAIT_SECONDS,
        )

    def _groups(self) -> dict[Any, list[_SourceSlice]]:
        """The visible sources, grouped by pixel grid. Groups with no result shown are dropped."""
        state, groups, enhanced = self._state, dict[Any, list[_SourceSlice]](), set()
        for layer in state.viewer.layers:
            if not isinstance(layer, Image) or state.origin_of(layer):
                continue
            front = self._visibility.front_of(layer)
            try:
                task = tasks.slice_task(state, layer, state.settings_of(layer))
            except ValueError:  # the sliders are outside the layer
                continue
            if front.visible or layer.visible:
                grid = task.image.shape[: layer.ndim], geometry.to_world(layer).tobytes()
                drawn = _SourceSlice(
                    task, layers.display_settings_of(layer), layer.blending == "additive"
                )
                groups.setdefault(grid, []).append(drawn)
                enhanced |= {grid} if front is not layer else set()
        return {grid: group for grid, group in groups.items() if grid in enhanced}

    def _draw(self, grid: Any, task: tasks.Task, picture: Array, fraction: float) -> None:
        state, source = self._state, task.layer
        across = geometry.axes_in_view_order(state.viewer, source)[-1]
        picture = picture.copy()
        np.moveaxis(picture, across, 0)[round(fraction * picture.shape[across]) :] = 0
        listed = state.viewer.layers
        top = [x for x in listed if isinstance(x, Image) and state.source_of(x) is source][-1]
        overlay = self._overlays.setdefault(grid, Overlay(state))
        origin = Origin("wipe", source, task.region, (0, 255))
        overlay.show(NAME, picture, origin, task, top, rgb=True, blending="translucent", opacity=1)


def _blend(group: list[_SourceSlice]) -> Array:
    """Blend the group's slices, bottom to top, into opaque uint8 RGBA."""
    colors: Any = 0.0
    for drawn in group:
        colors = drawn.over(colors)
    rgba = np.full((*colors.shape[:-1], 4), 255, np.uint8)
    rgba[..., :3] = np.rint(255 * colors.clip(0, 1))
    return rgba
