"""`suggest`, by judges that know the truth, and on every kind of image."""

import io
import time
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import skimage.data
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from PIL import Image
from scipy import ndimage
from skimage.color import rgb2lab

import napari_histeq as nh
from napari_histeq.core import (
    KINDS,
    AutoSettings,
    ImageSet,
    Request,
    choose,
    examine,
    examine_image,
    fit_image,
    share_curves,
    suggest_for_set,
)
from napari_histeq.io import formats
from support.images import color_picture, data_file, medical, picture
from support.judges import clarity_of, overlap, peers_for
from support.scenes import SCENES, camera_shots, head, padded_head, ramp, smeared_shots, spots

RNG = np.random.default_rng


def cells(seed=1, **more):
    return camera_shots(spots(seed, **more)[0] + 5)[0]


def said(recipe, words):
    return any(words in reason for reason in recipe.reasons)


@pytest.mark.parametrize("name", SCENES)
def test_it_is_never_far_behind_the_best_peer(name):
    one, other = SCENES[name]()
    recipe = nh.suggest(one, dtype="float32")
    best = max(clarity_of(show, one, other) for show in peers_for(one).values())
    assert clarity_of(recipe, one, other) >= best - 0.02


def test_one_threshold_finds_shaded_objects():
    light, objects = spots(3, spread=0.2)
    image = camera_shots((light + 400) * ramp(light.shape), offset=0)[0]
    recipe = nh.suggest(image)
    assert said(recipe, "lighting is uneven")
    assert overlap(image, objects) < 0.6
    assert overlap(recipe(image), objects) > 0.85


def test_a_ct_loses_its_padding_and_shows_the_brain():
    image, (clean, brain) = padded_head()[0], head()
    recipe = nh.suggest(image, "ct", dtype="float32")
    share = np.mean(image == -3024)
    assert recipe.reasons[0] == f"−3024 is padding, {share:.0%} of the pixels: ignored."
    shown = recipe(image)
    assert shown[brain & (clean > 38)].mean() - shown[brain & (clean < 26)].mean() > 0.15
    assert shown[(clean < -999.9) & (image != -3024)].std() < 0.02


def test_the_real_ct():
    assert nh.suggest(medical("ct_head_padded.tif")).reasons[0].startswith("−2000 is padding, 21%")


def test_a_head_in_air_is_not_taken_for_lighting():
    files = sorted(data_file("dicom/ct_tilted_gantry").iterdir())
    with formats.opened(files) as scan:
        recipe = nh.suggest(scan.data, "ct", ignore=scan.padding, dtype="float32")
        brain = recipe(scan.data)[(scan.data > 10) & (scan.data < 50)]
    assert not said(recipe, "lighting")
    assert np.ptp(np.percentile(brain, (10, 90))) > 0.15


@pytest.mark.parametrize("side", [200, 1200])
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_a_hot_pixel_is_named_and_changes_nothing_else(side, dtype):
    clean = np.tile(cells(side=200, count=15), (side // 200,) * 2).astype(dtype)
    hot = clean.copy()
    hot[3, 7] = 60000
    recipe = nh.suggest(hot, dtype="float32")
    assert said(recipe, "hot pixel reaches 60000")
    assert not said(nh.suggest(clean), "hot pixel")
    assert np.abs(recipe(hot) - recipe(clean)).mean() < 0.005


@pytest.mark.parametrize(
    "noise",
    [
        RNG(0).normal(size=(256, 256)),
        RNG(1).poisson(20, (700, 900)).astype(np.uint8),
        RNG(2).integers(0, 4096, (3, 128, 128)).astype(np.uint16),
        smeared_shots(np.zeros((300, 300)), 30)[0],
    ],
    ids=["normal", "poisson", "uniform", "correlated"],
)
def test_pure_noise_is_left_as_it_is(noise):
    recipe = nh.suggest(noise)
    assert said(recipe, "nothing to bring out")
    np.testing.assert_allclose(recipe(noise), noise, atol=1e-9)


@pytest.mark.parametrize("side", [64, 128, 256])
def test_a_small_image_of_noise_is_told_from_one_with_a_single_spot(side):
    spot = 20 * (np.hypot(*(np.indices((side, side)) - 30)) < 7)
    for seed in range(8):
        noise = RNG(seed).normal(100, 5, (side, side))
        assert said(nh.suggest(noise), "nothing to bring out")
        assert not said(nh.suggest(noise + spot), "nothing to bring out")


def test_the_recipe_suits_the_next_image():
    recipe = nh.suggest(camera_shots(10 * spots(1, count=15)[0] + 5)[0], dtype="float32")
    light, objects = spots(2, count=70, spread=0.3)
    image = camera_shots(30 * light + 20, offset=500)[0]
    np.testing.assert_array_equal(recipe(image), shown(image))
    assert recipe(image)[objects].mean() > stretched(image)[objects].mean()
    assert np.median(recipe(image)[~objects]) < 0.05


def test_it_is_an_ordinary_recipe(tmp_path):
    image = cells()
    recipe = nh.suggest(image)
    assert recipe.method == "nahe"
    assert recipe.needs == ()
    recipe.save(tmp_path / "recipe.json")
    loaded = nh.Recipe.load(tmp_path / "recipe.json")
    assert (loaded, loaded.reasons) == (recipe, [])
    np.testing.assert_array_equal(
        loaded(image), nh.enhance(image, recipe.method, **recipe.arguments)
    )
    assert loaded(image).dtype == image.dtype


@pytest.mark.parametrize(
    "options",
    [
        {"value_range": [190, 900]},
        {"percentiles": [2, 98]},
        {"ignore": [0, 203]},
        {"dtype": "uint8"},
        {"mask": "auto", "outside": "keep"},
    ],
    ids=str,
)
def test_options_that_are_given_are_kept(options):
    image = cells()
    recipe = nh.suggest(image, **options)
    assert recipe.arguments.items() >= options.items()
    assert recipe(image).shape == image.shape


def test_a_mask_that_is_given_is_kept():
    image, mask = cells(), np.tri(320, dtype=bool)
    recipe = nh.suggest(image, mask=mask, outside="keep", dtype=None)
    assert recipe.needs == ("mask",)
    np.testing.assert_array_equal(recipe(image)[~mask], image[~mask])


def test_chunks_and_threads_change_nothing(monkeypatch):
    stack = np.stack([np.tile(cells(seed), (2, 2)) for seed in range(4)])
    expected = nh.suggest(stack)
    monkeypatch.setenv("NAPARI_HISTEQ_THREADS", "1")
    lazy = nh.suggest(da.from_array(stack, (1, 300, 211)))
    assert (lazy, lazy.reasons) == (expected, expected.reasons)


def test_colour_channels_and_pyramids():
    assert nh.suggest(color_picture(), rgb=True)(color_picture()).shape == color_picture().shape
    pair = np.stack([cells(1) * 10, cells(2)], axis=-1)
    shown = nh.suggest(pair, channel_axis=-1, dtype="float32")(pair)
    assert (shown.max(axis=(0, 1)) > 0.99).all()
    large = np.tile(cells(), (4, 4))
    assert nh.suggest([large, large[::2, ::2]]) == nh.suggest(large)


def test_a_huge_lazy_image_is_only_sampled():
    tile, read = cells(side=512), []

    def chunk(block_id=None):
        read.append(block_id)
        return tile

    slide = da.map_blocks(chunk, chunks=((512,) * 100,) * 2, meta=tile[:0, :0], dtype=tile.dtype)
    recipe = nh.suggest(slide)
    assert recipe.method == "nahe"
    assert len(read) <= 120


@settings(max_examples=60)
@given(
    hnp.arrays(
        st.sampled_from(
            ["uint8", "int8", ">u2", "int32", "uint64", "float16", "float32", "float64"]
        ),
        st.sampled_from([(5,), (1, 7), (17, 19), (48, 41), (2, 16, 16, 1)]),
    ).filter(lambda x: np.isfinite(x).any())
)
def test_any_image_gets_a_recipe_that_runs_on_it(image):
    before = image.copy()
    recipe = nh.suggest(image)
    assert recipe.reasons
    assert recipe(image).shape == image.shape
    np.testing.assert_array_equal(image, before)


def test_bad_input_is_named():
    with pytest.raises(TypeError, match="takes no 'clip_limit'"):
        nh.suggest(picture(), clip_limit=2)
    with pytest.raises(ValueError, match="no pixels to count"):
        nh.suggest(np.full((40, 40), np.nan))
    with pytest.raises(ValueError, match="beyond what uint8 can hold"):
        nh.suggest(picture(), value_range=(0, 300))


def discs(seed=0, count=25, side=256):
    y, x = np.indices((side, side))
    centres = RNG(seed).uniform(10, side - 10, (count, 2))
    return np.any([np.hypot(y - at_y, x - at_x) < 8 for at_y, at_x in centres], axis=0)


def shown(image, **options):
    return nh.suggest(image, dtype="float32", **options)(image)


def stretched(image, **options):
    return nh.enhance(image, "stretch", saturated=0.35, dtype="float32", **options)


def real(name):
    return tifffile.imread(data_file(f"{name}.tif"))


def methods(recipe):
    return [step.method for step in recipe.steps]


@pytest.mark.parametrize(("with_cells", "strength"), [(0, 1), (7, 0.3), (11, 2)])
def test_every_channel_counts_and_the_empty_ones_stay_dark(with_cells, strength):
    light = np.full((12, 128, 128), 100.0)
    light[with_cells] += 600 * discs(count=8, side=128)
    image = RNG(0).poisson(light).astype(np.uint16)
    recipe = nh.suggest(image, strength=strength, channel_axis=0, dtype="float32")
    empty = [k for k in range(12) if k != with_cells]
    assert said(recipe, f"Channels {str(empty)[1:-1]}: Only noise was found: kept dark.")
    assert recipe(image)[empty].mean() < 0.06
    assert recipe(image)[light > 100].mean() > 0.7


def examine_as_layer(image, keeps_dtype=False, **options):
    """Examine an image that is shown merged with others."""
    found = examine_image(image, Request.checked("window", **options), keeps_dtype)
    return replace(found, is_merged=True)


def test_layers_are_treated_as_channels_each_with_its_own_options():
    noise = RNG(0).poisson(100, (320, 320)).astype(np.uint16)
    first, empty = choose(examine_as_layer(cells())), choose(examine_as_layer(noise))
    windowed = choose(examine_as_layer(cells(2), value_range=(200, 900)))
    assert not said(first, "Only noise")
    assert said(empty, "Only noise was found: kept dark")
    assert fit_image(noise, empty.request).result().mean() < 0.06 * 65535
    assert windowed.request.options.value_range == (200, 900)


def test_a_fit_on_a_view_gets_curves_only():
    found = examine_image(padded_head()[0], Request.checked("window"), keeps_dtype=False)
    assert not choose(found, AutoSettings("ct")).request.is_curve
    assert choose(replace(found, curves_only=True), AutoSettings("ct")).request.is_curve


def test_only_the_channel_that_is_shaded_is_flattened():
    shaded = RNG(0).poisson(2000 * (1 - 0.5 * discs(side=320)) * ramp((320, 320)))
    image = np.stack([cells(), shaded.astype(np.uint16)], axis=-1)
    recipe = nh.suggest(image, channel_axis=-1, dtype="float32")
    assert said(recipe, "Channel 1: The lighting is uneven")
    result, bare = recipe(image), ~discs(side=320)
    left, right = (result[:, x, 1][bare[:, x]].mean() for x in (slice(60), slice(-60, None)))
    assert left == pytest.approx(right, abs=0.05)
    assert np.median(result[..., 0]) < 0.03


def merge_as_layers(image, kind):
    layers = [examine_as_layer(plane, keeps_dtype=True, dtype="float32") for plane in image.T]
    chosen = map(choose, layers, AutoSettings(kind).split(len(layers)))
    results = [fit_image(x, own.request).result() for x, own in zip(image.T, chosen, strict=True)]
    return np.array(results).T


@pytest.mark.parametrize(
    ("show", "kind"),
    [
        (lambda x, kind: shown(x, kind=kind, channel_axis=-1), None),
        (lambda x, kind: shown(x, kind=kind, channel_axis=-1), "fluorescence"),
        (lambda x, kind: shown(x, kind=kind, rgb=True), "fluorescence"),
        (merge_as_layers, None),
        (merge_as_layers, "fluorescence"),
    ],
)
def test_a_composite_is_hardly_whiter_than_with_a_stretch(show, kind):
    image = np.moveaxis(real("microscopy/three_channels"), 0, -1)
    result = show(image, kind)
    whiter = np.mean(result.min(axis=-1) > 0.5) - np.mean(
        stretched(image, channel_axis=-1).min(axis=-1) > 0.5
    )
    assert whiter < 0.01
    plain = stretched(image, channel_axis=-1)
    assert np.mean(result.min(axis=-1) > 0.7) < np.mean(plain.min(axis=-1) > 0.7) + 0.005
    assert np.mean(result.max(axis=-1) > 0.98) <= np.mean(plain.max(axis=-1) > 0.98)
    assert (np.percentile(result, 99.9, axis=(0, 1)) > 0.85).all()


def test_blue_and_brown_nuclei_keep_their_colours():
    blue, brown = discs(1) & ~discs(2), discs(2)
    image = np.full((256, 256, 3), 225.0)
    image[blue], image[brown] = (70, 80, 150), (120, 75, 45)
    result = shown(RNG(0).normal(image, 3).astype(np.uint8), rgb=True)
    assert result[blue, 2].mean() - result[blue, 0].mean() > 80 / 255
    assert result[brown, 0].mean() - result[brown, 2].mean() > 75 / 255


def test_a_shaded_stack_keeps_one_scale():
    focus = np.array([0, 0, 0.3, 1, 0.3, 0])[:, None, None]
    stack = RNG(0).poisson((200 + 600 * focus * discs()) * 3 * ramp((256, 256))).astype(np.uint16)
    recipe = nh.suggest(stack, dtype="float32")
    assert methods(recipe) == ["flatten", "nahe"]
    result = recipe(stack)
    assert np.ptp(result[:, ~discs()].mean(axis=1)) < 0.02
    assert result[0].mean() < 0.1 < result[2, discs()].mean() < result[3, discs()].mean() - 0.3


@pytest.mark.parametrize("turns", range(4))
def test_a_horizon_is_not_shading(turns):
    rows = np.arange(256)[:, None]
    ground = 100 * ndimage.gaussian_filter(RNG(0).normal(size=(256, 256)), 4)
    scene = RNG(1).normal(8000 + ground - (rows < 90) * (900 - 4 * rows), 2)
    assert not said(nh.suggest(np.rot90(scene, turns)), "lighting")


def test_a_wound_is_not_shading():
    assert not said(nh.suggest(real("pictures/phase_wound"), rgb=True), "lighting")


def test_a_vignette_inside_a_dark_frame_is_taken_out():
    radius = np.hypot(*(np.indices((256, 256)) - 128)) / 110
    light = np.where(radius < 1, 3000 * (1 - 0.55 * radius**2) * (1 - 0.4 * discs(count=10)), 60)
    result, bare = shown(RNG(0).poisson(light).astype(np.uint16)), ~discs(count=10)
    centre, rim = (result[bare & (radius > x) & (radius < x + 0.2)].mean() for x in (0, 0.7))
    assert rim == pytest.approx(centre, abs=0.1)
    assert result[radius > 1].max() < 0.05


@pytest.mark.parametrize("kind", [None, "brightfield"])
@pytest.mark.parametrize("name", ["microscopy/polyp_vignetted", "more_pictures/xray_coronary"])
def test_a_frame_is_not_ignored_by_values_that_the_specimen_has_too(name, kind):
    assert all("ignore" not in step.arguments for step in nh.suggest(real(name), kind).steps)


@pytest.mark.parametrize("sign", [-1, 1])
def test_faint_particles_are_stretched(sign):
    image = (RNG(0).normal(size=(256, 256)) + sign * 0.9 * discs()).astype(np.float32)
    assert not said(nh.suggest(image), "Only noise")
    result, plain = shown(image), stretched(image)
    contrasts = [sign * (x[discs()].mean() - x[~discs()].mean()) for x in (result, plain)]
    assert contrasts[0] == pytest.approx(contrasts[1], rel=0.25)


def test_a_bright_organelle_is_not_a_hot_pixel():
    assert not said(nh.suggest(real("pictures/fluor_stack_golgi")), "hot pixel")


def test_colour_that_was_not_declared_is_pointed_out():
    assert said(nh.suggest(color_picture()), "pass rgb=True")


def test_the_fields_of_a_plate_get_one_recipe():
    recipes = [nh.suggest(field) for field in real("plates/cells")]
    assert all(recipe == recipes[0] for recipe in recipes)


@pytest.mark.parametrize(
    ("name", "water"), [("pictures/ct_head", 0), ("medical/ct_head_padded", 1024)]
)
def test_grey_and_white_matter_differ_about_as_in_a_brain_window(name, water):
    image = real(name)
    units, result = image - water, shown(image, kind="ct")
    white, grey = (np.median(result[np.abs(units - at) <= 1]) for at in (28, 38))
    assert grey - white > 0.8 * 10 / 80


def test_a_set_gets_one_curve_from_images_that_are_opened_in_turn():
    images = [cells(1), cells(2, count=5)[:200], RNG(0).poisson(205, (99, 99)).astype(np.uint16)]
    images[1][5, 5] = 60000
    suggestion = suggest_for_set(iter(images), {})
    assert said(suggestion, "hot pixel reaches 60000")
    assert (suggestion.fades, suggestion.shares_shading) == (False, False)
    shared = share_curves(ImageSet.from_list([(x, suggestion.request) for x in images]))
    results = [fit_image(image, shared).result() for image in images]
    assert len({x[image == 208][0] for x, image in zip(results, images, strict=True)}) == 1
    assert results[2].mean() < 0.03 * 65535


def fields(lighting, seeds):
    return [
        RNG(k).poisson((200 + 400 * discs(seed, 8, 128)) * lighting) for k, seed in enumerate(seeds)
    ]


@pytest.mark.parametrize(
    ("lighting", "seeds", "expected"),
    [(ramp((128, 128)), range(12), True), (1, range(12), False), (1, [0] * 12, False)],
    ids=["shaded", "even", "one scene"],
)
def test_shared_shading_is_noticed(lighting, seeds, expected):
    suggestion = suggest_for_set(fields(lighting, seeds), {})
    assert suggestion.shares_shading == said(suggestion, "share one uneven lighting") == expected
    assert suggestion.request.is_curve


@pytest.mark.parametrize("plate", ["cells", "small_fields"])
def test_real_plates_share_their_shading(plate):
    assert suggest_for_set(real(f"plates/{plate}")[:32], {}).shares_shading


@pytest.mark.parametrize(
    ("strengths", "seeds", "expected"),
    [
        (0.9 ** np.arange(10), [0] * 10, True),
        (np.ones(10), [0] * 10, False),
        (np.hanning(10), [0] * 10, False),
        (0.9 ** np.arange(10), range(10), False),
    ],
    ids=["bleaching", "steady", "through focus", "a dilution series"],
)
def test_fading_is_noticed_and_left(strengths, seeds, expected):
    light = [100 + 500 * x * discs(seed, 8, 128) for x, seed in zip(strengths, seeds, strict=True)]
    series = RNG(0).poisson(light).astype(np.uint16)
    stack = choose(examine_image(series, Request.checked("window"), keeps_dtype=False))
    assert stack.fades == said(stack, "dimmer") == suggest_for_set(series, {}).fades == expected
    assert stack.request.name == "nahe"


@pytest.mark.parametrize("series", ["mr_two_echoes", "mr_enhanced_two_volumes"])
def test_small_phantoms_are_taken_for_neither_tissue_nor_a_well(series):
    with formats.opened(sorted(data_file(f"dicom/{series}").iterdir())) as scan:
        recipe = nh.suggest(scan.data)
    assert methods(recipe) == ["nahe"]
    assert not said(recipe, "narrow band")


def test_a_drawing_has_no_padding():
    drawing = np.select([discs(1), discs(2), discs(3)], [255, 60, 40]).astype(np.uint8)
    assert not said(nh.suggest(drawing), "padding")


def test_a_dull_colour_picture_is_stretched_at_any_depth():
    dull = np.kron(color_picture(), np.ones((4, 4, 1), np.uint8))
    results = [shown(image, rgb=True) for image in (dull, dull * np.uint16(16))]
    assert np.ptp(results[0]) > 0.98
    assert np.abs(results[0] - results[1]).mean() < 0.005


@pytest.mark.parametrize("change", [lambda x: x * 1e304, lambda x: x.astype(np.int64) + 2**62])
def test_extreme_values_give_the_same_picture(change):
    np.testing.assert_allclose(shown(change(cells())), shown(cells()), atol=0.005)


@pytest.mark.parametrize("photons", [100, 3000, 100_000])
@pytest.mark.parametrize("shape", ["slope", "dome"])
def test_lighting_with_nothing_on_it_is_the_picture(shape, photons):
    distance = np.hypot(*(np.indices((256, 256)) - 120))
    light = ramp((256, 256)) if shape == "slope" else np.exp(-((distance / 130) ** 2))
    image = RNG(0).poisson(photons * light)
    assert np.corrcoef(shown(image).ravel(), light.ravel())[0, 1] > 0.85


def test_one_bead_in_a_large_field_is_more_than_noise():
    image = RNG(0).normal(100, 3, (1500, 1500))
    image[700:704, 31:35] += 200
    assert not said(nh.suggest(image), "Only noise")
    assert shown(image)[701, 32] > 0.9


def test_rows_that_are_fitted_alone_get_no_spatial_step():
    assert methods(nh.suggest(padded_head()[0], "ct", independent_axes=0)) == ["nahe"]


def test_the_kind_is_named_with_its_source():
    pair = np.stack([cells(1), cells(2)])
    assert said(nh.suggest(cells(), "mr"), "The kind is mr, as you chose.")
    told = AutoSettings(("fluorescence", ""), kind_source=("the channel's name 'DAPI'", ""))
    reasons = choose(examine(pair, {"channel_axis": 0}), told).reasons
    assert "Channel 0: The kind is fluorescence, from the channel's name 'DAPI'." in reasons
    assert any(reason.startswith("Channel 1: No kind is known") for reason in reasons)


def test_each_channel_gets_its_own_kind():
    pair = np.stack([padded_head()[0]] * 2)
    mixed = shown(pair, kind=["ct", "photo"], channel_axis=0)
    for index, kind in enumerate(["ct", "photo"]):
        np.testing.assert_array_equal(mixed[index], shown(pair, kind=kind, channel_axis=0)[index])
    assert np.abs(mixed[0] - mixed[1]).max() > 0.01


@pytest.mark.parametrize(
    ("told", "error", "words"),
    [
        ({"kind": "MRI"}, ValueError, "'fluorescence'.*got 'MRI'"),
        ({"kind": 3}, TypeError, "got 3"),
        ({"kind": ["ct", "mr"]}, ValueError, "one for each channel, which is 1"),
        ({"strength": 2.5}, ValueError, "≤ 2; got 2.5"),
        ({"strength": "more"}, TypeError, "got 'more'"),
    ],
)
def test_a_bad_kind_or_strength_is_named(told, error, words):
    with pytest.raises(error, match=words):
        nh.suggest(cells(), **told)


def test_without_a_kind_the_reasons_name_one_that_would_do_more():
    assert said(nh.suggest(padded_head()[0]), "choose the kind ct")
    assert said(nh.suggest(stains(), rgb=True), "choose the kind fluorescence")


@pytest.mark.parametrize("kind", [None, *KINDS])
@pytest.mark.parametrize("scene", ["cells under a ramp", "dim photograph"])
def test_the_strength_leads_smoothly_away_from_a_stretch(scene, kind):
    image = SCENES[scene]()[0]
    results = np.array([shown(image, kind=kind, strength=x) for x in np.linspace(0, 2, 21)])
    np.testing.assert_allclose(results[0], stretched(image), atol=0.005)
    assert np.abs(np.diff(results, axis=0)).mean(axis=(1, 2)).max() < 0.04
    for less, more in [(0, 5), (5, 10), (10, 20)]:
        assert np.abs(results[more] - results[less]).max() > 0.02


@pytest.mark.parametrize("planes", [1, 3])
def test_at_full_strength_the_faintest_cells_are_plain(planes):
    faint = discs(1, 12) & ~ndimage.binary_dilation(discs(2, 12), iterations=3)
    light = 20 + 150 * faint + 3000 * discs(2, 12)
    image = RNG(0).poisson(light, (planes, *light.shape))
    assert stretched(image)[:, faint].mean() < 0.06
    result = shown(image, kind="fluorescence", strength=2)
    assert result[:, faint].mean() > np.median(result) + 0.2


def test_choosing_reads_no_pixels_and_is_fast_enough_for_a_slider():
    image = padded_head()[0]
    examination, expected = (
        examine(image, {"dtype": "float32"}),
        shown(image, kind="ct", strength=1.5),
    )
    kept, start = image.copy(), time.process_time()
    image[:] = 0
    suggestions = [choose(examination, AutoSettings("ct", 1.5)) for _ in range(100)]
    assert time.process_time() - start < 1
    np.testing.assert_array_equal(fit_image(kept, suggestions[0].request).result(), expected)


@pytest.mark.parametrize("strength", [0, 0.5, 1, 2])
@pytest.mark.parametrize("kind", [None, *KINDS])
def test_a_set_gets_curves_at_any_strength(kind, strength):
    images = fields(ramp((128, 128)), range(2))
    assert suggest_for_set(images, {}, AutoSettings(kind, strength)).request.is_curve


@pytest.mark.parametrize("kind", [None, "ct"])
@pytest.mark.parametrize("strength", [0, 1, 2])
def test_within_the_brain_window_grey_and_white_matter_show(kind, strength):
    clean, brain = head()
    result = shown(padded_head()[0], kind=kind, strength=strength, value_range="brain")
    white, grey = result[brain & (clean < 26)].mean(), result[brain & (clean > 38)].mean()
    assert 0.1 < white < grey - 0.15 < 0.75


def hue_turn(before, after):
    one, other = (rgb2lab(x)[..., 1:] @ [1, 1j] for x in (before, after))
    weights = np.minimum(abs(one), abs(other))
    return np.degrees(np.average(np.abs(np.angle(other * one.conj())), weights=weights))


@pytest.mark.parametrize("kind", [None, "photo"])
@pytest.mark.parametrize("border", [0, 150])
def test_a_fundus_keeps_its_hue(kind, border):
    image = skimage.data.retina()[::4, ::4].copy()
    image[..., 2] = (image[..., 0] > 20) * np.linspace(10, 50, len(image))
    image = np.pad(image, ((border, border), (border, border), (0, 0)))
    assert hue_turn(image, shown(image, kind=kind, rgb=True)) < 12


def stains(red=40):
    light = np.stack([red * discs(1, 12), 200 * discs(2, 12), 0 * discs()], axis=-1)
    return RNG(0).poisson(30 * ndimage.gaussian_filter(light, (1, 1, 0)) + 20).astype(np.uint16)


@pytest.mark.parametrize("strength", [1, 2])
def test_stains_go_apart_only_as_fluorescence_and_an_empty_one_stays_dark(strength):
    is_red = ndimage.binary_erosion(discs(1, 12), iterations=2)
    apart, alike = (
        shown(stains(), kind=x, strength=strength, rgb=True) for x in ("fluorescence", None)
    )
    assert apart[is_red, 0].mean() > 0.8 > 0.5 > alike[is_red, 0].mean()
    assert max(apart[..., 2].mean(), alike[..., 2].mean()) < 0.06


@pytest.mark.parametrize("kind", [None, "fluorescence"])
@pytest.mark.parametrize("is_compressed", [False, True])
def test_one_green_stain_gets_no_red(kind, is_compressed):
    image = np.zeros((320, 320, 3), np.uint8)
    image[..., 1] = 200 * stretched(cells())
    if is_compressed:
        Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=85)
        image = np.asarray(Image.open(file))
    result, is_lit = shown(image, kind=kind, rgb=True), image[..., 1] > 60
    share = [x[is_lit, 0].mean() / x[is_lit, 1].mean() for x in (image, result)]
    assert share[1] < share[0] + 0.05


@pytest.mark.parametrize("kind", [None, "fluorescence", "brightfield"])
@pytest.mark.parametrize("strength", [0.5, 1, 2])
@pytest.mark.parametrize("levels", [np.linspace(1000, 700, 6), [900, 900, 1000, 900, 900, 900]])
def test_what_differs_between_frames_is_never_evened_out(kind, strength, levels):
    light = [(level + 500 * discs()) * ramp((256, 256)) for level in levels]
    result = shown(RNG(0).poisson(light), kind=kind, strength=strength).mean(axis=(1, 2))
    assert np.corrcoef(result, levels)[0, 1] > 0.98
    assert np.ptp(result) > 0.03


def test_a_real_fading_series_still_fades():
    image = real("pictures/fluor_time_lapse_fading")
    assert (np.diff(shown(image, kind="fluorescence").mean(axis=(1, 2))) < 0).all()


@pytest.mark.parametrize("kind", [None, "xray"])
@pytest.mark.parametrize("name", ["xray_scout", "xray_coronary", "xray_mammogram_spot"])
def test_a_body_is_not_flattened(name, kind):
    image = real(f"more_pictures/{name}")
    recipe = nh.suggest(image, kind, dtype="float32")
    assert "flatten" not in methods(recipe)
    outlines = [ndimage.gaussian_filter(x, 20).ravel() for x in (stretched(image), recipe(image))]
    assert np.corrcoef(*outlines)[0, 1] > 0.9


@pytest.mark.parametrize("kind", [None, *KINDS])
def test_detail_is_for_radiographs_alone(kind):
    assert ("detail" in methods(nh.suggest(cells(), kind))) == (kind == "xray")


def test_soft_tissue_is_spread_out_for_the_kind_ct_alone():
    image = real("more_pictures/ct_spine")
    is_fat, is_muscle = np.abs(image + 90) < 20, np.abs(image - 50) < 20
    results = shown(image, kind="ct"), shown(image), stretched(image, ignore=-3024)
    told, cautious, plain = (x[is_muscle].mean() - x[is_fat].mean() for x in results)
    assert told > 3 * plain > cautious


def with_soft_fill(image, fill):
    """Return the image with a wedge of fill, whose edge is blended over three pixels."""
    y, x = np.indices(image.shape)
    weight = ((x + 0.4 * y - 110) / 3).clip(0, 1)
    return np.rint(weight * image + (1 - weight) * fill).astype(image.dtype), weight == 1


def with_flags(image, *flags):
    flagged = image.copy()
    for index, flag in enumerate(flags):
        flagged[:, 30 * index : 30 * index + 8] = flag
    return flagged, flagged == image


def with_one_flag(image, flag):
    flagged = image.copy()
    flagged[7, 9] = flag
    return flagged, flagged == image


FLOAT = np.finfo(np.float32)


@pytest.mark.parametrize("strength", [0, 1])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: with_soft_fill(x, 0),
        lambda x: with_soft_fill(x, 60000),
        lambda x: with_flags(x, 65535, 65534),
        lambda x: with_flags(x, 65535, 65534, 65533),
        lambda x: with_flags(x, 0, 65535),
        lambda x: with_flags(x.astype(np.int32), -1, -2),
        lambda x: with_flags(x.astype(np.float32), FLOAT.min),
        lambda x: with_flags(x.astype(np.float32), FLOAT.max, -9999),
        lambda x: with_flags(x.astype(np.float64), np.finfo(np.float64).min),
        lambda x: with_one_flag(x.astype(np.float32), FLOAT.min),
        lambda x: with_one_flag(x.astype(np.float32), FLOAT.max),
    ],
)
def test_pixels_that_are_not_the_specimen_set_neither_black_nor_white(spoil, strength):
    image = camera_shots(spots(1, 60, spread=0.3)[0] + 5, offset=600)[0]
    spoilt, is_specimen = spoil(image)
    result, expected = (shown(x, strength=strength)[is_specimen] for x in (spoilt, image))
    assert np.abs(result - expected).mean() < 0.02


def test_soft_objects_on_black_have_no_padding():
    assert not said(nh.suggest(np.rint(spots(1)[0]).astype(np.uint16)), "padding")


@pytest.mark.parametrize("kind", [None, "fluorescence", "xray"])
@pytest.mark.parametrize("scene", ["crowded cells", "cells under a ramp", "dim photograph"])
def test_trimming_hardly_moves_the_result(scene, kind):
    image = SCENES[scene]()[0]
    inner = (slice(len(image) // 40, -len(image) // 40),) * 2
    assert np.abs(shown(image[inner], kind=kind) - shown(image, kind=kind)[inner]).mean() < 0.03


def test_the_glow_of_one_object_through_a_stack_is_no_shared_lighting():
    stack = tifffile.imread(data_file("pictures/fluor_stack_golgi.tif"))
    assert not said(nh.suggest(stack, "fluorescence"), "uneven lighting")


@pytest.mark.parametrize("strength", [0.5, 1, 2])
def test_a_wider_range_dims_the_result_and_keeps_the_kinds_steps(strength):
    image = picture(160, 160).astype(np.uint16) * 4
    ranges = (image.min(), image.max()), (image.min(), 3 * image.max())
    full, dim = (nh.suggest(image, "fluorescence", strength, value_range=x) for x in ranges)
    assert [x.method for x in dim.steps][-1] == "clahe"
    assert dim(image).mean() < 0.9 * full(image).mean()
