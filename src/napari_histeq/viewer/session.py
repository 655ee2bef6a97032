"""The Session, which owns all of the plugin's state for one viewer."""

from collections.abc import Sequence
from functools import partial

from napari import Viewer
from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QCoreApplication, QEvent, QObject, QTimer

from napari_histeq.viewer.base.canvas import main_window
from napari_histeq.viewer.base.runner import Runner
from napari_histeq.viewer.display.comparing import LayerComparison
from napari_histeq.viewer.display.flip_key import FlipKey
from napari_histeq.viewer.display.preview import Previews
from napari_histeq.viewer.display.stage import Stage
from napari_histeq.viewer.display.windowing import make_drag_callback
from napari_histeq.viewer.results import display_limits
from napari_histeq.viewer.results.description import Description, describe
from napari_histeq.viewer.results.results import Result, add_results
from napari_histeq.viewer.results.visibility import Visibility
from napari_histeq.viewer.state.automatic import Examiner
from napari_histeq.viewer.state.selection import Selection
from napari_histeq.viewer.state.store import ViewerState

# Edits that follow each other within this time are a drag, during which slow work waits.
DRAG_MILLISECONDS = 250
_HIGH_PRIORITY = 1
_UPDATE_EVENT = QEvent.Type(QEvent.registerEventType())


class Session(QObject):
    """Per-viewer state. Parented to napari's window, so it outlives panels but not the viewer."""

    changed = Signal()
    """Emitted at once when the selection or the state changes."""
    settled = Signal()
    """Emitted once, from the event loop, after a burst of changes or slider moves."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(main_window(viewer))  # type: ignore[arg-type]
        self.viewer = viewer
        self.state = state = ViewerState(viewer)
        self.selection = selection = Selection(state)
        self.visibility = Visibility(state)
        self.examiner = Examiner(state)
        self.previews = Previews(state, selection)
        self.stage = Stage(state, self.visibility)
        self.comparison = LayerComparison(state, selection, self.visibility, self.stage)
        self._flip_key = FlipKey(viewer, self.comparison.flip)
        self._drag_callbacks = [
            make_drag_callback(state, selection, self._say_while_dragging),
            self.comparison.drag_line,
        ]
        self._is_update_pending = False
        self.is_dragging = False
        """Whether edits are coming so fast that all but the preview should wait for a pause."""
        self._pause = QTimer(self)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._paused)
        state.edited.connect(self._edited)
        self._label = self._drag_label = ""
        self._panels: dict[Runner, bool] = {}
        """The runner of each open panel, and whether that panel wants previews."""
        state.changed.connect(self._changed)
        state.moved.connect(partial(display_limits.follow_channel, state))
        state.restyled.connect(self._restyled)
        for signal in (state.moved, self.previews.shown, self.comparison.changed):
            signal.connect(self.schedule)

    @classmethod
    def of(cls, viewer: Viewer) -> "Session":
        """Return a viewer's session, which is made on first use."""
        return main_window(viewer).findChild(cls) or cls(viewer)

    @property
    def is_busy(self) -> bool:
        """Whether any background work is running, or about to start."""
        own = self.previews.runner, self.examiner.runner, self.comparison.runner
        is_due = self._is_update_pending or self.is_dragging
        return is_due or any(x.is_busy for x in (*own, *self._panels))

    def describe(self, checks_pixels: bool = True) -> Description:
        """Describe the selected images, for saving or for repeating their processing."""
        return describe(self.state, self.selection.required(), checks_pixels)

    def find_problem(self, images: Sequence[Image]) -> str:
        """Say why Auto or the preview has failed for one of these images; or return ""."""
        return self.examiner.find_error(images) or self.previews.get_error(images)

    def keep(self, made: Sequence[Result]) -> list[Image]:
        """Add results as layers, and select them so that napari's controls act on them."""
        self.comparison.set_mode(None)
        added = add_results(self.state, made)
        self.selection.move_to(added)
        return added

    def attach(self, runner: Runner, wants_previews: bool) -> None:
        """Register an open panel by its runner. The plugin acts only while one is open."""
        self._panels[runner] = wants_previews
        self._panels_changed()

    def detach(self, runner: Runner) -> None:
        """Forget a panel that was closed."""
        self._panels.pop(runner, None)
        self._panels_changed()

    def schedule(self, *_: object) -> None:
        """Update the previews, the comparison and the panels soon, once for many changes."""
        if self._panels and not self._is_update_pending:
            self._is_update_pending = True
            # This overtakes a waiting repaint, so that a fast preview is drawn with its control.
            QCoreApplication.postEvent(self, QEvent(_UPDATE_EVENT), _HIGH_PRIORITY)

    def customEvent(self, _event: QEvent | None) -> None:
        try:
            if any(self._panels.values()):
                if self.previews.is_live:
                    self.examiner.update(only_new=self.is_dragging)
                self.previews.update()
        finally:  # only now, since the panels are about to hear of a preview that was just shown
            self._is_update_pending = False
        self.comparison.update()
        self._show_label()
        self.settled.emit()

    def _panels_changed(self) -> None:
        is_open, callbacks = bool(self._panels), self.viewer.mouse_drag_callbacks
        if not any(self._panels.values()):
            self.previews.clear()
        if not is_open:
            self.examiner.cancel()
            self.comparison.set_mode(None)
            self._show_label()
        self._flip_key.setEnabled(is_open)
        for callback in self._drag_callbacks:
            if is_open and callback not in callbacks:
                callbacks.append(callback)
            elif not is_open and callback in callbacks:
                callbacks.remove(callback)
        self.state.set_has_panels(is_open)

    def _changed(self) -> None:
        self.selection.update()
        self.changed.emit()
        self.schedule()

    def _edited(self) -> None:
        self.is_dragging = self._pause.isActive()
        self._pause.start(DRAG_MILLISECONDS)

    def _paused(self) -> None:
        if self.is_dragging:
            self.is_dragging = False
            self.schedule()

    def _restyled(self, layer: Image) -> None:
        display_limits.share_with_partners(self.state, layer)
        self.schedule()

    def _say_while_dragging(self, text: str) -> None:
        self._drag_label = text
        self._show_label()

    def _show_label(self) -> None:
        """Write on the canvas what is being compared or dragged, unless the user has text there."""
        label, overlay = self._drag_label or self.comparison.label, self.viewer.canvas.overlays.text
        if label != self._label and (self._label or not overlay.visible):
            self._label = label
            overlay.update({"text": label, "visible": bool(label)})
