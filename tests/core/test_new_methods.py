"""What the author of a new method can write, and the mistakes that are named."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_histeq.core import Request, fit_image
from napari_histeq.core.spec import catalogue
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.options import Options
from napari_histeq.core.spec.parameters import Number

IMAGE = np.random.default_rng(0).uniform(0, 1, (20, 24))
TOP = 65535


@pytest.fixture
def run(monkeypatch):
    """Run a function as a spatial method, which is in no catalogue afterwards."""
    monkeypatch.setattr(catalogue, "REGISTRY", {})

    def run(function, image=IMAGE, **entry):
        method("New", Family.SPATIAL, use="", source="", **entry)(function)
        request = Request(catalogue.REGISTRY[function.__name__], {}, Options(value_range=(0, 1)))
        return np.asarray(fit_image(image, request).result())

    return run


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: x * 0.5,
        lambda x: np.float64(0.5) * x,
        lambda x: TOP - x,
        lambda x: 9 + -x / 2 + x,
        lambda x: x * x / TOP,
        lambda x: np.sqrt(TOP * x),
        lambda x: abs(x - 9000),
        lambda x: TOP / (x + 1),
        lambda x: np.where(x > 30000, np.clip(x, 0, 40000), np.maximum(x, 1000)),
    ],
)
def test_a_formula_takes_what_an_array_takes(run, formula):
    result = run(lambda image: formula(image.levels))
    assert_allclose(result, formula(IMAGE * TOP) / TOP, atol=1e-6)


@pytest.mark.parametrize("wrap", [np.asarray, lambda x: da.from_array(x, 8)])
@pytest.mark.parametrize(
    "look", [lambda image: image.convolve(np.ones((1, 5))), lambda image: image.local_mean(2)]
)
def test_a_halo_that_is_too_small_is_named(run, look, wrap):
    with pytest.raises(ValueError, match="looks 2 pixels away, but its halo is 1"):
        run(look, wrap(IMAGE), halo=lambda **_: 1)


@pytest.mark.parametrize("name", ["amount", "mask", "image"])
def test_a_parameter_cannot_have_the_name_of_an_option(run, name):
    with pytest.raises(ValueError, match=f"cannot have a parameter '{name}'"):
        run(lambda image: image.levels, parameters=[Number(name, 2.0, "", usual=(0.0, 5.0))])
