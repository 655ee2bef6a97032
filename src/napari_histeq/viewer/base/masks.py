"""Rasterizes Labels and Shapes layers onto an image's pixel grid, via world coordinates."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image, Shapes
from pint import Unit

from napari_histeq.core import is_lazy, sliceable
from napari_histeq.core.util.arrays import Array, Region, Shape, full_region, region_shape
from napari_histeq.viewer.base.geometry import (
    resolution_shapes,
    resolutions,
    to_world,
    unit_factors,
)
from napari_histeq.viewer.base.layers import MaskLayer, unproxied

ELLIPSE_VERTICES = 96


def layer_mask(mask_layer: MaskLayer, image_layer: Image, point: Sequence[float] = ()) -> Any:
    """Return the pixels of an Image layer that a Labels or Shapes layer covers, as a boolean array.

    Parameters
    ----------
    mask_layer : napari.layers.Labels or napari.layers.Shapes
        In any scale, unit or position. Lines and paths cover nothing.
    image_layer : napari.layers.Image
        The layer whose pixel grid the mask is aligned to.
    point : sequence of float, optional
        If the mask has more axes than the image, the world position along the extra axes.

    Returns
    -------
    array of bool
        Of the image's shape, without a colour axis. It is lazy if the image is.
    """
    shape = resolution_shapes(image_layer)[0]
    mask = mask_on_grid(mask_layer, to_world(image_layer), image_layer.units, shape, point)
    data = resolutions(image_layer)[0]
    mask = sliceable(mask) if is_lazy(data) else np.asarray(mask[full_region(mask.shape)])
    return np.broadcast_to(mask != 0, shape)


def mask_on_grid(
    layer: MaskLayer,
    grid_to_world: Array,
    units: Sequence[Unit] | None,
    shape: Shape,
    point: Sequence[float],
) -> Any:
    """Rasterize a mask layer, perhaps lazily, to an array that broadcasts to `shape`; 0 is outside.

    `units` are the grid's world units, or None if napari is ignoring units.
    """
    ndim = max(layer.ndim, len(shape))
    converted = np.diag([*unit_factors(layer.units, units), 1]) @ to_world(layer)
    from_grid, from_layer = _padded(grid_to_world, ndim), _padded(converted, ndim)
    if isinstance(layer := unproxied(layer), Shapes):
        return _ShapesMask(layer, np.linalg.solve(from_grid, from_layer), shape)
    extra = ndim - len(shape)
    from_grid[:extra, -1] = point[-ndim:][:extra] if len(point) >= ndim else 0
    grid_to_labels = np.linalg.solve(from_layer, from_grid)
    labels = resolutions(layer)[0]
    is_aligned = np.allclose(grid_to_labels, np.eye(ndim + 1), rtol=0, atol=1e-9)
    if is_aligned and tuple(labels.shape) == shape[-layer.ndim :]:
        return labels
    return _LabelsMask(sliceable(labels), grid_to_labels, shape)


def _padded(matrix: Array, ndim: int) -> Array:
    """Pad an affine matrix with leading axes, since napari aligns layers by their last axes."""
    wide = np.eye(ndim + 1)
    wide[-len(matrix) :, -len(matrix) :] = matrix
    return wide


class _LazyMask(ABC):
    """A mask that is rasterized when indexed. It has length 1 along axes where it is constant."""

    dtype = np.dtype(bool)

    def __init__(self, shape: Shape, varies: Sequence[bool]) -> None:
        self.shape = tuple(n if does else 1 for n, does in zip(shape, varies, strict=True))

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        index = (*index, *(slice(None),) * (len(self.shape) - len(index)))
        picked = [range(n)[at] for at, n in zip(index, self.shape, strict=True)]
        region = tuple(
            slice(at, at + 1) if isinstance(at, int) else slice(min(at), max(at) + 1)
            for at in picked
        )
        steps = tuple(0 if isinstance(at, int) else slice(None, None, at.step) for at in picked)
        return self._draw(region)[steps]

    @abstractmethod
    def _draw(self, region: Region) -> Array: ...


class _LabelsMask(_LazyMask):
    """A Labels layer resampled (nearest neighbour) onto another layer's grid."""

    def __init__(self, labels: Any, grid_to_labels: Array, shape: Shape) -> None:
        ndim = len(grid_to_labels) - 1
        self._labels = labels[(None,) * (ndim - labels.ndim)]
        self._matrix = grid_to_labels[:-1].copy()
        self._matrix[: ndim - labels.ndim] = 0
        super().__init__(shape, np.abs(self._matrix[:, -1 - len(shape) : -1]).max(axis=0) > 1e-12)

    def _draw(self, region: Region) -> Array:
        from scipy.ndimage import affine_transform  # slow to import

        spans = (slice(0, 1),) * (len(self._matrix) - len(region)) + region
        corners = np.array(list(itertools.product(*((s.start, s.stop - 1) for s in spans), [1])))
        reached = corners @ self._matrix.T
        start = np.maximum(np.floor(reached.min(axis=0)), 0).astype(int)
        stop = np.clip(np.ceil(reached.max(axis=0)) + 1, 0, self._labels.shape).astype(int)
        if (start >= stop).any():
            return np.zeros(region_shape(region), bool)
        covered = np.asarray(self._labels[tuple(map(slice, start, stop))]) != 0
        drawn = affine_transform(
            covered,
            self._matrix[:, :-1],
            reached[0] - start,
            region_shape(spans),
            order=0,
            mode="grid-constant",
        )
        return np.asarray(drawn).reshape(region_shape(region))


class _ShapesMask(_LazyMask):
    """A Shapes layer's filled rectangles, ellipses and polygons. Lines and paths are skipped."""

    def __init__(self, layer: Shapes, layer_to_grid: Array, shape: Shape) -> None:
        ndim = len(layer_to_grid) - 1
        self._varies = [axis >= len(shape) - layer.ndim for axis in range(len(shape))]
        self._outlines: list[tuple[list[int], Array]] = []
        for corners, kind in zip(layer.data, layer.shape_type, strict=True):
            if kind in ("line", "path"):
                continue
            outline = _ellipse(corners) if kind == "ellipse" else corners
            outline = np.pad(np.asarray(outline, float), [(0, 0), (ndim - layer.ndim, 0)])
            outline = (outline @ layer_to_grid[:-1, :-1].T + layer_to_grid[:-1, -1])[
                :, -len(shape) :
            ]
            plane = np.flatnonzero(np.ptp(outline, axis=0) > 1e-4).tolist()
            if len(plane) > 2:
                raise ValueError(f"a shape in {layer.name} does not lie in a plane of the image")
            if len(plane) == 2:
                self._outlines.append((plane, outline.round(6)))
        if not self._outlines:
            raise ValueError(f"{layer.name} has no rectangle, ellipse or polygon to use as a mask")
        super().__init__(shape, self._varies)

    def _draw(self, region: Region) -> Array:
        from skimage.draw import polygon2mask  # slow to import

        drawn = np.zeros(region_shape(region), bool)
        for plane, outline in self._outlines:
            outline = outline - [span.start for span in region]
            at = np.round(outline[0]).astype(int) * self._varies
            others = [axis for axis in range(drawn.ndim) if axis not in plane]
            if all(0 <= at[axis] < drawn.shape[axis] for axis in others):
                index = tuple(slice(None) if a in plane else at[a] for a in range(drawn.ndim))
                drawn[index] |= polygon2mask(drawn[index].shape, outline[:, plane])
        return drawn


def _ellipse(box: Array) -> Array:
    angles = np.linspace(0, 2 * np.pi, ELLIPSE_VERTICES, endpoint=False)[:, None]
    radii = np.cos(angles) * (box[1] - box[0]) + np.sin(angles) * (box[3] - box[0])
    return np.asarray(box.mean(axis=0) + radii / 2)
