"""The live preview: what Apply would give for the visible slice."""

import math
from collections.abc import Callable
from typing import Any

from psygnal import SignalInstance

from napari_histeq.core import METHODS, CountedImage, Fit
from napari_histeq.core.util.arrays import Array, shape_of
from napari_histeq.viewer import geometry, tasks
from napari_histeq.viewer.jobs import Runner
from napari_histeq.viewer.overlay import Overlay

# A spatial method that shares one fit over more pixels than this is fitted on the slice alone.
MOST_SPATIAL_PIXELS = 2**25
# A preview that is this quick is drawn with the control that changed it, in one frame and not two.
PATIENCE_SECONDS = 1 / 60

shown = SignalInstance()
"""Emitted whenever a preview has been redrawn."""
dismissed = SignalInstance()
"""Emitted to switch every preview off."""


class Preview:
    """Counts once, fits again when a parameter changes, and only maps when the slice does."""

    def __init__(self, viewer: Any, on_shown: Callable[[Fit, bool], None]) -> None:
        """`on_shown` is told the fit, and whether it is only an estimate."""
        self._viewer, self._on_shown = viewer, on_shown
        self._counted: tuple[Any, CountedImage] | None = None
        self._fit: tuple[Any, Fit] | None = None
        self._edits = 0
        self.runner = Runner()
        self.overlay = Overlay(viewer, "preview")

    def forget(self) -> None:
        """The pixels or the mask have changed."""
        self._edits += 1
        self._counted = self._fit = None

    def clear(self) -> None:
        self.runner.cancel()
        self.overlay.remove()
        self.forget()

    def update(self, layer: Any, method: str, parameters: dict[str, Any]) -> None:
        viewer, entry = self._viewer, METHODS[method]
        visible, full = geometry.visible_region(viewer, layer), tasks.prepare(viewer, layer)
        is_slow = not entry.is_curve and not entry.per_slice
        is_slow &= math.prod(shape_of(full.region)) > MOST_SPATIAL_PIXELS
        task = tasks.glance(viewer, layer) if is_slow or tasks.is_lazy_layer(layer) else full
        is_estimate = task.region != full.region or bool(task.resolution) or full.options["quick"]
        request, region = task.request(method, **parameters), task.local(visible)
        assert region is not None
        count_key = (self._edits, task.key)
        fit_key = (count_key, method, request.parameters, id(request.reference))

        def work() -> tuple[Fit, Array]:
            counted, fit = self._counted, self._fit
            if not counted or counted[0] != count_key:
                image = CountedImage(task.image, request, in_memory=True)
                counted = self._counted = count_key, image
            if not fit or fit[0] != fit_key:
                fit = self._fit = fit_key, counted[1].fit(request)
            return fit[1], fit[1].result_of(region)

        def show(answer: tuple[Fit, Array]) -> None:
            fit, data = answer
            if task.is_current(viewer):
                name = f"{layer.name} preview" + " (estimate)" * is_estimate
                self.overlay.show(name, data, fit.result_range, task, visible, fit)
                self._on_shown(fit, is_estimate)
                shown.emit()

        self.runner.start(work, show, PATIENCE_SECONDS)
