"""The public functions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Never

from numpy.typing import DTypeLike

from napari_histeq.core import (
    AutoSettings,
    Request,
    choose,
    examine,
    find_metrics,
    fit_image,
    measure_result,
    require_curves,
    treatment_from_arguments,
)
from napari_histeq.core.spec.options import (
    AUTO,
    Axes,
    Options,
    Pair,
    check_range,
    drop_defaults,
    split_mask,
)
from napari_histeq.core.util.arrays import ImageLike
from napari_histeq.recipes.curve import Curve
from napari_histeq.recipes.recipe import Recipe, make_recipe
from napari_histeq.study.data_frames import compare_on_many, compare_on_one
from napari_histeq.study.entries import make_entries

if TYPE_CHECKING:
    import pandas as pd


def enhance(
    image: ImageLike,
    method: str = "he",
    *,
    value_range: Pair | str | None = None,
    percentiles: Pair | None = None,
    mask: ImageLike | str | None = None,
    outside: str = "map",
    ignore: float | Pair | None = None,
    independent_axes: Axes | None = (),
    channel_axis: int | None = None,
    spatial_axes: Axes | None = None,
    rgb: bool = False,
    color: str = "luminance",
    dtype: DTypeLike | None = None,
    quick: bool = False,
    amount: float = 1.0,
    **parameters: Any,
) -> Any:
    """Enhance the contrast of an image.

    Parameters
    ----------
    image : array-like
        Integers or floats, of any shape: a numpy, dask, zarr or xarray array, a memory map, or a
        pyramid as a list of arrays, finest first. It is never changed.
    method : str
        A key of `METHODS`; or the `method` of any recipe, with its `arguments`.
    value_range : (low, high) or str, optional
        The working range, in and out. Values beyond it are not counted, and go to its ends.
        By default 0..255 for uint8, and otherwise the range of the data. CT windows have names:
        "brain", "soft_tissue", "liver", "lung" and "bone".
    percentiles : (low, high), optional
        Take the working range from these percentiles of the counted pixels.
    mask : array-like or "auto", optional
        Only pixels where it is not zero are counted. It broadcasts to the image. "auto" counts the
        pixels that carry structure, and so no padding, air or empty field.
    outside : {"map", "keep"}
        Whether pixels outside the mask are mapped too, or keep their values.
    ignore : number or (low, high), optional
        Padding or background: never counted, always kept.
    independent_axes : tuple of int
        Each index along these axes gets its own fit. The working range stays shared.
    channel_axis : int, optional
        Each index along this axis is an image of its own, with its own working range and fit.
    spatial_axes : tuple of int, optional
        The two or three axes along which spatial methods look. By default the last two that are
        longer than 1, channels aside.
    rgb : bool
        The last axis is RGB or RGBA.
    color : {"luminance", "channels"}
        Enhance the luma and keep the hue, or enhance each channel alone.
    dtype : {"uint8", "uint16", "float32"}, optional
        Spread the result over the full range of this type (0..1 for float32).
    quick : bool
        Fit large lazy data on a coarse level or a sample of its chunks.
    amount : float
        From 0 to 1: how much of the effect to keep. The unrounded result is blended with the
        straight line over the working range, or for `match` with the image.
    **parameters
        The method's own: see `METHODS[method].parameters`.

    Returns
    -------
    array
        Of the image's shape and, unless `dtype` or `match` says otherwise, its type. Lazy data
        gives a lazy dask array, and a pyramid a list.

    Raises
    ------
    TypeError, ValueError
        For a bad argument, or an image with no pixel to count.

    Examples
    --------
    >>> import numpy as np
    >>> enhance(np.array([50, 51, 52, 53], dtype=np.uint8), "he")
    array([  0,  85, 170, 255], dtype=uint8)
    """
    options = drop_defaults(
        value_range=value_range,
        percentiles=percentiles,
        mask=mask,
        outside=outside,
        ignore=ignore,
        independent_axes=independent_axes,
        channel_axis=channel_axis,
        spatial_axes=spatial_axes,
        rgb=rgb,
        color=color,
        dtype=dtype,
        quick=quick,
        amount=amount,
    )
    treatment = treatment_from_arguments(method, **options, **parameters)
    return fit_image(image, treatment).result()


def suggest(
    image: ImageLike,
    kind: str | Sequence[str | None] | None = None,
    strength: float = 1,
    *,
    value_range: Pair | str | None = None,
    percentiles: Pair | None = None,
    mask: ImageLike | str | None = None,
    outside: str = "map",
    ignore: float | Pair | None = None,
    independent_axes: Axes | None = (),
    channel_axis: int | None = None,
    spatial_axes: Axes | None = None,
    rgb: bool = False,
    color: str = "luminance",
    dtype: DTypeLike | None = "auto",
    quick: bool = False,
    amount: float = 1.0,
    **refused: Never,
) -> Recipe:
    """Look at an image, and choose a recipe that shows its structure and not its noise.

    It measures a sample of bounded size, leaves out padding and hot pixels, takes out uneven
    lighting where that is safe, and fits `nahe`. The same image always gets the same answer, but a
    later release may choose better: to repeat a result, save the recipe.

    Parameters
    ----------
    image : array-like
        As for `enhance`.
    kind : str or list of str, optional
        What the image is: "fluorescence", "brightfield" (also phase contrast and stains),
        "electron", "xray", "ct", "mr", "pet" (also SPECT), "ultrasound" or "photo" (also a fundus).
        A list has one for each channel. With None, only what suits any image is done.
    strength : float
        From 0, a plain linear stretch, to 2, which shows the faintest things and their grain.
    value_range, percentiles, mask, outside, ignore, independent_axes, channel_axis : optional
        As for `enhance`. Those that are given are kept.
    spatial_axes, rgb, color, quick, amount : optional
        As for `enhance`. Those that are given are kept.
    dtype : {"auto", "uint8", "uint16", "float32", None}
        As for `enhance`. With "auto", a uint8 or uint16 result fills the image's own type.

    Returns
    -------
    Recipe
        Its `reasons` say what was found and done.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> suggest(noise).reasons
    ['Only noise was found, so there is nothing to bring out: left as it is.']
    """
    options = drop_defaults(
        value_range=value_range,
        percentiles=percentiles,
        mask=mask,
        outside=outside,
        ignore=ignore,
        independent_axes=independent_axes,
        channel_axis=channel_axis,
        spatial_axes=spatial_axes,
        rgb=rgb,
        color=color,
        dtype=dtype,
        quick=quick,
        amount=amount,
    )
    options |= {"dtype": dtype} | refused
    if isinstance(dtype, str) and dtype == AUTO:
        del options["dtype"]
    settings = AutoSettings(kind, strength)  # type: ignore[arg-type]  # it makes a list a tuple
    suggestion = choose(examine(image, options), settings)
    return make_recipe(suggestion.request, suggestion.reasons)


def fit(
    image: ImageLike,
    method: str = "he",
    *,
    value_range: Pair | str | None = None,
    percentiles: Pair | None = None,
    mask: ImageLike | str | None = None,
    outside: str = "map",
    ignore: float | Pair | None = None,
    independent_axes: Axes | None = (),
    channel_axis: int | None = None,
    spatial_axes: Axes | None = None,
    rgb: bool = False,
    color: str = "luminance",
    dtype: DTypeLike | None = None,
    quick: bool = False,
    amount: float = 1.0,
    **parameters: Any,
) -> Curve:
    """Fit a curve method to an image, to use on others or to undo.

    Parameters
    ----------
    image : array-like
        As for `enhance`.
    method : str
        A key of `METHODS` whose entry `is_curve`; or the `method` of a recipe of such methods.
    value_range, percentiles, mask, outside, ignore, independent_axes, channel_axis : optional
        As for `enhance`.
    spatial_axes, rgb, color, dtype, quick, amount : optional
        As for `enhance`.
    **parameters
        The method's own.

    Returns
    -------
    Curve
        Called on this image, it gives what `enhance` does.

    Examples
    --------
    >>> import numpy as np
    >>> curve = fit(np.array([50, 51, 52, 53], dtype=np.uint8), "he")
    >>> curve(np.array([51, 200], dtype=np.uint8))
    array([ 85, 255], dtype=uint8)
    """
    options = drop_defaults(
        value_range=value_range,
        percentiles=percentiles,
        mask=mask,
        outside=outside,
        ignore=ignore,
        independent_axes=independent_axes,
        channel_axis=channel_axis,
        spatial_axes=spatial_axes,
        rgb=rgb,
        color=color,
        dtype=dtype,
        quick=quick,
        amount=amount,
    )
    treatment = treatment_from_arguments(method, **options, **parameters)
    require_curves(treatment)
    return Curve(fit_image(image, treatment).with_curves())


def measure(
    original: ImageLike,
    result: ImageLike,
    *,
    mask: ImageLike | str | None = None,
    ignore: float | Pair | None = None,
    value_range: Pair | str | None = None,
    rgb: bool = False,
    result_range: Pair | None = None,
    channel_axis: int | None = None,
) -> dict[str, float]:
    """Measure a result against its original.

    Parameters
    ----------
    original, result : array-like
        Of the same shape.
    mask, ignore, value_range, rgb, channel_axis : optional
        They describe the original, as for `enhance`. With channels, each metric is their mean.
    result_range : (low, high), optional
        The result's values that stand for the ends of the working range. By default the working
        range itself, or the full range of the result's type where `dtype` seems to have been used.

    Returns
    -------
    dict
        ambe, mse, psnr, ssim, entropy, contrast, histogram_std, eme, ccp, clarity and noise.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.array([50, 51, 52, 53], dtype=np.uint8)
    >>> measure(image, image + 2)["ambe"]
    2.0
    """
    mask, automatic = split_mask(mask)
    options = Options.checked(
        mask=automatic, ignore=ignore, value_range=value_range, rgb=rgb, channel_axis=channel_axis
    )
    return measure_result(
        original, result, options, mask, check_range(result_range, "result_range")
    )


def compare(
    image: ImageLike | Mapping[str, ImageLike],
    methods: Iterable[str | Recipe] | None = None,
    *,
    metrics: Iterable[str] | None = None,
    value_range: Pair | str | None = None,
    percentiles: Pair | None = None,
    mask: ImageLike | str | None = None,
    outside: str = "map",
    ignore: float | Pair | None = None,
    independent_axes: Axes | None = (),
    channel_axis: int | None = None,
    spatial_axes: Axes | None = None,
    rgb: bool = False,
    color: str = "luminance",
    dtype: DTypeLike | None = None,
    quick: bool = False,
    amount: float = 1.0,
    **parameters: Any,
) -> "pd.DataFrame":
    """Measure several methods on one image, or on each of many. An image is counted once.

    Parameters
    ----------
    image : array-like, or dict of array-like
        As for `enhance`, so a list is a pyramid. A dict of images by their names makes a study.
    methods : list of str or Recipe, optional
        Keys of `METHODS`, "auto" for the choice of `suggest`, and recipes. By default, all methods
        that need no reference. A recipe takes those of the options that it does not set itself.
    metrics : list of str, optional
        The columns to compute; by default, all that `measure` gives.
    value_range, percentiles, mask, outside, ignore, independent_axes, channel_axis : optional
        As for `enhance`.
    spatial_axes, rgb, color, dtype, quick, amount : optional
        As for `enhance`.
    **parameters
        Each goes to every named method that has it. A recipe takes only arrays, such as `flat`.

    Returns
    -------
    pandas.DataFrame
        A row per method, and a column per metric. A study has the index levels `image` and
        `method`, and for each image a row `original` too.

    Warns
    -----
    UserWarning
        If part of a study fails. An image that fails is left out, and a method that fails on an
        image has NaN there.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.array([50, 51, 52, 53], dtype=np.uint8)
    >>> compare(image, ["he"], metrics=["ambe"]).to_dict()
    {'ambe': {'he': 76.0}}
    >>> compare({"dim": image}, ["he"], metrics=["ambe"])["ambe"].to_dict()
    {('dim', 'original'): 0.0, ('dim', 'he'): 76.0}
    """
    options = drop_defaults(
        value_range=value_range,
        percentiles=percentiles,
        mask=mask,
        outside=outside,
        ignore=ignore,
        independent_axes=independent_axes,
        channel_axis=channel_axis,
        spatial_axes=spatial_axes,
        rgb=rgb,
        color=color,
        dtype=dtype,
        quick=quick,
        amount=amount,
    )
    entries = make_entries(methods, parameters)
    Request.checked("window", **options)  # a bad option is the caller's fault, and no image's
    if isinstance(image, Mapping):
        return compare_on_many(image, options, entries, find_metrics(metrics))
    return compare_on_one(image, options, entries, find_metrics(metrics))
