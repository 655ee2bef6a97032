"""Auto, tuning a result, ranges and regions, in the Enhance panel."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.viewer import layer_mask
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.state.settings import Scope
from support.images import padded_ct, picture
from support.scenes import SCENES, camera_shots, spots
from support.viewer import (
    applied,
    choose,
    choose_entry,
    choose_preset,
    click,
    dock,
    enhancing,
    histogram_of,
    options_of,
    parameters_of,
    pasted,
    preview,
    settle,
    trigger,
    tune,
    type_in,
)

from .test_apply import stack


def test_auto_shows_its_preview_its_steps_and_its_reasons(viewer):
    image = SCENES["padded CT"]()[0]
    viewer.add_image(image, name="a")
    widget, expected = dock(viewer, "Enhance"), nh.suggest(image)
    preview(widget)
    click(widget.auto_button)
    click(widget.steps.heading)
    assert widget.steps.reasons.text().splitlines()[1:] == expected.reasons
    assert widget.chooser.currentText() == "Auto"
    assert_array_equal(viewer.layers["a preview"].data, expected(image))
    widget.auto_form.kind.value = "ct"
    widget.auto_form.strength.setValue(30)
    bolder = nh.suggest(image, "ct", 1.5)
    assert_array_equal(applied(widget).data, bolder(image))
    click(widget.steps.spell_button)
    assert widget.steps.list.count() == len(bolder.steps)
    assert (widget.steps.reasons.text(), options_of(widget).ignore.value) == ("", (-3024, -3024))
    assert_array_equal(applied(widget).data, bolder(image))


def test_after_auto_a_window_is_in_the_pictures_own_units(viewer):
    viewer.add_image(padded_ct())
    widget = dock(viewer, "Enhance")
    widget.auto_form.kind.value = "ct"
    choose_preset(viewer, "CT brain (W 80, L 40)")
    expected = nh.suggest(padded_ct(), "ct", value_range="brain")(padded_ct())
    assert_array_equal(applied(widget).data, expected)
    widget.steps.add()
    choose(widget, "gamma")
    bar = histogram_of(viewer).window_bar
    assert (bar.first.text(), bar.second.text()) == ("80", "40")
    type_in(bar.first, "400")
    steps = applied(widget).metadata["histeq"]["steps"]
    assert [step["options"]["value_range"] for step in steps[:1] + steps[-1:]] == [
        [-160, 240],
        None,
    ]


def test_a_kept_result_changes_only_when_asked_and_undo_brings_it_back(viewer):
    viewer.add_image(picture(), name="a")
    widget = enhancing(viewer, "clahe")
    preview(widget)
    first = applied(widget)
    tune(widget, {"clip_limit": 5})
    second = applied(widget)
    assert [first.name, second.name] == ["a clahe clip_limit 3", "a clahe clip_limit 5"]
    second.visible, viewer.layers.selection.active = False, first
    settle()
    assert (widget.method, parameters_of(widget)["clip_limit"]) == ("clahe", 3)
    assert widget.status.action_button.text() == "Edit this one"
    click(widget.status.action_button)
    tune(widget, {"tiles": 2})
    edited = applied(widget)
    assert list(viewer.layers)[1:] == [second, edited]
    assert_array_equal(edited.data, nh.enhance(picture(), "clahe", tiles=2))
    click(widget.undo_button)
    click(widget.undo_button)
    assert first in viewer.layers
    assert_array_equal(first.data, nh.enhance(picture(), "clahe"))


def test_auto_gives_several_layers_what_it_gives_channels(viewer):
    pair = np.stack([camera_shots(spots(seed, 9, 160)[0] * seed + 4)[0] for seed in (1, 5)])
    layers.select(viewer, viewer.add_image(pair, channel_axis=0))
    widget = dock(viewer, "Enhance")
    click(widget.apply_button)
    expected = nh.suggest(pair, channel_axis=0)(pair)
    assert_array_equal([layer.data for layer in viewer.layers[1::2]], expected)


def test_settings_have_undo_and_redo_and_outlive_the_dock(viewer):
    viewer.add_image(picture())
    widget = enhancing(viewer)
    preview(widget)
    widget.set_method("gamma")
    settle()
    tune(widget, {"gamma": 2})
    settle()
    options_of(widget).dtype.value = "float32"
    settle()
    viewer.window.remove_dock_widget(widget.native)
    widget = dock(viewer, "Enhance")
    widget.native.parentWidget().setFloating(True)
    settle()

    def state():
        assert widget.live.isChecked()
        return widget.method, parameters_of(widget).get("gamma"), viewer.layers[1].dtype

    assert state() == ("gamma", 2, "float32")
    for expected in [("gamma", 2, "uint8"), ("gamma", 0.5, "uint8"), ("he", None, "uint8")]:
        click(widget.undo_button)
        assert state() == expected
    click(widget.undo_button)
    assert (len(viewer.layers), widget.undo_button.enabled) == (1, False)
    for _ in range(2):
        click(widget.redo_button)
    assert state() == ("gamma", 0.5, "uint8")


def test_the_means_of_a_series_are_plotted_before_and_after_a_correction(viewer):
    series = (np.geomspace(9, 3, 5)[:, None, None] * picture()).astype(np.uint16)
    viewer.add_image(series)
    widget = enhancing(viewer)
    choose(widget, "bleach")
    preview(widget)
    panel = dock(viewer, "Histogram")
    trigger(panel.slice_means)
    for _ in ("the preview", "the result"):
        settle()
        assert panel.means[0] == pytest.approx(series.mean(axis=(1, 2)))
        assert panel.means[1] == pytest.approx([series[0].mean()] * 5, rel=0.01)
        applied(widget)


def test_all_images_can_be_the_reference_under_a_mask(viewer):
    viewer.add_image(picture() * 2)
    source, mask = viewer.add_image(picture()), np.tri(48, 56, dtype=int)
    labels = viewer.add_labels(mask)
    viewer.layers.selection.active = source
    widget = enhancing(viewer, "match")
    tune(widget, {"reference": "all", "reference_mask": labels})
    expected = nh.enhance(
        picture(), "match", reference=[picture() * 2, picture()], reference_mask=mask
    )
    assert_array_equal(applied(widget).data, expected)
    assert_array_equal(pasted(widget), expected)


@pytest.mark.parametrize(("entry", "outside"), [("Draw: fit", "map"), ("Draw: enhance", "keep")])
def test_a_region_is_one_gesture(viewer, entry, outside):
    viewer.add_image(stack(), name="a", scale=(1, 2, 2), units="um")
    widget = enhancing(viewer)
    preview(widget)
    choose_entry(widget.option_fold.region_button, entry)
    shapes = viewer.layers.selection.active
    assert (shapes.mode, widget.selection.first.name) == ("add_rectangle", "a")
    shapes.add_rectangles(np.array([[9.5, 9.5], [29.5, 39.5]]))
    settle()
    mask = np.zeros((48, 56), bool)
    mask[10:30, 10:40] = True
    assert shapes.face_color[0, 3] == 0
    assert_array_equal(applied(widget).data, nh.enhance(stack(), mask=mask, outside=outside))
    choose_entry(widget.option_fold.region_button, "Whole image")
    assert_array_equal(applied(widget).data, nh.enhance(stack()))


def test_while_a_mask_is_drawn_the_image_stays_the_subject_and_shows(viewer):
    viewer.add_image(picture(), name="a")
    widget = enhancing(viewer)
    shapes = viewer.add_shapes()
    shapes.add_rectangles(np.array([[5, 5], [20, 20]]))
    assert (widget.selection.first.name, shapes.face_color[0, 3]) == ("a", 0)
    assert widget.apply_button.enabled


@pytest.mark.parametrize("is_pyramid", [False, True])
def test_the_fit_can_be_of_what_is_in_view(viewer, is_pyramid):
    image = picture(192, 192).astype(np.uint16)
    source = viewer.add_image(
        [image, image[::2, ::2]] if is_pyramid else image, multiscale=is_pyramid
    )
    widget = enhancing(viewer)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (60, 80), 12
    choose_entry(widget.option_fold.region_button, "Fit to what")
    preview(widget)
    assert widget.status.text() == nh.METHODS["he"].use
    viewer.scene.camera.zoom = 1
    result = applied(widget)
    (top, bottom), (left, right) = result.metadata["histeq"]["layer"]["fitted_on"]["region"]
    assert [bottom - top, right - left] == pytest.approx(np.divide(viewer.canvas.size, 12), abs=2)
    assert [(top + bottom) / 2, (left + right) / 2] == pytest.approx([60.5, 80.5], abs=1)
    expected = nh.fit(image[top:bottom, left:right])(image)
    for made in (result.data, pasted(widget)):
        assert_array_equal(made[0] if source.multiscale else made, expected)
    widget.set_method("clahe")
    settle()
    assert "Region ▸ Whole image" in widget.status.text()


@pytest.mark.parametrize(("units", "gain"), [(("um", "nm"), 1000), (("mm", "cm"), 0.1)])
def test_layers_in_different_units_lie_as_napari_draws_them(viewer, units, gain):
    source = viewer.add_image(stack(), scale=(2, 0.5, 0.5), units=units[0])
    mask = np.broadcast_to(np.tri(48, 56, dtype=int), stack().shape)
    labels = viewer.add_labels(mask.copy(), scale=source.scale * gain, units=units[1])
    assert_array_equal(layer_mask(labels, source), mask)
    viewer.layers.selection.active = source
    viewer.dims.set_current_step(0, 2)
    widget = enhancing(viewer)
    options_of(widget).scope.value = Scope.THIS_SLICE
    options_of(widget).mask.value = layers.id_of(labels)
    assert_array_equal(applied(widget).data[0], nh.enhance(stack()[2], mask=mask[2]))


def test_the_preview_of_a_thick_slice_says_that_it_is_one_plane(viewer):
    viewer.add_image(stack(), projection_mode="max")
    widget = enhancing(viewer)
    preview(widget)
    for thickness in (2, 0):
        viewer.dims.thickness = thickness, 0, 0
        settle()
        assert ("one plane" in widget.status.text()) == bool(thickness)


def test_along_depth_the_correction_of_fading_measures_the_specimen(viewer):
    z, y, x = np.indices((24, 64, 64)) - np.array([11.5, 32, 32])[:, None, None, None]
    is_inside = (2 * z) ** 2 + y**2 + x**2 < 24**2
    ball = np.random.default_rng(0).poisson(2 + 900 * is_inside * np.exp(-(z + 12) / 20))
    viewer.add_image(ball.astype(np.uint16), axis_labels=tuple("zyx"))
    centres = applied(enhancing(viewer, "bleach")).data[3:21, 28:36, 28:36].mean(axis=(1, 2))
    assert np.ptp(centres) < 0.1 * centres.mean()
