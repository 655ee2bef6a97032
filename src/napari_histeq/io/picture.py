"""The one description of an image, which every reader fills and every writer uses."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from napari_histeq.core import sliceable
from napari_histeq.core.util.arrays import Array, Interval, Shape, convert, full_range, native

ImageData: TypeAlias = Any
"""A numpy array, or one that is read on demand: a memory map, or a dask or zarr array."""
Color = tuple[int, int, int]
WHITE: Color = (255, 255, 255)
NAMED_COLORS: dict[str, Color] = {
    "gray": WHITE,
    "red": (255, 0, 0),
    "green": (0, 255, 0),
    "blue": (0, 0, 255),
    "cyan": (0, 255, 255),
    "magenta": (255, 0, 255),
    "yellow": (255, 255, 0),
}
GREY_AS_RGBA, GREY_AND_ALPHA = [0, 0, 0, 1], [0, 3]
# What programs call a channel that nobody has named: "Channel 1", "Ch0", "2", "c:1/3 - a.lif".
_PLACEHOLDER_NAME = re.compile(
    r"(c|ch|chan|channel|band|w)?[\s_:#-]*\d{1,2}(:\d+)?|c:\d+/\d+.*|default|unnamed|unknown", re.I
)


class AxisStep(NamedTuple):
    """A distance, in a unit named as in `units`, or in none."""

    size: float
    unit: str = ""


class Window(NamedTuple):
    """The values that a file wants shown as black and as white."""

    name: str
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Channel:
    """What one channel is called, how it is shown, and how it was acquired."""

    name: str = ""
    lut: Array | None = None
    """256 rows of red, green and blue, as uint8, from the lowest value to the highest."""
    windows: Sequence[Window] = ()
    gamma: float = 1.0
    opacity: float = 1.0
    kind: str = ""
    """The kind of image, such as "ct" or "fluorescence". It is empty unless the file says."""
    kind_source: str = ""
    """Where the file says so, as a phrase that follows "from", such as "the DICOM modality CT"."""

    @property
    def shown_lut(self) -> Array | None:
        """The LUT with the gamma and the opacity applied, for a format that stores only a LUT."""
        if (self.gamma, self.opacity) == (1, 1):
            return self.lut
        rows = np.rint(255 * np.linspace(0, 1, 256) ** self.gamma).astype(int)
        lut = ramp_to(WHITE) if self.lut is None else self.lut
        return np.asarray(np.rint(self.opacity * lut[rows]), np.uint8)

    @property
    def color(self) -> Color | None:
        """The last colour of the LUT, if that is a linear ramp from black."""
        if self.lut is None:
            return None
        red, green, blue = map(int, self.lut[-1])
        is_ramp = np.abs(ramp_to((red, green, blue)).astype(int) - self.lut).max() <= 2
        return (red, green, blue) if is_ramp else None

    @property
    def nearest_color(self) -> Color | None:
        """The colour that stands for the LUT in a format that holds one colour for each channel."""
        if self.lut is None:
            return None
        red, green, blue = map(int, max(self.lut[::-1], key=lambda row: int(row.sum())))
        return self.color or (red, green, blue)


def ramp_to(color: Sequence[float]) -> Array:
    return np.rint(np.linspace((0, 0, 0), color, 256)).astype(np.uint8)


@dataclass(frozen=True)
class Declared:
    """What else a header says, against which `formats.checks` tests what was read."""

    planes: int = 0
    lengths: Mapping[str, int] = field(default_factory=dict)
    blank_planes: int = 0
    """How many planes the file has a place for, but no pixels."""
    other_spacings: Mapping[str, Mapping[str, AxisStep]] = field(default_factory=dict)
    """The calibrations that were not used, by where the file has them."""
    positions: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """The coordinate of each plane along Z and T, in the units of `spacing` or else in seconds."""
    axis_names: Mapping[str, str] = field(default_factory=dict)
    """What the file calls the axes that are none of TCZYXS."""


@dataclass(frozen=True, eq=False)
class Picture:
    """An image with all that its file says about it."""

    data: ImageData
    """In memory, or read on demand."""
    axes: str
    """A letter each: X, Y, Z, T, C (channel), S (RGB or RGBA; last), or another for unknown."""
    spacing: Mapping[str, AxisStep] = field(default_factory=dict)
    dpi: tuple[float, float] | None = None
    """Along X and Y: a size for printing, which says nothing of the specimen."""
    names_axes: bool = True
    """False where the format cannot say what the axes are, so that `axes` is only the default."""
    origin: Mapping[str, float] = field(default_factory=dict)
    """Where the first pixel lies along X, Y and Z, in the units of `spacing`."""
    placement: Array | None = None
    """A scan's affine, from voxel (X, Y, Z, 1) to mm in RAS: right, anterior, superior."""
    orientation: int = 1
    """How the stored plane is turned for showing, from 1 to 8 as in TIFF and EXIF."""
    title: str = ""
    """What to call a scan, whose file is often named after the patient."""
    channels: Sequence[Channel] = ()
    """One for each index along C, or one for an image without C; or none."""
    padding: Interval | None = None
    is_inverted: bool = False
    """Low values are shown white."""
    is_grey: bool = False
    """Grey with alpha, held as RGBA so that its alpha is left alone."""
    bands: ImageData = None
    """Further samples of each pixel, along a last axis, which are never enhanced."""
    icc_profile: bytes | None = None
    coarser: Sequence[ImageData] = ()
    """The other resolutions of a pyramid."""
    headers: Mapping[str, Any] = field(default_factory=dict)
    """What only a writer of the same format can carry over, under that format's name."""
    declared: Declared = Declared()
    notes: Sequence[str] = ()
    """For the user: what was left out or converted, and what is in doubt."""

    @property
    def is_rgb(self) -> bool:
        return self.axes.endswith("S")

    @property
    def channel_names(self) -> list[str]:
        """The name that the file gives each channel, or "" where it does not identify one.

        A placeholder such as "Channel 2" identifies none, and nor does a name that is used twice.
        """
        names = [channel.name.strip() for channel in self.channels] or [""] * self.length("C")
        return [
            "" if _PLACEHOLDER_NAME.fullmatch(name) or names.count(name) > 1 else name
            for name in names
        ]

    @property
    def viewing_order(self) -> str:
        """The order of axes that puts the plane to be shown last.

        That plane is YX, except in a scan in XZ or along a line, where Y is one pixel high.
        """
        is_one_row = self.length("Y") == 1 and max(self.length("Z"), self.length("T")) > 1
        return "YCTZXS" if is_one_row else "TCZYXS"

    @property
    def image(self) -> Any:
        """What the core takes: an array, or a pyramid."""
        return [self.data, *self.coarser] if self.coarser else self.data

    def length(self, letter: str) -> int:
        return int(self.data.shape[self.axes.index(letter)]) if letter in self.axes else 1

    def with_note(self, note: str) -> "Picture":
        return replace(self, notes=[*self.notes, note])

    def with_kind(self, kind: str, source: str) -> "Picture":
        """Mark all channels as one kind of image. `source` is where the file says so."""
        channels = self.channels or [Channel()] * self.length("C")
        return replace(self, channels=[replace(x, kind=kind, kind_source=source) for x in channels])

    def at(self, letter: str, index: int) -> "Picture":
        """One index along an axis, without that axis."""
        where = (*[slice(None)] * self.axes.index(letter), index)
        bands = None if self.bands is None else self.bands[where]
        channels = self.channels[index : index + 1] if letter == "C" else self.channels
        picture = self.mapped(lambda level: level[where])
        axes = self.axes.replace(letter, "", 1)
        return replace(picture, axes=axes, bands=bands, channels=channels)

    def take_channels(self, order: Sequence[int]) -> "Picture":
        """Put the channels in another order, in which channel `k` is the old `order[k]`."""
        if list(order) == sorted(order):
            return self
        where = (*[slice(None)] * self.axes.index("C"), list(order))
        channels = [self.channels[index] for index in order]
        return replace(self.mapped(lambda level: level[where]), channels=channels, bands=None)

    def with_axes_added(self, letters: str) -> "Picture":
        """With a first axis of length 1 for each of these that it lacks."""
        new = "".join(letter for letter in letters if letter not in self.axes)
        where = (np.newaxis,) * len(new)
        bands = None if self.bands is None else self.bands[where]
        return replace(self.mapped(lambda level: level[where]), axes=new + self.axes, bands=bands)

    def with_data(self, image: Any, rgb: bool) -> "Picture":
        """This picture with other values, to which its windows and gamma do not apply."""
        data, *coarser = image if isinstance(image, list) else [image]
        axes = self.axes if self.names_axes else default_axes(data.shape, rgb)
        channels = [replace(channel, windows=(), gamma=1.0) for channel in self.channels]
        return replace(self, data=data, coarser=coarser, axes=axes, channels=channels)

    def mapped(self, change: Callable[[ImageData], ImageData]) -> "Picture":
        """With the same change of layout made to each resolution."""
        data, *coarser = (change(sliceable(level)) for level in (self.data, *self.coarser))
        return replace(self, data=data, coarser=coarser)

    def transposed(self, moves: Sequence[int]) -> "Picture":
        axes, bands = "".join(self.axes[axis] for axis in moves), self.bands
        if bands is not None:
            last = bands.ndim - 1
            bands = bands.transpose([*(axis for axis in moves if axis != last), last])
        return replace(self.mapped(lambda level: level.transpose(moves)), axes=axes, bands=bands)

    def ordered(self, order: str) -> "Picture":
        """With the axes in this order, after any that it does not name."""
        return self.transposed(
            sorted(range(len(self.axes)), key=lambda axis: order.find(self.axes[axis]))
        )

    def with_bands(self) -> "Picture":
        """Append the extra `bands` to the samples of each pixel, scaled to the type of `data`."""
        if self.bands is None:
            return self
        bands, dtype = self.bands, native(self.data.dtype)
        if native(bands.dtype) != dtype:
            gain = full_range(dtype)[1] / full_range(bands.dtype)[1]
            bands = blockwise(partial(convert, dtype=dtype), bands * gain, dtype)
        data = np.concatenate([sliceable(self.data), bands], axis=-1)
        return replace(self, data=data, bands=None, coarser=())

    def with_standard_axes(self, format_name: str) -> "Picture":
        """With unknown axes taken for Z, T and C, for a format that knows no others."""
        unknown = sum(letter not in "TCZYXS" for letter in self.axes)
        free = [letter for letter in "ZTC" if letter not in self.axes][:unknown]
        if len(free) < unknown:
            raise ValueError(f"{format_name} cannot hold axes {self.axes}; write a plain .tif")
        names = iter(sorted(free, key="TCZ".index))
        return replace(self, axes="".join(x if x in "TCZYXS" else next(names) for x in self.axes))


def default_axes(shape: Shape, rgb: bool = False) -> str:
    """Name the axes of an array whose file does not: the last ones are Y and X, then colour."""
    if rgb:
        return default_axes(shape[:-1]) + "S"
    return ("Q" * len(shape) + "YX")[2:]


def blockwise(change: Callable[[Array], Array], array: ImageData, dtype: DTypeLike) -> ImageData:
    """A change of each pixel's value, made lazily if the array is lazy."""
    array = sliceable(array)
    return array.map_blocks(change, dtype=dtype) if hasattr(array, "dask") else change(array)


def printable(text: str) -> str:
    """XML takes no control characters, and no format takes half of a surrogate pair."""
    return re.sub(r"[\0-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)
