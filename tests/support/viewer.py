"""Driving the plugin in a real napari window."""

import threading
import time
from types import SimpleNamespace

from qtpy.QtCore import QEvent, QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QLineEdit

from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.runner import THREAD_NAME
from napari_histeq.widgets.common.docks import open_panel
from napari_histeq.widgets.common.manifest import DISPLAY_NAME, PLUGIN


def job_threads():
    return [thread for thread in threading.enumerate() if thread.name == THREAD_NAME]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the viewer did not get there in time"
        QApplication.processEvents()
        time.sleep(0.001)


def settle():
    """Run the event loop until no job is running or about to start."""
    quiet = 0

    def is_quiet():
        nonlocal quiet
        quiet = 0 if job_threads() else quiet + 1
        return quiet > 4

    wait_until(is_quiet)
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


def dock(viewer, name):
    """Open a dock as a script would, and bring it to the front."""
    frame, widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)
    settle()
    frame.raise_()
    settle()
    return widget


def enhancing(viewer, method="he"):
    """Open Enhance, and choose a method for the selected images."""
    widget = dock(viewer, "Enhance")
    choose(widget, method)
    return widget


def tick(checkbox):
    box = getattr(checkbox, "native", checkbox)
    QTest.mouseClick(box, Qt.MouseButton.LeftButton, pos=QPoint(8, box.height() // 2))
    settle()


def preview(widget):
    """Switch the live preview on, as its tick under Options does."""
    assert not widget.live.isChecked()
    widget.live.click()
    settle()


def options_of(widget):
    """The option fields of Enhance or Compare, as attributes."""
    return SimpleNamespace(**widget.option_fold.form.fields)


def choose_entry(menu_button, text):
    next(x for x in menu_button.menu().actions() if x.text().startswith(text)).trigger()
    settle()


def choose_from_menu(viewer, title):
    [ours] = [x for x in viewer.window.plugins_menu.actions() if x.text() == DISPLAY_NAME]
    next(x for x in ours.menu().actions() if x.text().startswith(f"{title} (")).trigger()
    settle()


def visible(viewer):
    return [layer.name for layer in viewer.layers if layer.visible]


def click(button):
    QTest.mouseClick(getattr(button, "native", button), Qt.MouseButton.LeftButton)
    settle()


def type_in(field, text):
    """Replace the text of a line or of a field, and press Return."""
    line = field if isinstance(field, QLineEdit) else getattr(field, "line", field.native)
    line.selectAll()
    QTest.keyClicks(line, text)
    QTest.keyClick(line, Qt.Key.Key_Return)
    settle()


def set_window(viewer, black, white):
    """Type black and white under the histogram."""
    bar = histogram_of(viewer).window_bar
    type_in(bar.first, str(black))
    type_in(bar.second, str(white))


def histogram_of(viewer):
    panel = open_panel(viewer, "histogram")
    settle()
    return panel


def counted(viewer):
    """The numbers behind the histogram's first trace."""
    return histogram_of(viewer).traces[0].counted


def choose_preset(viewer, text):
    bar = histogram_of(viewer).window_bar
    bar.menu.aboutToShow.emit()
    choose_entry(bar.menu_button, text)


def trigger(action):
    action.trigger()
    settle()


def click_item(view, item, modifier=Qt.KeyboardModifier.NoModifier):
    view.scrollToItem(item)
    centre = view.visualItemRect(item).center()
    QTest.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, modifier, centre)
    settle()


def applied(widget):
    """Press Apply, and return the layer that it adds."""
    before = layers.images(widget.viewer)
    click(widget.apply_button)
    added = [layer for layer in layers.images(widget.viewer) if layer not in before]
    assert len(added) == 1, widget.status.text()
    return added[0]


def tune(widget, values):
    """Set those of the method's controls that are named, as the user would."""
    for name, field in widget.parameters.fields.items():
        if name in values:
            field.value = values[name]


def pasted(widget):
    """The `result` of the Python that the panel copies."""
    widget.recipes.copy_as_python()
    names = {"viewer": widget.viewer}
    exec(QApplication.clipboard().text(), names)
    return names["result"]


def choose(widget, method):
    widget.chooser.setCurrentIndex(widget.chooser.findData(method))
    widget.chooser.activated.emit(widget.chooser.currentIndex())
    settle()


def parameters_of(widget):
    return {name: field.value for name, field in widget.parameters.fields.items()}
