"""Drawing one titled picture, for figures, contact sheets and reports. Lengths are in mm."""

import math
from dataclasses import replace

from napari_histeq.core.util.arrays import Array
from napari_histeq.figures import bars
from napari_histeq.figures.page import FONT_SIZE, LINE_HEIGHT, Box, Page, text_width, wrapped
from napari_histeq.figures.views import Inset, View, blended

MAX_TITLE_LINES = 2
LETTER_SIZE = FONT_SIZE + 1.5
TITLE_INDENT = 3.6
# Larger planes are subsampled, since no page can show more.
MAX_PIXELS_ACROSS = 4096
# An inset's pixels are repeated up to this many, since some PDF readers smooth any small image.
MIN_INSET_PIXELS = 600
# A picture whose edges are brighter than this, of 255, would merge with the paper.
PALE_EDGE = 215


def wrap_title(text: str, width: float, letter: str = "", has_swatch: bool = False) -> list[str]:
    """Break a title into the lines that fit beside its letter or its swatch."""
    return wrapped(text, width - _indent(letter, has_swatch), MAX_TITLE_LINES)


def _indent(letter: str, has_swatch: bool) -> float:
    if letter:
        return max(TITLE_INDENT, text_width(letter, LETTER_SIZE, is_bold=True) + 0.8)
    return TITLE_INDENT if has_swatch else 0.0


def draw_title(
    page: Page, box: Box, text: str, letter: str = "", swatch: Array | None = None
) -> float:
    """Draw a title at the top of a box, after a letter or a swatch, and return its height."""
    baseline = box.top + 0.75 * LINE_HEIGHT
    if letter:
        page.text(box.left, baseline, letter, weight="bold", size=LETTER_SIZE)
    if swatch is not None:
        square = Box(box.left, baseline - 2, 2.4, 2.1)
        page.rectangle(square, facecolor=swatch, edgecolor="black", linewidth=0.3)
    left = box.left + _indent(letter, swatch is not None)
    lines = wrap_title(text, box.width, letter, swatch is not None)
    for index, line in enumerate(lines):
        page.text(left, baseline + index * LINE_HEIGHT, line)
    if letter or swatch is not None:
        return LINE_HEIGHT * max(len(lines), 1) + 0.4
    return LINE_HEIGHT * len(lines) + 0.4


def fit_picture(view: View, room: Box) -> Box:
    """Return the largest box with a view's proportions in the top left corner of `room`."""
    height = min(room.width * view.aspect, room.height)
    return Box(room.left, room.top, height / view.aspect, height)


def draw_picture(
    page: Page, box: Box, view: View, *, has_scale_bar: bool, is_enlarged: bool = False
) -> None:
    """Fill a box with a view's merged channels, and mark the region of its inset."""
    down, across = (math.ceil(length / MAX_PIXELS_ACROSS) for length in view.shape)
    pixels = blended([replace(x, values=x.values[::down, ::across]) for x in view.planes])
    if is_enlarged:
        times = math.ceil(MIN_INSET_PIXELS / max(view.shape))
        pixels = pixels.repeat(times, axis=0).repeat(times, axis=1)
    page.image(box, pixels)
    if min(pixels[[0, -1]].mean(), pixels[:, [0, -1]].mean()) > PALE_EDGE:
        page.rectangle(box, fill=False, edgecolor="0.5", linewidth=0.3)
    if view.inset:
        _mark_inset(page, box, view.inset)
    if has_scale_bar:
        bars.draw_scale_bar(page, box, view, pixels)


def _mark_inset(page: Page, box: Box, inset: Inset) -> None:
    """Outline the enlarged region in white on black, which shows on any picture."""
    outline = Box(
        box.left + inset.columns[0] * box.width,
        box.top + inset.rows[0] * box.height,
        (inset.columns[1] - inset.columns[0]) * box.width,
        (inset.rows[1] - inset.rows[0]) * box.height,
    )
    page.rectangle(outline, fill=False, edgecolor="black", linewidth=1.5)
    page.rectangle(outline, fill=False, edgecolor="white", linewidth=0.7, gid="inset-outline")
