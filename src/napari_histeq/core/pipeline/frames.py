"""Loading a flat field and a dark frame to fit an image, and estimating a flat from many fields."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_histeq.core.counting.parts import list_parts
from napari_histeq.core.image.inputs import as_array, compute_lazy, is_lazy, sliceable
from napari_histeq.core.image.pixels import Block, Pixels
from napari_histeq.core.image.sampling import GOLDEN_RATIO
from napari_histeq.core.mapping.calibrated import crop_frame
from napari_histeq.core.methods.flatfield.lighting import (
    is_near_dark,
    log_cells,
    median_ignoring_nan,
    sample_positions,
    shared_lighting,
)
from napari_histeq.core.pipeline.splitting import naming
from napari_histeq.core.pipeline.treatment import Request
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Shape

MAX_FIELDS = 128
# Small fields are read several at a time, since they often share a chunk.
LOADED_PIXELS = 2**22


def load_frame(request: Request, name: str, pixels: Pixels) -> Array:
    """Load the flat or the dark frame, with the image's axes, of which some may have length 1.

    A stack of frames that does not fit the image as it is, is combined by its median.
    """
    shape = _shape_with_color(pixels.whole, pixels.rgb)
    if name not in request.arrays:
        return np.full((1,) * len(shape), request.parameters[name])
    given = sliceable(as_array(request.arrays[name], name))
    own = tuple(given.shape)
    while len(own) > 2 and own[0] == 1:
        own = own[1:]
    # None tries the frame as it is. Then each axis before the plane is tried as that of a stack.
    for stack_axis in (None, *range(len(own) - 2)):
        single = tuple(length for axis, length in enumerate(own) if axis != stack_axis)
        if found := _find_layout(single, request, pixels):
            laid, has_alpha = found
            frame = given[..., :3] if has_alpha else given
            [frame] = compute_lazy([frame]) if is_lazy(frame) else [frame]
            values = np.ma.filled(frame.astype(np.float64), np.nan)
            values = np.where(np.isfinite(values), values, np.nan)
            if stack_axis is not None:
                values = median_ignoring_nan(values, given.ndim - len(own) + stack_axis)
            return values.reshape(laid)
    field = tuple(shape[axis] for axis in sorted(request.spatial_axes(pixels.whole)))
    raise ValueError(
        f"the {name} has shape {given.shape}, which does not fit an image of shape "
        f"{pixels.data.shape}; it needs the shape of one field, {field}, with or without the "
        "image's channels, or of a stack of those"
    )


def _shape_with_color(shape: Shape, is_rgb: bool) -> Shape:
    return (*shape, 3) if is_rgb else shape


def _find_layout(own: Shape, request: Request, pixels: Pixels) -> tuple[Shape, bool] | None:
    """Return the shape that makes a flat or dark frame broadcast to the image, or None.

    `own` is the frame's present shape. The new shape comes with a flag that says whether the frame
    has an alpha channel to drop.
    """
    shape = _shape_with_color(pixels.whole, pixels.rgb)
    spatial = sorted(request.spatial_axes(pixels.whole))
    for axes in _layouts(len(own), request, pixels):
        has_alpha = pixels.rgb and axes[-1] == len(pixels.whole) and own[-1] == 4
        lengths = dict(zip(axes, (*own[:-1], 3) if has_alpha else own, strict=True))
        laid = tuple(lengths.get(axis, 1) for axis in range(len(shape)))
        if _fits(laid, shape, spatial):
            return laid, has_alpha
    return None


def _layouts(ndim: int, request: Request, pixels: Pixels) -> Iterator[list[int]]:
    """Yield lists of the image's axes that the `ndim` axes of a flat or dark frame may match.

    The spatial axes are tried first, then those with the channel axis, and then the last axes.
    """
    every, spatial = range(len(pixels.whole)), request.spatial_axes(pixels.whole)
    channel = request.options.get_channel_axis(len(every))
    for color in ([len(every)], []) if pixels.rgb else ([],):
        last = every[max(len(every) + len(color) - ndim, 0) :]
        for chosen in (spatial, (*spatial, channel), last):
            if len(axes := [axis for axis in every if axis in chosen] + color) == ndim:
                yield axes


def _fits(frame: Shape, image: Shape, spatial: list[int]) -> bool:
    pairs = enumerate(zip(frame, image, strict=True))
    return all(own == length or (own == 1 and axis not in spatial) for axis, (own, length) in pairs)


def mean_light(flat: Array, dark: Array, request: Request) -> Array:
    """Return `mean(flat − dark)` of each channel and colour, over the pixels that got light.

    Flat-field correction multiplies by this, so that the image keeps its brightness.
    """
    light, ndim = flat - dark, flat.ndim - request.options.rgb
    axes = tuple(a for a in range(ndim) if a != request.options.get_channel_axis(ndim))
    is_lit = light > 0
    if not (np.nansum(light, axes) > 0).all():
        raise ValueError("the flat is no brighter than dark, so it shows no lighting")
    return np.asarray(light.mean(axes, where=is_lit, keepdims=True))


class _Field(NamedTuple):
    """One channel or colour of a plane, shrunk to a coarse grid for estimating a flat field."""

    cells: Array | None
    is_near_dark: bool


class FieldSample:
    """Collects up to 128 planes, evenly from any number of images, to estimate their lighting."""

    def __init__(self) -> None:
        self._fields: dict[float, list[_Field]] = {}
        """The channels and colours of each sampled plane, by that plane's `_priority`."""
        self._seen = 0
        self._kind = ""
        self._spatial_axes: Shape = ()
        self._dark = np.zeros(0)
        """The first image's dark frame, in the shape that the flat will have."""

    def add(self, pixels: Pixels, request: Request) -> None:
        """Offer an image's planes to the sample. Once it is full, new planes replace old ones."""
        spatial = tuple(sorted(request.spatial_axes(pixels.whole)))
        if len(spatial) != 2:
            raise ValueError(f"flat='all' works in planes; got {len(spatial)} spatial_axes")
        channel = request.options.get_channel_axis(len(pixels.whole))
        outer = tuple(a for a in range(len(pixels.whole)) if a not in (*spatial, channel))
        shape = tuple(1 if a in outer else n for a, n in enumerate(pixels.whole))
        kind = "×".join(str(shape[axis]) for axis in spatial)
        if pixels.rgb:
            kind += " in colour"
        if channel is not None and shape[channel] > 1:
            kind += f" with {shape[channel]} channels"
        dark = load_frame(request, "dark", pixels)
        if not self._kind:
            self._kind, self._spatial_axes = kind, spatial
            self._dark = np.broadcast_to(
                dark.mean(outer, keepdims=True), _shape_with_color(shape, pixels.rgb)
            )
        elif kind != self._kind:
            raise ValueError(f"its fields are {kind}, and those before it {self._kind}")

        planes = list_parts(pixels.region, outer, by_channel=False)
        regions = {
            _priority(self._seen + at): plane.within(pixels.region)
            for at, plane in enumerate(planes)
        }
        chosen = set(sorted([*self._fields, *regions])[:MAX_FIELDS])
        wanted = [key for key in regions if key in chosen]
        at_once, fields = max(LOADED_PIXELS // math.prod(shape), 1), {}
        for start in range(0, len(wanted), at_once):
            progress.checkpoint()
            keys = wanted[start : start + at_once]
            for key, block in zip(
                keys, pixels.load_regions([regions[x] for x in keys]), strict=True
            ):
                fields[key] = _reduce_field(block, dark, spatial)
        self._fields = {key: x for key, x in (self._fields | fields).items() if key in chosen}
        self._seen += len(planes)

    def flat(self) -> Array:
        """Estimate the flat field. Like a measured one, it includes the dark frame."""
        light = np.empty(self._dark.shape)
        planes = np.moveaxis(light, self._spatial_axes, (-2, -1))
        indices = list(np.ndindex(planes.shape[:-2]))
        for at, index in enumerate(indices):
            fields = [channels[at] for channels in self._fields.values()]
            cells = np.array([field.cells for field in fields if field.cells is not None])
            with naming(f"channel {at}" if len(indices) > 1 else None):
                if len(cells) and 2 * sum(field.is_near_dark for field in fields) > len(fields):
                    raise ValueError(
                        "the background lies about the dark level, so it shows no lighting for "
                        "flat='all' to estimate; give a measured flat, or a lower dark"
                    )
                planes[index] = shared_lighting(cells, planes.shape[-2:])
        return np.asarray(light + self._dark, np.float32)


def _priority(number: int) -> float:
    """Return a number from 0 to 1 for the plane with this index; the lowest ones are sampled.

    The numbers follow the golden ratio, so the sample is spread evenly over any number of planes.
    """
    return number * GOLDEN_RATIO % 1


def _reduce_field(field: Block, dark: Array, spatial: Shape) -> list[_Field]:
    """Shrink each channel and colour of a plane to a coarse grid, for estimating a flat field."""
    rows, columns = (sample_positions(field.shape[axis]) for axis in spatial)

    def sampled(array: Array) -> Array:
        whole = np.broadcast_to(array, _shape_with_color(field.shape, field.rgb))
        return np.moveaxis(whole, spatial, (-2, -1))[..., rows[..., None, None], columns]

    samples = sampled(field.data[..., :3] if field.rgb else field.data)
    light = samples - sampled(crop_frame(dark, field))
    if (uncounted := field.uncounted) is not None:
        light[sampled(uncounted[..., None] if field.rgb else uncounted)] = np.nan
    return [_Field(log_cells(x), is_near_dark(x)) for x in light.reshape(-1, *light.shape[-4:])]
