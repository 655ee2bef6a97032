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
MEDICAL = [
    "ct_head_padded.tif",
    "mr_12bit.tif",
    "mr_stack_big_endian.npy",
    "ultrasound_rgb.tif",
    "xray_10bit_inverted.tif",
]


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
