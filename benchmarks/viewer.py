"""The rows that need a napari window: a preview step, a drag, and the first Apply."""

import argparse
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QApplication, QWidget

import napari_histeq as nh
from measuring import medians, seconds
from napari_histeq.widgets.common.docks import open_panel
from pictures import picture
from tables import at_most, heading, milliseconds, row, verdict

CURVES = [name for name, m in nh.METHODS.items() if m.is_curve and not m.needs_reference]
MOST_EXTRA_SECONDS = 2
MOUSE_MILLISECONDS = 8


def wait_for(signal: Any, action: Callable[[], object]) -> None:
    """Do something, run the event loop until the signal comes, and draw."""
    loop = QEventLoop()

    def stop(*_: object) -> None:
        loop.quit()

    signal.connect(stop)
    action()
    loop.exec()
    signal.disconnect(stop)
    QApplication.processEvents()


def pause_for(duration: float) -> None:
    delay = QTimer()
    wait_for(delay.timeout, partial(delay.start, round(duration * 1000)))
    delay.stop()


def until_on_screen(canvas: Any, layer: Any, action: Callable[[], object]) -> None:
    """Do something, and run the event loop until a frame shows the layer's new data."""
    loop, old = QEventLoop(), layer.data

    def check() -> None:
        if layer.data is not old:
            loop.quit()

    canvas.frameSwapped.connect(check)
    action()
    loop.exec()
    canvas.frameSwapped.disconnect(check)


def open_window(dtype: str, side: int) -> tuple[Any, Any]:
    viewer = napari.Viewer()
    viewer.add_image(picture("photo", dtype, (side, side)))
    QApplication.processEvents()
    return viewer, viewer.window.add_plugin_dock_widget("napari-histeq", "Enhance")[1]


def report_preview(side: int, rounds: int) -> None:
    viewer, widget = open_window("uint16", side)
    widget.set_method("clahe")
    while widget.session.is_busy:
        pause_for(0.01)
    layer, parts = viewer.layers[-1], widget.native.window().findChildren(QWidget)
    canvas = next(part for part in parts if part.inherits("QOpenGLWidget"))
    arrays = itertools.cycle([layer.data.copy(), layer.data[::-1].copy()])

    def napari_alone() -> None:
        until_on_screen(canvas, layer, lambda: setattr(layer, "data", next(arrays)))

    def step(name: str) -> None:
        until_on_screen(canvas, layer, partial(widget.set_method, name))

    for name in CURVES:
        step(name)  # makes its form
    calls = {"napari": napari_alone} | {name: partial(step, name) for name in CURVES}
    times = medians(calls, rounds, settle=partial(pause_for, 0.03))
    worst = max(CURVES, key=times.__getitem__)
    ratio = times[worst] / times["napari"]
    heading("In the viewer", "work", "ours", "beside", "its time", "ratio", "floor", "aim")
    row(
        f"preview step (worst: {worst}), {side}² uint16",
        milliseconds(times[worst]),
        "napari taking and drawing a new array",
        milliseconds(times["napari"]),
        f"{ratio:.2f}× its time",
        at_most(ratio, 1.5),
        at_most(ratio, 1.2),
    )
    viewer.close()


def count_redraws(
    canvas: Any, read: Callable[[], Any], move: Callable[[float], object], duration: float
) -> float:
    """Call `move` at a mouse's rate, and return how often per second a frame shows a new state."""
    shown, started, mouse = [read()], time.perf_counter(), QTimer()
    places = itertools.cycle([*range(20), *range(20, 0, -1)])

    def check() -> None:
        if read() is not shown[0]:
            shown[0] = read()
            shown.append(None)

    mouse.timeout.connect(lambda: move(next(places) / 20))
    canvas.frameSwapped.connect(check)
    mouse.start(MOUSE_MILLISECONDS)
    pause_for(duration)
    mouse.stop()
    canvas.frameSwapped.disconnect(check)
    return (len(shown) - 1) / (time.perf_counter() - started)


def report_drags(side: int, rounds: int, duration: float) -> None:
    viewer, widget = open_window("uint16", side)
    panel, parts = open_panel(viewer, "histogram"), widget.native.window().findChildren(QWidget)
    canvas = next(part for part in parts if part.inherits("QOpenGLWidget"))

    def settle() -> None:
        pause_for(0.6)
        while widget.session.is_busy:
            pause_for(0.01)

    def drag_handle(name: str, start: int, share: float) -> None:
        handle = panel.view.handles[name]
        handle.setValue(start + 20000 * share)
        handle.sigDragged.emit(handle)

    def set_gamma(share: float) -> None:
        viewer.layers[-1].gamma = 0.5 + share

    def set_strength(share: float) -> None:
        widget.auto_form.strength.setValue(round(20 * share))  # above 1, Auto adds a local step

    drags = {
        "napari": (None, set_gamma),
        "black": (None, partial(drag_handle, "black", 100)),
        "white": (None, partial(drag_handle, "white", 40000)),
        "Strength": ("auto", set_strength),
        "white, after Auto": ("auto", partial(drag_handle, "white", 40000)),
    }
    rates: dict[str, list[float]] = {name: [] for name in drags}
    for _, (name, (method, move)) in itertools.product(range(rounds), drags.items()):
        widget.reset()
        widget.set_method(method)
        settle()
        move(0.5)
        settle()
        layer = viewer.layers[-1]
        read = partial(getattr, layer, "gamma" if name == "napari" else "data")
        rates[name].append(count_redraws(canvas, read, move, duration))
        panel.view.handles["black"].sigPositionChangeFinished.emit(None)
    theirs = statistics.median(rates.pop("napari"))
    heading("Dragging", "control", "redraws a second", "napari's gamma", "ratio", "floor")
    for name, own in rates.items():
        ours = statistics.median(own)
        ratio = ours / (theirs or 1)
        cells = f"{ours:.1f}", f"{theirs:.1f}", f"{ratio:.2f}", verdict("≥ 0.5", ratio >= 0.5)
        row(f"{name}, {side}² uint16", *cells)
    viewer.close()


def time_first_apply(method: str, dtype: str, side: int, pause: int) -> None:
    """Runs in a process of its own, with nothing compiled. Apply is pressed after a pause."""
    viewer, widget = open_window(dtype, side)
    widget.session.previews.is_live = (
        False  # a preview would do the compiling, and add a layer of its own
    )
    widget.set_method(method)
    QApplication.processEvents()
    ticks, timer = [time.perf_counter()], QTimer()
    timer.timeout.connect(lambda: ticks.append(time.perf_counter()))
    timer.start(5)
    pause_for(pause)
    apply = partial(wait_for, viewer.layers.events.inserted, widget.apply)
    first = seconds(apply)
    stall = max(b - a for a, b in itertools.pairwise(ticks))
    print(json.dumps([first, min(seconds(apply) for _ in range(2)), stall]))
    viewer.close()


def report_first_apply(cases: list[tuple[str, str]], pauses: list[int], side: int) -> None:
    columns = ("work", "pressed", "first", "later", "longest pause of the window", "floor")
    heading("First Apply", *columns)
    for (method, dtype), pause in itertools.product(cases, pauses):
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, __file__, "--first", method, dtype, str(side), str(pause)]
            printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        first, later, stall = json.loads(printed.splitlines()[-1])
        is_met = first - later <= MOST_EXTRA_SECONDS
        times = map(milliseconds, (first, later, stall))
        row(
            f"{method}, {dtype}",
            f"after {pause} s" if pause else "at once",
            *times,
            verdict(f"≤ {MOST_EXTRA_SECONDS} s more", is_met),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", action="store_true", help="it reports nothing else anyway")
    parser.add_argument(
        "--only", nargs="+", default=[], metavar="WORD", help="preview, drag or first"
    )
    parser.add_argument("--tiny", action="store_true", help="only check that everything runs")
    parser.add_argument("--first", nargs=4, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.first:
        time_first_apply(*arguments.first[:2], *map(int, arguments.first[2:]))
        return
    side, rounds = (64, 1) if arguments.tiny else (2048, 21)
    if set(arguments.only) <= {"preview", "viewer"}:
        report_preview(side, rounds)
    if set(arguments.only) <= {"drag", "viewer"}:
        report_drags(side, *((1, 0.1) if arguments.tiny else (3, 2)))
    if set(arguments.only) <= {"first", "viewer"}:
        cases = [("he", "uint16"), ("he", "float32")]
        cases += [(name, "uint16") for name in ("clahe", "mpghe")]
        cases, pauses = (cases[:1], [0]) if arguments.tiny else (cases, [0, 2])
        report_first_apply(cases, pauses, min(side, 1024))


if __name__ == "__main__":
    main()
