"""One curve over several images: each pass over the pixels is summed over all of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from napari_histeq.core import progress
from napari_histeq.core.arrays import Array, DType, Region, Shape
from napari_histeq.core.fitted_curve import FittedCurve
from napari_histeq.core.fitting import Fit
from napari_histeq.core.pixels import SMALL_BLOCK, Block, Pixels, SomeTally
from napari_histeq.core.request import Request
from napari_histeq.core.survey import Part, Survey

Member = Callable[[Callable[[Pixels], None]], None]
"""Opens one image and shows its pixels to a function, so that only one is in memory at a time."""


@dataclass(frozen=True, eq=False)
class PooledPixels(Pixels):
    """Images of one type, which may differ in shape except along the axes fitted one by one."""

    members: Sequence[Member] = ()
    part: Part = Part()  # noqa: RUF009 - a tuple

    def reduce(
        self,
        stage: str,
        start: Callable[[], SomeTally],
        halo: Shape | None = None,
        block_size: int = SMALL_BLOCK,
    ) -> SomeTally:
        total = start()

        def add(pixels: Pixels) -> None:
            total.merge(self.part.of(pixels).reduce(stage, start, halo, block_size))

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

    def map(self, paint: Callable[[Block], Array], dtype: DType, halo: Shape | None = None) -> Any:
        raise TypeError("pooled images are only counted; apply their curve to each one")

    @property
    def is_loadable(self) -> bool:
        return False

    def load(self) -> Block:
        raise TypeError("pooled images are only counted, and never loaded together")


def fit_pooled(request: Request, example: Pixels, members: Sequence[Member]) -> FittedCurve:
    """The curve of all members together. `example` is one of them; its values are not read."""
    layout = example.whole, example.held, example.region, example.rgb, example.ignore
    pooled = PooledPixels(np.empty(0, example.dtype), *layout, members=members)
    return FittedCurve.of(Fit(request, Survey(pooled, request.options)))
