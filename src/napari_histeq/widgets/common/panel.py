"""The base class of the panels: dock lifecycle, a status line, and following the viewer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from magicgui.widgets import Container
from napari import Viewer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QApplication,
    QDockWidget,
    QFrame,
    QScrollArea,
    QSizePolicy,
    QWidget,
)

from napari_histeq.viewer.base.layers import unproxied
from napari_histeq.viewer.base.runner import INPUT_ERRORS, Runner, plain_message
from napari_histeq.viewer.base.subscriptions import Subscriptions
from napari_histeq.viewer.display.flip_key import FLIP_KEY
from napari_histeq.viewer.session import Session
from napari_histeq.widgets.common.docks import WIDTH, Tab, remove_idle_placeholders
from napari_histeq.widgets.common.parts import AnyWidget, native, order_tab_stops
from napari_histeq.widgets.common.status import StatusArea

FOCUS_COLOR = "#f0932b"  # it shows on both of napari's themes
_FOCUS_STYLE = f"""
QPushButton:focus, QComboBox:focus, QLineEdit:focus, QAbstractSpinBox:focus, QCheckBox:focus,
QSlider:focus, QAbstractItemView:focus {{ border: 1px solid {FOCUS_COLOR}; }}
"""


class Panel(Container[Any]):
    """A dock widget that follows the viewer.

    Subclasses build their controls, then call `arrange`.
    """

    shows_previews = False

    def __init__(
        self,
        napari_viewer: Viewer,
        tab: str,
        *,
        auto_updates: bool = False,
        status_lines: int = 3,
        **settings: Any,
    ) -> None:
        """`tab` is the dock's title. With `auto_updates`, progress shows only for slow work."""
        super().__init__(labels=False, **settings)
        self.viewer = unproxied(napari_viewer)
        self.session = Session.of(self.viewer)
        self.state, self.selection = self.session.state, self.session.selection
        self.status = StatusArea(self.cancel, status_lines)
        self._runners: list[Runner] = []
        self.runner = self.own(Runner(), shows_at_once=not auto_updates)
        self.subscriptions = Subscriptions()
        self.is_attached = False
        self.is_showing = True
        """False while the dock is hidden, or behind another tab."""
        self.tab = tab
        self._watcher = _DockWatcher(self)

    def __bool__(self) -> bool:
        return True  # a Container with no magicgui children would be falsy

    def own(self, runner: Runner, shows_at_once: bool = False) -> Runner:
        """Show a runner's progress and failures, and stop it when the dock closes."""
        self._runners.append(runner)
        runner.failed.connect(self.status.complain)
        self.status.watch(runner, shows_at_once)
        return runner

    def cancel(self) -> None:
        """Stop the panel's background work."""
        for runner in self._runners:
            runner.cancel()
        self.status.say("Cancelled.")

    def when_ready(self, action: Callable[[], object]) -> None:
        """Call `action` once Auto has chosen its steps, and show any error that it raises."""

        def call() -> None:
            with self.reporting():
                action()

        self.session.examiner.when_done(call)

    def arrange(self, *widgets: AnyWidget) -> None:
        """Lay the controls out from top to bottom, and start following the viewer."""
        layout = self.native.layout()
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(4)
        for widget in widgets:
            layout.addWidget(native(widget))
        # While docks are being arranged, their minimum heights add up and would grow the window.
        self.native.setMinimumSize(WIDTH, 1)
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        order_tab_stops(self.native)
        self.native.setStyleSheet(_FOCUS_STYLE)
        self.native.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.attach()

    def attach(self) -> None:
        """Start following the viewer."""
        if not self.is_attached:
            self.is_attached, session = True, self.session
            self.subscribe()
            self.subscriptions.add(self.refresh, session.changed)
            self.subscriptions.add(self._recompute, session.settled)
            session.attach(self.runner, self.shows_previews)

    def detach(self) -> None:
        """Stop following the viewer, and stop all background work."""
        if self.is_attached:
            self.is_attached = False
            self.subscriptions.clear()
            for runner in self._runners:
                runner.cancel()
            self.session.detach(self.runner)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Catch errors from bad input, and show them in the status line."""
        try:
            yield
        except INPUT_ERRORS as error:
            self.status.complain(plain_message(error))

    def _recompute(self) -> None:
        with self.reporting():
            self.recompute()

    def subscribe(self) -> None:
        """Add to `subscriptions` whatever else the panel listens to."""

    def refresh(self) -> None:
        """Sync the controls with the viewer's state. Must be fast."""

    def recompute(self) -> None:
        """Start whatever background work is due. It is called after every change."""

    def destroy_plots(self) -> None:
        """Destroy what must not be left to the garbage collector, after the dock was closed."""

    def covered(self) -> None:
        """React to another tab having come to the front."""

    def clear_canvas(self) -> None:
        """Take anything temporary out of the viewer, after the dock was closed or hidden."""


class _DockWatcher(QObject):
    """Detects a panel's docking and closing by its parent changing; napari sends no close event."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel.native)
        self._panel = panel
        panel.native.installEventFilter(self)
        application: Any = QApplication.instance()
        application.focusChanged.connect(self._focus_changed)

        def abandon() -> None:
            # Qt may have deleted its controls, or the garbage collector cleared its attributes.
            with suppress(RuntimeError, AttributeError):
                panel.detach()

        panel.native.destroyed.connect(abandon)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        panel = getattr(self, "_panel", None)  # the garbage collector may have cleared it
        if panel is None or event is None or not isinstance(watched, QWidget):
            return False
        if watched.inherits("QAbstractSpinBox"):
            return _is_flip_key(event)
        if event.type() == QEvent.Type.ParentChange:
            parent = watched.parentWidget()
            if parent is None:
                panel.clear_canvas()
                panel.detach()
                panel.destroy_plots()
                remove_idle_placeholders(panel.viewer)
            else:
                panel.attach()
            if isinstance(parent, QDockWidget):
                parent.visibilityChanged.connect(self._set_showing)
                if parent.findChild(Tab) is None:
                    tab = Tab(panel.viewer, parent, panel.tab)
                    tab.soon(tab.join)
        return False

    def _set_showing(self, is_showing: bool) -> None:
        panel = getattr(self, "_panel", None)
        if panel is None or not panel.is_attached:
            return
        panel.is_showing = is_showing
        dock = panel.native.parentWidget()
        is_hidden = dock is not None and dock.isHidden()
        panel.session.attach(panel.runner, panel.shows_previews and not is_hidden)
        if is_hidden:
            panel.clear_canvas()
        elif not is_showing:
            panel.covered()

    def _focus_changed(self, old: QWidget | None, new: Any) -> None:
        """Keep focus in the panel when a control is disabled; watch spin boxes for the flip key."""
        panel = getattr(self, "_panel", None)
        if panel is None or not panel.is_attached or not panel.native.isVisible():
            return
        if old and panel.native.isAncestorOf(old) and not (old.isEnabled() and old.isVisible()):
            panel.native.setFocus()
        elif new and new.inherits("QAbstractSpinBox") and panel.native.isAncestorOf(new):
            new.installEventFilter(self)


def _is_flip_key(event: Any) -> bool:
    """Whether this is a ShortcutOverride for the flip key, which spin boxes would swallow."""
    return bool(event.type() == QEvent.Type.ShortcutOverride and event.text().upper() == FLIP_KEY)


def scrolling(content: QWidget) -> QScrollArea:
    """Wrap `content`, top-aligned, in a vertical scroll area."""
    layout: Any = content.layout()
    layout.addStretch(1)
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area
