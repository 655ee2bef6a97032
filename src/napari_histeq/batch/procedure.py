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
from napari_histeq.batch.file_options import options_for, treatment_for
from napari_histeq.core import (
    ARRAY_NAMES,
    ByChannel,
    Suggestion,
    Treatment,
    chained,
    fit_image,
    measure_as_recorded,
    suggest_request,
)
from napari_histeq.core.spec.options import AUTO, Options
from napari_histeq.core.util.arrays import ImageLike
from napari_histeq.io.picture import Picture
from napari_histeq.recipes.curve import Curve, bind_curve_arrays, encode_curve
from napari_histeq.recipes.recipe import (
    Recipe,
    bind_arrays,
    get_treatment,
    make_recipe,
    to_document,
)


@dataclass(frozen=True)
class Auto:
    """In place of a recipe: have one chosen, which keeps these options."""

    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Result:
    """An enhanced picture, with its original and how it was made."""

    original: Picture
    picture: Picture
    treatment: Treatment
    record: dict[str, Any]

    def measure(self) -> dict[str, float]:
        pixels = self.original.data, self.picture.data
        return measure_as_recorded(*pixels, self.treatment, self.record)


@dataclass(frozen=True, eq=False)
class Procedure:
    """A treatment, with the images that it takes besides each input."""

    treatment: Treatment
    auxiliary: AuxiliaryImages
    is_auto: bool = False
    """If so, the last step stands in for Auto's choice, and only its options and mask count."""
    reasons: tuple[str, ...] = ()
    """Why Auto chose the treatment, if it did so for all files at once."""

    @classmethod
    def of(cls, recipe: Recipe | Curve | Auto, auxiliary: AuxiliaryImages) -> Self:
        arguments, is_auto = auxiliary.arguments, isinstance(recipe, Auto)
        if arguments.keys() & {"reference", "reference_mask"} and not isinstance(recipe, Recipe):
            raise ValueError(f"{'Auto' if is_auto else 'a fitted curve'} takes no reference image")
        if isinstance(recipe, Curve):
            return cls(bind_curve_arrays(recipe, **arguments), auxiliary)
        if isinstance(recipe, Auto):
            recipe = Recipe("window", **recipe.options)
        if not any(request.takes("flat") for request in get_treatment(recipe).requests):
            if "flat" in arguments:
                recipe = _flatfield_before(recipe)
            elif "dark" in arguments:
                raise ValueError("a dark frame goes with a flat; give that too")
        return cls(bind_arrays(recipe, **arguments), auxiliary, is_auto)

    @property
    def has_curves(self) -> bool:
        return any(request.curve for request in self.treatment.requests)

    def with_choice(self, choice: Suggestion) -> Self:
        """With Auto's choice for all files."""
        treatment = chained(*self.treatment.steps[:-1], choice.request)
        return replace(self, treatment=treatment, is_auto=False, reasons=tuple(choice.reasons))

    @cached_property
    def stamp(self) -> dict[str, Any]:
        """All that decides a result, besides the image."""
        recipe = to_document(make_recipe(self.treatment))
        stamp: dict[str, Any] = {"recipe": recipe | {"method": AUTO} if self.is_auto else recipe}
        for name in ARRAY_NAMES:
            given = [request.arrays.get(name) for request in self.treatment.requests]
            listed = (x if isinstance(x, list) else [x] for x in given if x is not None)
            if arrays := {id(array): array for own in listed for array in own}:
                # A flat has the same digest once it is saved, without its axes of length 1.
                digested = map(np.squeeze, arrays.values()) if name == "flat" else arrays.values()
                stamp[f"{name}_sha256"] = " ".join(map(array_digest, digested))
        if self.has_curves:
            # Masks are left out, so that a curve has one digest before and after it is saved.
            bare = self.treatment.map(lambda x: replace(x, mask=None, expects=frozenset()))
            stamp["curve_sha256"] = hashlib.sha256(encode_curve(Curve(bare))).hexdigest()
        return dict(json.loads(json.dumps(stamp)))

    def apply(self, picture: Picture, source: str) -> Result:
        treatment, reasons = self.treatment_for(picture)
        fit = fit_image(picture.image, treatment)
        is_rgb = treatment.requests[0].options.rgb if treatment.requests else False
        result = picture.with_data(fit.result(), is_rgb)
        record = fit.record(source) | ({"reasons": reasons} if reasons else {})
        return Result(picture, result, treatment, record)

    def treatment_for(self, picture: Picture) -> tuple[Treatment, list[str]]:
        """With Auto's reasons for it, if there are any."""
        treatment = treatment_for(picture, self.treatment, self.auxiliary)
        if not self.is_auto:
            return treatment, list(self.reasons)
        image, options = self.image_for_auto(picture), self.options_for_auto(picture)
        chosen, reasons = suggest_request(image, options)
        return chained(*treatment.steps[:-1], chosen), reasons

    def image_for_auto(self, picture: Picture) -> ImageLike:
        """After any steps that precede Auto's."""
        earlier = treatment_for(picture, self.treatment, self.auxiliary).steps[:-1]
        image: ImageLike = picture.image
        return fit_image(image, chained(*earlier)).result() if earlier else image

    def options_for_auto(self, picture: Picture) -> dict[str, Any]:
        """Those that it must keep: the user's, and the file's."""
        options = options_for(picture, self.treatment.requests[-1].options, is_spatial=True)
        arrays = treatment_for(picture, self.treatment, self.auxiliary).requests[-1].arrays
        return options.changed() | arrays


def _flatfield_before(recipe: Recipe) -> Recipe:
    """The new step learns from the old first one what the image's axes and padding are."""
    first = get_treatment(recipe).steps[0]
    old = first.requests[0].options if first.requests else Options()
    if isinstance(first, ByChannel):
        layout = Options(ignore=old.ignore, channel_axis=first.axis)
    else:
        layout = Options(ignore=old.ignore, channel_axis=old.channel_axis, rgb=old.rgb)
        if len(old.spatial_axes or ()) == 2:
            layout = replace(layout, spatial_axes=old.spatial_axes)
    return Recipe("flatfield", **layout.changed()).then(recipe)
