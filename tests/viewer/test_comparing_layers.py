"""Flip, wipe, difference and side by side, for any two image layers."""

from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
from napari.utils.shortcuts import default_shortcuts
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtTest import QTest

import napari_histeq as nh
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.display.comparing import Mode
from napari_histeq.viewer.display.flip_key import FLIP_KEY
from support.images import picture
from support.viewer import (
    applied,
    choose,
    click,
    dock,
    enhancing,
    histogram_of,
    preview,
    settle,
    visible,
)

from .test_compare import state_of
from .test_composites import CHANNELS
from .test_metrics_panel import table_of

BYTES = {"contrast_limits": (0, 255)}


def press(widget, mode):
    click(widget.compare_bar.buttons[mode])


def test_the_key_flips_a_whole_composite(viewer):
    assert FLIP_KEY not in {str(key) for keys in default_shortcuts.values() for key in keys}
    layers.select(viewer, viewer.add_image(CHANNELS, channel_axis=0, name=list("abc"))[1:])
    widget = enhancing(viewer)
    click(widget.apply_button)
    widget.native.activateWindow()
    widget.chooser.setFocus()
    settle()
    for shown in (["a", "b", "c"], ["a", "b he", "c he"]):
        QTest.keyClick(widget.chooser, FLIP_KEY.lower())
        settle()
        assert visible(viewer) == shown
    assert widget.method == "he"


def test_two_results_are_wiped_subtracted_and_measured_together(viewer):
    viewer.add_image(picture(), name="a", **BYTES)
    widget = enhancing(viewer, "bbhe")
    first = applied(widget)
    choose(widget, "qhecl")
    layers.select(viewer, [first, applied(widget)])
    settle()
    a, b, before = first.data, nh.enhance(picture(), "qhecl"), state_of(viewer)
    press(widget, Mode.WIPE)
    assert viewer.canvas.overlays.text.text == "A: a bbhe   |   B: a qhecl"
    event = SimpleNamespace(modifiers=(), position=(9, 27.5), type="mouse_press")
    drag = widget.session.comparison.drag_line(viewer, event)
    next(drag)
    event.type, event.position = "mouse_move", (9, 9.5)
    next(drag)
    drag.close()
    wiped = viewer.layers[-1].data[..., 0]
    assert_array_equal(wiped[:, :10], a[:, :10])
    assert_array_equal(wiped[:, 11:], b[:, 11:])
    press(widget, Mode.DIFFERENCE)
    shown = viewer.layers[-1]
    assert_allclose(shown.data, (b.astype(int) - a) / 255, atol=1e-6)
    assert shown.contrast_limits[0] == -shown.contrast_limits[1]
    assert [trace.name for trace in histogram_of(viewer).traces] == ["a bbhe", "a qhecl"]
    press(widget, Mode.DIFFERENCE)
    assert state_of(viewer)[:2] == before[:2]
    assert list(table_of(dock(viewer, "Metrics"))) == ["a", "a bbhe", "a qhecl"]


def test_the_wipe_shows_a_composite_and_its_preview_as_they_are_drawn(viewer):
    composite = viewer.add_image(CHANNELS, channel_axis=0)
    composite[2].contrast_limits = 0, 400
    layers.select(viewer, composite)
    widget = enhancing(viewer)
    preview(widget)
    viewer.fit_to_view()
    drawn = []
    for mode in (Mode.FLIP, Mode.FLIP, Mode.WIPE):
        press(widget, mode)
        drawn.append(viewer.screenshot(flash=False)[60:-60].astype(int))
    (original, enhanced, wiped), middle = drawn, drawn[0].shape[1] // 2
    assert_allclose(wiped[:, : middle - 20], original[:, : middle - 20], atol=3)
    assert_allclose(wiped[:, middle + 20 :], enhanced[:, middle + 20 :], atol=3)
    assert np.abs(original - enhanced).mean() > 10


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_layers_of_another_scale_and_place_are_resampled_on_the_visible_slice(viewer, wrap):
    series = np.stack([picture(), picture()[::-1]])
    coarse = series[:, :20, :20]
    a = viewer.add_image(wrap(series), **BYTES)
    b = viewer.add_image(wrap(coarse), scale=(1, 2, 2), translate=(0, 4.5, 0.5), **BYTES)
    layers.select(viewer, [a, b])
    widget = dock(viewer, "Enhance")
    press(widget, Mode.DIFFERENCE)
    for z in (1, 0):
        viewer.dims.set_current_step(0, z)
        settle()
        expected = np.zeros(picture().shape)
        expected[4:44, :40] = np.kron(coarse[z], np.ones((2, 2)))
        assert_allclose(viewer.layers[-1].data[0], (expected - series[z]) / 255, atol=1e-6)


def test_a_control_and_its_treatment_never_add_up_side_by_side(viewer):
    look = {"channel_axis": 0, "colormap": ["green", "magenta"], **BYTES}
    pairs = np.stack([picture(), picture()[::-1]]), np.stack([picture() // 3, picture() // 2])
    control = viewer.add_image(pairs[0], name=["control 1", "control 2"], **look)
    treated = viewer.add_image(pairs[1], name=["treated 1", "treated 2"], **look)
    layers.select(viewer, [*control, *treated])
    widget = dock(viewer, "Enhance")
    before = state_of(viewer)
    press(widget, Mode.SIDE_BY_SIDE)
    assert (visible(viewer), viewer.canvas.grid.enabled) == (["control", "treated"], True)
    for name, (green, magenta) in zip(visible(viewer), pairs, strict=True):
        assert_allclose(viewer.layers[name].data, np.dstack([magenta, green, magenta]), atol=1)
    viewer.layers.selection.active = viewer.layers["treated"]
    settle()
    assert visible(viewer) == ["control", "treated"]
    layers.select(viewer, [*control, *treated])
    press(widget, Mode.SIDE_BY_SIDE)
    assert state_of(viewer) == before


def test_brightness_is_comparable_only_with_one_curve_and_the_panel_says_so(viewer):
    images = picture().astype(np.uint16) * 8, picture().astype(np.uint16) * 4
    layers.select(viewer, [viewer.add_image(image) for image in images])
    widget = dock(viewer, "Enhance")
    preview(widget)
    assert "tick Keep comparable" in widget.status.text()
    widget.comparable.click()
    settle()
    press(widget, Mode.SIDE_BY_SIDE)
    assert "Keep comparable" not in widget.status.text()
    ends = images[1].min(), images[0].max()
    for pane, image in zip(viewer.layers[-2:], images, strict=True):
        assert_allclose(pane.data[..., 0], np.interp(image, ends, (0, 255)), atol=1)
    contrasts = histogram_of(viewer).metrics.text().split()[1].split("|")
    assert list(map(float, contrasts)) == pytest.approx([x.std() for x in images], rel=0.01)
