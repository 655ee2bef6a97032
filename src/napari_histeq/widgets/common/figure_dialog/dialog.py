"""The Figure dialog: a preview that follows its controls, and Save."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication, QDialog, QHBoxLayout, QLabel, QPushButton

from napari_histeq import figures
from napari_histeq.io.staging import write_whole
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.runner import INPUT_ERRORS, Runner, plain_message
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.results.figure import Choices, Content, Subject, content_of, insets
from napari_histeq.viewer.results.figure.reading import FitOf
from napari_histeq.viewer.state.plans import Plan
from napari_histeq.widgets.common.figure_dialog.fields import (
    PixelFields,
    StepField,
    TitleFields,
    WidthField,
)
from napari_histeq.widgets.common.figure_dialog.memory import get_memory
from napari_histeq.widgets.common.figure_dialog.preview import FigurePreview
from napari_histeq.widgets.common.file_dialogs import ask_save_path, stem_for
from napari_histeq.widgets.common.panel import Panel, scrolling
from napari_histeq.widgets.common.parts import Form, Text, button, column, order_tab_stops, row

FIGURE_KINDS = {"PDF": ".pdf", "PNG at print resolution": ".png", "SVG": ".svg"}
CONTROLS_WIDTH = 380
# The height that a journal's page has for a figure with its caption, in mm.
PAGE_HEIGHT = 247
TOO_TALL = "It is taller than a printed page; widen it, or untick Caption or Original."


def open_figure(panel: Panel, subjects: Callable[[], Sequence[Subject]]) -> None:
    """Collect what is in view in the background, and then open the dialog."""

    def start() -> None:
        # A comparison's panes would hide which part of the image is in view.
        comparison, mode = panel.session.comparison, panel.session.comparison.mode
        comparison.set_mode(None)
        chosen, fit_of = subjects(), cache(Plan.fit)

        def show(content: Content) -> None:
            reopen = partial(open_figure, panel, subjects)
            dialog = FigureDialog(panel, chosen, content, fit_of, reopen)
            dialog.accepted.connect(lambda: comparison.set_mode(mode))
            dialog.open()

        panel.status.say("")
        panel.runner.start(content_of(panel.state, chosen, fit_of=fit_of), show)

    panel.when_ready(start)


class FigureDialog(QDialog):
    """A preview of the figure beside its settings."""

    def __init__(
        self,
        panel: Panel,
        subjects: Sequence[Subject],
        content: Content,
        fit_of: FitOf,
        reopen: Callable[[], None],
    ) -> None:
        """Start from the content of what is in view. `reopen` opens the dialog anew."""
        super().__init__(panel.native)
        self.setWindowTitle("Figure")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._panel, self._subjects, self._fit_of, self._reopen = panel, subjects, fit_of, reopen
        self._sources = list(dict.fromkeys(x.source for each in subjects for x in each.channels))
        self._key = layers.id_of(self._sources[0])
        self._memory, self._runner = get_memory(panel.state), Runner()
        self._memory.times_opened += 1
        self._content = content
        # The choices for which `_read` returns the content; None if the layers have changed.
        self._read_for: Choices | None = Choices()
        self._read: Callable[[], Content] = lambda: content

        self._make_controls(content)
        self._lay_out()
        self._runner.failed.connect(self._complain)
        self._runner.progressed.connect(self._show_progress)
        self._is_closed = False
        self._update()

    def done(self, result: int) -> None:
        """Stop drawing, and close. A field that loses the focus then changes nothing."""
        self._is_closed = True
        self._runner.cancel()
        super().done(result)

    def _make_controls(self, content: Content) -> None:
        state, memory, sources = self._panel.state, self._memory, self._sources
        is_one_panel = len(content.views) == 1 and len(content.views[0].planes) == 1
        usual_width = figures.COLUMN_WIDTH if is_one_panel else figures.FULL_WIDTH
        self.page_width = WidthField(memory.width or usual_width, self._width_changed)
        start = memory.choices.get(self._key, Choices())
        if state.viewer.dims.ndisplay == 3 and not (start.projection or start.frames):
            start = replace(start, projection="maximum")
        self.pixels = PixelFields(state, sources, start, self._update)
        self.pixel_size = StepField(state, sources, is_timed=False)
        self.time_step = StepField(state, sources, is_timed=True)
        for field in (self.pixel_size, self.time_step):
            field.line.editingFinished.connect(self._update)
        self.titles = TitleFields(content.titles, memory.titles, self._update)

        self.originals = CheckBox(
            value=memory.has_originals,
            text="Original",
            tooltip="Journals ask to see a linear image beside one that is not.",
            enabled=any(each.is_optional for each in content.rows),
        )
        self.histograms = CheckBox(
            value=memory.has_histograms,
            text="Histogram",
            tooltip="Of what is shown, with the curve.",
        )
        self.caption = CheckBox(
            value=memory.has_caption,
            text="Caption",
            tooltip="Says what is shown, and what was done to it.",
        )
        for tick in (self.originals, self.histograms, self.caption):
            tick.changed.connect(self._update)
        self.draw_button = button("Draw…", "Drag a rectangle on the image.", self._draw_inset)
        self.copy_button = button("Copy caption", "For the manuscript.", self._copy_caption)
        self.save_button = button("Save…", "As PDF, PNG or SVG.", self._ask_save)

    def _lay_out(self) -> None:
        self.preview, self.size_label, self.status = FigurePreview(), QLabel(), Text()
        self.size_label.setAlignment(Qt.AlignmentFlag.AlignCenter)

        form = Form(("Width", self.page_width.widget))
        if self.pixels.is_stack:
            form.add("Stack", self.pixels.projection)
        if self.pixels.length:
            form.add("Frames", self.pixels.frames_row)
        if self.time_step.images:
            form.add("Time step", self.time_step.line)
        if self.pixel_size.images:
            form.add("Pixel size", self.pixel_size.line)
        form.add("Inset", row(self.pixels.inset, self.draw_button))
        form.add("Include", row(self.originals, self.histograms, self.caption))
        form.add("Titles", self.titles)
        buttons = row(self.copy_button, button("Close", "", self.reject), self.save_button)
        controls = column(scrolling(column(form)), self.status, buttons)
        controls.setFixedWidth(CONTROLS_WIDTH)
        layout = QHBoxLayout(self)
        layout.addWidget(column(self.preview, self.size_label))
        layout.addWidget(controls)
        order_tab_stops(self)
        for each in self.findChildren(QPushButton):
            each.setAutoDefault(False)  # Return ends a title or a size, and presses no button

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Catch errors from bad input, and show them in the dialog."""
        try:
            yield
        except INPUT_ERRORS as error:
            self._runner.cancel()
            self._complain(plain_message(error))

    def _complain(self, message: str) -> None:
        """Show why there is no figure. The preview is of earlier settings, so it is greyed."""
        self.status.complain(message)
        self.size_label.setText("")
        self._set_usable(False)

    def _set_usable(self, is_usable: bool) -> None:
        self.preview.setEnabled(is_usable)
        self.save_button.enabled = self.copy_button.enabled = is_usable

    def _show_progress(self, stage: str, done: int, total: int) -> None:
        self.size_label.setText(f"{stage} {done}/{total}")

    def _width_changed(self) -> None:
        self._memory.width = self.page_width.box.value()
        self._update()

    def _prepare(self) -> Callable[[], Content]:
        """Take in the settings, and return a function that makes their content on any thread."""
        for field in (self.pixel_size, self.time_step):
            if field.commit(self.pixels.inset.value):
                self._read_for = None
        memory, choices = self._memory, self.pixels.read()
        memory.has_originals, memory.has_histograms = self.originals.value, self.histograms.value
        memory.has_caption, memory.choices[self._key] = self.caption.value, choices
        if choices != self._read_for:
            self._read = cache(content_of(self._panel.state, self._subjects, choices, self._fit_of))
            self._read_for = choices
        read, settings = self._read, replace(memory, titles=dict(memory.titles))
        return lambda: replace(
            read(),
            edits=settings.titles,
            has_originals=settings.has_originals,
            has_histograms=settings.has_histograms,
            has_caption=settings.has_caption,
        )

    def _update(self) -> None:
        """Redraw the preview in the background. Pixels are read only if other ones are chosen."""
        if self._is_closed:
            return
        width = self.page_width.box.value()
        dpi = self.preview.choose_dpi(width)
        with self._reporting():
            make = self._prepare()

            def draw() -> tuple[Content, bytes, list[str]]:
                content = make()
                return content, content.draw(".png", width, dpi), content.list_notes()

            self.size_label.setText("Drawing…")
            self.copy_button.enabled = False
            self._runner.start(draw, lambda drawn: self._show(width, *drawn))

    def _show(self, width: float, content: Content, png: bytes, notes: list[str]) -> None:
        height = self.preview.show_page(png, width)
        self.size_label.setText(f"{width:g} × {height:.0f} mm")
        self.status.tell("", [*notes, TOO_TALL] if height > PAGE_HEIGHT else notes)
        self.titles.show_only(content.titles)
        self._content = content
        self._set_usable(True)

    def _copy_caption(self) -> None:
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(self._content.caption)
        self.status.tell("Copied the caption.", self._content.caveats)

    def _draw_inset(self) -> None:
        """Close the dialog, and open it again once a rectangle has been drawn on the canvas."""
        panel, memory, key, reopen = self._panel, self._memory, self._key, self._reopen
        selected = list(panel.viewer.layers.selection)
        self.reject()
        shapes = insets.start_drawing(panel.viewer, self._sources[0])
        panel.status.say("Drag a rectangle on the image, around the part to enlarge.")

        opened = memory.times_opened

        def finish() -> None:
            is_given_up = memory.times_opened != opened or not panel.is_attached
            if is_given_up or shapes not in panel.viewer.layers or not shapes.data:
                return
            rectangle = insets.Rectangle(layers.id_of(shapes), len(shapes.data) - 1)
            memory.choices[key] = replace(memory.choices.get(key, Choices()), inset=rectangle)
            shapes.mode = "pan_zoom"
            layers.select(panel.viewer, [x for x in selected if x in panel.viewer.layers])
            reopen()

        def notice(event: Any) -> None:
            if event.action == "added":
                shapes.events.data.disconnect(notice)
                QTimer.singleShot(0, finish)  # after napari has ended the drag

        shapes.events.data.connect(notice)

    def _ask_save(self) -> None:
        stem = f"{stem_for(self._sources)}_figure"
        if path := ask_save_path(self._panel, "Save figure", stem, FIGURE_KINDS):
            self.save(path)

    def save(self, path: Path) -> None:
        """Write the figure in the background, and close the dialog."""
        self.page_width.box.interpretText()
        panel, width = self._panel, self.page_width.box.value()
        try:
            check_not_open(path)
            suffix, make = figures.suffix_of(path), self._prepare()
        except INPUT_ERRORS as error:
            self.status.complain(plain_message(error))
            return

        def write() -> list[str]:
            content = make()
            write_whole(path, content.draw(suffix, width))
            return content.list_notes()

        self.accept()
        panel.runner.start(write, lambda notes: panel.status.tell(f"Saved {path.name}.", notes))
