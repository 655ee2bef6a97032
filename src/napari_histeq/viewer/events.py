"""Listening to the viewer in a way that can be undone, and following the active image."""

import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from napari_histeq.viewer import choices, layers
from napari_histeq.viewer.canvas import make_canvas_current

NO_IMAGE = "Open an image, or try File ▸ Open Sample ▸ Histogram Equalization."
NOT_AN_IMAGE = "Select an image layer in the layer list."


class Subscriptions:
    """Connections to events, which can all be undone at once."""

    def __init__(self) -> None:
        self._connected: list[tuple[Any, Callable[..., None]]] = []

    def add(self, callback: Callable[[], None], *emitters: Any) -> None:
        def call(*_: Any) -> None:
            callback()

        for emitter in emitters:
            emitter.connect(call)
            self._connected.append((emitter, call))

    def clear(self) -> None:
        while self._connected:
            emitter, call = self._connected.pop()
            emitter.disconnect(call)


class Follower:
    """Follows the active image layer, and says when anything that depends on it has changed."""

    def __init__(
        self,
        viewer: Any,
        on_change: Callable[[], None],
        on_edit: Callable[[], None],
        on_move: Callable[[], None],
    ) -> None:
        """`on_edit` is called first when pixels or a mask have changed; `on_move` for the view."""
        self._viewer = viewer
        self._on_change, self._on_edit, self._on_move = on_change, on_edit, on_move
        self._to_viewer, self._to_layers = Subscriptions(), Subscriptions()
        self._point: tuple[float, ...] | None = None
        self._mask_checksum: int | None = None
        self.layer: Any = None
        """The image to work on."""
        self.latest: Any = None
        """The last such image, also while the user has a new mask layer selected."""

    @property
    def need(self) -> str:
        """What the user has to do, when there is no layer."""
        return NOT_AN_IMAGE if layers.images(self._viewer) else NO_IMAGE

    def start(self) -> None:
        events, dims = self._viewer.layers.events, self._viewer.dims.events
        selected = self._viewer.layers.selection.events.active
        self._to_viewer.add(self._selected, selected)
        self._to_viewer.add(self._listed, events.inserted, events.removed, events.reordered)
        self._to_viewer.add(self._update, choices.changed, dims.order, dims.ndisplay)
        self._to_viewer.add(lambda: make_canvas_current(self._viewer), events.removing)
        self._to_viewer.add(self._on_move, dims.point, dims.order, dims.ndisplay)
        self._update()

    def stop(self) -> None:
        self._to_viewer.clear()
        self._to_layers.clear()
        self.layer = self.latest = None

    def _selected(self) -> None:
        if not layers.is_rearranging():
            self._update()

    def _listed(self) -> None:
        self._update(keeps_layer=layers.is_rearranging())

    def _update(self, keeps_layer: bool = False) -> None:
        viewer = self._viewer
        if self.latest is not None and self.latest not in viewer.layers:
            self.layer = self.latest = None
        active = viewer.layers.selection.active
        if active is not None and active in viewer.layers and not keeps_layer:
            if layers.is_temporary(active):
                active = layers.source_of(viewer, active)
            if layers.is_image(active):
                self.layer = self.latest = active
            else:
                is_mask = self.latest is not None and active is choices.choices_of(self.latest).mask
                self.layer = self.latest if is_mask else None
        self._watch_layers()
        self._on_change()

    def _watch_layers(self) -> None:
        self._to_layers.clear()
        self._point = self._viewer.dims.point
        for layer in [*layers.images(self._viewer), *layers.mask_layers(self._viewer)]:
            events = layer.events
            moved = (events.scale, events.translate, events.rotate, events.shear, events.affine)
            self._to_layers.add(self._on_change, events.name, events.units)
            self._to_layers.add(self._edited, events.data, *moved)
            if hasattr(events, "paint"):
                self._to_layers.add(self._edited, events.paint)
                self._to_layers.add(partial(self._look_for_undo, layer), events.set_data)
        if self.layer is not None:
            looks = self.layer.events
            self._to_layers.add(self._on_change, looks.contrast_limits, looks.colormap)

    def _look_for_undo(self, labels: Any) -> None:
        """Undo and redo have no event but the one that comes with every new slice."""
        if self.latest is None or labels is not choices.choices_of(self.latest).mask:
            return
        point, self._point = self._point, self._viewer.dims.point
        if point == self._point and isinstance(labels.data, np.ndarray):
            checksum = zlib.crc32(np.ascontiguousarray(labels.data).data)
            if checksum != self._mask_checksum:
                self._edited()
                self._mask_checksum = checksum

    def _edited(self) -> None:
        self._mask_checksum = None
        self._on_edit()
        self._on_change()
