"""Describes the selection's processing, for Save, Batch, recipes, Python and methods text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from napari.layers import Image

from napari_histeq.core import Treatment, chained, combine_channels, name_channels, write_recipe
from napari_histeq.recipes.recipe import Recipe, get_treatment, recipe_from_record
from napari_histeq.viewer.base import layers
from napari_histeq.viewer.base.file_axes import in_file_axes
from napari_histeq.viewer.base.file_facts import file_channel_names, image_id_in
from napari_histeq.viewer.state.pictures import pictures_in
from napari_histeq.viewer.state.plans import Plan, plan_of
from napari_histeq.viewer.state.store import ViewerState

NOTHING_DONE = "nothing is done to what is selected; press Auto, or choose a method, in Enhance"
_ARRAY_LABELS = {
    "mask": "a drawn region",
    "reference": "a reference image",
    "reference_mask": "a region of the reference",
    "flat": "a flat-field image",
    "dark": "a dark frame",
}
_CAVEATS = {
    "region": "Only one slice of {} is enhanced here; the recipe treats every slice.",
    "fitted_on": "{} is fitted to what was in view; the recipe fits each whole image.",
    "shared_with": "{} shares a curve; the recipe repeats that only with all files comparable.",
    "edited": "{} was edited by hand, which no recipe repeats.",
    "rounded": "{} was rounded between its steps; the recipe is not, so it may differ a little.",
}


@dataclass(frozen=True, eq=False)
class ShownChannel:
    """A source layer, the plan for it, and the layer that shows the outcome."""

    source: Image
    plan: Plan | None
    """None if no method is set for the source."""
    shown: Image | None
    """The source, its result or its preview; None if the plan is not on the screen."""

    @property
    def has_full_layer(self) -> bool:
        """Whether `shown` is a full layer (the source or a result) and not a preview."""
        return self.shown is not None and not layers.is_temporary(self.shown)

    @property
    def treatment(self) -> Treatment | None:
        """All steps applied: those in the source's own record, if any, then the plan's."""
        record = layers.record_of(self.source)
        steps = [get_treatment(recipe_from_record(record))] if record else []
        steps += [self.plan.treatment] if self.plan else []
        return chained(*steps) if steps else None


@dataclass(frozen=True, eq=False)
class Description:
    """All channels of the selected multichannel image, or else the selected layers."""

    slots: Sequence[ShownChannel | None]
    """One entry per channel. None stands for a channel whose layer was deleted."""
    is_composite: bool
    """Whether the layers are known to be the channels of one image."""
    remarks: Sequence[str]
    """How the pixels that would be saved differ from those on the screen."""
    edited: Sequence[Image]

    @property
    def channels(self) -> list[ShownChannel]:
        return [channel for channel in self.slots if channel]

    @property
    def title(self) -> str:
        each = [channel.treatment if channel else None for channel in self.slots]
        names = [" → ".join(step.name for step in x.steps) if x else "as it is" for x in each]
        return " | ".join(names if len(set(names)) > 1 else names[:1])

    @property
    def shares_curve(self) -> bool:
        return any(x.plan and "shared_with" in x.plan.provenance for x in self.channels)

    @property
    def recipe(self) -> Recipe:
        """The recipe, with axes numbered as in the file, and without masks or other arrays."""
        treatment = self.combine([x.treatment if x else None for x in self.slots])
        return recipe_from_record(write_recipe(treatment))

    def combine(self, each: Sequence[Treatment | None]) -> Treatment:
        """Join a treatment for each slot into one for the file that the layers came from."""
        metadata = [slot.source.metadata if slot else {} for slot in self.slots]
        pairs = zip(each, metadata, strict=True)
        in_file = [treatment and in_file_axes(treatment, own) for treatment, own in pairs]
        if not any(in_file):
            raise ValueError(NOTHING_DONE)
        first, written = in_file[0], [x and write_recipe(x) for x in in_file]
        if first and not self.is_composite and all(x == written[0] for x in written):
            return name_channels(first, file_channel_names(metadata[:1]))
        return combine_channels(in_file, self.channel_axis, file_channel_names(metadata))

    @property
    def caveats(self) -> list[str]:
        """What the recipe cannot repeat, in plain sentences."""
        found = [text for channel in self.channels for text in self._caveats(channel)]
        return list(dict.fromkeys([*self.remarks, *found]))

    @property
    def channel_axis(self) -> int:
        """Where the layers' file has its channels."""
        image = image_id_in(self.channels[0].source.metadata)
        return max(image.stored_axes.find("C"), 0) if image else 0

    def _caveats(self, channel: ShownChannel) -> Iterator[str]:
        source, treatment = channel.source, channel.treatment
        earlier = (layers.record_of(source) or {}).get("layer", {})
        facts = {*earlier, *(channel.plan.provenance if channel.plan else ())}
        facts |= {"rounded"} if channel.plan and layers.record_of(source) else set()
        facts |= {"edited"} if channel.shown in self.edited else set()
        yield from (text.format(source.name) for key, text in _CAVEATS.items() if key in facts)
        if treatment is None:
            return
        for name in treatment.needs:
            yield f"A recipe cannot hold {_ARRAY_LABELS[name]}; it must be given again."
        if any(request.options.quick for request in treatment.requests):
            yield "The fit is a quick one, which depends on how the data is stored."
        image = image_id_in(source.metadata)
        if image and any(image.turn) and not treatment.is_curve:
            yield f"{source.name} is turned for viewing, so a batch run may differ by a level."


def describe(
    state: ViewerState, images: Sequence[Image], checks_pixels: bool = True
) -> Description:
    """Describe `images`. `checks_pixels` checksums them to find edits that sent no event."""
    pictures, remarks = pictures_in(state, images), []
    is_composite = any(len(picture) > 1 for picture in pictures)
    sources: Sequence[Image | None] = pictures[0] if is_composite else images
    if is_composite and len(pictures) > 1:
        remarks.append(f"Of the selected images, this is the one of {images[0].name} alone.")
    slots: list[ShownChannel | None] = []
    for source in sources:
        if source is not None and checks_pixels:
            state.detect_edits(source)
        slots.append(None if source is None else _describe_channel(state, source))
    for channel in filter(None, slots):
        source, shown, front = channel.source, channel.shown, state.front_of(channel.source)
        if shown is None:
            remarks.append(f"The settings of {source.name} are not on the screen yet.")
        elif not state.is_visible(shown):
            remarks.append(f"{shown.name} is hidden.")
        elif shown is not front:
            remarks.append(f"This is {shown.name}, which {front.name} covers.")
        elif channel.plan and shown.opacity < 1 and state.is_visible(source):
            remarks.append(f"On the canvas alone, the original shows through {shown.name}.")
    results = [channel.shown for channel in slots if channel and channel.shown]
    edited = [layer for layer in results if checks_pixels and state.is_edited(layer)]
    return Description(slots, is_composite and len(sources) > 1, remarks, edited)


def _describe_channel(state: ViewerState, source: Image) -> ShownChannel:
    """Describe the version of a source that the user has picked, or else the one that is seen."""
    key = layers.id_of(source)
    shown = state.picked.get(key) or state.front_of(source)
    origin, pending = state.origin_of(shown), state.pending.get(key)
    if pending and not pending.is_untouched and key not in state.picked:
        if layers.is_temporary(shown):
            return ShownChannel(source, plan_of(state, source, pending), shown)
        if not any(map(layers.is_temporary, state.versions_of(source))):  # there is no preview
            plan = plan_of(state, source, pending)
            return ShownChannel(
                source, plan, shown if origin and origin.plan.key == plan.key else None
            )
    return ShownChannel(source, origin.plan if origin else None, shown)
