"""Units of length and time, named as OME-Zarr names them."""

from napari_histeq.io.picture import Step

# name: (size in metres or seconds, the symbol in OME-XML, other spellings)
_UNITS: dict[str, tuple[float, str, *tuple[str, ...]]] = {
    "angstrom": (1e-10, "Å"),
    "nanometer": (1e-9, "nm"),
    "micrometer": (1e-6, "µm", "μm", "um", "micron", "microns", "\\u00B5m"),
    "millimeter": (1e-3, "mm"),
    "centimeter": (1e-2, "cm"),
    "inch": (0.0254, "in"),
    "meter": (1.0, "m"),
    "microsecond": (1e-6, "µs", "usec"),
    "millisecond": (1e-3, "ms", "msec"),
    "second": (1.0, "s", "sec"),
    "minute": (60.0, "min"),
    "hour": (3600.0, "h"),
}


def step_of(size: float, unit: object) -> Step:
    """A step in a unit as some file spells it. One that is not known is dropped."""
    names = (name for name, entry in _UNITS.items() if unit == name or unit in entry[1:])
    return Step(float(size), next(names, ""))


def symbol_of(step: Step) -> str | None:
    return _UNITS[step.unit][1] if step.unit else None


def size_in(step: Step, unit: str) -> float:
    if not step.unit or step.unit == unit:
        return step.size
    return step.size * _UNITS[step.unit][0] / _UNITS[unit][0]
