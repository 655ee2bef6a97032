"""Many images by many methods: the table in Python, the report's numbers, and the exports."""

import csv
import gc
import math
import re
import weakref

import dask.array as da
import numpy as np
import pytest

import napari_histeq as nh
from napari_histeq.core import METRICS, Request, find_metrics
from napari_histeq.core.util.progress import Cancelled
from napari_histeq.figures.latex import escape
from napari_histeq.figures.page import Page
from napari_histeq.figures.report import make_panel
from napari_histeq.figures.scores import ScoreTable
from napari_histeq.io.picture import Picture
from napari_histeq.study import StudyImage, export_study, export_sweep
from napari_histeq.study.entries import make_entries
from napari_histeq.study.reporting import describe_units, make_report, make_tables
from napari_histeq.study.running import Study
from support.images import picture

# HE spreads these over 0, 85, 170 and 255, so their mean moves from 51.5 to 127.5.
FOUR = np.array([[50, 51], [52, 53]], np.uint8)
HE = [("he", Request.checked("he"))]


def run(images, methods, metrics=("ambe",), **options):
    study = Study(make_entries(methods, {}), find_metrics(metrics), pictured=len(images))
    for name, image in images.items():
        study.add(StudyImage(name, image, options))
    return study


def errors(original, result):
    difference = result.astype(float) - original
    return [abs(difference.mean()), np.mean(difference**2)]


@pytest.fixture
def drawn(monkeypatch):
    """All the text that is drawn on pages, outside their graphs."""
    texts, draw = [], Page.text

    def note(page, x, y, text, **style):
        texts.append(text)
        draw(page, x, y, text, **style)

    monkeypatch.setattr(Page, "text", note)
    return texts


@pytest.fixture
def plots(monkeypatch):
    """The axes of all graphs that are drawn."""
    found, add = [], Page.plot

    def note(page, box):
        found.append(add(page, box))
        return found[-1]

    monkeypatch.setattr(Page, "plot", note)
    return found


def test_a_dict_is_a_study_in_the_order_asked_for():
    table = nh.compare({"z": FOUR, "a": FOUR + 100}, ["he", "bbhe"], metrics=["ambe", "entropy"])
    assert table.index.names == ["image", "method"]
    assert list(table.index) == [(x, y) for x in "za" for y in ("original", "he", "bbhe")]
    assert table.loc["z", "original"].tolist() == [0, 2]
    assert table["ambe"].xs("he", level="method").tolist() == [76, 24]
    assert nh.compare({"one": FOUR}, "he").index.nlevels == 2


def test_a_list_stays_a_pyramid():
    table = nh.compare([np.tile(FOUR, (2, 2)), FOUR], ["he"], metrics=["ambe"])
    assert table["ambe"].to_dict() == {"he": 76}


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_recipes_and_auto_are_measured_by_their_results(wrap):
    image = picture()
    recipes = [nh.Recipe("rmshe", depth=3), nh.Recipe("he", percentiles=(5, 95)).then("gamma")]
    table = nh.compare({"a": wrap(image)}, [*recipes, "auto"], metrics=["ambe", "mse"])
    assert list(table.loc["a"].index) == [
        "original",
        "rmshe (depth=3)",
        "he (percentiles=(5, 95)) + gamma",
        "auto",
    ]
    expected = [errors(image, recipe(image)) for recipe in (*recipes, nh.suggest(image))]
    assert table.to_numpy()[1:] == pytest.approx(np.array(expected))
    alone = nh.compare(wrap(image), [*recipes, "auto"], metrics=["ambe", "mse"])
    assert alone.to_numpy() == pytest.approx(np.array(expected))


def test_a_result_of_another_type_is_scaled_back_in_its_own_channel():
    spread = nh.Recipe("he", dtype="uint16")
    assert nh.compare(FOUR, [spread], metrics=["ambe"])["ambe"].item() == pytest.approx(76)
    recipe = nh.Recipe.per_channel([spread, None])
    table = nh.compare(np.stack([FOUR, FOUR]), [recipe], metrics=["ambe"], channel_axis=0)
    assert table["ambe"].item() == pytest.approx(76 / 2)


def test_a_recipe_takes_the_options_that_it_does_not_set():
    image = np.dstack([picture(), picture() // 2, picture() // 3])
    mask = picture() > np.median(picture())
    methods = ["he", nh.Recipe("he"), nh.Recipe("he", amount=1e-9)]
    table = nh.compare({"a": image}, methods, metrics=["mse"], rgb=True, mask=mask, amount=0.5)
    assert list(table.loc["a"].index)[:3] == ["original", "he", "he (2)"]
    luma = (0.299, 0.587, 0.114)
    result = nh.enhance(image, "he", rgb=True, mask=mask, amount=0.5)
    _, expected = errors((image @ luma)[mask], (result @ luma)[mask])
    assert table["mse"].tolist()[1:3] == pytest.approx([expected] * 2, rel=0.01)
    assert table["mse"].iloc[3] < expected / 20


def test_a_reference_reaches_a_recipe_and_is_asked_for_at_once():
    recipe = nh.Recipe("match")
    table = nh.compare({"a": FOUR}, ["he", recipe], metrics=["ambe"], reference=FOUR + 7)
    assert table["ambe"].tolist() == [0, 76, 7]
    with pytest.raises(ValueError, match="match needs a reference"):
        nh.compare({"a": FOUR}, [recipe])


def test_what_fails_is_named_and_the_rest_is_done():
    images = {"words": np.array(["a"]), "line": FOUR.ravel(), "good": picture()}
    with pytest.warns(UserWarning, match="words: .*strings.*clahe on line: .*spatial axes"):
        table = nh.compare(images, ["clahe", "he"], metrics=["ambe"])["ambe"]
    assert list(table.index.unique("image")) == ["line", "good"]
    assert math.isnan(table["line", "clahe"])
    assert table["line", "he"] == 76
    assert table["good"].notna().all()


@pytest.mark.parametrize(
    ("images", "methods", "arguments", "message"),
    [
        ({}, ["he"], {}, "no images"),
        ({"a": "a.tif"}, ["he"], {}, "no image could be measured; a: .*file name"),
        ({"a": FOUR}, [], {}, "no methods"),
        ({"a": FOUR}, ["hee"], {}, "hee"),
        ({"a": FOUR}, ["auto"], {"strength": 2}, "'strength' is neither"),
        ({"a": FOUR}, ["he"], {"outside": "drop"}, "^outside"),
    ],
)
def test_bad_arguments_are_refused(images, methods, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nh.compare(images, methods, **arguments)


def test_a_study_keeps_no_image():
    study, image = Study(make_entries(["he", "auto"], {}), find_metrics(None), 1), picture().copy()
    study.add(StudyImage("a", image))
    reference = weakref.ref(image)
    del image
    gc.collect()
    assert not study.failures
    assert reference() is None


def test_a_table_marks_the_best_and_shares_the_ranks_of_ties():
    values = np.array([[1, 2, 3], [5, 4, 4], [0, np.nan, 9]])
    table = ScoreTable("AMBE", "", ["a", "b", "c"], ["x", "y", "z"], values, lower_is_better=True)
    rows = [" ".join(x.text + ("*" if x.is_best else "") for x in row) for row in table.rows()]
    assert rows == [
        "a 1.000* 2.000 3.000",
        "b 5.000 4.000* 4.000*",
        "c 0.000* – 9.000",
        "Mean 3.000* 3.000* 3.500",
        "Mean rank 2.00 1.75* 2.25",
    ]
    assert "(1 of 3)" in table.caption


def test_the_original_is_shown_but_never_wins():
    values, originals = np.array([[1.0, 2.0]]), np.array([8.0])
    table = ScoreTable("Entropy", "", ["a"], ["x", "y"], values, False, originals)
    assert table.header == ["Image", "Original", "x", "y"]
    assert [cell.is_best for cell in table.rows()[0]] == [False, False, False, True]
    assert [cell.text for cell in table.rows()[-1]] == ["Mean rank", "", "2.00", "1.00"]


def test_images_of_different_depths_are_given_as_shares_of_their_range():
    # HE takes 0, 300, 600, 3000 to 0, 1000, 2000, 3000.
    deep = np.array([[0, 300], [600, 3000]], np.uint16)
    study = run({"bytes": FOUR, "deep": deep}, ["he"], ["ambe", "mse", "entropy"])
    ambe, mse, entropy = make_tables(study)
    assert ambe.values.ravel() == pytest.approx([100 * 76 / 255, 100 * 525 / 3000])
    assert mse.values[1, 0] == pytest.approx(100 * (700**2 + 1400**2) / 4 / 3000**2)
    assert (ambe.title, entropy.title) == ("AMBE, % of the range", "Entropy")
    assert "shares" in describe_units(study)[0]
    assert study.list_rows()[-1][:3] == ["deep", "he", 525]

    assert describe_units(run({"12 bits": deep, "16 bits": deep * 16}, ["he"]))
    assert not describe_units(run({"a": deep, "b": deep + deep // 10}, ["he"]))
    assert make_tables(run({"a": FOUR, "b": FOUR + 100}, ["he"]))[0].means.tolist() == [50]


def test_a_report_has_the_acronyms_parameters_version_and_sources():
    report = make_report(run({"a": picture()}, ["rmshe", "gbhe", "auto", "qhecl"]))
    titles = [panel.view.title for panel in report.pictures[0].panels]
    assert titles == ["Original", "RMSHE", "GB-HE", "Auto", "QHECL"]
    assert nh.__version__ in report.summary[0]
    assert "depth=2" in report.methods[0].text
    assert "Chen and Ramli" in report.methods[0].text
    assert re.search(r"GB-HE chose alpha=[\d.]+ Auto chose \w", report.images[0].text)


def test_each_picture_has_its_own_histogram():
    original, result = run({"a": FOUR}, ["he"]).images[0].panels
    assert np.flatnonzero(original.histograms[0].counts).tolist() == [50, 51, 52, 53]
    assert np.flatnonzero(result.histograms[0].counts).tolist() == [0, 85, 170, 255]
    assert result.view.planes[0].values[..., 0].tolist() == [[0, 85], [170, 255]]


def test_a_picture_is_reduced_and_its_histogram_leaves_out_padding():
    image = np.full((600, 1200), 10, np.int16)
    image[:100] = -2000
    panel = make_panel(Picture(image, "YX", padding=(-2000, -2000)), "", [(-2000, 10)], 300)
    assert panel.view.shape == (150, 300)
    assert panel.histograms[0].counts.sum() == 500 * 1200


def test_each_exported_image_has_its_own_options(tmp_path):
    images = [
        StudyImage("=1+1", FOUR),
        StudyImage("=1+1", da.from_array(FOUR), {"value_range": (50, 53)}),
        StudyImage("channels", np.stack([FOUR, FOUR + 100], -1), {"channel_axis": -1}),
        StudyImage("empty", FOUR, {"mask": np.zeros((2, 2))}),
    ]
    [note] = export_study(tmp_path / "a.csv", images, HE, metrics=["ambe"])
    assert note.startswith("failed: empty: ")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["image", "method", "ambe"]
    assert rows[1::2] == [
        ["'=1+1", "he", "76.0"],
        ["'=1+1 (2)", "he", "0.0"],
        ["channels", "he", "50.0"],
    ]


def test_a_pdf_shows_every_kind_of_image(tmp_path, drawn, plots):
    grey = picture()
    images = [
        StudyImage("$grey_1$", FOUR),
        StudyImage("colour", np.dstack([grey] * 3), {"rgb": True}),
        StudyImage("stack", da.from_array(np.stack([[grey] * 2] * 3) / 255), {"channel_axis": 1}),
        StudyImage("pyramid \U0010ff00\U00030000", [grey, grey[::2, ::2]]),
    ]
    notes = export_study(tmp_path / "a.pdf", images, [*HE, ("auto", "auto")], metrics=["entropy"])
    assert [note[:17] for note in notes] == ["no installed font"]
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert {"$grey_1$", "Original", "HE", "Auto", "2.000", "Mean rank"} <= set(drawn)
    assert sum("The middle plane" in text for text in drawn) == 1
    assert plots[0].get_lines()[0].get_xdata()[:2].tolist() == [2, 2]


def test_latex_keeps_names_as_text(tmp_path):
    assert escape("a_b 5% & $x$ #{1}") == r"a\_b 5\% \& \$x\$ \#\{1\}"
    assert escape("\\input é--細") == r"$\backslash$input \'{e}-{}-{[}U+7D30]"
    export_study(tmp_path / "a.tex", [StudyImage("a_1&", FOUR)], HE, metrics=["ambe"])
    text = (tmp_path / "a.tex").read_text("ascii")
    assert r"a\_1\& & \textbf{76.000} \\" in text
    assert r"\usepackage{booktabs}" in text
    [note] = export_study(tmp_path / "b.tex", [StudyImage("é細", FOUR)], HE, metrics=["ambe"])
    assert note.startswith("pdflatex has no 細,")


def test_an_export_shows_progress_and_can_be_cancelled(tmp_path):
    images, seen = [StudyImage(name, FOUR) for name in "abc"], []

    def listen(stage, done, total):
        seen.append((done, total))
        if done == 2:
            raise Cancelled

    with pytest.raises(Cancelled):
        export_study(tmp_path / "a.csv", images, HE, listener=listen)
    assert sorted(set(seen)) == [(0, 3), (1, 3), (2, 3)]
    assert not list(tmp_path.iterdir())


def test_an_export_replaces_a_file_only_if_told_to(tmp_path):
    table, graph = tmp_path / "a.csv", tmp_path / "a.svg"
    exports = {
        table: lambda **more: export_study(table, [StudyImage("a", FOUR)], HE, **more),
        graph: lambda **more: export_sweep(graph, "depth", [1], {"ambe": [1]}, **more),
    }
    for path, export in exports.items():
        path.write_text("mine")
        with pytest.raises(FileExistsError):
            export()
        assert path.read_text() == "mine"
        export(overwrite=True)
        assert path.read_text("utf-8") != "mine"
    assert table.read_text().splitlines()[0] == ",".join(["image", "method", *METRICS])


@pytest.mark.parametrize(("suffix", "start"), [(".pdf", b"%PDF"), (".png", b"\x89PNG")])
def test_a_sweep_is_a_graph_of_each_metric_against_the_parameter(tmp_path, plots, suffix, start):
    path = tmp_path / f"sweep{suffix}"
    scores = {"histogram_std": [3, 1, 2], "psnr": [math.inf, 5, math.nan]}
    assert export_sweep(path, "alpha", [1.0, 0.0, 0.5], scores) == []
    assert path.read_bytes().startswith(start)
    assert plots[0].get_lines()[0].get_xydata().tolist() == [[0, 1], [0.5, 2], [1, 3]]
    assert [axes.get_ylabel() for axes in plots] == ["Hist. std", "PSNR"]
    assert plots[0].get_xlabel() == "\N{GREEK SMALL LETTER ALPHA}"


def test_a_sweep_of_choices_keeps_their_order(tmp_path, plots):
    export_sweep(tmp_path / "a.svg", "kernel", ["g2", "g1"], {"ambe": [1, 2]})
    assert [label.get_text() for label in plots[0].get_xticklabels()] == ["g2", "g1"]
    with pytest.raises(ValueError, match="each of the 2 values of kernel; got 1"):
        export_sweep(tmp_path / "b.svg", "kernel", ["g2", "g1"], {"ambe": [1]})
