"""The compare panel."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import napari_histeq as nh
from napari_histeq.core import AIMS
from napari_histeq.viewer.choices import Scope
from napari_histeq.viewer.trials import Trial
from napari_histeq.widgets.docks import open_panel
from napari_histeq.widgets.manifest import DISPLAY_NAME, PANELS
from support.images import picture
from support.viewer import applied, click, click_item, dock, settle, type_in

from .test_apply import stack
from .test_preview import tick

CONTROL = Qt.KeyboardModifier.ControlModifier


def item_of(panel, label):
    return panel.gallery.item([trial.label for trial in panel.gallery.trials].index(label))


def state_of(viewer):
    camera, grid = viewer.scene.camera, viewer.canvas.grid
    layers = [(x, x.name, x.visible, x.contrast_limits) for x in viewer.layers]
    view = (camera.center, camera.zoom, grid.enabled, grid.stride, viewer.dims.point)
    return layers, set(viewer.layers.selection), view, dict(viewer.keymap)


def test_compare_measures_and_ranks_every_method(viewer):
    viewer.add_image(stack())
    panel = dock(viewer, "Compare")
    click(panel.compare_button)
    expected = nh.compare(stack())
    assert [trial.label for trial in panel.trials] == ["original", *expected.index]
    for trial in panel.trials[1:]:
        assert trial.metrics == pytest.approx(expected.loc[trial.label].to_dict())
    scores = [-expected.ccp * expected.entropy, expected.ambe, -expected.psnr]
    for index, score in enumerate(scores):
        panel.aim.value = index
        assert [trial.label for trial in panel.gallery.trials[1:]] == list(
            score.sort_values().index
        )
        assert panel.formula.text() == AIMS[index].formula


def test_a_nearly_unchanged_image_does_not_win_most_detail():
    original = Trial("original", metrics={"ccp": 9, "entropy": 8, "psnr": np.inf})
    idle = Trial("idle", metrics={"ccp": 9, "entropy": 8, "psnr": 60})
    changed = Trial("changed", metrics={"ccp": 9, "entropy": 7.9, "psnr": 25})
    assert AIMS[0].rank([idle, changed], original) == [changed, idle]


def test_looking_at_a_comparison_and_leaving_it(viewer):
    viewer.add_image(stack()[0], visible=False)
    viewer.add_image(stack())
    viewer.dims.set_current_step(0, 2)
    viewer.scene.camera.zoom = 3
    panel = dock(viewer, "Compare")
    before = state_of(viewer)
    panel.trial_chooser.tick("he", "bbhe", "clahe")
    click(panel.compare_button)

    def visible():
        return {layer.name: layer.data[0] for layer in viewer.layers if layer.visible}

    click_item(panel.gallery, item_of(panel, "bbhe"))
    result = nh.enhance(stack(), "bbhe")
    assert_array_equal(visible()["bbhe"], result[2])
    QTest.keyClick(panel.gallery, Qt.Key.Key_F)
    assert_array_equal(visible()["original"], stack()[2])
    QTest.keyClick(panel.gallery, Qt.Key.Key_F)
    panel.curtain.value = panel.curtain.max // 4
    assert_array_equal(
        visible()["original | bbhe"], np.hstack([stack()[2, :, :14], result[2, :, 14:]])
    )
    viewer.dims.set_current_step(0, 3)
    settle()
    assert_array_equal(visible()["original | bbhe"][:, 14:], result[3, :, 14:])
    viewer.dims.set_current_step(0, 2)

    tick(panel.grid)
    assert viewer.canvas.grid.enabled
    assert set(visible()) == {"original", "he", "bbhe", "clahe"}
    for layer in viewer.layers[2:]:
        assert layer.name_overlay.visible
        assert layer.contrast_limits == [stack().min(), stack().max()]
    click(panel.leave_button)
    assert state_of(viewer) == before
    click_item(panel.gallery, item_of(panel, "he"))
    assert set(visible()) == {"he"}  # and no longer wiped
    viewer.window.remove_dock_widget(panel.native)
    assert state_of(viewer) == before


def test_sweeping_a_parameter_and_going_on_from_it(viewer):
    viewer.add_image(picture(), name="a")
    panel = dock(viewer, "Compare")
    panel.trial_chooser.kind.value = "clahe clip_limit"
    assert "3" in panel.trial_chooser.values.value.split(", ")  # the default
    type_in(panel.trial_chooser.values, "1.5, 4, none")
    click(panel.compare_button)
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


def choose_from_menu(viewer, title):
    [ours] = [x for x in viewer.window.plugins_menu.actions() if x.text() == DISPLAY_NAME]
    next(x for x in ours.menu().actions() if x.text().startswith(f"{title} (")).trigger()
    settle()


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


def test_panels_that_open_together_share_one_row_of_tabs(viewer):
    first, *others = [open_panel(viewer, key).native.parentWidget() for key in PANELS]
    settle()
    assert set(first.parentWidget().tabifiedDockWidgets(first)) == set(others)


def test_a_double_click_zooms_the_histogram_out(viewer):
    viewer.add_image(picture())
    view = dock(viewer, "Histogram").view
    whole = view.counts_plot.viewRange()[0]
    view.counts_plot.setXRange(100, 110)
    QTest.mouseDClick(view.viewport(), Qt.MouseButton.LeftButton)
    assert view.counts_plot.viewRange()[0] == pytest.approx(whole)


def test_a_comparison_never_shows_what_no_longer_holds(viewer):
    other = viewer.add_image(stack(), name="other", blending="additive")
    source = viewer.add_image(stack(), name="a", blending="additive")
    viewer.dims.set_current_step(0, 1)
    tick(dock(viewer, "Enhance").live)
    panel = dock(viewer, "Compare")
    panel.trial_chooser.tick("he")
    panel.options_form.scope.value = Scope.THIS_SLICE
    click(panel.compare_button)

    def visible():
        return [layer.name for layer in viewer.layers if layer.visible]

    click_item(panel.gallery, item_of(panel, "he"))
    assert visible() == ["he"]
    viewer.dims.set_current_step(0, 3)
    assert visible() == ["other", "a"]
    click_item(panel.gallery, item_of(panel, "he"))
    assert (visible(), viewer.dims.current_step[0]) == (["he"], 1)
    viewer.layers.selection.active = other
    assert (visible(), panel.gallery.count()) == (["other", "a"], 0)
    viewer.layers.selection.active = source
    assert panel.gallery.count() == 2
    panel.options_form.ignore.value = "110"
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
    assert_array_equal(viewer.layers["he"].data, nh.enhance(stack()))


def test_an_error_in_the_histogram_goes_with_its_cause(viewer):
    viewer.add_image(picture())
    panel = dock(viewer, "Histogram")
    for text, is_wrong in [("50", False), ("-", True), ("50", False)]:
        panel.bar.ignore.value = text
        settle()
        assert bool(panel.status.text()) == is_wrong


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
