"""What the samples of a TIFF's pixel mean: colour, alpha, further bands, or a palette's index."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage

from napari_histeq.core import sliceable
from napari_histeq.core.util.arrays import Array, convert, full_range, native
from napari_histeq.io.picture import GREY_AS_RGBA, Channel, Picture, blockwise

_OTHER_COLORS: dict[int, str] = {
    PHOTOMETRIC.SEPARATED: "CMYK",
    PHOTOMETRIC.CIELAB: "CIELAB",
    PHOTOMETRIC.ICCLAB: "CIELAB",
    PHOTOMETRIC.ITULAB: "CIELAB",
}
_JPEGS = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_ALPHAS = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)
_FROM_YCBCR = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])


def with_samples(picture: Picture, page: TiffPage, imagej: dict[str, Any] | None) -> Picture:
    """Colour and alpha go to a last axis, S. Other samples are channels."""
    if page.photometric in _OTHER_COLORS:
        raise ValueError(f"its colours are {_OTHER_COLORS[page.photometric]}; convert it to RGB")
    if page.colormap is not None and "S" not in picture.axes:
        return _with_palette(picture, page, imagej is not None)
    count, extras = picture.length("S"), tuple(page.extrasamples)
    is_color = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and count >= 3
    if imagej is not None and "C" not in picture.axes:  # ImageJ's RGB has 8 bits
        is_color = is_color and imagej.get("channels") != count and page.bitspersample <= 8
    is_grey = count == 2 and extras[:1] and extras[0] in _ALPHAS
    if not (is_color or is_grey):
        return replace(picture, axes=picture.axes.replace("S", "Q" if "C" in picture.axes else "C"))
    if not picture.is_rgb:
        picture = picture.ordered("S")
    header = picture.headers["tiff"] | {"extras": extras}
    picture = replace(picture, headers={"tiff": header})
    if is_grey:
        picture = replace(picture.mapped(lambda x: x[..., GREY_AS_RGBA]), is_grey=True)
    kept = 4 if not extras or extras[0] in _ALPHAS else 3
    if is_color and count > kept:
        bands = sliceable(picture.data)[..., kept:]
        picture = replace(picture.mapped(lambda x: x[..., :kept]), bands=bands)
    if page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEGS:
        picture = _each_pixel(picture, _rgb_of).with_note("its YCbCr is converted to RGB")
    return times_alpha(picture, -1) if is_premultiplied(picture) else picture


def is_premultiplied(picture: Picture) -> bool:
    return bool(picture.headers.get("tiff", {}).get("extras", ())[:1] == (EXTRASAMPLE.ASSOCALPHA,))


def times_alpha(picture: Picture, power: int) -> Picture:
    return _each_pixel(picture, partial(_times_alpha, power))


def _each_pixel(picture: Picture, change: Any) -> Picture:
    dtype = native(picture.data.dtype)
    return picture.mapped(lambda x: blockwise(change, sliceable(x, rgb=True), dtype))


def _times_alpha(power: int, pixels: Array) -> Array:
    values, opaque = pixels.astype(np.float64), full_range(pixels.dtype)[1]
    alpha = values[..., 3:] / opaque
    values[..., :3] *= np.where(alpha > 0, alpha, np.inf if power < 0 else 0) ** power
    return convert(values, native(pixels.dtype))


def _rgb_of(pixels: Array) -> Array:
    values, middle = pixels.astype(np.float64), 2 ** (8 * pixels.itemsize - 1)
    values[..., :3] = (values[..., :3] - (0, middle, middle)) @ _FROM_YCBCR.T
    return convert(values, native(pixels.dtype))


def _with_palette(picture: Picture, page: TiffPage, is_imagej: bool) -> Picture:
    """A ramp, or ImageJ's LUT, colours true intensities. Any other palette is applied."""
    table = np.asarray(page.colormap).reshape(3, -1).T.astype(int)
    colors = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    steps = np.diff(table, axis=0)
    is_ramp = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).all()
    if is_imagej or is_ramp or page.photometric != PHOTOMETRIC.PALETTE:
        lut = colors[np.linspace(0, len(colors) - 1, 256).round().astype(int)]
        header = picture.headers["tiff"] | {"colormap": page.colormap}
        channels = [Channel(lut=lut)] * picture.length("C")
        return replace(picture, channels=channels, headers={"tiff": header})

    def column(component: int, indices: Any) -> Any:
        return blockwise(colors[:, component].take, indices, np.uint8)

    notes = [*picture.notes, "its palette is replaced by the colours themselves"]
    if (colors == colors[:, :1]).all():
        return replace(picture.mapped(partial(column, 0)), notes=notes)
    picture = picture.mapped(lambda x: np.stack([column(k, x) for k in range(3)], axis=-1))
    return replace(picture, axes=f"{picture.axes}S", notes=notes)
