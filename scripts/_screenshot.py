"""Runs inside the environment: a comparison on a sample, with the curtain half drawn."""

import sys
import time

import napari
from qtpy.QtWidgets import QApplication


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
for name in ("Enhance", "Histogram", "Metrics", "Compare"):
    panels.append(viewer.window.add_plugin_dock_widget("napari-histeq", name)[1])
    settle()
viewer.open_sample("napari-histeq", "narrow")
compare = panels[-1]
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
