"""The metrics panel."""

import csv

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

import napari_histeq as nh
from napari_histeq.core import METRICS
from napari_histeq.viewer.choices import Scope
from napari_histeq.widgets.metrics_table import BEST_MARK
from support.images import picture
from support.viewer import applied, click, click_item, dock, settle, type_in

from .test_apply import stack


def table_of(panel):
    header, rows = panel.table.contents()
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def test_the_metrics_table(viewer, tmp_path):
    image = picture().astype(np.int16)
    source = viewer.add_image(image, name="=1+1")
    widget = dock(viewer, "Enhance")
    type_in(widget.options_form.ignore, "110")
    layers = {"=1+1": source}
    for name, dtype in [("he", ""), ("qhecl", "uint16"), ("clahe", "")]:
        widget.set_method(name)
        widget.options_form.dtype.value = dtype
        layers[f"=1+1 {name}"] = applied(widget)
    layers["other"] = viewer.add_image(np.clip(image + 1, 0, image.max()), name="other")
    viewer.layers.selection.active = layers["=1+1 he"]
    panel = dock(viewer, "Metrics")
    panel.adder.value = str(layers["other"].unique_id)
    settle()
    expected = {name: nh.measure(image, x.data, ignore=110) for name, x in layers.items()}
    assert table_of(panel) == {
        name: pytest.approx(row, nan_ok=True) for name, row in expected.items()
    }

    table = panel.table
    for column, metric in enumerate(METRICS.values(), start=1):
        assert (
            f"{metric.better.capitalize()} is better"
            in table.horizontalHeaderItem(column).toolTip()
        )
    header = table.horizontalHeader()
    place = header.rect().center()
    table.scrollToItem(table.item(0, 2))
    place.setX(header.sectionViewportPosition(2) + 10)
    QTest.mouseClick(header.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert list(table_of(panel)) == sorted(expected, key=lambda name: expected[name]["mse"])
    assert table.columnWidth(2) >= header.sectionSizeHint(2)  # with room for the sort arrow
    assert [table.item(row, 2).text().startswith(BEST_MARK) for row in range(5)] == [0, 1, 0, 0, 0]
    assert table.verticalHeaderItem(1).text() == "other"
    click_item(table, table.item(1, 1))
    assert [layer.name for layer in viewer.layers if layer.visible] == ["other"]

    panel.export(tmp_path / "m.csv")
    rows = list(csv.reader((tmp_path / "m.csv").read_text().splitlines()))
    assert rows[1][0] == "'=1+1"
    assert float(rows[2][2]) == pytest.approx(expected["other"]["mse"])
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
    widget = dock(viewer, "Enhance")
    widget.display_only.value = True
    applied(widget)
    widget.display_only.value, widget.options_form.scope.value = False, Scope.THIS_SLICE
    applied(widget)
    table = table_of(dock(viewer, "Metrics"))
    assert table["a he (display)"] == pytest.approx(nh.measure(stack(), nh.enhance(stack())))
    assert table["a he (its slice)"] == pytest.approx(
        nh.measure(stack()[2], nh.enhance(stack()[2]))
    )
