"""Making a result off the main thread, and adding it to the viewer or updating it there."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap

from napari_histeq.core import (
    Fitted,
    PaletteError,
    Request,
    chained,
    fit_image,
    is_lazy,
    make_palette,
    read_treatment,
    write_record,
)
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, DType, Interval
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.base.file_facts import FILE_KEY, facts_of
from napari_histeq.viewer.results import naming
from napari_histeq.viewer.results.display_limits import follow_channel
from napari_histeq.viewer.state.plans import Plan
from napari_histeq.viewer.state.store import Origin, Role, ViewerState, checksum


@dataclass(frozen=True, eq=False)
class Result:
    """What Apply has made: pixels, or a lookup table with its contrast limits."""

    plan: Plan
    fit: Fitted
    checksums: tuple[int, int]
    data: Any = None
    palette: tuple[Array, Interval] | None = None


def compute_all(plans: Sequence[Plan]) -> list[Result]:
    made = []
    with progress.stage("Enhancing", len(plans)) as step:
        for plan in plans:
            made.append(compute(plan))
            step(1)
    return made


def compute(plan: Plan) -> Result:
    fit, visible, source = plan.fit(), plan.visible, checksum(plan.task.data)
    if plan.is_palette:
        try:
            return Result(plan, fit, (source, source), palette=make_palette(fit))
        except PaletteError as error:
            raise ValueError(f"{error}; untick Display only") from None
    data = fit.result()
    resolutions = data if isinstance(data, list) else [data]
    if is_lazy(resolutions[-1]) and visible:
        # Compute the visible slice here, so that napari's draw neither waits for it nor fails.
        shapes = [resolution.shape[: len(visible)] for resolution in resolutions]
        fit.prepare(visible)  # with progress, and a way to cancel
        np.asarray(resolutions[-1][geometry.at_resolution(visible, shapes[0], shapes[-1])])
    return Result(plan, fit, (source, checksum(data)), data)


def record_of(plan: Plan, fit: Fitted) -> dict[str, Any]:
    """The result's provenance record, including the source's steps if that is a detached result."""
    source = plan.task.layer
    fit.result_range  # noqa: B018 - fitting resolves automatic parameters
    done, name, provenance = fit.describe(), source.name, plan.provenance
    if earlier := layers.record_of(source):
        done, name = chained(read_treatment(earlier), done), earlier["source"]
        provenance = earlier.get("layer", {}) | provenance | {"rounded": True}
    return write_record(done, name) | {"layer": provenance}


def add_results(state: ViewerState, made: Sequence[Result]) -> list[Image]:
    """Add results as layers, in place of their previews. Their settings are no longer pending."""
    for result in made:
        if not result.plan.task.is_current(state.viewer):
            raise ValueError("the source layer was changed or removed, so its result was dropped")
    with state.rearranging(), state.viewer.layers.batched_update():
        added = [_add_result(state, result) for result in made]
    follow_channel(state)
    return added


def _add_result(state: ViewerState, result: Result) -> Image:
    plan, fit, source = result.plan, result.fit, result.plan.task.layer
    record = record_of(plan, fit)
    limits, top = layers.as_limits(record["result_range"]), state.versions_of(source)[-1]
    kwargs = layers.appearance(source, limits) | display_changes(state, top, limits)
    data, region = result.data, plan.task.region
    if result.palette:
        entries, limits = result.palette
        kwargs |= {"colormap": _colormap_of(entries, source.colormap), "contrast_limits": limits}
        data, region = source.data, geometry.whole_region(source)
        record["layer"]["display_only"] = True
    metadata = {layers.RECORD_KEY: record, FILE_KEY: _facts_for(source, fit)}
    kind: Role = "palette" if result.palette else "result"
    origin = Origin(kind, source, region, limits, plan, fit, result.checksums)

    # If the user has gone on tuning meanwhile, that preview and its settings stay.
    key, preview = layers.id_of(source), None
    if state.pending.get(key, plan.settings) == plan.settings:
        state.pending.pop(key, None)
        preview = top if layers.is_temporary(top) else None
    state.picked.pop(key, None)
    is_in_memory = isinstance(data, np.ndarray) and not result.palette and plan.task.is_whole
    if preview and preview.visible and is_in_memory and preview.data.shape == data.shape:
        # The preview's layer becomes the result, since napari is slow to add and remove layers.
        layer = preview
        state.set_origin(layer, origin)
        layer.metadata, layer.data, layer.name = metadata, data, naming.name_for(origin)
        layer.contrast_limits_range, layer.contrast_limits = limits, kwargs["contrast_limits"]
        layer.projection_mode = source.projection_mode
    else:
        is_pyramid = source.multiscale if result.palette else isinstance(data, list)
        kwargs |= plan.task.placement(region) | {"multiscale": is_pyramid, "metadata": metadata}
        layer = Image(data, name=naming.name_for(origin), **kwargs)
        state.insert(layer, origin)
        state.remove(preview)
    layer.metadata[naming.GIVEN_NAME_KEY] = layer.name
    naming.rename_results(state, source)
    return layer


def add_flat(state: ViewerState, source: Image, flat: Array) -> None:
    """Add an estimated flat field as an ordinary layer, aligned with the source's planes."""
    axes, is_rgb = slice(-2, None), source.rgb and flat.ndim == 3
    geometry_of = {name: getattr(source, name)[axes] for name in ("scale", "translate", "units")}
    place = geometry_of if flat.ndim - is_rgb == 2 else {}
    state.viewer.add_image(flat, name=f"{source.name} lighting", rgb=is_rgb, **place)


def display_changes(state: ViewerState, layer: Image, limits: Interval) -> dict[str, Any]:
    """The display settings of a result or preview, to carry over to the layer that replaces it.

    Contrast limits that the user changed are rescaled to the new range, `limits`.
    """
    origin = state.origin_of(layer)
    if origin is None or origin.kind not in ("result", "preview"):
        return {}
    changes = {name: getattr(layer, name) for name in ("colormap", "opacity", "gamma")}
    given = layers.as_limits(origin.limits)
    if not np.allclose(layer.contrast_limits, given, rtol=0, atol=1e-6 * np.ptp(given)):
        shares = (np.array(layer.contrast_limits) - given[0]) / np.ptp(given)
        changes["contrast_limits"] = layers.as_limits(limits[0] + shares * np.ptp(limits))
    return changes


def _colormap_of(entries: Array, base: Colormap) -> Colormap:
    colors = base.map(entries)
    # napari keeps every colormap that it has seen, so equal ones share a name. It is short,
    # because napari widens its layer controls to fit the longest.
    return Colormap(colors, name=f"curve {hashlib.sha256(colors.tobytes()).hexdigest()[:6]}")


def _facts_for(source: Image, fit: Fitted) -> dict[str, Any]:
    """The source's file metadata that is still valid for the result, and is saved with it."""
    facts = {"channel": source.name} | facts_of(source)
    facts.pop("windows", None)
    facts.pop("record", None)
    if fit.result_dtype is not None:
        facts.pop("padding", None)
    return facts


def warm_up(dtype: DType, rgb: bool, plane: tuple[int, ...], method: str) -> None:
    """JIT-compile a method by running it on dummy data. Small planes use different kernels."""
    shape = (*(min(side, 640) for side in plane), 3)
    image = np.resize(np.arange(1009).astype(dtype), shape)
    image = image if rgb else image[..., 0]
    fit_image(image, Request.checked(method, rgb=rgb)).result()
