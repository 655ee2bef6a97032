"""`napari-histeq methods`."""

import textwrap

import click

from napari_histeq.cli.flags import as_typed, to_flag
from napari_histeq.cli.terminal import plain_errors
from napari_histeq.core import METHODS, find_method
from napari_histeq.core.spec.catalogue import Family, Method
from napari_histeq.core.spec.parameters import ImageParameter


@click.command()
@click.argument("name", required=False)
def methods(name: str | None) -> None:
    """List the methods, or explain the one called NAME."""
    with plain_errors():
        paragraphs = _overview() if name is None else _explanation(find_method(name))
    click.echo("\n\n".join(paragraphs))


def _wrapped(text: str, start: str = "") -> str:
    return textwrap.fill(text, 80, initial_indent=start, subsequent_indent=" " * len(start))


def _overview() -> list[str]:
    paragraphs, width = [], max(map(len, METHODS))
    for family in Family:
        members = [method for method in METHODS.values() if method.family is family]
        lines = [_wrapped(f"{m.title}. {m.use}", f"  {m.name:<{width}}  ") for m in members]
        paragraphs.append("\n".join([family.label, *lines]))
    return [*paragraphs, "For the parameters of one: napari-histeq methods NAME"]


def _explanation(method: Method) -> list[str]:
    paragraphs = [f"{method.name}: {method.title}", _wrapped(method.use), method.definition]
    for name, parameter in method.parameters.items():
        is_required = isinstance(parameter, ImageParameter) and parameter.is_required
        text = f"{parameter.help} Takes {parameter.accepts}."
        status = "required" if is_required else f"default: {as_typed(parameter.default)}"
        heading = f"  {to_flag(name)} ({status})"
        paragraphs.append(f"{heading}\n{_wrapped(text, ' ' * 6)}")
    paragraphs.append(_wrapped(method.source, "Source: "))
    if method.differs:
        paragraphs.append(_wrapped(f"Unlike the source: {method.differs}"))
    return paragraphs
