"""The only places where the plugin shows or hides a layer, and saying why one cannot be seen.

Channels add up on the canvas, so two visible versions of one channel would double it. A new version
therefore hides the others, and when it is removed the one below comes back. An opaque version just
covers them. Apart from that, only a comparison changes visibility, and it puts everything back.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from napari.layers import Image, Layer

from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.state.pictures import channels_of
from napari_histeq.viewer.state.store import Origin, ViewerState


class Visibility:
    """Switches layers on and off for the plugin."""

    def __init__(self, state: ViewerState) -> None:
        self._state = state
        state.added.connect(self._added)
        state.removed.connect(self._removed)

    def take_over(self, wanted: Mapping[Layer, bool]) -> None:
        """Show and hide layers for a comparison, until `give_back`."""
        with self._state.rearranging():
            for layer, is_visible in wanted.items():
                self._state.hidden_for_now.setdefault(layers.id_of(layer), layer.visible)
                if layer.visible != is_visible:
                    layer.visible = is_visible

    def give_back(self) -> None:
        """Restore the visibility that layers had before `take_over`."""
        if not (saved := self._state.hidden_for_now):
            return
        with self._state.rearranging():
            self._state.hidden_for_now = {}
            for layer in self._state.viewer.layers:
                if saved.get(layers.id_of(layer), layer.visible) != layer.visible:
                    layer.visible = not layer.visible

    def explain_unseen(self, selected: Sequence[Image]) -> str:
        """Say why the first of the selected layers that cannot be seen is not seen; or
        return "".
        """
        state = self._state
        if state.hidden_for_now or state.viewer.canvas.grid.enabled:
            return ""
        for layer in selected:
            if not state.is_visible(layer):
                return f"{layer.name} is hidden."
        above = self._list_covering(selected[0]) if len(selected) == 1 else []
        return f"{above[-1].name} covers {selected[0].name}." if above else ""

    def uncover(self, selected: Sequence[Image]) -> None:
        """Show the selected layers and hide what covers them, because the user asked for that."""
        with self._state.rearranging():
            for layer in selected:
                for above in self._list_covering(layer):
                    if above not in selected:
                        self._set_visible(above, False)
                self._set_visible(layer, True)
                self._hide_other_versions(layer)

    def _list_covering(self, layer: Image) -> list[Image]:
        """List the visible, opaque layers that lie over the middle of a layer."""
        viewer, found = self._state.viewer, []
        listed = list(viewer.layers)
        for above in listed[listed.index(layer) + 1 :]:
            if not isinstance(above, Image) or not above.visible or layers.is_blended(above):
                continue
            origin = self._state.origin_of(above)
            with suppress(ValueError):  # it has no slice here
                geometry.visible_region(viewer, above)
                if geometry.lies_over_middle(viewer, above, layer) and (not origin or origin.plan):
                    found.append(above)
        return found

    def _set_visible(self, layer: Image, is_visible: bool) -> None:
        if layers.id_of(layer) in self._state.hidden_for_now:
            self._state.hidden_for_now[layers.id_of(layer)] = is_visible
        elif layer.visible != is_visible:
            layer.visible = is_visible

    def _hide_other_versions(self, layer: Image) -> None:
        source = self._state.source_of(layer)
        # The lowest channel counts too, though it is often opaque.
        if layers.is_blended(source) or len(channels_of(self._state, source)) > 1:
            for other in self._state.versions_of(source):
                if other is not layer:
                    self._set_visible(other, False)

    def _added(self, layer: Image) -> None:
        self._hide_other_versions(layer)

    def _removed(self, layer: Image, origin: Origin) -> None:
        state = self._state
        if origin.plan and origin.source in state.viewer.layers and state.is_visible(layer):
            self._set_visible(state.front_of(origin.source), True)
