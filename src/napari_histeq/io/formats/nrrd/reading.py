"""The header and the pixels of a NRRD file, including the cases that pynrrd gets wrong."""

import io
import math
import re
from pathlib import Path
from typing import Any, BinaryIO

import nrrd
import numpy as np

from napari_histeq.core.util.arrays import Array, DType
from napari_histeq.io.formats.streaming import check_size, cut_short, should_stream

Header = dict[str, Any]
_COMPRESSED = ("gzip", "gz", "bzip2", "bz2")
_TEXT = ("ascii", "text", "txt")
# Some programs end the pixels with a line break.
_MAX_UNNOTED_BYTES = 2


def read_header(stream: BinaryIO) -> Header:
    """Read the header, and leave the stream at the pixels.

    The entry "data files" lists the names of the files that hold the pixels, if they are detached.
    """
    lines, listed = [], []
    while line := _decode(stream.readline()).rstrip():
        lines.append(line)
        if re.match(r"data ?file:\s*LIST\b", line):  # the rest of the header is file names
            listed = _decode(stream.read()).splitlines()
    header: Header = dict(nrrd.read_header(lines or [""]))
    name = header.pop("data file", None) or header.pop("datafile", "")
    if listed:
        header["data files"] = [name.strip() for name in listed if name.strip()]
    elif pattern := re.fullmatch(r"(.*%\d*d\S*) (-?\d+) (-?\d+) (-?\d+)( \d+)?", name):
        first, last, step = map(int, pattern.group(2, 3, 4))
        numbers = range(first, last + (1 if step > 0 else -1), step)
        header["data files"] = [pattern[1] % number for number in numbers[: 2**20]]
    else:
        header["data files"] = [name] if name else []
    return header


def _decode(line: bytes) -> str:
    """Decode a line of the header. pynrrd would drop the µ of "µm", which leaves metres."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("latin-1")


def data_files(path: Path, header: Header) -> list[Path]:
    """Return the files with the detached pixels of the header at `path`."""
    return [path.parent / name for name in header["data files"]]


def read_pixels(path: Path, header: Header, stream: BinaryIO) -> tuple[Array, list[str]]:
    """Return the pixels with the slowest axis first, and notes on anything that was left out."""
    shape, dtype = tuple(map(int, header["sizes"][::-1])), _get_dtype(header)
    files = data_files(path, header)
    is_mapped = header["encoding"] == "raw" and len(files) < 2 and should_stream(shape, dtype)
    if not is_mapped:
        check_size(shape)
    count, left_over = divmod(math.prod(shape), len(files) or 1)
    if left_over:
        raise ValueError(f"its pixels cannot be shared evenly among its {len(files)} data files")
    notes: list[str] = []
    parts = []
    for file in files:
        if not file.is_file():
            raise ValueError(f"its pixels are said to be in {file.name}, which is missing")
        with file.open("rb") as detached:
            parts.append(_read_values(detached, header, count, is_mapped, notes))
    if not files:
        parts.append(_read_values(stream, header, count, is_mapped, notes))
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    return values.reshape(shape), notes[:1]


def _get_dtype(header: Header) -> DType:
    """Ask pynrrd for the type, which it tells only of pixels that it has read."""
    if header["type"] == "block":
        raise ValueError("its pixels are of the type 'block', which is not read")
    one_pixel = _as_line(header, 1) | {"encoding": "raw"}
    pixel: Array = nrrd.read_data(one_pixel, io.BytesIO(bytes(8)))
    return pixel.dtype


def _as_line(header: Header, count: int) -> Header:
    """Describe `count` values in a row to pynrrd."""
    line = {"type": header["type"], "encoding": header["encoding"].lower()}
    if "endian" in header:
        line["endian"] = header["endian"]
    if line["encoding"] in _TEXT:  # which has no byte order, though pynrrd demands one
        line["endian"] = "little"
    return line | {"dimension": 1, "sizes": np.array([count])}


def _read_values(
    stream: BinaryIO, header: Header, count: int, is_mapped: bool, notes: list[str]
) -> Array:
    """Read `count` values from where the stream is, after the lines and bytes to be skipped."""
    for _ in range(header.get("line skip") or header.get("lineskip") or 0):
        if not stream.readline():
            break
    skip = header.get("byte skip") or header.get("byteskip") or 0
    encoding, dtype = header["encoding"].lower(), _get_dtype(header)
    if encoding in _COMPRESSED:
        # The skipped bytes are compressed too. With -1, pynrrd takes the values from the end.
        line = _as_line(header, count) | {"byte skip": -1 if skip else 0}
        return np.asarray(nrrd.read_data(line, stream))
    start, size = stream.tell() + max(skip, 0), count * dtype.itemsize
    end = stream.seek(0, io.SEEK_END)
    stream.seek(start)
    if encoding in _TEXT:
        return np.asarray(nrrd.read_data(_as_line(header, count), stream))
    if encoding == "hex":
        return np.frombuffer(bytearray.fromhex(stream.read().decode()), dtype, count)
    if encoding != "raw":
        raise ValueError(f"its pixels are encoded as '{encoding}', which is not read")
    if start + size > end:
        raise cut_short(size)
    if skip == -1:
        start = end - size
    if (extra := end - start - size) > _MAX_UNNOTED_BYTES:
        notes.append(f"the {extra:,} bytes after its pixels are left out")
    if is_mapped:
        return np.memmap(stream.name, dtype, "r", start, (count,))
    stream.seek(start)
    return np.fromfile(stream, dtype, count)
