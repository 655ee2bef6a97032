"""Collects a figure's content from the viewer: the region in view of originals and results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image

from napari_histeq.core import METHODS, Distribution, Fitted, distribution, sliceable
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Region, region_shape, relative
from napari_histeq.figures import Curve, Histogram, Plane, View
from napari_histeq.io.formats.units import is_length, step_of
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.results.description import ShownChannel, describe
from napari_histeq.viewer.results.methods_text import methods_text
from napari_histeq.viewer.results.naming import channel_name, picture_name
from napari_histeq.viewer.results.results import display_changes
from napari_histeq.viewer.state import tasks
from napari_histeq.viewer.state.pictures import pictures_in
from napari_histeq.viewer.state.plans import Plan
from napari_histeq.viewer.state.selection import Selection
from napari_histeq.viewer.state.store import ViewerState

FitOf = Callable[[Plan], Fitted]


class Subject(NamedTuple):
    """One image's channels with one enhancement: a panel, or a row of panels, in the figure."""

    title: str
    channels: Sequence[ShownChannel]


@dataclass(frozen=True, eq=False)
class Content:
    """Everything available for a figure; the dialog chooses what is included."""

    views: Sequence[View]
    histograms: Sequence[Histogram]
    caption: str
    caveats: Sequence[str]
    """Warnings on how the figure differs from the canvas."""


def selected_subjects(state: ViewerState, selection: Selection) -> list[Subject]:
    """A subject per selected image as shown, or per result if several of one layer are selected."""
    subjects = []
    for picture in pictures_in(state, selection.required()):
        sources = list(filter(None, picture))
        picked = [layer for layer in selection.results if state.source_of(layer) in sources]
        if len(picked) > 1 == len(sources):
            subjects += [Subject(x.name, [ShownChannel(sources[0], None, x)]) for x in picked]
            continue
        channels = describe(state, sources).channels
        shown = [x for x in channels if x.shown is None or state.is_visible(x.shown)] or channels
        subjects.append(Subject(_title(shown), shown))
    return subjects


def _title(channels: Sequence[ShownChannel]) -> str:
    each = {tuple(step.name for step in x.treatment.steps) for x in channels if x.treatment}
    names = each.pop() if len(each) == 1 else ()
    titles = [METHODS[name].title for name in names if name in METHODS]
    return titles[0] if len(titles) == len(names) == 1 else "Enhanced"


def content_of(state: ViewerState, subjects: Sequence[Subject]) -> Callable[[], Content]:
    """Read the viewer now, and return a function that builds the Content in the background."""
    if state.viewer.dims.ndisplay == 3:
        raise ValueError("a figure is of one slice; switch to the 2D view")
    crops = [[_Crop(state, channel) for channel in subject.channels] for subject in subjects]
    if any(len({crop.task.image.shape for crop in each}) > 1 for each in crops):
        raise ValueError("these channels do not lie on the same pixels; select one of them")
    names = [picture_name([x.source for x in subject.channels]) for subject in subjects]
    keys = [tuple(layers.id_of(x.source) for x in subject.channels) for subject in subjects]
    prefixes = [f"{name}: " * (len(set(keys)) > 1) for name in names]
    texts = [
        methods_text(state, x.channels, [y.channel.shown for y in each if y.is_edited])
        for x, each in zip(subjects, crops, strict=True)
    ]
    caveats = list(dict.fromkeys(x for each in crops for crop in each for x in crop.caveats))

    def content() -> Content:
        fit_of, views, histograms = cache(Plan.fit), list[View](), dict[Image, Histogram]()
        lines: dict[str, list[str]] = {}
        for at, (subject, each) in enumerate(zip(subjects, crops, strict=True)):
            progress.checkpoint()
            is_enhanced, is_new = any(x.is_enhanced for x in each), keys[at] not in keys[:at]
            if is_new:
                is_raw = not any(map(_is_result, (crop.channel.source for crop in each)))
                title = prefixes[at] + ("Original" if is_raw else "Before")
                planes = [crop.original() for crop in each]
                views.append(View(title if is_enhanced else names[at], planes, each[0].steps, True))
            results = [crop.result(fit_of) for crop in each]
            if is_enhanced:
                planes = [plane for plane, _ in results]
                views.append(View(prefixes[at] + subject.title, planes, each[0].steps))
            for crop, (plane, counted) in zip(each, results, strict=True):
                title = prefixes[at] + (plane.name if results[1:] else "Histogram")
                own = histograms.setdefault(crop.channel.source, _histogram(title, counted))
                if plane.curve and crop.is_enhanced:
                    curves = {**own.curves, views[-1].title: plane.curve}
                    histograms[crop.channel.source] = replace(own, curves=curves)
            lines.setdefault(texts[at](fit_of), []).append(names[at] if prefixes[at] else "")
        caption = [f"{', '.join(x)}. " * any(x) + text for text, x in lines.items()]
        views.sort(key=lambda view: not view.is_original)  # so that results stand side by side
        return Content(views, list(histograms.values()), "\n".join(caption), caveats)

    return content


def _is_result(layer: Image) -> bool:
    """Tell whether a source was itself enhanced, in this viewer or before its file was saved."""
    return bool(layers.record_of(layer) or facts_of(layer).get("record"))


def _histogram(title: str, counted: Distribution) -> Histogram:
    return Histogram(title, counted.before.edges, counted.before.counts.sum(axis=0))


def curves_of(counted: Distribution) -> list[Curve]:
    low, high = counted.result_range
    return [Curve(x.values, low + x.results * (high - low)) for x in counted.curves]


class _Crop:
    """The region in view of one channel. Create it on the main thread; read it on any."""

    def __init__(self, state: ViewerState, channel: ShownChannel) -> None:
        viewer, source, shown = state.viewer, channel.source, channel.shown
        region, settings = geometry.region_in_view(viewer, source), state.settings_of(source)
        self.channel, self.task = channel, tasks.slice_task(state, source, settings, region)
        self._origin = origin = state.origin_of(shown) if channel.has_full_layer else None
        self.is_enhanced = bool(origin or channel.plan)
        self.is_edited = bool(shown and origin and state.is_edited(shown))
        self._levels = geometry.resolutions(shown) if shown and origin else []
        self._plane = plane = geometry.displayed_axes(viewer, source)
        matrix = geometry.to_world(source)[np.ix_(plane, plane)]
        is_usual = np.equal(viewer.scene.camera.orientation2d, ("down", "right"))
        self._flips = tuple(np.flatnonzero((matrix.diagonal() > 0) != is_usual))
        sizes = np.linalg.norm(matrix, axis=0) * [
            region_shape(region)[axis] / self.task.image.shape[axis] for axis in plane
        ]
        down, across = map(step_of, sizes, [source.units[axis] for axis in plane])
        self.steps = down, across
        self._before = replace(layers.display_settings_of(source), name=channel_name(source))
        # Originals that share a curve also get common contrast limits, to stay comparable.
        partners = [layers.image_with_id(viewer, key) for key in settings.step.shared_with]
        ends = [end for layer in (source, *filter(None, partners)) for end in layer.contrast_limits]
        self._linear = replace(self._before, limits=(min(ends), max(ends)), gamma=1.0)
        changes = display_changes(state, shown, (0, 1)) if shown else {}
        self._has_limits = "contrast_limits" in changes
        look = layers.display_settings_of(shown) if shown and changes else self._linear
        self._after = replace(look, name=self._before.name)
        is_turned = not np.allclose(matrix, np.diag(matrix.diagonal()))
        is_palette = bool(origin and origin.kind == "palette")
        differences = {
            "The layer's rotation is left out.": is_turned,
            "Thick slices are not projected.": geometry.is_projected(viewer, source),
            "A display-only layer is drawn without its own display settings.": is_palette,
            "There is no scale bar, since the layer has no unit of length.": not is_length(across),
            self.task.caveat: bool(self.task.caveat),
        }
        self.caveats = [text for text, holds in differences.items() if holds]

    def original(self) -> Plane:
        look = self._linear if self.is_enhanced else self._before
        return replace(look, values=self._as_on_screen(self.task.image))

    def result(self, fit_of: FitOf) -> tuple[Plane, Distribution]:
        task, origin, plan = self.task, self._origin, self.channel.plan
        if origin and origin.fit:
            fit, fitted = origin.fit, origin.fitted_region
        elif plan:
            fit, fitted = fit_of(plan), plan.task.region
        else:
            ends = np.array(self._before.limits)
            plane = replace(self._before, values=self.original().values, curve=Curve(ends, ends))
            return plane, distribution(task.image, task.request())
        if not geometry.contains(fitted, task.region):
            raise ValueError(f"{task.layer.name} is enhanced on another slice; go to that one")
        within = relative(task.region, fitted)
        pixels, limits = self._pixels(fit, fitted), fit.find_ranges(within)[1]
        counted = distribution(
            task.image, task.request(), pixels, limits, fit, (within, region_shape(fitted))
        )
        curves = curves_of(counted)
        look = replace(self._after, curve=curves[0] if curves and not self.is_edited else None)
        look = look if self._has_limits else replace(look, limits=layers.as_limits(limits))
        return replace(look, values=self._as_on_screen(pixels)), counted

    def _pixels(self, fit: Fitted, fitted: Region) -> Array:
        """The result's pixels in view, at the same pyramid level as the original's."""
        within, levels = relative(self.task.region, fitted), self._levels
        if not (self._origin and self._origin.kind == "result"):
            if not self.task.resolution:
                return fit.compute_region(within)
            levels = fit.results()
        shapes = [level.shape[: len(within)] for level in levels]
        crops = (
            sliceable(level, self.task.layer.rgb)[geometry.at_resolution(within, shapes[0], shape)]
            for level, shape in zip(levels, shapes, strict=True)
        )
        return np.asarray(next(x for x in crops if x.shape == self.task.image.shape))

    def _as_on_screen(self, pixels: Any) -> Array:
        moved = np.moveaxis(np.asarray(pixels), self._plane, (0, 1))
        colors = moved.shape[self.task.layer.ndim :]
        return np.flip(moved.reshape(*moved.shape[:2], *colors), self._flips)
