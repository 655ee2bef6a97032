"""Correcting a series that fades, with one gain for each frame."""

import numpy as np

from napari_histeq.core.methods.bleach.decay import MIN_FRAMES, fit_decay
from napari_histeq.core.spec.catalogue import Family, method
from napari_histeq.core.spec.parameters import Choice, Number
from napari_histeq.core.util.arrays import Array

FEWEST_FRAMES = {"exponential": MIN_FRAMES, "ratio": 2}


@method(
    "Bleach correction",
    Family.SPATIAL,
    use="Levels a time-lapse that bleaches, or a stack that fades with depth, and keeps a passing "
    "response. If the specimen fills some planes more than others, set the mask to auto.",
    source="Miura, F1000Research 9, 1494, 2020",
    parameters=[
        Choice(
            "model",
            "exponential",
            "'exponential' fits a smooth decay, and keeps a response. 'ratio' gives every frame "
            "the same mean, which removes flicker and any response too.",
            tuple(FEWEST_FRAMES),
        ),
        Number(
            "background",
            0.0,
            "The value that does not fade, such as the camera's offset. It stays as it is.",
            usual=(0.0, 1000.0),
            step=1,
        ),
    ],
    differs="The fit is robust, so that a response does not bend it. A frame weighs as much as it "
    "has counted pixels. The floor `c` is not negative, and the fit's gain stops at 1,000.",
    along_series=True,
)
def bleach(means: Array, counts: Array, model: str, background: float) -> Array:
    """Multiply each frame by a gain: `(x − background)·gain + background`, with no stretch.

    The series lies along `independent_axes`; by default, along the first axis that is longer than 1
    and is neither spatial nor a channel. `m(t)` is the mean of a frame's counted pixels, less the
    background. With `"ratio"`, the gain is `m(0)/m(t)`. With `"exponential"`,
    `f(t) = a·exp(−t/τ) + c` is fitted to `m`, and the gain is `f(0)/f(t)`. That fit needs 4 frames.
    It leaves out those that stray from the decay of the majority, so a response should be over
    within a third of the series. A fit that does not fall leaves the series as it is.

    A frame with nothing counted, or no brighter than the background, is left out too. It takes its
    gain from the fit, or for `"ratio"` from its neighbours. Time 0 is the first frame that has
    something, and those before it are kept. Each channel has its own gains. Type and range are
    treated as in `flatfield`.
    """
    signal = means - background
    frames = np.arange(len(signal))
    usable = frames[(counts > 0) & (signal > 0)]
    if len(usable) < FEWEST_FRAMES[model]:
        raise ValueError(
            f"bleach with model={model!r} needs at least {FEWEST_FRAMES[model]} frames with "
            f"counted pixels above background={background:g}; got {len(usable)} of {len(frames)}"
        )
    first = usable[0]
    if model == "ratio":
        level = np.interp(frames, usable, signal[usable])
    else:
        decay = fit_decay(usable - first, signal[usable], counts[usable])
        if not decay.falls:
            return np.ones(len(frames))
        level = decay.evaluate(np.maximum(frames - first, 0))
    return np.asarray(level[first] / level)


def apply_gain(image: Array, gain: Array, background: Array) -> Array:
    """Brighten a frame above its background, to make up for bleaching.

    Return `(image − background)·gain + background`, in a form that is exact for a gain of 1.
    """
    return np.asarray(image + (image - background) * (gain - 1))
