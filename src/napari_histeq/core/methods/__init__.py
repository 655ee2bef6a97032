"""The methods. Every module here is loaded, and enters its methods in the catalogue."""

import importlib
import pkgutil
from collections.abc import Mapping
from types import MappingProxyType

from napari_histeq.core.spec.catalogue import REGISTRY, Family, Method

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

METHODS: Mapping[str, Method] = MappingProxyType(
    {name: entry for family in Family for name, entry in REGISTRY.items() if entry.family is family}
)


def find_method(name: object) -> Method:
    """Look a method up by its name, in any case. An unknown name is a `ValueError`."""
    if not isinstance(name, str):
        raise TypeError(f"method must be a name such as 'he'; got a {type(name).__name__}")
    if name.strip().lower() not in METHODS:
        raise ValueError(f"there is no method {name!r}; the methods are {', '.join(METHODS)}")
    return METHODS[name.strip().lower()]
