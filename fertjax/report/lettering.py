"""Users' labels in figures: never mathematics, and in a font that has their letters."""

import re
from functools import cache

from matplotlib import font_manager
from matplotlib.text import Text

_LONGEST = 48


def printable(text: str) -> str:
    """The text without the control characters that XML forbids."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


def shorten(name: str, most: int = _LONGEST) -> str:
    """Drop the middle of a long name: joined keys often differ only at the end."""
    name, half = name.replace("\n", " "), (most - 1) // 2
    return name if len(name) <= most else f"{name[:half]}…{name[-half:]}"


def write_literally(artist: Text, text: str) -> None:
    """Make `artist` show exactly `text`."""
    text = printable(text)
    artist.set(text=text, parse_math=False, usetex=False)
    fallbacks = dict.fromkeys(_family_with(each) for each in text if not each.isascii())
    if fallbacks:
        artist.set_fontfamily([*artist.get_fontfamily(), *filter(None, fallbacks)])


def has_font(text: str) -> bool:
    """Whether the installed fonts can draw every letter."""
    return all(each.isascii() or _family_with(each) for each in printable(text))


@cache
def _family_with(letter: str) -> str | None:
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    for font in sorted(upright, key=lambda f: (f.name != "DejaVu Sans", "Sans" not in f.name)):
        # Matplotlib's Last Resort font has a placeholder for every letter.
        if font.weight in (400, "normal") and not font.name.startswith("Last Resort"):
            try:
                if font_manager.get_font(font.fname).get_char_index(ord(letter)):
                    return font.name
            except (OSError, RuntimeError):
                continue
    return None
