"""The state of one viewer: the settings that are being tuned, and how each result was made."""

import zlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Literal, TypeAlias

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from napari_histeq.core import Examination, Fitted, is_lazy
from napari_histeq.core.util.arrays import Array, Interval, Region
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.canvas import make_canvas_current
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.base.layers import id_of
from napari_histeq.viewer.base.subscriptions import Subscriptions
from napari_histeq.viewer.base.thumbnails import draw_thumbnail, needs_thumbnail
from napari_histeq.viewer.state.history import Edit, History
from napari_histeq.viewer.state.settings import Settings, Step

Role: TypeAlias = Literal["result", "palette", "preview", "comparison"]


@dataclass(frozen=True, eq=False)
class Origin:
    """How one of the plugin's layers (a result or a temporary layer) was made."""

    kind: Role
    source: Image
    region: Region
    """The part of the source that the layer covers."""
    limits: Interval
    """The contrast limits that the plugin set, to detect the user's changes."""
    plan: Any = None
    """The `Plan` that was run. It has the settings, as the controls showed them."""
    fit: Fitted | None = None
    checksums: tuple[int, int] | None = None
    """Results only: checksums of the source's pixels and the result's, when it was made."""
    pixels: Array | None = None
    """Previews only: the pixels of `region`, which the layer's data may repeat over the stack."""

    @property
    def fitted_region(self) -> Region:
        """The part of the source that the fit saw."""
        region: Region = self.plan.task.region
        return region


class ViewerState:
    """Holds settings and origins, and relays napari's events while a panel or a result exists.

    An image that was enhanced is a *source*. Its *versions* are itself, its results and its
    preview. Its settings are *pending* from the first change until Apply, and are then previewed.
    """

    changed = Signal()
    """The settings, the selection, the layer list, or a layer's name, data or look changed."""
    edited = Signal()
    """The user has changed settings. `changed` follows."""
    moved = Signal()
    """A slider moved, or the displayed axes changed."""
    restyled = Signal(Image)
    """The layer's contrast limits or gamma changed."""
    added = Signal(Image)
    """A result or a preview was added."""
    removed = Signal(Image, Origin)
    """One of our layers, or its source, was removed from the viewer."""

    def __init__(self, viewer: Viewer) -> None:
        self.viewer, self.history = viewer, History()
        self.pending: dict[str, Settings] = {}
        """The settings that are being tuned, by the id of their source."""
        self.picked: dict[str, Image] = {}
        """The result that the user has selected, by the id of its source, until the next change."""
        self.examinations: dict[str, tuple[Hashable, Hashable, Examination]] = {}
        """What Auto has measured, by layer id, with the keys of `auto_steps.make_keys`."""
        self.last_parameters: dict[str, Mapping[str, Any]] = {}
        """For each method, the parameters that the user last set."""
        self.tuner: object = None
        """The method widget that last set pending settings, and so follows changes to them."""
        self.hidden_for_now: dict[str, bool] = {}
        """While a comparison has taken over: the visibility to put back, by layer id."""
        self.is_rearranging = False
        """True while we add or remove layers, which makes napari move the selection."""
        self._origins: dict[Layer, Origin] = {}
        self._edits = Counter[str]()
        self._checksums: dict[str, int] = {}
        self._subscriptions, self._has_panels = Subscriptions(), False
        self._point = viewer.dims.point

    # Settings

    def settings_of(self, source: Image) -> Settings:
        """Return what the controls show: a picked result's settings, the pending, or
        the front's.
        """
        origin = self.origin_of(self.picked.get(id_of(source)))
        if origin is None and id_of(source) in self.pending:
            return self.pending[id_of(source)]
        if origin := origin or self.origin_of(self.front_of(source)):
            settings: Settings = origin.plan.settings
            return settings
        return Settings((Step(ignore=file_padding(source)),))

    def edit(self, edited: Mapping[Image, Settings], control: str = "") -> None:
        """Make settings pending, as one undo step. Rapid edits from one `control` are merged."""
        edited = {**self._edit_partners(edited), **edited}
        after = {id_of(layer): settings for layer, settings in edited.items()}
        if any(settings != self.settings_of(layer) for layer, settings in edited.items()):
            self.history.add(Edit({key: self.pending.get(key) for key in after}, after), control)
            self.edited.emit()
        self._store(after)

    def _edit_partners(self, edited: Mapping[Image, Settings]) -> dict[Image, Settings]:
        """Give equal settings to the layers that share a curve, or let them all stop sharing."""
        partners = {}
        for layer, settings in edited.items():
            sharing = settings.step.shared_with
            for key in (*self.settings_of(layer).step.shared_with, *sharing):
                if (partner := layers.image_with_id(self.viewer, key)) is not None:
                    own = self.settings_of(partner)
                    steps = tuple(replace(step, shared_with=()) for step in own.steps)
                    partners[partner] = settings if key in sharing else replace(own, steps=steps)
        return partners

    def discard(self, source: Image) -> None:
        """Drop a source's pending settings, and so its preview."""
        self._store({id_of(source): None})

    def reopen(self, results: Sequence[Image]) -> None:
        """Turn results back into previews, so that the next Apply replaces them."""
        reopened = [(result, self._origins[result]) for result in results]
        after = {id_of(origin.source): origin.plan.settings for _, origin in reopened}
        edit = Edit({key: self.pending.get(key) for key in after}, after, reopened)
        self.history.add(edit)
        self._redo(edit)

    def undo(self) -> None:
        """Revert the last change of settings, and bring back any result that it reopened."""
        edit = self.history.undo()
        for result, origin in edit.reopened:
            if origin.source in self.viewer.layers and result not in self.viewer.layers:
                self.insert(result, origin)
        self._store(edit.before)

    def redo(self) -> None:
        """Make the change again that was last undone."""
        self._redo(self.history.redo())

    def _redo(self, edit: Edit) -> None:
        for result, _ in edit.reopened:
            self.remove(result)
        self._store(edit.after)

    def _store(self, settings: Mapping[str, Settings | None]) -> None:
        for key, own in settings.items():
            self.picked.pop(key, None)
            if own is None:
                self.pending.pop(key, None)
            else:
                self.pending[key] = own
        self.changed.emit()

    # Sources and their versions

    def origin_of(self, layer: Layer | None) -> Origin | None:
        """Tell how a layer was made; None if it is not ours, or if its source was deleted."""
        return None if layer is None else self._origins.get(layer)

    def source_of(self, layer: Image) -> Image:
        """Return the image that a layer was made from, or else the layer itself."""
        origin = self.origin_of(layer)
        return origin.source if origin else layer

    def results_of(self, source: Image) -> dict[Image, Origin]:
        """Return a source's kept results with their origins, from the bottom up."""
        made = {layer: self.origin_of(layer) for layer in self.versions_of(source)}
        return {layer: x for layer, x in made.items() if x and x.kind != "preview"}

    def versions_of(self, source: Image) -> list[Image]:
        """List a source, its results and its preview, from the bottom up."""
        own = {x for x, made in self._origins.items() if made.source is source and made.plan}
        if not own:
            return [source]
        return [x for x in self.viewer.layers if isinstance(x, Image) and (x is source or x in own)]

    def is_visible(self, layer: Layer) -> bool:
        """Tell whether a layer is switched on, apart from what a comparison does to it."""
        return self.hidden_for_now.get(id_of(layer), layer.visible)

    def front_of(self, source: Image) -> Image:
        """Return the version of a source that is seen: the top visible one, or else the top one."""
        versions = self.versions_of(source) or [source]
        return next(filter(self.is_visible, reversed(versions)), versions[-1])

    def version_of(self, layer: Layer) -> Hashable:
        """Return a cache key that changes with the layer's pixels and its transform."""
        data = id(layer.data) if isinstance(layer, Image) else None  # others' `data` may be a copy
        return id_of(layer), data, self._edits[id_of(layer)]

    def is_edited(self, result: Image) -> bool:
        """Tell whether a result's pixels were edited after it was made. This reads all of them."""
        origin = self.origin_of(result)
        return bool(origin and origin.checksums and origin.checksums[1] != checksum(result.data))

    def detect_edits(self, source: Image) -> None:
        """Notice that a source's array was changed in place, which sends no event."""
        seen = [x.checksums[0] for x in self.results_of(source).values() if x.checksums]
        now = checksum(source.data) if seen else 0
        if any(before != now for before in seen) and self._checksums.get(id_of(source)) != now:
            self._edited(source)
            self._checksums[id_of(source)] = now

    def set_origin(self, layer: Image, origin: Origin) -> None:
        """Note how a layer's present pixels were made."""
        self._origins[layer] = origin

    def detach(self, result: Image) -> None:
        """Make a result an image of its own, which later steps start from."""
        self._store({id_of(self._origins.pop(result).source): None})

    # Adding and removing layers

    def insert(self, layer: Image, origin: Origin) -> None:
        """Add a layer of ours above its source's versions, or a comparison above everything."""
        listed, selected = self.viewer.layers, list(self.viewer.layers.selection)
        below = self.versions_of(origin.source)[-1] if origin.plan else listed[-1]
        if origin.kind in ("preview", "comparison"):
            layer.metadata[layers.TEMPORARY_KEY] = id_of(layer)
        self.set_origin(layer, origin)
        layer.visible = True  # napari cannot add a hidden 2D colour image to the 3D view
        with self.rearranging():
            # napari selects a new layer, and is slow to rebuild its controls for each selection.
            with listed.selection.events.blocker_all():
                listed.insert(listed.index(below) + 1, layer)
                listed.selection.clear()
                listed.selection.update(selected)
            if origin.plan:
                self.added.emit(layer)

    def remove(self, layer: Layer | None) -> None:
        """Remove a layer. If it is selected, what is then seen of its source is selected."""
        listed = self.viewer.layers
        if layer is None or layer not in listed:
            return
        origin, selected = self.origin_of(layer), list(listed.selection)
        with self.rearranging():
            make_canvas_current(self.viewer)
            listed.remove(layer)
            self._forget_removed()
            if origin and layer in selected and origin.source in listed:
                selected[selected.index(layer)] = self.front_of(origin.source)
                layers.select(self.viewer, list(dict.fromkeys(selected)))

    @contextmanager
    def rearranging(self) -> Iterator[None]:
        """Within this block, changes to the layer list are ours, and are reported once."""
        was_rearranging, self.is_rearranging = self.is_rearranging, True
        try:
            yield
        finally:
            self.is_rearranging = was_rearranging
            self._layers_changed()

    def set_has_panels(self, has_panels: bool) -> None:
        """Say whether any panel is open. With none, and no result, no event is listened to."""
        self._has_panels = has_panels
        self._layers_changed()

    def _layers_changed(self) -> None:
        if self.is_rearranging:
            return
        self._forget_removed()
        listed = set(map(id_of, self.viewer.layers))
        for by_id in (self.pending, self.picked, self.examinations):
            for key in by_id.keys() - listed:
                del by_id[key]
        self.history.keep_only(listed.__contains__)
        self._subscriptions.clear()
        if self._has_panels or self._origins:
            self._subscribe(self._subscriptions.add)
        self.changed.emit()

    def _forget_removed(self) -> None:
        listed = set(self.viewer.layers)
        gone = {x: o for x, o in self._origins.items() if x not in listed or o.source not in listed}
        for layer in gone:  # an origin refers to its source, which would never be freed
            del self._origins[layer]
        for layer, origin in gone.items():
            if self.picked.get(id_of(origin.source)) is layer:
                del self.picked[id_of(origin.source)]
            if origin.kind == "preview" and not self.is_rearranging:  # the user discards it
                self.pending.pop(id_of(origin.source), None)
            self.removed.emit(layer, origin)

    def _subscribe(self, on: Callable[..., None]) -> None:
        viewer = self.viewer
        events, dims = viewer.layers.events, viewer.dims.events
        on(partial(make_canvas_current, viewer), events.removing)
        on(self._layers_changed, events.inserted, events.removed, events.reordered)
        on(self._report, viewer.layers.selection.events.changed, dims.order, dims.ndisplay)
        on(self.moved.emit, dims.point, dims.order, dims.ndisplay)
        on(self.moved.emit, dims.margin_left, dims.margin_right)
        self._point = viewer.dims.point
        for layer in viewer.layers:
            events, edited, origin = (
                layer.events,
                partial(self._edited, layer),
                self.origin_of(layer),
            )
            if isinstance(layer, Image) and not (origin and origin.kind == "comparison"):
                on(self._report, events.visible, events.colormap, events.blending, events.opacity)
                on(partial(self.restyled.emit, layer), events.contrast_limits, events.gamma)
                if needs_thumbnail(layer):
                    draw_thumbnail(viewer, layer)
                    on(partial(draw_thumbnail, viewer, layer), events.thumbnail)
            if layers.is_temporary(layer) or not isinstance(layer, Image | layers.MaskLayer):
                continue
            on(self._report, events.name, events.axis_labels)
            on(edited, events.data, events.units, events.scale, events.translate)
            on(edited, events.rotate, events.shear, events.affine)
            if isinstance(layer, Labels):
                on(edited, events.paint)
                on(partial(self._detect_undone_paint, layer), events.set_data)

    def _report(self) -> None:
        if not self.is_rearranging:
            self.changed.emit()

    def _edited(self, layer: Layer) -> None:
        self._checksums.pop(id_of(layer), None)
        self._edits[id_of(layer)] += 1
        self._report()

    def _detect_undone_paint(self, labels: Labels) -> None:
        """Detect undone painting by checksum: its only event, `set_data`, also fires on slicing."""
        point, self._point = self._point, self.viewer.dims.point
        masks = {step.mask for settings in self.pending.values() for step in settings.steps}
        if id_of(labels) not in masks or point != self._point or is_lazy(labels.data):
            return
        if (now := checksum(labels.data)) != self._checksums.get(id_of(labels)):
            self._edited(labels)
            self._checksums[id_of(labels)] = now


def checksum(data: Any) -> int:
    """Compute a CRC of an array in memory. Lazy data and pyramids give the object's id instead."""
    if isinstance(data, Sequence):  # a pyramid, whose wrapper napari recreates
        return id(data[0])
    if is_lazy(data):
        return id(data)
    planes = data if data.ndim > 2 else [data]  # copy a strided stack in parts, not at once
    return reduce(lambda total, x: zlib.crc32(np.ascontiguousarray(x).data, total), planes, 0)


def file_padding(layer: Image) -> Interval | None:
    """Return the range of padding values that the layer's file declares, if it does."""
    padding: Sequence[float] = facts_of(layer).get("padding") or ()
    return (min(padding), max(padding)) if padding else None
