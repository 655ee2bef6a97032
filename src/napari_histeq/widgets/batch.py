"""The batch panel: a recipe over a folder, with the engine of the command line."""

from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Literal

from magicgui.types import FileDialogMode
from magicgui.widgets import CheckBox, FileEdit, RadioButtons
from napari import Viewer

from napari_histeq import figures
from napari_histeq.batch import engine
from napari_histeq.batch.auxiliary import AuxiliaryArgument, get_paths
from napari_histeq.batch.engine import Advice, Auto, Job, Outcome
from napari_histeq.batch.flats import frames_among_inputs
from napari_histeq.batch.overview import overview
from napari_histeq.batch.planning import check_jobs
from napari_histeq.core import KIND, KINDS, STRENGTH
from napari_histeq.core.spec.options import AUTO
from napari_histeq.core.spec.parameters import Flat
from napari_histeq.core.util import progress
from napari_histeq.io.failures import cause_of
from napari_histeq.io.staging import write_output
from napari_histeq.recipes.curve import Curve, bind_curve_arrays
from napari_histeq.recipes.recipe import Recipe
from napari_histeq.viewer.base.file_facts import image_id_in
from napari_histeq.viewer.base.runner import INPUT_ERRORS
from napari_histeq.viewer.files.open_files import check_not_open, open_files
from napari_histeq.widgets.common.file_dialogs import ask_save_path
from napari_histeq.widgets.common.outcome_table import OutcomeTable
from napari_histeq.widgets.common.panel import Panel, scrolling
from napari_histeq.widgets.common.parts import (
    Chooser,
    Form,
    Text,
    button,
    column,
    row,
)
from napari_histeq.widgets.forms.fields import ChoiceField, NumberField

SELECTED, FILE, MEASURED = "selected", "file", "measured"


class _SharedShadingError(Exception):
    """Stops a run before its first output, so that the user can be asked."""


def _picker(mode: Literal["r", "w", "d"], tooltip: str, placeholder: str = "") -> FileEdit:
    picker = FileEdit(mode=FileDialogMode(mode), tooltip=tooltip, nullable=True)
    picker.choose_btn.text = "Choose…"
    picker.line_edit.value = ""
    picker.line_edit.min_width = 60
    picker.line_edit.native.setPlaceholderText(placeholder)
    return picker


def _path(picker: FileEdit) -> Path | None:
    text = picker.line_edit.value.strip()
    return Path(text).expanduser() if text else None


def _path_or_number(picker: FileEdit) -> Path | float | None:
    try:
        return float(picker.line_edit.value)
    except ValueError:
        return _path(picker)


def _required(picker: FileEdit, what: str) -> Path:
    if path := _path(picker):
        return path
    raise ValueError(f"Choose {what}")


def _load(path: Path) -> Recipe | Curve:
    try:
        try:
            return Recipe.load(path)
        except ValueError:
            if b'"curve"' not in path.read_bytes():
                raise
        return Curve.load(path)
    except OSError as error:
        raise ValueError(f"the recipe {path.name} cannot be read: {cause_of(error)}") from error


class BatchWidget(Panel):
    """Repeats a recipe on a folder. Rarer options show while in use, or behind More options."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Batch")
        self._is_expanded = self._shares_curve = False
        self._needs: tuple[str, ...] = ()
        self._suggested = ""
        self._asked_about: Path | None = None
        """The inputs whose shading the user has been asked about."""
        self._jobs: list[Job] = []
        self._done: list[Job] = []
        self._read: list[Path] = []
        """Of the last run: its jobs, those with an output, and the other files that it read."""
        self._make_main_controls()
        self._make_rarer_controls()
        self._make_actions()
        self._form = Form(
            ("Repeat", self.settings),
            ("", self.selected),
            ("Kind", self.kind),
            ("Strength", self.strength),
            ("File", self.recipe),
            ("Inputs", self.inputs),
            ("Outputs", self.outputs),
            ("Make", self.one_curve),
            ("Lighting", self.lighting),
            ("Flat", self.flat),
            ("Dark", self.dark),
            ("Mask", self.mask),
            ("Reference", self.reference),
            ("Save flat", self.save_flat),
            ("Save curve", self.save_curve),
            ("", self.stack),
        )
        self.settings.changed.connect(self._settings_chosen)
        self.recipe.changed.connect(lambda: setattr(self.settings, "value", FILE))
        for control in (self.one_curve, self.lighting):
            control.changed.connect(self.refresh)
        self.runner.busy_changed.connect(lambda _: self.refresh())
        ticks = row(self.recursive, self.overwrite, self.more)
        self.arrange(
            scrolling(column(self._form, ticks, self.advice, self.table)),
            self.status,
            self._answers,
            row(self.overview_button, self.run_button),
        )

    def _make_main_controls(self) -> None:
        self.settings = Chooser(
            [("What is selected", SELECTED), ("Auto", AUTO), ("A recipe or curve file", FILE)],
            tooltip="Repeat what is done to the selected image, with all its steps and channels; "
            "or let Auto choose; or run a saved file.",
        )
        self.selected = Text()
        kinds = {None: "From each file"} | {name: kind.title for name, kind in KINDS.items()}
        self.kind, self.strength = ChoiceField(KIND, kinds), NumberField(STRENGTH)
        self.recipe = _picker("r", "A saved recipe or curve, or an output of an earlier run.")
        self.inputs = _picker("d", "The folder of images. They are never changed.")
        self.outputs = _picker("d", "The folder for the results.")
        self.one_curve = RadioButtons(
            choices=[("Each file at its best", False), ("All comparable", True)],
            tooltip="To compare intensities between files, as in a plate or a control and its "
            "treatment, make them comparable: one curve is fitted to all of them.",
        )
        self.one_curve.value = False
        self.one_curve.native.setStyleSheet("QGroupBox { border: none; margin: 0; padding: 0 }")
        self.one_curve.native.layout().setContentsMargins(0, 0, 0, 0)
        self.recursive = CheckBox(
            text="Subfolders", tooltip="Search subfolders too, and mirror them in the outputs."
        )
        self.overwrite = CheckBox(
            text="Overwrite", tooltip="Replace outputs that exist. Otherwise a run resumes."
        )

    def _make_rarer_controls(self) -> None:
        self.lighting = Chooser(
            [("Leave it", ""), ("Even it out", Flat.ALL), ("Use a flat-field image", MEASURED)],
            tooltip="Take out an uneven lighting that all files share: as estimated from the "
            "files themselves, or as measured on an even field.",
        )
        self.flat = _picker("r", "An image of an even field, or a flat that was saved.")
        self.dark = _picker("r", "The camera's dark frame, or its offset.", "a file or a number")
        self.mask = _picker("r", "An image that is not 0 where pixels count.", "optional")
        self.reference = _picker("r", "The image to match.", "for Match")
        self.save_flat = _picker("w", "Keep the estimated lighting, as a TIFF.", "optional")
        self.save_curve = _picker("w", "Keep the curve, to treat later files alike.", "optional")
        self.stack = CheckBox(
            text="Numbered files are one stack",
            tooltip="Take files such as t001.tif, t002.tif, … as the planes of one image.",
        )

    def _make_actions(self) -> None:
        self.more = button("", "Lighting, a mask, a reference, and numbered files.", self._fold)
        self.table, self.advice = OutcomeTable(), Text()
        self.even_button = button(
            "Even it out", "Run with flat-field correction.", partial(self._answer, Flat.ALL)
        )
        self.leave_button = button("Leave it", "Run as it is.", partial(self._answer, ""))
        self._answers = row(self.even_button, self.leave_button)
        self._answers.hide()
        self.overview_button = button(
            "Overview…", "Save one picture of the files, before and after.", self.save_overview
        )
        self.run_button = button("Run", "Enhance every file.", self.run)

    def _settings_chosen(self) -> None:
        self._needs = ()
        self.refresh()

    def _fold(self) -> None:
        self._is_expanded = not self._is_expanded
        self.refresh()

    def _suggest_inputs(self) -> None:
        """Fill in the folder of the selected image's file, unless the user has chosen one."""
        layer, typed = self.selection.first, self.inputs.line_edit.value
        if layer is None or typed != self._suggested:
            return
        image = image_id_in(layer.metadata)
        if path := image.files[0] if image and image.files else layer.source.path:
            self._suggested = self.inputs.line_edit.value = str(Path(path).parent)

    def refresh(self) -> None:
        self._suggest_inputs()
        self._show_rows(self._follow_selection() if self.settings.value == SELECTED else ())
        self.more.text = "Fewer options" if self._is_expanded else "More options"
        self.run_button.enabled = not self.runner.is_busy
        self.overview_button.enabled = bool(self._done) and not self.runner.is_busy

    def _follow_selection(self) -> tuple[str, ...]:
        """Say what would be repeated, and return the names of the other images that it needs."""
        try:
            description = self.session.describe(checks_pixels=False)
            needs = description.recipe.needs
        except INPUT_ERRORS:  # Run says why
            self.selected.say("Nothing is enhanced yet.")
            return ()
        self.selected.say(description.title)
        shared, self._shares_curve = self._shares_curve, description.shares_curve
        if self._shares_curve and not shared:
            self.one_curve.value = True
        return needs

    def _show_rows(self, needs: tuple[str, ...]) -> None:
        needs, lighting, more = (*needs, *self._needs), self.lighting.value, self._is_expanded
        shown = {
            "selected": self.settings.value == SELECTED,
            "kind": self.settings.value == AUTO,
            "strength": self.settings.value == AUTO,
            "recipe": self.settings.value == FILE,
            "lighting": more or lighting or self.one_curve.value or "flat" in needs,
            "flat": lighting == MEASURED,
            "dark": lighting or "dark" in needs,
            "mask": more or "mask" in needs or _path(self.mask),
            "reference": more or "reference" in needs or _path(self.reference),
            "save_flat": lighting == Flat.ALL and (more or _path(self.save_flat)),
            "save_curve": self.one_curve.value and (more or _path(self.save_curve)),
            "stack": more or self.stack.value,
        }
        for name, is_shown in shown.items():
            self._form.show_row(getattr(self, name), bool(is_shown))

    def _chosen(self) -> Recipe | Curve | Auto:
        if self.settings.value == AUTO:
            return Auto(kind=self.kind.value, strength=self.strength.value)
        if self.settings.value == FILE:
            return _load(_required(self.recipe, "a recipe or curve file"))
        if not self.selection.images:
            raise ValueError("Select an enhanced image; or under Repeat, choose Auto or a file")
        description = self.session.describe()
        recipe = description.recipe
        self.advice.say(" ".join(description.caveats))
        return recipe

    def _auxiliary(self, recipe: Recipe | Curve | Auto) -> dict[str, AuxiliaryArgument]:
        """Read the rows for masks, references and flats.

        One that the recipe needs must be filled.
        """
        self._needs = recipe.needs if isinstance(recipe, Recipe) else ()
        if isinstance(recipe, Curve):
            try:
                bind_curve_arrays(recipe)
            except ValueError:  # it needs a flat or a mask, which the run will ask for by name
                self._is_expanded = True
        self.refresh()
        lighting = self.lighting.value
        given: dict[str, AuxiliaryArgument] = {
            "mask": _path(self.mask),
            "reference": _path(self.reference),
            "flat": _required(self.flat, "the flat") if lighting == MEASURED else lighting or None,
            "dark": _path_or_number(self.dark) if lighting or "dark" in self._needs else None,
        }
        for name in self._needs:
            if name in given and given[name] is None:
                where = "it under Lighting" if name == "flat" else "its file"
                raise ValueError(f"this recipe needs a {name}; choose {where}")
        return given

    def run(self) -> None:
        """Enhance every file in the background."""
        self.when_ready(self._start)

    def _start(self) -> None:
        self._answers.hide()
        self.advice.say("")
        with self.reporting():
            recipe = self._chosen()
            auxiliary, inputs = (
                self._auxiliary(recipe),
                _required(self.inputs, "the folder of inputs"),
            )
            save_flat = _path(self.save_flat) if self.lighting.value == Flat.ALL else None
            self._read = [*chain(*get_paths(auxiliary).values())]
            self._read += filter(
                None, [_path(self.recipe) if self.settings.value == FILE else None]
            )
            plan = partial(
                engine.plan,
                [inputs],
                _required(self.outputs, "a folder for the outputs"),
                recursive=self.recursive.value,
                stack=self.stack.value,
                also_read=self._read,
                frames=frames_among_inputs(auxiliary, save_flat),
            )
            run = partial(
                engine.run,
                recipe=recipe,
                auxiliary=auxiliary,
                overwrite=self.overwrite.value,
                one_curve=self.one_curve.value,
                save_curve=_path(self.save_curve) if self.one_curve.value else None,
                save_flat=save_flat,
                open_files=open_files(),
                on_advice=partial(self._advised, self._asked_about != inputs),
            )
            self._done = []
            self.table.setRowCount(0)
            self.status.say("")
            self.runner.start(partial(self._work, plan, run), partial(self._sum_up, inputs))

    def _work(
        self,
        plan: Callable[[], list[Job]],
        run: Callable[[list[Job]], Generator[Outcome, None, None]],
    ) -> list[Outcome] | None:
        """Run the batch, in the background.

        Return None if the user must first be asked about lighting.
        """
        jobs, outcomes = plan(), []
        self.runner.post(partial(self.table.list_jobs, jobs))
        try:
            with progress.stage("Files", len(jobs)) as step, closing(run(jobs)) as running:
                for index, outcome in enumerate(running):
                    outcomes.append(outcome)
                    self.runner.post(partial(self.table.report, index, outcome))
                    step(1)
        except _SharedShadingError:
            return None
        return outcomes

    def _advised(self, may_ask: bool, advice: Advice) -> None:
        self.runner.post(partial(self.advice.say, " ".join(advice.recipe.reasons)))
        if may_ask and advice.shares_shading:
            raise _SharedShadingError

    def _answer(self, lighting: str) -> None:
        self.lighting.value = lighting
        self.run()

    def cancel(self) -> None:
        self.runner.cancel()
        self.table.cancel_waiting()
        self.status.say("Cancelled. Run again to resume.")

    def _sum_up(self, inputs: Path, outcomes: list[Outcome] | None) -> None:
        if outcomes is None:
            self._asked_about = inputs
            self.status.say("Nothing is written yet. Even out their lighting first?")
            self._answers.show()
            return
        self._jobs = [outcome.job for outcome in outcomes]
        self._done = [outcome.job for outcome in outcomes if outcome.status.is_success]
        self.refresh()
        is_kept = any(outcome.status is engine.Status.KEPT for outcome in outcomes)
        text = f"{engine.summary(outcomes)}."
        if is_kept:
            text += " To replace what was kept, tick Overwrite."
        undone = [at for at, outcome in enumerate(outcomes) if not outcome.status.is_success]
        self.status.say(text, is_error=bool(undone))
        if undone:
            self.table.show_row(undone[0])

    def save_overview(self) -> None:
        """Ask for a path, and save one picture of the last run's files before and after."""
        kinds = {suffix[1:].upper(): suffix for suffix in figures.SUFFIXES}
        # Among the inputs, the next run would take it for one of them.
        start = str(self._jobs[0].destination.absolute().with_name("overview"))
        if not (path := ask_save_path(self, "Save the overview", start, kinds)):
            return
        jobs, done, read = self._jobs, self._done, self._read

        def work() -> list[str]:
            check_jobs(jobs, read, [path])
            content, notes = overview(done, path)
            write_output(path, content, overwrite=True)
            return notes

        with self.reporting():
            check_not_open(path)
            self.runner.start(work, lambda notes: self.status.tell(f"Saved {path.name}.", notes))
