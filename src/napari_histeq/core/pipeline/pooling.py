"""One curve over several images: each pass over the pixels is summed over all of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from napari_histeq.core.counting.parts import Part
from napari_histeq.core.counting.survey import Survey
from napari_histeq.core.image.blocks import Scratch
from napari_histeq.core.image.inputs import open_pixels
from napari_histeq.core.image.pixels import Block, Pixels, SomeTally
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.pipeline.fit import Fit
from napari_histeq.core.pipeline.fitted_curve import FittedCurve
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, DType, Region, Shape

Look: TypeAlias = Callable[[Any, Request], None]
Member: TypeAlias = Callable[[Look], None]
"""Opens one image and shows it to a function, so that only one is in memory at a time."""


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
        scratch: Scratch = Scratch.MUCH,
    ) -> SomeTally:
        total = start()

        def add(image: Any, request: Request) -> None:
            pixels = open_pixels(image, request.options, request.mask)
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


def fit_pooled(image: Any, request: Request, members: Sequence[Member]) -> FittedCurve:
    """The curve of all members together. `image` is one of them; its values are not read."""
    example = open_pixels(image, request.options, request.mask)
    layout = example.whole, example.held, example.region, example.rgb, example.ignore
    pooled = PooledPixels(np.empty(0, example.dtype), *layout, members=members)
    return FittedCurve.of(Fit(request, Survey(pooled, request.options), Pyramid.of_pixels(pooled)))


def pooling_kind(image: Any, request: Request) -> str:
    """What images must have in common to be counted together."""
    pixels = open_pixels(image, request.options, request.mask)
    words = [f"{pixels.dtype.name} {'colour' if pixels.rgb else 'grey'}"]
    for axis in request.split_axes(len(pixels.shape)):
        if pixels.shape[axis] > 1:
            words.append(f"{pixels.shape[axis]} separate fits along axis {axis}")
    if pixels.ignore:
        words.append("padding at {}..{}".format(*pixels.ignore))
    return " with ".join(words)
