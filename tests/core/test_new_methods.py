"""What the author of a new method can write, and the mistakes that are named."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from napari_histeq.core import Request, fit_image
from napari_histeq.core.mapping.formula import PatchFormula
from napari_histeq.core.spec import catalogue
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.options import Options
from napari_histeq.core.spec.parameters import Number

IMAGE = np.random.default_rng(0).uniform(0, 1, (20, 24))
TOP = 65535


@pytest.fixture
def run(monkeypatch):
    """Run a function as a spatial method, which is in no catalogue afterwards."""
    monkeypatch.setattr(catalogue, "REGISTRY", {})

    def run(function, image=IMAGE, value_range=(0, 1), **entry):
        method("New", Family.SPATIAL, use="", source="", **entry)(function)
        options = Options(value_range=value_range)
        request = Request(catalogue.REGISTRY[function.__name__], {}, options)
        return np.asarray(fit_image(image, request).result())

    return run


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: x * 0.5,
        lambda x: np.float64(0.5) * x,
        lambda x: TOP - x,
        lambda x: 9 + -x / 2 + x,
        lambda x: x * x / TOP,
        lambda x: np.sqrt(TOP * x),
        lambda x: abs(x - 9000),
        lambda x: TOP / (x + 1),
        lambda x: np.where(x > 30000, np.clip(x, 0, 40000), np.maximum(x, 1000)),
        lambda x: np.where(np.floor(x / 9000) == 2, x, 0),
        lambda x: np.where(np.maximum(x, 9000) != x, x, 0),
        lambda x: np.where((x > 9000) & ~(x > 30000) | (x > 60000), x, 0),
    ],
)
def test_a_formula_takes_what_an_array_takes(run, formula):
    result = run(lambda image: formula(image.levels))
    assert_allclose(result, formula(IMAGE * TOP) / TOP, atol=1e-6)


@pytest.mark.parametrize("choose", [lambda x: max(x, 2 * x), lambda x: x if x == 0 else -x])
def test_a_formula_is_neither_true_nor_false(run, choose):
    with pytest.raises(TypeError, match=r"np\.where .* np\.maximum"):
        run(lambda image: choose(image.levels))


def test_a_method_that_returns_a_list_is_told_so(run):
    with pytest.raises(TypeError, match="must return one Formula; got list"):
        run(lambda image: image.stretched([image.levels], image.top))


class OfPatch(PatchFormula):
    def __init__(self, function):
        self.function = function

    def of_patch(self, patch):
        return self.function(patch)


def in_chunks(image):
    return da.from_array(image, 8)


LOOKS = [
    lambda source: source.convolve(np.ones((1, 5))),
    lambda source: source.local_mean(2),
    lambda source: source.local_deviation(2),
]


@pytest.mark.parametrize("wrap", [np.asarray, in_chunks])
@pytest.mark.parametrize("look", LOOKS)
def test_a_halo_that_is_too_small_is_named(run, look, wrap):
    with pytest.raises(ValueError, match="looks 2 pixels away, but its halo is 1"):
        run(look, wrap(IMAGE), halo=lambda **_: 1)


@pytest.mark.parametrize("wrap", [np.asarray, in_chunks])
@pytest.mark.parametrize("image", [IMAGE, (255 * IMAGE).astype(np.uint8)])
@pytest.mark.parametrize("look", [*LOOKS, lambda patch: patch.levels_with_halo(2, no_data=np.nan)])
def test_a_patch_formula_cannot_look_beyond_the_halo(run, look, image, wrap):
    with pytest.raises(ValueError, match="looks 2 pixels away, but its halo is 1"):
        run(lambda _: OfPatch(look), wrap(image), value_range=None, halo=1)


@pytest.mark.parametrize("wrap", [np.asarray, in_chunks])
def test_the_local_deviation_takes_a_missing_neighbour_for_the_centre(run, wrap):
    def deviation(window):
        return np.where(np.isnan(window), window[12], window).std()

    image = IMAGE.copy()
    image[7, 8] = np.nan
    result = run(lambda image: image.local_deviation(2), wrap(image), halo=3)
    assert_allclose(result, ndimage.generic_filter(image, deviation, 5, mode="nearest"), atol=1e-6)


@pytest.mark.parametrize("wrap", [np.asarray, in_chunks])
@pytest.mark.parametrize("halo", [2, 3])
def test_a_patch_formula_can_filter_the_levels_with_their_halo(run, halo, wrap):
    def median(patch):
        filtered = ndimage.median_filter(patch.levels_with_halo(2, no_data=np.nan), (1, 1, 5, 5))
        return patch.select(patch.without_halo(filtered))

    def stretched_median(image):
        return image.stretched([OfPatch(median)], image.top)[0]

    expected = ndimage.median_filter(IMAGE, 5, mode="nearest")
    expected = (expected - expected.min()) / np.ptp(expected)
    assert_allclose(run(stretched_median, wrap(IMAGE), halo=halo), expected, atol=1e-6)


@pytest.mark.parametrize("wrap", [np.asarray, in_chunks])
def test_a_patch_formula_chooses_what_stands_for_no_data(run, wrap):
    def minimum(patch):
        lowest = ndimage.minimum_filter(patch.levels_with_halo(1, no_data=np.inf), (1, 1, 3, 3))
        return patch.select(patch.without_halo(lowest))

    image = IMAGE.copy()
    image[7, 8] = np.nan
    expected = ndimage.minimum_filter(np.nan_to_num(image, nan=1), 3, mode="nearest")
    expected[7, 8] = np.nan
    assert_allclose(run(lambda _: OfPatch(minimum), wrap(image), halo=1), expected, atol=1e-6)


def test_a_forgotten_select_is_named(run):
    unselected = OfPatch(lambda patch: patch.levels_with_halo(0, no_data=0))
    with pytest.raises(ValueError, match=r"not counted; return patch\.select"):
        run(lambda image: image.stretched([unselected], image.top)[0], value_range=(0, 0.5))


def test_a_halo_that_is_left_on_is_named(run):
    with pytest.raises(ValueError, match=r"patch\.without_halo"):
        run(lambda _: OfPatch(lambda patch: patch.levels_with_halo(1, no_data=0)), halo=1)


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        (Number("gain", 0.5, "", usual=(0, 5)), "write `usual` in floats"),
        (Number("gain", 0.5, "", usual=(1.0, 5.0), at_least=1), "gain must be a number ≥ 1"),
    ],
)
def test_a_default_that_is_not_valid_is_refused(run, parameter, message):
    with pytest.raises(ValueError, match=f"has a bad default: .*{message}"):
        run(lambda image: image.levels, parameters=[parameter])


@pytest.mark.parametrize(
    ("look", "error", "message"),
    [
        (lambda image: image.local_mean(image.levels**2), TypeError, "never of another formula"),
        (lambda image: image.local_deviation(1.5), TypeError, "whole number of pixels"),
        (lambda image: image.local_mean(-1), ValueError, "cannot be negative"),
    ],
)
def test_a_bad_radius_is_named(run, look, error, message):
    with pytest.raises(error, match=message):
        run(look, halo=2)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_a_flat_image_is_left_unchanged_without_the_method_asking(run, dtype):
    flat = np.full((20, 24), 7, dtype)
    result = run(lambda image: image.levels * (100 / image.top), flat, value_range=None)
    assert_array_equal(result, flat)


def test_a_second_method_of_the_same_name_is_refused(run):
    def twin(image):
        return image.levels

    run(twin)
    with pytest.raises(ValueError, match="already a method 'twin'"):
        run(twin)


@pytest.mark.parametrize("name", ["amount", "mask", "image"])
def test_a_parameter_cannot_have_the_name_of_an_option(run, name):
    with pytest.raises(ValueError, match=f"cannot have a parameter '{name}'"):
        run(lambda image: image.levels, parameters=[Number(name, 2.0, "", usual=(0.0, 5.0))])
