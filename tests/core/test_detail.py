"""`detail`: against plain local Laplacian filters, and on a step with texture and noise."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_histeq as nh
from napari_histeq.core.methods.detail.noise import BandNoise
from support import plain_detail
from support.images import picture

Y, X = np.mgrid[:256, :256]
STEP = np.where(X < 131, 0.3, 0.7)
BOTH = (0, 1)
# Away from the step and the borders, and a whole number of periods of each texture.
CALM = np.s_[32:224, 16:96]


def detail(image, **arguments):
    return nh.enhance(image, "detail", value_range=(0, 1), **arguments)


def noise(deviation, seed=0, shape=(256, 256)):
    return np.random.default_rng(seed).normal(0, deviation, shape)


def scene(rows, columns):
    return 0.15 + 0.7 * picture(rows, columns) / 255


@pytest.fixture
def known_noise(monkeypatch):
    """Call it with the noise's mean square in three bands, to stand in for the measured one."""

    def use(energies):
        table = np.outer(energies, np.ones(2))
        measure = classmethod(lambda cls, image: cls(table, int(np.prod(image.shape))))
        monkeypatch.setattr(BandNoise, "of", measure)

    return use


@given(
    shape=st.tuples(st.integers(32, 45), st.integers(32, 45)),
    gain=st.floats(0, 4),
    edge=st.floats(0.04, 0.5),
    compress=st.floats(0, 1),
    sizes=st.sampled_from(
        [(4, [BOTH]), (30, [BOTH] * 4), ([16, 4], [BOTH, [0], [0]]), ([4, 8], [BOTH, [1]])]
    ),
)
def test_it_is_the_plain_fast_filter(known_noise, shape, gain, edge, compress, sizes):
    known_noise([1e-5, 4e-6, 2e-6])
    image, (size, halved) = scene(*shape), sizes
    result = detail(image, gain=gain, edge=edge, size=size, compress=compress)
    energies = [1e-5, 4e-6, 2e-6, 2e-6 / 4]
    expected = plain_detail.detail(image, halved, gain, edge, compress, noise=energies)
    assert_allclose(result, expected, atol=2e-5)


def test_it_is_close_to_the_exact_filter(known_noise):
    known_noise([1e-20] * 3)
    image = scene(24, 28)
    exact = plain_detail.detail(image, [BOTH] * 3, 2.5, 0.08, 0, plain_detail.exact_band)
    error = detail(image, size=16) - exact
    assert error.std() < 0.15 * (exact - image).std()


@pytest.mark.parametrize("period", [8, 12, 16, 32])
@pytest.mark.parametrize("deviation", [0.005, 0.01])
def test_texture_is_raised_but_not_the_noise_on_it(period, deviation):
    texture = 0.02 * np.sin(2 * np.pi * Y / period)
    first, second = (detail(STEP + texture + noise(deviation, seed)) for seed in (1, 2))
    assert np.sum(first[CALM] * texture[CALM]) / np.sum(texture[CALM] ** 2) > 1.5
    assert (first - second)[CALM].std() / np.sqrt(2) < 1.2 * deviation


@pytest.mark.parametrize("height", [0.3, 0.5])
def test_a_step_gets_no_halo(height):
    step = np.where(X < 131, 0.3, 0.3 + height)
    result = detail(step + 0.02 * np.sin(2 * np.pi * Y / 16) + noise(0.005))
    assert abs((result - step).mean(axis=0)).max() < 0.05 * height


@pytest.mark.parametrize("kind", ["white", "smeared", "photons"])
def test_noise_alone_gets_no_specks(kind):
    grain = noise(0.01)
    if kind == "smeared":
        grain = ndimage.gaussian_filter(3 * grain, 0.8)
    if kind == "photons":
        grain *= np.where(X < 131, 0.4, 1.5)
    image = STEP + grain
    change = detail(image) - image
    for side in (np.s_[:, :48], np.s_[:, 208:]):
        assert abs(change[side]).max() < grain[side].std()


def test_what_is_much_wider_than_size_is_kept():
    waves = 0.5 + 0.03 * np.sin(2 * np.pi * Y / 64)
    assert np.ptp(detail(waves, size=8)[CALM]) < 1.1 * 0.06
    assert np.ptp(detail(waves, size=64)[CALM]) > 2 * 0.06


def test_compress_lowers_a_step_and_keeps_its_texture():
    texture = 0.02 * np.sin(2 * np.pi * Y / 16)
    result = detail(STEP + texture + noise(0.002), gain=1, compress=0.5)
    assert_allclose(result.mean(axis=0), np.where(X[0] < 131, 0.4, 0.6), atol=0.01)
    assert result[CALM].std() == pytest.approx(texture[CALM].std(), rel=0.12)


def test_a_gain_of_one_changes_nothing():
    image = picture().astype("uint16") * 257
    assert_array_equal(nh.enhance(image, "detail", gain=1), image)


def test_a_hole_gets_no_rim():
    image = np.where(np.hypot(Y - 100, X - 40) < 15, np.nan, np.where(X < 250, 0.41, 0.9))
    assert_allclose(detail(image, size=32)[:, :120], image[:, :120], atol=1e-6)


@given(
    chunks=st.tuples(st.integers(20, 150), st.integers(20, 150)),
    size=st.sampled_from([4, 8, 16, 32, [4, 16], [32, 8]]),
    has_hole=st.booleans(),
)
def test_chunks_and_blocks_leave_no_seam(chunks, size, has_hole, tiny_blocks):
    image = scene(301, 283) + noise(0.003, shape=(301, 283))
    if has_hole:
        image[50:70, 140:149] = np.nan
    tiny_blocks(10**6)
    expected = detail(image, size=size)
    assert_array_equal(detail(da.from_array(image, chunks), size=size), expected)
    tiny_blocks(12_000)
    assert_array_equal(detail(image, size=size), expected)


def test_a_coarser_resolution_looks_like_the_finest():
    def halved(plane):
        return plane.reshape(128, 2, 128, 2).mean(axis=(1, 3))

    image = STEP + 0.02 * np.sin(2 * np.pi * Y / 96) + noise(0.002)
    fine, coarse = map(np.asarray, detail([image, halved(image)]))
    assert (coarse - halved(fine)).std() < 0.25 * (fine - image).std()


def test_the_plane_may_lie_along_any_axes():
    stack = np.stack([scene(40, 50), scene(40, 50)[::-1]])
    result = detail(stack.transpose(1, 0, 2), spatial_axes=(0, 2))
    assert_array_equal(result[:, 1], detail(stack[1]))


def test_a_volume_is_refused():
    with pytest.raises(ValueError, match="detail works in planes; got 3"):
        detail(np.stack([STEP, STEP]), spatial_axes=(0, 1, 2))
