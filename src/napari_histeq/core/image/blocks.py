"""How an image is cut into blocks, and how large those are."""

import itertools
import math
from enum import Enum, auto

from napari_histeq.core.util.arrays import Region, Shape, region_shape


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
    """Regions of about `size` pixels, whole along the last axes, and thick beside their halo."""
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
