"""The methods, recipes and Auto that take part in a comparison, and what each is called."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from napari_histeq.core import ARRAY_NAMES, METHODS, Request, Treatment, make_requests
from napari_histeq.core.spec.options import AUTO
from napari_histeq.recipes.recipe import Recipe, get_treatment

ORIGINAL = "original"
# The papers' acronyms, where they are not simply a name that ends in "he", in capitals.
_ACRONYMS = {"agcwd": "AGCWD", "bhepl": "BHEPL", "gbhe": "GB-HE", "qhecl": "QHECL"}


@dataclass(frozen=True, eq=False)
class Entry:
    """One method, recipe or Auto in a comparison."""

    label: str
    """Its name in a data frame or a CSV file, such as "gbhe"."""
    title: str
    """Its name in print, such as "GB-HE"."""
    treatment: Treatment | None
    """None for Auto, which chooses one for each image."""


def get_acronym(name: str) -> str:
    """Return what the papers call a method. Any other label is returned as it is."""
    if name in _ACRONYMS:
        return _ACRONYMS[name]
    if name in METHODS and name.endswith("he"):
        return name.upper()
    if name in METHODS or name == AUTO:
        return name.capitalize()
    return name


def is_auto(method: object) -> bool:
    """Tell whether an item in a list of methods is the word "auto"."""
    return isinstance(method, str) and method.strip().lower() == AUTO


def make_entries(
    methods: Iterable[str | Recipe | Entry] | None, parameters: Mapping[str, Any]
) -> list[Entry]:
    """Make an entry for each method's name, "auto" or recipe; with None, for the usual methods.

    A parameter goes to each named method that has it. A recipe keeps its own parameters, and
    takes only arrays, such as a reference.
    """
    if methods is None:
        return [_enter_request(request) for request in make_requests(None, **parameters)]
    if isinstance(methods, str | Recipe):
        methods = [methods]
    items = [_make_entry_unless_method_name(method) for method in methods]
    names = [item for item in items if not isinstance(item, Entry)]
    recipes = [item.treatment for item in items if isinstance(item, Entry) and item.treatment]

    left = dict(parameters)
    for name in parameters.keys() & set(ARRAY_NAMES):
        is_for_method = any(Request.checked(method).takes(name) for method in names)
        if not is_for_method and any(_takes(recipe, name) for recipe in recipes):
            del left[name]
    requests = []
    if names or not items:
        requests = make_requests(names, **left)
    elif left:
        raise TypeError(
            f"{next(iter(left))!r} is neither an option nor a parameter of the methods compared; "
            "Auto and recipes take no parameters"
        )

    entries = []
    for item in items:
        if isinstance(item, Entry):
            entries.append(_give_arrays(item, parameters))
        else:
            entries.append(_enter_request(requests.pop(0)))
    return entries


def require_arrays(entries: Sequence[Entry]) -> None:
    """Raise `ValueError` if a method to be compared lacks its reference image or its flat field.

    A missing mask is no error here, since each image brings its own.
    """
    for entry in entries:
        for request in entry.treatment.requests if entry.treatment else ():
            for name in request.missing:
                if name != "mask":
                    raise ValueError(f"{entry.label} needs a {name}, and none was given")


def number_repeats(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """Make names unique: the second "a" becomes "a (2)"."""
    taken, unique = set(reserved), []
    for name in names:
        numbered, number = name, 1
        while numbered in taken:
            number += 1
            numbered = f"{name} ({number})"
        taken.add(numbered)
        unique.append(numbered)
    return unique


def format_settings(settings: Mapping[str, Any]) -> str:
    """Write parameters or options as "depth=3, amount=0.5"."""
    return ", ".join(f"{name}={format_value(value)}" for name, value in settings.items())


def format_value(value: Any) -> str:
    """Write one value of a parameter or an option, with floats to six digits."""
    if isinstance(value, list | tuple):
        return f"({', '.join(map(format_value, value))})"
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value)


def summarize(treatment: Treatment, describe: Callable[[Request], str]) -> str:
    """Write a treatment on one line, with + between its steps and | between its channels."""

    def join_channels(_: Treatment, channels: list[str | None]) -> str:
        return f"[{' | '.join(channel or 'unchanged' for channel in channels)}]"

    return treatment.fold(describe, lambda _, steps: " + ".join(steps), join_channels)


def name_with_settings(name: str, settings: Mapping[str, Any]) -> str:
    """Write a method as "rmshe (depth=3)", or by its name alone if it has no settings."""
    return f"{name} ({format_settings(settings)})" if settings else name


def _enter_request(request: Request) -> Entry:
    return Entry(request.name, get_acronym(request.name), request)


def _make_entry_unless_method_name(method: str | Recipe | Entry) -> str | Entry:
    """Turn "auto" or a `Recipe` into a labelled `Entry`, which is one competitor in a comparison.

    A method's name is returned unchanged, since it has yet to be given its parameters.
    """
    if is_auto(method):
        return Entry(AUTO, get_acronym(AUTO), None)
    if not isinstance(method, Recipe):
        return method
    treatment = get_treatment(method)
    label = summarize(treatment, lambda x: name_with_settings(x.name, _list_changes(x)))
    title = summarize(
        treatment, lambda x: name_with_settings(get_acronym(x.name), _list_changes(x))
    )
    return Entry(label, title, treatment)


def _list_changes(request: Request) -> dict[str, Any]:
    """Return the parameters and options of a request that differ from their defaults."""
    defaults = Request.checked(request.name).parameters
    changed = {name: x for name, x in request.parameters.items() if x != defaults.get(name)}
    return changed | request.options.changed()


def _takes(treatment: Treatment, name: str) -> bool:
    return any(request.takes(name) for request in treatment.requests)


def _give_arrays(entry: Entry, parameters: Mapping[str, Any]) -> Entry:
    """Return a compared recipe with the arrays that it can use, such as a reference, attached.

    They are picked from `parameters`, the keyword arguments of the comparison.
    """
    if entry.treatment is None:
        return entry
    names = [name for name in ARRAY_NAMES if name in parameters and _takes(entry.treatment, name)]
    treatment = entry.treatment.given(**{name: parameters[name] for name in names})
    return Entry(entry.label, entry.title, treatment)
