"""Each shortcut gives what the long way gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.core.image.color import luma_of_bytes
from napari_histeq.core.image.pixels import without
from napari_histeq.core.mapping import patch
from napari_histeq.core.mapping.mappings import PixelMapping
from napari_histeq.core.pipeline import small_parts
from support.methods import CURVES, run

TYPES = ["uint8", "int8", "uint16", "int16"]


def speckle(seed, shape, dtype, span):
    """Values over part of the type, with a flat slice now and then."""
    rng, least = np.random.default_rng(seed), np.iinfo(dtype).min
    span = min(span, np.iinfo(dtype).max - least)
    image = (rng.beta(2, 5, shape) * span + least).astype(dtype)
    if seed % 4 == 0 and len(shape) == 3:
        image[0] = least + 1
    return image


def outcome(image, method, options):
    try:
        return run(image, method, **options)
    except ValueError as error:
        return np.array(str(error))


@settings(max_examples=250)
@given(
    seed=st.integers(0, 999),
    shape=st.sampled_from([(20, 24), (33, 70), (3, 17, 19), (2, 160, 130)]),
    dtype=st.sampled_from(TYPES),
    span=st.sampled_from([9, 255, 1000, 65535]),
    method=st.sampled_from(CURVES) | st.just("clahe"),
    output=st.sampled_from([None, "uint8", "float32"]),
    extra=st.sampled_from(["none", "ignore", "percentiles", "channels"]),
)
def test_small_parts_come_out_as_they_do_the_long_way(
    seed, shape, dtype, span, method, output, extra
):
    image = speckle(seed, shape, dtype, span)
    options = {"dtype": output}
    if len(shape) == 3:
        options["channel_axis" if extra == "channels" else "independent_axes"] = 0
    if extra == "ignore":
        options["ignore"] = int(image.flat[-1])
    if extra == "percentiles":
        options["percentiles"] = (5, 95)
    if method == "clahe":
        options |= {"clip_limit": [None, 1.5, 3][seed % 3], "tiles": 1 + seed % 7}
    quick = outcome(image, method, options)
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(small_parts, "applies", lambda *_: False)
        assert_array_equal(quick, outcome(image, method, options), strict=True)


@pytest.mark.parametrize("dtype", ["uint8", "int16"])
def test_runs_of_slices_come_out_as_each_slice_does_alone(dtype, monkeypatch):
    monkeypatch.setattr(small_parts, "RUN_PIXELS", 3 * 70 * 70)
    image, options = speckle(1, (8, 70, 70), dtype, 99), {}
    options["value_range"] = image.min().item(), image.max().item()
    image[[3, 7]] = image.min()
    alone = [nh.enhance(plane, "he", **options) for plane in image]
    assert_array_equal(nh.enhance(image, "he", independent_axes=0, **options), alone)


@pytest.mark.parametrize("method", ["he", "clahe"])
def test_the_shortcut_is_taken_for_a_stack_of_small_slices(method, monkeypatch):
    monkeypatch.setattr("napari_histeq.core.mapping.mapper.Mapper.map_block", None)
    image = speckle(1, (3, 40, 40), "uint8", 255)
    assert nh.enhance(image, method, independent_axes=0).std() > image.std()


def test_the_luma_of_every_colour_in_bytes_is_rounded_as_whole_numbers_are():
    green, blue = (axis.ravel() for axis in np.indices((256, 256)))
    for red in range(256):
        samples = np.stack([np.full_like(green, red), green, blue], -1).astype(np.uint8).ravel()
        samples.flags.writeable = False
        out = np.empty(green.size, np.uint8)
        luma_of_bytes(samples, out)
        assert np.array_equal(out, (299 * red + 587 * green + 114 * blue + 500) // 1000)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16"])
@pytest.mark.parametrize("method", ["he", "clahe", "gamma"])
def test_colour_in_one_loop_is_within_a_level_on_few_pixels(method, dtype, monkeypatch):
    image = speckle(1, (120, 130, 3), dtype, 4095)
    quick = nh.enhance(image, method, rgb=True).astype(int)
    monkeypatch.setattr(PixelMapping, "_relights_whole", lambda *_: False)
    apart = np.abs(quick - nh.enhance(image, method, rgb=True))
    assert apart.max() <= 1
    assert apart.any(axis=-1).mean() <= 0.01


@pytest.mark.parametrize("shape", [(150, 160), (40, 44, 48)])
@pytest.mark.parametrize("method", ["gbhe", "mpghe"])
def test_sums_mended_beside_padding_equal_those_made_with_it(method, shape, monkeypatch):
    image = speckle(1, shape, "int16", 4000)
    image[..., :30], image[..., 7, 40] = 77, 77
    options = {"ignore": 77, "spatial_axes": tuple(range(image.ndim))}
    monkeypatch.setattr(patch, "MAX_CORRECTED_SHARE", 1)
    mended = nh.enhance(image, method, **options)
    monkeypatch.setattr(patch, "MAX_CORRECTED_SHARE", -1)
    assert_array_equal(mended, nh.enhance(image, method, **options))


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16"])
def test_a_masked_count_has_the_pixels_inside_and_the_range_of_all(dtype):
    image = speckle(2, (700, 600), dtype, 3000)
    image[:100] = image[0, 0]  # an even stretch is counted at once
    mask = np.tri(700, 600, dtype=bool)
    low, high = (0, 255) if dtype == "uint8" else (int(image.min()), int(image.max()))
    cdf = np.cumsum(np.bincount(image[mask].astype(int) - low, minlength=high - low + 1))
    least = cdf[cdf > 0][0]
    curve = np.floor((cdf - least).clip(0) * (high - low) / (cdf[-1] - least) + 0.5) + low
    assert_array_equal(nh.enhance(image, "he", mask=mask), curve[image.astype(int) - low])


@pytest.mark.parametrize("dtype", ["int16", "float32"])
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 1])
def test_flagged_values_are_left_out_as_indexing_leaves_them(dtype, share):
    rng = np.random.default_rng(0)
    values, flags = rng.normal(0, 99, (301, 700)).astype(dtype), rng.random((301, 700)) < share
    flags[40:90] = share > 0
    assert_array_equal(without(values, flags), values[~flags], strict=True)
