"""Turning layers back into a `Picture` to be saved, with their file's metadata and the user's
changes.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from napari.utils.colormaps import Colormap

from napari_histeq.core import read_treatment, sliceable
from napari_histeq.core.util.arrays import Array
from napari_histeq.figures import Plane, blended
from napari_histeq.io.formats.checks import unknown_units
from napari_histeq.io.formats.streaming import loaded
from napari_histeq.io.formats.units import size_in, step_of
from napari_histeq.io.orientation import turned
from napari_histeq.io.picture import WHITE, AxisStep, Channel, Picture, Window, ramp_to
from napari_histeq.viewer.base.file_facts import CHANNEL_LABELS, FILE_KEY, image_id_in
from napari_histeq.viewer.base.layers import RECORD_KEY, as_limits
from napari_histeq.viewer.files.to_layers import LayerData, origin_of

State: TypeAlias = dict[str, Any]

_LETTERS = {"time": "T"} | {x: x.upper() for x in "tzyx"} | dict.fromkeys(CHANNEL_LABELS, "C")
_GREY = ramp_to(WHITE)


def as_stored(layer_data: Sequence[LayerData], path: Path) -> Picture:
    """Join layers into a picture with their own values, laid out like the file that
    they came from.
    """
    picture = _in_file_layout(_stacked(layer_data), layer_data[0][1])
    own = picture.headers.get("tiff", {})
    has_own_metadata = own.get("flavor") == "plain" and set(own["metadata"]) - {"axes"}
    is_kept = own.get("flavor") == "imagej" or ".ome." in path.name.lower()
    image = image_id_in(layer_data[0][1]["metadata"])
    if image and _has_changed(_stacked(layer_data), image.picture):
        own = {}
    if own and (is_kept or has_own_metadata or picture.is_rgb):
        return picture
    return replace(picture, headers={**picture.headers, "tiff": {"flavor": "imagej"}})


def _has_changed(new: Picture, old: Picture) -> bool:
    pairs = zip(new.channels, old.channels, strict=False)
    is_recolored = any((now.color or WHITE) != was.color for now, was in pairs if was.color)
    return is_recolored or (new.spacing, new.origin) != (old.spacing, old.origin)


def as_shown(layer_data: Sequence[LayerData]) -> Picture:
    """Draw the visible layers as napari does.

    One layer with plain display settings keeps its values.
    """
    picture, states = _stacked(layer_data), [state for _, state, _ in layer_data]
    if len(states) == 1 and _is_drawn_plainly(picture, states[0]):
        return _in_file_layout(picture, states[0])
    plane = picture.ordered("YXS").data.shape[: picture.data.ndim - picture.is_rgb][-2:]
    if picture.data.size != len(states) * np.prod(plane) * picture.length("S"):
        raise ValueError("PNG holds one plane, and this is a stack; write a .tif instead")
    pixels = loaded(picture.ordered("YXS").data).reshape(len(states), *plane, -1)
    visible = [k for k, state in enumerate(states) if state["visible"]] or range(len(states))
    data = blended([_plane(pixels[k], states[k]) for k in visible])
    is_grey = not np.ptp(data, axis=-1).any()
    return Picture(
        data[..., 0] if is_grey else data,
        "YX" if is_grey else "YXS",
        picture.spacing,
        picture.dpi,
        icc_profile=picture.icc_profile if picture.is_rgb and not is_grey else None,
        notes=[*picture.notes, "it holds the picture as it is shown, in 8 bits, not its values"],
    )


def _is_drawn_plainly(picture: Picture, state: State) -> bool:
    """Tell whether a layer is grey, has the contrast limits that it came with, and fits a PNG."""
    facts, record = (state["metadata"].get(key, {}) for key in (FILE_KEY, RECORD_KEY))
    limits = state["contrast_limits"]
    if not picture.is_rgb:
        limits = record.get("result_range") or facts.get("limits", limits)
    elif picture.data.dtype.kind == "u":
        limits = record.get("result_range") or (0, np.iinfo(picture.data.dtype).max)
    return (
        picture.data.dtype.name in ("uint8", "uint16")
        and np.allclose(state["contrast_limits"], as_limits(limits))
        and (state["gamma"], state["opacity"]) == (1, 1)
        and (picture.is_rgb or np.array_equal(_lut(state), _GREY))
    )


def _plane(pixels: Array, state: State) -> Plane:
    """Pair pixels, whose last axis is their colour samples, with a layer's display settings."""
    values, lut = (pixels, None) if state["rgb"] else (pixels[..., 0], _lut(state))
    return Plane(
        values,
        state["contrast_limits"],
        state["gamma"],
        state["opacity"],
        lut,
        blending=state["blending"],
    )


def _lut(state: State) -> Array:
    colors = Colormap(**state["colormap"]).map(np.linspace(0, 1, 256))[:, :3]
    return np.asarray(np.rint(255 * colors), np.uint8)


def _in_file_layout(picture: Picture, state: State) -> Picture:
    image = image_id_in(state["metadata"])
    if image is None or not set(image.picture.axes) - {"C"} <= set(picture.axes):
        return picture
    picture = turned(picture, image.turn.inverse)
    is_in_order = image.picture.names_axes and set(picture.axes) <= set(image.stored_axes)
    return picture.ordered(image.stored_axes) if is_in_order else picture


def _stacked(layer_data: Sequence[LayerData]) -> Picture:
    """Turn layers into one picture. Several layers become its channels."""
    pictures = [_picture(data, state) for data, state, _ in layer_data]
    states, first = [state for _, state, _ in layer_data], pictures[0]
    facts = [state["metadata"].get(FILE_KEY, {}) for state in states]
    found = [(x.get("image_id"), x.get("channel_index", 0)) for x in facts]
    if found != [(found[0][0], k) for k in range(facts[0].get("channel_count", 1))]:
        first = replace(first, headers={})  # they describe the channels of the file
    if len(pictures) == 1:
        return first

    def geometry_key(x: Picture) -> object:
        place = x.origin if x.placement is None else x.placement.round(3).tolist()
        return x.data.shape, x.axes, x.spacing, place, len(x.coarser)

    for picture, state in zip(pictures, states, strict=True):
        if set(picture.axes) & set("CS"):
            raise ValueError(f"{state['name']} has channels of its own; save it alone")
        if geometry_key(picture) != geometry_key(first):
            raise ValueError(
                f"{state['name']} differs from {states[0]['name']} in shape or place, "
                "so they are no channels of one image; save each alone"
            )
    levels = zip(*((picture.data, *picture.coarser) for picture in pictures), strict=True)
    data, *coarser = map(np.stack, levels)
    channels = [picture.channels[0] for picture in pictures]
    return replace(first, data=data, coarser=coarser, axes=f"C{first.axes}", channels=channels)


def _picture(data: Any, state: State) -> Picture:
    facts, record = (state["metadata"].get(key, {}) for key in (FILE_KEY, RECORD_KEY))
    if record.get("layer", {}).get("display_only"):
        raise ValueError(f"{state['name']} is for display only; untick that, and apply it again")
    finest, *coarser = map(sliceable, data if state["multiscale"] else [data])
    axes = _axes(state, finest.ndim - 1) + "S" if state["rgb"] else _axes(state, finest.ndim)
    image = image_id_in(state["metadata"])
    opened = image.picture if image else Picture(finest, axes)
    if not set(opened.axes) - set("CQ") <= set(axes):  # its data has been replaced
        opened = Picture(finest, axes)
    lut = _lut(state)
    picture = replace(
        opened,
        data=finest,
        coarser=coarser,
        axes=axes,
        names_axes=True,
        padding=facts.get("padding"),
        is_inverted=opened.is_inverted if state["rgb"] else np.array_equal(lut, _GREY[::-1]),
    )
    if picture.bands is not None and finest.shape != opened.data.shape:
        note = "the samples beyond colour and alpha are left out"
        picture = replace(picture, bands=None, headers={}, notes=[*picture.notes, note])
    return _placed(replace(picture, channels=_channels(picture, state, lut)), state)


def _axes(state: State, ndim: int) -> str:
    known = state["metadata"].get(FILE_KEY, {}).get("axes", "")
    record = state["metadata"].get(RECORD_KEY, {})
    labels = [_LETTERS.get(str(label).lower(), "") for label in state["axis_labels"]]
    letters = list(known) if len(known) == ndim else labels
    if record and (axis := read_treatment(record).input_options.channel_axis) is not None:
        letters = ["" if letter == "C" else letter for letter in letters]
        letters[axis] = "C"
    named = [letter for letter in letters if letter not in ("", "Q")]
    if len(set(named)) < len(named):
        letters = [""] * ndim
    free = iter([letter for letter in "XYZT" if letter not in letters])
    return "".join(reversed([letter or next(free, "Q") for letter in reversed(letters)]))


def _channels(picture: Picture, state: State, lut: Array) -> list[Channel]:
    facts, record = (state["metadata"].get(key, {}) for key in (FILE_KEY, RECORD_KEY))
    window = Window("", *map(float, state["contrast_limits"]))
    gamma, opacity = float(state["gamma"]), float(state["opacity"])
    if "C" not in picture.axes:
        is_plain = picture.is_inverted or picture.is_rgb or np.array_equal(lut, _GREY)
        name = facts.get("channel", state["name"])
        return [Channel(name, None if is_plain else lut, [window], gamma, opacity)]
    count, ranges = picture.length("C"), record.get("steps", [record])[-1].get("channels", ())
    channels = picture.channels if len(picture.channels) == count else [Channel()] * count
    windows = [Window("", *own["result_range"]) if own else window for own in ranges]
    windows = windows if len(windows) == count else [window] * count
    return [
        replace(own, windows=[x], gamma=gamma, opacity=opacity)
        for own, x in zip(channels, windows, strict=True)
    ]


def _placed(picture: Picture, state: State) -> Picture:
    """Give a picture the layer's present scale and position, in place of those of its file."""
    spacing, origin, opened_at = dict(picture.spacing), dict(picture.origin), origin_of(picture)
    stated = {}
    change = np.eye(4)  # from the layer's voxels to those that it was opened with
    geometry = zip(picture.axes, state["scale"], state["units"], state["translate"], strict=False)
    for letter, scale, unit, at in geometry:
        old, new = picture.spacing.get(letter, AxisStep(1.0)), step_of(abs(scale), unit)
        stated[letter] = new
        if letter in "TZYX" and new != old:
            spacing[letter] = new
        if letter in "XYZ" and picture.placement is not None:
            axis = "XYZ".index(letter)
            change[axis, axis] = np.sign(scale) * size_in(new, old.unit) / old.size
            change[axis, 3] = (
                size_in(AxisStep(at, new.unit), old.unit) - opened_at[letter]
            ) / old.size
        elif letter in "XYZ" and at != origin.get(letter, 0):
            origin[letter] = float(at)
    ndim, is_scan = len(state["scale"]), picture.placement is not None
    is_lost = {
        "rotation and shear are": any(state["shear"])
        or not np.allclose(np.array(state["rotate"]), np.eye(ndim))
        or not np.allclose(state["affine"], np.eye(ndim + 1)),
        "mirroring is": min(state["scale"]) < 0 and not is_scan,
    }
    notes = [f"the layer's {what} not saved" for what, is_so in is_lost.items() if is_so]
    notes += unknown_units(replace(picture, spacing=stated))
    return replace(
        picture,
        spacing=spacing,
        origin=origin,
        placement=None if picture.placement is None else picture.placement @ change,
        notes=[*picture.notes, *notes],
    )
