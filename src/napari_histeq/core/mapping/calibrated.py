"""Correcting pixel values with frames, such as a flat field, that lie on the image
pixel for pixel.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Block
from napari_histeq.core.mapping.mappings import PixelMapping
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.util.arrays import Array, Shape, convert, limits, nearest_index


@dataclass(frozen=True, eq=False)
class CalibratedMapping(PixelMapping):
    """Corrects raw pixel values with calibration arrays, such as a flat field and a dark frame.

    Along each axis, such an array has the image's length or length 1.
    """

    level_range: LevelRange
    correct: Callable[..., Array]
    frames: tuple[Array, ...]
    """The arguments of `correct` that follow the image."""
    amount: float

    @property
    def nbytes(self) -> int:
        return sum(frame.nbytes for frame in self.frames)

    def values(self, block: Block) -> Array:
        """Return the corrected values of a block, as floats."""
        samples = block.data[(*block.inner, slice(3)) if block.rgb else block.inner]
        image = samples.astype(np.float64)
        with np.errstate(invalid="ignore", over="ignore"):  # pixels with no data are put back
            corrected = self.correct(image, *(crop_frame(frame, block) for frame in self.frames))
            return corrected if self.amount == 1 else image + self.amount * (corrected - image)

    def levels(self, block: Block) -> Array:
        return self.level_range.levels(self.values(block))

    def write(self, block: Block, output: Output, out: Array) -> None:
        if output.spread:
            output.encode(output.level_range.levels(self.values(block)), out)
            return
        low, high = map(float, output.range.ends if output.is_bounded else limits(output.nominal))
        out[...] = convert(np.clip(self.values(block), low, high), output.dtype)


def crop_frame(frame: Array, block: Block) -> Array:
    """Return the part of a calibration array, such as a flat field, that matches a block.

    If the block is from a coarser resolution of a pyramid, the nearest pixels are taken.
    """
    index: list[slice] = []
    coarse: Shape = ()
    for axis, (span, length) in enumerate(zip(block.region, block.whole, strict=True)):
        index.append(span if frame.shape[axis] == length else slice(None))
        if frame.shape[axis] not in (1, length):
            coarse += (axis,)
    part = frame[tuple(index)]
    for axis in coarse:
        at = np.arange(block.region[axis].start, block.region[axis].stop)
        part = part.take(nearest_index(at, block.whole[axis], frame.shape[axis]), axis)
    return part
