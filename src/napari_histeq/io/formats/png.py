"""PNG. Pillow reads the header; imagecodecs has the pixels, since Pillow cuts colour to 8 bits."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import imagecodecs
from PIL import ExifTags, Image
from PIL.PngImagePlugin import PngImageFile

from napari_histeq.io.formats.losses import Metadata, left_out
from napari_histeq.io.formats.streaming import check_size, loaded
from napari_histeq.io.formats.units import is_length, is_print_dpi, size_in
from napari_histeq.io.orientation import turn_of, turned
from napari_histeq.io.picture import GREY_AND_ALPHA, GREY_AS_RGBA, AxisStep, Picture
from napari_histeq.io.source import Source

KEYWORD = "napari-histeq"
SIGNATURE_BYTES, HEADER_BYTES = 8, 33
# These say how the stored values are to be shown, as a colour profile does.
_COLOR_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"cICP")


def read(source: Source, _stack: ExitStack) -> Picture:
    with PngImageFile(source[0]) as header:
        check_size(header_shape(header))
        if header.n_frames > 1:
            raise ValueError(f"it is an animation of {header.n_frames} frames; save it as TIFF")
        header.verify()
    content = source[0].read_bytes()
    chunks = dict(_chunks_in(content))
    if b"eXIf" in chunks:  # Pillow sees one behind the pixels only if it decodes them
        header.info["exif"] = chunks[b"eXIf"]
    data = imagecodecs.png_decode(content)
    is_grey = data.shape[2:] == (2,)
    spacing, dpi = resolution_in(header)
    return Picture(
        data[..., GREY_AS_RGBA] if is_grey else data,
        "YXS"[: data.ndim],
        _subject_scale(chunks.get(b"sCAL", b"")) or spacing,
        dpi,
        orientation=orientation_in(header),
        is_grey=is_grey,
        icc_profile=header.info.get("icc_profile"),
        headers={"png": {kind: chunks[kind] for kind in _COLOR_CHUNKS if kind in chunks}},
        notes=["its palette is replaced by the colours themselves"] if header.mode == "P" else [],
    )


def _chunks_in(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = SIGNATURE_BYTES
    while at + 8 <= len(content):
        length, kind = struct.unpack_from(">I4s", content, at)
        if kind != b"IDAT":
            yield kind, content[at + 8 : at + 8 + length]
        at += length + 12


def header_shape(header: Image.Image) -> tuple[int, ...]:
    bands = len(header.getbands())
    if bands == 1:
        return header.height, header.width
    return header.height, header.width, bands


def resolution_in(header: Image.Image) -> tuple[dict[str, AxisStep], tuple[float, float] | None]:
    """A spacing, if it is too fine for any printer; or else the dots per inch."""
    x, y = map(float, header.info.get("dpi", (0, 0)))
    if not (x > 0 and y > 0):
        return {}, None
    if is_print_dpi(x):
        return {}, (x, y)
    return {"X": AxisStep(25400 / x, "micrometer"), "Y": AxisStep(25400 / y, "micrometer")}, None


def _subject_scale(chunk: bytes) -> dict[str, AxisStep]:
    """PNG's own place for a calibration: a 1 for metres, then a pixel's width and height."""
    with suppress(ValueError):
        if chunk.startswith(b"\1"):
            sizes = zip("XY", map(float, chunk[1:].split(b"\0")), strict=True)
            return {axis: AxisStep(1000 * metres, "millimeter") for axis, metres in sizes}
    return {}


def orientation_in(header: Image.Image) -> int:
    """How a camera wants the pixels turned. No other EXIF field is carried over."""
    exif = Image.Exif()
    exif.load(header.info.get("exif", b""))
    orientation: Any = exif.get(ExifTags.Base.Orientation)
    return int(orientation) if orientation in range(1, 9) else 1


def write(path: Path, picture: Picture, record: str) -> list[str]:
    if picture.placement is not None:  # a PNG cannot say how to turn a scan
        picture = turned(picture, turn_of(picture))
    data = picture.ordered("YXS").data
    outer = data.shape[: max(data.ndim - picture.is_rgb - 2, 0)]
    data = data[(0,) * len(outer)] if set(outer) == {1} else data
    if data.ndim - picture.is_rgb != 2 or data.dtype.name not in ("uint8", "uint16"):
        raise ValueError(
            f"PNG holds one plane of uint8 or uint16, and the result is {data.dtype.name} of "
            f"shape {data.shape}; write a .tif instead"
        )
    check_size(data.shape)
    data = loaded(data[..., GREY_AND_ALPHA] if picture.is_grey else data)
    chunks, held = dict(picture.headers.get("png", {})), [Metadata.PROFILE]
    if record:
        chunks[b"tEXt"] = f"{KEYWORD}\0{record}".encode("ascii")
    if picture.icc_profile:
        chunks[b"iCCP"] = b"ICC profile\0\0" + zlib.compress(picture.icc_profile)
    steps = [picture.spacing.get(axis) for axis in "XY"]
    metres = [size_in(step, "meter") for step in steps if step and is_length(step)]
    if len(metres) == 2:
        chunks[b"sCAL"] = "\1{:.9g}\0{:.9g}".format(*metres).encode()
        held.append(Metadata.PIXEL_SIZE)
    # Few programs read sCAL, so the size for printing says the same.
    per_metre = [round(1 / x) for x in metres or [0.0254 / dots for dots in picture.dpi or ()]]
    if len(per_metre) == 2 and all(0 < count < 2**31 for count in per_metre):
        chunks[b"pHYs"] = struct.pack(">IIB", *per_metre, 1)
    if picture.orientation != 1:
        exif = Image.Exif()
        exif[ExifTags.Base.Orientation] = picture.orientation
        chunks[b"eXIf"] = exif.tobytes().removeprefix(b"Exif\0\0")
    content = bytes(imagecodecs.png_encode(data.astype(data.dtype.name, order="C")))
    added = b"".join(_chunk(kind, body) for kind, body in chunks.items())
    path.write_bytes(content[:HEADER_BYTES] + added + content[HEADER_BYTES:])
    return left_out(picture, "PNG", held)


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def read_record(path: Path) -> str | None:
    with PngImageFile(path) as header:
        return header.info.get(KEYWORD)
