"""An image that takes part in a comparison, with what is known about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from napari_histeq.core import (
    AutoSettings,
    ComparedImage,
    Request,
    Treatment,
    add_options,
    as_array,
    choose,
    examine,
)
from napari_histeq.core.spec.options import Options
from napari_histeq.io.picture import Picture
from napari_histeq.study.entries import Entry


@dataclass(frozen=True, eq=False)
class StudyImage:
    """A named image, in memory or lazy, with its own options."""

    name: str
    data: Any
    """Anything that `enhance` takes as its image."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Options of `enhance`, such as `rgb` or `mask`. A treatment's own options come first."""
    auto: AutoSettings = field(default_factory=AutoSettings)
    """The kind of image and the strength that Auto is told."""
    picture: Picture | None = None
    """The same image with its axes, pixel size and colours, which a report then shows."""

    def complete(self, treatment: Treatment) -> Treatment:
        """Return a treatment with its unset options filled in from this image's options."""
        if not self.options:
            return treatment
        return add_options(treatment, self._checked_options, len(as_array(self.data).shape))

    @cached_property
    def _checked_options(self) -> Request:
        return Request.checked("window", **self.options)

    def suggest(self) -> Treatment:
        """Let Auto choose a treatment for this image."""
        return choose(examine(self.data, self.options), self.auto).request

    def get_treatment(self, entry: Entry) -> Treatment:
        """Return the treatment to run on this image for one method, recipe or Auto of the study."""
        if entry.treatment is None:
            return self.suggest()
        return self.complete(entry.treatment)

    def get_request(self) -> Request:
        """Return a request that holds this image's options and its mask, and nothing else."""
        return self.complete(Request.checked("window")).requests[0]

    def count(self, first: Entry | None = None) -> ComparedImage:
        """Return this image as a `ComparedImage`, so that several methods share one histogram.

        If `first` is a method with default options, it decides which pixels `quick=True` samples.
        """
        method = first.treatment if first else None
        if isinstance(method, Request) and method.options == Options() and method.mask is None:
            return ComparedImage(self.data, self.complete(method).requests[0])
        return ComparedImage(self.data, self.get_request())

    def get_picture(self) -> Picture:
        """Return the image with named axes and with its padding, for drawing."""
        options = self.get_request().options
        picture = self.picture
        if picture is None or not picture.names_axes:
            data = as_array(self.data)
            picture = Picture(data, _name_axes(len(data.shape), options), names_axes=False)
        return replace(picture, padding=options.ignore)


def _name_axes(ndim: int, options: Options) -> str:
    """Give each axis of an array its letter, as far as the options tell what it is."""
    letters = ["Q"] * ndim
    channel_axis = options.get_channel_axis(ndim)
    if options.rgb:
        letters[-1] = "S"
    elif channel_axis is not None:
        letters[channel_axis] = "C"
    spatial = [axis for axis, letter in enumerate(letters) if letter == "Q"]
    if options.spatial_axes:
        spatial = sorted(axis % ndim for axis in options.spatial_axes)
    for axis, letter in zip(reversed(spatial), "XY", strict=False):
        letters[axis] = letter
    return "".join(letters)
