"""Putting results in order, by what the user wants from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar


class Measured(Protocol):
    """A result with its harms and metrics. It has no metrics if it could not be made."""

    @property
    def metrics(self) -> dict[str, float]: ...

    @property
    def harms(self) -> tuple[str, ...]: ...


SomeMeasured = TypeVar("SomeMeasured", bound=Measured)


@dataclass(frozen=True)
class Aim:
    """One way to rank results."""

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
    """Make the aim of finding the objects in a Labels layer called `name`, by the metric `key`."""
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
