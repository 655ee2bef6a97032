"""What programs may rely on. Entries can be added here, but never changed or removed."""

import inspect

import npe2
import pytest

import napari_histeq as nh
import napari_histeq.viewer
from napari_histeq.cli import main
from napari_histeq.core import METRICS
from napari_histeq.core.spec.options import Options
from support.images import ROOT

SIGNATURES = {
    nh.enhance: "(image, method='he', **arguments)",
    nh.fit: "(image, method='he', **arguments)",
    nh.measure: "(original, result, *, mask=None, ignore=None, value_range=None, rgb=False, "
    "result_range=None, channel_axis=None)",
    nh.compare: "(image, methods=None, *, metrics=None, **arguments)",
    nh.suggest: "(image, **options)",
    nh.Curve.__call__: "(self, image, *, mask=None)",
    nh.Curve.inverse: "(self, image, *, mask=None)",
    nh.Curve.save: "(self, path)",
    nh.Curve.load: "(path)",
    nh.Recipe: "(method, **arguments)",
    nh.Recipe.__call__: "(self, image, *, mask=None, reference=None, reference_mask=None)",
    nh.Recipe.save: "(self, path)",
    nh.Recipe.load: "(path)",
    napari_histeq.viewer.layer_mask: "(mask_layer, image_layer, point=())",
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
    "flatten": {"size": None, "objects": "bright", "shading": "subtract", "saturated": 0},
}

FLAGS = {
    "enhance": "-o --output --method --recipe --curve --overwrite --one-curve --save-curve --csv "
    "--auto --recursive",
    "compare": "--methods --csv --sheet --overwrite",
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
        nh.Recipe: "arguments load method needs reasons save",
    }.items():
        assert [name for name in dir(kind) if not name.startswith("_")] == members.split()


@pytest.mark.parametrize(("function", "expected"), SIGNATURES.items(), ids=SIGNATURES.values())
def test_the_arguments(function, expected):
    parameters = inspect.signature(function).parameters.values()
    assert str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])) == expected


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


def test_the_command_ids():
    manifest = npe2.PluginManifest.from_file(ROOT / "src" / "napari_histeq" / "napari.yaml")
    widgets = {widget.command for widget in manifest.contributions.widgets}
    names = ["enhance", "histogram", "metrics", "compare", "batch", *PARAMETERS]
    assert widgets >= {f"napari-histeq.{name}" for name in names}
