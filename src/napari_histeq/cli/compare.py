"""`napari-histeq compare`."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import click

from napari_histeq.batch.auxiliary import AuxiliaryImages, get_paths
from napari_histeq.batch.file_options import adapt_to_picture
from napari_histeq.batch.planning import only_image
from napari_histeq.cli.flags import (
    PATH,
    GroupedCommand,
    last_values,
    parse_arguments,
    take_auxiliary,
    with_options,
    with_parameters,
)
from napari_histeq.cli.terminal import plain_errors, progress_bars, say
from napari_histeq.core import (
    METHODS,
    METRICS,
    CountedImage,
    Request,
    find_method,
    make_requests,
    measure_fit,
)
from napari_histeq.figures import View, contact_sheet, limits_in, suffix_of, thumbnail
from napari_histeq.io import formats
from napari_histeq.io.failures import naming_failures
from napari_histeq.io.guard import check_outputs
from napari_histeq.io.picture import Picture
from napari_histeq.io.staging import write_output
from napari_histeq.io.tables import csv_bytes
from napari_histeq.recipes.recipe import bind_arrays, make_recipe


@click.command(cls=GroupedCommand)
@click.argument("source", metavar="INPUT", type=PATH)
@click.option("--methods", metavar="NAME,...", help="By default, all that need no reference.")
@click.option("--csv", "table", type=PATH, help="Write the table to this CSV file too.")
@click.option("--sheet", type=PATH, help="Write a labelled contact sheet: PNG, PDF or SVG.")
@click.option("--overwrite", is_flag=True, help="Replace existing outputs; never an input.")
@with_options
@with_parameters
def compare(
    source: Path,
    methods: str | None,
    table: Path | None,
    sheet: Path | None,
    overwrite: bool,
    **given: Any,
) -> None:
    """Measure several methods on one image."""
    with plain_errors(), ExitStack() as stack:
        image, others = only_image(source), take_auxiliary(given)
        suffix = suffix_of(sheet) if sheet else ""
        written = [(path, path.name) for path in (table, sheet) if path]
        check_outputs([*image, *image.companions, *chain(*get_paths(others).values())], written)
        auxiliary = AuxiliaryImages.open(others, stack)
        requests = _requests(methods, auxiliary, last_values(given))
        with naming_failures(source):
            picture = stack.enter_context(formats.opened(image))
            requests = [adapt_to_picture(picture, x, auxiliary.taken_by(x)) for x in requests]
            with progress_bars("Methods", len(requests)) as step:
                rows, tiles = _compared(picture, requests, bool(sheet), step)
        _print_table(rows)
        for note in (*picture.notes, *auxiliary.list_notes(picture)):
            say(f"note: {note}", is_problem=True)
        if table:
            write_output(table, csv_bytes(["method", *METRICS], rows), overwrite)
        if sheet:
            write_output(sheet, contact_sheet(tiles, suffix), overwrite)


def _requests(
    methods: str | None, auxiliary: AuxiliaryImages, given: dict[str, Any]
) -> list[Request]:
    names = None if methods is None else methods.replace(",", " ").split()
    arguments = parse_arguments(map(find_method, names or METHODS), given)
    arguments |= auxiliary.arguments
    return [bind_arrays(make_recipe(x)).requests[0] for x in make_requests(names, **arguments)]


def _compared(
    picture: Picture, requests: Sequence[Request], with_tiles: bool, step: Callable[[], None]
) -> tuple[list[list[Any]], list[View]]:
    counted = CountedImage(picture.data, requests[0])
    picture = picture.with_data(picture.data, requests[0].options.rgb)
    rows = []
    tiles: list[View] = []
    for request in requests:
        fit, name = counted.fit(request), request.method.name
        result = fit.result() if with_tiles else None
        values = measure_fit(fit, list(METRICS.values()), result)
        rows.append([name, *values.values()])
        if with_tiles:
            record = fit.record("")
            tiles = tiles or [thumbnail(picture, "original", limits_in(record, "working_range"))]
            shown = replace(picture, data=result)
            tiles.append(thumbnail(shown, name, limits_in(record, "result_range")))
        step()
    return rows, tiles


def _print_table(rows: list[list[Any]]) -> None:
    cells = [["method", *METRICS], *([name, *(f"{x:.5g}" for x in row)] for name, *row in rows)]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    for name, *row in cells:
        say("  ".join([name.ljust(first), *map(str.rjust, row, widths)]))
