"""The viewer, borrowed for a comparison: one result, a grid, a flip or a curtain."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_histeq.core import Fit
from napari_histeq.core.util.arrays import Array, Interval, Region
from napari_histeq.viewer import geometry, preview
from napari_histeq.viewer.overlay import Overlay
from napari_histeq.viewer.tasks import Task

FLIP_KEY = "F"


class Stage:
    """Everything that it changes in the viewer is undone by `leave`."""

    def __init__(self, viewer: Any, on_flip: Callable[[], None]) -> None:
        self._viewer, self._on_flip = viewer, on_flip
        self._overlays: list[Overlay] = []
        self._undo: list[Callable[[], None]] = []
        self._names: list[str] = []
        self._is_grid = False

    @property
    def is_active(self) -> bool:
        return bool(self._undo)

    def show(
        self,
        task: Task,
        region: Region,
        limits: Interval,
        pictures: Sequence[tuple[str, Array, Fit | None]],
    ) -> None:
        """One picture in place of the layers, or several in a grid, with equal contrast limits."""
        viewer, is_grid = self._viewer, len(pictures) > 1
        if not self.is_active:
            self._enter()
        names = [name for name, _, _ in pictures]
        kept = 0 if is_grid and names != self._names else len(pictures)
        self._names = names
        self._keep_overlays(kept)
        self._overlays += [Overlay(viewer, "comparison") for _ in pictures[len(self._overlays) :]]
        for overlay, (name, data, fit) in zip(self._overlays, pictures, strict=True):
            overlay.show(name, data, limits, task, region, fit)
            overlay.layer.name_overlay.visible = True
        if is_grid:
            viewer.canvas.grid.update({"stride": 1, "shape": (-1, -1)})
        viewer.canvas.grid.enabled = is_grid
        if is_grid != self._is_grid:
            self._is_grid = is_grid
            viewer.fit_to_view()

    def leave(self) -> None:
        self._keep_overlays(0)
        while self._undo:
            self._undo.pop()()
        self._is_grid = False

    def _keep_overlays(self, count: int) -> None:
        if len(self._overlays) > count:
            # Else napari would rebuild its scene, and every cell of the grid, for each layer.
            self._viewer.canvas.grid.enabled = False
            with self._viewer.layers.batched_update():
                while len(self._overlays) > count:
                    self._overlays.pop().remove()

    def _enter(self) -> None:
        viewer = self._viewer
        preview.dismissed.emit()  # a preview may be hiding its source, which must not be remembered
        self._remember(viewer.scene.camera, "center", "zoom", "angles")
        self._remember(viewer.canvas.grid, "enabled", "stride", "shape")
        for layer in viewer.layers:
            self._remember(layer, "visible")
            layer.visible = False
        keys = dict(viewer.keymap)
        viewer.bind_key(FLIP_KEY, lambda _: self._on_flip(), overwrite=True)
        [key] = (key for key, action in viewer.keymap.items() if keys.get(key) is not action)
        self._undo.append(lambda: viewer.bind_key(key, keys.get(key), overwrite=True))

    def _remember(self, model: Any, *names: str) -> None:
        values = {name: getattr(model, name) for name in names}

        def restore() -> None:
            for name, value in values.items():
                setattr(model, name, value)

        self._undo.append(restore)


def curtain(viewer: Any, layer: Any, original: Array, result: Array, share: float) -> Array:
    """The original on the left of the screen, for a share of its width, and then the result."""
    if share in (0, 1):
        return original if share else result
    across = geometry.axes_by_depth(viewer, layer)[-1]
    edge = round(share * original.shape[across])
    left = (slice(None),) * across + (slice(edge),)
    mixed = np.array(result)
    mixed[left] = original[left]
    return mixed
