"""Image files as the images of a study."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from napari_histeq.batch.auxiliary import AuxiliaryImages
from napari_histeq.batch.file_options import adapt_to_picture
from napari_histeq.batch.planning import Job
from napari_histeq.batch.procedure import Auto, Procedure
from napari_histeq.core import Request, Treatment
from napari_histeq.io import formats
from napari_histeq.study import StudyImage
from napari_histeq.study.entries import number_repeats


@dataclass(frozen=True, eq=False)
class FileImage(StudyImage):
    """An image of a study that is read from a file, whose metadata gives its axes and padding."""

    auxiliary: AuxiliaryImages = field(default_factory=AuxiliaryImages)

    def complete(self, treatment: Treatment) -> Treatment:
        assert self.picture is not None
        auxiliary = self.auxiliary.taken_by(treatment)
        return adapt_to_picture(self.picture, super().complete(treatment), auxiliary)

    def suggest(self) -> Treatment:
        assert self.picture is not None
        only_mask = replace(self.auxiliary.taken_by(Request.checked("window")), words={})
        treatment, _ = Procedure.of(Auto(self.options), only_mask).choose(self.picture)
        return treatment

    def list_notes(self) -> list[str]:
        """Return warnings about reading this file, and about matching the mask or flat to it."""
        assert self.picture is not None
        return [*self.picture.notes, *self.auxiliary.list_notes(self.picture)]


@contextmanager
def open_image(
    job: Job, name: str, options: Mapping[str, Any], auxiliary: AuxiliaryImages
) -> Iterator[FileImage]:
    """Open the files of one image, for as long as the block lasts."""
    if job.failure:
        raise ValueError(job.failure)
    with formats.opened(job.files) as picture:
        yield FileImage(name, picture.data, options, picture=picture, auxiliary=auxiliary)


def name_images(jobs: Sequence[Job]) -> list[str]:
    """Name each image after its file. Files of the same name get their folder's name in front."""
    uses = Counter(job.name for job in jobs)
    names = []
    for job in jobs:
        if uses[job.name] > 1:
            names.append(f"{job.files[0].parent.name}/{job.name}")
        else:
            names.append(job.name)
    return number_repeats(names)
