"""One column: what its first rows show, and how its cells become numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from farloop_design.common.arrays import LARGEST, Array
from farloop_design.delays.readers.clock import epoch_unit, past_midnights, stamp_seconds
from farloop_design.delays.readers.reading import quoted
from farloop_design.delays.readers.source import Source
from farloop_design.delays.readers.table import cells
from farloop_design.delays.readers.table.layout import Block, Layout
from farloop_design.delays.readers.table.titles import SEQUENCE, Title
from farloop_design.delays.readers.units import UNITS

LARGEST_COUNT = 1e20  # Above a counter of 64 bits.
LATEST_TIME = 1e12  # Seconds. Above a clock that counts from the year 1, or from Julian day 0.
_MAX_WORDS = 10  # Each new word for loss costs a pass over the block; past this, go cell by cell.


@dataclass(frozen=True, eq=False)
class Column:
    source: Source
    layout: Layout
    index: int
    has_losses: bool = True
    """Whether a word may stand for a number that never came."""
    _gaps: dict[str, float | str] = field(default_factory=dict)
    """The words for loss, and the empty cells, that have been met so far."""

    @property
    def title(self) -> Title:
        return self.layout.titles[self.index]

    @property
    def label(self) -> str:
        return quoted(self.title.text) if self.title.text else str(self.index + 1)

    @cached_property
    def sample(self) -> list[str]:
        return [cells.tidy(row[self.index]) for row in self.layout.sample]

    @cached_property
    def quantities(self) -> list[tuple[str, str | None]]:
        return list(filter(None, map(cells.quantity, self.sample)))

    @cached_property
    def _stamps(self) -> list[float]:
        return [stamp for stamp in map(stamp_seconds, self.sample) if stamp is not None]

    @property
    def holds_stamps(self) -> bool:
        return len(self._stamps) > len(self.quantities)

    @cached_property
    def values(self) -> Array:
        """The first values, roughly, in the column's own unit."""
        if self.holds_stamps:
            return past_midnights(np.array(self._stamps))
        mark = self.decimal_mark or "."
        values = np.array([cells.number(digits, mark) for digits, _ in self.quantities], float)
        return values.clip(-LARGEST, LARGEST)

    @cached_property
    def is_numeric(self) -> bool:
        return len(self.values) >= max(1, sum(map(cells.is_text, self.sample)))

    @property
    def has_text(self) -> bool:
        return any(map(cells.is_text, self.sample))

    @cached_property
    def only_rises(self) -> bool:
        """Or only falls, as a clock does in a log with its newest row first."""
        steps = np.diff(self.values)
        against = min(np.sum(steps < 0), np.sum(steps > 0))
        return bool(steps.any() and against <= len(steps) // 20)

    @cached_property
    def counts(self) -> bool:
        steps = np.abs(np.diff(self.values))
        steps = steps[steps > 0] if self.title.says(SEQUENCE) else steps  # a request and its reply
        # Sequence numbers also fall: they wrap, start again, or come late.
        may_count = self.only_rises or (self.title.says(SEQUENCE) and len(steps) > 0)
        return may_count and not self.holds_stamps and bool(np.mean(steps == 1) >= 0.5)

    @cached_property
    def clock_unit(self) -> str | None:
        """The unit of a column of dates, which their form or their size gives away."""
        if self.holds_stamps:
            return "s"
        return epoch_unit(float(np.median(self.values))) if len(self.values) else None

    @cached_property
    def unit_in_cells(self) -> str | None:
        return next((unit for _, unit in self.quantities if unit), None)

    @cached_property
    def decimal_mark(self) -> str | None:
        """What tells 1,234 from 1.234: this column, then the others, then the separator."""
        own = cells.sure_marks(digits for digits, _ in self.quantities)
        if own:
            return own.pop() if len(own) == 1 else None
        found = (cells.quantity(cell) for row in self.layout.sample[:50] for cell in row)
        others = cells.sure_marks(quantity[0] for quantity in found if quantity)
        doubtful = [m[1] for d, _ in self.quantities if (m := cells.DOUBTFUL.fullmatch(d))]
        separator = self.layout.separator
        is_rare = 2 * len(doubtful) < len(self.quantities)
        if not is_rare and doubtful:
            # Thousands in most rows would be delays of over a second, unless the unit is small.
            is_small = self.title.unit in ("us", "ns")
            if not is_small or others == {doubtful[0]}:
                return doubtful[0]
        if len(others) == 1:
            return others.pop()
        if separator in (",", ";"):
            return "." if separator == "," else ","
        if doubtful[:1] == [","] and len(self.quantities) >= 20 and is_rare:
            return "."
        return "." if doubtful[:1] == ["."] and not is_rare else None

    @cached_property
    def _shows_commas(self) -> bool:
        """Whether the first rows speak for decimal commas, and not only the separator."""
        found = (cells.quantity(cell) for row in self.layout.sample for cell in row)
        numbers = [quantity[0] for quantity in found if quantity]
        return any("," in digits for digits in numbers) or "," in cells.sure_marks(numbers)

    def read(self, block: Block, unit: str | None = "s", largest: float = LARGEST_COUNT) -> Array:
        """In seconds. A bare number is in `unit`. An empty cell is NaN, and a loss infinite."""
        values = self._read_at_once(block.cells[self.index], unit)
        if values is None:
            values = self.convert(block, lambda text: self._read_cell(block, text, unit))
        is_absurd = (np.abs(values) > largest) & np.isfinite(values)
        self.refuse(block, is_absurd, f"a size of at most {largest:g}")
        return values

    def convert(self, block: Block, value_of: Callable[[str], float]) -> Array:
        """`value_of` is asked once for each distinct cell."""
        texts = block.cells[self.index]
        values = {text: value_of(text) for text in dict.fromkeys(texts)}
        return np.fromiter(map(values.__getitem__, texts), float, len(texts))

    def refuse(self, block: Block, is_bad: NDArray[np.bool_], expected: str) -> None:
        """The first bad cell, if there is one."""
        if is_bad.any():
            row = int(is_bad.argmax())
            found = block.cells[self.index][row]
            raise self.source.refusal(block.lines[row], found, expected, self.label)

    def _read_at_once(self, texts: list[str], unit: str | None) -> Array | None:
        """For cells that, but for the odd empty one or word for loss, Python reads as they are."""
        if self.holds_stamps or not texts:
            return None
        joined = "\n".join(texts)
        if "_" in joined or joined.count("\n") >= len(texts):
            return None
        if self.decimal_mark != ".":
            if "." in joined or (self.decimal_mark is None and "," in joined):
                return None
            joined = joined.replace(",", ".")
        if self.unit_in_cells:
            unit = self.unit_in_cells
            if joined.count(unit) != len(re.findall(r"\d.*", joined)):
                return None
            joined = joined.replace(unit, "")
        if unit is None:
            return None
        if self.unit_in_cells or self.decimal_mark == ",":
            texts = joined.split("\n")
        for _ in range(_MAX_WORDS):
            rest = iter(texts)
            try:
                spelled = map(self._gaps.get, rest, texts) if self._gaps else rest
                values: Array = np.fromiter(map(float, spelled), float, len(texts))
                return values / UNITS[unit]
            except ValueError:
                word = texts[len(texts) - sum(1 for _ in rest) - 1]
                if (gap := cells.absence(word)) is None:
                    break
                self._gaps[word] = gap
        return None

    def _read_cell(self, block: Block, text: str, unit: str | None) -> float:
        if self.holds_stamps and (stamp := stamp_seconds(text.strip())) is not None:
            return stamp
        if (gap := cells.absence(text)) is not None:
            return gap
        found = None if self.holds_stamps else cells.quantity(text)
        expected = "a time" if self.holds_stamps else "a number"
        expected += ", an empty cell, or a word for loss such as 'timeout'" * self.has_losses
        if found is not None:
            # Many programs write decimal points between semicolons.
            is_sure = self.decimal_mark != "," or "." not in found[0] or self._shows_commas
            mark = self.decimal_mark if is_sure else None
            value, unit = cells.number(found[0], mark), found[1] or unit
            if value is None:
                expected = "one that cannot be thousands and decimals both; save it with no"
                expected += " thousands separator, and as CSV"
            elif unit is None:
                option = self.source.spell(unit=None)
                expected = f"a unit, as in the other cells; or give one with {option}"
            else:
                return value / UNITS[unit]
        refuse = self.source.unreadable if self.has_losses and not found else self.source.refusal
        raise refuse(block.lines[block.cells[self.index].index(text)], text, expected, self.label)
