"""NIfTI-1 and -2. Axes stay in the file's order, X first, as nibabel gives them."""

import gzip
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from napari_histeq.io.formats.streaming import check_size, pieces, should_stream
from napari_histeq.io.formats.units import size_in, step_of
from napari_histeq.io.picture import Picture, Step

RECORD_PREFIX = b"napari-histeq "
_AXES = "XYZTCQQ"


def _is_zipped(path: Path) -> bool:
    return path.name.lower().endswith(".gz")


def _open(path: Path, mode: str) -> Any:
    """By stream, because nibabel finds a file only if its suffix is all in one case."""
    return gzip.open(path, mode, compresslevel=1) if _is_zipped(path) else path.open(mode)


def _image(stream: Any) -> Any:
    start = stream.read(nibabel.Nifti2Header.sizeof_hdr)
    for kind in (nibabel.Nifti1Image, nibabel.Nifti2Image):
        if kind.header_class.may_contain_header(start):
            stream.seek(0)
            return kind.from_file_map(kind.make_file_map({"image": stream}), mmap=False)
    raise ValueError("it does not start with a NIfTI header")


def read(path: Path, stack: ExitStack) -> Picture:
    stream = stack.enter_context(_open(path, "rb"))
    image = _image(stream)
    proxy, header = image.dataobj, image.header
    if _is_zipped(path) or not should_stream(proxy.shape, proxy.dtype):
        check_size(proxy.shape)
        data = np.asarray(proxy)
        stream.read(1)  # gzip checks its sum only at the end
    else:
        import dask.array as da

        # A plane at a time, as they lie in the file.
        chunks = (-1, "auto", *(1,) * proxy.ndim)[: proxy.ndim]
        data = da.from_array(proxy, chunks, name=False, meta=np.ndarray, fancy=False)
        # The proxy tells the stored type, but scaling decides the type of what it gives.
        data = data.astype(proxy[(slice(1),) * proxy.ndim].dtype)
    length, time = header.get_xyzt_units()
    spacing = {
        letter: step_of(size, time if letter == "T" else length)
        for letter, size in zip("XYZT", header.get_zooms(), strict=False)
        if size > 0
    }
    return Picture(data, _AXES[: data.ndim], spacing, headers={"nifti": header})


def write(path: Path, picture: Picture, record: str) -> None:
    data, header = picture.data, picture.headers.get("nifti")
    if header is None:
        data, header = _converted(picture)
    header = header.copy()
    header.set_data_dtype(data.dtype.name.replace("float16", "float32"))  # it has no half floats
    header.set_slope_inter(1, 0)
    header["cal_min"] = header["cal_max"] = 0  # the display range was the old values'
    header.extensions[:] = [x for x in header.extensions if not _is_record(x)]
    header.extensions.append(
        nibabel.nifti1.Nifti1Extension("comment", RECORD_PREFIX + record.encode())
    )
    header.set_data_offset(0)
    with _open(path, "wb") as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        stream.writelines(piece.data for piece in pieces(data.T, header.get_data_dtype()))


def _converted(picture: Picture) -> tuple[Any, Any]:
    if picture.is_rgb:
        raise ValueError("colour is not written as NIfTI; write a .tif instead")
    picture = picture.named("NIfTI").ordered(_AXES)
    letters = _AXES[: _AXES.index(picture.axes[-1]) + 1]
    data = picture.data[tuple(slice(None) if x in picture.axes else np.newaxis for x in letters)]
    steps = [picture.spacing.get(letter, Step(1.0)) for letter in _AXES[:5]]
    sizes = [size_in(step, "millimeter") for step in steps[:3]] + [size_in(steps[3], "second"), 1]
    header: Any = nibabel.Nifti1Header() if max(data.shape) < 2**15 else nibabel.Nifti2Header()
    header.set_data_shape(data.shape)
    header.set_zooms(sizes[: data.ndim])
    header.set_xyzt_units("mm" if steps[0].unit else None, "sec" if steps[3].unit else None)
    return data, header


def _is_record(extension: Any) -> bool:
    return bool(extension.content.startswith(RECORD_PREFIX))


def read_record(path: Path) -> bytes | None:
    with _open(path, "rb") as stream:
        records = filter(_is_record, _image(stream).header.extensions)
        return next((x.content.removeprefix(RECORD_PREFIX).rstrip(b"\0") for x in records), None)
