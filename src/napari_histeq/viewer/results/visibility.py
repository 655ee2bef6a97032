"""Which layer of a family shows. A family is a source image with its results and previews.

In a composite, two visible members would double a channel, and none would drop it. So exactly
one is kept visible there, whatever is hidden or deleted, even after the panels are closed.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from napari.layers import Image
from psygnal import Signal

from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.layers import id_of
from napari_histeq.viewer.state.options import channel_axis
from napari_histeq.viewer.state.pictures import channels_of
from napari_histeq.viewer.state.store import Origin, ViewerState


class Visibility:
    """Tracks each family's front (displayed) member, and syncs the source's settings to it."""

    changed = Signal()

    def __init__(self, state: ViewerState) -> None:
        self._state = state
        self._fronts: dict[str, list[str]] = {}
        """Source id -> ids of the members brought forward, the latest last."""
        self._is_suspended = False
        self.is_before = False
        """Whether the sources show in place of what was made from them."""
        state.toggled.connect(self._toggled)
        state.removed.connect(self._removed)
        state.moved.connect(self._moved)

    def front_of(self, layer: Image) -> Image:
        """The front member of the layer's family, even while flipped to Before."""
        source = self._state.source_of(layer)
        members = {id_of(member): member for member in self._members(source)}
        latest = reversed(self._fronts.get(id_of(source), ()))
        return next((members[key] for key in latest if key in members), source)

    def fronts(self) -> list[Image]:
        """The front members that are results or temporary layers, not sources."""
        sources = [x for x in layers.images(self._state.viewer) if id_of(x) in self._fronts]
        return [front for front in map(self.front_of, sources) if self._state.origin_of(front)]

    def bring_forward(self, layer: Image) -> None:
        self._put_in_front(layer)
        self._show(self._state.source_of(layer))
        self._update_channel_limits()
        self.show_before(False)

    def choose(self, layer: Image) -> None:
        """Bring a layer to the front, and load the settings that made it into the controls."""
        self.bring_forward(layer)
        self._adopt_settings(layer)

    def _adopt_settings(self, layer: Image) -> None:
        """Give a layer's source the settings that made that layer."""
        state, source = self._state, self._state.source_of(layer)
        origin = state.origin_of(layer)
        settings = origin.settings if origin else state.settings_of(source).untouched()
        if settings and settings != state.settings_of(source).without_empty_steps():
            state.edit({source: settings})

    def show_before(self, is_before: bool) -> None:
        was_before, self.is_before = self.is_before, is_before
        for source in map(self._state.source_of, self.fronts() if was_before != is_before else ()):
            if any(member.visible for member in self._members(source)):
                self._show(source)
        self.changed.emit()

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """Within this context, showing or hiding a layer does not affect its family."""
        was_suspended, self._is_suspended = self._is_suspended, True
        try:
            yield
        finally:
            self._is_suspended = was_suspended

    def _is_in_composite(self, source: Image) -> bool:
        """The lowest channel counts too, though it is often opaque."""
        return layers.is_blended(source) or len(channels_of(self._state, source)) > 1

    def _members(self, source: Image) -> list[Image]:
        origins = {layer: self._state.origin_of(layer) for layer in self._state.viewer.layers}
        return [
            layer
            for layer, x in origins.items()
            if isinstance(layer, Image)
            and (layer is source or (x and x.source is source and x.kind not in ("cell", "wipe")))
        ]

    def _put_in_front(self, layer: Image) -> None:
        """Record the front member. A temporary layer stacks on the old one; others replace it."""
        key = id_of(self._state.source_of(layer))
        covered = self._fronts.get(key, []) if layers.is_temporary(layer) else []
        self._fronts[key] = [*(x for x in covered if x != id_of(layer)), id_of(layer)]

    def _show(self, source: Image) -> None:
        shown = source if self.is_before else self.front_of(source)
        wanted = {member: member is shown for member in self._members(source)}
        if shown is not source:
            wanted[source] = (
                not self._covers(shown) if self._is_in_composite(source) else source.visible
            )
        with self.suspended():
            for member, is_visible in sorted(wanted.items(), key=lambda pair: pair[1]):
                if member.visible != is_visible:
                    member.visible = is_visible

    def _covers(self, layer: Image) -> bool:
        origin = self._state.origin_of(layer)
        assert origin is not None
        with suppress(ValueError):
            visible = geometry.visible_region(self._state.viewer, origin.source)
            return layers.is_temporary(layer) or geometry.contains(origin.region, visible)
        return True

    def _removed(self, origin: Origin) -> None:
        state, source = self._state, origin.source
        listed = set(map(id_of, state.viewer.layers))
        was_in_front = self._fronts.get(id_of(source), [id_of(source)])[-1] not in listed
        if id_of(source) in listed and not self._is_suspended:
            if was_in_front:
                self._put_in_front(self.front_of(source))
                self._show(source)
            is_by_user = not state.is_rearranging
            if is_by_user and (was_in_front or origin.kind == "preview"):
                self._adopt_settings(self.front_of(source))
        self.is_before &= bool(self.fronts())
        self.changed.emit()

    def _moved(self) -> None:
        self._update_channel_limits()
        for front in self.fronts():
            source = self._state.source_of(front)
            if self._is_in_composite(source) and front.visible and not self._is_suspended:
                self._show(source)

    def _toggled(self, layer: Image) -> None:
        source = self._state.source_of(layer)
        members = self._members(source)
        if self._is_suspended or layer not in members or len(members) == 1:
            return
        if not self._is_in_composite(source):  # not a composite: leave visibility to the user
            self._put_in_front(next((x for x in reversed(members) if x.visible), source))
        elif layer.visible or layer is source:
            self._put_in_front(layer)
        elif layer is self.front_of(source):
            self._fronts[id_of(source)].remove(id_of(layer))
        self.show_before(False)
        if self._is_in_composite(source) and (layer.visible or layer is not source):
            self._show(source)
        if layer is self.front_of(source) and layer is not source:
            self._adopt_settings(layer)

    def _update_channel_limits(self) -> None:
        """Set each multichannel result's contrast limits to the visible channel's range."""
        for layer in layers.images(self._state.viewer):
            origin = self._state.origin_of(layer)
            if not (origin and origin.fit and origin.settings and origin.kind == "result"):
                continue
            if (axis := channel_axis(origin.source, origin.settings.step)) is None:
                continue
            with suppress(ValueError):
                at = geometry.visible_region(self._state.viewer, layer)
                is_one = at[axis].stop - at[axis].start == 1
                limits = origin.fit.find_ranges(at)[1] if is_one else origin.fit.result_range
                if (limits := layers.as_limits(limits)) != origin.limits:
                    self._state.set_origin(layer, replace(origin, limits=limits))
                    layer.contrast_limits = limits
