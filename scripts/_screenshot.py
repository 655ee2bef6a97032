"""Runs inside the environment: Auto on the retina, with the wipe half drawn."""

import sys
import time

import napari
from qtpy.QtWidgets import QApplication

from napari_histeq.viewer.display.comparing import Mode
from napari_histeq.widgets.common.docks import open_panel


def settle() -> None:
    for _ in range(30):
        QApplication.processEvents()
        time.sleep(0.01)
        while panel.session.is_busy:
            QApplication.processEvents()


viewer = napari.Viewer()
viewer.theme = "dark"
viewer.window.resize(1366, 768)
viewer.open_sample("napari-histeq", "retina")
panel = open_panel(viewer, "enhance")
settle()
panel.auto_form.kind.value = "photo"
settle()
panel.apply()
settle()
panel.session.comparison.wipe_to(0.45)
panel.session.comparison.set_mode(Mode.WIPE)
viewer.fit_to_view()
settle()
viewer.screenshot(sys.argv[1], canvas_only=False, flash=False)
panel.detach()
open_panel(viewer, "histogram").detach()
viewer.close()
