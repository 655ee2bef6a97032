"""`napari-histeq compare` on several images, with recipes and Auto, and with a report."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_histeq as nh
from support.images import data_file, picture


def read_table(path):
    return list(csv.DictReader(Path(path).read_text("utf-8-sig").splitlines()))


def mean_shift(original, result):
    return abs(result.mean() - original.mean())


def test_one_command_prints_the_published_tables(cli):
    shutil.copy(data_file("sipi/5.2.08.tiff"), "5.2.08.tiff")
    girl = tifffile.imread(data_file("sipi/4.1.03.tiff"))
    grey = np.floor(girl @ (0.298936, 0.587043, 0.114021) + 0.5)
    tifffile.imwrite("4.1.03.tiff", grey.astype(np.uint8))
    methods = "bbhe,rmshe,bhepl,esihe,mmsiche,qhecl"
    output = cli(f"compare 5.2.08.tiff 4.1.03.tiff --methods {methods} --midpoint false")
    printed = {}
    for table in output.lower().replace("*", "").split("\n\n")[:-1]:
        title, header, *rows = map(str.split, table.splitlines())
        for name, *cells in rows[:2]:
            for method, cell in zip(header[1:], cells, strict=True):
                printed[title[0], name, method] = float(cell)
    for row in read_table(data_file("published.csv")):
        for metric in filter(row.get, ("ambe", "psnr", "entropy")):
            found = printed[metric, row["file"], row["method"]]
            assert found == pytest.approx(float(row[metric]), abs=0.001)


def test_a_folder_by_a_method_a_recipe_and_auto(cli, images):
    recipe = nh.Recipe("stretch").then("gamma")
    recipe.save("my recipe.json")
    cli("compare in --csv t.csv --methods", Path("he,my recipe.json,auto"))
    rows = read_table("t.csv")
    assert list(rows[0])[:3] == ["image", "method", "ambe"]
    methods = ["original", "he", "my recipe", "auto"]
    assert [(x["image"], x["method"]) for x in rows] == [
        (f"{name}.tif", method) for name in images for method in methods
    ]
    expected = [
        mean_shift(x, result)
        for x in images.values()
        for result in (x, nh.enhance(x), recipe(x), nh.suggest(x)(x))
    ]
    assert [float(row["ambe"]) for row in rows] == pytest.approx(expected)


def test_one_image_is_a_study_only_with_a_report(cli, images):
    output = cli("compare in/a.tif --methods he,auto --csv plain.csv --sheet plain.png")
    assert [line.split()[0] for line in output.splitlines()] == ["method", "he", "auto"]
    assert next(iter(read_table("plain.csv")[0])) == "method"
    cli("compare in/a.tif --methods he --csv study.csv --report r.tex --sheet study.png")
    assert [row["method"] for row in read_table("study.csv")] == ["original", "he"]
    assert Path("study.png").exists()


def test_each_file_says_what_its_axes_are_and_shares_the_mask(cli):
    channels, mask = np.stack([picture(), picture() // 2]), picture() > np.median(picture())
    tifffile.imwrite("grey.tif", picture())
    tifffile.imwrite("channels.tif", channels, imagej=True, metadata={"axes": "CYX"})
    tifffile.imwrite("mask.tif", mask.astype(np.uint8))
    nh.Recipe("he").then("gamma").save("r.json")
    cli("compare grey.tif channels.tif --methods he,r.json,auto --mask mask.tif --csv t.csv")
    found = {(row["image"], row["method"]): float(row["ambe"]) for row in read_table("t.csv")}
    shifts = [mean_shift(x[mask], nh.enhance(x, mask=mask)[mask]) for x in channels]
    assert found["grey.tif", "he"] == pytest.approx(shifts[0])
    assert found["channels.tif", "he"] == pytest.approx(np.mean(shifts))
    shifts = [mean_shift(x[mask], nh.Recipe.load("r.json")(x, mask=mask)[mask]) for x in channels]
    assert found["channels.tif", "r"] == pytest.approx(np.mean(shifts))


def test_a_bad_file_is_named_and_the_others_are_done(cli, images):
    Path("in/b.tif").write_text("no image")
    output = cli("compare in missing.tif --methods he --csv t.csv --report r.tex", status=1)
    assert re.findall(r"failed: (\S+):", output) == ["b.tif", "missing.tif"]
    assert {row["image"] for row in read_table("t.csv")} == {"a.tif", "c.tif"}
    assert "Failed: b.tif" in Path("r.tex").read_text()


def test_files_of_one_name_are_told_apart(cli, images):
    shutil.copytree("in", "again")
    cli("compare in/a.tif again/a.tif in/b.tif --methods he --csv t.csv")
    names = [row["image"] for row in read_table("t.csv")][::2]
    assert names == ["in/a.tif", "again/a.tif", "b.tif"]


def test_different_depths_are_said(cli, images):
    assert "shares" not in cli("compare in --methods he")
    tifffile.imwrite("in/deep.tif", images["a"].astype(np.uint16) * 16)
    output = cli("compare in --methods he")
    assert "AMBE, % of the range" in output
    assert "shares of each image's working range" in output


def test_a_report_is_kept_unless_it_is_overwritten(cli, images):
    Path("r.pdf").write_text("mine")
    assert "--overwrite" in cli("compare in --methods he --report r.pdf", status=2)
    assert Path("r.pdf").read_text() == "mine"
    cli("compare in --methods he --report r.pdf --overwrite")
    assert Path("r.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--report r.docx", "a report is a PDF or .tex file"),
        ("--sheet s.png", "use --report"),
        ("--csv in/b.tif --overwrite", "would overwrite the input"),
        ("--methods r.json --csv r.json --overwrite", "would overwrite the input"),
        ("--methods lost.json", "lost.json"),
        ("--methods match", "needs a reference"),
        ("--methods auto --strength 2", "--strength is for log"),
        ("--percentiles 9,1", "Error: percentiles must be"),
    ],
)
def test_a_bad_command_is_refused_before_any_work(cli, images, flags, message):
    nh.Recipe("he").save("r.json")
    output = cli("compare in", flags, status=2)
    assert message in output
    assert "Mean rank" not in output
