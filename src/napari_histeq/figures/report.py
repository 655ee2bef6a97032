"""What the report of a study holds: its text, its tables, and pictures with their histograms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_histeq.core.util.arrays import Array, Interval, is_integer
from napari_histeq.figures.scores import ScoreTable
from napari_histeq.figures.thumbnails import read_middle_plane, shrink
from napari_histeq.figures.views import Plane, View
from napari_histeq.io.picture import Picture

MAX_BINS = 256
# A picture has about 300 dpi at the larger side, and 150 dpi at the smaller.
MAX_PICTURE_SIDE, MIN_PICTURE_SIDE = 512, 256
# All pictures are in memory until the PDF is finished, so a large study gets smaller ones.
MAX_REPORT_PIXELS = 2**26
_LUMA_WEIGHTS = (0.299, 0.587, 0.114)


class Note(NamedTuple):
    """A paragraph about one method or one image."""

    subject: str
    text: str


@dataclass(frozen=True, eq=False)
class ChannelCounts:
    """The histogram of one channel of a picture."""

    counts: Array
    """In equal bins, from the value that is shown darkest to the one that is shown brightest."""
    limits: Interval
    """Those two values."""
    color: tuple[float, ...]
    """The channel's red, green and blue, from 0 to 1."""


@dataclass(frozen=True, eq=False)
class ResultPanel:
    """An original or a result at print size, with the histogram of each channel."""

    view: View
    histograms: Sequence[ChannelCounts]
    is_from_stack: bool
    is_rgb: bool


class ImagePanels(NamedTuple):
    """The pictures of one image of a study: its original, and then its results."""

    name: str
    panels: Sequence[ResultPanel]


@dataclass(frozen=True, eq=False)
class Report:
    """Everything that is printed about a study."""

    title: str
    summary: Sequence[str]
    """Paragraphs on the version, the units, and anything that failed."""
    methods: Sequence[Note]
    images: Sequence[Note]
    tables: Sequence[ScoreTable]
    pictures: Sequence[ImagePanels] = ()


def choose_picture_side(images: int, panels_per_image: int) -> int:
    """Choose the longest side, in pixels, of the pictures in a report."""
    if images * panels_per_image * MAX_PICTURE_SIDE**2 <= MAX_REPORT_PIXELS:
        return MAX_PICTURE_SIDE
    return MIN_PICTURE_SIDE


def make_panel(
    picture: Picture, title: str, limits: Sequence[Interval], max_side: int
) -> ResultPanel:
    """Count the middle plane of a picture, and reduce that plane to print size."""
    view = read_middle_plane(picture, title, limits)
    histograms = [_count(plane, picture.padding) for plane in view.planes]
    lengths = zip(picture.axes, picture.data.shape, strict=True)
    is_stack = sum(length > 1 for letter, length in lengths if letter not in "CS") > 2
    return ResultPanel(shrink(view, max_side), histograms, is_stack, picture.is_rgb)


def _count(plane: Plane, padding: Interval | None) -> ChannelCounts:
    """Count a plane's values between its limits, without padding. Colours count by their luma."""
    values = plane.values.astype(np.float64)
    if padding:
        is_padding: Array = (values >= padding[0]) & (values <= padding[1])
        if values.ndim == 3:
            is_padding = np.asarray(is_padding[..., :3].all(axis=-1))
        values[is_padding] = np.nan
    values[~np.isfinite(values)] = np.nan
    if values.ndim == 3:
        values = values[..., :3] @ _LUMA_WEIGHTS

    low, high = map(float, plane.limits)
    if is_integer(plane.values.dtype):
        # Every bin holds the same number of whole values, or the histogram would look combed.
        levels = round(high - low) + 1
        bin_width = math.ceil(levels / MAX_BINS)
        bins = math.ceil(levels / bin_width)
        span = -0.5, bins * bin_width - 0.5
    else:
        bins, span = MAX_BINS, (0, high - low or 1)
    counts, _ = np.histogram(values[~np.isnan(values)] - low, bins, span)
    color = (1.0, 1.0, 1.0) if plane.lut is None else tuple(plane.lut[-1, :3] / 255)
    return ChannelCounts(counts, plane.limits, color)
