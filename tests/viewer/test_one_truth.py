"""What is shown is what is saved and repeated: with steps, by channel, and for several images."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import QApplication

import napari_histeq as nh
from napari_histeq.cli import main
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.session import Session
from support.images import padded_ct, picture
from support.plates import LIGHTS, fields
from support.viewer import (
    applied,
    choose,
    choose_entry,
    choose_preset,
    click,
    click_item,
    dock,
    options_of,
    pasted,
    settle,
    tick,
    tune,
    visible,
)

GREY = picture().astype(np.uint16) * 9
CHANNELS = np.stack([GREY, GREY[::-1] // 3, GREY[:, ::-1] * 2])


@pytest.fixture
def widget(viewer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Session.of(viewer).previews.is_live = True
    return dock(viewer, "Enhance")


def opened(widget, image, name="in.tif", axes=None):
    axes = axes or "CYX"[-image.ndim :]
    tifffile.imwrite(name, image, imagej=True, metadata={"axes": axes})
    before = list(widget.viewer.layers)
    widget.opener.open([Path(name).absolute()])
    settle()
    return [layer for layer in widget.viewer.layers if layer not in before]


def select(widget, *chosen):
    layers.select(widget.viewer, chosen)
    settle()


def shown(widget, sources):
    """The topmost visible layer of each, found without asking the panel."""
    each = [
        [x for x in widget.viewer.layers if x.visible and widget.state.source_of(x) is source][-1]
        for source in sources
    ]
    return np.squeeze([np.asarray(layer.data) for layer in each])


def saved(widget):
    widget.results.save(Path("saved.tif").absolute())
    settle()
    assert widget.status.text().startswith("Saved saved.tif")
    return tifffile.imread("saved.tif")


def repeated(widget, *inputs):
    """By a batch run of the saved recipe."""
    widget.recipes.save(Path("recipe.json"))
    assert widget.status.text().startswith("Saved recipe.json")
    words = ["enhance", *(inputs or ["in.tif"]), "-o", "out", "--recipe", "recipe.json"]
    done = CliRunner().invoke(main, [*words, "--overwrite"])
    assert done.exit_code == 0, done.output
    return tifffile.imread("out/in.tif")


def check_all(widget, sources, expected):
    for made in (shown(widget, sources), repeated(widget), pasted(widget), saved(widget)):
        assert_array_equal(made, expected)


def sentence(widget):
    choose_entry(widget.recipes.button, "Copy a sentence")
    return QApplication.clipboard().text()


def test_a_result_knows_all_its_steps_and_each_can_be_tuned(widget):
    [source] = opened(widget, GREY)
    choose(widget, "flatten")
    first = applied(widget)
    widget.steps.add()
    choose(widget, "clahe")
    second = applied(widget)
    widget.viewer.layers.remove(first)
    select(widget, second)
    check_all(widget, [source], nh.Recipe("flatten").then("clahe")(GREY))
    text = sentence(widget)
    assert text.index("flatten") < text.index("clahe")
    assert all(name in text for name in ("Pizer", "Zuiderveld"))

    click(widget.steps.heading)
    assert widget.steps.list.item(0).text() == "1. Flatten uneven lighting"
    click_item(widget.steps.list, widget.steps.list.item(0))
    tune(widget, {"size": 12})
    settle()
    check_all(widget, [source], nh.Recipe("flatten", size=12).then("clahe")(GREY))
    click(widget.steps.remove_button)
    assert_array_equal(shown(widget, [source]), nh.enhance(GREY, "clahe"))


def test_the_steps_outlive_the_source(widget):
    [source] = opened(widget, GREY)
    choose(widget, "gamma")
    result = applied(widget)
    widget.viewer.layers.remove(source)
    select(widget, result)
    choose(widget, "clahe")
    widget.recipes.save(Path("recipe.json"))
    assert [step.method for step in nh.Recipe.load("recipe.json").steps] == ["gamma", "clahe"]
    assert "rounded between its steps" in widget.status.text()


def test_each_channel_keeps_its_own_settings(widget):
    sources = opened(widget, CHANNELS)
    click(widget.auto_button)
    expected = shown(widget, sources)
    assert_array_equal(expected, nh.suggest(CHANNELS, channel_axis=0)(CHANNELS))
    select(widget, sources[1])
    choose(widget, "gamma")
    tuned = shown(widget, sources)
    assert [np.array_equal(*pair) for pair in zip(tuned, expected, strict=True)] == [1, 0, 1]
    assert [name.endswith("preview") for name in visible(widget.viewer)] == [True] * 3
    check_all(widget, sources, tuned)


def test_an_untouched_channel_stays_so(widget):
    sources = opened(widget, CHANNELS)
    select(widget, sources[2])
    choose(widget, "clahe")
    select(widget, widget.viewer.layers[-1])  # the preview, which Save replaces
    check_all(widget, sources, [*CHANNELS[:2], nh.enhance(CHANNELS[2], "clahe")])
    assert widget.selection.images == [sources[2]]
    assert_array_equal(nh.Recipe.load("saved.tif")(CHANNELS), tifffile.imread("saved.tif"))

    again = opened(widget, CHANNELS, "again.tif")
    widget.recipes.load(Path("recipe.json"))
    settle()
    assert_array_equal(shown(widget, again), tifffile.imread("saved.tif"))


def test_a_new_image_starts_untouched_and_a_window_is_only_a_window(widget):
    opened(widget, GREY, "first.tif")
    choose(widget, "clahe")
    [scan] = opened(widget, padded_ct())
    assert visible(widget.viewer) == [scan.name]
    assert_array_equal(saved(widget), padded_ct())
    assert "not enhanced" in widget.status.text()
    choose_preset(widget.viewer, "CT brain (W 80, L 40)")
    assert_array_equal(
        shown(widget, [scan]), nh.enhance(padded_ct(), "window", value_range="brain")
    )
    click(widget.undo_button)
    click(widget.auto_button)
    click(widget.undo_button)
    assert visible(widget.viewer) == [scan.name]
    assert_array_equal(saved(widget), padded_ct())


def test_the_amount_weakens_autos_choice(widget):
    [source] = opened(widget, GREY)
    click(widget.auto_button)
    full = shown(widget, [source])
    options_of(widget).amount.slider.setValue(50)
    settle()
    assert widget.method == "auto"
    assert not np.array_equal(shown(widget, [source]), full)
    assert_array_equal(repeated(widget), shown(widget, [source]))
    assert nh.Recipe.load("recipe.json").steps[-1].arguments["amount"] == 0.5


def fading_series():
    frames = np.geomspace(1, 0.6, 8)[:, None, None] * (picture(96, 96) * 4.0)
    return np.random.default_rng(0).poisson(frames).astype(np.uint16)


def drift(series):
    return np.ptp(series.mean(axis=(1, 2))) / series[0].mean()


def test_correcting_bleaching_inherits_nothing_from_auto(widget):
    [source] = opened(widget, fading_series(), axes="TYX")
    click(widget.auto_button)
    choose(widget, "bleach")
    assert drift(applied(widget).data) < 0.02 < 0.3 < drift(source.data)


def test_auto_offers_to_correct_fading_and_does_not_do_it_unasked(widget):
    [source] = opened(widget, fading_series(), axes="TYX")
    assert not widget.status.action_button.isVisible()
    click(widget.auto_button)
    assert drift(shown(widget, [source])) > 0.2
    click(widget.status.action_button)
    assert not widget.status.action_button.isVisible()
    made = applied(widget).data
    assert drift(made) < 0.01
    assert_array_equal(repeated(widget), made)


@pytest.mark.parametrize("method", ["he", "auto"])
def test_a_control_and_its_treatment_share_one_curve(widget, method):
    images = GREY, np.minimum(GREY[::-1], 1200) // 2 + 90
    sources = [opened(widget, x, f"{name}.tif")[0] for x, name in zip(images, "ab", strict=True)]
    assert not widget.comparable.isVisible()
    select(widget, *sources)
    tick(widget.comparable)
    click(widget.auto_button) if method == "auto" else choose(widget, method)
    previews = shown(widget, sources)
    pairs = np.unique([np.ravel(images), previews.ravel()], axis=1)
    assert len(np.unique(pairs[0])) == pairs.shape[1]  # one result for each value
    if method == "he":
        assert_array_equal(previews, nh.enhance(np.stack(images)))
    select(widget, sources[0])
    click(widget.apply_button)
    assert_array_equal(shown(widget, sources), previews)
    assert "One curve was fitted to all" in sentence(widget)
    select(widget, *sources)
    widget.recipes.save_curve(Path("curve.json"))
    settle()
    assert_array_equal(pasted(widget), previews)


def test_comparable_images_share_a_curve_for_each_channel_until_one_stops(widget):
    control, treated = opened(widget, CHANNELS[:2]), opened(widget, CHANNELS[:2] // 2, "b.tif")
    select(widget, *control, *treated)
    tick(widget.comparable)
    choose(widget, "he")
    expected = nh.enhance(np.stack([CHANNELS[:2], CHANNELS[:2] // 2]), channel_axis=1)
    assert_array_equal(saved(widget), expected[0])
    assert "alone" in widget.status.text()
    select(widget, *treated)
    widget.recipes.save_curve(Path("curve.json"))
    settle()
    assert_array_equal(pasted(widget), expected[1])
    nh.Recipe("gamma").save("gamma.json")
    widget.recipes.load(Path("gamma.json"))
    assert not widget.state.settings_of(control[0]).step.shared_with


def test_copied_python_gives_each_step_its_own_reference(widget):
    references = [widget.viewer.add_image(GREY // divisor) for divisor in (2, 5)]
    opened(widget, GREY)
    for reference in references:
        choose(widget, "match")
        tune(widget, {"reference": reference})
        result = applied(widget)
        assert_array_equal(pasted(widget), result.data)
        widget.steps.add()
    assert result.data.max() == (GREY // 5).max()


def test_the_lighting_of_a_plate_can_be_estimated_seen_and_used_again(widget):
    plate = fields("dome", count=12, side=64)
    [source] = opened(widget, plate, axes="TYX")
    choose(widget, "flatfield")
    tune(widget, {"flat": "all"})
    settle()
    expected, z = nh.enhance(plate, "flatfield", flat="all"), widget.viewer.dims.current_step[0]
    assert_array_equal(shown(widget, [source])[z], expected[z])
    click(widget.results.flat_button)
    flat, light = widget.viewer.layers[-1], LIGHTS["dome"](64)
    assert_allclose(flat.data / flat.data.mean(), light / light.mean(), atol=0.1)
    select(widget, source)
    tune(widget, {"flat": flat})
    assert_allclose(applied(widget).data, expected, atol=1)
    assert_array_equal(pasted(widget), widget.viewer.layers[1].data)


def test_what_cannot_be_repeated_is_said(widget):
    opened(widget, GREY)
    choose(widget, "he")
    result = applied(widget)
    result.data[:5] = 0
    widget.recipes.save(Path("recipe.json"))
    assert "edited by hand" in widget.status.text()
    assert "edited by hand" in sentence(widget)
    assert_array_equal(saved(widget), result.data)
    assert "edited by hand" in widget.status.text()
    choose(widget, "bbhe")
    labels = widget.viewer.add_labels(GREY // 900)
    options_of(widget).mask.value = layers.id_of(labels)
    widget.recipes.save(Path("recipe.json"))
    assert "cannot hold a drawn region" in widget.status.text()
    widget.viewer.layers.remove(labels)
    settle()
    assert "mask's layer was deleted" in widget.status.text()


def test_results_that_share_a_curve_share_their_display_limits(widget):
    sources = [opened(widget, x, f"{x.max()}.tif")[0] for x in (GREY, GREY // 3)]
    select(widget, *sources)
    tick(widget.comparable)
    click(widget.apply_button)
    control, treated = map(widget.state.front_of, sources)
    treated.contrast_limits, control.gamma = (100, 700), 0.7
    assert (control.contrast_limits, treated.gamma) == ([100, 700], 0.7)


def test_a_saved_result_says_how_it_was_made_when_it_is_opened(widget):
    opened(widget, GREY)
    choose(widget, "clahe")
    saved(widget)
    widget.opener.open([Path("saved.tif").absolute()])
    settle()
    assert widget.status.text().startswith("This was made from in by clahe.")


def test_a_method_that_channels_use_differently_is_cited_once(widget):
    sources = opened(widget, CHANNELS)
    choose(widget, "clahe")
    select(widget, sources[0])
    tune(widget, {"clip_limit": 5})
    text = sentence(widget)
    assert (text.count("clip_limit"), text.count("Zuiderveld")) == (2, 1)
