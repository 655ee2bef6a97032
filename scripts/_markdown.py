"""The pieces of a generated page."""

import textwrap
from collections.abc import Iterable


def page(title: str, command: str, *blocks: str) -> str:
    notice = f"<!-- Made by {command}. Edits to this file will be lost. -->"
    return "\n\n".join([f"# {title}", notice, *(block.strip() for block in blocks)]) + "\n"


def paragraph(text: str) -> str:
    return textwrap.fill(
        " ".join(text.split()), 100, break_long_words=False, break_on_hyphens=False
    )


def table(columns: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    columns = list(columns)
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"
        for cells in [columns, ["---"] * len(columns), *rows]
    )
