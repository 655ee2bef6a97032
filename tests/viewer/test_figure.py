"""Figures of what is in view."""

import re
import tracemalloc
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.utils.colormaps import Colormap
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication

import napari_histeq as nh
from napari_histeq.figures import blended
from napari_histeq.io import formats
from napari_histeq.io.formats.units import size_in
from napari_histeq.io.picture import AxisStep
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.results import naming
from napari_histeq.viewer.results.figure import (
    Choices,
    content_of,
    insets,
    selected_subjects,
    stacks,
)
from napari_histeq.viewer.state.editing import set_options
from napari_histeq.viewer.state.settings import Scope
from napari_histeq.widgets.common.figure_dialog import FigureDialog
from support.images import color_picture, picture
from support.viewer import (
    applied,
    choose,
    click,
    click_item,
    dock,
    enhancing,
    preview,
    settle,
    tick,
    type_in,
)
from support.written_figure import WrittenFigure

from .test_apply import stack
from .test_compare import item_of


def content(widget, **choices):
    session = widget.session
    subjects = selected_subjects(session.state, session.selection)
    return content_of(session.state, subjects, Choices(**choices))()


def open_dialog(panel):
    click(panel.figure_button if hasattr(panel, "figure_button") else panel.results.figure_button)
    dialog = panel.native.findChild(FigureDialog)
    assert dialog, panel.status.text()
    return dialog


def save_svg(panel, dialog, path):
    assert not dialog.preview.label.pixmap().isNull()
    assert dialog.save_button.enabled, dialog.status.text()
    dialog.save(path)
    settle()
    assert panel.status.text().startswith(f"Saved {path.name}.")
    return WrittenFigure(path.read_bytes())


def texts_of_figure(panel, path, *ticked):
    dialog = open_dialog(panel)
    for name in ticked:
        tick(getattr(dialog, name))
    return save_svg(panel, dialog, path).texts


def retitle(dialog, default, text):
    [line] = [x for title, x in dialog.titles.lines.items() if title.default == default]
    type_in(line, text)


def test_a_figure_has_both_pictures_a_scale_bar_and_what_is_ticked(viewer, tmp_path):
    name = "<b>a</b> $x$"
    viewer.add_image(picture(), name=name, scale=(2, 2), units="um")
    widget = enhancing(viewer, "gamma")
    plain = texts_of_figure(widget, tmp_path / "a.svg")
    assert {name, f"{name} gamma", "20 µm"} <= set(plain)
    assert all(x in " ".join(plain) for x in ("(a) The original", "(b) Contrast", "gamma = 0.5"))
    other = texts_of_figure(widget, tmp_path / "b.svg", "originals", "histograms")
    assert name not in other
    assert "Pixels" in set(other) - set(plain)
    assert "The original" not in " ".join(other)
    assert "gamma = 0.5" not in " ".join(texts_of_figure(widget, tmp_path / "c.svg", "caption"))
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
    assert list(views) == ["a", "a he", "a clahe"]
    assert_array_equal(views["a he"], first.data)

    panel = dock(viewer, "Compare")
    panel.trial_chooser.tick("bbhe", "gamma", "log")
    click(panel.compare_button)
    for name in ("bbhe", "gamma"):
        click_item(panel.gallery, item_of(panel, name), Qt.KeyboardModifier.ControlModifier)
    text = " ".join(texts_of_figure(panel, tmp_path / "a.svg"))
    assert [nh.METHODS[name].title in text for name in ("bbhe", "gamma", "log")] == [1, 1, 0]


def test_titles_width_and_ticks_are_remembered_until_a_layer_is_renamed(viewer, tmp_path):
    pair = np.stack([picture(), picture()[::-1]])
    sources = viewer.add_image(pair, channel_axis=0, name=["DAPI", "FITC"])
    layers.select(viewer, sources)
    widget = enhancing(viewer)
    dialog = open_dialog(widget)
    before = dialog.preview.label.pixmap().toImage()
    for default, text in [("DAPI", "Nuclei"), ("he", "Treated"), ("Merge", "Both")]:
        retitle(dialog, default, text)
    assert dialog.preview.label.pixmap().toImage() != before
    click(dialog.page_width.one_column)
    tick(dialog.originals)
    click(dialog.copy_button)
    assert QApplication.clipboard().text().startswith("Nuclei, FITC: Contrast was adjusted")
    dialog.reject()
    settle()

    page = save_svg(widget, open_dialog(widget), tmp_path / "a.svg")
    assert page.width == pytest.approx(85, abs=0.01)
    assert [x for x in page.texts if x.isalpha()][:4] == ["Treated", "Nuclei", "FITC", "Both"]
    assert len(page.pictures) == 3
    naming.rename_channel(widget.state, sources[0], "Hoechst")
    click(widget.apply_button)
    widget.state.front_of(sources[1]).name = "Actin"
    texts = texts_of_figure(widget, tmp_path / "b.svg")
    assert {"Hoechst", "Actin"} <= set(texts)
    assert not re.search("Nuclei|DAPI|FITC", " ".join(texts))


def test_a_title_that_no_font_has_gets_a_note(viewer):
    viewer.add_image(picture(), name="\U00013000\U00016e40\U0001e2c0\U000303a0")
    dialog = open_dialog(dock(viewer, "Enhance"))
    assert "No installed font has" in dialog.status.text()
    retitle(dialog, viewer.layers[0].name, "plain")
    assert "font" not in dialog.status.text()
    dialog.reject()


def test_a_drawn_inset_has_its_pixels_its_outline_and_its_own_scale_bar(viewer, tmp_path):
    viewer.add_image(picture(), scale=(-0.5, 0.5), translate=(3, 7), units="um")
    widget = dock(viewer, "Enhance")
    click(open_dialog(widget).draw_button)
    shapes = viewer.layers.selection.active
    assert (shapes.mode, widget.native.findChild(FigureDialog)) == ("add_rectangle", None)
    shapes.add_rectangles([[7.6, 19.6], [15.4, 29.4]])  # rows 8 to 15, columns 20 to 29
    settle()
    dialog = widget.native.findChild(FigureDialog)
    dialog.page_width.box.setValue(120)
    page = save_svg(widget, dialog, tmp_path / "a.svg")

    assert page.width == pytest.approx(120, abs=0.01)
    (panel, enlarged), (panel_bar, inset_bar) = page.pictures, page.boxes("scale-bar")
    assert [x for x in page.texts if x.endswith("µm")] == ["5 µm", "1 µm"]
    assert panel_bar.width / panel.width == pytest.approx(5 / (56 * 0.5), rel=0.002)
    assert inset_bar.width / enlarged.width == pytest.approx(1 / (10 * 0.5), rel=0.002)
    [outline], pixel = page.boxes("inset-outline"), panel.width / 56
    found = outline.left - panel.left, outline.top - panel.top, outline.width, outline.height
    assert_allclose(np.divide(found, pixel), (20, 48 - 16, 10, 8), atol=0.05)
    assert "enlarged, without interpolation" in " ".join(page.texts)
    [view] = content(widget, inset=insets.Rectangle(layers.id_of(shapes), 0)).views
    assert_array_equal(view.inset.values[0], picture()[8:16, 20:30][::-1])


def test_an_inset_of_a_pyramid_is_from_a_finer_level_and_one_outside_is_declared(
    viewer, monkeypatch
):
    monkeypatch.setattr("napari_histeq.viewer.state.tasks.MAX_SLICE_PIXELS", 1000)
    viewer.add_image([picture(), picture()[::2, ::2]], scale=(2, 2), units="um")
    widget = enhancing(viewer)
    shapes = viewer.add_shapes([[[15, 39], [31, 59]], [[200, 200], [220, 220]]], units="um")
    viewer.fit_to_view()
    made = content(widget, inset=insets.Rectangle(layers.id_of(shapes), 0))
    view = made.views[-1]
    assert (view.pixel_size[1].size, view.inset.pixel_size[1].size) == (4, 2)
    assert_array_equal(view.inset.values[0], nh.enhance(picture())[8:16, 20:30])
    assert "level 1" in made.caption
    made = content(widget, inset=insets.Rectangle(layers.id_of(shapes), 1))
    assert "no inset" in " ".join(made.caveats)
    assert "enlarged" not in made.caption


@pytest.mark.parametrize("is_applied", [False, True])
@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_projection_is_of_all_slices_and_is_declared(viewer, wrap, is_applied, monkeypatch):
    monkeypatch.setattr(stacks, "SLAB_PIXELS", 3 * picture().size)
    viewer.add_image(wrap(stack()), scale=(6, 1, 1), units="um")
    widget = enhancing(viewer)
    if is_applied:
        applied(widget)
    for kind, reduce in [("maximum", np.max), ("mean", np.mean)]:
        made = content(widget, projection=kind)
        before, after = (view.planes[0] for view in made.views)
        assert_allclose(before.values, reduce(stack(), axis=0))
        assert_allclose(after.values, reduce(nh.enhance(stack()), axis=0))
        assert made.caption.startswith(f"{kind.title()} intensity projection of 4 slices, 6 µm")
        assert "made after the adjustment" in made.caption
        # A mean of equalized values stands for no one original value.
        assert (after.curve is None) == (kind == "mean")


def test_a_lazy_stack_is_projected_a_slab_at_a_time(viewer, monkeypatch):
    monkeypatch.setattr(stacks, "SLAB_PIXELS", 2 * 256**2)
    depths = da.arange(100, chunks=1, dtype=np.float64)[:, None, None]
    data = depths + da.zeros((256, 256))
    viewer.add_image(data, contrast_limits=(0, 99))
    widget = dock(viewer, "Enhance")
    content(widget)  # so that nothing is compiled or imported while memory is traced
    tracemalloc.start()
    try:
        [view] = content(widget, projection="mean").views
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_array_equal(view.planes[0].values, np.full((256, 256), 49.5))
    assert peak < data.nbytes / 4


def test_a_projection_leaves_out_nan_and_keeps_the_type_of_colours(viewer):
    data = stack().astype(float)
    data[1, :5], data[:, 0, 0] = np.nan, np.nan
    viewer.add_image(data)
    widget = dock(viewer, "Enhance")
    for kind, reduce in [("maximum", np.max), ("mean", np.mean)]:
        values = content(widget, projection=kind).views[0].planes[0].values
        assert np.isnan(values[0, 0])
        assert_allclose(values[1:5], reduce(stack()[[0, 2, 3], 1:5], axis=0))
    viewer.add_image(np.full((2, 40, 40, 4), 200, np.uint8), rgb=True)
    viewer.dims.set_current_step(0, 0)
    assert_array_equal(blended(content(widget, projection="mean").views[0].planes), 157)


def test_the_3d_view_starts_from_a_maximum_projection(viewer, tmp_path):
    viewer.add_image(stack())
    viewer.dims.ndisplay = 3
    widget = enhancing(viewer)
    assert "Maximum intensity projection" in " ".join(texts_of_figure(widget, tmp_path / "a.svg"))
    assert "unlike the 3D view" in widget.status.text()


def test_a_result_of_one_slice_is_not_projected(viewer):
    viewer.add_image(stack())
    widget = enhancing(viewer)
    set_options(widget.state, widget.selection.images, "he", scope=Scope.THIS_SLICE)
    applied(widget)
    dialog = open_dialog(widget)
    dialog.pixels.projection.value = "maximum"
    settle()
    assert "only one slice" in dialog.status.text()
    assert not dialog.save_button.enabled
    dialog.pixels.projection.value = None
    settle()
    assert dialog.save_button.enabled
    dialog.reject()


def test_frames_are_numbered_until_a_time_step_is_typed(viewer, tmp_path):
    source = viewer.add_image(stack(), axis_labels=("t", "y", "x"))
    widget = enhancing(viewer)
    result = applied(widget)
    dialog = open_dialog(widget)
    type_in(dialog.pixels.frames, "1, 5")
    assert "from 1 to 4" in dialog.status.text()
    type_in(dialog.pixels.frames, "1, 3-4")
    texts = save_svg(widget, dialog, tmp_path / "a.svg").texts
    assert [x for x in texts if re.fullmatch(r"Frame \d", x)] == 2 * [
        "Frame 1",
        "Frame 3",
        "Frame 4",
    ]

    dialog = open_dialog(widget)
    type_in(dialog.time_step.line, "90")
    texts = save_svg(widget, dialog, tmp_path / "b.svg").texts
    assert [x for x in texts if re.fullmatch(r"\d+ s", x)] == 2 * ["0 s", "180 s", "270 s"]
    assert "Frames 1, 3 and 4 of 4; the time step is 90 s" in " ".join(texts)
    assert [(x.scale[0], str(x.units[0])) for x in (source, result)] == 2 * [(90, "second")]


def test_a_strip_claims_one_scale_only_if_it_has_one(viewer):
    series = np.stack([stack(), stack() // 2, stack() // 3])
    viewer.add_image(series, axis_labels=("t", "z", "y", "x"))
    widget = enhancing(viewer)
    made = replace(content(widget, frames=(0, 2), projection="maximum"), has_originals=False)
    planes = [view.planes[0] for view in made.views]
    assert_array_equal([x.values for x in planes], nh.enhance(series)[[0, 2]].max(axis=1))
    assert planes[0].limits == planes[1].limits
    assert "one scale of brightness" in made.caption
    set_options(widget.state, widget.selection.images, "he", scope=Scope.EACH_SLICE)
    made = replace(content(widget, frames=(0, 2)), has_originals=False)
    assert "one scale of brightness" not in made.caption
    assert "no single curve" in made.caption
    assert made.views[0].bar_plane is None


@pytest.mark.parametrize(
    ("step", "stamps"),
    [
        (AxisStep(30, "second"), ["0 min", "1 min", "2 min"]),
        (AxisStep(2.00312, "second"), ["0 s", "4.01 s", "8.01 s"]),
        (AxisStep(12345, "millisecond"), ["0 ms", "24690 ms", "49380 ms"]),
    ],
)
def test_time_stamps_are_short(step, stamps):
    assert stacks.write_stamps([0, 2, 4], step) == stamps


def test_a_typed_pixel_size_moves_results_masks_and_the_camera_with_the_image(viewer, tmp_path):
    source = viewer.add_image(stack(), translate=(0, 5, 9))
    mask = viewer.add_shapes([[14.5, 18.5], [34.5, 48.5]])
    inside = np.zeros((48, 56), bool)
    inside[10:30, 10:40] = True
    layers.select(viewer, [source])
    widget = enhancing(viewer)
    result = applied(widget)
    preview(widget)
    choose(widget, "bbhe")
    set_options(widget.state, [source], "bbhe", mask=layers.id_of(mask))
    viewer.dims.set_current_step(0, 2)
    settle()
    widget.state.front_of(source).gamma = 2
    viewer.scene.camera.center, viewer.scene.camera.zoom = (20, 30), 30
    before = content(widget).views[-1].planes[0].values
    assert before.size < picture().size

    dialog = open_dialog(widget)
    for wrong in ("0", "-1", "3 s", "big"):
        type_in(dialog.pixel_size.line, wrong)
        assert "Give a pixel size" in dialog.status.text()
    assert_array_equal(source.scale, 1)
    type_in(dialog.pixel_size.line, "4 mm")
    type_in(dialog.pixel_size.line, "0,25")
    tick(dialog.histograms)
    dialog.pixels.projection.value = "mean"
    texts = save_svg(widget, dialog, tmp_path / "a.svg").texts
    assert any(x.endswith(" µm") for x in texts)
    assert "gamma of 2" in " ".join(texts)
    for layer in viewer.layers:
        assert_allclose(layer.scale[-2:], 0.25)
        assert str(layer.units[-1]) == "micrometer"
    assert_array_equal(content(widget).views[-1].planes[0].values, before)
    assert_allclose(result.translate, (0, 1.25, 2.25))
    assert widget.state.source_of(result) is source
    assert_array_equal(source.data, stack())
    assert_array_equal(result.data, nh.enhance(stack()))
    assert_array_equal(applied(widget).data, nh.enhance(stack(), "bbhe", mask=inside))


def test_a_result_that_undo_brings_back_has_the_typed_pixel_size_and_is_saved_with_it(
    viewer, tmp_path
):
    viewer.add_image(picture())
    widget = enhancing(viewer)
    result = applied(widget)
    widget.state.reopen([result])
    dialog = open_dialog(widget)
    type_in(dialog.pixel_size.line, "250 nm")
    dialog.reject()
    widget.state.undo()
    settle()
    assert result in viewer.layers
    assert (list(result.scale), str(result.units[0])) == ([250, 250], "nanometer")
    widget.results.save(tmp_path / "a.ome.tif")
    settle()
    with formats.opened([tmp_path / "a.ome.tif"]) as saved:
        assert size_in(saved.spacing["X"], "micrometer") == pytest.approx(0.25)
        assert_array_equal(saved.data, nh.enhance(picture()))


def test_a_pixel_size_is_refused_if_it_would_move_another_images_mask(viewer):
    other, source = viewer.add_image(picture(), name="other"), viewer.add_image(picture())
    mask = viewer.add_labels(np.tri(48, 56, dtype=int))
    layers.select(viewer, [source])
    widget = enhancing(viewer)
    set_options(widget.state, [source, other], "he", mask=layers.id_of(mask))
    dialog = open_dialog(widget)
    type_in(dialog.pixel_size.line, "2")
    assert "other has the same mask" in dialog.status.text()
    assert [layer.scale[-1] for layer in (other, source, mask)] == [1, 1, 1]
    dialog.reject()


def test_an_original_with_a_hot_pixel_is_at_its_limits_which_the_caption_gives(viewer):
    data = picture().astype(np.uint16)
    data[0, 0] = 60000
    source = viewer.add_image(data, contrast_limits=(0, 60000))
    widget = enhancing(viewer)
    assert "nearly black" in " ".join(content(widget).caveats)
    source.contrast_limits = 40, 125
    made = content(widget)
    expected = 255 * np.clip((data - 40.0) / 85, 0, 1)
    assert_allclose(blended(made.views[0].planes)[..., 0], expected, atol=1)
    assert "(a) The original, displayed linearly from 40 to 125." in made.caption
    assert "nearly black" not in " ".join(made.caveats)


def test_the_caption_explains_a_bar_that_is_shorter_than_its_values(viewer, tmp_path):
    viewer.add_image(np.tile(np.arange(1000, 2001, dtype=np.uint16), (300, 1)))
    widget = enhancing(viewer, "gamma")
    result = applied(widget)
    assert "1000 to 2000" in content(widget).caption
    assert "intensity bar" not in content(widget).caption
    result.contrast_limits = 1500, 2000  # the square root of a quarter is a half
    texts = texts_of_figure(widget, tmp_path / "a.svg", "originals")
    assert texts[1:3] == ["1250", "2000"]
    assert "marked in original values, 1250 to 2000, since" in " ".join(texts)


def test_inverted_channels_with_minimum_blending_are_as_on_the_canvas(viewer, tmp_path):
    pair = np.stack([picture(), picture()[::-1]])
    tifffile.imwrite(tmp_path / "pair.tif", pair, imagej=True, metadata={"axes": "CYX"})
    widget = dock(viewer, "Enhance")
    widget.opener.open([tmp_path / "pair.tif"])
    settle()
    for layer, color in zip(viewer.layers, ("red", "blue"), strict=True):
        layer.colormap, layer.blending = Colormap(["white", color], name=f"to {color}"), "minimum"
    choose(widget, "he")
    click(widget.apply_button)
    first, second = (255 - nh.enhance(channel) for channel in pair)
    expected = np.dstack([second, np.minimum(first, second), first])
    assert_allclose(blended(content(widget).views[-1].planes), expected, atol=1)
    widget.results.save(tmp_path / "a.png")
    settle()
    assert_allclose(Image.open(tmp_path / "a.png"), expected, atol=1)


def test_a_control_and_its_treatment_are_on_one_scale_or_get_a_warning(viewer):
    images = picture().astype(np.uint16) * 9, picture().astype(np.uint16) * 3
    sources = [viewer.add_image(x, name=name) for x, name in zip(images, "ct", strict=True)]
    layers.select(viewer, sources)
    widget = enhancing(viewer)
    assert "not be on one scale" in " ".join(content(widget).caveats)
    tick(widget.comparable)
    made = content(widget)
    assert [view.title for view in made.views] == ["c", "t", "c he", "t he"]
    assert_array_equal([x.planes[0].values for x in made.views[2:]], nh.enhance(np.stack(images)))
    limits = [view.planes[0].limits for view in made.views]
    assert (limits[0], limits[2]) == (limits[1], limits[3])
    assert "(c, d) Contrast was adjusted" in made.caption
    assert "not be on one scale" not in " ".join(made.caveats)


def test_the_caption_of_napari_s_projection_of_a_result_is_one_true_statement(viewer):
    viewer.add_image(stack(), name="stack")
    widget = enhancing(viewer, "gamma")
    result = applied(widget)
    # As napari's Projections menu makes it.
    viewer.add_image(result.data.max(axis=0), name="stack gamma max-proj", metadata=result.metadata)
    choose(widget, "stretch")
    caption = content(widget).caption
    assert "(a) An earlier result" in caption
    assert "was rounded" in caption
    assert "no rounding" not in caption
    assert "maximum projection of a stack, made in napari after step 1" in caption
