"""The live preview: what Apply would give for the visible slice."""

import math
from collections.abc import Callable
from typing import Any

from psygnal import SignalInstance

from napari_histeq.core import enhancing
from napari_histeq.core.arrays import Array, shape_of
from napari_histeq.core.fitting import Fit
from napari_histeq.core.methods import METHODS
from napari_histeq.core.survey import Survey
from napari_histeq.viewer import geometry, tasks
from napari_histeq.viewer.jobs import Runner
from napari_histeq.viewer.overlay import Overlay, paint_slice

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
        self._survey: tuple[Any, Survey] | None = None
        self._fit: tuple[Any, Fit] | None = None
        self._edits = 0
        self.runner = Runner()
        self.overlay = Overlay(viewer, "preview")

    def forget(self) -> None:
        """The pixels or the mask have changed."""
        self._edits += 1
        self._survey = self._fit = None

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
        is_estimate = task.region != full.region or bool(task.level) or full.options["quick"]
        request, region = task.request(method, **parameters), task.local(visible)
        assert region is not None
        survey_key = (self._edits, task.key)
        fit_key = (survey_key, method, request.parameters, id(request.reference))

        def work() -> tuple[Fit, Array]:
            survey, fit = self._survey, self._fit
            if not survey or survey[0] != survey_key:
                pixels = enhancing.open_image(task.image, request).levels[0].load()
                survey = self._survey = survey_key, Survey(pixels, request.options)
            if not fit or fit[0] != fit_key:
                fit = self._fit = fit_key, Fit(request, survey[1])
            return fit[1], paint_slice(fit[1], region)

        def show(answer: tuple[Fit, Array]) -> None:
            fit, data = answer
            if task.is_current(viewer):
                limits = fit.painter.output.range
                name = f"{layer.name} preview" + " (estimate)" * is_estimate
                self.overlay.show(name, data, (limits.low, limits.high), task, visible, fit)
                self._on_shown(fit, is_estimate)
                shown.emit()

        self.runner.start(work, show, PATIENCE_SECONDS)
