"""The description of a method. Forms, validation, flags, docs and tests all derive from it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from types import MappingProxyType
from typing import Any, TypeVar

from napari_histeq.core.spec.options import OPTION_NAMES
from napari_histeq.core.spec.parameters import Choice, Flat, Number, Parameter, Reference


class Family(Enum):
    """The headings under which methods are listed."""

    GLOBAL = "Whole histogram"
    BRIGHTNESS = "Keeps brightness"
    PLATEAU = "Limits the gain"
    WEIGHTED = "Weighted and gamma"
    SPATIAL = "Uses the surroundings"

    @property
    def label(self) -> str:
        """The heading under which this family of methods is listed in menus and the manual.

        Unlike the enum's `value`, which programs may rely on, it can be reworded.
        """
        labels = ("Global", "Brightness-preserving", "Contrast-limited", self.value, "Local")
        return dict(zip(Family, labels, strict=True))[self]


@dataclass(frozen=True)
class Method:
    """The catalogue's entry for one method: its function, its parameters, and what the docs say."""

    name: str
    title: str
    family: Family
    use: str
    """When to use it."""
    source: str
    parameters: Mapping[str, Parameter] = field(repr=False)
    definition: str = field(repr=False)
    differs: str = field(repr=False)
    """Where it departs from its paper."""
    fit: Callable[..., Any] = field(repr=False)
    """From a `Histogram` to a `Transfer`; if spatial, from a `GreyImage` to a `Formula`."""
    check: Callable[..., None] | None = field(repr=False)
    """Rejects parameters that are each valid but do not go together."""
    halo: Callable[..., int] | None = field(repr=False)
    """How far a spatial method looks beyond a pixel, given its parameters and the `shape`."""
    fixed: bool = field(repr=False)
    """The curve does not depend on the pixels, so it changes even a flat image."""
    per_slice: bool = field(repr=False)
    """A fit never spans an axis that is not spatial."""
    measures_noise: bool = field(repr=False)
    """A curve method that is also given the image's `NoiseProfile`, as `profile`."""
    for_planes: Callable[..., Any] | None = field(repr=False)
    """A spatial method's entry for small planes, which spares each of them the set-up."""
    along_series: bool = field(repr=False)
    """Its function turns the means and pixel counts of a series' frames into a gain for each."""

    @property
    def is_curve(self) -> bool:
        """Whether a pixel's result depends only on its value, through one lookup table."""
        return self.family is not Family.SPATIAL

    @property
    def needs_reference(self) -> bool:
        return any(isinstance(parameter, Reference) for parameter in self.parameters.values())

    @property
    def needs_flat(self) -> bool:
        return any(isinstance(parameter, Flat) for parameter in self.parameters.values())

    @property
    def is_calibration(self) -> bool:
        """Whether the method only corrects gains and offsets, as `flatfield` and `bleach` do."""
        return self.needs_flat or self.along_series

    @property
    def needs_image(self) -> bool:
        """Whether the method needs a second image: a reference or a flat field."""
        return self.needs_reference or self.needs_flat

    def defaults(self) -> dict[str, Any]:
        """Return the default of each parameter, by name."""
        return {name: parameter.default for name, parameter in self.parameters.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return _registered, (self.fit,)


REGISTRY: dict[str, Method] = {}

Function = TypeVar("Function", bound=Callable[..., Any])


def _registered(fit: Callable[..., Any]) -> Method:
    return REGISTRY[fit.__name__]


def _as_function(halo: int | Callable[..., int] | None) -> Callable[..., int] | None:
    """Turn a halo that is a plain number into a function that returns that number."""
    if halo is None or callable(halo):
        return halo
    return lambda **_: halo


def _check_default(parameter: Parameter, method_name: str) -> None:
    """Raise `ValueError` if a method's parameter would refuse its own default value."""
    if isinstance(parameter, Choice) and callable(parameter.among):
        return  # its choices are not known until all methods are registered
    try:
        parameter.check(parameter.default)
    except (TypeError, ValueError) as error:
        message = f"{method_name} has a bad default: {error}"
        if isinstance(parameter, Number) and parameter.whole:
            message += ". To allow fractions, write `usual` in floats"
        raise ValueError(message) from None


def method(
    title: str,
    family: Family,
    *,
    use: str,
    source: str,
    parameters: Sequence[Parameter] = (),
    differs: str = "",
    check: Callable[..., None] | None = None,
    halo: int | Callable[..., int] | None = None,
    fixed: bool = False,
    per_slice: bool = False,
    measures_noise: bool = False,
    for_planes: Callable[..., Any] | None = None,
    along_series: bool = False,
) -> Callable[[Function], Function]:
    """Enter a function in the catalogue under its own name, with its docstring as definition.

    The arguments are explained at the fields of `Method`. `halo` may also be a plain number.
    """

    def register(fit: Function) -> Function:
        if fit.__name__ in REGISTRY:
            raise ValueError(
                f"there is already a method {fit.__name__!r}, in "
                f"{REGISTRY[fit.__name__].fit.__module__}; give the function another name"
            )
        for parameter in parameters:
            if parameter.name in (*OPTION_NAMES, "image", "method"):
                raise ValueError(
                    f"{fit.__name__} cannot have a parameter {parameter.name!r}, since every "
                    "method takes an argument of that name; choose another"
                )
            _check_default(parameter, fit.__name__)
        REGISTRY[fit.__name__] = Method(
            name=fit.__name__,
            title=title,
            family=family,
            use=use,
            source=source,
            parameters=MappingProxyType({parameter.name: parameter for parameter in parameters}),
            definition=inspect.getdoc(fit) or "",
            differs=differs,
            fit=fit,
            check=check,
            halo=_as_function(halo),
            fixed=fixed,
            per_slice=per_slice,
            measures_noise=measures_noise,
            for_planes=for_planes,
            along_series=along_series,
        )
        return fit

    return register
