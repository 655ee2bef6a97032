"""Every method still gives the results of the releases in `tests/released`."""

import json
import re

import numpy as np
import pytest

import napari_histeq as nh
from napari_histeq.core import write_curves
from napari_histeq.io.json_files import encode
from napari_histeq.recipes.curve import bind_curve_arrays
from support.images import ROOT
from support.released import fingerprint, make_record, result_of, stored_recipe

RELEASED = [
    case
    for path in sorted((ROOT / "tests" / "released").glob("*.json"))
    for case in json.loads(path.read_text())
]


@pytest.mark.parametrize("name", sorted({case[0] for case in RELEASED}))
def test_results_are_those_of_the_release(name):
    for method, parameters, source, dtype, *sums in RELEASED:
        if method == name:
            result = result_of(method, parameters, source)
            found_dtype, *found = fingerprint(result)
            # Another processor's `pow` may differ in its last bit, and so tip one rounding.
            slack = 1 if result.dtype.kind in "iu" else 1e-6 * float(np.nanmax(np.abs(result)))
            assert found_dtype == dtype, (parameters, source)
            assert found == pytest.approx(sums, abs=slack, rel=1e-10), (parameters, source)


STORED = sorted((ROOT / "tests" / "released").glob("*/*.*.json"))


def _stored(kind):
    paths = [path for path in STORED if re.search(rf"\.({kind})\.json", path.name)]
    return pytest.mark.parametrize("path", paths, ids=lambda x: f"{x.parent.name}/{x.stem}")


@_stored("recipe|record|curve")
def test_what_a_release_stored_gives_its_pixels(path):
    name, kind, _ = path.name.split(".")
    image, recipe, arrays = stored_recipe(name)
    dtype, *sums = json.loads((path.parent / "fingerprints.json").read_text())[name]
    if kind == "curve":
        result = nh.Curve.load(path)(image)
    else:
        assert nh.Recipe.load(path) == recipe
        result = nh.Recipe.load(path)(image, **arrays)
    found_dtype, *found = fingerprint(result)
    assert (found_dtype, found) == (dtype, pytest.approx(sums, abs=1))


@_stored("recipe|curve")
def test_what_a_release_stored_is_written_alike(path, tmp_path):
    loaded = (nh.Curve if ".curve" in path.name else nh.Recipe).load(path)
    loaded.save(tmp_path / path.name)
    if (tmp_path / path.name).read_text() != path.read_text():  # a long curve is now packed
        assert (tmp_path / path.name).stat().st_size < path.stat().st_size / 5
        treatment = bind_curve_arrays(nh.Curve.load(tmp_path / path.name))
        assert encode(write_curves(treatment, is_packed=False)) == path.read_bytes()


@_stored("record")
def test_records_say_what_those_of_a_release_said(path):
    image, recipe, _ = stored_recipe(path.name.split(".")[0])
    stored = json.loads(path.read_text(), parse_float=_rounded)
    record = json.loads(json.dumps(make_record(image, recipe)), parse_float=_rounded)
    assert record == stored | {"version": nh.__version__}


def _rounded(text):
    return float(f"{float(text):.9g}")


def test_a_fingerprint_shows_pixels_that_changed_places():
    result = result_of("he", {}, "uint8")
    assert fingerprint(result) != fingerprint(np.roll(result, 1))
