"""A temporary layer that shows one slice of a result on top of its source."""

import weakref
from typing import Any, Literal

import numpy as np

from napari_histeq.core import Fit
from napari_histeq.core.util.arrays import Array, Interval, Region
from napari_histeq.viewer import layers
from napari_histeq.viewer.tasks import Task


class Overlay:
    """One temporary layer, which is reused while its shape and place stay."""

    def __init__(self, viewer: Any, kind: Literal["preview", "comparison"]) -> None:
        self._viewer, self._kind = viewer, kind
        self._form: tuple[Any, ...] = ()
        self._hidden_source: Any = None
        self.layer: Any = None

    def show(
        self, name: str, data: Array, limits: Interval, task: Task, region: Region, fit: Fit | None
    ) -> None:
        source = task.layer
        origin = layers.Origin(weakref.ref(source), region, fit, task.region, self._kind)
        settings = {"name": name} | layers.appearance(source, limits) | task.placement(region)
        # These cannot be changed in a layer, or not without a slow round of events.
        fixed = ("rotate", "shear", "affine", "scale", "units")
        form = (
            source,
            data.shape,
            data.dtype,
            *(np.ravel(settings[key]).tolist() for key in fixed),
        )
        if self.layer is None or self.layer not in self._viewer.layers or form != self._form:
            self.remove()
            self._form = form
            self.layer = layers.add_image(self._viewer, data, origin, multiscale=False, **settings)
            if source.visible and source.blending in layers.MIXING_BLENDINGS:
                self._hidden_source, source.visible = source, False
            return
        layers.set_origin(self.layer, origin)
        for key in ("name", "translate", "contrast_limits"):
            if not np.array_equal(getattr(self.layer, key), settings[key]):
                setattr(self.layer, key, settings[key])
        if self.layer.colormap.name != source.colormap.name:
            self.layer.colormap = source.colormap
        self.layer.data = data

    def remove(self) -> None:
        layer, self.layer, self._form = self.layer, None, ()
        layers.remove(self._viewer, layer)
        if self._hidden_source is not None:
            self._hidden_source.visible, self._hidden_source = True, None
