"""Arranges our docks, which napari would simply stack.

Enhance, Compare, Batch and the methods' widgets are tabs of one group. The Histogram lies above
that group, and Metrics beside it, so that neither covers the controls. Opening one of the three
panels adds tabs for the other two, each built when it is first shown.
"""

from collections.abc import Callable
from contextlib import suppress
from pkgutil import resolve_name
from typing import Any

from napari import Viewer
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QMainWindow, QTabBar, QWidget

from napari_histeq.widgets.common.manifest import DISPLAY_NAME, PANELS, PLUGIN

WIDTH, HISTOGRAM_HEIGHT = 335, 310
TABBED = ("Enhance", "Compare", "Batch")
OPENS_WITH = {"Enhance": "histogram"}
HISTOGRAM, METRICS = "Histogram", "Metrics"
_TITLES = {title: key for key, (title, _, _) in PANELS.items()}


class _Placeholder(QWidget):
    """Stands in for a panel until its tab is first shown."""


def _names(title: str) -> list[str]:
    """Both names that a panel's dock may have: from napari's menu, or `add_plugin_dock_widget`."""
    return [f"{title} ({owner})" for owner in (DISPLAY_NAME, PLUGIN)]


def _docked(viewer: Viewer, title: str) -> list[Any]:
    """The widgets docked under this title, real panels before placeholders."""
    docked = viewer.window.dock_widgets
    found = [docked[name] for name in _names(title) if name in docked]
    return sorted(found, key=lambda content: isinstance(content, _Placeholder))


def _dock_of(content: Any) -> Any:
    return getattr(content, "native", content).parentWidget()


def _build(viewer: Viewer, title: str) -> Any:
    return resolve_name(f"napari_histeq.widgets.{PANELS[_TITLES[title]][1]}")(viewer)


def open_panel(viewer: Viewer, key: str) -> Any:
    """Bring one of `PANELS` to the front, docking it first if need be."""
    title = PANELS[key][0]
    if not _docked(viewer, title):
        viewer.window.add_dock_widget(_build(viewer, title), name=_names(title)[0])
    dock = _dock_of(_docked(viewer, title)[0])
    if isinstance(dock.widget(), _Placeholder):
        dock.findChild(Tab).fill()
    dock.show()
    dock.raise_()
    return _docked(viewer, title)[0]


def remove_idle_placeholders(viewer: Viewer) -> None:
    """Remove the placeholder tabs once no real panel is left."""
    with suppress(RuntimeError, AttributeError):  # the window is gone
        contents = [x for title in TABBED for x in _docked(viewer, title) if x is not None]
        if all(isinstance(content, _Placeholder) for content in contents):
            for placeholder in contents:
                viewer.window.remove_dock_widget(placeholder)


def _resize(window: QMainWindow, docks: dict[str, Any]) -> None:
    """Size the first dock of each place, and let the tabs scroll rather than cut their titles."""
    with suppress(RuntimeError):  # one was closed meanwhile
        window.resizeDocks(list(docks.values()), [WIDTH] * len(docks), Qt.Orientation.Horizontal)
        if {HISTOGRAM, "tabs"} <= docks.keys():
            both = [docks[HISTOGRAM], docks["tabs"]]
            height = sum(dock.height() for dock in both)
            share = max(HISTOGRAM_HEIGHT, round(0.4 * height))
            window.resizeDocks(both, [share, height - share], Qt.Orientation.Vertical)
    for bar in window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
        bar.setElideMode(Qt.TextElideMode.ElideNone)
        bar.setUsesScrollButtons(True)


class Tab(QObject):
    """Puts one of our docks in its place among the others."""

    def __init__(self, viewer: Viewer, dock: Any, title: str) -> None:
        super().__init__(dock)
        self._viewer, self._dock, self.title = viewer, dock, title
        self._is_covered = self.has_joined = False
        dock.setWindowTitle(title)
        dock.visibilityChanged.connect(self._visibility_changed)
        dock.installEventFilter(self)

    def soon(self, call: Callable[[], None]) -> None:
        timer = QTimer(self)
        timer.setSingleShot(True)
        timer.timeout.connect(call)
        timer.timeout.connect(timer.deleteLater)
        timer.start(0)

    def join(self) -> None:
        """Put this dock in its place, add the docks that go with it, and raise it."""
        dock, window, viewer = self._dock, self._dock.parentWidget(), self._viewer
        if not isinstance(window, QMainWindow) or dock.widget() is None:
            return
        self.has_joined = True
        if self.title in TABBED:
            for placeholder in _docked(viewer, self.title)[1:]:
                if isinstance(placeholder, _Placeholder):
                    viewer.window.remove_dock_widget(placeholder)
            for title in (title for title in TABBED if not _docked(viewer, title)):
                self._add_placeholder(window, title)
        if self.title in OPENS_WITH:
            open_panel(viewer, OPENS_WITH[self.title])
        self._lay_out(window)
        self._come_forward()

    def _lay_out(self, window: QMainWindow) -> None:
        """Dock anew all of ours that share this dock's area. Moving tabs directly can crash Qt."""
        area, groups = window.dockWidgetArea(self._dock), dict[str, list[Any]]()
        order = {title: at for at, title in enumerate(TABBED)}
        for tab in sorted(window.findChildren(Tab), key=lambda x: order.get(x.title, len(order))):
            dock = tab._dock
            is_docked = dock.widget() and not (dock.isHidden() or dock.isFloating())
            if tab.has_joined and is_docked and window.dockWidgetArea(dock) == area:
                place = tab.title if tab.title in (HISTOGRAM, METRICS) else "tabs"
                groups.setdefault(place, []).append(tab)
        in_front = [tab._dock for tab in groups.get("tabs", ()) if not tab._is_covered]
        for place in (HISTOGRAM, "tabs", METRICS):
            if docks := [tab._dock for tab in groups.get(place, ())]:
                for dock in docks[1:]:
                    window.addDockWidget(area, dock)  # else it would keep its place among the tabs
                direction = (
                    Qt.Orientation.Horizontal if place == METRICS else Qt.Orientation.Vertical
                )
                if place == "tabs" and HISTOGRAM in groups:
                    window.addDockWidget(area, docks[0])
                    window.splitDockWidget(groups[HISTOGRAM][0]._dock, docks[0], direction)
                else:
                    window.addDockWidget(area, docks[0], direction)
                for dock in docks[1:]:
                    window.tabifyDockWidget(docks[0], dock)
        for dock in in_front:
            dock.raise_()
        self.soon(lambda: _resize(window, {place: tabs[0]._dock for place, tabs in groups.items()}))

    def _add_placeholder(self, window: QMainWindow, title: str) -> None:
        dock = self._viewer.window.add_dock_widget(
            _Placeholder(), name=_names(title)[0], add_vertical_stretch=False
        )
        tab = Tab(self._viewer, dock, title)
        tab.has_joined = tab._is_covered = True
        window.tabifyDockWidget(self._dock, dock)
        dock.show()

    def fill(self) -> None:
        placeholder = self._dock.widget()
        if isinstance(placeholder, _Placeholder):
            panel = _build(self._viewer, self.title)
            self._dock.setWidget(panel.native)
            self._panel = panel  # keep a reference: napari did not dock this one
            placeholder.deleteLater()

    def _fill_if_in_front(self) -> None:
        if not (self._is_covered or self._dock.isHidden()):
            self.fill()

    def _visibility_changed(self, is_showing: bool) -> None:
        if not self._dock.isHidden():
            self._is_covered = not is_showing
        if is_showing:
            self.soon(self._fill_if_in_front)

    def _come_forward(self) -> None:
        if self._dock.widget() is not None:
            self._dock.show()
            self._dock.raise_()

    def eventFilter(self, _watched: QObject | None, event: QEvent | None) -> bool:
        # napari's menu hides any dock that is open, even one that lies behind another tab.
        is_hidden = event is not None and event.type() == QEvent.Type.HideToParent
        if is_hidden and getattr(self, "_is_covered", False):
            self.soon(self._come_forward)
        return False
