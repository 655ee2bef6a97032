"""The metrics panel."""

import csv

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

import napari_histeq as nh
from napari_histeq.core import METRICS
from napari_histeq.viewer.state.settings import Scope
from napari_histeq.widgets.analysis.metrics_table import BEST_COLOR, KEYS
from support.images import picture
from support.viewer import (
    applied,
    click,
    click_item,
    counted,
    dock,
    enhancing,
    options_of,
    settle,
    type_in,
    visible,
)

from .test_apply import stack


def table_of(panel):
    header, rows = panel.table.contents()
    return {row[0]: dict(zip(header[1:-1], row[1:-1], strict=True)) for row in rows}


def test_the_metrics_table(viewer, tmp_path):
    image = picture().astype(np.int16)
    source = viewer.add_image(image, name="=1+1")
    widget = enhancing(viewer)
    type_in(options_of(widget).ignore, "110")
    layers = {"=1+1": source}
    for name, dtype in [("he", None), ("qhecl", "uint16"), ("clahe", None)]:
        widget.set_method(name)
        options_of(widget).dtype.value = dtype
        layers[f"=1+1 {name}"] = applied(widget)
    layers["other"] = viewer.add_image(np.clip(image + 1, 0, image.max()), name="other")
    viewer.layers.selection.update([source, layers["other"]])
    panel = dock(viewer, "Metrics")
    expected = {name: nh.measure(image, x.data, ignore=110) for name, x in layers.items()}
    assert table_of(panel) == {
        name: pytest.approx(row, nan_ok=True) for name, row in expected.items()
    }

    table = panel.table
    for at, key in enumerate(KEYS):
        assert (
            f"{METRICS[key].better.capitalize()} is better"
            in table.verticalHeaderItem(at).toolTip()
        )
    errors = [table.item(KEYS.index("mse"), at) for at in range(5)]
    assert [cell.background().color() == BEST_COLOR for cell in errors] == [0, 0, 0, 0, 1]
    click_item(table, errors[4])
    assert visible(viewer)[-1] == "other"

    panel.export(tmp_path / "m.csv")
    rows = list(csv.reader((tmp_path / "m.csv").read_text().splitlines()))
    assert rows[1][0] == "'=1+1"
    assert float(rows[5][2]) == pytest.approx(expected["other"]["mse"])
    assert rows[3][-1] == "Recipe('qhecl', ignore=110, dtype='uint16')"
    click(panel.copy_button)
    assert [line.split("\t") for line in QApplication.clipboard().text().splitlines()] == rows

    viewer.layers.remove(layers["=1+1 clahe"])
    layers["other"].name, layers["other"].data = "same", image
    settle()
    assert set(table_of(panel)) == {"=1+1", "same", "=1+1 he", "=1+1 qhecl"}
    assert table_of(panel)["same"]["mse"] == 0


def test_the_metrics_of_a_palette_and_of_one_slice(viewer):
    viewer.add_image(stack(), name="a")
    viewer.dims.set_current_step(0, 2)
    widget = enhancing(viewer)
    options_of(widget).display_only.value = True
    applied(widget)
    options_of(widget).display_only.value, options_of(widget).scope.value = (
        False,
        Scope.THIS_SLICE,
    )
    applied(widget)
    table = table_of(dock(viewer, "Metrics"))
    assert table["a he (display)"] == pytest.approx(nh.measure(stack(), nh.enhance(stack())))
    assert table["a he (its slice)"] == pytest.approx(
        nh.measure(stack()[2], nh.enhance(stack()[2]))
    )


def test_three_results_fit_the_dock_and_no_number_is_clipped(viewer):
    viewer.add_image(picture().astype(np.int32) * 3000)
    widget = enhancing(viewer)
    for name in ("he", "mmsiche", "clahe"):
        widget.set_method(name)
        applied(widget)
    panel = dock(viewer, "Metrics")
    table = panel.table
    assert panel.native.width() <= 340
    assert table.horizontalScrollBar().maximum() == table.verticalScrollBar().maximum() == 0
    for row, column in np.ndindex(len(METRICS), 4):
        text = table.item(row, column).text()
        assert table.fontMetrics().horizontalAdvance(text) + 6 <= table.columnWidth(column)
        value = table.columns[column].metrics[KEYS[row]]
        assert float(text.replace("∞", "inf")) == pytest.approx(value, rel=0.05)


def test_the_histogram_shows_the_layer_that_was_clicked(viewer):
    viewer.add_image(picture(), name="a")
    widget = enhancing(viewer)
    for name in ("he", "gamma"):
        widget.set_method(name)
        applied(widget)
    table = dock(viewer, "Metrics").table
    click_item(table, table.item(0, 1))
    assert visible(viewer) == ["a", "a he"]
    after = counted(viewer).after.counts[0]
    assert after.tolist() == np.bincount(nh.enhance(picture()).ravel()).tolist()
