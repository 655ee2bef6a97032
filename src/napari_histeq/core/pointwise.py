"""Steps that spatial methods apply to each pixel on its own."""

import numpy as np

from napari_histeq.core.arrays import Array, Interval, flat
from napari_histeq.core.kernels.map import (
    interpolate,
    read_nearest,
    signed_root,
    stretch_to,
    with_ends,
)
from napari_histeq.core.scale import Scale


def stretched(values: Array, extent: Interval, top: int, *, rounded: bool = False) -> Array:
    """The values, with `extent` put linearly onto 0..top, and what lies beyond it clipped."""
    out = np.empty(values.shape)
    stretch_to(flat(values), *extent, float(top), rounded, out.reshape(-1))
    return out


def through(curve: Array, scale: Scale, values: Array) -> Array:
    """Whole numbers through a curve that has an entry for each bin of a scale."""
    out = np.empty(values.shape)
    if scale.is_discrete:
        read_nearest(flat(values), float(scale.low), flat(curve), out.reshape(-1))
    else:
        interpolate(*scale.along_bins(values), with_ends(curve, *curve[[0, -1]]), out.reshape(-1))
    return out


def signed_share(values: Array, extent: Interval, power: float) -> Array:
    """`±(value/extreme)**power`, with the sign and the extreme of each value's own side of 0."""
    least, greatest = min(extent[0], -1e-9), max(extent[1], 1e-9)
    out = np.empty(values.shape)
    signed_root(flat(values), least, greatest, power, out.reshape(-1))
    return out
