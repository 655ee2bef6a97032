"""Every file that is read on demand is safe under threads, and can be sent to another process."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import cloudpickle
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_histeq.core import sliceable
from napari_histeq.io import formats
from napari_histeq.io.formats import sharing, streaming
from napari_histeq.io.picture import Picture
from napari_histeq.io.source import Source
from support.images import data_file

VOLUME = np.random.default_rng(0).integers(1, 4000, (6, 40, 48), dtype=np.uint16)
REAL = ["formats/two_scenes.czi", "formats/stack.nd2", "formats/three_images.lif"]
REAL += ["dicom/ct_tilted_gantry"]
MADE = ["a.tif", "zipped.tif", "a.nii", "a.nii.gz", "a.nrrd", "a.mrc", "a.zarr", "a.npy", "planes"]


def make_source(name):
    path = data_file(name) if name in REAL else Path(name)
    if name == "zipped.tif":
        tifffile.imwrite(path, VOLUME, compression="zlib", tile=(16, 16))
    elif name == "a.nii":
        scan = nibabel.Nifti1Image(VOLUME / 7, np.eye(4))
        scan.set_data_dtype("i2")  # which scales the values
        nibabel.save(scan, path)
    elif name == "planes":
        path.mkdir()
        for number, plane in enumerate(VOLUME):
            tifffile.imwrite(path / f"{number}.tif", plane, compression="zlib")
    elif name in MADE:
        raw = {"nrrd": ({"encoding": "raw"}, None)}
        formats.save(path, Picture(VOLUME, "ZYX", headers=raw), None, True)
    paths = sorted(path.iterdir()) if path.is_dir() and name != "a.zarr" else [path]
    return replace(formats.as_stacks(formats.sources_in(paths))[-1], is_for_viewing=True)


@pytest.mark.parametrize("name", REAL + MADE)
def test_a_lazy_image_can_be_sent_away_and_read_by_threads(name, monkeypatch):
    source = make_source(name)
    with formats.opened(source) as loaded:
        expected = np.array(loaded.data)
    with monkeypatch.context() as patch:
        patch.setattr(streaming, "STREAMED_ABOVE_BYTES", 0)
        with formats.opened(source) as picture:
            lazy = sliceable(picture.data)
            assert_array_equal(lazy.compute(num_workers=4), expected)
            sent = cloudpickle.dumps(cloudpickle.loads(cloudpickle.dumps(lazy)))
    assert expected[-1].tobytes() not in sent
    if name != "a.zarr":
        monkeypatch.chdir("/")  # a worker has a folder of its own
    assert_array_equal(pickle.loads(sent).compute(num_workers=4), expected)
    sharing._reopen.cache_clear()


def test_the_arrays_of_one_file_never_read_at_once():
    reading = threading.Lock()

    class Level:
        shape, dtype = VOLUME.shape, VOLUME.dtype

        def __getitem__(self, index):
            assert reading.acquire(blocking=False)
            threading.Event().wait(0.002)
            reading.release()
            return VOLUME[index]

    with sharing.opening(ExitStack, Source((Path("a"),))):
        levels = [sharing.FileArray(Level(), VOLUME.shape) for _ in range(2)]
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda level: [level[k,] for k in range(6)], levels))
    assert_array_equal(found, [VOLUME, VOLUME])
