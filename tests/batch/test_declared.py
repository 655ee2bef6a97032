"""Files whose headers say more than their pages, say it twice, or keep it somewhere else."""

import json
import struct
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import nibabel
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

import napari_histeq as nh
from napari_histeq.io import formats
from napari_histeq.io.formats.checks import checked
from napari_histeq.io.formats.units import size_in
from napari_histeq.io.picture import AxisStep, Channel, Picture
from support.files import notes_of, only, pictures
from support.images import data_file

PLANES = np.random.default_rng(0).integers(1, 900, (6, 24, 32), dtype=np.uint16)
GREY = {"photometric": "minisblack"}


def microns(picture, letter="X"):
    return pytest.approx(size_in(picture.spacing[letter], "micrometer"), rel=1e-4)


def ome_xml(body, name=""):
    namespace = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<OME xmlns="{namespace}" UUID="urn:uuid:{name}">{body}</OME>'


def image_xml(names, size=4, width=32, more=""):
    planes = "".join(
        f'<TiffData FirstT="{t}" IFD="0"><UUID FileName="{x}">urn:uuid:{x}</UUID></TiffData>'
        for t, x in enumerate(names)
    )
    return (
        f'<Image><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="{width}" SizeY="24" '
        f'SizeZ="1" SizeC="1" SizeT="{len(names)}" PhysicalSizeX="{size}" {more}>{planes}'
        "</Pixels></Image>"
    )


def write_two_images(master):
    """Of three files each. Only the master has the OME-XML."""
    Path("in").mkdir()
    names = [f"{k}.ome.tif" for k in range(6)]
    whole = ome_xml(image_xml(names[:3], 4) + image_xml(names[3:], 5), master)
    for name, plane in zip(names, PLANES, strict=True):
        pointer = ome_xml(f'<BinaryOnly MetadataFile="{master}"/>', name)
        xml = whole if name == master else pointer
        tifffile.imwrite(f"in/{name}", plane, description=xml, metadata=None)
    if master not in names:
        Path("in", master).write_text(whole)


@pytest.mark.parametrize("master", ["0.ome.tif", "4.ome.tif", "set.companion.ome"])
def test_each_image_is_whole_wherever_its_xml_is_kept(master):
    write_two_images(master)
    first, second = pictures("in")
    assert_array_equal([first.data, second.data], PLANES.reshape(2, 3, 24, 32))
    assert (microns(first), microns(second), first.notes) == (4, 5, [])
    assert_array_equal(only("in/5.ome.tif").data, PLANES[3:])
    [source] = formats.sources_in([Path("in/5.ome.tif")])
    assert Path("in", master) in (*source, *source.companions)


def test_a_file_whose_xml_is_gone_says_so():
    write_two_images("0.ome.tif")
    Path("in/0.ome.tif").unlink()
    assert "its OME-XML is not found in 0.ome.tif" in notes_of("in/5.ome.tif")


def test_an_image_that_is_not_found_lends_no_other_its_pixel_size():
    xml = ome_xml(image_xml(["gone.tif"], 4) + image_xml(["a.tif"], 5), "a.tif")
    tifffile.imwrite("a.tif", PLANES[0], description=xml, metadata=None)
    assert microns(only("a.tif")) == 5
    assert "declares 2 images, of which 1" in notes_of("a.tif")


@pytest.mark.parametrize(
    ("description", "note"),
    [
        (ome_xml(image_xml(["a.tif"]), "a.tif"), "declares 6 planes, of which 1 were read"),
        (ome_xml(image_xml(["a.tif"], width=16), "a.tif"), "does not fit its pages"),
        (ome_xml("<Image>"), "is malformed"),
        ("ImageJ=1.54f\nimages=2\nslices=2\n", "declares 6 planes, of which 2 were read"),
        ("", "does not say what its axis of 6 is"),
    ],
)
def test_a_description_that_does_not_fit_the_pages_is_named(cli, description, note):
    tifffile.imwrite("a.tif", PLANES, description=description, metadata=None, **GREY)
    assert note in " ".join(cli("enhance a.tif -o b.tif --method he").split())


@pytest.mark.parametrize(
    "text", ["min=0.0\nmax=4094.0", "images=6\nchannels=2\nslices=3\norder=zct"]
)
def test_imagej_stacks_with_no_counts_or_in_another_order(cli, text):
    with tifffile.TiffWriter("a.tif") as file:
        for plane in PLANES:
            file.write(plane, description=f"ImageJ=1.48v\n{text}", metadata=None)
    cli("enhance a.tif -o b.tif --method he")
    by_channel = nh.enhance(PLANES.reshape(2, 3, 24, 32), "he", channel_axis=0).swapaxes(0, 1)
    expected = by_channel if "order" in text else nh.enhance(PLANES, "he")
    assert_array_equal(tifffile.imread("b.tif"), expected)


def test_an_imagej_composite_that_is_stored_as_rgb_has_three_channels(cli):
    path = data_file("formats/imagej_composite_as_rgb.tif")
    assert [x.color for x in only(path).channels] == [(255, 0, 0), (0, 255, 0), (0, 0, 255)]
    cli("enhance", path, "-o b.tif --method he")
    expected = [nh.enhance(x, "he") for x in np.moveaxis(tifffile.imread(path), -1, 0)]
    assert_array_equal(tifffile.imread("b.tif"), expected)
    assert only("b.tif").axes == "CYX"


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
@pytest.mark.parametrize("dpi", [(26, 20), (300, 300)])
def test_a_print_resolution_is_kept_but_is_no_calibration(cli, name, dpi):
    Image.fromarray(PLANES[0].astype("u1")).save(name, dpi=dpi)
    assert not only(name).spacing
    for output in ("b.tif", "b.png"):
        cli("enhance", name, "-o", output, "--method he")
        with Image.open(output) as result:
            assert tuple(map(float, result.info["dpi"])) == pytest.approx(dpi, abs=0.02)
        assert not only(output).spacing


@pytest.mark.parametrize(
    ("resolution", "unit", "size"),
    [(28.35, "centimeter", None), (20, "centimeter", 500), (50800, "inch", 0.5)],
)
def test_which_plain_resolutions_are_calibrations(cli, resolution, unit, size):
    tifffile.imwrite("a.tif", PLANES[0], resolution=(resolution,) * 2, resolutionunit=unit)
    cli("enhance a.tif -o b.png --method he")
    for picture in (only("a.tif"), only("b.png")):
        assert (microns(picture) if picture.spacing else None) == size


def tvips_tags():
    old, new = (
        np.zeros(1, x) for x in (tifffile.TIFF.TVIPS_HEADER_V1, tifffile.TIFF.TVIPS_HEADER_V2)
    )
    old["Version"], new["Magic"], new["PixelSizeX"], new["PixelSizeY"] = 2, 0xAAAAAAAA, 2.5, 2.5
    content = old.tobytes() + new.tobytes()
    return [(37706, "B", len(content), content, True)]


def gatan_tags(unit):
    units = [(code, "s", 0, unit, True) for code in (65003, 65004)]
    return units + [(code, "d", 1, 2.5, True) for code in (65009, 65010)]


@pytest.mark.parametrize("tags", [gatan_tags("nm"), tvips_tags()], ids=["Gatan", "TVIPS"])
@pytest.mark.parametrize("resolution", [(72, "inch"), (8e6, "centimeter")])
def test_a_makers_pixel_size_wins_over_the_plain_tags(cli, tags, resolution):
    settings = {"resolution": resolution[:1] * 2, "resolutionunit": resolution[1]}
    tifffile.imwrite("a.tif", PLANES[0], metadata=None, extratags=tags, **settings)
    output = " ".join(cli("enhance a.tif -o b.tif --method he").split())
    assert microns(only("b.tif")) == 0.0025
    assert ("though its resolution tag says" in output) == (resolution[0] != 72)


def test_a_pixel_size_that_cannot_be_told_is_none(cli):
    plain = {"metadata": None, "resolution": (2e4, 2e4), "resolutionunit": "centimeter"}
    tifffile.imwrite("a.tif", PLANES[0], extratags=gatan_tags("1/nm"), **plain)
    tifffile.imwrite("b.tif", PLANES[0], description="ImageJ=1.51\nunit=um\n", **plain)
    for name in ("a.tif", "b.tif"):
        assert "pixel size" in notes_of(name)
        cli("enhance -o out --method he", name)
        assert not any(step.unit for step in only(f"out/{name}").spacing.values())


class RawTiff:
    """A TIFF laid out as Micro-Manager does: each page's pixels start 162 bytes after it."""

    def __init__(self, summary):
        self.summary = json.dumps(summary).encode().ljust(400)
        self.content, self.link = bytearray(b"II*\0" + bytes(36) + self.summary), 4

    def add(self, plane, description="-"):
        at, height, width = len(self.content), *plane.shape
        texts = [x.encode().ljust(300) + b"\0\0" for x in (description, '{"PixelSizeUm": 0.5}')]
        after = at + 162 + plane.nbytes
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (262, 3, 1, 1)]
        tags += [(270, 2, 301, after), (273, 4, 1, at + 162), (279, 4, 1, plane.nbytes)]
        tags += [(282, 5, 1, after + 604), (283, 5, 1, after + 604), (296, 3, 1, 3)]
        tags += [(51123, 2, 301, after + 302)]
        page = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *x) for x in tags)
        struct.pack_into("<I", self.content, self.link, at)
        self.link = at + len(page)
        self.content += page.ljust(162, b"\0") + plane.tobytes() + b"".join(texts)
        self.content += struct.pack("<II", 20000, 1)
        return at


def write_micro_manager(taken):
    """Two channels at three stage positions."""
    counts = {"Frames": 1, "Slices": 1, "Channels": 2, "Positions": 3}
    shown = {"ChNames": ["DAPI", "GFP"], "ChColors": [-16776961, -16711936]}
    file = RawTiff({"MicroManagerVersion": "2.0.0", "Prefix": "a", **counts, **shown})
    index = [(k % 2, 0, 0, k // 2, file.add(PLANES[k], "ImageJ=1.51\nunit=um\n")) for k in taken]
    header = 54773648, len(file.content), 483765892, 0, 99384722, 0, 2355492, len(file.summary)
    struct.pack_into("<8I", file.content, 8, *header)
    table = struct.pack("<II", 3453623, len(index)) + np.array(index, "<u4").tobytes()
    Path("a_MMStack.tif").write_bytes(file.content + table + bytes(4096))


def test_micro_managers_positions_are_images_with_its_pixel_size_and_channels(cli):
    write_micro_manager(range(6))
    assert "3 done" in cli("enhance a_MMStack.tif -o out --method gamma --gamma 1")
    for picture, planes in zip(pictures("out"), PLANES.reshape(3, 2, 24, 32), strict=True):
        assert_array_equal(picture.data, planes)
        assert microns(picture) == 0.5
        shown = [(x.name, x.color) for x in picture.channels]
        assert shown == [("DAPI", (0, 0, 255)), ("GFP", (0, 255, 0))]


def test_an_acquisition_that_was_stopped_is_read_as_far_as_it_went():
    write_micro_manager(range(5))
    *whole, last = pictures("a_MMStack.tif")
    assert not any(picture.notes for picture in whole)
    assert "1 of its 2 planes were never taken" in last.notes[0]
    assert_array_equal(last.data, [PLANES[4], 0 * PLANES[4]])


def test_the_tiles_that_an_ndtiff_left_out_are_blank_and_not_counted(cli):
    file, index, name = RawTiff({}), b"", b"a_NDTiffStack.tif"
    struct.pack_into("<5I", file.content, 8, 483729, 3, 2, 2355492, len(file.summary))
    file.content[28:440] = file.summary.ljust(412)
    for k, plane in enumerate(PLANES[:3]):
        for text in (json.dumps({"row": k // 2, "column": k % 2}).encode(), name):
            index += struct.pack("<I", len(text)) + text
        index += struct.pack("<8I", file.add(plane) + 162, 32, 24, 1, 0, 0, 0, 0)
    Path(name.decode()).write_bytes(file.content)
    Path("NDTiff.index").write_bytes(index)
    assert "1 of its 4 planes" in cli("enhance a_NDTiffStack.tif -o b.tif --method he")
    result = tifffile.imread("b.tif").reshape(4, 24, 32)
    assert_array_equal(result, [*nh.enhance(PLANES[:3], "he"), 0 * PLANES[0]])


def test_lsm_channels_keep_their_names_and_colours(cli):
    info = np.zeros(1, np.dtype(tifffile.TIFF.CZ_LSMINFO).newbyteorder("<"))
    info["MagicNumber"], info["StructureSize"], info["DataType"] = 0x0400494C, info.nbytes, 2
    for axis, length in {"X": 32, "Y": 24, "Z": 1, "Channels": 3, "Time": 1}.items():
        info[f"Dimension{axis}"] = length
    info["VoxelSizeX"], info["VoxelSizeY"], info["OffsetChannelColors"] = 4e-7, 4e-7, 10_000
    with tifffile.TiffWriter("a.lsm") as file:
        settings = {"planarconfig": "separate", "metadata": None, **GREY}
        tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
        file.write(PLANES[:3], extratags=tags, **settings)
        file.write(PLANES[:3, :4, :4], subfiletype=1, **settings)
    table = (
        bytes([0, 0, 255, 0, 255, 0, 255, 0, 9, 9, 0, 0])
        + b"\5\0\0\0DAPI\0\4\0\0\0Cy5\0\2\0\0\0T\0"
    )
    block = struct.pack("<6I", 24 + len(table), 3, 3, 24, 36, 0) + table
    Path("a.lsm").write_bytes(Path("a.lsm").read_bytes().ljust(10_000, b"\0") + block)
    cli("enhance a.lsm -o b.ome.tif --method he")
    [image] = ome_types.from_tiff("b.ome.tif", validate=True).images
    shown = [(x.name, x.color.as_rgb_tuple()) for x in image.pixels.channels]
    assert shown == [("DAPI", (0, 0, 255)), ("Cy5", (255, 0, 255)), ("T", (9, 9, 0))]
    assert image.pixels.physical_size_x == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("code", "units"), [(130, ["millimeter", ""]), (0x4B, ["micrometer", "second"]), (7, ["", ""])]
)
def test_spare_bits_in_niftis_units(cli, code, units):
    image = nibabel.Nifti1Image(PLANES.reshape(24, 32, 2, 3), np.eye(4))
    image.header["xyzt_units"] = code
    image.to_filename("a.nii")
    cli("enhance a.nii -o b.nii --method he")
    assert [only("b.nii").spacing[x].unit for x in "XT"] == units


def test_a_nifti_whose_own_fields_disagree_says_so():
    image = nibabel.Nifti1Image(PLANES, None)
    image.header.set_xyzt_units("mm")
    image.header.set_qform(np.eye(4), "scanner")
    image.header.set_sform(np.diag([-2, 1, 1, 1]), "aligned")
    image.to_filename("a.nii")
    assert "disagree about left and right" in notes_of("a.nii")
    assert "taken as 1 mm, though its affine says 2 mm" in notes_of("a.nii")


@given(st.floats(), st.sampled_from(["", "micrometer", "second"]))
def test_a_step_is_either_possible_or_left_out_with_a_note(size, unit):
    picture = checked(Picture(PLANES, "ZYX", {"Z": AxisStep(size, unit)}))
    is_possible = 0 < size < np.inf and unit != "second"
    assert (bool(picture.spacing), bool(picture.notes)) == (is_possible, not is_possible)


@given(st.text(st.characters(), max_size=8))
def test_any_name_of_a_channel_gives_valid_files(name):
    picture = Picture(PLANES[:2], "CYX", channels=[Channel(f"a{name}\a\udce9b"), Channel("<&\"'")])
    formats.save(Path("a.ome.tif"), picture, None, True)
    formats.save(
        Path("a.tif"), replace(picture, headers={"tiff": {"flavor": "imagej"}}), None, True
    )
    [image] = ome_types.from_tiff("a.ome.tif", validate=True).images
    for channels in (image.pixels.channels, only("a.tif").channels):
        assert channels[1].name == "<&\"'"
        assert name in channels[0].name or not name.isprintable()


@pytest.mark.parametrize("settings", [{}, {"imagej": True}, {"ome": True}], ids=str)
def test_a_tiff_is_written_as_its_picture_now_is(settings):
    metadata = {"axes": "YX", "unit": "um", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}
    tifffile.imwrite("a.tif", PLANES[0], resolution=(4, 4), metadata=metadata, **settings)
    picture = replace(only("a.tif"), spacing=dict.fromkeys("XY", AxisStep(3, "micrometer")))
    formats.save(Path("b.tif"), picture, None, False)
    assert (microns(only("b.tif")), only("b.tif").notes) == (3, [])


def test_a_patients_tags_in_other_metadata_are_left_out(cli):
    tifffile.imwrite("a.tif", PLANES[0], metadata={"PatientName": "Example"})
    zarr.create_array("a.zarr", data=PLANES[0], attributes={"scan": {"patient_id": "Example"}})
    for name, file in (("a.tif", "a.tif"), ("a.zarr", "a.zarr/zarr.json")):
        assert "a patient" in cli("enhance -o out --method he", name)
        assert b"Example" not in Path("out", file).read_bytes()


def test_zarr_2_is_told_which_version_is_needed(cli, monkeypatch, streamed):
    zarr.create_array("a.zarr", data=PLANES)
    tifffile.imwrite("a.tif", PLANES, compression="zlib", **GREY)
    monkeypatch.setitem(sys.modules, "zarr", SimpleNamespace(__version__="2.18.3"))
    for name in ("a.zarr", "a.tif"):
        output = " ".join(cli("enhance -o out --method he", name, status=1).split())
        assert "needs zarr 3.1 or newer, not 2.18.3" in output


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.vsi", "Bio-Formats"),
        ("a.DM4", "DigitalMicrograph"),
        ("a.mp4", "ffmpeg"),
        ("a.nef", "raw"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_the_way_in(cli, name, words):
    tifffile.imwrite(name, PLANES[0])
    assert words in cli("enhance -o out --method he", name, status=1)
