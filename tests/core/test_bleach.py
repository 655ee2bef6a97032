"""`bleach`: known decays, responses, a spheroid, and every kind of input."""

import json

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize

import napari_histeq as nh
from support.images import color_picture, picture

SCENE = 200 + 4.0 * picture()
TIMES = np.arange(40)
DECAY = 0.7 * np.exp(-TIMES / 15) + 0.3


def bleach(image, **arguments):
    return nh.enhance(image, "bleach", **arguments)


def series(brightness=DECAY, scene=SCENE):
    return np.multiply.outer(brightness, scene)


def shots(clean):
    return np.random.default_rng(0).poisson(clean).astype("uint16")


def means(frames):
    return frames.mean(axis=(1, 2))


def test_the_ratio_by_hand():
    frames = np.array([[[10, 50]], [[10, 30]], [[12, 18]]], "uint8")  # less 10: means 20, 10, 5
    result = bleach(frames, model="ratio", background=10, spatial_axes=(1, 2))
    assert_array_equal(result, [[[10, 50]], [[10, 50]], [[18, 42]]])


def test_with_no_response_it_is_a_plain_fit():
    def curve(t, a, tau, c):
        return a * np.exp(-t / tau) + c

    frames = shots(series()) + 100.0
    fitted, _ = optimize.curve_fit(curve, TIMES, means(frames) - 100, (500, 10, 100))
    gains = curve(0, *fitted) / curve(TIMES, *fitted)
    expected = (frames - 100) * gains[:, None, None] + 100
    assert_allclose(bleach(frames, background=100), expected, rtol=0.002)


@given(
    length=st.integers(4, 80),
    lifetimes=st.floats(0.05, 4),
    floor=st.floats(0, 0.8),
    model=st.sampled_from(["exponential", "ratio"]),
)
def test_a_known_decay_is_levelled(length, lifetimes, floor, model):
    decay = (1 - floor) * np.exp(-lifetimes * np.linspace(0, 1, length)) + floor
    result = bleach(shots(series(decay) + 100), model=model, background=100)
    assert_allclose(means(result) - 100, SCENE.mean(), rtol=0.02)


@given(
    height=st.floats(0.2, 2) | st.floats(-0.6, -0.2),
    start=st.integers(8, 28),
    shape=st.sampled_from(["pulse", "bell", "transient"]),
)
def test_a_passing_response_keeps_its_height(height, start, shape):
    since = TIMES - start
    response = {
        "pulse": (since >= 0) & (since < 8),
        "bell": np.exp(-((since / 2) ** 2) / 2),
        "transient": (since >= 0) * np.exp(-abs(since) / 3),
    }[shape]
    result = means(bleach(shots(series(DECAY * (1 + height * response)))))
    assert result[start] / result[0] - 1 == pytest.approx(height, rel=0.05)
    assert_allclose(result, SCENE.mean() * (1 + height * response), rtol=0.02)


@pytest.mark.parametrize("brightness", [np.ones(40), DECAY[::-1], 1.3 - DECAY])
def test_a_series_that_does_not_fall_is_left_as_it_is(brightness):
    assert_array_equal(bleach(series(brightness), background=0.1), series(brightness))


@pytest.mark.parametrize("blur", [0, 1])
@pytest.mark.parametrize("offset", [0, 100])
def test_a_spheroid_comes_out_level_and_its_empty_planes_stay_calm(blur, offset):
    z, y, x = np.ogrid[:56, :72, :72]
    radius, light = np.sqrt((z - 28) ** 2 + (y - 36) ** 2 + (x - 36) ** 2), np.exp(-z / 35)
    ball = 1000 * light * ndimage.gaussian_filter(1.0 * (radius < 20), blur)
    stack = ball + np.random.default_rng(0).normal(offset, 5, ball.shape)
    result, core = bleach(stack, mask="auto"), radius < 16

    inside = [plane[own].mean() for plane, own in zip(result, core, strict=True) if own.any()]
    assert max(inside) < 1.1 * min(inside)
    for depth in (0, 3, 53, 55):
        assert result[depth].std() <= stack[depth].std() / light[depth, 0, 0] * (1 + 1e-9)


@pytest.mark.parametrize("model", ["exponential", "ratio"])
def test_frames_with_nothing_counted_are_left_out(model):
    frames = series()
    frames[[0, 1, 20]] = np.nan
    frames[:, :5] = -9
    expected = np.where(frames > 0, SCENE * DECAY[2], frames)
    assert_allclose(bleach(frames, model=model, ignore=-9), expected, rtol=1e-4)


def test_a_mask_on_the_baseline_keeps_a_lasting_response():
    response = np.where(TIMES < 18, 1, 1.5)
    result = bleach(series(DECAY * response), mask=(TIMES < 18)[:, None, None])
    assert_allclose(result, series(response), rtol=1e-3)


def test_outside_a_mask_can_be_kept():
    is_left = np.arange(SCENE.shape[1]) < 20
    frames = np.where(is_left, series(), SCENE)
    result = bleach(frames, mask=np.broadcast_to(is_left, SCENE.shape), outside="keep")
    assert_allclose(result, series(np.ones(40)), rtol=1e-4)


def test_each_channel_has_its_own_gains():
    frames = np.stack([series(), series(DECAY[0] * 0.97**TIMES) / 9, series() * np.nan])
    result = bleach(frames, channel_axis=0)
    assert_allclose(result[:, -1], [SCENE, SCENE / 9, SCENE * np.nan], rtol=1e-4)


def test_colour_has_one_gain_or_three():
    scene = color_picture() + 1.0
    assert_allclose(bleach(series(scene=scene), rgb=True)[-1], scene, rtol=1e-4)
    fades = np.stack([DECAY, 0.98**TIMES, np.ones(40)], axis=-1)[:, None, None]
    assert_allclose(bleach(scene * fades, rgb=True, color="channels")[-1], scene, rtol=1e-4)


def test_the_series_is_the_first_long_axis_or_the_one_named():
    volumes = series(scene=np.stack([SCENE, SCENE / 2]))
    assert_allclose(bleach(volumes[None])[0, -1], volumes[0], rtol=1e-4)
    named = bleach(volumes.swapaxes(0, 1), independent_axes=1)
    assert_allclose(named[:, -1], volumes[0], rtol=1e-4)


def test_an_integer_type_clips_and_amount_blends():
    frames = np.array([[[100, 100]] * 2, [[0, 200], [0, 0]]], "uint8")  # the second gain is 2
    assert bleach(frames, model="ratio")[1, 0, 1] == 255
    assert bleach(frames, model="ratio", amount=0.25)[1, 0, 1] == 250


def test_a_range_clips_the_result_but_not_the_means():
    result = bleach(series(), value_range=(0, 500))
    assert_allclose(result[-1], SCENE.clip(0, 500), rtol=1e-4)


@pytest.mark.parametrize("dtype", ["uint16", "float32", "float64"])
def test_chunks_blocks_and_resolutions_change_nothing(dtype, tiny_blocks):
    frames = (shots(series()) * 1.1).astype(dtype)
    expected = bleach(frames)
    lazy = bleach(da.from_array(frames, (7, 20, 33)))
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy, expected)
    assert_array_equal(bleach([frames, frames[:, ::2, ::2]])[1], expected[:, ::2, ::2])
    tiny_blocks(999)
    assert_array_equal(bleach(frames), expected)


def test_a_quick_fit_reads_whole_frames(monkeypatch):
    monkeypatch.setattr("napari_histeq.core.pipeline.enhancing.QUICK_PIXELS", 2000)
    lazy = da.from_array(series(), (4, 24, 28))
    assert_allclose(bleach(lazy, quick=True), series(np.ones(40)), rtol=1e-4)


def test_it_is_a_step_of_a_recipe_in_format_3(tmp_path):
    nh.Recipe("bleach").then("stretch", saturated=0, dtype="float32").save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["format"] == 3
    result = nh.Recipe.load(tmp_path / "r.json")(series())
    assert_allclose(result[-1], (SCENE - SCENE.min()) / np.ptp(SCENE), atol=1e-3)


@pytest.mark.parametrize(
    ("image", "arguments", "message"),
    [
        (SCENE, {}, "needs a series of frames.*single frame"),
        (series()[:1], {}, "needs a series of frames"),
        (series(), {"channel_axis": 0}, "needs a series of frames"),
        (series()[:3], {}, "at least 4 frames.*got 3 of 3"),
        (series()[:1], {"model": "ratio", "independent_axes": 0}, "at least 2 frames"),
        (series(), {"background": 5000}, "above background=5000; got 0 of 40"),
        (series()[None], {"independent_axes": (0, 1)}, "along one axis"),
        (series(), {"independent_axes": 2}, "one of the spatial axes"),
        (series() * np.nan, {}, "no pixels to count"),
    ],
)
def test_what_is_no_series_is_refused(image, arguments, message):
    with pytest.raises(ValueError, match=message):
        bleach(image, **arguments)
