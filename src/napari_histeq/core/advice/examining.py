"""The slow half of Auto: measuring an image once, whatever its kind and the strength."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from napari_histeq.core.advice import findings, lighting, sample
from napari_histeq.core.counting.survey import NothingToCountError
from napari_histeq.core.image.sampling import plane_axes
from napari_histeq.core.noise.profile import NoiseProfile
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.util.arrays import Array, Shape

# One spot of so many standard deviations is signal, however large the empty field.
SPOT = 8


class ChannelContent(Enum):
    """What Auto found in a channel: real content, only noise, an even field, or too little."""

    SIGNAL = auto()
    TOO_SMALL = auto()
    EVEN = auto()
    """One value, or a pattern as fine as noise but without its tails."""
    NOISE = auto()


@dataclass(frozen=True, eq=False)
class Findings:
    """What Auto measured in one channel: padding, hot pixels, colour, noise and lighting."""

    content: ChannelContent
    paddings: Sequence[findings.Padding] = ()
    hot: findings.HotPixels | None = None
    color: findings.Color = findings.Color.GREY
    grain: float = 0
    """The noise within the specimen, as a share of a plain stretch's range."""
    has_soft_tissue: bool = False
    shading: lighting.Shading | None = None
    is_steady: bool = True
    frames: Sequence[Array] = field(default=(), repr=False)
    """Coarse copies of some planes, in their order."""


@dataclass(frozen=True, eq=False)
class Examination:
    """Auto's measurements of an image, or of a set of images, with the user's options.

    Steps can be chosen from this for any kind of image and any strength, without reading pixels.
    """

    asked: Request
    """The user's options and mask, which every step keeps."""
    channels: Sequence[Findings]
    shape: Shape
    result_dtype: str | None
    curves_only: bool
    is_stack: bool
    """Whether it has several planes that must stay comparable."""
    suits_local_contrast: bool
    is_merged: bool
    """Whether several channels are shown on top of one another."""
    fades: bool
    shares_shading: bool


def examine_image(image: Any, asked: Request, keeps_dtype: bool) -> Examination:
    """Measure a sample of each channel of an image, and return what Auto needs to choose steps.

    `asked` holds the user's options. `keeps_dtype` says that the user gave the option `dtype`.
    """
    pyramid, options = sample.open_checked(image, asked), asked.options
    pixels = pyramid.resolutions[0]
    shape = pixels.shape
    if sample.has_planes(pyramid, options):
        channels = [_examine_channel(x) for x in sample.sample_channels(pyramid, options)]
    else:
        axis = options.get_channel_axis(len(shape))
        channels = [Findings(ChannelContent.TOO_SMALL)] * (1 if axis is None else shape[axis])
    is_unseen = all(x.content in (ChannelContent.TOO_SMALL, ChannelContent.EVEN) for x in channels)
    if is_unseen and pixels.size <= sample.MAX_PLANE_PIXELS and np.all(pixels.load().uncounted):
        raise NothingToCountError
    spatial = {*plane_axes(shape, options), *(x % len(shape) for x in options.spatial_axes or ())}
    alone = set(asked.split_axes(shape))
    is_stack = any(n > 1 for axis, n in enumerate(shape) if axis not in spatial | alone)
    is_large = all(shape[axis] >= sample.SMALL_SIDE for axis in plane_axes(shape, options))
    fills_type = pixels.dtype.name in ("uint8", "uint16") and not keeps_dtype
    # The slices of a body differ by their anatomy, and not by their light.
    series = [x.frames for x in channels if not x.has_soft_tissue]
    return Examination(
        asked,
        channels,
        shape,
        # A result in a narrow part of its type would look dim in any other program.
        pixels.dtype.name if fills_type else options.dtype,
        # No spatial method can fit rows or columns alone, or keep to an automatic mask.
        curves_only=bool(spatial & alone or options.mask or options.outside == "keep"),
        is_stack=is_stack,
        # Local contrast is fitted to each plane alone, which would even out those of a stack.
        suits_local_contrast=is_large and not is_stack and asked.mask is None,
        is_merged=len(channels) > 1 and any(x.content is ChannelContent.SIGNAL for x in channels),
        fades=any(map(lighting.is_fading, series)),
        shares_shading=any(map(lighting.share_their_shading, series)),
    )


def _examine_channel(channel: sample.ChannelSample) -> Findings:
    channel, paddings = findings.remove_padding(channel)
    if not channel.values.size or channel.values[0] == channel.values[-1]:
        is_all_seen = channel.overview.values.size == channel.pixels.size
        return Findings(ChannelContent.EVEN if is_all_seen else ChannelContent.SIGNAL, paddings)
    if channel.is_extreme:
        return Findings(ChannelContent.SIGNAL, paddings)
    hot = findings.find_hot_pixels(channel)
    planes, _, is_counted = channel.overview
    frames = [*map(lighting.average_cells, planes, is_counted)] if channel.planes else []
    frames = [cells for cells in frames if np.isfinite(cells).all()]
    content = _classify_content(channel, hot)
    found = Findings(content, paddings, hot, findings.classify_color(channel), frames=frames)
    if content is not ChannelContent.SIGNAL:
        return found
    black, white = channel.black_and_white
    return replace(
        found,
        grain=findings.measure_grain(channel),
        has_soft_tissue=found.color is findings.Color.GREY and findings.has_soft_tissue(channel),
        shading=lighting.find_shading(channel) if channel.planes else None,
        is_steady=lighting.is_steady(frames, white - black),
    )


def _classify_content(
    channel: sample.ChannelSample, hot: findings.HotPixels | None
) -> ChannelContent:
    profile = NoiseProfile.of(*channel.detail)
    if profile is None:
        return ChannelContent.SIGNAL
    ends = channel.percentiles(0.01, 99.99 - (hot.percent if hot else 0))
    has_spots = not hot and channel.peak[0] > profile.background + SPOT * profile.noise
    if has_spots or not profile.is_only_noise(*ends):
        return ChannelContent.SIGNAL
    return ChannelContent.NOISE if profile.is_empty_field(*ends) else ChannelContent.EVEN


def pool_findings(every: Sequence[Findings]) -> Findings:
    """Merge the measurements of several images or channels that will be treated alike.

    Empty ones are outvoted: if any has real content, only such ones decide, except on hot pixels.
    """
    voters = [x for x in every if x.content is ChannelContent.SIGNAL] or every
    ignored = Counter(tuple(own.values for own in x.paddings) for x in voters).most_common(1)[0][0]
    return Findings(
        voters[0].content,
        next(x.paddings for x in voters if tuple(own.values for own in x.paddings) == ignored),
        max((x.hot for x in every if x.hot), default=None),
        Counter(x.color for x in voters).most_common(1)[0][0],
        float(np.median([x.grain for x in voters])),
        all(x.has_soft_tissue for x in voters),
    )


def pool_examinations(members: Sequence[Examination]) -> Examination:
    """Merge Auto's measurements of several images into one, to choose one recipe for all.

    The result allows only curve methods, since those can be fitted to the whole set.
    """
    by_channel = list(zip(*(member.channels for member in members), strict=False))
    series = [[x.frames[len(x.frames) // 2] for x in own if x.frames] for own in by_channel]
    series = [frames for frames in series if len({x.shape for x in frames}) == 1]
    first = members[0]
    return replace(
        first,
        channels=[pool_findings(own) for own in by_channel],
        curves_only=True,
        is_merged=any(member.is_merged for member in members),
        fades=first.fades or any(map(lighting.is_fading, series)),
        shares_shading=first.shares_shading or any(map(lighting.share_their_shading, series)),
    )
