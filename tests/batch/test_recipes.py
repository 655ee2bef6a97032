import contextlib
import json
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.core import fit_image
from napari_histeq.io.tables import csv_text, write_csv
from napari_histeq.recipes.recipe import bind_arrays, recipe_from_record, to_python
from napari_histeq.recipes.sentence import write_sentence
from support.images import color_picture, picture
from support.methods import fit

FORMAT_1 = Path(__file__).parent / "format_1"
FORMAT_2 = Path(__file__).parent / "format_2" / "recipe.json"
FILE = Path("saved.json")


def test_a_recipe_describes_itself():
    recipe = nh.Recipe(" CLAHE", tiles=(2, 3), ignore=0, rgb=False)
    assert (recipe.method, recipe.needs) == ("clahe", ())
    assert recipe.arguments == {"clip_limit": 3.0, "tiles": [2, 3], "ignore": 0}
    assert repr(recipe) == "Recipe('clahe', clip_limit=3.0, tiles=[2, 3], ignore=0)"
    recipe.arguments["tiles"].append(4)
    assert {recipe} == {nh.Recipe("clahe", tiles=[2, 3], ignore=0)} != {nh.Recipe("clahe")}


@pytest.mark.parametrize(("method", "name"), [("he", "mask"), ("match", "reference")])
def test_an_array_is_used_but_not_saved(method, name):
    arrays = {name: picture() // 64}
    expected = nh.enhance(picture(), method, **arrays)
    recipe = nh.Recipe(method, **arrays)
    assert_array_equal(recipe(picture()), expected)
    recipe.save(FILE)
    loaded = nh.Recipe.load(FILE)
    assert loaded.needs == (name,)
    assert_array_equal(loaded(picture(), **arrays), expected)
    with pytest.raises(ValueError, match=f"needs a {name}"):
        loaded(picture())


def test_files_of_format_1_load_and_are_still_written():
    recipe = nh.Recipe("clahe", clip_limit=2, tiles=(2, 3), ignore=0, dtype="uint16", mask=[1])
    assert nh.Recipe.load(FORMAT_1 / "recipe.json") == recipe
    recipe.save(FILE)
    assert FILE.read_text() == (FORMAT_1 / "recipe.json").read_text()
    record = nh.Recipe.load(FORMAT_1 / "record.json")
    assert record == nh.Recipe("rmshe", depth=3, percentiles=(1, 99))
    curve = nh.Curve.load(FORMAT_1 / "curve.json")
    assert curve(np.array([9, 10, 11, 14, 99], np.uint16)).tolist() == [10, 10, 13, 14, 14]
    assert curve.inverse(np.array([13], np.uint16)).tolist() == [11]


@pytest.mark.parametrize(
    ("recipe", "expected"),
    [
        (nh.Recipe("flatten", amount=1, channel_axis=0), 1),
        (nh.Recipe("he", amount=0.5), 2),
        (nh.Recipe("flatten", saturated=None), 2),
        (nh.Recipe("he").then("he"), 2),
        (nh.Recipe.per_channel([None, nh.Recipe("he")]), 2),
    ],
)
def test_the_oldest_format_that_holds_a_recipe_is_written(recipe, expected):
    recipe.save(FILE)
    record = fit_image(np.stack([picture()] * 2), bind_arrays(recipe)).record("image")
    assert json.loads(FILE.read_text())["format"] == record["format"] == expected
    assert recipe_from_record(json.loads(json.dumps(record))) == recipe


def test_a_file_of_format_2_loads_and_is_still_written():
    first = nh.Recipe("flatten", size=40, ignore=0).then("clahe", amount=0.5, mask=[1])
    recipe = nh.Recipe.per_channel([first, None, nh.Recipe("log")]).then("window", dtype="uint8")
    assert nh.Recipe.load(FORMAT_2) == recipe
    recipe.save(FILE)
    assert json.loads(FILE.read_text()) == json.loads(FORMAT_2.read_text())


def test_any_value_anywhere_in_format_2_loads_or_is_refused_plainly():
    document = json.loads(FORMAT_2.read_text())
    for section, key in list(_places(document)):
        for value in (None, True, -1, 1.5, "steps", "channels", [], [[]], [None], {}, {"a": 1}):
            original, section[key] = section[key], value
            with contextlib.suppress(ValueError):
                assert repr(recipe_from_record(document)).startswith("Recipe")
            section[key] = original


@pytest.mark.parametrize("wrap", [np.array, da.from_array, np.ndarray.tolist])
@pytest.mark.parametrize("name", ["mask", "reference", "reference_mask"])
def test_recipes_with_different_arrays_are_unequal(name, wrap):
    def recipe(array):
        return nh.Recipe("log").then("match", **{name: array})

    assert recipe(wrap(picture())) == recipe(picture())
    assert recipe(wrap(picture())) != recipe(picture()[::-1])
    assert recipe(wrap(picture())) != recipe(picture()[1:])
    assert recipe([picture(), picture()]) != recipe([picture(), picture()[::-1]])


def test_the_python_of_a_recipe_builds_it():
    mask = picture() > 9
    recipe = nh.Recipe("he", mask=mask).then(nh.Recipe.per_channel([None, nh.Recipe("log")], -1))
    assert to_python(recipe) == (
        "nh.Recipe('he', exponent=1.0, mask=mask).then("
        "nh.Recipe.per_channel([None, nh.Recipe('log', strength=1000.0)], channel_axis=-1))"
    )
    assert eval(to_python(recipe)) == recipe


def test_the_sentence_names_every_step_channel_and_source():
    steps = nh.Recipe("window", value_range=(5, 200)).then("clahe", amount=0.5)
    recipe = nh.Recipe.per_channel([steps, None])
    record = fit_image(np.stack([picture()] * 2), bind_arrays(recipe)).record("image")
    assert write_sentence(record) == (
        f"Contrast was adjusted in napari-histeq {nh.__version__} for each channel alone "
        "[channel 1 in 2 steps, with no rounding between them: first with a linear method, Window "
        "(window; source: Windowing, as in any medical viewer), over the values 5 to 200 (values "
        "beyond were clipped); then with a local, non-linear method, Contrast-limited adaptive HE "
        "(clahe; clip_limit = 3, tiles = 8; source: Pizer et al., Computer Vision, Graphics, and "
        "Image Processing 39, 355–368, 1987, doi:10.1016/S0734-189X(87)80186-X; Zuiderveld, "
        "Graphics Gems IV, 474–485, 1994, doi:10.1016/B978-0-12-336156-1.50061-6), over "
        "the values 0 to 255, at 50% strength; channel 2 not at all]."
    )


def test_whole_numbers_may_have_a_point():
    record = {"format": 1.0, "method": "clahe", "parameters": {"tiles": [2.0, 3.0]}}
    recipe = recipe_from_record(record | {"options": {"spatial_axes": [0.0, 1.0]}})
    assert recipe == nh.Recipe("clahe", tiles=(2, 3), spatial_axes=(0, 1))


def test_a_layer_record_is_a_recipe():
    record = json.loads((FORMAT_1 / "record.json").read_text()) | {"layer": {"scope": "all"}}
    assert recipe_from_record(record).arguments == {"depth": 3, "percentiles": [1, 99]}


@given(
    power=st.floats(0.1, 1),
    ignore=st.none() | st.integers(-5000, 5000) | st.floats(-1e9, 1e9),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    name=st.sampled_from(["wthe", "WTHE", " Wthe "]),
)
def test_a_recipe_survives_any_editor(power, ignore, encoding, line_end, name):
    recipe = nh.Recipe("wthe", power=power, ignore=ignore)
    recipe.save(FILE)
    FILE.write_bytes(
        FILE.read_text().replace("\n", line_end).replace("wthe", name).encode(encoding)
    )
    assert nh.Recipe.load(FILE) == recipe


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=5,
)


def _places(section):
    for key, value in section.items() if isinstance(section, dict) else enumerate(section):
        yield section, key
        if isinstance(value, dict | list):
            yield from _places(value)


@pytest.mark.parametrize(("kind", "name"), [(nh.Recipe, "record"), (nh.Curve, "curve")])
@given(value=JSON)
def test_any_value_anywhere_loads_or_is_refused_plainly(kind, name, value):
    document = json.loads((FORMAT_1 / f"{name}.json").read_text())
    for section, key in list(_places(document)):
        original, section[key] = section[key], value
        FILE.write_text(json.dumps(document))
        section[key] = original
        try:
            outcome = kind.load(FILE)
        except ValueError as error:
            outcome = str(error)
        assert isinstance(outcome, kind) or outcome.startswith("saved.json: ")


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('{"method": "he", "colour": 1}', "'colour'"),
        ('{"method": "clahe", "parameters": {"cliplimit": 2}}', "did you mean 'clip_limit'"),
        ('{"method": "he", "options": {"mask": [1]}}', "'mask'"),
        ('{"method": "clahe", "parameters": {"clip_limit": "big"}}', "clip_limit.*'big'"),
        ('{"method": "he", "format": 4, "new": 1}', "format 4 is newer"),
        ('{"method": "steps", "steps": []}', "steps must be a list of one or more"),
        ('{"method": "steps", "steps": [{"method": "he"}, null]}', "in step 2, expected an object"),
        (
            '{"method": "steps", "steps": [{"method": "he"}], "options": {}}',
            "unknown key 'options'",
        ),
        ('{"method": "steps", "steps": [{"method": "he"}], "needs": ["mask"]}', "needs must be"),
        ('{"method": "he", "steps": [{"method": "log"}]}', "unknown key 'steps'"),
        ('{"method": "he", "channels": [{"method": "log"}]}', "unknown key 'channels'"),
        ('{"method": "channels", "channels": [null]}', "channel_axis must be one axis number"),
        pytest.param(
            '{"method": "steps", "steps": [' * 99 + '{"method": "he"}' + "]}" * 99,
            "at most 8 levels",
            id="nested",
        ),
        pytest.param(
            json.dumps({"method": "steps", "steps": [{"method": "he"}] * 999}),
            "at most 32 steps",
            id="long",
        ),
        ('{"method": "he", "method": "bbhe"}', "'method' is given twice"),
        ('{"method": "he", "needs": ["luck"]}', "luck"),
        ('{"format": 1}', '"method" is missing'),
        ('{"channels": [null], "channel_axis": 0}', '"method" is missing'),
        ('{"method": "chanels", "channels": [null]}', "there is no method 'chanels'"),
        ('{"method": "he",\n}', "line [12]"),
        ("""{"method": "open('ran', 'w')"}""", "there is no method"),
        ("open('ran', 'w')", "not valid JSON"),
        ("", "not valid JSON"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
    ],
)
def test_what_is_wrong_is_named_and_no_code_runs(text, named):
    FILE.write_text(text)
    with pytest.raises(ValueError, match=named):
        nh.Recipe.load(FILE)
    assert not Path("ran").exists()


def test_a_curve_and_a_recipe_are_told_apart():
    with pytest.raises(ValueError, match="not a recipe"):
        nh.Recipe.load(FORMAT_1 / "curve.json")
    with pytest.raises(ValueError, match="not a fitted curve"):
        nh.Curve.load(FORMAT_1 / "recipe.json")


def _assert_survives(curve, image):
    curve.save(FILE)
    loaded, result = nh.Curve.load(FILE), curve(image)
    assert_array_equal(loaded(image), result, strict=True)
    assert_array_equal(loaded.inverse(result), curve.inverse(result), strict=True)


def test_every_curve_survives_saving(curve_method):
    _assert_survives(fit(picture(), curve_method), picture() + 9)


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (np.append(np.linspace(0, 1, 500), 1e6).astype(np.float32), {}),
        (np.array([0, 5, 2**64 - 1], np.uint64), {}),
        (color_picture(), {"rgb": True, "color": "channels", "dtype": "float32"}),
        (
            np.stack([picture(), picture() * 0, picture() * 0 + 7]),
            {"independent_axes": 0, "ignore": 0},
        ),
    ],
    ids=["outlier", "huge", "channels", "empty and flat slices"],
)
def test_unusual_curves_survive_saving(image, options):
    _assert_survives(nh.fit(image, "he", **options), image)


def test_a_curve_that_keeps_the_outside_needs_its_mask():
    mask = picture() > 70
    nh.fit(picture(), "he", mask=mask, outside="keep").save(FILE)
    expected = nh.enhance(picture(), "he", mask=mask, outside="keep")
    assert_array_equal(nh.Curve.load(FILE)(picture(), mask=mask), expected)
    with pytest.raises(ValueError, match="needs a mask"):
        nh.Curve.load(FILE)(picture())


def test_text_stays_text_in_a_table():
    rows = [["=1+1", -2.5], ["a,\rb", None], [" @é", 3]]
    assert csv_text(["name", "x"], rows) == "name,x\n'=1+1,-2.5\n\"a,\rb\",\n' @é,3\n"
    assert csv_text(["a", "b"], [], "\t") == "a\tb\n"
    write_csv("t.csv", ["é"], [])
    assert Path("t.csv").read_bytes() == b"\xef\xbb\xbf\xc3\xa9\n"


def test_neither_the_package_nor_its_command_line_loads_a_heavy_library():
    code = "import sys, napari_histeq.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "napari_histeq.recipes.recipe" in loaded
    assert not {"qtpy", "napari", "dask", "numba", "pandas", "scipy"} & set(loaded)
