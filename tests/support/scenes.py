"""Scenes with a known truth: each is exposed twice, with the same structure and other noise."""

import io

import numpy as np
import skimage.data
from PIL import Image
from scipy import ndimage


def spots(seed, count=30, side=320, spread=0.9):
    """(Light, outlines) of mottled ellipses of very different brightness."""
    rng, light = np.random.default_rng(seed), np.zeros((side, side))
    y, x = np.ogrid[:side, :side]
    for _ in range(count):
        (at_y, at_x), (tall, wide) = rng.uniform(12, side - 12, 2), rng.uniform(6, 13, 2)
        inside = np.hypot((y - at_y) / tall, (x - at_x) / wide) < 1
        light[inside] = rng.lognormal(5.5, spread)
    mottle = ndimage.gaussian_filter(rng.normal(size=light.shape), 2)
    return ndimage.gaussian_filter(light * np.exp(0.2 * mottle / mottle.std()), 1), light > 0


def camera_shots(photons, seed=0, offset=200):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(photons, (2, *photons.shape)) + rng.normal(
        offset, 1.5, (2, *photons.shape)
    )
    return np.rint(counts).astype(np.uint16)


def smeared_shots(clean, deviation, blur=0.7, seed=0):
    """With noise that neighbours share, as after a reconstruction."""
    white = np.random.default_rng(seed).normal(size=(2, *clean.shape))
    noise = ndimage.gaussian_filter(white, (0, blur, blur))
    return np.rint(clean + deviation * noise / noise.std()).astype(np.int16)


def head(side=384):
    """(Hounsfield units, brain) of a head with faint folds, in air."""
    y, x = np.indices((side, side)) / side - 0.5
    radius = np.hypot(y / 0.38, x / 0.3)
    folds = ndimage.gaussian_filter(np.random.default_rng(4).normal(size=y.shape), 5) > 0
    values = np.select(
        [radius < 0.88, radius < 0.96, radius < 1], [24 + 16 * folds, 1300, 20], -1000
    )
    return ndimage.gaussian_filter(values.astype(float), 0.8), radius < 0.84


def padded_head():
    clean, _ = head()
    y, x = np.indices(clean.shape) / len(clean) - 0.5
    return np.where(np.hypot(y, x) < 0.5, smeared_shots(clean, 4), np.int16(-3024))


def ramp(shape):
    return np.broadcast_to(np.linspace(0.3, 1, shape[1]), shape)


def _jpeg(image):
    file = io.BytesIO()
    Image.fromarray(image.clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=80)
    return np.asarray(Image.open(file))


def _hot_pixel():
    shots = camera_shots(spots(23, 60)[0] / 3 + 10)
    shots[:, 101, 57] = 65535
    return shots


def _vignetted():
    y, x = np.indices((512, 512)) / 512
    lamp = 300 + 5000 * np.exp(-4 * ((y - 0.6) ** 2 + (x - 0.4) ** 2))
    return camera_shots(lamp * (0.8 + skimage.data.grass() / 640))


SCENES = {
    "sparse cells": lambda: camera_shots(spots(21)[0] + 4),
    "crowded cells": lambda: camera_shots(spots(22, 140)[0] * 2 + 30),
    "cells and a hot pixel": _hot_pixel,
    "cells under a ramp": lambda: camera_shots((spots(24)[0] + 120) * ramp((320, 320))),
    "vignetted texture": _vignetted,
    "dim photograph": lambda: camera_shots(skimage.data.astronaut()[..., 1] ** 2.0 / 700),
    "JPEG": lambda: np.array([*map(_jpeg, camera_shots(skimage.data.coins() / 2.5, offset=5))]),
    "printed page": lambda: camera_shots(skimage.data.page() * 4.0),
    "padded CT": padded_head,
}
