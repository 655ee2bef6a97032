"""NIfTI-1 and -2, and .hdr and .img pairs. Axes stay in the file's order, X first."""

import gzip
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import nibabel
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.nifti1 import Nifti1Header, NiftiExtension

from napari_histeq.core import sliceable
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array
from napari_histeq.io.formats.catalogue import pair_of
from napari_histeq.io.formats.losses import STEPS, Metadata, left_out
from napari_histeq.io.formats.privacy import looks_personal
from napari_histeq.io.formats.sharing import FileArray
from napari_histeq.io.formats.streaming import (
    PIECE_BYTES,
    check_size,
    cut_short,
    pieces,
    should_stream,
)
from napari_histeq.io.formats.units import is_length, is_time, size_in, step_of
from napari_histeq.io.orientation import upright
from napari_histeq.io.picture import AxisStep, Channel, Declared, Picture, Window
from napari_histeq.io.source import Source

RECORD_PREFIX = b"napari-histeq "
_AXES = "XYZTCQQ"
_SINGLES = (nibabel.Nifti1Image, nibabel.Nifti2Image)
_PAIRS = (nibabel.Nifti1Pair, nibabel.Nifti2Pair, nibabel.Spm2AnalyzeImage)
_CIFTI_INTENTS = range(3000, 3100)
_COLOR_TYPES = {3: "RGB", 4: "RGBA"}
_DESCRIPTIVE_FIELDS = (
    *("descrip", "toffset", "dim_info"),
    *("intent_code", "intent_name", "intent_p1", "intent_p2", "intent_p3"),
)
_UNITS = {1: "m", 2: "mm", 3: "um", 8: "s", 16: "ms", 24: "us"}
# Converters put a scan's tags, the patient's among them, in these and in the extensions.
_FREE_TEXT_FIELDS = ("aux_file", "db_name")


def find(paths: Sequence[Path]) -> list[Source]:
    return [_source_of(path) for path in paths]


def _source_of(path: Path) -> Source:
    if not (pair := pair_of(path)):
        return Source((path,))
    matrix = pair[0].with_suffix(".mat")  # where SPM keeps the placement of an Analyze image
    return Source(tuple(filter(Path.exists, (*pair, matrix))) or (path,))


def _is_zipped(path: Path) -> bool:
    return path.name.lower().endswith(".gz")


def _open(path: Path, mode: str) -> Any:
    """nibabel is given a stream, since it finds a file only if its suffix is in one case."""
    return gzip.open(path, mode, compresslevel=1) if _is_zipped(path) else path.open(mode)


def _image(streams: dict[str, Any]) -> Any:
    stream = streams.get("header", streams["image"])
    start = stream.read(nibabel.Nifti2Header.sizeof_hdr)
    kinds: Any = _PAIRS if "header" in streams else _SINGLES
    for kind in kinds:
        if kind.header_class.may_contain_header(start):
            stream.seek(0)
            files = kind.make_file_map(streams)
            if "mat" in files and "mat" not in streams:
                files["mat"].filename = ""
            return kind.from_file_map(files, mmap=False)
    raise ValueError("it does not start with a NIfTI header")


def read(source: Source, stack: ExitStack) -> Picture:
    paths = {"image": source[0]}
    if pair := pair_of(source[0]):
        if not pair[1].exists():
            raise ValueError(f"it is only a header, and there is no {pair[1].name} beside it")
        paths = dict(zip(("header", "image", "mat"), source, strict=False))
    streams = {role: stack.enter_context(_open(path, "rb")) for role, path in paths.items()}
    image = _image(streams)
    header, is_nifti = image.header, isinstance(image, nibabel.Nifti1Pair)
    if is_nifti and header["intent_code"] in _CIFTI_INTENTS:
        raise ValueError("it is a CIFTI table of brain locations, and no image")
    data = _pixels(image.dataobj, streams["image"], stack)
    axes = _AXES[: len(image.shape)]
    if data.ndim > len(image.shape):
        axes += "S"
    notes = []
    if is_nifti and _forms_disagree(header):
        notes.append("its sform and its qform disagree about left and right; the sform is used")
    elif not is_nifti and "mat" not in streams:
        notes.append("as an Analyze image, it does not say which side is the patient's left")
    spacing, placement = _geometry(header, image.affine)
    window = Window("", float(header["cal_min"]), float(header["cal_max"]))
    return Picture(
        data,
        axes,
        spacing,
        placement=placement,
        channels=[Channel(windows=[window])]
        if window.low < window.high and "C" not in axes
        else [],
        headers={"nifti": header} if is_nifti else {},
        declared=Declared(other_spacings={"affine": _steps_in(placement)}),
        notes=notes,
    )


def _steps_in(placement: Array | None) -> dict[str, AxisStep]:
    """The spacing that a placement implies. Along Z it is measured along the normal."""
    if placement is None:
        return {}
    x, y, z = placement[:3, :3].T
    normal = np.cross(x, y) / np.linalg.norm(np.cross(x, y))
    sizes = np.linalg.norm(x), np.linalg.norm(y), abs(normal @ z)
    return {
        axis: AxisStep(float(size), "millimeter") for axis, size in zip("XYZ", sizes, strict=True)
    }


def _forms_disagree(header: Nifti1Header) -> bool:
    """Tell whether the header's two placements are mirror images of each other."""
    if not (header["sform_code"] and header["qform_code"]):
        return False
    return bool(np.linalg.det(header.get_sform()) * header["pixdim"][0] < 0)


def _geometry(header: Nifti1Header, affine: Array) -> tuple[dict[str, AxisStep], Array | None]:
    """The spacing and the placement."""
    is_nifti = isinstance(header, nibabel.Nifti1Header)
    length, time = _units(header) if is_nifti else ("mm", "")
    spacing = {
        letter: step_of(size, time if letter == "T" else length)
        for letter, size in zip("XYZT", header.get_zooms(), strict=False)
        if 0 < size < np.inf
    }
    is_placed = not is_nifti or header["sform_code"] or header["qform_code"]
    return spacing, _in_millimetres(affine, length) if is_placed else None


def _units(header: Nifti1Header) -> tuple[str, str]:
    """The units of length and of time. The other bits of the field may hold anything."""
    code = int(header["xyzt_units"])
    return _UNITS.get(code & 0x07, ""), _UNITS.get(code & 0x38, "")


def _in_millimetres(affine: Array, unit: str) -> Array | None:
    if not (np.isfinite(affine).all() and np.linalg.det(affine)):
        return None
    return np.asarray(np.diag([*[size_in(step_of(1, unit), "millimeter")] * 3, 1]) @ affine)


def _pixels(proxy: ArrayProxy, stream: IO[bytes], stack: ExitStack) -> Any:
    if proxy.dtype.names or not should_stream(proxy.shape, proxy.dtype):
        check_size(proxy.shape)
        data = np.asarray(proxy)
        stream.read(1)  # gzip checks its sum only at the end
        return np.stack([data[x] for x in data.dtype.names], axis=-1) if data.dtype.names else data
    import dask.array as da

    if isinstance(stream, gzip.GzipFile):  # which would start anew for each step back
        proxy.file_like = stream = _unzipped(stream, stack)
    promised = int(np.prod(proxy.shape, dtype=np.int64)) * proxy.dtype.itemsize
    if stream.seek(0, 2) < proxy.offset + promised:
        raise cut_short(promised)
    # A plane at a time, as they lie in the file.
    chunks = (-1, "auto", *(1,) * proxy.ndim)[: proxy.ndim]
    sizes = da.core.normalize_chunks(chunks, proxy.shape, dtype=proxy.dtype)
    shared = FileArray(proxy, tuple(lengths[0] for lengths in sizes))
    # The proxy tells the stored type, but scaling decides the type of what it gives.
    shared.dtype = proxy[(slice(1),) * proxy.ndim].dtype
    return sliceable(shared)


def _unzipped(stream: IO[bytes], stack: ExitStack) -> Any:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 - the stack closes it
    stream.seek(0)
    while piece := stream.read(PIECE_BYTES):
        progress.checkpoint()
        copy.write(piece)
    return copy


def write(path: Path, picture: Picture, record: str) -> list[str]:
    held = [Metadata.AXES, Metadata.PLACEMENT, *STEPS.values()]
    notes: list[str]
    own = picture.headers.get("nifti")
    if own and _describes(own, picture):
        data, header, notes = picture.data, own.copy(), []
    else:
        data, header, notes = _converted(upright(picture))
        if own:
            _carry_over(own, header)
    # The bytes go out with X fastest, but for the samples of a colour.
    stored = np.moveaxis(data.T, 0, -1) if picture.is_rgb else data.T
    if picture.is_rgb and data.dtype != np.uint8:
        raise ValueError(f"NIfTI holds colour as uint8, not {data.dtype}; write a .tif instead")
    name = _COLOR_TYPES[data.shape[-1]] if picture.is_rgb else data.dtype.name
    header.set_data_dtype(name.replace("float16", "float32"))  # it has no half floats
    header.set_slope_inter(1, 0)
    windows = picture.channels[0].windows if len(picture.channels) == 1 else ()
    header["cal_min"], header["cal_max"] = windows[0][1:] if windows else (0, 0)
    header.extensions.clear()
    if own and _may_name_patient(own):
        for name in {"descrip", *_FREE_TEXT_FIELDS} & set(header.keys()):
            header[name] = b""
        notes.append("its header's free text may name a patient, and is left out")
    if record:
        header.set_intent("none", name="")  # the values are no statistic any more
        content = RECORD_PREFIX + record.encode()
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", content))
    header.is_single, header["magic"] = True, header.single_magic
    header.set_data_offset(0)
    with _open(path, "wb") as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        dtype = data.dtype if picture.is_rgb else header.get_data_dtype()
        stream.writelines(piece.data for piece in pieces(stored, dtype))
    return notes + left_out(picture, "NIfTI", held)


def _may_name_patient(header: Nifti1Header) -> bool:
    has_text = any(header[name].item() for name in _FREE_TEXT_FIELDS if name in header)
    is_extended = not all(map(_is_record, header.extensions))
    return has_text or is_extended or looks_personal(header["descrip"].item().decode("latin-1"))


def _describes(header: Nifti1Header, picture: Picture) -> bool:
    """Whether the input's header still fits, which it does not once a layer was moved or cut."""
    shape = header.get_data_shape()
    spacing, placement = _geometry(header, header.get_best_affine())
    if placement is None or picture.placement is None:
        is_in_place = placement is picture.placement
    else:
        is_in_place = np.allclose(placement, picture.placement)
    layout = picture.axes.removesuffix("S"), picture.data.shape[: len(shape)], picture.spacing
    return is_in_place and layout == (_AXES[: len(shape)], shape, spacing)


def _carry_over(old: Nifti1Header, new: Nifti1Header) -> None:
    """What a header says besides its geometry."""
    for name in _DESCRIPTIVE_FIELDS:
        new[name] = old[name]
    if new["sform_code"]:
        new["sform_code"] = new["qform_code"] = old["sform_code"] or old["qform_code"]


def _converted(picture: Picture) -> tuple[Any, Any, list[str]]:
    """The pixels in NIfTI's order, a header for them, and notes."""
    picture = picture.with_standard_axes("NIfTI").ordered(f"{_AXES}S")
    letters = _AXES[: _AXES.index(picture.axes.removesuffix("S")[-1]) + 1]
    data = picture.data[tuple(slice(None) if x in picture.axes else np.newaxis for x in letters)]
    steps = [picture.spacing.get(letter, AxisStep(1.0)) for letter in "XYZT"]
    sizes = [size_in(step, "millimeter") for step in steps[:3]] + [size_in(steps[3], "second"), 1]
    header: Any = nibabel.Nifti1Header() if max(data.shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape(data.shape[: len(letters)])
    header.set_zooms(sizes[: len(letters)])
    is_measured = is_length(steps[0]) or picture.placement is not None
    header.set_xyzt_units("mm" if is_measured else None, "sec" if is_time(steps[3]) else None)
    notes = [] if picture.placement is None else _place(header, picture.placement)
    if is_measured and picture.placement is None:
        odd = [x for x, step in zip("XYZ", steps, strict=False) if not is_length(step)]
        if odd := [x for x in odd if picture.length(x) > 1]:
            notes += [f"the step along {x} is not known to be in mm" for x in odd]
    elif not is_measured:
        measured = [x for x, step in zip("XYZ", steps, strict=False) if is_length(step)]
        notes += [f"the step along {x} is in mm, which the file cannot say" for x in measured]
    return data, header, notes


def _place(header: Nifti1Header, placement: Array) -> list[str]:
    """The qform cannot shear, so it gets the slices of a tilted gantry stacked squarely."""
    normal = np.cross(placement[:3, 0], placement[:3, 1])
    square = placement.copy()
    square[:3, 2] = normal * (normal @ placement[:3, 2]) / (normal @ normal)
    header.set_sform(placement, "scanner")
    header.set_qform(square, "scanner")
    if np.allclose(square, placement, atol=0.01):
        return []
    return ["the tilt of its slices is in the sform, which some programs ignore"]


def _is_record(extension: NiftiExtension[Any]) -> bool:
    return bool(extension.content.startswith(RECORD_PREFIX))


def read_record(path: Path) -> bytes | None:
    with _open(path, "rb") as stream:
        records = filter(_is_record, _image({"image": stream}).header.extensions)
        return next((x.content.removeprefix(RECORD_PREFIX).rstrip(b"\0") for x in records), None)
