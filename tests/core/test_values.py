"""The kinds of value that users bring, for every method."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import napari_histeq as nh
from support.images import SIPI, color_picture, padded_ct, picture, scans, sipi
from support.methods import run

INTEGERS = ["int8", "int16", "int32", "int64", "uint16", "uint32", "uint64"]
# Bounds for the methods that cannot meet the usual one by their nature, each with its reason.
MAX_SCALING_ERROR = {}
MIN_DISTINCT_VALUES = {
    "log": 1500,  # above a tenth of the range, a logarithm is flatter than 1, and so merges levels
}
# The fixed curves, which change a flat image too.
BRIGHTENS_90_TO = {"gamma": 151, "log": 217, "asinh": 168}


@pytest.mark.parametrize("dtype", INTEGERS)
@pytest.mark.parametrize("end", ["min", "max"])
def test_every_integer_type_gives_the_same_levels_at_either_end(method, dtype, end):
    levels = picture().astype(np.int16) - picture().min()
    offset = np.iinfo(dtype).min if end == "min" else np.iinfo(dtype).max - int(levels.max())
    offset = np.array(offset, dtype)
    result = run(levels.astype(dtype) + offset, method)
    assert result.dtype == dtype
    assert_array_equal(result - offset, run(levels, method))


@pytest.mark.parametrize("dtype", ["float16", "float32", "longdouble"])
def test_every_float_type(method, dtype):
    result = run(picture().astype(dtype), method)
    assert result.dtype == dtype
    assert_allclose(result, run(picture().astype(float), method), rtol=1e-3)


@pytest.mark.parametrize("factor", [1e-312, 1e-300, 1e300, 3.9e306])
def test_extreme_floats(method, factor):
    image = picture() - 82.0
    error = np.abs(run(image * factor, method) / factor - run(image, method)).mean()
    assert error < MAX_SCALING_ERROR.get(method, 0.1), (
        f"Scaling an image must only scale its result, so {method} should work on levels, not "
        "values. If it jumps at ties by its nature, so that rounding errors tip pixels over, give "
        "it a bound of its own in MAX_SCALING_ERROR, with the reason."
    )


def read_only(image):
    image.flags.writeable = False
    return image


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize(
    "store",
    [
        lambda image: image.astype(image.dtype.newbyteorder()),
        lambda image: image.repeat(2, axis=1)[:, ::2],
        lambda image: image[::-1].copy()[::-1],
        np.asfortranarray,
        read_only,
        np.ma.MaskedArray,
    ],
    ids=["swapped", "strided", "reversed", "fortran", "read-only", "masked"],
)
def test_any_layout_and_the_input_is_untouched(method, store, dtype):
    image = picture().astype(dtype)
    stored = store(image.copy())
    result = run(stored, method)
    assert_array_equal(result, run(image, method))
    assert_array_equal(stored, image)
    assert result.flags.writeable
    assert not np.shares_memory(result, stored)


def test_what_a_masked_array_hides_is_ignored(method):
    image = picture().astype(np.int16)
    image[:9] = 30000
    result = run(np.ma.masked_equal(image, 30000), method)
    assert_array_equal(result.mask, image == 30000)
    assert_array_equal(result.data, run(image, method, ignore=30000))


STORAGES = {
    "times 257": (lambda image: image.astype(np.uint16) * 257, (0, 65535)),
    "12-bit": (lambda image: np.round(image / 255 * 4095).astype(np.uint16), (0, 4095)),
    "signed": (lambda image: image.astype(np.int16) - 1000, (-1000, -745)),
    "float": (lambda image: (image / 255 * 7 - 3).astype(np.float32), (-3, 4)),
}


@pytest.mark.parametrize("name", ["picture", *SIPI])
def test_a_picture_looks_the_same_however_it_is_stored(method, name):
    image = picture(256, 256) if name == "picture" else sipi(name)[:512, :512]
    parameters = {"alpha": 0.5} if method == "gbhe" else {}
    expected = run(image, method, **parameters) / 255
    for storage, (store, (low, high)) in STORAGES.items():
        result = run(store(image), method, value_range=(low, high), **parameters)
        distance = np.abs((result.astype(float) - low) / (high - low) - expected).mean()
        assert distance <= 0.015, storage


def test_signed_values_keep_their_order(curve_method):
    result = run(np.arange(-1000, 1001, dtype=np.int16), curve_method)
    assert (np.diff(result.astype(int)) >= 0).all()
    assert -1000 <= result[0] < result[-1] <= 1000


def test_adding_a_constant_adds_it_to_the_result(method):
    ct = padded_ct()
    assert_array_equal(run(ct - 1024, method), run(ct, method) - 1024)


def test_few_levels_stay_apart():
    image = np.array([[1000, 1001], [1002, 1003]], np.uint16)
    assert_array_equal(nh.enhance(image, "he"), image)
    assert nh.enhance(image, "he", dtype="uint16").ravel().tolist() == [0, 21845, 43690, 65535]


def test_nothing_passes_through_8_bits(method):
    image = np.random.default_rng(0).integers(0, 4096, (128, 128), dtype=np.uint16)
    assert len(np.unique(run(image, method))) > MIN_DISTINCT_VALUES.get(method, 2000), (
        f"A 12-bit image must keep its depth, so {method} must not round to 256 levels on the way. "
        "If it merges levels by its nature, as a minimum filter does, give it a bound of its own "
        "in MIN_DISTINCT_VALUES, with the reason."
    )


@pytest.mark.parametrize("dtype", ["uint32", "int64", "uint64"])
def test_a_huge_span_takes_little_memory(method, dtype):
    least, greatest = np.iinfo(dtype).min, np.iinfo(dtype).max
    image = np.array([[least, greatest], [least, greatest // 2]], dtype)
    parameters = {"alpha": 0.5} if method == "gbhe" else {}
    run(image, method, **parameters)  # compiling takes memory too
    tracemalloc.start()
    result = run(image, method, **parameters)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 32 * 2**20
    assert result.dtype == dtype
    if nh.METHODS[method].is_curve:
        assert result[0, 0] <= result[1, 1] <= result[0, 1]
    if method == "he":
        assert result[0].tolist() == [least, greatest]


@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf])
def test_what_is_not_finite_is_kept_and_does_not_spread(method, odd):
    for image in (np.array([[0, 0.5], [1, 0]], np.float32), picture().astype(np.float32)):
        image[1, 1] = odd
        result = run(image, method)
        assert_array_equal(result[1, 1], odd)
        assert np.isfinite(result).sum() == image.size - 1
        image[1, 1] = -7
        assert_array_equal(result[image != -7], run(image, method, ignore=-7)[image != -7])


def test_a_pixel_with_no_data_is_not_taken_for_black_or_white(method):
    image = np.add.outer(np.arange(64.0), np.arange(64.0)) / 126
    holed = image.copy()
    holed[30, 30] = np.nan
    change = np.nanmax(np.abs(run(holed, method) - run(image, method)))
    assert change < 0.25, (
        f"One NaN in a smooth ramp changed other pixels of {method}'s result by {change:.0%} of "
        "the range. Give `levels_with_halo` a `no_data` that cannot sway the filter."
    )


@pytest.mark.parametrize("outliers", [[1e6], [-1e6], [1e6, 1e12], [-3e38, 3e38], [-9999] * 9000])
def test_he_levels_the_ordinary_pixels_beside_outliers(outliers):
    ramp = np.linspace(0, 1, 10000) ** 2
    result = nh.enhance(np.append(ramp, outliers).astype(np.float32), "he")[:10000].astype(float)
    assert_allclose((result - result[0]) / np.ptp(result), np.linspace(0, 1, 10000), atol=0.005)


def test_an_outlier_in_wide_integers():
    image = np.append(np.arange(1000), 2**32 - 1).astype(np.uint32)
    assert_allclose(nh.enhance(image, "he"), np.linspace(0, 2**32 - 1, 1001), atol=1)


def test_percentiles_find_the_range_beside_an_outlier(method):
    image = np.linspace(0, 1, 10000, dtype=np.float32).reshape(100, 100)
    image[50, 50] = 1e6
    reference = {"reference": np.linspace(0, 1, 99)} if method == "match" else {}
    result = run(image, method, percentiles=(0.1, 99.9), **reference)
    assert 0 <= result.min() < 0.3
    assert 0.99 < result[50, 50] == result.max() <= 1


@pytest.mark.parametrize(
    "image",
    [
        np.zeros((5, 6), np.uint8),
        np.full((5, 6), 90, np.uint8),
        np.full((5, 6), -3, np.int16),
        np.full((5, 6), 0.1),
        np.full((1, 1), 7, np.float32),
    ],
)
def test_a_flat_image_is_unchanged(method, image):
    is_brightened = method in BRIGHTENS_90_TO and image[0, 0] == 90
    expected = np.full((5, 6), BRIGHTENS_90_TO[method]) if is_brightened else image
    assert_array_equal(run(image, method), expected)


def test_a_flat_image_is_unchanged_whatever_the_range(method):
    image = np.full((5, 6), 0.1)
    assert_array_equal(run(image, method, percentiles=(1, 99)), image)
    if method == "window":  # a fixed curve, which goes through the levels and back
        assert run(image, method, value_range=(-1, 0.7)) == pytest.approx(image, rel=1e-14)
    elif method not in BRIGHTENS_90_TO:
        assert_array_equal(run(image, method, value_range=(-1, 0.7)), image)


def test_padding_is_kept_and_has_no_effect(method):
    ct = padded_ct()
    padding = ct == -2000
    result = run(ct, method, ignore=-2000)
    assert (result[padding] == -2000).all()
    assert ct[~padding].min() <= result[~padding].min()
    other = np.where(padding, np.int16(30000), ct)
    assert_array_equal(run(other, method, ignore=30000)[~padding], result[~padding])


def test_an_ignored_interval_leaves_the_range(method):
    image = picture()
    image[:10] = np.random.default_rng(0).integers(0, 21, image[:10].shape)
    result = run(image, method, ignore=(0, 20))
    assert_array_equal(result[:10], image[:10])
    assert result[10:].min() >= 21


# These take the large areas out on purpose, so only their edges can be compared.
REMOVE_THE_BACKGROUND = {"flatten"}


def test_nothing_is_inverted(method):
    xray = 1023 - scans()["12-bit MR"]
    pair = xray, run(xray, method)
    if method in REMOVE_THE_BACKGROUND:
        pair = [np.diff(image.astype(int)) for image in pair]
    assert np.corrcoef(*map(np.ravel, pair))[0, 1] > 0.8, (
        f"the result of {method} is not bright where the image is. If the method is meant to "
        "remove the background, add it to REMOVE_THE_BACKGROUND, above this test"
    )


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (picture(), {"mask": np.zeros(picture().shape, bool)}),
        (picture(), {"mask": np.zeros(picture().shape, bool), "percentiles": (1, 99)}),
        (picture(), {"ignore": (0, 255)}),
        (picture(), {"value_range": (200, 255)}),
        (np.stack([picture()] * 2), {"mask": [0], "independent_axes": 0}),
        (np.full((4, 4), np.nan), {}),
        (np.zeros((0, 4)), {}),
    ],
)
def test_nothing_to_count_is_an_error(method, image, options):
    with pytest.raises(ValueError, match=r"(nothing|no pixels) to count"):
        run(image, method, **options)


def test_an_empty_slice_alone_is_unchanged(method):
    stack = np.stack([picture(), picture()])
    result = run(stack, method, mask=np.array([0, 1])[:, None, None], independent_axes=(0,))
    assert_array_equal(result, [picture(), run(picture(), method)])


@pytest.mark.parametrize(
    ("dtype", "named"),
    [(bool, "bool"), (complex, "complex128"), (str, "strings"), (object, "object")],
)
def test_a_type_with_no_intensities_is_named(method, dtype, named):
    with pytest.raises(TypeError, match=named):
        run(picture().astype(dtype), method)


def test_a_palette_picture_is_not_taken_for_its_indices():
    colored = Image.fromarray(color_picture()).quantize(16)
    with pytest.raises(TypeError, match=r"palette picture.*convert\('RGBA'\)"):
        nh.enhance(colored)
    grey = Image.fromarray(picture()).convert("RGB").quantize(16)
    assert_array_equal(nh.enhance(grey), nh.enhance(np.asarray(grey.convert("L"))))


def test_inks_are_not_taken_for_red_green_and_blue():
    with pytest.raises(ValueError, match="mode 'CMYK'"):
        nh.enhance(Image.fromarray(color_picture()).convert("CMYK"), rgb=True)


@pytest.mark.parametrize("name", ["scan.tif", Path("scan.tif")])
def test_a_file_name_is_not_taken_for_an_image(name):
    with pytest.raises(TypeError, match="read the file first"):
        nh.enhance(name)
