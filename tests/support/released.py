"""A spread of calls whose results a release fixes, and a compact fingerprint of each result.

Run as a script under a release's own code, it prints that release's `tests/released/*.json`, and
saves its recipes, records and curves in the folder that it is given.
"""

import json
import sys
from pathlib import Path

import dask.array as da
import numpy as np

import napari_histeq as nh
from napari_histeq.core import fit_image


def _scene(*shape):
    """Blobs on a ramp, with noise, in 0..1. `RandomState` gives the same numbers for ever."""
    rng = np.random.RandomState(sum(shape))
    y, x = np.indices(shape[-2:]) / np.reshape(shape[-2:], (2, 1, 1))
    gains = rng.uniform(0.4, 1, (*shape[:-2], 1, 1))
    blobs = (np.sin(9 * y) * np.cos(13 * x) > 0.3) * 0.4
    return np.round(gains * (0.1 + 0.3 * x + blobs + rng.uniform(0, 0.2, shape)), 5)


def _inputs():
    plane, stack = _scene(45, 52), _scene(3, 24, 30)
    deep, deep_stack = (4000 * plane).astype("u2"), (4000 * stack).astype("u2")
    padded = np.where(np.tri(45, 52, -20), -2000, 3000 * plane - 1000).astype("i2")
    holes = np.where(np.eye(45, 52), np.nan, plane).astype("f4")
    outlier = np.where(np.arange(plane.size).reshape(plane.shape) == 7, 1e6, plane)
    colour = np.moveaxis(200 * stack, 0, -1).astype("u1")
    disc = np.hypot(*(np.indices(plane.shape) - 22)) < 18
    return {
        "uint8": ((200 * plane).astype("u1"), {}),
        "few levels": ((12 * _scene(130, 140)).astype("u2"), {}),
        "uint16": (deep, {}),
        "wide int32": ((1e7 * plane).astype("i4"), {}),
        "padded": (padded, {"ignore": -2000}),
        "window": (padded, {"value_range": (0, 1500), "dtype": "uint8"}),
        "percentiles": (deep, {"percentiles": (2, 98)}),
        "NaN": (holes, {}),
        "outlier": (outlier, {"dtype": "float32"}),
        "mask": (deep, {"mask": disc, "outside": "keep"}),
        "luminance": (colour, {"rgb": True}),
        "rgb channels": (colour.astype("u2") * 9, {"rgb": True, "color": "channels"}),
        "stack": (deep_stack, {}),
        "slices": (deep_stack, {"independent_axes": (0,)}),
        "volume": (deep_stack, {"spatial_axes": (0, 1, 2)}),
        "lazy": (da.from_array(deep_stack, (2, 11, 16)), {"independent_axes": (0,)}),
        "pyramid": ([deep, deep[::2, ::2]], {}),
        "channels": (deep_stack, {"channel_axis": 0}),
        "channels last": (colour, {"channel_axis": -1, "percentiles": (1, 99), "dtype": "uint16"}),
        "lazy channels": (da.from_array(stack, (2, 11, 16)), {"channel_axis": 0}),
        "auto mask": (np.pad(deep, 30, constant_values=300), {"mask": "auto"}),
        "CT window": (padded, {"value_range": "soft_tissue", "ignore": -2000}),
        "masked array": (np.ma.masked_array(deep, ~disc), {}),
    }


SETTINGS = [
    *((name, {}) for name, method in nh.METHODS.items() if not method.along_series),
    ("he", {"exponent": 0.5}),
    ("rmshe", {"depth": 4}),
    ("bhepl", {"midpoint": False}),
    ("wthe", {"power": 1.5, "upper": 0.9, "lower": 0.05}),
    ("clahe", {"clip_limit": None, "tiles": 3}),
    ("gbhe", {"alpha": 0.4, "kernel": "g2", "inner": "bbhe"}),
    ("gbhe", {"alpha_on": "gradient"}),
    ("mpghe", {"beta": 2}),
    ("mpghe", {"feature": "sobel"}),
    ("mpghe", {"feature": "mean", "radius": 2}),
    ("clahe", {"tile_size": 12, "clip_limit": 1.5}),
    ("swahe", {"size": 9, "clip_limit": None}),
    ("flatten", {"size": 12, "objects": "dark", "shading": "divide", "saturated": 1}),
    ("log", {"strength": 20}),
    ("asinh", {"softness": 0.01}),
    ("he", {"amount": 0.4}),
    ("clahe", {"amount": 0.6}),
    ("nahe", {"min_slope": 0.35, "max_slope": 12, "exponent": 1}),
    ("flatten", {"saturated": None}),
    ("match", {"landmarks": 5}),
    ("match", {"landmarks": "all", "amount": 0.5}),
    ("flatfield", {"dark": 3}),
]
INPUTS = _inputs()


def _reference():
    return (900 * _scene(20, 21)).astype("u2")


def _flat(image, options):
    """Uneven lighting, in the shape of one field of the image."""
    shape = np.shape(image[0] if isinstance(image, list) else image)
    if options.get("rgb") or options.get("channel_axis") == -1:
        shape = shape[:-1]
    if "spatial_axes" not in options:
        shape = shape[-2:]
    return 100 + 50 * _scene(*shape)


def result_of(method, parameters, source):
    image, options = INPUTS[source]
    if nh.METHODS[method].needs_reference:
        parameters = {"reference": _reference(), **parameters}
    if nh.METHODS[method].needs_flat:
        parameters = {"flat": _flat(image, options), **parameters}
    result = nh.enhance(image, method, **parameters, **options)
    return np.asarray(result[-1] if isinstance(result, list) else result)


def fingerprint(result):
    """Its type, and two sums with random signs, in which any changed pixel shows."""
    signs = np.random.RandomState(0).choice([-1.0, 1.0], (2, result.size))
    sums = (signs * np.nan_to_num(result.ravel().astype(float), nan=-1)).sum(axis=1)
    return [result.dtype.str[1:], *(float(f"{x:.11g}") for x in sums)]


STORED = {
    "clahe": ("clahe", {"tile_size": 12}, "channels"),
    "flatten": ("flatten", {"size": 12, "shading": "divide"}, "padded"),
    "swahe": ("swahe", {"size": 9}, "luminance"),
    "asinh": ("asinh", {"softness": 0.01}, "auto mask"),
    "first": ("match", {"reference": "first"}, "slices"),
    "window": ("window", {}, "CT window"),
    "bbhe": ("bbhe", {"channel_axis": 0}, "few levels in channels"),
}
"""The calls whose recipes, records and curves are kept as a release wrote them."""


STORED_IN_FORMAT_2 = {
    "nahe": (lambda: nh.Recipe("nahe", amount=0.7), "uint16"),
    "landmarks": (lambda: nh.Recipe("match", landmarks=4, reference=_reference()), "uint8"),
    "flatfield": (lambda: nh.Recipe("flatfield", flat=100 + 50 * _scene(45, 52), dark=5), "uint16"),
    "steps": (lambda: nh.Recipe("flatten", ignore=-2000).then("clahe", tiles=3), "padded"),
    "curves": (lambda: nh.Recipe("stretch", dtype="uint8").then("gamma", gamma=0.7), "uint16"),
    "channels": (
        lambda: nh.Recipe.per_channel([nh.Recipe("he"), None, nh.Recipe("bbhe")]),
        "stack",
    ),
    "nested": (lambda: nh.Recipe.per_channel(_three_recipes()).then("log"), "stack"),
}
"""The same for recipes that need format 2, each with the name of its input."""


def _three_recipes():
    two_steps = nh.Recipe("stretch", dtype="uint8").then("bbhe")
    return [nh.Recipe("he", value_range=(100, 400)), None, two_steps]


def stored_recipe(name):
    """Return an image, the recipe that was stored under this name, and the arrays it needs."""
    if name in STORED:
        method, parameters, source = STORED[name]
        image, options = INPUTS.get(source) or ((12 * _scene(2, 20, 20)).astype("u2"), {})
        return image, nh.Recipe(method, **parameters | options), {}
    build, source = STORED_IN_FORMAT_2[name]
    recipe, arrays = build(), {"reference": _reference(), "flat": 100 + 50 * _scene(45, 52)}
    image = INPUTS[source][0]
    if source != "padded" and image.dtype != np.uint8:
        image = image // 4  # fewer levels keep the saved curves small
    return image, recipe, {key: arrays[key] for key in recipe.needs}


def make_record(image, recipe):
    fit = fit_image(image, recipe._treatment)
    fit.result()
    return fit.record("image.tif")


def store(folder):
    folder.mkdir()
    fingerprints = {}
    for name in [*STORED, *STORED_IN_FORMAT_2]:
        image, recipe, arrays = stored_recipe(name)
        recipe.save(folder / f"{name}.recipe.json")
        (folder / f"{name}.record.json").write_text(json.dumps(make_record(image, recipe)) + "\n")
        if name in ("window", "bbhe", "nahe", "landmarks", "curves", "channels"):
            curve = nh.fit(image, recipe.method, **recipe.arguments, **arrays)
            curve.save(folder / f"{name}.curve.json")
        fingerprints[name] = fingerprint(recipe(image))
    (folder / "fingerprints.json").write_text(json.dumps(fingerprints) + "\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
    lines = [
        json.dumps(
            [method, parameters, source, *fingerprint(result_of(method, parameters, source))]
        )
        for method, parameters in SETTINGS
        for source in INPUTS
        if (method, source) != ("swahe", "volume")
    ]
    print("[\n" + ",\n".join(lines) + "\n]")
