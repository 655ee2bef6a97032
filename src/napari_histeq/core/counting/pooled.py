"""Counting several images as one, with only one of them open at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np

from napari_histeq.core.counting.parts import Part
from napari_histeq.core.image.pixels import Block, Pixels, Scratch, SomeTally
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, DType, Region, Shape

Item = TypeVar("Item")
Other = TypeVar("Other")


@dataclass(frozen=True)
class ImageSet(Generic[Item]):
    """Images that are opened one at a time, so that any number of them fits in memory."""

    count: int
    open_item: Callable[[int], AbstractContextManager[Item]]
    """Opens the image with this index, for the length of a `with` block."""
    on_error: Callable[[int, Exception], None] | None = None
    """If it is set, it is told of each image that fails, and the others go on."""

    @staticmethod
    def from_list(items: Sequence[Other]) -> "ImageSet[Other]":
        """Make a set of images that are open already."""
        return ImageSet(len(items), lambda index: nullcontext(items[index]))

    def convert(self, change: Callable[[Item], Other]) -> "ImageSet[Other]":
        """Make a set that applies `change` to each image whenever it is opened."""

        @contextmanager
        def open_changed(index: int) -> Iterator[Other]:
            with self.open_item(index) as item:
                yield change(item)

        return ImageSet(self.count, open_changed, self.on_error)

    def map(
        self, function: Callable[[Item], Other], indices: Iterable[int] | None = None
    ) -> Iterator[Other]:
        """Open each image in turn, or those at `indices`, and yield what `function` makes of it."""
        for index in range(self.count) if indices is None else indices:
            try:
                with self.open_item(index) as item:
                    answer = function(item)
            except progress.Cancelled:
                raise
            except Exception as error:
                if self.on_error is None:
                    raise
                self.on_error(index, error)
            else:
                yield answer

    def for_each(self, stage: str, function: Callable[[Item], object]) -> None:
        """Call `function` on each image, and report the progress under the title `stage`."""
        with progress.stage(stage, self.count) as step:
            for _ in self.map(function):
                step(1)


@dataclass(frozen=True, eq=False)
class PooledPixels(Pixels):
    """Several images that are counted as if they were one.

    They have one type, and may differ in shape, except along axes that are fitted index by index.
    """

    members: ImageSet[Pixels] = field(kw_only=True)
    part: Part = Part()  # noqa: RUF009 - a tuple

    @classmethod
    def like(cls, example: Pixels, members: ImageSet[Pixels]) -> Self:
        """Pool `members`, which are all of the same type as `example`. No pixel is read."""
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

        self.members.for_each(stage, add)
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
