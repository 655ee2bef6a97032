"""A region of interest to fit to: one that is drawn, or what is in view."""

from collections.abc import Sequence

from napari.layers import Image, Layer, Shapes

from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.state.editing import set_options
from napari_histeq.viewer.state.settings import Scope
from napari_histeq.viewer.state.store import ViewerState

NAME, KEY = "region", "histeq_region"
EDGE_COLOR, EDGE_WIDTH_FRACTION = "yellow", 0.004


def start_drawing(
    state: ViewerState, images: Sequence[Image], method: str | None, outside: str
) -> None:
    """Mask the images with a Shapes layer, creating it if needed, and enter rectangle mode."""
    viewer, image = state.viewer, images[0]
    if (shapes := _drawn_region(state, image)) is None:
        # A 2D Shapes layer applies to every slice, but only if the last two axes are on screen.
        plane = set(geometry.axes_in_view_order(viewer, image)[-2:])
        ndim = 2 if plane == {image.ndim - 2, image.ndim - 1} else image.ndim
        place = {key: getattr(image, key)[-ndim:] for key in ("scale", "translate", "units")}
        shapes = Shapes(ndim=ndim, name=NAME, metadata={KEY: True}, **place)
        shapes.current_edge_color = EDGE_COLOR
        shapes.current_edge_width = EDGE_WIDTH_FRACTION * max(geometry.resolution_shapes(image)[0])
        make_transparent(shapes)
        viewer.add_layer(shapes)
    scope = _scope_without_view(state, image)
    set_options(state, images, method, mask=layers.id_of(shapes), outside=outside, scope=scope)
    viewer.layers.selection.active = shapes
    shapes.mode = "add_rectangle"


def fit_to_view(state: ViewerState, images: Sequence[Image], method: str | None) -> None:
    """Let the part of each image that is in view now decide its contrast."""
    views = [geometry.region_in_view(state.viewer, layer) for layer in images]
    clear(state, images)
    for layer, view in zip(images, views, strict=True):
        spans = tuple((span.start, span.stop) for span in view)
        set_options(state, [layer], method, scope=Scope.IN_VIEW, view=spans)


def clear(state: ViewerState, images: Sequence[Image], method: str | None = None) -> None:
    """Let the whole of each image decide its contrast again, and hide the region that was drawn."""
    drawn = [shapes for layer in images if (shapes := _drawn_region(state, layer)) is not None]
    scope = _scope_without_view(state, images[0])
    set_options(state, images, method, mask=None, outside="map", scope=scope)
    for shapes in drawn:
        if shapes in state.viewer.layers.selection:
            layers.select(state.viewer, images)
        shapes.visible = False


def make_transparent(layer: Layer | None) -> None:
    """Clear a Shapes layer's fill, which would hide the pixels being enhanced."""
    if isinstance(layer, Shapes):
        layer.current_face_color = "transparent"
        if len(layer.data):
            layer.face_color = "transparent"


def _drawn_region(state: ViewerState, image: Image) -> Shapes | None:
    mask = layers.mask_with_id(state.viewer, state.settings_of(image).step.mask)
    return mask if isinstance(mask, Shapes) and mask.metadata.get(KEY) else None


def _scope_without_view(state: ViewerState, layer: Image) -> Scope:
    scope = state.settings_of(layer).step.scope
    return Scope.WHOLE if scope is Scope.IN_VIEW else scope
