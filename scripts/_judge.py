"""The page on Auto, with figures from judges that know the truth."""

from collections import Counter, defaultdict

import numpy as np
import tifffile
from PIL import Image
from scipy import stats

import napari_histeq as nh
from _generated import update
from _markdown import page, paragraph, table
from napari_histeq.core import HARMS, Request, detect_padding, find_harms
from support.images import DATA
from support.judges import clarity_of, contrast_gain, overlap, peers_for
from support.scenes import SCENES, camera_shots, ramp

INTRODUCTION = """
The **Auto** button, [`suggest`](api.md#suggest) and `enhance --auto` look at a bounded sample of an
image and choose an ordinary recipe of one to three steps. Its heart is
[`nahe`](methods.md#nahe), a curve that fits itself to each image's noise. When in doubt, Auto does
less. The same image always gets the same answer, but the answers may improve from release to
release: to repeat a result, save the recipe.

| it finds | and then |
| --- | --- |
| faint objects among bright ones, on a dark, clean background | `nahe`, which lifts them |
| only bright objects on that: puncta, a PET heart, a gel | a gentler `nahe`, lest they swell |
| visible noise, in the background or in dim structure | `nahe` as nearly a straight line |
| clean structure on much of a dark field: MR, a light sheet | that line, and some `clahe` |
| objects on an even, lit background: bright-field, phase contrast | a gentler `nahe` |
| structure that fills the field: a radiograph, a section | adds some `clahe`; less if it is noisy |
| a narrow band between air and bone, as in CT | a steep `nahe`; unless noisy, a little `clahe` |
| padding: one value, far from all others | ignores it |
| hot pixels | clips them |
| uneven lighting, also inside a dark frame | `flatten` first, on one scale for a whole stack |
| channels, layers selected together, or an RGB merge of stains | a gentler `nahe` for each |
| other colour | stretches red, green and blue alike first, so that stains stay apart |
| nothing but noise | leaves the image as it is; a channel among others is kept dark |
| a series that fades, or fields that share their lighting | says so, and leaves the choice to you |

Options that you give are kept. With a range, such as a CT window, it fits `nahe` within that. With
a mask, or on a picture under 128 pixels across, it adds no `clahe`. For uint8 and uint16, the
result fills its type. A set of images that
[must stay comparable](choosing.md#when-images-must-be-treated-alike) gets curves only.

## Limits

- It does not know what you look for. For a lung or a bone, choose that window under **Range**.
- Contrast for faint things is taken from bright ones, which keep at least 0.6 of theirs, in CT 0.2.
  If bright spots are your subject, lower **Amount** or raise `min_slope`.
- On a picture that already uses its range well, it differs little from a plain stretch. So it
  does on a noisy one: to see more there, at the cost of grain, lower `min_slope`.
- It can raise haze, mottle and grain, and dull a stain. In a blind, model-labelled comparison with
  a plain stretch, on the 50 pictures on which it was developed, it was preferred on 27, tied on 18
  and lost on 5: a stained section, a liver in MR, nucleoli, a phase image and an agar plate.
- Weak or irregular shading, and shading under crowded objects, are left in.
- It reads up to 8 planes of a stack, and judges the lighting by the middle one. Of a lazy plane
  beyond 16 million pixels with no pyramid it reads patches, and so sees no shading.

## The judges

The peers are at their usual settings, and their CLAHE gets the stretched image, as a careful user
would give it. `scripts/judge` makes these figures, from the
[real test images](../CONTRIBUTING.md#real-test-images).
"""

HARM = """**Harm**, on {count} real pictures from microscopes, scanners and cameras: how many have
each of the [harms that Compare names](choosing.md#the-ranking-in-compare), in the middle plane of
any channel. Auto does not use that check to choose, but it was developed on these pictures, so
expect more harm on others. The gain is the local contrast of structure over a stretch's, as a
geometric mean."""

CLARITY = """**True clarity**, on synthetic scenes and scikit-image's pictures with simulated
noise. Two exposures of a scene are shown alike. They agree in their
structure, and differ in their noise. The last column is Spearman's correlation between the judge's
order of all methods and the order by our `clarity`, which sees one exposure."""

OBJECTS = """**Finding objects.** The overlap (Dice) of what one Otsu threshold finds with people's
outlines of nuclei, as the mean of {count} crops from the 2018 Data Science Bowl (BBBC038). The ramp
of lighting is simulated."""


def _candidates(image):
    return {"Auto": nh.suggest(image, dtype="float32"), **peers_for(image)}


def _agreement(one, other):
    ours = nh.compare(one, metrics=["clarity"], dtype="float32")["clarity"]
    truth = [clarity_of(nh.Recipe(name, dtype="float32"), one, other) for name in ours.index]
    return stats.spearmanr(ours, truth).statistic


def _clarity_table():
    rows = {}
    for name, expose in SCENES.items():
        pair = expose()
        shows = _candidates(pair[0])
        rows[name] = [*(clarity_of(show, *pair) for show in shows.values()), _agreement(*pair)]
    rows["**mean**"] = np.mean(list(rows.values()), axis=0)
    return _figures(["scene", *shows, "order"], rows)


def _middle_planes(image, axes):
    """One for each channel; of colour, the mean of red, green and blue."""
    while axes[0] not in "CY":
        image, axes = image[len(image) // 2], axes[1:]
    return image if axes[0] == "C" else [image.mean(axis=-1) if "S" in axes else image]


def _shown_planes(path):
    """Each plane of a picture, with what each candidate makes of it."""
    with tifffile.TiffFile(path) as file:
        image, axes = file.asarray(), file.series[0].axes
    options = {"channel_axis": axes.index("C")} if "C" in axes else {"rgb": "S" in axes}
    result = nh.suggest(image, dtype="float32", **options)(image)
    for plane, auto in zip(_middle_planes(image, axes), _middle_planes(result, axes), strict=True):
        padding = detect_padding(plane, Request.checked("window"))
        data = plane[plane != padding.value] if padding else plane
        yield plane, {"Auto": auto} | {name: show(plane) for name, show in peers_for(data).items()}


def _harm_section():
    paths = sorted((DATA / "pictures").glob("*.tif"))
    counts, gains = defaultdict(Counter), defaultdict(list)
    for path in paths:
        found = defaultdict(set)
        for plane, results in _shown_planes(path):
            for name, shown in results.items():
                found[name].update(find_harms(plane, shown, (0, 1), Request.checked("window")))
                gains[name].append(contrast_gain(results["0.35% saturated"], shown))
        for name, harms in found.items():
            counts[name].update([*harms, *["any harm"] * bool(harms)])
    rows = [[harm, *(own[harm] for own in counts.values())] for harm in ["any harm", *HARMS]]
    rows.append(["gain", *(f"{stats.gmean(own):.2f}" for own in gains.values())])
    return paragraph(HARM.format(count=len(paths))), table(["", *counts], rows)


def _objects_section():
    outlines, rows = sorted((DATA / "nuclei").glob("*_mask.png")), defaultdict(list)
    for seed, path in enumerate(outlines):
        objects = np.asarray(Image.open(path)) > 0
        image = np.asarray(Image.open(path.with_name(path.name.replace("_mask", ""))))
        shaded = camera_shots((2000 * (image / image.max()) + 600) * ramp(image.shape), seed, 0)[0]
        for name, own in {"as they are": image, "under a ramp": shaded}.items():
            shows = _candidates(own)
            rows[name].append([overlap(show(own), objects) for show in shows.values()])
    means = {name: np.mean(own, axis=0) for name, own in rows.items()}
    return paragraph(OBJECTS.format(count=len(outlines))), _figures(["nuclei", *shows], means)


def _figures(columns, rows):
    return table(columns, ([name, *(f"{x:.2f}" for x in row)] for name, row in rows.items()))


def auto_page() -> str:
    judged = *_harm_section(), paragraph(CLARITY), _clarity_table(), *_objects_section()
    return page("Auto", "scripts/judge", INTRODUCTION, *judged)


if __name__ == "__main__":
    if not (DATA / "pictures").is_dir():
        raise SystemExit(f"{DATA} has no pictures; set HISTEQ_TEST_DATA to the real test images")
    update("scripts/judge", {"docs/auto.md": auto_page})
