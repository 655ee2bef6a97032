"""The images that are timed: scikit-image's cameraman, tiled to any size."""

import numpy as np
import skimage.data

PICTURES = ("photo", "background")
# Along each axis; in a plane, that leaves 90% of the pixels to the background.
FOREGROUND_SHARE = 0.1**0.5


def picture(name: str, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
    """The photo, or its middle on a background of zeros. Deep types use all 16 bits."""
    tile = skimage.data.camera()
    if dtype != "uint8":
        # 256 distinct values would keep any table in the fastest cache, which real data does not.
        low_byte = np.random.default_rng(0).integers(0, 256, tile.shape, np.uint16)
        tile = tile.astype(np.uint16) * 256 + low_byte
    if dtype == "float32":
        tile = (tile / 65535).astype(np.float32)

    rows, columns = shape[-2:]
    repeats = (-(-rows // tile.shape[0]), -(-columns // tile.shape[1]))
    image = np.tile(tile, repeats)[:rows, :columns]
    if name == "background":
        margins = [round(n * (1 - FOREGROUND_SHARE) / 2) for n in image.shape]
        middle = image[tuple(slice(margin, -margin) for margin in margins)]
        image = np.pad(middle, [(margin, margin) for margin in margins])
    if len(shape) == 3:
        image = np.stack([np.roll(image, z, axis=1) for z in range(shape[0])])
    return np.ascontiguousarray(image)
