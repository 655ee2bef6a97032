"""Giving layers a pixel size or a time step that the user has typed.

Only their place in the world changes. Results, masks and the camera move with their image, so the
same pixels lie over each other, and are in view, as before.
"""

import re
from collections.abc import Sequence
from functools import partial

import numpy as np
from napari.layers import Image, Layer

from napari_histeq.core.util.arrays import Array
from napari_histeq.io.formats.units import is_length, is_time, step_of
from napari_histeq.io.picture import AxisStep
from napari_histeq.viewer.base import geometry, layers
from napari_histeq.viewer.results.figure import insets
from napari_histeq.viewer.results.figure.stacks import find_stack_axes, is_time_axis, read_step
from napari_histeq.viewer.state.pictures import pictures_in
from napari_histeq.viewer.state.store import ViewerState

MIN_SIZE, MAX_SIZE = 1e-9, 1e9


def parse_step(text: str, usual_unit: str) -> AxisStep:
    """Read a length or a time, such as "0.5 µm". A number alone is in `usual_unit`."""
    wants_time = is_time(AxisStep(1, usual_unit))
    match = re.fullmatch(r"\s*(\d*[.,]?\d+(?:[eE][-+]?\d+)?)\s*(\S*)\s*", text)
    if match:
        step = step_of(float(match[1].replace(",", ".")), match[2] or usual_unit)
        is_right_kind = is_time(step) if wants_time else is_length(step)
        if is_right_kind and MIN_SIZE <= step.size <= MAX_SIZE:
            return step
    example = "a time step such as 30 s or 2 min" if wants_time else "a pixel size such as 0.5 µm"
    raise ValueError(f"give {example}, not “{text.strip()}”")


def find_axes(state: ViewerState, image: Image, is_timed: bool) -> tuple[int, ...]:
    """Find an image's time axis, or else its axes of length on screen, numbered from the last."""
    if is_timed:
        time = find_stack_axes(state, image).time
        axes = [] if time is None else [time]
    else:
        on_screen = geometry.axes_in_view_order(state.viewer, image)[-2:]
        axes = [axis for axis in on_screen if not is_time_axis(image, axis)]
    return tuple(axis - image.ndim for axis in axes)


def lacks_step(state: ViewerState, image: Image, is_timed: bool) -> bool:
    """Tell whether an image could have a time step, or else a pixel size, and has none."""
    axes = find_axes(state, image, is_timed)
    return bool(axes) and not any(read_step(image, image.ndim + axis).unit for axis in axes)


def calibrate(
    state: ViewerState,
    images: Sequence[Image],
    step: AxisStep,
    inset: insets.Rectangle | None = None,
) -> None:
    """Give a pixel's width or a time step to these images, their channels and their results."""
    first, is_timed = images[0], is_time(step)
    sources = [x for picture in pictures_in(state, images) for x in picture if x]
    moves: dict[Layer, tuple[tuple[int, ...], float]] = {}
    for source in sources:
        axes = find_axes(state, source, is_timed)
        factor = step.size / read_step(source, source.ndim + axes[-1]).size
        for layer in state.viewer.layers:
            if isinstance(layer, Image) and state.source_of(layer) is source:
                moves[layer] = axes, factor
    for layer, image in _find_annotations(state, sources, moves[first][0], inset).items():
        moves[layer] = moves[image]

    point, centre, pixels_on_screen = _read_view(state, first)
    with state.rearranging():
        for layer, (axes, factor) in moves.items():
            _rescale(layer, [axis for axis in axes if -axis <= layer.ndim], factor, step.unit)
        _restore_view(state, first, point, centre, pixels_on_screen)
    state.added.connect(partial(_realign, state, {layers.id_of(source) for source in sources}))


def _realign(state: ViewerState, source_ids: set[str], result: Image) -> None:
    """Lay a result on its source again, if undo brings it back from before the calibration."""
    origin = state.origin_of(result)
    if origin and origin.kind != "preview" and layers.id_of(origin.source) in source_ids:
        place = origin.plan.task.placement(origin.region)
        for name in ("units", "scale", "translate", "affine"):
            setattr(result, name, place[name])


def _find_annotations(
    state: ViewerState,
    sources: Sequence[Image],
    axes: Sequence[int],
    inset: insets.Rectangle | None,
) -> dict[Layer, Image]:
    """Find the layers that are drawn over these images, each with an image that it belongs to.

    With no other image in the same unit, those are all the shapes, labels and points in that unit.
    """
    viewer, axis = state.viewer, axes[-1]
    alike = [x for x in viewer.layers if -axis <= x.ndim]
    alike = [x for x in alike if x.units[axis] == sources[0].units[axis]]
    has_other_images = any(state.source_of(x) not in sources for x in alike if isinstance(x, Image))
    found: dict[Layer, Image] = {}
    for layer in alike:
        if isinstance(layer, Image):
            continue
        masked = _list_masked_images(state, layer)
        own, others = [x for x in masked if x in sources], [x for x in masked if x not in sources]
        if own and others:
            raise ValueError(
                f"{others[0].name} has the same mask, {layer.name}, which would move; "
                "select both images"
            )
        is_inset = inset is not None and inset.layer_id == layers.id_of(layer)
        is_drawn_here = layer.metadata.get(insets.KEY) in [layers.id_of(x) for x in sources]
        if own:
            found[layer] = own[0]
        elif not others and (is_inset or is_drawn_here or not has_other_images):
            found[layer] = sources[0]
    return found


def _list_masked_images(state: ViewerState, mask: Layer) -> list[Image]:
    """List the images on which a layer marks a region, for a preview or for a result."""
    key, masked = layers.id_of(mask), []
    for image in layers.images(state.viewer):
        if state.origin_of(image):
            continue
        used = [origin.plan.settings for origin in state.results_of(image).values()]
        for settings in (state.settings_of(image), *used):
            for step in settings.steps:
                if step.mask == key:
                    masked.append(image)
                reference = layers.image_with_id(state.viewer, step.parameters.get("reference"))
                if reference and step.parameters.get("reference_mask") == key:
                    masked.append(state.source_of(reference))
    return masked


def _rescale(layer: Layer, axes: Sequence[int], factor: float, unit: str) -> None:
    """Stretch a layer's world coordinates along some axes, and give them a unit."""
    factors, units = np.ones(layer.ndim), [str(own) for own in layer.units]
    for axis in axes:
        factors[axis], units[axis] = factor, unit
    layer.units = units
    layer.scale = layer.scale * factors
    layer.translate = layer.translate * factors
    affine = np.array(layer.affine.affine_matrix)
    if affine[:-1, -1].any():
        affine[:-1, -1] *= factors
        layer.affine = affine


def _measure_pixel(state: ViewerState, image: Image) -> float:
    """Return the width of an image's pixel in the viewer's units."""
    axis = geometry.axes_in_view_order(state.viewer, image)[-1]
    return float(read_step(image, axis).size * geometry.to_viewer_units(state.viewer, image)[axis])


def _read_view(state: ViewerState, image: Image) -> tuple[Array, Array, float]:
    """Return the sliders' place and the camera's centre in an image's pixels, and their zoom."""
    viewer, camera = state.viewer, state.viewer.scene.camera
    centre = np.array(viewer.dims.point, float)
    centre[list(viewer.dims.displayed)] = camera.center[-len(viewer.dims.displayed) :]
    centre = centre[-image.ndim :] / geometry.to_viewer_units(viewer, image)
    point = image.world_to_data(geometry.point_in(viewer, image))
    return point, image.world_to_data(centre), camera.zoom * _measure_pixel(state, image)


def _restore_view(
    state: ViewerState, image: Image, point: Array, centre: Array, zoom: float
) -> None:
    """Move the sliders and the camera to where `_read_view` found them."""
    viewer, camera = state.viewer, state.viewer.scene.camera
    factors = geometry.to_viewer_units(viewer, image)
    world = np.array(viewer.dims.point, float)
    world[-image.ndim :] = image.data_to_world(point) * factors
    viewer.dims.point = tuple(world)
    world[-image.ndim :] = image.data_to_world(centre) * factors
    camera.center = tuple(world[list(viewer.dims.displayed)])
    camera.zoom = zoom / _measure_pixel(state, image)
