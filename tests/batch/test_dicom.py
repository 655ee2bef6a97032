"""On the files that pydicom ships."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pydicom
import pytest
import tifffile
from numpy.testing import assert_array_equal
from pydicom.pixels import apply_color_lut, apply_modality_lut

import napari_histeq as nh

SHIPPED = Path(pydicom.__file__).parent / "data" / "test_files"


def _hounsfield(dataset):
    return apply_modality_lut(dataset.pixel_array, dataset).astype(np.int16)


def test_ct_is_rescaled_and_its_padding_kept_and_no_patient_tag_is_written(cli):
    dataset = pydicom.dcmread(SHIPPED / "CT_small.dcm")
    stored = dataset.pixel_array.copy()
    stored[:10] = dataset.PixelPaddingValue
    dataset.PixelData = stored.tobytes()
    dataset.save_as("IM0001")
    cli("enhance IM0001 -o out --method he")
    with tifffile.TiffFile("out/IM0001.tif") as file:
        expected = nh.enhance(_hounsfield(pydicom.dcmread("IM0001")), "he", ignore=-3024)
        assert_array_equal(file.asarray(), expected, strict=True)
        assert (expected[:10] == -3024).all()
        assert file.pages.first.resolution[0] == pytest.approx(10 / dataset.PixelSpacing[1])
    content = Path("out/IM0001.tif").read_bytes()
    for tag in ("PatientName", "PatientID", "InstitutionName", "StudyDate", "SeriesInstanceUID"):
        assert str(dataset[tag].value).encode() not in content


def test_monochrome1_keeps_its_values_and_its_polarity(cli):
    dataset = pydicom.dcmread(SHIPPED / "MR_small.dcm")
    dataset.PhotometricInterpretation = "MONOCHROME1"
    dataset.save_as("a.dcm")
    cli("enhance a.dcm -o out --method he")
    with tifffile.TiffFile("out/a.tif") as file:
        assert file.pages.first.photometric.name == "MINISWHITE"
        assert_array_equal(file.asarray(), nh.enhance(dataset.pixel_array, "he"), strict=True)


@pytest.mark.parametrize(
    "name",
    [
        "MR_small_bigendian.dcm",
        "MR_small_RLE.dcm",
        "MR_small_jp2klossless.dcm",
        "rtdose.dcm",
        "SC_rgb_rle_2frame.dcm",
        "examples_palette.dcm",
        "examples_ybr_color.dcm",
    ],
)
def test_encodings_frames_and_colour(cli, name):
    cli("enhance", SHIPPED / name, "-o a.tif --method he")
    dataset = pydicom.dcmread(SHIPPED / name)
    is_palette = dataset.PhotometricInterpretation == "PALETTE COLOR"
    image = apply_color_lut(dataset.pixel_array, dataset) if is_palette else dataset.pixel_array
    expected = nh.enhance(image, "he", rgb=is_palette or dataset.SamplesPerPixel == 3)
    assert_array_equal(tifffile.imread("a.tif"), expected, strict=True)


def test_a_series_is_stacked_by_position(cli):
    shutil.copytree(SHIPPED / "dicomdirtests/98892001/CT5N", "head")
    slices = sorted(map(pydicom.dcmread, Path("head").iterdir()), key=lambda x: x.SliceLocation)
    cli("enhance head -o out --method he")
    expected = nh.enhance(np.stack(list(map(_hounsfield, slices))), "he", ignore=-3024)
    with tifffile.TiffFile("out/head.tif") as file:
        assert_array_equal(file.asarray(), expected, strict=True)
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [pixels[key] for key in ("SizeZ", "PhysicalSizeZ", "PhysicalSizeZUnit")] == [
        5,
        2.5,
        "mm",
    ]
    Path(slices[2].filename).unlink()
    assert "some may be missing" in cli("enhance head -o gap --method he")


def _is_decodable(path):
    with warnings.catch_warnings(action="ignore"):
        try:
            return pydicom.dcmread(path).pixel_array.size > 0
        except Exception:
            return False


def test_every_shipped_file_that_pydicom_decodes_is_done_and_the_rest_are_named(cli):
    files = sorted(SHIPPED.glob("*.dcm"))
    output = cli("enhance", *files, "-o out --method he", status=1)
    done = {path.stem for path in Path("out").iterdir()}
    assert done == {path.stem for path in files if _is_decodable(path)}
    assert all(f"failed: {path.name}: " in output for path in files if path.stem not in done)


def test_a_header_that_promises_too_much_is_refused(cli):
    dataset = pydicom.dcmread(SHIPPED / "MR_small.dcm")
    dataset.Rows = dataset.Columns = 60_000
    dataset.save_as("a.dcm")
    assert "the limit is" in cli("enhance a.dcm -o out --method he", status=1)
