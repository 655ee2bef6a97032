"""The harms that Compare names, on results that were spoilt in one known way."""

from types import SimpleNamespace

import numpy as np
import pytest

import napari_histeq as nh
from napari_histeq.core import AIMS, Request, find_harms
from support.scenes import camera_shots, padded_head, spots

IMAGE = camera_shots(spots(1, spread=0.7)[0] + 5)[0]
PLAIN = nh.enhance(IMAGE, "stretch", saturated=0.35, dtype="float32")
SPECKLE = np.random.default_rng(0).normal(0, 0.1, IMAGE.shape)


def harms(image, result, ends=(0, 1), **options):
    return find_harms(image, result, ends, Request.checked("window", **options))


@pytest.mark.parametrize(
    ("result", "expected"),
    [
        (PLAIN, ()),
        (0.5 * PLAIN, ()),
        (np.minimum(2.5 * PLAIN, 1), ("burnt",)),
        (0.25 + 0.75 * PLAIN, ("hazy",)),
        (np.clip((PLAIN - 0.3) / 0.7, 0, 1), ("erased",)),
        (PLAIN + 0.08 + SPECKLE, ("grainy",)),
    ],
)
def test_each_harm_is_named_alone(result, expected):
    assert harms(IMAGE, result) == expected


def test_equalization_spoils_sparse_cells_and_nahe_does_not():
    ends = IMAGE.min(), IMAGE.max()
    assert harms(IMAGE, nh.enhance(IMAGE, "he"), ends) == ("burnt", "hazy", "grainy")
    assert harms(IMAGE, nh.enhance(IMAGE, "nahe"), ends) == ()


def test_a_harm_in_one_channel_counts():
    result = np.stack([PLAIN, 0.25 + 0.75 * PLAIN])
    assert harms(np.stack([IMAGE, IMAGE]), result, channel_axis=0) == ("hazy",)


def test_a_window_that_was_asked_for_is_no_harm_nor_is_bone_given_up_for_tissue():
    head = padded_head()[0]
    brain = nh.enhance(head, "window", value_range="brain", dtype="float32")
    assert harms(head, brain, value_range="brain") == ()
    assert harms(head, nh.suggest(head, dtype="float32")(head)) == ()


@pytest.mark.parametrize("image", [np.zeros((40, 40)), np.arange(9.0), np.eye(40)])
def test_what_cannot_be_judged_has_no_harm(image):
    assert harms(image, image) == ()


def test_by_default_harmless_results_rank_first():
    clearest, clear, dull, failed = trials = [
        SimpleNamespace(metrics={"clarity": 0.9, "ambe": 1}, harms=("burnt",)),
        SimpleNamespace(metrics={"clarity": 0.5, "ambe": 2}, harms=()),
        SimpleNamespace(metrics={"clarity": 0.1, "ambe": 3}, harms=()),
        SimpleNamespace(metrics={}, harms=()),
    ]
    assert AIMS[0].rank(trials[::-1]) == [clear, dull, clearest, failed]
    assert AIMS[1].rank(trials[::-1]) == trials
