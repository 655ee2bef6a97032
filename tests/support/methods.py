"""Running any method of the catalogue in the same way."""

import napari_histeq as nh
from napari_histeq.core import ImageSet

# `flatfield` and `bleach` fill no range and count no histogram, so they have tests of their own.
ALL = [name for name, method in nh.METHODS.items() if not method.is_calibration]
CURVES = [name for name, method in nh.METHODS.items() if method.is_curve]


def arguments_for(method, image):
    """`match` gets a reference of the image's own type and range."""
    return {"reference": image} if nh.METHODS[method].needs_reference else {}


def run(image, method, **arguments):
    return nh.enhance(image, method, **arguments_for(method, image) | arguments)


def fit(image, method, **arguments):
    return nh.fit(image, method, **arguments_for(method, image) | arguments)


def members(images, treatment):
    """The images as a set that shares one treatment."""
    return ImageSet.from_list([(image, treatment) for image in images])
