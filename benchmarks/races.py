"""What is timed beside what, and the ratios to reach."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import ahe
import cv2
import numpy as np
import pyvips
from skimage import exposure, restoration

import napari_histeq as nh
import plain
from napari_histeq.core import METRICS
from pictures import PICTURES, in_color, inside_circle, padded, picture, with_nan

Call = Callable[[np.ndarray], object]

CURVES = [name for name, method in nh.METHODS.items() if method.is_curve]
HISTOGRAM_METRICS = [key for key, metric in METRICS.items() if not metric.needs_windows]
CLIP_LIMIT, TILES = 3.0, 8
WINDOW, BALL = 127, 50


@dataclass(frozen=True)
class Peer:
    name: str
    call: Call
    floor: float
    aim: float
    is_own: bool = False
    """Whether our time is to be kept within the ratio of its. Others are to be beaten by it."""
    is_plain: bool = False
    """Whether it gets the picture as it is, without the race's padding or NaN."""


@dataclass(frozen=True)
class Race:
    work: str
    dtype: str
    ours: Mapping[str, Call]
    peers: Sequence[Peer]
    is_spatial: bool = False
    size: str = "plane"
    """The name of one of the shapes of a `speed.Size`."""
    prepare: Callable[[np.ndarray], np.ndarray] = np.asarray
    pictures: Sequence[str] = PICTURES


@cache
def _reference(dtype: str) -> np.ndarray:
    return picture("photo", dtype, (256, 256))


def _enhance(method: str, image: np.ndarray, **arguments: object) -> np.ndarray:
    if nh.METHODS[method].needs_reference:
        arguments["reference"] = _reference(image.dtype.name)
    return nh.enhance(image, method, **arguments)


def _ours(*methods: str, **arguments: object) -> dict[str, Call]:
    return {method: partial(_enhance, method, **arguments) for method in methods}


def _compare(image: np.ndarray) -> object:
    return nh.compare(
        image, CURVES, metrics=HISTOGRAM_METRICS, reference=_reference(image.dtype.name)
    )


def _enhance_and_measure(image: np.ndarray) -> object:
    return nh.measure(image, nh.enhance(image, "he"))


def _opencv_clahe(image: np.ndarray) -> np.ndarray:
    return cv2.createCLAHE(CLIP_LIMIT, (TILES, TILES)).apply(image)


def _skimage_clahe(image: np.ndarray) -> np.ndarray:
    return exposure.equalize_adapthist(image, [n // TILES for n in image.shape], CLIP_LIMIT / 256)


def _vips_sliding(image: np.ndarray) -> np.ndarray:
    side = min(WINDOW, *image.shape)  # libvips refuses a window larger than the image
    return pyvips.Image.new_from_array(image).hist_local(side, side, max_slope=3).numpy()


def _rolling_ball(image: np.ndarray) -> np.ndarray:
    return image - restoration.rolling_ball(image, radius=BALL // 2)


def _each_slice(call: Call, stack: np.ndarray) -> np.ndarray:
    result = np.empty_like(stack)
    for index, plane in enumerate(stack):
        result[index] = call(plane)
    return result


def _through_luma(call: Call, image: np.ndarray) -> np.ndarray:
    converted = cv2.cvtColor(image, cv2.COLOR_RGB2YCrCb)
    cv2.insertChannel(call(cv2.extractChannel(converted, 0)), converted, 0)
    return cv2.cvtColor(converted, cv2.COLOR_YCrCb2RGB, converted)


def _masked(method: str, image: np.ndarray) -> np.ndarray:
    return nh.enhance(image, method, mask=inside_circle(image.shape))


def _everyday(work: str, dtype: str, ours: dict[str, Call], peer: Peer, **more: Any) -> Race:
    is_spatial = any(name in nh.METHODS and not nh.METHODS[name].is_curve for name in ours)
    return Race(work, dtype, ours, [peer], is_spatial, pictures=("photo",), **more)


def _without(method: str, floor: float, aim: float) -> Peer:
    return Peer("ours without", partial(_enhance, method), floor, aim, is_own=True, is_plain=True)


_clahe = partial(_ours, "clahe", clip_limit=CLIP_LIMIT, tiles=TILES)

RACES = [
    Race("he", "uint8", _ours("he"), [Peer("OpenCV", cv2.equalizeHist, 1.2, 2)]),
    Race(
        "he",
        "uint16",
        _ours("he"),
        [Peer("scikit-image", exposure.equalize_hist, 50, 100)],
        pictures=("photo",),
    ),
    Race(
        "he",
        "uint16",
        _ours("he"),
        [Peer("a copy", np.copy, 3, 2, is_own=True)],
        pictures=("background",),
    ),
    Race(
        "he",
        "float32",
        _ours("he"),
        [
            Peer("scikit-image", exposure.equalize_hist, 8, 15),
            Peer("ahe", ahe.equalize_histogram, 4, 8),
        ],
    ),
    *(
        Race(
            work,
            dtype,
            _ours(*names),
            [Peer("our he", partial(_enhance, "he"), 1.25, 1.1, is_own=True)],
        )
        for work, names in (
            ("other curves", [name for name in CURVES if name not in ("he", "nahe")]),
            ("nahe", ["nahe"]),  # apart, since it also measures the noise
        )
        for dtype in ("uint8", "uint16", "float32")
    ),
    Race("clahe", "uint8", _clahe(), [Peer("OpenCV", _opencv_clahe, 1.3, 2)], is_spatial=True),
    Race("clahe", "uint16", _clahe(), [Peer("OpenCV", _opencv_clahe, 1.1, 2)], is_spatial=True),
    Race(
        "clahe 3D",
        "uint16",
        _clahe(spatial_axes=(0, 1, 2)),
        [Peer("scikit-image", _skimage_clahe, 8, 20)],
        is_spatial=True,
        size="volume",
    ),
    Race(
        "swahe",
        "uint8",
        _ours("swahe", size=WINDOW),
        [Peer("libvips", _vips_sliding, 10, 50)],
        is_spatial=True,
    ),
    Race(
        "flatten",
        "uint16",
        _ours("flatten", size=BALL),
        [Peer("rolling_ball", _rolling_ball, 20, 100)],
        is_spatial=True,
    ),
    Race(
        "detail",
        "uint16",
        _ours("detail"),
        [Peer("equalize_adapthist", exposure.equalize_adapthist, 1, 0.33, is_own=True)],
        is_spatial=True,
        size="half",
    ),
    *(
        Race(name, dtype, _ours(name), [Peer("numpy", peer, 5, 15)], is_spatial=True)
        for name, peer in (("mpghe", plain.mpghe), ("gbhe", plain.gbhe))
        for dtype in ("uint8", "uint16")
    ),
    *(
        Race(
            "compare",
            dtype,
            {"compare": _compare},
            [Peer("enhance + measure", _enhance_and_measure, 2, 1.2, is_own=True)],
        )
        for dtype in ("uint8", "uint16")
    ),
]


RACES += [
    _everyday(
        "clahe small", "uint8", _clahe(), Peer("OpenCV", _opencv_clahe, 0.9, 1.5), size="small"
    ),
    _everyday(
        "clahe slices",
        "uint8",
        _clahe(),
        Peer("OpenCV", partial(_each_slice, _opencv_clahe), 1, 2),
        size="slices",
    ),
    _everyday(
        "he slices",
        "uint8",
        _ours("he", independent_axes=0),
        Peer("OpenCV", partial(_each_slice, cv2.equalizeHist), 0.8, 1.5),
        size="slices",
    ),
    *(
        _everyday(
            f"{name} rgb",
            "uint8",
            _ours(name, rgb=True),
            Peer("OpenCV", partial(_through_luma, peer), 1, 2),
            prepare=in_color,
        )
        for name, peer in (("he", cv2.equalizeHist), ("clahe", _opencv_clahe))
    ),
    *(
        _everyday(
            f"{name} ignore",
            "uint16",
            _ours(name, ignore=0),
            _without(name, *targets),
            prepare=padded,
        )
        for name, targets in {"he": (1.2, 1.05), "clahe": (1.3, 1.1), "mpghe": (2, 1.3)}.items()
    ),
    *(
        _everyday(
            f"{name} mask", "uint16", {name: partial(_masked, name)}, _without(name, *targets)
        )
        for name, targets in {"he": (1.5, 1.2), "clahe": (1.3, 1.1)}.items()
    ),
    *(
        _everyday(
            f"{name} nan", "float32", _ours(name), _without(name, 1.2, 1.05), prepare=with_nan
        )
        for name in ("he", "clahe")
    ),
    _everyday(
        "he tiny",
        "uint8",
        _ours("he"),
        Peer("OpenCV", cv2.equalizeHist, 33, 10, is_own=True),
        size="tiny",
    ),
    Race(
        "suggest",
        "uint16",
        {"suggest": nh.suggest},
        [Peer("equalize_adapthist", exposure.equalize_adapthist, 0.5, 0.5, is_own=True)],
        is_spatial=True,
        size="half",
    ),
]
