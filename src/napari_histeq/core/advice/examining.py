"""All that Auto finds in a channel, and what several channels or images have in common."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, TypeVar

import numpy as np

from napari_histeq.core.advice import findings as find
from napari_histeq.core.advice import lighting
from napari_histeq.core.advice.sample import MAX_PLANE_PIXELS, ChannelSample, sample_channels
from napari_histeq.core.counting.survey import NothingToCountError, Survey
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.image.sampling import plane_axes
from napari_histeq.core.noise.profile import NoiseProfile
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import Array

MIN_SIDE = 16
# One spot of so many standard deviations is signal, however large the empty field.
SPOT = 8
# As shares of a plain stretch's range.
MAX_CLEAN_NOISE, MAX_LOW_NOISE, MAX_DARK_MEDIAN = 0.006, 0.02, 0.25
MAX_SPECIMEN_GRAIN, MIN_SPECIMEN_COVERAGE = 0.015, 0.3
# An empty field that is lit, as in bright-field: this even, with this share of the pixels near it.
MAX_UNEVENNESS, NEAR_THE_FIELD, MIN_FIELD_SHARE = 0.05, 0.1, 0.5

Vote = TypeVar("Vote", bound=Hashable)


class Content(Enum):
    """What kind of picture a channel holds."""

    TOO_SMALL = auto()
    FLAT = auto()
    NOISE = auto()
    """A detector's, with nothing in it."""
    PATTERN = auto()
    """As fine and even as noise, but without its tails."""
    OBJECTS = auto()
    """On a dark background."""
    FAINT_OBJECTS = auto()
    """On a dark, clean background, and apart from the bright ones."""
    ON_LIT_BACKGROUND = auto()
    """Objects on an empty, lit one, as in bright-field or phase contrast."""
    SPECIMEN = auto()
    """Structure with little grain covers much of a dark field, as in an MR slice."""
    SUBJECT = auto()
    """Structure fills the field, as in a radiograph or a section."""
    TISSUE = auto()
    """A narrow range of values between air and bone, as in CT."""


@dataclass(frozen=True, eq=False)
class Findings:
    """What Auto chooses by. It holds next to no pixels."""

    content: Content
    padding: find.Padding | None = None
    hot: find.HotPixels | None = None
    shading: lighting.Shading | None = None
    color: find.Color = find.Color.GREY
    is_dark: bool = False
    is_small: bool = False
    noise: float = 0
    """Of the tissue, or else the background, as a share of a plain stretch's range."""
    grain: float = 0
    """The noise of dim structure, likewise."""
    frames: Sequence[Array] = field(default=(), repr=False)
    """Coarse copies of some planes, in their order."""

    @property
    def has_signal(self) -> bool:
        return self.content not in (Content.FLAT, Content.NOISE, Content.PATTERN)

    @property
    def is_clean(self) -> bool:
        """Whether dim structure can be lifted without its noise showing."""
        return self.noise < MAX_CLEAN_NOISE and self.grain < MAX_LOW_NOISE

    @property
    def is_noisy(self) -> bool:
        return self.noise > MAX_LOW_NOISE


def open_checked(image: Any, request: Request) -> Pyramid:
    """Options that do not fit the image fail here, as they would when it is enhanced."""
    options = request.options
    pyramid = Pyramid(image, replace(options, mask=None), request.mask)
    finest = pyramid.resolutions[0]
    request.split_axes(finest.shape)
    if options.value_range:
        Survey(finest, Options(options.value_range)).level_range  # noqa: B018
    return pyramid


def has_planes(pyramid: Pyramid, options: Options) -> bool:
    shape = pyramid.resolutions[0].shape
    return sum(shape[axis] >= MIN_SIDE for axis in plane_axes(shape, options)) == 2


def examine(pyramid: Pyramid, options: Options) -> list[Findings]:
    """One for each channel; a single one if the image is too small to tell."""
    finest = pyramid.resolutions[0]
    found = [Findings(Content.TOO_SMALL)]
    if has_planes(pyramid, options):
        found = [_examine(sample) for sample in sample_channels(pyramid, options)]
    is_unseen = all(x.content in (Content.TOO_SMALL, Content.FLAT) for x in found)
    if is_unseen and finest.size <= MAX_PLANE_PIXELS and np.all(finest.load().uncounted):
        raise NothingToCountError
    return found


def _examine(sample: ChannelSample) -> Findings:
    padding = None if sample.pixels.ignore else find.find_padding(sample.values)
    if padding:
        sample = sample.ignoring((padding.value, padding.value))
    if not sample.values.size or sample.values[0] == sample.values[-1]:
        is_sure = sample.overview.values.size == sample.pixels.size
        return Findings(Content.FLAT if is_sure else Content.OBJECTS, padding)
    if sample.is_extreme:  # it cannot be examined, so the commonest kind is assumed
        return Findings(Content.FAINT_OBJECTS, padding)
    found = Findings(
        Content.OBJECTS,
        padding,
        find.find_hot_pixels(sample),
        color=find.find_color(sample),
        is_small=sample.is_small,
        frames=lighting.coarse_planes(sample),
    )
    profile = NoiseProfile.of(*sample.detail)
    if profile is None:
        return found
    ends = sample.percentiles(0.01, 99.99 - (found.hot.percent if found.hot else 0))
    has_spots = not found.hot and sample.peak.value > profile.background + SPOT * profile.noise
    if profile.is_only_noise(*ends) and not has_spots:
        content = Content.NOISE if profile.is_empty_field(*ends) else Content.PATTERN
        return replace(found, content=content)
    black, white = sample.black_and_white
    is_dark = sample.percentiles(50)[0] - black < MAX_DARK_MEDIAN * (white - black)
    found = replace(found, is_dark=is_dark, noise=profile.noise / (white - black))
    if found.color is find.Color.GREY and (noise := find.find_tissue_noise(sample)) is not None:
        return replace(found, content=Content.TISSUE, noise=noise)
    found, layout = replace(found, grain=find.find_grain(sample)), lighting.Layout.of(sample)
    if layout is None or layout.is_featureless:
        return found
    is_lit = _is_lit_background(sample, profile)
    if shading := lighting.find_shading(layout, is_lit):
        return replace(found, shading=shading)
    if is_lit:
        # Its noise alone keeps a noisy background calm.
        return found if found.is_noisy else replace(found, content=Content.ON_LIT_BACKGROUND)
    if lighting.has_broad_subject(layout, found.is_noisy):
        return replace(found, content=Content.SUBJECT)
    is_fine = found.grain < MAX_SPECIMEN_GRAIN and found.color is find.Color.GREY
    if is_fine and layout.coverage > MIN_SPECIMEN_COVERAGE:
        return replace(found, content=Content.SPECIMEN)
    if found.is_clean and lighting.has_faint_objects(layout):
        return replace(found, content=Content.FAINT_OBJECTS)
    return found


def _is_lit_background(sample: ChannelSample, profile: NoiseProfile) -> bool:
    """Whether most of the picture is an even, lit background."""
    black, white = sample.black_and_white
    span, level = white - black, profile.background
    reach = NEAR_THE_FIELD * span + profile.noise
    near = np.mean(np.abs(sample.values.astype(np.float64) - level) < reach)
    # In a dark frame, a subject of low contrast would look as even.
    is_lit = sample.percentiles(10)[0] - black > NEAR_THE_FIELD * span
    return bool(is_lit and profile.unevenness < MAX_UNEVENNESS * span and near > MIN_FIELD_SHARE)


def in_common(every: Sequence[Findings]) -> Findings:
    """What one treatment for all must go by. Those with no signal have no say, if others have."""
    voters = [x for x in every if x.has_signal] or every
    paddings = [x.padding for x in voters if x.padding]
    is_padded = len({x.value for x in paddings}) == 1 and 2 * len(paddings) > len(voters)
    return Findings(
        _commonest(x.content for x in voters),
        paddings[0] if is_padded else None,
        max((x.hot for x in every if x.hot), key=lambda x: (x.percent, x.brightest), default=None),
        color=_commonest(x.color for x in voters),
        is_dark=_commonest(x.is_dark for x in voters),
        noise=float(np.median([x.noise for x in voters])),
        grain=float(np.median([x.grain for x in voters])),
    )


def _commonest(votes: Iterable[Vote]) -> Vote:
    return Counter(votes).most_common(1)[0][0]
