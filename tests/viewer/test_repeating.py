"""Recipes, copied Python and the batch panel."""

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QApplication

import napari_histeq as nh
from napari_histeq.batch import engine
from napari_histeq.cli import main
from napari_histeq.core.spec.parameters import Number
from napari_histeq.viewer.state.settings import Scope
from napari_histeq.widgets.common.manifest import method_label
from support.images import padded_ct, picture
from support.methods import ALL
from support.viewer import (
    applied,
    choose_entry,
    choose_preset,
    click,
    dock,
    enhancing,
    options_of,
    settle,
    tune,
    type_in,
)

from .test_apply import stack

ODD_NAME = "x']; raise SystemExit # \"<b>\\"


def pasted(viewer, widget, layer):
    viewer.layers.selection.active = layer
    widget.recipes.copy_as_python()
    names = {"viewer": viewer}
    exec(QApplication.clipboard().text(), names)
    return names["result"]


def test_widget_python_recipe_and_command_line_give_the_same_pixels(viewer, tmp_path):
    image = picture().astype(np.int16) * 7
    tifffile.imwrite(tmp_path / "in.tif", image)
    tifffile.imwrite(tmp_path / "ref.tif", picture().T)
    reference = viewer.add_image(picture().T)
    source = viewer.add_image(image, name=ODD_NAME)
    widget = enhancing(viewer)
    type_in(options_of(widget).ignore, "770")
    choose_preset(viewer, "Clip 0.35%")
    for name in ALL:
        method = nh.METHODS[name]
        widget.set_method(name)
        numbers = [p for p in method.parameters.values() if isinstance(p, Number) and not p.whole]
        tune(widget, {p.name: p.usual[1] / 3 for p in numbers} | {"reference": reference})
        result, recipe, out = applied(widget), tmp_path / f"{name}.json", tmp_path / f"{name}.tif"
        widget.recipes.save(recipe)
        extra = {"reference": picture().T} if method.needs_reference else {}
        assert_array_equal(nh.Recipe.load(recipe)(image, **extra), result.data)
        flags = ["--reference", tmp_path / "ref.tif"] if extra else []
        words = ["enhance", tmp_path / "in.tif", "-o", out, "--recipe", recipe, *flags]
        assert CliRunner().invoke(main, list(map(str, words))).exit_code == 0
        assert_array_equal(tifffile.imread(out), result.data)
        for layer in (result, source):
            assert_array_equal(pasted(viewer, widget, layer), result.data)
        viewer.layers.remove(result)


def test_a_result_gives_back_its_settings_its_slice_and_its_mask(viewer):
    source = viewer.add_image(stack(), scale=(2, 1, 1))
    widget = enhancing(viewer)
    form, shapes = options_of(widget), viewer.add_shapes([np.array([[5.5, 5.5], [30.5, 40.5]])])
    viewer.dims.set_point(0, 6)
    widget.set_method("gbhe")
    tune(widget, {"kernel": np.eye(5).tolist(), "inner": "bbhe"})
    form.mask.value, form.scope.value = str(shapes.unique_id), Scope.THIS_SLICE
    result = applied(widget)
    assert_array_equal(pasted(viewer, widget, result), result.data)

    viewer.layers.selection.active = source
    tune(widget, nh.METHODS["gbhe"].defaults())
    widget.set_method("he")
    form.mask.value, form.scope.value = None, Scope.WHOLE
    viewer.layers.selection.active = result
    assert_array_equal(applied(widget).data, result.data)


@pytest.mark.parametrize(
    "recipe",
    [
        nh.Recipe("clahe", clip_limit=None, tiles=(2, 3, 4), spatial_axes=(0, 1, 2)),
        nh.Recipe("clahe", clip_limit=35.123456789, tiles=(3, 5), spatial_axes=(2, 0)),
        nh.Recipe("wthe", lower=1e-7, independent_axes=(-3,), ignore=(40, 50), dtype="float32"),
        nh.Recipe("stretch", percentiles=(0.00123, 97.5)),
        nh.Recipe("rmshe", depth=11, value_range=(50, 300)),
    ],
    ids=repr,
)
def test_a_loaded_recipe_sets_the_controls_exactly(viewer, tmp_path, recipe):
    viewer.add_image(stack())
    widget = enhancing(viewer)
    recipe.save(tmp_path / "r.json")
    widget.recipes.load(tmp_path / "r.json")
    result = applied(widget)
    assert_array_equal(result.data, recipe(stack()))
    assert result.metadata["histeq"]["parameters"].items() <= recipe.arguments.items()


def test_a_recipe_that_cannot_be_used_says_why(viewer, tmp_path):
    viewer.add_image(picture())
    widget = dock(viewer, "Enhance")
    nh.Recipe("he", mask=np.ones(3)).save(tmp_path / "masked.json")
    (tmp_path / "broken.json").write_text("{")
    for name, message in [
        ("broken", "broken.json"),
        ("gone", "gone.json"),
    ]:
        widget.recipes.load(tmp_path / f"{name}.json")
        assert message in widget.status.text()
    widget.recipes.load(tmp_path / "masked.json")
    click(widget.apply_button)
    assert "needs a mask" in widget.status.text()
    assert len(viewer.layers) == 1


@pytest.fixture
def batch(viewer, tmp_path):
    (tmp_path / "in").mkdir()
    for name, image in [("a", picture()), ("c", picture().T)]:
        tifffile.imwrite(tmp_path / "in" / f"{name}.tif", image)
    (tmp_path / "in" / "b.tif").write_text("no image")
    panel = dock(viewer, "Batch")
    panel.inputs.value, panel.outputs.value = tmp_path / "in", tmp_path / "out"
    return panel


def outcomes(panel):
    return [panel.table.item(row, 1).text().split(":")[0] for row in range(panel.table.rowCount())]


def test_the_batch_panel_repeats_a_result_and_resumes(viewer, batch, tmp_path):
    click(batch.run_button)
    assert "Select an enhanced image" in batch.status.text()
    viewer.add_image(picture())
    applied(dock(viewer, method_label("he")))
    applied(dock(viewer, method_label("clahe")))
    assert dock(viewer, "Batch").selected.text() == "clahe"
    click(batch.run_button)
    assert outcomes(batch) == ["done", "failed", "done"]
    assert_array_equal(
        tifffile.imread(tmp_path / "out" / "c.tif"), nh.enhance(picture().T, "clahe")
    )
    click(batch.run_button)
    assert batch.status.text() == "2 already done, 1 failed."


def test_the_batch_panel_takes_a_curve_and_can_be_cancelled(batch, tmp_path, monkeypatch):
    curve = nh.fit(picture() // 2 + 40)
    curve.save(tmp_path / "curve.json")
    batch.recipe.value = tmp_path / "curve.json"
    run = engine.run

    def cancel_after_one(*args, **kwargs):
        for outcome in run(*args, **kwargs):
            yield outcome
            batch.runner.post(batch.status.cancel_button.native.click)
            batch.runner._running.cancelled.wait(30)

    monkeypatch.setattr(engine, "run", cancel_after_one)
    click(batch.run_button)
    settle()
    assert outcomes(batch) == ["done", "cancelled", "cancelled"]
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["a.tif"]
    assert_array_equal(tifffile.imread(tmp_path / "out" / "a.tif"), curve(picture()))


def test_the_batch_panel_chooses_for_each_file_in_subfolders(batch, tmp_path):
    (tmp_path / "in" / "plate").mkdir()
    (tmp_path / "in" / "c.tif").rename(tmp_path / "in" / "plate" / "c.tif")
    batch.settings.value, batch.recursive.value = "auto", True
    click(batch.run_button)
    expected = nh.suggest(picture().T)(picture().T)
    assert_array_equal(tifffile.imread(tmp_path / "out" / "plate" / "c.tif"), expected)


def test_a_sentence_for_the_methods_section(viewer):
    viewer.add_image(padded_ct())
    widget = enhancing(viewer, "clahe")
    type_in(options_of(widget).ignore, "-2000")
    choose_entry(widget.recipes.button, "Copy a sentence")
    data = padded_ct()[padded_ct() > -2000]
    assert QApplication.clipboard().text() == (
        f"Contrast was adjusted in napari-histeq {nh.__version__} with a local, non-linear method, "
        "Contrast-limited adaptive HE (clahe; clip_limit = 3, tiles = 8; source: "
        f"{nh.METHODS['clahe'].source}), over the values {data.min()} to {data.max()}, "
        "ignoring the value -2000."
    )
