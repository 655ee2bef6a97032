"""The flags for parameters and options, which come from the catalogue."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from napari_histeq.core import METHODS
from napari_histeq.core.spec.catalogue import Method
from napari_histeq.core.spec.options import COLOR, DTYPE, OUTSIDE, QUICK, RGB
from napari_histeq.core.spec.parameters import ImageParameter

PATH = click.Path(path_type=Path, readable=False)
Command = TypeVar("Command", bound=Callable[..., Any])

_NUMBER_OPTIONS = {
    "value_range": ("LOW,HIGH", "The working range. Values beyond it go to its ends."),
    "percentiles": ("LOW,HIGH", "Take the working range from these percentiles."),
    "ignore": ("VALUE|LOW,HIGH", "Padding or background: never counted, always kept."),
    "independent_axes": ("AXIS,...", "Fit each index along these axes alone, as channels are."),
    "spatial_axes": ("AXIS,...", "Where spatial methods look; by default the file's Y and X."),
}
_PARAMETERS = {
    name: [method.name for method in METHODS.values() if name in method.parameters]
    for method in METHODS.values()
    for name, parameter in method.parameters.items()
    if not isinstance(parameter, ImageParameter)
}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_arguments(command: Command) -> Command:
    """Add a flag for each option and parameter. One that is not given is None."""
    flags = [
        click.option("--mask", type=PATH, help="An image: count only where it is not zero."),
        click.option("--reference", type=PATH, help="The image whose histogram is matched."),
        *(
            click.option(flag_of(name), metavar=form, help=text)
            for name, (form, text) in _NUMBER_OPTIONS.items()
        ),
        *(
            click.option(flag_of(choice.name), metavar="|".join(choice.choices), help=choice.help)
            for choice in (OUTSIDE, COLOR, DTYPE)
        ),
        click.option("--rgb", flag_value=True, default=None, help=f"{RGB.help} For .npy files."),
        click.option("--quick", flag_value=True, default=None, help=QUICK.help),
        *(
            click.option(flag_of(name), metavar="VALUE", help=f"For {', '.join(owners)}.")
            for name, owners in _PARAMETERS.items()
        ),
    ]
    for flag in reversed(flags):
        command = flag(command)
    return command


def parse_arguments(methods: Iterable[Method], given: dict[str, Any]) -> dict[str, Any]:
    """The values of the flags that were given, for these methods."""
    methods, arguments = list(methods), {}
    for name, text in given.items():
        if text is None:
            continue
        if name not in _PARAMETERS:
            arguments[name] = _numbers(name, text) if name in _NUMBER_OPTIONS else text
            continue
        owners = [method for method in methods if name in method.parameters]
        if not owners:
            raise ValueError(
                f"{flag_of(name)} is for {', '.join(_PARAMETERS[name])}, and not for "
                f"{', '.join(method.name for method in methods)}"
            )
        arguments[name] = owners[0].parameters[name].parse(text)
    return arguments


def _numbers(name: str, text: str) -> Any:
    numbers = []
    for word in text.strip("[]() ").split(","):
        try:
            numbers.append(int(word) if word.strip().lstrip("+-").isdecimal() else float(word))
        except ValueError:
            form = _NUMBER_OPTIONS[name][0]
            raise ValueError(f"{flag_of(name)} takes {form}, as numbers; got {text!r}") from None
    return numbers if len(numbers) > 1 else numbers[0]


def as_typed(value: Any) -> str:
    """A value as its flag takes it."""
    return value if isinstance(value, str) else json.dumps(value)
