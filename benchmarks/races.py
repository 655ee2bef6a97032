"""What is timed beside what, and the ratios to reach."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial

import ahe
import cv2
import numpy as np
import pyvips
from skimage import exposure, restoration

import napari_histeq as nh
import plain
from napari_histeq.core import METRICS
from pictures import picture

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
    """Our own call, whose time is to be kept within the ratio. Others are to be beaten by it."""


@dataclass(frozen=True)
class Race:
    work: str
    dtype: str
    ours: Mapping[str, Call]
    peers: Sequence[Peer]
    is_spatial: bool = False
    is_volume: bool = False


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
    return pyvips.Image.new_from_array(image).hist_local(WINDOW, WINDOW, max_slope=3).numpy()


def _rolling_ball(image: np.ndarray) -> np.ndarray:
    return image - restoration.rolling_ball(image, radius=BALL // 2)


_clahe = partial(_ours, "clahe", clip_limit=CLIP_LIMIT, tiles=TILES)

RACES = [
    Race("he", "uint8", _ours("he"), [Peer("OpenCV", cv2.equalizeHist, 1.2, 2)]),
    Race("he", "uint16", _ours("he"), [Peer("scikit-image", exposure.equalize_hist, 50, 100)]),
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
            "other curves",
            dtype,
            _ours(*(name for name in CURVES if name != "he")),
            [Peer("our he", partial(_enhance, "he"), 1.25, 1.1, is_own=True)],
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
        is_volume=True,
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
