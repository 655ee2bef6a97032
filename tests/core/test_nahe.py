"""nahe: its measurements against known noise, and its curve against a plain reference."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize

import napari_histeq as nh
from napari_histeq.core import Request, fit_image, share_curves
from support.methods import members
from support.scenes import camera_shots, smeared_shots, spots

RNG = np.random.default_rng


def cells(seed=1, glow=5, **more):
    return camera_shots(spots(seed, **more)[0] + glow)[0]


def nahe(image, **arguments):
    return nh.enhance(image, "nahe", dtype="float32", **arguments)


def measured(image, **arguments):
    fit = fit_image(image, Request.checked("nahe", **arguments))
    fit.result()
    return fit.record("image")["measured"]


def plain_nahe(image, max_slope=2.5, min_slope=0.6, max_noise=0.015, exponent=0.5):
    """For a whole plane with no flat areas, and objects on more than 0.15% of it."""

    def blur(values, *gaps):
        for gap in gaps:
            taps = np.zeros(4 * gap + 1)
            taps[::gap] = 1, 4, 6, 4, 1
            kernel = np.outer(taps, taps)
            sums, weights = (
                ndimage.convolve(x, kernel, mode="constant") for x in (values, values**0)
            )
            values = sums / weights
        return values

    image = image.astype(float)
    fine, wide = blur(image, 1), blur(image, 1, 2, 4)
    energy = blur((fine - wide) ** 2, 2, 4)
    quiet = energy <= np.quantile(energy, 0.3)
    background, noise = np.median(wide[quiet]), np.sqrt(np.mean((image - wide)[quiet] ** 2))
    unevenness = np.median(np.abs(wide[quiet] - background))

    ordered = np.sort(image.ravel())
    tail, highest = int(image.size * 0.0015), ordered[-1 - image.size // 10_000]
    black, white = ordered[tail], ordered[-1 - tail]
    limit = min(black + 2 * noise, black + (black + white) / 2 - background)
    black = max(black, min(np.quantile(fine, 0.001) - noise / 2, limit))
    span, centres = white - black, (np.arange(1024) + 0.5) / 1024

    structure = (image[energy > 4 * np.median(energy[quiet])] - black) / span
    counts = np.histogram(structure, 1024, (0, 1))[0] * (centres > 0.05) + 100 / 1024
    wanted = ndimage.gaussian_filter1d(counts, 102.4 / max_slope) ** exponent
    width = 3 * noise + 2 * unevenness
    near = np.exp(-(((black + centres * span - background) / width) ** 2) / 2)
    ceiling = 1 / (near / np.clip(max_noise * span / noise, 1, max_slope) + (1 - near) / max_slope)

    def roll_off(values):
        beyond = (np.clip(values, white, highest) - white) / span
        return min_slope * beyond / (1 + beyond / 0.06)

    def slope(factor):
        return np.clip(factor * wanted, min_slope, ceiling)

    factor = optimize.brentq(lambda c: slope(c).mean() + roll_off(highest) - 1, 0, 1e4)
    curve = [0, *np.cumsum(slope(factor)) / 1024]
    return np.interp(image, np.linspace(black, white, 1025), curve) + roll_off(image)


@pytest.mark.parametrize(
    "parameters", [{}, {"max_slope": 8, "min_slope": 0.2, "max_noise": 0.05, "exponent": 1}]
)
@pytest.mark.parametrize("glow", [5, 3000])
def test_it_follows_its_definition(parameters, glow):
    image = cells(glow=glow, side=192, count=12)
    assert_allclose(nahe(image, **parameters), plain_nahe(image, **parameters), atol=0.002)


@pytest.mark.parametrize("blur", [0, 0.7])
def test_the_record_has_the_true_background_and_noise(blur):
    found = measured(smeared_shots(500 + 5 * spots(2)[0], 20, blur)[0])
    assert found["background"] == pytest.approx(500, abs=2)
    assert found["noise"] == pytest.approx(20, rel=0.1)


def test_each_channel_is_measured_and_fitted_alone():
    light = spots(2)[0]
    pair = np.stack([smeared_shots(300 * k + k * light, 10 * k, 0)[0] for k in (1, 4)])
    assert_array_equal(nahe(pair, channel_axis=0), [nahe(channel) for channel in pair])
    assert measured(pair, channel_axis=0)["noise"] == pytest.approx([10, 40], rel=0.1)


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 99), st.floats(1, 20), st.floats(0.05, 1))
def test_the_slope_stays_between_its_bounds(seed, max_slope, min_slope):
    image = cells(seed, side=96, count=4)
    curve = nh.fit(
        image, "nahe", max_slope=max_slope, min_slope=min_slope, saturated=None, dtype="float32"
    )
    values = np.linspace(image.min(), image.max(), 20).astype(np.uint16)
    slopes = np.diff(curve(values)) / np.diff(values) * np.ptp(image)
    assert min_slope - 1e-3 <= slopes.min() <= slopes.max() <= max_slope + 1e-3


def test_dim_objects_gain_and_the_background_stays_dark_and_calm():
    light, objects = spots(5)
    image = camera_shots(light + 5)[0]
    result, plain = nahe(image), nh.enhance(image, "stretch", saturated=0.35, dtype="float32")
    dim, empty = objects & (light < np.median(light[objects])), light < 0.01
    assert result[dim].mean() > 1.4 * plain[dim].mean()
    assert result[empty].mean() < 0.02
    assert result[empty].std() < 0.015


def test_highlights_are_not_clipped_where_a_stretch_clips_them():
    image = cells()
    brightest = image > np.percentile(image, 99.85)
    assert np.mean(nahe(image)[brightest] == 1) < 0.15


def test_a_few_beads_in_a_large_field_set_the_white():
    image = RNG(0).normal(100, 2, (700, 700))
    for at in range(50, 700, 100):
        image[at : at + 6, at : at + 6] += 300
    result = nahe(image)
    assert result[52, 52] > 0.9
    assert result[:40].mean() < 0.03


@pytest.mark.parametrize("level", [20, 100, 30_000])
def test_nothing_but_noise_stays_dark(level):
    result = nahe(RNG(0).poisson(level, (200, 200)).astype(np.uint16))
    assert result.mean() == pytest.approx(0.045, abs=0.005)
    assert result.std() == pytest.approx(0.015, rel=0.1)


def test_what_is_not_counted_plays_no_part():
    image = cells().astype(np.float32)
    results = []
    for filler, options in [(np.nan, {}), (-5, {"ignore": -5}), (1e6, {"value_range": (0, 9000)})]:
        image[:, :100] = filler
        results.append(nahe(image, **options)[:, 100:])
    assert_allclose(results[0], results[1], atol=1e-6)
    assert_allclose(results[0], results[2], atol=0.005)


def test_a_mask_says_where_to_measure():
    image = np.hstack([smeared_shots(500 + spots(2)[0], noise, 0)[0] for noise in (5, 30)])
    mask = np.arange(640) >= 330
    assert measured(image, mask=mask)["noise"] == pytest.approx(30, rel=0.1)


def test_chunks_and_threads_change_nothing_where_only_patches_are_measured(monkeypatch):
    stack = np.stack([np.tile(cells(seed), (2, 2)) for seed in range(3)])
    expected = nahe(stack)
    monkeypatch.setenv("NAPARI_HISTEQ_THREADS", "1")
    assert_array_equal(nahe(da.from_array(stack, (2, 300, 211))), expected)


def test_one_curve_for_images_of_several_sizes_is_close_to_that_of_their_montage():
    images = [cells(1), cells(2)[:, :200], cells(3)[:, :150]]
    request = Request.checked("nahe", dtype="float32")
    shared = share_curves(members(images, request))
    montage = np.hstack(images)
    assert_allclose(fit_image(montage, shared).result(), nahe(montage), atol=0.02)


@pytest.mark.parametrize("chunks", [None, (300, 411)])
def test_a_small_region_of_a_large_image_is_measured(chunks):
    image = RNG(0).normal(100, 2, (1500, 1500))
    mask = np.zeros(image.shape, bool)
    mask[:50, -60:] = True
    image[mask] = RNG(1).normal(300, 20, mask.sum())
    found = measured(da.from_array(image, chunks) if chunks else image, mask=mask)
    assert found == pytest.approx({"background": 300, "noise": 20}, rel=0.1)
