"""The pictures that a comparison is between, and drawing each as napari shows it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image

from napari_histeq.core.util.arrays import Array
from napari_histeq.figures import Plane, blended
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.results.naming import picture_name
from napari_histeq.viewer.state import tasks
from napari_histeq.viewer.state.pictures import channels_of
from napari_histeq.viewer.state.settings import Settings, Step
from napari_histeq.viewer.state.store import ViewerState


def find_sides(state: ViewerState, selected: Sequence[Image]) -> list[list[Image]]:
    """Group the selected layers into the pictures to compare, each a list of its channels' layers.

    If they are all one picture, the sides are its original and its enhanced version.
    """
    groups: list[tuple[list[Image], dict[Image, Image]]] = []
    for layer in selected:
        source = state.source_of(layer)
        for channels, chosen in groups:
            is_alike = all((own is x) == (layer is source) for x, own in chosen.items())
            if source in channels and source not in chosen and is_alike:
                chosen[source] = layer
                break
        else:
            groups.append((list(filter(None, channels_of(state, source))), {source: layer}))
    if len(groups) == 1:
        channels, chosen = groups[0]
        enhanced = {x: state.front_of(x) if own is x else own for x, own in chosen.items()}
        groups = [(channels, {x: x for x in chosen}), (channels, enhanced)]
    sides = []
    for index, (channels, chosen) in enumerate(groups):
        is_original = all(x is own for x, own in chosen.items()) and (
            not index or chosen != groups[0][1]
        )
        side = []
        for channel in channels:
            if channel in chosen:
                side.append(chosen[channel])
            elif state.is_visible(state.front_of(channel)) or not _is_on(state, chosen):
                side.append(channel if is_original else state.front_of(channel))
        if side not in sides:
            sides.append(side)
    return sides


def _is_on(state: ViewerState, chosen: dict[Image, Image]) -> bool:
    """Tell whether a picture is on the canvas, so that a hidden channel was hidden on purpose."""
    return any(state.is_visible(state.front_of(source)) for source in chosen)


def name_side(state: ViewerState, side: Sequence[Image]) -> str:
    """Name a picture after its layer, or after its file and what was done to its channels."""
    if len(side) == 1:
        return side[0].name
    sources = list(map(state.source_of, side))
    done = [
        x.name.removeprefix(source.name).strip() for x, source in zip(side, sources, strict=True)
    ]
    return " ".join([picture_name(sources), *filter(None, dict.fromkeys(done))])


@dataclass(frozen=True, eq=False)
class Slice:
    """The visible slice of one layer. Make it on the main thread, and `read` it on any."""

    task: tasks.Task
    pixels: Any
    look: Plane
    """The display settings, with no pixels."""
    axes: tuple[int, ...]
    """The layer's axes that run down and across the screen."""
    to_world: Array
    """The 3×3 matrix from a row and a column of the slice to the viewer's coordinates."""
    unit_factors: Array
    """For those two axes, the viewer's units in one of the layer's."""
    key: Hashable

    @classmethod
    def of(cls, state: ViewerState, layer: Image) -> "Slice":
        """Describe what napari shows of a layer. No pixel is read."""
        viewer, origin = state.viewer, state.origin_of(layer)
        is_preview = origin is not None and origin.pixels is not None
        grid = origin.source if origin and is_preview else layer
        task = tasks.slice_task(state, grid, Settings((Step(),)))
        pixels = task.image
        if origin and is_preview:  # which is of one slice, and may be of a pyramid's level
            task, pixels = origin.plan.task, origin.pixels
            task = replace(task, region=origin.region)
        axes = geometry.displayed_axes(viewer, grid)[-2:]
        offset, factors = tasks.find_grid(grid, task.region, task.resolution or 0)
        to_layer = np.diag([*factors, 1.0])
        to_layer[:-1, -1] = offset
        units = geometry.to_viewer_units(viewer, grid)
        matrix = np.diag([*units, 1]) @ geometry.to_world(grid)
        matrix = (matrix @ to_layer)[np.ix_([*axes, -1], [*axes, -1])]
        look = layers.display_settings_of(layer)
        style = look.limits, look.gamma, look.opacity, look.blending, layer.colormap.name
        key = state.version_of(layer), origin, str(task.region), axes, style
        return cls(task, pixels, look, axes, matrix, units[list(axes)], key)

    def read(self) -> Plane:
        """Read the pixels, as (down, across) and any colour."""
        moved = np.moveaxis(np.asarray(self.pixels), self.axes, (0, 1))
        colors = moved.shape[self.task.layer.ndim :]
        return replace(self.look, values=moved.reshape(*moved.shape[:2], *colors))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns on the screen."""
        return self.pixels.shape[self.axes[0]], self.pixels.shape[self.axes[1]]

    def as_layer_data(self, plane: Array) -> Array:
        """Give a plane of this slice's shape the axes of its layer, which undoes `read`."""
        others = (1,) * (self.task.layer.ndim - 2)
        full = plane.reshape(*plane.shape[:2], *others, *plane.shape[2:])
        return np.moveaxis(full, (0, 1), self.axes)


def draw(channels: Sequence[Slice], grid: Slice) -> Array:
    """Blend a picture's channels to uint8 RGB on the pixels of `grid`, by the nearest pixel."""
    planes = []
    for channel in channels:
        plane = channel.read()
        if channel.shape != grid.shape or not np.allclose(channel.to_world, grid.to_world):
            plane = _resample(plane, np.linalg.solve(channel.to_world, grid.to_world), grid.shape)
        planes.append(plane)
    return blended(planes)


def _resample(plane: Plane, to_own: Array, shape: tuple[int, int]) -> Plane:
    """Resample a plane to another grid. Pixels that it does not cover are black."""
    down, across = np.ogrid[: shape[0], : shape[1]]
    rows, columns = (
        np.floor(a * down + b * across + c + 0.5).astype(int) for a, b, c in to_own[:2]
    )
    height, width = plane.values.shape[:2]
    is_covered = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    values = plane.values[rows.clip(0, height - 1), columns.clip(0, width - 1)]
    return replace(plane, values=values, is_covered=is_covered)
