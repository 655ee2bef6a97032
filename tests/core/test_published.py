"""The methods against their papers, their peers, and their plain definitions."""

import csv

import cv2
import numpy as np
import pytest
from scipy.stats import rankdata

import napari_histeq as nh
from support import plain_curves
from support.images import SIPI, data_file, jpeg_block, picture, sipi
from support.methods import CURVES


def test_every_published_figure():
    rows = list(csv.DictReader(data_file("published.csv").read_text().splitlines()))
    assert len(rows) == 12
    for row in rows:
        image = sipi(row["file"].removesuffix(".tiff"))
        parameters = {"midpoint": False} if row["method"] == "bhepl" else {}
        measured = nh.measure(image, nh.enhance(image, row["method"], **parameters))
        for key in ("ambe", "psnr", "entropy"):
            if row[key]:
                assert measured[key] == pytest.approx(float(row[key]), abs=0.001), (row, key)


def test_the_jpeg_block():
    before, after = jpeg_block()
    np.testing.assert_array_equal(nh.enhance(before, "he"), after)


@pytest.mark.parametrize("name", SIPI)
def test_he_equals_opencv(name):
    image = sipi(name)
    np.testing.assert_array_equal(nh.enhance(image, "he"), cv2.equalizeHist(image))


SETTINGS = [
    *((name, {}) for name in CURVES if name != "match"),
    ("he", {"exponent": 0.5}),
    ("he", {"exponent": 0}),
    ("rmshe", {"depth": 5}),
    ("rsihe", {"depth": 4}),
    ("bhepl", {"midpoint": False}),
    ("wthe", {"power": 1.5, "upper": 0.9, "lower": 0.05}),
    ("gamma", {"gamma": 2.2}),
    ("agcwd", {"alpha": 0.5}),
    ("mphe", {"smoothing": 0.005}),
    ("stretch", {"saturated": 10}),
]


@pytest.mark.parametrize(("name", "parameters"), SETTINGS)
@pytest.mark.parametrize("source", ["picture", "5.2.08", "7.1.02", "7.2.01"])
def test_curves_follow_their_definitions(source, name, parameters):
    image = picture() if source == "picture" else sipi(source)
    expected = plain_curves.unrounded(image, name, **parameters)
    # Within half a level is the right rounding, whichever way an exact tie went.
    assert np.abs(nh.enhance(image, name, **parameters) - expected).max() <= 0.5 + 1e-9
    unrounded = nh.enhance(image, name, dtype="float32", **parameters)
    np.testing.assert_allclose(unrounded * 255.0, expected, atol=1e-4)


def test_match_takes_the_distribution_type_and_range_of_its_reference():
    rng = np.random.default_rng(0)
    image = rng.normal(0, 30, (80, 89)).astype(np.int8)
    reference = rng.gamma(3, 200, (100, 100)).astype(np.uint16) + 500
    matched = nh.enhance(image, "match", reference=reference)
    assert matched.dtype == np.uint16
    shares = rankdata(image, "max").reshape(image.shape) / image.size
    np.testing.assert_array_equal(matched, np.quantile(reference, shares, method="inverted_cdf"))


def test_matching_to_itself_changes_nothing():
    np.testing.assert_array_equal(nh.enhance(picture(), "match", reference=picture()), picture())


def test_match_ignores_the_padding_of_both_images():
    image, reference = np.array([-9, 1, 2, 3], np.int16), np.array([-9, -9, 10, 20, 30], np.int16)
    assert nh.enhance(image, "match", reference=reference, ignore=-9).tolist() == [-9, 10, 20, 30]


@pytest.mark.parametrize("levels", [100, 256, 300, 596, 4096, 65536])
@pytest.mark.parametrize("name", ["he", "wthe", "esihe", "mmsiche", "qhecl"])
def test_a_level_histogram_stays_level(name, levels):
    ramp = np.arange(levels, dtype=np.uint16).repeat(3)
    assert np.abs(nh.enhance(ramp, name).astype(int) - ramp).max() <= 1
    assert nh.measure(ramp, ramp)["histogram_std"] < 1e-12
