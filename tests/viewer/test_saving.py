"""A saved layer keeps all that a batch run keeps, as the layer now stands, and harms nothing."""

import gc
import pickle
from pathlib import Path

import dask.array as da
import nibabel
import npe2
import numpy as np
import psutil
import pytest
import tifffile
import zarr
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms

import napari_histeq as nh
from napari_histeq.batch import engine
from napari_histeq.io import formats
from napari_histeq.io.formats import streaming
from napari_histeq.viewer.files import reader
from napari_histeq.widgets.common.manifest import PLUGIN
from support.dicom import write_series
from support.images import picture

VOLUME = np.arange(8 * 9 * 4, dtype="i2").reshape(8, 9, 4)
OBLIQUE = np.array([[0, -0.6, 2.4, 10], [2, 0, 0, -20], [0, 0.8, 1.8, 30], [0, 0, 0, 1]])


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def model():
    npe2.PluginManager.instance().discover()
    model = ViewerModel()
    yield model
    model.layers.clear()


def opened(model, name):
    return reader.add_layers(model, reader.read_layers(name)[0])


def save(model, name):
    return model.layers.save(str(name), plugin=PLUGIN)


def write_scan(name, data=VOLUME, affine=OBLIQUE):
    image = nibabel.Nifti1Image(data, affine)
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = "TE=30"
    image.set_sform(affine, "mni")
    image.to_filename(name)


WAYS_TO_OPEN = {
    "napari's reader": lambda model: model.open("a.npy", plugin="napari"),
    "Open…": lambda model: opened(model, "a.npy"),
    "a memory map": lambda model: model.add_image(np.load("a.npy", mmap_mode="r")),
}


@pytest.mark.parametrize("way", WAYS_TO_OPEN)
def test_a_file_that_is_open_in_any_viewer_is_kept_until_it_is_closed(model, tmp_path, way):
    np.save("a.npy", picture())
    (tmp_path / "link.nii").hardlink_to("a.npy")
    other = ViewerModel()
    WAYS_TO_OPEN[way](other)
    model.add_image(picture() // 2)
    with pytest.raises(OSError, match="is an input"):
        save(model, "link.nii")
    other.layers.clear()
    assert save(model, "link.nii")


@pytest.mark.parametrize("wrap", [None, lambda x: x, da.from_array])
@pytest.mark.parametrize("name", ["ours.zarr", "ours.zarr/0/inside.tif"])
def test_nor_is_anything_written_around_or_into_an_open_store(model, tmp_path, wrap, name):
    np.save("a.npy", picture())
    list(engine.run(engine.plan(["a.npy"], "ours.zarr"), nh.Recipe("he")))
    other = ViewerModel()
    if wrap:
        other.add_image(wrap(zarr.open("ours.zarr", mode="r")["0"]))
    else:
        other.open("ours.zarr/0", plugin="napari")
    model.add_image(picture())
    with pytest.raises(OSError, match="is an input"):
        save(model, name)
    assert_array_equal(zarr.open("ours.zarr/0"), nh.enhance(picture()))


def test_only_a_store_that_we_wrote_is_replaced(model):
    zarr.create_array("theirs.zarr", data=picture())
    model.add_image(picture() // 2)
    assert save(model, "ours.zarr") == save(model, "ours.zarr")
    zarr.open_group("ours.zarr").create_group("labels")
    for name in ("theirs.zarr", "ours.zarr"):
        with pytest.raises(OSError, match="did not write"):
            save(model, name)
    assert_array_equal(zarr.open("theirs.zarr"), picture())


def test_a_lazy_file_is_open_for_as_long_as_a_layer_or_its_result_reads_it(model, monkeypatch):
    def is_open():
        gc.collect()
        return any(file.path.endswith("a.nii") for file in psutil.Process().open_files())

    monkeypatch.setattr(streaming, "STREAMED_ABOVE_BYTES", 0)
    write_scan("a.nii", np.resize(VOLUME, (32, 32, 3)))
    shown = np.asarray(model.open("a.nii", plugin=PLUGIN)[0].data)
    for method in ("he", "clahe"):
        model.add_image(nh.enhance(model.layers[0].data, method))
    del model.layers[0]
    assert is_open()
    assert_array_equal(model.layers[1].data, nh.enhance(shown, "clahe"))
    with pytest.raises(OSError, match="is an input"):
        save(model, "a.nii")
    model.layers.clear()
    assert not is_open()


def test_a_new_file_may_lie_in_an_opened_folder(model, tmp_path):
    write_series(tmp_path, np.resize(VOLUME, (3, 12, 16)).astype("u2"))
    model.open(tmp_path, plugin=PLUGIN)
    assert save(model, "x.nii") == save(model, "x.nii")


def test_the_cause_of_a_failure_reaches_the_user(model):
    model.add_image(np.ones((3, 20, 30), "u2"))
    with pytest.raises(OSError, match="PNG holds one plane"):
        save(model, "a.png")


def test_an_untouched_scan_keeps_its_header(model):
    write_scan("a.nii")
    opened(model, "a.nii")
    save(model, "b.nii")
    old, new = (nibabel.load(name, mmap=False) for name in ("a.nii", "b.nii"))
    assert_array_equal(new.dataobj, VOLUME)
    assert [key for key in old.header if str(old.header[key]) != str(new.header[key])] == [
        "cal_max"
    ]


@pytest.mark.parametrize("affine", [np.diag([1, 2, 3, 1]), OBLIQUE])
def test_a_scan_is_saved_with_its_corrected_scale(model, affine):
    write_scan("a.nii", affine=affine)
    [layer] = opened(model, "a.nii")
    layer.scale, layer.units = layer.scale * 2000, "um"
    save(model, "b.nii")
    new = nibabel.load("b.nii", mmap=False)
    assert_allclose(new.affine[:3, :3], 2 * affine[:3, :3], atol=1e-5)
    assert_allclose(new.header.get_zooms(), 2 * np.linalg.norm(affine[:3, :3], axis=0), 1e-5)
    assert (new.header["descrip"], new.header["sform_code"]) == (b"TE=30", 4)


def test_each_voxel_of_a_cropped_scan_stays_where_it_was(model):
    write_scan("a.nii")
    [layer] = opened(model, "a.nii")
    layer.data, layer.translate = layer.data[1:, 2:7, 3:], layer.translate + layer.scale * (1, 2, 3)
    save(model, "b.nii")
    new = nibabel.load("b.nii", mmap=False)
    for index, value in np.ndenumerate(np.asarray(new.dataobj)):
        was_at = np.unravel_index(value, VOLUME.shape)
        assert_allclose(new.affine @ (*index, 1), OBLIQUE @ (*was_at, 1), atol=1e-4)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.zarr"])
def test_a_corrected_scale_and_colour_replace_those_of_the_file(model, name):
    model.add_image(np.stack([picture()] * 5), scale=(5, 2, 2), units="um", colormap="red")
    save(model, name.replace(".ome.tif", ".ome.tiff"))
    model.layers.clear()
    [layer] = opened(model, name.replace(".ome.tif", ".ome.tiff"))
    layer.scale, layer.colormap = (7, 0.5, 0.25), "cyan"
    save(model, f"new_{name}")
    model.layers.clear()
    [layer] = opened(model, f"new_{name}")
    assert (list(layer.scale), layer.colormap.name) == ([7, 0.5, 0.25], "cyan")


def test_what_only_the_file_knew_is_kept(model):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    samples = np.stack([picture() + k for k in range(5)], axis=-1)
    extras = {"extrasamples": [0, 0], "planarconfig": "contig"}
    tifffile.imwrite("a.tif", samples, photometric="rgb", iccprofile=profile, **extras)
    channels = {"Name": ["a", "b"], "EmissionWavelength": [460.0, 520.0]}
    stack = np.resize(picture(), (3, 2, 48, 56))
    tifffile.imwrite("a.ome.tif", stack, metadata={"axes": "ZCYX", "Channel": channels})
    for name in ("a.tif", "a.ome.tif"):
        model.layers.clear()
        opened(model, name)
        save(model, f"new_{name}")
    with tifffile.TiffFile("new_a.tif") as colour, tifffile.TiffFile("new_a.ome.tif") as ome:
        assert colour.pages.first.iccprofile == profile
        assert_array_equal(colour.asarray(), samples)
        assert_array_equal(ome.asarray(), stack)
        assert 'EmissionWavelength="520.0"' in ome.ome_metadata


def test_metadata_that_is_passed_on_names_no_file(model):
    write_scan("Example.nii")
    [layer] = opened(model, "Example.nii")
    assert b"Example" not in pickle.dumps(layer.metadata) + repr(layer.metadata).encode()


def test_the_png_of_a_scan_is_the_way_up_that_it_is_shown(model):
    write_scan("a.nii", VOLUME[..., :1].astype("u1"), np.eye(4))
    [layer] = opened(model, "a.nii")
    save(model, "window.png")
    list(engine.run(engine.plan(["a.nii"], "batch.png"), nh.Recipe("he")))
    with Image.open("window.png") as window, Image.open("batch.png") as batch:
        assert_array_equal(window, layer.data[0])
        assert_array_equal(batch, nh.enhance(layer.data[0]))


def test_a_png_is_drawn_as_the_layers_are(model):
    values = np.array([[0, 100, 125, 200, 300]] * 2, "u2")
    model.add_image(values, contrast_limits=(100, 200), gamma=0.5, colormap="red")
    model.add_image(
        values, contrast_limits=(0, 300), opacity=0.6, colormap="blue", blending="additive"
    )
    model.add_image(values, colormap="green", visible=False)
    save(model, "merged.png")
    model.layers[0].colormap = "gray_r"
    model.layers[0].save("alone.png", plugin=PLUGIN)
    with formats.opened([Path("merged.png")]) as merged, Image.open("alone.png") as alone:
        assert_allclose(
            merged.data[0].T, [[0, 0, 128, 255, 255], [0] * 5, values[0] * 0.51], atol=1
        )
        assert_allclose(np.array(alone)[0], [255, 255, 127, 0, 0], atol=1)


@pytest.mark.parametrize("by_napari", [True, False])
def test_the_slider_of_a_ct_reaches_beyond_its_window(model, tmp_path, by_napari):
    values = np.linspace(0, 3000, 2 * 12 * 16).reshape(2, 12, 16).astype("u2")
    tags = {"RescaleSlope": 1, "RescaleIntercept": -1000, "WindowCenter": 40, "WindowWidth": 80}
    write_series(tmp_path, values, **tags)
    [layer] = model.open(tmp_path, plugin=PLUGIN, gamma=2) if by_napari else opened(model, tmp_path)
    assert list(layer.contrast_limits_range) == [-1000, 2000]
    assert_allclose(layer.contrast_limits, (0, 80), atol=1)
    assert layer.gamma == 1 + by_napari
