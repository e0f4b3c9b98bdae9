"""What one cell holds: a number in any of its spellings, a time, a word for loss, or nothing."""

import re
import unicodedata
from collections.abc import Iterable
from math import inf, nan

from farloop_design.delays.readers.clock import stamp_seconds
from farloop_design.delays.readers.units import unit_named

_NOTHING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "nil", "<na>", "nat"}
_LOSS_MARKS = {*"- -- --- – — * x inf +inf infinity ∞ t/o none false".split()}  # noqa: SIM905
NO_ANSWER = (
    r"(?:request )?time[d_ -]{0,2}out|lost|dropped|missed|no[_ -]?(?:reply|answer|response)"
    r"|(?:destination ?)?(?:host ?|network ?)?unreachable|unanswered|verloren|zeitüberschreitung"
    r"|perdue?|perdid[oa]"
)
LOSS_WORDS = re.compile(
    rf"\b(?:{NO_ANSWER}|loss|drop|missing|fail(?:ed|ure)?|error|verlust|perso)\b", re.IGNORECASE
)
_QUANTITY = re.compile(
    r"(?:[^\W\d]*[=<] ?)?"  # as in "time=12 ms" and "<1 ms"
    r"([+-]?[.,]?\d(?:[\d.,' ]{0,60}\d)?\.?(?:[eE][+-]?\d\d?\d?)?) ?([^\W\d_]+\.?)?"
)
_PLAIN = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
"""1,234 and 1.234 are a thousand in one country, and about one in another."""


def tidy(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("’", "'")
    return cell.strip().strip("'").strip()


def word_in(cell: str) -> str:
    return tidy(cell).lower().strip(".!")


def absence(cell: str) -> float | None:
    """NaN for a cell that holds nothing, infinity for one that says "lost", or else None."""
    word = tidy(cell).lower()
    if word in _NOTHING:
        return nan
    return inf if word in _LOSS_MARKS or LOSS_WORDS.fullmatch(word.strip(".!()[]<>")) else None


def quantity(cell: str) -> tuple[str, str | None] | None:
    """A cell's digits, and its unit of time if it has one."""
    match = _QUANTITY.fullmatch(tidy(cell))
    if match is None or not (_PLAIN.fullmatch(match[1]) or _GROUPED.fullmatch(match[1])):
        return None
    if match[2] is None:
        return match[1], None
    unit = unit_named(match[2])
    return None if unit is None else (match[1], unit)


def is_value(cell: str) -> bool:
    return quantity(cell) is not None or stamp_seconds(tidy(cell)) is not None


def is_text(cell: str) -> bool:
    return not is_value(cell) and absence(cell) is None


def number(digits: str, decimal_mark: str | None) -> float | None:
    """The value of a quantity's digits; None if that takes a decimal mark that is not known."""
    if doubtful := DOUBTFUL.fullmatch(digits):
        if decimal_mark is None:
            return None
        return float(digits.replace(doubtful[1], "." if doubtful[1] == decimal_mark else ""))
    if grouped := _GROUPED.fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    return float(digits.replace(",", "."))


def sure_marks(numbers: Iterable[str]) -> set[str]:
    """The decimal marks shown by those of a quantity's digits that can be read only one way."""
    marks = set()
    for digits in numbers:
        if DOUBTFUL.fullmatch(digits):
            continue
        if grouped := _GROUPED.fullmatch(digits):
            marks.add(grouped[2] or {".": ",", ",": "."}.get(grouped[1], ""))
        else:
            marks.update(mark for mark in ".," if mark in digits)
    return marks - {""}
