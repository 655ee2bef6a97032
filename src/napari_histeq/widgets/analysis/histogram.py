"""The histogram panel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image

from napari_histeq import figures
from napari_histeq.core import (
    ByChannel,
    Distribution,
    Fitted,
    distribution,
    distribution_table,
    slice_means,
)
from napari_histeq.core.util.arrays import Array, Shape, region_shape, relative
from napari_histeq.io.staging import write_whole
from napari_histeq.io.tables import write_csv
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.results import pairs
from napari_histeq.viewer.results.figure import curves_of
from napari_histeq.viewer.state.editing import set_options
from napari_histeq.viewer.state.options import series_axes
from napari_histeq.viewer.state.settings import Range
from napari_histeq.viewer.state.tasks import Task
from napari_histeq.widgets.analysis.histogram_view import HistogramView
from napari_histeq.widgets.analysis.view_bar import ViewBar
from napari_histeq.widgets.common.file_dialogs import ask_save_path
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import (
    Chooser,
    Text,
    button,
    column,
    menu_button,
    row,
    short_number,
)
from napari_histeq.widgets.common.plots import destroy

NO_CURVE = "No single curve is drawn, since it differs from place to place, or slice to slice."


class HistogramWidget(Panel):
    """Plots the values of the active layer and of its result."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Histogram", auto_updates=True)
        self.distribution: Distribution | None = None
        self._key: Any = None
        self.means: Array | None = None
        self.readout = Text(" ")
        self.readout.setFixedHeight(2 * self.readout.fontMetrics().lineSpacing() + 4)
        self.bar = ViewBar(self.session)
        self.log = CheckBox(text="Log scale", tooltip="Show small counts beside large ones.")
        self.view: Any = None
        self._view_holder = column()
        self.reset_button = button(
            "Reset range",
            "Go back to the automatic working range.",
            partial(self._set_range, range=Range.AUTOMATIC),
        )
        exports: dict[str, Callable[[], object]] = {
            f"{kind}…": partial(self._ask_export, kind) for kind in ("PNG", "PDF", "SVG", "CSV")
        }
        self.export_button = menu_button("Export", "Save the plots, or their numbers.", exports)
        self.kind = Chooser(
            [("Values", False), ("Mean of each slice", True)],
            tooltip="The mean of each frame or slice shows bleaching, and fading with depth.",
        )
        self.bar.add("Plot", self.kind)
        self.kind.changed.connect(lambda _: self.state.changed.emit())

        self.log.changed.connect(self._draw)
        self.runner.failed.connect(lambda _: self._show(None))
        self.arrange(
            self.heading,
            self.bar,
            self._view_holder,
            self.readout,
            self.status,
            self.progress,
            self.flip_bar,
            row(self.log, self.reset_button, self.export_button),
        )
        self.native.layout().setStretchFactor(self._view_holder, 1)

    def destroy_plots(self) -> None:
        if self.view is not None:
            destroy(self.view)
        self.view = self._key = None

    def subscribe(self) -> None:
        self.view = HistogramView()
        self.view.range_window.sigRegionChangeFinished.connect(self._range_dragged)
        self.view.scene().sigMouseMoved.connect(self._hovered)
        self.view.recolor(self.viewer)
        self._view_holder.layout().addWidget(self.view)  # type: ignore[union-attr]
        self.subscriptions.add(lambda: self.view.recolor(self.viewer), self.viewer.events.theme)
        self.subscriptions.add(self.refresh, self.session.visibility.changed)

    def _subjects(self) -> tuple[Image | None, Image | None]:
        """The selected source, and the result or preview shown in its place, if any."""
        layer = self.selection.first
        front = None if layer is None else self.session.visibility.front_of(layer)
        return layer, None if front is layer else front

    def _series_axes(self, layer: Image | None) -> Shape:
        return series_axes(self.viewer, layer, self.state.settings_of(layer).step) if layer else ()

    def refresh(self) -> None:
        original, result = self._subjects()
        self.say_subject([] if original is None else [result or original])
        self.bar.show_layer(original)
        self.bar.show_row(self.kind, bool(self._series_axes(original)))
        self.log.enabled = not self._plots_means(original)
        self.reset_button.enabled = (
            original is not None
            and self.state.settings_of(original).steps[0].range is not Range.AUTOMATIC
        )

    def recompute(self) -> None:
        original, result = self._subjects()
        if not self.is_showing or original is None:
            self.runner.cancel()
            self._key = None
            if original is None:
                self._show(None)
            return
        if self._plots_means(original):
            self._plot_means(original, result)
            return
        is_whole, origin = self.bar.is_whole, self.state.origin_of(result)
        shown_key, self._key = self._key, None  # so that an error forces a redraw
        if origin is None or result is None:
            task = pairs.measured_task(self.state, original, is_whole)
            request = task.request()
            work = partial(distribution, task.image, request)
        else:
            pair = pairs.pair_of(self.state, original, result, is_whole)
            task, request, fit = pair.task, pair.task.request(), origin.fit
            fitted_at = None
            if fit and (not fit.has_parts or _is_within_one_fit(task, fit)):
                fitted_at = (
                    relative(task.region, origin.fitted_region),
                    region_shape(origin.fitted_region),
                )

            def work() -> Distribution:  # type: ignore[misc]
                return distribution(
                    task.image, request, pair.result(), pair.result_range, fit, fitted_at
                )

        self._key = (origin, task.key)
        if self._key != shown_key:
            caveat = "Of the one slice that is enhanced." if is_whole and not task.is_whole else ""
            self.runner.start(work, lambda shown: self._show(shown, caveat or task.caveat))

    def _plots_means(self, original: Image | None) -> bool:
        return bool(self.kind.value and self._series_axes(original))

    def _plot_means(self, original: Image, result: Image | None) -> None:
        """Plot each slice's mean. A preview holds one slice, so its fit is applied to them all."""
        task, origin = (
            pairs.measured_task(self.state, original, is_whole=True),
            self.state.origin_of(result),
        )
        axis, fit = self._series_axes(original)[0], origin.fit if origin else None
        if self._key == (key := ("means", fit, task.key)):
            return
        self._key, request = key, task.request()
        is_covered = origin is not None and geometry.contains(origin.fitted_region, task.region)
        after: Any = None
        if fit and origin and result and is_covered and layers.is_temporary(result):
            after = partial(fit.compute_region, relative(task.region, origin.fitted_region))
        elif origin and result and geometry.contains(origin.region, task.region):
            after = pairs.pair_of(self.state, original, result, is_whole=True).result
        name = str(original.axis_labels[axis])

        def show(means: Array) -> None:
            self.distribution, self.means = None, means
            self.export_button.setEnabled(True)
            self.status.say("")
            self.view.draw_means(means, "slice" if name.lstrip("-").isdecimal() else name)

        self.runner.start(lambda: slice_means(task.image, request, axis, after and after()), show)

    def _show(self, shown: Distribution | None, caveat: str = "") -> None:
        self.distribution, self.means = shown, None
        self.export_button.setEnabled(shown is not None)
        if shown is not None:
            has_no_curve = shown.after is not None and not shown.curves
            self.status.say(f"{caveat} {NO_CURVE * has_no_curve}".strip())
        self._draw()

    def _draw(self, *_: Any) -> None:
        self.view.draw(self.distribution, self.log.value)

    def _range_dragged(self) -> None:
        if self.distribution is None:
            return
        edges = self.distribution.before.edges
        margin = 0.5 * self.distribution.is_discrete
        reach = [edges[0] + margin, edges[-1] - margin, *self.distribution.window]
        ends = np.clip(self.view.range_window.getRegion(), min(reach), max(reach))
        low, high = (
            round(end) if self.distribution.is_discrete else float(f"{end:.7g}") for end in ends
        )
        if low < high:
            self._set_range(range=Range.TYPED, typed=f"{low}, {high}")
        self._draw()

    def _set_range(self, **changes: Any) -> None:
        """Set the first step's working range, since the plot shows the original's values."""
        if (layer := self.selection.first) is not None:
            self.state.edit({layer: replace(self.state.settings_of(layer), at=0)})
            set_options(self.state, [layer], **changes)

    def _hovered(self, position: Any) -> None:
        self.readout.setText(self.describe(self.view.counts_plot.vb.mapSceneToView(position).x()))

    def describe(self, value: float) -> str:
        shown = self.distribution
        index = shown.before.at(value) if shown else None
        if shown is None or index is None:
            return ""
        bars = shown.before
        low, high = bars.edges[index : index + 2] + np.array([0.5, -0.5]) * shown.is_discrete
        span = " to ".join(dict.fromkeys(f"{end:.6g}" for end in (low, high)))
        counts = ", ".join(f"{count:,}" for count in bars.counts[:, index])
        text = f"Value {span}: {counts} pixels; {bars.cumulative[:, index].mean():.1%} up to here"
        if len(shown.curves) == 1:
            share = np.interp((low + high) / 2, shown.curves[0].values, shown.curves[0].results)
            text += f"; becomes {short_number(np.interp(share, [0, 1], shown.result_range))}"
        return text

    def _plots(self) -> list[figures.Histogram | figures.Profile]:
        if (shown := self.distribution) is None:
            assert self.means is not None
            lines = dict(zip(("Before", "After"), self.means, strict=False))
            return [figures.Profile("Mean of each slice", lines)]
        names = ("Red", "Green", "Blue") if shown.curves[1:] else ("Curve",)
        curves = dict(zip(names, curves_of(shown), strict=False))
        titled = [
            ("Before" if shown.after else "", shown.before, curves),
            ("After", shown.after, {}),
        ]
        return [
            figures.Histogram(title, bars.edges, bars.counts.sum(axis=0), own, self.log.value)
            for title, bars, own in titled
            if bars
        ]

    def _ask_export(self, kind: str) -> None:
        if path := ask_save_path(self, "Export", "histogram", {kind: f".{kind.lower()}"}):
            self.export(path)

    def export(self, path: Path) -> None:
        with self.reporting():
            if self.distribution is None and self.means is None:
                raise ValueError("there is no histogram to export")
            check_not_open(path)
            if path.suffix.lower() != ".csv":
                write_whole(
                    path, figures.figure([], figures.suffix_of(path), histograms=self._plots())
                )
            elif self.distribution is not None:
                write_csv(path, *distribution_table(self.distribution))
            elif self.means is not None:
                rows = [[index, *means] for index, means in enumerate(self.means.T.tolist())]
                write_csv(path, ["slice", "before", "after"][: 1 + len(self.means)], rows)
            self.status.say(f"Saved {path.name}.")


def _is_within_one_fit(task: Task, fit: Fitted) -> bool:
    """Whether the task's pixels lie within one independently fitted slice or channel."""
    shape = region_shape(task.region)
    axes = {*task.request().split_axes(shape)}
    if not isinstance(fit.treatment, ByChannel):
        axes.update(*(request.split_axes(shape) for request in fit.treatment.requests))
    return all(shape[axis] == 1 for axis in axes)
