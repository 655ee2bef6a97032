"""An image with its mask, worked on block by block: the one place that knows which pixels count."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from napari_histeq.core import threads
from napari_histeq.core.arrays import (
    Array,
    DType,
    Interval,
    Region,
    Shape,
    computable,
    flat,
    is_integer,
    limits,
    native,
    relative,
    shape_of,
)
from napari_histeq.core.caching import cached_property
from napari_histeq.core.kernels.color import luma

# Pixels per block. Small blocks keep scratch arrays in the cache; work that has none takes large
# ones, to spend less time in Python.
SMALL_BLOCK = 2**17
MEDIUM_BLOCK = 2**19
LARGE_BLOCK_BYTES = 2**22


class Tally(Protocol):
    """A sum over pixels that does not depend on how they are divided into blocks."""

    def add(self, block: "Block") -> None: ...

    def merge(self, other: Self) -> None: ...


SomeTally = TypeVar("SomeTally", bound=Tally)


@dataclass(frozen=True, eq=False)
class Pixels(ABC):
    """A region of an image. Shapes and regions leave out the colour axis."""

    data: Any
    whole: Shape
    """The shape of the whole image."""
    held: Region
    """The part of the whole image that the arrays cover: the region and its halo."""
    region: Region
    """The part that this object answers for."""
    rgb: bool = False
    ignore: Interval | None = None
    mask: Any = None
    """Not zero where pixels are counted."""
    hidden: Any = None
    """True where a masked array has no value."""
    paired: Any = None
    """A second image of the same shape, to be measured against the first."""

    @abstractmethod
    def reduce(
        self,
        stage: str,
        start: Callable[[], SomeTally],
        halo: Shape | None = None,
        block_size: int = SMALL_BLOCK,
    ) -> SomeTally:
        """One pass over the pixels. Each block comes with `halo` more pixels along each axis."""

    @abstractmethod
    def map(
        self, paint: Callable[["Block"], Array], dtype: DType, halo: Shape | None = None
    ) -> Any:
        """An array like the data, made by `paint` from blocks; lazily, if the data is lazy."""

    def in_whole_slices(self, axes: Shape, most_pixels: int) -> Self:
        """These pixels, such that `map` sees all of an index along `axes` at once."""
        return self

    def sampled(self, pixels: int) -> Self:
        """These pixels, such that a pass reads about so many, if reading is what takes time."""
        return self

    @property
    def is_persisted(self) -> bool:
        """Whether they are in a cluster's memory, so that one task cannot fetch more of them."""
        return False

    @property
    def is_sampled(self) -> bool:
        return False

    @property
    def is_loadable(self) -> bool:
        return True

    @abstractmethod
    def load(self) -> "Block":
        """These pixels, in memory."""

    @property
    def dtype(self) -> DType:
        return native(self.data.dtype)

    @property
    def shape(self) -> Shape:
        return shape_of(self.region)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_plain(self) -> bool:
        """Whether pixels can be read straight from the array, with no scratch space."""
        return not self.rgb and self.mask is None and self.hidden is None

    @property
    def light_block_size(self) -> int:
        """The block size for work that needs no scratch space of its own."""
        is_loopable = getattr(self.data, "flags", None) is None or self.data.flags.c_contiguous
        is_loopable = is_loopable and self.data.dtype == computable(self.dtype)
        if not (self.is_plain and is_loopable and not self.ignore and self.dtype.itemsize <= 4):
            return SMALL_BLOCK
        return LARGE_BLOCK_BYTES // self.dtype.itemsize // (1 if is_integer(self.dtype) else 2)

    def arrays(self) -> dict[str, Any]:
        held = {"data": self.data, "mask": self.mask, "hidden": self.hidden, "paired": self.paired}
        return {name: array for name, array in held.items() if array is not None}

    def crop(self, region: Region, halo: Shape | None = None) -> Self:
        held = region
        if halo:
            held = tuple(
                slice(max(span.start - reach, outer.start), min(span.stop + reach, outer.stop))
                for span, outer, reach in zip(region, self.held, halo, strict=True)
            )
        index = relative(held, self.held)
        cropped = {name: array[index] for name, array in self.arrays().items()}
        return replace(self, held=held, region=region, **cropped)

    def beside(self, result: Any) -> Self:
        """These pixels, paired with their result."""
        return replace(self, paired=result)

    def channel(self, index: int) -> Self:
        """One channel of a colour image, as a grey image."""
        return replace(self, data=self.data[..., index], rgb=False)


@dataclass(frozen=True, eq=False)
class Block(Pixels):
    """Pixels in memory. Its arrays of values and flags cover the halo too; `core` leaves it out."""

    def load(self) -> "Block":
        return self

    def map(
        self, paint: Callable[["Block"], Array], dtype: DType, halo: Shape | None = None
    ) -> Any:
        return paint(self)

    def reduce(
        self,
        stage: str,
        start: Callable[[], SomeTally],
        halo: Shape | None = None,
        block_size: int = SMALL_BLOCK,
    ) -> SomeTally:
        def work(regions: Iterator[Region]) -> SomeTally:
            tally = start()
            for region in regions:
                tally.add(self.crop(region, halo))
            return tally

        first, *others = threads.share_out(stage, split(self.region, block_size, halo), work)
        for other in others:
            first.merge(other)
        return first

    @property
    def core(self) -> Region:
        return relative(self.region, self.held)

    @cached_property
    def samples(self) -> Array:
        """The data, contiguous and in a type that the compiled loops take."""
        return np.ascontiguousarray(self.data, computable(self.dtype))

    @cached_property
    def grey(self) -> Array:
        """What a method sees: the values, or the luma of colour."""
        if not self.rgb:
            return self.samples
        out = np.empty(self.samples.shape[:-1], self.samples.dtype)
        luma(flat(self.samples), self.samples.shape[-1], is_integer(out.dtype), out.reshape(-1))
        return out

    @cached_property
    def grey_extent(self) -> Interval:
        """The least and greatest grey value of all, which are not finite unless all are."""
        return self.grey.min().item(), self.grey.max().item()

    @cached_property
    def _is_finite(self) -> bool:
        return is_integer(self.dtype) or all(map(math.isfinite, self.grey_extent))

    def note_finite(self) -> None:
        """From a loop that has seen every value of the core, which spares looking again."""
        if self.held == self.region:
            self.__dict__["_is_finite"] = True

    @cached_property
    def kept(self) -> Array | None:
        """True where a pixel is not finite, ignored or hidden; None if there is no such pixel."""
        flags = [] if self.hidden is None else [self.hidden]
        if not self._is_finite:
            flags.append(~np.isfinite(self.grey))
        if self.ignore:
            low, high = self.ignore
            samples = self.samples
            ignored = samples == low if low == high else (samples >= low) & (samples <= high)
            flags.append(
                ignored[..., 0] & ignored[..., 1] & ignored[..., 2] if self.rgb else ignored
            )
        kept = either(*flags)
        return kept if kept is not None and kept.any() else None

    @cached_property
    def outside(self) -> Array | None:
        """True outside the mask."""
        return None if self.mask is None else np.asarray(self.mask == 0)

    @cached_property
    def uncounted(self) -> Array | None:
        return either(self.kept, self.outside)

    def beyond(self, low: float, high: float) -> Array | None:
        """True where the grey value is outside a range; None if it is nowhere."""
        is_whole_type = is_integer(self.dtype) and (low, high) == limits(self.dtype)
        if is_whole_type or (low <= self.grey_extent[0] and self.grey_extent[1] <= high):
            return None
        grey = self.grey if is_integer(self.dtype) else self.grey.astype(np.float64, copy=False)
        return np.asarray((grey < low) | (grey > high))


def either(*flags: Array | None) -> Array | None:
    """The union of boolean arrays, where None stands for all False."""
    union = None
    for flag in flags:
        if flag is not None:
            union = flag if union is None else union | flag
    return union


def without(values: Array, flags: Array | None) -> Array:
    """The values that are not flagged."""
    return values if flags is None else values[~flags]


def split(region: Region, size: int, halo: Shape | None = None) -> list[Region]:
    """Regions of about `size` pixels, whole along the last axes, and thick beside their halo."""
    lengths = list(shape_of(region))
    reaches = halo or (0,) * len(lengths)
    cube_edge = round(size ** (1 / max(sum(map(bool, reaches)), 1)))
    for axis, reach in enumerate(reaches):
        others = math.prod(lengths) // lengths[axis]
        lengths[axis] = min(lengths[axis], max(size // others, min(16 * reach, cube_edge), 1))
    spans = [
        [slice(at, min(at + length, span.stop)) for at in range(span.start, span.stop, length)]
        for span, length in zip(region, lengths, strict=True)
    ]
    return list(itertools.product(*spans))
