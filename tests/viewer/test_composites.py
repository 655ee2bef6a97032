"""Several layers at once, and what shows of each."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QInputDialog

import napari_histeq as nh
from napari_histeq.viewer.base import layers
from support.images import color_picture, picture
from support.viewer import (
    applied,
    choose,
    click,
    counted,
    dock,
    enhancing,
    histogram_of,
    options_of,
    preview,
    set_window,
    settle,
    visible,
)

CHANNELS = np.stack([picture().astype(np.uint16) * 300, picture()[::-1], picture()[:, ::-1] * 2])


@pytest.fixture
def composite(viewer):
    return viewer.add_image(CHANNELS, channel_axis=0, name=list("abc"))


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_a_result_lies_directly_above_its_source(viewer, composite):
    viewer.layers.selection.active = composite[0]
    applied(enhancing(viewer))
    assert names(viewer) == ["a", "a he", "b", "c"]
    assert visible(viewer) == ["a he", "b", "c"]  # or it could not be dimmed


def test_preview_and_apply_act_on_every_selected_layer(viewer, composite):
    layers.select(viewer, composite[1:])
    widget = enhancing(viewer)
    preview(widget)
    assert visible(viewer) == ["a", "b preview", "c preview"]
    options_of(widget).dtype.value = "uint8"
    click(widget.apply_button)
    assert names(viewer) == ["a", "b", "b he", "c", "c he"]
    assert visible(viewer) == ["a", "b he", "c he"]
    assert {layer.name for layer in viewer.layers.selection} == {"b he", "c he"}
    for name, channel in zip("bc", CHANNELS[1:], strict=True):
        assert_array_equal(viewer.layers[f"{name} he"].data, nh.enhance(channel, dtype="uint8"))


def test_visibility_changes_only_when_a_layer_is_added_or_removed(viewer, composite):
    widget = enhancing(viewer)
    first = applied(widget)
    widget.set_method("gamma")
    second = applied(widget)
    for layer in (first, composite[2], second):
        viewer.layers.selection.active = layer
        settle()
        assert visible(viewer) == ["a", "b", "c gamma"]
        assert ("is hidden" in widget.status.text()) == (layer is not second)
    viewer.window.remove_dock_widget("all")
    viewer.layers.remove(second)
    assert visible(viewer) == ["a", "b", "c he"]


def test_deleting_everything_after_hiding_a_preview(viewer, composite):
    layers.select(viewer, composite)
    preview(enhancing(viewer))
    viewer.layers["b preview"].visible = False
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    settle()
    assert not viewer.layers


def test_a_channel_is_tuned_alone_by_its_name_which_can_be_edited(viewer, composite, monkeypatch):
    layers.select(viewer, composite)
    widget = enhancing(viewer)
    preview(widget)
    bar = widget.channel_bar
    assert [trace.name for trace in histogram_of(viewer).traces] == list("abc")
    click(bar.buttons[1])
    assert viewer.layers.selection.active.name == "b preview"
    set_window(viewer, 20, 90)
    assert [x.is_selected for x in histogram_of(viewer).traces] == [True, False, False]
    monkeypatch.setattr(QInputDialog, "getText", lambda *_, **__: ("R&D", True))
    QTest.mouseDClick(bar.buttons[1], Qt.MouseButton.LeftButton)
    click(bar.all_button)
    click(widget.apply_button)
    assert visible(viewer) == ["a he", "R&D he", "c he"]
    assert_array_equal(viewer.layers[1].data, nh.enhance(CHANNELS[0]))
    assert_array_equal(viewer.layers[3].data, nh.enhance(CHANNELS[1], value_range=(20, 90)))


def test_a_colour_image_is_enhanced_in_the_3d_view(viewer):
    viewer.add_image(color_picture(), blending="additive")
    viewer.dims.ndisplay = 3
    widget = enhancing(viewer)
    preview(widget)
    for method in ("he", "gamma"):
        choose(widget, method)
        assert_array_equal(applied(widget).data, nh.enhance(color_picture(), method, rgb=True))


@pytest.mark.parametrize("axis_labels", [("channel", "y", "x"), None])
def test_a_layers_channels_are_each_alone_and_the_panels_follow_them(viewer, axis_labels):
    viewer.add_image(CHANNELS, name="a", axis_labels=axis_labels)
    widget = enhancing(viewer)
    if axis_labels is None:
        options_of(widget).channels.value = 0
    widget.set_method("clahe")
    preview(widget)
    expected = [nh.enhance(channel, "clahe") for channel in CHANNELS]
    ends = [[channel.min(), channel.max()] for channel in CHANNELS]
    viewer.dims.set_current_step(0, 1)
    settle()
    assert_array_equal(viewer.layers[1].data[1], expected[1])
    assert viewer.layers[1].contrast_limits == ends[1]
    result = applied(widget)
    assert_array_equal(result.data, expected)
    for k in (0, 2):
        viewer.dims.set_current_step(0, k)
        assert result.contrast_limits == ends[k]
        assert list(counted(viewer).window) == ends[k]
        measured = dock(viewer, "Metrics").table.columns[1].metrics
        assert measured == pytest.approx(nh.measure(CHANNELS[k], expected[k]))
    compare = dock(viewer, "Compare")
    compare.trial_chooser.tick("clahe")
    click(compare.compare_button)
    assert compare.trials[-1].metrics == pytest.approx(measured)
