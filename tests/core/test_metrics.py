"""`measure` and `compare`, against plain numpy and scikit-image."""

import math

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage.exposure import equalize_hist
from skimage.metrics import structural_similarity

import napari_histeq as nh
from napari_histeq.core.image.pixels import Block
from support.images import color_picture, picture, sipi
from support.methods import run


def plain_metrics(original, result, low, high, counted=None):
    a, b, width = original.astype(float), result.astype(float), high - low
    counted = np.ones(a.shape, bool) if counted is None else counted
    mse = np.mean((a - b)[counted] ** 2)
    shares = np.bincount((b[counted] - low).astype(int), minlength=width + 1) / counted.sum()
    similarity = structural_similarity(a, b, data_range=width, full=True)[1][3:-3, 3:-3]
    holed = np.where(counted, b, np.nan)
    blocks = sliding_window_view(np.maximum((holed - low) * 255 / width, 1), (16, 16))[::16, ::16]
    around = sliding_window_view(holed, (3, 3)) - holed[1:-1, 1:-1, None, None]
    return {
        "ambe": abs(a[counted].mean() - b[counted].mean()),
        "mse": mse,
        "psnr": 10 * math.log10(width**2 / mse),
        "ssim": similarity[sliding_window_view(counted, (7, 7)).all(axis=(2, 3))].mean(),
        "entropy": -sum(p * math.log2(p) for p in shares if p),
        "contrast": b[counted].std(),
        "histogram_std": shares.std(),
        "eme": np.nanmean(20 * np.log10(blocks.max(axis=(2, 3)) / blocks.min(axis=(2, 3)))),
        "ccp": np.nanmean(np.abs(around).sum(axis=(2, 3)) / 8),
    }


def papers(measured):
    return {key: x for key, x in measured.items() if key not in ("clarity", "noise")}


@pytest.mark.parametrize("block_size", [10**6, 500, 90])
@pytest.mark.parametrize("masked", [False, True])
def test_the_papers_metrics(block_size, masked, tiny_blocks):
    image = picture(70, 85)
    result = nh.enhance(image, "bbhe")
    mask = ~np.eye(70, 85, 30, bool) if masked else None
    tiny_blocks(block_size)
    expected = plain_metrics(image, result, 0, 255, mask)
    assert papers(nh.measure(image, result, mask=mask)) == pytest.approx(expected, rel=1e-9)


def test_ignored_pixels_leave_the_range_and_the_metrics():
    image = picture().astype(np.int16) - 500
    image[:7] = -2000
    result = nh.enhance(image, ignore=-2000)
    expected = plain_metrics(image, result, int(image[7:].min()), int(image.max()), image > -2000)
    assert papers(nh.measure(image, result, ignore=-2000)) == pytest.approx(expected, rel=1e-9)


def test_floats_are_measured_in_their_own_units():
    image, result = picture(), nh.enhance(picture())
    expected = nh.measure(image, result)
    for key, power in {"ambe": 1, "mse": 2, "contrast": 1, "ccp": 1}.items():
        expected[key] /= 100**power
    assert nh.measure(image / 100, result / 100, value_range=(0, 2.55)) == pytest.approx(expected)


def test_figures_of_the_papers_images():
    trucks, truck = sipi("7.1.10"), sipi("7.1.01")
    measured = nh.measure(trucks, trucks, value_range=(0, 212))
    assert measured["histogram_std"] == pytest.approx(0.0089, abs=5e-5)
    assert measured["ccp"] == pytest.approx(6.625, abs=5e-4)
    assert nh.measure(truck, truck)["eme"] == pytest.approx(7.352, abs=5e-4)


@pytest.mark.parametrize("image", [picture(), np.full((20, 20), 0.1)])
def test_equal_images(image):
    measured = nh.measure(image, image)
    assert (measured["mse"], measured["psnr"]) == (0, math.inf)
    assert measured["ssim"] == pytest.approx(1)


@pytest.mark.parametrize("shape", [(2, 40), (40,)])
def test_window_metrics_are_nan_without_a_window(shape):
    image = np.arange(math.prod(shape)).reshape(shape)
    measured = nh.measure(image, image)
    unknown = [key for key, value in measured.items() if math.isnan(value)]
    assert unknown == ["ssim", "eme", "ccp", "clarity", "noise"]


def test_a_stack_is_measured_plane_by_plane():
    stack = np.stack([picture(), picture()[::-1] // 2])
    result = nh.enhance(stack)
    for key in ("ssim", "eme", "ccp", "mse"):
        planes = [nh.measure(*pair)[key] for pair in zip(stack, result, strict=True)]
        assert nh.measure(stack, result)[key] == pytest.approx(np.mean(planes))


def test_colour_is_measured_on_its_luma():
    images = color_picture(), nh.enhance(color_picture(), rgb=True)
    lumas = [((x.astype(int) @ [299, 587, 114] + 500) // 1000).astype(np.uint8) for x in images]
    assert nh.measure(*images, rgb=True) == pytest.approx(nh.measure(*lumas))


@pytest.mark.parametrize("source", ["uint8", "int16", "uint16", "float32"])
@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_a_result_made_with_dtype_is_scaled_back(source, dtype):
    image = picture().astype(source) * (1 if source == "uint8" else 30)
    expected = nh.measure(image, nh.enhance(image, "bbhe"))
    measured = nh.measure(image, nh.enhance(image, "bbhe", dtype=dtype))
    for key in ("ambe", "psnr", "ssim", "contrast", "ccp"):
        assert measured[key] == pytest.approx(expected[key], rel=0.01)


@pytest.mark.parametrize("dtype", ["uint16", "float32", "float64"])
def test_a_mere_change_of_type_is_not_scaled(dtype):
    assert nh.measure(picture(), picture().astype(dtype))["mse"] == 0


def test_scikit_images_result_is_scaled_back():
    result = equalize_hist(picture())
    expected = abs(255 * result.mean() - picture().mean())
    assert nh.measure(picture(), result)["ambe"] == pytest.approx(expected)


def test_the_range_of_a_result_can_be_stated():
    assert nh.measure(picture(), picture() * 2.0, result_range=(0, 510))["mse"] < 1e-20


def test_measuring_needs_equal_shapes_and_pixels_to_count():
    with pytest.raises(ValueError, match=r"\(48, 56\) and \(56, 48\)"):
        nh.measure(picture(), picture().T)
    with pytest.raises(ValueError, match="no pixels to count"):
        nh.measure(picture(), picture(), mask=[0])


@pytest.mark.parametrize(
    "metrics", [None, ["psnr", "ambe", "entropy", "contrast", "histogram_std"]]
)
@pytest.mark.parametrize(
    ("image", "options"),
    [
        (picture(), {}),
        (picture().astype(np.int16) * 9, {"ignore": 990, "mask": np.tri(48, 56, 9)}),
        (picture() / 3, {"value_range": (20, 40)}),
        (color_picture(), {"rgb": True}),
    ],
)
def test_compare_equals_measure(image, options, metrics):
    table = nh.compare(image, metrics=metrics, **options)
    left_out = "match", "flatfield", "bleach"
    assert list(table.index) == [name for name in nh.METHODS if name not in left_out]
    for name, row in table.iterrows():
        measured = nh.measure(image, run(image, name, **options), **options)
        expected = {key: measured[key] for key in metrics or measured}
        assert list(row.index) == list(expected)
        assert row.to_dict() == pytest.approx(expected, rel=1e-9, abs=1e-12, nan_ok=True)


def test_compare_counts_once(monkeypatch):
    passes, reduce = [], Block.reduce
    monkeypatch.setattr(Block, "reduce", lambda *args: passes.append(args[1]) or reduce(*args))
    nh.compare(picture().astype(np.uint16), ["he", "qhecl", "wthe"], metrics=["ambe", "entropy"])
    assert passes == ["Counting"]


def test_compare_hands_each_method_its_parameters():
    table = nh.compare(picture(), ["rmshe", "bbhe", "match"], depth=1, reference=picture())
    assert table.loc["rmshe"].equals(table.loc["bbhe"])
    assert table.loc["match", "mse"] == 0
    with pytest.raises(TypeError, match="'depth'"):
        nh.compare(picture(), ["he"], depth=1)
    with pytest.raises(ValueError, match=r"'sharpness'.*ambe"):
        nh.compare(picture(), metrics=["sharpness"])
