"""Recipes with steps and channels."""

import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_histeq as nh
from napari_histeq import Recipe
from napari_histeq.core import (
    CountedImage,
    Request,
    chained,
    distribution,
    fit_image,
    make_palette,
    run_unrounded,
    share_curves,
    write_record,
)
from napari_histeq.recipes.recipe import bind_arrays
from support.images import color_picture, picture
from support.methods import arguments_for, members
from support.stores import stored

SQUARE_AND_BACK = Recipe("gamma", gamma=2).then("gamma", gamma=0.5)


def stack(dtype="uint16", gain=9):
    planes = [np.roll(picture(), 7 * z, 1) // (z + 1) + 3 for z in range(3)]
    return (np.stack(planes).astype(float) * gain).astype(dtype)


def padded(dtype="int16", value=-2000):
    return np.pad(picture().astype(dtype) * 9 + 50, 4, constant_values=value)


def test_no_depth_is_lost_between_steps():
    ramp = np.arange(256, dtype=np.uint8)
    first, second = SQUARE_AND_BACK.steps
    assert len(np.unique(second(first(ramp)))) < 200
    assert_array_equal(SQUARE_AND_BACK(ramp), ramp, strict=True)


def test_two_curves_by_hand():
    image = np.array([100, 125, 150, 200], np.uint16)
    recipe = Recipe("gamma", gamma=2).then("window", value_range=(100, 150), dtype="uint8")
    assert recipe(image).tolist() == [0, 32, 128, 255]  # of 100, 106.25, 125 and 200


def test_on_floats_a_chain_is_its_steps_in_turn(method):
    image = stack("float32", 0.01)[:2]
    second = Recipe(method, **arguments_for(method, image[0]))
    assert_array_equal(Recipe("flatten").then(second)(image), second(nh.enhance(image, "flatten")))


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "int64", "float16", "float64"])
@pytest.mark.parametrize("name", ["he", "bbhe", "gamma"])
def test_a_step_that_changes_nothing_changes_nothing(name, dtype):
    image = picture().astype(dtype) // 2 + 9
    alone = nh.enhance(image, name)
    for recipe in (Recipe("window").then(name), Recipe(name).then("window")):
        assert recipe(image).dtype == dtype
        assert_allclose(recipe(image), alone, atol=1 if name == "bbhe" else 0)


def test_integers_too_large_for_floats_survive():
    image = np.array([0, 1, 2, 9], np.uint64) + np.uint64(2**63)
    assert_array_equal(Recipe("window").then("window")(image), image, strict=True)


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: da.from_array(x, 20)])
@pytest.mark.parametrize("later", [{}, {"ignore": -2000}, {"ignore": 700}])
def test_padding_stays_padding_in_later_steps(wrap, later):
    image, other = padded(), padded(value=-1500)
    is_padding = image == -2000
    result = Recipe("flatten", ignore=-2000).then("he", **later)(wrap(image))
    assert type(result) is type(wrap(image))
    assert_array_equal(np.asarray(result) == -2000, is_padding)
    unaffected = Recipe("flatten", ignore=-1500).then("he", ignore=later.get("ignore"))(other)
    assert_array_equal(np.asarray(result)[~is_padding], unaffected[~is_padding])


def test_padding_is_not_counted_even_after_a_step_that_put_it_on_black():
    image = padded()
    recipe = Recipe("window", ignore=-2000, dtype="uint8").then("he")
    assert_array_equal(recipe(image)[4:-4, 4:-4], recipe(image[4:-4, 4:-4]))
    assert not recipe(image)[0].any()


def test_no_data_survives_a_step_to_integers():
    image = picture().astype(np.float32)
    image[0, :3] = np.nan, np.inf, -np.inf
    result = Recipe("stretch").then("clahe")(image)
    assert_array_equal(result[0, :3], image[0, :3])
    assert np.isfinite(result[1:]).all()
    result = Recipe("stretch", dtype="uint8").then("he", dtype="float32")(image)
    assert_array_equal(result[0, :3], [np.nan, 1, 0])


def test_a_later_step_ignores_what_would_round_to_its_value():
    image = np.array([0, 1, 2, 30, 200, 255], np.uint8)
    result = Recipe("gamma", gamma=2).then("he", ignore=0)(image)
    assert result.tolist() == [0, 0, 0, 1, 128, 255]


def test_colour_and_alpha_pass_through_steps():
    image = np.dstack([color_picture(), color_picture()[::-1, :, 0]])
    recipe = Recipe("gamma", gamma=2, rgb=True).then("window", rgb=True, dtype="uint16")
    result = recipe(image)
    assert_array_equal(result[..., 3], image[..., 3].astype(np.uint16) * 257)
    assert_allclose(result / 257, nh.enhance(image, "gamma", gamma=2, rgb=True), atol=1.5)


STEP = st.builds(
    lambda name, options: Recipe(name, **options),
    st.sampled_from(["he", "gamma", "stretch", "clahe", "flatten", "mpghe"]),
    st.fixed_dictionaries(
        {},
        optional={
            "ignore": st.just(0),
            "dtype": st.sampled_from(["uint8", "float32"]),
            "amount": st.just(0.6),
            "percentiles": st.just((2, 98)),
        },
    ),
)
CHAIN = STEP | st.builds(Recipe.then, STEP, STEP)
CHANNELS = st.builds(Recipe.per_channel, st.lists(st.none() | CHAIN, min_size=3, max_size=3))
RECIPE = CHANNELS | st.builds(Recipe.then, CHAIN | CHANNELS, STEP | CHANNELS)


@settings(max_examples=20)
@given(recipe=RECIPE)
def test_every_way_to_run_a_recipe_gives_the_same(recipe, tmp_path):
    image = np.pad(stack(), [(0, 0), (2, 0), (0, 3)])
    expected = recipe(image)
    recipe.save(tmp_path / "recipe.json")
    fitted = fit_image(image, bind_arrays(recipe))
    region = slice(1, 3), slice(5, 30), slice(0, 9)
    assert_array_equal(fitted.compute_region(region), expected[region], strict=True)
    for result in (
        nh.enhance(image, recipe.method, **recipe.arguments),
        pickle.loads(pickle.dumps(recipe(da.from_array(image, (2, 30, 40))))).compute(),
        recipe([image, image[:, ::2, ::2]])[0],
    ):
        assert_array_equal(result, expected, strict=True)
    assert Recipe.load(tmp_path / "recipe.json") == recipe == eval(repr(recipe))


@given(recipes=st.lists(st.none() | CHAIN, min_size=3, max_size=3), axis=st.sampled_from([0, -1]))
def test_each_channel_comes_out_as_it_would_alone(recipes, axis):
    image = np.moveaxis(np.pad(stack(), [(0, 0), (2, 0), (0, 3)]), 0, axis)
    result = Recipe.per_channel(recipes, channel_axis=axis)(image)
    alone = [r(x) if r else x for r, x in zip(recipes, np.moveaxis(image, axis, 0), strict=True)]
    assert_array_equal(result, np.stack(alone, axis), strict=True)


@pytest.mark.parametrize("count", [2, 4])
def test_another_number_of_channels_is_an_error(count):
    with pytest.raises(ValueError, match=f"for {count} channels, but the image has 3 along axis 0"):
        Recipe.per_channel([Recipe("he")] * count)(stack())


def test_an_error_says_in_which_channel_and_step():
    late = Recipe("he").then("he", value_range=(0, 10**6))
    with pytest.raises(ValueError, match=r"in channel 1, in step 2, value_range=.* uint16"):
        Recipe.per_channel([None, late, None])(stack())


def test_arrays_reach_the_channels_that_need_them():
    image, masks = np.stack([stack(), stack()[::-1]]), stack() % 5 > 1
    by_channel = Recipe.per_channel([Recipe("he"), None, Recipe("match")], channel_axis=1)
    for mask in (masks, masks[None], masks[2]):
        result = by_channel(image, mask=mask, reference=[stack() // 3])
        own = np.broadcast_to(mask, image.shape)
        assert_array_equal(result[:, 0], nh.enhance(image[:, 0], mask=own[:, 0]))
        matched = nh.enhance(image[:, 2], "match", mask=own[:, 2], reference=stack()[2] // 3)
        assert_array_equal(result[:, 2], matched)


def test_a_mask_goes_to_the_steps_that_need_one():
    image, mask = stack()[0], np.tri(*picture().shape)
    recipe = Recipe("stretch", mask=1 - mask).then("he")
    assert recipe.needs == ("mask",)
    expected = Recipe("stretch", mask=mask).then("he")(image)
    assert_array_equal(recipe(image, mask=mask), expected)
    assert_array_equal(nh.enhance(image, recipe.method, **recipe.arguments, mask=mask), expected)
    with pytest.raises(ValueError, match="takes no reference"):
        recipe(image, reference=image)


def test_options_beside_steps_hold_for_all_and_the_type_for_the_last():
    plain = Recipe("he").then("clahe")
    whole = Recipe("he", ignore=0).then("clahe", ignore=0, dtype="uint8")
    assert Recipe(plain.method, **plain.arguments, ignore=0, dtype="uint8") == whole
    with pytest.raises(TypeError, match="percentiles belongs in one of the steps"):
        Recipe(plain.method, **plain.arguments, percentiles=(1, 99))


@pytest.mark.parametrize(
    "recipe", [Recipe("he").then("clahe"), Recipe.per_channel([Recipe("he"), None, None])]
)
def test_the_result_is_of_the_images_own_kind(recipe):
    image, mask = stack(), np.tri(*picture().shape, dtype=bool)
    named = xr.DataArray(image, dims=("c", "y", "x"), attrs={"unit": "counts"})
    result = recipe(named, mask=xr.DataArray(mask.T, dims=("x", "y")))
    assert (result.dims, result.attrs) == (named.dims, named.attrs)
    assert_array_equal(result, recipe(image, mask=mask))

    hidden = np.broadcast_to(mask, image.shape)
    result = recipe(np.ma.masked_array(image, hidden))
    assert_array_equal(result.mask, hidden)
    assert_array_equal(result.data[hidden], image[hidden])
    other = recipe(np.ma.masked_array(np.where(hidden, 7, image), hidden))
    assert_array_equal(result.compressed(), other.compressed())


def test_steps_with_a_fit_for_each_slice_read_only_the_slice_that_is_asked_for():
    array, store = stored(stack("uint8", 1), (1, 48, 56))
    result = Recipe("flatten").then("clahe")(array)
    assert not store.reads
    result[1].compute()
    assert store.reads == {(1, 0, 0): 1}


def test_lazy_steps_take_no_more_memory_on_more_data(monkeypatch):
    monkeypatch.setenv("NAPARI_HISTEQ_THREADS", "1")

    def peak(planes):
        volume = da.random.default_rng(0).integers(
            0, 900, (planes, 512, 512), "u2", chunks=(1, 512, 512)
        )
        tracemalloc.start()
        Recipe("gamma", ignore=0).then("he")(volume).max().compute(scheduler="sync")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(2)
    assert peak(64) < 64 * 512 * 512 * 4 / 2


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: da.from_array(x, 20)])
def test_the_last_step_can_be_tuned_on_the_result_of_the_others(wrap):
    image, first = wrap(padded()), Request.checked("flatten", ignore=-2000)
    before = run_unrounded(image, first)
    counted = CountedImage(before.image, Request.checked("he").after(before.earlier))
    for last in (Request.checked("clahe"), Request.checked("he", amount=0.5)):
        fit, whole = counted.fit(last.after(before.earlier)), fit_image(image, chained(first, last))
        assert_array_equal(fit.result(), whole.result(), strict=True)
        steps = chained(before.fit.describe(), fit.describe())
        assert write_record(steps, "name") == whole.record("name")


@pytest.mark.parametrize(
    "recipe",
    [
        Recipe("stretch", ignore=0).then("he", dtype="uint8"),
        Recipe("gamma", channel_axis=0).then("bbhe", independent_axes=0, amount=0.5),
        Recipe.per_channel([Recipe("he"), None, SQUARE_AND_BACK]).then("log"),
    ],
)
def test_a_chain_of_curves_is_one_curve(recipe, tmp_path):
    image = np.pad(stack(), [(0, 0), (2, 0), (0, 3)])
    nh.fit(image, recipe.method, **recipe.arguments).save(tmp_path / "curve.json")
    curve = nh.Curve.load(tmp_path / "curve.json")
    assert_array_equal(curve(image), recipe(image), strict=True)
    assert_array_equal(curve(image[:, :9]), recipe(image)[:, :9])


def test_a_chain_of_curves_can_be_undone():
    image, recipe = padded(), Recipe("gamma", ignore=-2000).then("he", exponent=0.5)
    curve = nh.fit(image, recipe.method, **recipe.arguments)
    restored = curve.inverse(curve(image))
    assert restored.dtype == image.dtype
    assert_allclose(restored, image, atol=1)


def test_a_chain_with_a_spatial_step_is_no_curve():
    recipe = Recipe("he").then("clahe")
    with pytest.raises(ValueError, match="clahe depends on each pixel's surroundings"):
        nh.fit(picture(), recipe.method, **recipe.arguments)


def test_curves_shared_by_images_are_those_of_all_their_pixels():
    recipe = Recipe.per_channel([Recipe("stretch").then("he"), None, Recipe("log")]).then("bbhe")
    treatment, images = bind_arrays(recipe), [stack()[:, :11], stack()[:, 11:]]
    shared = share_curves(members(images, treatment))
    results = [fit_image(image, shared).result() for image in images]
    assert_array_equal(np.concatenate(results, axis=1), recipe(stack()))


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_chain_of_curves_is_drawn_as_one(is_shared):
    image, recipe = picture(), Recipe("gamma", gamma=2).then("gamma", gamma=0.25, dtype="uint16")
    fit = fit_image(image, bind_arrays(recipe))
    fit = fit_image(image, fit.with_curves()) if is_shared else fit
    whole = (slice(0, 1), slice(0, 1)), image.shape
    shown = distribution(image, Request.checked("he"), fit.result(), fit.result_range, fit, whole)
    [curve] = shown.curves
    assert_allclose(curve.results, np.sqrt(curve.values / 255), atol=0.002)
    assert shown.after.edges[-1] == pytest.approx(255, abs=0.1)
    entries, limits = make_palette(fit)
    values = np.linspace(*limits, len(entries)).clip(0, 255).round()
    assert_allclose(entries, np.sqrt(values / 255), atol=0.002)


def test_steps_are_recipes_of_one_method():
    by_channel = Recipe.per_channel([SQUARE_AND_BACK, None])
    recipe = SQUARE_AND_BACK.then(by_channel).then(Recipe("he").then("log"))
    assert [step.method for step in recipe.steps] == ["gamma", "gamma", "channels", "he", "log"]
    assert recipe.steps[2].steps == (by_channel,)
    assert len(SQUARE_AND_BACK.steps) == 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Recipe.per_channel([]), "an entry for each channel"),
        (lambda: Recipe.per_channel(["he"]), "a Recipe or None"),
        (lambda: Recipe.per_channel(Recipe("he")), "a Recipe or None"),
        (lambda: Recipe.per_channel([None], channel_axis=None), "one axis number"),
        (lambda: Recipe("he").then(Recipe("he"), amount=1), "has its arguments already"),
        (lambda: Recipe("steps"), "steps must be a list"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
