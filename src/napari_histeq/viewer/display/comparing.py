"""Comparing image layers on the canvas: by flip, wipe, difference, or side by side."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap
from psygnal import Signal

from napari_histeq.core.util.arrays import Array
from napari_histeq.viewer.base.runner import Runner
from napari_histeq.viewer.display.preview import WAIT_SECONDS
from napari_histeq.viewer.display.sides import Slice, draw, find_sides, name_side
from napari_histeq.viewer.display.stage import Pane, Stage
from napari_histeq.viewer.results.visibility import Visibility
from napari_histeq.viewer.state.selection import Selection
from napari_histeq.viewer.state.store import ViewerState

# The wipe's line can be grabbed from this many screen pixels away.
GRAB_PIXELS = 14
LINE_COLOR = (255, 200, 0)
_OPAQUE = {"blending": "translucent", "opacity": 1.0, "gamma": 1.0}
_RGB = _OPAQUE | {"rgb": True}
_DIVERGING = Colormap(["#2166ac", "#f7f7f7", "#b2182b"], name="difference")


class Mode(Enum):
    """The ways to compare."""

    FLIP = "Flip"
    WIPE = "Wipe"
    DIFFERENCE = "Difference"
    SIDE_BY_SIDE = "Side by side"


class LayerComparison:
    """Compares the selected layers, A and B; or one selected result B with its source A."""

    changed = Signal()

    def __init__(
        self, state: ViewerState, selection: Selection, visibility: Visibility, stage: Stage
    ) -> None:
        self._state, self._selection = state, selection
        self._visibility, self._stage = visibility, stage
        self.runner = Runner()
        self.mode: Mode | None = None
        self.label = ""
        """What the canvas is to say about the comparison."""
        self.wiped = 0.5
        """The share of the width, from the first column on, that shows A."""
        self._shows_a = False
        self._key: Any = None
        self._drawn: tuple[list[Slice], list[Array]] | None = None
        """The grid and the RGB pixels of each side, from which the line is redrawn."""

    @property
    def sides(self) -> list[list[Image]]:
        """The pictures that would be compared, each as the layers of its channels."""
        return find_sides(self._state, self._selection.layers)

    def list_usable_modes(self) -> list[Mode]:
        """List the modes that the selection and the view allow."""
        count, is_flat = len(self.sides), self._state.viewer.dims.ndisplay == 2
        if count == 2:
            return list(Mode) if is_flat else [Mode.FLIP]
        return [Mode.SIDE_BY_SIDE] if count > 2 and is_flat else []

    def set_mode(self, mode: Mode | None) -> None:
        """Enter a mode; or with None leave it, which puts the viewer back as it was."""
        if self.mode is not None:
            self.runner.cancel()
            self.mode, self.label, self._key, self._drawn = None, "", None, None
            self._stage.leave(self)
            self._visibility.give_back()
        if mode in self.list_usable_modes():
            self._stage.leave(self._stage.owner)
            self.mode = mode
            self.update()
        self.changed.emit()

    def flip(self) -> None:
        """Show the side that is not seen. Flipping again ends the comparison."""
        if self.mode is Mode.FLIP:
            self.set_mode(None)
        elif Mode.FLIP in self.list_usable_modes():
            a, b = self.sides
            listed, is_visible = list(self._state.viewer.layers), self._state.is_visible
            tops = [max(map(listed.index, filter(is_visible, x)), default=-1) for x in (a, b)]
            self._shows_a = tops[1] >= tops[0]
            self.set_mode(Mode.FLIP)

    def update(self) -> None:
        """Redraw the comparison if its layers, their slice or their look have changed."""
        if self.mode is None:
            return
        if self.mode not in self.list_usable_modes() or self._stage.owner not in (None, self):
            self.set_mode(None)
            return
        state, sides = self._state, self.sides
        names = [name_side(state, side) for side in sides]
        if self.mode is Mode.FLIP:
            self._flip_to(sides, names)
            return
        try:
            slices = [[Slice.of(state, layer) for layer in side] for side in sides]
        except ValueError:  # the sliders are outside one of the layers
            self.set_mode(None)
            return
        key = [[channel.key for channel in side] for side in slices], names
        if key == self._key or self.runner.is_busy:
            return
        is_apart = self.mode is Mode.SIDE_BY_SIDE
        grids = [side[0] if is_apart else slices[0][0] for side in slices]

        def show(pictures: list[Array]) -> None:
            self._key, self._drawn = key, (grids, pictures)
            self._show(names)
            self.changed.emit()

        self.runner.start(lambda: list(map(draw, slices, grids)), show, WAIT_SECONDS)

    def _flip_to(self, sides: Sequence[Sequence[Image]], names: Sequence[str]) -> None:
        settings = [self._state.settings_of(source) for source in self._selection.images]
        if self._key is None:
            self._key, at = (sides, settings), 0 if self._shows_a else 1
            images = [layer for layer in self._state.viewer.layers if isinstance(layer, Image)]
            self._visibility.take_over({layer: layer in sides[at] for layer in images})
            self.label = f"{'AB'[at]}: {names[at]}"
        elif self._key != (sides, settings):  # what is tuned must be seen
            self.set_mode(None)

    def _show(self, names: Sequence[str]) -> None:
        assert self._drawn
        grids, pictures = self._drawn
        if self.mode is Mode.SIDE_BY_SIDE:
            self.label = ""
            panes = [
                # Each lies where the first does, or the panes' one camera would miss it.
                _make_pane(name, grid, picture, _RGB | _move_onto(grid, grids[0]))
                for name, grid, picture in zip(names, grids, pictures, strict=True)
            ]
            self._stage.show(panes, self)
        elif self.mode is Mode.WIPE:
            self.label = f"A: {names[0]}   |   B: {names[1]}"
            self._show_wipe()
        else:
            first, second = (picture.mean(axis=-1, dtype=np.float32) / 255 for picture in pictures)
            reach = max(float(np.abs(second - first).max()), 1 / 255)
            self.label = (
                f"B − A, from −{reach:.0%} (blue) to +{reach:.0%} (red) of white\n"
                f"A: {names[0]}   B: {names[1]}"
            )
            style = _OPAQUE | {"rgb": False, "colormap": _DIVERGING}
            pane = _make_pane("B − A", grids[0], second - first, style)
            self._stage.show([pane._replace(limits=(-reach, reach))], self)

    def wipe_to(self, share: float) -> None:
        """Move the wipe's line to a share of the width."""
        self.wiped = min(max(share, 0.0), 1.0)
        if self.mode is Mode.WIPE and self._drawn:
            self._show_wipe()

    def _show_wipe(self) -> None:
        assert self._drawn
        (grid, _), (first, second) = self._drawn
        width = first.shape[1]
        column, half = round(self.wiped * width), max(width // 800, 0)
        picture = np.concatenate([first[:, :column], second[:, column:]], axis=1)
        line = min(column, width - 1)
        picture[:, max(line - half, 0) : line + half + 1] = LINE_COLOR
        self._stage.show([_make_pane("A | B", grid, picture, _RGB)], self)

    def drag_line(self, viewer: Any, event: Any) -> Iterator[None]:
        """Let the mouse drag the wipe's line. This is one of napari's drag callbacks."""
        if self.mode is not Mode.WIPE or not self._drawn or event.modifiers:
            return
        grid, camera = self._drawn[0][0], viewer.scene.camera

        def find_share() -> float:
            place = [event.position[axis] for axis in viewer.dims.displayed]
            column = np.linalg.solve(grid.to_world, [*place, 1])[1]
            return float((column + 0.5) / grid.shape[1])

        screen_width = grid.shape[1] * np.linalg.norm(grid.to_world[:2, 1]) * camera.zoom
        if abs(find_share() - self.wiped) * screen_width > GRAB_PIXELS:
            return
        could_pan, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move":
                self.wipe_to(find_share())
                yield
        finally:
            with suppress(RuntimeError):  # the window was closed meanwhile
                camera.mouse_pan = could_pan


def _make_pane(name: str, grid: Slice, picture: Array, style: dict[str, Any]) -> Pane:
    return Pane(name, grid.as_layer_data(picture), (0, 255), grid.task, grid.task.region, style)


def _move_onto(grid: Slice, first: Slice) -> dict[str, Any]:
    """Return the `translate` that puts a slice's first pixel on that of another slice."""
    translate = grid.task.placement()["translate"]
    translate[list(grid.axes)] += (first.to_world - grid.to_world)[:2, 2] / grid.unit_factors
    return {"translate": translate}
