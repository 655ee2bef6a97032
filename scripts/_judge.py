"""The page on Auto, with figures from judges that know the truth."""

import numpy as np
from scipy import stats

import napari_histeq as nh
from _generated import update
from _markdown import page, paragraph, table
from support.judges import clarity_of, overlap, peers_for
from support.scenes import SCENES, camera_shots, ramp, spots

INTRODUCTION = """
The **Auto** button, [`suggest`](api.md#suggest) and `enhance --auto` look at an image and choose an
ordinary recipe for it. The same image always gets the same answer.

| it finds | and then |
| --- | --- |
| padding: one value, far from all others | ignores it |
| hot pixels | clips them |
| an empty field, or air | leaves it out of the count, with `mask="auto"` |
| a narrow peak of tissue between air and bone | gives it most of the range |
| uneven lighting | chooses `flatten` |
| nothing but noise | leaves the image as it is |

It tries curves and `clahe` on a sample of whole planes or patches, and takes the best
[clarity](metrics.md#clarity-and-noise). Grain and a pale picture count against a result, and a
method must gain more the less simple it is. So the answer may be a plain stretch. Ranges are given
as percentiles, so that the recipe suits the next image of the kind. For uint8 and uint16, the
result fills its type. Channels, and layers selected together, get one recipe and a fit each.

## Limits

- It does not know what you look for. For a lung or a bone, choose that window under **Range**.
- On a bright, finely textured photograph it may choose a `clahe` that is too grainy.
- Shading under very bright objects can be missed, and is then lifted as a haze.
- Ghosts and streaks in the air of a scan count as structure, so it may brighten them.
- Beyond 16 million pixels it may not see a lone hot pixel. Its percentiles clip that all the same.

## The judges

These know what Auto does not. The scenes are synthetic, or scikit-image's pictures with simulated
noise. Auto was tuned on other scenes, of like kinds. The peers are at their usual settings.
"""

CLARITY = """**True clarity.** Two exposures of a scene are shown alike. They agree in their
structure, and differ in their noise. The last column is Spearman's correlation between the judge's
order of all methods and the order by our `clarity`, which sees one exposure."""

OBJECTS = """**Finding objects.** The overlap (Dice) of known cells with what one Otsu threshold
finds, as the mean of five fields."""

METHODS = [name for name, method in nh.METHODS.items() if not method.needs_reference]


def _candidates(image):
    return {"Auto": nh.suggest(image, dtype="float32"), **peers_for(image)}


def _agreement(one, other):
    ours = nh.compare(one, METHODS, metrics=["clarity"], dtype="float32")["clarity"]
    truth = [clarity_of(nh.Recipe(name, dtype="float32"), one, other) for name in METHODS]
    return stats.spearmanr(ours, truth).statistic


def _clarity_table():
    rows = {}
    for name, expose in SCENES.items():
        pair = expose()
        shows = _candidates(pair[0])
        rows[name] = [*(clarity_of(show, *pair) for show in shows.values()), _agreement(*pair)]
    rows["**mean**"] = np.mean(list(rows.values()), axis=0)
    return _figures(["scene", *shows, "order"], rows)


def _objects_table():
    rows = {}
    for name, is_shaded in {"even lighting": False, "under a ramp": True}.items():
        overlaps = []
        for seed in range(40, 45):
            light, objects = spots(seed, spread=0.4)
            image = camera_shots((light + 300) * (ramp(light.shape) if is_shaded else 1), seed)[0]
            shows = _candidates(image)
            overlaps.append([overlap(show(image), objects) for show in shows.values()])
        rows[name] = np.mean(overlaps, axis=0)
    return _figures(["cells", *shows], rows)


def _figures(columns, rows):
    return table(columns, ([name, *(f"{x:.2f}" for x in row)] for name, row in rows.items()))


def auto_page() -> str:
    judged = paragraph(CLARITY), _clarity_table(), paragraph(OBJECTS), _objects_table()
    return page("Auto", "scripts/judge", INTRODUCTION, *judged)


if __name__ == "__main__":
    update("scripts/judge", {"docs/auto.md": auto_page})
