"""Computes one layer's preview, caching the stages that a change leaves valid."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from napari_histeq.core import (
    CountedImage,
    Fitted,
    Request,
    chained,
    fit_image,
    run_unrounded,
)
from napari_histeq.core.spec.options import AUTO
from napari_histeq.core.util.arrays import Array, Interval, Region, region_shape, relative
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.display.frames import MappedFrames, broadcast_slice
from napari_histeq.viewer.state import tasks
from napari_histeq.viewer.state.plans import Plan, plan_for
from napari_histeq.viewer.state.store import ViewerState

# Above this many pixels, spatial methods are previewed from the visible slice only.
MAX_SPATIAL_PIXELS = 2**25
ESTIMATE = "The preview is an estimate, from the visible slice alone."
ONE_PLANE = "The preview is one plane, where napari projects several."
MASK_DELETED = "The mask's layer was deleted, so all pixels count."

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class PreviewRequest:
    """The preview to compute for one layer."""

    plan: Plan
    """The plan that Apply would run, or a cheaper one for the visible pixels only."""
    region: Region
    """The part of the layer that is drawn."""
    note: str
    """Tells the user how the preview differs from Apply's result; empty if it does not."""

    @classmethod
    def of(cls, state: ViewerState, plan: Plan) -> "PreviewRequest":
        """Decide how to preview a plan: exactly, or from the visible slice if that
        would be slow.
        """
        viewer, full, requests = state.viewer, plan.task, plan.treatment.requests
        layer, settings = full.layer, full.settings
        region, is_lazy = geometry.visible_region(viewer, layer), layers.is_lazy_layer(layer)
        notes = [ONE_PLANE] if geometry.is_projected(viewer, layer) else []
        masks = {step.mask for step in settings.steps} - {None, AUTO}
        if any(layers.mask_with_id(viewer, key) is None for key in masks):
            notes.append(MASK_DELETED)

        def narrowed(task: tasks.Task) -> Plan:
            return replace(
                plan_for(state, task), settings=plan.settings, suggestion=plan.suggestion
            )

        if full.fitted_on and not (is_lazy and settings.step.shared_with):
            if is_lazy:
                region = geometry.region_in_view(viewer, layer) if layer.multiscale else region
                region = tasks.in_all_channels(layer, settings.step, region)
                drawn = tasks.slice_task(state, layer, settings, region)
                plan = narrowed(drawn.with_fitted_on(full.fitted_on))
            return cls(plan, region, " ".join(notes))
        *earlier, last = (request.method for request in requests)
        is_slow = not (all(x.is_curve for x in earlier) and (last.is_curve or last.per_slice))
        needs_stack = any(step.needs_stack for step in settings.steps)
        if is_lazy and needs_stack:
            raise ValueError("this layer is not in memory, so this method shows on Apply alone")
        is_large = math.prod(region_shape(full.region)) > MAX_SPATIAL_PIXELS
        if is_lazy or (is_slow and is_large and not needs_stack):
            plan = narrowed(tasks.slice_task(state, layer, settings))
        is_exact = plan.task.region == full.region and not plan.task.resolution
        is_exact &= not full.options[0]["quick"] and not full.fitted_on
        return cls(plan, region, " ".join(notes if is_exact else [ESTIMATE, *notes]))

    @property
    def key(self) -> Hashable:
        return self.plan.key, tuple((span.start, span.stop) for span in self.region), self.note


class Rendered(NamedTuple):
    """One preview, ready to show."""

    fit: Fitted
    frame: Array
    data: Any
    """The preview layer's data: an array-like that spans the stack."""
    limits: Interval


class Renderer:
    """Caches earlier steps, histograms and the fit: new parameters refit, a new slice only maps."""

    def __init__(self) -> None:
        self._cache: dict[str, tuple[Hashable, Any]] = {}

    def render(self, request: PreviewRequest) -> Rendered:
        """Compute the preview's pixels for the visible slice."""
        plan, task = request.plan, request.plan.task
        fit = self._cached("fit", plan.key, lambda: self._fit(plan))
        index = task.index_of(request.region) or ()
        whole = region_shape(geometry.whole_region(task.layer))
        limits = fit.find_ranges(relative(request.region, task.region))[1]
        is_instant = plan.treatment.requests[-1].is_curve and not layers.is_lazy_layer(task.layer)
        if is_instant and task.is_whole and request.region != task.region:
            frames = self._cached(
                "frames",
                plan.key,
                lambda: MappedFrames(fit, whole, index, fit.compute_region(index)),
            )
            return Rendered(fit, frames.frame(index), frames, limits)
        frame = np.asarray(fit.compute_region(index))
        return Rendered(fit, frame, broadcast_slice(frame, request.region, whole), limits)

    def _fit(self, plan: Plan) -> Fitted:
        task, (*earlier, last) = plan.task, plan.treatment.steps
        if plan.fitted_on or not isinstance(last, Request):
            key: Hashable = tuple(counted.key for counted in plan.fitted_on) or plan.key
            shared = self._cached("curves", key, plan.with_curves)
            return fit_image(task.image, plan.treatment.fitted_like(shared))
        image, earlier_key, before = task.image, plan.step_keys[:-1], None
        if earlier:
            key = task.first_steps(len(earlier)).key, earlier_key
            before = self._cached("earlier", key, lambda: run_unrounded(image, chained(*earlier)))
            image, last = before.image, last.after(before.earlier)
        count_key = task.key, earlier_key, last.options.independent_axes
        counted = self._cached(
            "count", count_key, lambda: CountedImage(image, last, in_memory=True)
        )
        if before is None:
            return counted.fit(last)
        return before.followed_by(task.image, plan.treatment, counted.fit(last))

    def _cached(self, name: str, key: Hashable, make: Callable[[], Value]) -> Value:
        if name not in self._cache or self._cache[name][0] != key:
            self._cache.pop(name, None)  # free the old one first
            self._cache[name] = key, make()
        value: Value = self._cache[name][1]
        return value
