"""Sound files of rare kinds are read rightly, or refused with the true cause."""

import bz2
import gzip
import struct
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import mrcfile
import numpy as np
import pydicom
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from napari_histeq.figures import thumbnail
from napari_histeq.io import formats
from napari_histeq.io.picture import Picture
from support.files import notes_of, only, pictures, write_lif
from support.images import color_picture

VALUES = np.arange(500, 512, dtype="<u2").reshape(2, 2, 3)
RAW = VALUES.tobytes()
NRRD = b"NRRD0005\ntype: ushort\ndimension: 3\nsizes: 3 2 2\n"
BINARY = NRRD + b"endian: little\nencoding: "
NRRDS = {
    "text": NRRD + b"encoding: ascii\n\n" + " ".join(map(str, VALUES.flat)).encode(),
    "hex": BINARY + b"hex\n\n" + RAW.hex("\n", 4).encode(),
    "a last newline": BINARY + b"raw\n\n" + RAW + b"\n",
    "skipped lines and bytes": BINARY + b"raw\nline skip: 1\nbyte skip: 2\n\nabc\nde" + RAW,
    "at the end": BINARY + b"raw\nbyte skip: -1\n\nabcde" + RAW,
    "skipped in gzip": BINARY + b"gzip\nbyte skip: 2\n\n" + gzip.compress(b"ab" + RAW),
    "bzip2": BINARY + b"bzip2\n\n" + bz2.compress(RAW),
    "a list of files": BINARY + b"raw\ndata file: LIST\nz00.raw\nz01.raw\n",
    "a pattern of files": BINARY + b"raw\ndata file: z%02d.raw 0 1 1\n",
    "a name outside ASCII": BINARY + "raw\ndata file: Größe.raw\n".encode(),
}


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize("kind", NRRDS)
def test_every_layout_of_nrrd_is_read(kind, is_streamed, request):
    if is_streamed:
        request.getfixturevalue("streamed")
    for name, content in {"z00.raw": RAW[:12], "z01.raw": RAW[12:], "Größe.raw": RAW}.items():
        Path(name).write_bytes(content)
    Path("a.nhdr").write_bytes(NRRDS[kind])
    assert_array_equal(only("a.nhdr").data, VALUES)
    assert not notes_of("a.nhdr")


def test_bytes_after_a_nrrds_pixels_are_named():
    Path("a.nrrd").write_bytes(BINARY + b"raw\n\n" + RAW * 2)
    assert "24 bytes after its pixels are left out" in notes_of("a.nrrd")


@pytest.mark.parametrize("name", ["a.ccp4.gz", "a.rec.gz", "a.st.bz2", "a.mrc", "map"])
def test_a_zipped_mrc_is_read_under_any_name(name):
    volume = np.arange(6000, dtype="f4").reshape(10, 20, 30) % 2
    with mrcfile.new(name, compression="bzip2" if name.endswith("2") else "gzip") as file:
        file.set_data(volume)
    assert_array_equal(only(name).data, volume)


def write_unread(name):
    if name.endswith(".mrc"):
        mrcfile.write(name, np.zeros((8, 8), "i1"))
        content = Path(name).read_bytes()
        Path(name).write_bytes(content[:12] + struct.pack("<i", int(name[:-4])) + content[16:])
    elif name.endswith(".nrrd"):
        Path(name).write_bytes(BINARY + b"zrl\n\n" + RAW)
    elif name.endswith(".gz"):
        Path(name).write_bytes(gzip.compress(b"II*\0"))
    else:
        tifffile.imwrite(name, VALUES[0])
        with tifffile.TiffFile(name, mode="r+") as file:
            file.pages.first.tags["Compression"].overwrite(tifffile.COMPRESSION.THUNDERSCAN)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("101.mrc", "4 bits"),
        ("16.mrc", "in colour"),
        ("a.nrrd", "encoded as 'zrl'"),
        ("a.tif.gz", "unpack it first"),
        ("a.tif", "a feature of its format that is not read"),
    ],
)
def test_a_sound_file_is_not_called_damaged(name, cause):
    write_unread(name)
    with pytest.raises(ValueError, match=cause) as caught:
        formats.opened([Path(name)]).__enter__()
    assert "damaged" not in str(caught.value)


def test_series_of_one_name_are_all_read():
    planes = [np.full((4, 5), k, "u1") for k in range(3)]
    write_lif("a.lif", {"a" + " " * k: (plane, "YX") for k, plane in enumerate(planes)})
    assert_array_equal([picture.data for picture in pictures("a.lif")], planes)
    assert [x.label for x in formats.sources_in([Path("a.lif")])] == ["a_1", "a_2", "a_3"]


def stand_in_for_nd2(monkeypatch, frames, sizes, **more):
    """No library writes ND2, so this gives what nd2 would read."""
    file = SimpleNamespace(
        sizes=sizes,
        dtype=frames.dtype,
        read_frame=frames.__getitem__,
        attributes=SimpleNamespace(sequenceCount=len(frames)),
        experiment=[],
        voxel_size=lambda: (1, 1, 1),
        metadata={},
        **more,
    )
    monkeypatch.setattr("napari_histeq.io.formats.nd2.ND2File", lambda _: nullcontext(file))
    Path("a.nd2").write_bytes(b"\xda\xce\xbe\x0a")


@pytest.mark.parametrize(("is_legacy", "expected"), [(False, [30, 20, 10]), (True, [10, 20, 30])])
def test_an_nd2s_colour_is_rgb(monkeypatch, is_legacy, expected):
    frames = np.full((1, 2, 4, 5, 3), [10, 20, 30], "u1")
    stand_in_for_nd2(monkeypatch, frames, {"C": 2, "Y": 4, "X": 5, "S": 3}, is_legacy=is_legacy)
    assert only("a.nd2").data[1, 0, 0].tolist() == expected


def test_an_nd2s_time_step_comes_from_its_stamps(monkeypatch):
    def frame_metadata(number):
        time = SimpleNamespace(relativeTimeMs=70 + 250 * number)
        return SimpleNamespace(channels=[SimpleNamespace(time=time)])

    sizes = {"T": 3, "Z": 2, "Y": 4, "X": 5}
    stand_in_for_nd2(monkeypatch, np.ones((6, 4, 5), "u1"), sizes, frame_metadata=frame_metadata)
    assert only("a.nd2").spacing == {"T": (pytest.approx(0.5), "second")}


@pytest.mark.parametrize("axes", ["ZX", "TX", "CZX", "TZX"])
def test_the_output_of_a_scan_with_no_y_is_shown_in_its_plane(axes):
    scan = Picture(np.resize(color_picture(), (2, 40, 50)[-len(axes) :]), axes)
    formats.save(Path("a.ome.tif"), scan, None, True)
    assert thumbnail(only("a.ome.tif"), "").shape == (40, 50)


def test_a_pngs_palette_is_named():
    Image.fromarray(color_picture()).convert("P").save("a.png")
    assert "palette is replaced" in notes_of("a.png")


@pytest.mark.parametrize("function", ["SIGMOID", "LINEAR_EXACT"])
def test_a_sigmoid_window_is_named(function):
    scan = pydicom.Dataset()
    scan.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    scan.set_pixel_data(VALUES[0], "MONOCHROME2", 12)
    scan.WindowCenter, scan.WindowWidth, scan.VOILUTFunction = 500, 100, function
    scan.save_as("a.dcm", enforce_file_format=True)
    assert ("sigmoid" in notes_of("a.dcm")) == (function == "SIGMOID")
