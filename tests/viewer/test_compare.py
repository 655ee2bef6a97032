"""The compare panel."""

import csv

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog

import napari_histeq as nh
from napari_histeq.core import AIMS
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.state.settings import Scope
from support.images import picture
from support.judges import overlap
from support.scenes import camera_shots, spots
from support.viewer import (
    applied,
    choose_entry,
    choose_from_menu,
    click,
    click_item,
    dock,
    enhancing,
    options_of,
    preview,
    settle,
    tick,
    type_in,
    visible,
)

from .test_apply import stack

CONTROL = Qt.KeyboardModifier.ControlModifier
HE = nh.METHODS["he"].title


def item_of(panel, label):
    return panel.gallery.item([trial.label for trial in panel.gallery.trials].index(label))


def state_of(viewer):
    camera, grid = viewer.scene.camera, viewer.canvas.grid
    layers = [(x, x.name, x.visible, x.contrast_limits) for x in viewer.layers]
    view = (camera.center, camera.zoom, grid.enabled, grid.stride, viewer.dims.point)
    return layers, set(viewer.layers.selection), view, dict(viewer.keymap)


def test_compare_measures_and_ranks_every_method_with_the_original_and_auto(viewer):
    viewer.add_image(stack())
    panel = dock(viewer, "Compare")
    click(panel.compare_button)
    expected = nh.compare(stack())
    assert [trial.label for trial in panel.trials] == ["Original", "Auto", *expected.index]
    for trial in panel.trials[2:]:
        assert trial.metrics == pytest.approx(expected.loc[trial.label].to_dict())
    assert panel.aim.native.currentText() == "Clearest"
    harms = {trial.label: bool(trial.harms) for trial in panel.trials}
    for index, score in enumerate([-expected.clarity, expected.ambe, -expected.psnr]):
        panel.aim.value = index
        ranked = [trial.label for trial in panel.gallery.trials if trial.label in score]
        by_score = list(score.sort_values(kind="stable").index)
        assert ranked == (by_score if index else sorted(by_score, key=harms.get))
        assert panel.gallery.item(0).text().startswith("Original")
        assert panel.aim.tooltip == AIMS[index].meaning


def test_noise_does_not_win_and_is_marked_and_outlines_can_rank(viewer):
    light, objects = spots(1, 12, side=160, spread=0.3)
    image = camera_shots(light + 5)[0]
    source = viewer.add_image(image, name="a")
    viewer.add_labels(objects.astype(int), name="cells", visible=False)
    viewer.layers.selection.active = source
    panel = dock(viewer, "Compare")
    panel.trial_chooser.tick("he", "stretch")
    click(panel.compare_button)
    ranked = [trial.label for trial in panel.gallery.trials]
    assert (ranked[0], set(ranked[1:3]), ranked[3]) == ("Original", {"Auto", "stretch"}, "he")
    assert panel.gallery.item(1).text().startswith("★")
    assert "⚠" not in item_of(panel, "Auto").text()
    assert "grain" in item_of(panel, "he").text()
    panel.aim.value = len(AIMS)
    assert panel.aim.native.currentText() == "Finds “cells”"
    expected = overlap(nh.enhance(image, "stretch", dtype="float32"), objects)
    assert f"overlap {expected:.0%}" in item_of(panel, "stretch").text()
    click_item(panel.gallery, item_of(panel, "Auto"))
    click(panel.add_button)
    assert_array_equal(viewer.layers[1].data, nh.suggest(image)(image))
    assert (viewer.layers[1].name, panel.gallery.count()) == ("a Auto", 4)


def test_looking_at_a_comparison_and_leaving_it(viewer):
    viewer.add_image(stack()[0], visible=False)
    viewer.add_image(stack(), name="a")
    viewer.dims.set_current_step(0, 2)
    viewer.scene.camera.zoom = 3
    panel = dock(viewer, "Compare")
    before = state_of(viewer)
    panel.trial_chooser.tick("he", "bbhe", "clahe")
    click(panel.compare_button)
    click_item(panel.gallery, item_of(panel, "bbhe"))
    result, title = nh.enhance(stack(), "bbhe"), nh.METHODS["bbhe"].title
    assert_array_equal(viewer.layers[title].data[0], result[2])
    viewer.dims.set_current_step(0, 3)
    settle()
    assert visible(viewer) == [title]
    assert_array_equal(viewer.layers[title].data[0], result[3])
    viewer.dims.set_current_step(0, 2)

    tick(panel.grid)
    assert visible(viewer) == ["Original", title]
    panel.gallery.clearSelection()
    assert panel.status.text() == "Laying out 5 pictures…"
    settle()
    assert viewer.canvas.grid.enabled
    assert set(visible(viewer)) == {"Original", "Auto", HE, title, nh.METHODS["clahe"].title}
    assert all(layer.name_overlay.visible for layer in viewer.layers[2:])
    assert viewer.layers[HE].contrast_limits == [stack().min(), stack().max()]
    click(panel.status.action_button)
    assert state_of(viewer) == before
    click_item(panel.gallery, item_of(panel, "he"))
    viewer.window.remove_dock_widget(panel.native)
    assert state_of(viewer)[:3] == before[:3]


def test_a_grid_of_all_results_is_one_sheet(viewer):
    viewer.add_image(picture(), name="a")
    panel = dock(viewer, "Compare")
    click(panel.compare_button)
    tick(panel.grid)
    assert visible(viewer) == [f"{len(panel.trials)} pictures"]
    best = next(trial for trial in panel.gallery.trials if trial.fit)
    sheet = viewer.layers[-1].data  # a caption of 8 rows above each, and 2 columns between
    assert_allclose(sheet[10:58, 2:58], picture() / 255, atol=1e-6)
    assert_allclose(sheet[10:58, 60:116], best.fit.result() / 255, atol=1e-6)
    tick(panel.grid)
    assert visible(viewer) == ["a"]


def test_sweeping_a_parameter_and_going_on_from_it(viewer):
    viewer.add_image(picture(), name="a")
    panel = dock(viewer, "Compare")
    panel.trial_chooser.kind.value = "clahe clip_limit"
    assert "3" in panel.trial_chooser.values.value.split(", ")  # the default
    type_in(panel.trial_chooser.values, "1.5, 4, none")
    click(panel.compare_button)
    assert panel.gallery.item(1).text().startswith("★")
    click_item(panel.gallery, item_of(panel, "clip_limit 4"))
    click_item(panel.gallery, item_of(panel, "clip_limit none"), CONTROL)
    click(panel.add_button)
    assert len(viewer.layers) == 3
    for word, limit in [("4", 4), ("none", None)]:
        added = viewer.layers[f"a clahe clip_limit {word}"]
        assert_array_equal(added.data, nh.enhance(picture(), "clahe", clip_limit=limit))

    click_item(panel.gallery, item_of(panel, "clip_limit 1.5"))
    click(panel.open_button)
    enhance = viewer.window.dock_widgets["Enhance (Histogram Equalization)"]
    assert_array_equal(applied(enhance).data, nh.enhance(picture(), "clahe", clip_limit=1.5))


@pytest.mark.parametrize("first", [choose_from_menu, dock, lambda *_: None])
def test_going_on_from_a_comparison_opens_no_second_enhance(viewer, first):
    viewer.add_image(picture())
    first(viewer, "Enhance")
    panel = dock(viewer, "Compare")
    panel.trial_chooser.tick("bbhe")
    click(panel.compare_button)
    click_item(panel.gallery, item_of(panel, "bbhe"))
    click(panel.open_button)
    if first is not dock:
        choose_from_menu(viewer, "Enhance")
    [enhance] = [x for name, x in viewer.window.dock_widgets.items() if name.startswith("Enhance")]
    assert enhance.method == "bbhe"


def test_a_double_click_zooms_the_histogram_out(viewer):
    viewer.add_image(picture())
    view = dock(viewer, "Histogram").view
    whole = view.before_plot.viewRange()[0]
    view.before_plot.setXRange(100, 110)
    QTest.mouseDClick(view.viewport(), Qt.MouseButton.LeftButton)
    assert view.before_plot.viewRange()[0] == pytest.approx(whole)


def test_a_comparison_never_shows_what_no_longer_holds(viewer):
    other = viewer.add_image(stack(), name="other", blending="additive")
    source = viewer.add_image(stack(), name="a", blending="additive")
    viewer.dims.set_current_step(0, 1)
    preview(enhancing(viewer))
    panel = dock(viewer, "Compare")
    panel.trial_chooser.tick("he")
    options_of(panel).scope.value = Scope.THIS_SLICE
    click(panel.compare_button)

    click_item(panel.gallery, item_of(panel, "he"))
    assert visible(viewer) == [HE]
    viewer.dims.set_current_step(0, 3)
    settle()
    assert visible(viewer) == ["other", "a preview"]
    click_item(panel.gallery, item_of(panel, "he"))
    assert (visible(viewer), viewer.dims.current_step[0]) == ([HE], 1)
    viewer.layers.selection.active = other
    assert (HE in viewer.layers, panel.gallery.count()) == (False, 0)
    viewer.layers.selection.active = source
    assert panel.gallery.count() == 3
    options_of(panel).ignore.value = 110
    assert not panel.gallery.count()
    assert "compare again" in panel.status.text()


def test_a_staged_result_follows_the_view(viewer):
    viewer.add_image(stack())
    panel = dock(viewer, "Compare")
    panel.trial_chooser.tick("he")
    click(panel.compare_button)
    click_item(panel.gallery, item_of(panel, "he"))
    viewer.dims.ndisplay = 3
    settle()
    assert_array_equal(viewer.layers[HE].data, nh.enhance(stack()))


def test_a_comparison_ends_with_its_source(viewer):
    source = viewer.add_image(picture())
    panel = dock(viewer, "Compare")
    panel.trial_chooser.tick("he")
    click(panel.compare_button)
    click_item(panel.gallery, item_of(panel, "he"))
    viewer.layers.remove(source)
    settle()
    assert not viewer.layers
    assert not panel.gallery.count()


def test_the_rim_of_padding_earns_no_rank(viewer):
    viewer.open_sample("napari-histeq", "ct")
    widget = dock(viewer, "Compare")
    click(widget.compare_button)
    assert widget.gallery.trials[1].label == "Auto"
    assert widget.status.text().startswith("-3024 is padding")


def test_a_study_of_the_selected_images(viewer, tmp_path, monkeypatch):
    images = {"a": picture(), "b": picture()[::-1] // 2}
    layers.select(viewer, [viewer.add_image(x, name=name) for name, x in images.items()])
    panel = dock(viewer, "Compare")
    panel.trial_chooser.tick("qhecl", "he")
    nh.Recipe("gamma", gamma=2).save(tmp_path / "mine.json")
    panel.trial_chooser.add_recipe(tmp_path / "mine.json")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "s.csv"), ""))
    click(panel.study_button)
    assert panel.status.text() == "Saved s.csv: 2 images by 4 methods."
    rows = list(csv.DictReader((tmp_path / "s.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == ["original", "qhecl", "he", "mine", "auto"] * 2
    expected = nh.measure(images["b"], nh.enhance(images["b"], "gamma", gamma=2))
    assert (rows[8]["image"], float(rows[8]["mse"])) == ("b", pytest.approx(expected["mse"]))


def test_a_sweep_is_exported_as_a_graph(viewer, tmp_path, monkeypatch):
    viewer.add_image(picture(), name="a")
    panel = dock(viewer, "Compare")
    panel.trial_chooser.kind.value = "gbhe alpha"
    click(panel.compare_button)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "g.svg"), ""))
    choose_entry(panel.graph_button, "Hist. std")
    text = (tmp_path / "g.svg").read_text("utf-8")
    assert all(
        words in text for words in ("Hist. std", "gbhe on a", "\N{GREEK SMALL LETTER ALPHA}")
    )
