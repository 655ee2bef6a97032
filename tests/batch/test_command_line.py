import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from tifffile import imread

import napari_histeq as nh
from support.images import color_picture, picture


def _table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_flags_recipe_and_record_all_give_the_pixels_of_enhance(cli, images, method):
    arrays = {"reference": images["b"]} if method == "match" else {}
    files = "--reference in/b.tif" if arrays else ""
    defaults = nh.METHODS[method].defaults()
    flags = [f"--{k.replace('_', '-')} {x}" for k, x in defaults.items() if "reference" not in k]
    nh.Recipe(method, percentiles=(1, 99)).save("r.json")
    cli("enhance in/a.tif -o flags.tif --percentiles 1,99 --method", method, files, *flags)
    cli("enhance in/a.tif -o recipe.tif --recipe r.json", files)
    cli("enhance in/a.tif -o record.tif --recipe flags.tif", files)
    expected = nh.enhance(images["a"], method, percentiles=(1, 99), **arrays)
    assert_array_equal(nh.Recipe.load("r.json")(images["a"], **arrays), expected, strict=True)
    for name in ("flags", "recipe", "record"):
        assert_array_equal(imread(f"{name}.tif"), expected, strict=True)


def test_flags_reach_the_method(cli, images):
    mask = images["a"] > 60
    Image.fromarray(mask).save("mask.png")
    flags = "--clip-limit 1.5 --tiles 2,3 --ignore -5,45 --outside keep --dtype uint16"
    cli("enhance in/a.tif -o x.tif --method CLAHE --mask mask.png", flags)
    arguments = {"clip_limit": 1.5, "tiles": (2, 3), "ignore": (-5, 45), "outside": "keep"}
    expected = nh.enhance(images["a"], "clahe", mask=mask, dtype="uint16", **arguments)
    assert_array_equal(imread("x.tif"), expected, strict=True)
    assert "needs a mask" in cli("enhance in -o out --recipe x.tif", status=2)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("", "exactly one of"),
        ("--method nope", "'nope'"),
        ("--method he --gamma 2", "--gamma is for gamma"),
        ("--method gamma --gamma -1", "gamma must be"),
        ("--method he --value-range 1:2", "LOW,HIGH"),
        ("--method match", "needs a reference"),
        ("--method he --reference in/a.tif", "takes no reference"),
        ("--method he --mask gone.png", "gone.png"),
        ("--method clahe --one-curve", "no curve to share"),
        ("--recipe gone.json", "gone.json"),
        ("--recipe r.json --rgb", "--rgb goes with --method"),
    ],
)
def test_a_bad_command_is_refused_before_any_work(cli, images, words, named):
    assert named in cli("enhance in -o out", words, status=2)
    assert not Path("out").exists()


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_one_curve_is_that_of_all_pixels_together(cli, images, dtype):
    images = {name: image.astype(dtype) for name, image in images.items()}
    for name, image in images.items():
        tifffile.imwrite(f"in/{name}.tif", image)
    curve = nh.fit(np.concatenate([image.ravel() for image in images.values()]), "bbhe")
    cli("enhance in -o out --method bbhe --save-curve c.json")
    cli("enhance in -o again --curve c.json")
    for name, image in images.items():
        assert_array_equal(imread(f"out/{name}.tif"), curve(image), strict=True)
        assert_array_equal(imread(f"again/{name}.tif"), curve(image), strict=True)
    assert "3 already done" in cli("enhance in -o out --curve c.json")
    fewer = cli("enhance in/a.tif in/b.tif -o out --method bbhe --one-curve", status=1)
    assert "different curve" in fewer


@pytest.mark.parametrize("is_rgb", [False, True])
def test_one_curve_keeps_channels_apart(cli, is_rgb):
    colors = {"a": color_picture(), "b": color_picture()[:20, :30] // 2}
    Path("in").mkdir()
    for name, image in colors.items():
        data, axes = (image, "YXS") if is_rgb else (np.moveaxis(image, -1, 0), "CYX")
        tifffile.imwrite(f"in/{name}.tif", data, imagej=True, metadata={"axes": axes})
    cli("enhance in -o out --method he --one-curve --color channels")
    for channel in range(3):
        curve = nh.fit(np.concatenate([x[..., channel].ravel() for x in colors.values()]), "he")
        result = imread("out/b.tif").take(channel, -1 if is_rgb else 0)
        assert_array_equal(result, curve(colors["b"][..., channel]))


def test_one_curve_leaves_out_what_does_not_fit(cli, images):
    Path("in/0.tif").write_text("no image")
    tifffile.imwrite("in/c.tif", images["c"].astype(np.float32))
    output = cli("enhance in -o out --method he --one-curve", status=1)
    assert "failed: 0.tif" in output
    assert "c.tif: it is float32 grey, so it cannot share a curve with a.tif" in output
    curve = nh.fit(np.append(images["a"], images["b"]), "he")
    assert_array_equal(imread("out/a.tif"), curve(images["a"]))


def test_metrics_cover_the_files_of_an_earlier_run(cli, images):
    Path("in/b.tif").rename("in/=b.tif")
    cli("enhance in/a.tif -o out --method he --csv m.csv")
    cli("enhance in -o out --method he --csv m.csv")
    rows = _table("m.csv")
    assert [row["input"] for row in rows] == ["'=b.tif", "a.tif", "c.tif"]
    for row, name in zip(rows, "bac", strict=True):
        result = imread(Path("out", row["output"].lstrip("'")))
        assert float(row["ambe"]) == pytest.approx(abs(result.mean() - images[name].mean()))
    assert "kept" in cli("enhance in -o other --method bbhe --csv m.csv", status=2)
    assert _table("m.csv") == rows


def test_compare_prints_and_writes_its_table_and_sheet(cli, images):
    output = cli("compare in/a.tif --methods he,gamma --gamma 2 --csv m.csv --sheet s.png")
    assert [line.split()[0] for line in output.splitlines()] == ["method", "he", "gamma"]
    expected = nh.compare(images["a"], ["he", "gamma"], gamma=2)
    for row in _table("m.csv"):
        name = row.pop("method")
        assert list(map(float, row.values())) == pytest.approx(list(expected.loc[name]))
    with Image.open("s.png") as sheet:
        grey = np.asarray(sheet.convert("L"))
    assert grey[56:780, 18:865].mean() == pytest.approx(images["a"].mean(), abs=2)
    assert grey[56:780, 905:1750].std() > 2 * images["a"].std()
    cli("compare in/a.tif --methods he,gamma --sheet s.svg")
    assert all(f">{x}</text>" in Path("s.svg").read_text() for x in ("original", "he", "gamma"))
    assert "input" in cli("compare s.png --sheet s.png --overwrite", status=2)
    assert "3 images" in cli("compare in --sheet all.png", status=2)


def test_methods_explains_the_catalogue(cli, method):
    assert f"  {method} " in cli("methods")
    explanation = cli("methods", method.upper())
    assert nh.METHODS[method].title in explanation
    for name in nh.METHODS[method].parameters:
        assert f"--{name.replace('_', '-')} " in explanation


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no such name")
def test_a_file_name_cannot_steer_the_terminal(cli):
    tifffile.imwrite("[red]\x1b[2J.tif", picture())
    assert "done: [red]\\x1b[2J.tif" in cli("enhance . -o out --method he")


@pytest.mark.skipif(os.name == "nt", reason="there is no pty module")
def test_a_terminal_shows_progress_even_if_it_knows_only_ascii(images):
    Path("in/a.tif").rename("in/細胞.tif")
    screen, terminal = os.openpty()
    words = ["enhance", "in", "-o", "out", "--method", "he"]
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "ascii", "COLUMNS": "100"}
    command = [sys.executable, "-m", "napari_histeq.cli", *words]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=environment) as process:
        shown = b""
        os.close(terminal)
        while b"3 done" not in shown:
            shown += os.read(screen, 4096) or pytest.fail(shown.decode())
    os.close(screen)
    assert process.returncode == 0
    assert b"3/3" in shown
    assert b"\\u7d30\\u80de.tif" in shown
