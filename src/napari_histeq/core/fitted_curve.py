"""A fitted curve method, apart from the image that it was fitted on."""

from dataclasses import dataclass, replace
from typing import Any

from napari_histeq.core.arrays import DType, limits
from napari_histeq.core.fitting import Fit, make_record
from napari_histeq.core.mappings import CurveMapping, InverseMapping, PixelMapping, Unchanged
from napari_histeq.core.options import Options
from napari_histeq.core.output import Output
from napari_histeq.core.painter import Painter, from_table
from napari_histeq.core.pyramids import Pyramid
from napari_histeq.core.request import Request
from napari_histeq.core.scale import Scale
from napari_histeq.core.survey import Part

MOST_CURVE_BYTES = 2 * 2**30


@dataclass(frozen=True, eq=False)
class FittedCurve:
    request: Request
    mappings: dict[Part, PixelMapping]
    fitted_lengths: dict[int, int]
    scale: Scale
    """The working range."""
    result_scale: Scale
    source_dtype: DType
    result_dtype: DType | None
    """None where a result has the type of its image."""

    @classmethod
    def of(cls, fit: Fit) -> "FittedCurve":
        request = fit.request
        if not request.method.is_curve:
            raise ValueError(
                f"{request.method.name} depends on each pixel's surroundings, so it has no curve "
                "to fit; use enhance, or a curve method"
            )
        parts = fit.parts
        needed = len(parts) * 16 * fit.survey.scale.bins
        if needed > MOST_CURVE_BYTES:
            raise ValueError(
                f"the {len(parts):,} curves would take {needed / 2**30:.1f} GiB, and the limit is "
                f"{MOST_CURVE_BYTES // 2**30} GiB; use fewer independent_axes, or call enhance"
            )
        mappings, painter = fit.mappings, fit.painter
        # The mask has done its work, unless it also says which pixels are kept.
        mask = request.mask if painter.keeps_outside else None
        return cls(
            replace(request, mask=mask, reference=None),
            mappings,
            painter.fitted_lengths,
            fit.survey.scale,
            painter.output.scale,
            fit.survey.pixels.dtype,
            fit.result_dtype,
        )

    def apply(self, image: Any, mask: Any = None) -> Any:
        pyramid = self._open(image, self.request.options, mask)
        output = self._output(pyramid.levels[0].dtype)
        least, greatest = limits(output.dtype)
        if output.range.low < least or output.range.high > greatest:
            raise ValueError(
                f"this curve gives values from {output.range.low} to {output.range.high}, which an "
                f"image of type {output.dtype} cannot hold; convert it to {self.source_dtype}"
            )
        return pyramid.map(self._painter(self.mappings, output).apply)

    def invert(self, image: Any, mask: Any = None) -> Any:
        options = self.request.options
        # Once spread over another type, ignored pixels can no longer be told from the rest.
        pyramid = self._open(
            image, replace(options, ignore=None) if options.dtype else options, mask
        )
        forward = self._output(pyramid.levels[0].dtype)
        backward = Output(self.scale, self.source_dtype)
        inverses: dict[Part, PixelMapping] = {}
        for part, mapping in self.mappings.items():
            if isinstance(mapping, CurveMapping):
                inverses[part] = InverseMapping(mapping, forward)
            elif options.dtype:
                inverses[part] = InverseMapping(CurveMapping.straight(self.scale), forward)
            else:
                inverses[part] = Unchanged(self.scale, is_empty=True)
        return pyramid.map(self._painter(inverses, backward).apply)

    def record(self, source: str) -> dict[str, Any]:
        """What applying it to an image does, as JSON can hold it."""
        result_scale = self._output(self.source_dtype).range
        return make_record(self.request, source, "shared curve", self.scale, result_scale)

    def _output(self, image_dtype: DType) -> Output:
        dtype = image_dtype if self.result_dtype is None else self.result_dtype
        return Output(self.result_scale, dtype, spread=bool(self.request.options.dtype))

    def _open(self, image: Any, options: Options, mask: Any) -> Pyramid:
        pyramid = Pyramid(image, options, self.request.mask if mask is None else mask)
        pixels = pyramid.levels[0]
        for axis, length in self.fitted_lengths.items():
            if pixels.shape[axis : axis + 1] != (length,):
                raise ValueError(
                    f"there is a curve for each of {length} indices along axis {axis}, "
                    f"which does not fit an image of shape {pixels.shape}"
                )
        return pyramid

    def _painter(self, mappings: dict[Part, PixelMapping], output: Output) -> Painter:
        options = self.request.options
        return Painter(
            from_table(mappings),
            output,
            self.fitted_lengths,
            by_channel=options.by_channel,
            keeps_outside=options.outside == "keep",
        )
