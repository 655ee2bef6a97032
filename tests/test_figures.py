"""Figures, measured in the files that are written."""

import io
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

from napari_histeq.figures import (
    HistogramPlot,
    Inset,
    Plane,
    ValueCurve,
    View,
    bars,
    blended,
    contact_sheet,
    figure,
    thumbnail,
)
from napari_histeq.io.formats.units import size_in
from napari_histeq.io.picture import AxisStep, Channel, Picture, ramp_to
from support.written_figure import WrittenFigure

RAMP = np.tile(np.arange(100.0), (80, 1))
RED, GREEN, BLUE = (ramp_to(255 * row) for row in np.eye(3))
SQUARED = ValueCurve(np.arange(101.0), np.arange(101.0) ** 2 / 100)


def flat(shape, *pixel_size):
    """All dark red, which nothing else in a figure is."""
    plane = Plane(np.full(shape, 100), (0, 255), lut=RED)
    return View("", [plane], *[pixel_size] * bool(pixel_size))


def pixels_of(content):
    with Image.open(io.BytesIO(content)) as image:
        return np.asarray(image.convert("RGB")).astype(int)


def image_in(page):
    [where] = ndimage.find_objects((page == (100, 0, 0)).all(axis=-1).astype(int))
    return page[where]


def texts_of(content):
    return [x.text for x in ElementTree.fromstring(content).iterfind(".//{*}text")]


@pytest.mark.parametrize(
    ("step", "columns", "label", "covered"),
    [
        (AxisStep(0.3234, "micrometer"), 256, "20 µm", 20 / 0.3234),
        (AxisStep(0.7, "millimeter"), 512, "100 mm", 100 / 0.7),
        (AxisStep(2e-6, "millimeter"), 1000, "500 nm", 250),
        (AxisStep(11.4, "angstrom"), 20, "50 Å", 50 / 11.4),
        (AxisStep(0.5, "micrometer"), 9000, "1 mm", 2000),
    ],
)
def test_the_scale_bar_is_as_long_as_it_says(step, columns, label, covered):
    view = flat((columns // 4, columns), step._replace(size=2 * step.size), step)
    assert label in texts_of(figure([view], ".svg"))
    image = image_in(pixels_of(figure([view])))
    whiteness = image[..., 2].sum(axis=1) / 255
    assert whiteness.max() == pytest.approx(image.shape[1] * covered / columns, abs=1)


@given(
    st.floats(1e-4, 1e4), st.sampled_from(["nanometer", "angstrom", "inch"]), st.integers(9, 9999)
)
def test_a_scale_bar_is_round_and_fits(size, unit, columns):
    length = bars.round_length(flat((1, columns), AxisStep(size, unit), AxisStep(size, unit)))
    assert re.fullmatch(r"[125]e[+-]\d+", f"{length.size:.6e}".replace(".000000", ""))
    assert 0.11 < size_in(length, unit) / (size * columns) < 0.301


def with_inset(channels):
    """An image 50 µm wide, with an inset that is 10 µm wide."""
    size = (AxisStep(0.5, "micrometer"),) * 2
    inset = Inset((0.25, 0.5), (0.1, 0.3), [RAMP[20:40, 10:30]] * channels, size)
    return View("a", [Plane(RAMP, (0, 99))] * channels, size, inset=inset)


@pytest.mark.parametrize("width", [40, 85, 123.4, 180])
@pytest.mark.parametrize("channels", [1, 2, 4])
def test_the_page_and_both_scale_bars_measure_what_they_should(width, channels):
    page = WrittenFigure(figure([with_inset(channels)], ".svg", width=width))
    assert page.width == pytest.approx(width, abs=0.01)
    assert page.font_sizes == {6.5, 7.5}
    assert all(0 < x.left < x.left + x.width < width for x in page.pictures)
    assert [x for x in page.texts if "µm" in x] == ["10 µm", "2 µm"]
    (panel, enlarged), (panel_bar, inset_bar) = page.pictures[-2:], page.boxes("scale-bar")
    assert panel_bar.width == pytest.approx(panel.width * 10 / 50, rel=0.002)
    assert inset_bar.width == pytest.approx(enlarged.width * 2 / 10, rel=0.002)
    assert enlarged.width == pytest.approx(panel.width, rel=0.002)


def test_a_pdf_and_a_png_are_as_wide_as_asked():
    [points] = re.findall(rb"/MediaBox \[ 0 0 ([\d.]+)", figure([with_inset(1)], ".pdf", width=85))
    assert float(points) / 72 * 25.4 == pytest.approx(85, abs=0.01)
    with Image.open(io.BytesIO(figure([with_inset(1)], width=85))) as image:
        assert image.width / image.info["dpi"][0] * 25.4 == pytest.approx(85, abs=0.1)


def test_an_inset_is_not_smoothed():
    board = np.indices((3, 3)).sum(axis=0) % 2
    inset = Inset((0, 0.1), (0, 0.1), [100 + 100 * board], (AxisStep(1), AxisStep(1)))
    page = pixels_of(figure([replace(flat((30, 30)), inset=inset)]))
    right = page[:, page.shape[1] // 2 :].reshape(-1, 3)
    assert {tuple(x) for x in np.unique(right, axis=0)} == {(255,) * 3, (100, 0, 0), (200, 0, 0)}


@pytest.mark.parametrize(("width", "rows"), [(180, 1), (85, 1), (60, 2)])
def test_a_strip_has_its_frames_in_order_with_one_scale_bar(width, rows):
    frame = replace(with_inset(1), inset=None, is_original=True)
    views = [replace(frame, stamp=f"{time} s") for time in range(5)]
    page = WrittenFigure(figure(views, ".svg", width=width, frames=5))
    assert page.texts[:6] == ["a", "0 s", "1 s", "2 s", "3 s", "4 s"]
    assert page.pictures == sorted(page.pictures, key=lambda x: (round(x.top), x.left))
    assert len({round(x.top) for x in page.pictures}) == rows
    assert (len(page.boxes("scale-bar")), page.texts.count("99")) == (1, 1)


@pytest.mark.parametrize(
    ("blending", "expected"),
    [
        ("additive", 250),
        ("minimum", 100),
        ("multiplicative", 78),
        ("opaque", 100),
        ("translucent", 150),
        ("translucent_no_depth", 150),
    ],
)
def test_each_blending_of_a_half_opaque_100_on_200(blending, expected):
    below = Plane(np.full((1, 1), 200), (0, 255), blending=blending)
    above = replace(below, values=np.full((1, 1), 100), opacity=0.5)
    assert_array_equal(blended([below, above]), expected)


def test_an_image_with_no_calibration_has_no_scale_bar():
    assert not image_in(pixels_of(figure([flat((50, 50))])))[..., 2].any()


@pytest.mark.parametrize(
    ("down", "aspect"),
    [
        (AxisStep(3, "micrometer"), 1.2),
        (AxisStep(500, "nanometer"), 0.2),
        (AxisStep(3, "second"), 0.4),
    ],
)
def test_unequal_pixels_keep_their_proportions(down, aspect):
    image = image_in(pixels_of(figure([flat((40, 100), down, AxisStep(1, "micrometer"))])))
    assert len(image) / image.shape[1] == pytest.approx(aspect, abs=0.003)


def test_a_png_is_white_at_print_resolution_and_not_smoothed():
    board = Plane(np.indices((7, 7)).sum(axis=0) % 2, (0, 1), lut=RED)
    content = figure([View("", [board])])
    with Image.open(io.BytesIO(content)) as image:
        assert image.info["dpi"][0] == pytest.approx(300, abs=0.1)
    colors = {tuple(x) for x in np.unique(pixels_of(content)[::3].reshape(-1, 3), axis=0)}
    assert colors == {(255, 255, 255), (255, 0, 0), (0, 0, 0)}


def test_a_pdf_holds_the_very_pixels_and_a_truetype_font():
    content = figure([View("a", [Plane(RAMP, (0, 99))])], ".pdf")
    assert b"/Height 80" in content
    assert b"/Width 100" in content
    assert b"/FontFile2" in content
    assert b"/Interpolate true" not in content


@pytest.mark.parametrize("text", [r"$x^2$ \alpha", "<b>x</b> & =1+1", "_Größe 細胞"])
def test_users_text_stays_text(text):
    histogram = HistogramPlot(text, np.arange(4), np.ones(3), {text: SQUARED, "b": SQUARED})
    views = [View(f"{text}\a", [Plane(RAMP, (0, 99), name=text)] * 2)]
    assert texts_of(figure(views, ".svg", histograms=[histogram], caption=text)).count(text) == 6


def test_a_long_title_keeps_both_ends_and_a_long_caption_every_word():
    caption = " ".join(f"word{k}" for k in range(90))
    views = [View("start" + "_x" * 200 + "_end", [Plane(RAMP, (0, 99))])]
    first, second, *lines = texts_of(figure(views, ".svg", caption=caption))
    assert (first[:5], second[0], second[-4:]) == ("start", "…", "_end")
    assert " ".join(lines) == caption
    assert (pixels_of(figure(views, caption=caption))[:, -10:] == 255).all()


def test_channels_are_each_grey_and_then_merged():
    planes = [
        Plane(np.full((9, 9), 60), (0, 255), lut=RED, name="DAPI"),
        Plane(np.full((9, 9), 200), (0, 255), lut=GREEN, opacity=0.5),
    ]
    content = figure([View("Result", planes)])
    page = pixels_of(content)
    across = page[len(page) // 2, [page.shape[1] * k // 6 for k in (1, 3, 5)]]
    assert_array_equal(across, [(60, 60, 60), (200, 200, 200), (60, 100, 0)])
    names = texts_of(figure([View("Result", planes)], ".svg"))
    assert names == ["Result", "DAPI", "Channel 2", "Merge"]


def test_display_settings_blend_as_worked_out_by_hand():
    values = np.array([[np.nan, 10, 35, 500]])
    planes = [Plane(values, (10, 110), 0.5, 0.8, BLUE), Plane(values, (0, 1000))]
    assert_allclose(
        blended(planes)[0], [(0, 0, 0), (3, 3, 3), (9, 9, 111), (128, 128, 255)], atol=1
    )


def test_the_intensity_bar_is_marked_in_the_originals_values():
    marks = dict(bars.ticks(SQUARED, (4, 64), 80))
    assert (marks[20], marks[80]) == (0, 1)
    assert marks[50] == pytest.approx((25 - 4) / 60)
    views = [
        View("original", [Plane(RAMP, (20, 80))], is_original=True),
        View("curve", [Plane(RAMP**2 / 100, (4, 64), curve=SQUARED)]),
        View("local", [Plane(RAMP, (7, 77))]),
    ]
    texts = texts_of(figure(views, ".svg"))
    assert [texts.count(x) for x in ("20", "80", "64", "77", "a", "b", "c")] == [
        2,
        2,
        0,
        0,
        1,
        1,
        1,
    ]


@pytest.mark.parametrize(
    "values", [np.zeros((1, 1)), np.full((3, 900), np.nan), RAMP[:, :2] * 1e-12, RAMP * 1e20]
)
def test_odd_planes_make_a_figure(values):
    ends = np.nan_to_num([values.min(), values.max()])
    plane = Plane(values, tuple(ends), curve=ValueCurve(ends, ends))
    views = [View("", [plane], (AxisStep(1, "meter"),) * 2, is_original=x) for x in (True, False)]
    empty = HistogramPlot("", np.arange(3), np.zeros(2))
    assert pixels_of(figure(views, histograms=[empty])).shape[1] >= 2125


def test_equal_figures_are_equal_files_whatever_the_users_settings():
    views = [View("a", [Plane(RAMP, (0, 99))], is_original=True)]
    for suffix in (".png", ".pdf", ".svg"):
        expected = figure(views, suffix)
        with matplotlib.rc_context({"text.color": "red", "savefig.facecolor": "black"}):
            assert figure(views, suffix) == expected
            assert matplotlib.rcParams["text.color"] == "red"


def test_a_thumbnail_is_the_middle_plane_with_its_channels_merged():
    data = np.zeros((3, 2, 600, 1200), np.uint16)
    data[1, 0], data[1, 1] = 50, 2000
    spacing = dict.fromkeys("XY", AxisStep(0.5, "micrometer"))
    picture = Picture(data, "ZCYX", spacing, channels=[Channel(lut=RED), Channel(lut=BLUE)])
    view = thumbnail(picture, "a", [(0, 250), (0, 2000)])
    assert (view.shape, view.pixel_size[1]) == ((200, 400), AxisStep(1.5, "micrometer"))
    assert_array_equal(view.planes[0].values[0, 0], (51, 0, 255))


def test_a_sheet_keeps_pairs_in_one_row():
    content = contact_sheet(
        [View(str(k), [Plane(RAMP, (0, 99))]) for k in range(10)], ".svg", group=2
    )
    rows = [x.get("y") for x in ElementTree.fromstring(content).iterfind(".//{*}text")]
    assert rows[::2] == rows[1::2]
    assert len(set(rows)) == 3


def test_a_figure_needs_no_window():
    code = (
        "import sys, numpy, napari_histeq.figures as f; assert 'matplotlib' not in sys.modules;"
        "f.figure([f.View('', [f.Plane(numpy.eye(3), (0, 1))])]); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"napari", "qtpy", "PyQt6", "matplotlib.pyplot"} & set(loaded)
