"""Units of length and time, named as OME-Zarr names them.

Not through pint, whose import and registry would add 0.8 s to every command.
"""

from napari_histeq.io.picture import AxisStep

# name: (size in metres or seconds, the symbol in OME-XML, other spellings)
_UNITS: dict[str, tuple[float, str, *tuple[str, ...]]] = {
    "femtometer": (1e-15, "fm"),
    "picometer": (1e-12, "pm"),
    "angstrom": (1e-10, "Å", "\u212b", "A"),
    "nanometer": (1e-9, "nm"),
    "micrometer": (1e-6, "µm", "μm", "um", "micron", "mum"),
    "millimeter": (1e-3, "mm"),
    "centimeter": (1e-2, "cm"),
    "decimeter": (1e-1, "dm"),
    "inch": (0.0254, "in", "inches"),
    "foot": (0.3048, "ft", "feet"),
    "meter": (1.0, "m"),
    "kilometer": (1e3, "km"),
    "picosecond": (1e-12, "ps"),
    "nanosecond": (1e-9, "ns", "nsec"),
    "microsecond": (1e-6, "µs", "μs", "us", "usec"),
    "millisecond": (1e-3, "ms", "msec"),
    "second": (1.0, "s", "sec"),
    "minute": (60.0, "min"),
    "hour": (3600.0, "h", "hr"),
    "day": (86400.0, "d"),
}
# No printer resolves more, so a finer resolution is a calibration.
MAX_PRINT_DPI = 2400
_COMMON_DPI = (72, 75, 96, 100, 120, 144, 150, 180, 200, 220, 240, 300, 350, 400, 600, 1200, 2400)
_NO_UNIT = {"", "none", "pixel", "px", "voxel", "frame", "unknown", "dimensionless", "???", "-"}
_TIMES = ("second", "minute", "hour", "day")


class UnknownUnit(str):
    """Stands for no unit, like "", but remembers the file's spelling so that a note can name it."""

    spelling: str


def step_of(size: float, unit: object) -> AxisStep:
    """Make a step from a unit as some file spells it. A unit that is not known is dropped."""
    word = str(unit).strip()
    plain = word.lower().replace("metre", "meter") if len(word) > 2 else word
    spellings = {plain, plain.removesuffix("s")} if len(word) > 3 else {plain}
    for name, entry in _UNITS.items():
        if spellings & {name, *entry[1:]}:
            return AxisStep(float(size), name)
    if spellings & _NO_UNIT:
        return AxisStep(float(size))
    unknown = UnknownUnit()
    unknown.spelling = word
    return AxisStep(float(size), unknown)


def symbol_of(step: AxisStep) -> str | None:
    return _UNITS[step.unit][1] if step.unit else None


def text_of(step: AxisStep) -> str:
    return f"{step.size:.4g} {symbol_of(step) or ''}".strip()


def is_print_dpi(dpi: float) -> bool:
    return round(dpi) <= MAX_PRINT_DPI


def is_common_dpi(dpi: float) -> bool:
    return any(abs(dpi - common) < 0.03 for common in _COMMON_DPI)


def is_time(step: AxisStep | None) -> bool:
    return step is not None and step.unit.endswith(_TIMES)


def is_length(step: AxisStep | None) -> bool:
    return step is not None and bool(step.unit) and not is_time(step)


def size_in(step: AxisStep, unit: str) -> float:
    """A step in no unit, or in one of the other kind, keeps its number."""
    if not (step.unit and unit) or step.unit == unit or is_time(step) != is_time(AxisStep(1, unit)):
        return step.size
    return step.size * _UNITS[step.unit][0] / _UNITS[unit][0]


def in_microns(step: AxisStep) -> AxisStep:
    """A length in the unit that microscopists expect; any other step as it is."""
    return AxisStep(size_in(step, "micrometer"), "micrometer") if is_length(step) else step
