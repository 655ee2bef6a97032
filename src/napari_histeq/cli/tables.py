"""Printing the tables of `compare` in a terminal."""

from collections.abc import Sequence
from typing import Any

from napari_histeq.cli.terminal import printable, say
from napari_histeq.core import METRICS
from napari_histeq.figures.scores import ScoreTable, TableCell


def print_methods(rows: Sequence[Sequence[Any]]) -> None:
    """Print a table that compares methods on one image: a row of metrics for each method."""
    cells = [[name, *(f"{value:.5g}" for value in values)] for name, *values in rows]
    _print_columns([["method", *METRICS], *cells])


def print_scores(tables: Sequence[ScoreTable], remarks: Sequence[str]) -> None:
    """Print a study's table for each metric, with a star behind the best value of each row."""
    for table in tables:
        say(f"{table.title} ({'lower' if table.lower_is_better else 'higher'} is better)")
        rows = [[TableCell(title) for title in table.header], *table.rows()]
        _print_columns([[name.text, *map(_mark, cells)] for name, *cells in rows])
        if table.remark:
            say(table.remark)
        say("")
    for line in ("* marks the best of each row.", *remarks):
        say(line)


def _mark(cell: TableCell) -> str:
    return cell.text + ("*" if cell.is_best else " ")


def _print_columns(rows: Sequence[Sequence[str]]) -> None:
    """Print rows with their first column aligned to the left, and the others to the right."""
    rows = [[printable(text) for text in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        say("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip())
