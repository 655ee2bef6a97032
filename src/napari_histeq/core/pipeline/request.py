"""What is asked for: a method, its parameters and the options, all checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from napari_histeq.core.mapping.curves import FittedCurve
from napari_histeq.core.methods import find_method
from napari_histeq.core.pipeline.treatment import ARRAY_NAMES, Treatment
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


@dataclass(frozen=True, eq=False)
class Request(Treatment):
    """One method with its parameters, options and arrays."""

    method: Method
    parameters: Mapping[str, Any]
    """Every parameter that is no array, defaults included, as JSON can hold them."""
    options: Options
    mask: Any = None
    reference: Any = None
    reference_mask: Any = None
    flat: Any = None
    dark: Any = None
    expects: frozenset[str] = frozenset()
    """The arrays that it had when it was saved, and must be given again."""
    curve: FittedCurve | None = None
    """If set, this is applied, and nothing is fitted."""

    @classmethod
    def checked(cls, name: str, /, *, mask: Any = None, **arguments: Any) -> "Request":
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

    @property
    def name(self) -> str:
        return self.method.name

    @property
    def requests(self) -> tuple["Request", ...]:
        return (self,)

    @property
    def earlier(self) -> EarlierSteps | None:
        return self.options.earlier

    def map(self, change: Callable[["Request"], "Request"]) -> "Request":
        return change(self)

    def after(self, earlier: EarlierSteps | None) -> "Request":
        return replace(self, options=replace(self.options, earlier=earlier))

    def takes(self, name: str) -> bool:
        return name == "mask" or name in self.method.parameters

    def with_array(self, name: str, value: Any) -> "Request":
        """`value` may be a word or a number in the array's place, such as "auto" or "first"."""
        request = replace(self, expects=self.expects - {name})
        if name == "mask":
            array, word = split_mask(value)
            return replace(request, mask=array, options=replace(self.options, mask=word))
        value = self.method.parameters[name].check(value)
        parameters = {key: x for key, x in self.parameters.items() if key != name}
        if isinstance(value, str | float):
            parameters[name], value = value, None
        return replace(request, parameters=parameters, **{name: value})

    def fitted_as(self, other: "Request") -> "Request":
        """With what another one has learnt from several images."""
        own = self.given(flat=other.flat) if self.estimates_flat else self
        return replace(own, curve=other.curve)

    @property
    def arrays(self) -> dict[str, Any]:
        """Those that it was given, by name."""
        return {name: x for name in ARRAY_NAMES if (x := getattr(self, name)) is not None}

    @property
    def matches_first(self) -> bool:
        """Whether the reference is the image's own first slice."""
        return self.parameters.get("reference") == Reference.FIRST

    @property
    def estimates_flat(self) -> bool:
        return self.parameters.get("flat") == Flat.ALL

    @property
    def set_parameters(self) -> dict[str, Any]:
        """The parameters, less optional ones that are not set."""
        kinds = self.method.parameters
        return {
            name: value
            for name, value in self.parameters.items()
            if value is not None or kinds[name].default is not None
        }

    def halo(self, shape: Shape) -> int:
        """How far the method looks beyond a pixel, in an image of this shape, colour aside."""
        if not self.method.halo:
            return 0
        spatial = tuple(shape[axis] for axis in self.spatial_axes(shape))
        return self.method.halo(shape=spatial, **self.parameters)

    @property
    def needs(self) -> list[str]:
        needed = {*self.arrays, *self.expects}
        for name, kind in () if self.curve else self.method.parameters.items():
            if (
                isinstance(kind, ImageParameter)
                and kind.is_required
                and name not in self.parameters
            ):
                needed.add(name)
        return [name for name in ARRAY_NAMES if name in needed]

    @property
    def missing(self) -> list[str]:
        """The arrays that it needs and lacks."""
        return [name for name in self.needs if name not in self.arrays]

    def written(self, brief: bool = False) -> dict[str, Any]:
        return {
            "method": self.method.name,
            "parameters": self.set_parameters,
            "options": self.options.changed() if brief else self.options.plain(),
            "needs": self.needs,
        }

    def spatial_axes(self, shape: Shape) -> Shape:
        """Where the method looks for neighbours, in an image of this shape, colour aside."""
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
            raise ValueError(
                f"{self.method.name} needs two or three spatial axes; the image has one"
                + " besides its channels" * (channel_axis is not None)
            )
        if axes or all(shape[axis] > 1 for axis in others[-2:]):
            return axes or others[-2:]
        long = tuple(a for a in others if shape[a] > 1 and a not in self.independent_axes(ndim))
        return (long if len(long) > 1 else others)[-2:]

    def independent_axes(self, ndim: int) -> Shape:
        return pixel_axes("independent_axes", self.options.independent_axes, ndim, self.options.rgb)

    def split_axes(self, shape: Shape) -> Shape:
        """The axes along which each index gets a fit of its own, the channel axis among them."""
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
