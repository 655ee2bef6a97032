"""`bleach` on files, which say where their time and their channels are."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from support.files import only
from support.images import picture


@pytest.mark.parametrize("axes", ["TZCYX", "ZCTYX"])
def test_each_channel_is_levelled_along_time(cli, axes):
    scene = 1000 + 20.0 * picture()
    time, depth, channel = np.ogrid[:8, :5, :2]
    light = 0.9**depth * np.exp(-time / (5 + 9 * channel))
    frames = np.multiply.outer(light, scene).round().astype("uint16")
    stored = frames.transpose(["TZCYX".index(letter) for letter in axes])
    tifffile.imwrite("in.ome.tif", stored, photometric="minisblack", metadata={"axes": axes})
    cli("enhance in.ome.tif -o out.ome.tif --method bleach")
    cli("enhance in.ome.tif -o again.ome.tif --recipe out.ome.tif")
    for name in ("out.ome.tif", "again.ome.tif"):
        result = only(name)
        levelled = np.transpose(result.data, [result.axes.index(letter) for letter in "TZCYX"])
        assert_allclose(levelled[-1], frames[0], rtol=0.005)


def test_a_single_frame_fails_with_the_reason(cli, images):
    assert "needs a series of frames" in cli("enhance in -o out --method bleach", status=1)
