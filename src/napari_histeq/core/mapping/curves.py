"""The curves of a fit, kept apart from the image that they were fitted on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from napari_histeq.core.counting.parts import Part, PerChannel
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.mapping.mappings import PixelMapping
from napari_histeq.core.util.arrays import DType


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """A lookup table for each slice or channel, with the ranges and types that it maps between."""

    mappings: dict[Part, PixelMapping]
    fitted_lengths: dict[int, int]
    """The axes along which each index has its own curve, and their lengths."""
    level_ranges: PerChannel[LevelRange]
    """The working range of each channel."""
    output_ranges: PerChannel[LevelRange]
    source_dtype: DType
    result_dtype: DType | None
    """None if a result has the type of its image."""
    is_inverse: bool = False

    def renumber_axes(self, number: Callable[[int], int]) -> "FittedCurve":
        """Adapt the curves to an image in which axis `k` has become axis `number(k)`."""
        channel_axis = self.level_ranges.axis
        if channel_axis is not None:
            channel_axis = number(channel_axis)
        mappings = {}
        for part, mapping in self.mappings.items():
            place = sorted((number(axis), index) for axis, index in part.place)
            mappings[Part(tuple(place), part.channel)] = mapping
        return replace(
            self,
            mappings=mappings,
            fitted_lengths=dict(sorted((number(a), n) for a, n in self.fitted_lengths.items())),
            level_ranges=replace(self.level_ranges, axis=channel_axis),
            output_ranges=replace(self.output_ranges, axis=channel_axis),
        )

    def reorder_channels(self, order: Sequence[int]) -> "FittedCurve":
        """Adapt the curves to an image whose channel `k` is the old channel `order[k]`."""
        channel_axis = self.level_ranges.axis
        mappings = {}
        for part, mapping in self.mappings.items():
            place = [(a, order.index(at) if a == channel_axis else at) for a, at in part.place]
            mappings[Part(tuple(place), part.channel)] = mapping
        return replace(
            self,
            mappings=mappings,
            level_ranges=PerChannel([self.level_ranges.each[at] for at in order], channel_axis),
            output_ranges=PerChannel([self.output_ranges.each[at] for at in order], channel_axis),
        )
