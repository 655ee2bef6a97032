"""Laying a mask or a reference on an image, by what both files say of their axes and place."""

import itertools
from dataclasses import replace

import numpy as np

from napari_histeq.core import match_channels
from napari_histeq.io.orientation import turn_of
from napari_histeq.io.picture import Picture

MAX_OFFSET_VOXELS = 0.25


def align_mask_to(mask: Picture, image: Picture) -> Picture:
    """Return a mask with its axes ordered and flipped to match those of an image.

    A note is added to the mask if the two files disagree about which way is up.
    """
    if mask.is_rgb:
        mask = replace(mask.mapped(lambda x: x[..., :3].any(axis=-1)), axes=mask.axes[:-1])
    mask = replace(mask, bands=None)
    if mask.placement is not None and image.placement is not None:
        mask = _match_grid(mask, image)
    elif turn_of(mask) != turn_of(image):
        doubt = "it is laid on by index, since the two files do not say alike which way is up"
        mask = replace(mask, notes=[*mask.notes, doubt])
    return match_axes(mask, image)


def match_axes(picture: Picture, image: Picture) -> Picture:
    """Return a picture, such as a mask, with its axes arranged to broadcast against an image.

    It is returned unchanged unless both files name their axes.
    """
    axes, wanted = picture.axes, image.axes if picture.is_rgb else image.axes.removesuffix("S")
    is_named = picture.names_axes and image.names_axes and len(set(axes)) == len(axes)
    if not (is_named and set(axes) <= set(wanted) & set("TCZYXS")):
        return picture
    index = tuple(slice(None) if letter in axes else np.newaxis for letter in wanted)
    return replace(picture.ordered(wanted).mapped(lambda x: x[index]), axes=wanted)


def _match_grid(mask: Picture, image: Picture) -> Picture:
    """Return a mask with its axes renamed and flipped to match a scan's position in the patient.

    Nothing is resampled: a mask on another grid raises `ValueError`.
    """
    assert mask.placement is not None
    assert image.placement is not None
    to_mask = (np.linalg.inv(mask.placement) @ image.placement)[:3]
    # For each of the mask's axes, the image's axis that runs along it.
    along = max(itertools.permutations(range(3)), key=lambda x: abs(to_mask[range(3), x]).prod())
    corners = np.array([*itertools.product(*((0, image.length(x) - 1) for x in "XYZ"), [1])])
    index = dict.fromkeys(mask.axes, slice(None))
    for letter, row, axis in zip("XYZ", to_mask, along, strict=True):
        length = mask.length(letter)
        if length == 1:  # a single plane serves for every slice
            continue
        expected = corners[:, axis] if row[axis] > 0 else length - 1 - corners[:, axis]
        is_off = abs(corners @ row - expected).max() > MAX_OFFSET_VOXELS
        if is_off or length != image.length("XYZ"[axis]):
            raise ValueError(
                "the mask lies elsewhere in the patient than this image, or on another grid; "
                "resample it to the image, or save it as .npy to have it laid on by index"
            )
        index[letter] = slice(None, None, 1 if row[axis] > 0 else -1)
    # An axis of length 1 is dropped, since the image may lack the one that it corresponds to.
    kept = "".join(x for x in mask.axes if x not in "XYZ" or mask.length(x) > 1)
    region = tuple(index[letter] if letter in kept else 0 for letter in mask.axes)
    names = str.maketrans("XYZ", "".join("XYZ"[axis] for axis in along))
    return replace(mask.mapped(lambda x: x[region]), axes=kept.translate(names))


def match_channel_order(picture: Picture, image: Picture) -> Picture:
    """Reorder a picture's channels so that their names match those of an image."""
    order, note = match_channels(picture.channel_names, image.channel_names)
    return picture.take_channels(order).with_note(note) if note else picture


def move_channel_axis(reference: Picture, axis: int | None, ndim: int) -> Picture:
    """Move the reference's channel axis to where the image has its own, counted from the end.

    The image has `ndim` axes, and its channels along `axis`. A reference with no channels gets one.
    """
    if axis is None or not reference.names_axes or reference.is_rgb:
        return reference
    if "C" not in reference.axes:
        reference = replace(reference.mapped(lambda x: x[np.newaxis]), axes=f"C{reference.axes}")
    after = ndim - 1 - axis
    while len(reference.axes) <= after:
        reference = replace(reference.mapped(lambda x: x[np.newaxis]), axes=f"Q{reference.axes}")
    moves = [at for at, letter in enumerate(reference.axes) if at != reference.axes.index("C")]
    moves.insert(len(moves) - after, reference.axes.index("C"))
    return reference.transposed(moves)
