"""A temporary layer that shows one slice of a result in place of its source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Image

from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.state.store import Origin, ViewerState
from napari_histeq.viewer.state.tasks import Task

# A change to any of these recreates the layer: napari cannot set them, or does so slowly.
_FIXED = ("rotate", "shear", "affine", "scale", "units", "blending", "rgb")


class Overlay:
    """One temporary layer, reused as long as its shape, dtype and `_FIXED` properties stay."""

    def __init__(self, state: ViewerState) -> None:
        self._state = state
        self._fixed: tuple[Any, ...] = ()
        self._colormap = ""
        self.layer: Image | None = None

    def show(
        self,
        name: str,
        data: Any,
        origin: Origin,
        task: Task,
        changes: Mapping[str, Any] = {},
        **overrides: Any,
    ) -> Image:
        """Show `data` styled like its source, except for `overrides` and the user's `changes`."""
        source = origin.source
        # Along axes where the data has the source's full length, align it with the source.
        lengths = zip(origin.region, geometry.whole_region(source), data.shape, strict=False)
        region = tuple(whole if whole.stop == length else own for own, whole, length in lengths)
        kwargs = layers.appearance(source, origin.limits) | task.placement(region)
        kwargs |= {"name": name, "projection_mode": "none"} | overrides
        fixed = (source, data.shape, data.dtype, *(np.ravel(kwargs[x]).tolist() for x in _FIXED))
        colormap, kwargs = kwargs["colormap"], kwargs | dict(changes)
        if self._colormap not in ("", colormap.name):  # the source's colormap has changed
            kwargs["colormap"] = colormap
        if self.layer is None or not self._is_listed() or fixed != self._fixed:
            self.remove()
            self.layer = Image(data, multiscale=False, **kwargs)
            self._state.insert(self.layer, origin)
        else:
            self._state.set_origin(self.layer, origin)
            if tuple(self.layer.contrast_limits_range) != layers.as_limits(origin.limits):
                self.layer.contrast_limits_range = layers.as_limits(origin.limits)
            for key in ("name", "translate", "contrast_limits"):
                if not np.array_equal(getattr(self.layer, key), kwargs[key]):
                    setattr(self.layer, key, kwargs[key])
            if self.layer.colormap.name != kwargs["colormap"].name:
                self.layer.colormap = kwargs["colormap"]
            if self.layer.data is not data:
                self.layer.data = data
        self._fixed, self._colormap = fixed, colormap.name
        return self.layer

    def remove(self) -> None:
        """Take the layer out of the viewer, unless Apply has made a result of it."""
        if self._is_listed():
            self._state.remove(self.layer)
        self.layer, self._fixed = None, ()

    def _is_listed(self) -> bool:
        layer = self.layer
        return (
            layer is not None and layer in self._state.viewer.layers and layers.is_temporary(layer)
        )
