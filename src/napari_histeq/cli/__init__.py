"""The command line, `napari-histeq`. It needs no display."""

import atexit
import gc
import io
import sys
from typing import Any

import click
import numpy as np

from napari_histeq._version import __version__
from napari_histeq.cli.compare import compare
from napari_histeq.cli.enhance import enhance
from napari_histeq.cli.methods import methods
from napari_histeq.cli.suggest import suggest

# Ten times Python's own, so that none falls among the imports.
FULL_COLLECTION_THRESHOLD = 100
# Once glibc has seen a block this large freed, it reuses smaller ones. Otherwise it hands each
# file's arrays back to the system, and faults their pages in anew for the next.
REUSED_BLOCK_BYTES = 2**24


class _Commands(click.Group):
    """The commands. Characters that the terminal cannot encode are escaped in their output."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Run as a program, with the garbage collector and the allocator tuned for a short life."""
        young, middle, _ = gc.get_threshold()
        gc.set_threshold(young, middle, FULL_COLLECTION_THRESHOLD)
        atexit.register(gc.freeze)
        np.empty(REUSED_BLOCK_BYTES, np.uint8)
        return super().__call__(*args, **kwargs)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        # A file name, or a ≥ in the help, must not fail on a terminal that cannot show it.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().parse_args(ctx, args)


@click.group(
    "napari-histeq",
    cls=_Commands,
    commands=[enhance, suggest, compare, methods],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="napari-histeq")
def main() -> None:
    """Contrast enhancement by histogram equalization, for scientific and medical images."""
