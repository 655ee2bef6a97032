"""A recipe as flags, and back. Each --method is a step, and takes the flags that follow it."""

from collections.abc import Sequence
from typing import Any

import click

from napari_histeq.cli.flags import (
    AUXILIARY_FLAGS,
    PARAMETER_FLAGS,
    GroupedCommand,
    as_typed,
    last_values,
    parse_arguments,
    to_flag,
)
from napari_histeq.core import METHODS, find_method
from napari_histeq.recipes.recipe import Recipe, to_python

_PER_STEP = {*PARAMETER_FLAGS, "value_range", "percentiles", "amount", "flat", "dark"}
_ORDER = "napari_histeq.flag_order"


class CommandWithSteps(GroupedCommand):
    """A command that remembers the order of its flags, which click does not tell."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_ORDER] = [flag.name for flag in self.make_parser(ctx).parse_args(list(args))[2]]
        return super().parse_args(ctx, args)


def recipe_from_flags(methods: Sequence[str], given: dict[str, Any]) -> Recipe:
    """Build a recipe with a step for each method. `given` has each flag's values, as typed."""
    steps = [last_values(given)] if len(methods) == 1 else _split_flags_by_step(len(methods), given)
    first, *others = (
        Recipe(name, **parse_arguments([find_method(name)], own))
        for name, own in zip(methods, steps, strict=True)
    )
    for step in others:
        first = first.then(step)
    return first


def _split_flags_by_step(count: int, given: dict[str, Any]) -> list[dict[str, Any]]:
    """Return a dictionary of flags for each of `count` steps.

    A flag for one step belongs to the --method before it. A flag for the whole run goes to all.
    """
    for name, values in given.items():
        if name not in _PER_STEP and len(set(values)) > 1:
            raise ValueError(f"{to_flag(name)} holds for the whole run, so give it once")
    shared = last_values({name: x for name, x in given.items() if name not in _PER_STEP})
    dtype = shared.pop("dtype", None)
    steps = [dict(shared) for _ in range(count)]
    remaining, at = {name: iter(values) for name, values in given.items()}, -1
    places: dict[str, int] = {}
    for name in click.get_current_context().meta[_ORDER]:
        if name == "methods":
            at += 1
        elif name in AUXILIARY_FLAGS:
            if name != "mask" and places.setdefault(name, at) != at:
                raise ValueError(
                    f"{to_flag(name)} holds for the whole run, so give it for one step"
                )
        elif name in _PER_STEP:
            if at < 0:
                raise ValueError(f"{to_flag(name)} must follow the --method that it is for")
            steps[at][name] = next(remaining[name])
    if dtype:
        steps[-1]["dtype"] = dtype
    return steps


def recipe_as_flags(recipe: Recipe) -> str:
    """Write a recipe as flags; or as Python if flags cannot say it, as for a recipe by channel."""
    steps = recipe.steps
    arguments = [step.arguments for step in steps]
    shared = [{k: x for k, x in own.items() if k not in _PER_STEP} for own in arguments]
    for own in shared[1:]:  # what one step ignores stays ignored
        own |= {"ignore": shared[0]["ignore"]} if "ignore" in shared[0].keys() - own else {}
    common = {name: x for name, x in shared[-1].items() if name != "dtype"}
    if any(step.method not in METHODS for step in steps) or any(x != common for x in shared[:-1]):
        return to_python(recipe)
    words = []
    for step, own in zip(steps, arguments, strict=True):
        words.append(f"--method {step.method}")
        for name, value in (own | shared[-1] if step is steps[-1] else own).items():
            if name in _PER_STEP or step is steps[-1]:
                text = ",".join(map(str, value)) if isinstance(value, list) else as_typed(value)
                is_switch = value is True and name not in PARAMETER_FLAGS
                words.append(to_flag(name) if is_switch else f"{to_flag(name)}={text}")
    return " ".join(words)
