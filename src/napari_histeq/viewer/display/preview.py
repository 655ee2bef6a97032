"""The live previews: for each layer that is being tuned, what Apply would give for this slice."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from napari.layers import Image
from psygnal import Signal

from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.runner import INPUT_ERRORS, Runner, plain_message
from napari_histeq.viewer.display.overlay import Overlay
from napari_histeq.viewer.display.rendering import ESTIMATE, PreviewRequest, Rendered, Renderer
from napari_histeq.viewer.results.results import display_changes
from napari_histeq.viewer.state.auto_steps import NotExaminedError
from napari_histeq.viewer.state.plans import plan_of
from napari_histeq.viewer.state.selection import Selection
from napari_histeq.viewer.state.settings import Settings
from napari_histeq.viewer.state.store import Origin, ViewerState

# Block this long for a preview, so that a fast one is painted in the same frame as its control.
WAIT_SECONDS = 1 / 30


@dataclass(eq=False)
class _LayerPreview:
    """One layer's preview, with its note or error for the status line."""

    overlay: Overlay
    renderer: Renderer = field(default_factory=Renderer)
    key: Hashable = None
    """Identifies the request that is currently shown."""
    settings: Settings | None = None
    note: str = ""
    error: str = ""

    def render(self, request: PreviewRequest) -> Rendered | str:
        """Render, or return the error message, so that other layers still get previews."""
        try:
            return self.renderer.render(request)
        except INPUT_ERRORS as error:
            return plain_message(error)


class Previews:
    """Keeps a preview layer in step with each layer's pending settings."""

    shown = Signal()

    def __init__(self, state: ViewerState, selection: Selection) -> None:
        self._state, self._selection = state, selection
        self._previews: dict[Image, _LayerPreview] = {}
        self._errors: dict[str, str] = {}
        self.runner = Runner()
        self.is_live = True
        """The Live preview checkbox."""

    def get_error(self, images: Sequence[Image]) -> str:
        """Say why one of these images has no preview; or return ""."""
        errors = [self._errors.get(layers.id_of(layer)) for layer in images]
        errors += [self._previews[layer].error for layer in images if layer in self._previews]
        return next(filter(None, errors), "")

    def get_note(self, images: Sequence[Image]) -> str:
        """Say how the preview of one of these images differs from Apply's result; or return ""."""
        notes = (self._previews[layer].note for layer in images if layer in self._previews)
        return next(filter(None, notes), "")

    def clear(self) -> None:
        """Remove all previews. The pending settings stay."""
        self.runner.cancel()
        self._errors = {}
        self._remove_all_but(set())

    def update(self) -> None:
        """Add, redraw and remove previews, so that they show the pending settings."""
        state, wanted, waiting = self._state, {}, set()
        self._errors = {}
        for layer in layers.images(state.viewer):
            try:
                if request := self._make_request(layer):
                    wanted[layer] = request
            except NotExaminedError:
                waiting.add(layer)  # its old preview stays until Auto has chosen
            except INPUT_ERRORS as error:
                self._errors[layers.id_of(layer)] = plain_message(error)
        self._remove_all_but(waiting | wanted.keys())
        for layer in wanted.keys() - self._previews.keys():
            self._previews[layer] = _LayerPreview(Overlay(state))
        keys = {
            x: (y.key, y.plan.settings, x.name, x.colormap.name, x.blending)
            for x, y in wanted.items()
        }
        stale = {x: self._previews[x] for x in wanted if self._previews[x].key != keys[x]}
        if not stale:
            self.runner.cancel()
        if not stale or self.runner.is_busy:
            return  # during a drag or playback, starting anew each time would never show anything

        def show(answers: list[Rendered | str]) -> None:
            tuned = []
            for (layer, preview), answer in zip(stale.items(), answers, strict=True):
                plan = wanted[layer].plan
                if plan.task.is_current(state.viewer) and self._make_request(layer):
                    is_tuned, preview.settings = preview.settings != plan.settings, plan.settings
                    preview.key, old = keys[layer], preview.overlay.layer
                    self._show(preview, wanted[layer], answer)
                    if preview.overlay.layer and (is_tuned or preview.overlay.layer is not old):
                        tuned.append(preview.overlay.layer)
            self._selection.move_to(tuned)
            self.shown.emit()

        self.runner.start(
            lambda: [x.render(wanted[y]) for y, x in stale.items()], show, WAIT_SECONDS
        )

    def _make_request(self, layer: Image) -> PreviewRequest | None:
        """Describe a layer's preview. Return None if it has none, or a result already shows it."""
        state, settings = self._state, self._state.pending.get(layers.id_of(layer))
        if settings is None or settings.is_untouched or not self.is_live:
            return None
        plan, results = plan_of(state, layer, settings), list(state.results_of(layer).items())
        if results and layer not in self._previews:
            top, origin = results[-1]
            if origin.plan.key == plan.key and state.is_visible(top):
                return None
        return PreviewRequest.of(state, plan)

    def _remove_all_but(self, kept: set[Image]) -> None:
        if gone := self._previews.keys() - kept:
            with self._state.rearranging(), self._state.viewer.layers.batched_update():
                for layer in gone:
                    self._previews.pop(layer).overlay.remove()

    def _show(
        self, preview: _LayerPreview, request: PreviewRequest, answer: Rendered | str
    ) -> None:
        state, task, overlay = self._state, request.plan.task, preview.overlay
        preview.note, preview.error = request.note, ""
        if isinstance(answer, str):
            preview.error = answer
            overlay.remove()
            return
        source, limits = task.layer, layers.as_limits(answer.limits)
        origin = Origin(
            "preview", source, request.region, limits, request.plan, answer.fit, pixels=answer.frame
        )
        name = f"{source.name} preview"
        if ESTIMATE in request.note:
            name += " (estimate)"
        look = display_changes(state, overlay.layer or state.front_of(source), limits)
        overlay.show(name, answer.data, origin, task, changes=look)
