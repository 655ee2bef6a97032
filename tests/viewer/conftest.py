import gc
import os

import napari
import pytest
from napari.components import Dims
from napari.settings import get_settings
from qtpy.QtWidgets import QDockWidget

from napari_histeq.viewer import session as session_module
from napari_histeq.viewer.base.canvas import main_window, make_canvas_current
from napari_histeq.viewer.session import Session
from napari_histeq.widgets.common import docks
from support.viewer import settle


@pytest.fixture(scope="package")
def window(qapp):
    """One real window for all tests, since opening one takes seconds."""
    os.environ.setdefault("GALLIVM_PERF", "nopt")  # software OpenGL compiles shaders for each layer
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    # Styling and painting napari's own docks would take much of each test's time.
    for dock in main_window(viewer).findChildren(QDockWidget):
        dock.hide()
    settle()
    yield viewer
    gc.unfreeze()
    make_canvas_current(viewer)
    viewer.close()
    settle()


@pytest.fixture
def viewer(window, qtbot, monkeypatch):
    """`qtbot` fails a test on an exception in a slot."""
    # napari collects garbage whenever a layer is removed, which is slow with so much to search.
    gc.collect()
    gc.freeze()
    monkeypatch.setattr(docks, "OPENS_WITH", {})  # few tests look at the histogram
    monkeypatch.setattr(session_module, "DRAG_MILLISECONDS", 0)  # `settle` waits for no timer
    session = Session.of(window)
    session.previews.is_live = False  # a preview is slow to draw, and few tests want one
    yield window
    window.window.remove_dock_widget("all")
    settle()
    make_canvas_current(window)
    window.canvas.grid.enabled = False
    window.dims.ndisplay = Dims().ndisplay
    window.layers.selection.clear()
    window.layers.clear()
    session.setParent(None)
    window.theme = get_settings().appearance.theme
    settle()
