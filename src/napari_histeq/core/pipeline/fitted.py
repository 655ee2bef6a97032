"""What any treatment offers once it is fitted to an image."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from napari_histeq.core.image.inputs import Resolutions, get_resolutions, masked
from napari_histeq.core.image.pyramids import wrapped_like
from napari_histeq.core.mapping.mappings import CurveMapping
from napari_histeq.core.mapping.output import Output
from napari_histeq.core.pipeline.record import chain_record
from napari_histeq.core.pipeline.treatment import Treatment
from napari_histeq.core.spec.options import EarlierSteps
from napari_histeq.core.util.arrays import Array, DType, Interval, Region, Shape

SomeTreatment = TypeVar("SomeTreatment", bound=Treatment)


class Fitted(ABC):
    """A treatment, fitted to one image. Nothing is read until a result or a range is asked for."""

    treatment: Treatment
    image: Any

    def result(self) -> Any:
        """The enhanced image, wrapped as the original was. It is lazy if that is."""
        return wrapped_like(self.image, self.results(), is_plain=bool(self.treatment.earlier))

    @abstractmethod
    def results(self) -> list[Any]:
        """The result at each resolution, as a plain numpy or dask array."""

    @abstractmethod
    def no_data(self) -> list[Any]:
        """For each of `results`, the pixels that later steps must leave; None if there are none."""

    @abstractmethod
    def as_earlier(self) -> EarlierSteps:
        """What a later step must know of the result."""

    @abstractmethod
    def compute_region(self, region: Region) -> Array:
        """The result for one region of the fitted pixels, computed now."""

    def prepare(self, region: Region) -> None:  # noqa: B027 - most have nothing to prepare
        """Fit now what a lazy result would fit slowly when a region of it is first computed."""

    @property
    @abstractmethod
    def working_range(self) -> Interval:
        """It spans all channels, as `result_range` does."""

    @property
    @abstractmethod
    def result_range(self) -> Interval:
        """The values of the result that stand for black and white."""

    @abstractmethod
    def find_ranges(self, region: Region) -> tuple[Interval, Interval]:
        """The working range and the result's range, in the channel of a region's first pixel."""

    @property
    @abstractmethod
    def result_dtype(self) -> DType | None:
        """The type of every result, or None where that is the type of the image."""

    @abstractmethod
    def find_curves(
        self, region: Region, whole: Shape | None = None
    ) -> list[tuple[CurveMapping, Output]]:
        """The curve of a region's first pixel, or one for each colour; none if there is none.

        `whole` is the shape of the resolution that the region is in, if that is not the fitted one.
        """

    @property
    @abstractmethod
    def has_parts(self) -> bool:
        """Whether slices or channels have fits of their own."""

    @abstractmethod
    def record(self, source: str) -> dict[str, Any]:
        """What was done, as JSON can hold it."""

    @abstractmethod
    def with_curves(self) -> Treatment:
        """The treatment with the curves that were fitted here, to apply to other images."""


@dataclass(frozen=True, eq=False)
class Intermediate:
    """The unrounded result of some steps, as the input of the next."""

    image: Any
    """Floats in the result's units; a masked array where those steps found no data."""
    earlier: EarlierSteps
    fits: Sequence[Fitted]

    @classmethod
    def of(cls, fits: Sequence[Fitted]) -> "Intermediate":
        last = fits[-1]
        images = list(map(masked, last.results(), last.no_data()))
        image = Resolutions(images) if get_resolutions(last.image) else images[0]
        return cls(image, last.as_earlier(), fits)

    def adapt(self, treatment: SomeTreatment) -> SomeTreatment:
        return treatment.after(self.earlier)

    def record(self, last: Fitted, source: str) -> dict[str, Any]:
        """Of these steps, and of a last one that was fitted to their result."""
        return chain_record([fit.record(source) for fit in (*self.fits, last)])
