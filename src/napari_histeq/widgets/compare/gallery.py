"""Thumbnails of a comparison, each with its name and score."""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QIcon, QImage, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QListView, QListWidget, QListWidgetItem

from napari_histeq.core import HARMS, METHODS, METRICS, Aim
from napari_histeq.core.util.arrays import Array
from napari_histeq.viewer.display.trials import Trial
from napari_histeq.widgets.common.parts import BEST_MARK, SELECTED_COLOR, short_number

ICON_SIDE = 92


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
        self.setWordWrap(True)
        self.setIconSize(QSize(ICON_SIDE, ICON_SIDE))
        selected = f"QListWidget::item:selected {{ background: {SELECTED_COLOR}; color: white; }}"
        self.setStyleSheet(f"QListWidget {{ font-size: 8pt; }} {selected}")
        self.setMinimumHeight(60)

    def fill(
        self, trials: Sequence[Trial], aim: Aim, colormap: Colormap | None, aspect: float = 1
    ) -> None:
        """Show the trials ranked, after the original. `aspect` is pixel height over width."""
        selected, current = self.selected(), self.current()
        self.trials = [*trials[:1], *aim.rank(trials[1:])]
        self._icons = {
            x: self._icons.get(x) or _icon(x.thumbnail, colormap, aspect) for x in trials
        }
        self.blockSignals(True)
        self.clear()
        for place, trial in enumerate(self.trials):
            item = QListWidgetItem(self._icons[trial], _caption(place, trial, aim))
            item.setToolTip(_tooltip(trial))
            item.setSizeHint(QSize(ICON_SIDE + 8, ICON_SIDE + 62))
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
        """List the selected trials in the order in which they are shown."""
        return [self.trials[place] for place in sorted(x.row() for x in self.selectedIndexes())]

    def current(self) -> Trial | None:
        """Return the trial that was last clicked."""
        return self.trials[self.currentRow()] if self.currentRow() >= 0 else None


def _caption(place: int, trial: Trial, aim: Aim) -> str:
    """Write a thumbnail's caption: its rank and title, then its harms or else its score."""
    title = f"{BEST_MARK if place == 1 else f'{place}.'} {trial.title}" if place else trial.title
    score = trial.metrics.get(aim.key, math.nan)
    if not trial.metrics:
        return f"{trial.title}\nnot possible"
    if trial.harms:
        return f"{title}\n⚠ {', '.join(trial.harms)}"
    is_scored = (place or aim.ranks_original) and not math.isnan(score)
    return f"{title}\n{aim.caption.format(score)}" if is_scored else title


def _tooltip(trial: Trial) -> str:
    settings, about = trial.settings, [HARMS[harm] for harm in trial.harms]
    about += trial.reasons
    if settings and (method := METHODS.get(settings.step.method or "")):
        about += [f"{method.title} ({method.name}).", method.use]
    cells = "".join(
        f"<tr><td>{METRICS[key].title}&nbsp;</td><td align=right>{short_number(value)}</td></tr>"
        for key, value in trial.metrics.items()
        if key in METRICS
    )
    text = html.escape(trial.failure or " ".join(about) or "The original")
    return f"<p>{text}</p><table>{cells}</table>"


def _icon(thumbnail: Array | None, colormap: Colormap | None, aspect: float) -> QIcon:
    if thumbnail is None or colormap is None:
        return QIcon()
    rows, columns = thumbnail.shape[:2]
    colors = thumbnail if thumbnail.ndim == 3 else colormap.map(thumbnail.ravel())[:, :3]
    pixels = np.ascontiguousarray(np.round(255 * colors), np.uint8).tobytes()
    image = QImage(pixels, columns, rows, 3 * columns, QImage.Format.Format_RGB888)
    size = QSize(1000 * columns, round(1000 * rows * aspect))
    size = size.scaled(2 * ICON_SIDE, 2 * ICON_SIDE, Qt.AspectRatioMode.KeepAspectRatio).expandedTo(
        QSize(2, 2)
    )
    smooth = Qt.TransformationMode.SmoothTransformation
    pixmap: Any = QPixmap.fromImage(
        image.scaled(size, Qt.AspectRatioMode.IgnoreAspectRatio, smooth)
    )
    icon = QIcon(pixmap)
    icon.addPixmap(pixmap, QIcon.Mode.Selected)  # or Qt tints the selected thumbnail
    return icon
