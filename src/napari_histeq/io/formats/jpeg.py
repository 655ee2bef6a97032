"""JPEG, which is only read: writing it would lose detail."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from napari_histeq.io.formats.png import header_shape, orientation_in, spacing_in
from napari_histeq.io.formats.streaming import check_size
from napari_histeq.io.picture import Picture


def read(path: Path, _stack: ExitStack) -> Picture:
    with JpegImageFile(path) as image:
        check_size(header_shape(image))
        data = np.asarray(image if image.mode == "L" else image.convert("RGB"))
        headers = {"png": {"orientation": orientation_in(image)}}
        return Picture(data, "YXS"[: data.ndim], spacing_in(image), headers=headers)
