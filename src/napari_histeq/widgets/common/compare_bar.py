"""The buttons that compare the selected layers on the canvas."""

from functools import partial

from qtpy.QtWidgets import QHBoxLayout, QWidget

from napari_histeq.viewer.display.comparing import LayerComparison, Mode
from napari_histeq.viewer.display.flip_key import FLIP_KEY
from napari_histeq.widgets.common.parts import toggle

_TOOLTIPS = {
    Mode.FLIP: f"Show the other one. The key {FLIP_KEY} does it too.",
    Mode.WIPE: "Show A on the left of a line that you drag, and B on its right.",
    Mode.DIFFERENCE: "Show where B is brighter (red) or darker (blue) than A.",
    Mode.SIDE_BY_SIDE: "Show each in a pane of its own, with one zoom.",
}
_HOW = "Select a result to compare it with its original, or Ctrl-click any two layers."


class CompareBar(QWidget):
    """A button for each way to compare. A second click on it ends the comparison."""

    def __init__(self, comparison: LayerComparison) -> None:
        super().__init__()
        self._comparison = comparison
        self.buttons = {
            mode: toggle(mode.value, f"{tip}\n{_HOW}", partial(self._clicked, mode))
            for mode, tip in _TOOLTIPS.items()
        }
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        for each in self.buttons.values():
            layout.addWidget(each)

    def refresh(self) -> None:
        """Enable the modes that the selection allows, and highlight the one in use."""
        usable = self._comparison.list_usable_modes()
        for mode, each in self.buttons.items():
            each.setEnabled(mode in usable)
            each.setChecked(mode is self._comparison.mode)

    def _clicked(self, mode: Mode) -> None:
        comparison = self._comparison
        if mode is Mode.FLIP:
            comparison.flip()
        else:
            comparison.set_mode(None if mode is comparison.mode else mode)
        self.refresh()
