"""A method's widget is a magicgui function."""

import gc
import weakref

import numpy as np
import pytest
from magicgui.widgets import Container, FunctionGui, Label
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.widgets.common.manifest import method_label
from napari_histeq.widgets.enhance import methods
from support.images import picture
from support.viewer import applied, click, dock, histogram_of, set_window, settle, tick

from .test_apply import stack


def test_a_script_sets_and_calls_it(viewer):
    viewer.add_image(picture().T)
    source = viewer.add_image(picture())
    widget, changes, calls = dock(viewer, method_label("gamma")), [], []
    widget.changed.connect(lambda: changes.append(widget.gamma.value))
    widget.called.connect(calls.append)
    assert isinstance(widget, FunctionGui)
    assert list(viewer.window.dock_widgets.values()) == [widget]
    assert widget.asdict().items() >= {"image": source, "gamma": 0.5, "mask": None}.items()
    widget.gamma.value = 2
    widget.update(gamma=3, dtype="float32")
    assert changes == [2, 3]
    made = [widget(), widget(gamma=0.25, dtype=None, image=viewer.layers[0]), applied(widget)]
    assert calls == made
    assert all(layer in viewer.layers for layer in made)
    assert_array_equal(made[0].data, nh.enhance(picture(), "gamma", gamma=3, dtype="float32"))
    assert_array_equal(made[1].data, nh.enhance(picture().T, "gamma", gamma=0.25))
    assert_array_equal(made[2].data, made[0].data)
    with pytest.raises(ValueError, match="gamma must be a number"):
        widget(gamma=-1)


def test_it_can_be_embedded_and_two_share_no_settings(viewer):
    first, second = methods.gamma(viewer), methods.gamma(viewer)
    viewer.window.add_dock_widget(Container(widgets=[Label(value="Mine"), first, second]))
    with pytest.raises(ValueError, match="Open an image"):
        first()
    viewer.add_image(picture())
    first.session.previews.is_live = True
    first.gamma.value, second.gamma.value = 2, 3
    settle()
    assert (first.gamma.value, first.preview.isChecked(), second.preview.isChecked()) == (2, 0, 1)
    assert first.gamma.native.isVisible()
    assert_array_equal(first().data, nh.enhance(picture(), "gamma", gamma=2))


def test_the_picture_the_histogram_and_the_metrics_follow_it(viewer):
    viewer.add_image(picture())
    widget, panel = dock(viewer, method_label("gbhe")), histogram_of(viewer)
    tick(widget.preview)
    before = panel.metrics.text()
    widget.alpha.value = 0.4
    set_window(viewer, 30, 200)
    expected = nh.enhance(picture(), "gbhe", alpha=0.4, value_range=(30, 200))
    assert (widget.alpha.box.value(), widget.value_range.value) == (0.4, (30, 200))
    assert_array_equal(viewer.layers[1].data, expected)
    assert (
        panel.traces[0].counted.after.counts[0].tolist() == np.bincount(expected.flat)[30:].tolist()
    )
    assert panel.metrics.text() != before
    tick(widget.preview)
    assert len(viewer.layers) == 1
    assert_array_equal(applied(widget).data, expected)


def test_the_sizes_of_a_volume_do_not_break_the_next_image(viewer):
    viewer.add_image(stack(), scale=(7, 1, 1))
    widget = dock(viewer, method_label("clahe"))
    widget.update(spatial=3, tile_size=[2, 16, 16])
    viewer.add_image(picture())
    assert_array_equal(widget().data, nh.enhance(picture(), "clahe"))


def test_deleted_layers_are_freed(viewer):
    reference, source = viewer.add_image(picture().T), viewer.add_image(picture().copy())
    widget = dock(viewer, method_label("match"))
    widget.reference.value = reference
    click(widget.apply_button)
    held = [weakref.ref(layer) for layer in viewer.layers]
    assert len(held) == 3
    viewer.layers.clear()
    viewer.layers.selection.clear()
    del reference, source
    settle()
    gc.collect()
    assert [layer() for layer in held] == [None] * 3
