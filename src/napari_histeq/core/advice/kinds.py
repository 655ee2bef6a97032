"""How Auto treats each kind of image, and the two things that a user can tell it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from napari_histeq.core.spec.parameters import Choice, Number, is_sequence

# The methods that may follow `nahe`, each with the reason that the user reads.
FINISHES = {
    "clahe": "Local contrast is added.",
    "asinh": "Dim values are brightened.",
    "detail": "Fine detail is raised, where it stands above the noise.",
}
# The others run at their defaults. `clahe` has seen to wider things, so this takes the fine ones.
DETAIL_PARAMETERS = {"size": 32, "compress": 0.08}


class Kind(NamedTuple):
    """Auto's settings for one kind of image, such as fluorescence, at a strength of 1."""

    title: str
    min_slope: float
    """The share of a plain stretch's contrast that all values keep, the brightest too."""
    max_slope: float
    """The most contrast that any value gets, as a multiple of a plain stretch's."""
    max_noise: float
    """The most noise that the quietest part may show, as a share of the range."""
    exponent: float
    """Higher gives more of the range to the commonest values."""
    lift: float
    """How much of `asinh` brightens dim values at a strength of 2. Up to 1, none does."""
    finish: str
    amount: float
    """How much of the finishing step is blended in."""
    flattens: Literal["never", "if certain", "under bright", "if likely"]
    """When uneven lighting is removed. "under bright" is "if likely", for bright objects only."""
    detail: float = 0
    """How much of `detail` is blended in, after the finishing step."""


KINDS: Mapping[str, Kind] = {
    "fluorescence": Kind("Fluorescence", 0.65, 3, 0.015, 0.75, 0.6, "clahe", 0.25, "under bright"),
    "brightfield": Kind("Bright-field, phase", 0.8, 1.6, 0.015, 0.5, 0, "clahe", 0.35, "if likely"),
    "electron": Kind("Electron microscopy", 0.8, 1.6, 0.015, 0.5, 0, "clahe", 0.45, "if certain"),
    "xray": Kind("X-ray", 0.8, 1.5, 0.015, 0.5, 0, "clahe", 0.45, "never", detail=0.8),
    "ct": Kind("CT", 0.35, 30, 0.05, 1, 0, "clahe", 0.15, "never"),
    "mr": Kind("MR", 0.75, 1.8, 0.015, 0.5, 0, "clahe", 0.45, "never"),
    "pet": Kind("PET or SPECT", 0.75, 2.2, 0.015, 0.75, 0, "asinh", 0.05, "never"),
    "ultrasound": Kind("Ultrasound", 0.8, 1.6, 0.015, 0.5, 0, "clahe", 0.25, "never"),
    "photo": Kind("Photograph or fundus", 0.85, 1.4, 0.015, 0.5, 0, "clahe", 0.4, "if certain"),
}
UNKNOWN = Kind("Unknown", 0.65, 2, 0.015, 0.5, 0.3, "clahe", 0, "if certain")
KIND = Choice("kind", None, "What kind of image it is.", tuple(KINDS))
STRENGTH = Number(
    "strength",
    1.0,
    "How much Auto does: 0 is a plain stretch, and 2 shows the faintest things, with their grain.",
    usual=(0.0, 2.0),
    at_least=0,
    at_most=2,
)


@dataclass(frozen=True)
class AutoSettings:
    """The inputs that steer Auto: the kind of image, and how strongly to enhance it.

    `kind` and `kind_source` are each one value, or a tuple with one for each channel.
    """

    kind: str | tuple[str | None, ...] | None = None
    """A key of `KINDS`; None or "" if it is unknown."""
    strength: float = 1.0
    kind_source: str | tuple[str | None, ...] | None = ""
    """Where the kind was read, as a phrase that follows "from"; empty if the user chose it."""

    def __post_init__(self) -> None:
        for name in ("kind", "kind_source"):
            if is_sequence(value := getattr(self, name)):
                object.__setattr__(self, name, tuple(value))
        for kind in self.kind if isinstance(self.kind, tuple) else [self.kind]:
            if kind not in (None, ""):
                KIND.check(kind)
        object.__setattr__(self, "strength", STRENGTH.check(self.strength))

    def split(self, count: int) -> list["AutoSettings"]:
        """Return the settings of each of `count` channels, with a single kind in each."""
        kinds = self.kind if isinstance(self.kind, tuple) else (self.kind,) * count
        source = self.kind_source
        sources = source if isinstance(source, tuple) else (source,) * count
        if len(kinds) != count:
            raise ValueError(
                f"kind must be one name, or a list with one for each channel, which is {count} "
                f"here (see channel_axis); got {list(kinds)!r}"
            )
        return [AutoSettings(x, self.strength, own) for x, own in zip(kinds, sources, strict=True)]
