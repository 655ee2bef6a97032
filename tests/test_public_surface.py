"""What programs may rely on. Entries can be added here, but never changed or removed."""

import inspect
import re

import npe2
import pytest

import napari_histeq as nh
import napari_histeq.viewer
from napari_histeq.cli import main
from napari_histeq.core import METRICS
from napari_histeq.core.spec.options import OPTION_NAMES, Options
from support.images import ROOT

# Each released call: its positional arguments, and its keywords. A value is the default.
REQUIRED = inspect.Parameter.empty
SHARED = dict.fromkeys(["value_range", "percentiles", "mask", "ignore", "spatial_axes"]) | {
    "outside": "map",
    "independent_axes": (),
    "channel_axis": None,
    "rgb": False,
    "color": "luminance",
    "quick": False,
}
IMAGE, PATH, MASK = {"image": REQUIRED}, {"path": REQUIRED}, {"mask": None}
RECIPE, CURVE = nh.Recipe("he"), nh.fit([1, 2])
CALLS = {
    nh.enhance: (IMAGE | {"method": "he"}, SHARED | {"dtype": None}),
    nh.fit: (IMAGE | {"method": "he"}, SHARED | {"dtype": None}),
    nh.measure: (
        {"original": REQUIRED, "result": REQUIRED},
        dict.fromkeys(["mask", "ignore", "value_range", "result_range", "channel_axis"])
        | {"rgb": False},
    ),
    nh.compare: (IMAGE | {"methods": None}, SHARED | {"dtype": None, "metrics": None}),
    nh.suggest: (IMAGE | {"kind": None, "strength": 1}, SHARED | {"dtype": "auto"}),
    CURVE.__call__: (IMAGE, MASK),
    CURVE.inverse: (IMAGE, MASK),
    CURVE.save: (PATH, {}),
    nh.Curve.load: (PATH, {}),
    nh.Recipe: ({"method": REQUIRED}, SHARED | {"dtype": None}),
    RECIPE.__call__: (IMAGE, MASK | {"reference": None, "reference_mask": None}),
    RECIPE.save: (PATH, {}),
    nh.Recipe.load: (PATH, {}),
    nh.Recipe.per_channel: ({"recipes": REQUIRED, "channel_axis": 0}, {"channel_names": ()}),
    napari_histeq.viewer.layer_mask: (
        {"mask_layer": REQUIRED, "image_layer": REQUIRED, "point": ()},
        {},
    ),
}

OPTIONS = {
    "value_range": None,
    "percentiles": None,
    "outside": "map",
    "ignore": None,
    "independent_axes": [],
    "spatial_axes": None,
    "rgb": False,
    "color": "luminance",
    "dtype": None,
    "quick": False,
}

PARAMETERS = {
    **{name: {} for name in ("bbhe", "dsihe", "esihe", "mmsiche", "qhecl")},
    "he": {"exponent": 1},
    "nahe": {
        "max_slope": 2.5,
        "min_slope": 0.6,
        "max_noise": 0.015,
        "exponent": 0.5,
        "saturated": 0.3,
    },
    "rmshe": {"depth": 2},
    "rsihe": {"depth": 2},
    "bhepl": {"midpoint": True},
    "wthe": {"power": 0.5, "upper": 0.5, "lower": 0.0001},
    "gamma": {"gamma": 0.5},
    "agcwd": {"alpha": 1},
    "mphe": {"smoothing": 0.02},
    "stretch": {"saturated": 1},
    "match": {"reference": None, "reference_mask": None, "landmarks": None},
    "window": {},
    "log": {"strength": 1000},
    "asinh": {"softness": 0.1},
    "gbhe": {"alpha": "auto", "kernel": "g1", "inner": "he", "alpha_on": "equalized"},
    "mpghe": {"alpha": 30, "beta": 0.5, "feature": "laplacian", "radius": 1, "smoothing": 0.02},
    "clahe": {"clip_limit": 3, "tiles": 8, "tile_size": None},
    "swahe": {"size": 127, "clip_limit": 3},
    "flatfield": {},
    "bleach": {"model": "exponential", "background": 0},
    "detail": {"gain": 2.5, "edge": 0.08, "size": 64, "compress": 0},
    "flatten": {"size": None, "objects": "bright", "shading": "subtract", "saturated": 0},
}

FLAGS = {
    "enhance": "-o --output --method --recipe --curve --overwrite --one-curve --save-curve --csv "
    "--auto --recursive --kind",
    "compare": "--methods --csv --sheet --overwrite --report",
}


def test_the_names():
    names = "METHODS Curve Recipe __version__ compare enhance fit measure suggest"
    assert sorted(nh.__all__) == sorted(names.split())
    assert napari_histeq.viewer.__all__ == ["layer_mask"]
    assert (
        " ".join(METRICS)
        == "ambe mse psnr ssim entropy contrast histogram_std eme ccp clarity noise"
    )
    for kind, members in {
        nh.Curve: "inverse load save",
        nh.Recipe: "arguments load method needs per_channel reasons save steps then",
    }.items():
        assert [name for name in dir(kind) if not name.startswith("_")] == members.split()


@pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__qualname__)
def test_released_calls_still_bind_with_their_defaults(function):
    (positional, keywords), signature = CALLS[function], inspect.signature(function)
    by_position = signature.bind(*positional, **keywords).arguments
    assert [by_position[name] for name in positional] == list(positional)
    by_name = signature.bind(**{name: x for name, x in positional.items() if x is REQUIRED})
    by_name.apply_defaults()
    assert by_name.arguments.items() >= (positional | keywords).items()


@pytest.mark.parametrize("function", [nh.enhance, nh.fit, nh.suggest, nh.compare, nh.Recipe])
def test_every_option_is_typed_and_documented(function):
    parameters = inspect.signature(function).parameters
    for name in OPTION_NAMES:
        assert parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
        assert parameters[name].annotation is not inspect.Parameter.empty
        assert re.search(rf"^ *(\w+, )*{name}(, \w+)* : ", function.__doc__, re.MULTILINE), name


def test_the_options_and_parameters():
    assert Options().plain() == OPTIONS
    assert Options().channel_axis is None
    assert PARAMETERS.keys() == nh.METHODS.keys(), "pin a new method's parameters here"
    for name, defaults in PARAMETERS.items():
        assert nh.METHODS[name].defaults().items() >= defaults.items()


def test_the_flags():
    assert set(main.commands) == {"enhance", "suggest", "compare", "methods"}
    shared = {"mask", *OPTIONS, *(key for defaults in PARAMETERS.values() for key in defaults)}
    shared.add("channel_axis")
    for command, own in FLAGS.items():
        flags = {flag for parameter in main.commands[command].params for flag in parameter.opts}
        assert flags >= {*own.split(), *(f"--{name.replace('_', '-')}" for name in shared)}


def test_the_flags_of_suggest():
    flags = {flag for parameter in main.commands["suggest"].params for flag in parameter.opts}
    assert flags >= {"-o", "--output", "--save", "--overwrite", "--kind", "--strength"}


def test_the_command_ids():
    manifest = npe2.PluginManifest.from_file(ROOT / "src" / "napari_histeq" / "napari.yaml")
    widgets = {widget.command for widget in manifest.contributions.widgets}
    names = ["enhance", "histogram", "metrics", "compare", "batch", *PARAMETERS]
    assert widgets >= {f"napari-histeq.{name}" for name in names}
