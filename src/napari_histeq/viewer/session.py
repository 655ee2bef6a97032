"""The Session, which owns all of the plugin's state for one viewer."""

from typing import Protocol

from napari import Viewer
from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QCoreApplication, QEvent, QObject

from napari_histeq.viewer.base import geometry
from napari_histeq.viewer.base.canvas import main_window
from napari_histeq.viewer.base.runner import Runner
from napari_histeq.viewer.display.before_after import BeforeAfter
from napari_histeq.viewer.display.preview import Previews
from napari_histeq.viewer.display.stage import Stage
from napari_histeq.viewer.results.description import Description, describe
from napari_histeq.viewer.results.visibility import Visibility
from napari_histeq.viewer.state.selection import Selection
from napari_histeq.viewer.state.settings import Scope
from napari_histeq.viewer.state.store import ViewerState

_UPDATE_EVENT = QEvent.Type(QEvent.registerEventType())


class Worker(Protocol):
    """The part of a panel that the session needs."""

    runner: Runner


class Session(QObject):
    """Per-viewer state. Parented to napari's window, so it outlives panels but not the viewer."""

    changed = Signal()
    """Emitted immediately when the selection or the state changes."""
    settled = Signal()
    """Emitted once, from the event loop, after a burst of changes or slider moves."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(main_window(viewer))  # type: ignore[arg-type]
        self.viewer = viewer
        self.state = state = ViewerState(viewer)
        self.selection = Selection(state)
        self.visibility = visibility = Visibility(state)
        self.previews = Previews(state, visibility)
        self.before_after = BeforeAfter(state, visibility, lambda: self.is_busy)
        self.stage = Stage(state, visibility)
        self._is_update_pending = False
        self._panels: dict[Worker, bool] = {}
        """Each open panel, and whether it wants previews."""
        state.changed.connect(self._changed)
        self.stage.changed.connect(self._stage_changed)
        for signal in (state.moved, state.toggled, visibility.changed, self.previews.shown):
            signal.connect(self.schedule)

    @classmethod
    def of(cls, viewer: Viewer) -> "Session":
        return main_window(viewer).findChild(cls) or cls(viewer)

    @property
    def is_busy(self) -> bool:
        runners = self.previews.runner, *(panel.runner for panel in self._panels)
        return self._is_update_pending or any(runner.is_busy for runner in runners)

    def describe(self, checks_pixels: bool = True) -> Description:
        """Describe the selected images, for saving or for repeating their processing."""
        return describe(self.state, self.visibility, self.selection.required(), checks_pixels)

    def attach(self, panel: Worker, wants_previews: bool) -> None:
        self._panels[panel] = wants_previews
        self._panels_changed()

    def detach(self, panel: Worker) -> None:
        self._panels.pop(panel, None)
        self._panels_changed()

    def schedule(self, *_: object) -> None:
        if self._panels and not self._is_update_pending:
            self._is_update_pending = True
            # A posted event, unlike a timer, runs before the repaint, so a fast preview is in it.
            QCoreApplication.postEvent(self, QEvent(_UPDATE_EVENT))

    def customEvent(self, _event: QEvent | None) -> None:
        self._is_update_pending = False
        if self._has_previews:
            self.previews.update()
        self.before_after.update()
        self.settled.emit()

    @property
    def _has_previews(self) -> bool:
        return any(self._panels.values()) and not self.stage.is_active

    def _panels_changed(self) -> None:
        self._stage_changed()
        self.before_after.set_enabled(bool(self._panels))
        self.state.set_has_panels(bool(self._panels))

    def _stage_changed(self) -> None:
        if not self._has_previews:
            self.previews.clear()
        self.schedule()

    def _changed(self) -> None:
        before = self.selection.results
        self.selection.update()
        # Selecting everything, sources too, is no choice among the results.
        is_choice = self._panels and not set(self.selection.images) & set(
            self.viewer.layers.selection
        )
        for result in [x for x in self.selection.results if is_choice and x not in before]:
            self._show_result(result)
        self.changed.emit()
        self.schedule()

    def _show_result(self, result: Image) -> None:
        """Bring a newly selected result to the front, and load its settings into the controls."""
        origin = self.state.origin_of(result)
        if origin and origin.settings and origin.settings.step.scope is Scope.THIS_SLICE:
            geometry.go_to(self.viewer, origin.source, origin.region)
        self.visibility.choose(result)
