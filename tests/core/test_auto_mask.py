"""`mask="auto"`."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_histeq as nh
from napari_histeq.core.image.inputs import open_pixels
from napari_histeq.core.image.pixels import Pixels
from napari_histeq.core.spec.options import Options
from support.methods import ALL, run
from support.scenes import camera_shots, head, padded_head, spots

LIGHT, OBJECTS = spots(5, count=8, side=160, spread=0.4)
CELLS = camera_shots(LIGHT + 5)[0]


def mask_of(image, **options):
    return np.asarray(open_pixels(image, Options.checked(mask="auto", **options)).mask)


def test_it_holds_the_objects_and_not_the_field():
    mask = mask_of(CELLS)
    assert mask[OBJECTS].mean() > 0.95
    assert not mask[~ndimage.binary_dilation(OBJECTS, iterations=5)].any()


def test_it_holds_no_padding_and_no_air():
    image, (clean, brain) = padded_head()[0], head()
    mask = mask_of(image)
    assert mask[clean < -999.9].mean() < 0.01
    assert mask[brain & (clean > 28) & (clean < 36)].mean() > 0.5  # the edges of its folds


def test_the_field_does_not_take_over_the_curve():
    plain, masked = (nh.enhance(CELLS, "he", mask=x, dtype="float32") for x in (None, "auto"))
    field = ~ndimage.binary_dilation(OBJECTS, iterations=5)
    assert plain[field].std() > 0.2
    assert masked[field].std() < 0.02
    assert masked[OBJECTS].std() > 2 * plain[OBJECTS].std()


@pytest.mark.parametrize("method", ALL)
def test_every_method_takes_it_as_it_takes_the_array(method):
    expected = run(CELLS, method, mask=mask_of(CELLS))
    np.testing.assert_array_equal(run(CELLS, method, mask="auto"), expected)
    lazy = run(da.from_array(CELLS, (70, 90)), method, mask="auto")
    assert np.abs(np.asarray(lazy) - expected.astype(int)).max() <= 1


@pytest.mark.parametrize("rgb", [False, True])
@pytest.mark.parametrize("chunks", [(1, 7, 160), (2, 50, 33)])
def test_chunks_blocks_and_threads_change_nothing(monkeypatch, chunks, rgb):
    image = np.stack([CELLS, CELLS.T]).astype(np.float32)
    image[0, 40:43, 50] = np.nan
    image = image[..., None] * [1, 0.5, 0.2] if rgb else image
    expected = mask_of(image, rgb=rgb)
    lazy = da.from_array(image, chunks + (3,) * rgb)
    np.testing.assert_array_equal(mask_of(lazy, rgb=rgb), expected)
    monkeypatch.setattr(Pixels, "block_size", lambda *_: 999)
    np.testing.assert_array_equal(mask_of(image, rgb=rgb), expected)


@pytest.mark.parametrize("axis", [0, 2])
def test_each_channel_is_as_if_alone(axis):
    channels = [CELLS * 20, CELLS.T]
    both = nh.enhance(np.stack(channels, axis), "he", mask="auto", channel_axis=axis)
    for k, channel in enumerate(channels):
        np.testing.assert_array_equal(both.take(k, axis), nh.enhance(channel, "he", mask="auto"))


@pytest.mark.parametrize(
    "image", [np.random.default_rng(0).normal(size=(99, 99)), np.ones((9, 9)), np.arange(7.0)]
)
def test_with_no_structure_every_pixel_counts(image):
    np.testing.assert_array_equal(nh.enhance(image, "he", mask="auto"), nh.enhance(image, "he"))


def test_curves_and_recipes_store_it(tmp_path):
    expected = nh.enhance(CELLS, "he", mask="auto", outside="keep")
    nh.fit(CELLS, "he", mask="auto", outside="keep").save(tmp_path / "curve.json")
    nh.Recipe("he", mask="auto", outside="keep").save(tmp_path / "recipe.json")
    for loaded in (
        nh.Curve.load(tmp_path / "curve.json"),
        nh.Recipe.load(tmp_path / "recipe.json"),
    ):
        np.testing.assert_array_equal(loaded(CELLS), expected)


def test_an_array_takes_its_place_and_other_words_are_refused():
    replaced = nh.Recipe("he", mask="auto")(CELLS, mask=OBJECTS)
    np.testing.assert_array_equal(replaced, nh.enhance(CELLS, "he", mask=OBJECTS))
    with pytest.raises(TypeError, match="an array, or 'auto'; got 'otsu'"):
        nh.enhance(CELLS, "he", mask="otsu")
