"""Zeiss CZI, through czifile. Each scene is an image, with its mosaic's tiles put together."""

import math
import struct
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import groupby
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from czifile import CziFile

from napari_histeq.io.formats.czi.scenes import Scene
from napari_histeq.io.formats.czi.subblocks import subblocks_of
from napari_histeq.io.formats.kinds import with_light
from napari_histeq.io.formats.planes import Position, label_of, positions_in, with_plane_last
from napari_histeq.io.formats.units import in_microns
from napari_histeq.io.picture import AxisStep, Channel, Declared, Picture, ramp_to
from napari_histeq.io.source import Source

_IMAGE = "Metadata/Information/Image"
_LIGHT_FIELDS = ("ContrastMethod", "IlluminationType", "Fluor", "DyeName")


def labels(path: Path) -> Sequence[str]:
    with _open(path) as file:
        return [label for label, _, _ in _images(file)]


def _open(path: Path) -> Any:
    file = CziFile(str(path))
    header = file.header
    if not 0 < max(header.directory_position, header.metadata_position) < path.stat().st_size:
        file.close()
        raise ValueError("the file is damaged or cut short (its directory is missing)")
    return file


def _images(file: Any) -> list[tuple[str, Scene, Position]]:
    blocks = sorted(subblocks_of(file), key=lambda block: block.scene)
    if not blocks:
        raise ValueError("it holds no image")
    scenes = [Scene(list(own)) for _, own in groupby(blocks, lambda block: block.scene)]
    return [
        (label_of(({"scene": number} if len(scenes) > 1 else {}) | position), scene, position)
        for number, scene in enumerate(scenes)
        for position in positions_in(scene.sizes)
    ]


def read(source: Source, stack: ExitStack) -> Picture:
    file = stack.enter_context(_open(source[0]))
    images = _images(file)
    _, scene, position = images[source.part]
    xml = ElementTree.fromstring(file.metadata() or "<none/>")
    planes = scene.planes(position)
    data = planes.array()
    has_levels = source.is_for_viewing and not isinstance(data, np.ndarray)
    reductions = scene.reductions if has_levels else ()
    axes = [x for x in scene.sizes if x not in (*position, *"YXS")]
    axes += [x for x in "YXS" if x in scene.sizes]

    tiles = scene.by_plane(scene.finest, position)
    blank = math.prod(planes.outer) - len(tiles)
    has_gaps = any(map(scene.has_gaps, list(tiles.values())[:1]))
    spacing, times = _scaling(xml), _times(file)[: scene.sizes.get("T", 1)]
    if len(times) > 1 and (step := float(np.median(np.diff(times)))):
        spacing["T"] = AxisStep(step, "second")
    with suppress(TypeError, ValueError):
        step = float(xml.findtext(f"{_IMAGE}/Dimensions/T/Positions/Interval/Increment", ""))
        spacing = ({"T": AxisStep(step, "second")} if step else {}) | spacing
    # Scenes may differ in depth, and the header gives the greatest.
    counts = {x: xml.findtext(f"{_IMAGE}/Size{x}") for x in ("TZC" if len(images) == 1 else "")}
    picture = Picture(
        data,
        "".join(axes),
        {x: step for x, step in spacing.items() if x in axes},
        channels=_channels(xml, scene.spans.get("C", range(1)), is_color="S" in axes),
        padding=(0, 0) if blank or has_gaps else None,
        coarser=[scene.planes(position, x).array(is_lazy=True) for x in reductions],
        declared=Declared(
            lengths={x: int(count) for x, count in counts.items() if count},
            blank_planes=blank,
            positions={"T": times},
        ),
    )
    if has_gaps:
        picture = picture.with_note("the gaps between its tiles are 0, and 0 is ignored")
    if any(block.reduction != 1 for block in scene.finest):
        picture = picture.with_note("some of it is stored at another resolution, and is resampled")
    return with_plane_last(picture)


def _scaling(xml: ElementTree.Element) -> dict[str, AxisStep]:
    items = xml.iterfind("Metadata/Scaling/Items/Distance")
    metres = {item.get("Id", ""): float(item.findtext("Value") or 0) for item in items}
    return {x: in_microns(AxisStep(metres[x], "meter")) for x in "XYZ" if metres.get(x)}


def _times(file: Any) -> list[float]:
    """The time stamps, in seconds."""
    with suppress(OSError, ValueError, struct.error):
        for attachment in file.attachments() if file.header.attachment_directory_position else ():
            if attachment.attachment_entry.name == "TimeStamps":
                return list(map(float, attachment.data()))
    return []


def _channels(xml: ElementTree.Element, numbers: range, is_color: bool) -> list[Channel]:
    taken = xml.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
    shown = xml.findall("Metadata/DisplaySetting/Channels/Channel")
    channels = []
    for number in numbers:
        elements = [own[number] for own in (taken, shown) if number < len(own)]
        names = filter(None, (element.get("Name") for element in elements))
        colors = filter(None, (element.findtext("Color") for element in reversed(elements)))
        color = list(bytes.fromhex(next(colors, "")[-6:]))  # after any alpha
        lut = ramp_to(color) if any(color) and not is_color else None
        terms = [element.findtext(field) for element in elements for field in _LIGHT_FIELDS]
        channels.append(with_light(Channel(next(names, ""), lut), terms))
    return channels
