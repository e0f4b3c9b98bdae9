"""Parses TOML and JSON, and explains the slips that people and word processors make in them."""

import json
import re
import tomllib
from typing import Any

from farloop.files.documents.lines import TOKEN
from farloop.files.documents.problems import shown, shown_line
from farloop_design.common.errors import InputError

MAX_DEPTH = 32  # Of keys and brackets. Ours go five deep, and tomllib's time grows with its square.
MAX_VALUES = 1_000_000  # The largest design, of 64 states and 32 inputs on 32 logs, has a third.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_LONG_KEY = re.compile(rf"(?:\.{_KEY_PART}){{{MAX_DEPTH}}}")
_NESTS = (dict, list)
_BACKSLASH_HINT = "a backslash in double quotes starts an escape: write / or \\\\ for it"
# Each pattern is tried on the line without its comment, and with its strings emptied.
_SHARED_HINTS = {
    r"^```": "remove the Markdown fence around the file",
    r"[“”„‟‘’«»]": 'write straight quotes (") for the curly ones',
    r"[−–—‐‑]": "write a plain minus sign (-) for the dash",
    r"[^\S \t]|[\u200b-\u200d\u2060\ufeff]": "retype the line: it has an invisible character",
    r"[\d\]]\s*;\s*[-\d\[.]": "write a matrix as a list of rows, such as [[0, 1], [49, 0]]",
    r"[=:]\s*[-+]?\d+,\d": "write a decimal point, not a decimal comma",
    r"(?<![\w.])0\d": "write a decimal point, not a decimal comma, and no zero in front",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "write a digit on both sides of a decimal point, as in 0.5",
    r"[\d\]]\s+[-+\d\[]|\]\[": "put commas between the entries",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
}
_TOML_HINTS = {
    r"^(//|%|;)": "a comment starts with #",
    **_SHARED_HINTS,
    r"\d\s*%": "write a fraction, such as 0.05 for 5%",
    r"\b(Inf|INF|[Ii]nfinity)\b|∞": "write inf for no limit",
    r"\bpi\b|π|\d\s*[*/^]\s*\d": "write the number itself: TOML does no arithmetic",
    r"^\s*[\w.]+\s*:": "write = between a key and its value",
    r"=\s*(\d+\.?\d*\s*[a-df-zµμ]|(?!inf|nan|true|false)[A-Za-z])": (
        'put text and durations in quotes, as in "auto" or "80 ms"'
    ),
    r"\{[^}]*$": "a table in { } must close on the same line",
}
_JSON_HINTS = {
    r"//|/\*|^$": "JSON has no comments",
    **_SHARED_HINTS,
    r"''": 'JSON takes double quotes (") only',
    r"\bNone\b": "write null for None",
    r"[{,]\s*\w+\s*[:=]|^\s*\w+\s*[:=]": 'write each key in quotes, as in {"F1": [[-5.5, -0.8]]}',
}


def parse_toml(text: str, name: str) -> dict[str, Any]:
    if key := _LONG_KEY.search(text):
        line = text.count("\n", 0, key.start()) + 1
        raise InputError(
            f"{name}, line {line}: found a key of over {MAX_DEPTH} dotted parts, expected one "
            "such as plant.parameters"
        )
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        reason, _, position = str(error).rpartition(" (at ")
        number = re.match(r"line (\d+)", position)
        line = int(number[1]) if number else text.rstrip().count("\n") + 1
        if text.lstrip().startswith("{"):
            raise InputError(f"{name}: found JSON, expected a rig file in TOML") from None
        if reason.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
            reason = "This key or table is given twice"
        raise _syntax_error(name, text, line, "TOML", reason, _TOML_HINTS) from None
    except (RecursionError, ValueError):
        raise _out_of_proportion(name) from None
    _check_depth(document, name)
    return document


def parse_json(text: str, name: str) -> Any:
    def table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = {}
        for key, value in pairs:
            if key in found:
                raise InputError(f"{name}: found the key {shown(key)} twice, expected it once")
            found[key] = value
        return found

    if not text.strip():
        raise InputError(f"{name}: found an empty file, expected JSON")
    if (count := text.count(",") + text.count("[") + text.count("{")) > MAX_VALUES:
        raise InputError(f"{name}: found about {count:,} values, expected {MAX_VALUES:,} at most")
    try:
        document = json.loads(text, object_pairs_hook=table)
    except json.JSONDecodeError as error:
        reason = error.msg.removesuffix(" at").removesuffix(" starting")
        before, after = text[: error.pos].rstrip(), text[error.pos :].strip()
        if before.endswith(",") and after.startswith(("}", "]")):
            reason = "JSON allows no comma before a closing bracket"
        elif not after:
            reason = "The file ends too early"
        line = error.lineno if after else before.count("\n") + 1
        raise _syntax_error(name, text, line, "JSON", reason, _JSON_HINTS) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise _out_of_proportion(name) from None
    _check_depth(document, name)
    return document


def _check_depth(document: object, name: str) -> None:
    level = [document]
    for _ in range(MAX_DEPTH):
        nests = (v.values() if isinstance(v, dict) else v for v in level if isinstance(v, _NESTS))
        level = [inner for nest in nests for inner in nest]
    if level:
        raise _out_of_proportion(name)


def _syntax_error(
    name: str, text: str, number: int, language: str, reason: str, hints: dict[str, str]
) -> InputError:
    line = text.split("\n")[number - 1].strip(" \t")
    code = TOKEN.sub(_without_text, line[:1000])
    hint = next((hint for pattern, hint in hints.items() if re.search(pattern, code)), None)
    if "\\" in line and re.search(r"escape|hex value", reason):
        hint = _BACKSLASH_HINT
    return InputError(
        f"{name}, line {number}: found {shown_line(line)}, expected valid {language}. {reason}"
        + (f"; {hint}" if hint else "")
    )


def _without_text(token: re.Match[str]) -> str:
    first = token[0][0]
    return "" if first == "#" else first * 2 if first in "\"'" else token[0]


def _out_of_proportion(name: str) -> InputError:
    return InputError(
        f"{name}: found brackets over {MAX_DEPTH} deep or a number of thousands of digits, "
        "expected ordinary values"
    )
