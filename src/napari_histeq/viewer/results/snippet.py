"""Python code for napari's console that reproduces the pixels on screen."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari_histeq.core import Request
from napari_histeq.recipes.recipe import make_recipe, to_python
from napari_histeq.viewer.results.description import Description, ShownChannel

CURVE_FILE = "curve.json"


def snippet(description: Description) -> str:
    """Write the Python that repeats the selection.

    Names go through `repr`, so they cannot inject code.
    """
    channels, lines = description.channels, []
    if description.is_composite and description.shares_curve:
        return _with_saved_curves(description)
    for index, channel in enumerate(channels):
        lines += ["", *_lines(channel, f"channel_{index}" if channels[1:] else "result")]
    if channels[1:]:
        names = ", ".join(f"channel_{index}" for index in range(len(channels)))
        lines += ["", f"result = [{names}]"]
    imports = ["import napari_histeq as nh"]
    if any(x.plan and {"mask", "reference_mask"} & set(x.plan.treatment.needs) for x in channels):
        imports.append("from napari_histeq.viewer import layer_mask")
    return "\n".join([*imports, *lines, ""])


def _with_saved_curves(description: Description) -> str:
    """Write Python that applies a saved curve file, which takes all channels as one array."""
    if not all(description.slots):
        raise ValueError("a channel's layer was deleted; open its file again")
    arrays = ", ".join(f"{_layer(x.source.name)}.data" for x in description.channels)
    axis = description.channel_axis
    return (
        "import numpy as np\nimport napari_histeq as nh\n\n"
        f"image = np.stack([{arrays}], {axis})\n"
        f"result = list(np.moveaxis(nh.Curve.load({CURVE_FILE!r})(image), {axis}, 0))\n"
    )


def _lines(channel: ShownChannel, result: str) -> list[str]:
    plan, source = channel.plan, channel.source
    lines = [f"layer = {_layer(source.name)}"]
    if plan is None:
        return [*lines, f"{result} = layer.data"]
    facts = plan.provenance
    index = _index(facts.get("region", ()))
    lines.append(f"image = layer.data{'[0]' if source.multiscale and index else ''}{index}")
    steps = list(zip(plan.step_requests, plan.names, strict=True))

    def array_source(request: Request, name: str) -> str:
        names = next(x for own, x in steps if own.arrays.get(name) is request.arrays[name])
        return _array(name, names, facts.get("point"), index)

    lines.append(f"recipe = {to_python(make_recipe(plan.treatment), 'nh.', array_source)}")
    if "shared_with" in facts:
        return [*lines[:-1], f"{result} = nh.Curve.load({CURVE_FILE!r})(image)"]
    if seen := facts.get("fitted_on"):
        level = f"[{int(seen['level'])}]" if source.multiscale else ""
        view = f"image{level}{_index(seen['region'])}"
        return [*lines, f"{result} = nh.fit({view}, recipe.method, **recipe.arguments)(image)"]
    return [*lines, f"{result} = recipe(image)"]


def _array(name: str, names: Mapping[str, Any], point: Sequence[float] | None, index: str) -> str:
    if name == "mask":
        at = f", {[float(x) for x in point]!r}" if point else ""
        return f"layer_mask({_layer(names['mask'])}, layer{at}){index}"
    if name not in ("reference", "reference_mask"):
        return f"{_layer(names[name])}.data"
    given = names["reference"]
    each = map(_layer, given if isinstance(given, list) else [given])
    if name == "reference":
        return f"[{', '.join(f'{layer}.data' for layer in each)}]"
    return f"[{', '.join(f'layer_mask({_layer(names[name])}, {layer})' for layer in each)}]"


def _layer(name: str) -> str:
    return f"viewer.layers[{str(name)!r}]"


def _index(spans: Sequence[Sequence[int]]) -> str:
    index = ", ".join(f"{int(start)}:{int(stop)}" for start, stop in spans)
    return f"[{index}]" if index else ""
