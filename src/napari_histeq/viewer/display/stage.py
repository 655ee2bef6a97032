"""Temporary layers that take over the canvas for a comparison: one picture, or panes of several."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

from napari_histeq.core.util.arrays import Array, Interval, Region
from napari_histeq.viewer.base import geometry
from napari_histeq.viewer.display.overlay import Overlay
from napari_histeq.viewer.display.sheet import montage_of
from napari_histeq.viewer.results.visibility import Visibility
from napari_histeq.viewer.state.store import Origin, ViewerState
from napari_histeq.viewer.state.tasks import Task

# Up to this many pictures use napari's grid, whose panes zoom together. It takes seconds to lay
# out more, so those become one montage.
MAX_PANES = 6


class Pane(NamedTuple):
    """One slice to show, in the place of a region of a task's layer."""

    name: str
    data: Array
    limits: Interval
    task: Task
    region: Region
    style: Mapping[str, Any] = {}
    """Display settings that replace those of the task's layer."""


class Stage:
    """Shows panes in place of the image layers. `leave` undoes all its changes to the viewer."""

    def __init__(self, state: ViewerState, visibility: Visibility) -> None:
        self._state, self._visibility = state, visibility
        self._overlays: list[Overlay] = []
        self._grid: ExitStack | None = None
        self.owner: object = None
        """Who last showed something, or None while the stage is empty."""

    def show(self, panes: Sequence[Pane], owner: object) -> None:
        """Show one pane over the canvas, or several side by side with one zoom and one slice."""
        state, viewer, self.owner = self._state, self._state.viewer, owner
        if len(panes) > MAX_PANES:
            first = panes[0]
            axes = geometry.axes_in_view_order(viewer, first.task.layer)[-2:]
            is_rgb = first.style.get("rgb", first.task.layer.rgb)
            sheet = montage_of([pane[:3] for pane in panes], axes, is_rgb)
            panes = [first._replace(name=f"{len(panes)} pictures", data=sheet, limits=(0, 1))]
            self._remember_camera()
        is_grid, is_new = len(panes) > 1, len(panes) != len(self._overlays)
        if is_grid:
            self._remember_camera()
        with ExitStack() as batch:
            if is_new:  # else napari would rebuild its scene, and every pane, for each layer
                batch.enter_context(state.rearranging())
                batch.enter_context(viewer.layers.batched_update())
                self._remove_overlays()
                self._overlays = [Overlay(state) for _ in panes]
            for overlay, pane in zip(self._overlays, panes, strict=True):
                origin = Origin("comparison", pane.task.layer, pane.region, pane.limits)
                layer = overlay.show(pane.name, pane.data, origin, pane.task, **pane.style)
                layer.name_overlay.visible = is_grid
            own = [overlay.layer for overlay in self._overlays]
            # In a grid, even a mask would take a pane of its own.
            others = [x for x in viewer.layers if x not in own and (is_grid or hasattr(x, "rgb"))]
            if shown := [layer for layer in others if layer.visible]:
                self._visibility.take_over(dict.fromkeys(shown, False))
            if is_grid:
                viewer.canvas.grid.update({"stride": 1, "shape": (-1, -1), "enabled": True})
        if self._grid and (is_new or not is_grid):
            viewer.fit_to_view()

    def leave(self, owner: object) -> None:
        """Put the viewer back as it was, unless somebody else has taken the stage since."""
        if owner is not self.owner:
            return
        self.owner = None
        with self._state.rearranging(), self._state.viewer.layers.batched_update():
            self._remove_overlays()
            self._visibility.give_back()
        if grid := self._grid:
            self._grid = None
            grid.close()

    def _remember_camera(self) -> None:
        if self._grid is None:
            viewer, self._grid = self._state.viewer, ExitStack()
            for model, names in (
                (viewer.scene.camera, ("center", "zoom", "angles")),
                (viewer.canvas.grid, ("enabled", "stride", "shape")),
            ):
                for name in names:
                    self._grid.callback(setattr, model, name, getattr(model, name))

    def _remove_overlays(self) -> None:
        if self._grid:
            self._state.viewer.canvas.grid.enabled = False
        while self._overlays:
            self._overlays.pop().remove()
