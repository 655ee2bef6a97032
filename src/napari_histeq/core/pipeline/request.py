"""What is asked for: a method, its parameters and the options, all checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from napari_histeq.core.methods import find_method
from napari_histeq.core.spec.catalogue import Method
from napari_histeq.core.spec.options import OPTION_NAMES, Options, pixel_axes
from napari_histeq.core.spec.parameters import Reference
from napari_histeq.core.util.arrays import Shape


@dataclass(frozen=True, eq=False)
class Request:
    """A method with its parameters, options, mask and reference."""

    method: Method
    parameters: Mapping[str, Any]
    """Every parameter but the reference, defaults included, as JSON can hold them."""
    options: Options
    mask: Any = None
    reference: Any = None

    @classmethod
    def checked(cls, name: str, /, *, mask: Any = None, **arguments: Any) -> "Request":
        method = find_method(name)
        for key in arguments:
            if key not in method.parameters and key not in OPTION_NAMES:
                raise TypeError(
                    f"{method.name} takes no argument {key!r}. Its parameters: "
                    f"{', '.join(method.parameters) or 'none'}. "
                    f"Options: mask, {', '.join(OPTION_NAMES)}"
                )
        parameters, reference = {}, None
        for key, parameter in method.parameters.items():
            value = parameter.check(arguments.pop(key, parameter.default))
            if isinstance(parameter, Reference):
                reference = value
            else:
                parameters[key] = value
        if method.check:
            method.check(**parameters)
        return cls(method, parameters, Options.checked(**arguments), mask, reference)

    @property
    def halo(self) -> int:
        return self.method.halo(**self.parameters) if self.method.halo else 0

    @property
    def needs(self) -> list[str]:
        """The arrays that belong to this request, and cannot be written down with it."""
        needed = {"mask": self.mask is not None, "reference": self.method.needs_reference}
        return [name for name, is_needed in needed.items() if is_needed]

    def written(self) -> dict[str, Any]:
        """The request as JSON can hold it."""
        return {
            "method": self.method.name,
            "parameters": dict(self.parameters),
            "options": self.options.plain(),
            "needs": self.needs,
        }

    def spatial_axes(self, ndim: int) -> Shape:
        """Where the method looks for neighbours, in an image of `ndim` axes, colour aside."""
        options = self.options
        if options.spatial_axes:
            axes = pixel_axes("spatial_axes", options.spatial_axes, ndim, options.rgb)
        else:
            axes = (ndim - 2, ndim - 1)
        if self.method.is_curve:
            return ()
        if ndim < 2:
            raise ValueError(
                f"{self.method.name} needs two or three spatial axes; the image has one"
            )
        return axes

    def split_axes(self, ndim: int) -> Shape:
        """The axes along which each index gets a fit of its own."""
        options, spatial = self.options, self.spatial_axes(ndim)
        axes = pixel_axes("independent_axes", options.independent_axes, ndim, options.rgb)
        if set(axes) & set(spatial):
            raise ValueError(
                f"independent_axes={options.independent_axes} includes one of the spatial axes "
                f"{spatial}; set spatial_axes to the axes of a slice"
            )
        return (
            tuple(a for a in range(ndim) if a not in spatial)
            if self.method.per_slice
            else tuple(sorted(axes))
        )
