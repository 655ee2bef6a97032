"""Sample images, made from those in scikit-image's wheel or synthesized, so none is downloaded."""

from typing import Any, TypeAlias

import numpy as np

from napari_histeq.core.util.arrays import Array

LayerData: TypeAlias = list[tuple[Array, dict[str, Any], str]]

SAMPLES = {
    "narrow": "Narrow peak (moon)",
    "dark": "Dark (camera)",
    "bright": "Bright (coins)",
    "color": "Dull colour (tissue)",
    "volume": "16-bit volume (cells)",
}


def _photograph(name: str) -> Array:
    from skimage import data  # slow to import

    return np.asarray(getattr(data, name)() / 255)


def _layer(name: str, picture: Array) -> LayerData:
    image = np.round(255 * picture).astype(np.uint8)
    return [(image, {"name": name, "rgb": image.ndim == 3, "contrast_limits": (0, 255)}, "image")]


def narrow() -> LayerData:
    return _layer("moon", _photograph("moon"))


def dark() -> LayerData:
    return _layer("dark camera", 0.4 * _photograph("camera") ** 1.6)


def bright() -> LayerData:
    return _layer("bright coins", 0.55 + 0.45 * _photograph("coins") ** 0.6)


def color() -> LayerData:
    return _layer("dull tissue", 0.2 + 0.35 * _photograph("immunohistochemistry"))


def volume() -> LayerData:
    """Round cells, lit from one side and fading with depth, with photon noise."""
    rng = np.random.default_rng(0)
    shape, scale = (32, 192, 192), (2.0, 0.5, 0.5)
    z, y, x = (axis * step for axis, step in zip(np.ogrid[:32, :192, :192], scale, strict=True))
    light = np.full(shape, 60.0)
    for centre in rng.random((70, 3)) * np.multiply(shape, scale):
        distance = np.sqrt((z - centre[0]) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2)
        light += rng.lognormal(5.5, 0.8) * np.clip(rng.uniform(4, 8) - distance, 0, 1.5)
    image = (100 + rng.poisson(light * np.exp(-z / 60 - x / 50))).astype(np.uint16)
    layer = {"name": "cells", "scale": scale, "units": ("um",) * 3, "axis_labels": tuple("zyx")}
    return [(image, layer, "image")]
