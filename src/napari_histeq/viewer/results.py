"""Making a result off the main thread, and adding it to the viewer."""

import weakref
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_histeq.core import METHODS, Fit, PaletteError, Request, fit_image, is_lazy, palette_of
from napari_histeq.core.util.arrays import Array, Interval, Region, region_of
from napari_histeq.viewer import geometry, layers
from napari_histeq.viewer.palette import colormap_of
from napari_histeq.viewer.tasks import Task


@dataclass(frozen=True, eq=False)
class Result:
    """What Apply has made: pixels, or a palette."""

    task: Task
    fit: Fit
    data: Any = None
    palette: tuple[Array, Interval] | None = None


def compute(
    task: Task, request: Request, visible: Region | None, as_palette: bool = False
) -> Result:
    """`visible` is the slice that napari is about to draw, on the main thread."""
    fit = fit_image(task.image, request)
    if as_palette:
        try:
            return Result(task, fit, palette=palette_of(fit))
        except PaletteError as error:
            raise ValueError(f"{error}; untick Display only") from None
    data = fit.result()
    resolutions = data if isinstance(data, list) else [data]
    if is_lazy(resolutions[-1]) and visible:
        # Its fit, and any unreadable chunk in it, belong here and not in the drawing.
        shapes = [resolution.shape[: len(visible)] for resolution in resolutions]
        fit.prepare(visible)  # with progress, and a way to cancel
        np.asarray(resolutions[-1][geometry.at_resolution(visible, shapes[0], shapes[-1])])
    return Result(task, fit, data)


def add_result(viewer: Any, result: Result, label: str | None = None, **names: str) -> Any:
    task, fit = result.task, result.fit
    source, method = task.layer, fit.request.method.name
    if not task.is_current(viewer):
        raise ValueError("the source layer was changed or removed, so its result was dropped")
    record: dict[str, Any] = fit.record(source.name) | {"layer": task.layers | names}
    settings = layers.appearance(source, record["result_range"])
    name, data, region = f"{source.name} {label or method}", result.data, task.region
    if result.palette:
        entries, settings["contrast_limits"] = result.palette
        settings["colormap"] = colormap_of(entries, source.colormap)
        name, data, region = (
            f"{name} (display)",
            source.data,
            region_of(geometry.resolution_shapes(source)[0]),
        )
        record["layer"]["display_only"] = True
    kind: Any = "palette" if result.palette else "result"
    layer = layers.add_image(
        viewer,
        data,
        layers.Origin(weakref.ref(source), region, fit, task.region, kind),
        name=name,
        multiscale=source.multiscale if result.palette else isinstance(data, list),
        metadata={layers.RECORD_KEY: record},
        **settings,
        **task.placement(region),
    )
    if source.blending in layers.MIXING_BLENDINGS and region == region_of(
        geometry.resolution_shapes(source)[0]
    ):
        source.visible = False
    return layer


def warm_up(dtype: Any, rgb: bool, method: str) -> None:
    """Compile the loops that a method needs for a type, on a tiny image."""
    image = (np.arange(16 * 16 * 3) % 101).astype(dtype).reshape(16, 16, 3)
    image = image if rgb else image[..., 0]
    reference = {"reference": image} if METHODS[method].needs_reference else {}
    fit_image(image, Request.checked(method, rgb=rgb, **reference)).result()
