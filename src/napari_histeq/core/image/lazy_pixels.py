"""Pixels in dask arrays. Each chunk, with its halo, is worked on as a block in memory."""

import itertools
import math
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import dask
import dask.array as da
import numpy as np

from napari_histeq.core.image import scheduling
from napari_histeq.core.image.lazy_arrays import ChunkError, unreadable
from napari_histeq.core.image.pixels import Block, Pixels, Scratch, SomeTally
from napari_histeq.core.image.sampling import GOLDEN_RATIO
from napari_histeq.core.util.arrays import Array, DType, Region, Shape
from napari_histeq.core.util.progress import Cancelled

MIN_SAMPLED_CHUNKS = 16


@dataclass(frozen=True, eq=False)
class LazyPixels(Pixels):
    """Pixels that are read chunk by chunk, when a pass needs them."""

    sample: int | None = None
    """If set, a pass reads only about this many pixels, in chunks from all over the image."""

    def sampled(self, pixels: int) -> Self:
        return replace(self, sample=pixels)

    @property
    def is_persisted(self) -> bool:
        return any(map(scheduling.is_persisted, self.arrays().values()))

    @property
    def is_sampled(self) -> bool:
        return len(self._sampled_chunks()) < math.prod(self._grid)

    @property
    def _grid(self) -> Shape:
        return tuple(self.data.numblocks[: len(self.whole)])

    def beside(self, result: Any) -> Self:
        return replace(self, paired=result.rechunk(self.data.chunks, method="tasks"))

    def load(self) -> Block:
        return self._loaded([self])[0]

    def load_regions(self, regions: Sequence[Region]) -> list[Block]:
        return self._loaded([self.crop(region) for region in regions])

    def _loaded(self, pieces: Sequence[Self]) -> list[Block]:
        arrays = [array for piece in pieces for array in piece.arrays().values()]
        loaded = iter(self._with_chunk_errors(lambda: scheduling.compute(arrays)))
        return [
            Block(
                **{field.name: getattr(piece, field.name) for field in fields(Block)}
                | {name: next(loaded) for name in piece.arrays()}
            )
            for piece in pieces
        ]

    def reduce(
        self,
        stage: str,
        start: Callable[[], SomeTally],
        halo: Shape | None = None,
        scratch: Scratch = Scratch.MUCH,
    ) -> SomeTally:
        pixels = self._rechunked_for_halo(halo)
        work = partial(_tally_chunk, stage, halo, scratch, start)
        tallies = pixels._per_chunk(work, np.dtype(object), halo)
        trailing = (0,) if self.rgb else ()
        keys = [(tallies.name, *index, *trailing) for index in pixels._sampled_chunks()]
        total: SomeTally = self._with_chunk_errors(
            lambda: scheduling.merge_all(stage, tallies, keys, start)
        )
        return total

    def map(
        self, map_block: Callable[[Block], Array], dtype: DType, halo: Shape | None = None
    ) -> Any:
        return self._rechunked_for_halo(halo)._per_chunk(map_block, dtype, halo)

    def in_whole_slices(self, axes: Shape, max_pixels: int) -> Self:
        chunks: dict[int, Any] = {a: -1 for a in range(len(self.shape)) if a not in axes}
        room = max(max_pixels // math.prod(self.shape[axis] for axis in chunks), 1)
        for axis in reversed(axes):
            # Chunks are only ever split here, so that no slice comes to depend on another's.
            pieces = [min(room, n - at) for n in self.data.chunks[axis] for at in range(0, n, room)]
            chunks[axis] = tuple(pieces)
            room //= max(pieces)
        return self._rechunked(chunks)

    def _rechunked(self, chunks: dict[int, Any]) -> Self:
        arrays = {name: x.rechunk(chunks, method="tasks") for name, x in self.arrays().items()}
        return replace(self, **arrays)

    def _rechunked_for_halo(self, halo: Shape | None) -> Self:
        """Merge thin chunks, so that none is empty and a halo reaches only into the next chunk."""
        chunks = {}
        for axis, reach in enumerate(halo or (0,) * len(self.shape)):
            merged = [0]
            for length in self.data.chunks[axis]:
                if merged[-1] >= max(reach, 1):
                    merged.append(0)
                merged[-1] += length
            if len(merged) > 1 and merged[-1] < max(reach, 1):
                merged[-2:] = [sum(merged[-2:])]
            chunks[axis] = tuple(merged)
        return self._rechunked(chunks)

    def _per_chunk(self, work: Callable[[Block], Any], dtype: DType, halo: Shape | None) -> Any:
        """Build a dask array in which each chunk is `work` applied to that chunk as a `Block`."""
        reaches = halo or (0,) * len(self.shape)
        depth = {a: reach if self._grid[a] > 1 else 0 for a, reach in enumerate(reaches)}
        arrays = self.arrays()
        if any(depth.values()):
            arrays = {name: da.overlap.overlap(x, depth, "none") for name, x in arrays.items()}
        if self.rgb:  # map_blocks lines arrays up by their last axes
            arrays |= {name: x[..., None] for name, x in arrays.items() if x.ndim < self.data.ndim}
        layout = _Layout(self._edges(), tuple(depth.values()), self.whole, self.rgb, self.ignore)
        name = f"histeq-{uuid.uuid4().hex}"
        # One key holds what all tasks share, so that a cluster sends it to each worker once.
        task = _ChunkTask(work, layout, list(arrays))
        shared = dask.delayed(task, f"shared-{name}", traverse=False)
        meta = np.empty((0,) * self.data.ndim, dtype)
        return da.map_blocks(
            _on_chunk,
            *arrays.values(),
            shared=shared,
            name=name,
            chunks=self.data.chunks,
            dtype=dtype,
            meta=meta,
        )

    def _edges(self) -> list[list[int]]:
        return [
            list(itertools.accumulate(chunks, initial=span.start))
            for chunks, span in zip(self.data.chunks, self.held, strict=False)
        ]

    def _sampled_chunks(self) -> list[Shape]:
        """List the dask chunks to count: all, or with `quick=True` an even sample."""
        total = math.prod(self._grid)
        wanted = max(total * (self.sample or self.size) // self.size, MIN_SAMPLED_CHUNKS)
        if wanted >= total:
            return list(np.ndindex(self._grid))
        # One chunk from each stretch, at an offset that lines up with no axis.
        steps = np.arange(wanted)
        picked = np.unique(((steps + steps * GOLDEN_RATIO % 1) * total / wanted).astype(int))
        return list(map(tuple, np.transpose(np.unravel_index(picked, self._grid)).tolist()))

    def _with_chunk_errors(self, work: Callable[[], Any]) -> Any:
        """Run `work`. If it fails while reading the user's dask array, name the chunk at fault."""
        try:
            return work()
        except (ChunkError, Cancelled, MemoryError):
            raise
        except Exception as error:
            region = self._unreadable_region()
            if region is None:
                raise
            raise unreadable(region, error) from error

    def _unreadable_region(self) -> Region | None:
        """Find a chunk that cannot be read, by bisection. Return None if all can be."""
        edges, suspects = self._edges(), [slice(0, count) for count in self._grid]
        for axis in range(len(suspects)):
            while (span := suspects[axis]).stop - span.start > 1:
                suspects[axis] = slice(span.start, (span.start + span.stop) // 2)
                if self._is_readable(suspects):
                    suspects[axis] = slice(suspects[axis].stop, span.stop)
        if self._is_readable(suspects):
            return None
        return tuple(slice(at[s.start], at[s.stop]) for at, s in zip(edges, suspects, strict=True))

    def _is_readable(self, chunks: list[slice]) -> bool:
        try:
            scheduling.compute([x.blocks[tuple(chunks)].any() for x in self.arrays().values()])
        except Cancelled:
            raise
        except Exception:
            return False
        return True


@dataclass(frozen=True)
class _Layout:
    """Where each chunk lies in the image, so that a task can make a `Block` of it."""

    edges: list[list[int]]
    depth: Shape
    whole: Shape
    rgb: bool
    ignore: Any

    def block(self, index: Shape, arrays: dict[str, Any]) -> Block:
        region = tuple(slice(at[i], at[i + 1]) for at, i in zip(self.edges, index, strict=False))
        held = tuple(
            slice(max(span.start - reach, at[0]), min(span.stop + reach, at[-1]))
            for span, reach, at in zip(region, self.depth, self.edges, strict=True)
        )
        arrays = {name: np.asarray(array) for name, array in arrays.items()}
        if self.rgb:
            arrays |= {name: arrays[name][..., 0] for name in arrays.keys() & {"mask", "hidden"}}
        return Block(
            whole=self.whole, held=held, region=region, rgb=self.rgb, ignore=self.ignore, **arrays
        )


class _ChunkTask:
    """The function to run on each chunk of a dask array, with what it needs to make a `Block`.

    It is not a tuple, because dask would mistake a tuple for a function call.
    """

    def __init__(self, work: Callable[[Block], Any], layout: _Layout, names: list[str]) -> None:
        self.work, self.layout, self.names = work, layout, names


def _on_chunk(*arrays: Array, shared: _ChunkTask, block_id: Shape = ()) -> Any:
    named = dict(zip(shared.names, arrays, strict=True))
    with scheduling.in_task():
        return shared.work(shared.layout.block(block_id, named))


def _tally_chunk(stage: str, halo: Shape | None, scratch: Scratch, start: Any, block: Block) -> Any:
    return scheduling.ChunkTally(block.reduce(stage, start, halo, scratch))
