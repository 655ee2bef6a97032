"""The bands of a local Laplacian filter, in the fast form of Aubry et al."""

import math

import numpy as np

from napari_histeq.core.methods.detail.pyramid import GaussianPyramid
from napari_histeq.core.util.arrays import Array
from napari_histeq.core.util.compiling import CompiledLoop

# With fewer references, the gain would ripple with the brightness. With these, it dips by a sixth.
REFERENCES_IN_AN_EDGE = 1.5
ROUNDING = 1e-4


def find_detail_bands(pyramid: GaussianPyramid, edge: float) -> list[Array]:
    """Return a plane's Laplacian pyramid with strong edges left out, finest band first.

    This is a local Laplacian filter: differences well above `edge` are faded out.

    The exact filter builds a pyramid for each sample, around that sample's own brightness. This
    builds one for each of a few reference values, and each sample blends the nearest two.
    """
    plane, spacing = pyramid.layers[0], edge / REFERENCES_IN_AN_EDGE
    bands = [np.zeros(layer.shape, np.float32) for layer in pyramid.layers[:-1]]
    tiles = [pyramid.list_tiles(index) for index in range(len(bands))]
    remapped = np.empty_like(plane)
    first = math.floor((float(plane.min()) - ROUNDING) / spacing)
    last = math.ceil((float(plane.max()) + ROUNDING) / spacing)
    reach = spacing + ROUNDING
    for step in range(first, last + 1):
        reference = step * spacing
        keep_small_differences(plane.ravel(), reference, edge, remapped.ravel())
        fine = remapped
        for index, band in enumerate(bands):
            coarse = pyramid.reduce(fine, index)
            # Most tiles have no sample near this reference, and would gain nothing.
            every, lows, highs = tiles[index]
            near = every[(lows < reference + reach) & (highs > reference - reach)]
            if len(near):
                pyramid.add_expanded(coarse, index, -1, near, fine)  # now the Laplacian band
                blend_in(fine, pyramid.layers[index], reference, spacing, near, band)
            fine = coarse
    return bands


@CompiledLoop
def keep_small_differences(values: Array, reference: float, edge: float, out: Array) -> None:
    """Write `value − reference` to `out`, faded towards 0 where it is larger than `edge`.

    This keeps fine detail and drops strong edges, as a local Laplacian filter needs.
    """
    centre, scale = np.float32(reference), np.float32(1 / (4 * edge) ** 2)
    # This ends the fade just above 0, since arithmetic on subnormal floats is very slow.
    least = np.float32(0.05)
    for i in range(values.size):
        difference = values[i] - centre
        fade = np.float32(1) - scale * difference * difference
        fade = fade if fade > least else np.float32(0)
        fade *= fade
        fade *= fade
        out[i] = difference * fade * fade


@CompiledLoop
def blend_in(
    laplacian: Array,
    brightness: Array,
    reference: float,
    spacing: float,
    tiles: Array,
    band: Array,
) -> None:
    """Add one reference brightness's share to a layer of the local Laplacian filter's output.

    `laplacian` is the detail that was found around that `reference`, and is added to `band` within
    some tiles. Its weight is 1 where a pixel's brightness equals `reference`, and falls to 0 at
    `spacing` from it.
    """
    centre, scale = np.float32(reference), np.float32(1 / spacing)
    for top, bottom, left, right in tiles:
        for y in range(np.uint64(top), np.uint64(bottom)):
            for x in range(np.uint64(left), np.uint64(right)):
                nearness = np.float32(1) - scale * abs(brightness[y, x] - centre)
                band[y, x] += max(nearness, np.float32(0)) * laplacian[y, x]
