"""With the plugin installed, napari opens, saves and answers keys as it does without it."""

import string
import warnings

import imageio.v3 as iio
import npe2
import numpy as np
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from napari.layers import Image, Labels, Points, Vectors
from npe2 import PluginManager, PluginManifest
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_histeq.io import formats
from napari_histeq.widgets.common.manifest import PANELS, PLUGIN
from support.images import picture
from support.viewer import (
    dock,
    settle,
    wait_until,
)

RAMP = np.arange(600).reshape(20, 30)
LAYERS = {
    "signed": lambda: [Image((RAMP - 300).astype("i2"))],
    "bool": lambda: [Image(RAMP % 2 == 0)],
    "float": lambda: [Image(RAMP / 600)],
    "green": lambda: [Image(RAMP.astype("u2"), colormap="green", scale=(2, 3))],
    "one plane": lambda: [Image(RAMP[np.newaxis].astype("u2"))],
    "five axes": lambda: [Image(np.resize(RAMP, (2, 3, 5, 20, 30)).astype("u2"))],
    "labelled axes": lambda: [Image(np.resize(RAMP, (5, 20, 30)), axis_labels=tuple("yxt"))],
    "colour": lambda: [Image(np.resize(RAMP, (40, 40, 3)).astype("u1"), rgb=True)],
    "labels": lambda: [Labels(RAMP % 3)],
    "points": lambda: [Points([[1, 2]])],
    "with vectors": lambda: [Image(RAMP), Vectors([[[0, 0], [1, 1]]])],
    "two": lambda: [Image(RAMP.astype("u2"), name="a"), Labels(RAMP % 3, name="b")],
}


@pytest.fixture
def in_turn(monkeypatch, tmp_path):
    """What an action gives in napari alone, and with the plugin found before and after it."""

    def run(action):
        for at, names in enumerate([["napari"], [PLUGIN, "napari"], ["napari", PLUGIN]]):
            manager = PluginManager()
            for name in names:
                manager.register(PluginManifest.from_distribution(name))
            monkeypatch.setattr(manager, "discover", lambda *_, **__: 0)
            monkeypatch.setattr(npe2.PluginManager, "instance", lambda manager=manager: manager)
            (tmp_path / str(at)).mkdir(exist_ok=True)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    yield action(tmp_path / str(at))
                except Exception as error:  # napari's own writers refuse some of these
                    yield type(error)

    return lambda action: list(run(action))


@pytest.mark.parametrize("name", ["x.tif", "x.tiff", "x.png", "x"])
@pytest.mark.parametrize("kind", LAYERS)
def test_other_layers_are_saved_as_napari_saves_them(in_turn, kind, name):
    def save(folder):
        viewer = ViewerModel()
        viewer.layers.extend(LAYERS[kind]())
        viewer.layers.save(str(folder / name))
        files = [path for path in folder.rglob("*") if path.is_file()]
        # OME-XML has a new UUID each time.
        return {x.name: x.read_bytes().split(b"UUID=")[0] for x in files}

    alone, *installed = in_turn(save)
    assert installed == [alone, alone]


@pytest.mark.parametrize("name", ["a.tif", "t01.png", "a.ome.tif", "a.npy", "a.zarr/0", "1.jpg"])
def test_other_files_open_as_napari_opens_them(in_turn, tmp_path, name):
    path = tmp_path / name
    writers = {".tif": tifffile.imwrite, ".npy": np.save, "": zarr.save}
    writers.get(path.suffix, iio.imwrite)(path, picture())

    def read(_):
        # A store is a folder, about which napari may ask.
        [layer] = ViewerModel().open(path, plugin="napari" if path.is_dir() else None)
        return layer.name, layer.source.reader_plugin, np.asarray(layer.data).tobytes()

    alone, *installed = in_turn(read)
    assert alone[1] == "napari"
    assert installed == [alone, alone]


@pytest.mark.parametrize("name", ["x.tif", "x.ome.tif", "x.ome.tiff", "x.nii"])
def test_asked_for_by_name_our_writer_calibrates_any_image(in_turn, name):
    def save(folder):
        Image(picture(), scale=(2, 3), units="mm").save(str(folder / name), plugin=PLUGIN)
        with formats.opened([folder / name]) as saved:
            return saved.spacing["X"]

    assert in_turn(save)[1:] == [(3, "millimeter")] * 2


@pytest.mark.parametrize("owner", ["viewer", "layer"])
def test_the_keys_of_others_work_before_while_and_after_our_panels_are_open(viewer, owner):
    layer, pressed = viewer.add_image(picture()), []
    keymap = (viewer if owner == "viewer" else layer).keymap
    [canvas] = [x for x in QApplication.allWidgets() if "CanvasBackend" in type(x).__name__]

    def answering():
        pressed.clear()
        canvas.window().activateWindow()
        canvas.setFocus()
        wait_until(canvas.hasFocus)
        QTest.keyClicks(canvas, string.ascii_lowercase)
        return "".join(pressed)

    try:
        for key in string.ascii_lowercase:
            bind = (viewer if owner == "viewer" else layer).bind_key
            bind(key, lambda _, key=key: pressed.append(key), overwrite=True)
        alone = answering()
        for title, _, _ in PANELS.values():
            dock(viewer, title)
        beside = answering()
        viewer.window.remove_dock_widget("all")
        settle()
        assert "w" in alone
        assert (beside, answering()) == (alone, alone)
    finally:
        keymap.clear()
