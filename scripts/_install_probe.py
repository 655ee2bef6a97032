"""Use the installed plugin as a user would. Run inside a new environment, in a spare folder."""

import pkgutil
import re
import subprocess
import sys
import time
from importlib import import_module, metadata
from itertools import pairwise
from pathlib import Path

import napari
import numpy as np
import qtpy
import tifffile
from qtpy.QtWidgets import QApplication, QPushButton

IMAGE = np.tile(np.array([50, 51, 52, 53], np.uint8), (64, 16))
EQUALIZED = (IMAGE - 50) * 85
PATIENCE_SECONDS = 120


def print_versions() -> None:
    """The resolver may have had to go above a lower bound, so say what is really tried."""
    base = [line for line in metadata.requires("napari-histeq") if ";" not in line]
    names = [re.match(r"[\w.-]+", line)[0] for line in base]
    print(", ".join(f"{name} {metadata.version(name)}" for name in names), flush=True)


def check_command_line() -> None:
    tifffile.imwrite("in.tif", IMAGE)
    program = Path(sys.executable).with_name("napari-histeq")
    # Equalizing again changes nothing, so the pixels must come through each format as they are.
    for source, output in pairwise(["in.tif", "out.mrc", "out.nrrd", "out.tif"]):
        subprocess.check_call([program, "enhance", source, "-o", output, "--method", "he"])
    np.testing.assert_array_equal(tifffile.imread("out.tif"), EQUALIZED)


def check_late_imports() -> None:
    """Most readers, and matplotlib, are imported only when needed, so nothing above tried them."""
    package = import_module("napari_histeq")
    for module in pkgutil.walk_packages(package.__path__, "napari_histeq."):
        if not module.name.endswith((".__main__", ".ome_zarr")):  # zarr is an extra
            import_module(module.name)
    figures = package.figures
    view = figures.View("image", [figures.Plane(IMAGE, (50, 53))])
    for suffix, start in {".png": b"\x89PNG", ".pdf": b"%PDF", ".svg": b"<?xml"}.items():
        assert figures.figure([view], suffix).startswith(start), f"no {suffix} figure"


def result_of_apply(viewer: napari.Viewer) -> napari.layers.Image:
    _, widget = viewer.window.add_plugin_dock_widget("napari-histeq", "Enhance")
    QApplication.processEvents()
    [apply] = [b for b in widget.native.findChildren(QPushButton) if b.text() == "Apply"]
    apply.click()
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        QApplication.processEvents()
        for layer in viewer.layers:
            if "histeq" in layer.metadata:
                return layer
        time.sleep(0.02)
    sys.exit(f"Apply gave no layer within {PATIENCE_SECONDS} s.")


def check_napari(binding: str) -> None:
    assert binding == qtpy.API_NAME, f"napari runs on {qtpy.API_NAME}, not on {binding}"
    viewer = napari.Viewer()
    try:
        viewer.add_image(IMAGE)
        QApplication.processEvents()
        assert "napari_histeq" not in sys.modules, "napari's start imported the plugin"

        layer = result_of_apply(viewer)
        package = sys.modules["napari_histeq"]
        assert Path(package.__file__).is_relative_to(sys.prefix), f"ran {package.__file__}"
        np.testing.assert_array_equal(layer.data, package.suggest(IMAGE)(IMAGE))
    finally:
        viewer.close()


if __name__ == "__main__":
    print_versions()
    check_command_line()
    check_napari(sys.argv[1])
    check_late_imports()
