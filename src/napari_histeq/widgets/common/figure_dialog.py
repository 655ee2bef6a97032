"""The dialog that shows a figure as it will be saved."""

from collections.abc import Callable, Sequence
from pathlib import Path

from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt
from qtpy.QtGui import QPixmap
from qtpy.QtWidgets import QDialog, QLabel, QVBoxLayout

from napari_histeq import figures
from napari_histeq.io.staging import write_whole
from napari_histeq.viewer.base.runner import Runner
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.results.figure import Content, Subject, content_of
from napari_histeq.widgets.common.file_dialogs import ask_save_path, stem_for
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import Text, button, row

FIGURE_KINDS = {"PDF": ".pdf", "PNG at print resolution": ".png", "SVG": ".svg"}
PREVIEW_WIDTH, PREVIEW_HEIGHT, PREVIEW_DPI = 760, 500, 150


def open_figure(panel: Panel, subjects: Callable[[], Sequence[Subject]]) -> None:
    """Collect what is in view in the background, and then open the dialog."""

    def start() -> None:
        panel.session.comparison.set_mode(None)
        chosen = subjects()
        stem = stem_for([channel.source for subject in chosen for channel in subject.channels])
        panel.status.say("")
        panel.runner.start(
            content_of(panel.state, chosen), lambda x: FigureDialog(panel, x, stem).open()
        )

    panel.when_ready(start)


class FigureDialog(QDialog):
    """A preview of the figure, checkboxes for what it includes, and Save."""

    def __init__(self, panel: Panel, content: Content, stem: str) -> None:
        super().__init__(panel.native)
        self._panel, self._content, self._stem = panel, content, stem
        self.setWindowTitle("Figure")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.picture, self.status, self._runner = QLabel("Drawing…"), Text(), Runner()
        self.picture.setFixedSize(PREVIEW_WIDTH, PREVIEW_HEIGHT)
        self.picture.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.originals = CheckBox(
            value=True,
            text="Original",
            tooltip="Journals ask to see a linear image beside one that is not.",
            enabled=not all(view.is_original for view in content.views),
        )
        self.histograms = CheckBox(text="Histogram", tooltip="Of what is in view, with the curve.")
        self.caption = CheckBox(text="Caption", tooltip="The sentence for the methods section.")
        self.save_button = button("Save…", "As PDF, PNG or SVG.", self._ask_save)
        self.save_button.native.setDefault(True)
        choices = self.originals, self.histograms, self.caption
        layout = QVBoxLayout(self)
        layout.addWidget(self.picture)
        layout.addWidget(self.status)
        layout.addWidget(row(*choices, button("Cancel", "", self.reject), self.save_button))
        for choice in choices:
            choice.changed.connect(self._preview)
        self._runner.failed.connect(self.status.complain)
        self.finished.connect(self._runner.cancel)
        self.status.tell("", content.caveats)
        self._preview()

    def _drawing(self, suffix: str, dpi: float | None = None) -> Callable[[], bytes]:
        content = self._content
        views = [x for x in content.views if self.originals.value or not x.is_original]
        histograms = content.histograms if self.histograms.value else ()
        caption = content.caption if self.caption.value else ""
        return lambda: figures.figure(
            views, suffix, histograms=histograms, caption=caption, dpi=dpi
        )

    def _preview(self) -> None:
        def show(png: bytes) -> None:
            pixmap, ratio = QPixmap(), self.devicePixelRatioF()
            pixmap.loadFromData(png)
            pixmap = pixmap.scaled(
                self.picture.size() * ratio,
                Qt.AspectRatioMode.KeepAspectRatio,
                Qt.TransformationMode.SmoothTransformation,
            )
            pixmap.setDevicePixelRatio(ratio)
            self.picture.setPixmap(pixmap)

        self._runner.start(self._drawing(".png", PREVIEW_DPI * self.devicePixelRatioF()), show)

    def _ask_save(self) -> None:
        if path := ask_save_path(self._panel, "Save figure", f"{self._stem}_figure", FIGURE_KINDS):
            self.save(path)

    def save(self, path: Path) -> None:
        panel = self._panel
        with panel.reporting():
            check_not_open(path)
            draw, caveats = self._drawing(figures.suffix_of(path)), self._content.caveats
            panel.runner.start(
                lambda: write_whole(path, draw()),
                lambda _: panel.status.tell(f"Saved {path.name}.", caveats),
            )
        self.accept()
