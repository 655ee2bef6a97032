"""Finding installed fonts that have the characters of a text, such as a Chinese file name."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache

from matplotlib.font_manager import findSystemFonts, fontManager
from matplotlib.ft2font import FT2Font

# The first of these that is installed is used; later ones supply the glyphs that it lacks.
_USUAL_FONTS = ("Arial", "Helvetica", "Liberation Sans", "DejaVu Sans")


@cache
def list_usual_fonts() -> list[str]:
    """Return the names of the preferred fonts that are installed."""
    installed = {font.name for font in fontManager.ttflist}
    return [name for name in _USUAL_FONTS if name in installed]


def find_extra_fonts(text: str) -> list[str]:
    """Return the names of further fonts that are needed to draw `text`."""
    found = (_find_font(character) for character in text if not character.isascii())
    return [name for name in dict.fromkeys(found) if name and name not in _USUAL_FONTS]


def describe_missing_glyphs(texts: Iterable[str]) -> list[str]:
    """Return a note if some characters will be drawn as boxes, and otherwise no notes."""
    characters = {x for text in texts for x in text if x.isprintable() and not x.isascii()}
    missing = sorted(character for character in characters if not _find_font(character))
    if not missing:
        return []
    return [f"no installed font has {''.join(missing[:12])}, so boxes are drawn; install Noto Sans"]


@cache
def _find_font(character: str) -> str | None:
    # matplotlib's own list is stale if a font was installed after its first run.
    usual = [font.fname for font in fontManager.ttflist if font.name == "DejaVu Sans"]
    for path in (*usual[:1], *_list_system_fonts()):
        with suppress(OSError, RuntimeError, NotImplementedError):  # a font that cannot be used
            font = FT2Font(path)
            if font.scalable and font.get_char_index(ord(character)):
                if font.family_name not in {known.name for known in fontManager.ttflist}:
                    fontManager.addfont(path)
                return font.family_name
    return None


@cache
def _list_system_fonts() -> list[str]:
    """List the installed font files, with regular sans-serif ones first."""
    return sorted(
        findSystemFonts(), key=lambda path: ("Sans" not in path, "Regular" not in path, path)
    )
