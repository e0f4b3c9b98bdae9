"""How a result shows itself: as columns, as a DataFrame, in a notebook and as a figure."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from html import escape
from importlib import import_module
from typing import Any

import numpy as np

PLOT_BACKEND = "farloop.figures.results"
"""Its `figure_of` draws a result. Named and not imported, so this package needs no matplotlib."""
_ROWS_SHOWN = 12


class Displayed(ABC):
    """A result gives `to_dict` and `_facts`, and gets the rest."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Columns of equal length, by name."""

    @abstractmethod
    def _facts(self) -> Mapping[str, object]:
        """What a reader wants first, by name."""

    def to_frame(self) -> Any:
        """`to_dict()` as a pandas DataFrame."""
        try:
            pandas = import_module("pandas")
        except ImportError:
            raise ImportError(
                "to_frame() needs pandas: pip install pandas. to_dict() has the same columns"
            ) from None
        return pandas.DataFrame(self.to_dict())

    def plot(self) -> Any:
        """A matplotlib Figure. A notebook shows it, and `savefig` saves it."""
        return import_module(PLOT_BACKEND).figure_of(self)

    def __repr__(self) -> str:
        facts = (f"{name}={_words(value, quoted=True)}" for name, value in self._facts().items())
        return f"{type(self).__name__}({', '.join(facts)})"

    def _repr_html_(self) -> str:
        facts = "".join(_row([name], [value]) for name, value in self._facts().items())
        columns = self.to_dict()
        count = max(map(len, columns.values()), default=0)
        shown = zip(*(column[:_ROWS_SHOWN] for column in columns.values()), strict=True)
        rows = _row(columns, []) + "".join(_row([], row) for row in shown)
        more = f"<p>The first {_ROWS_SHOWN} of {count:,} rows.</p>" * (count > _ROWS_SHOWN)
        # The classes keep MathJax from reading a user's $ as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><b>{type(self).__name__}</b>'
            f"<table>{facts}</table><table>{rows}</table>{more}</div>"
        )


def columns_of(rows: Iterable[Mapping[str, object]]) -> dict[str, Any]:
    """From rows that all have the same keys."""
    listed = list(rows)
    return {key: [row[key] for row in listed] for key in (listed[0] if listed else ())}


def _row(heads: Iterable[object], cells: Iterable[object]) -> str:
    tagged = [*(("th", each) for each in heads), *(("td", each) for each in cells)]
    return f"<tr>{''.join(f'<{t}>{escape(_words(each))}</{t}>' for t, each in tagged)}</tr>"


def _words(value: object, quoted: bool = False) -> str:
    if isinstance(value, np.ndarray):
        text = np.array2string(value, separator=", ", threshold=72, formatter={"all": _words})
        return " ".join(text.split())
    if isinstance(value, float):
        # A λ just below 1 must not read as 1.
        return repr(float(value)) if 0 < abs(1 - value) < 1e-5 else f"{value:.6g}"
    return repr(value) if quoted else str(value)
