"""Opening users' files as layers, and saving results from them."""

import json
import re

import dask.array as da
import nibabel
import npe2
import numpy as np
import ome_types
import pydicom
import pytest
import tifffile
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from qtpy.QtWidgets import QFileDialog

import napari_histeq as nh
from napari_histeq.cli import main
from napari_histeq.io import formats
from napari_histeq.io.formats import streaming
from napari_histeq.io.picture import ramp_to
from napari_histeq.widgets.common.manifest import PLUGIN
from support.dicom import AXIAL, volume, write_series, write_slice
from support.images import data_file, picture
from support.viewer import (
    applied,
    choose,
    choose_preset,
    click,
    dock,
    enhancing,
    histogram_of,
    options_of,
    settle,
)

from .test_composites import CHANNELS

COLORS = {"cyan": (0, 255, 255), "magenta": (255, 0, 255), "yellow": (255, 255, 0)}


def opened(viewer, path):
    widget = dock(viewer, "Enhance")
    widget.opener.open([path])
    settle()
    return widget


def saved(widget, path):
    widget.results.save(path)
    settle()
    assert widget.status.text().startswith("Saved"), widget.status.text()
    with formats.opened([path]) as result:
        return result


def batch(*words):
    assert CliRunner().invoke(main, ["enhance", *map(str, words)]).exit_code == 0


@pytest.fixture
def channels(tmp_path):
    luts = [ramp_to(color).T for color in COLORS.values()]
    metadata = {
        "axes": "CYX",
        "unit": "um",
        "mode": "composite",
        "LUTs": luts,
        "Labels": list("abc"),
    }
    tifffile.imwrite(
        tmp_path / "in.tif", CHANNELS, imagej=True, resolution=(4, 2), metadata=metadata
    )
    return tmp_path / "in.tif"


def test_a_ct_folder_is_a_calibrated_layer_that_names_no_patient(viewer, tmp_path):
    stored = volume()
    stored[:, 0] = 4000
    tags = {"RescaleSlope": 1, "RescaleIntercept": -1024, "WindowCenter": 40, "WindowWidth": 80}
    tags |= {"Modality": "CT", "SeriesDescription": "head of Example"}
    write_series(tmp_path / "Example", stored, **tags)
    for path in (tmp_path / "Example").iterdir():
        dataset = pydicom.dcmread(path)
        dataset.add_new("PixelPaddingValue", "US", 4000)
        dataset.save_as(path)
    write_slice(
        tmp_path / "Example" / "other",
        stored[0],
        SeriesInstanceUID="1.2.4",
        PhotometricInterpretation="MONOCHROME1",
    )
    ct, other = viewer.open(tmp_path / "Example", plugin=PLUGIN)
    assert_array_equal(ct.data, stored.astype(int) - 1024)
    assert (list(ct.scale), str(ct.units[0]), ct.axis_labels) == (
        [3, 0.8, 0.5],
        "millimeter",
        tuple("zyx"),
    )
    assert (ct.name, ct.contrast_limits, other.colormap.name) == ("CT", [0, 79], "gray_r")
    assert not re.search("Example|4711", json.dumps([ct.metadata, other.metadata]))
    viewer.layers.selection.active = ct
    form = options_of(enhancing(viewer))
    assert form.ignore.value == (2976, 2976)
    choose_preset(viewer, "File")
    bar = histogram_of(viewer).window_bar
    assert (bar.first.text(), bar.second.text()) == ("79", "39.5")


@pytest.mark.parametrize("suffix", ["", ".nii"])
@pytest.mark.parametrize("facing", [AXIAL, (-1, 0, 0, 0, 1, 0), (0, -1, 0, 1, 0, 0)])
def test_a_scan_is_the_usual_way_up_and_is_saved_where_it_was(viewer, tmp_path, facing, suffix):
    """An axial slice has the patient's left to the right, and the back below."""
    rows, columns = np.indices((12, 16))
    left, back = (columns * facing[k] + rows * facing[3 + k] for k in (0, 1))
    write_series(
        tmp_path / "scan", [(1000 + left + 30 * back + z).astype("u2") for z in (0, 200)], facing
    )
    batch(tmp_path / "scan", "-o", tmp_path / "scan.nii", "--method", "window")
    [layer] = viewer.open(tmp_path / f"scan{suffix}", plugin=PLUGIN)
    plane = layer.data[0].astype(int)
    assert (set(np.diff(plane, axis=1).flat), set(np.diff(plane, axis=0).flat)) == ({1}, {30})
    saved(enhancing(viewer), tmp_path / "ours.nii")
    batch(tmp_path / f"scan{suffix}", "-o", tmp_path / "batch.nii", "--method", "he")
    ours, theirs = (nibabel.load(tmp_path / x, mmap=False) for x in ("ours.nii", "batch.nii"))
    assert_array_equal(ours.dataobj, theirs.dataobj)
    assert_allclose(ours.affine, theirs.affine, atol=1e-5)


def test_a_large_series_is_lazy_and_one_slice_opens_all_of_it(viewer, tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "STREAMED_ABOVE_BYTES", 0)
    write_series(tmp_path, volume())
    widget = opened(viewer, tmp_path / "I7")
    choose(widget, "he")
    assert isinstance(viewer.layers[0].data, da.Array)
    assert_array_equal(saved(widget, tmp_path / "out.ome.tif").data, nh.enhance(volume()))


@pytest.mark.parametrize(
    ("name", "is_ours"),
    [
        ("a.tif", 0),
        ("t01.png", 0),
        ("a.mp4", 0),
        ("a.h5", 0),
        ("IM1", 1),
        ("1.2.840.15", 1),
        ("a.nii.gz", 1),
    ],
)
def test_our_reader_offers_itself_for_scans_alone(viewer, name, is_ours):
    readers = npe2.PluginManager.instance().iter_compatible_readers([name])
    assert sum(reader.plugin_name == PLUGIN for reader in readers) == is_ours


def test_the_channels_of_a_tiff_that_napari_opened_are_preset(viewer, channels):
    viewer.open(channels)
    assert_array_equal(applied(enhancing(viewer)).data, nh.enhance(CHANNELS, channel_axis=0))


@pytest.mark.parametrize("name", ["a.ome.tif", "a.tif", "a.ome.zarr"])
def test_channels_come_back_with_their_names_colours_and_size(viewer, channels, name):
    widget = opened(viewer, channels)
    assert [(x.name, x.colormap.name) for x in viewer.layers] == list(
        zip(("in a", "in b", "in c"), COLORS, strict=True)
    )
    click(widget.auto_button)
    result = saved(widget, channels.with_name(name))
    batch(channels, "-o", channels.with_name("batch.tif"), "--auto")
    assert_array_equal(result.data, tifffile.imread(channels.with_name("batch.tif")))
    assert [(x.name, x.color) for x in result.channels] == list(
        zip("abc", COLORS.values(), strict=True)
    )
    assert [result.spacing[x] for x in "YX"] == [(0.5, "micrometer"), (0.25, "micrometer")]
    assert_array_equal(nh.Recipe.load(channels.with_name(name))(CHANNELS), result.data)
    if name == "a.ome.tif":
        assert (
            ome_types.from_tiff(channels.with_name(name), validate=True).images[0].pixels.size_c
            == 3
        )


def test_a_composite_is_blended_for_png(viewer, channels):
    widget = opened(viewer, channels)
    widget.set_method("he")
    result = saved(widget, channels.with_name("a.png"))
    shown = np.stack([nh.enhance(channel, dtype="float32") for channel in CHANNELS], axis=-1)
    assert_allclose(result.data, (shown @ list(COLORS.values())).clip(0, 255), atol=4)


def test_save_asks_once_and_adds_the_suffix_of_the_chosen_kind(viewer, tmp_path, monkeypatch):
    viewer.add_image(picture())
    answer = str(tmp_path / "out"), "PNG, as on the screen (*.png)"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: answer)
    click(enhancing(viewer).results.save_button)
    with Image.open(tmp_path / "out.png") as image:
        assert_array_equal(image, nh.enhance(picture()))


def test_naparis_own_save_writes_the_result_that_apply_selected(viewer, tmp_path):
    viewer.add_image(picture(), scale=(2, 3), units="nm", colormap="green")
    applied(enhancing(viewer))
    viewer.layers.save(str(tmp_path / "a.ome.tif"), selected=True, plugin=PLUGIN)
    with formats.opened([tmp_path / "a.ome.tif"]) as result:
        assert_array_equal(result.data, nh.enhance(picture()))
        assert (result.spacing["X"], result.channels[0].color) == ((3, "nanometer"), (0, 255, 0))


def test_an_input_is_never_replaced_and_a_bad_file_is_named(viewer, channels):
    before, widget = channels.read_bytes(), opened(viewer, channels)
    widget.results.save(channels)
    settle()
    assert ("is an input" in widget.status.text(), channels.read_bytes()) == (True, before)
    channels.with_name("cut.tif").write_bytes(before[: len(before) // 2])
    opened(viewer, channels.with_name("cut.tif"))
    assert re.match("cut.tif: .*cut short", widget.status.text())


@pytest.mark.parametrize("name", ["ct_tilted_gantry", "mr_two_echoes", "mr_time_series"])
def test_real_series_open_and_are_enhanced(viewer, name):
    [layer] = viewer.open(data_file(f"dicom/{name}"), plugin=PLUGIN)
    assert applied(enhancing(viewer)).data.shape == layer.data.shape


def test_an_opened_file_is_seen_as_it_is_and_covers_what_was_there(viewer, channels):
    widget = dock(viewer, "Enhance")
    widget.session.previews.is_live = True
    for _ in range(2):
        widget.opener.open([channels])
        settle()
    count = len(viewer.layers)
    assert not any("preview" in layer.name for layer in viewer.layers)
    opaque = [at for at, layer in enumerate(viewer.layers) if layer.blending != "additive"]
    assert opaque == [count // 2]
    widget.set_method("clahe")
    settle()
    assert len(viewer.layers) == count + count // 2
    click(widget.apply_button)
    assert widget.status.text().startswith("Added")
    widget.set_method("clahe", clip_limit=5)
    settle()
    assert not widget.status.text().startswith("Added")


def test_two_composites_that_are_opened_together_do_not_add_up(viewer, channels):
    copy = channels.with_name("treated.tif")
    copy.write_bytes(channels.read_bytes())
    dock(viewer, "Enhance").opener.open([channels, copy])
    settle()
    assert [layer.blending == "additive" for layer in viewer.layers] == [1, 1, 1, 0, 1, 1]
    assert len(viewer.layers.selection) == 6
