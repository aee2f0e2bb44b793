"""Output on a terminal, or into a pipe, whose encoding lacks some of our characters."""

import codecs
import sys
import unicodedata

_HANDLER = "ed-plugin-spell-out"
_SPELLINGS = {"·": "*", "×": "x", "²": "^2", "³": "^3", "−": "-", "–": "-", "ᵀ": "'", "λ": "lambda"}


def spell_out_what_cannot_be_shown() -> None:
    codecs.register_error(_HANDLER, _spell_out)
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelling, error.object[error.start : error.end])), error.end


def _spelling(character: str) -> str:
    """ι is iota and ü is u. What has no such form is a question mark."""
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if (name := unicodedata.name(character, "")).startswith("GREEK SMALL LETTER "):
        return name.split()[3].lower()
    return unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode() or "?"
