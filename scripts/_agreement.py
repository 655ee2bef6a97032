"""The page that sets our results beside the papers' and OpenCV's. Every verdict is computed."""

import csv
import sys
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

import napari_histeq as nh
from _generated import update
from _markdown import page, paragraph, table
from napari_histeq.core import Request, fit_image
from support.images import DATA, GBHE_PAPER, JPEG_BLOCK, SIPI, jpeg_block, sipi

TOLERANCE = 0.001
NAMES = {"5.2.08": "Couple", "4.1.03": "Girl"}
FORMS = ("equalized", "gradient")

# What the papers print, beyond published.csv.
QHECL_ENTROPY_OF_COUPLE = 7.154
GBHE_ALPHAS = (0.36, 0.56)
GBHE_ORIGINALS = [
    ("7.1.01", "eme", 7.43, "the paper does not give its block size; ours is 16×16"),
    ("7.1.10", "ccp", 14.95, "the paper gives no formula, so the two cannot be compared"),
]

INTRODUCTION = """
The images are those of the papers, from the Miscellaneous volume of the USC-SIPI Image Database,
and go by their names there. [CONTRIBUTING.md](../CONTRIBUTING.md#real-test-images) says where the
script looks for them. Where we chose between two readings of a paper, the
[method reference](methods.md) says so under "Differs".
"""


def _span(values: Iterable[float], digits: int) -> str:
    values = list(values)
    return f"{min(values):.{digits}f} to {max(values):.{digits}f}"


def _holds(is_true: bool) -> str:
    return "Holds." if is_true else "**Does not hold.**"


def _yao() -> Iterator[str]:
    keys, rows, distances = ("ambe", "psnr", "entropy"), [], []
    for printed in csv.DictReader((DATA / "published.csv").read_text().splitlines()):
        name, method = printed["file"].removesuffix(".tiff"), printed["method"]
        parameters = {"midpoint": False} if method == "bhepl" else {}
        ours = nh.measure(sipi(name), nh.enhance(sipi(name), method, **parameters))
        distances += [abs(ours[key] - float(printed[key])) for key in keys if printed[key]]
        cells = [
            cell for key in keys for cell in (f"{ours[key]:.3f}", printed[key] or "**missed**")
        ]
        rows.append([f"{NAMES[name]} ({name})", f"`{method}`", *cells])

    yield "## The tables of Yao et al."
    yield paragraph(f"""
        Of the {len(rows) * len(keys)} figures below, {sum(d <= TOLERANCE for d in distances)} are
        met to ±{TOLERANCE}. `bhepl` runs with `midpoint=False`, and Girl is turned grey as in the
        paper.""")
    columns = ["image", "method", "AMBE", "printed", "PSNR", "printed", "entropy", "printed"]
    yield table(columns, rows)
    yield "What does not agree:"
    yield (
        "- A **missed** figure does not follow from the image that gives the rest of its row.\n"
        f"  For instance, the paper has an entropy of {QHECL_ENTROPY_OF_COUPLE} for `qhecl` on "
        "Couple.\n"
        "- `dsihe` and `rsihe` miss the paper's figures for both images, and are not listed.\n"
        "  Those figures need cuts about a level away from the median."
    )


def _block() -> Iterator[str]:
    before, after = jpeg_block()
    equal = np.count_nonzero(nh.enhance(before, "he") == after)
    yield "## The 8×8 block"
    yield paragraph(f"""
        The usual worked example of equalization is the block on the left, with the result on the
        right. `he` gives {equal} of its {after.size} values exactly.""")
    yield f"```text{JPEG_BLOCK}```"


def _opencv() -> Iterator[str]:
    rows = []
    for name in sorted(SIPI):
        image = sipi(name)
        unequal = np.count_nonzero(nh.enhance(image, "he") != cv2.equalizeHist(image))
        theirs = cv2.createCLAHE(3, (8, 8)).apply(image)
        distance = np.abs(nh.enhance(image, "clahe").astype(int) - theirs)
        size = "×".join(map(str, image.shape))
        rows.append([name, size, unequal, f"{distance.mean():.2f}", distance.max()])
    yield "## OpenCV"
    yield paragraph("""
        `he` is set beside `equalizeHist`, and `clahe` beside `createCLAHE`, with a clip limit of 3
        and 8×8 tiles. Distances are in grey levels. The two CLAHEs are not equal: OpenCV clips and
        hands out whole counts, which matters most where tiles are small.""")
    columns = ["`he`: pixels that differ", "`clahe`: mean distance", "`clahe`: largest distance"]
    yield table(["image", "size", *columns], rows)


def _run_as_gbhe_paper(name: str, method: str, **parameters: str) -> dict[str, float]:
    """The metrics and the resolved parameters, over the range from 0 to the brightest pixel."""
    image = sipi(name)
    window = (0, int(image.max()))
    fit = fit_image(image, Request.checked(method, value_range=window, **parameters))
    result = fit.result()
    return nh.measure(image, result, value_range=window) | fit.record(name)["parameters"]


def _gbhe() -> Iterator[str]:
    runs = {"he": [_run_as_gbhe_paper(name, "he") for name in GBHE_PAPER]}
    for form in FORMS:
        runs[form] = [_run_as_gbhe_paper(name, "gbhe", alpha_on=form) for name in GBHE_PAPER]

    yield "## Gradient-based HE"
    yield paragraph("""
        These are the six grey images of Grigoryan and Agaian, with the automatic alpha and a
        `value_range` from 0 to the brightest pixel. "equalized" is the formula as printed, and
        "gradient" the other value of `alpha_on`.""")
    yield table(
        ["image", "method", "alpha", "`histogram_std`", "EME", "CCP"],
        (
            [
                name,
                f"`gbhe`, {form}" if form in FORMS else "`he`",
                f"{run['alpha']:.2f}" if form in FORMS else "",
                f"{run['histogram_std']:.4f}",
                f"{run['eme']:.2f}",
                f"{run['ccp']:.2f}",
            ]
            for index, name in enumerate(GBHE_PAPER)
            for form in runs
            for run in [runs[form][index]]
        ),
    )
    yield table(["the paper finds", *FORMS], zip(*_gbhe_claims(runs).values(), strict=True))
    yield "Two of the paper's figures for the original images are not met:"
    yield table(
        ["image", "metric", "ours", "printed", "remark"],
        (
            [name, key.upper(), f"{nh.measure(sipi(name), sipi(name))[key]:.3f}", printed, remark]
            for name, key, printed, remark in GBHE_ORIGINALS
        ),
    )


def _gbhe_claims(runs: dict[str, list[dict[str, float]]]) -> dict[str, list[str]]:
    """The column of claims, and a column of verdicts for each form."""

    def tally(outcomes: list[bool]) -> str:
        verdict = "agrees" if all(outcomes) else "**does not agree**"
        return f"{verdict}: true of {sum(outcomes)} of {len(outcomes)} images"

    low, high = GBHE_ALPHAS
    columns = {
        "claim": [
            "a more level histogram than `he` gives",
            f"a best alpha of {low} to {high}",
            "a higher EME than `he` gives",
        ]
    }
    for form in FORMS:
        pairs = list(zip(runs[form], runs["he"], strict=True))
        alphas = [run["alpha"] for run in runs[form]]
        columns[form] = [
            tally([ours["histogram_std"] < he["histogram_std"] for ours, he in pairs]),
            f"{tally([low <= alpha <= high for alpha in alphas])}; ours are {_span(alphas, 2)}",
            tally([ours["eme"] > he["eme"] for ours, he in pairs]),
        ]
    return columns


def _reverses_levels(image: np.ndarray, result: np.ndarray) -> bool:
    in_order = result.ravel()[np.lexsort((result.ravel(), image.ravel()))]
    return bool((np.diff(in_order.astype(int)) < 0).any())


def _mpghe() -> Iterator[str]:
    images = [sipi(name) for name in SIPI]
    features = nh.METHODS["mpghe"].parameters["feature"].choices
    reversals = [
        _reverses_levels(image, nh.enhance(image, "mpghe", alpha=1, feature=feature))
        for image in images
        for feature in features
    ]
    used = {m: len(np.unique(nh.enhance(sipi("7.1.02"), m))) for m in ("mpghe", "he")}
    betas = (2, 1, 0.5, 0.2)
    ccps = [
        [nh.measure(image, nh.enhance(image, "mpghe", beta=beta))["ccp"] for beta in betas]
        for image in images
    ]
    rising = [ccp == sorted(ccp) for ccp in ccps]
    exceptions = ", ".join(name for name, rises in zip(SIPI, rising, strict=True) if not rises)

    yield "## Multi-peak generalized HE"
    yield "We check three properties that Cheng and Shi describe, and none of their figures."
    yield table(
        ["property", "result"],
        [
            [
                "With alpha up to 1, no two grey levels swap order",
                f"{_holds(not any(reversals))} At alpha 1, levels swap in {sum(reversals)} of "
                f"{len(reversals)} runs: {len(images)} images, each with {len(features)} features.",
            ],
            [
                "A narrow histogram comes out on nearly all levels",
                f"{_holds(used['mpghe'] >= 0.95 * 256)} 7.1.02 comes out on {used['mpghe']} of 256 "
                f"levels, and on {used['he']} with `he`.",
            ],
            [
                "A smaller beta gives more local contrast",
                f"{_holds(all(rising))} With the Laplacian, CCP rises at each step of beta through "
                f"{', '.join(map(str, betas))} on {sum(rising)} of {len(images)} images"
                f"{exceptions and f' (not on {exceptions})'}.",
            ],
        ],
    )


def agreement_page() -> str:
    needed = ["published.csv", *(f"sipi/{name}.tiff" for name in SIPI)]
    if missing := [name for name in needed if not (DATA / name).exists()]:
        sys.exit(f"{DATA} lacks {missing[0]}; set HISTEQ_TEST_DATA to the real test images.")
    sections = [*_yao(), *_block(), *_opencv(), *_gbhe(), *_mpghe()]
    return page("Agreement with the papers", "scripts/agreement", INTRODUCTION, *sections)


if __name__ == "__main__":
    update("scripts/agreement", {"docs/agreement.md": agreement_page})
