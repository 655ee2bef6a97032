"""The magicgui widgets for parameters."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

import napari_histeq as nh
from napari_histeq.widgets.forms.method_form import MethodForm


def make_form(viewer, method):
    edits = []
    return MethodForm(nh.METHODS[method], viewer, lambda *edit: edits.append(edit)), edits


def test_every_form_starts_at_the_defaults_and_reports_nothing(window):
    for name, method in nh.METHODS.items():
        form, edits = make_form(window, name)
        form.show_values({}, [(100, 0.5, "µm")] * 2)
        assert {key: field.value for key, field in form.fields.items()} == method.defaults()
        assert not edits


def test_a_number_is_kept_exactly_and_a_bad_one_is_refused(window):
    form, edits = make_form(window, "gamma")
    field = form.fields["gamma"]
    field.value = 1 / 3
    assert (field.value, edits) == (1 / 3, [("gamma", 1 / 3)])
    with pytest.raises(ValueError, match="gamma must be a number"):
        field.value = -1
    field.slider.setValue(field.slider.maximum())
    assert field.value == 5


def test_a_number_that_was_found_never_hides_one_that_was_set(window):
    form, edits = make_form(window, "gbhe")
    alpha = form.fields["alpha"]
    form.show_found("alpha", -0.25)
    assert (alpha.value, alpha.box.value(), edits) == ("auto", -0.25, [])
    alpha.slider.setValue(alpha.slider.minimum())
    form.show_found("alpha", -0.25)
    assert (alpha.value, alpha.box.value(), alpha.special["auto"].isChecked()) == (-1, -1, False)
    alpha.special["auto"].click()
    assert edits == [("alpha", -1), ("alpha", "auto")]


def test_invalid_text_is_explained_and_changes_nothing(window):
    form, edits = make_form(window, "gbhe")
    kernel = form.fields["kernel"]
    kernel.value = np.eye(3)
    kernel.weights.setText("[[1, 2]]")
    QTest.keyClick(kernel.weights, Qt.Key.Key_Return)
    assert "odd sides" in kernel.problem
    assert edits == [("kernel", np.eye(3).tolist())]


def test_sizes_are_typed_in_the_layers_unit(window):
    form, edits = make_form(window, "clahe")
    form.show_values({"tile_size": 64}, [(10, 2.0, "µm"), (160, 0.5, "µm"), (80, 0.5, "µm")])
    assert form.fields["tiles"].tile_size.text() == "A tile is 2.5 × 10 × 5 µm (1 × 20 × 10 pixels)"
    size = form.fields["tile_size"]
    size.unit.setCurrentText("µm")
    assert (size.box.value(), edits) == (32, [])
    size.box.setValue(10)
    assert edits == [("tile_size", [5, 20, 20])]


def test_a_layer_is_reported_by_its_id_and_forgotten_when_deleted(viewer):
    dark = viewer.add_image(np.zeros((4, 4)))
    form, edits = make_form(viewer, "flatfield")
    form.fields["dark"].value = dark
    assert form.fields["dark"].value is dark
    form.fields["dark"].box.setCurrentIndex(0)
    form.fields["flat"].value = dark
    assert edits == [("dark", str(dark.unique_id)), ("dark", 0), ("flat", str(dark.unique_id))]
    with pytest.raises(ValueError, match="flat must be an image layer"):
        form.fields["flat"].value = dark.data
    viewer.layers.remove(dark)
    assert form.fields["flat"].value is None
