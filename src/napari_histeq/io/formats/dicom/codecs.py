"""A decoder plugin for pydicom, for the kinds of JPEG that it cannot read on its own."""

from functools import cache
from typing import Any

import imagecodecs
from pydicom import uid
from pydicom.pixels.decoders.base import Decoder, DecodeRunner, get_decoder

_DECODE: dict[str, Any] = {
    uid.JPEGExtended12Bit: imagecodecs.jpeg8_decode,
    uid.JPEGLossless: imagecodecs.jpeg8_decode,
    uid.JPEGLosslessSV1: imagecodecs.jpeg8_decode,
    uid.JPEGLSLossless: imagecodecs.jpegls_decode,
    uid.JPEGLSNearLossless: imagecodecs.jpegls_decode,
    uid.JPEG2000Lossless: imagecodecs.jpeg2k_decode,
    uid.JPEG2000: imagecodecs.jpeg2k_decode,
    uid.HTJ2KLossless: imagecodecs.jpeg2k_decode,
    uid.HTJ2KLosslessRPCL: imagecodecs.jpeg2k_decode,
    uid.HTJ2K: imagecodecs.jpeg2k_decode,
}


def decoders_for(syntax: uid.UID) -> list[Decoder]:
    """The decoders to try, in turn: pydicom's own, and then ours."""
    try:
        own = get_decoder(syntax)
    except NotImplementedError:
        raise ValueError(
            f"its pixels are compressed as '{syntax.name}', which is not read"
        ) from None
    if syntax not in _DECODE:
        return [own]
    return [own, _decoder(syntax)] if own.is_available else [_decoder(syntax)]


@cache
def _decoder(syntax: uid.UID) -> Decoder:
    """A decoder of our own, so that pydicom's shared one stays as other code expects it."""
    decoder = Decoder(syntax)
    decoder.add_plugin("imagecodecs", (__name__, "decode_frame"))
    return decoder


def is_available(syntax: str) -> bool:
    return syntax in _DECODE


def decode_frame(content: bytes, runner: DecodeRunner) -> bytearray:
    decode, settings = _DECODE[runner.transfer_syntax], {}
    if decode is imagecodecs.jpeg8_decode and runner.samples_per_pixel > 1:
        settings = {"colorspace": "RGB", "outcolorspace": "RGB"}  # as stored; pydicom converts
    frame = decode(content, **settings)
    if runner.samples_per_pixel > 1:
        runner.set_option("planar_configuration", 0)
    if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):
        runner.set_option("photometric_interpretation", "RGB")
    return bytearray(frame.astype(f"<u{runner.bits_allocated // 8}").tobytes())
