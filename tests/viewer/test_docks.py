"""The panels as tabs, and the keyboard in them."""

import itertools

import npe2
import pytest
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QTabBar

import napari_histeq as nh
from napari_histeq.widgets.common.manifest import DISPLAY_NAME, PLUGIN
from napari_histeq.widgets.common.panel import Panel
from support.images import picture
from support.viewer import (
    choose_from_menu,
    dock,
    settle,
)

TITLES = ["Enhance", "Compare", "Batch"]


def tabs(viewer):
    bars = viewer.window.main_menu.window().findChildren(QTabBar)
    [bar] = [bar for bar in bars if bar.isVisible() and bar.tabText(0) in TITLES]
    return [bar.tabText(at) for at in range(bar.count())], bar.tabText(bar.currentIndex())


def built(viewer):
    return {x.tab for x in viewer.window.dock_widgets.values() if isinstance(x, Panel)}


@pytest.mark.parametrize("opening", [choose_from_menu, dock])
def test_one_panel_brings_the_other_tabs_which_are_built_when_shown(viewer, opening):
    opening(viewer, "Compare")
    assert (tabs(viewer), built(viewer)) == ((TITLES, "Compare"), {"Compare"})
    choose_from_menu(viewer, "Batch")
    assert (tabs(viewer), built(viewer)) == ((TITLES, "Batch"), {"Compare", "Batch"})


@pytest.mark.parametrize("order", [1, -1])
def test_the_histogram_and_the_metrics_never_cover_the_controls(viewer, order):
    viewer.add_image(picture())
    panels = [dock(viewer, name) for name in ("Enhance", "Metrics", "Histogram")[::order]]
    frames = [panel.native.parentWidget() for panel in panels]
    window = frames[0].parentWidget()
    assert (window.width(), window.height()) == (1366, 768)
    for one, other in itertools.combinations(frames, 2):
        assert not one.geometry().intersects(other.geometry())
    assert all(
        panel.is_showing and window.rect().contains(x.geometry())
        for panel, x in zip(panels, frames, strict=True)
    )
    assert window.centralWidget().width() > 600


def test_a_covered_panel_comes_forward_from_the_menu(viewer):
    viewer.add_image(picture())
    for title in ("Enhance", "Batch", "Enhance"):
        choose_from_menu(viewer, title)
        assert tabs(viewer) == (TITLES, title)
    assert viewer.window.dock_widgets[f"Enhance ({DISPLAY_NAME})"].is_showing


def test_the_methods_lie_in_submenus_by_family():
    given = npe2.PluginManifest.from_distribution(PLUGIN).contributions
    labels = {submenu.id: submenu.label for submenu in given.submenus}
    families = {
        item.command: labels[entry.submenu]
        for entry in given.menus["histeq_methods"]
        for item in given.menus[entry.submenu]
    }
    assert families == {f"{PLUGIN}.{name}": x.family.label for name, x in nh.METHODS.items()}


@pytest.fixture
def enhance(viewer):
    viewer.add_image(picture())
    widget = dock(viewer, "Enhance")
    widget.native.activateWindow()
    settle()
    return widget


def test_the_focus_stays_in_the_panel_after_apply(enhance):
    enhance.apply_button.native.setFocus()
    QTest.keyClick(enhance.apply_button.native, Qt.Key.Key_Space)
    settle()
    focused = QApplication.focusWidget()
    assert focused is enhance.native or enhance.native.isAncestorOf(focused)
    QTest.keyClick(focused, Qt.Key.Key_Space)
    settle()
    assert enhance.native.isVisible()


def test_every_stop_of_tab_shows(enhance):
    enhance.set_method("clahe")
    enhance.chooser.setFocus()
    settle()
    stops = []
    while QApplication.focusWidget() is not enhance.option_fold.heading:
        QTest.keyClick(QApplication.focusWidget(), Qt.Key.Key_Tab)
        stops.append(QApplication.focusWidget())
        assert len(stops) < 9
    for stop in stops:
        enhance.native.setFocus()
        plain = stop.grab().toImage()
        stop.setFocus(Qt.FocusReason.TabFocusReason)
        assert stop.grab().toImage() != plain, stop
