"""Results side by side in one labelled picture."""

import io
import math
from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from napari_histeq.core import LevelRange, sliceable
from napari_histeq.core.util.arrays import Interval
from napari_histeq.io.formats.streaming import loaded
from napari_histeq.io.picture import Picture

TILE = 320
MARGIN = 8
CAPTION = 24


def thumbnail(picture: Picture, limits: Interval) -> Image.Image:
    """The middle plane, with `limits` as black and white."""
    level_range = LevelRange(*limits)
    ordered = picture.ordered("YXS") if picture.names_axes else picture
    data = sliceable(ordered.data)
    data = data[np.newaxis] if data.ndim - picture.is_rgb == 1 else data
    *outer, rows, columns = data.shape[: data.ndim - picture.is_rgb]
    every = slice(None, None, max(max(rows, columns) // (4 * TILE), 1))
    plane = loaded(data[(*(length // 2 for length in outer), every, every)])
    levels = level_range.levels((plane[..., :3] if picture.is_rgb else plane).astype(np.float64))
    shares = np.nan_to_num(levels / max(level_range.top, 1)).clip(0, 1)
    image = Image.fromarray(np.rint(255 * shares).astype(np.uint8)).convert("RGB")
    image = ImageOps.invert(image) if picture.is_inverted else image
    zoom = TILE / max(image.size)
    size = max(round(image.width * zoom), 1), max(round(image.height * zoom), 1)
    return image.resize(size, Image.Resampling.NEAREST if zoom > 1 else Image.Resampling.BOX)


def contact_sheet(tiles: Sequence[tuple[str, Image.Image]]) -> bytes:
    """A PNG file of labelled thumbnails, which are all of one size."""
    columns = math.ceil(math.sqrt(len(tiles)))
    width, height = TILE + MARGIN, tiles[0][1].height + CAPTION + MARGIN
    size = columns * width + MARGIN, math.ceil(len(tiles) / columns) * height + MARGIN
    sheet = Image.new("RGB", size, "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(16)
    for index, (label, tile) in enumerate(tiles):
        left, top = MARGIN + index % columns * width, MARGIN + index // columns * height
        pen.text((left, top), label, "black", font)
        sheet.paste(tile, (left, top + CAPTION))
    content = io.BytesIO()
    sheet.save(content, "PNG")
    return content.getvalue()
