"""What is to be done to a layer: its steps, each a method with its parameters and options."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

from napari_histeq.core import METHODS
from napari_histeq.core.spec.parameters import Reference
from napari_histeq.core.util.arrays import Interval

AUTO = "auto"
"""The method of a step that Auto fills in. Its parameters are "kind" and "strength"."""
FROM_FILE, NO_CHANNELS = "from file", "none"
AUTO_DEFAULTS = {"kind": FROM_FILE, "strength": 1.0}
ALL_IMAGES = "all"
"""As a reference: every image layer that is not a result. As a flat field: all slices."""
LAYER_OPTIONS = frozenset({"channels", "ignore", "dtype", "quick", "display_only", "shared_with"})
"""Options of the whole layer or its result, so a change applies to every step."""


class Scope(Enum):
    """Which pixels of a layer share a fit."""

    WHOLE = "Whole layer, one fit"
    EACH_SLICE = "Each slice alone"
    AXES = "Chosen axes alone"
    THIS_SLICE = "This slice only"
    IN_VIEW = "Fitted to what was in view"

    @property
    def is_layer_wide(self) -> bool:
        """Whether the scope picks which pixels are used, and so applies to every step."""
        return self in (Scope.THIS_SLICE, Scope.IN_VIEW)


@dataclass(frozen=True)
class Step:
    """One method with its parameters and options. Layers are held by id, so they can be freed."""

    method: str | None = None
    """A key of `METHODS`, or `AUTO`. With None, the step is only its black, white and gamma."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    value_range: Interval | None = None
    """Black and white. Those of the first step are the picture's, in its own units."""
    percentiles: Interval | None = None
    gamma: float = 1
    """The bend between black and white, in a step that has no method."""
    amount: float = 1
    channel: int | None = None
    """In a layer with a channel axis, the one channel that the step is for; or None for all."""
    shared_with: tuple[str, ...] = ()
    """The ids of the layers that share one fitted curve, including this layer."""
    scope: Scope = Scope.WHOLE
    axes: tuple[int, ...] = ()
    """The independent axes, for `Scope.AXES`."""
    view: tuple[tuple[int, int], ...] = ()
    """(start, stop) along each axis, for `Scope.IN_VIEW`."""
    spatial: tuple[int, ...] | int = 2
    """How many of the axes on screen are spatial; or, from a recipe, which axes."""
    channels: int | str = FROM_FILE
    """The channel axis, `NO_CHANNELS` or `FROM_FILE`."""
    ignore: Interval | None = None
    """The least and the greatest value of the padding."""
    mask: str | None = None
    """The id of a Labels or Shapes layer, or "auto"."""
    needs_mask: bool = False
    """Whether a loaded recipe was made with a mask, and none has been chosen since."""
    outside: str = "map"
    color: str = "luminance"
    dtype: str | None = None
    quick: bool | None = None
    """None decides by the layer's size."""
    display_only: bool = False

    @property
    def is_empty(self) -> bool:
        """Whether the step would change nothing, so that it is not run."""
        return not (self.method or self.value_range or self.percentiles or self.gamma != 1)

    @property
    def follows_series(self) -> bool:
        """Whether it levels the frames of a series, or matches each to the first."""
        method = METHODS.get(self.method or "")
        matches_first = self.parameters.get("reference") == Reference.FIRST
        return matches_first or bool(method and method.along_series)

    @property
    def estimates_flat(self) -> bool:
        """Whether it estimates a flat field from the layer's own slices."""
        return self.parameters.get("flat") == ALL_IMAGES

    @property
    def needs_stack(self) -> bool:
        """Whether a slice's result depends on other slices, so it cannot be computed alone."""
        return self.follows_series or self.estimates_flat

    def with_explicit_method(self) -> "Step":
        """Turn plain black, white and gamma into the method that does the same."""
        if self.method:
            return self
        if self.gamma == 1:
            return replace(self, method="window")
        return replace(self, method="gamma", parameters={"gamma": self.gamma}, gamma=1)

    def without_method(self) -> "Step":
        """Drop the method and its parameters, and keep the options."""
        return replace(self, method=None, parameters={}, gamma=1, amount=1, channel=None)

    def next_empty_step(self) -> "Step":
        """Make a step with no method, which keeps those options that hold for the whole layer."""
        names = {*LAYER_OPTIONS, "color"}
        if self.scope.is_layer_wide:
            names |= {"scope", "view"}
        return Step(**{name: getattr(self, name) for name in names})


@dataclass(frozen=True)
class Settings:
    """The steps for one layer, in order."""

    steps: tuple[Step, ...]
    at: int = field(default=0, compare=False)
    """The index of the open step, which the controls show."""

    @property
    def step(self) -> Step:
        """The open step."""
        return self.steps[self.at]

    @property
    def is_untouched(self) -> bool:
        """Whether no step changes anything."""
        return all(step.is_empty for step in self.steps)

    def with_step(self, step: Step, at: int | None = None) -> "Settings":
        """Replace the open step, or the one at index `at`."""
        at = self.at if at is None else at
        return replace(self, steps=(*self.steps[:at], step, *self.steps[at + 1 :]))

    def with_new_step(self) -> "Settings":
        """Add an empty step at the end, and open it."""
        steps = [step.with_explicit_method() for step in self.steps if not step.is_empty]
        return Settings((*steps, self.steps[-1].next_empty_step()), len(steps))

    def without_step(self) -> "Settings":
        """Remove the open step."""
        steps = (*self.steps[: self.at], *self.steps[self.at + 1 :])
        return Settings(steps, min(self.at, len(steps) - 1)) if steps else self.reset()

    def reset(self) -> "Settings":
        """Drop all steps, and keep only what describes the data: its channels and its padding."""
        first = self.steps[0]
        return Settings((Step(channels=first.channels, ignore=first.ignore, quick=first.quick),))
