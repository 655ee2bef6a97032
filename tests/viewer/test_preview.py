"""The live preview, display-only layers, and docks that come and go."""

import gc

import numpy as np
import pytest
from napari.utils.colormaps import AVAILABLE_COLORMAPS
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QApplication

import napari_histeq as nh
from napari_histeq.core.image.pixels import Block
from napari_histeq.viewer.display import rendering
from napari_histeq.viewer.session import Session
from napari_histeq.viewer.state.settings import Scope
from napari_histeq.widgets.common.manifest import PANELS, method_label
from napari_histeq.widgets.common.status import StatusArea
from support.images import color_picture, padded_ct, picture
from support.methods import ALL, run
from support.viewer import (
    applied,
    choose,
    click,
    dock,
    enhancing,
    job_threads,
    options_of,
    preview,
    settle,
    tick,
    tune,
    type_in,
    visible,
)

from .test_apply import GEOMETRY, stack


def test_the_preview_is_what_apply_would_give_for_the_slice(viewer):
    source = viewer.add_image(stack(), **GEOMETRY)
    widget = enhancing(viewer)
    preview(widget)
    for number, name in enumerate(ALL):
        z = number % 4
        widget.set_method(name)
        tune(widget, {"reference": source})
        viewer.dims.set_point(0, source.data_to_world((z, 0, 0))[0])
        settle()
        [shown] = viewer.layers[1:]
        assert_array_equal(shown.data[z], run(stack(), name)[z])
        assert_allclose(shown.data_to_world((z, 5, 9)), source.data_to_world((z, 5, 9)))
        assert (shown.units, shown.axis_labels) == (source.units, source.axis_labels)
        assert widget.status.text() == nh.METHODS[name].use
    assert viewer.layers.selection.active is shown


def test_the_newest_request_wins_and_the_image_is_counted_once(viewer, monkeypatch):
    viewer.add_image(stack())
    widget = enhancing(viewer, "gamma")
    preview(widget)
    passes, reduce = [], Block.reduce
    monkeypatch.setattr(Block, "reduce", lambda *args: passes.append(args[1]) or reduce(*args))
    for steps in range(10, 200, 7):
        widget.parameters.fields["gamma"].slider.setValue(steps)
        QApplication.processEvents()
    settle()
    assert not passes
    z = viewer.dims.current_step[0]
    assert_array_equal(viewer.layers[1].data[z], nh.enhance(stack(), "gamma", gamma=1.99)[z])


def test_the_preview_follows_edits_of_the_data_and_the_mask(viewer):
    source = viewer.add_image(picture())
    widget = enhancing(viewer)
    labels = viewer.add_labels(np.tri(48, 56, dtype=int))
    options_of(widget).mask.value = str(labels.unique_id)
    preview(widget)
    labels.paint((5, 40), 1)
    settle()
    assert viewer.layers[-1] is labels
    assert_array_equal(viewer.layers[1].data, nh.enhance(picture(), mask=labels.data))
    labels.undo()
    settle()
    assert_array_equal(viewer.layers[1].data, nh.enhance(picture(), mask=np.tri(48, 56)))
    source.data = picture()[::-1]
    settle()
    assert_array_equal(viewer.layers[1].data, nh.enhance(picture()[::-1], mask=labels.data))


@pytest.mark.parametrize("ending", ["apply", "untick", "close", "hide", "delete", "delete source"])
def test_the_preview_goes_away(viewer, ending):
    source = viewer.add_image(picture(), name="a", blending="additive")
    widget = enhancing(viewer)
    preview(widget)
    assert [(x.name, x.visible) for x in viewer.layers] == [("a", False), ("a preview", True)]
    {
        "apply": lambda: click(widget.apply_button),
        "untick": widget.live.click,
        "close": lambda: viewer.window.remove_dock_widget(widget.native),
        "hide": widget.native.parentWidget().hide,
        "delete": viewer.layers.pop,
        "delete source": lambda: viewer.layers.remove(source),
    }[ending]()
    settle()
    expected = {"apply": ["a", "a he"], "delete source": []}.get(ending, ["a"])
    assert [layer.name for layer in viewer.layers] == expected
    assert visible(viewer) == expected[-1:]


def test_one_preview_ends_another(viewer):
    viewer.add_image(picture())
    first = dock(viewer, "Enhance")
    preview(first)
    tick(dock(viewer, method_label("bbhe")).preview)
    [_, shown] = viewer.layers
    assert_array_equal(shown.data, nh.enhance(picture(), "bbhe"))


def test_a_slow_preview_says_that_it_is_an_estimate(viewer, monkeypatch):
    monkeypatch.setattr(rendering, "MAX_SPATIAL_PIXELS", 5000)
    viewer.add_image(stack(), name="a")
    widget = enhancing(viewer, "mpghe")
    preview(widget)
    assert viewer.layers[1].name == "a preview (estimate)"
    assert "estimate" in widget.status.text()


@pytest.mark.parametrize("name", ["he", "qhecl", "gamma"])
def test_display_only_draws_the_result_and_reads_the_original(viewer, name):
    source = viewer.add_image(picture())
    widget = enhancing(viewer)
    widget.set_method(name)
    applied(widget)
    expected = viewer.screenshot(flash=False).astype(int)
    options_of(widget).display_only.value = True
    shown = applied(widget)
    assert shown.data is source.data
    assert shown.get_value((5, 7)) == picture()[5, 7]
    assert np.abs(viewer.screenshot(flash=False) - expected).max() <= 1


def test_display_only_on_padded_ct_keeps_the_colormap(viewer):
    ct = padded_ct()
    viewer.add_image(ct, colormap="gray_r")
    widget = enhancing(viewer, "qhecl")
    type_in(options_of(widget).ignore, "-2000")
    options_of(widget).display_only.value = True
    shown = applied(widget)
    drawn = shown.colormap.map(np.interp(ct.ravel(), shown.contrast_limits, [0, 1]))[:, 0]
    assert_allclose(
        1 - drawn, nh.enhance(ct, "qhecl", ignore=-2000, dtype="float32").ravel(), atol=0.01
    )


def test_display_only_refuses_what_a_palette_cannot_show(viewer):
    steep = stack()
    steep[0, 0, 0] = 60000
    viewer.add_image(steep)
    widget = enhancing(viewer)
    options_of(widget).display_only.value = True
    click(widget.apply_button)
    assert "too steep" in widget.status.text()
    options_of(widget).scope.value = Scope.EACH_SLICE
    click(widget.apply_button)
    assert "each slice has a curve" in widget.status.text()
    assert len(viewer.layers) == 1
    click(widget.option_fold.heading)
    assert options_of(widget).display_only.native.isVisible()
    widget.set_method("clahe")
    assert not options_of(widget).display_only.native.isVisible()
    viewer.add_image(color_picture())
    assert not options_of(widget).display_only.native.isVisible()


def listeners(viewer):
    groups = [
        viewer.events,
        viewer.dims.events,
        viewer.layers.events,
        viewer.layers.selection.events,
    ]
    emitters = [x for group in [*groups, viewer.layers[0].events] for x in group.emitters.values()]
    # napari holds a method as a weak reference and a name.
    owners = [x[0]() if isinstance(x, tuple) else x for each in emitters for x in each.callbacks]
    ours = [x for x in owners if getattr(x, "__module__", "").startswith("napari_histeq")]
    session = Session.of(viewer)
    return len(ours), len(session.changed), len(session.settled), len(session.state.moved)


@pytest.mark.parametrize("times", [2, pytest.param(50, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [title for title, _, _ in PANELS.values()])
def test_opening_and_closing_leaves_nothing_behind(viewer, name, times):
    viewer.add_image(picture())
    settle()
    before = listeners(viewer), set(AVAILABLE_COLORMAPS), dict(viewer.keymap)
    of_other_tests = set(QApplication.allWidgets())
    for turn in range(times):
        widget = dock(viewer, name)
        assert listeners(viewer) > before[0]
        if name == "Enhance" and turn % 10 == 0:
            widget.session.previews.is_live = True
            choose(widget, "he")
        viewer.window.remove_dock_widget(widget.native)
    del widget
    settle()
    gc.collect()
    assert (listeners(viewer), set(AVAILABLE_COLORMAPS), dict(viewer.keymap)) == before
    assert len(viewer.layers) == 1
    assert not job_threads()
    assert not [
        x for x in {*QApplication.allWidgets()} - of_other_tests if isinstance(x, StatusArea)
    ]


def test_clearing_the_viewer_leaves_the_preview_on(viewer):
    viewer.add_image(picture(), name="a")
    widget = enhancing(viewer)
    preview(widget)
    settle()
    viewer.layers.clear()
    settle()
    viewer.add_image(picture(), name="b")
    widget.set_method("gamma")
    settle()
    assert [layer.name for layer in viewer.layers] == ["b", "b preview"]
