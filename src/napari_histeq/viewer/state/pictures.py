"""Groups layers into pictures. A picture is the list of one image's channel layers."""

from collections.abc import Hashable, Sequence

import numpy as np
from napari.layers import Image

from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.file_facts import facts_of
from napari_histeq.viewer.state.store import ViewerState


def channels_of(state: ViewerState, layer: Image) -> list[Image | None]:
    """List all channel layers of a layer's picture, in order. None stands for a deleted one."""
    key, sources = _picture_key(layer), layers.images(state.viewer)
    alike = [x for x in sources if not state.origin_of(x) and _picture_key(x) == key]
    if count := facts_of(layer).get("channel_count"):
        by_index = {facts_of(x)["channel_index"]: x for x in (*alike, layer)}
        return [by_index.get(index) for index in range(count)]
    is_composite = key is not None and any(
        x.blending in layers.SEE_THROUGH_BLENDINGS for x in alike
    )
    return list(alike) if is_composite and layer in alike else [layer]


def pictures_in(state: ViewerState, images: Sequence[Image]) -> list[list[Image | None]]:
    """List the pictures that the layers belong to, each once, as its channel layers."""
    pictures: list[list[Image | None]] = []
    for layer in images:
        if not any(layer in picture for picture in pictures):
            pictures.append(channels_of(state, layer))
    return pictures


def _picture_key(layer: Image) -> Hashable:
    """Return a key that the channels of one file or array share, or None if the layer is alone."""
    if "channel_count" in (facts := facts_of(layer)):
        return str(facts["image_id"])
    base = layer.data.base if isinstance(layer.data, np.ndarray) else None
    whole = layer.source.path or layer.source.sample or (base is not None and id(base))
    if not whole or facts or layer.rgb:
        return None
    return whole, geometry.resolution_shapes(layer)[0], geometry.to_world(layer).tobytes()
