"""Correcting an image with calibration frames."""

import numpy as np

from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Dark, Flat
from napari_histeq.core.util.arrays import Array


@method(
    "Flat-field correction",
    Family.SPATIAL,
    use="Takes out the lighting that all fields of a plate or a mosaic share. It stretches "
    "nothing, so the fields stay comparable.",
    source="Model and Burkhardt, Cytometry 44, 309–316, 2001. The estimate from many fields is "
    "napari-histeq's, after the smoothed median of Singh et al., Journal of Microscopy 256, "
    "231–236, 2014, doi:10.1111/jmi.12178",
    parameters=[
        Flat(
            "flat",
            None,
            "An image of an even, empty field. 'all' estimates it from all slices, or in a batch "
            "run from all inputs.",
        ),
        Dark("dark", 0.0, "What the camera gives with no light: its offset, or a dark frame."),
    ],
)
def flatfield(image: Array, flat: Array, dark: Array, mean_light: float) -> Array:
    """`(image − dark) / (flat − dark) · mean(flat − dark)`, with a mean for each channel or colour.

    Where `flat` is no brighter than `dark`, the pixel is kept, and is left out of the mean. A stack
    of flats or darks is combined by its median, unless it fits the image as it is. The result is
    clipped only by its type, or by a range that you give. With `dtype`, 8- and 16-bit data is
    scaled from its own type's full range, so that it stays comparable.

    `flat="all"` takes the median of up to 128 evenly spread fields, each divided by its own gain,
    and smooths it by local regression, as widely as lets one half of the fields best predict the
    other. It needs 5 fields, and refuses fields that show the same objects in the same place,
    or whose background lies about `dark`.
    """
    is_lit = flat > dark
    return np.where(is_lit, (image - dark) / np.where(is_lit, flat - dark, 1) * mean_light, image)
