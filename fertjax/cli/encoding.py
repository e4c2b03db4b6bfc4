"""Print on a terminal or pipe whose encoding lacks Greek letters, or those of users' labels."""

import codecs
import io
import sys
import unicodedata

_SIGNS = {"≤": "<=", "≥": ">=", "−": "-", "±": "+/-", "×": "x", "√": "sqrt", "²": "^2", "³": "^3"}
_SIGNS |= {"⁴": "^4", "…": "..."}


def spell_out_what_cannot_be_encoded() -> None:
    """Have standard output and error write φ as `phi`, and other such letters as escapes."""
    codecs.register_error("fertjax", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="fertjax")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    match unicodedata.name(letter, "").split():
        case ["GREEK", case, "LETTER", name]:
            text = name.title() if case == "CAPITAL" else name.lower()
        case _:
            text = _SIGNS.get(letter, ascii(letter)[1:-1])
    return text, error.start + 1
