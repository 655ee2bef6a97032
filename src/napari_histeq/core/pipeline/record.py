"""The record of a result: what was asked for, and what came of it."""

from typing import Any

from napari_histeq._version import __version__
from napari_histeq.core.counting.parts import PerChannel
from napari_histeq.core.image.level_range import LevelRange, spanning
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.pipeline.request import Request

RECORD_FORMAT = 1


def make_record(
    request: Request,
    source: str,
    basis: str,
    level_ranges: PerChannel[LevelRange],
    outputs: PerChannel[Output],
) -> dict[str, Any]:
    """As JSON can hold it."""
    results = [output.range for output in outputs.each]
    record = {
        "format": RECORD_FORMAT,
        "version": __version__,
        "source": source,
        **request.written(),
        "fit": basis,
        **_ranges(spanning(level_ranges.each), spanning(results)),
    }
    if level_ranges.axis is not None:
        record["channels"] = list(map(_ranges, level_ranges.each, results))
    return record


def _ranges(working: LevelRange, result: LevelRange) -> dict[str, Any]:
    return {"working_range": list(working.ends), "result_range": list(result.ends)}
