"""Trying many methods, or many values of one parameter, on one count."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_histeq.core import METRICS, CountedImage, Fit, Request, measure_fit
from napari_histeq.core.util import progress
from napari_histeq.core.util.arrays import Array, Region
from napari_histeq.viewer.jobs import plain_message
from napari_histeq.viewer.tasks import Task

THUMBNAIL_PIXELS = 400


@dataclass(frozen=True, eq=False)
class Trial:
    """One contender in a comparison."""

    label: str
    fit: Fit | None = None
    """None for the original, and for a method that failed."""
    metrics: dict[str, float] = field(default_factory=dict)
    thumbnail: Array | None = None
    """In 0..1 over the working range, with the axes of the screen."""
    failure: str = ""
    image: CountedImage | None = None
    """Set for the original alone."""

    def slice(self, region: Region) -> Array:
        if self.fit:
            return self.fit.result_of(region)
        assert self.image is not None
        return self.image.original(region)


def run_trials(
    task: Task, requests: Sequence[tuple[str, Request]], region: Region, screen_axes: Sequence[int]
) -> Iterator[Trial]:
    """The original first. `region` is the slice of the task's image that thumbnails show."""
    first, metrics = requests[0][1], list(METRICS.values())
    image = CountedImage(task.image, first, in_memory=True)

    def thumbnail(data: Array) -> Array:
        return _thumbnail(data, screen_axes, first.options.rgb, *image.working_range)

    with progress.stage("Comparing", len(requests) + 1) as step:
        measured = image.measure_original(metrics)
        yield Trial("original", None, measured, thumbnail(image.original(region)), image=image)
        for label, request in requests:
            step(1)
            try:
                fit = image.fit(request)
                result = fit.result()
            except ValueError as error:  # one method's refusal need not end the comparison
                yield Trial(label, failure=plain_message(error))
                continue
            yield Trial(label, fit, measure_fit(fit, metrics, result), thumbnail(result[region]))


def _thumbnail(
    data: Array, screen_axes: Sequence[int], rgb: bool, low: float, high: float
) -> Array:
    """Of a volume, the middle plane."""
    plane = list(screen_axes[-2:])
    step = -(-max(data.shape[axis] for axis in plane) // THUMBNAIL_PIXELS)
    lengths = data.shape[: data.ndim - rgb]
    picked = data[
        tuple(slice(None, None, step) if a in plane else n // 2 for a, n in enumerate(lengths))
    ]
    picked = picked.swapaxes(0, 1) if plane != sorted(plane) else picked
    with np.errstate(all="ignore"):
        shares = (picked.astype(np.float64) - low) / (high - low)
    return np.clip(np.nan_to_num(shares[..., :3] if rgb else shares), 0, 1)
