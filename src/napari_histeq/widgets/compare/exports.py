"""The Compare panel's two exports: a study of several images, and the graph of a sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from napari.layers import Image

from napari_histeq.core import METRICS, Request, Treatment
from napari_histeq.study import StudyImage, export_study, export_sweep
from napari_histeq.viewer.display.trials import Trial
from napari_histeq.viewer.files.open_files import check_not_open
from napari_histeq.viewer.state.auto_steps import read_auto_settings
from napari_histeq.viewer.state.settings import AUTO, AUTO_DEFAULTS, Settings, Step
from napari_histeq.viewer.state.store import ViewerState
from napari_histeq.viewer.state.tasks import task_of
from napari_histeq.widgets.common.panel import Panel
from napari_histeq.widgets.common.parts import count_text
from napari_histeq.widgets.compare.trial_chooser import TrialChooser

STUDY_KINDS = {"Report": ".pdf", "LaTeX tables": ".tex", "Table": ".csv"}
GRAPH_KINDS = {"PDF": ".pdf", "PNG": ".png", "SVG": ".svg"}


def _describe_image(state: ViewerState, layer: Image) -> StudyImage:
    """Describe an original for a study, with the range, padding and mask that it has now."""
    step = state.settings_of(layer).steps[0].without_method()
    task = task_of(state, layer, Settings((step,)))
    options = task.options[0] | {"dtype": None}
    if task.masks[0] is not None:
        options["mask"] = task.masks[0]
    auto = read_auto_settings(layer, Step(AUTO, AUTO_DEFAULTS, channels=step.channels))
    return StudyImage(layer.name, task.image, options, auto)


def write_study(panel: Panel, chooser: TrialChooser, path: Path) -> None:
    """Measure the chosen methods on every selected image in the background, and write the file."""
    check_not_open(path)
    images = [_describe_image(panel.state, layer) for layer in panel.selection.required()]
    methods: list[tuple[str, Treatment | str]] = []
    for label, name, parameters in chooser.chosen():
        methods.append((label, Request.checked(name, **parameters)))
    if not chooser.is_sweep:
        methods += chooser.recipes.items()
    if chooser.has_auto:
        methods.append((AUTO, AUTO))
    what = f"{count_text(len(images), 'image')} by {count_text(len(methods), 'method')}"
    panel.runner.start(
        lambda: export_study(path, images, methods, overwrite=True),  # the dialog has asked
        lambda notes: panel.status.tell(f"Saved {path.name}: {what}.", notes),
    )


def write_graph(
    panel: Panel, trials: Sequence[Trial], sweep: str, keys: Sequence[str], path: Path
) -> None:
    """Write the metrics with these keys against the swept parameter. `sweep` is "method name"."""
    check_not_open(path)
    method, parameter = sweep.split()
    tried = [trial for trial in trials if trial.settings]
    values: list[Any] = [x.settings.step.parameters[parameter] for x in tried if x.settings]
    scores = {key: [trial.metrics[key] for trial in tried] for key in keys if key in METRICS}
    title = f"{method} on {panel.selection.required()[0].name}"
    panel.runner.start(
        lambda: export_sweep(path, parameter, values, scores, title=title, overwrite=True),
        lambda notes: panel.status.tell(f"Saved {path.name}.", notes),
    )
