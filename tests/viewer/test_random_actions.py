"""Whatever the user does, the window's rules hold after each action."""

import random
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_histeq.viewer.base import layers
from napari_histeq.widgets.forms.fields import NumberField
from support.viewer import choose, click, options_of, pasted, set_window, settle

from .test_figure import content
from .test_one_truth import CHANNELS, GREY, opened, repeated, saved, select, widget

__all__ = ["widget"]

TUNING = {"choose", "tune", "window", "auto", "add a step"}


def act(widget, sources, rng):
    """Do one thing that a user might, and return its name."""
    viewer = widget.viewer
    ours = [x for x in viewer.layers if x not in sources]

    def press(button):
        button = getattr(button, "native", button)
        if button.isEnabled() and button.isVisible():
            click(button)

    def tune():
        if widget.method in (None, "auto"):
            slider = widget.auto_form.strength
        else:
            fields = [*widget.parameters.fields.values(), options_of(widget).amount]
            slider = rng.choice([x for x in fields if isinstance(x, NumberField)]).slider
        slider.setValue(rng.randint(slider.minimum(), slider.maximum()))

    def pick():
        choose(widget, rng.choice(["he", "gamma", "clahe", "flatten", "nahe", "stretch"]))

    def hide():
        layer = rng.choice(list(viewer.layers))
        layer.visible = not layer.visible

    def edit():
        if widget.status.action_button.text() == "Edit this one":
            press(widget.status.action_button)

    actions = {
        "select": lambda: select(widget, *rng.sample(sources, rng.randint(1, len(sources)))),
        "select any": lambda: select(widget, rng.choice(list(viewer.layers))),
        "choose": pick,
        "tune": tune,
        "window": lambda: set_window(viewer, rng.randint(0, 200), rng.randint(400, 2000)),
        "auto": lambda: press(widget.auto_button),
        "apply": lambda: press(widget.apply_button),
        "add a step": lambda: (widget.steps.add(), pick()),
        "edit": edit,
        "undo": lambda: press(widget.undo_button),
        "hide": hide,
        "delete": lambda: ours and viewer.layers.remove(rng.choice(ours)),
        "3D": lambda: setattr(viewer.dims, "ndisplay", 5 - viewer.dims.ndisplay),
    }
    name = rng.choice(list(actions))
    actions[name]()
    settle()
    return name


def find_seen(widget, source):
    """The version of a source that is picked or seen, found from the layer list alone."""
    versions = [x for x in widget.viewer.layers if widget.state.source_of(x) is source]
    visible = [layer for layer in versions if layer.visible]
    return (visible or versions)[-1]


def check_outputs(widget, sources, done):
    """Rule 7: Python, the recipe, the figure and the file show what the canvas does, or say so."""
    description = widget.session.describe()
    seen = [find_seen(widget, source) for source in sources]
    if [channel.shown for channel in description.channels] != seen:
        assert description.remarks, done
        return
    on_screen = np.squeeze([np.asarray(layer.data) for layer in seen])
    assert_array_equal(pasted(widget), on_screen, done)
    if all(layer in sources for layer in seen):
        widget.recipes.save(Path("recipe.json"))
        assert "nothing is done" in widget.status.text().lower()
    else:
        assert_array_equal(repeated(widget), on_screen, done)
    if widget.viewer.dims.ndisplay == 2 and any(layer.visible for layer in seen):
        widget.viewer.fit_to_view()
        drawn = [plane.values for plane in content(widget).views[-1].planes]
        assert_array_equal(drawn, [layer.data for layer in seen if layer.visible], done)
    if not any(map(layers.is_temporary, seen)) or len(done) % 3 == 0:  # Save applies a preview
        assert_array_equal(saved(widget), on_screen, done)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 8))]
)
def test_the_rules_hold_after_each_action(widget, seed):
    rng, viewer = random.Random(seed), widget.viewer
    sources, done = opened(widget, CHANNELS[:2] if seed % 2 else GREY), []
    for _ in range(14):
        visible = {layer: layer.visible for layer in viewer.layers}
        kept = {x: x.data.copy() for x in layers.images(viewer)}
        settings = list(map(widget.state.settings_of, sources))
        done.append(act(widget, sources, rng))

        # Rule 2: only adding or removing a layer changes visibility; tuning selects the preview.
        if done[-1] != "hide" and set(viewer.layers) == visible.keys():
            assert {layer: layer.visible for layer in viewer.layers} == visible, done
        for source, before in zip(sources, settings, strict=True):
            top = widget.state.versions_of(source)[-1]
            is_tuned = done[-1] in TUNING and widget.state.settings_of(source) != before
            if is_tuned and layers.is_temporary(top):
                assert top in viewer.layers.selection, done
        # Rule 3: a kept result keeps its pixels, and goes only when the user asks.
        for layer, pixels in kept.items():
            assert_array_equal(layer.data, pixels, str(done))
            assert layer in viewer.layers or done[-1] in ("delete", "edit"), done

        if not widget.selection.images:
            select(widget, *sources)
        check_outputs(widget, sources, ", ".join(done))
