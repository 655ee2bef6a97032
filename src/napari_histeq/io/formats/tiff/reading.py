"""Reading one image of a TIFF, with the best of the descriptions that the file has."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC, RESUNIT, TiffFile, TiffPage, TiffPageSeries

from napari_histeq.core import sliceable
from napari_histeq.io.formats.catalogue import import_zarr
from napari_histeq.io.formats.privacy import has_patient_tag
from napari_histeq.io.formats.quiet import without_tifffile_logs
from napari_histeq.io.formats.sharing import FileArray
from napari_histeq.io.formats.streaming import check_size, should_stream
from napari_histeq.io.formats.tiff import imagej, ome
from napari_histeq.io.formats.tiff.damage import SPARSE_KINDS, check_whole
from napari_histeq.io.formats.tiff.images import TiffImage, images_in
from napari_histeq.io.formats.tiff.samples import with_samples
from napari_histeq.io.formats.tiff.vendors import vendor_of
from napari_histeq.io.formats.tiff.writing import CALIBRATED_KEY, RECORD_TAG, geometry_of
from napari_histeq.io.formats.units import is_common_dpi, is_print_dpi, step_of, text_of
from napari_histeq.io.picture import AxisStep, Declared, Picture
from napari_histeq.io.source import Source

_TAG_UNITS = {RESUNIT.INCH: "inch", RESUNIT.CENTIMETER: "centimeter"}
_PROGRAMS_DEFAULT_DPI = (3, 72, 96, 300)  # 3 is one pixel per centimetre


def read(source: Source, stack: ExitStack) -> Picture:
    with without_tifffile_logs():
        images = images_in(source[0], stack)
        image = images[min(source.part, len(images) - 1)]
        file, series, page = image.file, image.series, image.series.keyframe
        check_whole(file, series)
        levels = range(len(series.levels) if source.is_for_viewing else 1)
        data, *coarser = (_pixels(series, level, stack) for level in levels)
        header: dict[str, Any] = {
            "flavor": "plain",
            "axes": "".join(x for x in series.axes if x not in image.position),
            "metadata": {},
            "tags": _resolution_tags(page),
            "is_compressed": page.compression != COMPRESSION.NONE,
            "is_big": file.is_bigtiff,
        }
        orientation = page.tags.valueof("Orientation", 1)
        notes = list(image.notes)
        if len(series.levels) > len(levels):
            notes.append("only the finest level is written")
        picture = Picture(
            data,
            series.axes,
            dpi=_print_resolution(header["tags"]),
            orientation=int(orientation) if orientation in range(1, 9) else 1,
            is_inverted=page.photometric == PHOTOMETRIC.MINISWHITE,
            icc_profile=page.iccprofile,
            coarser=coarser,
            headers={"tiff": header},
            declared=_declared(image),
            notes=notes,
        )
        for letter, index in image.position.items():
            picture = picture.at(letter, index)
        if picture.declared.blank_planes and picture.data.dtype.kind == "u":
            picture = replace(picture, padding=(0, 0))
        picture = with_samples(picture, page, file.imagej_metadata)
        picture = _calibrated(_described(picture, file, series), file)
        return _with_header(picture, geometry=geometry_of(picture))


def _with_header(picture: Picture, **entries: Any) -> Picture:
    return replace(picture, headers={"tiff": picture.headers["tiff"] | entries})


def _declared(image: TiffImage) -> Declared:
    file, series = image.file, image.series
    blank = 0
    if series.kind in SPARSE_KINDS:
        outer = series.axes[: series.ndim - series.keyframe.ndim]
        is_blank = np.reshape([page is None for page in series], series.shape[: len(outer)])
        blank = int(is_blank[tuple(image.position.get(x, slice(None)) for x in outer)].sum())
    # For ImageJ and OME files, tifffile reads only as many pages as the description counts.
    is_counted = series.kind in ("imagej", "ome") and len(file.series) == len(series.levels) == 1
    return Declared(
        planes=sum(not page.aspage().is_reduced for page in file.pages)
        if is_counted and len(file.pages) > math.prod(series.shape) // series.keyframe.size
        else 0,
        blank_planes=blank,
        axis_names={x: tifffile.TIFF.AXES_NAMES[x] for x in series.axes if x in "AEHJKLMPR"},
    )


def _described(picture: Picture, file: TiffFile, series: TiffPageSeries) -> Picture:
    if file.is_ome and (file.is_mmstack or not file.is_imagej or series.kind == "ome"):
        return ome.described(picture, file, series)
    if file.is_imagej and file.imagej_metadata:
        return imagej.described(picture, file.imagej_metadata)
    if not file.shaped_metadata:
        return picture
    shaped = file.shaped_metadata[min(file.series.index(series), len(file.shaped_metadata) - 1)]
    if has_patient_tag(shaped):
        return picture.with_note("its description names a patient, and is left out")
    if shaped.get(CALIBRATED_KEY):
        picture = replace(picture, dpi=None)
    kept = {key: x for key, x in shaped.items() if key not in ("shape", "truncated")}
    return _with_header(picture, metadata=kept)


def _calibrated(picture: Picture, file: TiffFile) -> Picture:
    """Each step comes from the most specific source: OME-XML, vendor, ImageJ, plain tags."""
    header, vendor = picture.headers["tiff"], vendor_of(file)
    own = vendor.spacing_in(file) if vendor else {}
    sources = {"OME-XML": picture.spacing} if header["flavor"] == "ome" else {}
    if vendor:
        sources[f"{vendor.name} metadata"] = {x: own[x] for x in own if x in picture.axes}
    if header["flavor"] == "imagej":
        sources["ImageJ description"] = picture.spacing
    elif not picture.dpi and (own or not vendor):  # a vendor's tags may give any size there
        sources["resolution tag"] = _tag_spacing(header["tags"])
    spacing: dict[str, AxisStep] = {}
    for steps in reversed(sources.values()):
        spacing |= {x: step for x, step in steps.items() if step.unit or x not in spacing}
    if vendor:
        channels = vendor.channels_in(file)
        is_named = any(channel.name for channel in picture.channels)
        if len(channels) == picture.length("C") and not (is_named or picture.is_rgb):
            picture = replace(picture, channels=channels)
        # A slide scanner's images in grey are fluorescence.
        if vendor.kind == "electron" or (vendor.kind and picture.is_rgb):
            picture = picture.with_kind(vendor.kind, f"the file's {vendor.name} tags")
        if "X" not in spacing:
            picture = picture.with_note(f"no pixel size is read from its {vendor.name} tags")
    elif "X" not in spacing and header.get("unit_conflict"):
        picture = picture.with_note("its tags give its pixel size in two units, so none is kept")
    elif "X" not in spacing and picture.dpi and _may_be_calibration(header["tags"], picture.dpi):
        size = text_of(_tag_spacing(header["tags"])["X"])
        picture = picture.with_note(
            f"its resolution is taken as {picture.dpi[0]:.0f} dpi for printing, "
            f"and not as pixels of {size}"
        )
    if vendor or header.get("unit_conflict"):
        picture = _with_header(picture, tags=None)
    declared = replace(picture.declared, other_spacings=sources)
    dpi = None if "X" in spacing or vendor else picture.dpi
    return replace(picture, spacing=spacing, dpi=dpi, declared=declared)


def _resolution_tags(page: TiffPage) -> dict[str, Any]:
    ratios = [page.tags.valueof(f"{axis}Resolution", (0, 0)) for axis in "XY"]
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in ratios):
        return {"resolution": ratios, "resolutionunit": page.resolutionunit}
    return {}


def _print_resolution(tags: dict[str, Any]) -> tuple[float, float] | None:
    """Calibrations are given per centimetre, but so, by some programs, is 72 or 300 dpi."""
    if not (unit := _TAG_UNITS.get(tags.get("resolutionunit", RESUNIT.NONE))):
        return None
    x, y = (
        pixels / length * (1 if unit == "inch" else 2.54) for pixels, length in tags["resolution"]
    )
    is_print = is_print_dpi(x) if unit == "inch" else is_common_dpi(x) or x == y == 2.54
    return (x, y) if is_print else None


def _may_be_calibration(tags: dict[str, Any], dpi: tuple[float, float]) -> bool:
    """Tell whether a print resolution may be a detector's pitch, as 200 dpi is 127 µm."""
    is_default = round(dpi[0]) in _PROGRAMS_DEFAULT_DPI
    return tags["resolutionunit"] == RESUNIT.CENTIMETER and not is_default


def _tag_spacing(tags: dict[str, Any]) -> dict[str, AxisStep]:
    unit = _TAG_UNITS.get(tags.get("resolutionunit", RESUNIT.NONE))
    ratios = zip("XY", tags["resolution"] if unit else (), strict=False)
    steps = {axis: step_of(length / pixels, unit) for axis, (pixels, length) in ratios}
    if unit == "inch":  # in which nobody wants a scale bar
        return {axis: AxisStep(25400 * step.size, "micrometer") for axis, step in steps.items()}
    return steps


def _pixels(pyramid: TiffPageSeries, level: int, stack: ExitStack) -> Any:
    series = pyramid.levels[level]
    is_streamed, file = should_stream(series.shape, series.dtype), series.keyframe.parent
    if series.dataoffset is None:
        check_size(series.keyframe.chunks)
    if not is_streamed:
        return series.asarray()
    if series.dataoffset is not None:
        dtype = series.dtype.newbyteorder(file.byteorder)
        return np.memmap(file.filehandle.path, dtype, "r", series.dataoffset, series.shape)
    zarr = import_zarr("streaming a large TIFF that is compressed or in pieces")
    array = zarr.open_array(stack.enter_context(pyramid.aszarr(level=level)), mode="r")
    return sliceable(FileArray(array, array.chunks, is_thread_safe=True))


def read_record(path: Path) -> str | None:
    with ExitStack() as stack, without_tifffile_logs():
        image = images_in(path, stack)[0]
        check_whole(image.file, image.series)
        record: str | None = image.file.pages.first.tags.valueof(RECORD_TAG)
    return record


def layout_of(path: Path) -> tuple[str, tuple[int, ...]]:
    """The axes and the shape of the first image, as tifffile reads it."""
    with without_tifffile_logs(), tifffile.TiffFile(path) as file:
        return file.series[0].axes, file.series[0].shape
