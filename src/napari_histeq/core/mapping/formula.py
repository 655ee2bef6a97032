"""The arithmetic of spatial methods.

A `Formula` stands for an array with a number for each pixel, such as `image.levels - gradient`.
Writing one computes nothing. It is worked out later, a patch at a time, so that a method reads
like arithmetic on whole images and still runs on data of any size.
"""

import operator
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Protocol

import numpy as np

from napari_histeq.core.image.level_range import LevelRange
from napari_histeq.core.image.pixels import Scratch
from napari_histeq.core.mapping.fused import Mix, Root, signed_share, through
from napari_histeq.core.mapping.patch import Patch
from napari_histeq.core.util.arrays import Array, Interval, round_half_up
from napari_histeq.core.util.threads import cached_property


class Neighbourhoods(Protocol):
    """What a formula is evaluated on: some pixels' levels, and sums over their neighbours."""

    @property
    def levels(self) -> Array: ...

    @property
    def stored(self) -> tuple[Array, float]:
        """The pixels' levels as a pair (array, offset), where the levels are `array − offset`.

        An integer image can give its own array, which saves converting it.
        """

    def convolve(self, kernel: Array) -> Array: ...

    def local_mean(self, radius: int) -> Array: ...


class Formula(ABC):
    """A number for each pixel, which is computed later, one block at a time.

    Like an array, it takes arithmetic operators, comparisons, `&`, `|`, `~`, and numpy's functions
    of single pixels. Spatial methods return one, to say what each pixel's new level is.
    """

    is_compiled: ClassVar[bool] = True
    """Whether compiled loops work it out, with no temporary arrays of numpy's."""
    nbytes: int = 0
    """The memory that its own tables take."""

    @property
    def operands(self) -> tuple["Formula", ...]:
        """The formulas that this one is computed from directly."""
        return ()

    @abstractmethod
    def values(self, at: "Evaluation") -> Array:
        """Compute this formula's array of values for the pixels that `at` holds.

        Each kind of formula defines this, and gets its operands' values from `at.compute`.
        """

    def fused(self, at: "Evaluation") -> Mix | Array:
        """Compute the formula for some pixels, unless it is a weighted sum.

        A sum returns a `Mix` instead, which the next loop adds up without a temporary array.
        """
        return at.compute(self)

    def term(self, at: "Evaluation") -> Root | Array:
        """Compute the formula for use as `a` in the sum `weight·a + b`.

        A square root returns a `Root` instead of an array, and leaves the work to the sum's loop.
        """
        return at.compute(self)

    def addend(self, at: "Evaluation") -> tuple[Array, float]:
        """Compute the formula for use as `b` in the sum `weight·a + b`.

        Return an array, and an offset that must still be subtracted from it.
        """
        return at.compute(self), 0

    @cached_property
    def steps(self) -> frozenset["Formula"]:
        """All the formulas that this one is built from, but not itself."""
        return frozenset(self.operands).union(*(operand.steps for operand in self.operands))

    @property
    def scratch(self) -> Scratch:
        """How much temporary memory it takes to evaluate this formula, which sets block sizes."""
        is_compiled = self.is_compiled and all(step.is_compiled for step in self.steps)
        return Scratch.LITTLE if is_compiled else Scratch.SOME

    @property
    def total_nbytes(self) -> int:
        return self.nbytes + sum(step.nbytes for step in self.steps)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "steps"}

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        """Let numpy's functions of single pixels, such as `np.sqrt`, take formulas."""
        if method != "__call__" or kwargs or ufunc.nout != 1 or ufunc.signature:
            return NotImplemented
        if ufunc is np.multiply and not isinstance(inputs[0], Formula):  # a numpy scalar's `*`
            return self.__rmul__(inputs[0])
        return pointwise(ufunc, *inputs)

    def __array_function__(self, function: Any, _types: Any, args: Any, kwargs: Any) -> Any:
        """Let `np.clip` and `np.where` take formulas too."""
        if function not in (np.clip, np.where) or kwargs:
            return NotImplemented
        return pointwise(function, *args)

    def __add__(self, other: "Formula | float") -> "Formula":
        if not isinstance(other, Formula):
            return pointwise(operator.add, self, other)
        # A weighted sum has a class of its own, which the compiled loops recognize.
        if isinstance(other, Scaled):
            return Sum(other, self)
        return Sum(self if isinstance(self, Scaled) else Scaled(1.0, self), other)

    def __radd__(self, other: float) -> "Formula":
        return self + other

    def __mul__(self, other: "Formula | float") -> "Formula":
        if isinstance(other, Formula):
            return pointwise(operator.mul, self, other)
        return Scaled(other, self)

    def __rmul__(self, weight: float) -> "Formula":
        return Scaled(weight, self)

    def __sub__(self, other: "Formula | float") -> "Formula":
        return pointwise(operator.sub, self, other)

    def __rsub__(self, other: float) -> "Formula":
        return pointwise(operator.sub, other, self)

    def __truediv__(self, other: "Formula | float") -> "Formula":
        return pointwise(operator.truediv, self, other)

    def __rtruediv__(self, other: float) -> "Formula":
        return pointwise(operator.truediv, other, self)

    def __pow__(self, power: "Formula | float") -> "Formula":
        return pointwise(operator.pow, self, power)

    def __rpow__(self, base: float) -> "Formula":
        return pointwise(operator.pow, base, self)

    def __neg__(self) -> "Formula":
        return Scaled(-1.0, self)

    def __abs__(self) -> "Formula":
        return pointwise(np.abs, self)

    def __lt__(self, other: "Formula | float") -> "Formula":
        return pointwise(operator.lt, self, other)

    def __le__(self, other: "Formula | float") -> "Formula":
        return pointwise(operator.le, self, other)

    def __gt__(self, other: "Formula | float") -> "Formula":
        return pointwise(operator.gt, self, other)

    def __ge__(self, other: "Formula | float") -> "Formula":
        return pointwise(operator.ge, self, other)

    def __eq__(self, other: object) -> "Formula":  # type: ignore[override]
        if not isinstance(other, Formula | int | float):
            return NotImplemented
        return pointwise(operator.eq, self, other)

    def __ne__(self, other: object) -> "Formula":  # type: ignore[override]
        if not isinstance(other, Formula | int | float):
            return NotImplemented
        return pointwise(operator.ne, self, other)

    # Formulas are keys of dictionaries. No two share this hash, so a lookup never uses `==`.
    __hash__ = object.__hash__

    def __and__(self, other: "Formula") -> "Formula":
        return pointwise(operator.and_, self, other)

    def __or__(self, other: "Formula") -> "Formula":
        return pointwise(operator.or_, self, other)

    def __invert__(self) -> "Formula":
        return pointwise(operator.invert, self)

    def __bool__(self) -> bool:
        raise TypeError(
            "a formula has a value for each pixel, so it is neither true nor false. Use np.where "
            "for `if`, np.maximum and np.minimum for `max` and `min`, and &, | and ~ for `and`, "
            "`or` and `not`"
        )

    def rounded(self) -> "Formula":
        """Return a formula for this one's values rounded to whole numbers, with halves going up."""
        return pointwise(round_half_up, self)

    def stretched(self, extent: Interval, top: int) -> "Stretched":
        """Return a formula that scales this one so that `extent` becomes 0..top, and clips it."""
        return Stretched(self, extent, top)

    def through(self, curve: Array, span: LevelRange) -> "Formula":
        """Return a formula that maps this one's whole-numbered values through a lookup table.

        `curve` is that table, and has an entry for each bin of `span`.
        """
        return pointwise(partial(through, curve, span), self, nbytes=curve.nbytes)


def pointwise(
    function: Callable[..., Any], *arguments: Formula | float, nbytes: int = 0
) -> Formula:
    """Make a formula from any function of arrays that treats each pixel alone."""
    return Pointwise(function, arguments, nbytes)


def half_signed_power(formula: Formula, extent: Interval, power: float) -> Formula:
    """Return a formula that compresses another's values to −½..½ by a power law, keeping signs.

    It is `±½·(value/extreme)**power`, where the extreme is the end of `extent` that has the value's
    sign.
    """
    return HalfSignedPower(formula, extent, power)


class Levels(Formula):
    """The formula whose value is each pixel's own level: the image itself."""

    def values(self, at: "Evaluation") -> Array:
        return at.pixels.levels

    def addend(self, at: "Evaluation") -> tuple[Array, float]:
        return at.pixels.stored


@dataclass(frozen=True, eq=False)
class Convolution(Formula):
    """The formula whose value is the image's levels convolved with `kernel`."""

    kernel: Array

    def values(self, at: "Evaluation") -> Array:
        return at.pixels.convolve(self.kernel)


@dataclass(frozen=True, eq=False)
class LocalMean(Formula):
    """The formula whose value is the mean level within `radius` pixels, in a square or a cube."""

    radius: int
    is_compiled = False

    def values(self, at: "Evaluation") -> Array:
        return at.pixels.local_mean(self.radius)


class PatchFormula(Formula):
    """A formula that is computed straight from a `Patch`. Subclass it for a new kind of filter."""

    @abstractmethod
    def of_patch(self, patch: Patch) -> Array:
        """Return the formula's value for each pixel of a patch.

        `patch.levels`, `convolve`, `local_mean` and `local_deviation` give arrays that are ready
        to combine and return. A (batch, z, y, x) array that is made in any other way must go
        through `patch.select` once, which drops the uncounted pixels while statistics are gathered.
        """

    def values(self, at: "Evaluation") -> Array:
        assert isinstance(at.pixels, Patch)
        values = self.of_patch(at.pixels)
        at.pixels.check_values(values, type(self).__name__)
        return values


@dataclass(frozen=True, eq=False)
class LocalDeviation(PatchFormula):
    """The formula whose value is the standard deviation of the levels within `radius` pixels."""

    radius: int
    is_compiled = False

    def of_patch(self, patch: Patch) -> Array:
        return patch.local_deviation(self.radius)


@dataclass(frozen=True, eq=False)
class Pointwise(Formula):
    """A formula that applies a function, such as `np.sqrt`, to other formulas pixel by pixel."""

    function: Callable[..., Any]
    arguments: tuple[Formula | float, ...]
    nbytes: int = 0
    is_compiled = False

    @property
    def operands(self) -> tuple[Formula, ...]:
        return tuple(x for x in self.arguments if isinstance(x, Formula))

    def values(self, at: "Evaluation") -> Array:
        arguments = (at.compute(x) if isinstance(x, Formula) else x for x in self.arguments)
        return np.asarray(self.function(*arguments))


class _OfOne(Formula):
    """Base class for a formula that is computed from exactly one other, which is called `of`."""

    of: Formula

    @property
    def operands(self) -> tuple[Formula, ...]:
        return (self.of,)


@dataclass(frozen=True, eq=False)
class Scaled(_OfOne):
    """A formula multiplied by a number."""

    weight: float
    of: Formula

    def values(self, at: "Evaluation") -> Array:
        return self.weight * at.compute(self.of)


@dataclass(frozen=True, eq=False)
class Sum(Formula):
    """The formula `weight·a + b`, of two other formulas.

    It has a class of its own so that compiled loops can stretch or count it with no temporary
    array.
    """

    scaled: Scaled
    added: Formula

    @property
    def operands(self) -> tuple[Formula, ...]:
        return self.scaled.of, self.added

    def values(self, at: "Evaluation") -> Array:
        return self.scaled.weight * at.compute(self.scaled.of) + at.compute(self.added)

    def fused(self, at: "Evaluation") -> Mix:
        return Mix(self.scaled.weight, self.scaled.of.term(at), *self.added.addend(at))


@dataclass(frozen=True, eq=False)
class HalfSignedPower(_OfOne):
    """The formula `±½·(value/extreme)**power`, which has the sign of the value.

    The extreme is the low end of `extent` for a negative value, and the high end otherwise.
    """

    of: Formula
    extent: Interval
    power: float

    def values(self, at: "Evaluation") -> Array:
        return signed_share(at.compute(self.of), self.extent, self.power)

    def term(self, at: "Evaluation") -> Root | Array:
        return Root(at.compute(self.of), self.extent) if self.power == 0.5 else at.compute(self)


@dataclass(frozen=True, eq=False)
class Stretched(_OfOne):
    """A formula that is scaled linearly so that `extent` becomes 0..top, and clipped."""

    of: Formula
    extent: Interval
    top: int

    def values(self, at: "Evaluation") -> Array:
        return Mix.of(self.of.fused(at)).stretched(self.extent, self.top)

    def bins(self, *, rounded: bool = True) -> "Bins":
        """Return a formula for these values as whole levels, ready to be counted in a histogram.

        Each is the nearest level, or if not `rounded` the one below.
        """
        return Bins(self.of, self.extent, self.top, rounded)


@dataclass(frozen=True, eq=False)
class Bins(_OfOne):
    """A stretched formula as whole levels from 0 to `top`, in uint16."""

    of: Formula
    extent: Interval
    top: int
    is_rounded: bool

    def values(self, at: "Evaluation") -> Array:
        return Mix.of(self.of.fused(at)).bins(self.extent, self.top, rounded=self.is_rounded)

    def through(self, curve: Array, span: LevelRange) -> Formula:
        return LookUp(self, curve, curve.nbytes)


@dataclass(frozen=True, eq=False)
class LookUp(_OfOne):
    """A formula that maps another one's whole-numbered values through the lookup table `curve`."""

    of: Bins
    curve: Array
    nbytes: int = 0

    def values(self, at: "Evaluation") -> Array:
        return self.curve.take(at.compute(self.of))


class Evaluation:
    """Evaluates formulas on some pixels. A step that several of them share is computed once."""

    def __init__(self, pixels: Neighbourhoods, uses: Mapping[Formula, int] | None = None) -> None:
        self.pixels = pixels
        self._remaining_uses = dict(uses or {})
        self._cached: dict[Formula, Array] = {}

    def compute(self, formula: Formula) -> Array:
        """Compute a formula, or return its values if they are still cached."""
        values = self._cached.pop(formula, None)
        if values is None:
            values = formula.values(self)
        if self._remaining_uses.get(formula, 0) > 1:
            self._remaining_uses[formula] -= 1
            self._cached[formula] = values
        return values


def evaluate(formula: Formula, pixels: Neighbourhoods) -> Array:
    """Return a spatial method's formula as an array of numbers, for one block of pixels."""
    return Evaluation(pixels, shared_steps([formula])).compute(formula)


def shared_steps(formulas: Sequence[Formula]) -> dict[Formula, int]:
    """Return the number of uses of each subformula that these formulas use more than once.

    An `Evaluation` keeps their values until the last use, so that each is computed once.
    """
    steps = set(formulas).union(*(formula.steps for formula in formulas))
    uses = Counter(operand for step in steps for operand in step.operands)
    return {step: count for step, count in uses.items() if count > 1}
