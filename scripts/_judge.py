"""The page on Auto, whose table of kinds comes from the code."""

from _generated import update
from _markdown import page, table
from napari_histeq.core import KINDS
from napari_histeq.core.advice.kinds import UNKNOWN, Kind

INTRODUCTION = """
The **Auto** button, [`suggest`](api.md#suggest) and `enhance --auto` look at a bounded sample of an
image and choose an ordinary recipe. Its heart is [`nahe`](methods.md#nahe), a curve that fits
itself to each image's noise. You can tell Auto the kind of image, and a strength. The same
image always gets the same answer, but the answers may improve from release to release: to repeat a
result, save the recipe.

## Kind

Auto does not guess what a picture shows. The kind comes from you, or else from the file: DICOM's
modality, a microscope channel's description, or an MRC header. The reasons say which. An array in
Python has no file, so pass `kind`, or a list with one for each channel.

With no kind, Auto does only what suits any picture: it keeps the hue and flattens no anatomy. Where
a kind might do more, the reasons name it.

This is each kind's treatment at a strength of 1. A slope is contrast, as a multiple of a plain
stretch's. `brightfield` includes phase contrast and stained sections, `pet` includes SPECT, and
`photo` includes a fundus.
"""

DETAILS = """
A grainy picture gets a lower top slope, and less of the last step. Lighting is "certain" where it
is regular and much of the background is bare, and "likely" where it is less so.

## Strength

| strength | result |
| --- | --- |
| 0 | a plain linear stretch, with 0.35% of the pixels saturated |
| between 0 and 1 | a blend of that and the usual treatment |
| 1 | the usual treatment, which keeps the background calm |
| up to 2 | steeper curves and more local contrast; faint cells are plain, and so is their grain |

## For every kind

| it finds | and then |
| --- | --- |
| padding: up to four values, far from all others | ignores it, and clips its soft rim |
| hot pixels | clips them |
| a dark frame around a shaded field | ignores it, if no pixel of the field is as dark |
| a stack or a series | one curve for all planes; `flatten` only if their backgrounds agree |
| channels, or layers selected together | a gentler curve for each, and no last step |
| colour | stretches red, green and blue alike first, which keeps the hue |
| separate stains in RGB, with the kind `fluorescence` | a gentle curve for each colour |
| nothing but noise | leaves the image as it is; a channel among others is kept dark |
| a series that fades, or fields that share their lighting | says so, and leaves the choice to you |

Options that you give are kept. With a range, such as a CT window, Auto fits a cautious `nahe`
within that, for any kind. With a mask, or on a picture under 128 pixels across, it adds no
local step. For uint8 and uint16, the result fills its type. A set of images that
[must stay comparable](choosing.md#when-images-must-be-treated-alike) gets curves only.

## Limits

- It does not know what you look for. For a lung or a bone, choose that window under **Presets**.
- Contrast for faint things is taken from bright ones. If bright spots are your subject, lower the
  strength. Above 1, merged channels turn white where they overlap.
- On a picture that already uses its range well, every strength differs little from a stretch.
- One plane of a series that fades can look duller than a stretch of that plane alone. To fit each
  plane alone, give `independent_axes`.
- Weak or irregular shading is left in. So is shading under crowded objects, or inside a frame that
  is no darker than the specimen.
- It reads up to 8 planes of a stack, and judges the lighting by the middle one. Of a lazy plane
  beyond 16 million pixels with no pyramid it reads patches, and so sees no shading.

## A blind trial

27 real pictures that were set aside while the kinds were tuned are judged once, unlabelled, in colour
and in random order. Auto is told the kind, and its strength is 1. scikit-image's CLAHE is at its
defaults, and gets the stretched picture. The verdicts are model-labelled: no person scored them.
`scripts/judge sheets` draws such a trial for any pictures.

The trial judged an Auto without `detail`, so it does not cover the kind `xray`.
"""

WHERE_DETAIL_IS_USED = """
## Where `detail` is used

A kind gets [`detail`](methods.md#detail) only if that wins on most of its pictures, against the
same kind without it. The pairs were unlabelled and in random order, and the verdicts are
model-labelled. They are weaker than those above: the pictures are those that the kinds were tuned
on, the model that chose the settings also judged them, and `compress` can be recognized by its
slightly grey black. For `xray`, the second row was tried after the first had lost.

| kind | `detail` | wins | ties | losses |
| --- | --- | --- | --- | --- |
| `xray` | in place of the last step | 2 | 0 | 6 |
| `xray` | after a weaker `clahe`, as Auto has it | 5 | 3 | 0 |
| `fluorescence` | in place of the last step | 3 | 6 | 1 |
| `mr` | in place of the last step | 1 | 3 | 1 |
| the other six | in place of the last step | 0 | 15 | 7 |
"""

# Auto's (wins, ties, losses) against each peer. They are a judge's verdicts, so they are typed in.
VERDICTS: dict[str, tuple[int, int, int]] = {
    "a plain stretch": (22, 0, 5),
    "scikit-image's CLAHE": (17, 2, 8),
}


def describe_kind(name: str, kind: Kind) -> list[str]:
    """Return a kind's row of the table."""
    finish = f"`{kind.finish}`, {kind.amount:.0%}" if kind.amount else "none"
    if kind.detail:
        finish += f", then `detail`, {kind.detail:.0%}"
    lighting = kind.flattens.replace("under bright", "if likely, under bright objects")
    return [name, f"{kind.min_slope:g} to {kind.max_slope:g}", finish, lighting]


def write_page() -> str:
    """Return the text of the page."""
    rows = [describe_kind(f"`{name}`", kind) for name, kind in KINDS.items()]
    rows.append(describe_kind("none", UNKNOWN))
    kinds = table(["kind", "slopes of `nahe`", "last step", "uneven lighting is taken out"], rows)
    verdicts = "There is no result for this version of Auto."
    if VERDICTS:
        counts = ([peer, *own] for peer, own in VERDICTS.items())
        verdicts = table(["Auto against", "wins", "ties", "losses"], counts)
    return page(
        "Auto", "scripts/judge", INTRODUCTION, kinds, DETAILS, verdicts, WHERE_DETAIL_IS_USED
    )


if __name__ == "__main__":
    update("scripts/judge", {"docs/auto.md": write_page})
