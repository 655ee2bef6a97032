"""A picture as layers: the usual way up, calibrated, and shown as its file asks."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from napari.utils.colormaps import Colormap

from napari_histeq.core import is_lazy, sliceable
from napari_histeq.core.util.arrays import Interval
from napari_histeq.io.formats.units import size_in
from napari_histeq.io.orientation import turn_of, turned, view_of
from napari_histeq.io.picture import NAMED_COLORS, WHITE, AxisStep, Channel, Picture
from napari_histeq.viewer.base.file_facts import FILE_KEY, ImageId
from napari_histeq.viewer.base.layers import as_limits

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

AXIS_LABELS = {"T": "t", "C": "channel", "Z": "z", "Y": "y", "X": "x"}
COLORMAPS = {color: name for name, color in NAMED_COLORS.items()}
DEFAULT_COLORMAPS = ("green", "magenta", "cyan", "yellow", "red", "blue")
# More channels than this, as in a spectrum, stay one layer.
MAX_CHANNEL_LAYERS = 8
MAX_SAMPLE_EDGE = 2048


def layers_of(
    stored: Picture, name: str, files: Sequence[Path], splits_channels: bool, record: Any = None
) -> list[LayerData]:
    """Turn a picture into layer data: one layer, or with `splits_channels` one for each channel."""
    turn = turn_of(stored)
    picture = turned(stored.ordered(stored.viewing_order) if stored.names_axes else stored, turn)
    hollow = replace(picture, data=np.broadcast_to(False, picture.data.shape), coarser=())
    facts = {
        "image_id": ImageId.new(files, hollow, stored.axes, turn),
        "file_axes": stored.axes,
        "turn": tuple(turn),
    }
    if record:
        facts["record"] = record
    count, channels = picture.length("C"), list(picture.channels)
    channels = channels if len(channels) == count else [Channel()] * count
    described = [
        {"name": own_name, "kind": channel.kind, "kind_source": channel.kind_source}
        for own_name, channel in zip(picture.channel_names, channels, strict=True)
    ]
    if not (splits_channels and 1 < count <= MAX_CHANNEL_LAYERS):
        return [_layer(picture, name, channels[0], facts | {"channels": described})]
    made = []
    for index, channel in enumerate(channels):
        own = {
            "channel_index": index,
            "channel_count": count,
            "channels": [described[index]],
            "picture_name": name,
        }
        data, settings, kind = _layer(
            picture.at("C", index),
            f"{name} {channel.name or index + 1}",
            channel,
            facts | own,
        )
        if channel.lut is None and not picture.is_rgb:
            settings["colormap"] = DEFAULT_COLORMAPS[index % len(DEFAULT_COLORMAPS)]
        made.append((data, settings | {"blending": "additive"}, kind))
    return made


def origin_of(picture: Picture) -> dict[str, float]:
    """Return where a picture's first pixel is shown, in the units of its spacing."""
    if picture.placement is None:
        return dict(picture.origin)
    corner = view_of(picture.placement) @ picture.placement[:3, 3]
    return {
        letter: size_in(AxisStep(at, "millimeter"), picture.spacing.get(letter, AxisStep(1.0)).unit)
        for letter, at in zip("XYZ", corner.tolist(), strict=True)
    }


def _layer(picture: Picture, name: str, channel: Channel, facts: dict[str, Any]) -> LayerData:
    axes, origin = picture.axes.removesuffix("S"), origin_of(picture)
    steps = [picture.spacing.get(letter, AxisStep(1.0)) for letter in axes]
    facts = facts | {
        "axes": axes if picture.names_axes else "",
        "channel": channel.name,
        "windows": [tuple(window) for window in channel.windows],
        "padding": picture.padding,
    }
    if picture.placement is not None:
        facts["placement"] = picture.placement.tolist()
    settings = {
        "name": name,
        "rgb": picture.is_rgb,
        "multiscale": bool(picture.coarser),
        "scale": [step.size for step in steps],
        "translate": [origin.get(letter, 0.0) for letter in axes],
        "units": [step.unit or "pixel" for step in steps],
        "gamma": channel.gamma,
        "opacity": channel.opacity,
        "metadata": {FILE_KEY: facts},
    }
    if picture.names_axes:
        labels = (AXIS_LABELS.get(x, str(at - len(axes))) for at, x in enumerate(axes))
        settings["axis_labels"] = list(labels)
    if not picture.is_rgb:
        facts["data_range"] = extent = _data_range(picture)
        facts["limits"] = as_limits(channel.windows[0][1:] if channel.windows else extent)
        settings["colormap"] = _colormap(channel, picture.is_inverted)
        settings["contrast_limits"] = facts["limits"]
    levels = [sliceable(level) for level in (picture.data, *picture.coarser)]
    return levels if picture.coarser else levels[0], settings, "image"


def _colormap(channel: Channel, is_inverted: bool) -> str | Colormap:
    if channel.lut is None or channel.color in COLORMAPS:
        return "gray_r" if is_inverted else COLORMAPS[channel.color or WHITE]
    return Colormap(channel.lut / 255, name=f"lut {zlib.crc32(channel.lut.tobytes()):08x}")


def _data_range(picture: Picture) -> Interval:
    """Find the least and greatest values without padding. Of a lazy image, only a patch is read."""
    data = sliceable((picture.data, *picture.coarser)[-1])
    if is_lazy(data):
        half = MAX_SAMPLE_EDGE // 2
        middle = [slice(max(n // 2 - half, 0), n // 2 + half) for n in data.shape[-2:]]
        data = np.asarray(data[(*(n // 2 for n in data.shape[:-2]), *middle)])
    has_data = np.isfinite(data)
    if picture.padding:
        has_data &= (data < picture.padding[0]) | (data > picture.padding[1])
    values = data if has_data.all() else data[has_data]
    return (float(values.min()), float(values.max())) if values.size else (0, 1)
