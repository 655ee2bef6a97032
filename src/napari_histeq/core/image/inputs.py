"""Wrapping whatever a user passes as an image or a mask as `Pixels`, and wrapping results alike."""

import itertools
import math
import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_histeq.core.image.auto_mask import with_auto_mask
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import Array, Shape, full_region


def _is_instance(value: Any, module: str, name: str) -> bool:
    """Check a value's class without importing its library, which may not be installed."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name, ()))


def _is_xarray(value: Any) -> bool:
    return _is_instance(value, "xarray", "DataArray")


def _is_picture(value: Any) -> bool:
    return _is_instance(value, "PIL.Image", "Image")


class PalettePictureError(ValueError, TypeError):
    """A Pillow picture holds indices into a colour palette, which are not intensities.

    It is both a `ValueError` and a `TypeError`, since programs may catch either.
    """


def _grey_of_palette(picture: Any, name: str) -> Array:
    """Return the greys of a Pillow picture with a palette, or refuse it if it has colours."""
    colors = np.asarray(picture.convert("RGBA"))[..., :3]
    if picture.mode != "P" or (colors != colors[..., :1]).any():
        raise PalettePictureError(
            f"the {name} is a palette picture (mode {picture.mode!r}), whose values are not "
            "intensities; pass its .convert('RGBA') with rgb=True, or its .convert('L')"
        )
    return colors[..., 0]


def _unwrapped(value: Any) -> Any:
    """Return a numpy array for data in memory, or else the object that reads it on demand."""
    if _is_xarray(value):
        # `.data` would load a variable that xarray reads from its file on demand.
        is_on_file = value.chunks is None and not getattr(value.variable, "_in_memory", True)
        return value.variable if is_on_file else _unwrapped(value.data)
    if isinstance(value, np.ma.MaskedArray) or (isinstance(value, np.memmap) and value.filename):
        return value
    is_readable = hasattr(value, "__getitem__") and isinstance(
        getattr(value, "dtype", None), np.dtype
    )
    is_loaded = isinstance(value, np.ndarray | np.generic) or _is_instance(
        value, "pandas", "Series"
    )
    return value if is_readable and not is_loaded else np.asarray(value)


def is_lazy(array: Any) -> bool:
    """Tell whether an array is read on demand, as dask and zarr arrays and memory maps are."""
    array = _unwrapped(array)
    return isinstance(array, np.memmap) or not isinstance(array, np.ndarray)


class Resolutions(list[Any]):
    """A list of arrays that are one image at several resolutions, even if there is just one.

    The class tells such a pyramid from an ordinary list.
    """

    @property
    def shape(self) -> Shape:
        return tuple(self[0].shape)


def get_resolutions(image: Any) -> list[Any] | None:
    """Return the resolutions of a pyramid, finest first; or None for a single image."""
    if not isinstance(image, Sequence) or not image or isinstance(image, str):
        return None
    if not all(getattr(resolution, "shape", None) for resolution in image):
        return None
    sizes = [math.prod(resolution.shape) for resolution in image]
    is_shrinking = len(sizes) > 1 and all(a > b for a, b in itertools.pairwise(sizes))
    # napari's own pyramid has a shape, and may have a single resolution.
    return list(image) if is_shrinking or hasattr(image, "shape") else None


def as_array(image: Any, name: str = "image") -> Any:
    """Check that an image is a non-empty array of numbers, and return that array.

    For a pyramid, this is the finest resolution. `name` is used in error messages.
    """
    if isinstance(image, str | os.PathLike):
        raise TypeError(f"the {name} must be an array, not a file name; read the file first")
    if _is_picture(image) and image.mode in ("P", "PA"):
        image = _grey_of_palette(image, name)
    image = _unwrapped((get_resolutions(image) or [image])[0])
    if image.dtype.kind not in "iuf":
        kind = {"U": "strings", "S": "strings"}.get(image.dtype.kind, image.dtype.name)
        raise TypeError(
            f"the {name} holds {kind} ({image.dtype}), which are not intensities; "
            "integers or floats would work"
        )
    if not image.shape:
        raise ValueError(f"the {name} must be an array with at least one axis; got one number")
    if 0 in image.shape:
        raise ValueError(f"the {name} is empty, so there is nothing to count; shape {image.shape}")
    if math.isnan(sum(image.shape)):
        raise ValueError(f"the {name} has unknown chunk sizes; call compute_chunk_sizes() on it")
    return image


def _masked_namespace(array: Any) -> Any:
    """Return `numpy.ma` or `dask.array.ma` for a masked array, and None for any other."""
    if _is_instance(array, "dask.array", "Array"):
        is_masked = isinstance(
            sys.modules["dask.array"].utils.meta_from_array(array), np.ma.MaskedArray
        )
        return sys.modules["dask.array"].ma if is_masked else None
    return np.ma if isinstance(array, np.ma.MaskedArray) else None


def open_pixels(
    image: Any, options: Options, mask: Any = None, *, paired: Any = None, name: str = "image"
) -> Pixels:
    """Check an image and its mask, and wrap them as `Pixels`. Nothing is copied.

    An array as `mask` overrides the option `mask="auto"`. `paired` is a result to measure against
    the image, and `name` is used in error messages.
    """
    pixels = _opened(image, options, mask, paired, name)
    return with_auto_mask(pixels, options) if options.mask and mask is None else pixels


def _opened(image: Any, options: Options, mask: Any, paired: Any, name: str) -> Pixels:
    data = as_array(image, name)
    if options.rgb and _is_picture(image) and image.mode not in ("RGB", "RGBA", "RGBX"):
        raise ValueError(f"rgb=True, but the {name} has mode {image.mode!r}; .convert('RGB') it")
    shape = pixel_shape(data.shape, options.rgb, name)
    arrays = {"data": data}
    if paired is not None:
        arrays["paired"] = as_array(paired, "result")
        if arrays["paired"].shape != data.shape:
            raise ValueError(
                f"both images must have the same shape; got {data.shape} "
                f"and {arrays['paired'].shape}"
            )
    stays_lazy = any(map(is_lazy, arrays.values()))
    for key, array in list(arrays.items()):
        if ma := _masked_namespace(array):
            hidden = ma.getmaskarray(array)
            hidden = hidden.any(axis=-1) if options.rgb else hidden
            arrays["hidden"] = hidden | arrays["hidden"] if "hidden" in arrays else hidden
            arrays[key] = ma.getdata(array)
    if mask is not None:
        arrays["mask"] = checked_mask(mask, image, shape, options.rgb)

    region, ignore = full_region(shape), options.ignored_in(data.dtype)
    layout: dict[str, Any] = {"whole": shape, "held": region, "region": region, "ignore": ignore}
    if stays_lazy:
        from napari_histeq.core.image.lazy_arrays import aligned
        from napari_histeq.core.image.lazy_pixels import LazyPixels

        return LazyPixels(rgb=options.rgb, **layout, **aligned(arrays, shape, options.rgb))
    if mask is not None:
        loaded = np.asarray(arrays["mask"][full_region(arrays["mask"].shape)])
        arrays["mask"] = np.broadcast_to(loaded, shape)
    return Block(rgb=options.rgb, **layout, **arrays)


def like(image: Any, result: Any) -> Any:
    """Return `result` as an xarray or a masked array if `image` is one, and otherwise unchanged."""
    if _is_xarray(image):
        wrapped = image.copy(deep=False, data=result)
        wrapped.attrs, wrapped.encoding = dict(image.attrs), {}
        return wrapped
    if ma := _masked_namespace(image):
        return ma.masked_array(result, ma.getmaskarray(image).copy())
    return result


def masked(array: Any, flags: Any) -> Any:
    """Return a numpy or dask array as a masked array that hides the pixels where `flags` is True.

    If `flags` is None, the array is returned unchanged.
    """
    if flags is None:
        return array
    if not is_lazy(array):
        return np.ma.masked_array(array, flags)
    import dask.array as da  # slow to import

    return da.ma.masked_array(array, flags.rechunk(array.chunks, method="tasks"))


def in_axis_order(mask: Any, image: Any, rgb: bool) -> Any:
    """Order the axes of an xarray mask like those of its xarray image.

    Other masks are unchanged.
    """
    if not (_is_xarray(mask) and _is_xarray(image)):
        return mask
    dims = image.dims[:-1] if rgb else image.dims
    if not set(mask.dims) <= set(dims):
        return mask
    return mask.expand_dims([dim for dim in dims if dim not in mask.dims]).transpose(*dims)


def pixel_shape(shape: Shape, rgb: bool, name: str = "image") -> Shape:
    """Return an array's shape without its colour axis, after checking that axis."""
    if rgb and (len(shape) < 2 or shape[-1] not in (3, 4)):
        raise ValueError(
            f"rgb=True needs a last axis of length 3 or 4; the {name} has shape {shape}"
        )
    return tuple(map(int, shape[:-1] if rgb else shape))


def checked_mask(mask: Any, image: Any, shape: Shape, rgb: bool) -> Any:
    """Return a mask as an array that broadcasts to `shape`, or raise an error if it cannot."""
    if isinstance(mask, str):
        raise TypeError(f"the mask must be an array here; got {mask!r}")
    mask = in_axis_order(mask, image, rgb)
    mask = _unwrapped((get_resolutions(mask) or [mask])[0])
    if ma := _masked_namespace(mask):
        mask = ma.filled(mask, 0)
    if mask.dtype.kind not in "biuf":
        raise TypeError(f"the mask must hold booleans or numbers; got {mask.dtype}")
    if rgb and len(mask.shape) == len(shape) + 1 and mask.shape[-1] in (1, 3, 4):
        mask = sliceable(mask).any(axis=-1)
    lengths = zip(reversed(mask.shape), reversed(shape), strict=False)
    if len(mask.shape) > len(shape) or any(own not in (1, wanted) for own, wanted in lengths):
        raise ValueError(f"a mask of shape {mask.shape} does not broadcast to the image's {shape}")
    return mask


def sliceable(array: Any, rgb: bool = False) -> Any:
    """Convert to a numpy or dask array, both of which can be sliced without reading any pixels."""
    if not is_lazy(array):
        return _unwrapped(array)
    from napari_histeq.core.image.lazy_arrays import to_dask

    return to_dask(_unwrapped(array), rgb=rgb)


def are_equal(first: Any, second: Any) -> bool:
    """Compare two arrays, or lists of them, taking NaN as equal. Lazy ones are read in chunks."""
    if first is second or first is None or second is None:
        return first is second
    if all(isinstance(x, Sequence) and x and hasattr(x[0], "shape") for x in (first, second)):
        return len(first) == len(second) and all(map(are_equal, first, second))
    if any(isinstance(x, Sequence) and x and getattr(x[0], "shape", ()) for x in (first, second)):
        return False
    a, b = sliceable(first), sliceable(second)
    if a.shape != b.shape:
        return False
    hidden = [ma.getmaskarray(x) if (ma := _masked_namespace(x)) else False for x in (a, b)]
    return bool(np.all(hidden[0] == hidden[1]) and ((a == b) | ((a != a) & (b != b))).all())


def compute_lazy(arrays: Sequence[Any]) -> Any:
    """Compute dask arrays together, with a way to cancel."""
    from napari_histeq.core.image.scheduling import compute  # this imports dask

    return compute(arrays)
