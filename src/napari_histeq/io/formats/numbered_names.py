"""What the numbers in the names of files say: which files are one image, and along which axes."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from pathlib import Path

from napari_histeq.io import formats

# The word before a number, as in "embryo_t003_z12.tif", may say what it counts.
_AXIS_WORDS = {"T": "t|time|frame", "C": "c|ch|channel|w", "Z": "z|slice|plane"}
_ANY_AXIS_WORD = "|".join(_AXIS_WORDS.values())
_AXIS_MEANINGS = {"T": "time", "C": "a channel", "Z": "depth"}
_WHOLE_NUMBER = r"(\d+)"
# "0.25" is one number, but "1.2.840" is three.
_NUMBER = r"((?<![\d.,])\d+[.,]\d+(?![.,]?\d)|(?<=\D[.,])\d+[.,]\d+(?![.,]?\d)|\d+)"
# In these places, a hyphen may be a minus sign.
_MINUS = re.compile(rf"(^|[_ =]|(?<![a-z])({_ANY_AXIS_WORD}))-$", re.I)
MAX_LISTED_GAPS = 5


def name_pattern(path: Path) -> tuple[str, ...] | None:
    """Return the text around the numbers in a name, or None if it has no number."""
    words = re.split(_NUMBER, formats.split_name(path.name)[0])[::2]
    if len(words) == 1:
        return None
    return (*(_MINUS.sub(r"\1", word) for word in words[:-1]), words[-1])


class NumberedNames:
    """The names of files that differ only in their numbers."""

    def __init__(self, files: Sequence[Path]) -> None:
        self.files = files
        stems = [formats.split_name(path.name)[0] for path in files]
        self._split(stems, _NUMBER)
        have_equal_parts = len({len(re.findall(_WHOLE_NUMBER, stem)) for stem in stems}) == 1
        if len(set(self.numbers)) < len(files) and have_equal_parts:
            self._split(stems, _WHOLE_NUMBER)  # 1.1 beside 1.10 numbers sections, not decimals
        columns = (sorted(set(column)) for column in zip(*self.numbers, strict=True))
        self.varying = {at: values for at, values in enumerate(columns) if len(values) > 1}
        """The values of each number that differs between the names, by its place in a name."""

    def _split(self, stems: Sequence[str], pattern: str) -> None:
        names = [re.split(pattern, stem) for stem in stems]
        self._first = names[0]
        columns = []
        for at in range(1, len(self._first), 2):
            values = [Decimal(name[at].replace(",", ".")) for name in names]
            has_minus = [bool(_MINUS.search(name[at - 1])) for name in names]
            if not all(has_minus):  # a hyphen that every name has only separates
                values = [-x if minus else x for x, minus in zip(values, has_minus, strict=True)]
            columns.append(values)
        self.numbers = list(zip(*columns, strict=True))

    def sorted_files(self) -> tuple[Path, ...]:
        """Return the files in the order of their numbers."""
        return tuple(path for _, path in sorted(zip(self.numbers, self.files, strict=True)))

    def shared_stem(self) -> str:
        """Return the first name without the numbers that vary, and without their axis words."""
        parts = list(self._first)
        for at in self.varying:
            parts[2 * at] = re.sub(
                rf"[\W_]*((?<![a-z])({_ANY_AXIS_WORD})[\W_]?)?$", "", parts[2 * at], flags=re.I
            )
            parts[2 * at + 1] = ""
        return "".join(parts).strip("_-. ")

    def layout(self, taken: str) -> tuple[dict[str, int], list[str]]:
        """Return the length of each new axis, and notes on gaps and guesses.

        Numbers that fill a grid each get an axis. `taken` are the axes that each file has already.
        """
        counts = [len(values) for values in self.varying.values()]
        one_axis = {next(letter for letter in "ZTQ" if letter not in taken): len(self.files)}
        if math.prod(counts) != len(self.files):
            return one_axis, ["its numbers fill no grid, so its files are stacked in their order"]
        notes = [f"its numbers skip {gaps}" for x in self.varying.values() if (gaps := _gaps(x))]
        letters, guesses = self._find_axes(taken)
        if all(letters) and len(set(letters)) == len(letters):
            return dict(zip(letters, counts, strict=True)), notes + guesses
        if len(counts) > 1:
            notes.append(
                "its names do not say which number is t, c or z, "
                "so its files are stacked in the order of their numbers"
            )
        return one_axis, notes

    def _find_axes(self, taken: str) -> tuple[list[str], list[str]]:
        """Return the axis of each number that varies, or "" for it; and a note for each guess."""
        texts = [self._first[2 * at] for at in self.varying]
        letters = [_axis_before(text, taken) for text in texts]
        is_any_named, guesses = any(letters), []
        for at, text in enumerate(texts):
            word = re.split(r"[\W_]+", text.rstrip("_-. "))[-1]
            last = text[-1:].upper()
            if not letters[at] and is_any_named and last in _AXIS_WORDS.keys() - set(taken):
                letters[at] = last  # as in "exportz1t01"
            elif not (letters[at] == "C" and len(word) == 1):  # which may also name a well
                continue
            meaning = _AXIS_MEANINGS[letters[at]]
            guesses.append(f"the number after '{word}' is taken for {meaning}, which is a guess")
        return letters, guesses


def _axis_before(text: str, taken: str) -> str:
    for letter, words in _AXIS_WORDS.items():
        if letter not in taken and re.search(rf"(?<![a-z])({words})[\W_]{{0,2}}$", text, re.I):
            return letter
    return ""


def _gaps(numbers: list[Decimal]) -> str:
    """List the numbers that are missing from a series, which may count in steps, as 0, 5, 10."""
    steps = [b - a for a, b in pairwise(numbers)]
    gaps = []
    if all(number == int(number) for number in numbers):
        step = math.gcd(*map(int, steps)) if len(numbers) > 2 else 1
        for a, b in pairwise(map(int, numbers)):
            if b - a == 2 * step:
                gaps.append(f"{a + step}")
            elif b - a > step:
                gaps.append(f"{a + step} to {b - step}")
    else:  # decimals are rounded, as 0.33, 0.67, 1.0 are
        least = min(steps)
        gaps = [f"from {a} to {b}" for a, b in pairwise(numbers) if 2 * (b - a) > 3 * least]
    if len(gaps) > MAX_LISTED_GAPS:
        return ", ".join(gaps[:MAX_LISTED_GAPS]) + " and more"
    return ", ".join(gaps)
