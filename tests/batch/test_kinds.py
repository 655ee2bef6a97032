"""The kind of image and the names of its channels, which come from the file or not at all."""

import numpy as np
import pytest
import tifffile

import napari_histeq as nh
from napari_histeq.io.picture import Channel, Picture
from support.dicom import write_slice
from support.files import only, pictures
from support.images import data_file

PLANES = np.arange(3 * 8 * 9, dtype="u2").reshape(3, 8, 9)


def kinds(path):
    return [channel.kind for channel in pictures(path)[0].channels]


@pytest.mark.parametrize(
    ("tags", "kind"),
    [
        ({"Modality": "CT"}, "ct"),
        ({"Modality": "CT", "ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}, "xray"),
        ({"Modality": "MR", "ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}, "mr"),
        *(({"Modality": code}, "xray") for code in ("MG", "DX", "CR", "XA", "RF")),
        *(({"Modality": code}, "pet") for code in ("PT", "NM")),
        ({"Modality": "US"}, "ultrasound"),
        ({"Modality": "OP"}, "photo"),
        ({"Modality": "OT"}, ""),
    ],
)
def test_a_dicoms_modality(tags, kind):
    write_slice("a.dcm", PLANES[0], **tags)
    [channel] = only("a.dcm").channels
    assert (channel.kind, "DICOM" in channel.kind_source) == (kind, bool(kind))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("four_channels.nd2", ["brightfield", *["fluorescence"] * 3]),
        ("two_scenes.czi", ["fluorescence"]),
        ("three_images.lif", ["fluorescence"] * 20),
        ("density.map", ["electron"]),
        ("imagej_composite_as_rgb.tif", [""] * 3),
    ],
)
def test_real_files(name, expected):
    assert kinds(data_file(f"formats/{name}")) == expected


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"Name": ["trans-Golgi", "td Tomato", "DIC"]}, ["", "fluorescence", "brightfield"]),
        ({"Name": ["indices", "phase", "gfpx"]}, ["", "", ""]),
        (
            {"Name": ["a", "T-PMT", "c"], "ContrastMethod": ["Fluorescence"] * 2 + ["DIC"]},
            ["fluorescence", "brightfield", "brightfield"],
        ),
        ({"EmissionWavelength": [450, 520, 0]}, ["fluorescence", "fluorescence", "brightfield"]),
    ],
)
def test_ome_channels(fields, expected):
    tifffile.imwrite("a.ome.tif", PLANES, metadata={"axes": "CYX", "Channel": fields})
    assert kinds("a.ome.tif") == expected


def test_a_placeholder_or_a_repeated_name_identifies_no_channel():
    real = ["DAPI", "488", "Ch1-T2", "CD3"]
    others = ["Channel 1", "Ch0", "2", "Channel:0:1", "c:1/3 - a.lif", "twice", "twice", ""]
    picture = Picture(np.zeros((12, 2, 2)), "CYX", channels=list(map(Channel, real + others)))
    assert picture.channel_names == real + [""] * 8
    assert Picture(PLANES, "CYX").channel_names == [""] * 3


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("", {"kind": "ct"}),
        ("--kind none --strength 2", {"strength": 2}),
        ("--kind MR --strength 0.5", {"kind": "mr", "strength": 0.5}),
    ],
)
def test_auto_is_told_the_files_kind_unless_a_flag_says_otherwise(cli, flags, told):
    folder = data_file("dicom/ct_no_suffix")
    cli("suggest", folder, "-o recipe.json", flags)
    cli("enhance", folder, "-o a.tif --auto", flags)
    scan = only(folder)
    expected = nh.suggest(scan.data, ignore=scan.padding, **told)
    assert nh.Recipe.load("recipe.json") == nh.Recipe.load("a.tif") == expected
    assert "different recipe" in cli("enhance", folder, "-o a.tif --auto --strength 1.5", status=1)


def test_kind_needs_auto_and_strength_stays_the_logarithms(cli, images):
    assert "goes with --auto" in cli("enhance in -o out --method he --kind ct", status=2)
    assert "must be one of" in cli("enhance in -o out --auto --kind cat", status=2)
    cli("enhance in -o out --method log --strength 50")
    assert nh.Recipe.load("out/a.tif") == nh.Recipe("log", strength=50)
