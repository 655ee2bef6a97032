"""From whatever the user passes as an image or a mask, to `Pixels`."""

from typing import Any

import numpy as np

from napari_histeq.core.arrays import Shape, as_stored, region_of
from napari_histeq.core.options import Options
from napari_histeq.core.pixels import Block, Pixels


def as_array(image: Any, name: str = "image") -> Any:
    """An array of real numbers with at least one of them."""
    if not isinstance(image, np.ma.MaskedArray):
        image = np.asarray(image)
    if image.dtype.kind not in "iuf":
        kind = {"U": "strings", "S": "strings"}.get(image.dtype.kind, image.dtype.name)
        raise TypeError(
            f"the {name} holds {kind} ({image.dtype}), which are not intensities; "
            "integers or floats would work"
        )
    if not image.ndim:
        raise ValueError(f"the {name} must be an array with at least one axis; got one number")
    if 0 in image.shape:
        raise ValueError(f"the {name} is empty, so there is nothing to count; shape {image.shape}")
    return image


def open_pixels(
    image: Any, options: Options, mask: Any = None, *, paired: Any = None, name: str = "image"
) -> Pixels:
    data = as_array(image, name)
    shape = _pixel_shape(data.shape, options.rgb, name)
    arrays = {"data": data}
    if paired is not None:
        arrays["paired"] = as_array(paired, "result")
        if arrays["paired"].shape != data.shape:
            raise ValueError(
                f"both images must have the same shape; got {data.shape} "
                f"and {arrays['paired'].shape}"
            )
    for key, array in list(arrays.items()):
        if isinstance(array, np.ma.MaskedArray):
            hidden = np.ma.getmaskarray(array)
            hidden = hidden.any(axis=-1) if options.rgb else hidden
            arrays["hidden"] = hidden | arrays["hidden"] if "hidden" in arrays else hidden
            arrays[key] = np.asarray(array)
    if mask is not None:
        arrays["mask"] = np.broadcast_to(_checked_mask(mask, shape, options.rgb), shape)
    ignore = options.ignore and as_stored(options.ignore, data.dtype)
    region = region_of(shape)
    return Block(whole=shape, held=region, region=region, rgb=options.rgb, ignore=ignore, **arrays)


def like(image: Any, result: Any) -> Any:
    """The result, in the same wrapping as the image that it came from."""
    if isinstance(image, np.ma.MaskedArray):
        return np.ma.MaskedArray(result, mask=np.ma.getmaskarray(image).copy())
    return result


def _pixel_shape(shape: Shape, rgb: bool, name: str) -> Shape:
    if rgb and (len(shape) < 2 or shape[-1] not in (3, 4)):
        raise ValueError(
            f"rgb=True needs a last axis of length 3 or 4; the {name} has shape {shape}"
        )
    return tuple(map(int, shape[:-1] if rgb else shape))


def _checked_mask(mask: Any, shape: Shape, rgb: bool) -> Any:
    mask = np.ma.filled(mask, 0)
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"the mask must hold booleans or numbers; got {mask.dtype}")
    if rgb and mask.ndim == len(shape) + 1 and mask.shape[-1] in (1, 3, 4):
        mask = mask.any(axis=-1)
    lengths = zip(reversed(mask.shape), reversed(shape), strict=False)
    if mask.ndim > len(shape) or any(own not in (1, wanted) for own, wanted in lengths):
        raise ValueError(f"a mask of shape {mask.shape} does not broadcast to the image's {shape}")
    return mask
