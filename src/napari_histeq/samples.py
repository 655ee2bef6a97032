"""Sample images, made from those in scikit-image's wheel or synthesized, so none is downloaded."""

from typing import Any, TypeAlias

import numpy as np

from napari_histeq.core.util.arrays import Array

LayerData: TypeAlias = list[tuple[Array, dict[str, Any], str]]

SAMPLES = {
    "retina": "Retina (photograph by Mikael Häggström, CC0)",
    "fluorescence": "Three channels (simulated fluorescence)",
    "ct": "Padded CT (phantom)",
    "narrow": "Narrow peak (moon)",
    "dark": "Dark (camera)",
    "bright": "Bright (coins)",
    "color": "Dull colour (tissue)",
    "volume": "16-bit volume (simulated cells)",
}


def _photograph(name: str) -> Array:
    from skimage import data  # slow to import

    return np.asarray(getattr(data, name)() / 255)


def _layer(name: str, picture: Array) -> LayerData:
    image = np.round(255 * picture).astype(np.uint8)
    return [(image, {"name": name, "rgb": image.ndim == 3, "contrast_limits": (0, 255)}, "image")]


def retina() -> LayerData:
    return _layer("retina", _photograph("retina"))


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


def _blurred(values: Array, sigma: float) -> Array:
    from scipy import ndimage  # slow to import

    return np.asarray(ndimage.gaussian_filter(values, sigma))


def _mottle(rng: np.random.Generator, shape: tuple[int, ...], sigma: float) -> Array:
    """Smooth noise with a standard deviation of 1."""
    values = _blurred(rng.normal(size=shape), sigma)
    return np.asarray(values / values.std())


def fluorescence() -> LayerData:
    """Nuclei, fibres and vesicles, in cells of very different brightness, with a hot pixel."""
    rng, side = np.random.default_rng(3), 512
    y, x = np.indices((side, side))
    nuclei, fibres, vesicles = np.zeros((3, side, side))
    for centre in np.indices((3, 3)).reshape(2, -1).T * 165 + rng.uniform(55, 125, (9, 2)):
        gains, tilt = rng.lognormal(0, 0.9, 3), rng.uniform(0, np.pi)
        across = (y - centre[0]) * np.cos(tilt) + (x - centre[1]) * np.sin(tilt)
        along = (x - centre[1]) * np.cos(tilt) - (y - centre[0]) * np.sin(tilt)
        nuclei += gains[0] * np.clip(8 - 8 * np.hypot(across / 19, along / 27), 0, 1)
        for angle in rng.uniform(0, 2 * np.pi, 46):
            heading = angle + np.cumsum(rng.normal(0, 0.03, rng.integers(50, 110)))
            path = centre + np.cumsum(np.stack([np.sin(heading), np.cos(heading)], 1), axis=0)
            np.add.at(fibres, tuple(path[24:].astype(int).clip(0, side - 1).T), gains[1])
        spots = (centre + rng.normal(0, 34, (70, 2))).astype(int).clip(0, side - 1)
        np.add.at(vesicles, tuple(spots.T), gains[2] * rng.lognormal(0, 0.6, 70))
    lights = {
        "nuclei": ("cyan", 500 * nuclei * np.exp(0.25 * _mottle(rng, y.shape, 2))),
        "fibres": ("magenta", 220 * _blurred(fibres, 0.9)),
        "vesicles": ("yellow", 900 * _blurred(vesicles, 1.3)),
    }
    layers: LayerData = []
    for name, (colormap, light) in lights.items():
        image = (100 + rng.poisson(light + 2)).astype(np.uint16)
        limits = int(image.min()), int(image.max())
        image[40, 470] = 30000 if name == "fibres" else image[40, 470]
        looks = {"colormap": colormap, "blending": "additive", "contrast_limits": limits}
        layers.append((image, {"name": name, "scale": (0.2, 0.2), "units": "um", **looks}, "image"))
    return layers


def ct() -> LayerData:
    """A head in Hounsfield units, with folds, ventricles and a bleed, and padding at −3024."""
    rng, side = np.random.default_rng(0), 512
    y, x = np.indices((side, side)) / side - 0.5
    head = np.hypot(y / 0.39, x / 0.31)
    is_grey_matter = _mottle(rng, y.shape, 6) + 4 * (head - 0.62) > 0
    is_ventricle = np.hypot((y + 0.01) / 0.12, (np.abs(x) - 0.03 - 2 * y**2) / 0.018) < 1
    is_bleed = np.hypot(y - 0.13, x + 0.12) < 0.03
    parts = [is_ventricle, is_bleed, head < 0.87, head < 0.95, head < 1]
    values = np.select(parts, [6, 68, 26 + np.where(is_grey_matter, 13, 0), 1200, 30], -1000)
    scanned = _blurred(values * 1.0, 0.9) + 4 * _mottle(rng, y.shape, 0.6)
    image = np.where(np.hypot(y, x) < 0.5, np.round(scanned), -3024).astype(np.int16)
    return [(image, {"name": "head CT", "scale": (0.45, 0.45), "units": "mm"}, "image")]
