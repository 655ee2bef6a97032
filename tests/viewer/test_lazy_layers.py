"""Lazy and multiscale layers in the viewer."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_histeq as nh
from napari_histeq.core.image import pyramids
from napari_histeq.core.pipeline import enhancing as core_enhancing
from napari_histeq.viewer.state import options, tasks
from napari_histeq.viewer.state.settings import Scope
from support.images import picture
from support.stores import stored
from support.viewer import (
    applied,
    click,
    counted,
    dock,
    enhancing,
    options_of,
    preview,
    settle,
)

from .test_apply import stack
from .test_metrics_panel import table_of


@pytest.mark.parametrize("wrap", [lambda array: array, da.from_zarr], ids=["zarr", "dask"])
def test_no_panel_reads_more_than_the_visible_slice_unasked(viewer, wrap):
    image, store = stored(stack(), (1, 24, 28))
    viewer.add_image(wrap(image), name="a", contrast_limits=(0, 500))
    viewer.dims.set_current_step(0, 1)
    store.reads.clear()
    widget = enhancing(viewer)
    preview(widget)
    assert "estimate" in widget.status.text()
    assert_array_equal(viewer.layers[1].data[0], nh.enhance(stack()[1]))
    assert counted(viewer).before.counts.sum() == stack()[1].size
    metrics = dock(viewer, "Metrics")
    assert table_of(metrics)["a"] == pytest.approx(nh.measure(stack()[1], stack()[1]))
    compare = dock(viewer, "Compare")
    click(compare.compare_button)
    assert "estimates" in compare.status.text()
    assert {z for z, _, _ in store.reads} == {1}

    result = applied(dock(viewer, "Enhance"))
    assert isinstance(result.data, da.Array)
    assert_array_equal(result.data, nh.enhance(stack()))
    assert "The fit is exact" in widget.status.text()
    metrics.extent.value = True
    settle()
    assert table_of(metrics)["a he"] == pytest.approx(nh.measure(stack(), nh.enhance(stack())))


@pytest.mark.parametrize("name", ["he", "clahe"])
def test_an_unreadable_chunk_is_named_and_leaves_no_layer(viewer, name):
    image, store = stored(stack().astype(np.uint8), (1, 24, 28))
    viewer.add_image(image, contrast_limits=(0, 255))
    viewer.dims.set_current_step(0, 1)
    widget = enhancing(viewer)
    widget.set_method(name)
    store.broken.add("c/1/1/0")
    click(widget.apply_button)
    assert "chunk at [1:2, 24:48, 0:28] cannot be read" in widget.status.text()
    assert len(viewer.layers) == 1


@pytest.fixture
def pyramid(monkeypatch):
    """Three levels, and limits by which the finest is large."""
    for module, name in [
        (pyramids, "QUICK_PIXELS"),
        (core_enhancing, "QUICK_PIXELS"),
        (tasks, "MAX_SLICE_PIXELS"),
    ]:
        monkeypatch.setattr(module, name, 9000)
    monkeypatch.setattr(options, "QUICK_ABOVE_PIXELS", 20000)
    finest = np.stack([picture(192, 192), picture(192, 192) // 2]).astype(np.uint16)
    return [finest[:, ::step, ::step] for step in (1, 2, 4)]


def test_a_pyramid_gives_a_pyramid_by_a_quick_or_an_exact_fit(viewer, pyramid):
    viewer.add_image(
        [da.from_array(level, 50) for level in pyramid], multiscale=True, scale=(1, 2, 2)
    )
    widget = enhancing(viewer)
    for basis, level in [("quick, from level 2", 2), ("exact", 0)]:
        result = applied(widget)
        assert result.multiscale
        assert result.metadata["histeq"]["fit"] == basis
        assert basis in widget.status.text()
        for made, source in zip(result.data, pyramid, strict=True):
            assert_array_equal(made, nh.fit(pyramid[level])(source))
        options_of(widget).quick.value = False

    viewer.dims.set_current_step(0, 1)
    viewer.layers.selection.active = result
    shown = counted(viewer)
    assert shown.after.counts.sum() == 48 * 48
    assert len(shown.curves) == 1


def test_the_preview_and_a_slice_of_a_pyramid_lie_on_it(viewer, pyramid):
    source = viewer.add_image(pyramid, multiscale=True, scale=(1, 2, 2), translate=(0, 9, 0))
    viewer.dims.set_current_step(0, 1)
    widget = enhancing(viewer)
    preview(widget)
    assert_array_equal(viewer.layers[1].data[1], nh.enhance(pyramid[2][1]))
    assert_allclose(
        viewer.layers[1].data_to_world((1, -0.5, 47.5)), source.data_to_world((1, -0.5, 191.5))
    )
    shapes = viewer.add_shapes([np.array([[8, -1], [200, 191]])])
    form = options_of(widget)
    form.mask.value, form.outside.value = str(shapes.unique_id), "keep"
    form.scope.value, form.quick.value = Scope.THIS_SLICE, False
    result, mask = applied(widget), np.zeros((192, 192), bool)
    mask[:96, :96] = True
    expected = nh.enhance(pyramid[0][1:], mask=mask, outside="keep")
    assert_array_equal(result.data[0], expected)
    assert_array_equal(result.data[2], expected[:, ::4, ::4])
