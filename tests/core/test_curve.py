"""Reusing and inverting a fitted curve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_histeq as nh
from support.images import color_picture, picture
from support.methods import fit, run


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (picture(), {}),
        (picture() / 7, {"percentiles": (2, 98), "dtype": "uint16"}),
        (picture().astype(np.int16), {"ignore": 110, "mask": np.tri(48, 56), "outside": "keep"}),
        (np.stack([picture(), picture() // 2]), {"independent_axes": (0,)}),
        (color_picture(), {"rgb": True}),
        (color_picture(), {"rgb": True, "color": "channels"}),
    ],
)
def test_a_curve_on_its_own_image_equals_enhance(curve_method, image, options):
    assert_array_equal(
        fit(image, curve_method, **options)(image), run(image, curve_method, **options)
    )


def test_a_curve_serves_other_shapes_and_types():
    curve = nh.fit(np.array([100, 110, 120, 130], np.uint16))
    assert curve(np.array([[5, 100], [115, 9000]], np.uint16)).tolist() == [[100, 100], [110, 130]]
    assert curve(np.array([109.5, 120])).tolist() == [105, 120]


def test_a_type_too_small_for_the_curve_is_refused():
    with pytest.raises(ValueError, match=r"0 to 4000.*uint8"):
        nh.fit(np.array([0, 4000], np.uint16))(picture())


def test_curves_per_slice_need_as_many_slices():
    curve = nh.fit(np.stack([picture()] * 2), independent_axes=(0,))
    with pytest.raises(ValueError, match="2 indices along axis 0"):
        curve(np.stack([picture()] * 3))


@pytest.mark.parametrize("dtype", [None, "uint16", "float32"])
def test_the_inverse_restores_every_level_that_was_not_merged(curve_method, dtype):
    image = picture()
    curve = fit(image, curve_method, dtype=dtype)
    result = curve(image)
    restored = curve.inverse(result)
    assert restored.dtype == image.dtype
    for value in np.unique(result):
        merged = image[result == value]
        assert_array_equal(restored[result == value], np.floor(merged.mean() + 0.5))


def test_the_inverse_of_floats_is_within_a_level():
    image = np.random.default_rng(0).normal(size=5000)
    curve = nh.fit(image, "bbhe")
    assert_allclose(curve.inverse(curve(image)), image, atol=2 * np.ptp(image) / 65535)


def test_the_inverse_keeps_ignored_pixels_and_restores_colour():
    image = color_picture()
    image[:4] = 0
    curve = nh.fit(image, "qhecl", rgb=True, ignore=0)
    restored = curve.inverse(curve(image))
    assert not restored[:4].any()
    assert np.abs(restored.astype(int) - image).mean() < 1


def test_the_inverse_of_a_flat_fit():
    image = np.full((3, 3), 90, np.uint8)
    for dtype in (None, "float32"):
        curve = nh.fit(image, dtype=dtype)
        assert_array_equal(curve.inverse(curve(image)), image)


def test_too_many_curves_are_refused_at_once():
    with pytest.raises(ValueError, match="fewer independent_axes"):
        nh.fit(np.linspace(0, 1, 10000).reshape(5000, 2), independent_axes=(0,))
