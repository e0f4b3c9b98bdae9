"""Spells out a symbol that the output's encoding lacks, as in a pipe on Windows."""

import codecs
import io
import sys
import unicodedata

_SPELL_OUT = "farloop.spell_out"
_PLAIN = {"±": "+/-", "²": "^2", "³": "^3", "×": "x", "µ": "u", "μ": "u", "°": " deg", "Ω": "ohm"}
_PLAIN |= {"≥": ">=", "≤": "<=", "≈": "~", "−": "-", "–": "-", "—": "-", "∞": "inf", "█": "#"}


def _spelt(character: str) -> str:
    name = unicodedata.name(character, "")
    if character not in _PLAIN and name.startswith("GREEK SMALL LETTER "):
        return name.split()[3].lower().replace("lamda", "lambda")
    return _PLAIN.get(character, "?")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


codecs.register_error(_SPELL_OUT, _spell_out)


def spell_out_in_all_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)
