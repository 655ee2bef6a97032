"""What every dock shares: its life in the window, a status line, and following the viewer."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from magicgui.widgets import Container
from qtpy.QtCore import QCoreApplication, QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QSizePolicy, QWidget

from napari_histeq.viewer.events import Follower, Subscriptions
from napari_histeq.viewer.jobs import INPUT_ERRORS, Runner, plain_message
from napari_histeq.viewer.layers import unproxied
from napari_histeq.widgets.parts import Text, native

WIDTH = 340
JOINED_PROPERTY = "histeq_joined"
DUE = QEvent.Type(QEvent.registerEventType())


class Panel(Container[Any]):
    """Subclasses build their controls, then call `arrange`."""

    def __init__(self, napari_viewer: Any, tab: str) -> None:
        super().__init__(labels=False)
        self.viewer = unproxied(napari_viewer)
        self.status = Text()
        self._runners: list[Runner] = []
        self.runner = self.own(Runner())
        self.subscriptions = Subscriptions()
        self.follower = Follower(self.viewer, self._changed, self.edited, self.moved)
        self.is_attached = False
        self.is_showing = True
        """False while the dock is hidden, or behind another tab."""
        self.tab = tab
        self._is_due = False
        self._watcher = _Watcher(self)

    def __bool__(self) -> bool:
        return True  # and not "has magicgui children", since Qt lays these out

    def own(self, runner: Runner) -> Runner:
        """Show a runner's failures, and stop it when the dock closes."""
        self._runners.append(runner)
        runner.failed.connect(self._complain)
        return runner

    def _complain(self, message: str) -> None:
        self.status.say(message, is_error=True)

    def arrange(self, *widgets: Any) -> None:
        layout = self.native.layout()
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(4)
        for widget in widgets:
            layout.addWidget(native(widget))
        # Until it is tabbed, its height adds to the other docks', and would enlarge the window.
        self.native.setMinimumSize(WIDTH, 1)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.attach()

    @property
    def is_busy(self) -> bool:
        return self._is_due or any(runner.is_busy for runner in self._runners)

    def attach(self) -> None:
        if not self.is_attached:
            self.is_attached = True
            self.subscribe()
            self.follower.start()

    def detach(self) -> None:
        if self.is_attached:
            self.is_attached = False
            self.follower.stop()
            self.subscriptions.clear()
            for runner in self._runners:
                runner.cancel()

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Bad input becomes a line in the panel, and no traceback."""
        try:
            yield
        except INPUT_ERRORS as error:
            self.status.say(plain_message(error), is_error=True)

    def schedule(self) -> None:
        """Call `recompute` once the events of this moment are through."""
        if self.is_attached and not self._is_due:
            self._is_due = True
            # Unlike a timer, this comes before the repaint, so a quick result is drawn with it.
            QCoreApplication.postEvent(self.native, QEvent(DUE))

    def _recompute(self) -> None:
        self._is_due = False
        if self.is_attached:
            with self.reporting():
                self.recompute()

    def _changed(self) -> None:
        if self.is_attached:
            self.refresh()
            self.schedule()

    def subscribe(self) -> None:
        """Add to `subscriptions` whatever else the panel listens to."""

    def refresh(self) -> None:
        """Bring the controls in line with the viewer. It must be quick."""

    def recompute(self) -> None:
        """Start whatever background work is due."""

    def edited(self) -> None:
        """Pixels, a mask or a layer's geometry have changed."""

    def moved(self) -> None:
        """A dims slider has moved."""
        self.schedule()

    def release(self) -> None:
        """The dock was closed: destroy what must not be left to the garbage collector."""

    def covered(self) -> None:
        """Another tab has come to the front."""

    def put_away(self) -> None:
        """The dock was closed or hidden: take anything temporary out of the viewer."""


class _Watcher(QObject):
    """napari sends a dock's widget no close event; it only takes its parent away."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel.native)
        self._panel = panel
        panel.native.installEventFilter(self)

        def abandon() -> None:
            # Its controls may be gone already, and the garbage collector may have emptied it.
            with suppress(RuntimeError, AttributeError):
                panel.detach()

        panel.native.destroyed.connect(abandon)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        panel = getattr(self, "_panel", None)  # the garbage collector may have been here
        if panel is None or event is None or not isinstance(watched, QWidget):
            return False
        if event.type() == DUE:
            panel._recompute()
            return True
        if event.type() == QEvent.Type.ParentChange:
            parent = watched.parentWidget()
            if parent is None:
                panel.put_away()
                panel.detach()
                panel.release()
            else:
                panel.attach()
            if isinstance(parent, QDockWidget):
                parent.visibilityChanged.connect(self._set_showing)
                timer = QTimer(self)
                timer.setSingleShot(True)
                timer.timeout.connect(self._join_tabs)
                timer.start(0)
        return False

    def _set_showing(self, is_showing: bool) -> None:
        panel = getattr(self, "_panel", None)
        if panel is None or not panel.is_attached:
            return
        panel.is_showing = is_showing
        dock = panel.native.parentWidget()
        if dock is not None and dock.isHidden():
            panel.put_away()
        elif not is_showing:
            panel.covered()
        panel.schedule()

    def _join_tabs(self) -> None:
        """napari ignores the manifest's wish to tab docks, and would stack them."""
        dock = self._panel.native.parentWidget()
        window = dock.parentWidget() if dock else None
        if not isinstance(window, QMainWindow):
            return
        dock.setWindowTitle(self._panel.tab)
        for other in window.findChildren(QDockWidget):
            # Docks that open together would form several groups if they joined each other.
            is_ours = other is not dock and other.widget() and other.property(JOINED_PROPERTY)
            is_beside = window.dockWidgetArea(other) == window.dockWidgetArea(dock)
            if is_ours and is_beside and not other.isHidden() and not other.isFloating():
                window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                break
        dock.setProperty(JOINED_PROPERTY, True)
        self._panel.native.setMinimumHeight(0)
        if not dock.isFloating():
            window.resizeDocks([dock], [WIDTH], Qt.Orientation.Horizontal)


def scrolling(content: QWidget) -> QScrollArea:
    """The content at the top of an area that scrolls when the window is too low for it."""
    layout: Any = content.layout()
    layout.addStretch(1)
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area
