"""What the user has chosen for a layer. All panels share it, so padding is named only once."""

import re
import weakref
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

from psygnal import SignalInstance

from napari_histeq.core.util.arrays import Interval


class Scope(Enum):
    """Which pixels of a layer share a fit."""

    WHOLE = "Whole layer, one fit"
    EACH_SLICE = "Each slice alone"
    AXES = "Chosen axes alone"
    THIS_SLICE = "This slice only"


class Range(Enum):
    """Where the working range comes from."""

    AUTOMATIC = "Automatic"
    PERCENTILES = "Percentiles"
    CONTRAST_LIMITS = "Contrast limits"
    TYPED = "Typed"


@dataclass(frozen=True)
class Choices:
    """The options of one layer, as the forms show them."""

    scope: Scope = Scope.WHOLE
    axes: tuple[int, ...] = ()
    spatial: tuple[int, ...] | int = 2
    """How many of the axes on screen are spatial; or, from a recipe, which axes."""
    ignore: str = ""
    mask: Any = None
    needs_mask: bool = False
    """A recipe was made with a mask, and none has been chosen since."""
    outside: str = "map"
    range: Range = Range.AUTOMATIC
    percentiles: Interval = (0.1, 99.9)
    typed: str = ""
    color: str = "luminance"
    dtype: str | None = None
    quick: bool | None = None
    """None leaves it to the layer's size."""


changed = SignalInstance((object,))
"""Emits the layer whose choices have changed."""

_choices: weakref.WeakKeyDictionary[Any, Choices] = weakref.WeakKeyDictionary()


def choices_of(layer: Any) -> Choices:
    return _choices.get(layer, Choices())


def choose(layer: Any, **changes: Any) -> None:
    before = choices_of(layer)
    _choices[layer] = replace(before, **changes)
    if _choices[layer] != before:
        changed.emit(layer)


def parse_numbers(text: str, name: str, counts: tuple[int, ...]) -> list[float]:
    """Numbers as people type them: "-2000", "0, 20", "0 20", "0..20" or "(0; 20)"."""
    words = re.split(r"\s*(?:,|;|\.\.|\bto\b|\s)\s*", text.replace("−", "-").strip(" ()[]"))
    try:
        numbers = [int(word) if word.lstrip("+-").isdecimal() else float(word) for word in words]
    except ValueError:
        numbers = []
    if len(numbers) not in counts:
        accepts = "a number, or two such as 0, 20" if 1 in counts else "two numbers such as 0, 4095"
        raise ValueError(f"{name} must be {accepts}; got “{text}”")
    return numbers


def from_arguments(arguments: dict[str, Any], needs_mask: bool) -> dict[str, Any]:
    """The choices that give a recipe's options."""

    def typed(value: Any) -> str:
        return ", ".join(map(str, value if isinstance(value, list | tuple) else [value]))

    axes, spatial = arguments.get("independent_axes"), arguments.get("spatial_axes")
    changes: dict[str, Any] = {
        "scope": Scope.AXES if axes else Scope.WHOLE,
        "axes": tuple(axes or ()),
        "spatial": tuple(spatial) if spatial else 2,
        "ignore": "" if arguments.get("ignore") is None else typed(arguments["ignore"]),
        "needs_mask": needs_mask,
        "range": Range.AUTOMATIC,
        "quick": arguments.get("quick", False),
        **{key: arguments.get(key, getattr(Choices, key)) for key in ("outside", "color", "dtype")},
        **({} if needs_mask else {"mask": None}),
    }
    if arguments.get("percentiles"):
        changes |= {"range": Range.PERCENTILES, "percentiles": tuple(arguments["percentiles"])}
    if arguments.get("value_range"):
        changes |= {"range": Range.TYPED, "typed": typed(arguments["value_range"])}
    return changes
