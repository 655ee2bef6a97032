"""napari's window, and a guard against a crash in its canvas."""

from contextlib import suppress
from typing import Any

from napari import Viewer
from qtpy.QtWidgets import QWidget


def main_window(viewer: Viewer) -> QWidget:
    """Return napari's main Qt window, found through its public menu."""
    menu: Any = viewer.window.main_menu
    window: QWidget = menu.window()
    return window


def make_canvas_current(viewer: Viewer) -> None:
    """Make the canvas's OpenGL context current. Call this before removing a layer.

    napari 0.9 then sends its pending OpenGL commands to whichever context is current. With Qt 6
    that is often the window's and not the canvas's, and a later redraw crashes the process.
    """
    with suppress(AttributeError, RuntimeError):  # there is no window, or no longer one
        for widget in main_window(viewer).findChildren(QWidget):
            if widget.inherits("QOpenGLWidget"):
                widget.makeCurrent()  # type: ignore[attr-defined]
