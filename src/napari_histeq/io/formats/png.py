"""PNG. Pillow reads the header; imagecodecs has the pixels, since Pillow cuts colour to 8 bits."""

import struct
import zlib
from contextlib import ExitStack
from pathlib import Path

import imagecodecs
from PIL import ExifTags, Image
from PIL.PngImagePlugin import PngImageFile

from napari_histeq.io.formats.streaming import check_size, loaded
from napari_histeq.io.formats.units import size_in
from napari_histeq.io.picture import Picture, Step

KEYWORD = "napari-histeq"
HEADER_BYTES = 33
GREY_AND_ALPHA = [0, 3]


def read(path: Path, _stack: ExitStack) -> Picture:
    with PngImageFile(path) as header:
        check_size(header_shape(header))
        if header.n_frames > 1:
            raise ValueError(f"it is an animation of {header.n_frames} frames; save it as TIFF")
        spacing, kept = spacing_in(header), {"orientation": orientation_in(header)}
        header.verify()
    data = imagecodecs.png_decode(path.read_bytes())
    if data.shape[2:] == (2,):  # as RGBA, so that alpha is left alone
        data, kept["is_grey"] = data[..., [0, 0, 0, 1]], True
    return Picture(data, "YXS"[: data.ndim], spacing, headers={"png": kept})


def header_shape(header: Image.Image) -> tuple[int, ...]:
    bands = len(header.getbands())
    return (header.height, header.width, *[bands] * (bands > 1))


def spacing_in(header: Image.Image) -> dict[str, Step]:
    per_inch = zip("XY", header.info.get("dpi", ()), strict=False)
    return {axis: Step(25.4 / float(dots), "millimeter") for axis, dots in per_inch if dots > 0}


def orientation_in(header: Image.Image) -> int | None:
    """How a camera wants the pixels turned. No other EXIF field is carried over."""
    return header.getexif().get(ExifTags.Base.Orientation) if "exif" in header.info else None


def write(path: Path, picture: Picture, record: str) -> None:
    picture = picture.ordered("YXS")
    data, kept = picture.data, picture.headers.get("png", {})
    if data.ndim - picture.is_rgb != 2 or data.dtype.name not in ("uint8", "uint16"):
        raise ValueError(
            f"PNG holds one plane of uint8 or uint16, and the result is {data.dtype.name} of "
            f"shape {data.shape}; write a .tif instead"
        )
    check_size(data.shape)
    data = loaded(data[..., GREY_AND_ALPHA] if kept.get("is_grey") else data)
    chunks = _chunk(b"tEXt", f"{KEYWORD}\0{record}".encode("ascii"))
    steps = [picture.spacing.get(axis) for axis in "XY"]
    per_metre = [round(1 / size_in(step, "meter")) for step in steps if step and step.unit]
    if len(per_metre) == 2 and all(0 < count < 2**31 for count in per_metre):
        chunks += _chunk(b"pHYs", struct.pack(">IIB", *per_metre, 1))
    if kept.get("orientation"):
        exif = Image.Exif()
        exif[ExifTags.Base.Orientation] = kept["orientation"]
        chunks += _chunk(b"eXIf", exif.tobytes().removeprefix(b"Exif\0\0"))
    content = bytes(imagecodecs.png_encode(data.astype(data.dtype.name, order="C")))
    path.write_bytes(content[:HEADER_BYTES] + chunks + content[HEADER_BYTES:])


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def read_record(path: Path) -> str | None:
    with PngImageFile(path) as header:
        return header.info.get(KEYWORD)
