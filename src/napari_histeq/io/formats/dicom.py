"""DICOM, one file or a series. Only pixels and their geometry are taken, and no patient tags."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels.processing import apply_color_lut, apply_modality_lut

from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Interval, limits
from napari_histeq.io.formats.streaming import check_size
from napari_histeq.io.picture import Picture, Step

_PIXEL_TAGS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_SERIES_TAGS = ("SeriesInstanceUID", "Rows", "Columns", "PhotometricInterpretation")


@contextmanager
def _lenient() -> Iterator[None]:
    """Few files keep to the standard in every tag, and pydicom warns of each."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def _header(path: Path) -> Any:
    return pydicom.dcmread(path, stop_before_pixels=True)


def _frames(header: Any) -> int:
    return int(header.get("NumberOfFrames") or 1)


def group_series(files: Sequence[Path]) -> list[tuple[Path, ...]]:
    """Slices of one series, size and orientation belong together. Other files stand alone."""
    groups = defaultdict(list)
    for path in files:
        key: object = path
        try:
            with _lenient():
                header = _header(path)
                facing = tuple(np.round(header.get("ImageOrientationPatient") or (), 2))
                if facing and _frames(header) == 1:
                    key = (*(header[tag].value for tag in _SERIES_TAGS), facing)
        except Exception:  # it will say what is wrong with it when it is read
            key = path
        groups[key].append(path)
    return list(map(tuple, groups.values()))


def read(files: Sequence[Path], _stack: ExitStack) -> Picture:
    with _lenient():
        slices = sorted(((_header(path), path) for path in files), key=lambda x: _place(x[0]))
        first = slices[0][0]
        if not (first.get("Rows") and first.get("Columns")):
            raise ValueError("it holds no image")
        is_color = first.get("SamplesPerPixel", 1) > 1 or _is_palette(first)
        count = len(slices) * _frames(first)
        check_size([*[count] * (count > 1), first.Rows, first.Columns, *[3] * is_color])
        decoded = []
        for _, path in slices:
            progress.checkpoint()
            try:
                decoded.append(_decode(pydicom.dcmread(path), is_color))
            except Exception as error:
                raise ValueError(f"{path.name}: {error}" if len(files) > 1 else error) from error
        data, padding = _stacked(decoded)
        is_movie = "FrameTime" in first or "FrameTimeVector" in first
        axes = ("T" if is_movie else "Z") * (count > 1) + "YX" + "S" * is_color
        spacing = _spacing([header for header, _ in slices])
        return Picture(
            data if count > 1 else data[0],
            axes,
            {axis: step for axis, step in spacing.items() if axis in axes and step.size > 0},
            padding=padding,
            is_inverted=first.get("PhotometricInterpretation") == "MONOCHROME1",
            notes=_unevenness([_place(header)[0] for header, _ in slices]),
        )


def _is_palette(header: Any) -> bool:
    return bool(header.get("PhotometricInterpretation") == "PALETTE COLOR")


def _place(header: Any) -> tuple[float, int]:
    """The distance along the normal of the slice; then the order of taking."""
    position, facing = header.get("ImagePositionPatient"), header.get("ImageOrientationPatient")
    height = np.cross(facing[:3], facing[3:]) @ np.array(position) if position and facing else 0
    return float(height), int(header.get("InstanceNumber") or 0)


def _unevenness(heights: list[float]) -> list[str]:
    gaps = np.diff(heights)
    if not gaps.size or np.ptp(gaps) <= 0.05 * gaps.max():
        return []
    return [f"its slices are {gaps.min():g} to {gaps.max():g} mm apart; some may be missing"]


def _group(dataset: Any, name: str, frame: int = 0) -> Any:
    """Where a frame's tags are: multi-frame files keep them in functional groups."""
    for holder, at in (("PerFrame", frame), ("Shared", 0)):
        groups = dataset.get(f"{holder}FunctionalGroupsSequence") or ()
        if len(groups) > at and groups[at].get(name):
            return groups[at].get(name)[0]
    return dataset


def _decode(dataset: Any, is_color: bool) -> tuple[Array, Interval | None]:
    """The frames of a file in the modality's units, and the values that are padding."""
    if not any(tag in dataset for tag in _PIXEL_TAGS):
        raise ValueError("it holds no pixels; it may be cut short")
    stored = dataset.pixel_array
    stored = stored if _frames(dataset) > 1 else stored[np.newaxis]
    if is_color:
        return apply_color_lut(stored, dataset) if _is_palette(dataset) else stored, None
    rescales = [_group(dataset, "PixelValueTransformationSequence", i) for i in range(len(stored))]
    values = np.stack([_rescaled(*pair) for pair in zip(stored, rescales, strict=True)])
    ends = [dataset.get(tag) for tag in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    if ends[0] is None or stored.dtype.kind == "f":
        return values, None
    # Files often give a negative value as an unsigned one; the cast wraps it back.
    stored_ends = np.array([end for end in ends if end is not None]).astype(stored.dtype)
    padding = np.sort(_rescaled(stored_ends, rescales[0]))
    is_padding = (stored >= stored_ends.min()) & (stored <= stored_ends.max())
    values[is_padding] = values[is_padding].clip(padding[0], padding[-1])
    return values, (padding[0].item(), padding[-1].item())


def _rescaled(stored: Array, tags: Any) -> Array:
    if tags.get("ModalityLUTSequence"):
        return np.asarray(apply_modality_lut(stored, tags))
    slope, intercept = (
        float(tags.get("RescaleSlope") or 1),
        float(tags.get("RescaleIntercept") or 0),
    )
    if (slope, intercept) == (1, 0):
        return stored
    values = stored * np.float64(slope) + intercept
    if stored.dtype.kind != "f" and slope.is_integer() and intercept.is_integer():
        for dtype in map(np.dtype, ("int16", "int32")):
            if limits(dtype)[0] <= values.min() and values.max() <= limits(dtype)[1]:
                return values.astype(dtype)
    return values.astype(np.float32)


def _stacked(decoded: list[tuple[Array, Interval | None]]) -> tuple[Array, Interval | None]:
    """Slices that are rescaled differently have different padding, and get the lowest."""
    data = np.concatenate([values for values, _ in decoded])
    paddings = {padding for _, padding in decoded if padding}
    if len(paddings) > 1:
        for plane, (_, own) in zip(data, decoded, strict=True):
            if own:
                plane[(plane >= own[0]) & (plane <= own[1])] = min(paddings)[0]
    return data, min(paddings, default=None)


def _spacing(headers: list[Any]) -> dict[str, Step]:
    first, measures = headers[0], _group(headers[0], "PixelMeasuresSequence")
    in_plane = np.ravel(measures.get("PixelSpacing") or first.get("ImagerPixelSpacing") or ())
    sizes = dict(zip("YX", in_plane, strict=False))
    if len(headers) > 1:
        sizes["Z"] = np.median(np.diff([_place(header)[0] for header in headers]))
    else:
        sizes["Z"] = measures.get("SpacingBetweenSlices") or measures.get("SliceThickness") or 0
    spacing = {axis: Step(abs(float(size)), "millimeter") for axis, size in sizes.items()}
    return spacing | {"T": Step(float(first.get("FrameTime") or 0), "millisecond")}
