"""Leica LIF, through liffile. Each series, and each tile of a mosaic, is an image."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from liffile import LifFile, LifImage

from napari_histeq.core.util.arrays import Array, Region, Shape
from napari_histeq.io.formats.kinds import with_light
from napari_histeq.io.formats.planes import (
    Planes,
    Position,
    label_of,
    positions_in,
    with_plane_last,
)
from napari_histeq.io.formats.streaming import check_size
from napari_histeq.io.formats.units import in_microns, step_of
from napari_histeq.io.picture import NAMED_COLORS, AxisStep, Channel, ImageData, Picture, ramp_to
from napari_histeq.io.source import Source, labels_from

_DESCRIPTION = "./Data/Image/ImageDescription"
_WAVELENGTHS = ("λ", "Λ")  # of emission and of excitation
_DETECTOR_KINDS = {"Internal": "fluorescence", "TLD": "brightfield"}
_DIMENSION_IDS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}


def labels(path: Path) -> Sequence[str]:
    with LifFile(path) as file:
        return labels_from([f"{x.name} {label_of(position)}" for x, position in _images(file)])


def _images(file: LifFile) -> list[tuple[LifImage, Position]]:
    """Raw photon counts of FLIM are no image; those made from them are listed as their own."""
    _number_namesakes(file.xml_element)
    images = [image for image in file.images if isinstance(image, LifImage)]
    if not images:
        raise ValueError("it holds no image")
    return [(x, at) for x in images for at in positions_in(x.sizes, f"TZYXS{_channel_axis(x)}")]


def _number_namesakes(root: Element) -> None:
    """Rename series that share a name. Before 2026.10, liffile keeps only the last of them."""
    for folder in root.iter("Children"):
        by_name = defaultdict(list)
        for element in folder.iterfind("Element"):
            by_name[element.get("Name")].append(element)
        for name, namesakes in by_name.items():
            if len(namesakes) > 1:
                for number, element in enumerate(namesakes, 1):
                    element.set("Name", f"{name} ({number})")


def _channel_axis(image: LifImage) -> str:
    """A spectrum's wavelengths are its channels."""
    return next((name for name in ("C", *_WAVELENGTHS) if name in image.sizes), "C")


def read(source: Source, stack: ExitStack) -> Picture:
    image, position = _images(stack.enter_context(LifFile(source[0])))[source.part]
    data, names = _pixels(image, position)
    picture = Picture(
        data,
        "".join(names).replace(_channel_axis(image), "C"),
        _spacing(image),
        channels=_with_kinds([Channel()] if "S" in names else _channels(image), image),
    )
    return with_plane_last(picture)


def _pixels(image: LifImage, position: Position) -> tuple[ImageData, list[str]]:
    """The pixels at one position, and the names of their axes."""
    in_frame = image.frames.frame_dims
    if _has_padded_rows(image) or position.keys() & set(in_frame):
        check_size(image.shape)  # liffile reads these rightly only as a whole
        index = [position.get(name, slice(None)) for name in image.dims]
        return image.asarray()[*index], [name for name in image.dims if name not in position]
    outer = [name for name in image.dims if name not in (*in_frame, *position)]

    def read_frame(index: Shape, region: Region) -> Array:
        at = position | dict(zip(outer, index, strict=True))
        return image.frame(out=None, **at)[region]

    lengths = tuple(image.sizes[name] for name in outer)
    planes = Planes(read_frame, lengths, image.frames.frame_shape, image.dtype)
    return planes.array(), [*outer, *in_frame]


def _has_padded_rows(image: LifImage) -> bool:
    rows = image.xml_element.find(f"{_DESCRIPTION}/Dimensions/*[@DimID='2']")
    if rows is None or "S" not in image.sizes:
        return False
    return int(rows.attrib["BytesInc"]) != image.sizes["X"] * image.sizes["S"] * image.itemsize


def _spacing(image: LifImage) -> dict[str, AxisStep]:
    """A dimension's length runs from the centre of its first pixel to that of its last."""
    spacing = {}
    for axis in image.xml_element.iterfind(f"{_DESCRIPTION}/Dimensions/*"):
        letter, length = _DIMENSION_IDS.get(axis.attrib["DimID"]), float(axis.attrib["Length"])
        if letter and letter in image.sizes and length and axis.get("Unit"):
            size = abs(length) / (image.sizes[letter] - 1)
            spacing[letter] = in_microns(step_of(size, axis.get("Unit")))
    return spacing


def _channels(image: LifImage) -> list[Channel]:
    if (axis := _channel_axis(image)) in _WAVELENGTHS:
        return [Channel(f"{1e9 * metres:.4g} nm") for metres in image.coords.get(axis, ())]
    described = image.xml_element.findall(f"{_DESCRIPTION}/Channels/*")
    described.sort(key=lambda channel: int(channel.attrib["BytesInc"]))
    # liffile names the channels from 2026.4 on, which needs Python 3.12.
    dyes = [x.findtext("ChannelProperty[Key='DyeName']/Value") or "" for x in described]
    names = [str(name).removeprefix("Leica/") for name in image.coords.get("C", dyes)]
    colors = [NAMED_COLORS.get(x.get("LUTName", "").lower()) for x in described]
    return [
        Channel(name, ramp_to(color) if color else None)
        for name, color in zip(names, colors, strict=True)
    ]


def _with_kinds(channels: list[Channel], image: LifImage) -> list[Channel]:
    """Mark each channel by its camera's contrast method, or by its confocal detector."""
    settings = image.xml_element.find("./Data/Image/Attachment[@Name='HardwareSetting']")
    if settings is None:
        return channels
    cameras = settings.findall("./ATLCameraSettingDefinition//WideFieldChannelInfo")
    if len(cameras) == len(channels):
        methods = [camera.get("ContrastingMethodName") for camera in cameras]
        return [with_light(x, [method]) for x, method in zip(channels, methods, strict=True)]
    scans = settings.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition")
    scans = scans or settings.findall("./ATLConfocalSettingDefinition")
    detectors = [x for scan in scans for x in scan.iterfind("DetectorList/*[@IsActive='1']")]
    if len(detectors) == 1:  # which takes every wavelength of a spectrum
        detectors *= len(channels)
    if len(detectors) != len(channels):
        return channels
    marked = []
    for channel, detector in zip(channels, detectors, strict=True):
        kind = _DETECTOR_KINDS.get(detector.get("ScanType", ""), "")
        source = f"the channel's detector '{detector.get('Name')}'"
        marked.append(replace(channel, kind=kind, kind_source=source) if kind else channel)
    return marked
