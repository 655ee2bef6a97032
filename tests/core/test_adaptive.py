"""swahe, and clahe with tiles of a given size."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.core.methods import adaptive_grid
from support import plain_spatial
from support.images import picture


def deep(top, rows=30, columns=37):
    image = picture(rows, columns) / 125 * top + np.random.default_rng(0).normal(
        0, top / 99, (rows, columns)
    )
    image[0, :2] = 0, top
    return image.clip(0, top).astype(np.uint8 if top == 255 else np.uint16)


@pytest.mark.parametrize("top", [12, 255, 700, 4095])
@pytest.mark.parametrize("clip_limit", [1.7, 20, None])
@pytest.mark.parametrize("size", [1, 9, (5, 16), 301])
def test_swahe_follows_its_definition(top, clip_limit, size):
    result = nh.enhance(deep(top), "swahe", size=size, clip_limit=clip_limit)
    assert np.abs(result - plain_spatial.swahe(deep(top), top, size, clip_limit)).max() <= 0.5001


@pytest.mark.parametrize("top", [255, 700])
def test_swahe_counts_only_within_the_mask_in_any_blocks(top, tiny_blocks):
    mask = np.tri(30, 37, -3, dtype=bool)
    expected = plain_spatial.swahe(deep(top), top, 7, 3, mask)
    tiny_blocks(60)
    for image in (deep(top), da.from_array(deep(top), (4, 11))):
        result = np.asarray(nh.enhance(image, "swahe", size=7, mask=mask))
        assert np.abs(result - expected).max() <= 0.5001


def test_a_window_over_the_whole_image_is_one_tile():
    assert_array_equal(
        nh.enhance(deep(700), "swahe", size=99), nh.enhance(deep(700), "clahe", tiles=1)
    )


def test_swahe_leaves_a_ramp_level_where_tiles_leave_bands():
    ramp = np.tile(np.arange(512, dtype=np.uint16) * 8, (32, 1))
    swing = {
        name: np.ptp(nh.enhance(ramp, name, clip_limit=None, **size)[16, 64:-64]) / ramp.max()
        for name, size in (("swahe", {"size": 63}), ("clahe", {"tile_size": 64}))
    }
    assert swing["swahe"] < 0.02 and swing["clahe"] > 0.1  # noqa: PT018


def test_swahe_refuses_a_volume():
    with pytest.raises(ValueError, match="works in planes"):
        nh.enhance(np.stack([picture()] * 3), "swahe", spatial_axes=(0, 1, 2))


@pytest.mark.parametrize(
    ("size", "tiles"), [(16, (3, 4)), ((48, 10), (1, 6)), (500, 1), (1, (48, 56))]
)
def test_a_tile_size_stands_for_a_count(size, tiles):
    result = nh.enhance(picture(48, 56), "clahe", tile_size=size)
    assert_array_equal(result, nh.enhance(picture(48, 56), "clahe", tiles=tiles))


@pytest.fixture
def local_tiles(monkeypatch):
    return lambda: monkeypatch.setattr(adaptive_grid, "MAX_TILES", 4)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
@pytest.mark.parametrize("shape", [(170, 150), (40, 45, 38)])
def test_tiles_fitted_nearby_are_those_fitted_at_once(dtype, shape, local_tiles, tiny_blocks):
    image = (np.random.default_rng(0).random(shape) * np.arange(shape[-1]) * 1.6).astype(dtype)
    arguments = {"tile_size": 17 if len(shape) == 2 else 7, "spatial_axes": range(len(shape))}
    expected = nh.enhance(image, "clahe", **arguments)
    local_tiles()
    tiny_blocks(3000)
    assert_array_equal(nh.enhance(image, "clahe", **arguments), expected)
    assert_array_equal(nh.enhance(da.from_array(image, 50), "clahe", **arguments), expected)


def test_empty_tiles_fitted_nearby_do_not_depend_on_the_blocks(local_tiles, tiny_blocks):
    local_tiles()
    image, mask = picture(170, 150), np.tri(170, 150, -60, dtype=bool)
    expected = nh.enhance(image, "clahe", tile_size=17, mask=mask)
    assert np.abs(expected[:20, -20:] - image[:20, -20:].astype(int)).max() <= 1
    tiny_blocks(900)
    assert_array_equal(nh.enhance(image, "clahe", tile_size=17, mask=mask), expected)


@pytest.mark.parametrize(("name", "size"), [("clahe", "tile_size"), ("swahe", "size")])
def test_a_view_of_a_slide_reads_only_its_surroundings(name, size):
    read = []

    def chunk(block_id=None):
        read.append(block_id)
        return np.random.default_rng(block_id).integers(90, 130, (2000, 2000), np.uint8)

    slide = da.map_blocks(chunk, chunks=((2000,) * 50,) * 2, meta=np.empty((0, 0), np.uint8))
    tracemalloc.start()
    view = nh.enhance(slide, name, **{size: 127})[50_100:50_400, 70_100:70_400].compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.ptp(view) > 100
    assert len(read) <= 9
    assert peak < 2**30


def test_tiles_that_cannot_work_are_named():
    with pytest.raises(ValueError, match=r"tile_size=2 makes .* too few pixels"):
        nh.enhance(np.eye(1000), "clahe", tile_size=2)
    with pytest.raises(ValueError, match=r"tile_size=.*3 numbers, but there are 2"):
        nh.enhance(picture(), "clahe", tile_size=(9, 9, 9))
