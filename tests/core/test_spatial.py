"""gbhe, mpghe and clahe: against plain references, peers and their papers."""

import cv2
import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal

import napari_histeq as nh
from napari_histeq.core import Request, fit_image
from napari_histeq.core.mapping import pairs
from support import plain_spatial
from support.images import GBHE_PAPER, SIPI_512, medical, picture, sipi

FORMS = ["equalized", "gradient"]
SPATIAL = [
    name for name, method in nh.METHODS.items() if not (method.is_curve or method.is_calibration)
]


def volume():
    return np.stack([np.roll(picture(22, 25), z, axis=1) + 3 * z for z in range(9)])


def assert_rounds(result, unrounded):
    assert np.abs(result - unrounded).max() <= 0.5 + 1e-3


def random_kernel(*shape):
    weights = np.random.default_rng(0).normal(size=shape) / 9
    return weights - weights.mean()


@pytest.mark.parametrize("alpha_on", FORMS)
@pytest.mark.parametrize("alpha", [0.37, 1, -0.6])
@pytest.mark.parametrize(
    "kernel",
    [*plain_spatial.KERNELS, random_kernel(5, 5), random_kernel(7, 7), random_kernel(1, 3)],
)
def test_gbhe_follows_its_definition(kernel, alpha, alpha_on):
    parameters = {"alpha": alpha, "kernel": kernel, "alpha_on": alpha_on}
    assert_rounds(
        nh.enhance(picture(), "gbhe", **parameters), plain_spatial.gbhe(picture(), **parameters)
    )


@pytest.mark.parametrize("alpha_on", FORMS)
def test_the_automatic_alpha_is_the_most_level_and_is_recorded(alpha_on):
    fit = fit_image(picture(), Request.checked("gbhe", alpha_on=alpha_on))
    result = fit.result()
    assert_rounds(result, plain_spatial.gbhe_automatic(picture(), alpha_on=alpha_on))
    recorded = fit.record("picture")["parameters"]
    assert isinstance(recorded["alpha"], float)
    assert_array_equal(nh.enhance(picture(), "gbhe", **recorded), result)


@pytest.mark.parametrize("image", [picture().astype(np.uint16) * 7, picture() / 3])
def test_the_automatic_alpha_on_deep_data_goes_by_the_metric(image):
    def unevenness(alpha):
        return nh.measure(image, nh.enhance(image, "gbhe", alpha=alpha))["histogram_std"]

    assert unevenness("auto") == min(unevenness(step / 50) for step in range(1, 51))


def test_each_slice_records_its_own_alpha():
    stack = np.stack([picture(), skimage.data.brick()[:48, :56]])
    request = Request.checked("gbhe", alpha_on="gradient", independent_axes=(0,))
    fit = fit_image(stack, request)
    result = fit.result()
    for z, alpha in enumerate(fit.record("stack")["parameters_per_slice"]["alpha"]):
        assert_array_equal(
            nh.enhance(stack[z], "gbhe", alpha=alpha, alpha_on="gradient"), result[z]
        )


@pytest.mark.parametrize("alpha_on", FORMS)
@pytest.mark.parametrize("name", GBHE_PAPER)
def test_gbhe_levels_the_histograms_of_its_paper(name, alpha_on):
    image = sipi(name)
    window = (0, int(image.max()))
    result = nh.enhance(image, "gbhe", alpha_on=alpha_on, value_range=window)
    assert nh.measure(image, result, value_range=window)["histogram_std"] <= 0.0019


def test_the_gradient_form_at_zero_is_plain_he():
    assert_array_equal(
        nh.enhance(picture(), "gbhe", alpha=0, alpha_on="gradient"), nh.enhance(picture())
    )


@pytest.mark.parametrize("inner", nh.METHODS["gbhe"].parameters["inner"].choices)
def test_any_curve_method_can_be_inside(inner):
    image = picture()
    own_span = nh.enhance(image.astype(np.int16), inner, dtype="float32").astype(float)
    expected = plain_spatial.stretch(np.floor(own_span * 255 + 0.5 + 1e-4), 255)
    assert_rounds(nh.enhance(image, "gbhe", alpha=0, alpha_on="gradient", inner=inner), expected)


def test_gbhe_in_3d():
    faces = np.zeros((3, 3, 3))
    faces[1, 1, :] = faces[1, :, 1] = faces[:, 1, 1] = 1
    faces[1, 1, 1] = -6
    result = nh.enhance(volume(), "gbhe", alpha=0.5, kernel="g2", spatial_axes=(0, 1, 2))
    plain_spatial.KERNELS["faces"] = (faces, 6)
    assert_rounds(result, plain_spatial.gbhe(volume(), 0.5, kernel="faces"))
    del plain_spatial.KERNELS["faces"]


def test_slices_share_one_fit():
    kernel = random_kernel(3, 3)
    result = nh.enhance(volume(), "gbhe", alpha=0.5, kernel=kernel)
    assert_rounds(result, plain_spatial.gbhe(volume(), 0.5, kernel=kernel[None]))


@pytest.mark.parametrize("image", [picture(), volume()], ids=["2D", "3D"])
@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"alpha": 3, "beta": 1.7, "smoothing": 0.005},
        {"feature": "sobel"},
        {"feature": "mean"},
        {"feature": "mean", "radius": 3, "beta": 2},
    ],
)
def test_mpghe_follows_its_definition(image, parameters):
    result = nh.enhance(image, "mpghe", spatial_axes=range(image.ndim), **parameters)
    assert_rounds(result, plain_spatial.mpghe(image, **parameters))


@pytest.mark.parametrize("feature", ["laplacian", "sobel", "mean"])
def test_mpghe_up_to_alpha_1_reverses_no_grey_levels(feature):
    image = picture(256, 256)
    result = nh.enhance(image, "mpghe", alpha=1, feature=feature)
    in_order = result.ravel()[np.lexsort((result.ravel(), image.ravel()))]
    assert (np.diff(in_order.astype(int)) >= 0).all()


def test_mpghe_fills_the_levels_of_a_narrow_histogram():
    image = sipi("7.1.02")
    assert len(np.unique(nh.enhance(image, "he"))) == 31
    assert len(np.unique(nh.enhance(image, "mpghe"))) == 248


def test_a_smaller_beta_raises_local_contrast():
    image = sipi("boat.512")
    ccp = [nh.measure(image, nh.enhance(image, "mpghe", beta=b))["ccp"] for b in (0.2, 0.5, 1, 2)]
    assert ccp == sorted(ccp, reverse=True)


@pytest.mark.parametrize("image", [picture(), picture().astype(np.int16) * 9, picture() / 7])
def test_mpghe_at_alpha_zero_is_mphe(image):
    assert_array_equal(nh.enhance(image, "mpghe", alpha=0), nh.enhance(image, "mphe"))


@pytest.mark.parametrize("name", ["gbhe", "mpghe"])
@pytest.mark.parametrize(
    ("image", "options"),
    [
        (picture(), {}),
        (picture().astype(np.int16) - 30000, {"mask": np.tri(48, 56)}),
        (picture().astype(np.int8), {"ignore": 110, "value_range": (50, 120)}),
        (volume() // 2, {"spatial_axes": (0, 1, 2), "value_range": (0, 100)}),
        (volume().astype(np.int64), {}),
    ],
)
def test_the_table_of_pairs_changes_no_pixel(name, image, options, monkeypatch, tiny_blocks):
    expected = nh.enhance(image, name, dtype="float32", **options)
    made = []
    tabulated = pairs.PairTable.tabulated
    monkeypatch.setattr(
        pairs.PairTable, "tabulated", lambda *args: made.append(1) or tabulated(*args)
    )
    monkeypatch.setattr(pairs, "MIN_PIXELS_PER_CELL", 1e-9)
    tiny_blocks(700)
    assert_array_equal(nh.enhance(image, name, dtype="float32", **options), expected)
    assert made


def test_mpghe_tends_to_mphe():
    # With an odd span no value lies halfway between two fine levels, where any alpha would part it.
    image = np.clip(picture(), 45, 120)
    assert_array_equal(nh.enhance(image, "mpghe", alpha=1e-9), nh.enhance(image, "mphe"))


@pytest.mark.parametrize("name", SIPI_512)
def test_clahe_is_near_opencv(name):
    image = sipi(name)
    peer = cv2.createCLAHE(3, (8, 8)).apply(image)
    assert np.abs(nh.enhance(image, "clahe").astype(int) - peer).mean() <= 2


@pytest.mark.parametrize("clip_limit", [None, 1.5, 3])
@pytest.mark.parametrize(("dtype", "factor"), [("uint8", 1), ("uint16", 4), ("int32", 5)])
@pytest.mark.parametrize(
    ("image", "tiles"),
    [
        (picture(), (4, 8)),
        (picture(47, 53), (5, 3)),
        (picture(5, 9), (5, 1)),
        (volume(), (2, 3, 4)),
    ],
    ids=["even", "odd", "thin", "3D"],
)
def test_clahe_follows_its_definition(image, tiles, dtype, factor, clip_limit):
    image, top = image.astype(dtype) * factor, 255 if factor == 1 else 160 * factor
    options = {"value_range": (0, top), "spatial_axes": range(image.ndim)}
    result = nh.enhance(image, "clahe", tiles=tiles, clip_limit=clip_limit, **options)
    assert_rounds(result, plain_spatial.clahe(image, top, tiles, clip_limit))


def test_clahe_counts_only_the_mask():
    mask = np.random.default_rng(0).random(picture().shape) < 0.5
    result = nh.enhance(picture(), "clahe", tiles=3, mask=mask)
    assert_rounds(result, plain_spatial.clahe(picture(), 255, (3, 3), 3, mask))


def test_empty_tiles_do_not_distort_their_neighbours():
    mask = np.zeros((48, 56), bool)
    mask[:24, :28] = True
    result = nh.enhance(picture(), "clahe", tiles=4, mask=mask)
    assert_allclose(result[:24, :28], nh.enhance(picture()[:24, :28], "clahe", tiles=2), atol=1)


@pytest.mark.parametrize("turn", [np.flipud, np.fliplr, np.transpose])
@pytest.mark.parametrize(
    "image", [picture(47, 53), picture(17, 19).astype(np.uint16) * 9, volume()]
)
def test_clahe_commutes_with_flips_and_transposes(image, turn):
    def clahe(x):
        return nh.enhance(x, "clahe", tiles=5, spatial_axes=range(x.ndim)).astype(int)

    assert_allclose(clahe(turn(image)), turn(clahe(image)), atol=1)


def test_tiles_never_span_other_axes():
    assert_array_equal(nh.enhance(volume(), "clahe"), [nh.enhance(x, "clahe") for x in volume()])


def test_the_clip_limit_tells_on_12_bits_and_leaves_no_bands():
    image = medical("mr_12bit.tif")
    mild, strong = (nh.enhance(image, "clahe", clip_limit=limit).astype(int) for limit in (1.5, 6))
    assert np.abs(mild - strong).mean() > 0.05 * 595
    assert np.diff(np.unique(strong)).max() == 1


@pytest.mark.parametrize("name", SPATIAL)
def test_spatial_axes_may_lie_anywhere(name):
    moved = nh.enhance(np.moveaxis(volume(), 0, 1), name, spatial_axes=(0, 2))
    assert_array_equal(np.moveaxis(moved, 1, 0), nh.enhance(volume(), name))


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("gbhe", {}), ("mpghe", {}), ("mpghe", {"feature": "sobel"}), ("mpghe", {"feature": "mean"})],
)
def test_ignored_padding_leaves_no_halo(name, parameters):
    image = np.full((30, 30), -2000, np.int16)
    image[5:25, 5:25] = 100
    image[10:20, 10:20] = picture(10, 10)
    result = nh.enhance(image, name, ignore=-2000, **parameters)
    rim = np.concatenate([result[5:8, 5:25].ravel(), result[5:25, 22:25].ravel()])
    assert np.ptp(rim) == 0


@pytest.mark.parametrize(
    ("name", "image", "arguments", "message"),
    [
        ("gbhe", picture(), {"alpha": 0}, "alpha=0 with"),
        ("gbhe", picture(), {"alpha": 1.5}, "or 'auto'; got 1.5"),
        ("gbhe", picture(), {"kernel": np.ones((4, 4))}, r"odd sides.*\(4, 4\)"),
        ("gbhe", picture(), {"kernel": np.full((3, 3), np.nan)}, "finite"),
        ("gbhe", picture(), {"inner": "match"}, "'bbhe'.*got 'match'"),
        ("gbhe", volume(), {"kernel": "g4", "spatial_axes": (0, 1, 2)}, "'g4' has 2 axes.*g1, g2"),
        ("mpghe", picture()[0], {}, "two or three spatial axes"),
        ("mpghe", volume(), {"independent_axes": (1,)}, "one of the spatial axes"),
        ("clahe", picture(), {"tiles": (2, 2, 2)}, "3 numbers, but there are 2"),
        ("clahe", picture(), {"tiles": 0}, "got 0"),
        ("clahe", picture(400, 400), {"tiles": 300}, "90,000 tiles.*65,536"),
        ("clahe", picture(), {"spatial_axes": (0, 5)}, "2 axes"),
    ],
)
def test_what_is_unsupported_is_named(name, image, arguments, message):
    with pytest.raises(ValueError, match=message):
        nh.enhance(image, name, **arguments)


def test_a_spatial_method_has_no_curve():
    with pytest.raises(ValueError, match="no curve"):
        nh.fit(picture(), "clahe")
