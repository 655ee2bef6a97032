"""The controls of the Figure dialog."""

from collections.abc import Callable, Sequence

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QLineEdit, QVBoxLayout, QWidget

from napari_histeq import figures
from napari_histeq.io.formats.units import symbol_of
from napari_histeq.io.picture import AxisStep
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.results.figure import Choices, calibrating, insets, stacks
from napari_histeq.viewer.results.figure.content import Title
from napari_histeq.viewer.state.store import ViewerState
from napari_histeq.widgets.common.figure_dialog.memory import get_memory
from napari_histeq.widgets.common.parts import Chooser, row, toggle

MIN_WIDTH, MAX_WIDTH = 40, 400
_PROJECTIONS = [
    ("This slice", None),
    ("Maximum projection", "maximum"),
    ("Mean projection", "mean"),
]


class WidthField:
    """The page's width in mm, with buttons for one column and for two."""

    def __init__(self, width: float, changed: Callable[[], None]) -> None:
        self.box = box = QDoubleSpinBox()
        box.setRange(MIN_WIDTH, MAX_WIDTH)
        box.setDecimals(1)
        box.setSuffix(" mm")
        box.setKeyboardTracking(False)
        box.setValue(width)
        one, two = figures.COLUMN_WIDTH, figures.FULL_WIDTH
        self.one_column = toggle("1 column", f"{one:g} mm", lambda: self._choose(one))
        self.two_columns = toggle("2 columns", f"{two:g} mm", lambda: self._choose(two))
        self.widget = row(box, self.one_column, self.two_columns)
        self.widget.setToolTip("The printed width. Lettering keeps its size in points.")
        self._mark_preset()
        box.valueChanged.connect(self._mark_preset)
        box.valueChanged.connect(lambda _: changed())

    def _choose(self, width: float) -> None:
        self.box.setValue(width)
        self._mark_preset()

    def _mark_preset(self) -> None:
        self.one_column.setChecked(self.box.value() == figures.COLUMN_WIDTH)
        self.two_columns.setChecked(self.box.value() == figures.FULL_WIDTH)


class PixelFields:
    """The choice of a projection, of frames and of an inset."""

    def __init__(
        self,
        state: ViewerState,
        sources: Sequence[Image],
        start: Choices,
        changed: Callable[[], None],
    ) -> None:
        axes = [stacks.find_stack_axes(state, source) for source in sources]
        self.is_stack = any(each.depth is not None for each in axes)
        self.length = min(
            0 if each.time is None else geometry.resolution_shapes(source)[0][each.time]
            for source, each in zip(sources, axes, strict=True)
        )
        """The number of frames that all the images have."""
        self._has_one_axis = any(each.depth == each.time for each in axes)
        self._changed = changed

        self.projection = Chooser(_PROJECTIONS, tooltip="A projection is of all the slices.")
        self.projection.show_value(start.projection if self.is_stack else None)
        self.has_frames, self.frames = (
            QCheckBox("Strip"),
            QLineEdit(stacks.suggest_frames(self.length)),
        )
        if start.frames and max(start.frames) < self.length:
            self.has_frames.setChecked(True)
            self.frames.setText(", ".join(str(index + 1) for index in start.frames))
        self.frames_row = row(self.has_frames, self.frames)
        self.frames_row.setToolTip(
            f"Show these frames in a strip, as in 1, 3, 5 or 1-4. They count from 1 to "
            f"{self.length}, where napari's slider counts from 0."
        )
        self.inset = Chooser(
            [("None", None), *insets.list_rectangles(state.viewer)],
            tooltip="A rectangle of a Shapes layer, which is outlined and shown enlarged.",
        )
        self.inset.show_value(start.inset)

        # magicgui emits no signal when None is chosen.
        self.projection.native.currentIndexChanged.connect(lambda _: self._projection_changed())
        self.has_frames.clicked.connect(self._frames_changed)
        self.frames.textEdited.connect(self._frames_typed)
        self.inset.native.currentIndexChanged.connect(lambda _: changed())

    def read(self) -> Choices:
        """Return what is chosen, or raise `ValueError` if the frames cannot be read."""
        frames: tuple[int, ...] = ()
        if self.has_frames.isChecked():
            frames = stacks.parse_frames(self.frames.text(), self.length)
        return Choices(self.projection.value, frames, self.inset.value)

    def _projection_changed(self) -> None:
        if self._has_one_axis and self.projection.value:
            self.has_frames.setChecked(False)
        self._changed()

    def _frames_typed(self) -> None:
        self.has_frames.setChecked(True)
        self._frames_changed()

    def _frames_changed(self) -> None:
        if self._has_one_axis and self.has_frames.isChecked():
            self.projection.show_value(None)
        self._changed()


class StepField:
    """A line for a pixel size or a time step that the layers lack."""

    def __init__(self, state: ViewerState, sources: Sequence[Image], is_timed: bool) -> None:
        self._state, self._is_timed, self._typed = state, is_timed, get_memory(state).typed
        retyped = [
            x
            for x in sources
            if (layers.id_of(x), is_timed) in self._typed
            and calibrating.find_axes(state, x, is_timed)
        ]
        lacking = [x for x in sources if calibrating.lacks_step(state, x, is_timed)]
        self.images = lacking or retyped
        """The images that get what is typed. With none, the line is not shown."""
        self.line = QLineEdit()
        self.line.setPlaceholderText("such as 30 s" if is_timed else "such as 0.5 µm")
        self.line.setToolTip("Press Return, and it becomes the layer's and its results'.")
        if retyped and not lacking:
            axis = retyped[0].ndim + calibrating.find_axes(state, retyped[0], is_timed)[-1]
            self._show(stacks.read_step(retyped[0], axis))

    def commit(self, inset: insets.Rectangle | None) -> bool:
        """Give the layers what was typed since the last time, and tell whether there was any."""
        if not (self.line.isModified() and self.line.text().strip()):
            return False
        unit = "second" if self._is_timed else "micrometer"
        step = calibrating.parse_step(self.line.text(), unit)
        calibrating.calibrate(self._state, self.images, step, inset)
        self._typed.update((layers.id_of(image), self._is_timed) for image in self.images)
        self._show(step)
        return True

    def _show(self, step: AxisStep) -> None:
        self.line.setText(f"{step.size:.10g} {symbol_of(step) or ''}")


class TitleFields(QWidget):
    """A line for each title of the figure."""

    def __init__(
        self, titles: Sequence[Title], edits: dict[Title, str], changed: Callable[[], None]
    ) -> None:
        """Show `edits` in place of the defaults, and write the user's changes into it."""
        super().__init__()
        self._edits, self._changed = edits, changed
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.lines = {title: self._make_line(title) for title in titles}
        for line in self.lines.values():
            layout.addWidget(line)

    def show_only(self, titles: Sequence[Title]) -> None:
        """Disable the lines whose titles are not in the figure now."""
        for title, line in self.lines.items():
            line.setEnabled(title in titles)

    def _make_line(self, title: Title) -> QLineEdit:
        def edit(text: str) -> None:
            self._edits[title] = text
            self._changed()

        line = QLineEdit(self._edits.get(title, title.default))
        line.setCursorPosition(0)
        line.setAccessibleName(f"Title of {title.default}")
        line.textEdited.connect(edit)
        return line
