"""Many results as one labelled montage, since napari takes seconds to lay out a large grid."""

from collections.abc import Sequence

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from napari_histeq.core.util.arrays import Array, Interval, normalized

MAX_CELL_SIDE = 768
CAPTION_FRACTION, MIN_CAPTION_HEIGHT = 1 / 12, 8


def montage_of(
    pictures: Sequence[tuple[str, Array, Interval]], screen_axes: Sequence[int], rgb: bool
) -> Array:
    """Draw captioned pictures as one montage from 0 to 1. `screen_axes` is (down, across)."""
    from skimage.util import montage  # slow to import

    step = -(-max(pictures[0][1].shape[axis] for axis in screen_axes) // MAX_CELL_SIDE)
    cells = []
    for name, data, limits in pictures:
        plane = np.moveaxis(data[..., :3] if rgb else data, screen_axes, (0, 1))[::step, ::step]
        shown = normalized(plane, limits).reshape(*plane.shape[:2], -1)
        caption = _caption(name, shown.shape[1])[..., np.newaxis].repeat(shown.shape[2], -1)
        cells.append(np.concatenate([caption, shown]))
    sheet = montage(cells, fill=np.zeros(cells[0].shape[2]), padding_width=2, channel_axis=-1)
    return np.moveaxis(sheet.reshape(*sheet.shape[:2], *plane.shape[2:]), (0, 1), screen_axes)


def _caption(text: str, width: int) -> Array:
    height = max(int(width * CAPTION_FRACTION), MIN_CAPTION_HEIGHT)
    strip = Image.new("L", (width, height))
    ImageDraw.Draw(strip).text((0, 0), text, 255, ImageFont.load_default(0.8 * height))
    return np.asarray(strip, np.float32) / 255
