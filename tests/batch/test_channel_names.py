"""A shared curve, flat or recipe is laid only on values that mean the same."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.batch import engine
from napari_histeq.batch.overview import overview
from napari_histeq.core import match_channels
from napari_histeq.figures import check_glyphs

RANDOM = np.random.default_rng(0)
LIGHT = {"DAPI": np.linspace(1, 2, 48), "GFP": np.linspace(2, 1, 48), "RFP": np.ones(48)}
STAINS = {
    name: (RANDOM.normal(level, level / 20, (40, 48)) * LIGHT[name]).astype("u2")
    for name, level in {"DAPI": 9000, "GFP": 400, "RFP": 2000}.items()
}
FIRST, OTHER = ["DAPI", "GFP", "RFP"], ["GFP", "RFP", "DAPI"]


def write(path, order, planes=STAINS, names=None):
    Path(path).parent.mkdir(exist_ok=True)
    metadata = {"axes": "CYX", "Channel": {"Name": names or order}}
    tifffile.imwrite(path, np.array([planes[x] for x in order]), metadata=metadata)


def by_stain(path, order):
    return tifffile.imread(path)[np.argsort(order)]


@pytest.mark.parametrize(
    "flags",
    [
        "--method he --one-curve",
        "--method stretch --method gamma --one-curve",
        "--method stretch --flat flat.ome.tif",
        "--method match --reference flat.ome.tif",
        "--recipe named.json",
        "--recipe named.json --one-curve",
        "--auto --one-curve",
    ],
)
def test_each_stain_is_treated_alike_in_whatever_place(cli, flags):
    write("in/a.ome.tif", FIRST)
    write("in/b.ome.tif", OTHER)
    write("flat.ome.tif", FIRST[::-1], {x: np.tile(1000 * LIGHT[x], (40, 1)) for x in FIRST})
    each = [nh.Recipe("he"), None, nh.Recipe("log")]
    nh.Recipe.per_channel(each, channel_names=FIRST).save("named.json")
    assert "paired by name" in cli("enhance in -o out", flags)
    assert_array_equal(by_stain("out/b.ome.tif", OTHER), by_stain("out/a.ome.tif", FIRST))


def test_an_estimated_flat_follows_the_names(cli):
    for number in range(6):
        planes = {x: RANDOM.normal(900, 9, (40, 48)) * LIGHT[x] for x in FIRST}
        write(f"in/{number}.ome.tif", OTHER if number % 2 else FIRST, planes)
    cli("enhance in -o out --method flatfield --flat all")
    for number in (0, 1):
        columns = tifffile.imread(f"out/{number}.ome.tif").mean(axis=1)
        assert (np.ptp(columns, axis=1) < 0.03 * columns.mean(axis=1)).all()


def test_a_saved_curve_and_a_record_keep_the_names(cli):
    write("a.ome.tif", FIRST)
    write("b.ome.tif", OTHER)
    cli("enhance a.ome.tif -o out --method he --save-curve curve.json")
    assert json.loads(Path("curve.json").read_text())["format"] == 3
    cli("enhance b.ome.tif -o out --curve curve.json")
    assert_array_equal(by_stain("out/b.ome.tif", OTHER), by_stain("out/a.ome.tif", FIRST))

    nh.Recipe.per_channel([nh.Recipe("he"), None, None]).save("unnamed.json")
    cli("enhance a.ome.tif -o first --recipe unnamed.json")
    cli("enhance b.ome.tif -o again --recipe first/a.ome.tif")
    assert_array_equal(by_stain("again/b.ome.tif", OTHER), by_stain("first/a.ome.tif", FIRST))
    repeated = nh.Recipe.load("again/b.ome.tif")
    result = nh.enhance(tifffile.imread("b.ome.tif"), repeated.method, **repeated.arguments)
    assert_array_equal(result, tifffile.imread("again/b.ome.tif"))
    assert eval(repr(repeated), {"Recipe": nh.Recipe}) == repeated


def test_a_name_in_a_conflicting_place_fails_that_file_alone(cli):
    write("in/a.ome.tif", FIRST)
    write("in/b.ome.tif", FIRST, names=["GFP", "Cy5", "RFP"])
    write("in/c.ome.tif", FIRST, names=["Hoechst", "GFP", "RFP"])
    said = cli("enhance in -o out --method he --one-curve", status=1)
    assert "GFP is in another place" in said
    assert "Hoechst, GFP, RFP are paired by position" in said
    assert "2 done, 1 failed" in said


def test_names_are_matched_in_any_case_and_none_means_by_position():
    assert match_channels(["Dapi", "gfp"], ["GFP", "DAPI"])[0] == [1, 0]
    assert match_channels([], ["GFP", "DAPI"]) == ([0, 1], "")


@pytest.mark.parametrize("change", ["replaced", "removed"])
def test_an_input_that_changes_after_it_was_counted_fails(images, change):
    run = engine.run(engine.plan(["in"], "out"), nh.Recipe("he"), one_curve=True, at_once=1)
    first = next(run)
    Path("in/c.tif").unlink()
    if change == "replaced":
        tifffile.imwrite("in/c.tif", images["a"])
    assert [x.status for x in (first, *run)] == ["done", "done", "failed"]


@pytest.mark.parametrize("gone", ["in/a.tif", "out/a.tif"])
def test_the_overview_has_the_files_that_are_left(images, gone):
    jobs = engine.plan(["in"], "out")
    list(engine.run(jobs, nh.Recipe("he")))
    Path(gone).unlink()
    content, [note] = overview(jobs, Path("sheet.png"))
    assert content == overview(jobs[1:], Path("sheet.png"))[0]
    assert "a.tif is left out" in note


def test_a_name_is_drawn_legibly_or_its_missing_font_is_named(images):
    sheets, notes = [], []
    for stem in ("细胞", "对照"):
        tifffile.imwrite(f"{stem}.tif", images["a"])
        jobs = engine.plan([f"{stem}.tif"], "out")
        list(engine.run(jobs, nh.Recipe("he")))
        content, notes = overview(jobs, Path("sheet.png"))
        sheets.append(content)
    assert (sheets[0] != sheets[1]) != bool(notes)
    assert "no installed font" in check_glyphs(["\U00013000\U00016e40\U0001e2c0\U000303a0"])[0]
    assert not check_glyphs(["Größe µm"])


def test_the_help_groups_the_flags_and_explains_each(cli):
    text = " ".join(cli("enhance --help").split())
    assert text.index("--overwrite") < text.index("methods' parameters:") < text.index("--tiles")
    assert nh.METHODS["clahe"].parameters["clip_limit"].help[:25] in text
    assert "flatfield  Flat-field" in cli("methods")
