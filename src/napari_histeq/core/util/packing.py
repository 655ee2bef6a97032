"""Packing a long list of floats into short text, without loss.

The floats' bit patterns are taken as integers. A smooth curve has small differences between
those, which compress well. `docs/formats.md` defines the result.
"""

import base64
import zlib
from typing import Any

import numpy as np

from napari_histeq.core.util.arrays import Array

MAX_DIFFERENCES = 4


def pack(values: Array) -> dict[str, Any]:
    """Compress an array of floats without loss, into a dictionary that JSON can hold.

    Several encodings are tried, and the shortest is kept. `unpack` reverses this.
    """
    integers = values.astype("<f8").view("<i8")
    tried = []
    for differences in range(MAX_DIFFERENCES + 1):
        # Zigzag coding moves the sign to the last bit, so small negative numbers stay short.
        unsigned = ((integers << 1) ^ (integers >> 63)).view(np.uint8).reshape(-1, 8)
        for is_shuffled in (False, True):
            content = (unsigned.T if is_shuffled else unsigned).tobytes()
            tried.append((len(zlib.compress(content, 1)), differences, is_shuffled, content))
        integers = np.diff(integers, prepend=0)
    _, differences, is_shuffled, content = min(tried)
    text = base64.b64encode(zlib.compress(content)).decode()
    return {"differences": differences, "shuffled": is_shuffled, "zlib": text}


def unpack(packed: Any, length: int) -> Array:
    """Decode an array of floats that `pack` compressed for JSON.

    Raise `ValueError` unless it holds exactly `length` of them.
    """
    keys_are_right = set(packed) == {"differences", "shuffled", "zlib"}
    if not keys_are_right or packed["differences"] not in range(MAX_DIFFERENCES + 1):
        raise ValueError("this is no packed list")
    stream = zlib.decompressobj()
    try:  # with a limit, so that a small file cannot fill the memory
        content = stream.decompress(base64.b64decode(packed["zlib"]), 8 * length + 1)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    if len(content) != 8 * length or not stream.eof:
        raise ValueError("the packed list has another length")
    octets = np.frombuffer(content, np.uint8)
    if packed["shuffled"]:
        octets = octets.reshape(8, -1).T.ravel()
    unsigned = octets.view("<u8")
    integers = (unsigned >> 1).view("<i8") ^ -(unsigned & 1).view("<i8")
    for _ in range(int(packed["differences"])):
        integers = np.cumsum(integers)
    return np.asarray(integers.view("<f8"))
