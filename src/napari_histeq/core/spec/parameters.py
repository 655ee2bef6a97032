"""The kinds of parameter that a method can have. Each checks, parses and describes its values."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_sequence(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


@dataclass(frozen=True)
class Parameter(ABC):
    """One setting of a method."""

    name: str
    default: Any
    help: str

    @property
    @abstractmethod
    def accepts(self) -> str:
        """A phrase for the manual that says which values are valid, such as "a number ≥ 1"."""

    @abstractmethod
    def check(self, value: Any) -> Any:
        """Check a user's value for this parameter, and return it in plain Python types.

        Raise `TypeError` or `ValueError` if it is not valid.
        """

    def parse(self, text: str) -> Any:
        """Read a value that was typed as text: JSON, a list without its brackets, or a word."""
        for candidate in (text.lower().replace("none", "null"), f"[{text}]"):
            try:
                return self.check(json.loads(candidate))
            except json.JSONDecodeError:
                continue
        try:
            return self.check(float(text))
        except ValueError:
            return self.check(text)

    def error_message(self, value: object) -> str:
        return f"{self.name} must be {self.accepts}; got {value!r}"


@dataclass(frozen=True)
class Number(Parameter):
    """A numeric parameter.

    `usual` is the span of its slider. If that is written in ints, as (1, 10), the parameter takes
    only whole numbers; write (1.0, 10.0) to allow fractions.
    """

    _: KW_ONLY
    usual: tuple[float, float]
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    step: float = 0.01
    special: Mapping[str | None, str] = field(default_factory=dict)
    """Values that are no number, each with its label."""

    @property
    def whole(self) -> bool:
        return isinstance(self.usual[0], int)

    @property
    def accepts(self) -> str:
        bounds = {"≥": self.at_least, ">": self.above, "≤": self.at_most}
        within = " and ".join(f"{sign} {x:g}" for sign, x in bounds.items() if x is not None)
        number = f"a {'whole ' if self.whole else ''}number {within}".strip()
        return ", or ".join([number, *map(repr, self.special)])

    def check(self, value: Any) -> Any:
        if (value is None or isinstance(value, str)) and value in self.special:
            return value
        if not is_number(value):
            raise TypeError(self.error_message(value))
        if not (
            abs(value) < math.inf
            and abs(int(value)) < 10**100
            and (self.at_least is None or value >= self.at_least)
            and (self.above is None or value > self.above)
            and (self.at_most is None or value <= self.at_most)
            and (not self.whole or value == int(value))
        ):
            raise ValueError(self.error_message(value))
        return int(value) if self.whole else float(value)


@dataclass(frozen=True)
class Flag(Parameter):
    """A parameter that is True or False."""

    accepts = "True or False"

    def check(self, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise TypeError(self.error_message(value))
        return bool(value)


@dataclass(frozen=True)
class Choice(Parameter):
    """A parameter that is one of a few words."""

    among: Sequence[str] | Callable[[], Sequence[str]]
    """A function, where the choices are known only once the catalogue is complete."""

    @property
    def choices(self) -> Sequence[str]:
        return self.among() if callable(self.among) else self.among

    @property
    def accepts(self) -> str:
        return "one of " + ", ".join(map(repr, self.choices))

    def check(self, value: Any) -> Any:
        if not isinstance(value, str):
            raise TypeError(self.error_message(value))
        if value.lower() not in self.choices:
            raise ValueError(self.error_message(value))
        return value.lower()


@dataclass(frozen=True)
class ImageParameter(Parameter):
    """A parameter that is an array. It is used for a run, but is not saved in a recipe."""

    accepts = "an array, or a list of them"
    is_required = False

    def check(self, value: Any) -> Any:
        if value is not None and not (hasattr(value, "shape") or is_sequence(value)):
            raise TypeError(self.error_message(value))
        return value


@dataclass(frozen=True)
class Reference(ImageParameter):
    """The image to match. The method receives its histogram, and the result takes its range."""

    FIRST = "first"
    is_required = True
    accepts = "an image, a list of images, or 'first'"

    def check(self, value: Any) -> Any:
        if isinstance(value, str) and value.lower() == self.FIRST:
            return self.FIRST
        return super().check(value)


@dataclass(frozen=True)
class Flat(ImageParameter):
    """A flat field: an image of the lighting alone."""

    ALL = "all"
    is_required = True
    accepts = "an image, or 'all'"

    def check(self, value: Any) -> Any:
        if isinstance(value, str) and value.lower() == self.ALL:
            return self.ALL
        return super().check(value)


@dataclass(frozen=True)
class Dark(ImageParameter):
    """A dark frame: an image taken with no light, or one offset for all pixels."""

    accepts = "a finite number, or an image"

    def check(self, value: Any) -> Any:
        if getattr(value, "shape", None) == ():
            value = np.asarray(value).item()
        if not is_number(value):
            return super().check(value)
        if not abs(value) < 10**100:
            raise ValueError(self.error_message(value))
        return float(value)


@dataclass(frozen=True)
class KernelChoice(Choice):
    """A parameter that is the name of a convolution kernel, or its weights."""

    MAX_SIDE = 51

    @property
    def accepts(self) -> str:
        return f"{super().accepts}, or a 2D or 3D array with odd sides of at most {self.MAX_SIDE}"

    def check(self, value: Any) -> Any:
        if not is_sequence(value):
            return super().check(value)
        try:
            weights = np.array(value, np.float64)
        except (TypeError, ValueError):
            raise TypeError(self.error_message(value)) from None
        if weights.ndim not in (2, 3) or any(
            n % 2 == 0 or n > self.MAX_SIDE for n in weights.shape
        ):
            raise ValueError(f"{self.name} must be {self.accepts}; got shape {weights.shape}")
        if not (np.abs(weights) < 1e9).all():
            raise ValueError(f"{self.name} must have finite weights below 1e9; got {value!r}")
        return weights.tolist()


@dataclass(frozen=True)
class PerAxis(Parameter):
    """A parameter that is one whole number for all spatial axes, or one for each."""

    accepts = "a whole number ≥ 1, or one for each spatial axis"

    def check(self, value: Any) -> Any:
        counts = list(value) if is_sequence(value) else [value]
        if not all(map(is_whole, counts)):
            raise TypeError(self.error_message(value))
        if not counts or min(counts) < 1:
            raise ValueError(self.error_message(value))
        return list(map(int, counts)) if is_sequence(value) else int(value)

    @staticmethod
    def per_axis(value: int | Sequence[int], ndim: int, name: str = "size") -> tuple[int, ...]:
        """Expand a value to one number for each of `ndim` axes. `name` is for the error message."""
        numbers = (value,) * ndim if isinstance(value, int) else tuple(value)
        if len(numbers) != ndim:
            raise ValueError(
                f"{name}={value} has {len(numbers)} numbers, but there are {ndim} spatial axes; "
                "give one number, or one for each of spatial_axes"
            )
        return numbers


@dataclass(frozen=True)
class Tiles(PerAxis):
    """A parameter that is a number of tiles along the spatial axes."""


@dataclass(frozen=True)
class Size(PerAxis):
    """A parameter that is a length in pixels. If its default is None, that is allowed too."""

    _: KW_ONLY
    unset: str = "Automatic"
    """What None stands for, as a label."""
    at_most: int = 10**9

    @property
    def accepts(self) -> str:  # type: ignore[override]
        bound = f" and ≤ {self.at_most}" if self.at_most < 10**9 else ""
        sizes = f"a whole number of pixels ≥ 1{bound}, or one for each spatial axis"
        return f"{sizes}, or None" if self.default is None else sizes

    def check(self, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        sizes = super().check(value)
        if np.max(sizes) > self.at_most:
            raise ValueError(self.error_message(value))
        return sizes
