"""Odd shapes, colour and series, for every method."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.color import rgb2hsv

import napari_histeq as nh
from support.images import color_picture, picture
from support.methods import run

LUMA = [0.299, 0.587, 0.114]
DEPTHS = [("uint8", 255), ("uint16", 65535), ("float32", 1)]


@pytest.mark.parametrize("shape", [(1, 7), (7, 1), (17, 19), (16, 16, 1), (2, 3), (1, 1, 5, 5)])
def test_tiny_and_odd_shapes(method, shape):
    image = np.random.default_rng(0).integers(90, 140, shape, dtype=np.uint8)
    result = run(image, method)
    assert (result.shape, result.dtype) == (shape, np.uint8)
    assert np.ptp(result) > 0


@pytest.mark.parametrize("shape", [(48, 56, 1), (48, 1, 56), (1, 48, 56, 1, 1)])
def test_axes_of_length_one_change_nothing(method, shape):
    image = picture().reshape(shape)
    result = run(image, method)
    assert_array_equal(result.reshape(48, 56), run(picture(), method))
    assert nh.measure(image, result) == pytest.approx(nh.measure(picture(), result.reshape(48, 56)))


def test_rows_that_are_fitted_alone_stay_apart():
    rows = picture()[:, None]
    expected = [nh.enhance(row, "clahe") for row in rows]
    assert_array_equal(nh.enhance(rows, "clahe", independent_axes=0), expected)


def test_a_pattern_along_one_axis_gets_no_stripes_along_the_other(method):
    result = run(np.tile(picture()[20, :19], (17, 1)), method)
    assert np.ptp(result, axis=0).max() <= 1


def test_a_grey_volume_that_looks_like_colour_is_grey(curve_method):
    volume = np.random.default_rng(0).integers(90, 140, (32, 32, 4), dtype=np.uint8)
    assert_array_equal(run(volume, curve_method).ravel(), run(volume.ravel(), curve_method))


def stored_as(image, dtype, white):
    return (image.astype(float) * white / 255).astype(dtype)


@pytest.mark.parametrize(("dtype", "white"), DEPTHS)
def test_colour_keeps_hue_and_alpha(method, dtype, white):
    alpha = np.random.default_rng(0).integers(0, 256, color_picture().shape[:2])
    image = stored_as(np.dstack([color_picture(), alpha]), dtype, white)
    result = run(image, method, rgb=True, value_range=(0, white))
    assert_array_equal(result[..., 3], image[..., 3])
    assert 0 <= result.min() <= result.max() <= white
    vivid = np.minimum(*(np.ptp(x[..., :3], axis=-1) for x in (image, result))) > 0.1 * white
    turn = (rgb2hsv(result[..., :3]) - rgb2hsv(image[..., :3]))[vivid, 0]
    assert vivid.sum() > 100
    assert np.abs((turn + 0.5) % 1 - 0.5).max() < 0.01


def test_the_luma_of_a_colour_result_is_the_enhanced_luma(method):
    image = color_picture()
    luma = ((image.astype(int) @ [299, 587, 114] + 500) // 1000).astype(np.uint8)
    assert np.abs(run(image, method, rgb=True) @ LUMA - run(luma, method)).mean() < 1


@pytest.mark.parametrize(("dtype", "white"), DEPTHS)
@pytest.mark.parametrize("color", ["luminance", "channels"])
def test_grey_rgb_equals_grey(method, dtype, white, color):
    grey = stored_as(picture(), dtype, white)
    result = run(np.dstack([grey] * 3), method, rgb=True, color=color)
    assert_allclose(result, np.dstack([run(grey, method)] * 3), rtol=0, atol=1e-6)


def test_channels_are_enhanced_alone(method):
    image = color_picture()
    expected = np.dstack([run(image[..., channel], method) for channel in range(3)])
    assert_array_equal(run(image, method, rgb=True, color="channels"), expected)


def test_a_flat_colour_is_unchanged():
    image = np.tile(np.array([200, 10, 13], np.uint8), (4, 4, 1))
    assert_array_equal(nh.enhance(image, rgb=True), image)


def test_a_colour_pixel_is_ignored_when_all_its_channels_are(method):
    image = color_picture()
    image[:5], image[5] = 0, (0, 0, 200)
    result = run(image, method, rgb=True, ignore=0)
    assert not result[:5].any()
    assert result[5:].min() >= 1


def test_a_nan_channel_keeps_its_pixel(method):
    image = color_picture() / 255
    image[3, 3, 1] = np.nan
    result = run(image, method, rgb=True)
    assert_array_equal(result[3, 3], image[3, 3])
    assert np.isnan(result).sum() == 1


def test_alpha_stays_opaque_in_another_type():
    image = np.dstack([color_picture(), np.full(color_picture().shape[:2], 255, np.uint8)])
    assert (nh.enhance(image, rgb=True, dtype="uint16")[..., 3] == 65535).all()
    assert (nh.enhance(image, rgb=True, dtype="float32")[..., 3] == 1).all()


def series():
    frames = np.stack([picture(), picture() + 30, picture() // 2]).astype(np.uint16)
    return frames[:, None, None]


def test_equal_values_map_equally_in_every_frame(curve_method):
    pairs = np.unique([series().ravel(), run(series(), curve_method).ravel()], axis=1)
    assert pairs.shape[1] == len(np.unique(series()))


@pytest.mark.parametrize("axes", [(0,), (-5,), 0, (0, 1, 2)])
def test_independent_frames_share_only_the_range(method, axes):
    image = series()
    shared = {"reference": image} if method == "match" else {}
    window = (image.min(), image.max())
    expected = [run(frame, method, value_range=window, **shared) for frame in image]
    assert_array_equal(run(image, method, independent_axes=axes), expected)


def test_the_independent_axis_may_be_the_last():
    image = np.moveaxis(series()[:, 0, 0], 0, -1)
    expected = nh.enhance(series()[:, 0, 0], independent_axes=(0,))
    assert_array_equal(nh.enhance(image, independent_axes=(2,)), np.moveaxis(expected, 0, -1))
