"""The pixels of a stack in the modality's units, such as Hounsfield's, and their padding."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache, partial, reduce

import numpy as np
from pydicom import Dataset
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut
from pydicom.pixels.utils import pixel_array

from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, DType, Interval, Region, Shape, limits, native
from napari_histeq.io.failures import cause_of
from napari_histeq.io.formats.dicom.codecs import decoders_for
from napari_histeq.io.formats.dicom.frames import (
    Frame,
    dataset_of,
    frame_count,
)
from napari_histeq.io.formats.dicom.stacks import grouped
from napari_histeq.io.formats.planes import Planes
from napari_histeq.io.formats.quiet import without_readers_warnings
from napari_histeq.io.picture import ImageData

_PIXEL_TAGS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")


def is_color(frame: Frame) -> bool:
    return bool(frame.header.get("SamplesPerPixel", 1) > 1 or _is_palette(frame))


def _is_palette(frame: Frame) -> bool:
    return bool(frame.header.get("PhotometricInterpretation") == "PALETTE COLOR")


def loaded_planes(frames: Sequence[Frame]) -> tuple[Array, Interval | None]:
    """All frames along one axis, and the values that are padding."""
    files = grouped(frames, lambda frame: frame.path)
    planes, paddings = {}, {}
    with progress.stage("Reading", len(files)) as step:
        for own in files:
            with _naming_file_in_errors(own[0], is_needed=len(files) > 1):
                stored = _decoded(dataset_of(own[0].path, with_pixels=True))
                stored = stored if frame_count(own[0].header) > 1 else stored[np.newaxis]
                for frame in own:
                    planes[frame] = _real_values(stored[frame.index], frame)
                    paddings[frame] = _padding(frame, stored.dtype)
            step(1)
    padding = min(filter(None, paddings.values()), default=None)
    dtype = reduce(np.promote_types, {plane.dtype for plane in planes.values()})
    data = np.empty((len(frames), *planes[frames[0]].shape), dtype)
    for target, frame in zip(data, frames, strict=True):
        target[...] = planes.pop(frame)
        _unify_padding(target, paddings[frame], padding)
    return data, padding


def lazy_planes(frames: Sequence[Frame]) -> tuple[ImageData, Interval | None]:
    """Like `loaded_planes`, but read on demand. The type holds whatever the frames could store."""
    dataset_at = lru_cache(maxsize=1)(partial(dataset_of, with_pixels=True))

    def stored(frame: Frame) -> Array:
        syntax, is_one = frame.header.file_meta.TransferSyntaxUID, frame_count(frame.header) == 1
        if not (is_one or syntax.is_compressed or syntax.is_deflated) and frame.header.preamble:
            return pixel_array(frame.path, index=frame.index)
        return _decoded(dataset_at(frame.path), frame.index)

    def read(index: Shape, region: Region) -> Array:
        frame = frames[index[0]]
        with without_readers_warnings(), _naming_file_in_errors(frame, is_needed=True):
            plane = _real_values(stored(frame), frame).astype(dtype)
        _unify_padding(plane, paddings[index[0]], padding)
        return plane[region]

    example = stored(frames[0])
    paddings = [_padding(frame, example.dtype) for frame in frames]
    padding, first = min(filter(None, paddings), default=None), _real_values(example, frames[0])
    types = (
        {first.dtype} if is_color(frames[0]) else {_rescaled_type(x, example.dtype) for x in frames}
    )
    dtype = native(reduce(np.promote_types, types))
    return Planes(read, (len(frames),), first.shape, dtype).array(is_lazy=True), padding


@contextmanager
def _naming_file_in_errors(frame: Frame, is_needed: bool) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        prefix = f"{frame.path.name}: " if is_needed else ""
        raise ValueError(prefix + cause_of(error)) from error


def _decoded(dataset: Dataset, index: int | None = None) -> Array:
    if not any(tag in dataset for tag in _PIXEL_TAGS):
        raise ValueError("it holds no pixels; it may be cut short")
    *firsts, last = decoders_for(dataset.file_meta.TransferSyntaxUID)
    for decoder in firsts:
        with suppress(RuntimeError):
            return _sign_extended(decoder.as_array(dataset, index=index)[0], dataset)
    try:
        return _sign_extended(last.as_array(dataset, index=index)[0], dataset)
    except RuntimeError as error:
        reason = str(error).rpartition("plugins:")[2].strip()
        raise ValueError(f"its compressed pixels cannot be decoded ({reason})") from error


def _sign_extended(stored: Array, dataset: Dataset) -> Array:
    """A codec knows no sign, so a stream of more bits than are stored leaves the top ones 0."""
    spare = 8 * stored.itemsize - int(dataset.get("BitsStored") or 8 * stored.itemsize)
    if stored.dtype.kind != "i" or spare <= 0 or (stored >> (8 * stored.itemsize - spare)).any():
        return stored
    return np.asarray(stored << spare >> spare)


def _real_values(stored: Array, frame: Frame) -> Array:
    if _is_palette(frame):
        return apply_color_lut(stored, frame.header)
    return stored if is_color(frame) else _rescaled(stored, frame)


def _rescaled(stored: Array, frame: Frame) -> Array:
    tags = frame.holder("ModalityLUTSequence")
    if (tables := tags.get("ModalityLUTSequence")) and tables[0].get("LUTData"):
        return np.asarray(apply_modality_lut(stored, tags))
    slope, intercept = _rescale(frame)
    if (slope, intercept) == (1, 0):
        return stored
    values = stored * np.float64(slope) + intercept
    if stored.dtype.kind != "f" and slope.is_integer() and intercept.is_integer():
        for dtype in map(np.dtype, ("int16", "int32")):
            if limits(dtype)[0] <= values.min() and values.max() <= limits(dtype)[1]:
                return values.astype(dtype)
    return values.astype(np.float32)


def _rescale(frame: Frame) -> tuple[float, float]:
    slope = frame.number("DoseGridScaling", "RescaleSlope") or 1.0
    return slope, frame.number("RescaleIntercept") or 0.0


def value_notes(frame: Frame) -> list[str]:
    slope = frame.holder("RealWorldValueSlope").get("RealWorldValueSlope")
    if tables := frame.header.get("RealWorldValueMappingSequence"):
        slope = tables[0].get("RealWorldValueSlope")
    if slope is None or np.isclose(slope, _rescale(frame)[0], rtol=1e-3, atol=0):
        return []
    return [f"its real-world value mapping, with a slope of {slope:g}, is not applied"]


def _rescaled_type(frame: Frame, stored: DType) -> DType:
    """The type that the frame's minimum and maximum possible values are rescaled into."""
    if stored.kind == "f":
        return _rescaled(np.zeros(1, stored), frame).dtype
    count = 2 ** int(frame.number("BitsStored") or 8 * stored.itemsize)
    least = -count // 2 if frame.number("PixelRepresentation") else 0
    own = np.dtype(f"{'i' if least else 'u'}{max(frame.header.BitsAllocated // 8, 1)}")
    return _rescaled(np.array([least, least + count - 1], own), frame).dtype


def _padding(frame: Frame, stored: DType) -> Interval | None:
    prefix = "" if stored.kind != "f" else "Float" if stored.itemsize == 4 else "DoubleFloat"
    ends = [frame.get(f"{prefix}PixelPadding{tag}") for tag in ("Value", "RangeLimit")]
    given = np.array([end for end in ends if isinstance(end, float) and np.isfinite(end)])
    if ends[0] is None or not given.size or is_color(frame):
        return None
    # Files often give a negative value as an unsigned one; the cast wraps it back.
    given = given if stored.kind == "f" else given.astype(np.int64)
    values = _rescaled(given.astype(stored), frame)
    return values.min().item(), values.max().item()


def _unify_padding(plane: Array, own: Interval | None, shared: Interval | None) -> None:
    """Frames that are rescaled differently have different padding, and get the lowest."""
    if own and shared and own != shared:
        plane[(plane >= own[0]) & (plane <= own[1])] = shared[0]
