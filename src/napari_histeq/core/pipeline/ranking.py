"""Putting results in order, by what the user wants from them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

NEARLY_UNCHANGED_PSNR = 40


class Measured(Protocol):
    """A result with its metrics; these are empty if it could not be made."""

    @property
    def metrics(self) -> dict[str, float]: ...


SomeMeasured = TypeVar("SomeMeasured", bound=Measured)


@dataclass(frozen=True)
class Aim:
    """One way to rank results."""

    title: str
    formula: str
    short: str
    score: Callable[[dict[str, float], dict[str, float]], float]
    """From a result's metrics and the original's."""
    highest_wins: bool = True
    needs_change: bool = False

    def rank(self, trials: Sequence[SomeMeasured], original: Measured) -> list[SomeMeasured]:
        def key(trial: Measured) -> tuple[int, float]:
            score = self.score(trial.metrics, original.metrics) if trial.metrics else math.nan
            if math.isnan(score):
                return 2, 0
            is_idle = self.needs_change and trial.metrics["psnr"] > NEARLY_UNCHANGED_PSNR
            return is_idle, -score if self.highest_wins else score

        return sorted(trials, key=key)


def _detail(result: dict[str, float], original: dict[str, float]) -> float:
    before = original["ccp"] * original["entropy"]
    return result["ccp"] * result["entropy"] / before if before else math.nan


AIMS = [
    Aim(
        "Most detail",
        "Highest CCP × entropy, over the original's. Noise counts too. "
        f"Nearly unchanged results (PSNR > {NEARLY_UNCHANGED_PSNR} dB) come last.",
        "detail ×",
        _detail,
        needs_change=True,
    ),
    Aim(
        "Keep brightness",
        "Lowest AMBE = |mean after − mean before|.",
        "AMBE ",
        lambda m, _: m["ambe"],
        highest_wins=False,
    ),
    Aim("Least change", "Highest PSNR = 10·log10(range² / MSE).", "PSNR ", lambda m, _: m["psnr"]),
]
