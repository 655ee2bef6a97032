"""The tables of a study as a LaTeX document, which pdflatex compiles with booktabs."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from napari_histeq.figures.report import Note, Report
from napari_histeq.figures.scores import SUMMARY_ROWS, ScoreTable, TableCell, split_columns
from napari_histeq.io.picture import printable

# About this many digits fit across the page, and this many rows down it.
LINE_LENGTH, MAX_FLOATING_ROWS = 100, 40
# In widths of a digit.
COLUMN_GAP, CAPITAL_WIDTH = 3, 1.5
# A longer name or title is set in a column of fixed width, in which it wraps.
MAX_NAME_LENGTH, MAX_TITLE_LENGTH = 30, 14
# LaTeX holds only so many tables that have not been placed yet.
MAX_WAITING_TABLES = 12

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=15mm]{geometry}
\usepackage{booktabs}
\usepackage{longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\setlength{\LTcapwidth}{\textwidth}
\setlength{\belowcaptionskip}{1ex}
\raggedright
\begin{document}"""

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi "
    "pi rho sigma tau upsilon phi chi psi omega"
)
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψω", _GREEK_NAMES.split(), strict=True))
_SYMBOLS = {
    "\\": r"$\backslash$",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # At the start of a row, these two would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "…": r"\dots{}",
    "“": "``",
    "”": "''",
    "’": "'",
    "∞": r"$\infty$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "²": "$^2$",
    "µ": r"$\mu$",
    "Δ": r"$\Delta$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
}
# Unicode's combining marks, and LaTeX's commands for them.
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}


def escape(text: str) -> str:
    """Turn any text into LaTeX that prints it. A letter that pdflatex lacks becomes [U+7D30]."""
    text = unicodedata.normalize("NFC", printable(text))
    parts = re.split(r"(?<=-)(?=-)", text)  # two hyphens in a name would print as one dash
    return "{}".join("".join(map(_escape_letter, part)) for part in parts)


def describe_missing_letters(texts: Iterable[str]) -> list[str]:
    """Return a note if some letters will be printed as their codes, and otherwise no notes."""
    letters = {x for text in texts for x in unicodedata.normalize("NFC", printable(text))}
    missing = sorted(letter for letter in letters if "U+" in _escape_letter(letter))
    if not missing:
        return []
    return [f"pdflatex has no {''.join(missing[:12])}, so their Unicode numbers are printed"]


def _escape_letter(letter: str) -> str:
    if letter in "_%&$#{}":
        return f"\\{letter}"
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter in _GREEK:
        return f"$\\{_GREEK[letter]}$"
    if letter.isascii():
        return letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(letter):04X}]"


def latex_document(report: Report) -> bytes:
    """Write a report's tables and its text as a whole LaTeX document."""
    paragraphs = [_PREAMBLE, rf"\section*{{{escape(report.title)}}}", *map(escape, report.summary)]
    paragraphs += _list_notes("Methods", report.methods)
    blocks = [block for table in report.tables for block in _table_blocks(table)]
    for number, block in enumerate(blocks, 1):
        paragraphs.append(block)
        if number % MAX_WAITING_TABLES == 0:
            paragraphs.append(r"\clearpage")
    paragraphs += [r"\clearpage", *_list_notes("Images", report.images), "\\end{document}\n"]
    return "\n\n".join(paragraphs).encode("ascii")


def _list_notes(heading: str, notes: Sequence[Note]) -> list[str]:
    """Write a heading, and a paragraph for each note."""
    paragraphs = [rf"\textbf{{{escape(note.subject)}:}} {escape(note.text)}" for note in notes]
    return [rf"\subsection*{{{heading}}}", *paragraphs]


def _table_blocks(table: ScoreTable) -> Iterator[str]:
    """Yield the table in as many parts as it takes to fit its columns across the page."""
    header, rows = table.header, table.rows()
    widths = []
    for column, title in enumerate(header):
        title_width = min(len(title), MAX_TITLE_LENGTH) * CAPITAL_WIDTH
        widths.append(max(title_width, *(len(row[column].text) for row in rows)))
    room = LINE_LENGTH - min(widths[0], MAX_NAME_LENGTH)
    caption = f"{table.title}. {table.caption} The best of each row is bold."
    parts = split_columns([width + COLUMN_GAP for width in widths], room)
    for columns in parts:
        shown = [0, *columns]
        text = _table(
            caption, [header[x] for x in shown], [[row[x] for x in shown] for row in rows]
        )
        if columns is not parts[0]:  # all parts have one number
            text = "\\addtocounter{table}{-1}\n" + text
        yield text
        caption = f"{table.title}, continued."


def _table(caption: str, header: Sequence[str], rows: Sequence[Sequence[TableCell]]) -> str:
    """Write one table: as a float, or across several pages if it has many rows."""
    has_long_name = any(len(row[0].text) > MAX_NAME_LENGTH for row in rows)
    alignment = ("p{50mm}" if has_long_name else "l") + "r" * (len(header) - 1)
    head = [r"\toprule", _line(list(map(_title, header))), r"\midrule"]
    lines = [_line(list(map(_cell, row))) for row in rows]
    body = [*lines[:-SUMMARY_ROWS], r"\midrule", *lines[-SUMMARY_ROWS:], r"\bottomrule"]
    caption = rf"\caption{{{escape(caption)}}}"
    if len(rows) > MAX_FLOATING_ROWS:
        start = [rf"{{\small\begin{{longtable}}{{{alignment}}}", caption + r" \\"]
        repeated_head = [*head, r"\endfirsthead", *head, r"\endhead"]
        return "\n".join([*start, *repeated_head, *body, r"\end{longtable}}"])
    start = [r"\begin{table}[!htbp]", r"\centering\small", caption]
    tabular = [rf"\begin{{tabular}}{{{alignment}}}", *head, *body, r"\end{tabular}"]
    return "\n".join([*start, *tabular, r"\end{table}"])


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _title(text: str) -> str:
    if len(text) > MAX_TITLE_LENGTH:
        return rf"\parbox[b]{{30mm}}{{\raggedleft {_breakable(text)}}}"
    return escape(text)


def _breakable(text: str) -> str:
    """Escape a long name so that it may wrap anywhere, since file names have few spaces."""
    pieces = [text[start : start + 5] for start in range(0, len(text), 5)]
    return r"\allowbreak{}".join(map(escape, pieces))


def _cell(cell: TableCell) -> str:
    if len(cell.text) > MAX_NAME_LENGTH:
        return rf"\raggedright {_breakable(cell.text)}"
    text = escape(cell.text)
    if text.startswith("-") and text[1:2].isdigit():
        text = f"$-${text[1:]}"
    if not cell.is_best:
        return text
    if "$" in text:  # a minus sign or infinity
        text = rf"\boldmath {text}"
    return rf"\textbf{{{text}}}"
