"""Numbered files as the planes of one image."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

import napari_histeq as nh
from napari_histeq.batch import engine
from napari_histeq.io import formats
from napari_histeq.io.formats import numbered
from support.files import only

PLANES = np.random.default_rng(0).integers(1, 900, (12, 10, 14), dtype=np.uint16)


def write(names, planes=PLANES):
    Path("in").mkdir(exist_ok=True)
    for name, plane in zip(names, planes, strict=False):
        if name.endswith(".npy"):
            np.save(f"in/{name}", plane)
        else:
            Image.fromarray(plane).save(f"in/{name}")


def outcomes(inputs=("in",), **more):
    return list(engine.run(engine.plan(inputs, "out", stack=True, **more), nh.Recipe("he")))


@pytest.mark.parametrize(
    ("pattern", "output", "axes"),
    [
        ("cell2_{}.tif", "cell2", "ZYX"),
        ("{}.png", "in", "ZYX"),
        ("embryo_t{:03}.npy", "embryo", "TYX"),
        ("cat{}.tif", "cat", "ZYX"),
    ],
)
def test_planes_go_in_natural_order_and_share_one_fit(pattern, output, axes):
    write(map(pattern.format, range(1, 13)))
    [outcome] = outcomes()
    assert not outcome.message
    assert only(f"out/{output}.ome.tif").axes == axes
    assert_array_equal(tifffile.imread(f"out/{output}.ome.tif"), nh.enhance(PLANES, "he"))


def test_files_named_one_by_one_are_stacked_and_keep_their_pixel_size(streamed):
    for k in (2, 0, 1):
        tifffile.imwrite(
            f"z{k}.tif", PLANES[k], imagej=True, resolution=(4, 4), metadata={"unit": "um"}
        )
    [outcome] = outcomes(["z2.tif", "z0.tif", "z1.tif"])
    result = only(outcome.job.destination)
    assert_array_equal(result.data, nh.enhance(PLANES[:3], "he"))
    assert result.spacing["X"] == (0.25, "micrometer")


def test_numbers_that_fill_a_grid_each_get_their_axis():
    write(f"a_t{t}_z{z}_ch0{c}.tif" for t, z, c in np.ndindex(2, 3, 2))
    outcomes()
    expected = nh.enhance(PLANES.reshape(2, 3, 2, 10, 14), "he", channel_axis=2)
    assert only("out/a.ome.tif").axes == "TZCYX"
    assert_array_equal(tifffile.imread("out/a.ome.tif"), expected)


def test_each_name_is_a_stack_of_its_own_and_other_files_stay_alone():
    write(["dapi1.tif", "dapi2.tif", "gfp1.tif", "gfp2.tif", "overview.tif"])
    outcomes(recursive=True)
    names = sorted(path.name for path in Path("out").iterdir())
    assert names == ["dapi.ome.tif", "gfp.ome.tif", "overview.tif"]


@pytest.mark.parametrize(
    ("names", "note"),
    [
        (["1.tif", "2.tif", "4.tif", "9.tif"], "its numbers skip 3, 5 to 8"),
        (["0.tif", "5.tif", "15.tif"], "its numbers skip 10"),
        (["t1z1.tif", "t1z2.tif", "t2z1.tif"], "fill no grid"),
        (["z0.tif", "z0.5.tif", "z2.tif"], "its numbers skip from 0.5 to 2"),
        (["plate_C01.tif", "plate_C02.tif"], "after 'C' is taken for a channel, which is a guess"),
        (["a1b1.tif", "a1b2.tif", "a2b1.tif", "a2b2.tif"], "do not say which number is t, c or z"),
    ],
)
def test_a_gap_is_named(names, note):
    write(names)
    assert note in outcomes()[0].message


@pytest.mark.parametrize(
    "numbers",
    [
        ["0", "0.25", "0.5", "0.75", "1"],
        ["0,25", "0,5", "0,75"],
        ["-1.0", "-0.5", "0.0", "0.5"],
        ["-10", "-5", "0", "5"],
        ["0.33", "0.67", "1.0"],
        [f"1.{k}" for k in range(1, 13)],
    ],
    ids=" ".join,
)
def test_numbers_are_read_as_numbers(numbers):
    write(f"cell_z{number}.tif" for number in numbers)
    with viewed() as picture:
        assert_array_equal(picture.data, PLANES[: len(numbers)])
        assert (picture.axes, picture.notes) == ("ZYX", [])


def test_an_axis_letter_may_follow_a_word():
    write(f"exportz{z}t{t:02}.tif" for z, t in np.ndindex(2, 3))
    with viewed() as picture:
        assert (picture.axes, picture.data.shape[:2]) == ("ZTYX", (2, 3))
        assert "after 'exportz' is taken for depth" in picture.notes[0]


def test_a_change_of_pixel_size_is_named():
    Path("in").mkdir()
    for index, plane in enumerate(PLANES[:2], 1):
        size = {"resolution": (index, index), "metadata": {"unit": "um"}}
        tifffile.imwrite(f"in/{index}.tif", plane, imagej=True, **size)
    assert "2.tif has another pixel size" in outcomes()[0].message


def viewed():
    [source] = formats.as_stacks(formats.sources_in(Path("in").iterdir()))
    return formats.opened(replace(source, is_for_viewing=True))


@pytest.mark.parametrize("suffix", [".tif", ".png", ".npy"])
@pytest.mark.parametrize("odd", [PLANES[0, :5], PLANES[0].astype("u1")], ids=["size", "type"])
def test_a_plane_of_another_size_or_type_is_named_at_once(suffix, odd):
    write([f"{k}{suffix}" for k in range(3)], [PLANES[0], odd, PLANES[2]])
    with pytest.raises(ValueError, match=f"1{suffix} is .* but 0{suffix} is 10 x 14 uint16"):
        viewed().__enter__()


def test_showing_one_plane_reads_one_file(monkeypatch):
    write(f"{k}.tif" for k in range(12))
    with viewed() as picture:
        read, plane = [], numbered._plane
        monkeypatch.setattr(numbered, "_plane", lambda path: read.append(path.name) or plane(path))
        assert_array_equal(picture.data[7], PLANES[7])
    assert read == ["7.tif"]
