"""A saved curve is small, and does not depend on how JSON spells its numbers."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.core.util.packing import pack, unpack

WIDE = np.random.default_rng(0).gamma(2, 3000, (64, 64)).round()
BYTES = (WIDE / 200).astype("u1")
CASES = {
    "bytes": (BYTES, nh.Recipe("he"), {}),
    "steps": (BYTES, nh.Recipe("he").then("gamma"), {}),
    "whole floats": (BYTES.astype("f4"), nh.Recipe("he"), {}),
    "channels": (BYTES[:2], nh.Recipe("he", channel_axis=0).then("log", channel_axis=0), {}),
    "to floats": (BYTES, nh.Recipe("match"), {"reference": WIDE // 9}),
    "to integers": (WIDE, nh.Recipe("match"), {"reference": BYTES}),
    "to integers, as bytes": (WIDE, nh.Recipe("match", dtype="uint8"), {"reference": BYTES}),
    "to floats, as bytes": (BYTES, nh.Recipe("match", dtype="uint8"), {"reference": WIDE // 9}),
    "half way": (BYTES, nh.Recipe("match", amount=0.5), {"reference": BYTES[::2] // 2}),
}


def as_javascript(text):
    return int(float(text)) if float(text).is_integer() else float(text)


@pytest.mark.parametrize("name", CASES)
def test_the_spelling_of_numbers_does_not_matter(name, tmp_path):
    image, recipe, arrays = CASES[name]
    nh.fit(image, recipe.method, **recipe.arguments, **arrays).save(path := tmp_path / "a.json")
    text, spellings = path.read_text(), [{}, {"parse_float": as_javascript}]
    if name != "to integers, as bytes":  # where only the spelling tells the reference's type
        spellings.append({"parse_int": float})
    for spelling in spellings:
        path.write_text(json.dumps(json.loads(text, **spelling)))
        assert_array_equal(nh.Curve.load(path)(image), recipe(image, **arrays), strict=True)


@given(hnp.arrays(np.float64, hnp.array_shapes(max_dims=1, max_side=50)))
def test_packing_loses_no_bit(values):
    assert unpack(json.loads(json.dumps(pack(values))), len(values)).tobytes() == values.tobytes()


@pytest.mark.parametrize("change", [{"zlib": "AAAA"}, {"differences": 99}, pack(np.zeros(10**6))])
def test_a_damaged_packed_list_is_refused(change, tmp_path):
    nh.fit(WIDE, "he").save(path := tmp_path / "a.json")
    document = json.loads(path.read_text())
    document["curve"]["parts"][0]["levels"] |= change
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="levels must be a list of 65536"):
        nh.Curve.load(path)


def test_a_long_curve_takes_a_tenth_of_the_room(tmp_path):
    recipe = nh.Recipe("he").then("gamma")
    nh.fit(BYTES, recipe.method, **recipe.arguments).save(tmp_path / "a.json")
    assert (tmp_path / "a.json").stat().st_size < 130_000


def test_too_many_steps_are_refused_before_any_is_read():
    with pytest.raises(ValueError, match="at most 32 steps; got 200,000"):
        nh.enhance(BYTES, "steps", steps=[{"method": "no such method"}] * 200_000)
