"""Python that reproduces a result layer from its record, for napari's console."""

from typing import Any

from napari_histeq.core import Request


def snippet(record: dict[str, Any], is_multiscale: bool = False) -> str:
    """All text goes through `repr` and all numbers are checked, so a name cannot become code."""
    request = Request.checked(record["method"], **record["parameters"], **record["options"])
    names = record.get("layer", {})
    arguments = {**request.parameters, **request.options.changed()}
    words = ["image", repr(request.method.name), *(f"{k}={v!r}" for k, v in arguments.items())]
    index = ", ".join(f"{int(start)}:{int(stop)}" for start, stop in names.get("region", ()))
    index = f"[{index}]" if index else ""

    imports = ["import napari_histeq as nh"]
    lines = [
        f"layer = viewer.layers[{str(record['source'])!r}]",
        f"image = layer.data{'[0]' if is_multiscale and index else ''}{index}",
    ]
    if "mask" in record["needs"]:
        point = f", {[float(x) for x in names['point']]!r}" if "point" in names else ""
        imports.append("from napari_histeq.viewer import layer_mask")
        lines.append(
            f"mask = layer_mask(viewer.layers[{str(names.get('mask'))!r}], layer{point}){index}"
        )
        words.append("mask=mask")
    if "reference" in record["needs"]:
        lines.append(f"reference = viewer.layers[{str(names.get('reference'))!r}].data")
        words.append("reference=reference")
    return "\n".join([*imports, "", *lines, f"result = nh.enhance({', '.join(words)})", ""])
