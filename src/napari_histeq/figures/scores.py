"""One metric's table of images by methods, with its means, its ranks and its best values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_histeq.core.util.arrays import Array

# The papers give their figures to three decimals.
USUAL_DECIMALS, MAX_DECIMALS = 3, 7
MISSING = "–"
# The mean and the mean rank, which are set apart below the images.
SUMMARY_ROWS = 2


class TableCell(NamedTuple):
    """The text of one cell of a table, and whether it holds the best value of its row."""

    text: str
    is_best: bool = False


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """One metric's values, with a row for each image and a column for each method."""

    title: str
    meaning: str
    images: Sequence[str]
    methods: Sequence[str]
    values: Array
    """Of shape (images, methods). NaN stands where a method failed or the metric is undefined."""
    lower_is_better: bool
    originals: Array | None = None
    """Each unenhanced image's own value, which is shown but not ranked."""

    @property
    def caption(self) -> str:
        """Return the sentences that explain the table."""
        direction = "Lower" if self.lower_is_better else "Higher"
        return f"{self.meaning} {direction} is better. {self.remark}".strip()

    @property
    def remark(self) -> str:
        """Return a sentence if the means leave out some images, and otherwise nothing."""
        left_out = int(np.sum(~self._complete_rows))
        if not left_out:
            return ""
        return (
            "The mean and the mean rank leave out the images with a missing value "
            f"({left_out} of {len(self.images)})."
        )

    @cached_property
    def _complete_rows(self) -> Array:
        """Flag the images that have a value for every method that has any.

        Means over different images could not be compared with one another.
        """
        is_missing = np.isnan(self.values)
        has_values = ~is_missing.all(axis=0)
        return np.asarray(~is_missing[:, has_values].any(axis=1))

    @property
    def means(self) -> Array:
        """Return each method's mean over the images."""
        return self._mean_over_images(self.values)

    @property
    def original_mean(self) -> float:
        """Return the mean of the unenhanced images, or NaN if the table does not show them."""
        if self.originals is None:
            return math.nan
        return float(self._mean_over_images(self.originals))

    @property
    def mean_ranks(self) -> Array:
        """Return each method's mean rank over the images, where 1 is the best."""
        ranks = [_rank(row, self.lower_is_better) for row in self.values]
        return self._mean_over_images(np.array(ranks))

    def _mean_over_images(self, values: Array) -> Array:
        complete = values[self._complete_rows]
        if not len(complete):
            return np.full(values.shape[1:], np.nan)
        return np.asarray(complete.mean(axis=0))

    @property
    def header(self) -> list[str]:
        """Return the title of each column."""
        if self.originals is None:
            return ["Image", *self.methods]
        return ["Image", "Original", *self.methods]

    def rows(self) -> list[list[TableCell]]:
        """Format a row for each image, then one for the mean and one for the mean rank."""
        number_format = _choose_format(self.values)
        names = [*self.images, "Mean"]
        rows = [
            [TableCell(name), *_format_row(values, self.lower_is_better, number_format)]
            for name, values in zip(names, [*self.values, self.means], strict=True)
        ]
        rows.append([TableCell("Mean rank"), *_format_row(self.mean_ranks, True, ".2f")])
        if self.originals is not None:
            texts = [_format(x, number_format) for x in (*self.originals, self.original_mean)]
            for row, text in zip(rows, [*texts, ""], strict=True):
                row.insert(1, TableCell(text))
        return rows


def split_columns(widths: Sequence[float], room: float) -> list[list[int]]:
    """Divide a table's columns, all but the first, into the fewest even groups that fit `room`."""
    columns = np.arange(1, len(widths))
    for count in range(1, len(columns)):
        groups = [group.tolist() for group in np.array_split(columns, count)]
        if all(sum(widths[column] for column in group) <= room for group in groups):
            return groups
    return [[int(column)] for column in columns]


def _rank(values: Array, lower_is_better: bool) -> Array:
    """Rank from 1, the best. Equal values share the mean of their ranks, and NaN stays NaN."""
    scores = values if lower_is_better else -values
    is_tied = np.isclose(scores[:, np.newaxis], scores, rtol=1e-9, atol=0)
    is_beaten = (scores[:, np.newaxis] > scores) & ~is_tied
    ranks = is_beaten.sum(axis=1) + (is_tied.sum(axis=1) + 1) / 2
    return np.where(np.isnan(values), np.nan, ranks)


def _format_row(values: Array, lower_is_better: bool, number_format: str) -> list[TableCell]:
    """Format the values of one row, and mark the best of them."""
    ranks = _rank(values, lower_is_better)
    best = np.fmin.reduce(ranks)
    return [
        TableCell(_format(value, number_format), bool(rank == best))
        for value, rank in zip(values, ranks, strict=True)
    ]


def _choose_format(values: Array) -> str:
    """Choose one number format for a table, in which a typical value has three digits or more."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not sizes.size:
        return f".{USUAL_DECIMALS}f"
    needed = 2 - math.floor(math.log10(np.median(sizes)))
    if needed > MAX_DECIMALS or sizes.max() >= 1e10:
        return ".2e"
    if sizes.max() >= 1000:
        return f".{max(needed, 1)}f"
    return f".{max(needed, USUAL_DECIMALS)}f"


def _format(value: float, number_format: str) -> str:
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞"
    return format(value, number_format)
