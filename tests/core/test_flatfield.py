"""`flatfield`: with measured frames, and with the lighting estimated from many fields."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import napari_histeq as nh
from napari_histeq.core import Request, fit_image, share_curves, share_flat
from napari_histeq.recipes.recipe import bind_arrays
from support.images import data_file
from support.methods import members
from support.plates import LIGHTS, fields, unevenness


def flatfield(image, flat, **arguments):
    return nh.enhance(image, "flatfield", flat=flat, **arguments)


def by_definition(image, flat, dark=0.0):
    return (image - dark) / (flat - dark) * np.mean(flat - dark)


def estimate(images, **arguments):
    request = Request.checked("flatfield", flat="all", **arguments)
    return share_flat(members(images, request)).flat


def error_of(flat, light):
    ratio = np.squeeze(flat) / light
    return np.abs(ratio / ratio.mean() - 1).max()


def test_by_hand():
    image, flat = np.array([[60, 110], [250, 77]], np.uint8), np.array([[110, 210], [110, 10]])
    # The three lit pixels got 100, 200 and 100, so their mean is 133⅓.
    assert flatfield(image, flat, dark=10).tolist() == [[67, 67], [255, 77]]
    assert flatfield(image, flat, dark=10, amount=0.5).tolist() == [[63, 88], [255, 77]]
    assert flatfield(image, flat, dark=10, value_range=(0, 200), dtype="uint8")[0, 0] == 85


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "int32", "float32", "float64"])
@pytest.mark.parametrize("wrap", [np.asarray, lambda x: da.from_array(x, 13)])
def test_a_measured_flat_is_exact_and_clipped_only_by_the_type(wrap, dtype):
    rng = np.random.default_rng(0)
    image, dark = rng.uniform(5, 200, (3, 30, 40)).astype(dtype), rng.uniform(0, 9, (30, 40))
    flat = rng.uniform(40, 200, (30, 40))
    expected = by_definition(image, flat, dark)
    if np.dtype(dtype).kind != "f":
        expected = np.floor(expected + 0.5).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    result = pickle.loads(pickle.dumps(flatfield(wrap(image), wrap(flat), dark=wrap(dark))))
    assert type(result) is type(wrap(image))
    assert_allclose(result, expected.astype(dtype), rtol=1e-12, strict=True)


def test_pixels_with_no_data_or_no_light_are_kept():
    image = np.array([[np.nan, -9, 4, 4, 4, 4]] * 2)
    flat = np.array([[2, 2, np.nan, 0, 2, 4]] * 2)
    assert_array_equal(flatfield(image, flat, ignore=-9)[0], [np.nan, -9, 4, 4, 5, 2.5])


def test_a_pixel_below_dark_does_not_turn_into_padding():
    image = np.array([[0, 90, 300]] * 2, np.uint16)
    assert flatfield(image, np.full((2, 3), 900), dark=100, ignore=0)[0].tolist() == [0, 1, 200]


def test_another_type_keeps_fields_comparable():
    flat = np.array([[1.0, 3.0]] * 2)
    for value in (257, 2570):
        result = flatfield(np.full((2, 2), value, np.uint16), flat, dtype="uint8")
        assert result[0, 0] == 2 * value // 257
    assert flatfield(np.full((2, 2), 6.0), flat, dtype="uint8")[0].tolist() == [255, 0]


@pytest.mark.parametrize("axis", [0, 1, 3])
def test_each_channel_has_its_own_flat_and_mean(axis):
    rng = np.random.default_rng(0)
    image, flats = rng.uniform(1, 9, (2, 4, 10, 12)), rng.uniform(1, 2, (2, 10, 12))
    flats[1] *= 50
    expected = np.moveaxis(np.array(list(map(by_definition, image, flats))), 0, axis)
    image, flat = np.moveaxis(image, 0, axis), np.moveaxis(flats, 0, -1 if axis == 3 else 0)
    assert_allclose(flatfield(image, flat, channel_axis=axis), expected)
    by_channel = nh.Recipe.per_channel([nh.Recipe("flatfield", flat=x) for x in flats], axis)
    assert_allclose(by_channel(image), expected)


def test_each_colour_has_its_own_and_alpha_is_kept():
    rng = np.random.default_rng(0)
    image, flat = rng.uniform(1, 9, (10, 12, 4)), rng.uniform(1, 2, (10, 12, 4)) * [1, 2, 3, 1]
    for own in (flat, flat[..., 0]):
        result = flatfield(image, own, rgb=True)
        for k in range(3):
            wanted = by_definition(image[..., k], own[..., k] if own.ndim == 3 else own)
            assert_allclose(result[..., k], wanted)
        assert_array_equal(result[..., 3], image[..., 3])


def test_the_flat_lies_in_the_same_place_on_each_resolution():
    light = 100 * LIGHTS["dome"](64)
    fine, coarse = flatfield([light, light[1::2, 1::2]], light)
    assert_allclose(fine, light.mean())
    assert_allclose(coarse, light.mean())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs a flat"),
        ({"flat": np.ones((30, 41))}, r"flat has shape \(30, 41\).*\(30, 40\)"),
        ({"flat": np.ones((1, 40))}, r"flat has shape \(1, 40\)"),
        ({"flat": np.ones((2, 40, 30))}, r"flat has shape \(2, 40, 30\)"),
        ({"flat": np.ones((30, 40)), "dark": np.ones((40, 30))}, r"dark has shape \(40, 30\)"),
        ({"flat": np.ones((30, 40)), "dark": 1}, "no brighter than dark"),
        ({"flat": "flat.tif"}, "flat must be an image, or 'all'"),
        ({"flat": "all", "dark": np.nan}, "dark must be a finite number"),
        ({"flat": "all"}, "at least 5 fields .* got 3"),
    ],
)
def test_what_does_not_fit_is_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nh.enhance(np.ones((3, 30, 40)), "flatfield", **arguments)


def test_frames_are_needed_but_not_saved(tmp_path):
    image, frames = np.full((4, 4), 9.0), {"flat": np.tri(4) + 2, "dark": np.eye(4)}
    nh.Recipe("flatfield", **frames).save(tmp_path / "r.json")
    recipe = nh.Recipe.load(tmp_path / "r.json")
    assert (recipe.needs, recipe) == (("flat", "dark"), nh.Recipe("flatfield", **frames))
    assert_allclose(recipe(image, **frames), by_definition(image, **frames))
    with pytest.raises(ValueError, match="needs a dark"):
        recipe(image, flat=frames["flat"])
    nh.Recipe("flatfield", flat="all", dark=7).save(tmp_path / "r.json")
    assert nh.Recipe.load(tmp_path / "r.json").arguments == {"flat": "all", "dark": 7}


def test_compare_takes_it_only_with_a_flat():
    image = fields("dome", count=1, side=32)[0]
    assert "flatfield" not in nh.compare(image, metrics=["ambe"]).index
    assert nh.compare(image, metrics=["ambe"], flat=np.ones((32, 32))).ambe["flatfield"] == 0


@pytest.mark.parametrize("light", LIGHTS)
@pytest.mark.parametrize(("radius", "contrast"), [(2, 2), (3, -0.6), (8, 4)])
def test_the_estimate_from_30_fields_is_within_2_percent(light, radius, contrast):
    stack = fields(light, radius=radius, contrast=contrast) + 100
    assert error_of(estimate([stack], dark=100) - 100, LIGHTS[light](128)) < 0.02


def test_files_chunks_and_order_do_not_change_the_estimate():
    stack = fields("dome", count=8, side=48)
    flat = estimate([stack])
    assert_array_equal(estimate(list(stack[::-1])), flat[0], strict=True)
    assert_array_equal(flatfield(stack, "all"), flatfield(stack, flat))
    assert_array_equal(flatfield(da.from_array(stack, (3, 20, 48)), "all"), flatfield(stack, flat))


def test_each_channel_has_its_own_estimate():
    stack = np.stack([fields(light, count=12, side=64) for light in ("dome", "ripple")], axis=1)
    flat = estimate([stack], channel_axis=1)
    assert flat.shape == (1, 2, 64, 64)
    for k in range(2):
        assert_array_equal(flat[:, k], estimate([stack[:, k]]))


def test_blank_fields_and_padding_play_no_part():
    stack = fields("dome").astype(np.float32)
    stack[:3], stack[3], stack[4:12, :40], stack[:, 60:62] = 0, np.nan, -1, -1
    assert error_of(estimate([stack], ignore=-1), LIGHTS["dome"](128)) < 0.02


@pytest.mark.parametrize("arguments", [{}, {"cover": 0.005}, {"contrast": 0.1}, {"radius": 20}])
@pytest.mark.parametrize("drift", [0, 0.1])
def test_objects_that_stay_in_place_are_not_divided_away(arguments, drift):
    with pytest.raises(ValueError, match="same objects in the same place"):
        flatfield(fields("dome", drift=drift, **arguments), "all")


def test_empty_fields_are_no_still_objects():
    assert error_of(estimate([fields("ripple", contrast=0)]), LIGHTS["ripple"](128)) < 0.01


def test_a_field_of_another_shape_is_named():
    with pytest.raises(ValueError, match="its fields are 20×21, and those before it 20×20"):
        estimate([np.ones((20, 20)), np.ones((20, 21))])


def test_memory_does_not_grow_with_the_number_of_fields():
    stack = fields("dome", count=40, side=32)

    def peak(count):
        tracemalloc.start()
        estimate([stack] * count)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    estimate([stack])
    assert peak(50) < 1.2 * peak(5)


def test_one_curve_after_one_flat(tmp_path):
    stack, recipe = fields("dome", count=8, side=48), nh.Recipe("flatfield", flat="all").then("he")
    treatment = bind_arrays(recipe)
    shared = share_curves(members(stack, treatment))
    assert_array_equal([fit_image(x, shared).result() for x in stack], recipe(stack))

    nh.fit(stack, recipe.method, **recipe.arguments).save(tmp_path / "curve.json")
    curve = nh.Curve.load(tmp_path / "curve.json")
    assert_array_equal(curve(stack, flat=shared.requests[0].flat), recipe(stack))
    with pytest.raises(ValueError, match="needs a flat"):
        curve(stack)


@pytest.mark.parametrize("name", ["cells", "small_fields"])
def test_real_plates_become_even(name):
    stack = tifffile.imread(data_file(f"plates/{name}.tif"))
    assert unevenness(flatfield(stack, "all")) < unevenness(stack) / 4


@pytest.mark.parametrize("band", [0, 100, 40, np.nan])
def test_the_mean_is_over_the_pixels_that_got_light(band):
    flat = np.full((8, 8), 3000.0)
    flat[:2] = band
    result = nh.enhance(np.full((8, 8), 1100, "u2"), "flatfield", flat=flat, dark=100)
    assert (result[0, 0], result[-1, 0]) == (1100, 1000)


@pytest.mark.parametrize("shape", [(9, 10), (4, 9, 10), (2, 9, 10)])
def test_a_stack_of_frames_is_combined_by_its_median(shape):
    random = np.random.default_rng(0)
    image, options = random.uniform(500, 900, shape), {}
    flats, darks = random.uniform(900, 999, (7, 9, 10)), random.uniform(90, 99, (5, 9, 10))
    if shape[0] == 2:
        flats, options = np.stack([flats, flats[::-1, ::-1]], 1), {"channel_axis": 0}
    single = {"flat": np.median(flats, 0), "dark": np.median(darks, 0)}
    result = nh.enhance(image, "flatfield", flat=flats, dark=darks, **options)
    np.testing.assert_allclose(result, nh.enhance(image, "flatfield", **single, **options))


@pytest.mark.parametrize(("level", "dark"), [(0.5, 0), (100.5, 100)])
def test_a_background_about_the_dark_level_shows_no_lighting(level, dark):
    fields = np.random.default_rng(0).normal(level + np.sin(np.arange(128) / 15), 5, (8, 128, 128))
    with pytest.raises(ValueError, match="background lies about the dark level"):
        nh.enhance(fields, "flatfield", flat="all", dark=dark)
