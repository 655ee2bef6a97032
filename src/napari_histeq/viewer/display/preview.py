"""The live previews: for each layer with settings, what Apply would give for the visible slice."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from napari.layers import Image
from psygnal import Signal

from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.runner import INPUT_ERRORS, Runner, plain_message
from napari_histeq.viewer.display.overlay import Overlay
from napari_histeq.viewer.display.rendering import ESTIMATE, PreviewRequest, Rendered, Renderer
from napari_histeq.viewer.results.results import display_changes, existing_result
from napari_histeq.viewer.results.visibility import Visibility
from napari_histeq.viewer.state.plans import plan_of
from napari_histeq.viewer.state.settings import Settings
from napari_histeq.viewer.state.store import Origin, ViewerState

# The preview is on by default for in-memory layers of up to this many pixels.
MAX_DEFAULT_PREVIEW_PIXELS = 2**26
# Block this long for a preview, so that a fast one is painted in the same frame as its control.
WAIT_SECONDS = 1 / 60


@dataclass(eq=False)
class _LayerPreview:
    """One layer's preview, with its note or error for the status line."""

    overlay: Overlay
    renderer: Renderer = field(default_factory=Renderer)
    key: Hashable = None
    """Identifies the request that is currently shown."""
    note: str = ""
    error: str = ""

    def render(self, request: PreviewRequest) -> Rendered | str:
        """Render, or return the error message, so that other layers still get previews."""
        try:
            return self.renderer.render(request)
        except INPUT_ERRORS as error:
            return plain_message(error)


class Previews:
    """Keeps every layer's preview in sync with its settings while a method's panel is open."""

    shown = Signal()

    def __init__(self, state: ViewerState, visibility: Visibility) -> None:
        self._state, self._visibility = state, visibility
        self._previews: dict[Image, _LayerPreview] = {}
        self._last_settings: dict[str, Settings] = {}
        """By layer id: the settings last shown on the canvas."""
        self._work: object = None
        self.runner = Runner()
        self.is_live: bool | None = None
        """The Live preview checkbox. None until it is set: then only small in-memory layers."""
        self._errors: dict[Image, str] = {}

    def is_on(self, layer: Image | None) -> bool:
        if self.is_live is not None or layer is None:
            return self.is_live is not False
        is_small = math.prod(geometry.resolution_shapes(layer)[0]) <= MAX_DEFAULT_PREVIEW_PIXELS
        return is_small and not layers.is_lazy_layer(layer)

    def message_for(self, images: Sequence[Image]) -> tuple[str, bool]:
        """Why a preview is missing, or how it differs from Apply; and whether that is an error."""
        previews = [self._previews[layer] for layer in images if layer in self._previews]
        errors = [*map(self._errors.get, images), *(preview.error for preview in previews)]
        error = next(filter(None, errors), "")
        return error or next((x.note for x in previews if x.note), ""), bool(error)

    def clear(self) -> None:
        self.runner.cancel()
        self._errors = {}
        self._remove_all_but({})

    def update(self) -> None:
        wanted, self._errors = {}, {}
        for layer in (x for x in layers.images(self._state.viewer) if not self._state.origin_of(x)):
            try:
                if request := self._request_for(layer):
                    wanted[layer] = request
            except INPUT_ERRORS as error:
                self._errors[layer] = plain_message(error)
        self._remove_all_but(wanted)
        for layer in wanted.keys() - self._previews.keys():
            self._previews[layer] = _LayerPreview(Overlay(self._state))
        keys = {
            x: (request.key, x.name, x.colormap.name, x.blending) for x, request in wanted.items()
        }
        stale = {x: self._previews[x] for x in wanted if self._previews[x].key != keys[x]}
        work = [(x.plan.task.settings, x.plan.task.versions) for x in wanted.values()]
        # During playback, let the job finish: restarting on each frame would show nothing.
        if self.runner.is_busy and work == self._work:
            return
        self._work = work
        if not stale:
            self.runner.cancel()
            return

        def show(answers: list[Rendered | str]) -> None:
            for (layer, preview), answer in zip(stale.items(), answers, strict=True):
                if (
                    wanted[layer].plan.task.is_current(self._state.viewer)
                    and layer in self._previews
                ):
                    preview.key = keys[layer]
                    self._show(preview, wanted[layer], answer)
            self.shown.emit()

        self.runner.start(
            lambda: [x.render(wanted[y]) for y, x in stale.items()], show, WAIT_SECONDS
        )

    def _request_for(self, layer: Image) -> PreviewRequest | None:
        """The preview to render; None if it is off, or an existing layer shows these settings."""
        state, settings = self._state, self._state.settings_of(layer)
        made: Image | None = layer
        if not settings.is_untouched:
            plan = plan_of(state, layer)
            made = existing_result(state, self._visibility, plan)
            if made is None:
                return PreviewRequest.of(state, plan) if self.is_on(layer) else None
        if self._settings_changed(layer, settings) and self._visibility.front_of(layer) is not made:
            self._visibility.bring_forward(made or layer)
        return None

    def _settings_changed(self, layer: Image, settings: Settings) -> bool:
        """Record the settings; True if they changed. Only a change overrides manual hiding."""
        before, self._last_settings[layers.id_of(layer)] = (
            self._last_settings.get(layers.id_of(layer)),
            settings,
        )
        return before != settings

    def _remove_all_but(self, kept: dict[Image, PreviewRequest]) -> None:
        for layer in self._previews.keys() - kept.keys():
            self._previews.pop(layer).overlay.remove()

    def _show(
        self, preview: _LayerPreview, request: PreviewRequest, answer: Rendered | str
    ) -> None:
        task, overlay = request.plan.task, preview.overlay
        preview.note, preview.error = request.note, answer if isinstance(answer, str) else ""
        if isinstance(answer, str):
            overlay.remove()
            return
        source, old, limits = task.layer, overlay.layer, layers.as_limits(answer.limits)
        made = task.settings, answer.fit, task.region
        origin = Origin("preview", source, request.region, limits, *made, pixels=answer.frame)
        name = f"{source.name} preview" + " (estimate)" * (ESTIMATE in request.note)
        look = display_changes(self._state, old or self._visibility.front_of(source), limits)
        shown = overlay.show(name, answer.data, origin, task, changes=look, visible=False)
        if self._settings_changed(source, task.settings) or shown is not old:
            self._visibility.bring_forward(shown)
