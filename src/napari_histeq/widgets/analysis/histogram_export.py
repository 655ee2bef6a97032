"""Saving what the Histogram panel shows, as a picture or as CSV."""

from collections.abc import Sequence
from pathlib import Path

from napari_histeq import figures
from napari_histeq.core import distribution_table
from napari_histeq.core.util.arrays import Array
from napari_histeq.io.staging import write_whole
from napari_histeq.io.tables import write_csv
from napari_histeq.viewer.results.figure import curves_of
from napari_histeq.widgets.analysis.traces import Trace


def write_means(path: Path, means: Array) -> None:
    """Save the mean of each slice, before and perhaps after."""
    if path.suffix.lower() == ".csv":
        rows = [[index, *values] for index, values in enumerate(means.T.tolist())]
        write_csv(path, ["slice", "before", "after"][: 1 + len(means)], rows)
        return
    plot = figures.Profile(
        "Mean of each slice", dict(zip(("Before", "After"), means, strict=False))
    )
    write_whole(path, figures.figure([], figures.suffix_of(path), histograms=[plot]))


def write_traces(path: Path, traces: Sequence[Trace], is_log: bool) -> None:
    """Save the histograms of the selected traces. If there are several, each has its name."""
    counted = [(x.name, x.counted) for x in traces if x.counted and x.is_selected]
    if not counted:
        raise ValueError("there is no histogram to export")
    if path.suffix.lower() == ".csv":
        header, rows = distribution_table(counted[0][1])
        if len(counted) > 1:
            header = ["layer", *header]
            rows = [[name, *row] for name, own in counted for row in distribution_table(own)[1]]
        write_csv(path, header, rows)
        return
    plots = []
    for name, own in counted:
        prefix = f"{name}: " if len(counted) > 1 else ""
        labels = ("Red", "Green", "Blue") if len(own.curves) > 1 else ("Curve",)
        curves = dict(zip(labels, curves_of(own), strict=False))
        for title, bars, lines in (("Before", own.before, curves), ("After", own.after, {})):
            if bars:
                counts = bars.counts.sum(axis=0)
                plots.append(
                    figures.HistogramPlot(prefix + title, bars.edges, counts, lines, is_log)
                )
    write_whole(path, figures.figure([], figures.suffix_of(path), histograms=plots))
