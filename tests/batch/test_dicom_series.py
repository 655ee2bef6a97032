"""Series and multi-frame files: which frame goes where, and where it lies in the patient."""

import shutil
import subprocess
import sysconfig
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk  # noqa: N813
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from napari_histeq.io.picture import AxisStep
from support.dicom import AXIAL, item, volume, write_series, write_slice
from support.files import only
from support.images import data_file

SHIPPED = Path(pydicom.__file__).parent / "data" / "test_files"
OBLIQUE = tuple(Rotation.from_euler("xyz", (20, 15, 35), degrees=True).as_matrix()[:2].ravel())
SAGITTAL, CORONAL = (0, 1, 0, 0, 0, -1), (1, 0, 0, 0, 0, -1)
TILTED = (1, 0, 0, 0, np.cos(0.3), -np.sin(0.3))


def canonical(path):
    image = nibabel.as_closest_canonical(nibabel.load(path, mmap=False))
    return image.get_fdata(), image.affine


@pytest.mark.parametrize("facing", [AXIAL, SAGITTAL, CORONAL, OBLIQUE])
def test_nifti_has_every_voxel_where_simpleitk_has_it(cli, facing):
    write_series("scan", volume(), facing)
    cli("enhance scan -o ours.nii --method window")
    names = sitk.ImageSeriesReader.GetGDCMSeriesFileNames("scan")
    sitk.WriteImage(sitk.ReadImage(names), "theirs.nii")
    for ours, theirs in zip(canonical("ours.nii"), canonical("theirs.nii"), strict=True):
        assert_allclose(ours, theirs, atol=1e-3)


def test_a_tilted_gantry_is_a_shear(cli):
    write_series("scan", volume(), TILTED, step=(0, 0, 3))
    cli("enhance scan -o ours.nii --method window")
    image = nibabel.load("ours.nii", mmap=False)
    assert_array_equal(image.dataobj, volume().T)
    # Column 2, row 5 of slice 3, by the standard's own equation.
    scanned = (5, -20, 39) + 2 * 0.5 * np.array(TILTED[:3]) + 5 * 0.8 * np.array(TILTED[3:])
    assert_allclose((image.affine @ (2, 5, 3, 1))[:3], scanned * (-1, -1, 1), atol=1e-3)


@pytest.mark.parametrize("name", ["ct_tilted_gantry", "ct_no_suffix", "mr_time_series"])
def test_real_series_are_as_dcm2niix_converts_them(cli, name):
    folder, program = (
        data_file(f"dicom/{name}"),
        shutil.which("dcm2niix", path=sysconfig.get_path("scripts")),
    )
    subprocess.run([program, "-f", "theirs", "-o", ".", folder], check=True, capture_output=True)
    cli("enhance", folder, "-o ours.nii --method window")
    (ours, our_affine), (theirs, their_affine) = canonical("ours.nii"), canonical("theirs.nii")
    has_data = ours != (only(folder).padding or [np.nan])[0]
    assert_array_equal(ours[has_data], theirs[has_data])
    if name == "ct_tilted_gantry":  # dcm2niix steps by the distance between the tilted planes
        heights = [pydicom.dcmread(path).ImagePositionPatient[2] for path in folder.iterdir()]
        their_affine[2, 2] = np.ptp(heights) / (len(heights) - 1)
    assert_allclose(our_affine, their_affine, atol=0.01)


@pytest.mark.parametrize(
    ("name", "axes", "lengths"),
    [
        ("mr_two_echoes", "CZYX", (2, 4)),
        ("mr_time_series", "TZYX", (3, 4)),
        ("mr_enhanced_two_volumes", "CZYX", (2, 32)),
        ("mr_lossless_jpeg", "YX", ()),
    ],
)
def test_real_series_have_their_axes(name, axes, lengths):
    picture = only(data_file(f"dicom/{name}"))
    assert (picture.axes, picture.data.shape[:-2]) == (axes, lengths)


@pytest.mark.parametrize(("tag", "axes"), [("EchoNumbers", "CZYX"), ("TriggerTime", "TZYX")])
def test_repeats_at_the_same_positions_are_channels_or_times(tag, axes):
    planes = volume(6).reshape(2, 3, 12, 16)
    for repeat, z in np.ndindex(2, 3):
        write_slice(f"s/{-z}_{-repeat}", planes[repeat, z], (0, 0, 5 * z), **{tag: repeat + 1})
    picture = only("s")
    assert (picture.axes, picture.spacing["Z"], picture.notes) == (
        axes,
        AxisStep(5, "millimeter"),
        [],
    )
    assert_array_equal(picture.data, planes)


def test_a_series_at_one_position_is_time():
    write_series("s", volume(), step=(0, 0, 0))
    assert only("s").axes == "TYX"
    assert_array_equal(only("s").data, volume())


def test_frames_go_by_their_own_positions_and_indices():
    planes, order = (
        volume(6).reshape(2, 3, 12, 16),
        [(1, 2), (0, 0), (1, 0), (0, 2), (0, 1), (1, 1)],
    )
    groups = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, 5 * z])],
            FrameContentSequence=[item(DimensionIndexValues=[z + 1, t + 1])],
        )
        for t, z in order
    ]
    frames = [planes[index] for index in order]
    write_slice("s/a", frames, SliceThickness=2, PerFrameFunctionalGroupsSequence=groups)
    assert_array_equal(only("s").data, planes)
    assert only("s").spacing["Z"].size == 5


def test_frame_offsets_and_ultrasound_regions_give_the_size():
    write_slice("dose/a", volume(3), GridFrameOffsetVector=[0, 5, 10])
    assert only("dose").spacing["Z"].size == 5
    units = {f"PhysicalUnits{x}Direction": 3 for x in "XY"}
    regions = [item(PhysicalDeltaX=0.02, PhysicalDeltaY=0.03, **units)]
    write_slice("echo/a", volume()[0], PixelSpacing=None, SequenceOfUltrasoundRegions=regions)
    assert [only("echo").spacing[x].size for x in "XY"] == pytest.approx([0.2, 0.3])


def test_an_index_and_a_report_are_passed_over_and_a_preamble_is_not_needed(cli):
    write_series("s", volume())
    Path("s/I0").write_bytes(Path("s/I0").read_bytes()[132:])
    shutil.copy(SHIPPED / "dicomdirtests" / "DICOMDIR", "s/index")
    shutil.copy(SHIPPED / "reportsi.dcm", "s")
    assert "1 done" in cli("enhance s -o out --method he")
    assert_array_equal(only("s").data, volume())


def test_float_padding_is_ignored():
    values = np.where(np.tri(12, 16), -1e4, volume()[0]).astype(np.float32)
    dataset = write_slice("s/a", volume()[0], FloatPixelPaddingValue=-1e4)
    for tag in ("PixelData", "BitsStored", "HighBit", "PixelRepresentation"):
        delattr(dataset, tag)
    dataset.BitsAllocated, dataset.FloatPixelData = 32, values.tobytes()
    dataset.save_as("s/a", enforce_file_format=True)
    assert only("s").padding == (-1e4, -1e4)
    assert_array_equal(only("s").data, values)


def test_what_an_output_cannot_hold_is_named(cli):
    write_series("s", volume())
    assert "does not hold the position and orientation" in cli("enhance s -o a.tif --method he")
    assert "the pixel size" in cli("enhance s -o a.npy --method he")
