"""From a layer's settings to what the core runs. Preview, Apply and the recipe all start here."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image

from napari_histeq.core import (
    METHODS,
    Examination,
    Fitted,
    ImageSet,
    Request,
    Suggestion,
    Treatment,
    describe_layout,
    fit_image,
    share_curves,
    share_flat,
)
from napari_histeq.core.spec.parameters import ImageParameter, Reference
from napari_histeq.core.util.arrays import Array, Region
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.masks import layer_mask
from napari_histeq.viewer.state.auto_steps import resolve
from napari_histeq.viewer.state.options import series_axes
from napari_histeq.viewer.state.settings import ALL_IMAGES, Settings, Step
from napari_histeq.viewer.state.store import ViewerState
from napari_histeq.viewer.state.tasks import Task, task_of
from napari_histeq.viewer.state.translation import treatment_of


@dataclass(frozen=True, eq=False)
class Plan:
    """A task, with the methods that are to be run on it."""

    task: Task
    treatment: Treatment
    step_requests: Sequence[Request]
    names: Sequence[Mapping[str, Any]]
    """For each step, the names of the layers that its arrays come from."""
    step_keys: tuple[Hashable, ...]
    """For each step, a cache key of its method, parameters, amount and input layers."""
    fitted_on: Sequence["Plan"]
    """If not empty, the curves are fitted to these plans' pooled pixels, not to the task's."""
    visible: Region | None
    """The slice that napari is about to draw, as an index into the task's image."""
    settings: Settings
    """What the user asked for. The task's settings have Auto's steps spelled out."""
    suggestion: Suggestion | None = None
    """Auto's choice with its reasons, if one of the steps is Auto's."""

    @property
    def key(self) -> Hashable:
        """A cache key, equal for plans that give the same result layer."""
        return self.task.key, self.step_keys, self.is_palette

    @property
    def is_palette(self) -> bool:
        is_possible = self.treatment.is_curve and not self.task.layer.rgb
        return self.task.settings.steps[-1].display_only and is_possible

    @property
    def provenance(self) -> dict[str, Any]:
        """For the record: the region, and the names of the other layers that take part."""
        return self.task.names | {key: x for names in self.names for key, x in names.items()}

    def fit(self) -> Fitted:
        """Fit the treatment to the task's image. May be slow."""
        return fit_image(self.task.image, self.with_curves())

    def estimated_flat(self) -> Array:
        """The flat field estimated by the step with `flat="all"`. May be slow."""
        members = _list_members(self.fitted_on or [self])
        pairs = zip(self.treatment.requests, share_flat(members).requests, strict=True)
        return np.asarray(
            next(done.flat for asked, done in pairs if asked.estimates_flat)
        ).squeeze()

    def with_curves(self) -> Treatment:
        """The treatment, with its curves already fitted to `fitted_on` if that is set."""
        if not self.fitted_on:
            return self.treatment
        kinds = {
            describe_layout(x.task.image, x.treatment): x.task.layer.name for x in self.fitted_on
        }
        if len(kinds) > 1:
            each = "; ".join(f"{name} is {kind}" for kind, name in kinds.items())
            raise ValueError(f"these layers cannot share a curve: {each}")
        return self.treatment.fitted_like(share_curves(_list_members(self.fitted_on)))


def _list_members(plans: Sequence[Plan]) -> ImageSet[tuple[Any, Treatment]]:
    return ImageSet.from_list([(plan.task.image, plan.treatment) for plan in plans])


def plan_of(
    state: ViewerState,
    layer: Image,
    settings: Settings | None = None,
    examination: Examination | None = None,
) -> Plan:
    """Work out what Apply does to a layer, with its own settings unless others are given."""
    settings = settings or state.settings_of(layer)
    resolved, suggestion = resolve(state, layer, settings, examination)
    plan = plan_for(state, task_of(state, layer, resolved))
    return replace(plan, settings=settings, suggestion=suggestion)


def plan_for(state: ViewerState, task: Task) -> Plan:
    """Make the plan for a task in which every step has a method."""
    requests, names, keys = [], [], list[Hashable]()
    for at, step in enumerate(task.settings.steps):
        request, inputs = _request(state, task, at)
        if task.fitted_on and not (request.is_curve or request.method.needs_flat):
            raise ValueError(_why_no_curve(step))
        requests.append((request, step.channel))
        names.append({key: _names(x) for key, x in inputs.items()})
        versions = [state.version_of(x) for each in inputs.values() for x in each]
        keys.append((step.method, repr(request.parameters), step.amount, step.channel, *versions))
    axis = task.options[0]["channel_axis"]
    channels = range(1) if axis is None else range(task.region[axis].start, task.region[axis].stop)
    return Plan(
        task,
        treatment_of(requests, channels, task.layer.ndim),
        [request for request, _ in requests],
        names,
        tuple(keys),
        [plan_for(state, counted) for counted in task.fitted_on],
        task.visible_index(state.viewer),
        task.settings,
    )


def _names(used: Sequence[Any]) -> str | list[str]:
    return [layer.name for layer in used] if used[1:] else used[0].name


def _why_no_curve(step: Step) -> str:
    what = "untick Keep comparable" if step.shared_with else "Options ▸ Region ▸ Whole image"
    return (
        f"{step.method} fits every place to its own surroundings, so it has no one curve; "
        f"choose another method, or {what}"
    )


def _request(state: ViewerState, task: Task, at: int) -> tuple[Request, dict[str, list[Any]]]:
    """The core Request for step `at`, and the layers that its arrays come from."""
    viewer, step = state.viewer, task.settings.steps[at]
    assert step.method is not None
    arguments, inputs = dict(step.parameters), dict[str, list[Any]]()
    mask = layers.mask_with_id(viewer, arguments.pop("reference_mask", None))
    for name, kind in METHODS[step.method].parameters.items():
        chosen = arguments.get(name)
        if isinstance(kind, Reference) and chosen == ALL_IMAGES:
            inputs[name] = [x for x in layers.images(viewer) if not state.origin_of(x)]
        elif not isinstance(kind, ImageParameter):
            continue
        elif (layer := layers.image_with_id(viewer, chosen)) is not None:
            inputs[name] = [layer]
        elif _is_missing(kind, chosen):
            raise ValueError(f"Choose the {name} image for {step.method}")
    for name, used in inputs.items():
        arguments[name] = [x.data for x in used] if name == "reference" else used[0].data
    if mask is not None and "reference" in inputs:
        arguments["reference_mask"] = [layer_mask(mask, x) for x in inputs["reference"]]
        inputs["reference_mask"] = [mask]
    if step.follows_series and not task.options[at].get("independent_axes"):
        if not (axes := series_axes(viewer, task.layer, step)):
            raise ValueError(f"{task.layer.name} has no slices that could fade; use a stack")
        arguments["independent_axes"] = axes[0]
    if task.masks[at] is not None:
        inputs["mask"] = [layers.mask_with_id(viewer, step.mask)]
    return task.request(step.method, at, amount=step.amount, **arguments), inputs


def _is_missing(kind: ImageParameter, chosen: object) -> bool:
    """Whether a required image is not chosen, or the chosen layer has been deleted."""
    if chosen is None:
        return kind.is_required
    return isinstance(chosen, str) and chosen not in (Reference.FIRST, ALL_IMAGES)
