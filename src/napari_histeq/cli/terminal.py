"""Messages and progress. File names are shown as text, whatever they hold."""

import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from napari_histeq.core.util import progress
from napari_histeq.io.failures import cause_of


class Refusal(click.ClickException):
    """The command as a whole cannot be run."""

    exit_code = 2


def printable(text: str) -> str:
    """Escape control characters, so that a file's name cannot steer the terminal."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cs") else letter
        for letter in text
    )


def say(text: str, *, is_problem: bool = False) -> None:
    """Print a line; to standard error if it reports a problem."""
    # Not click.echo: while a bar is shown, rich stands in for the streams to print above it.
    print(printable(text), file=sys.stderr if is_problem else sys.stdout, flush=True)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn an error that bad input can cause into one line and exit status 2."""
    try:
        yield
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        name = f"{error.filename}: " if isinstance(error, OSError) and error.filename else ""
        raise Refusal(printable(name + cause_of(error))) from error


@contextmanager
def progress_bars(title: str, total: int) -> Iterator[Callable[[], None]]:
    """Show progress bars on a terminal. Yield a function that advances the main bar by one."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    bars = Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    whole, part = bars.add_task(title, total=total), bars.add_task("", visible=False)

    def show(stage: str, done: int, steps: int) -> None:
        if stage:
            bars.update(part, description=stage, completed=done, total=steps, visible=True)

    with bars, progress.listening(show):
        yield lambda: bars.advance(whole)
