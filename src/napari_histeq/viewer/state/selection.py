"""The images that the panels work on."""

from napari.layers import Image

from napari_histeq.viewer.base import layers
from napari_histeq.viewer.state.store import ViewerState

NO_IMAGE = "Open an image, or try File ▸ Open Sample ▸ Histogram Equalization."
NOT_AN_IMAGE = "Select an image layer in the layer list."


class Selection:
    """Follows napari's selection. Selecting a mask, to draw in it, keeps the images selected."""

    def __init__(self, state: ViewerState) -> None:
        self._state = state
        self._remembered: list[tuple[Image, Image]] = []
        """The image layers that were last selected, each with its source."""
        self.layers: list[Image] = []
        """The selected image layers from the bottom up: sources, results and previews."""
        self.images: list[Image] = []
        """The sources of those layers."""

    @property
    def first(self) -> Image | None:
        """The source whose settings the controls show."""
        return self.images[0] if self.images else None

    @property
    def results(self) -> list[Image]:
        """The selected layers that are kept results."""
        return [x for x in self.layers if self._state.origin_of(x) and not layers.is_temporary(x)]

    @property
    def prompt(self) -> str:
        """The message to show when no image is selected."""
        return NOT_AN_IMAGE if layers.images(self._state.viewer) else NO_IMAGE

    def required(self) -> list[Image]:
        """Return the selected sources, or raise an error that asks for one."""
        if not self.images:
            raise ValueError(self.prompt)
        return list(self.images)

    def update(self) -> None:
        """Read napari's selection. A result that is newly selected becomes the picked one."""
        state, listed = self._state, self._state.viewer.layers
        selected = [layer for layer in listed if layer in listed.selection]
        origins = {layer: state.origin_of(layer) for layer in selected}
        # Masks and the layers of a comparison leave the choice of images as it was.
        neutral = [
            layer
            for layer, origin in origins.items()
            if isinstance(layer, layers.MaskLayer) or (origin and origin.kind == "comparison")
        ]
        images = [x for x in selected if isinstance(x, Image) and x not in neutral]
        if images:
            self._remembered = [(layer, state.source_of(layer)) for layer in images]
        kept = []
        for layer, source in self._remembered:
            if layer in listed and (state.origin_of(layer) or not layers.is_temporary(layer)):
                kept.append((layer, state.source_of(layer)))
            elif source in listed:
                kept.append((source, source))
        self._remembered, before = kept, self.layers
        if not images and len(neutral) < len(selected):
            kept = []
        self.layers = list(dict.fromkeys(layer for layer, _ in kept))
        self.images = list(dict.fromkeys(source for _, source in kept))
        if self.layers != before:
            # With several versions of a source selected, none of them is singled out.
            sources = [source for _, source in kept]
            alone = [x for x in self.results if sources.count(state.source_of(x)) == 1]
            state.picked = {layers.id_of(state.source_of(result)): result for result in alone}

    def move_to(self, shown: list[Image]) -> None:
        """Select these layers in place of their selected versions, so napari's sliders
        act on them.
        """
        state, selected = self._state, list(self._state.viewer.layers.selection)
        by_source = {state.source_of(layer): layer for layer in shown}
        moved = [
            by_source.get(state.source_of(x), x) if isinstance(x, Image) else x for x in selected
        ]
        if moved != selected:
            with state.rearranging():
                layers.select(state.viewer, list(dict.fromkeys(moved)))
