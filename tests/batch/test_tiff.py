"""TIFFs whose tags change what their pixels mean."""

import logging
import shutil
import uuid
from pathlib import Path

import nibabel
import numpy as np
import ome_types
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms

import napari_histeq as nh
from napari_histeq.io import formats
from napari_histeq.io.picture import AxisStep
from support.images import color_picture, data_file, picture

STACK = np.stack([picture().astype(np.uint16) * k for k in (3, 5, 7)])


def read(name):
    with formats.opened([Path(name)]) as opened:
        return opened


def test_a_palettes_colours_are_enhanced(cli):
    indexed = Image.fromarray(color_picture()).quantize(64)
    indexed.save("a.tif")
    assert "palette" in cli("enhance a.tif -o b.tif --method he")
    expected = nh.enhance(np.asarray(indexed.convert("RGB")), "he", rgb=True)
    assert_array_equal(tifffile.imread("b.tif"), expected)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    ("colors", "extras"),
    [(1, ("unassalpha",)), (3, ("unspecified",)), (3, ("unassalpha", "unspecified"))],
)
def test_alpha_and_further_bands_keep_their_values_and_meaning(cli, colors, extras, planar):
    image = np.dstack([color_picture()[..., :colors], color_picture()[::-1, :, : len(extras)]])
    axis, kind = (0 if planar == "separate" else -1), "rgb" if colors == 3 else "minisblack"
    stored = np.moveaxis(image, -1, axis)
    tifffile.imwrite("a.tif", stored, photometric=kind, extrasamples=extras, planarconfig=planar)
    cli("enhance a.tif -o b.tif --method he")
    image[..., :colors] = nh.enhance(image[..., :colors], "he", rgb=colors == 3)
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(np.moveaxis(file.asarray(), axis, -1), image)
        assert tuple(x.name.lower() for x in file.pages.first.extrasamples) == extras


def test_premultiplied_colours_stay_within_their_alpha(cli):
    straight = color_picture() // 3 * 3
    image = np.dstack([straight // 3, np.full(straight.shape[:2], 85, np.uint8)])
    tifffile.imwrite("a.tif", image, photometric="rgb", extrasamples=["assocalpha"])
    cli("enhance a.tif -o b.tif --method he")
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages.first.extrasamples[0].name == "ASSOCALPHA"
        assert_array_equal(
            file.asarray()[..., :3], np.round(nh.enhance(straight, "he", rgb=True) / 3)
        )


def test_ycbcr_is_read_as_its_colours():
    Image.fromarray(color_picture()).convert("YCbCr").save("a.tif")
    assert np.abs(read("a.tif").data.astype(int) - color_picture()).max() <= 3


@pytest.mark.parametrize(
    "settings", [{"metadata": None}, {}, {"imagej": True}, {"ome": True}], ids=str
)
@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("share", [0.3, 0.7, 0.97])
def test_a_file_that_is_cut_short_is_refused_whatever_the_logging(
    cli, settings, compression, share
):
    tifffile.imwrite("a.tif", STACK, photometric="minisblack", compression=compression, **settings)
    content = Path("a.tif").read_bytes()
    Path("a.tif").write_bytes(content[: int(share * len(content))])
    logging.disable()
    try:
        assert "failed: a.tif" in cli("enhance a.tif -o b.tif --method he", status=1)
    finally:
        logging.disable(logging.NOTSET)


def as_imagej(text, data=STACK):
    description = b"ImageJ=1.54f\nimages=3\nslices=3\n" + text
    settings = {"photometric": "minisblack", "resolution": (2, 2), "resolutionunit": 1}
    tifffile.imwrite("a.tif", data, description=description, metadata=None, **settings)


@pytest.mark.parametrize("unit", [b"micron", b"\xb5m", b"\\u00B5m"])
def test_imagejs_units_and_its_default_depth(cli, unit):
    as_imagej(b"unit=" + unit + b"\nyunit=nm\n")
    cli("enhance a.tif -o b.tif --method he")
    expected = {"X": (0.5, "micrometer"), "Y": (0.5, "nanometer"), "Z": (1, "micrometer")}
    assert read("a.tif").spacing == read("b.tif").spacing == expected


def test_imagejs_signed_values(cli):
    values = STACK.astype(np.int16) - 500
    values[:, :8] = -2000
    as_imagej(b"cf=0\nc0=-32768.0\nc1=1.0\n", (values.astype(int) + 32768).astype("u2"))
    cli("enhance a.tif -o b.tif --method he --ignore -2000")
    with tifffile.TiffFile("b.tif") as file:
        assert_array_equal(
            file.asarray() + file.imagej_metadata["c0"], nh.enhance(values, ignore=-2000)
        )


def test_dicom_tags_that_imagej_kept_are_not_passed_on(cli):
    tifffile.imwrite("a.tif", STACK, imagej=True, metadata={"Info": "0010,0010  Name: Example"})
    assert "name a patient" in cli("enhance a.tif -o b.tif --method he")
    assert "Example".encode("utf-16-le") not in Path("b.tif").read_bytes()


def write_set():
    """One OME image with a file for each time."""
    Path("set").mkdir()
    ids = [uuid.UUID(int=t).urn for t in range(3)]
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="0" PlaneCount="1"><UUID FileName="{t}.ome.tif">{own}</UUID>'
        "</TiffData>"
        for t, own in enumerate(ids)
    )
    sizes = 'Type="uint16" SizeX="56" SizeY="48" SizeZ="1" SizeC="1" SizeT="3"'
    for t, own in enumerate(ids):
        xml = (
            f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{own}">'
            f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" {sizes}>'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"set/{t}.ome.tif", STACK[t], description=xml, metadata=None)


def test_an_image_in_several_files_is_one_and_each_file_is_an_input(cli):
    write_set()
    assert "1 done" in cli("enhance set -o out --method he")
    assert_array_equal(tifffile.imread("out/0.ome.tif"), nh.enhance(STACK, "he"))
    refusal = cli("enhance set/0.ome.tif -o set/1.ome.tif --method he --overwrite", status=2)
    assert "would overwrite the input" in refusal
    Path("set/2.ome.tif").unlink()
    assert "1 of its 3 planes are missing" in cli("enhance set -o gap --method he", status=1)


def test_each_image_of_a_file_is_enhanced_but_not_its_label(cli):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for name, image in {"left": STACK[0], "label": picture(9, 9), "right": picture()}.items():
            file.write(image, metadata={"Name": name})
    cli("enhance a.ome.tif -o out --method he")
    assert sorted(x.name for x in Path("out").iterdir()) == ["a_left.ome.tif", "a_right.ome.tif"]
    assert_array_equal(tifffile.imread("out/a_right.ome.tif"), nh.enhance(picture(), "he"))


@pytest.mark.parametrize("suffix", [".svs", ".btf", ".tf8", ".lsm", ""])
def test_a_tiff_is_known_by_its_content(cli, suffix):
    Path("in").mkdir()
    tifffile.imwrite("a.tif", picture())
    shutil.move("a.tif", f"in/a{suffix}")
    cli("enhance in -o b.tif --method he")
    assert_array_equal(tifffile.imread("b.tif"), nh.enhance(picture(), "he"))


def test_a_header_and_its_pixels_are_one_image_and_a_statistic_is_one_no_more(cli):
    Path("in").mkdir()
    pair = nibabel.Nifti1Pair(STACK.T, np.diag([2, 3, 4, 1]))
    pair.header.set_intent("t test", (20,))
    pair.to_filename("in/a.img")
    assert "1 done" in cli("enhance in -o out --method he")
    result = nibabel.load("out/a.nii", mmap=False)
    assert_array_equal(result.dataobj, nh.enhance(STACK.T, "he"))
    assert result.header.get_intent()[0] == "none"


@pytest.mark.parametrize("source", ["a.tif", "a.png", "a.jpg"])
@pytest.mark.parametrize("result", ["b.tif", "b.png"])
def test_orientation_and_colour_profile_are_kept(cli, source, result):
    exif, profile = Image.Exif(), ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    exif[274] = 6
    Image.fromarray(color_picture()).save(source, exif=exif, icc_profile=profile)
    cli("enhance", source, "-o", result, "--method he")
    with Image.open(result) as image:
        assert (image.getexif()[274], image.info["icc_profile"]) == (6, profile)


def test_a_makers_pixel_size_is_kept_or_its_loss_is_named(cli):
    def write(text):
        tifffile.imwrite("a.tif", picture(), metadata=None, extratags=[(34682, "s", 0, text, True)])

    write("[Scan]\r\nPixelWidth=2e-06\r\nPixelHeight=4e-06\r\n")
    cli("enhance a.tif -o b.tif --method he")
    assert read("b.tif").spacing["Y"] == AxisStep(pytest.approx(4e-4), "centimeter")
    write("[Other]\r\nSize=2\r\n")
    assert "no pixel size is read" in cli("enhance a.tif -o c.tif --method he")


@pytest.mark.parametrize("name", ["three_channels", "two_channels_hot_pixel", "golgi_time_lapse"])
def test_ome_output_is_valid_and_has_the_channels_and_the_size(cli, name):
    source = data_file(f"microscopy/{name}.tif")
    cli("enhance", source, "-o a.ome.tif --method he")
    [image] = ome_types.from_tiff("a.ome.tif", validate=True).images
    with tifffile.TiffFile(source) as file:
        tops = [tuple(lut[:, -1]) for lut in file.imagej_metadata.get("LUTs", ())]
        size = 1 / file.pages.first.resolution[0] if "unit" in file.imagej_metadata else None
    assert [x.color.as_rgb_tuple() for x in image.pixels.channels][: len(tops)] == tops
    assert image.pixels.physical_size_x == (size and pytest.approx(size))
