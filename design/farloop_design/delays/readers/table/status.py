"""Columns such as `status` or `lost`, which mark a round whose delay is only a placeholder."""

from collections.abc import Callable
from statistics import mode

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.words import counted
from farloop_design.delays.readers.reading import quoted
from farloop_design.delays.readers.table import titles
from farloop_design.delays.readers.table.cells import LOSS_WORDS, word_in
from farloop_design.delays.readers.table.column import Column

_TRUE, _FALSE = {"1", "1.0", "true", "yes", "y"}, {"0", "0.0", "false", "no", "n"}


def loss_test(column: Column) -> Callable[[str], float] | None:
    """Of the `word_in` a cell: 1 for a loss, 0 for an answer, and NaN if it may be either."""
    title, sample = column.title, list(map(word_in, column.sample))
    words = set(sample) - {""}
    if words and words <= _TRUE | _FALSE and title.unit is None:
        flag = title.words - {"is", "was", "packet", "out", "flag"}
        if flag and flag <= titles.LOST_FLAG and not (words <= _TRUE):
            return _TRUE.__contains__
        if flag and flag <= titles.ANSWERED_FLAG:
            return _FALSE.__contains__
    is_code = title.says(titles.STATUS - {"error", "result"})  # Those may be measurements.
    if not title.says(titles.STATUS | titles.REMARK) or (column.is_numeric and not is_code):
        return None
    if "success" in words:  # There are many ways to fail, and no list has them all.
        return lambda word: bool(word) and not word.startswith(("success", "ok"))
    usual = {"", "ok", mode([word for word in sample if not LOSS_WORDS.search(word)] or [""])}

    def test(word: str) -> float:
        if word in usual:
            return 0.0
        if word in column.source.lost or LOSS_WORDS.fullmatch(word):
            return 1.0
        return np.nan if title.says(titles.STATUS) else 0.0

    return test


def unexplained(columns: list[Column], marks: dict[Column, Array], round_trips: Array) -> list[str]:
    """Warnings of what may be losses, and was not taken so."""
    warnings = []
    for column in columns:
        if column not in marks:
            if column.title.says(titles.LOST_COUNT) and column.values.any():
                warnings.append(f"column {column.label} is not used; give each lost round a row")
        elif rows := np.flatnonzero(np.isnan(marks[column]) & np.isfinite(round_trips)).tolist():
            first = "".join(f", such as {quoted(cell)}" for cell in column.sample[rows[0] :][:1])
            warnings.append(
                f"column {column.label} is not as usual in {counted(len(rows), 'answered round')}"
                f"{first}; if that marks a loss, name it with {column.source.spell(lost=None)}"
            )
    return warnings
