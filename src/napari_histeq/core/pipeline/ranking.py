"""Putting results in order, by what the user wants from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar


class Measured(Protocol):
    """What ranking needs of a result: its metrics, and the damage that was found in it.

    A result that could not be made has no metrics.
    """

    @property
    def metrics(self) -> dict[str, float]: ...

    @property
    def harms(self) -> tuple[str, ...]: ...


SomeMeasured = TypeVar("SomeMeasured", bound=Measured)


@dataclass(frozen=True)
class Aim:
    """A goal by which results are ranked: the metric that decides, and whether high or low wins."""

    title: str
    meaning: str
    key: str
    """Of the metric that decides."""
    caption: str
    """A format for its value."""
    highest_wins: bool = True
    ranks_original: bool = True
    """False where doing nothing would win."""
    avoids_harm: bool = False
    """Whether a result with a harm comes after all that have none."""

    def rank(self, trials: Sequence[SomeMeasured]) -> list[SomeMeasured]:
        def order(trial: Measured) -> tuple[bool, bool, float]:
            score = trial.metrics.get(self.key, math.nan)
            if math.isnan(score):
                return True, True, 0
            is_harmed = self.avoids_harm and bool(trial.harms)
            return False, is_harmed, -score if self.highest_wins else score

        return sorted(trials, key=order)


def aim_at_objects(key: str, name: str) -> Aim:
    """Return an `Aim` that ranks results by how well a threshold finds known objects in them.

    `name` is that of the Labels layer with the objects, and `key` that of the overlap metric.
    """
    meaning = f"How well one threshold finds the objects in {name}: their overlap (Dice)."
    return Aim(f"Finds {name}", meaning, key, "overlap {:.0%}")


AIMS = [
    Aim(
        "Clearest",
        "Most real structure to see. Results that spoil the picture come last.",
        "clarity",
        "clarity {:.2f}",
        avoids_harm=True,
    ),
    Aim(
        "Keeps brightness",
        "Least shift of the mean value (AMBE).",
        "ambe",
        "shifts by {:.3g}",
        highest_wins=False,
        ranks_original=False,
    ),
    Aim(
        "Changes least",
        "Closest to the original (PSNR).",
        "psnr",
        "{:.1f} dB",
        ranks_original=False,
    ),
]
