"""The histogram, metrics and compare panels."""

import csv
from xml.etree import ElementTree

import imageio.v3 as iio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

import napari_histeq as nh
from napari_histeq.core import AIMS, METRICS
from napari_histeq.core.image.pixels import Block
from napari_histeq.viewer.choices import Scope
from napari_histeq.viewer.trials import Trial
from napari_histeq.widgets.docks import open_panel
from napari_histeq.widgets.manifest import DISPLAY_NAME, PANELS
from napari_histeq.widgets.metrics_table import BEST_MARK
from support import plain_curves
from support.images import color_picture, padded_ct, picture
from support.viewer import applied, click, click_item, dock, settle, type_in

from .test_apply import stack
from .test_preview import tick

CONTROL = Qt.KeyboardModifier.ControlModifier


def bincount(values, length=256):
    return np.bincount(np.ravel(values), minlength=length)


def test_the_histogram_leaves_out_ignored_and_masked_pixels(viewer):
    ct, mask = padded_ct(), np.tri(160, dtype=int)
    source = viewer.add_image(ct)
    form = dock(viewer, "Enhance").options_form
    form.mask_layer.value = str(viewer.add_labels(mask).unique_id)
    viewer.layers.selection.active = source
    panel = dock(viewer, "Histogram")
    type_in(panel.bar.ignore, "-2000")
    low, bars = ct[ct > -2000].min(), panel.distribution.before
    assert_array_equal(
        bars.counts[0], bincount(ct[(ct > -2000) & (mask > 0)] - low, ct.max() - low + 1)
    )
    assert_array_equal(bars.edges, np.arange(low - 0.5, ct.max() + 1))


def test_the_histogram_of_a_slice_and_of_each_channel(viewer):
    viewer.add_image(stack())
    panel = dock(viewer, "Histogram")
    assert_array_equal(panel.distribution.before.counts[0], bincount(stack() - stack().min(), 0))
    panel.bar.extent.value = False
    viewer.dims.set_current_step(0, 3)
    settle()
    assert_array_equal(
        panel.distribution.before.counts[0], bincount(stack()[3] - stack()[3].min(), 0)
    )
    viewer.add_image(color_picture())
    settle()
    assert_array_equal(panel.distribution.before.counts, [bincount(x) for x in color_picture().T])


@pytest.mark.parametrize("kind", ["result", "preview", "palette"])
def test_a_result_shows_before_and_after_and_the_methods_marks(viewer, kind):
    viewer.add_image(picture())
    widget = dock(viewer, "Enhance")
    widget.set_method("qhecl")
    if kind == "preview":
        tick(widget.live)
    else:
        widget.display_only.value = kind == "palette"
        viewer.layers.selection.active = applied(widget)
    panel = dock(viewer, "Histogram")
    shown, h = panel.distribution, bincount(picture()).tolist()
    assert_array_equal(shown.before.counts[0], h)
    assert_array_equal(shown.after.counts[0], bincount(nh.enhance(picture(), "qhecl")))
    assert_allclose(shown.curves[0].results * 255, plain_curves.qhecl(h), atol=1e-9)
    segments = plain_curves.quadrants(h)
    assert [line.value() for line in panel.view.cuts] == [b + 0.5 for _, b in segments[:-1]]
    plateaus = [plain_curves.mean_count(h)(a, b) for a, b in segments]
    assert_allclose([line.yData[0] for line in panel.view.plateaus], plateaus)
    tick(panel.log)
    assert_allclose(
        [10 ** line.yData[0] for line in panel.view.plateaus], np.maximum(plateaus, 0.5)
    )


def test_beside_a_preview_the_window_is_the_range_of_the_whole_fit(viewer):
    viewer.add_image(stack())
    viewer.dims.set_current_step(0, 1)
    tick(dock(viewer, "Enhance").live)
    panel = dock(viewer, "Histogram")
    assert panel.distribution.window == (stack().min(), stack().max())
    assert panel.distribution.before.counts.sum() == stack()[1].size
    assert "one slice" in panel.status.text()


def test_each_slice_shows_its_own_curve(viewer):
    viewer.add_image(stack())
    widget = dock(viewer, "Enhance")
    widget.options_form.scope.value = Scope.EACH_SLICE
    widget.set_method("bbhe")
    viewer.layers.selection.active = applied(widget)
    panel = dock(viewer, "Histogram")
    assert "No single curve" in panel.status.text()
    panel.bar.extent.value = False
    viewer.dims.set_current_step(0, 2)
    settle()
    assert panel.distribution.curves[0].cuts == [round(stack()[2].mean()) + 0.5]


def test_hovering_reads_values_and_dragging_sets_the_range(viewer):
    viewer.add_image(picture())
    widget = dock(viewer, "Enhance")
    panel = dock(viewer, "Histogram")
    view = panel.view

    def at(value):
        return view.mapFromScene(view.counts_plot.vb.mapViewToScene(QPointF(value, 20)))

    def move_to(value):
        QTest.qWait(20)  # pyqtgraph drops moves that come faster
        QTest.mouseMove(view.viewport(), at(value))

    move_to(109)
    move_to(110)
    value = int(panel.readout.text().split()[1].rstrip(":"))
    assert abs(value - 110) <= 1
    assert f": {(picture() == value).sum()} pixels" in panel.readout.text()
    move_to(255)
    QTest.mousePress(view.viewport(), Qt.MouseButton.LeftButton, pos=at(255))
    for value in (230, 150, 100):
        move_to(value)
    QTest.mouseRelease(view.viewport(), Qt.MouseButton.LeftButton, pos=at(100))
    settle()
    low, high = panel.distribution.window
    assert (low, high) == pytest.approx((0, 100), abs=2)
    assert_array_equal(
        applied(dock(viewer, "Enhance")).data, nh.enhance(picture(), value_range=(low, high))
    )
    click(dock(viewer, "Histogram").reset_button)
    assert panel.distribution.window == (0, 255)
    assert widget.options_form.more.text() == "More options"


def test_the_histogram_follows_the_theme_and_exports(viewer, tmp_path):
    viewer.add_image(picture())
    panel = dock(viewer, "Histogram")
    for theme in ("light", "dark"):
        viewer.theme = theme
        panel.export(tmp_path / f"{theme}.png")
    assert (
        iio.imread(tmp_path / "dark.png")[..., :3].mean()
        < 100
        < iio.imread(tmp_path / "light.png")[..., :3].mean()
    )
    panel.export(tmp_path / "h.svg")
    assert len(ElementTree.parse(tmp_path / "h.svg").findall(".//{*}path")) > 2
    panel.export(tmp_path / "h.csv")
    rows = csv.DictReader((tmp_path / "h.csv").read_text().splitlines())
    assert [int(row["count"]) for row in rows] == bincount(picture()).tolist()
    panel.export(tmp_path / "no folder" / "h.png")
    assert "cannot be written" in panel.status.text()


@pytest.mark.parametrize("name", ["Histogram", "Metrics"])
def test_a_panel_behind_another_tab_computes_nothing(viewer, monkeypatch, name):
    dock(viewer, name)
    dock(viewer, "Batch")
    passes, reduce = [], Block.reduce
    monkeypatch.setattr(Block, "reduce", lambda *args: passes.append(args[1]) or reduce(*args))
    viewer.add_image(picture())
    settle()
    assert not passes
    dock(viewer, name)
    assert passes


def table_of(panel):
    header, rows = panel.table.contents()
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def test_the_metrics_table(viewer, tmp_path):
    image = picture().astype(np.int16)
    source = viewer.add_image(image, name="=1+1")
    widget = dock(viewer, "Enhance")
    type_in(widget.options_form.ignore, "110")
    layers = {"=1+1": source}
    for name, dtype in [("he", ""), ("qhecl", "uint16"), ("clahe", "")]:
        widget.set_method(name)
        widget.options_form.dtype.value = dtype
        layers[f"=1+1 {name}"] = applied(widget)
    layers["other"] = viewer.add_image(np.clip(image + 1, 0, image.max()), name="other")
    viewer.layers.selection.active = layers["=1+1 he"]
    panel = dock(viewer, "Metrics")
    panel.adder.value = str(layers["other"].unique_id)
    settle()
    expected = {name: nh.measure(image, x.data, ignore=110) for name, x in layers.items()}
    assert table_of(panel) == {
        name: pytest.approx(row, nan_ok=True) for name, row in expected.items()
    }

    table = panel.table
    for column, metric in enumerate(METRICS.values(), start=1):
        assert (
            f"{metric.better.capitalize()} is better"
            in table.horizontalHeaderItem(column).toolTip()
        )
    header = table.horizontalHeader()
    place = header.rect().center()
    table.scrollToItem(table.item(0, 2))
    place.setX(header.sectionViewportPosition(2) + 10)
    QTest.mouseClick(header.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert list(table_of(panel)) == sorted(expected, key=lambda name: expected[name]["mse"])
    assert table.columnWidth(2) >= header.sectionSizeHint(2)  # with room for the sort arrow
    assert [table.item(row, 2).text().startswith(BEST_MARK) for row in range(5)] == [0, 1, 0, 0, 0]
    assert table.verticalHeaderItem(1).text() == "other"
    click_item(table, table.item(1, 1))
    assert [layer.name for layer in viewer.layers if layer.visible] == ["other"]

    panel.export(tmp_path / "m.csv")
    rows = list(csv.reader((tmp_path / "m.csv").read_text().splitlines()))
    assert rows[1][0] == "'=1+1"
    assert float(rows[2][2]) == pytest.approx(expected["other"]["mse"])
    click(panel.copy_button)
    assert [line.split("\t") for line in QApplication.clipboard().text().splitlines()] == rows

    viewer.layers.remove(layers["=1+1 clahe"])
    layers["other"].name, layers["other"].data = "same", image
    settle()
    assert set(table_of(panel)) == {"=1+1", "same", "=1+1 he", "=1+1 qhecl"}
    assert table_of(panel)["same"]["mse"] == 0


def test_the_metrics_of_a_palette_and_of_one_slice(viewer):
    viewer.add_image(stack(), name="a")
    viewer.dims.set_current_step(0, 2)
    widget = dock(viewer, "Enhance")
    widget.display_only.value = True
    applied(widget)
    widget.display_only.value, widget.options_form.scope.value = False, Scope.THIS_SLICE
    applied(widget)
    table = table_of(dock(viewer, "Metrics"))
    assert table["a he (display)"] == pytest.approx(nh.measure(stack(), nh.enhance(stack())))
    assert table["a he (its slice)"] == pytest.approx(
        nh.measure(stack()[2], nh.enhance(stack()[2]))
    )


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
