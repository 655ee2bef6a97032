"""The histogram panel."""

import csv
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest

import napari_histeq as nh
from napari_histeq.core.image.pixels import Block
from napari_histeq.viewer.state.editing import set_black_and_white
from napari_histeq.viewer.state.settings import Scope
from support import plain_curves
from support.images import color_picture, padded_ct, picture
from support.viewer import (
    applied,
    choose,
    choose_preset,
    click,
    counted,
    dock,
    enhancing,
    histogram_of,
    options_of,
    preview,
    settle,
    trigger,
    type_in,
    wait_until,
)

from .test_apply import stack


def bincount(values, length=256):
    return np.bincount(np.ravel(values), minlength=length)


def test_the_histogram_leaves_out_ignored_and_masked_pixels(viewer):
    ct, mask = padded_ct(), np.tri(160, dtype=int)
    source = viewer.add_image(ct)
    form = options_of(enhancing(viewer))
    form.mask.value = str(viewer.add_labels(mask).unique_id)
    viewer.layers.selection.active = source
    type_in(form.ignore, "-2000")
    low, bars = ct[ct > -2000].min(), counted(viewer).before
    assert_array_equal(
        bars.counts[0], bincount(ct[(ct > -2000) & (mask > 0)] - low, ct.max() - low + 1)
    )
    assert_array_equal(bars.edges, np.arange(low - 0.5, ct.max() + 1))


def test_the_histogram_of_a_slice_and_of_each_channel(viewer):
    viewer.add_image(stack())
    panel = dock(viewer, "Histogram")
    trigger(panel.whole)
    assert_array_equal(counted(viewer).before.counts[0], bincount(stack() - stack().min(), 0))
    trigger(panel.whole)
    viewer.dims.set_current_step(0, 3)
    settle()
    assert_array_equal(counted(viewer).before.counts[0], bincount(stack()[3] - stack()[3].min(), 0))
    viewer.add_image(color_picture())
    settle()
    assert_array_equal(counted(viewer).before.counts, [bincount(x) for x in color_picture().T])


@pytest.mark.parametrize("kind", ["result", "preview", "palette"])
def test_a_result_shows_before_and_after_and_the_methods_marks(viewer, kind):
    viewer.add_image(picture())
    widget = enhancing(viewer, "qhecl")
    if kind == "preview":
        preview(widget)
    else:
        options_of(widget).display_only.value = kind == "palette"
        viewer.layers.selection.active = applied(widget)
    panel = dock(viewer, "Histogram")
    shown, h = counted(viewer), bincount(picture()).tolist()
    assert_array_equal(shown.before.counts[0], h)
    assert_array_equal(shown.after.counts[0], bincount(nh.enhance(picture(), "qhecl")))
    assert_allclose(shown.curves[0].results * 255, plain_curves.qhecl(h), atol=1e-9)
    segments = plain_curves.quadrants(h)
    assert shown.curves[0].cuts == [b + 0.5 for _, b in segments[:-1]]
    plateaus = [plain_curves.mean_count(h)(a, b) for a, b in segments]
    assert_allclose([count for _, _, count in shown.curves[0].plateaus], plateaus)
    lines = [item.getData()[0].tolist() for item in panel.view.before_plot.listDataItems()]
    assert all([cut, cut] in lines for cut in shown.curves[0].cuts)
    measured = nh.measure(picture(), nh.enhance(picture(), "qhecl"))
    words = panel.metrics.text().replace("%", "").split()
    assert words[::2] == ["Contrast", "Entropy", "Noise"]
    expected = measured["contrast"], measured["entropy"], 100 * measured["noise"]
    assert list(map(float, words[1::2])) == pytest.approx(expected, abs=0.051)


def test_beside_a_preview_the_window_is_the_range_of_the_whole_fit(viewer):
    viewer.add_image(stack())
    viewer.dims.set_current_step(0, 1)
    preview(enhancing(viewer))
    panel = dock(viewer, "Histogram")
    trigger(panel.whole)
    assert [panel.view.handles[x].value() for x in ("black", "white")] == [
        stack().min(),
        stack().max(),
    ]
    assert counted(viewer).before.counts.sum() == stack()[1].size
    assert "one slice" in panel.status.text()


def test_each_slice_shows_its_own_curve(viewer):
    viewer.add_image(stack())
    widget = enhancing(viewer)
    options_of(widget).scope.value = Scope.EACH_SLICE
    widget.set_method("bbhe")
    viewer.layers.selection.active = applied(widget)
    panel = dock(viewer, "Histogram")
    trigger(panel.whole)
    assert not counted(viewer).curves
    trigger(panel.whole)
    viewer.dims.set_current_step(0, 2)
    settle()
    assert counted(viewer).curves[0].cuts == [round(stack()[2].mean()) + 0.5]


def move_to(view, value, height=0.8):
    place = view.mapFromScene(view.before_plot.vb.mapViewToScene(QPointF(value, height)))
    QTest.qWait(20)  # pyqtgraph drops moves that come faster
    QTest.mouseMove(view.viewport(), place)
    return place


def drag_handle(view, name, *values):
    move_to(view, values[0])
    place = move_to(view, view.handles[name].value())
    QTest.mousePress(view.viewport(), Qt.MouseButton.LeftButton, pos=place)
    for value in values:
        place = move_to(view, value)
    QTest.mouseRelease(view.viewport(), Qt.MouseButton.LeftButton, pos=place)
    settle()


def test_hovering_reads_values_and_the_handles_set_black_white_and_gamma(viewer):
    viewer.add_image(picture(), contrast_limits=(0, 255))
    widget = dock(viewer, "Enhance")
    preview(widget)
    panel = histogram_of(viewer)
    view, bar = panel.view, panel.window_bar
    move_to(view, 109)
    move_to(view, 110)
    value = int(panel.status.text().split()[1].rstrip(":"))
    assert abs(value - 110) <= 1
    assert f": {(picture() == value).sum()} pixels" in panel.status.text()
    drag_handle(view, "white", 230, 150, 200)
    drag_handle(view, "black", 20, 40)
    ends = int(bar.first.text()), int(bar.second.text())
    assert ends == pytest.approx((40, 200), abs=2)
    assert_array_equal(viewer.layers[1].data, nh.enhance(picture(), "window", value_range=ends))
    drag_handle(view, "gamma", 100, 80)  # a quarter of the way becomes middle grey
    gamma = float(bar.gamma.text())
    assert gamma == pytest.approx(0.5, abs=0.02)
    expected = nh.enhance(picture(), "gamma", gamma=gamma, value_range=ends)
    assert_array_equal(applied(widget).data, expected)
    choose(widget, "he")
    assert not view.handles["gamma"].isVisible()
    choose_preset(viewer, "Automatic")
    assert_array_equal(applied(widget).data, nh.enhance(picture()))


def test_after_auto_the_handles_stand_where_it_clips_so_that_a_drag_goes_the_right_way(viewer):
    image = picture(160, 160).astype(np.uint16) * 9
    image[0, :40] = np.linspace(3000, 9000, 40)
    viewer.add_image(image)
    preview(widget := dock(viewer, "Enhance"))
    click(widget.auto_button)
    before, bar = viewer.layers[1].data.mean(), histogram_of(viewer).window_bar
    white = float(bar.second.text())
    for share in (0.8, 1.2):
        type_in(bar.second, f"{share * white:.0f}")
        assert (viewer.layers[1].data.mean() > before) == (share < 1)


@pytest.mark.parametrize("text", ["air", "nan", ""])
def test_a_bad_number_is_refused(viewer, text):
    viewer.add_image(picture())
    panel = histogram_of(viewer)
    before = panel.window_bar.first.text()
    panel.window_bar.first.selectAll()
    QTest.keyClick(panel.window_bar.first, Qt.Key.Key_Delete)
    type_in(panel.window_bar.first, text)
    assert ("is not a number" in panel.status.text(), panel.window_bar.first.text()) == (
        True,
        before,
    )
    assert not panel.state.pending


def test_a_shift_drag_on_the_canvas_sets_width_and_level(viewer):
    viewer.add_image(padded_ct(), contrast_limits=(0, 80))
    widget = dock(viewer, "Enhance")
    event = SimpleNamespace(modifiers=["Shift"], pos=np.array([0, 0]), type="mouse_press")
    drag = next(x for x in viewer.mouse_drag_callbacks if x.__name__ == "drag")(viewer, event)
    next(drag)
    event.type, event.pos = "mouse_move", np.array([150, 75])
    next(drag)
    assert viewer.canvas.overlays.text.text == "Width 160   Level 60"
    event.type = "mouse_release"
    assert (next(drag, None), viewer.canvas.overlays.text.visible) == (None, False)
    assert_array_equal(
        applied(widget).data, nh.enhance(padded_ct(), "window", value_range=(-20, 140))
    )


def test_the_histogram_follows_the_theme_and_exports(viewer, tmp_path):
    viewer.add_image(picture())
    panel = dock(viewer, "Histogram")
    for theme in ("light", "dark"):
        viewer.theme = theme
        assert (panel.view.grab().toImage().pixelColor(2, 2).lightness() < 100) == (theme == "dark")
    panel.export(tmp_path / "h.svg")
    assert len(ElementTree.parse(tmp_path / "h.svg").findall(".//{*}path")) > 2
    panel.export(tmp_path / "h.csv")
    rows = csv.DictReader((tmp_path / "h.csv").read_text().splitlines())
    assert [int(row["count"]) for row in rows] == bincount(picture()).tolist()
    panel.export(tmp_path / "h.csv" / "h.png")
    assert "h.csv" in panel.status.text()
    assert not panel.status.text().startswith("Saved")


@pytest.mark.parametrize("name", ["Histogram", "Metrics"])
def test_a_hidden_panel_computes_nothing(viewer, monkeypatch, name):
    frame = dock(viewer, name).native.parentWidget()
    frame.hide()
    passes, reduce = [], Block.reduce
    monkeypatch.setattr(Block, "reduce", lambda *args: passes.append(args[1]) or reduce(*args))
    viewer.add_image(picture())
    settle()
    assert not passes
    frame.show()
    settle()
    assert passes


def test_with_two_steps_the_handles_and_the_curve_are_in_the_originals_values(viewer):
    image = picture().astype(np.uint16) * 9
    viewer.add_image(image)
    widget = enhancing(viewer, "gamma")
    options_of(widget).dtype.value = "uint8"
    preview(widget)
    widget.steps.add()
    choose(widget, "he")
    panel, result = histogram_of(viewer), viewer.layers[1].data
    assert [panel.view.handles[x].value() for x in ("black", "white")] == [image.min(), image.max()]
    [curve] = counted(viewer).curves
    assert_allclose(255 * np.interp(image, curve.values, curve.results), result, atol=1.5)


def test_after_a_drag_everything_catches_up(viewer, monkeypatch):
    monkeypatch.setattr("napari_histeq.viewer.session.DRAG_MILLISECONDS", 300)
    image = picture(160, 160).astype(np.uint16) * 9
    viewer.add_image(image)
    preview(widget := dock(viewer, "Enhance"))
    click(widget.auto_button)
    panel = histogram_of(viewer)
    for white in (2000, 1500, 1200):
        set_black_and_white(widget.state, {viewer.layers[0]: (400, white)})
    assert widget.session.is_dragging
    wait_until(lambda: not widget.session.is_busy)
    settle()
    expected = nh.suggest(image, value_range=(400, 1200))(image)
    assert_array_equal(viewer.layers[1].data, expected)
    entropy = nh.measure(image, expected, value_range=(400, 1200), result_range=(0, 65535))[
        "entropy"
    ]
    assert f"Entropy {entropy:.2f}" in panel.metrics.text()
