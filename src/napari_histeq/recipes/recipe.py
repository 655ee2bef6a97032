"""`Recipe`: methods with their settings, which can be saved and run again."""

import copy
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from napari_histeq.core import (
    ByChannel,
    Chain,
    Request,
    Treatment,
    are_equal,
    chained,
    fit_image,
    read_channel_names,
    read_treatment,
    treatment_from_arguments,
    write_recipe,
)
from napari_histeq.core.spec.options import Axes, Options, Pair, drop_defaults
from napari_histeq.core.util.arrays import ImageLike
from napari_histeq.io import formats, json_files
from napari_histeq.io.staging import write_whole


class Recipe:
    """A method with its settings; or several, in turn or by channel. Call it on an image.

    The arguments are checked at once. An array among them, such as a `mask`, is used but not
    saved: the saved recipe says that it needs one.

    Parameters
    ----------
    method : str
        A key of `METHODS`.
    value_range, percentiles, mask, outside, ignore, independent_axes, channel_axis : optional
        As for `enhance`.
    spatial_axes, rgb, color, dtype, quick, amount : optional
        As for `enhance`.
    **parameters
        The method's own.

    Examples
    --------
    >>> import numpy as np
    >>> Recipe("he")(np.array([50, 51, 52, 53], dtype=np.uint8))
    array([  0,  85, 170, 255], dtype=uint8)
    """

    def __init__(
        self,
        method: str,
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
    ) -> None:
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
        self._treatment = treatment_from_arguments(method, **options, **parameters)
        self._reasons: tuple[str, ...] = ()

    @classmethod
    def per_channel(
        cls,
        recipes: Sequence["Recipe | None"],
        channel_axis: int = 0,
        *,
        channel_names: Sequence[str] = (),
    ) -> "Recipe":
        """Give each channel a recipe of its own.

        Parameters
        ----------
        recipes : list of Recipe or None
            One for each channel, which it sees without the channel axis. None leaves a channel
            as it is.
        channel_axis : int
            The axis along which the channels lie.
        channel_names : list of str, optional
            What the channels are called. A file that has these names in another order then gets
            the right recipe for each. An array has no names, so it goes by position.

        Returns
        -------
        Recipe
            Its result has the smallest type that holds the results of all channels.

        Examples
        --------
        >>> import numpy as np
        >>> Recipe.per_channel([Recipe("he"), None])(np.array([[50, 51], [50, 51]], np.uint8))
        array([[  0, 255],
               [ 50,  51]], dtype=uint8)
        """
        entries = list(recipes) if isinstance(recipes, Iterable) else None
        if entries is None or not all(isinstance(entry, Recipe | None) for entry in entries):
            raise TypeError(f"recipes must be a list of a Recipe or None each; got {recipes!r:.80}")
        axis = Options.checked(channel_axis=channel_axis).channel_axis
        if axis is None:
            raise TypeError("channel_axis must be one axis number, such as 0 or -1; got None")
        channels = tuple(x._treatment if x else None for x in entries)
        names = read_channel_names(
            {"channel_names": channel_names} if channel_names else {}, len(channels)
        )
        return make_recipe(ByChannel(channels, axis, names))

    def then(self, method: "str | Recipe", **arguments: Any) -> "Recipe":
        """Add a step. Nothing is rounded before it, and pixels with no data stay so.

        Parameters
        ----------
        method : str or Recipe
            A key of `METHODS`, or a whole recipe.
        **arguments
            With a key: as for `Recipe`. They hold for the new step alone.

        Returns
        -------
        Recipe
            A new one.

        Examples
        --------
        >>> Recipe("stretch").then("gamma", gamma=2)
        Recipe('stretch', saturated=1.0).then('gamma', gamma=2.0)
        """
        if isinstance(method, Recipe) and arguments:
            raise TypeError(f"a Recipe has its arguments already; got {', '.join(arguments)} too")
        following = method if isinstance(method, Recipe) else Recipe(method, **arguments)
        return make_recipe(chained(self._treatment, following._treatment))

    @property
    def steps(self) -> tuple["Recipe", ...]:
        """The recipe's steps, each as a recipe of one method. A recipe by channel is one step."""
        return tuple(map(make_recipe, self._treatment.steps))

    @property
    def reasons(self) -> list[str]:
        """Sentences that say why `suggest` chose this recipe. They are not saved with it."""
        return list(self._reasons)

    @property
    def method(self) -> str:
        """A key of `METHODS`; or "steps" or "channels" for a recipe that has those."""
        return self._treatment.name

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments with which `enhance` runs this recipe, except for any arrays."""
        written = copy.deepcopy(to_document(self))
        if isinstance(self._treatment, Request):
            return {**written["parameters"], **written["options"]}
        return {
            key: value for key, value in written.items() if key not in ("format", "method", "needs")
        }

    @property
    def needs(self) -> tuple[str, ...]:
        """The names of the arrays that this recipe cannot run without, such as "mask"."""
        return tuple(self._treatment.needs)

    def __call__(
        self,
        image: ImageLike,
        *,
        mask: ImageLike | str | None = None,
        reference: ImageLike | str | None = None,
        reference_mask: ImageLike | None = None,
        flat: ImageLike | str | None = None,
        dark: ImageLike | None = None,
    ) -> Any:
        """Enhance an image.

        Parameters
        ----------
        image : array-like
            As for `enhance`.
        mask, reference, reference_mask, flat, dark : array-like, optional
            Each goes to the steps that need one, in place of what they were given; or, if none
            does, to all that take one.

        Returns
        -------
        array
            As from `enhance`.
        """
        treatment = bind_arrays(self, mask, reference, reference_mask, flat=flat, dark=dark)
        return fit_image(image, treatment).result()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the recipe as JSON, in the oldest format that holds it.

        Parameters
        ----------
        path : str or path-like
        """
        write_whole(path, json_files.encode(to_document(self)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Recipe":
        """Read a recipe.

        Parameters
        ----------
        path : str or path-like
            A saved recipe, a record, or an output of a batch run.

        Returns
        -------
        Recipe
        """
        return json_files.load(path, recipe_from_record, _read_document)

    def __eq__(self, other: object) -> bool:
        """Tell whether two recipes have the same settings.

        An array is compared only if both hold it, so that a recipe equals its saved copy.
        """
        if not isinstance(other, Recipe):
            return NotImplemented
        return to_document(self) == to_document(other) and all(
            are_equal(own.arrays[name], others.arrays[name])
            for own, others in zip(self._treatment.requests, other._treatment.requests, strict=True)
            for name in own.arrays.keys() & others.arrays.keys()
        )

    def __hash__(self) -> int:
        return hash(tuple((request.name, request.options) for request in self._treatment.requests))

    def __repr__(self) -> str:
        return to_python(self, "", lambda *_: "...")


def to_python(
    recipe: Recipe,
    prefix: str = "nh.",
    array_source: Callable[[Request, str], str] = lambda _, name: name,
) -> str:
    """Return Python source code that builds a recipe, for the user to copy into a script.

    `prefix` goes before "Recipe". `array_source` returns the code that stands for an array, such as
    a mask.
    """

    def write_request(request: Request) -> str:
        settings = {**request.set_parameters, **request.options.changed()}
        words = [repr(request.name), *(f"{name}={value!r}" for name, value in settings.items())]
        words += [f"{name}={array_source(request, name)}" for name in request.needs]
        return f"{prefix}Recipe({', '.join(words)})"

    def write_chain(chain: Chain, steps: list[str]) -> str:
        code = steps[0]
        for step, own in zip(chain.steps[1:], steps[1:], strict=True):
            if isinstance(step, Request):  # `then` takes the same arguments as `Recipe`
                code += ".then" + own.removeprefix(f"{prefix}Recipe")
            else:
                code += f".then({own})"
        return code

    def write_channels(by_channel: ByChannel, channels: list[str | None]) -> str:
        words = [f"[{', '.join(map(str, channels))}]", f"channel_axis={by_channel.axis}"]
        if by_channel.channel_names:
            words.append(f"channel_names={list(by_channel.channel_names)!r}")
        return f"{prefix}Recipe.per_channel({', '.join(words)})"

    return recipe._treatment.fold(write_request, write_chain, write_channels)


def bind_arrays(
    recipe: Recipe, mask: Any = None, reference: Any = None, reference_mask: Any = None, **more: Any
) -> Treatment:
    """Return a recipe's treatment, with arrays such as a mask or a reference attached.

    Raise `ValueError` if the recipe needs an array that is not given.
    """
    arrays = {"mask": mask, "reference": reference, "reference_mask": reference_mask, **more}
    treatment = recipe._treatment.given(**arrays)
    for request in treatment.requests:
        if request.missing:
            raise ValueError(f"this recipe needs a {request.missing[0]}, and none was given")
    return treatment


def get_treatment(recipe: Recipe) -> Treatment:
    """Return the treatment inside a recipe, which may lack arrays that it needs."""
    return recipe._treatment


def to_document(recipe: Recipe) -> dict[str, Any]:
    """Return what `Recipe.save` writes, as a dictionary."""
    return write_recipe(recipe._treatment)


def make_recipe(treatment: Treatment, reasons: Sequence[str] = ()) -> Recipe:
    """Wrap a treatment, with any arrays that it holds, as a `Recipe`."""
    recipe = Recipe.__new__(Recipe)
    recipe._treatment, recipe._reasons = treatment, tuple(reasons)
    return recipe


def recipe_from_record(record: Any) -> Recipe:
    """Read the recipe in a record or in a saved recipe. A bad one is a `ValueError`."""
    return make_recipe(read_treatment(record))


def _read_document(path: Path) -> Any:
    if formats.format_of_name(path):
        return formats.read_record(path)
    return json_files.decode(path.read_bytes())
