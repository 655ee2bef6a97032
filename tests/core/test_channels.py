"""`channel_axis`: each channel is an image of its own."""

import json

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from numpy.testing import assert_array_equal

import napari_histeq as nh
from napari_histeq.core import Request, fit_image, share_curves
from napari_histeq.core.image import pyramids
from napari_histeq.core.pipeline import enhancing
from support.images import picture
from support.methods import fit, members, run


def channels(dtype="uint16"):
    """Bright, dim and middling, each with two slices: (channel, z, y, x)."""
    planes = np.stack([picture(20, 24), picture(24, 20).T // 2]).astype(float)
    return np.stack([planes * 150 + 20000, planes[::-1] + 100, planes * 9]).astype(dtype)


def quick_parameters(method):
    return {"alpha": 0.5} if method == "gbhe" else {}


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_each_channel_is_enhanced_as_if_alone(method, dtype, axis):
    alone = [run(channel, method, **quick_parameters(method)) for channel in channels(dtype)]
    image = np.moveaxis(channels(dtype), 0, axis)
    result = run(image, method, channel_axis=axis, **quick_parameters(method))
    assert_array_equal(result, np.moveaxis(alone, 0, axis), strict=True)


OPTIONS = [
    {"percentiles": (2, 98), "dtype": "uint8"},
    {"independent_axes": 0, "ignore": 150, "dtype": "float32"},
    {"mask": np.tri(20, 24, 5), "outside": "keep"},
]


@pytest.mark.parametrize("options", OPTIONS)
def test_with_options_in_memory_and_lazily(method, options):
    options = options | quick_parameters(method)
    expected = np.stack([run(channel, method, **options) for channel in channels()], axis=1)
    image = np.moveaxis(channels(), 0, 1)
    assert_array_equal(run(image, method, channel_axis=1, **options), expected)
    lazy = run(da.from_array(image, (1, 2, 12, 24)), method, channel_axis=1, **options)
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy, expected)


@given(
    image=npst.arrays(
        st.sampled_from(["uint8", "int16", "int32", "float64"]),
        npst.array_shapes(min_dims=3, max_dims=3, max_side=5),
        elements={"allow_nan": False, "allow_infinity": False},
    ),
    name=st.sampled_from(["he", "gamma", "match", "clahe", "mpghe"]),
    axis=st.integers(-3, 2),
)
def test_any_channel_of_any_image(image, name, axis):
    result = run(image, name, channel_axis=axis)
    for own, enhanced in zip(
        np.moveaxis(image, axis, 0), np.moveaxis(result, axis, 0), strict=True
    ):
        assert_array_equal(enhanced, run(own, name))


@pytest.mark.parametrize("name", ["he", "match", "clahe", "mpghe"])
@pytest.mark.parametrize("quick", [False, True])
def test_each_channel_of_a_pyramid(name, quick, monkeypatch):
    for module in (pyramids, enhancing):
        monkeypatch.setattr(module, "QUICK_PIXELS", 300)
    pyramid = [channels(), channels()[..., ::2, ::2]]
    shared = {"reference": picture()} if name == "match" else {}
    results = nh.enhance(pyramid, name, channel_axis=0, quick=quick, **shared)
    for k in range(3):
        alone = nh.enhance([x[k] for x in pyramid], name, quick=quick, **shared)
        for result, expected in zip(results, alone, strict=True):
            assert_array_equal(result[k], expected)


def test_a_mask_may_differ_between_channels():
    masks = np.stack([np.tri(20, 24, k) for k in (0, 5, 9)])[:, None]
    expected = [nh.enhance(x, mask=mask) for x, mask in zip(channels(), masks, strict=True)]
    assert_array_equal(nh.enhance(channels(), mask=masks, channel_axis=0), expected)


@pytest.mark.parametrize("blank", [np.nan, 0])
def test_a_blank_channel_stays_and_spoils_no_other(method, blank):
    image = channels("float32")
    image[1] = blank
    reference = {"reference": picture().astype("float32")} if method == "match" else {}
    result = run(image, method, channel_axis=0, **reference, **quick_parameters(method))
    assert_array_equal(result[1], image[1])
    assert_array_equal(result[2], run(image[2], method, **reference, **quick_parameters(method)))


def test_channels_matched_to_themselves_are_unchanged():
    assert_array_equal(
        nh.enhance(channels(), "match", reference=channels(), channel_axis=0), channels()
    )


@pytest.mark.parametrize(
    ("axis", "reference", "of_channel"),
    [
        (0, channels()[:, 0], lambda k: channels()[k, 0]),
        (1, channels()[:, 0], lambda k: channels()[k, 0]),
        (3, np.moveaxis(channels()[:, 0], 0, -1), lambda k: channels()[k, 0]),
        (0, channels()[:1], lambda k: channels()[0]),
        (3, picture(), lambda k: picture()),
        (
            0,
            [channels()[:, :1], channels()[:, 1:, :9]],
            lambda k: [channels()[k, 0], channels()[k, 1, :9]],
        ),
    ],
)
def test_a_reference_has_the_same_channels_or_one_for_all(axis, reference, of_channel):
    image = channels()[::-1] // 2
    result = nh.enhance(
        np.moveaxis(image, 0, axis), "match", reference=reference, channel_axis=axis
    )
    expected = [nh.enhance(image[k], "match", reference=of_channel(k)) for k in range(3)]
    assert_array_equal(np.moveaxis(result, axis, 0), expected)


@pytest.mark.parametrize("options", [{}, {"independent_axes": 0, "dtype": "uint8"}])
def test_curves_save_load_and_invert(curve_method, options, tmp_path):
    image = np.moveaxis(channels() // 20, 0, -1)
    fit(image, curve_method, channel_axis=-1, **options).save(tmp_path / "curve.json")
    curve = nh.Curve.load(tmp_path / "curve.json")
    result = curve(image)
    for k in range(3):
        alone = fit(image[..., k], curve_method, **options)
        assert_array_equal(result[..., k], alone(image[..., k]))
        assert_array_equal(curve.inverse(result)[..., k], alone.inverse(result[..., k]))


def test_a_curve_finds_its_channels_in_a_slice():
    image = np.moveaxis(channels(), 0, -1)
    curve = nh.fit(image, channel_axis=-1)
    assert_array_equal(curve(image[1]), curve(image)[1])
    with pytest.raises(ValueError, match="each of 3 indices along axis 3"):
        curve(image[..., :2])


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("channels", [], "list of 3, one for each channel"),
        ("channels", [{}] * 3, "'working_range' is missing from a channel"),
        ("channel_axis", 2, "one of the axes"),
    ],
)
def test_a_damaged_curve_is_named(key, value, message, tmp_path):
    path = tmp_path / "curve.json"
    nh.fit(channels() // 99, channel_axis=0).save(path)
    document = json.loads(path.read_text())
    document["curve"][key] = value
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        nh.Curve.load(path)


def test_one_curve_over_several_images_keeps_channels_apart():
    request, images = Request.checked("he", channel_axis=0), [channels()[:, :1], channels()[:, 1:]]
    curve = share_curves(members(images, request))
    assert_array_equal(fit_image(channels(), curve).result(), [nh.enhance(x) for x in channels()])


def test_a_recipe_and_a_record_keep_the_axis(tmp_path):
    nh.Recipe("clahe", channel_axis=0).save(tmp_path / "recipe.json")
    record = fit_image(channels(), Request.checked("clahe", channel_axis=0)).record("cells")
    assert [x["working_range"] for x in record["channels"]] == [
        [x.min(), x.max()] for x in channels()
    ]
    (tmp_path / "record.json").write_text(json.dumps(record))
    for name in ("recipe.json", "record.json"):
        result = nh.Recipe.load(tmp_path / name)(channels())
        assert_array_equal(result, [nh.enhance(x, "clahe") for x in channels()])


@pytest.mark.parametrize("dtype", [None, "uint8"])
@pytest.mark.parametrize("axis", [0, -1])
def test_metrics_are_the_mean_over_the_channels(axis, dtype):
    results = [nh.enhance(x, "clahe", dtype=dtype) for x in channels()]
    rows = [nh.measure(*pair) for pair in zip(channels(), results, strict=True)]
    expected = pytest.approx({key: np.mean([row[key] for row in rows]) for key in rows[0]})
    image, result = (np.moveaxis(x, 0, axis) for x in (channels(), results))
    assert nh.measure(image, result, channel_axis=axis) == expected
    table = nh.compare(image, ["clahe"], channel_axis=axis, dtype=dtype)
    assert table.loc["clahe"].to_dict() == expected


@pytest.mark.parametrize(
    ("name", "arguments", "error", "message"),
    [
        ("he", {"channel_axis": 4}, ValueError, "channel_axis=4 does not fit an image with 4 axes"),
        ("he", {"channel_axis": (0, 1)}, TypeError, r"one axis number.*\(0, 1\)"),
        ("he", {"channel_axis": True}, TypeError, "one axis number"),
        ("he", {"channel_axis": 0, "rgb": True}, ValueError, "rgb=True or channel_axis, not both"),
        ("he", {"channel_axis": 0, "ignore": (0, 65535)}, ValueError, "no pixels to count"),
        ("clahe", {"channel_axis": 2, "spatial_axes": (2, 3)}, ValueError, "includes channel_axis"),
        (
            "match",
            {"channel_axis": 0, "reference": np.ones((2, 2, 5, 5))},
            ValueError,
            "3 channels",
        ),
    ],
)
def test_what_does_not_fit_is_named(name, arguments, error, message):
    with pytest.raises(error, match=message):
        nh.enhance(channels(), name, **arguments)
