"""A calibration survives every writer and reader, or a note says that it did not."""

from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk  # noqa: N813
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_histeq.io import formats
from napari_histeq.io.picture import AxisStep, Picture
from support.files import notes_of, only

METRES = {
    "picometer": 1e-12,
    "angstrom": 1e-10,
    "nanometer": 1e-9,
    "micrometer": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 1e-2,
    "inch": 0.0254,
    "meter": 1,
    "kilometer": 1e3,
}
SECONDS = {"millisecond": 1e-3, "second": 1, "minute": 60, "hour": 3600}
STEPS = {
    "200 dpi": {"X": (127, "micrometer"), "Y": (127, "micrometer"), "Z": (254, "micrometer")},
    "72 dpi": dict.fromkeys("XYZ", (25.4 / 72, "millimeter")),
    "one centimetre": dict.fromkeys("XYZ", (1, "centimeter")),
    "one micrometre": dict.fromkeys("XYZ", (1, "micrometer")),
    "one ångström": dict.fromkeys("XYZ", (1, "angstrom")),
    "inches": dict.fromkeys("XYZ", (1 / 300, "inch")),
    "mixed": {"X": (65, "nanometer"), "Y": (1 / 3, "micrometer"), "Z": (0.002, "millimeter")},
    "atomic": {"X": (0.83, "angstrom"), "Y": (83, "picometer"), "Z": (0.083, "nanometer")},
    "subatomic": dict.fromkeys("XYZ", (0.7, "picometer")),
    "from orbit": {"X": (30, "meter"), "Y": (30, "meter"), "Z": (1.5, "kilometer")},
    "no unit": {"X": (0.5, ""), "Y": (2, ""), "Z": (3, "")},
    "no unit in depth": {"X": (0.5, "micrometer"), "Y": (0.5, "micrometer"), "Z": (3, "")},
    "only a width": {"X": (0.5, "micrometer")},
    "only a depth": {"Z": (2, "micrometer")},
}
OUTPUTS = ["a.tif", "imagej.tif", "a.ome.tif", "a.png", "a.npy", "a.zarr", "a.nii", "a.nii.gz"]
OUTPUTS += ["a.mrc", "a.nrrd"]
NOTED = {"X": "pixel size", "Y": "pixel size", "Z": "between slices", "T": "time step"}


def absolute(step):
    """In metres or seconds, and whether it has a unit at all."""
    size, unit = step or (1, "")
    return pytest.approx(size * (METRES | SECONDS).get(unit, 1), rel=1e-5, abs=0), bool(unit)


def test_the_list_of_outputs_is_whole():
    written = {kind for kind in formats.FORMATS if not kind.written_as}
    assert {formats.format_of_name(Path(name)) for name in OUTPUTS} == written


@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX", "TZYX"])
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_calibration_is_read_back_or_named(name, axes, tmp_path):
    if name == "a.png" and axes != "YX":
        axes = "YXS"
    shape = [{"T": 2, "Z": 5, "Y": 6, "X": 7, "S": 3}[x] for x in axes]
    headers = {"tiff": {"flavor": "imagej"}} if name == "imagej.tif" else {}
    times = [(33.3, "millisecond"), (1.5, "minute"), (1, "second"), (2, "hour"), (4, "")]
    faults = []
    for number, (title, steps) in enumerate(STEPS.items()):
        steps = steps | {"T": times[number % len(times)]}
        spacing = {x: AxisStep(*step) for x, step in steps.items() if x in axes}
        picture = Picture(np.ones(shape, "u2"), axes, spacing, headers=headers)
        notes = " ".join(formats.save(tmp_path / name, picture, None, True))
        found = only(tmp_path / name).spacing
        for axis in axes.removesuffix("S"):
            is_kept = absolute(found.get(axis)) == absolute(spacing.get(axis))
            is_noted = NOTED[axis] in notes or f"along {axis}" in notes
            if not (is_kept or is_noted):
                faults.append((title, axis, spacing.get(axis), found.get(axis), notes))
    assert not faults


@pytest.mark.parametrize("name", [name for name in OUTPUTS if name != "a.npy"])
@pytest.mark.parametrize("title", ["200 dpi", "72 dpi", "one centimetre", "inches", "mixed"])
def test_a_pixel_size_survives_two_generations_with_no_note(name, title, tmp_path):
    spacing = {x: AxisStep(*STEPS[title][x]) for x in "XY"}
    picture = Picture(np.ones((6, 7), "u2"), "YX", spacing)
    for _ in range(2):
        assert formats.save(tmp_path / name, picture, None, True) == []
        picture = only(tmp_path / name)
    assert [absolute(picture.spacing[x]) for x in "XY"] == [absolute(spacing[x]) for x in "XY"]


def test_a_detectors_pitch_that_is_taken_for_dpi_is_named():
    tifffile.imwrite("a.tif", np.ones((6, 7), "u2"), resolution=(1e4 / 127,) * 2, resolutionunit=3)
    assert "200 dpi for printing, and not as pixels of 0.0127 cm" in notes_of("a.tif")


def test_an_unknown_unit_is_named():
    size = {"resolution": (2, 2), "metadata": {"unit": "cubit"}}
    tifffile.imwrite("a.tif", np.ones((6, 7), "u2"), imagej=True, **size)
    assert only("a.tif").spacing["X"] == (0.5, "")
    assert "'cubit' is not known" in notes_of("a.tif")


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
@pytest.mark.parametrize(("symbol", "unit"), [("µm", "micrometer"), ("Å", "angstrom")])
@pytest.mark.parametrize(
    "geometry",
    [
        'space dimension: 2\nspace directions: (0.5,0) (0,0.5)\nspace units: "{0}" "{0}"',
        'spacings: 0.5 0.5\nunits: "{0}" "{0}"',
    ],
)
def test_a_nrrds_unit_may_be_outside_ascii(cli, tmp_path, encoding, symbol, unit, geometry):
    header = f"NRRD0004\ntype: uchar\ndimension: 2\nsizes: 3 2\nencoding: raw\n{geometry}\n\n"
    (tmp_path / "a.nrrd").write_bytes(header.format(symbol).encode(encoding) + bytes(range(6)))
    cli("enhance a.nrrd -o b.nrrd --method he")
    assert only("a.nrrd").spacing["X"] == only("b.nrrd").spacing["X"] == (0.5, unit)


@pytest.mark.parametrize("is_scan", [False, True])
@pytest.mark.parametrize("axes", ["YX", "YXS", "TYX", "CYX", "QYX", "TZYX", "TCZYX", "TYXS"])
def test_itk_reads_our_nrrd(axes, is_scan, tmp_path):
    shape = [{"T": 2, "C": 4, "Q": 4, "Z": 5, "Y": 6, "X": 7, "S": 3}[x] for x in axes]
    data = np.arange(np.prod(shape), dtype="u2").reshape(shape)
    steps = {
        "X": AxisStep(2, "millimeter"),
        "Y": AxisStep(3, "millimeter"),
        "T": AxisStep(7, "second"),
    }
    spacing = {x: step for x, step in steps.items() if x in axes}
    placement = np.diag([2.0, 3, 1, 1]) if is_scan else None
    formats.save(tmp_path / "a.nrrd", Picture(data, axes, spacing, placement=placement), None, True)
    image = sitk.ReadImage("a.nrrd")
    for letter in set(axes) & set("CQ"):  # which ITK takes as the components of a pixel
        data = np.moveaxis(data, axes.index(letter), -1)
    assert_array_equal(sitk.GetArrayFromImage(image).squeeze(), data)
    assert_allclose(image.GetSpacing()[:2], (2, 3))
    assert only("a.nrrd").spacing.get("T") == spacing.get("T")


@pytest.mark.parametrize(
    ("stamps", "step"), [([0, 510, 990, 1500], (0.5, "second")), ([0, 500, 1000, 9000], None)]
)
def test_an_ome_tiffs_time_step_comes_from_even_stamps(stamps, step):
    planes = {"DeltaT": [at + z for at in stamps for z in (0, 40)], "DeltaTUnit": ["ms"] * 8}
    metadata = {"axes": "TZYX", "Plane": planes}
    tifffile.imwrite("a.ome.tif", np.ones((4, 2, 6, 7), "u1"), metadata=metadata)
    assert only("a.ome.tif").spacing.get("T") == step
    assert ("0.5 to 8 s apart" in notes_of("a.ome.tif")) == (step is None)
