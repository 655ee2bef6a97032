"""Runs inside the environment: a comparison on a sample, with the curtain half drawn."""

import sys
import time

import napari
from qtpy.QtWidgets import QApplication

from napari_histeq.widgets.docks import open_panel
from napari_histeq.widgets.manifest import PANELS


def settle() -> None:
    for _ in range(20):
        QApplication.processEvents()
        time.sleep(0.01)
        while any(panel.is_busy for panel in panels):
            QApplication.processEvents()


viewer = napari.Viewer()
viewer.theme = "dark"
viewer.window.resize(1366, 768)
panels = []
for key in PANELS:
    panels.append(open_panel(viewer, key))
    settle()
viewer.open_sample("napari-histeq", "narrow")
compare = open_panel(viewer, "compare")
compare.compare()
settle()
compare.gallery.setCurrentRow([trial.label for trial in compare.gallery.trials].index("clahe"))
compare.curtain.value = compare.curtain.max * 2 // 5
settle()
viewer.fit_to_view()
settle()
viewer.screenshot(sys.argv[1], canvas_only=False, flash=False)
compare.put_away()
viewer.close()
