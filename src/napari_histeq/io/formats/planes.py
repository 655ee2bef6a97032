"""An image as an array, from a library that gives it a plane at a time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from napari_histeq.core import sliceable
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, DType, Region, Shape, full_region, region_shape
from napari_histeq.io.formats import streaming
from napari_histeq.io.formats.sharing import FileArray
from napari_histeq.io.picture import ImageData, Picture

Position = dict[str, int]
"""An index along each of some axes, by their names."""


@dataclass(frozen=True, eq=False)
class Planes:
    """An array that reads only the planes which are asked for, one at a time."""

    read: Callable[[Shape, Region], Array]
    """From an index along the outer axes and a region of the plane there, to those pixels."""
    outer: Shape
    plane: Shape
    dtype: DType
    tile: Shape | None = None
    """How much of a plane to read at once, if less than all of it saves any work."""

    @property
    def shape(self) -> Shape:
        return (*self.outer, *self.plane)

    @property
    def chunks(self) -> Shape:
        return (*[1] * len(self.outer), *(self.tile or self.plane))

    def __getitem__(self, index: tuple[int | slice, ...]) -> Array:
        picked = [range(length)[at] for at, length in zip(index, self.shape, strict=True)]
        spans = [x if isinstance(x, range) else range(x, x + 1) for x in picked]
        outer, inner = spans[: len(self.outer)], spans[len(self.outer) :]
        data = np.empty(tuple(map(len, spans)), self.dtype)
        for at in np.ndindex(data.shape[: len(outer)] if data.size else 0):
            region = tuple(slice(min(x[0], x[-1]), max(x[0], x[-1]) + 1) for x in inner)
            pixels = self.read(tuple(x[k] for x, k in zip(outer, at, strict=True)), region)
            data[at] = pixels.reshape(region_shape(region))[*(np.s_[:: x.step] for x in inner)]
        return data.reshape([len(x) for x in picked if isinstance(x, range)])

    def array(self, *, is_lazy: bool = False) -> ImageData:
        """A numpy array; or a dask array, if it is large or `is_lazy`."""
        streaming.check_size(self.chunks)
        if streaming.should_stream(self.shape, self.dtype) or is_lazy:
            self[(-1,) * len(self.shape)]  # a file that is cut short says so now
            return sliceable(FileArray(self, self.chunks))
        data = np.empty(self.shape, self.dtype)
        with progress.stage("Reading", math.prod(self.outer)) as step:
            for index in np.ndindex(self.outer):
                data[index] = self.read(index, full_region(self.plane)).reshape(self.plane)
                step(1)
        return data


def positions_in(sizes: Mapping[str, int], kept: str = "TCZYXS") -> list[Position]:
    """The position of each image in a file. Any axis but those `kept` separates images."""
    others = {name: length for name, length in sizes.items() if name not in set(kept)}
    return [dict(zip(others, at, strict=True)) for at in np.ndindex(*others.values())]


def label_of(position: Position) -> str:
    return "_".join(f"{name}{index + 1}" for name, index in position.items())


def with_plane_last(picture: Picture) -> Picture:
    """A scan in XZ or along a line has no Y, so its plane is its last two axes but channels."""
    is_usual = picture.axes.removesuffix("S").endswith("YX")
    return picture if is_usual else picture.ordered("CTZYXS")
