"""`Recipe`: methods with their settings, which can be saved and run again."""

import copy
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from napari_histeq.core import ByChannel, Request, Treatment, are_equal, chained, fit_image
from napari_histeq.core.spec.options import Axes, Options, Pair, options_among
from napari_histeq.core.util.arrays import ImageLike
from napari_histeq.io import formats, json_files
from napari_histeq.io.staging import write_whole
from napari_histeq.recipes.recipe_format import (
    document_of_treatment,
    parse_treatment,
    treatment_from_arguments,
)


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
        self._treatment = treatment_from_arguments(method, **options_among(locals()), **parameters)
        self._reasons: tuple[str, ...] = ()

    @classmethod
    def per_channel(cls, recipes: Sequence["Recipe | None"], channel_axis: int = 0) -> "Recipe":
        """Give each channel a recipe of its own.

        Parameters
        ----------
        recipes : list of Recipe or None
            One for each channel, which it sees without the channel axis. None leaves a channel
            as it is.
        channel_axis : int
            The axis along which the channels lie.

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
        entries = list(recipes) if isinstance(recipes, Iterable) else [recipes, ...]
        if not all(entry is None or isinstance(entry, Recipe) for entry in entries):
            raise TypeError(f"recipes must be a list of a Recipe or None each; got {recipes!r:.80}")
        axis = Options.checked(channel_axis=channel_axis).channel_axis
        if axis is None:
            raise TypeError("channel_axis must be one axis number, such as 0 or -1; got None")
        channels = tuple(x._treatment if x else None for x in entries)
        return make_recipe(ByChannel(channels, axis))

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
        """Its steps, each a recipe of one method. A recipe by channel is one step."""
        return tuple(map(make_recipe, self._treatment.steps))

    @property
    def reasons(self) -> list[str]:
        """Why `suggest` chose it, in plain sentences. They are not saved with it."""
        return list(self._reasons)

    @property
    def method(self) -> str:
        """A key of `METHODS`; or "steps" or "channels" for a recipe that has those."""
        return self._treatment.name

    @property
    def arguments(self) -> dict[str, Any]:
        """What `enhance` takes beside `method` to run this recipe, arrays aside."""
        written = copy.deepcopy(self._treatment.written(brief=True))
        if isinstance(self._treatment, Request):
            return {**written["parameters"], **written["options"]}
        return {key: value for key, value in written.items() if key not in ("method", "needs")}

    @property
    def needs(self) -> tuple[str, ...]:
        """The arrays that it cannot run without, by their names as arguments of a call."""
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
        """Arrays are compared where both hold them, so a recipe equals its saved copy."""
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
    """Python that builds the recipe. `array_source` gives that for each array of a request."""

    def arguments(step: Treatment) -> str:
        if not isinstance(step, Request):
            return source(step)
        settings = {**step.set_parameters, **step.options.changed()}
        words = [repr(step.name), *(f"{name}={value!r}" for name, value in settings.items())]
        return ", ".join([*words, *(f"{x}={array_source(step, x)}" for x in step.needs)])

    def source(treatment: Treatment) -> str:
        first, *others = treatment.steps
        if isinstance(first, ByChannel):
            each = ", ".join(source(own) if own else "None" for own in first.channels)
            start = f"{prefix}Recipe.per_channel([{each}], channel_axis={first.axis})"
        else:
            start = f"{prefix}Recipe({arguments(first)})"
        return start + "".join(f".then({arguments(step)})" for step in others)

    return source(recipe._treatment)


def bind_arrays(
    recipe: Recipe, mask: Any = None, reference: Any = None, reference_mask: Any = None, **more: Any
) -> Treatment:
    """The recipe, complete with the arrays that it needs."""
    arrays = {"mask": mask, "reference": reference, "reference_mask": reference_mask, **more}
    treatment = recipe._treatment.given(**arrays)
    for name in (name for request in treatment.requests for name in request.missing):
        raise ValueError(f"this recipe needs a {name}, and none was given")
    return treatment


def get_treatment(recipe: Recipe) -> Treatment:
    """The recipe as it stands, which may lack arrays that it needs."""
    return recipe._treatment


def to_document(recipe: Recipe) -> dict[str, Any]:
    return document_of_treatment(recipe._treatment)


def make_recipe(treatment: Treatment, reasons: Sequence[str] = ()) -> Recipe:
    """The recipe of any treatment, which keeps its arrays."""
    recipe = Recipe.__new__(Recipe)
    recipe._treatment, recipe._reasons = treatment, tuple(reasons)
    return recipe


def recipe_from_record(record: Any) -> Recipe:
    """The recipe in a record or in a saved recipe; `ValueError` if it is not a valid one."""
    return make_recipe(parse_treatment(record))


def _read_document(path: Path) -> Any:
    if formats.format_of_name(path):
        return formats.read_record(path)
    return json_files.decode(path.read_bytes())
