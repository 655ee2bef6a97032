"""Runs inside the environment: napari, the given files or a sample, and the plugin's docks."""

import sys

import napari

viewer = napari.Viewer()
for path in sys.argv[1:]:
    viewer.open(path)
if not sys.argv[1:]:
    viewer.open_sample("napari-histeq", "narrow")
for name in ("Histogram", "Metrics", "Compare", "Enhance"):
    viewer.window.add_plugin_dock_widget("napari-histeq", name, tabify=True)
napari.run()
