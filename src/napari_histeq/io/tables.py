"""Tables as CSV, in which text stays text."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from typing import Any

from napari_histeq.io.staging import write_whole


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe stops that."""
    is_formula = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
    )
    return f"'{value}" if is_formula else value


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]], delimiter: str = ",") -> str:
    """Pass numbers as numbers: a negative one that is already a string counts as text."""
    lines = []
    for row in (header, *rows):
        line = io.StringIO()
        # The default line end makes the writer quote both kinds of line break within a cell.
        csv.writer(line, delimiter=delimiter).writerow(map(_cell, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = csv_text(header, rows)
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    write_whole(path, csv_bytes(header, rows))
