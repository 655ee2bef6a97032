"""DICOM files made on the spot."""

from pathlib import Path

import numpy as np
from pydicom import Dataset, uid

AXIAL = (1, 0, 0, 0, 1, 0)


def item(**tags):
    made = Dataset()
    made.update(tags)
    return made


def write_slice(path, pixels, position=(0, 0, 0), facing=AXIAL, **tags):
    """One plane, or several frames."""
    dataset = item(
        SOPClassUID=uid.MRImageStorage,
        Modality="MR",
        PatientName="Example^Patient",
        PatientID="ID4711",
        StudyInstanceUID="1.2.2",
        SeriesInstanceUID="1.2.3",
        PixelSpacing=[0.8, 0.5],
        ImagePositionPatient=[round(float(x), 5) for x in position],
        ImageOrientationPatient=[round(float(x), 8) for x in facing],
    )
    dataset.set_pixel_data(np.asarray(pixels), "MONOCHROME2", 16)
    dataset.update(tags)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return dataset


def volume(depth=4):
    """No two voxels are equal, so that any mirroring shows."""
    return np.random.default_rng(0).permutation(depth * 12 * 16).reshape(depth, 12, 16).astype("u2")


def write_series(folder, planes, facing=AXIAL, step=None, **tags):
    """In files whose names are in another order than their positions."""
    step = 3 * np.cross(facing[:3], facing[3:]) if step is None else np.array(step)
    for k, plane in enumerate(planes):
        name = Path(folder, f"I{k * 7 % 11}")
        write_slice(name, plane, (5, -20, 30) + k * step, facing, InstanceNumber=k + 1, **tags)
