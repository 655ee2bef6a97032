"""An image with its mask, worked on block by block. Only this module knows which pixels count."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from napari_histeq.core.image.color import luma, luma_of_bytes
from napari_histeq.core.util import threads
from napari_histeq.core.util.arrays import (
    Array,
    DType,
    Interval,
    Region,
    Shape,
    as_stored,
    computable,
    flat,
    is_integer,
    is_small_integer,
    limits,
    native,
    region_shape,
    relative,
)
from napari_histeq.core.util.compiling import CompiledLoop
from napari_histeq.core.util.threads import cached_property

Piece_contra = TypeVar("Piece_contra", contravariant=True)
BATCH = 512


class Scratch(Enum):
    """How much temporary memory some work needs per pixel, which sets the size of its blocks.

    Small blocks keep temporary arrays in the processor's cache. Large ones spend less time in
    Python, where threads wait for each other.
    """

    NONE = auto()
    LITTLE = auto()
    SOME = auto()
    MUCH = auto()


BLOCK_PIXELS = {Scratch.LITTLE: 2**19, Scratch.SOME: 2**18, Scratch.MUCH: 2**17}
BLOCK_BYTES_WITHOUT_SCRATCH = 2**22


def split(region: Region, size: int, halo: Shape | None = None) -> list[Region]:
    """Cut a region into blocks of about `size` pixels.

    A block spans the last axes where it can, and is several times as thick as its halo.
    """
    lengths = list(region_shape(region))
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


class Tally(Protocol[Piece_contra]):
    """Something that is summed over pixels, such as a histogram.

    Each thread adds blocks to its own tally, and these are then merged. The outcome must not depend
    on how the image was divided.
    """

    def add(self, piece: Piece_contra, /) -> None: ...

    def merge(self, other: Self, /) -> None: ...


SomeTally = TypeVar("SomeTally", bound=Tally[Any])


@dataclass(frozen=True, eq=False)
class Pixels(ABC):
    """A region of an image, with the masks and padding values that say which pixels are counted.

    `Block` holds them in memory, and `LazyPixels` in dask arrays. Shapes and regions leave out the
    colour axis.
    """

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
        scratch: Scratch = Scratch.MUCH,
    ) -> SomeTally:
        """Read every block of the image once, to add up something such as a histogram.

        `start` makes an empty `Tally`, to which blocks are added; the tallies of all threads are
        merged and returned. `stage` titles the progress bar. Each block comes with `halo`
        neighbouring pixels along each axis.
        """

    @abstractmethod
    def map(
        self, map_block: Callable[["Block"], Array], dtype: DType, halo: Shape | None = None
    ) -> Any:
        """Call `map_block` on each block of pixels, and return the results joined as one array.

        That array has the data's shape, and is lazy if the data is.
        """

    def in_whole_slices(self, axes: Shape, max_pixels: int) -> Self:
        """Rechunk lazy pixels so that no slice along `axes` is split between chunks."""
        return self

    def sampled(self, pixels: int) -> Self:
        """Limit each pass over lazy data to about this many pixels. Data in memory is all read."""
        return self

    @property
    def is_persisted(self) -> bool:
        """Whether the data is held in a cluster's memory, where only the client can fetch it."""
        return False

    @property
    def is_sampled(self) -> bool:
        """Whether a pass reads only some of the chunks."""
        return False

    @property
    def is_loadable(self) -> bool:
        """Whether these pixels can be read into one array. A pooled set of images cannot."""
        return True

    @abstractmethod
    def load(self) -> "Block":
        """Read these pixels into memory."""

    def load_regions(self, regions: Sequence[Region]) -> list["Block"]:
        """Read several regions into memory. A chunk that they share is read once."""
        return [self.crop(region).load() for region in regions]

    @property
    def dtype(self) -> DType:
        return native(self.data.dtype)

    @property
    def shape(self) -> Shape:
        return region_shape(self.region)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_plain(self) -> bool:
        """Whether the image is grey and has no mask, so that its array can be used as it is."""
        return not self.rgb and self.mask is None and self.hidden is None

    def block_size(self, scratch: Scratch) -> int:
        """Return how many pixels to work on at once, so that temporary arrays fit the cache."""
        dtype = self.dtype
        if self.rgb:
            is_large = scratch is Scratch.MUCH or dtype.itemsize > 1
            scratch = Scratch.MUCH if is_large else Scratch.SOME
        elif scratch is Scratch.NONE and not self.is_plain:  # the flags are scratch space too
            scratch = Scratch.LITTLE if is_small_integer(dtype) else Scratch.SOME
        elif scratch is Scratch.LITTLE and not is_small_integer(dtype):
            scratch = Scratch.SOME
        elif scratch is Scratch.NONE:
            flags = getattr(self.data, "flags", None)
            is_copied = (flags and not flags.c_contiguous) or self.data.dtype != computable(dtype)
            if not is_copied and dtype.itemsize <= 4:
                pixels = BLOCK_BYTES_WITHOUT_SCRATCH // dtype.itemsize
                return pixels if is_integer(dtype) else pixels // 2
            scratch = Scratch.MUCH
        return BLOCK_PIXELS[scratch]

    def arrays(self) -> dict[str, Any]:
        """Return the data, and whichever masks and paired image there are, by field name."""
        held = {"data": self.data, "mask": self.mask, "hidden": self.hidden, "paired": self.paired}
        return {name: array for name, array in held.items() if array is not None}

    def crop(self, region: Region, halo: Shape | None = None) -> Self:
        """Return a smaller region, with up to `halo` neighbouring pixels around it.

        Nothing is copied.
        """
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
        """Return a copy with the enhanced image attached, so that one pass can measure both."""
        return replace(self, paired=result)

    def result(self) -> Self:
        """Return the enhanced image that is paired with these pixels for measuring, as `Pixels`.

        `beside` pairs them. No value of the enhanced image is taken for padding.
        """
        return replace(self, data=self.paired, ignore=None, hidden=None)

    def squeezed(self) -> Self:
        """Return the pixels without their axes of length 1, provided that two others remain.

        Metrics such as SSIM can then treat a stack of one slice as a plane.
        """
        kept = [axis for axis, length in enumerate(self.shape) if length > 1]
        if len(kept) < 2 or len(kept) == len(self.shape):
            return self
        inner = relative(self.region, self.held)
        index = tuple(slice(None) if a in kept else span.start for a, span in enumerate(inner))
        layout = {"whole": self.whole, "held": self.held, "region": self.region}
        changes: dict[str, Any] = {key: tuple(x[a] for a in kept) for key, x in layout.items()}
        return replace(self, **changes, **{key: x[index] for key, x in self.arrays().items()})

    def no_data_flags(self) -> Any:
        """Flag the pixels that are NaN, padding or hidden.

        Return None if it is known that none are.
        """
        flags = replace(self, mask=None).map(_no_data_flags, np.dtype(bool))
        return None if isinstance(flags, np.ndarray) and not flags.any() else flags

    def channel(self, index: int) -> Self:
        """Return red, green or blue as a grey image."""
        return replace(self, data=self.data[..., index], rgb=False)


@dataclass(frozen=True, eq=False)
class Block(Pixels):
    """Pixels in memory, possibly with a halo: a margin of neighbours around the region."""

    def load(self) -> "Block":
        return self

    def map(
        self, map_block: Callable[["Block"], Array], dtype: DType, halo: Shape | None = None
    ) -> Any:
        return map_block(self)

    def reduce(
        self,
        stage: str,
        start: Callable[[], SomeTally],
        halo: Shape | None = None,
        scratch: Scratch = Scratch.MUCH,
    ) -> SomeTally:
        def work(regions: Iterator[Region]) -> SomeTally:
            tally = start()
            for region in regions:
                tally.add(self.crop(region, halo))
            return tally

        first, *others = threads.run_in_threads(stage, self.blocks(scratch, halo), work)
        for other in others:
            first.merge(other)
        return first

    def blocks(self, scratch: Scratch, halo: Shape | None = None) -> list[Region]:
        """Return smaller regions that cover this block, sized for the temporary memory needed."""
        return split(self.region, self.block_size(scratch), halo)

    @property
    def inner(self) -> Region:
        """The slices that cut the block's own pixels out of its arrays, leaving the halo."""
        return relative(self.region, self.held)

    @cached_property
    def samples(self) -> Array:
        """The data, contiguous and in a type that the compiled loops take."""
        return np.ascontiguousarray(self.data, computable(self.dtype))

    @cached_property
    def grey(self) -> Array:
        """The values that a method works on: the data itself, or the luminance of colour."""
        if not self.rgb:
            return self.samples
        out = np.empty(self.samples.shape[:-1], self.samples.dtype)
        if out.dtype == np.uint8 and self.samples.shape[-1] == 3:
            luma_of_bytes(flat(self.samples), out.reshape(-1))
        else:
            luma(flat(self.samples), self.samples.shape[-1], is_integer(out.dtype), out.reshape(-1))
        return out

    @cached_property
    def grey_extent(self) -> Interval:
        """The minimum and the maximum of `grey`, leaving out NaN."""
        if is_integer(self.dtype):
            return self.grey.min().item(), self.grey.max().item()
        return np.fmin.reduce(self.grey, None).item(), np.fmax.reduce(self.grey, None).item()

    @cached_property
    def _is_finite(self) -> bool:
        return is_integer(self.dtype) or all(
            map(math.isfinite, (self.grey.max().item(), self.grey_extent[0]))
        )

    def note_finite(self) -> None:
        """Remember that this block has no NaN or infinity, so that `no_data` need not look."""
        if self.held == self.region:
            self.__dict__["_is_finite"] = True

    @cached_property
    def no_data(self) -> Array | None:
        """True where a pixel is not finite, ignored or hidden; None if there is no such pixel.

        These are never counted, and keep their values in the result.
        """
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
        no_data = either(*flags)
        return no_data if no_data is not None and no_data.any() else None

    @cached_property
    def outside(self) -> Array | None:
        """An array that is True for each pixel outside the mask; None if there is no mask."""
        return None if self.mask is None else np.asarray(np.logical_not(self.mask))

    @cached_property
    def uncounted(self) -> Array | None:
        """True where a pixel has no data or is outside the mask; None if there is no such pixel."""
        return either(self.no_data, self.outside)

    def beyond(self, low: float, high: float) -> Array | None:
        """Return an array that is True where a pixel is below `low` or above `high`.

        Return None if no pixel is. None may also be returned if only padding is.
        """
        is_whole_type = is_integer(self.dtype) and (low, high) == limits(self.dtype)
        if is_whole_type or (low <= self.grey_extent[0] and self.grey_extent[1] <= high):
            return None
        if self.ignore and not self.rgb and is_small_integer(self.dtype):
            ends = np.clip([*as_stored((low, high), self.dtype), *self.ignore], -(2**17), 2**17)
            if not any_beyond(flat(self.grey), *ends.astype(np.int32)):
                return None
        grey = self.grey if is_integer(self.dtype) else self.grey.astype(np.float64, copy=False)
        return np.asarray((grey < low) | (grey > high))


def _no_data_flags(block: Block) -> Array:
    flags = np.zeros(block.data.shape, bool)
    if block.no_data is not None:
        flags[...] = block.no_data[..., None] if block.rgb else block.no_data
    return flags


def either(*flags: Array | None) -> Array | None:
    """Combine boolean arrays with "or". None stands for an array that is all False."""
    union = None
    for flag in flags:
        if flag is not None:
            union = flag if union is None else union | flag
    return union


def without(values: Array, flags: Array | None) -> Array:
    """Return the values whose flag is False. If `flags` is None, that is all of them."""
    if flags is None:
        return values
    if flags.shape != values.shape or values.size < 2**16 or values.itemsize not in (2, 4):
        return values[~flags]
    patterns, out = flat(values).view(f"u{values.itemsize}"), np.empty(values.size, values.dtype)
    return out[: keep_unflagged(patterns, flat(flags).view(np.uint8), out.view(patterns.dtype))]


@CompiledLoop
def any_beyond(values: Array, low: int, high: int, first_ignored: int, last_ignored: int) -> bool:
    """Tell whether any value outside the ignored interval lies below `low` or above `high`."""
    found: bool | np.bool_ = False
    for i in range(values.size):
        value = np.int32(values[i])
        found |= ((value < low) | (value > high)) & (
            (value < first_ignored) | (value > last_ignored)
        )
    return bool(found)


@CompiledLoop
def keep_unflagged(values: Array, flags: Array, out: Array) -> int:
    """Put the values whose flag is 0 at the start of `out`, and return how many they are."""
    kept = np.uint64(0)
    for start in range(0, values.size, BATCH // 2):
        batch, flagged = values[start : start + BATCH // 2], flags[start : start + BATCH // 2]
        some, every = np.uint8(0), np.uint8(1)
        for i in range(batch.size):
            some, every = np.uint8(some | flagged[i]), np.uint8(every & flagged[i])
        if not some:  # most stretches lie wholly on one side of a mask's edge
            target = out[kept:]
            for i in range(batch.size):
                target[i] = batch[i]
            kept += np.uint64(batch.size)
        elif not every:
            for i in range(batch.size):
                out[kept] = batch[i]
                kept += np.uint64(flagged[i] == 0)
    return int(kept)
