"""`clahe` on whole planes of small integers, with all that planes share worked out once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_histeq.core.counting.groups import MOST_GROUPS, groups_of
from napari_histeq.core.fitting.tile_grid import Span, blend_weights, grid_of, is_local, runs_of
from napari_histeq.core.fitting.tiles import blended, fill_gaps, slots_by_pattern
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.loops.tiles import clip_tiles, count_tiles
from napari_histeq.core.util.arrays import Array, DType, Shape


class PlaneTiles:
    """It gives what the method does, with one compiled loop in place of the method's formula."""

    def __init__(
        self,
        parameters: Mapping[str, Any],
        shape: Shape,
        dtype: DType,
        level_range: LevelRange,
        ignore: Any,
    ) -> None:
        self._grid = grid_of(shape, parameters["tiles"], parameters["tile_size"])
        self._level_range, self._groups = level_range, groups_of(level_range.top + 1)
        self._clip_limit = float(parameters["clip_limit"] or 2 * MOST_GROUPS)
        self._slots = slots_by_pattern(dtype, level_range.low, level_range.high, ignore)
        spans = [
            Span(0, n, n, tiles) for n, tiles in zip((1, *shape), (1, *self._grid), strict=True)
        ]
        self._runs, self._blends = list(map(runs_of, spans)), list(map(blend_weights, spans))

    @staticmethod
    def takes(parameters: Mapping[str, Any], shape: Shape) -> bool:
        return not is_local(grid_of(shape, parameters["tiles"], parameters["tile_size"]))

    def levels(self, plane: Array) -> Array | None:
        """Of a read-only plane; None if it has few levels, may be flat or has nothing to count."""
        (rows, columns), groups, volume = self._grid, self._groups, plane[np.newaxis]
        if groups.size < MOST_GROUPS:
            return None
        counts = np.zeros((1, rows, columns, 2 * groups.size + 1), np.int64)
        z, y, x = self._runs
        count_tiles(volume.view(f"u{plane.itemsize}"), None, self._slots, z, y, x, counts)
        curves = np.zeros((1, rows + 1, columns + 1, groups.size + 1), np.float32)
        scratch = np.empty((columns + 2, max(groups.size, columns) + 8))
        settings = groups.group_spill, self._level_range.top, self._clip_limit
        if clip_tiles(counts[0], *settings, scratch, curves[0]) < 2:
            return None
        if not (known := curves[0, :rows, :columns, 1:])[..., -1].all():
            fill_gaps(known)
        return blended(volume, self._level_range, curves, self._blends).reshape(plane.shape)
