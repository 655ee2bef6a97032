"""The formats that are read, and finding out which one a file is in."""

import importlib
import os
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from napari_histeq.io.formats.unsupported import unsupported_format


@dataclass(frozen=True)
class Format:
    """A kind of image file, and the module that reads and writes it."""

    title: str
    module_name: str
    suffixes: tuple[str, ...]
    signature: bytes = b""
    """A pattern that the start of such a file matches."""
    written_as: str = ""
    """The suffix that outputs get, if this format is only read."""
    has_sidecar: bool = False

    @property
    def module(self) -> ModuleType:
        if self is ZARR:
            import_zarr(self.title)
        return importlib.import_module(f"{__package__}.{self.module_name}")


# With no preamble, a DICOM file starts with a tag of group 2 or 8, in either byte order.
_DICOM_START = rb".{128}DICM|([\x02\x08]\0[\0-\x20]\0|\0\x08\0[\0-\x20])([A-Z]{2}|.\0\0\0)"
DICOM = Format("DICOM", "dicom", (".dcm", ".dicom", ".ima"), _DICOM_START, written_as=".tif")
NIFTI = Format("NIfTI", "nifti", (".nii", ".nii.gz"), rb".{344}n\+1\0|.{4}n\+2\0")
TIFF = Format("TIFF", "tiff", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]")
ZARR = Format("OME-Zarr", "ome_zarr", (".zarr",))
STACK = Format("a stack", "numbered", ())
_MRC_SUFFIXES = (".mrc", ".mrcs", ".map", ".ccp4", ".rec", ".st", ".ali")
_MRC_START = rb".{208}MAP[ \0]"
_ZIPPED_MRC_SUFFIXES = tuple(suffix + end for suffix in _MRC_SUFFIXES for end in (".gz", ".bz2"))
_ZIPPED_MRC = Format("MRC", "mrc", _ZIPPED_MRC_SUFFIXES, written_as=".mrc")
_JPEG_2000_SUFFIXES = (".jp2", ".j2k", ".j2c", ".jpx", ".jpf")
_JPEG_2000_START = rb"\0\0\0\x0cjP  \r\n|\xff\x4f\xff\x51"
FORMATS = (
    TIFF,
    Format("PNG", "png", (".png",), rb"\x89PNG\r\n"),
    Format("JPEG", "bitmap", (".jpg", ".jpeg"), rb"\xff\xd8\xff", written_as=".png"),
    Format("NumPy", "npy", (".npy",), rb"\x93NUMPY", has_sidecar=True),
    ZARR,
    NIFTI,
    DICOM,
    Format("CZI", "czi", (".czi",), rb"ZISRAWFILE", written_as=".ome.tif"),
    Format("LIF", "lif", (".lif",), rb"p\0\0\0.{4}\*.{4}<\0L\0M\0S\0", written_as=".ome.tif"),
    Format("MRC", "mrc", _MRC_SUFFIXES, _MRC_START, has_sidecar=True),
    _ZIPPED_MRC,
    Format("NRRD", "nrrd", (".nhdr",), rb"NRRD000", written_as=".nrrd"),
    Format("NRRD", "nrrd", (".nrrd",), rb"NRRD000"),
    Format("BMP", "bitmap", (".bmp",), rb"BM.{12}[\x0c(48@l|]\0\0\0", written_as=".ome.tif"),
    Format("JPEG 2000", "bitmap", _JPEG_2000_SUFFIXES, _JPEG_2000_START, written_as=".ome.tif"),
    # An old ND2 starts like a JPEG 2000, and only its name tells it from one.
    Format("ND2", "nd2", (".nd2",), rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP", written_as=".ome.tif"),
)
READABLE = f"these can be read: {', '.join(dict.fromkeys(kind.title for kind in FORMATS))}"
PAIR_SUFFIX = re.compile(r"\.(hdr|img)(\.gz)?$", re.I)
_GZIP_START, _BZIP2_START = b"\x1f\x8b\x08", b"BZh"
_PAIR_START = rb"\x5c\x01\0\0|\0\0\x01\x5c|.{4}ni2\0"


def import_zarr(purpose: str) -> ModuleType:
    """zarr is an extra, since other packages in an environment may hold it at version 2."""
    advice = 'install it with: pip install "napari-histeq[zarr]"'
    try:
        import zarr
    except ImportError as error:
        raise ImportError(f"{purpose} needs zarr 3.1 or newer; {advice}") from error
    if tuple(map(int, re.findall(r"\d+", zarr.__version__)[:2])) < (3, 1):
        raise ImportError(f"{purpose} needs zarr 3.1 or newer, not {zarr.__version__}; {advice}")
    return zarr


def format_of_name(path: Path) -> Format | None:
    name = path.name.lower()
    return next((kind for kind in FORMATS if name.endswith(kind.suffixes)), None)


def format_of(path: Path) -> Format | None:
    """By content, since scanners name files as they like; failing that by name."""
    if is_store(path):
        return ZARR
    if (pair := pair_of(path)) and _starts_like(_start_of(pair[0]), _PAIR_START):
        return NIFTI
    start, named = _start_of(path), format_of_name(path)
    if path.name.upper() == "DICOMDIR":
        return None
    if start.startswith(_GZIP_START) and _starts_like(_unzipped(start), _MRC_START):
        return _ZIPPED_MRC
    # A DICOM file's preamble may be the header of a TIFF.
    candidates = filter(None, (named, DICOM, *FORMATS))
    kind = next((kind for kind in candidates if _starts_like(start, kind.signature)), named)
    # Raw photographs and some slides start like a TIFF, whose first image is only a preview.
    return None if kind is TIFF and unsupported_format(path) else kind


def _starts_like(start: bytes, signature: bytes) -> bool:
    return bool(signature and re.match(signature, start, re.S))


def _start_of(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():  # opening a pipe would wait for ever
            with path.open("rb") as stream:
                start = stream.read(1024)
            return _unzipped(start) if path.name.lower().endswith(".hdr.gz") else start
    return b""


def _unzipped(start: bytes) -> bytes:
    try:
        return zlib.decompressobj(wbits=31).decompress(start, 1024)
    except zlib.error:
        return b""


def is_compressed(path: Path) -> bool:
    """Tell whether a whole file is packed with gzip or bzip2, whatever its name."""
    return _start_of(path).startswith((_GZIP_START, _BZIP2_START))


def pair_of(path: Path) -> tuple[Path, Path] | None:
    """The header and the pixels, if this is named like one of a .hdr and .img pair."""
    if not (match := PAIR_SUFFIX.search(path.name)):
        return None

    def member(suffix: str) -> Path:
        name = path.name[: match.start()] + (suffix.upper() if match[1].isupper() else suffix)
        paths = [path.with_name(name + end) for end in (match[2] or "", "", ".gz")]
        return next(filter(os.path.lexists, paths), paths[0])

    return member(".hdr"), member(".img")


def is_store(path: Path) -> bool:
    names = ("zarr.json", ".zgroup", ".zarray") if os.path.isdir(path) else ()  # noqa: PTH112
    return any(os.path.lexists(path / name) for name in names)
