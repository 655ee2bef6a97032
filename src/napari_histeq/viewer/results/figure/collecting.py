"""Turning the chosen subjects into the rows of a figure."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from napari_histeq.core.util.arrays import Interval, normalized
from napari_histeq.figures import HistogramPlot, Inset, View
from napari_histeq.io.formats.units import is_length
from napari_histeq.io.picture import AxisStep
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.results.figure import caption, stacks
from napari_histeq.viewer.results.figure.content import ChannelHistogram, Content, Row, Title
from napari_histeq.viewer.results.figure.reading import ChannelPixels, Choices, Crop, FitOf
from napari_histeq.viewer.results.figure.subjects import Subject, follow_preview, name_channel
from napari_histeq.viewer.results.methods_text import methods_text
from napari_histeq.viewer.results.naming import picture_name
from napari_histeq.viewer.state.plans import Plan
from napari_histeq.viewer.state.store import ViewerState
from napari_histeq.viewer.state.tasks import Task

# A picture is nearly black if this percentile of its pixels is below this share of white.
DARK_PERCENTILE, DARK_SHARE = 99.9, 0.05
NOT_COMPARABLE = (
    "These images may not be on one scale of brightness. To compare them, tick Keep comparable in "
    "Enhance, or give the originals equal contrast limits."
)


def content_of(
    state: ViewerState,
    subjects: Sequence[Subject],
    choices: Choices | None = None,
    fit_of: FitOf | None = None,
) -> Callable[[], Content]:
    """Read the viewer now, and return a function that builds the content in the background.

    `fit_of` fits a plan that was not applied. Pass a cached one, to fit once for many figures.
    """
    choices, fit_once = choices or Choices(), fit_of or cache(Plan.fit)
    readers = [_SubjectReader(state, x, choices, at) for at, x in enumerate(subjects)]
    caveats = [caveat for reader in readers for caveat in reader.caveats]

    def build() -> Content:
        originals: dict[Title, Row] = {}
        results: list[Row] = []
        histograms: dict[Title, ChannelHistogram] = {}
        for reader in readers:
            original, result, counted = reader.read(fit_once)
            originals.setdefault(original.title, original)
            if result:
                results.append(result)
            for histogram in counted:
                histograms.setdefault(histogram.channel, histogram)
        notes = [*caveats, *filter(None, map(_warn_if_black, originals.values()))]
        if len(originals) > 1 and not _are_comparable(readers, list(originals.values())):
            notes.append(NOT_COMPARABLE)
        rows = [*originals.values(), *results]  # so that results stand side by side
        return Content(rows, list(histograms.values()), list(dict.fromkeys(notes)))

    return build


class _SubjectReader:
    """Makes the rows of one subject. Create it on the main thread; read it on any."""

    def __init__(self, state: ViewerState, subject: Subject, choices: Choices, place: int) -> None:
        channels = [follow_preview(state, channel) for channel in subject.channels]
        self.crops = crops = [Crop(state, channel, choices) for channel in channels]
        if len({crop.task.image.shape for crop in crops}) > 1:
            raise ValueError("these channels do not lie on the same pixels; select one of them")
        first, sources = crops[0], [channel.source for channel in channels]
        self.is_enhanced = any(crop.plan for crop in crops)
        self._is_raw = not any(layers.record_of(x) or facts_of(x).get("record") for x in sources)

        key = layers.id_of(sources[0])
        self._title = Title(f"original {key}", picture_name(sources))
        self._result_title = Title(f"result {place} {key}", subject.title)
        self._channels = [Title(layers.id_of(x.source), name_channel(x)) for x in channels]
        edited = [crop.channel.shown for crop in crops if crop.is_edited]
        self._write_methods = methods_text(state, channels, edited)
        self._pixels_text = caption.describe_pixels(first)

        self._pixel_size = _find_pixel_size(first, first.task)
        self._inset = None
        if first.inset:
            rows, columns = (_find_inset_edges(first, first.inset, side) for side in (0, 1))
            self._inset = Inset(rows, columns, (), _find_pixel_size(first, first.inset))
        self._stamps = [""]
        if first.frames and first.axes.time is not None:
            step = stacks.read_step(sources[0], first.axes.time)
            self._stamps = stacks.write_stamps(first.frames, step)
        self.caveats = [x for crop in crops for x in _list_caveats(state, crop, choices)]

    def read(self, fit_of: FitOf) -> tuple[Row, Row | None, list[ChannelHistogram]]:
        """Make the row of the original, that of its result if it has one, and its histograms."""
        before, after, counted = zip(*(crop.read(fit_of) for crop in self.crops), strict=True)
        histograms = []
        for channel, each in zip(self._channels, counted, strict=True):
            plot = HistogramPlot("", each.before.edges, each.before.counts.sum(axis=0))
            histograms.append(ChannelHistogram(self._title, channel, plot))
        original = self._make_original(self._make_frames(before, is_original=True), fit_of)
        if not self.is_enhanced:
            return original, None, histograms
        result = self._make_result(self._make_frames(after, is_original=False), fit_of)
        return original, result, histograms

    def _make_original(self, frames: Sequence[View], fit_of: FitOf) -> Row:
        def write(names: Sequence[str]) -> str:
            if self.is_enhanced:
                text = caption.describe_original(frames[0].planes, names, self._is_raw)
            else:
                text = self._write_methods(fit_of, names)
            scale = caption.describe_scale(len(frames), self._is_raw, has_one_curve=True)
            return f"{text} {scale}".strip()

        return Row(self._title, self._channels, frames, write, self._pixels_text, self.is_enhanced)

    def _make_result(self, frames: Sequence[View], fit_of: FitOf) -> Row:
        self._write_methods(fit_of)  # any slow fit is made now, and not when the caption is read
        has_one_curve = all(crop.has_one_curve for crop in self.crops)

        def write(names: Sequence[str]) -> str:
            sentences = [self._write_methods(fit_of, names)]
            if self.crops[0].projection:
                sentences.append("The projection was made after the adjustment.")
            sentences.append(
                caption.describe_bars(frames[0].planes, names, sentences[0], self._is_raw)
            )
            sentences.append(caption.describe_scale(len(frames), self._is_raw, has_one_curve))
            return " ".join(filter(None, sentences))

        return Row(self._result_title, self._channels, frames, write, self._pixels_text)

    def _make_frames(self, channels: Sequence[ChannelPixels], is_original: bool) -> list[View]:
        frames = []
        for at, stamp in enumerate(self._stamps):
            planes = [replace(channel.look, values=channel.frames[at]) for channel in channels]
            inset = self._inset
            if inset:
                inset = replace(inset, values=[channel.insets[at] for channel in channels])
            frames.append(View("", planes, self._pixel_size, is_original, inset, stamp))
        return frames


def _find_pixel_size(crop: Crop, task: Task) -> tuple[AxisStep, AxisStep]:
    """Find the height and the width of a pixel at the pyramid level that a task reads."""
    steps = []
    for axis in crop.plane:
        step = stacks.read_step(task.layer, axis)
        factor = crop.shapes[0][axis] / crop.shapes[task.resolution or 0][axis]
        steps.append(step._replace(size=step.size * factor))
    return steps[0], steps[1]


def _find_inset_edges(crop: Crop, inset: Task, side: int) -> Interval:
    """Find an inset's two edges, down (0) or across (1) its panel, as shares of the panel."""
    axis, edges = crop.plane[side], []
    for task in (crop.task, inset):
        shape = crop.shapes[task.resolution or 0]
        span = geometry.at_resolution(task.region, crop.shapes[0], shape)[axis]
        edges.append((span.start / shape[axis], span.stop / shape[axis]))
    (start, stop), own = edges
    low, high = ((edge - start) / (stop - start) for edge in own)
    return (1 - high, 1 - low) if side in crop.flips else (low, high)


def _list_caveats(state: ViewerState, crop: Crop, choices: Choices) -> list[str]:
    """List the ways in which a channel's panel differs from the canvas, or could mislead."""
    viewer, source, caveats = state.viewer, crop.channel.source, []
    if viewer.dims.ndisplay == 3 and source.ndim > 2:
        caveats.append("The figure looks straight along the stack, unlike the 3D view.")
    if crop.is_turned:
        caveats.append("The layer's rotation is left out.")
    if geometry.is_projected(viewer, source) and not crop.projection:
        caveats.append("Thick slices are not projected.")
    if crop.origin and crop.origin.kind == "palette":
        caveats.append("A display-only layer is drawn without its own display settings.")
    if not is_length(stacks.read_step(source, crop.plane[1])):
        caveats.append("There is no scale bar, since the pixel size is not known.")
    if crop.task.caveat:
        caveats.append(crop.task.caveat)
    if choices.inset and not crop.inset:
        caveats.append("There is no inset, since its rectangle is outside the part in view.")
    if len(crop.frames) > 1 and not crop.has_one_curve:
        caveats.append(caption.NOT_ONE_CURVE)
    return caveats


def _warn_if_black(original: Row) -> str:
    """Warn if a hot pixel or padding has set an original's contrast limits far too wide."""
    for plane, channel in zip(original.frames[0].planes, original.channels, strict=True):
        shares = normalized(plane.values, plane.limits)
        if shares.any() and np.percentile(shares, DARK_PERCENTILE) < DARK_SHARE:
            return (
                f"The original of {channel.default} is nearly black at its contrast limits; "
                "select its layer to narrow them."
            )
    return ""


def _are_comparable(readers: Sequence[_SubjectReader], originals: Sequence[Row]) -> bool:
    """Tell whether several images share their contrast limits, and their curve if enhanced."""
    plans = [crop.plan for reader in readers for crop in reader.crops if crop.plan]
    if plans:
        return all("shared_with" in plan.provenance for plan in plans)
    looks = {tuple((x.limits, x.gamma) for x in row.frames[0].planes) for row in originals}
    return len(looks) == 1
