"""A white page to draw on, in millimetres from its top left corner."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Polygon, Rectangle
from matplotlib.textpath import text_to_path

from napari_histeq.core.util.arrays import Array
from napari_histeq.figures.fonts import find_extra_fonts, list_usual_fonts
from napari_histeq.io.picture import printable

MM_PER_INCH = 25.4
MM_PER_POINT = MM_PER_INCH / 72
# Journals ask for 5 to 8 points.
FONT_SIZE, SMALL_FONT_SIZE = 7.5, 6.5
LINE_HEIGHT = 1.3 * FONT_SIZE * MM_PER_POINT
_STYLE = {
    "font.size": FONT_SIZE,
    "text.parse_math": False,  # a layer may be called $x$
    "text.hinting": "none",  # or text would be wider than measured at a low resolution
    "pdf.fonttype": 42,  # TrueType, which journals accept and editors can change
    "svg.fonttype": "none",
    "svg.hashsalt": "napari-histeq",  # makes SVG output reproducible
    "image.composite_image": False,
    "axes.linewidth": 0.5,
    "xtick.labelsize": SMALL_FONT_SIZE,
    "ytick.labelsize": SMALL_FONT_SIZE,
    **{f"{axis}tick.major.{key}": x for axis in "xy" for key, x in (("width", 0.5), ("size", 2))},
}
_NO_DATE = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
_lock = threading.Lock()  # matplotlib's settings are global


class Box(NamedTuple):
    """A rectangle on the page."""

    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height


def _add_fonts(text: str) -> None:
    """Let the open page fall back on any further fonts that `text` needs."""
    family = matplotlib.rcParams["font.family"]
    if extra := [name for name in find_extra_fonts(text) if name not in family]:
        matplotlib.rcParams["font.family"] = [*family, *extra]


def text_width(text: str, size: float = FONT_SIZE, is_bold: bool = False) -> float:
    """Measure a line of text, in mm."""
    _add_fonts(text)
    font = FontProperties(size=size, weight="bold" if is_bold else "normal")
    return float(text_to_path.get_text_width_height_descent(text, font, False)[0]) * MM_PER_POINT


def wrapped(text: str, width: float, max_lines: int | None = None) -> list[str]:
    """Break text into lines that fit `width`.

    If it needs more than `max_lines`, its middle is left out, since names often differ at the end.
    """
    rest = " ".join(printable(text).split())
    lines: list[str] = []
    while rest:
        length = _fitting_length(rest, width)
        if length < len(rest) and len(lines) + 1 == max_lines:
            return [*lines, f"…{rest[-_fitting_length(f'…{rest[::-1]}', width) + 1 :]}"]
        if length < len(rest) and " " in rest[: length + 1]:
            length = rest.rindex(" ", 0, length + 1)
        lines.append(rest[:length])
        rest = rest[length:].lstrip()
    return lines


def _fitting_length(text: str, width: float) -> int:
    """Count the characters from the start of a text that fit `width`; at least one."""
    low, high = 1, min(len(text), int(2 * width))
    if text_width(text[:high]) <= width:
        return max(high, 1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if text_width(text[:middle]) <= width else (low, middle)
    return low


class Page:
    """A matplotlib figure to draw on in mm. Its size is set only when it is saved."""

    def __init__(self) -> None:
        self._figure = Figure(facecolor="white")
        self._canvas = self._figure.add_axes((0, 0, 1, 1))
        self._canvas.set_axis_off()
        self._plots: list[tuple[Axes, Box]] = []

    def text(self, x: float, y: float, text: str, **style: Any) -> None:
        """Draw text with its baseline at `y`."""
        _add_fonts(text)
        self._canvas.text(x, y, text, **style)

    def rectangle(self, box: Box, **style: Any) -> None:
        """Draw a rectangle, by default with no outline."""
        self._canvas.add_artist(Rectangle(box[:2], *box[2:], **{"linewidth": 0, **style}))

    def polygon(self, corners: Array, **style: Any) -> None:
        """Draw a shape from rows of (x, y), by default with no outline."""
        self._canvas.add_artist(Polygon(corners, **{"linewidth": 0, **style}))

    def image(self, box: Box, pixels: Array) -> None:
        """Draw RGB pixels so that they fill a box."""
        extent = box.left, box.right, box.bottom, box.top
        self._canvas.imshow(pixels, extent=extent, interpolation="none", aspect="auto")

    def plot(self, box: Box) -> Axes:
        """Add axes with a transparent background, so that two can overlap in one box."""
        axes = self._figure.add_axes((0, 0, 1, 1), facecolor="none")
        self._plots.append((axes, box))
        return axes

    def saved(self, width: float, height: float, suffix: str, dpi: float) -> bytes:
        """Render the page at this size, and return the content of its file."""
        self._set_size(width, height)
        content = io.BytesIO()
        self._figure.savefig(content, format=suffix[1:], dpi=dpi, metadata=_NO_DATE[suffix])
        return content.getvalue()

    def append_to(self, document: PdfPages, width: float, height: float) -> None:
        """Render the page at this size, as the next page of a PDF."""
        self._set_size(width, height)
        document.savefig(self._figure)  # type: ignore[no-untyped-call]

    def _set_size(self, width: float, height: float) -> None:
        self._figure.set_size_inches(width / MM_PER_INCH, height / MM_PER_INCH)
        self._canvas.set(xlim=(0, width), ylim=(height, 0))
        for axes, box in self._plots:
            corner = box.left / width, 1 - box.bottom / height
            axes.set_position((*corner, box.width / width, box.height / height))


@contextmanager
def new_page() -> Iterator[Page]:
    """Yield a Page in our style. The user's matplotlib rcParams are ignored, and restored after."""
    style = _STYLE | {"font.family": list_usual_fonts()}
    with _lock, matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield Page()
