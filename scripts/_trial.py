"""Trials of Auto on TIFF pictures, each of whose names starts with its kind, as in ct_head.tif."""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image, ImageDraw
from skimage import exposure

import napari_histeq as nh
from napari_histeq.core import KINDS, Request, detect_padding
from napari_histeq.core.util.arrays import Array

OTHER_WORDS = {
    "fluor": "fluorescence",
    "mass": "fluorescence",
    "phase": "brightfield",
    "histology": "brightfield",
    "em": "electron",
    "scintigram": "pet",
}
TWO_COLORS = [(0, 1, 0), (1, 0, 1)]
MORE_COLORS = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (0, 1, 1), (1, 1, 0)]
PANEL_SIDE, CAPTION_HEIGHT, MAX_SHIFT = 520, 22, 0.03


def read_picture(path: Path) -> tuple[Array, str, str | None]:
    """Return a picture's pixels, the letters of its axes, and its kind if the name tells one."""
    word = path.stem.split("_")[0]
    with tifffile.TiffFile(path) as file:
        return file.asarray(), file.series[0].axes, word if word in KINDS else OTHER_WORDS.get(word)


def run_auto(image: Array, axes: str, kind: str | None) -> Array:
    """Return Auto's result, from 0 to 1."""
    options: dict[str, Any] = {"rgb": axes.endswith("S")}
    if "C" in axes:
        options["channel_axis"] = axes.index("C")
    return np.asarray(nh.suggest(image, kind, dtype="float32", **options)(image))


def split_planes(image: Array, axes: str) -> list[Array]:
    """Return the middle plane of each channel. An RGB plane stays in one piece."""
    index = tuple(
        slice(None) if x in "CYXS" else n // 2 for x, n in zip(axes, image.shape, strict=True)
    )
    if axes.endswith("S"):
        return [image[index][..., :3]]
    return list(image[index]) if "C" in axes else [image[index]]


def stretch_plane(plane: Array) -> Array:
    """Saturate 0.35% of the pixels, with padding left out as a careful user would."""
    padding = detect_padding(plane, Request.checked("window", rgb=plane.ndim == 3))
    counted = plane[plane != padding.value] if padding else plane
    return np.asarray(np.interp(plane, np.nanpercentile(counted, (0.175, 99.825)), (0, 1)))


def draw_panel(planes: list[Array], letter: str) -> Image.Image:
    """Merge planes in colour, under a letter."""
    merged = planes[0]
    if len(planes) > 1:
        colors = np.resize(TWO_COLORS if len(planes) == 2 else MORE_COLORS, (len(planes), 3))
        merged = np.stack(planes, axis=-1) @ colors
    picture = Image.fromarray(np.rint(255 * np.nan_to_num(merged).clip(0, 1)).astype(np.uint8))
    width, height = (side * PANEL_SIDE // max(picture.size) for side in picture.size)
    panel = Image.new("RGB", (width + 6, height + CAPTION_HEIGHT), (60, 60, 60))
    panel.paste(picture.resize((width, height), Image.Resampling.LANCZOS), (3, CAPTION_HEIGHT))
    ImageDraw.Draw(panel).text((width // 2, 2), letter, "white", font_size=16)
    return panel


def write_sheets(paths: list[Path], folder: Path, key_file: Path, seed: int) -> None:
    """Write one numbered sheet for each picture, with three results in random order."""
    rng, key = np.random.default_rng(seed), {}
    folder.mkdir(parents=True, exist_ok=True)
    for number, index in enumerate(rng.permutation(len(paths)), start=1):
        image, axes, kind = read_picture(paths[index])
        plain = [stretch_plane(plane) for plane in split_planes(image, axes)]
        results = {
            "auto": split_planes(run_auto(image, axes, kind), axes),
            "stretch": plain,
            "clahe": [exposure.equalize_adapthist(np.nan_to_num(plane)) for plane in plain],
        }
        order = dict(zip("ABC", rng.permutation(list(results)).tolist(), strict=True))
        panels = [np.asarray(draw_panel(results[name], letter)) for letter, name in order.items()]
        Image.fromarray(np.hstack(panels)).save(folder / f"{number:02}.png")
        key[f"{number:02}"] = {"picture": paths[index].stem, "kind": kind, **order}
    key_file.write_text(json.dumps(key, indent=1), "utf-8")


def list_trims(shape: tuple[int, ...], axes: str) -> Iterator[tuple[slice, ...]]:
    """Yield indices that cut 5% off the rows and columns: at the start, both ends and the end."""
    for start in (0.05, 0.025, 0):
        yield tuple(
            slice(round(start * n), round((start + 0.95) * n)) if x in "YX" else slice(None)
            for x, n in zip(axes, shape, strict=True)
        )


def report_trimming(paths: list[Path]) -> None:
    """Print how far the worst trim moves each result on average, with its kind and with none."""
    moved = np.zeros(2, int)
    for path in paths:
        image, axes, kind = read_picture(path)
        shifts = []
        for told in (kind, None):
            whole = run_auto(image, axes, told)
            trims = list_trims(image.shape, axes)
            shifts.append(
                max(np.nanmean(abs(run_auto(image[x], axes, told) - whole[x])) for x in trims)
            )
        moved += np.array(shifts) >= MAX_SHIFT
        print(f"{path.stem:28} with its kind {shifts[0]:.3f}, with none {shifts[1]:.3f}")
    print(f"Moved by {MAX_SHIFT} or more: {moved[0]} with their kind, {moved[1]} with none")


def main() -> None:
    """Run the trial that the command line names."""
    parser = argparse.ArgumentParser("scripts/judge", description=__doc__)
    trials = parser.add_subparsers(dest="trial", required=True)
    sheets = trials.add_parser("sheets", help="draw Auto, a stretch and CLAHE, unlabelled")
    sheets.add_argument("--output", type=Path, required=True, help="the folder for the sheets")
    sheets.add_argument("--key", type=Path, required=True, help="the JSON file that labels them")
    sheets.add_argument("--seed", type=int, default=0)
    trim = trials.add_parser("trim", help="measure how far trimming moves Auto's result")
    for trial in (sheets, trim):
        trial.add_argument("pictures", type=Path, nargs="+")
    asked = parser.parse_args()
    if asked.trial == "sheets":
        write_sheets(asked.pictures, asked.output, asked.key, asked.seed)
    else:
        report_trimming(asked.pictures)


if __name__ == "__main__":
    main()
