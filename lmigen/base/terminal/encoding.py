"""Keep symbols such as ∞ readable where the standard streams use a legacy code page."""

import codecs
import io
import os
import sys
import unicodedata

_HANDLER = "lmigen-spelling"
_SPELLINGS = {
    "∞": "-infinity",
    "≤": "<=",
    "≥": ">=",
    "≺": "<",
    "≻": ">",
    "⪯": "<=",
    "⪰": ">=",
    "≈": "~",
    "≠": "!=",
    "±": "+/-",
    "−": "-",
    "·": "*",
    "×": "x",
    "°": "deg ",
    "→": "->",
    "…": "...",
}


def configure_streams() -> None:
    """Make standard output and standard error accept any text.

    Windows gives a pipe or a file its legacy code page, so those get UTF-8 unless PYTHONIOENCODING chooses an encoding.
    Any symbol that a stream's encoding still lacks is spelt in ASCII.
    """
    codecs.register_error(_HANDLER, _spell_in_ascii)
    prefers_utf8 = os.name == "nt" and not os.environ.get("PYTHONIOENCODING")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = "utf-8" if prefers_utf8 and not stream.isatty() else stream.encoding
            stream.reconfigure(encoding=encoding, errors=_HANDLER)


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    """Replace the first character that cannot be encoded: by its usual spelling, its Greek name, or its escape."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    described = unicodedata.name(character, "").split()
    if character == "∞" and not error.object[: error.start].endswith("H"):
        spelling = "inf"
    elif character in _SPELLINGS:
        spelling = _SPELLINGS[character]
    elif len(described) == 4 and described[0] == "GREEK":  # as in GREEK SMALL LETTER GAMMA
        spelling = described[-1].lower() if character.islower() else described[-1].title()
    else:
        spelling = character.encode("ascii", "backslashreplace").decode()
    return spelling, error.start + 1
