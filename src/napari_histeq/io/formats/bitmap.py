"""JPEG, JPEG 2000 and BMP, which are only read: writing them would lose detail or depth."""

from contextlib import ExitStack
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ExifTags
from PIL.BmpImagePlugin import BmpImageFile
from PIL.ImageFile import ImageFile
from PIL.Jpeg2KImagePlugin import Jpeg2KImageFile
from PIL.JpegImagePlugin import JpegImageFile

from napari_histeq.io.formats.png import header_shape, orientation_in, resolution_in
from napari_histeq.io.formats.streaming import check_size
from napari_histeq.io.picture import GREY_AS_RGBA, Picture
from napari_histeq.io.source import Source

# Not through Image.open, which refuses images far smaller than we allow.
_BY_FIRST_BYTES = {b"BM": BmpImageFile, b"\xff\xd8": JpegImageFile}


def read(source: Source, _stack: ExitStack) -> Picture:
    with _header(source[0]) as image:
        check_size(header_shape(image))
        is_converted = image.mode not in ("L", "RGB", "RGBA", "LA", "I;16")
        if is_converted:
            data = np.asarray(image.convert("RGB"))
            is_grey_palette = image.mode in ("1", "P") and not np.ptp(data, axis=-1).any()
            data = data[..., 0] if is_grey_palette else data
        elif image.format == "JPEG2000":  # Pillow would cut colour to 8 bits
            data = imagecodecs.jpeg2k_decode(source[0].read_bytes())
        else:
            data = np.asarray(image)
        # Pillow makes up 72 dots per inch where a JPEG's EXIF gives none.
        has_size = image.info.get("jfif_unit") or ExifTags.Base.XResolution in image.getexif()
        spacing, dpi = resolution_in(image) if has_size or image.format != "JPEG" else ({}, None)
        is_grey = data.shape[2:] == (2,)
        notes = []
        if is_converted and data.ndim > 2:
            colors = "indexed" if image.mode == "P" else image.mode
            notes.append(f"its {colors} colours are converted to RGB")
        return Picture(
            data[..., GREY_AS_RGBA] if is_grey else data,
            "YXS"[: data.ndim],
            spacing,
            dpi,
            orientation=orientation_in(image),
            is_grey=is_grey,
            icc_profile=None if is_converted else image.info.get("icc_profile"),
            notes=notes,
        )


def _header(path: Path) -> ImageFile:
    with path.open("rb") as stream:
        return _BY_FIRST_BYTES.get(stream.read(2), Jpeg2KImageFile)(path)
