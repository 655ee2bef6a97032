"""The Batch panel's table, options and messages."""

import warnings

import nibabel
import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from PIL import Image

import napari_histeq as nh
from napari_histeq.batch.short_names import shortened
from napari_histeq.cli import main
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.state.settings import Scope
from support.images import picture
from support.plates import fields, write_plate
from support.viewer import (
    applied,
    choose,
    click,
    dock,
    options_of,
    settle,
)

PLATE = [f"AS_09047_050428030001_{well}f{k:02}d0.tif" for well in ("A01", "B12") for k in range(4)]


@pytest.fixture
def panel(viewer, tmp_path):
    (tmp_path / "in").mkdir()
    panel = dock(viewer, "Batch")
    panel.inputs.value, panel.outputs.value = tmp_path / "in", tmp_path / "out"
    nh.Recipe("he").save(tmp_path / "he.json")
    panel.recipe.value = tmp_path / "he.json"
    return panel


def column(panel, index):
    return [panel.table.item(row, index).text() for row in range(panel.table.rowCount())]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["a.tif", "b.tif"], ["a.tif", "b.tif"]),
        (["only_one_long_file_name.tif"], ["only_one_long_file_name.tif"]),
        (["experimentnumber109.tif", "experimentnumber110.tif"], ["…109.tif", "…110.tif"]),
        (["A1_then_a_long_ending.tif", "B2_then_a_long_ending.tif"], ["A1…", "B2…"]),
        (["0.png", *PLATE[:7]], ["0.png", *(f"…{name[22:]}" for name in PLATE[:7])]),
    ],
)
def test_long_names_keep_the_part_that_differs(names, expected):
    assert shortened(names) == expected


def test_the_table_shows_that_part_in_full(panel, tmp_path):
    for name in PLATE:
        tifffile.imwrite(tmp_path / "in" / name, picture())
    click(panel.run_button)
    assert column(panel, 0) == [f"…{name[22:]}" for name in PLATE]
    assert panel.table.columnWidth(0) >= panel.table.sizeHintForColumn(0)
    assert PLATE[0] in panel.table.item(0, 0).toolTip()


@pytest.mark.parametrize("picker", ["recipe", "mask", "inputs", "outputs"])
@pytest.mark.parametrize("name", ["folder", "he.json/below"])
def test_a_wrong_path_gets_a_cause_and_no_error_number(panel, tmp_path, picker, name):
    tifffile.imwrite(tmp_path / "in" / "a.tif", picture())
    (tmp_path / "folder" / "a.tif").mkdir(parents=True)
    getattr(panel, picker).value = tmp_path / name
    click(panel.run_button)
    text = " ".join([panel.status.text(), *column(panel, 0), *column(panel, 1)])
    assert "Errno" not in text
    assert ("a.tif exists" if (picker, name) == ("outputs", "folder") else name[-5:]) in text


def test_what_a_recipe_needs_is_asked_for(panel, tmp_path):
    tifffile.imwrite(tmp_path / "in" / "a.tif", picture())
    np.save(tmp_path / "mask.npy", mask := picture() > 60)
    nh.Recipe("he", mask=mask).save(tmp_path / "he.json")
    assert not panel.mask.native.isVisible()
    click(panel.run_button)
    assert ("needs a mask" in panel.status.text(), panel.mask.native.isVisible()) == (True, True)
    panel.mask.value = tmp_path / "mask.npy"
    click(panel.run_button)
    assert_array_equal(tifffile.imread(tmp_path / "out/a.tif"), nh.enhance(picture(), mask=mask))


def test_an_output_that_is_open_is_not_overwritten(viewer, panel, tmp_path):
    for name in "ab":
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", picture())
    click(panel.run_button)
    viewer.open(tmp_path / "out/a.tif")
    panel.overwrite.value = True
    click(panel.run_button)
    assert "is open in napari" in column(panel, 1)[0]
    assert panel.status.text() == "1 done, 1 failed."


def test_numbered_files_become_one_stack(panel, tmp_path):
    planes = [picture() + 9 * k for k in range(3)]
    for index, plane in enumerate(planes):
        tifffile.imwrite(tmp_path / "in" / f"z{index}.tif", plane)
    panel.stack.value = True
    click(panel.run_button)
    [output] = (tmp_path / "out").iterdir()
    assert_array_equal(tifffile.imread(output), nh.enhance(np.stack(planes)))


@pytest.fixture
def plate(panel, tmp_path):
    made = np.random.default_rng(0).permutation(fields("parabola", 16, side=96, radius=1.5))
    write_plate(tmp_path / "in", made)
    panel.settings.value, panel.one_curve.value = "auto", True
    return made


def outputs(folder):
    return np.stack([tifffile.imread(path) for path in sorted(folder.glob("f*.tif"))])


def as_the_command_line(tmp_path, *flags):
    words = ["enhance", tmp_path / "in", "-o", tmp_path / "cli", "--auto", "--one-curve", *flags]
    assert CliRunner().invoke(main, list(map(str, words))).exit_code == 0
    return outputs(tmp_path / "cli")


@pytest.mark.parametrize(("answer", "flags"), [("even", ["--flat", "all"]), ("leave", [])])
def test_shared_shading_is_offered_before_any_output(panel, plate, tmp_path, answer, flags):
    click(panel.run_button)
    assert "uneven lighting" in panel.advice.text()
    assert not (tmp_path / "out").exists()
    click(getattr(panel, f"{answer}_button"))
    assert_array_equal(outputs(tmp_path / "out"), as_the_command_line(tmp_path, *flags))
    click(panel.run_button)
    assert (panel.status.text(), panel.even_button.native.isVisible()) == (
        "16 already done.",
        False,
    )


def test_a_saved_flat_and_curve_serve_on_another_day(panel, plate, tmp_path):
    panel.lighting.value, panel.dark.line_edit.value = "all", "20"
    panel.save_flat.value, panel.save_curve.value = tmp_path / "in/a.tif", tmp_path / "curve.json"
    click(panel.run_button)
    expected = as_the_command_line(tmp_path, "--flat", tmp_path / "in/a.tif", "--dark", 20)
    assert_array_equal(outputs(tmp_path / "out"), expected)
    panel.settings.value, panel.recipe.value = "file", tmp_path / "curve.json"
    panel.outputs.value, panel.lighting.value, panel.one_curve.value = tmp_path / "later", "", False
    click(panel.run_button)
    assert ("needs a flat" in panel.status.text(), panel.lighting.native.isVisible()) == (
        True,
        True,
    )
    panel.lighting.value, panel.flat.value = "measured", tmp_path / "in/a.tif"
    click(panel.run_button)
    assert_array_equal(outputs(tmp_path / "later"), expected)


def test_the_overview_is_offered_after_a_run_and_replaces_no_input(panel, tmp_path, monkeypatch):
    Image.fromarray(picture()).save(tmp_path / "in/a.png")
    before, names = (tmp_path / "in/a.png").read_bytes(), iter(["in/a.png", "sheet.png"])
    monkeypatch.setattr(
        "napari_histeq.widgets.batch.ask_save_path", lambda *_: tmp_path / next(names)
    )
    assert not panel.overview_button.enabled
    click(panel.run_button)
    click(panel.overview_button)
    assert "overwrite the input" in panel.status.text()
    assert (tmp_path / "in/a.png").read_bytes() == before
    click(panel.overview_button)
    assert (tmp_path / "sheet.png").read_bytes().startswith(b"\x89PNG")


def open_in_enhance(viewer, path):
    widget = dock(viewer, "Enhance")
    widget.opener.open([path])
    settle()
    return widget


def test_each_channel_is_repeated_and_recorded_as_it_was_treated(viewer, panel, tmp_path):
    image = np.stack([picture(), picture()[::-1] // 2, picture()[:, ::-1]])
    tifffile.imwrite(tmp_path / "in/a.tif", image, imagej=True, metadata={"axes": "CYX"})
    widget, panel.settings.value = open_in_enhance(viewer, tmp_path / "in/a.tif"), "selected"
    for source, method in zip(list(viewer.layers)[::2], ("he", "clahe"), strict=True):
        layers.select(viewer, [source])
        choose(widget, method)
        applied(widget)
    expected = [nh.enhance(image[0], "he"), image[1], nh.enhance(image[2], "clahe")]
    assert dock(viewer, "Batch").selected.text() == "he | as it is | clahe"
    click(panel.run_button)
    assert_array_equal(tifffile.imread(tmp_path / "out/a.tif"), expected)
    widget.results.save(tmp_path / "saved.tif")
    settle()
    assert_array_equal(nh.Recipe.load(tmp_path / "saved.tif")(image), expected)


def test_a_saved_record_numbers_the_axes_as_its_file_does(viewer, tmp_path):
    volume = np.stack([picture() // k for k in (1, 2, 3)], axis=-1)
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), tmp_path / "a.nii")
    widget = open_in_enhance(viewer, tmp_path / "a.nii")
    nh.Recipe("he", independent_axes=2).save(tmp_path / "slices.json")
    widget.recipes.load(tmp_path / "slices.json")
    widget.results.save(tmp_path / "b.nii")
    settle()
    expected = nh.enhance(volume, "he", independent_axes=2)
    assert_array_equal(nibabel.load(tmp_path / "b.nii", mmap=False).dataobj, expected)
    assert_array_equal(nh.Recipe.load(tmp_path / "b.nii")(volume), expected)


def test_a_saved_curve_numbers_the_axes_as_its_file_does(viewer, tmp_path):
    volume = np.stack([picture() // k for k in (1, 2, 3)], axis=-1)
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), tmp_path / "a.nii")
    widget = open_in_enhance(viewer, tmp_path / "a.nii")
    choose(widget, "he")
    options_of(widget).scope.value = Scope.EACH_SLICE
    widget.recipes.save_curve(tmp_path / "curve.json")
    settle()
    expected = nh.enhance(volume, "he", independent_axes=2)
    assert_array_equal(nh.Curve.load(tmp_path / "curve.json")(volume), expected)


def test_channels_that_were_treated_alike_are_saved_and_recorded_as_channels(viewer, tmp_path):
    image = np.stack([picture().astype(np.uint16) * 9, picture()[::-1]])
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, metadata={"axes": "CYX"})
    widget = open_in_enhance(viewer, tmp_path / "a.tif")
    choose(widget, "he")
    widget.results.save(tmp_path / "layers.tif")
    settle()
    expected = nh.enhance(image, "he", channel_axis=0)
    assert_array_equal(nh.Recipe.load(tmp_path / "layers.tif")(image), expected)

    viewer.add_image(image)
    choose(widget, "he")
    options_of(widget).channels.value = 0
    widget.steps.add()
    choose(widget, "gamma")
    widget.results.save(tmp_path / "steps.tif")
    settle()
    with tifffile.TiffFile(tmp_path / "steps.tif") as file:
        assert file.series[0].axes == "CYX"


def test_inputs_start_as_the_opened_files_folder_and_mixed_units_are_explained(viewer, tmp_path):
    for name, unit in (("plain", None), ("calibrated", "um")):
        (tmp_path / name).mkdir()
        metadata = {"unit": unit} if unit else {}
        tifffile.imwrite(
            tmp_path / name / "a.tif",
            picture(),
            imagej=True,
            resolution=(2, 2) if unit else None,
            metadata=metadata,
        )
    widget, panel = open_in_enhance(viewer, tmp_path / "plain/a.tif"), dock(viewer, "Batch")
    assert panel.inputs.value == tmp_path / "plain"
    panel.inputs.value = tmp_path
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Inconsistent units")  # napari's own
        open_in_enhance(viewer, tmp_path / "calibrated/a.tif")
        assert "delete the layers of the other file" in widget.status.text()
        assert panel.inputs.value == tmp_path
        viewer.layers.clear()
