"""Each tuned loop against plain numpy, and the loops where numba has no cache."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import convolve
from scipy.signal import find_peaks

import napari_histeq as nh
from napari_histeq.core import Request, fit_image
from napari_histeq.core.counting import tallies
from napari_histeq.core.counting.histogram import read_first_at_least
from napari_histeq.core.mapping import shuffle
from napari_histeq.core.mapping.fused import Mix, Root, signed_share
from napari_histeq.core.mapping.output import to_integers
from napari_histeq.core.mapping.stencil import Stencil
from napari_histeq.core.methods.multipeak import find_valleys
from napari_histeq.core.util.threads import THREADS_VARIABLE


def plain_he(image):
    low, high = (0, 255) if image.dtype == np.uint8 else (int(image.min()), int(image.max()))
    cdf = np.cumsum(np.bincount(image.ravel().astype(int) - low))
    least = cdf[cdf > 0][0]
    return (
        low
        + np.floor((high - low) * (cdf - least) / (cdf[-1] - least) + 0.5)[image.astype(int) - low]
    )


NEEDS_AVX_512 = pytest.mark.skipif(not shuffle.IS_SUPPORTED, reason="no AVX-512 VBMI here")


@pytest.mark.parametrize("may_shuffle", [False, pytest.param(True, marks=NEEDS_AVX_512)])
@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
@given(
    runs=st.lists(st.tuples(st.integers(0, 2**16), st.integers(1, 40)), max_size=30),
    skip=st.integers(0, 7),
)
def test_counting_and_mapping_by_words(dtype, runs, skip, may_shuffle, monkeypatch):
    """Runs of equal pixels, any length, and any alignment."""
    monkeypatch.setattr(shuffle, "IS_SUPPORTED", may_shuffle)
    values, lengths = zip((1, 9), *runs, (2, 1), strict=True)
    image = np.repeat(values, lengths).astype(dtype)[skip:]
    expected = plain_he(image)
    # An image that would collapse to two shades is fitted again, which the plain version omits.
    span = int(image.max()) - int(image.min())
    shades = np.unique(np.floor((expected - expected.min()) * min(255 / span, 1) + 0.5))
    assume(len(shades) >= min(len(np.unique(image)), 3))
    assert_array_equal(nh.enhance(image), expected)


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@given(at=st.integers(0, 4999))
def test_one_pixel_in_an_even_background_is_not_skipped(dtype, at):
    image = np.full(5000, 7, dtype)
    image[at] = 900
    assert_array_equal(nh.enhance(image), image)
    # A flat image would be unchanged too, so the counts must show the pixel.
    [mapping] = fit_image(image, Request.checked("he")).mappings.values()
    assert mapping.counts[[0, -1]].tolist() == [4999, 1]


@given(wanted=st.lists(st.integers(0, 9)), keys=st.lists(st.integers(0, 9)))
def test_the_walk_finds_what_a_search_does(wanted, keys):
    wanted, keys = np.sort(wanted) * 1.0, np.sort([*keys, 9]) * 1.0
    out = np.empty(len(wanted))
    read_first_at_least(wanted, keys, np.arange(len(keys)) * 1.0, out)
    assert_array_equal(out, np.searchsorted(keys, wanted))


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_many_blocks_of_the_real_size(dtype, threads, monkeypatch):
    monkeypatch.setenv(THREADS_VARIABLE, threads)
    monkeypatch.setattr(tallies, "MAX_UINT32", 5_000_000)
    image = np.random.default_rng(0).integers(3, np.iinfo(dtype).max, (3001, 3003), dtype)
    image[:999] = 7
    assert_array_equal(nh.enhance(image), plain_he(image))


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_counting_and_interpolating_floats(dtype, threads, monkeypatch):
    monkeypatch.setenv(THREADS_VARIABLE, threads)
    image = np.random.default_rng(0).normal(size=1_200_003).astype(dtype)
    inside = image[np.abs(image) <= 2].astype(float)
    cdf = np.cumsum(np.bincount(((inside + 2) * (65535 / 4)).astype(int), minlength=65536))
    curve = -2 + 4 * (cdf - cdf[0]) / (cdf[-1] - cdf[0])
    expected = np.interp(image, np.linspace(-2, 2, 65536), curve, left=-2, right=2)
    assert_allclose(nh.enhance(image, value_range=(-2, 2)), expected, atol=2e-7)


@given(size=st.integers(0, 700), weight=st.floats(-3, 3), top=st.sampled_from([1, 255, 65535]))
def test_a_mix_is_the_sum_that_it_stands_for(size, weight, top):
    scaled, added = np.random.default_rng(size).normal(size=(2, size))
    mix, values = Mix(weight, scaled, added), weight * scaled + added
    assert mix.extent() == (values.min(initial=np.inf), values.max(initial=-np.inf))
    levels = np.clip((values + 1) * top / 3, 0, top)
    assert_array_equal(mix.stretched((-1.0, 2.0), top), levels)
    assert_array_equal(mix.bins((-1.0, 2.0), top), np.floor(levels + 0.5))
    assert_array_equal(mix.bins((-1.0, 2.0), top, rounded=False), np.floor(levels))


@pytest.mark.parametrize("power", [0.5, 2.0])
@given(size=st.integers(1, 700), origin=st.integers(-3000, 3000))
def test_a_mix_of_signed_shares_and_stored_values(power, size, origin):
    sums, stored = np.random.default_rng(size).integers(-1000, 1000, (2, size))
    shares = np.minimum(np.abs(sums) / np.where(sums < 0, 700, 900), 1)
    values = 40 * np.sign(sums) * shares**power / 2 + (stored - origin)
    scaled = (
        Root(sums.astype("i4"), (-700, 900))
        if power == 0.5
        else signed_share(sums, (-700, 900), power)
    )
    mix = Mix(40, scaled, stored.astype("i2"), origin)
    assert_allclose(mix.extent(), (values.min(), values.max()), atol=1e-9)
    assert_allclose(mix.stretched((-5000.0, 5000.0), 100), (values + 5000) / 100)


@settings(max_examples=200)
@given(
    shape=st.tuples(*[st.integers(1, 9)] * 3),
    lengths=st.tuples(*[st.sampled_from([1, 3, 5, 7])] * 3),
    seed=st.integers(0, 2**16),
)
def test_whole_sums_of_any_core_are_scipys(shape, lengths, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(-32768, 32767, shape, "i2")
    kernel = rng.integers(-9, 9, lengths) * (rng.random(lengths) < rng.random())
    corner = rng.integers(0, shape)
    core = rng.integers(1, shape - corner, endpoint=True)
    sums = Stencil(kernel).whole_sums(values[None], tuple(corner), (1, *core), -7)
    expected = convolve(values.astype(int), kernel, mode="nearest") - 7
    assert_array_equal(sums.view("i4")[0], expected[tuple(map(slice, corner, corner + core))])


@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("method", ["mpghe", "gbhe"])
def test_one_block_beyond_the_range_is_noticed_in_every_pass(method, threads, monkeypatch):
    """A mask that leaves those pixels out, and their clipped values, must come to the same."""
    monkeypatch.setenv(THREADS_VARIABLE, threads)
    image = np.random.default_rng(0).integers(1000, 3000, (1200, 1000), "u2")
    image[700:720] = 60000
    options = {"value_range": (1000, 3000)}
    is_inside = image <= 3000
    expected = nh.enhance(image.clip(max=3000), method, mask=is_inside, **options)
    assert_array_equal(nh.enhance(image, method, **options)[is_inside], expected[is_inside])


@pytest.mark.parametrize("largest", [3, 5000, 10**6])
def test_convolving_stored_integers_cannot_overflow(largest):
    """int32 data takes the loop for floats, so it shows what int16 data must give."""
    rng = np.random.default_rng(0)
    image = rng.choice([-32768, -5, 900, 32767], (20, 30))
    kernel = rng.integers(-largest, largest, (3, 3))
    narrow, wide = (nh.enhance(image.astype(t), "gbhe", kernel=kernel) for t in ("i2", "i4"))
    assert_array_equal(narrow, wide)


@pytest.mark.parametrize("span", [2**8, 2**30 - 8, 2**30, 2**31, 2**32, 2**52])
def test_levels_become_integers_at_any_span(span):
    levels = np.tile([np.nan, -np.inf, -1, 0, 1, 4, 8, 9, np.inf], 9)
    eighths = np.tile([0, 0, 0, 0, 1, 4, 8, 8, 8], 9)
    out = np.empty(levels.size, np.int64)
    to_integers(levels, 8.0, 0.0, span / 8, -5, out)
    assert_array_equal(out, eighths * (span // 8) - 5)


@settings(max_examples=300)
@given(heights=st.lists(st.integers(0, 6), min_size=1, max_size=30), depth=st.integers(0, 4))
def test_valleys_are_scipys(heights, depth):
    heights = np.array(heights, float)
    assert find_valleys(heights, depth) == find_peaks(-heights, prominence=depth)[0].tolist()


@pytest.mark.parametrize(
    "obstacle",
    [
        "numba.core.caching._CacheLocator.ensure_cache_path = refuse",
        "numba.core.caching.IndexDataCacheFile.save = refuse",
    ],
    ids=["no folder", "full disk"],
)
def test_it_works_where_the_cache_cannot_be_written(obstacle, tmp_path):
    script = f"""
import numba.core.caching, numpy as np, napari_histeq as nh
def refuse(*_): raise OSError("read-only")
{obstacle}
print(nh.enhance(np.array([50, 51, 52, 53], "u1")).tolist())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output(
        [sys.executable, "-W", "error", "-c", script], env=environment
    )
    assert printed.strip() == b"[0, 85, 170, 255]"
