"""Keeping the contrast limits of results right, as sliders move and as the user drags them."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from napari.layers import Image

from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.state.options import channel_axis
from napari_histeq.viewer.state.store import ViewerState


def follow_channel(state: ViewerState) -> None:
    """Give each result that has a channel axis the contrast limits of the channel in view."""
    for layer in layers.images(state.viewer):
        origin = state.origin_of(layer)
        if not (origin and origin.fit and origin.kind == "result"):
            continue
        if (axis := channel_axis(origin.source, origin.plan.settings.step)) is None:
            continue
        with suppress(ValueError):  # the sliders are outside the layer
            at = geometry.visible_region(state.viewer, layer)
            is_one = at[axis].stop - at[axis].start == 1
            limits = origin.fit.find_ranges(at)[1] if is_one else origin.fit.result_range
            if (limits := layers.as_limits(limits)) != origin.limits:
                state.set_origin(layer, replace(origin, limits=limits))
                layer.contrast_limits = limits


def share_with_partners(state: ViewerState, layer: Image) -> None:
    """Copy a layer's contrast limits and gamma to the results that share its curve.

    Otherwise equal values would no longer look equal, on the canvas or in a figure.
    """
    if not (origin := state.origin_of(layer)) or not origin.plan:
        return
    for key in origin.plan.settings.step.shared_with:
        partner = layers.image_with_id(state.viewer, key)
        if partner is None or partner is origin.source:
            continue
        for version in state.versions_of(partner):
            other = state.origin_of(version)
            if (
                other
                and other.plan.settings == origin.plan.settings
                and other.limits == origin.limits
            ):
                if not np.array_equal(version.contrast_limits, layer.contrast_limits):
                    version.contrast_limits = layer.contrast_limits
                if version.gamma != layer.gamma:
                    version.gamma = layer.gamma
