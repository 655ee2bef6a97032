"""The images that a run takes besides its inputs: masks, references, a flat and a dark frame."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self, TypeAlias

from napari_histeq.batch.alignment import (
    align_mask_to,
    match_axes,
    match_channel_order,
    move_channel_axis,
)
from napari_histeq.core import Treatment
from napari_histeq.io import formats
from napari_histeq.io.failures import naming_failures
from napari_histeq.io.picture import Picture

AuxiliaryArgument: TypeAlias = Path | list[Path] | str | float | None
"""A file or files, or a word or number such as "all"."""


def get_paths(arguments: Mapping[str, AuxiliaryArgument]) -> dict[str, list[Path]]:
    """Pick out the arguments that name files, each as a list of paths."""
    files = {name: x for name, x in arguments.items() if isinstance(x, Path | list)}
    return {name: x if isinstance(x, list) else [x] for name, x in files.items()}


@dataclass(frozen=True, eq=False)
class AuxiliaryImages:
    """The extra images of a batch run, opened: its mask, references, flat field and dark frame.

    `words` holds the values that were given in place of a file, such as "all" for the flat field.
    """

    pictures: Mapping[str, Sequence[Picture]] = field(default_factory=dict)
    words: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def open(cls, arguments: Mapping[str, AuxiliaryArgument], stack: ExitStack) -> Self:
        """Open the files among the arguments. They stay open until `stack` is closed."""
        pictures: dict[str, list[Picture]] = {}
        for name, paths in get_paths(arguments).items():
            for path in paths:
                with naming_failures(f"the {name.replace('_', ' ')} {path}"):
                    picture = stack.enter_context(formats.opened([path]))
                pictures.setdefault(name, []).append(picture)
        words = {name: x for name, x in arguments.items() if x is not None and name not in pictures}
        return cls(pictures, words)

    @property
    def arrays(self) -> dict[str, object]:
        """The pixels of the mask and other extra images by name, with axes as in their files."""
        arrays = {name: [x.data for x in own] for name, own in self.pictures.items()}
        return {name: own if len(own) > 1 else own[0] for name, own in arrays.items()}

    @property
    def arguments(self) -> dict[str, object]:
        """The keyword arguments for a recipe: `arrays`, and values such as `flat="all"`."""
        return {**self.words, **self.arrays}

    def taken_by(self, treatment: Treatment) -> Self:
        """Return a copy with only the images that some method of a treatment accepts."""
        pictures = {
            name: own
            for name, own in self.pictures.items()
            if any(request.takes(name) for request in treatment.requests)
        }
        return replace(self, pictures=pictures)

    def align_arrays(self, image: Picture, channel_axis: int | None) -> dict[str, object]:
        """Return the arrays by name, with their axes and channels in the order of one input."""
        return {
            name: [x.data for x in own] if name.startswith("reference") else own[0].data
            for name, own in self._align_to(image, channel_axis).items()
        }

    def list_notes(self, image: Picture) -> list[str]:
        """Return warnings for the user about the mask and the other extra images.

        They come from reading those files, and from matching their axes to those of `image`.
        """
        laid = self._align_to(image, None).items()
        notes = (f"the {name}: {x}" for name, own in laid for one in own for x in one.notes)
        return list(dict.fromkeys(notes))

    def _align_to(self, image: Picture, channel_axis: int | None) -> dict[str, list[Picture]]:
        references = [match_channel_order(x, image) for x in self.pictures.get("reference", ())]
        references = [move_channel_axis(x, channel_axis, len(image.axes)) for x in references]
        laid = {"reference": references} if references else {}
        for name, (own, *_) in self.pictures.items():
            if name == "mask":
                laid[name] = [align_mask_to(match_channel_order(own, image), image)]
            elif name == "reference_mask":
                laid[name] = [align_mask_to(own, reference) for reference in references or [own]]
            elif name != "reference":
                laid[name] = [match_axes(match_channel_order(own, image), image)]
        return laid
