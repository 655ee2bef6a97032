"""The sentences of a caption that say which pixels are shown, and on what scale."""

import re
from collections.abc import Sequence

from napari_histeq.figures import Plane
from napari_histeq.io.formats.units import is_length, is_time, text_of
from napari_histeq.viewer.results.figure import stacks
from napari_histeq.viewer.results.figure.reading import Crop

NOT_ONE_CURVE = (
    "The frames share their contrast limits, but no single curve maps all their pixels, so equal "
    "brightness need not mean equal original values."
)


def describe_pixels(crop: Crop) -> str:
    """Say which slices, frames and region a crop shows. Call it on the main thread."""
    source, region, whole = crop.channel.source, crop.task.region, crop.shapes[0]
    sentences = []
    for axis, length in enumerate(whole):
        if axis in crop.plane or length == 1:
            continue
        step, index = stacks.read_step(source, axis), region[axis].start
        noun = "frame" if stacks.is_time_axis(source, axis) else "slice"
        apart = f", {text_of(step)} apart" if is_length(step) or is_time(step) else ""
        if crop.projection and axis == crop.axes.depth:
            kind = crop.projection.capitalize()
            sentences.append(f"{kind} intensity projection of {length} {noun}s{apart}.")
        elif crop.frames and axis == crop.axes.time:
            numbers = _list_words([str(frame + 1) for frame in crop.frames])
            noun = "Frames" if len(crop.frames) > 1 else "Frame"
            if is_time(step):
                apart = f"; the time step is {text_of(step)}, and times are from frame 1"
            sentences.append(f"{noun} {numbers} of {length}{apart}.")
        elif axis in crop.axes:
            sentences.append(f"{noun.capitalize()} {index + 1} of {length}.")
        else:
            sentences.append(
                f"Position {index + 1} of {length} on axis {source.axis_labels[axis]}."
            )
    if any(region[axis] != slice(0, whole[axis]) for axis in crop.plane):
        sentences.append("The image is cropped.")
    if crop.task.caveat:
        sentences.append(crop.task.caveat)
    if crop.inset:
        sentences.append("The outlined region is shown enlarged, without interpolation.")
    return " ".join(sentences)


def describe_original(planes: Sequence[Plane], names: Sequence[str], is_raw: bool) -> str:
    """Say at which contrast limits the original of a result is drawn."""
    settings = []
    for plane, name in zip(planes, names, strict=True):
        text = f"from {plane.limits[0]:.6g} to {plane.limits[1]:.6g}"
        if plane.gamma != 1:
            text += f" with a gamma of {plane.gamma:.3g}"
        if plane.opacity != 1:
            text += f" at {plane.opacity:.0%} opacity"
        settings.append(f"{text} ({name})" if len(planes) > 1 else text)
    what = "The original" if is_raw else "An earlier result, before the last adjustment"
    how = "displayed linearly" if all(plane.gamma == 1 for plane in planes) else "displayed"
    return f"{what}, {how} {_list_words(settings)}."


def describe_bars(planes: Sequence[Plane], names: Sequence[str], methods: str, is_raw: bool) -> str:
    """Explain the intensity bars whose ends are not the values that `methods` gives."""
    spans = []
    for plane, name in zip(planes, names, strict=True):
        if plane.curve is None or plane.values.ndim > 2:  # it has no bar
            continue
        low, high = plane.curve.label_ends(plane.limits)
        span = f"{low:.6g} to {high:.6g}"
        if low < high and not re.search(rf" {re.escape(span)}(?!\.?\d)", methods):
            spans.append(f"{span} ({name})" if len(planes) > 1 else span)
    if not spans:
        return ""
    bars = "Its intensity bars are" if len(spans) > 1 else "Its intensity bar is"
    values = "original values" if is_raw else "the earlier result's values"
    return (
        f"{bars} marked in {values}, {_list_words(spans)}, "
        "since values beyond look the same as the ends."
    )


def describe_scale(frames: int, is_raw: bool, has_one_curve: bool) -> str:
    """Say whether the frames of a strip can be compared by their brightness."""
    if frames < 2:
        return ""
    if not has_one_curve:
        return NOT_ONE_CURVE
    if not is_raw:  # an earlier result may have had a fit for each frame
        return "The frames share their contrast limits."
    return "All frames are on one scale of brightness."


def _list_words(words: Sequence[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
