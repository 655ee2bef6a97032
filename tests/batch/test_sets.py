"""One Auto, one flat and one curve for all the inputs of a run, and its overview."""

import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from tifffile import imread

import napari_histeq as nh
from napari_histeq import figures
from napari_histeq.batch import overview, sets
from napari_histeq.io import formats
from support.images import data_file
from support.plates import LIGHTS, fields, unevenness, write_plate

LIGHT = LIGHTS["parabola"](96)


def made(count, light=LIGHT):
    """In no order of brightness, which would be taken for fading."""
    return np.random.default_rng(0).permutation(fields(light, count, side=96, radius=1.5))


def outputs(folder="out"):
    return np.stack([imread(path) for path in sorted(Path(folder).glob("f*.tif"))])


def test_auto_for_a_set_maps_equal_values_equally_in_each_channel(cli):
    plate = np.stack([made(6, light=1), 7 * made(6, light=1)[::-1]], axis=1)
    write_plate("in", plate, "CYX")
    cli("enhance in -o out --auto --save-curve c.json")
    for before, after in zip(plate.swapaxes(0, 1), outputs().swapaxes(0, 1), strict=True):
        lut = np.zeros(before.max() + 1, int)
        lut[before] = after
        assert_array_equal(lut[before], after)
        assert (np.diff(lut[np.unique(before)]) >= 0).all()
        assert not np.array_equal(before, after)
    assert_array_equal(nh.Curve.load("c.json")(plate[3]), outputs()[3])
    assert formats.read_record(Path("out/f03.tif"))["reasons"]
    assert "6 already done" in cli("enhance in -o out --auto --one-curve")
    assert "different recipe" in cli("enhance in -o out --auto", status=1)


def test_auto_looks_at_an_even_sample_and_leaves_out_what_does_not_fit(cli, monkeypatch):
    seen, suggest = [], sets.suggest_for_set
    monkeypatch.setattr(sets, "MAX_FILES_FOR_AUTO", 4)
    monkeypatch.setattr(
        sets,
        "suggest_for_set",
        lambda images, given, settings: suggest(seen.extend(images) or seen, given, settings),
    )
    write_plate("in", plate := made(10))
    tifffile.imwrite("in/f03.tif", plate[3].astype("f4"))
    Path("in/a.tif").write_text("no image")
    output = cli("enhance in -o out --auto --one-curve", status=1)
    assert_array_equal(seen, plate[[0, 6, 9]])
    assert "f03.tif: it is float32 grey, so it cannot share a curve with f00.tif" in output
    assert "9 done, 2 failed" in output


@pytest.mark.parametrize("flat", ["", "--flat all --dark 100"])
def test_suggest_prints_the_flags_that_repeat_its_choice_for_a_set(cli, flat):
    write_plate("in", made(16) + 100)
    *reasons, _, flags = cli("suggest in -o r.json", flat).splitlines()
    assert any("--flat all" in reason for reason in reasons) == (not flat)
    cli("enhance in -o out --auto --one-curve", flat)
    cli("enhance in -o flags", flags)
    cli("enhance in -o saved --recipe r.json --one-curve")
    assert_array_equal(outputs("flags"), outputs())
    assert_array_equal(outputs("saved"), outputs())


def test_even_lighting_gets_no_offer(cli):
    write_plate("in", made(16, light=1))
    assert "--flat" not in cli("suggest in")


@pytest.mark.parametrize("dark", ["30", "in/dark.tif"])
def test_a_measured_flat_is_exact_and_is_no_input(cli, dark):
    plate = np.stack([made(3)] * 2, axis=1).astype("f4")[:, np.newaxis].repeat(2, 1) + 30
    flat = np.stack([900 * LIGHT, 500 * LIGHT.T]).astype("f4") + 30
    write_plate("in", plate, "ZCYX")
    tifffile.imwrite("in/a_flat.tif", flat, imagej=True, metadata={"axes": "CYX"})
    if dark.endswith(".tif"):
        tifffile.imwrite(dark, np.full(LIGHT.shape, 30, "u2"))
    assert "\n3 done" in cli(
        "enhance in -o out --method flatfield --flat in/a_flat.tif --dark", dark
    )
    expected = (plate - 30) / (flat - 30) * (flat - 30).mean(axis=(1, 2), keepdims=True)
    assert_allclose(outputs(), expected, rtol=1e-5)


@pytest.mark.parametrize("name", ["flat.tif", "in/flat.npy"])
def test_the_estimated_flat_is_true_and_can_be_used_on_another_day(cli, name):
    write_plate("in", made(30))
    command = "enhance in -o out --method flatfield --flat all --save-flat"
    cli(command, name)
    with formats.opened([Path(name)]) as saved:
        flat = np.array(saved.data)
    assert_allclose(flat / flat.mean(), LIGHT / LIGHT.mean(), rtol=0.02)
    assert cli(command, name).endswith("\n30 already done\n")
    assert cli("enhance in -o out --method flatfield --flat", name).endswith("\n30 already done\n")
    Path("in/f29.tif").unlink()
    assert "exists and differs" in cli(command, name, status=2)
    np.save("other.npy", LIGHT)
    assert "different flat" in cli(
        "enhance in -o out --method flatfield --flat other.npy", status=1
    )


def test_a_saved_flat_keeps_the_axes_and_channels_of_its_fields(cli):
    plate = np.stack([made(12), made(12, light=LIGHT.T)], axis=1).reshape(6, 2, 2, *LIGHT.shape)
    write_plate("in", plate, "ZCYX")
    Path("scans").mkdir()
    for index, field in enumerate(plate[:, :, 0]):
        nibabel.Nifti1Image(field.T, np.eye(4)).to_filename(f"scans/{index}.nii")
    for folder, expected in (("in", [LIGHT, LIGHT.T]), ("scans", LIGHT)):
        command = f"enhance {folder} -o out --method flatfield --flat"
        cli(command, f"all --save-flat {folder}.tif")
        flat = imread(f"{folder}.tif")
        shape = flat / flat.mean(axis=(-2, -1), keepdims=True)
        assert_allclose(shape, np.array(expected) / LIGHT.mean(), rtol=0.04)
        cli(command.replace("-o out", "-o again"), f"{folder}.tif")
    assert_array_equal(outputs("again"), outputs())
    assert_array_equal(*(nibabel.load(f"{x}/0.nii", mmap=False).dataobj for x in ("out", "again")))


@pytest.mark.parametrize("flags", ["--method flatfield --method he", "--method he"])
def test_flatfield_and_one_curve_are_one_run(cli, flags):
    write_plate("in", plate := made(8))
    cli("enhance in -o out", flags, "--flat all --save-curve c.json --save-flat flat.tif")
    assert_array_equal(outputs(), nh.Recipe("flatfield", flat="all").then("he")(plate))
    assert "needs a flat" in cli("enhance in -o again --curve c.json", status=2)
    cli("enhance in -o again --curve c.json --flat flat.tif")
    assert_array_equal(outputs("again"), outputs())


def test_a_flat_goes_before_a_local_method_and_before_auto_for_each_file(cli):
    write_plate("in", plate := made(8))
    cli("enhance in -o out --method clahe --flat all --save-flat flat.tif")
    flatfield = nh.Recipe("flatfield", flat=imread("flat.tif"))
    assert_array_equal(outputs()[2], flatfield.then("clahe")(plate[2]))
    cli("enhance in -o each --auto --flat flat.tif")
    chosen = nh.suggest(flatfield(plate[2]))
    assert_array_equal(outputs("each")[2], flatfield.then(chosen)(plate[2]))


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("in/f00.tif in/f01.tif --auto --flat all", "at least 5 fields"),
        ("in --method flatfield", "needs a flat"),
        ("in --method he --dark 5", "goes with a flat"),
        ("in --method he --save-flat f.tif", "add --flat all"),
        ("in --method he --flat all --save-flat f.png", "f.tif"),
        ("in --method he --flat all --save-flat in/f01.tif --overwrite", "overwrite the input"),
        ("in --method clahe --flat all --one-curve", "no curve to share"),
        ("in --method he --sheet s.jpg", "s.png"),
    ],
)
def test_what_cannot_work_is_refused_before_any_output(cli, words, named):
    write_plate("in", made(6))
    assert named in cli("enhance -o out", words, status=2)
    assert not Path("out").exists()


def test_a_field_of_another_shape_is_named_and_left_out(cli):
    write_plate("in", plate := made(8))
    tifffile.imwrite("in/f04.tif", plate[4, :50])
    output = cli("enhance in -o out --auto --one-curve --flat all", status=1)
    assert "failed: f04.tif: its fields are 50×" in output
    assert "7 done, 1 failed" in output


KILLED_AFTER_THREE = """
import os
from napari_histeq.cli import main
from napari_histeq.io import formats

def publish(path, *arguments, publish=formats.publish):
    return os._exit(9) if path.name == "f03.tif" else publish(path, *arguments)

formats.publish = publish
main()
"""


def test_a_killed_run_resumes_with_the_same_curve_and_flat(cli):
    write_plate("in", made(8))
    flags = "--auto --flat all --save-curve c.json --save-flat flat.tif"
    words = f"enhance in -o out {flags}".split()
    killed = subprocess.run([sys.executable, "-c", KILLED_AFTER_THREE, *words], capture_output=True)
    assert killed.returncode == 9
    assert "5 done, 3 already done" in cli(*words)
    cli("enhance in -o whole", flags)
    assert_array_equal(outputs(), outputs("whole"))


@pytest.mark.parametrize("name", ["cells", "small_fields"])
def test_the_shading_of_real_plates_is_seen_and_taken_out(cli, name):
    write_plate("in", plate := imread(data_file(f"plates/{name}.tif")))
    assert "--flat all" in cli("suggest in")
    cli("enhance in -o out --method flatfield --flat all")
    assert unevenness(outputs()) < unevenness(plate) / 4


def test_an_overview_with_a_flat_and_one_curve_shows_all_inputs_on_one_scale(cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(figures, "contact_sheet", lambda x, *_, **__: drawn.extend(x) or b"")
    write_plate("in", plate := made(7))
    cli("enhance in -o out --method he --one-curve --flat all --sheet s.png")
    ends = np.median(plate.min(axis=(1, 2))), np.median(plate.max(axis=(1, 2)))
    shown = [view.planes[0].values[..., 0] for view in drawn[::2]]
    assert_allclose(shown, np.interp(plate, ends, (0, 255)), atol=1)


def test_the_overview_shows_an_even_sample_before_and_after(cli, monkeypatch):
    drawn, draw = [], figures.contact_sheet
    monkeypatch.setattr(overview, "MAX_FILES", 3)
    monkeypatch.setattr(
        figures, "contact_sheet", lambda x, *a, **k: drawn.extend(x) or draw(x, *a, **k)
    )
    write_plate("in", plate := made(5))
    Path("in/g.tif").write_text("no image")
    cli("enhance in -o out --method he --one-curve --sheet s.png", status=1)
    assert [view.title for view in drawn[::2]] == ["f00.tif", "f02.tif", "f04.tif"]
    for views, stack in ((drawn[::2], plate), (drawn[1::2], outputs())):
        expected = np.interp(stack[::2], (plate.min(), plate.max()), (0, 255))
        assert_allclose([view.planes[0].values[..., 0] for view in views], expected, atol=1)
    first = Path("s.png").read_bytes()
    assert "5 already done" in cli(
        "enhance in -o out --method he --one-curve --sheet s.png", status=1
    )
    assert first.startswith(b"\x89PNG")
    assert Path("s.png").read_bytes() == first
