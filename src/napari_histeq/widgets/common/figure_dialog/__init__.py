"""The dialog that shows a figure as it will be saved."""

from napari_histeq.widgets.common.figure_dialog.dialog import FigureDialog, open_figure

__all__ = ["FigureDialog", "open_figure"]
