"""`suggest`, by judges that know the truth, and on every kind of image."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import napari_histeq as nh
from napari_histeq.core import Request, hint_for
from napari_histeq.io import formats
from support.images import color_picture, data_file, medical, picture
from support.judges import clarity_of, overlap, peers_for
from support.scenes import SCENES, camera_shots, head, padded_head, ramp, smeared_shots, spots

RNG = np.random.default_rng


def cells(seed=1, **more):
    return camera_shots(spots(seed, **more)[0] + 5)[0]


def said(recipe, words):
    return any(words in reason for reason in recipe.reasons)


MISSED = pytest.mark.xfail(strict=True, reason="JPEG's noise passes for texture: 0.04 behind")


@pytest.mark.parametrize("name", [pytest.param(x, marks=[MISSED] * (x == "JPEG")) for x in SCENES])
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
    recipe = nh.suggest(image, dtype="float32")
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
        recipe = nh.suggest(scan.data, ignore=scan.padding, dtype="float32")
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


def test_where_nothing_is_gained_it_is_a_plain_stretch():
    import skimage.data

    image = camera_shots(4000 + 4.0 * skimage.data.brick())[0]
    assert nh.suggest(image).method == "stretch"


def test_the_recipe_suits_the_next_image():
    recipe = nh.suggest(cells(1, count=15), dtype="float32")
    light, objects = spots(2, count=70, spread=0.3)
    shown = recipe(camera_shots(3 * light + 20, offset=500)[0])
    assert shown[objects].mean() > 0.5
    assert np.median(shown[~objects]) < 0.05


def test_it_is_an_ordinary_recipe(tmp_path):
    image = cells()
    recipe = nh.suggest(image)
    assert recipe.arguments["mask"] == "auto"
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
    assert recipe.arguments["mask"] == "auto"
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


@pytest.mark.parametrize(
    ("scene", "mended"),
    [("padded CT", "ignore"), ("cells and a hot pixel", "percentiles"), ("sparse cells", "mask")],
)
def test_a_hint_is_gone_once_it_is_followed(scene, mended):
    image = SCENES[scene]()[0]
    hint = hint_for(image, Request.checked("he"))
    assert list(hint.options) == [mended]
    after = hint_for(image, Request.checked("he", **hint.options))
    assert after is None or after.problem != hint.problem
    assert hint_for(picture(128, 128), Request.checked("he")) is None
