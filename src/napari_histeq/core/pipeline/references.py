"""The histograms that an image is matched to: of one reference, of several, or of its own start."""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from napari_histeq.core.counting.histogram import Histogram
from napari_histeq.core.counting.parts import Part, PerChannel, list_parts, split_channels
from napari_histeq.core.counting.pooled import ImageSet, PooledPixels
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.inputs import as_array, get_resolutions, open_pixels, sliceable
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import DType, limits, native

# A slice is blank if its standard deviation is at most this share of that of a few later ones.
BLANK_SHARE, PROBES = 1 / 8, 3


@dataclass(frozen=True, eq=False)
class References:
    """The target histograms for histogram matching (the method `match`), one for each channel.

    It holds no image, so it is cheap to send to a worker.
    """

    histograms: PerChannel[dict[int | None, Histogram]]
    """For each channel, by colour channel where those are fitted alone."""
    level_ranges: PerChannel[LevelRange]
    result_ranges: PerChannel[LevelRange]
    """The references' ranges; with an `amount`, interpolated from the image's ranges to those."""
    dtype: DType | None
    """The type of the result, or None for that of the image."""

    def of(self, part: Part) -> Histogram:
        """Return the histogram that one slice or channel is matched to."""
        return self.histograms.of(part)[part.channel]


def count_references(request: Request, image: Survey) -> References | None:
    """Count the histograms of a request's reference images, or return None if it has none."""
    if request.matches_first:
        return _first_slice(request, image)
    if request.reference is None:
        return None
    own, axis = request.options, image.channel_axis
    members = [_split_reference(pixels, image) for pixels in _opened(request)]
    options = Options(ignore=own.ignore, rgb=members[0][0].rgb, color=own.color)
    surveys: list[Survey] = []
    counted = []
    for index in range(max(map(len, members))):
        each = [channels[index % len(channels)] for channels in members]
        name = "reference" if axis is None else f"reference for channel {index}"
        surveys.append(pooled := Survey(_together(each), options, name))
        counted.append(_histograms(pooled, Part(), image.by_channel, name))
        if len(each) > 1 and request.parameters.get("landmarks"):
            counted[-1] = _with_members(counted[-1], pooled, each)
    copies = 1 if axis is None else image.pixels.shape[axis] // len(surveys)
    channels = PerChannel(surveys * copies, axis)
    histograms = PerChannel(counted * copies, axis)
    ranges = results = channels.map(lambda survey: survey.level_range)
    dtype = surveys[0].pixels.dtype
    if own.amount < 1:
        blend = partial(_blended_range, own.amount, dtype)
        results = PerChannel(list(map(blend, image.level_ranges.each, ranges.each)), axis)
    return References(histograms, ranges, results, dtype)


def _with_members(
    histograms: dict[int | None, Histogram], pooled: Survey, images: Sequence[Pixels]
) -> dict[int | None, Histogram]:
    """Attach each reference image's own histogram to the pooled histogram of all references.

    Return the pooled ones by channel. The method `match` needs the single ones for its parameter
    `landmarks`.
    """
    surveys = [Survey(x, pooled.options, level_range=pooled.level_range) for x in images]
    for channel, histogram in histograms.items():
        each = (x.count(Part((), channel if x.by_channel else None)).histogram for x in surveys)
        histograms[channel] = replace(histogram, members=tuple(x for x in each if x.total))
    return histograms


def _blended_range(amount: float, dtype: DType, own: LevelRange, new: LevelRange) -> LevelRange:
    ends = np.multiply(own.ends, 1.0 - amount) + np.multiply(new.ends, amount)
    least, greatest = map(float, limits(dtype))
    return LevelRange(*np.clip(ends, least, greatest).tolist())


def _first_slice(request: Request, image: Survey) -> References:
    """Return each channel's first non-blank slice as its histogram for `reference="first"`."""
    axis = image.channel_axis
    along = [a for a in request.independent_axes(len(image.pixels.shape)) if a != axis]
    if not along:
        raise ValueError(
            "reference='first' matches each slice to the first one, so it needs independent_axes "
            "to say which axis the slices lie along, such as independent_axes=0"
        )
    if request.reference_mask is not None:
        raise ValueError("reference='first' takes no reference_mask; `mask` applies to every slice")
    slices = list_parts(image.pixels.region, along, by_channel=False)
    firsts = [
        _first_not_blank(image, [Part(channel.place + x.place) for x in slices], request)
        for channel in image.wholes
        if not channel.channel
    ]
    histograms = [_histograms(image, first, image.by_channel, "first slice") for first in firsts]
    return References(PerChannel(histograms, axis), image.level_ranges, image.level_ranges, None)


def _first_not_blank(image: Survey, slices: list[Part], request: Request) -> Part:
    """Return the slice that the others are matched to with `reference="first"`.

    It is the first that has data, and not far less contrast than later ones.
    """

    @cache
    def contrast(part: Part) -> float:
        histogram = image.count(part._replace(channel=1 if image.by_channel else None)).histogram
        if not histogram.total:
            if request.mask is not None and part == slices[0]:  # the mask misses it
                raise NothingToCountError("first slice")
            return 0
        if histogram.is_flat:
            return 0
        deviations = histogram.levels - histogram.whole.mean_level
        return math.sqrt(np.average(deviations**2, weights=histogram.counts))

    later = (slices[(len(slices) - 1) * k // PROBES] for k in range(1, PROBES + 1))
    typical = statistics.median(map(contrast, later))
    return next((part for part in slices if contrast(part) > BLANK_SHARE * typical), slices[0])


def _histograms(
    survey: Survey, part: Part, by_channel: bool, name: str
) -> dict[int | None, Histogram]:
    histograms: dict[int | None, Histogram] = {}
    for channel in range(3) if by_channel else [None]:
        counted = survey.count(Part(part.place, channel if survey.by_channel else None))
        if not counted.histogram.total:
            raise NothingToCountError(name)
        histograms[channel] = counted.histogram
    return histograms


def _opened(request: Request) -> list[Pixels]:
    """Open the reference images of histogram matching, with their masks, in one common type."""
    references, masks = _listed(request.reference), _listed(request.reference_mask)
    if len(masks) not in (1, len(references)):
        raise ValueError(
            f"there are {len(masks)} reference masks for {len(references)} references; "
            "give one for each, or one for all"
        )
    images = [as_array(image, "reference") for image in references]
    dtype, opened = np.result_type(*(image.dtype for image in images)), []
    for image, mask in zip(images, itertools.cycle(masks)):
        is_color = request.options.rgb and len(image.shape) > 2 and image.shape[-1] in (3, 4)
        options = Options(ignore=request.options.ignore, rgb=is_color)
        typed = image if native(image.dtype) == dtype else sliceable(image).astype(dtype)
        opened.append(open_pixels(typed, options, mask, name="reference"))
    if len({pixels.rgb for pixels in opened}) > 1:
        raise ValueError("some references are in colour and others grey; give one kind")
    return opened


def _listed(images: Any) -> list[Any]:
    """Return an argument that is one image or several as a list of images.

    A pyramid, or a list of numbers, counts as one image.
    """

    def is_image(x: Any) -> bool:
        return x is None or bool(getattr(x, "shape", None) or get_resolutions(x))

    is_list = isinstance(images, list | tuple) and not hasattr(images, "shape")
    is_several = is_list and images and all(map(is_image, images))
    return list(images) if is_several else [images]


def _split_reference(reference: Pixels, image: Survey) -> Sequence[Pixels]:
    """Return a reference's channels, one for each channel of the image.

    If the reference or the image has no channels, the list holds just the whole reference.
    """
    shape, own, axis = image.pixels.shape, reference.shape, image.channel_axis
    if axis is None:
        return [reference]
    # Axes line up from the last, as in broadcasting; failing that, from the first.
    for candidate in (axis + len(own) - len(shape), axis):
        if 0 <= candidate < len(own) and own[candidate] == shape[axis]:
            return split_channels(reference, candidate).each
    if len(own) < len(shape) or (len(own) == len(shape) and own[axis] == 1):
        return [reference]
    raise ValueError(
        f"the image has {shape[axis]} channels along axis {axis}, which a reference of shape {own} "
        "does not; give one with as many, or with a single channel for all"
    )


def _together(images: Sequence[Pixels]) -> Pixels:
    if len(images) == 1:
        return images[0]
    return PooledPixels.like(images[0], ImageSet.from_list(images))
