"""An image as a file holds it: the pixels, and what the file says about them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from napari_histeq.core.util.arrays import Interval, Shape


class Step(NamedTuple):
    """The distance between pixels, in a unit named as in `units`, or in none."""

    size: float
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Picture:
    """An image with all that its file says about it."""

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
    """The other resolutions of a pyramid."""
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


def default_axes(shape: Shape, rgb: bool = False) -> str:
    ndim = len(shape) - rgb
    return ("Q" * ndim + "YX")[-ndim or ndim + 2 :] + "S" * rgb
