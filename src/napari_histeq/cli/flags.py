"""The flags for parameters and options, which come from the catalogue."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from napari_histeq.core import METHODS
from napari_histeq.core.spec.catalogue import Method
from napari_histeq.core.spec.options import AUTO, COLOR, DTYPE, OUTSIDE, QUICK, RGB, WINDOWS
from napari_histeq.core.spec.parameters import ImageParameter, Reference

PATH = click.Path(path_type=Path, readable=False)
Command = TypeVar("Command", bound=Callable[..., Any])

_NUMBER_OPTIONS = {
    "value_range": ("LOW,HIGH|NAME", f"The working range, or a CT window: {', '.join(WINDOWS)}."),
    "percentiles": ("LOW,HIGH", "Take the working range from these percentiles."),
    "ignore": ("VALUE|LOW,HIGH", "Padding or background: never counted, always kept."),
    "independent_axes": ("AXIS,...", "Fit each index along these axes alone, in one range."),
    "channel_axis": ("AXIS", "Enhance each channel alone, where the file names no channels."),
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


def with_options(command: Command) -> Command:
    """Add a flag for each option. One that is not given is None."""
    return _with(
        command,
        click.option(
            "--mask",
            metavar="FILE|auto",
            help="Count only where this image is not zero, or where there is structure.",
        ),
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
    )


def with_parameters(command: Command) -> Command:
    """Add a flag for each parameter of any method."""
    return _with(
        command,
        click.option(
            "--reference",
            metavar="FILE|first",
            multiple=True,
            help="The image whose histogram is matched; repeat it to pool several. "
            "'first' is each image's own first slice along --independent-axes.",
        ),
        click.option("--reference-mask", type=PATH, help="Count only this part of the reference."),
        *(
            click.option(flag_of(name), metavar="VALUE", help=f"For {', '.join(owners)}.")
            for name, owners in _PARAMETERS.items()
        ),
    )


def _with(command: Command, *flags: Callable[[Command], Command]) -> Command:
    for flag in reversed(flags):
        command = flag(command)
    return command


def take_files(given: dict[str, Any]) -> dict[str, Any]:
    """Take the flags that name files out of those given. A file wins over a word of its name."""
    mask, references = given.pop("mask"), given.pop("reference", ())
    files = {"mask": None, "reference": None, "reference_mask": given.pop("reference_mask", None)}
    if mask == AUTO and not Path(mask).exists():
        given["mask"] = mask
    elif mask is not None:
        files["mask"] = Path(mask)
    if references == (Reference.FIRST,) and not Path(Reference.FIRST).exists():
        given["reference"] = Reference.FIRST
    elif references:
        files["reference"] = list(map(Path, references))
    return files


def paths_in(files: dict[str, Any]) -> list[Path]:
    return list(filter(None, (files["mask"], files["reference_mask"], *(files["reference"] or ()))))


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
                f"{', '.join(method.name for method in methods) or 'Auto'}"
            )
        arguments[name] = owners[0].parameters[name].parse(text)
    return arguments


def _numbers(name: str, text: str) -> Any:
    if name == "value_range" and "," not in text and text[:1].isalpha():
        return text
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
