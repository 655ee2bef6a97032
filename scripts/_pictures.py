"""Runs inside the environment: the manual's pictures of real images from scikit-image's wheel."""

import io
from pathlib import Path

import skimage.data
from PIL import Image

import napari_histeq as nh
from _environment import ROOT
from napari_histeq import figures
from napari_histeq.core.util.arrays import Array

GREEN = 1  # where a retina's vessels show best


def view(title: str, image: Array) -> figures.View:
    return figures.View(title, [figures.Plane(image, (0, 255))])


def auto(image: Array) -> Array:
    return nh.suggest(image, rgb=image.ndim == 3)(image)


def before_and_after() -> bytes:
    images = {
        "Retina, green channel": skimage.data.retina()[..., GREEN],
        "Stained colon tissue": skimage.data.immunohistochemistry(),
    }
    views = []
    for title, image in images.items():
        views += [view(title, image), view("After Auto", auto(image))]
    return figures.contact_sheet(views, group=len(views))


def every_method() -> bytes:
    image = skimage.data.retina()[350:1050, 130:830, GREEN]
    views = [view("original", image), view("Auto", auto(image))]
    for name, method in nh.METHODS.items():
        needs_more = method.needs_image or method.along_series
        if not needs_more and name != "window":  # at its default, that is the original
            views.append(view(name, nh.enhance(image, name)))
    return figures.contact_sheet(views)


def save(sheet: bytes, path: Path, mode: str) -> None:
    Image.open(io.BytesIO(sheet)).convert(mode).save(path, optimize=True)


if __name__ == "__main__":
    save(before_and_after(), ROOT / "docs" / "auto.png", "RGB")
    save(every_method(), ROOT / "docs" / "methods.png", "L")
