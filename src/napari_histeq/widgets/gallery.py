"""Thumbnails of a comparison, each with its name and figures."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QKeyEvent, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QListView, QListWidget, QListWidgetItem

from napari_histeq.core import METRICS, Aim
from napari_histeq.core.util.arrays import Array
from napari_histeq.viewer.stage import FLIP_KEY
from napari_histeq.viewer.trials import Trial
from napari_histeq.widgets.parts import short_number

SIDE = 96
SELECTED = "#4760c4"


class Gallery(QListWidget):
    """The ranked thumbnails."""

    def __init__(self) -> None:
        super().__init__()
        self.trials: list[Trial] = []
        self._icons: dict[Trial, QIcon] = {}
        self.setViewMode(QListView.ViewMode.IconMode)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setMovement(QListView.Movement.Static)
        self.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setIconSize(QSize(SIDE, SIDE))
        selected = f"QListWidget::item:selected {{ background: {SELECTED}; color: white; }}"
        self.setStyleSheet(f"QListWidget {{ font-size: 8pt; }} {selected}")
        self.setMinimumHeight(150)

    def fill(self, trials: Sequence[Trial], aim: Aim, colormap: Any, aspect: float = 1) -> None:
        """The first trial is the original. `aspect` is a pixel's height over its width."""
        selected, current = self.selected(), self.current()
        self.trials = [*trials[:1], *aim.rank(trials[1:], trials[0])] if trials else []
        self._icons = {
            x: self._icons.get(x) or _icon(x.thumbnail, colormap, aspect) for x in trials
        }
        self.blockSignals(True)
        self.clear()
        for place, trial in enumerate(self.trials):
            item = QListWidgetItem(self._icons[trial], _caption(place, trial, trials[0], aim))
            item.setToolTip(_tooltip(trial))
            item.setSizeHint(QSize(SIDE + 6, SIDE + 48))
            if trial.failure:
                item.setFlags(Qt.ItemFlag.NoItemFlags)
            self.addItem(item)
            if trial is current:
                self.setCurrentItem(item)
        for place, trial in enumerate(self.trials):
            entry: Any = self.item(place)
            entry.setSelected(trial in selected)
        self.blockSignals(False)

    def selected(self) -> list[Trial]:
        return [self.trials[place] for place in sorted(x.row() for x in self.selectedIndexes())]

    def current(self) -> Trial | None:
        return self.trials[self.currentRow()] if self.currentRow() >= 0 else None

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event is not None and event.text().upper() == FLIP_KEY:
            event.ignore()  # it goes on to the viewer
        else:
            super().keyPressEvent(event)


def _caption(place: int, trial: Trial, original: Trial, aim: Aim) -> str:
    if not trial.metrics:
        return f"{trial.label}\nnot possible"
    if not place:
        return trial.label
    score = f"{aim.short}{aim.score(trial.metrics, original.metrics):.3g}"
    other = "psnr" if aim.short.startswith("AMBE") else "ambe"
    also = f"{METRICS[other].title} {short_number(trial.metrics[other])}"
    return f"{place}. {trial.label}\n{score}\n{also}"


def _tooltip(trial: Trial) -> str:
    about = f"{trial.fit.request.method.title}. {trial.fit.request.method.use}" if trial.fit else ""
    cells = "".join(
        f"<tr><td>{METRICS[key].title}&nbsp;</td><td align=right>{short_number(value)}</td></tr>"
        for key, value in trial.metrics.items()
    )
    return f"<p>{html.escape(trial.failure or about or 'The original')}</p><table>{cells}</table>"


def _icon(shares: Array | None, colormap: Any, aspect: float) -> QIcon:
    if shares is None:
        return QIcon()
    rows, columns = shares.shape[:2]
    colors = shares if shares.ndim == 3 else colormap.map(shares.ravel())[:, :3]
    pixels = np.ascontiguousarray(np.round(255 * colors), np.uint8).tobytes()
    image = QImage(pixels, columns, rows, 3 * columns, QImage.Format.Format_RGB888)
    size = QSize(1000 * columns, round(1000 * rows * aspect))
    size = size.scaled(2 * SIDE, 2 * SIDE, Qt.AspectRatioMode.KeepAspectRatio).expandedTo(
        QSize(2, 2)
    )
    smooth = Qt.TransformationMode.SmoothTransformation
    pixmap: Any = QPixmap.fromImage(
        image.scaled(size, Qt.AspectRatioMode.IgnoreAspectRatio, smooth)
    )
    icon = QIcon(pixmap)
    icon.addPixmap(pixmap, QIcon.Mode.Selected)  # else Qt tints the very picture that is judged
    return icon
