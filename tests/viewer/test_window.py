"""What a first-time user sees."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QLineEdit,
    QScrollBar,
    QSlider,
    QTabBar,
)

import napari_histeq as nh
from napari_histeq.widgets.common.manifest import method_label
from support.images import color_picture, picture
from support.viewer import (
    applied,
    click,
    dock,
    enhancing,
    preview,
    settle,
    trigger,
    visible,
)

from .test_apply import stack


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_the_first_sight_is_short_and_fits_a_small_screen(viewer, monkeypatch, theme):
    monkeypatch.undo()
    viewer.theme = theme
    viewer.add_image(picture(), name="a")
    widget = dock(viewer, "Enhance")
    panel = viewer.window.dock_widgets["Histogram (Histogram Equalization)"]
    assert (widget.native.window().width(), widget.native.window().height()) == (1366, 768)
    assert panel.native.parentWidget().geometry().bottom() < widget.native.parentWidget().y()
    assert not any(x.isVisible() for x in widget.native.findChildren(QScrollBar))
    kinds = QComboBox, QSlider, QAbstractSpinBox, QCheckBox, QLineEdit
    inputs = [x for kind in kinds for x in widget.native.findChildren(kind) if x.isVisible()]
    assert inputs == [widget.chooser, widget.auto_form.kind.box, widget.auto_form.strength]
    assert (widget.chooser.itemText(0), visible(viewer)) == ("Auto", ["a"])
    place = widget.apply_button.native.mapToGlobal(QPoint()), widget.chooser.mapToGlobal(QPoint())
    widget.status.complain("A long message. " * 40)
    settle()
    assert widget.apply_button.native.mapToGlobal(QPoint()) == place[0]
    assert widget.chooser.mapToGlobal(QPoint()) == place[1]
    assert_array_equal(applied(widget).data, nh.suggest(picture())(picture()))


@pytest.mark.parametrize("method", ["he", "clahe"])
def test_no_raw_frame_shows_while_a_series_plays(viewer, method):
    viewer.add_image(stack(), name="a")
    viewer.dims.set_current_step(0, 0)
    widget = dock(viewer, "Enhance")
    widget.set_method(method)
    preview(widget)
    expected, shown = nh.enhance(stack(), method), viewer.layers[-1]
    for frame in (1, 2, 3):
        viewer.dims.set_current_step(0, frame)
        # A curve is drawn with its frame. For others, the last good frame stays meanwhile.
        assert shown.get_value((frame, 5, 7)) == expected[frame - (method != "he"), 5, 7]
        settle()
        assert (viewer.layers[-1], shown.visible) == (shown, True)
        assert_array_equal(shown.data[frame], expected[frame])


def test_an_opened_file_alone_is_shown(viewer, tmp_path):
    viewer.add_image(picture(400, 400), name="other", scale=(9, 9))
    viewer.open_sample("napari-histeq", "narrow")
    tifffile.imwrite(tmp_path / "small.tif", picture())
    dock(viewer, "Enhance").opener.open([tmp_path / "small.tif"])
    settle()
    assert [(x.name, x.visible) for x in viewer.layers] == [("other", False), ("small", True)]
    assert max(np.multiply(picture().shape, viewer.scene.camera.zoom) / viewer.canvas.size) > 0.9


def test_tabs_are_not_cut_short(viewer):
    viewer.add_image(picture())
    for name in ("Enhance", method_label("qhecl"), method_label("gbhe")):
        window = dock(viewer, name).native.window()
    [bar] = [x for x in window.findChildren(QTabBar) if x.isVisible() and x.count() == 5]
    for index in range(bar.count()):
        needed = bar.fontMetrics().horizontalAdvance(bar.tabText(index))
        assert bar.tabRect(index).width() > needed


def test_gbhe_shows_the_alpha_in_use_and_words(viewer):
    viewer.add_image(picture())
    widget = dock(viewer, method_label("gbhe"))
    alpha = applied(widget).metadata["histeq"]["parameters"]["alpha"]
    assert widget.alpha.box.value() == pytest.approx(alpha)
    assert "neighbours" in widget.kernel.box.currentText()


def test_colour_of_16_bits_has_thumbnails(viewer):
    source = viewer.add_image(color_picture().astype(np.uint16) * 257, contrast_limits=(0, 65535))
    result = applied(enhancing(viewer))
    for layer in (source, result):
        low, high = layer.contrast_limits
        expected = np.median(255.0 * (layer.data - low) / (high - low), axis=(0, 1))
        assert_allclose(np.median(layer.thumbnail[6:-6, 6:-6, :3], axis=(0, 1)), expected, atol=20)


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_warnings_are_legible(viewer, theme):
    viewer.theme = theme
    status = dock(viewer, "Enhance").status
    for say in (status.complain, lambda text: status.tell("", [text])):
        say("Words that must be read.")
        settle()
        image = status.grab().toImage()
        middle = range(3, image.height() - 3)
        lightness = [image.pixelColor(x, y).lightness() for x in range(3, 150) for y in middle]
        assert np.ptp(lightness) > 140


@pytest.mark.parametrize("plots_means", [False, True])
def test_the_histogram_exports_fit_for_print(viewer, tmp_path, plots_means):
    viewer.add_image(stack())
    applied(enhancing(viewer))
    panel = dock(viewer, "Histogram")
    if plots_means:
        trigger(panel.slice_means)
    panel.export(tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as png:
        assert round(png.info["dpi"][0]) >= 300
        assert png.width > max(png.height, 1000)
        assert np.median(png.convert("L")) == 255


def test_an_image_that_cannot_be_seen_says_so_and_is_one_click_away(viewer):
    below = viewer.add_image(picture(), name="below")
    viewer.add_image(picture(), name="beside", translate=(0, 100))
    viewer.add_image(picture(), name="above")
    widget = dock(viewer, "Enhance")
    assert not widget.status.action_button.isVisible()
    viewer.layers.selection.active = below
    for reason in ("above covers below.", "below is hidden."):
        settle()
        assert widget.status.text() == reason
        click(widget.status.action_button)
        assert (visible(viewer), widget.status.action_button.isVisible()) == (
            ["below", "beside"],
            False,
        )
        below.visible = False


def test_selecting_everything_changes_nothing(viewer):
    viewer.add_image(picture(), name="a", blending="additive")
    widget = enhancing(viewer)
    applied(widget)
    widget.set_method("gamma")
    applied(widget)
    viewer.layers.select_all()
    settle()
    assert (visible(viewer), widget.method) == (["a gamma"], "gamma")
