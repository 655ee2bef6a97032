"""dask, zarr, xarray, memory maps and pyramids."""

import pickle

import cloudpickle
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.core import Request, fit_image
from napari_histeq.core.image import pyramids
from napari_histeq.core.pipeline import enhancing, fitter, on_demand
from napari_histeq.core.util import progress
from support.images import color_picture, picture
from support.methods import arguments_for, run
from support.stores import stored


def stack(dtype="uint16", depth=4):
    return np.stack([np.roll(picture(20, 24), z, 0) + 7 * z for z in range(depth)]).astype(dtype)


@st.composite
def chunkings(draw, shape):
    """Uneven chunks, often one pixel thin, and sometimes a single one."""
    cuts = [sorted(draw(st.sets(st.integers(1, n - 1), max_size=3))) for n in shape]
    return tuple(tuple(np.diff([0, *at, n]).tolist()) for at, n in zip(cuts, shape, strict=True))


WIDE_HALOS = {"gbhe": {"kernel": np.eye(7) - 1 / 7}, "mpghe": {"feature": "mean", "radius": 4}}


@settings(max_examples=8)
@given(data=st.data())
def test_lazy_equals_in_memory_under_any_chunking(method, data):
    image = stack(data.draw(st.sampled_from(["uint8", "int16", "float32"])))
    if image.dtype.kind == "f":
        image[1, 3, 4], image[2, 5, 6] = np.nan, data.draw(st.sampled_from([0.5, 1e7]))
    choices = [
        {},
        {"independent_axes": (0,), "ignore": 110},
        {"mask": np.tri(20, 24, 5), "outside": "keep", "dtype": "uint8"},
        {"spatial_axes": (0, 1, 2), "percentiles": (1, 99)},
        WIDE_HALOS.get(method, {}),
    ]
    if method in ("swahe", "detail"):  # they work in planes
        choices = [options for options in choices if len(options.get("spatial_axes", ())) < 3]
    options = data.draw(st.sampled_from(choices))
    options = options | ({"alpha": 0.5} if method == "gbhe" else {})
    lazy = run(da.from_array(image, data.draw(chunkings(image.shape))), method, **options)
    assert isinstance(lazy, da.Array)
    computed = lazy.compute()
    assert computed.dtype == lazy.dtype
    assert_array_equal(computed, run(image, method, **options))


@pytest.mark.parametrize("chunks", [(1, 1, 9), (3, 7, 5), -1])
@pytest.mark.parametrize("name", WIDE_HALOS)
def test_chunks_thinner_than_the_halo(name, chunks):
    image = stack(depth=2)[:, :9]
    lazy = nh.enhance(da.from_array(image, chunks), name, **WIDE_HALOS[name])
    assert_array_equal(lazy, nh.enhance(image, name, **WIDE_HALOS[name]))


@pytest.mark.parametrize("color", ["luminance", "channels"])
def test_lazy_colour_with_a_lazy_mask(method, color):
    image = np.dstack([color_picture(), color_picture()[..., 0]])
    mask = np.tri(*image.shape[:2], 9, bool)
    options = {"rgb": True, "color": color, "outside": "keep"}
    lazy = run(da.from_array(image, (30, 30, 1)), method, mask=stored(mask, (9, 50))[0], **options)
    assert_array_equal(lazy, run(image, method, mask=mask, **options))


def test_slices_too_large_to_load_are_streamed(method, monkeypatch):
    monkeypatch.setattr("napari_histeq.core.pipeline.fit.LOADED_SLICE_PIXELS", 100)
    image = stack(depth=2)
    lazy = run(da.from_array(image, (2, 10, 12)), method, independent_axes=(0,))
    assert_array_equal(lazy, run(image, method, independent_axes=(0,)))


def test_a_lazy_mask_on_an_image_in_memory():
    mask = np.tri(20, 24)
    result = nh.enhance(stack(), mask=da.from_array(mask, 7))
    assert isinstance(result, np.ndarray)
    assert_array_equal(result, nh.enhance(stack(), mask=mask))


def test_a_masked_dask_array():
    image = np.ma.masked_less(stack(), 60)
    result = nh.enhance(da.from_array(image, 9)).compute()
    assert_array_equal(result.mask, image.mask)
    assert_array_equal(result.data, nh.enhance(image).data)


def test_a_memory_map_stays_on_disk_even_for_a_worker(tmp_path):
    image = np.tile(stack(">u2"), (1, 20, 20))
    np.save(tmp_path / "a.npy", image)
    view = np.load(tmp_path / "a.npy", mmap_mode="r")[1:, ::2]
    result = nh.enhance(view, "gamma")
    assert isinstance(result, da.Array)
    sent = cloudpickle.dumps(result)
    assert len(sent) < view.nbytes / 10
    assert_array_equal(pickle.loads(sent), nh.enhance(image[1:, ::2], "gamma"))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_xarray_keeps_its_labels(method, wrap):
    image = xr.DataArray(wrap(stack()), {"t": [5, 6, 7, 8]}, ("t", "y", "x"), "cells", {"um": 2})
    mask = xr.DataArray(np.tri(24, 20, 5), dims=("x", "y"))
    result = run(image, method, mask=mask)
    assert type(result.data) is type(image.data)
    xr.testing.assert_identical(result, image.copy(data=run(stack(), method, mask=mask.data.T)))


def test_xarray_on_a_file_is_not_loaded():
    dataset, store = xr.Dataset({"cells": (("t", "y", "x"), stack())}), {}
    dataset.to_zarr(store, consolidated=False)
    result = nh.enhance(xr.open_zarr(store, chunks=None, consolidated=False).cells)
    assert isinstance(result.data, da.Array)
    assert_array_equal(result, nh.enhance(stack()))


def test_fit_measure_and_compare_take_lazy_arrays():
    image = np.stack([picture(), picture()[::-1]]).astype(np.uint16)
    lazy, result = stored(image, (1, 13, 20))[0], nh.enhance(image, "bbhe")
    curve = nh.fit(lazy, "bbhe")
    assert isinstance(curve(lazy), da.Array)
    assert_array_equal(curve(image), result)
    assert_array_equal(curve.inverse(curve(lazy)), curve.inverse(result))
    for pair in [(lazy, result), (image, da.from_array(result, 5)), (lazy, curve(lazy))]:
        assert nh.measure(*pair) == pytest.approx(nh.measure(image, result))
    names = ["he", "clahe", "mpghe"]
    np.testing.assert_allclose(nh.compare(lazy, names), nh.compare(image, names))


VOLUME = {"spatial_axes": (0, 1, 2)}


@pytest.mark.parametrize(
    ("name", "dtype", "options", "passes"),
    [
        ("qhecl", "uint8", {}, 1),
        ("qhecl", "int16", {}, 1),
        ("qhecl", "uint16", {"percentiles": (1, 99), "mask": np.tri(20, 24)}, 1),
        ("qhecl", "float32", {}, 2),
        ("qhecl", "float32", {"value_range": (0, 255)}, 1),
        ("qhecl", "float32", {"percentiles": (1, 99)}, 3),
        ("qhecl", "uint8", {"independent_axes": (0,)}, 0),
        ("qhecl", "uint16", {"independent_axes": (0,)}, 1),
        ("clahe", "uint8", {}, 0),
        ("clahe", "uint8", VOLUME, 1),
        ("clahe", "uint16", VOLUME, 2),
        ("swahe", "uint8", {"size": 5}, 0),
        ("swahe", "uint16", {"size": 5}, 1),
        ("flatten", "uint8", VOLUME, 2),
        ("flatten", "uint16", VOLUME, 3),
        ("mpghe", "uint8", {}, 3),
        ("gbhe", "uint8", {"alpha": 0.5}, 3),
        ("gbhe", "uint16", {}, 5),
    ],
)
def test_the_passes_that_the_docs_state(name, dtype, options, passes):
    image, store = stored(stack(dtype), (1, 10, 12))
    result = nh.enhance(image, name, **options)
    assert sorted(store.reads.values()) == ([passes] * 16 if passes else [])
    store.reads.clear()
    result.compute()
    assert sorted(store.reads.values()) == [1] * 16


@pytest.mark.parametrize("options", [{}, {"independent_axes": (0,)}])
def test_showing_a_slice_reads_only_its_chunks(method, options):
    image, store = stored(stack(), (1, 10, 12))
    result = nh.enhance(image, method, **options, **arguments_for(method, stack()))
    store.reads.clear()
    result[2].compute()
    assert dict(store.reads) == {(2, y, x): 1 for y in (0, 1) for x in (0, 1)}


def test_a_3d_halo_reads_the_slices_beside():
    image, store = stored(stack(depth=6), (1, 20, 24))
    result = nh.enhance(image, "mpghe", **VOLUME)
    store.reads.clear()
    result[2].compute()
    assert dict(store.reads) == {(z, 0, 0): 1 for z in (1, 2, 3)}


@pytest.mark.parametrize("largest_loaded", [10**6, 10])
def test_a_slice_is_fitted_when_first_needed_and_not_again(largest_loaded, monkeypatch):
    fitted, fit = [], fitter.Fitter.__call__
    monkeypatch.setattr("napari_histeq.core.pipeline.fit.LOADED_SLICE_PIXELS", largest_loaded)
    monkeypatch.setattr(fitter.Fitter, "__call__", lambda *a: fitted.append(a[2].place) or fit(*a))
    result = nh.enhance(da.from_array(stack(), (1, 10, 12)), independent_axes=(0,))
    assert not fitted
    for z in (2, 0, 2):
        result[z].compute()
    assert fitted == [((0, 2),), ((0, 0),)]


def test_remembered_fits_are_bounded(monkeypatch):
    monkeypatch.setattr(on_demand, "MAX_CACHE_BYTES", 1)
    lazy = nh.enhance(da.from_array(stack(), (1, 20, 24)), independent_axes=(0,))
    assert_array_equal(lazy, nh.enhance(stack(), independent_axes=(0,)))
    assert len(on_demand._cache._mappings) == 1


@pytest.mark.parametrize("wrap", [lambda array: array, da.from_array], ids=["zarr", "dask"])
def test_an_unreadable_chunk_is_named(wrap):
    image, store = stored(stack(), (1, 10, 12))
    store.broken.add("c/2/1/0")
    with pytest.raises(OSError, match=r"chunk at \[2:3, 10:20, 0:12\] cannot be read.*bad sector"):
        nh.enhance(wrap(image) if wrap is not da.from_array else da.from_array(image, image.chunks))


def test_too_many_slices_are_refused_before_anything_is_read():
    image = da.zeros((2000, 1000, 4, 4), np.uint16, chunks=(2000, 1000, 4, 4))
    with pytest.raises(ValueError, match=r"2,000,000 slices.*fewer independent_axes"):
        nh.enhance(image.map_blocks(pytest.fail, meta=image), independent_axes=(0, 1))


def test_progress_goes_by_chunk_and_can_stop_the_fit():
    image, store = stored(np.tile(stack(), (50, 1, 1)), (1, 20, 24))
    seen = []

    def listener(stage, done, total):
        seen.append((stage, done, total))
        if done == 5:
            raise progress.Cancelled

    with progress.listening(listener), pytest.raises(progress.Cancelled):
        nh.enhance(image)
    assert {("Counting", done, 200) for done in range(6)} <= set(seen)
    assert len(store.reads) < 100


def pyramid():
    finest = picture(96, 96).astype(np.uint16).repeat(2, 0).repeat(2, 1)
    return [finest, finest[::2, ::2], finest[::4, ::4]]


def test_one_curve_serves_every_level(curve_method):
    mask = np.tri(192, 192, dtype=bool)
    levels = [da.from_array(level, 40) for level in pyramid()]
    results = run(levels, curve_method, mask=mask, **arguments_for(curve_method, pyramid()[0]))
    expected = run(pyramid()[0], curve_method, mask=mask)
    for result, step in zip(results, (1, 2, 4), strict=True):
        assert_array_equal(result, expected[::step, ::step])


def test_tiles_lie_in_the_same_place_on_every_level():
    finest, middle, _ = nh.enhance(pyramid(), "clahe", tiles=5, clip_limit=None)
    assert np.abs(finest.reshape(96, 2, 96, 2).mean(axis=(1, 3)) - middle).max() <= 1


def test_a_pyramid_that_shrinks_along_an_independent_axis():
    finest = stack()
    fine, coarse = nh.enhance([finest, finest[1::2, ::2, ::2]], independent_axes=(0,))
    assert_array_equal(coarse, fine[1::2, ::2, ::2])


@pytest.fixture
def small_quick_fits(monkeypatch):
    for module in (pyramids, enhancing):
        monkeypatch.setattr(module, "QUICK_PIXELS", 3000)


def test_a_quick_fit_reads_a_coarse_level(small_quick_fits):
    levels, stores = zip(*(stored(level, (48, 48)) for level in pyramid()), strict=True)
    fit = fit_image(levels, Request.checked("bbhe", quick=True))
    results = fit.result()
    assert [sum(store.reads.values()) for store in stores] == [0, 0, 1]
    assert fit.record("")["fit"] == "quick, from level 2"
    assert_array_equal(results[0], nh.fit(pyramid()[2], "bbhe")(pyramid()[0]))


def test_a_quick_fit_reads_a_sample_of_chunks(small_quick_fits):
    whole = np.tile(stack(), (50, 1, 1))
    image, store = stored(whole, (1, 20, 24))
    fit = fit_image(image, Request.checked("he", quick=True))
    result = fit.result()
    sampled = sorted(z for z, _, _ in store.reads)
    assert len(sampled) == 16
    assert fit.record("")["fit"] == "quick, from a sample of chunks"
    assert_array_equal(result, nh.fit(whole[sampled])(whole))


def test_a_sample_of_only_background_gives_way_to_an_exact_fit(small_quick_fits):
    whole = np.zeros((200, 20, 24), np.uint16)
    whole[1] = stack()[0]
    fit = fit_image(da.from_array(whole, (1, 20, 24)), Request.checked("he", quick=True))
    result = fit.result()
    assert fit.record("")["fit"] == "exact"
    assert_array_equal(result, nh.enhance(whole))
