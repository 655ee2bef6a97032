"""A fitted curve method, apart from the image that it was fitted on."""

from dataclasses import dataclass, replace
from typing import Any

from napari_histeq.core.counting.parts import Part
from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pyramids import Pyramid
from napari_histeq.core.mapping.mapper import Mapper, from_table
from napari_histeq.core.mapping.mappings import (
    CurveMapping,
    InverseMapping,
    PixelMapping,
    Unchanged,
)
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.pipeline.fit import Fit, make_record
from napari_histeq.core.pipeline.request import Request
from napari_histeq.core.spec.options import Options
from napari_histeq.core.util.arrays import DType, limits

MOST_CURVE_BYTES = 2 * 2**30


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """The curves of a fit, with all that is needed to map or to undo any image."""

    request: Request
    mappings: dict[Part, PixelMapping]
    fitted_lengths: dict[int, int]
    level_range: LevelRange
    """The working range."""
    output_range: LevelRange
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
        needed = len(parts) * 16 * fit.survey.level_range.bins
        if needed > MOST_CURVE_BYTES:
            raise ValueError(
                f"the {len(parts):,} curves would take {needed / 2**30:.1f} GiB, and the limit is "
                f"{MOST_CURVE_BYTES // 2**30} GiB; use fewer independent_axes, or call enhance"
            )
        mappings, mapper = fit.mappings, fit.mapper
        # The mask has done its work, unless it also says which pixels are kept.
        mask = request.mask if mapper.keeps_outside else None
        return cls(
            replace(request, mask=mask, reference=None),
            mappings,
            mapper.fitted_lengths,
            fit.survey.level_range,
            mapper.output.level_range,
            fit.survey.pixels.dtype,
            fit.result_dtype,
        )

    def apply(self, image: Any, mask: Any = None) -> Any:
        pyramid = self._open(image, self.request.options, mask)
        output = self._output(pyramid.resolutions[0].dtype)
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
        forward = self._output(pyramid.resolutions[0].dtype)
        backward = Output(self.level_range, self.source_dtype)
        inverses: dict[Part, PixelMapping] = {}
        for part, mapping in self.mappings.items():
            if isinstance(mapping, CurveMapping):
                inverses[part] = InverseMapping(mapping, forward)
            elif options.dtype:
                inverses[part] = InverseMapping(CurveMapping.straight(self.level_range), forward)
            else:
                inverses[part] = Unchanged(self.level_range, is_empty=True)
        return pyramid.map(self._painter(inverses, backward).apply)

    def record(self, source: str) -> dict[str, Any]:
        """What applying it to an image does, as JSON can hold it."""
        output_range = self._output(self.source_dtype).range
        return make_record(self.request, source, "shared curve", self.level_range, output_range)

    def _output(self, image_dtype: DType) -> Output:
        dtype = image_dtype if self.result_dtype is None else self.result_dtype
        return Output(self.output_range, dtype, spread=bool(self.request.options.dtype))

    def _open(self, image: Any, options: Options, mask: Any) -> Pyramid:
        pyramid = Pyramid(image, options, self.request.mask if mask is None else mask)
        pixels = pyramid.resolutions[0]
        for axis, length in self.fitted_lengths.items():
            if pixels.shape[axis : axis + 1] != (length,):
                raise ValueError(
                    f"there is a curve for each of {length} indices along axis {axis}, "
                    f"which does not fit an image of shape {pixels.shape}"
                )
        return pyramid

    def _painter(self, mappings: dict[Part, PixelMapping], output: Output) -> Mapper:
        options = self.request.options
        return Mapper(
            from_table(mappings),
            output,
            self.fitted_lengths,
            by_channel=options.by_channel,
            keeps_outside=options.outside == "keep",
        )
