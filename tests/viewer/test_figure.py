"""Figures of what is in view."""

from xml.etree import ElementTree

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from qtpy.QtCore import Qt

import napari_histeq as nh
from napari_histeq.figures import blended
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.results.figure import content_of, selected_subjects
from napari_histeq.widgets.common.figure_dialog import FigureDialog
from support.images import color_picture, picture
from support.viewer import (
    applied,
    click,
    click_item,
    dock,
    enhancing,
    settle,
    tick,
)

from .test_apply import stack
from .test_compare import item_of


def content(widget):
    session = widget.session
    return content_of(session.state, selected_subjects(session.state, session.selection))()


def texts_of_figure(panel, button, path, *ticked):
    click(button)
    dialog = panel.native.findChild(FigureDialog)
    assert dialog, panel.status.text()
    for name in ticked:
        tick(getattr(dialog, name))
    assert not dialog.picture.pixmap().isNull()
    dialog.save(path)
    settle()
    assert panel.status.text().startswith(f"Saved {path.name}.")
    return [x.text for x in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_a_figure_has_both_pictures_a_scale_bar_and_what_is_ticked(viewer, tmp_path):
    viewer.add_image(picture(), name="<b>a</b> $x$", scale=(2, 2), units="um")
    widget = enhancing(viewer, "gamma")
    plain = texts_of_figure(widget, widget.results.figure_button, tmp_path / "a.svg")
    assert {"Original", nh.METHODS["gamma"].title, "20 µm"} <= set(plain)
    choices = "originals", "histograms", "caption"
    full = texts_of_figure(widget, widget.results.figure_button, tmp_path / "b.svg", *choices)
    assert "Original" not in full
    assert "Pixels" in set(full) - set(plain)
    assert "gamma = 0.5" in " ".join(full)
    assert len(viewer.layers) == 1


@pytest.mark.parametrize("is_applied", [False, True])
@pytest.mark.parametrize("kind", ["array", "lazy", "pyramid"])
def test_it_is_of_the_slice_and_region_in_view(viewer, kind, is_applied):
    data = {"array": stack(), "lazy": da.from_array(stack())}.get(kind)
    data = [stack(), stack()[:, ::2, ::2]] if data is None else data
    viewer.add_image(data, scale=(1, 2, 1), multiscale=kind == "pyramid")
    viewer.dims.set_current_step(0, 3)
    widget = enhancing(viewer, "he")
    if is_applied:
        applied(widget)
    viewer.scene.camera.center, viewer.scene.camera.zoom = (0, 0), 20
    rows, columns = np.ceil(np.divide(viewer.canvas.size, (80, 40)) + 0.5).astype(int)
    before, after = content(widget).views
    assert_array_equal(before.planes[0].values, stack()[3, :rows, :columns])
    assert_array_equal(after.planes[0].values, nh.enhance(stack())[3, :rows, :columns])
    assert after.aspect == 2 * rows / columns
    curve = after.planes[0].curve
    assert_allclose(np.interp(before.planes[0].values, *curve), after.planes[0].values, atol=1)


def test_it_lies_as_on_the_screen(viewer):
    viewer.add_image(color_picture(), scale=(-1, 1))
    viewer.dims.order = 1, 0
    widget = dock(viewer, "Enhance")
    viewer.fit_to_view()
    [view] = content(widget).views
    assert_array_equal(view.planes[0].values, color_picture().swapaxes(0, 1)[:, ::-1])


def test_display_settings_reach_the_figure_its_caption_and_a_png(viewer, tmp_path):
    pair = np.stack([picture(), picture()[::-1], picture()[:, ::-1]])
    sources = viewer.add_image(pair, channel_axis=0, colormap=["red", "green", "blue"])
    layers.select(viewer, sources[:2])
    widget = enhancing(viewer)
    click(widget.apply_button)
    viewer.fit_to_view()
    red, green = (widget.state.front_of(source) for source in sources[:2])
    red.opacity, green.gamma, green.contrast_limits, sources[2].visible = 0.5, 2, (0, 200), False
    made = content(widget)
    expected = [
        nh.enhance(pair[0]) / 2,
        255 * (nh.enhance(pair[1]) / 200).clip(0, 1) ** 2,
        0 * pair[2],
    ]
    assert_allclose(blended(made.views[1].planes), np.dstack(expected), atol=1.5)
    assert all(x in made.caption for x in ("50% opacity", "from 0 to 200, with a gamma of 2"))
    assert made.caption.count("Contrast was adjusted") == 1
    assert "0 to 255 and 0 to 255 of each channel" in made.caption
    widget.results.save(tmp_path / "a.png")
    settle()
    assert_allclose(Image.open(tmp_path / "a.png"), np.dstack(expected), atol=1.5)


def test_several_results_and_the_picks_of_compare_get_a_panel_each(viewer, tmp_path):
    viewer.add_image(picture(), name="a")
    widget = enhancing(viewer)
    first = applied(widget)
    widget.set_method("clahe")
    layers.select(viewer, [first, applied(widget)])
    viewer.fit_to_view()
    views = {view.title: view.planes[0].values for view in content(widget).views}
    assert list(views) == ["Original", "a he", "a clahe"]
    assert_array_equal(views["a he"], first.data)

    panel = dock(viewer, "Compare")
    panel.trial_chooser.tick("bbhe", "gamma", "log")
    click(panel.compare_button)
    for name in ("bbhe", "gamma"):
        click_item(panel.gallery, item_of(panel, name), Qt.KeyboardModifier.ControlModifier)
    text = " ".join(texts_of_figure(panel, panel.figure_button, tmp_path / "a.svg"))
    assert [nh.METHODS[name].title in text for name in ("bbhe", "gamma", "log")] == [1, 1, 0]


def test_the_3d_view_is_refused(viewer):
    viewer.add_image(stack())
    viewer.dims.ndisplay = 3
    widget = enhancing(viewer)
    click(widget.results.figure_button)
    assert "2D view" in widget.status.text()
