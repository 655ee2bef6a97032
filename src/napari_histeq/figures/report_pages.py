"""Laying out the report of a study on A4 pages. Lengths are in mm."""

import io
from collections.abc import Sequence

from matplotlib.backends.backend_pdf import PdfPages

from napari_histeq.core.util import progress
from napari_histeq.figures import graphs, report_pictures
from napari_histeq.figures.page import (
    FONT_SIZE,
    LINE_HEIGHT,
    SMALL_FONT_SIZE,
    Box,
    Page,
    new_page,
    text_width,
    wrapped,
)
from napari_histeq.figures.report import ImagePanels, Note, Report
from napari_histeq.figures.scores import SUMMARY_ROWS, ScoreTable, TableCell, split_columns
from napari_histeq.figures.views import FULL_WIDTH, generate_letters

PAGE_WIDTH, PAGE_HEIGHT = 210.0, 297.0
LEFT, TOP, BOTTOM = (PAGE_WIDTH - FULL_WIDTH) / 2, 14.0, PAGE_HEIGHT - 16
BLOCK_GAP, NOTE_INDENT = 7.0, 4.0
ROW_HEIGHT, COLUMN_GAP, MAX_SPARE_WIDTH = 4.0, 3.5, 9.0
MAX_NAME_WIDTH, MAX_TITLE_WIDTH, MAX_TITLE_LINES = 60.0, 26.0, 3
THICK_RULE, THIN_RULE, RULE_GAP = 0.25, 0.12, 0.6


class _Document:
    """A PDF that is filled from the top down, and starts a new page when one is full."""

    def __init__(self, pdf: PdfPages, page: Page) -> None:
        self._pdf, self._number = pdf, 1
        self.page, self.top = page, TOP

    def has_room(self, height: float) -> bool:
        return self.top + height <= BOTTOM

    def keep_together(self, height: float) -> None:
        """Start a new page, if a block of this height would fit on that but not on this one."""
        if not self.has_room(height) and height <= BOTTOM - TOP:
            self.turn_page()

    def turn_page(self) -> None:
        """Finish this page, unless it is empty, and start the next."""
        if self.top == TOP:
            return
        progress.checkpoint()
        number = str(self._number)
        self.page.text(PAGE_WIDTH / 2, PAGE_HEIGHT - 10, number, ha="center", size=SMALL_FONT_SIZE)
        self.page.append_to(self._pdf, PAGE_WIDTH, PAGE_HEIGHT)
        self.page, self.top, self._number = Page(), TOP, self._number + 1

    def write_heading(self, text: str, size: float = FONT_SIZE + 1.5) -> None:
        self.keep_together(6 * LINE_HEIGHT)
        self.page.text(LEFT, self.top + LINE_HEIGHT, text, size=size, weight="bold")
        self.top += 1.8 * LINE_HEIGHT

    def write_lines(self, lines: Sequence[str], indent: float = 0, weight: str = "normal") -> None:
        for line in lines:
            self.keep_together(LINE_HEIGHT)
            self.page.text(LEFT + indent, self.top + 0.75 * LINE_HEIGHT, line, weight=weight)
            self.top += LINE_HEIGHT

    def draw_rule(self, width: float, thickness: float) -> None:
        """Draw a horizontal line of a table."""
        self.page.rectangle(Box(LEFT, self.top + RULE_GAP, width, thickness), facecolor="black")
        self.top += 2 * RULE_GAP


def render(report: Report) -> bytes:
    """Render the text, a table and a graph for each metric, and the pictures of each image."""
    content = io.BytesIO()
    metadata = {"Title": report.title, "CreationDate": None}
    with (
        new_page() as page,
        PdfPages(content, metadata=metadata) as pdf,
        progress.stage("Drawing", len(report.tables) + len(report.pictures)) as advance,
    ):
        document = _Document(pdf, page)
        document.write_heading(report.title, FONT_SIZE + 5)
        for paragraph in report.summary:
            document.write_lines(wrapped(paragraph, FULL_WIDTH))
        document.top += BLOCK_GAP / 2
        _write_notes(document, "Methods", report.methods)
        _write_notes(document, "Images", report.images)
        for number, table in enumerate(report.tables, 1):
            _draw_metric(document, table, number)
            advance(1)
        for number, pictures in enumerate(report.pictures, len(report.tables) + 1):
            _draw_pictures(document, pictures, number)
            advance(1)
        document.turn_page()
    return content.getvalue()


def _write_notes(document: _Document, heading: str, notes: Sequence[Note]) -> None:
    """Write a list in which each subject is bold, with its text beside it."""
    document.write_heading(heading)
    subjects = [wrapped(note.subject, MAX_NAME_WIDTH - 10) for note in notes]
    widths = [text_width(line, is_bold=True) for lines in subjects for line in lines]
    indent = max(widths, default=0) + NOTE_INDENT
    for subject, note in zip(subjects, notes, strict=True):
        lines = wrapped(note.text, FULL_WIDTH - indent)
        document.keep_together(max(len(subject), len(lines)) * LINE_HEIGHT)
        for index, line in enumerate(subject):
            baseline = document.top + (index + 0.75) * LINE_HEIGHT
            document.page.text(LEFT, baseline, line, weight="bold")
        document.write_lines(lines, indent)
        document.top += max(len(subject) - len(lines), 0) * LINE_HEIGHT + 0.8
    document.top += BLOCK_GAP / 2


def _draw_metric(document: _Document, table: ScoreTable, number: int) -> None:
    """Draw a metric's table, in several parts if it is too wide, and then its graph."""
    rows = table.rows()
    for row in rows:
        row[0] = TableCell("".join(wrapped(row[0].text, MAX_NAME_WIDTH, 1)))
    header = [wrapped(title, MAX_TITLE_WIDTH, MAX_TITLE_LINES) for title in table.header]
    widths = [_measure_column(header[x], [row[x] for row in rows]) for x in range(len(header))]

    caption = f"Table {number}. {table.title}. {table.caption} The best of each row is bold."
    parts = split_columns(widths, FULL_WIDTH - widths[0])
    height = min(graphs.measure_graph_height(table), BOTTOM - TOP - 2 * LINE_HEIGHT)
    table_height = _measure_table(wrapped(caption, FULL_WIDTH), header, len(rows)) + BLOCK_GAP / 2
    document.keep_together(len(parts) * table_height + height + LINE_HEIGHT)
    for columns in parts:
        shown = [0, *columns]
        _draw_table(
            document,
            wrapped(caption, FULL_WIDTH),
            [header[x] for x in shown],
            [[row[x] for x in shown] for row in rows],
            [widths[x] for x in shown],
        )
        caption = f"Table {number}, continued. {table.title}."

    document.keep_together(height + LINE_HEIGHT)
    graphs.draw_graph(document.page, Box(LEFT, document.top, FULL_WIDTH, height), table)
    document.top += height
    document.write_lines([f"Figure {number}. {table.title}: the values of Table {number}."])
    document.top += BLOCK_GAP


def _measure_column(title: Sequence[str], cells: Sequence[TableCell]) -> float:
    """Return the width of a column, with its gap. Only its longest cells are measured."""
    longest = sorted((cell.text for cell in cells), key=len)[-10:]
    widths = [text_width(line) for line in title]
    widths += [text_width(text, is_bold=True) for text in longest]
    return max(widths) + COLUMN_GAP


def _measure_table(caption: Sequence[str], header: Sequence[Sequence[str]], rows: int) -> float:
    """Return the height of a table with its caption and its four rules."""
    lines = len(caption) + max(map(len, header))
    return lines * LINE_HEIGHT + rows * ROW_HEIGHT + 4 * 2 * RULE_GAP


def _draw_table(
    document: _Document,
    caption: Sequence[str],
    header: Sequence[Sequence[str]],
    rows: Sequence[Sequence[TableCell]],
    widths: Sequence[float],
) -> None:
    """Draw one table below its caption. Its header is repeated on each page that it runs onto."""
    spare = min((FULL_WIDTH - sum(widths)) / (len(widths) - 1), MAX_SPARE_WIDTH)
    right_edges = [LEFT + sum(widths[: x + 1]) + x * spare for x in range(1, len(widths))]
    width, header_lines = right_edges[-1] - LEFT, max(map(len, header))

    def draw_row(cells: Sequence[TableCell], height: float) -> None:
        baseline = document.top + 0.75 * height
        document.page.text(LEFT + 1, baseline, cells[0].text)
        for cell, right in zip(cells[1:], right_edges, strict=True):
            weight = "bold" if cell.is_best else "normal"
            document.page.text(right - 1, baseline, cell.text, ha="right", weight=weight)
        document.top += height

    def draw_header() -> None:
        document.draw_rule(width, THICK_RULE)
        padded = [[""] * (header_lines - len(lines)) + list(lines) for lines in header]
        for line in zip(*padded, strict=True):
            draw_row([TableCell(text) for text in line], LINE_HEIGHT)
        document.draw_rule(width, THIN_RULE)

    document.keep_together(_measure_table(caption, header, len(rows)))
    # A table that is longer than a page may start on this one, if a few of its rows fit.
    document.keep_together(_measure_table(caption, header, min(len(rows), 5)))
    document.write_lines(caption)
    draw_header()
    for row in rows[:-SUMMARY_ROWS]:
        if not document.has_room((1 + SUMMARY_ROWS) * ROW_HEIGHT):
            document.turn_page()
            draw_header()
        draw_row(row, ROW_HEIGHT)
    document.draw_rule(width, THIN_RULE)
    for row in rows[-SUMMARY_ROWS:]:
        draw_row(row, ROW_HEIGHT)
    document.draw_rule(width, THICK_RULE)
    document.top += BLOCK_GAP / 2


def _draw_pictures(document: _Document, pictures: ImagePanels, number: int) -> None:
    """Draw the original and the results of one image, each above its histogram."""
    grid = report_pictures.PanelGrid(pictures.panels, FULL_WIDTH)
    caption = wrapped(f"Figure {number}. {pictures.name}. {grid.caption}", FULL_WIDTH)
    caption_height, letters = len(caption) * LINE_HEIGHT, generate_letters()
    document.keep_together(len(grid.rows) * grid.row_height + caption_height)
    for row in grid.rows:
        document.keep_together(grid.row_height + caption_height)
        grid.draw_row(document.page, LEFT, document.top, row, letters)
        document.top += grid.row_height
    document.write_lines(caption)
    document.top += BLOCK_GAP
