"""The metrics `clarity` and `noise`, beside a judge who has a second exposure."""

import dask.array as da
import numpy as np
import pytest
import skimage.data
from scipy import ndimage, stats

import napari_histeq as nh
from napari_histeq.core.noise.bands import WHITE_ENERGY, ValidPixels, filtered, split_bands
from support.judges import true_clarity
from support.scenes import SCENES, camera_shots, smeared_shots, spots

NOISE = np.random.default_rng(0).normal(size=(512, 512))


def seen(image, shown, **options):
    return nh.measure(image, shown, result_range=(0, 1), **options)


@pytest.mark.parametrize("gap", [1, 2])
def test_the_filter_is_scipys(gap):
    planes, taps = NOISE[None, :20, :31].astype(np.float32), np.zeros(4 * gap + 1)
    taps[::gap] = np.array([1, 4, 6, 4, 1]) / 16
    expected = ndimage.correlate(planes, np.outer(taps, taps)[None], mode="constant")
    np.testing.assert_allclose(filtered(planes, gap=gap), expected, atol=1e-6)


def test_the_energies_of_white_noise():
    planes = NOISE[None].astype(np.float32)
    bands = split_bands(planes, ValidPixels(np.ones(planes.shape, bool)))
    assert [band.energy.mean() for band in bands] == pytest.approx(WHITE_ENERGY, rel=0.05)


def test_it_orders_the_methods_as_the_judge_does():
    methods = [
        "stretch",
        "he",
        "bbhe",
        "qhecl",
        "wthe",
        "gamma",
        "agcwd",
        "log",
        "clahe",
        "flatten",
    ]
    agreements = []
    for expose in SCENES.values():
        one, other = expose()
        ours = nh.compare(one, methods, metrics=["clarity"], dtype="float32")["clarity"]
        truth = [
            true_clarity(*(nh.enhance(x, m, dtype="float32") for x in (one, other)))
            for m in methods
        ]
        agreements.append(stats.spearmanr(ours, truth).statistic)
    assert np.median(agreements) >= 0.75


HARMS = {
    "noise": lambda x: x + 0.02 * NOISE[: len(x), : x.shape[1]],
    "blur": lambda x: ndimage.gaussian_filter(x, 1.5),
    "clipping": lambda x: np.clip(x, None, np.quantile(x, 0.7)),
    "banding": lambda x: np.round(7 * x) / 7,
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("scene", ["crowded cells", "dim photograph", "vignetted texture", "JPEG"])
def test_each_harm_lowers_clarity(scene, harm):
    image = SCENES[scene]()[0]
    shown = nh.enhance(image, "stretch", dtype="float32")
    assert seen(image, HARMS[harm](shown))["clarity"] < seen(image, shown)["clarity"]


@pytest.mark.parametrize(
    "shots",
    [
        camera_shots(spots(1, 60)[0] + 40),
        camera_shots(skimage.data.camera() / 4),
        smeared_shots(spots(2)[0], 12),
    ],
    ids=["cells", "photons", "correlated"],
)
def test_noise_is_what_two_exposures_differ_by(shots):
    shown = np.interp(shots, (shots.min(), shots.max()), (0, 1))
    detail = shown - ndimage.gaussian_filter(shown, (0, 6, 6))
    truth = np.std(detail[0] - detail[1]) / np.sqrt(2)
    assert seen(shots[0], shown[0])["noise"] == pytest.approx(truth, rel=0.3)


def test_the_ends_of_the_scale():
    truth = true_clarity(0.5 + 0.1 * NOISE, 0.5 + 0.1 * NOISE[::-1, ::-1])
    assert seen(NOISE, 0.5 + 0.1 * NOISE)["clarity"] == pytest.approx(truth, abs=0.06)
    assert seen(NOISE, np.full(NOISE.shape, 0.5))["clarity"] == pytest.approx(0, abs=1e-6)
    assert np.isnan(nh.measure(np.arange(9.0), np.arange(9.0))["clarity"])


def test_what_is_not_counted_is_not_judged():
    image, left = camera_shots(spots(1, 60)[0] + 40)[0], np.arange(320) < 128
    shown = nh.enhance(image, "stretch", dtype="float32")
    spoilt = np.where(np.arange(320) < 192, shown, NOISE[:320, :320].clip(0, 1))
    assert seen(image, spoilt, mask=left)["noise"] == seen(image, shown, mask=left)["noise"]


def test_a_large_image_gives_the_same_sample_however_it_is_chunked():
    image = np.tile(camera_shots(spots(1, 60)[0] + 40)[0], (4, 4))
    tables = [
        nh.compare(x, ["clahe"], metrics=["clarity", "noise"])
        for x in (image, da.from_array(image, 500))
    ]
    assert tables[0].equals(tables[1])
