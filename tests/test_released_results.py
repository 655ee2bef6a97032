"""Every method still gives the results of the releases in `tests/released`."""

import json

import numpy as np
import pytest

from support.images import ROOT
from support.released import fingerprint, result_of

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


def test_a_fingerprint_shows_pixels_that_changed_places():
    result = result_of("he", {}, "uint8")
    assert fingerprint(result) != fingerprint(np.roll(result, 1))
