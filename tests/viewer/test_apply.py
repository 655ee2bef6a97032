"""Apply, in a real viewer: the result, its geometry, and the options."""

import gc
import json
import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest
from magicgui.widgets import Widget
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QScrollArea,
    QScrollBar,
)

import napari_histeq as nh
from napari_histeq.core.util import progress
from napari_histeq.samples import SAMPLES
from napari_histeq.viewer import layer_mask
from napari_histeq.viewer.results import results
from napari_histeq.viewer.state.settings import Scope
from napari_histeq.widgets.common.manifest import PLUGIN, method_label
from support.images import ROOT, color_picture, picture, scans
from support.methods import ALL, run
from support.viewer import (
    applied,
    choose,
    choose_preset,
    click,
    dock,
    enhancing,
    options_of,
    parameters_of,
    set_window,
    settle,
    tune,
    type_in,
    wait_until,
)

GEOMETRY = {
    "scale": (3, 0.5, 0.25),
    "translate": (6, -20, 7),
    "rotate": 30,
    "shear": (0, 0, 0.2),
    "affine": np.array([[1, 0, 0, 3], [0, 0.9, 0.1, 5], [0, -0.2, 1.1, 2], [0, 0, 0, 1]]),
    "units": ("um", "um", "um"),
    "axis_labels": ("z", "y", "x"),
}


def stack():
    return np.stack([np.roll(picture(), 5 * z, 0).astype(np.uint16) * (z + 1) for z in range(4)])


@pytest.mark.parametrize(
    "method",
    [x if x in ("he", "clahe") else pytest.param(x, marks=pytest.mark.slow) for x in ALL],
)
def test_each_widget_on_each_medical_image(viewer, method):
    widget = dock(viewer, method_label(method))
    assert isinstance(widget, Widget)
    for name, image in scans().items():
        # Drawing in software is slow.
        source = viewer.add_image(image, name=name, visible=False)
        if method == "match":
            tune(widget, {"reference": source})
        result = applied(widget)
        assert_array_equal(result.data, run(image, method, rgb=source.rgb))
        assert (result.name, result.rgb) == (f"{name} {method}", source.rgb)
        assert source.data is image
        assert_array_equal(image, scans()[name])
        result.visible = False


def test_every_result_lies_on_its_source_and_looks_like_it(viewer):
    image = np.random.default_rng(0).integers(-900, 900, (8, 9, 4), dtype=np.int16)
    looks = {"colormap": "gray_r", "blending": "translucent", "metadata": {"own": 1}}
    source = viewer.add_image(image, name="<b>x</b>", rgb=False, **GEOMETRY, **looks)
    reference = viewer.add_image(image, rgb=False, **GEOMETRY)
    viewer.layers.selection.active = source
    widget = enhancing(viewer)
    for name in ALL:
        widget.set_method(name)
        tune(widget, {"reference": reference})
        result = applied(widget)
        # The second method, too, starts from the original.
        assert_array_equal(result.data, run(image, name))
        assert_allclose(result.data_to_world((3, 5, 2)), source.data_to_world((3, 5, 2)))
        for attribute in ("units", "axis_labels", "blending", "rgb"):
            assert getattr(result, attribute) == getattr(source, attribute)
        assert result.colormap.name == "gray_r"
        assert result.contrast_limits == [image.min(), image.max()]
        record = json.loads(json.dumps(result.metadata["histeq"], allow_nan=False))
        assert (record["method"], record["source"]) == (name, "<b>x</b>")
        assert record["version"] == nh.__version__
        assert "auto" not in record["parameters"].values()
        viewer.layers.remove(result)
        viewer.layers.selection.active = source
    assert source.metadata == {"own": 1}


def ancestors(control):
    while control is not None:
        yield control
        control = control.parentWidget()


def test_every_control_has_a_tooltip_and_the_dock_fits(viewer):
    viewer.add_image(stack())
    widget = enhancing(viewer)
    click(widget.option_fold.heading)
    options_of(widget).spatial.value = 3
    for name, method in nh.METHODS.items():
        widget.set_method(name)
        settle()
        assert nh.METHODS[widget.chooser.currentData()] is method
        area = widget.native.findChild(QScrollArea)
        assert area.widget().width() <= area.viewport().width(), name
        if name not in ("match", "clahe"):
            assert parameters_of(widget) == method.defaults()
    for kind in (QAbstractSlider, QAbstractSpinBox, QCheckBox, QComboBox):
        for control in widget.native.findChildren(kind):
            if not isinstance(control, QScrollBar) and not control.isHidden():
                assert any(x.toolTip() for x in ancestors(control))


def test_a_result_is_enhanced_only_on_purpose(viewer):
    viewer.add_image(picture())
    widget = enhancing(viewer, "gamma")
    applied(widget)
    assert_array_equal(applied(widget).data, nh.enhance(picture(), "gamma"))
    widget.steps.add()
    widget.set_method("gamma")
    assert_array_equal(applied(widget).data, nh.Recipe("gamma").then("gamma")(picture()))


def test_it_says_what_it_needs(viewer):
    panels = [dock(viewer, name) for name in (method_label("he"), "Compare", "Enhance")]
    assert all("Open an image" in panel.status.text() for panel in panels)
    viewer.add_image(picture())
    assert panels[-1].apply_button.enabled
    viewer.add_points()
    settle()
    assert all("Select an image layer" in panel.status.text() for panel in panels[1:])
    assert not panels[-1].apply_button.enabled
    assert not panels[-2].compare_button.enabled


@pytest.mark.parametrize(
    ("image", "ignore", "message"),
    [
        (picture() > 90, "", "holds bool"),
        (picture(), "0..255", "no pixels to count"),
    ],
)
def test_bad_input_gets_a_plain_message(viewer, image, ignore, message):
    viewer.add_image(image)
    widget = enhancing(viewer)
    type_in(options_of(widget).ignore, ignore)
    click(widget.apply_button)
    assert message in widget.status.text()
    assert len(viewer.layers) == 1


def test_the_options(viewer):
    source = viewer.add_image(stack(), contrast_limits=(60, 400))
    widget = enhancing(viewer)
    form = options_of(widget)

    def check(**options):
        assert_array_equal(applied(widget).data, nh.enhance(stack(), **options))

    form.scope.value = Scope.EACH_SLICE
    check(independent_axes=(0,))
    form.scope.value = Scope.AXES
    form.axes.boxes[2].click()
    check(independent_axes=(2,))
    form.scope.value = Scope.WHOLE
    choose_preset(viewer, "napari's contrast limits")
    check(value_range=source.contrast_limits)
    choose_preset(viewer, "Clip 0.35%")
    check(percentiles=(0.175, 99.825))
    form.dtype.value = "uint8"
    set_window(viewer, 50, 300)
    type_in(form.ignore, "air")
    assert "Ignore must be numbers" in form.ignore.problem
    type_in(form.ignore, "100 to 110")
    check(value_range=(50, 300), ignore=(100, 110), dtype="uint8")
    assert viewer.layers[-1].contrast_limits == [0, 255]
    assert widget.option_fold.heading.text() == "▸ Options: ignore 100 to 110, output"

    viewer.add_image(color_picture())
    assert form.ignore.value is None
    choose(widget, "he")
    form.color.value = "channels"
    assert_array_equal(
        applied(widget).data, nh.enhance(color_picture(), rgb=True, color="channels")
    )


@pytest.mark.parametrize(
    ("order", "geometry", "index"),
    [
        ((0, 1, 2), GEOMETRY, np.s_[2:3]),
        ((0, 2, 1), GEOMETRY, np.s_[2:3]),
        ((2, 0, 1), {"scale": (4, 1, 2), "translate": (0, 0, -30)}, np.s_[:, :, 7:8]),
    ],
)
def test_this_slice_is_what_the_user_sees(viewer, order, geometry, index):
    viewer.add_image(np.zeros((2, 2, 2, 2)), units=geometry.get("units", ("px",))[0], rgb=False)
    source = viewer.add_image(stack(), **geometry)
    viewer.dims.order = (0, *(axis + 1 for axis in order))
    viewer.dims.set_point((1, 2, 3), source.data_to_world((2, 9, 7)))
    widget = enhancing(viewer, "clahe")
    options_of(widget).scope.value = Scope.THIS_SLICE
    result = applied(widget)
    assert_array_equal(
        result.data, nh.enhance(stack()[index], "clahe", spatial_axes=sorted(order[1:]))
    )
    here = result.world_to_data(source.data_to_world((2, 9, 7)))
    assert_allclose(here, [0 if a == order[0] else x for a, x in enumerate((2, 9, 7))], atol=1e-6)


def test_in_the_3d_view_this_slice_is_the_volume(viewer):
    series = np.stack([stack(), stack()[::-1] // 2])
    viewer.add_image(series)
    viewer.dims.ndisplay = 3
    viewer.dims.set_current_step(0, 1)
    widget = enhancing(viewer)
    options_of(widget).scope.value = Scope.THIS_SLICE
    assert_array_equal(applied(widget).data, nh.enhance(series[1:]))


def test_masks_are_found_through_the_world(viewer):
    viewer.add_image(stack(), scale=(1, 2, 2), translate=(0, 10, 0))
    widget = enhancing(viewer)
    form, expected = options_of(widget), np.zeros((48, 56), bool)
    expected[10:20, 5:30] = True
    coarse = np.zeros((20, 40), np.uint8)
    coarse[5:15, 5:30] = 3
    corners = np.array([[29, 9], [29, 59], [49, 59], [49, 9]])
    one_slice = np.arange(4)[:, None, None] == 2
    masks = [
        (viewer.add_labels(expected * 1, scale=(2, 2), translate=(10, 0)), expected),
        (viewer.add_labels(coarse, scale=(2, 2), translate=(20, 0)), expected),
        (viewer.add_shapes([corners], shape_type="polygon"), expected),
        (viewer.add_shapes([np.insert(corners, 0, 2, axis=1)]), expected & one_slice),
    ]
    for layer, mask in masks:
        viewer.layers.selection.active = layer  # as it is while the user draws
        form.mask.value, form.outside.value = str(layer.unique_id), "keep"
        assert_array_equal(applied(widget).data, nh.enhance(stack(), mask=mask, outside="keep"))


def test_an_ellipse_as_a_mask_and_a_line_as_none(viewer):
    image = viewer.add_image(picture())
    ellipse = viewer.add_shapes([np.array([[20.2, 25.1], [10, 15]])], shape_type="ellipse")
    y, x = np.indices((48, 56))
    inside = ((y - 20.2) / 10) ** 2 + ((x - 25.1) / 15) ** 2 <= 1
    assert (layer_mask(ellipse, image) != inside).sum() <= 2
    with pytest.raises(ValueError, match="no rectangle, ellipse or polygon"):
        layer_mask(viewer.add_shapes([np.eye(2)], shape_type="line"), image)


def test_tiles_are_told_in_the_layers_units_and_are_cubes_in_3d(viewer):
    viewer.add_image(stack(), scale=(7, 1, 1), units=("um",) * 3)
    widget = enhancing(viewer, "clahe")
    tiles = widget.parameters.fields["tiles"]
    assert tiles.tile_size.text() == "A tile is 6 × 7 µm (6 × 7 pixels)"
    options_of(widget).spatial.value = 3
    assert tiles.value == [4, 7, 8]
    expected = nh.enhance(stack(), "clahe", tiles=(4, 7, 8), spatial_axes=(0, 1, 2))
    assert_array_equal(applied(widget).data, expected)
    tiles.value = [2, 3, 3]
    viewer.add_image(picture())
    choose(widget, "clahe")
    assert tiles.value == 8
    viewer.layers.selection.active = viewer.layers[0]
    assert tiles.value == [2, 3, 3]


def test_the_automatic_alpha_is_shown_with_its_plot(viewer):
    viewer.add_image(picture())
    widget = dock(viewer, method_label("gbhe"))
    result = applied(widget)
    assert (
        widget.search.found.text()
        == f"Automatic alpha: {result.metadata['histeq']['parameters']['alpha']:g}"
    )
    alphas, scores = widget.search.plot.line.getData()
    assert len(alphas) == 50
    assert min(scores) == pytest.approx(nh.measure(picture(), result.data)["histogram_std"])


@pytest.fixture
def held_fit(monkeypatch):
    """Apply's work waits until this is set."""
    compute, gate = results.compute, threading.Event()
    gate.entered = threading.Event()

    def held(order):
        gate.entered.set()
        while not gate.wait(0.005):
            progress.checkpoint()
        return compute(order)

    monkeypatch.setattr(results, "compute", held)
    yield gate
    gate.set()


@pytest.mark.parametrize("event", ["rename", "change", "delete", "cancel", "close"])
def test_what_happens_during_a_run(viewer, held_fit, event):
    source = viewer.add_image(picture(), name="old")
    widget = enhancing(viewer)
    widget.apply_button.native.click()
    wait_until(held_fit.entered.is_set)
    assert widget.status.bar.isVisible()
    assert not widget.apply_button.enabled
    {
        "rename": lambda: setattr(source, "name", "new"),
        "change": lambda: setattr(source, "data", picture().T),
        "delete": lambda: viewer.layers.remove(source),
        "cancel": widget.status.cancel_button.native.click,
        "close": lambda: viewer.window.remove_dock_widget(widget.native),
    }[event]()
    if event == "rename":
        held_fit.set()
    settle()
    expected = {"rename": ["new", "new he"], "delete": []}.get(event, ["old"])
    assert [layer.name for layer in viewer.layers] == expected
    assert not widget.status.bar.isVisible()


@pytest.mark.slow
def test_the_process_exits_when_the_viewer_is_closed_during_a_run():
    script = """
import time, dask.array as da, napari, numpy as np
from support.viewer import enhancing, wait_until
reads = []
def slow(chunk):
    reads.append(time.sleep(0.2))
    return chunk
data = da.ones((5000, 8, 8), dtype="u1", chunks=(1, 8, 8))
data = data.map_blocks(slow, meta=np.ones((0, 0, 0), "u1"))
viewer = napari.Viewer()
viewer.add_image(data, contrast_limits=(0, 1))
enhancing(viewer).apply()
wait_until(lambda: len(reads) > 6)
viewer.close()
"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=ROOT / "tests",
        capture_output=True,
        text=True,
        timeout=150,
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr


def test_a_result_does_not_keep_a_deleted_source_in_memory(viewer):
    source = viewer.add_image(stack())
    data = weakref.ref(source.data)
    applied(enhancing(viewer))
    viewer.layers.remove(source)
    del source
    settle()
    gc.collect()
    gc.collect()
    assert data() is None


def test_the_samples_open(viewer):
    opened = {key: viewer.open_sample(PLUGIN, key)[0] for key in SAMPLES}
    assert opened["dark"].data.max() < 128 < opened["bright"].data.min()
    assert np.ptp(np.percentile(opened["narrow"].data, [10, 90])) < 40
    assert opened["color"].rgb
    assert (opened["volume"].ndim, opened["volume"].dtype) == (3, np.uint16)
