"""What must hold for any image."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.core.spec.parameters import Number
from napari_histeq.core.util.threads import THREADS_VARIABLE
from support.images import picture
from support.methods import run

images = npst.arrays(
    st.sampled_from(["uint8", "int8", "int16", "uint16", "int32", "uint64", "float32", "float64"]),
    npst.array_shapes(min_dims=2, max_dims=2, max_side=12),
    elements={"allow_nan": False, "allow_infinity": False},
)


def usual_parameters(data, method):
    numbers = [p for p in nh.METHODS[method].parameters.values() if isinstance(p, Number)]
    drawn = {
        p.name: data.draw(st.integers(*p.usual) if p.whole else st.floats(*p.usual), p.name)
        for p in numbers
    }
    if method == "wthe":
        drawn["lower"] *= drawn["upper"]
    if method == "gbhe" and not drawn["alpha"]:
        drawn["alpha"] = 1
    return drawn


@given(image=images, data=st.data())
def test_curves_never_decrease(curve_method, image, data):
    result = run(image, curve_method, **usual_parameters(data, curve_method))
    in_order = result.ravel()[np.argsort(image, axis=None)]
    assert (in_order[1:] >= in_order[:-1]).all()


@given(image=images, data=st.data())
def test_results_stay_in_range(method, image, data):
    result = run(image, method, **usual_parameters(data, method))
    low, high = (0, 255) if image.dtype == np.uint8 else (image.min(), image.max())
    assert result.dtype == image.dtype
    assert low <= result.min() <= result.max() <= high


@given(image=images, seed=st.integers(0, 99))
def test_shuffling_pixels_changes_no_curve(curve_method, image, seed):
    order = np.random.default_rng(seed).permutation(image.size)
    assert_array_equal(
        run(image.ravel()[order], curve_method), run(image, curve_method).ravel()[order]
    )


@given(image=images, size=st.integers(8, 40), threads=st.integers(2, 4))
def test_threads_and_blocks_change_nothing(method, image, size, threads, monkeypatch, tiny_blocks):
    parameters = {"alpha": 0.4} if method == "gbhe" else {}
    monkeypatch.setenv(THREADS_VARIABLE, "1")
    tiny_blocks(10**6)
    expected = run(image, method, **parameters)
    monkeypatch.setenv(THREADS_VARIABLE, str(threads))
    tiny_blocks(size)
    assert_array_equal(run(image, method, **parameters), expected)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_two_callers_at_once(method, dtype, tiny_blocks):
    pictures = [picture().astype(dtype), picture().T.astype(dtype) // 2] * 2
    expected = [run(image, method) for image in pictures]
    tiny_blocks(700)
    with ThreadPoolExecutor(2) as callers:
        results = callers.map(lambda image: run(image, method), pictures)
    for result, wanted in zip(results, expected, strict=True):
        assert_array_equal(result, wanted)


def test_a_bad_thread_limit_is_named(monkeypatch):
    monkeypatch.setenv(THREADS_VARIABLE, "many")
    with pytest.raises(ValueError, match=f"{THREADS_VARIABLE}.*'many'"):
        nh.enhance(picture())
