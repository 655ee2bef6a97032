"""Opening a panel from code, as the Plugins menu would."""

from pkgutil import resolve_name
from typing import Any

from napari_histeq.widgets.manifest import DISPLAY_NAME, PANELS, PLUGIN


def open_panel(viewer: Any, key: str) -> Any:
    """Bring one of `PANELS` to the front, docking it first if need be.

    napari's menu and its `add_plugin_dock_widget` name the same dock differently, so each would
    open a copy of the other's.
    """
    title, path, _ = PANELS[key]
    names = [f"{title} ({owner})" for owner in (DISPLAY_NAME, PLUGIN)]
    docked = viewer.window.dock_widgets
    panel = next((docked[name] for name in names if name in docked), None)
    if panel is None:
        panel = resolve_name(f"napari_histeq.widgets.{path}")(viewer)
        viewer.window.add_dock_widget(panel, name=names[0])
    dock = panel.native.parentWidget()
    dock.show()
    dock.raise_()
    return panel
