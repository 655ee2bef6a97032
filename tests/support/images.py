"""Real images from outside the repository, and small pictures made on the spot."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("HISTEQ_TEST_DATA", ROOT.parent / "shared" / "data"))

GBHE_PAPER = ["7.1.01", "7.1.06", "7.1.07", "7.1.09", "7.1.10", "boat.512"]
SIPI_512 = [*GBHE_PAPER, "5.2.08", "7.1.02"]
SIPI = [*SIPI_512, "4.1.03", "7.2.01"]

# The usual worked example of equalization, and its published result.
JPEG_BLOCK = """
52 55 61  66  70  61 64 73        0  12  53  93 146  53  73 166
63 59 55  90 109  85 69 72       65  32  12 215 235 202 130 158
62 59 68 113 144 104 66 73       57  32 117 239 251 227  93 166
63 58 71 122 154 106 70 69       65  20 154 243 255 231 146 130
67 61 68 104 126  88 68 70       97  53 117 227 247 210 117 146
79 65 60  70  77  68 58 75      190  85  36 146 178 117  20 170
85 71 64  59  55  61 65 83      202 154  73  32  12  53  85 194
87 79 69  68  65  76 78 94      206 190 130 117  85 174 182 219
"""


def jpeg_block():
    return np.hsplit(np.loadtxt(JPEG_BLOCK.strip().splitlines(), np.uint8), 2)


def data_file(name):
    path = DATA / name
    if not path.exists():
        reason = f"{path} is missing; set HISTEQ_TEST_DATA to the folder of real test images"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    return path


def sipi(name):
    image = tifffile.imread(data_file(f"sipi/{name}.tiff"))
    if image.ndim == 3:  # the grey that Yao et al. use
        image = np.floor(image @ [0.298936, 0.587043, 0.114021] + 0.5).astype(np.uint8)
    return image


def medical(name):
    path = data_file(f"medical/{name}")
    return np.load(path) if path.suffix == ".npy" else tifffile.imread(path)


@cache
def _camera():
    return skimage.data.camera()


def picture(rows=48, columns=56):
    """A dull uint8 photograph, with values from about 40 to 125."""
    return _camera()[:: 512 // rows, :: 512 // columns][:rows, :columns] // 3 + 40


def color_picture():
    return skimage.data.astronaut()[::12, ::10] // 2 + 30


def padded_ct(side=160):
    """A photograph stored as a CT slice is: int16, with padding at −2000 outside a circle."""
    rng, (y, x) = np.random.default_rng(0), np.indices((side, side)) - side / 2
    values = picture(side, side) * 20.0 - 800 + rng.normal(0, 9, y.shape)
    return np.where(np.hypot(y, x) < side / 2, values, -2000).astype(np.int16)


def scans():
    """A small image of each type and shape that scanners write."""
    deep = picture(96, 96).astype(np.uint16) * 7 - 280
    return {
        "padded CT": padded_ct(),
        "12-bit MR": np.where(np.tri(96, k=-32), 0, deep).astype(np.uint16),
        "big-endian stack": np.stack([deep[:64, :64], deep[32:, 32:]]).astype(">u2"),
        "colour ultrasound": color_picture(),
    }
