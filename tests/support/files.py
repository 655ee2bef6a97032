"""Reading files as the plugin does."""

import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_histeq.io import formats


def pictures(path):
    """The images of a file or a folder, in memory."""
    found = []
    path = Path(path)
    paths = sorted(path.iterdir()) if path.is_dir() and not formats.is_store(path) else [path]
    for source in formats.sources_in(filter(formats.format_of, paths)):
        with formats.opened(source) as picture:
            found.append(replace(picture, data=np.array(picture.data)))
    return found


def only(path):
    [picture] = pictures(path)
    return picture


def notes_of(path):
    return "; ".join(only(path).notes)


def write_lif(path, images):
    """A Leica file, from {name: (pixels, axes)}. X and Y are 0.5 µm, Z is 2 µm and T is 3 s.

    Spaces after a name are dropped, so that two series can share it.
    """
    numbers = {"X": 1, "Y": 2, "Z": 3, "T": 4, "λ": 5, "M": 10}
    steps = {"X": 5e-7, "Y": 5e-7, "Z": 2e-6, "T": 3}
    elements, blocks = "", b""
    for name, (pixels, axes) in images.items():
        described = dict(zip(axes, zip(pixels.shape, pixels.strides, strict=True), strict=True))
        count, stride = described.pop("C", None) or described.pop("S", (1, 0))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - k) * ("S" in axes)}" '
            f'Resolution="{8 * pixels.itemsize}" NameOfMeasuredQuantity="" Min="0" Max="255" '
            f'Unit="" LUTName="{["Green", "Magenta", "Glow"][k]}" IsLUTInverted="0" '
            f'BytesInc="{k * stride}" BitInc="0"><ChannelProperty><Key>DyeName</Key>'
            f"<Value>Leica/dye {k}</Value></ChannelProperty></ChannelDescription>"
            for k in range(count)
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{numbers[x]}" NumberOfElements="{n}" Origin="0" '
            f'Length="{steps.get(x, 1e-8) * (n - 1)}" Unit="{"s" if x == "T" else "m"}" '
            f'BitInc="0" BytesInc="{stride}"/>'
            for x, (n, stride) in described.items()
        )
        elements += (
            f'<Element Name="{name.strip()}"><Data><Image><ImageDescription>'
            f"<Channels>{channels}</Channels>"
            f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{pixels.nbytes}" MemoryBlockID="{name}"/></Element>'
        )
        head = struct.pack("<BQBI", 42, pixels.nbytes, 42, len(name)) + name.encode("utf-16-le")
        blocks += struct.pack("<II", 112, len(head)) + head + pixels.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        f"{elements}</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<BI", 42, len(xml)) + xml.encode("utf-16-le")
    Path(path).write_bytes(struct.pack("<II", 112, len(head)) + head + blocks)
