"""An image as a file holds it: the pixels, and what the file says about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from napari_histeq.core.arrays import Interval, Shape
from napari_histeq.core.inputs import sliceable
from napari_histeq.core.options import Options
from napari_histeq.core.request import Request


class Step(NamedTuple):
    """The distance between pixels, in a unit named as in `units`, or in none."""

    size: float
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Picture:
    data: Any
    """In memory, or read on demand."""
    axes: str
    """A letter each: X, Y, Z, T, C (channel), S (RGB or RGBA; last), or another for unknown."""
    spacing: Mapping[str, Step] = field(default_factory=dict)
    names_axes: bool = True
    """False where the format cannot say what the axes are, so that `axes` is only the default."""
    padding: Interval | None = None
    is_inverted: bool = False
    """Low values are shown white."""
    coarser: Sequence[Any] = ()
    """The other levels of a pyramid."""
    headers: Mapping[str, Any] = field(default_factory=dict)
    """What only a writer of the same format can carry over, under that format's name."""
    notes: Sequence[str] = ()
    """What the file holds that is left out."""

    @property
    def is_rgb(self) -> bool:
        return self.axes.endswith("S")

    @property
    def image(self) -> Any:
        """What the core takes: an array, or a pyramid."""
        return [self.data, *self.coarser] if self.coarser else self.data

    def holding(self, image: Any, rgb: bool) -> "Picture":
        """This picture with other pixels."""
        data, *coarser = image if isinstance(image, list) else [image]
        axes = self.axes if self.names_axes else default_axes(data.shape, rgb)
        return replace(self, data=data, coarser=coarser, axes=axes)

    def ordered(self, order: str) -> "Picture":
        """With the axes in this order, after any that it does not name."""
        moves = sorted(range(len(self.axes)), key=lambda axis: order.find(self.axes[axis]))
        axes = "".join(self.axes[axis] for axis in moves)
        return replace(self, data=self.data.transpose(moves), axes=axes, coarser=())

    def named(self, format_name: str) -> "Picture":
        """With unknown axes taken for Z, T and C, for a format that knows no others."""
        unknown = sum(letter not in "TCZYXS" for letter in self.axes)
        free = [letter for letter in "ZTC" if letter not in self.axes][:unknown]
        if len(free) < unknown:
            raise ValueError(f"{format_name} cannot hold axes {self.axes}; write a plain .tif")
        names = iter(sorted(free, key="TCZ".index))
        return replace(self, axes="".join(x if x in "TCZYXS" else next(names) for x in self.axes))

    def options_for(self, options: Options, is_spatial: bool) -> Options:
        """The options, with what the file knows about colour, channels, space and padding."""
        options = replace(options, ignore=options.ignore or self.padding)
        if not self.names_axes:
            return options
        ndim = len(self.axes)
        given = {axis + ndim if -ndim <= axis < 0 else axis for axis in options.independent_axes}
        channels = {axis for axis, letter in enumerate(self.axes) if letter == "C"}
        plane = tuple(axis for axis, letter in enumerate(self.axes) if letter in "YX")
        is_unusual = len(plane) == 2 and plane[0] != ndim - self.is_rgb - 2
        spatial_axes = options.spatial_axes or (plane if is_spatial and is_unusual else None)
        independent = tuple(sorted(given | channels))
        return replace(
            options, rgb=self.is_rgb, independent_axes=independent, spatial_axes=spatial_axes
        )

    def request_for(self, request: Request, mask: "Picture | None") -> Request:
        options = self.options_for(request.options, not request.method.is_curve)
        return replace(
            request, options=options, mask=request.mask if mask is None else mask.as_mask(self)
        )

    def as_mask(self, image: "Picture") -> Any:
        """These pixels, laid along an image's axes by name where both files name them."""
        data, axes = sliceable(self.data), self.axes.removesuffix("S")
        if self.is_rgb:
            data = data[..., :3].any(axis=-1)
        wanted = image.axes.removesuffix("S")
        is_named = self.names_axes and image.names_axes and len(set(axes)) == len(axes)
        if not (is_named and set(axes) <= set(wanted) & set("TCZYX")):
            return data
        data = replace(self, data=data, axes=axes).ordered(wanted).data
        return data[tuple(slice(None) if letter in axes else np.newaxis for letter in wanted)]


def default_axes(shape: Shape, rgb: bool = False) -> str:
    ndim = len(shape) - rgb
    return ("Q" * ndim + "YX")[-ndim or ndim + 2 :] + "S" * rgb
