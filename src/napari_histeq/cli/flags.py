"""The flags for parameters and options, which come from the catalogue."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from napari_histeq.batch.procedure import Auto
from napari_histeq.core import KINDS, METHODS, STRENGTH
from napari_histeq.core.spec.catalogue import Method
from napari_histeq.core.spec.options import (
    AMOUNT,
    AUTO,
    COLOR,
    DTYPE,
    OPTION_NAMES,
    OUTSIDE,
    QUICK,
    RGB,
    WINDOWS,
)
from napari_histeq.core.spec.parameters import Flat, ImageParameter, Reference

PATH = click.Path(path_type=Path, readable=False)
Command = TypeVar("Command", bound=Callable[..., Any])

_NUMBER_OPTIONS = {
    "value_range": ("LOW,HIGH|NAME", f"The working range, or a CT window: {', '.join(WINDOWS)}."),
    "percentiles": ("LOW,HIGH", "Take the working range from these percentiles."),
    "amount": ("0..1", AMOUNT.help),
    "ignore": ("VALUE|LOW,HIGH", "Padding or background: never counted, always kept."),
    "independent_axes": ("AXIS,...", "Fit each index along these axes alone, in one range."),
    "channel_axis": ("AXIS", "Enhance each channel alone, where the file names no channels."),
    "spatial_axes": ("AXIS,...", "Where spatial methods look; by default the file's Y and X."),
}
AUXILIARY_FLAGS = {
    "mask": ("FILE|auto", "Count only where this image is not zero, or where there is structure."),
    "reference": (
        "FILE|first",
        "The image whose histogram is matched; repeat it to pool several. "
        "'first' is each image's own first slice along --independent-axes.",
    ),
    "reference_mask": ("FILE", "Count only this part of the reference."),
    "flat": (
        "FILE|all",
        "Divide by this image of an even field, or by the lighting that all the inputs share. "
        "It puts flatfield first, unless that is a step already.",
    ),
    "dark": ("FILE|VALUE", "With --flat: the camera's dark frame, or its offset."),
}
_WORDS = {"mask": AUTO, "reference": Reference.FIRST, "flat": Flat.ALL}
PARAMETER_FLAGS = {
    name: [method.name for method in METHODS.values() if name in method.parameters]
    for method in METHODS.values()
    for name, parameter in method.parameters.items()
    if not isinstance(parameter, ImageParameter)
}
"""The methods that take each parameter, by its name."""


def to_flag(name: str) -> str:
    """Spell an argument's name as a flag, such as --clip-limit."""
    return "--" + name.replace("_", "-")


def with_options(command: Command) -> Command:
    """Decorate a click command with a flag for each option of `enhance`.

    A flag may be repeated, and the command receives all its values.
    """
    for switch, remark in ((QUICK, ""), (RGB, " For .npy files.")):
        add = click.option(
            to_flag(switch.name), is_flag=True, multiple=True, help=switch.help + remark
        )
        command = add(command)
    images = {name: AUXILIARY_FLAGS[name] for name in ("mask", "flat", "dark")}
    choices = {x.name: ("|".join(x.choices), x.help) for x in (OUTSIDE, COLOR, DTYPE)}
    return _with(command, images | _NUMBER_OPTIONS | choices)


def with_parameters(command: Command) -> Command:
    """Add a flag for each parameter of any method."""
    images = {name: AUXILIARY_FLAGS[name] for name in ("reference", "reference_mask")}
    others = {name: ("VALUE", _explain_parameter(name)) for name in PARAMETER_FLAGS}
    return _with(command, images | others)


def _explain_parameter(name: str) -> str:
    """Say what a parameter means, in each of the methods that take it."""
    by_help = defaultdict(list)
    for owner in PARAMETER_FLAGS[name]:
        by_help[METHODS[owner].parameters[name].help].append(owner)
    if name == STRENGTH.name:
        by_help[STRENGTH.help].append("--auto")
    return " ".join(f"[{', '.join(owners)}] {text}" for text, owners in by_help.items())


class GroupedCommand(click.Command):
    """A command whose help lists its flags under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        headings = ("Options", "Which pixels and axes", "Other images", "The methods' parameters")
        groups: dict[str, list[tuple[str, str]]] = {heading: [] for heading in headings}
        for flag in self.get_params(ctx):
            if flag.name in OPTION_NAMES:
                heading = headings[1]
            elif flag.name in AUXILIARY_FLAGS:
                heading = headings[2]
            elif flag.name in PARAMETER_FLAGS:
                heading = headings[3]
            else:
                heading = headings[0]
            if row := flag.get_help_record(ctx):
                groups[heading].append(row)
        for heading, rows in groups.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def _with(command: Command, flags: dict[str, tuple[str, str]]) -> Command:
    for name, (form, text) in reversed(flags.items()):
        command = click.option(to_flag(name), metavar=form, help=text, multiple=True)(command)
    return command


def last_values(given: dict[str, Any]) -> dict[str, Any]:
    """Return one value for each command-line flag that was given: the last, if it was repeated."""
    return {name: values[-1] for name, values in given.items() if values}


def take_auxiliary(given: dict[str, Any]) -> dict[str, Any]:
    """Remove the flags for extra images, such as --mask, from `given`, and return their values.

    A value is a list of paths. A word such as "all", or a number for --dark, is kept as that unless
    a file of the same name exists.
    """
    taken: dict[str, list[Path] | str | float] = {}
    for name in AUXILIARY_FLAGS:
        texts = given.pop(name, ())
        texts = texts if name == "reference" else texts[-1:]
        if texts == (_WORDS.get(name),) and not Path(texts[0]).exists():
            taken[name] = texts[0]
        elif name == "dark" and texts and _is_number(texts[0]) and not Path(texts[0]).exists():
            taken[name] = float(texts[0])
        elif texts:
            taken[name] = list(map(Path, texts))
    return taken


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def parse_arguments(methods: Iterable[Method], given: dict[str, Any]) -> dict[str, Any]:
    """Convert the text typed after each flag into a keyword argument for `enhance`.

    Raise `ValueError` for a parameter that none of `methods` has.
    """
    methods, arguments = list(methods), {}
    for name, text in given.items():
        if name not in PARAMETER_FLAGS:
            arguments[name] = _numbers(name, text) if name in _NUMBER_OPTIONS else text
            continue
        owners = [method for method in methods if name in method.parameters]
        if not owners:
            raise ValueError(
                f"{to_flag(name)} is for {', '.join(PARAMETER_FLAGS[name])}, and not for "
                f"{', '.join(method.name for method in methods) or 'Auto'}"
            )
        arguments[name] = owners[0].parameters[name].parse(text)
    return arguments


def _numbers(name: str, text: str) -> str | float | list[float]:
    if name == "value_range" and "," not in text and text[:1].isalpha():
        return text
    numbers = []
    for word in text.strip("[]() ").split(","):
        try:
            numbers.append(int(word) if word.strip().lstrip("+-").isdecimal() else float(word))
        except ValueError:
            form = _NUMBER_OPTIONS[name][0]
            raise ValueError(f"{to_flag(name)} takes {form}, as numbers; got {text!r}") from None
    return numbers if len(numbers) > 1 else numbers[0]


def as_typed(value: object) -> str:
    """Spell a value as it would be typed after its flag."""
    return value if isinstance(value, str) else json.dumps(value)


with_kind = click.option(
    "--kind",
    metavar="KIND,...",
    help=f"Tell Auto what it is looking at, or one kind for each channel: {', '.join(KINDS)}. "
    "By default the file says; 'none' takes the cautious way.",
)


def parse_auto(kind: str | None, given: dict[str, Any]) -> Auto:
    """Make Auto's settings from --kind, and from --strength and the options among `given`."""
    texts = last_values(given)
    strength = STRENGTH.parse(texts.pop("strength", str(STRENGTH.default)))
    options = parse_arguments([], texts)
    if kind is None:
        return Auto(options, None, strength)
    names = [name.strip().lower() for name in kind.split(",")]
    kinds = tuple("" if name == "none" else name for name in names)
    return Auto(options, kinds if len(kinds) > 1 else kinds[0], strength)
