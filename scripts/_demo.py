"""Runs inside the environment: napari, the given files or a sample, and the plugin's docks."""

import sys
from pathlib import Path

import napari
from qtpy.QtCore import QTimer

from napari_histeq.widgets.docks import open_panel
from napari_histeq.widgets.manifest import PANELS, PLUGIN

# Until then the docks are still taking their room from the canvas.
LAYOUT_MILLISECONDS = 300


def show_first_panel() -> None:
    open_panel(viewer, "enhance")
    viewer.fit_to_view()


paths = sys.argv[1:]
if missing := [path for path in paths if "://" not in path and not Path(path).exists()]:
    sys.exit(f"There is no such file: {', '.join(missing)}")
viewer = napari.Viewer()
for path in paths:
    viewer.open(path)
if not paths:
    viewer.open_sample(PLUGIN, "narrow")
for key in PANELS:
    open_panel(viewer, key)
QTimer.singleShot(0, lambda: QTimer.singleShot(LAYOUT_MILLISECONDS, show_first_panel))
napari.run()
