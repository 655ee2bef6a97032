"""Driving the plugin in a real napari window."""

import threading
import time

from qtpy.QtCore import QEvent, QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_histeq.viewer.base.runner import THREAD_NAME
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


def tick(checkbox):
    middle = QPoint(8, checkbox.native.height() // 2)
    QTest.mouseClick(checkbox.native, Qt.MouseButton.LeftButton, pos=middle)
    settle()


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
    field.native.selectAll()
    QTest.keyClicks(field.native, text)
    settle()


def click_item(view, item, modifier=Qt.KeyboardModifier.NoModifier):
    view.scrollToItem(item)
    centre = view.visualItemRect(item).center()
    QTest.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, modifier, centre)
    settle()


def applied(widget):
    """Press Apply, and return the layer that it adds."""
    before = list(widget.viewer.layers)
    click(widget.apply_button)
    added = [layer for layer in widget.viewer.layers if layer not in before]
    assert len(added) == 1, widget.status.text()
    return added[0]


def tune(widget, values):
    """Set those of the method's controls that are named, as the user would."""
    for name, control in widget.parameters.controls.items():
        if name in values:
            control.set(values[name])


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
    return {name: control.get() for name, control in widget.parameters.controls.items()}
