"""The Histogram panel: the counts before and after, black, white and gamma, and three metrics."""

import math
import time
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QLabel, QSizePolicy

from napari_histeq.core import METRICS
from napari_histeq.core.util.arrays import Array, Interval, Shape, hull
from napari_histeq.viewer.base.layers import as_limits, id_of
from napari_histeq.viewer.display.windowing import find_unit, get_black_and_white, move_together
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.state.editing import set_black_and_white
from napari_histeq.viewer.state.options import series_axes
from napari_histeq.widgets.analysis import histogram_export, traces
from napari_histeq.widgets.analysis.histogram_view import HistogramView
from napari_histeq.widgets.analysis.traces import LIVE_METRICS, Trace
from napari_histeq.widgets.analysis.window_bar import GAMMA_LIMITS, WindowBar
from napari_histeq.widgets.common.docks import open_panel
from napari_histeq.widgets.common.file_dialogs import ask_save_path
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import add_action, column, menu_button, row, short_number
from napari_histeq.widgets.common.plots import destroy
from napari_histeq.widgets.common.status import Hint

# During a drag, counting rests this long each time, so that the preview keeps the processor.
REST_SECONDS = 0.7


class HistogramWidget(Panel):
    """Plots the selected images and their results, and sets their black and white."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Histogram", auto_updates=True, status_lines=2)
        self.traces: Sequence[Trace] = ()
        self.means: Array | None = None
        self.view: Any = None
        self._key: Hashable = None
        self._framed: tuple[object, Interval] = None, (0, 0)
        """The images and the window that the zoom was last checked for."""
        self._drag_start: dict[Image, Interval] | None = None
        self._caveat, self._counted_at = "", 0.0
        self._view_holder, self.window_bar = column(), WindowBar(self)
        self.metrics = QLabel()
        self.metrics.setStyleSheet("font-size: 8pt; padding: 0; margin: 0")
        self.metrics.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.metrics.setToolTip(
            "\n".join(f"{METRICS[x].title}: {METRICS[x].meaning}" for x in LIVE_METRICS)
        )
        self._make_menu()
        self.runner.failed.connect(lambda _: self._show([]))
        self.runner.failed.connect(self.session.schedule)
        self.arrange(
            self._view_holder, self.window_bar, self.metrics, row(self.status, self.menu_button)
        )
        self.native.layout().setStretchFactor(self._view_holder, 1)
        self.native.layout().setSpacing(2)

    def _make_menu(self) -> None:
        all_metrics = {"All metrics…": lambda: open_panel(self.viewer, "metrics")}
        self.menu_button = menu_button("More", "All metrics, other plots, export.", all_metrics)
        self.menu_button.setFixedWidth(56)
        menu: Any = self.menu_button.menu()
        menu.addSeparator()
        titles = "Log scale", "Cumulative", "Count the whole layer", "Mean of each slice"
        ticks = [add_action(menu, title, self._ticked) for title in titles]
        for tick in ticks:
            tick.setCheckable(True)
        self.log, self.cumulative, self.whole, self.slice_means = ticks
        self.log.setChecked(True)
        menu.addSeparator()
        for kind in ("PNG", "PDF", "SVG", "CSV"):
            add_action(menu, f"Export as {kind}…", partial(self._ask_export, kind))

    def _ticked(self) -> None:
        self.view.is_log, self.view.is_cumulative = (
            self.log.isChecked(),
            self.cumulative.isChecked(),
        )
        self.view.redraw()
        self.session.schedule()

    def subscribe(self) -> None:
        self.view = HistogramView()
        for name, handle in self.view.handles.items():
            handle.sigDragged.connect(partial(self._dragged, name))
            handle.sigPositionChangeFinished.connect(self._released)
        self.view.scene().sigMouseMoved.connect(self._hovered)
        self.view.recolor(self.viewer)
        self._view_holder.layout().addWidget(self.view)  # type: ignore[union-attr]
        self.subscriptions.add(lambda: self.view.recolor(self.viewer), self.viewer.events.theme)
        self._ticked()

    def destroy_plots(self) -> None:
        if self.view is not None:
            destroy(self.view)
        self.view = self._key = None
        self.traces = ()

    # Counting

    def _find_series_axes(self) -> Shape:
        layer = self.selection.first
        return series_axes(self.viewer, layer, self.state.settings_of(layer).step) if layer else ()

    def recompute(self) -> None:
        self.window_bar.refresh()
        self._place_handles()
        axes, wanted = self._find_series_axes(), traces.list_traces(self.state, self.selection)
        self.slice_means.setEnabled(bool(axes))
        is_dragging = self.session.is_dragging
        if is_dragging and self.metrics.isEnabled():  # the metrics are slow, and wait for a pause
            self.metrics.setEnabled(False)
            self.runner.cancel()
            self._key, self._counted_at = None, time.monotonic()
        if not (wanted and self.is_showing):
            self.runner.cancel()
            self._key, self._caveat = None, ""
            self._show([])
        elif axes and self.slice_means.isChecked():
            key, work = traces.plan_means(self.state, wanted[0], axes[0])
            name = str(wanted[0].source.axis_labels[axes[0]])
            self._start(("means", key), work, partial(self._show_means, name))
        elif not is_dragging or time.monotonic() > self._counted_at + REST_SECONDS:
            is_whole = self.whole.isChecked()
            plans = [traces.plan_counting(self.state, x, is_whole, not is_dragging) for x in wanted]
            task = plans[0][1]
            caveat = task.caveat
            if is_whole and not task.is_whole and wanted[0].shown is not task.layer:
                caveat = "Of the one slice that is enhanced."
            if caveat != self._caveat:
                self._caveat = caveat
                self.status.show_hint(Hint(caveat))
            keys = tuple(key for key, _, _ in plans)
            self._start(keys, lambda: [count() for _, _, count in plans], self._show)

    def _start(self, key: Hashable, work: Callable[[], Any], show: Callable[[Any], None]) -> None:
        # A quick count is left to finish: during a drag, a new one each time would never show.
        is_quick = not (self.whole.isChecked() or self.slice_means.isChecked())
        if key == self._key or (self.runner.is_busy and is_quick):
            return
        self._key = key

        def done(answer: Any) -> None:
            show(answer)
            self._counted_at = time.monotonic()
            self.session.schedule()  # for what has changed meanwhile

        self.runner.start(work, done)

    def _show(self, counted: Sequence[Trace]) -> None:
        counted = [x for x in counted if x.source in self.viewer.layers]
        self.traces, self.means = counted, None
        self.view.unit = find_unit(counted[0].source) if counted else ""
        self.view.draw(counted, [get_black_and_white(self.state, x.source) for x in counted])
        self._place_handles()
        if not self.session.is_dragging:
            self.metrics.setEnabled(True)
            self.metrics.setText(self._describe_metrics())
        if counted:
            self.status.say("")
        if counted and not any(trace.counted for trace in counted):
            self.status.show_hint(Hint("There are no pixels to count here."))
        else:
            self.status.show_hint(Hint(self._caveat))

    def _show_means(self, axis: str, means: Array) -> None:
        self.traces, self.means = (), means
        self._framed = None, (0, 0)
        self.view.draw_means(means, "the slices" if axis.lstrip("-").isdecimal() else axis)

    def _describe_metrics(self) -> str:
        """Give the three metrics, averaged over channels: of the selection, or of A and of B."""
        sides = [[trace.shown for trace in self.traces]]
        if traces.is_comparing(self.state, self.selection):
            sides = self.session.comparison.sides
        each = [[x.metrics for x in self.traces if x.metrics and x.shown in side] for side in sides]
        if len(sides) > 2:
            return "For the metrics of each layer, see More ▸ All metrics."
        if not (each and all(each)):
            return ""
        words = []
        for key in LIVE_METRICS:
            means = (float(np.mean([metrics[key] for metrics in side])) for side in each)
            words.append(f"{METRICS[key].title} {'|'.join(_format(key, mean) for mean in means)}")
        return "  ".join(words)

    # The handles

    def _place_handles(self) -> None:
        windows = self.window_bar.read_windows()
        if not (windows and self.traces):
            self.view.place_handles({})
            return
        low, high = window = as_limits(hull(list(windows.values())))
        places = {"black": low, "white": high}
        if (gamma := self.window_bar.read_gamma()) is not None:
            places["gamma"] = low + (high - low) * 0.5 ** (1 / gamma)  # the value of middle grey
        self.view.place_handles(places)
        sources = [trace.source for trace in self.traces if trace.is_selected]
        subject = [id_of(source) for source in sources]
        if self.view.is_dragging or not set(sources) <= windows.keys():
            return
        is_lost = window != self._framed[1] and not self.view.is_framed(window)
        if subject != self._framed[0] or is_lost:
            self.view.frame(window)
        self._framed = subject, window

    def _dragged(self, name: str, handle: Any) -> None:
        self._drag_start = start = self._drag_start or self.window_bar.read_windows()
        (low, high), value = as_limits(hull(list(start.values()))), handle.value()
        gap = (high - low) / 1000
        if name == "black":
            set_black_and_white(self.state, move_together(start, (min(value, high - gap), high)))
        elif name == "white":
            set_black_and_white(self.state, move_together(start, (low, max(value, low + gap))))
        else:
            share = np.clip((value - low) / (high - low), 1e-6, 1 - 1e-6)
            gamma = np.clip(math.log(0.5) / math.log(share), *GAMMA_LIMITS)
            self.window_bar.set_gamma(round(float(gamma), 2))

    def _released(self) -> None:
        self._drag_start = None
        self.session.schedule()

    # Reading and exporting

    def _hovered(self, position: Any) -> None:
        area = self.view.before_plot.vb
        is_inside = area.sceneBoundingRect().contains(position)
        text = self.describe(area.mapSceneToView(position).x()) if is_inside else ""
        self.status.show_hint(Hint(text or self._caveat))

    def describe(self, value: float) -> str:
        """Say how many pixels of the first trace have a value, and what that value becomes."""
        counted = self.traces[0].counted if self.traces else None
        index = counted.before.at(value) if counted else None
        if counted is None or index is None:
            return ""
        bars, curves = counted.before, counted.curves
        low, high = bars.edges[index : index + 2]
        if counted.is_discrete:  # the edges lie between whole values
            low, high = low + 0.5, high - 0.5
        span = " to ".join(dict.fromkeys(f"{end:.6g}" for end in (low, high)))
        counts = ", ".join(f"{count:,}" for count in bars.counts[:, index])
        text = f"Value {span}: {counts} pixels; {bars.cumulative[:, index].mean():.1%} up to here"
        if len(curves) == 1:
            share = np.interp((low + high) / 2, curves[0].values, curves[0].results)
            text += f"; becomes {short_number(np.interp(share, [0, 1], counted.result_range))}"
        return text

    def _ask_export(self, kind: str) -> None:
        if path := ask_save_path(self, "Export", "histogram", {kind: f".{kind.lower()}"}):
            self.export(path)

    def export(self, path: Path) -> None:
        """Save the plots as a picture, or their numbers as CSV."""
        with self.reporting():
            check_not_open(path)
            if self.means is not None:
                histogram_export.write_means(path, self.means)
            else:
                histogram_export.write_traces(path, self.traces, self.log.isChecked())
            self.status.say(f"Saved {path.name}.")


def _format(key: str, value: float) -> str:
    if not math.isfinite(value):
        return "–"
    if key == "noise":
        return f"{value:.1%}"
    return f"{value:.2f}" if key == "entropy" else short_number(float(f"{value:.3g}"))
