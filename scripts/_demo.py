"""Runs inside the environment: napari, the given files or a sample, and the plugin's docks."""

import sys

import napari
from qtpy.QtCore import QTimer

from napari_histeq.viewer.files import reader
from napari_histeq.widgets.common.docks import open_panel
from napari_histeq.widgets.common.manifest import PLUGIN

# Until then the docks are still taking their room from the canvas.
LAYOUT_MILLISECONDS = 300

paths = sys.argv[1:]
try:
    found, problems = reader.read_layers(paths) if paths else ([], [])
except ValueError as error:
    sys.exit(str(error))
for problem in problems:
    print(problem, file=sys.stderr)
viewer = napari.Viewer()
if not paths:
    viewer.open_sample(PLUGIN, "retina")
panel = open_panel(viewer, "enhance")
if paths:
    panel.opener.show(found, problems)
else:
    panel.auto()
QTimer.singleShot(0, lambda: QTimer.singleShot(LAYOUT_MILLISECONDS, viewer.fit_to_view))
napari.run()
