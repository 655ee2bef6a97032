"""What microscopes and 3D Slicer write, each beside an independent reader or writer."""

import gzip
import io
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import imagecodecs
import liffile
import mrcfile
import nd2
import nrrd
import numpy as np
import ome_types
import pytest
import SimpleITK as sitk  # noqa: N813
import tifffile
import zarr
from hypothesis import given
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from pylibCZIrw import czi
from scipy.spatial.transform import Rotation

import napari_histeq as nh
from napari_histeq.io import formats
from napari_histeq.io.formats.czi import scenes
from napari_histeq.io.formats.czi.subblocks import SubBlock
from napari_histeq.io.formats.planes import Planes
from napari_histeq.io.picture import AxisStep
from support.files import notes_of, only, pictures, write_lif
from support.images import color_picture, data_file

FIVE = np.random.default_rng(0).integers(1, 4000, (2, 3, 4, 20, 24), dtype=np.uint16)
VOLUME = FIVE[0, 0]
UNCHANGED = "--method gamma --gamma 1"


@pytest.fixture(params=["loaded", "streamed"])
def either_way(request):
    if request.param == "streamed":
        request.getfixturevalue("streamed")


def ome_of(path):
    """The pixels and their axes by tifffile, and the description by ome-types."""
    with tifffile.TiffFile(path) as file:
        [image] = ome_types.from_xml(file.ome_metadata, validate=True).images
        return file.asarray(), file.series[0].axes, image.pixels


@given(hnp.basic_indices(FIVE.shape, allow_ellipsis=False))
def test_planes_index_as_an_array_does(index):
    index = index if isinstance(index, tuple) else (index,)
    planes = Planes(lambda at, region: FIVE[at][region], FIVE.shape[:3], FIVE.shape[3:], FIVE.dtype)
    assert_array_equal(planes[index + (slice(None),) * (5 - len(index))], FIVE[index], strict=True)


@pytest.mark.parametrize("name", ["four_channels", "stack"])
def test_nd2(cli, either_way, name):
    path = data_file(f"formats/{name}.nd2")
    cli("enhance", path, "-o out", UNCHANGED)
    pixels, axes, described = ome_of(f"out/{name}.ome.tif")
    with nd2.ND2File(path) as file:
        assert_array_equal(pixels, file.asarray(), strict=True)
        assert axes == "".join(file.sizes)
        assert described.physical_size_x == pytest.approx(file.voxel_size().x)
        assert described.physical_size_z == (6 if "Z" in axes else None)
        own = [(x.channel.name, x.channel.color[:3]) for x in file.metadata.channels]
    assert [(x.name, x.color.as_rgb_tuple()) for x in described.channels] == own


def test_an_nd2s_positions_are_images_and_its_missing_frames_are_named(monkeypatch):
    """No library writes ND2, so a stand-in gives what nd2 would for a stopped acquisition."""
    frames = FIVE.transpose(0, 2, 1, 3, 4).reshape(8, 3, 20, 24)
    period = SimpleNamespace(periodMs=500.0, periodDiff=SimpleNamespace(avg=None))
    file = SimpleNamespace(
        sizes={"T": 2, "P": 2, "Z": 2, "C": 3, "Y": 20, "X": 24},
        dtype=FIVE.dtype,
        read_frame=frames.__getitem__,
        attributes=SimpleNamespace(sequenceCount=7),
        experiment=[SimpleNamespace(type="TimeLoop", count=2, parameters=period)],
        voxel_size=lambda: (0.5, 0.5, 1),
        metadata={},
    )
    monkeypatch.setattr("napari_histeq.io.formats.nd2.ND2File", lambda _: nullcontext(file))
    Path("a.nd2").write_bytes(b"\0\0\0\x0cjP  \r\n")  # as the oldest ones start
    first, second = pictures("a.nd2")
    assert_array_equal(second.data, frames.reshape(2, 2, 2, 3, 20, 24)[:, 1])
    assert (first.axes, first.notes) == ("TZCYX", [])
    assert first.spacing == dict.fromkeys("XY", (0.5, "micrometer")) | {"T": (500, "millisecond")}
    assert "3 of its 12 planes were never taken" in second.notes[0]


def test_a_real_czi(cli, either_way):
    path = data_file("formats/two_scenes.czi")
    cli("enhance", path, "-o out", UNCHANGED)
    with czi.open_czi(str(path)) as file:
        for scene in (0, 1):
            pixels, axes, described = ome_of(f"out/two_scenes_scene{scene + 1}.ome.tif")
            planes = [file.read(plane={"Z": z}, scene=scene)[..., 0] for z in (0, 1)]
            assert_array_equal(pixels, planes)
            assert (axes, described.channels[0].name) == ("ZYX", "ChA")
            sizes = described.physical_size_x, described.physical_size_z
            assert sizes == pytest.approx((0.1956, 0.3), abs=1e-4)


def test_a_real_lif(cli, either_way):
    path = data_file("formats/three_images.lif")
    assert "3 done" in cli("enhance", path, "-o out", UNCHANGED)
    with liffile.LifFile(path) as file:
        for image in file.images:
            pixels, axes, described = ome_of(f"out/three_images_{image.name}.ome.tif")
            assert_array_equal(pixels.swapaxes(1, 2) if "Z" in axes else pixels, image.asarray())
            assert described.physical_size_x == pytest.approx(1e6 * np.diff(image.coords["X"])[0])
    assert (axes, described.time_increment) == ("TZCYX", 80.91)
    assert [x.name for x in described.channels[:2]] == ["550 nm", "555 nm"]


def write_czi(path, tiles, compression=None):
    """From (pixels, keyword arguments) for each sub-block."""
    with czi.create_czi(str(path), compression_options=compression) as file:
        for pixels, where in tiles:
            file.write(np.ascontiguousarray(np.atleast_3d(pixels)), **where)
        green = czi.ChannelDisplaySettingsDataClass(
            True, czi.TintingMode.Color, czi.Rgb8Color(0, 255, 0), 0, 1
        )
        file.write_metadata(
            document_name="Operator's folder",
            channel_names={0: "GFP", 1: "b", 2: "c"},
            display_settings={0: green},
            scale_x=5e-7,
            scale_y=5e-7,
            scale_z=2e-6,
        )


def five_axes():
    return [(FIVE[at], {"plane": dict(zip("TCZ", at, strict=True))}) for at in np.ndindex(2, 3, 4)]


@pytest.mark.parametrize(
    "compression", [None, "zstd0:", "zstd1:PreProcess=HiLoByteUnpack", "zstd1:"]
)
def test_a_czi_of_five_axes(cli, either_way, compression):
    write_czi("a.czi", five_axes(), compression)
    cli("enhance a.czi -o out", UNCHANGED)
    pixels, axes, described = ome_of("out/a.ome.tif")
    assert_array_equal(pixels, FIVE.swapaxes(1, 2), strict=True)
    assert (axes, described.physical_size_y, described.physical_size_z) == ("TZCYX", 0.5, 2)
    first = described.channels[0]
    assert (first.name, first.color.as_rgb_tuple()) == ("GFP", (0, 255, 0))
    assert b"Operator" not in Path("out/a.ome.tif").read_bytes()


@pytest.mark.parametrize("compression", [None, "zstd1:"])
def test_a_colour_mosaic_is_put_together_as_zeiss_does(either_way, monkeypatch, compression):
    monkeypatch.setattr(scenes, "TILE_EDGE", 32)
    corners = [(-10, 5), (40, 8), (-8, 45)]
    tiles = [(color_picture() // (k + 1), {"location": at}) for k, at in enumerate(corners)]
    write_czi("a.czi", tiles, compression)
    with czi.open_czi("a.czi") as file:
        assert_array_equal(only("a.czi").data, file.read()[..., ::-1])
    assert (only("a.czi").axes, only("a.czi").padding) == ("YXS", (0, 0))
    assert "gaps between its tiles" in notes_of("a.czi")


@pytest.mark.parametrize("name", ["a.czi", "a.lif"])
def test_a_scan_in_xz_is_enhanced_as_that_plane(cli, name):
    plane = FIVE[0, :2, 0]
    write_lif("a.lif", {"xz": (np.ascontiguousarray(plane.swapaxes(0, 1)), "ZCX")})
    lines = [(plane[c, [z]], {"plane": {"C": c, "Z": z}}) for c, z in np.ndindex(2, 20)]
    write_czi("a.czi", lines)
    assert only(name).axes == "CZX"
    cli("enhance", name, "-o b.ome.tif --method clahe")
    pixels, axes, described = ome_of("b.ome.tif")
    assert (axes, described.physical_size_z) == ("ZCYX", pytest.approx(2))
    assert_array_equal(pixels[:, :, 0].swapaxes(0, 1), [nh.enhance(x, "clahe") for x in plane])


def test_a_slides_pyramid_gives_its_coarser_levels():
    plane = FIVE[0, 0, 0]

    def block(left, width, reduction):
        pixels = plane[::reduction, left : left + width : reduction, None]
        spans = {"Y": range(7, 27), "X": range(left - 5, left - 5 + width), "S": range(1)}
        return SubBlock(0, spans, reduction, 0, plane.dtype, lambda: pixels)

    scene = scenes.Scene([block(0, 12, 1), block(12, 12, 1), block(0, 24, 2), block(0, 24, 4)])
    assert scene.reductions == [2, 4]
    for k in (1, 2, 4):
        assert_array_equal(scene.planes({}, k).array(), plane[::k, ::k])


def test_the_planes_that_a_czi_lacks_are_named():
    write_czi("a.czi", five_axes()[:-3])
    assert "3 of its 24 planes were never taken" in notes_of("a.czi")


def test_lif_series_tiles_and_colour(either_way):
    colour = color_picture()
    bgr = np.ascontiguousarray(colour[..., ::-1])
    write_lif("a.lif", {"five": (FIVE, "TCZYX"), "tiles": (VOLUME, "MYX"), "rgb": (bgr, "YXS")})
    five, *tiles, rgb = pictures("a.lif")
    assert_array_equal(five.data, FIVE)
    assert (five.axes, five.spacing["T"]) == ("TCZYX", AxisStep(3, "second"))
    assert [five.spacing[x].size for x in "XZ"] == pytest.approx([0.5, 2])
    shown = [(x.name, x.color) for x in five.channels]
    assert shown == [("dye 0", (0, 255, 0)), ("dye 1", (255, 0, 255)), ("dye 2", None)]
    assert_array_equal([tile.data for tile in tiles], VOLUME)
    assert_array_equal(rgb.data, colour)


def test_a_lif_whose_colour_rows_are_padded():
    stored = color_picture()
    write_lif("a.lif", {"rgb": (stored, "YXS")})
    wide, narrow = (f'NumberOfElements="{n}"'.encode("utf-16-le") for n in (56, 55))
    Path("a.lif").write_bytes(Path("a.lif").read_bytes().replace(wide, narrow))
    with liffile.LifFile("a.lif") as file:
        assert_array_equal(only("a.lif").data, file.images[0].asarray())


def test_a_real_map(cli):
    path = data_file("formats/density.map")
    cli("enhance", path, "-o out --method he")
    cli("enhance", path, "-o a.ome.tif --method he")
    with mrcfile.open(path) as old, mrcfile.open("out/density.map") as new:
        assert_array_equal(new.data, nh.enhance(old.data, "he"), strict=True)
        assert (new.voxel_size, new.nstart) == (old.voxel_size, old.nstart)
    described = ome_of("a.ome.tif")[2]
    assert (described.physical_size_z, described.physical_size_z_unit.value) == (11.4, "Å")


def test_an_mrc_with_its_axes_in_another_order(cli, either_way):
    with mrcfile.new("a.mrc", VOLUME.astype("f4")) as file:  # sections along X, columns along Y
        header = file.header
        header.maps, header.mapr, header.mapc, header.nxstart = 1, 3, 2, 10
        header.mx, header.my, header.mz = 4, 24, 20
        file.voxel_size = 1, 2, 3
        file.add_label("by an operator")
    picture = only("a.mrc")
    assert (picture.axes, picture.origin) == ("XZY", {"Y": 20})
    assert [picture.spacing[x].size for x in "XYZ"] == [1, 2, 3]
    cli("enhance a.mrc -o b.mrc --method he")
    assert mrcfile.validate("b.mrc", io.StringIO())
    assert (only("b.mrc").axes, only("b.mrc").spacing) == ("XZY", picture.spacing)
    assert nh.Recipe.load("b.mrc") == nh.Recipe("he")
    assert b"operator" not in Path("b.mrc").read_bytes()
    cli("enhance a.mrc -o b.ome.tif", UNCHANGED)
    assert_allclose(ome_of("b.ome.tif")[0], VOLUME.transpose(1, 2, 0), rtol=1e-6)


def test_a_tiff_becomes_a_valid_mrc_and_a_zipped_map_is_read(cli):
    metadata = {"axes": "ZYX", "unit": "nm", "spacing": 3}
    tifffile.imwrite("a.tif", VOLUME, imagej=True, resolution=(2, 4), metadata=metadata)
    cli("enhance a.tif -o b.mrc", UNCHANGED)
    assert mrcfile.validate("b.mrc", io.StringIO())
    with mrcfile.open("b.mrc") as file:
        assert file.voxel_size.tolist() == (5, 2.5, 30)
    Path("c.map.gz").write_bytes(gzip.compress(Path("b.mrc").read_bytes()))
    cli("enhance c.map.gz -o out", UNCHANGED)
    assert_array_equal(mrcfile.read("out/c.mrc"), VOLUME)


def test_a_doubtful_or_mirroring_pixel_size_gets_a_note():
    mrcfile.write("a.mrc", VOLUME, voxel_size=1)
    assert "may mean uncalibrated" in notes_of("a.mrc")
    nrrd.write("a.nrrd", VOLUME, {"spacings": [2, -3, 4]})
    scale = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [4, -3, 2]}]}
    attributes = {"multiscales": [{"axes": list("zyx"), "datasets": [scale]}]}
    zarr.create_group("a.zarr", attributes=attributes).create_array("0", data=VOLUME)
    for name in ("a.nrrd", "a.zarr"):
        assert "mirror" in notes_of(name)
        assert only(name).spacing["Y"].size == 3


def test_imods_bytes_are_unsigned():
    mrcfile.write("a.mrc", np.array([[0, 200]], "u1").view("i1"))
    content = bytearray(Path("a.mrc").read_bytes())
    content[152:156] = (1146047817).to_bytes(4, "little")
    Path("a.mrc").write_bytes(content)
    assert only("a.mrc").data.tolist() == [[0, 200]]


def oblique(pixels=VOLUME):
    image = sitk.GetImageFromArray(pixels, isVector=pixels.ndim > 3)
    image.SetSpacing((0.5, 0.8, 3))
    image.SetOrigin((5, -20, 30))
    image.SetDirection(Rotation.from_euler("xyz", (20, 15, 35), degrees=True).as_matrix().ravel())
    image.SetMetaData("0010|0010", "Example^Patient")
    return image


def geometry(image):
    return [*image.GetSpacing(), *image.GetOrigin(), *image.GetDirection()]


@pytest.mark.parametrize(
    ("source", "result"),
    [("a.nrrd", "b.nrrd"), ("a.nhdr", "b.nrrd"), ("a.nrrd", "b.nii"), ("a.nii", "b.nrrd")],
)
@pytest.mark.parametrize("is_compressed", [False, True])
def test_nrrd_geometry_is_simpleitks(cli, either_way, source, result, is_compressed):
    sitk.WriteImage(oblique(), source, is_compressed)
    cli("enhance", source, "-o", result, "--method he")
    image = sitk.ReadImage(result)
    assert_array_equal(sitk.GetArrayFromImage(image), nh.enhance(VOLUME, "he"))
    assert_allclose(geometry(image), geometry(oblique()), atol=1e-5)
    assert nh.Recipe.load(result) == nh.Recipe("he")
    assert b"Example" not in Path(result).read_bytes()


def test_a_nrrd_in_another_space_lies_in_the_same_place(cli):
    header = {"space": "right-anterior-superior", "space directions": np.diag([1.0, 2, 3])}
    header |= {"space origin": [4.0, 5, 6], "kinds": ["domain"] * 3}
    nrrd.write("a.nrrd", VOLUME, header, index_order="C")
    cli("enhance a.nrrd -o b.nii --method he")
    assert_allclose(geometry(sitk.ReadImage("b.nii")), geometry(sitk.ReadImage("a.nrrd")))


@pytest.mark.parametrize(
    ("space", "sign", "unit", "is_noted"),
    [
        ("lps", -1, "millimeter", False),
        ("3D-right-handed", 1, "", False),
        ("scanner-xyz", -1, "", True),
    ],
)
def test_only_a_nrrds_anatomical_space_implies_a_unit_and_a_place(space, sign, unit, is_noted):
    nrrd.write("a.nrrd", VOLUME, {"space": space, "space directions": np.diag([2.0 * sign, 3, 4])})
    picture = only("a.nrrd")
    assert picture.spacing["X"] == (2, unit)
    assert (picture.placement is not None, bool(picture.notes)) == (bool(unit), is_noted)


def test_a_patients_tags_in_the_text_of_a_zarr_attribute_are_left_out(cli):
    attributes = {"notes": ["(0010,0010) Example^Patient"], "stain": "DAPI"}
    zarr.create_array("a.zarr", data=VOLUME, attributes=attributes)
    assert "name a patient" in cli("enhance a.zarr -o b.zarr --method he")
    written = Path("b.zarr/zarr.json").read_text()
    assert ("Example" in written, "DAPI" in written) == (False, True)


def test_a_nrrds_vectors_are_channels_and_a_detached_file_is_an_input(cli):
    pixels = np.moveaxis(FIVE[0], 0, -1)
    sitk.WriteImage(oblique(pixels), "a.nhdr")
    assert formats.sources_in([Path("a.nhdr")])[0].files == (Path("a.nhdr"), Path("a.raw"))
    cli("enhance a.nhdr -o out --method he")
    result = sitk.GetArrayFromImage(sitk.ReadImage("out/a.nrrd"))
    assert_array_equal(result, nh.enhance(pixels, "he", channel_axis=-1))


def test_a_time_lapse_as_nrrd_keeps_its_steps(cli):
    write_lif("a.lif", {"five": (FIVE, "TCZYX")})
    cli("enhance a.lif -o b.nrrd", UNCHANGED)
    assert_array_equal(nrrd.read("b.nrrd", index_order="C")[0], FIVE)
    assert (only("b.nrrd").axes, only("b.nrrd").spacing) == ("TCZYX", only("a.lif").spacing)


@pytest.mark.parametrize("mode", ["L", "RGB", "P", "1"])
def test_bmp(cli, mode):
    image = Image.fromarray(color_picture()).convert(mode)
    image.save("a.bmp")
    cli("enhance a.bmp -o out", UNCHANGED)
    expected = image.convert("L" if mode in "L1" else "RGB")
    assert_array_equal(tifffile.imread("out/a.ome.tif"), expected)


@pytest.mark.parametrize("codec", ["jp2", "j2k"])
@pytest.mark.parametrize(
    "pixels", [VOLUME[0], color_picture().astype("u2") * 201], ids=["grey", "rgb"]
)
def test_jpeg_2000_keeps_its_sixteen_bits(codec, pixels):
    Path("a").write_bytes(imagecodecs.jpeg2k_encode(pixels, level=0, codecformat=codec))
    assert_array_equal(only("a").data, pixels, strict=True)


def write_any(name):
    writers = {
        "a.czi": lambda: write_czi(name, five_axes()),
        "a.lif": lambda: write_lif(name, {"five": (FIVE, "TCZYX")}),
        "a.nd2": lambda: Path(name).write_bytes(data_file("formats/stack.nd2").read_bytes()),
        "a.mrc": lambda: mrcfile.write(name, VOLUME),
        "a.nrrd": lambda: sitk.WriteImage(oblique(), name),
        "zipped.nrrd": lambda: sitk.WriteImage(oblique(), name, True),
    }
    writers.get(name, lambda: Image.fromarray(color_picture()).save(name))()


@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
@pytest.mark.parametrize(
    "name", ["a.czi", "a.lif", "a.nd2", "a.mrc", "a.nrrd", "zipped.nrrd", "a.bmp", "a.jp2"]
)
def test_a_file_that_is_cut_short_is_refused_by_name(cli, either_way, name, share):
    write_any(name)
    content = Path(name).read_bytes()
    Path(name).write_bytes(content := content[: int(share * len(content))])
    output = cli("enhance -o out --method he", name, status=1)
    assert "cut short" in " ".join(output.split())
    assert f"failed: {name}: it cannot be read as" in output
    assert Path(name).read_bytes() == content


def test_a_huge_header_is_refused(cli):
    write_any("a.mrc")
    Path("a.mrc").write_bytes(np.full(3, 10**5, "<i4").tobytes() + Path("a.mrc").read_bytes()[12:])
    sizes = "sizes: 90000 90000 9"
    Path("a.nrrd").write_text(f"NRRD0004\ntype: uint8\ndimension: 3\n{sizes}\nencoding: gzip\n\nx")
    far = [(VOLUME[0], {"location": (at, at)}) for at in (0, 10**9)]
    write_czi("a.czi", far)
    for name in ("a.mrc", "a.nrrd", "a.czi"):
        assert "the limit is" in " ".join(cli("enhance -o out --method he", name, status=1).split())


def test_no_vendors_library_is_imported_before_it_is_needed():
    code = "import sys, napari_histeq.cli.enhance, napari_histeq.cli.compare; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"czifile", "nd2", "liffile", "mrcfile", "nrrd", "matplotlib"} & set(loaded)
