"""Each format is written here, and read back, by its own library."""

import tracemalloc
from pathlib import Path

import dask
import nibabel
import numpy as np
import png
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from PIL import Image

import napari_histeq as nh
from napari_histeq.io.formats import streaming
from napari_histeq.io.formats.tiff import writing
from support.images import color_picture, picture


@pytest.fixture(params=["loaded", "streamed"])
def either_way(request):
    if request.param == "streamed":
        request.getfixturevalue("streamed")


def _stack():
    """Axes ZCYX: three channels, so that a guess from the shape would take them for colour."""
    plane = picture().astype(np.uint16)
    return np.array([[plane * (3 + c) + 100 * z for c in range(3)] for z in range(2)])


def _by_channel(stack, method="he"):
    return nh.enhance(stack, method, channel_axis=1)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"compression": "lzw"},
        {"compression": "zstd", "tile": (16, 16)},
        {"compression": "packbits"},
        {"bigtiff": True, "byteorder": ">"},
        {"photometric": "miniswhite"},
    ],
    ids=str,
)
def test_plain_tiff(cli, either_way, settings):
    image, settings = _stack()[0].astype(np.int16), {"photometric": "minisblack"} | settings
    tifffile.imwrite("a.tif", image, resolution=(40, 50), resolutionunit="centimeter", **settings)
    cli("enhance a.tif -o b.tif --method he")
    with tifffile.TiffFile("b.tif") as file:
        page = file.pages.first
        assert_array_equal(file.asarray(), nh.enhance(image, "he"), strict=True)
        assert (page.resolution, page.resolutionunit.name) == ((40, 50), "CENTIMETER")
        assert page.photometric.name.lower() == settings["photometric"]
        assert file.is_bigtiff == settings.get("bigtiff", False)


def test_imagej_tiff(cli, either_way):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 2.5, "Info": "mine", "max": 9.0}
    tifffile.imwrite("a.tif", _stack(), imagej=True, resolution=(4, 4), metadata=metadata)
    cli("enhance a.tif -o b.tif --method he")
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(file.asarray(), _by_channel(_stack()), strict=True)
        assert (file.series[0].axes, file.pages.first.resolution) == ("ZCYX", (4, 4))
        kept = [file.imagej_metadata.get(key) for key in ("unit", "spacing", "Info", "max")]
        assert kept == ["um", 2.5, "mine", None]


def test_an_imagej_stack_too_large_for_it_becomes_ome(cli, monkeypatch):
    metadata = {"axes": "ZCYX", "unit": "micron", "spacing": 2.5}
    tifffile.imwrite("a.tif", _stack(), imagej=True, resolution=(4, 4), metadata=metadata)
    monkeypatch.setattr(writing, "BIG_ABOVE_BYTES", 1000)
    cli("enhance a.tif -o b.tif --method he")
    with tifffile.TiffFile("b.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (file.is_bigtiff, file.series[0].axes) == (True, "ZCYX")
    assert [pixels[f"PhysicalSize{x}"] for x in ("X", "Z", "ZUnit")] == [0.25, 2.5, "µm"]


def test_ome_tiff(cli, either_way):
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.3, "PhysicalSizeZ": 900}
    sizes["PhysicalSizeZUnit"] = "nm"
    metadata = {"axes": "ZCYX", "Channel": {"Name": ["DAPI", "a<b", "é"]}} | sizes
    tifffile.imwrite("a.ome.tif", _stack(), photometric="minisblack", metadata=metadata)
    cli("enhance a.ome.tif -o out --method clahe")
    with tifffile.TiffFile("out/a.ome.tif") as file:
        assert_array_equal(file.asarray(), _by_channel(_stack(), "clahe"), strict=True)
        assert file.series[0].axes == "ZCYX"
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert {key: pixels[key] for key in sizes} == sizes
    assert [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "a<b", "é"]


@pytest.mark.parametrize(
    "settings", [{}, {"planarconfig": "separate"}, {"compression": "jpeg"}, {"ome": True}], ids=str
)
def test_color_tiff(cli, either_way, settings):
    axis = 0 if "planarconfig" in settings else -1
    tifffile.imwrite("a.tif", np.moveaxis(color_picture(), -1, axis), photometric="rgb", **settings)
    cli("enhance a.tif -o b.tif --method he")
    expected = nh.enhance(np.moveaxis(tifffile.imread("a.tif"), axis, -1), "he", rgb=True)
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(np.moveaxis(file.asarray(), axis, -1), expected, strict=True)
        assert file.pages.first.photometric.name == "RGB"


def test_a_tiff_written_plane_by_plane_is_a_stack(cli, either_way):
    for plane in _stack()[0]:
        tifffile.imwrite("a.tif", plane, append=True)
    cli("enhance a.tif -o b.tif --method he")
    assert_array_equal(tifffile.imread("b.tif"), nh.enhance(_stack()[0], "he"), strict=True)


def test_the_record_of_a_plane_serves_a_stack(cli):
    tifffile.imwrite("plane.tif", picture())
    tifffile.imwrite("stack.tif", _stack()[:, 0])
    cli("enhance plane.tif -o first.tif --method clahe")
    cli("enhance stack.tif -o second.tif --recipe first.tif")
    assert_array_equal(tifffile.imread("second.tif"), nh.enhance(_stack()[:, 0], "clahe"))


def test_samples_that_are_not_colour_are_channels(cli):
    image = color_picture()
    tifffile.imwrite("a.tif", image, photometric="minisblack", planarconfig="contig")
    cli("enhance a.tif -o b.tif --method clahe")
    expected = np.dstack([nh.enhance(image[..., channel], "clahe") for channel in range(3)])
    assert_array_equal(tifffile.imread("b.tif"), expected, strict=True)


@pytest.mark.parametrize("imagej", [False, True])
def test_a_tiff_keeps_its_lookup_table(cli, imagej):
    green = np.outer([0, 257, 0], range(256)).astype(np.uint16)
    tifffile.imwrite("a.tif", picture(), colormap=green, imagej=imagej)
    cli("enhance a.tif -o b.tif --method he")
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(file.pages.first.colormap, green)
        assert_array_equal(file.asarray(), nh.enhance(picture(), "he"))


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_png(cli, mode, depth):
    rgba = np.dstack([color_picture(), color_picture()[..., 0]]).astype(f"uint{depth}")
    image = (rgba * 201 if depth == 16 else rgba)[..., : len(mode)]
    rows, columns = image.shape[:2]
    kind = {"greyscale": mode[0] == "L", "alpha": mode[-1] == "A", "bitdepth": depth}
    with Path("a.png").open("wb") as stream:
        per_metre = {"x_pixels_per_unit": 4000, "y_pixels_per_unit": 5000, "unit_is_meter": True}
        writer = png.Writer(columns, rows, **per_metre, **kind)
        writer.write(stream, image.reshape(rows, -1).tolist())
    cli("enhance a.png -o b.png --method he")
    *_, lines, info = png.Reader(bytes=Path("b.png").read_bytes()).read()
    expected = image.copy()
    colors = slice(1 if kind["greyscale"] else 3)
    expected[..., colors] = nh.enhance(image[..., colors], "he", rgb=not kind["greyscale"])
    assert_array_equal(np.array(list(lines)).reshape(image.shape), expected)
    assert {key: info[key] for key in kind} == kind
    assert tuple(info["physical"]) == (4000, 5000, True)


def test_a_format_refuses_what_it_cannot_hold(cli):
    np.save("line.npy", picture()[0])
    assert "shape (56,)" in cli("enhance line.npy -o b.tif --method he", status=1)
    np.save("a.npy", picture() / 255)
    assert "float64" in cli("enhance a.npy -o b.png --method he", status=1)


def test_jpeg_becomes_png_the_same_way_up(cli):
    exif = Image.Exif()
    exif[274], exif[315] = 6, "A. Photographer"
    Image.fromarray(color_picture()).save("a.JPG", exif=exif)
    cli("enhance a.JPG -o out --method he")
    with Image.open("a.JPG") as original, Image.open("out/a.png") as result:
        assert_array_equal(result, nh.enhance(np.asarray(original), "he", rgb=True))
        assert dict(result.getexif()) == {274: 6}


@pytest.mark.parametrize("rgb", [False, True])
def test_npy(cli, either_way, rgb):
    image = np.asfortranarray(color_picture().astype(">i2"))
    np.save("a.npy", image)
    cli("enhance a.npy -o b.npy --method he", "--rgb" * rgb)
    assert_array_equal(np.load("b.npy"), nh.enhance(image, "he", rgb=rgb), strict=True)
    assert nh.Recipe.load("b.npy.histeq.json") == nh.Recipe("he", rgb=rgb)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(cli, either_way, version):
    levels = [_stack(), _stack()[..., ::2, ::2]]
    axes = [{"name": "t", "type": "time"}, {"name": "stain", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    datasets = [
        {"path": f"s{n}", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, n, n]}]}
        for n in (1, 2)
    ]
    ome = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    attributes = {"ome": ome | {"version": "0.5"}} if version == 3 else ome
    group = zarr.create_group("a.ome.zarr", zarr_format=version, attributes=attributes)
    for dataset, level in zip(datasets, levels, strict=True):
        group.create_array(dataset["path"], data=level, chunks=(1, 1, 32, 32))
    cli("enhance a.ome.zarr -o out --method he")
    result = zarr.open_group("out/a.ome.zarr", mode="r")
    assert result.metadata.zarr_format == version
    assert {key: result.attrs[key] for key in attributes} == attributes
    assert_array_equal(result["s1"][...], _by_channel(_stack()), strict=True)
    assert_array_equal(result["s2"][...], _by_channel(_stack())[..., ::2, ::2], strict=True)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti(cli, either_way, kind, name):
    volume, affine = _stack().T.astype(np.int16), np.diag([-0.5, 0.75, 3, 1])
    affine[:3, 3] = 10, 20, 30
    nibabel.save(kind(volume, affine), name)
    cli("enhance -o out --method clahe", name)
    result = nibabel.load(f"out/{name}", mmap=False)
    expected = nh.enhance(volume, "clahe", spatial_axes=(0, 1))
    assert_array_equal(np.asarray(result.dataobj), expected, strict=True)
    assert_array_equal(result.affine, affine)
    assert type(result) is kind


def test_scaled_nifti_is_enhanced_in_its_real_values_under_a_mask_of_fewer_axes(cli, either_way):
    image = nibabel.Nifti1Image(_stack().T, np.eye(4))
    image.header.set_slope_inter(0.5, -100)
    nibabel.save(image, "a.nii")
    mask = (_stack().T[..., 0] > 300).astype(np.uint8)
    nibabel.save(nibabel.Nifti1Image(mask, np.eye(4)), "mask.nii")
    cli("enhance a.nii -o b.nii --method he --mask mask.nii")
    expected = nh.enhance(_stack().T * 0.5 - 100, "he", mask=mask[..., None])
    assert_array_equal(nibabel.load("b.nii", mmap=False).get_fdata(), expected)


def test_unnamed_axes_keep_their_order_in_another_format(cli):
    image = np.stack([_stack()] * 4).astype(np.longlong)
    np.save("a.npy", image)
    cli("enhance a.npy -o b.zarr --method he")
    assert_array_equal(zarr.open_array("b.zarr/0", mode="r")[...], nh.enhance(image, "he"))


def test_axes_and_pixel_size_survive_a_change_of_format(cli):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 2.5}
    tifffile.imwrite("a.tif", _stack(), imagej=True, resolution=(4, 2), metadata=metadata)
    expected = _by_channel(_stack())
    cli("enhance a.tif -o b.zarr --method he")
    store = zarr.open_group("b.zarr", mode="r")
    (multiscale,) = store.attrs["multiscales"]
    assert [axis["name"] for axis in multiscale["axes"]] == list("czyx")
    assert multiscale["axes"][-1]["unit"] == "micrometer"
    assert multiscale["datasets"][0]["coordinateTransformations"][0]["scale"] == [1, 2.5, 0.5, 0.25]
    assert_array_equal(store["0"][...], expected.swapaxes(0, 1))
    cli("enhance b.zarr -o c.nii --method gamma --gamma 1")
    volume = nibabel.load("c.nii", mmap=False)
    assert volume.header.get_zooms()[:3] == pytest.approx([0.00025, 0.0005, 0.0025])
    assert_array_equal(volume.dataobj[:, :, :, 0], expected.transpose(3, 2, 0, 1))
    cli("enhance c.nii -o d.tif --method gamma --gamma 1")
    with tifffile.TiffFile("d.tif") as file:
        assert file.series[0].axes == "ZCYX"
        assert_array_equal(file.asarray(), expected)


@pytest.mark.parametrize("suffix", [".tif", ".npy", ".zarr", ".nii"])
@pytest.mark.slow
def test_a_large_file_is_never_held_whole(cli, monkeypatch, suffix):
    monkeypatch.setattr(streaming, "STREAMED_ABOVE_BYTES", 2**20)
    monkeypatch.setattr(streaming, "PIECE_BYTES", 2**21)
    volume = np.broadcast_to(np.resize(picture(), (1024, 1024)).astype("u2"), (32, 1024, 1024))
    np.save("source.npy", volume)
    cli(f"enhance source.npy -o a{suffix} --method he")
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=2):
            cli(f"enhance a{suffix} -o b{suffix} --method he")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < volume.nbytes / 2
