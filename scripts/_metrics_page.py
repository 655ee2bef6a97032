"""The reference of the metrics, from their descriptions in the core."""

from _markdown import page, table
from napari_histeq.core import METRICS

INTRODUCTION = """
`measure(original, result)` returns the metrics below in a dict, and `compare(image)` a table of
them with a row per method. A metric of a single image, such as entropy, describes the result.

```python
import skimage.data

import napari_histeq as nh

image = skimage.data.moon()
print(nh.measure(image, nh.enhance(image, "qhecl")))
print(nh.compare(image, ["he", "bbhe", "qhecl"], metrics=["ambe", "entropy"]))
```
"""

RULES = """
"Better" is the direction in which the papers read each metric. None of the papers' metrics says how
useful a picture is: the unchanged image has the best AMBE, MSE, PSNR and SSIM, and noise raises EME
and CCP. Levels and groups are explained with the [methods](methods.md#terms).

## Clarity and noise

These two are ours, and from no paper. The original's detail is split into three bands of size, and
its noise is learnt from its quietest cells, at each brightness and in each band. So the noise may
depend on the level, or be correlated. In each cell of the result, what follows the original's
structure counts for clarity, and the rest against it. Contrast below 1% of the range counts little.
They are taken on a sample of at most 2²⁰ pixels, in whole planes or patches.

The tests check them against a judge that sees two exposures. They fail here:

- A fine texture that fills the image, or noise that JPEG has smoothed, can pass for the other.
- Shapes wider than about 16 pixels count only by their edges.
- Where a result is mostly noise, blur, banding or clipping can raise its clarity, by hiding some.
- Hot pixels and compression blocks in the original count as structure.

## Which pixels count

A pixel is left out if it is outside `mask`, if the original's value is ignored or lies beyond
`value_range`, or if it is masked or not finite in either image. With no pixel left, `measure`
raises a `ValueError`.

The metrics that need windows take them in the last two axes, colour aside, and average over all
planes. A window is used only if every pixel in it counts; with no such window the metric is NaN.
The other metrics are cheaper: for a curve method with one fit on grey integer data of up to 65,536
levels, `compare` takes them from the histogram and makes no result image.

## The range

Both images are measured on the original's working range: `value_range` if you give it, and
otherwise the [default](api.md#options). Give `measure` the `mask`, `ignore`, `value_range`,
`rgb` and `channel_axis` that you gave `enhance`.

A result made with `dtype` fills that type's range, so it is scaled back first. An array does not
say how it was made: `measure` takes it to be spread if its least and greatest values are nearer to
the ends of its type's range than to those of the original. `result_range` replaces that guess with
the two values of the result that stand for the ends of the working range. `compare` never guesses.

```python
deep = image.astype("uint16") * 16
as_bytes = nh.enhance(deep, "gamma", dtype="uint8")
print(nh.measure(deep, as_bytes, result_range=(0, 255))["ambe"])  # in the units of `deep`
```

## Colour

With `rgb=True`, every metric is taken on the BT.601 luma, and alpha plays no part. Without it, the
last axis is one more axis of a grey image.
"""


def metrics_page() -> str:
    metrics = table(
        ["key", "name", "meaning", "better", "needs windows"],
        (
            [f"`{key}`", m.title, m.meaning, m.better, "yes" if m.needs_windows else "no"]
            for key, m in METRICS.items()
        ),
    )
    return page("Metrics", "scripts/generate", INTRODUCTION, metrics, RULES)
