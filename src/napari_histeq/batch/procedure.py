"""What a run does to each file, and the stamp by which a later run knows the outputs."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from napari_histeq.batch.auxiliary import AuxiliaryImages
from napari_histeq.batch.digests import array_digest
from napari_histeq.batch.file_options import adapt_to_picture, merge_options
from napari_histeq.core import (
    ARRAY_NAMES,
    AutoSettings,
    ByChannel,
    Request,
    Suggestion,
    Treatment,
    chained,
    choose,
    examine,
    fit_image,
    forget_channel_names,
    match_channels,
    measure_as_recorded,
    name_channels,
    write_curves,
    write_recipe,
    write_record,
)
from napari_histeq.core.spec.options import AUTO, Options
from napari_histeq.core.util.arrays import ImageLike
from napari_histeq.io import json_files
from napari_histeq.io.picture import Picture
from napari_histeq.recipes.curve import Curve, bind_curve_arrays
from napari_histeq.recipes.kinds import read_kinds
from napari_histeq.recipes.recipe import (
    Recipe,
    bind_arrays,
    get_treatment,
)


@dataclass(frozen=True)
class Auto:
    """Given to a batch run in place of a recipe, so that Auto chooses the recipe.

    `options` are the user's, which the chosen recipe must keep.
    """

    options: Mapping[str, Any] = field(default_factory=dict)
    kind: str | tuple[str, ...] | None = None
    """One kind of image, or one for each channel; "" for unknown. None takes it from each file."""
    strength: float = 1.0

    def __post_init__(self) -> None:
        AutoSettings(self.kind, self.strength)  # which checks both

    def get_settings(self, picture: Picture) -> AutoSettings:
        """Return the kind and strength for one picture. An unset kind comes from its file."""
        if self.kind is not None:
            return AutoSettings(self.kind, self.strength)
        return read_kinds(picture.channels, self.strength)


@dataclass(frozen=True, eq=False)
class EnhancedPicture:
    """An enhanced picture, with its original and how it was made."""

    original: Picture
    picture: Picture
    treatment: Treatment
    record: dict[str, Any]

    def measure(self) -> dict[str, float]:
        """Compute all metrics of the result against the original."""
        pixels = self.original.data, self.picture.data
        return measure_as_recorded(*pixels, self.treatment, self.record)


@dataclass(frozen=True, eq=False)
class Procedure:
    """What a run does to each file: a treatment, with the mask and other images that it takes."""

    treatment: Treatment
    auxiliary: AuxiliaryImages
    auto: Auto | None = None
    """If it is set, the last step is a placeholder for Auto's choice, which has its options and
    mask.
    """
    reasons: tuple[str, ...] = ()
    """Why Auto chose the treatment, if it did so for all files at once."""

    @classmethod
    def of(cls, recipe: Recipe | Curve | Auto, auxiliary: AuxiliaryImages) -> Self:
        """Make a procedure from a recipe, a curve or Auto, and the mask and other extra images.

        If there is a flat field and no step takes one, a `flatfield` step is put first.
        """
        arguments, auto = auxiliary.arguments, recipe if isinstance(recipe, Auto) else None
        if arguments.keys() & {"reference", "reference_mask"} and not isinstance(recipe, Recipe):
            raise ValueError(f"{'Auto' if auto else 'a fitted curve'} takes no reference image")
        if isinstance(recipe, Curve):
            return cls(bind_curve_arrays(recipe, **arguments), auxiliary)
        if isinstance(recipe, Auto):
            recipe = Recipe("window", **recipe.options)
        if not any(request.takes("flat") for request in get_treatment(recipe).requests):
            if "flat" in arguments:
                recipe = _flatfield_before(recipe)
            elif "dark" in arguments:
                raise ValueError("a dark frame goes with a flat; give that too")
        return cls(bind_arrays(recipe, **arguments), auxiliary, auto)

    @property
    def has_curves(self) -> bool:
        """Whether this run applies curves that are already fitted, instead of fitting each file."""
        return any(request.curve for request in self.treatment.requests)

    def with_choice(self, choice: Suggestion) -> Self:
        """Return a copy that runs the steps that Auto chose, and no longer asks Auto per file."""
        treatment = chained(*self.treatment.steps[:-1], choice.request)
        return replace(self, treatment=treatment, auto=None, reasons=tuple(choice.reasons))

    @cached_property
    def stamp(self) -> dict[str, Any]:
        """A dictionary of all that decides a result besides the input: the recipe, and hashes.

        It is stored in each output, so that a later run can tell whether that output is up to date.
        """
        recipe = write_recipe(
            forget_channel_names(self.treatment) if self.has_curves else self.treatment
        )
        if self.auto:
            told = {"kind": self.auto.kind, "strength": self.auto.strength}
            recipe |= {"method": AUTO, "parameters": told}
        stamp: dict[str, Any] = {"recipe": recipe}
        for name in ARRAY_NAMES:
            given = [request.arrays.get(name) for request in self.treatment.requests]
            listed = (x if isinstance(x, list) else [x] for x in given if x is not None)
            if arrays := {id(array): array for own in listed for array in own}:
                # A flat has the same digest once it is saved, without its axes of length 1.
                digested = map(np.squeeze, arrays.values()) if name == "flat" else arrays.values()
                stamp[f"{name}_sha256"] = " ".join(map(array_digest, digested))
        if self.has_curves:
            # Without masks, a curve has one digest before and after it is saved. Without names
            # and packing, it has the digest that version 0.3 gave it.
            bare = self.treatment.map(lambda x: replace(x, mask=None, expects=frozenset()))
            document = write_curves(forget_channel_names(bare), is_packed=False)
            stamp["curve_sha256"] = hashlib.sha256(json_files.encode(document)).hexdigest()
        return dict(json.loads(json.dumps(stamp)))

    def apply(self, picture: Picture, source: str) -> EnhancedPicture:
        """Enhance one picture. `source` is what the record calls it."""
        treatment, reasons = self.choose(picture)
        fit = fit_image(picture.image, treatment)
        result = picture.with_data(fit.result(), treatment.input_options.rgb)
        record = write_record(name_channels(fit.describe(), picture.channel_names), source)
        if reasons:
            record["reasons"] = reasons
        for step in self.treatment.steps:
            assert isinstance(step, Request | ByChannel)
            _, note = match_channels(step.channel_names, picture.channel_names)
            if note and note not in result.notes:
                result = result.with_note(note)
        return EnhancedPicture(picture, result, treatment, record)

    def complete(self, picture: Picture) -> Treatment:
        """Adapt the treatment to one picture's axes, channels and padding."""
        return adapt_to_picture(picture, self.treatment, self.auxiliary)

    def choose(self, picture: Picture) -> tuple[Treatment, list[str]]:
        """Return the treatment for one picture, with Auto's reasons for it if there are any."""
        treatment = self.complete(picture)
        if not self.auto:
            return treatment, list(self.reasons)
        image, options = self.run_before_auto(picture), self.get_auto_options(picture)
        settings = self.auto.get_settings(picture)
        suggestion = choose(examine(image, options), settings)
        chosen = name_channels(suggestion.request, picture.channel_names)
        return chained(*treatment.steps[:-1], chosen), suggestion.reasons

    def run_before_auto(self, picture: Picture) -> ImageLike:
        """Return the image that Auto looks at, which is the result of any steps before it."""
        earlier = self.complete(picture).steps[:-1]
        image: ImageLike = picture.image
        return fit_image(image, chained(*earlier)).result() if earlier else image

    def get_auto_options(self, picture: Picture) -> dict[str, Any]:
        """Return the options that Auto must not override: the user's, and the file's."""
        options = merge_options(picture, self.treatment.requests[-1].options, is_spatial=True)
        return options.changed() | self.complete(picture).requests[-1].arrays


def _flatfield_before(recipe: Recipe) -> Recipe:
    """Return a recipe with a `flatfield` step in front, for the same axes and padding."""
    first = get_treatment(recipe).steps[0]
    old = first.requests[0].options if first.requests else Options()
    if isinstance(first, ByChannel):
        layout = Options(ignore=old.ignore, channel_axis=first.axis)
    else:
        layout = Options(ignore=old.ignore, channel_axis=old.channel_axis, rgb=old.rgb)
        if len(old.spatial_axes or ()) == 2:
            layout = replace(layout, spatial_axes=old.spatial_axes)
    return Recipe("flatfield", **layout.changed()).then(recipe)
