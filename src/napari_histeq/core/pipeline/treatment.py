"""The tree that says what is done to an image.

A `Request` is one method with its settings. A `Chain` runs treatments in turn, and a `ByChannel`
gives each channel its own. `Treatment.fold` is the one walk over that tree.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar, cast

from napari_histeq.core.mapping.curves import FittedCurve
from napari_histeq.core.methods import find_method
from napari_histeq.core.spec.catalogue import Method
from napari_histeq.core.spec.options import (
    OPTION_NAMES,
    EarlierSteps,
    Options,
    pixel_axes,
    split_mask,
)
from napari_histeq.core.spec.parameters import Flat, ImageParameter, Reference
from napari_histeq.core.util.arrays import Shape

ARRAY_NAMES = ("mask", "reference", "reference_mask", "flat", "dark")
"""The arguments that can be arrays, which are used but never saved."""
MAX_STEPS, MAX_NESTING, MAX_REQUESTS = 32, 8, 10_000

Folded = TypeVar("Folded")


class Treatment:
    """All that is done to an image: a `Request`, a `Chain` or a `ByChannel`."""

    @property
    def name(self) -> str:
        """The method's name; or "steps" for a chain, and "channels" for a treatment by channel."""
        return self.fold(lambda x: x.method.name, lambda *_: STEPS, lambda *_: CHANNELS)

    def fold(
        self,
        on_request: Callable[["Request"], Folded],
        on_chain: Callable[["Chain", list[Folded]], Folded],
        on_channels: Callable[["ByChannel", list[Folded | None]], Folded],
    ) -> Folded:
        """Walk this treatment from its single methods outward, and combine them into one value.

        `on_request` is called for each method. `on_chain` and `on_channels` get a chain or a
        treatment by channel, with the values of its members. Writing a treatment as JSON or as a
        sentence works this way.
        """
        if isinstance(self, Request):
            return on_request(self)
        if isinstance(self, Chain):
            return on_chain(self, [x.fold(on_request, on_chain, on_channels) for x in self.steps])
        assert isinstance(self, ByChannel)
        return on_channels(
            self, [x.fold(on_request, on_chain, on_channels) if x else None for x in self.channels]
        )

    def map(self, change: Callable[["Request"], "Request"]) -> Self:
        """Return a copy of this treatment, with `change` applied to each request in it."""
        changed: Treatment = self.fold(change, rebuild_chain, rebuild_channels)
        return cast(Self, changed)

    @property
    def requests(self) -> tuple["Request", ...]:
        """Every single method of this treatment with its settings, by step and channel."""

        def join(_: Treatment, parts: Sequence[tuple[Request, ...] | None]) -> tuple[Request, ...]:
            return tuple(request for part in parts for request in part or ())

        return self.fold(lambda request: (request,), join, join)

    @property
    def steps(self) -> tuple["Treatment", ...]:
        """The steps of a chain. Any other treatment is a single step."""
        return (self,)

    @property
    def is_curve(self) -> bool:
        """Whether all its methods are curves, so that equal values stay equal."""
        return all(request.method.is_curve for request in self.requests)

    @property
    def needs(self) -> list[str]:
        """The names of the arrays that this treatment uses, such as "mask". Those are not saved."""
        needed = {name for request in self.requests for name in request.needs}
        return [name for name in ARRAY_NAMES if name in needed]

    @property
    def earlier(self) -> EarlierSteps | None:
        """The type, range and padding of the input, if that is the unrounded result of other steps.

        It is None if this treatment takes an ordinary image.
        """
        first = self.steps[0]
        return first.earlier_steps if isinstance(first, ByChannel) else first.input_options.earlier

    @property
    def input_options(self) -> Options:
        """The options that describe the whole input, such as its channel axis and its padding."""
        first = self.steps[0]
        if not isinstance(first, ByChannel):
            return first.requests[0].options
        ignored = {request.options.ignore for request in first.requests}
        return Options(ignore=ignored.pop() if len(ignored) == 1 else None, channel_axis=first.axis)

    def after(self, earlier: EarlierSteps | None) -> Self:
        """Return a copy of this treatment that takes the unrounded floats of earlier steps.

        `earlier` tells its first step what type, range and padding those floats stand for. With
        None, the copy takes an ordinary image again.
        """
        first, *others = self.steps
        if isinstance(first, ByChannel):
            first = replace(first, earlier_steps=earlier)
        else:
            first = first.map(lambda request: request.with_options(earlier=earlier))
        return cast(Self, chained(first, *others))

    def given(self, **arrays: Any) -> Self:
        """Return a copy with arrays, such as `mask=` or `flat=`, attached to its requests.

        An array goes to the requests that need it. If none does, it goes to all that accept it.
        """
        arrays = {name: array for name, array in arrays.items() if array is not None}
        if not arrays:
            return self
        for name in arrays:
            if not any(request.takes(name) for request in self.requests):
                subject = self.name if isinstance(self, Request) else "this recipe"
                raise ValueError(f"{subject} takes no {name.removesuffix('_mask')} image")
        needs = self.needs

        def give(request: Request) -> Request:
            for name, array in arrays.items():
                if name in request.needs or (name not in needs and request.takes(name)):
                    request = request.with_array(name, array)
            return request

        whole = {name for name, array in arrays.items() if not isinstance(array, str | float)}
        steps = [
            replace(step, whole=step.whole | whole) if isinstance(step, ByChannel) else step
            for step in self.map(give).steps
        ]
        return cast(Self, chained(*steps))

    def with_requests(self, requests: Iterable["Request"]) -> Self:
        """Return a copy of this treatment, with its requests replaced in order by these."""
        remaining = iter(requests)
        return self.map(lambda _: next(remaining))

    def fitted_like(self, other: "Treatment") -> Self:
        """Return a copy with the curves and estimated flat fields of `other`.

        `other` is the same treatment after it has been fitted.
        """
        requests = []
        for own, fitted in zip(self.requests, other.requests, strict=True):
            with_flat = own.given(flat=fitted.flat) if own.estimates_flat else own
            requests.append(replace(with_flat, curve=fitted.curve))
        return self.with_requests(requests)

    def _check_size(self) -> None:
        def deepen(_: Treatment, depths: Sequence[int | None]) -> int:
            return 1 + max(depth or 0 for depth in depths)

        check_limit(len(self.steps), MAX_STEPS, "steps")
        nesting = self.fold(lambda _: 0, deepen, deepen)
        check_limit(nesting, MAX_NESTING, "levels of nested steps and channels")
        check_limit(len(self.requests), MAX_REQUESTS, "methods in all")


STEPS, CHANNELS = "steps", "channels"
"""What recipes call a `Chain` and a `ByChannel`, in place of a method's name."""


@dataclass(frozen=True, eq=False)
class Request(Treatment):
    """One method with its parameters, options and arrays. `Request.checked` makes one."""

    method: Method
    parameters: Mapping[str, Any]
    """Every parameter that is not an array, defaults included, in a form that JSON can hold."""
    options: Options
    mask: Any = None
    reference: Any = None
    reference_mask: Any = None
    flat: Any = None
    dark: Any = None
    expects: frozenset[str] = frozenset()
    """The arrays that it had when it was saved, and that must be given again."""
    curve: FittedCurve | None = None
    """A curve that was fitted elsewhere. If it is set, it is applied, and nothing is fitted."""
    channel_names: tuple[str, ...] = ()
    """The names of the channels that its curves or its estimated flat were made for."""
    outcome: Mapping[str, Any] = field(default_factory=dict)
    """What a fit found, such as its working range, under the keys of a record."""

    @classmethod
    def checked(cls, name: str, /, *, mask: Any = None, **arguments: Any) -> "Request":
        """Make a request from the arguments of `enhance`, or raise an error for a bad one."""
        method = find_method(name)
        for key in arguments:
            if key not in method.parameters and key not in OPTION_NAMES:
                raise TypeError(
                    f"{method.name} takes no argument {key!r}. Its parameters: "
                    f"{', '.join(method.parameters) or 'none'}. "
                    f"Options: {', '.join(OPTION_NAMES)}"
                )
        parameters, arrays = {}, {}
        for key, parameter in method.parameters.items():
            value = arguments.pop(key, parameter.default)
            if isinstance(parameter, ImageParameter):
                arrays[key] = parameter.default if value is None else value
            else:
                parameters[key] = parameter.check(value)
        if method.check:
            method.check(**parameters)
        return cls(method, parameters, Options.checked(**arguments)).given(mask=mask, **arrays)

    def with_options(self, **changes: Any) -> "Request":
        """Return a copy with some options changed. The new values are not checked."""
        return replace(self, options=replace(self.options, **changes))

    def takes(self, name: str) -> bool:
        """Tell whether the method accepts the array of this name."""
        return name == "mask" or name in self.method.parameters

    def with_array(self, name: str, value: Any) -> "Request":
        """Return a copy with one array set, such as its mask or its flat field.

        `value` may also be a word or a number that stands for an array, such as "auto".
        """
        request = replace(self, expects=self.expects - {name})
        if name == "mask":
            array, word = split_mask(value)
            return replace(request, mask=array).with_options(mask=word)
        value = self.method.parameters[name].check(value)
        parameters = {key: x for key, x in self.parameters.items() if key != name}
        if isinstance(value, str | float):
            parameters[name], value = value, None
        return replace(request, parameters=parameters, **{name: value})

    def with_curve(self, curve: FittedCurve) -> "Request":
        """Return a copy with a fitted curve, and without the arrays that only served to fit it."""
        mask = self.mask if self.options.outside == "keep" else None
        fitted = replace(self, mask=mask, reference=None, reference_mask=None, curve=curve)
        return fitted.after(None)

    @property
    def arrays(self) -> dict[str, Any]:
        """The arrays that this request holds, such as its mask or reference, by name."""
        return {name: x for name in ARRAY_NAMES if (x := getattr(self, name)) is not None}

    @property
    def needs(self) -> list[str]:
        """The names of the arrays that this request holds, or cannot run without."""
        needed = {*self.arrays, *self.expects}
        for name, parameter in self.method.parameters.items():
            is_required = isinstance(parameter, ImageParameter) and parameter.is_required
            if is_required and name not in self.parameters and not self.curve:
                needed.add(name)
        return [name for name in ARRAY_NAMES if name in needed]

    @property
    def missing(self) -> list[str]:
        """The names of the arrays that this request needs, and has not been given."""
        return [name for name in self.needs if name not in self.arrays]

    @property
    def matches_first(self) -> bool:
        """Whether histogram matching takes the image's own first slice as its reference."""
        return self.parameters.get("reference") == Reference.FIRST

    @property
    def estimates_flat(self) -> bool:
        """Whether the flat field is to be estimated from the images themselves."""
        return self.parameters.get("flat") == Flat.ALL

    @property
    def set_parameters(self) -> dict[str, Any]:
        """The parameters, without the optional ones that are not set."""
        return {
            name: value
            for name, value in self.parameters.items()
            if value is not None or self.method.parameters[name].default is not None
        }

    def halo(self, shape: Shape) -> int:
        """Return how many pixels away the method looks. `shape` leaves out the colour axis."""
        if not self.method.halo:
            return 0
        spatial = tuple(shape[axis] for axis in self.spatial_axes(shape))
        return self.method.halo(shape=spatial, **self.parameters)

    def spatial_axes(self, shape: Shape) -> Shape:
        """Return the axes along which the method looks for neighbours; none for a curve."""
        options, ndim = self.options, len(shape)
        channel_axis = options.get_channel_axis(ndim)
        axes = pixel_axes("spatial_axes", options.spatial_axes or (), ndim, options.rgb)
        if self.method.is_curve:
            return ()
        if channel_axis in axes:
            raise ValueError(
                f"spatial_axes={options.spatial_axes} includes channel_axis={options.channel_axis}"
            )
        others = tuple(axis for axis in range(ndim) if axis != channel_axis)
        if len(others) < 2:
            besides = "" if channel_axis is None else " besides its channels"
            raise ValueError(
                f"{self.method.name} needs two or three spatial axes; the image has one{besides}"
            )
        if axes:
            return axes
        if all(shape[axis] > 1 for axis in others[-2:]):
            return others[-2:]
        long = tuple(a for a in others if shape[a] > 1 and a not in self.independent_axes(ndim))
        return long[-2:] if len(long) > 1 else others[-2:]

    def independent_axes(self, ndim: int) -> Shape:
        """Return the option `independent_axes` as non-negative numbers."""
        return pixel_axes("independent_axes", self.options.independent_axes, ndim, self.options.rgb)

    def split_axes(self, shape: Shape) -> Shape:
        """Return the axes along which each index gets its own fit, including the channel axis."""
        ndim, spatial = len(shape), self.spatial_axes(shape)
        axes = self.independent_axes(ndim)
        if set(axes) & set(spatial):
            raise ValueError(
                f"independent_axes={self.options.independent_axes} includes one of the spatial "
                f"axes {spatial}; set spatial_axes to the axes of a slice"
            )
        if self.method.per_slice:
            return tuple(axis for axis in range(ndim) if axis not in spatial)
        channel_axis = self.options.get_channel_axis(ndim)
        return tuple(axis for axis in range(ndim) if axis in axes or axis == channel_axis)


@dataclass(frozen=True, eq=False)
class Chain(Treatment):
    """Two or more steps that run in turn, with no rounding between them. `chained` makes one."""

    steps: tuple[Treatment, ...] = ()

    def __post_init__(self) -> None:
        self._check_size()


@dataclass(frozen=True, eq=False)
class ByChannel(Treatment):
    """A treatment for each channel, which is given that channel without the channel axis."""

    channels: tuple[Treatment | None, ...]
    """None leaves a channel as it is."""
    axis: int
    channel_names: tuple[str, ...] = ()
    """What the channels were called in the file that it was made for, if that is known."""
    outcome: Mapping[str, Any] = field(default_factory=dict)
    """The working range and the result's range that a fit found, as a record has them."""
    earlier_steps: EarlierSteps | None = None
    whole: frozenset[str] = frozenset()
    """The arrays that were given for the whole image, and so may have its channel axis."""

    def __post_init__(self) -> None:
        if not self.channels:
            raise ValueError("a recipe by channel needs an entry for each channel; got none")
        self._check_size()


def chained(*treatments: Treatment) -> Treatment:
    """Join treatments so that each works on the result of the one before."""
    first, *others = (step for treatment in treatments for step in treatment.steps)
    return Chain((first, *others)) if others else first


def rebuild_chain(_: Chain, steps: Sequence[Treatment]) -> Treatment:
    """Join steps into a chain. Pass this to `Treatment.fold` to build a changed treatment."""
    return chained(*steps)


def rebuild_channels(old: ByChannel, channels: Sequence[Treatment | None]) -> Treatment:
    """Return `old` with new channels. Pass this to `Treatment.fold` to build a new treatment."""
    return replace(old, channels=tuple(channels))


def check_limit(found: int, limit: int, what: str) -> None:
    """Raise `ValueError` if a recipe has more than `limit` of something, such as steps."""
    if found > limit:
        raise ValueError(f"a recipe can have at most {limit:,} {what}; got {found:,}")
