"""Several images that are counted as one: each pass over the pixels is summed over all of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from napari_histeq.core.counting.parts import Part
from napari_histeq.core.image.pixels import Block, Pixels, Scratch, SomeTally
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, DType, Region, Shape

Opener: TypeAlias = Callable[[Callable[[Pixels], None]], None]
"""Opens one image and shows it to a function, so that only one is in memory at a time."""


@dataclass(frozen=True, eq=False)
class PooledPixels(Pixels):
    """Images of one type, which may differ in shape except along the axes fitted one by one."""

    members: Sequence[Opener] = ()
    part: Part = Part()  # noqa: RUF009 - a tuple

    @classmethod
    def like(cls, example: Pixels, members: Sequence[Opener]) -> Self:
        """`example` is one of the members. Its values are not read."""
        layout = example.whole, example.held, example.region, example.rgb, example.ignore
        return cls(np.empty(0, example.dtype), *layout, members=members)

    def reduce(
        self,
        stage: str,
        start: Callable[[], SomeTally],
        halo: Shape | None = None,
        scratch: Scratch = Scratch.MUCH,
    ) -> SomeTally:
        total = start()

        def add(pixels: Pixels) -> None:
            total.merge(self.part.of(pixels).reduce(stage, start, halo, scratch))

        with progress.stage(stage, len(self.members)) as step:
            for member in self.members:
                member(add)
                step(1)
        return total

    def crop(self, region: Region, halo: Shape | None = None) -> Self:
        place = tuple((a, span.start) for a, span in enumerate(region) if span != self.held[a])
        return replace(self, region=region, part=self.part._replace(place=place))

    def channel(self, index: int) -> Self:
        return replace(self, rgb=False, part=self.part._replace(channel=index))

    def map(
        self, map_block: Callable[[Block], Array], dtype: DType, halo: Shape | None = None
    ) -> Any:
        raise TypeError("pooled images are only counted; apply their curve to each one")

    @property
    def is_loadable(self) -> bool:
        return False

    def load(self) -> Block:
        raise TypeError("pooled images are only counted, and never loaded together")
