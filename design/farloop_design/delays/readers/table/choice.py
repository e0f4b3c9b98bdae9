"""Which columns give the round trips. Where that is open to doubt, the user chooses."""

import re
from dataclasses import dataclass

import numpy as np

from farloop_design.common.errors import InputError
from farloop_design.delays.readers.reading import Undecided, quoted
from farloop_design.delays.readers.table import titles
from farloop_design.delays.readers.table.column import Column
from farloop_design.delays.readers.table.layout import Block

PACKET = re.compile(r"(?i)\b(?:(request(?! timed)|query(?! resp))|(?<!no )(reply|response))\b")


@dataclass(frozen=True)
class Choice:
    """One column; or `first` plus `second` (up and down); or minus (received and sent)."""

    first: Column
    sign: str = ""
    second: Column | None = None

    @property
    def columns(self) -> list[Column]:
        return [self.first] if self.second is None else [self.first, self.second]

    @property
    def subject(self) -> str:
        word = " plus " if self.sign == "+" else " minus "
        return "column " + word.join(column.label for column in self.columns)

    def unit_of(self, column: Column) -> str | None:
        """As the file states it."""
        is_clock = self.sign == "-" or column.holds_stamps
        return column.title.unit or (column.clock_unit if is_clock else None)

    @property
    def lacks_unit(self) -> bool:
        return not all(self.unit_of(column) or column.unit_in_cells for column in self.columns)

    @property
    def option(self) -> str:
        return self.sign.join(map(_name_for_option, self.columns))


def choose(columns: list[Column], wanted: str | None) -> Choice:
    source, layout = columns[0].source, columns[0].layout
    if wanted is not None and (choice := _named(columns, wanted)):
        return choice
    plausible = _plausible(columns)
    choices = [choice for choice in plausible if not choice.first.title.says(titles.SUMMARY)]
    above = titles.Title.of(" ".join(source.head[: layout.first_line - 1][-2:]))
    is_summary = len(above.words & titles.SUMMARY) > 2 or len(choices) < len(plausible)
    problem = "has more than one column that could be" if choices else "names no column as"
    problem = f"{problem} the round trip" if wanted is None else f"has no column {quoted(wanted)}"
    if wanted is None:
        if is_summary and not any(c.sign or c.first.title.says(titles.DELAY) for c in choices):
            raise source.summaries()
        if any(map(lists_packets, columns)) and not any(map(_is_delay_by_name, columns)):
            raise InputError(
                f"{source.name} lists packets, not round trips. In Wireshark, right-click a reply's"
                " Response time (icmp.resptime), choose Apply as Column, and export it again"
            )
        if len(choices) == 1:
            return choices[0]
        if len(columns[0].sample) == 1 and not layout.header:
            raise InputError(f"{source.name}: found one row of numbers; expected a round a row")
    if wanted is not None or not choices:
        rest = [c for c in columns if c.is_numeric and not (_is_counter(c) or c.title.is_no_time)]
        choices += [choice for choice in map(Choice, rest) if choice not in choices]
        problem += f" (for two, {source.spell(column=None)} takes UP+DOWN or RECEIVED-SENT)"
    raise Undecided(f"{source.name} {problem}", [{"column": each.option} for each in choices])


def lists_packets(column: Column) -> bool:
    """As a capture does, with a row for the request and another for its reply."""
    if column.title.text == "Info" and any(t.text == "Protocol" for t in column.layout.titles):
        return True
    found = (PACKET.search(cell) for cell in column.sample if not column.is_numeric)
    return len({match.lastindex for match in found if match}) == 2


def is_clock(column: Column) -> bool:
    title = column.title
    if not column.is_numeric or title.is_no_time or _is_delay_by_name(column):
        return False
    if column.clock_unit is not None:
        return column.only_rises or bool(column.values.min() > 60)
    return column.only_rises and title.says(titles.CLOCK | titles.SENT | titles.RECEIVED)


def _is_delay_by_name(column: Column) -> bool:
    """Rising times called "response_time" are a clock's, and a rising "ping" counts them."""
    title = column.title
    has_sent = any(other.says(titles.SENT) for other in column.layout.titles)
    if column.only_rises and has_sent and title.says(titles.RECEIVED | titles.SENT):
        return False
    if column.counts and title.words == {"ping"} and title.unit is None:
        return False
    return title.says(titles.DELAY) and not title.is_no_time


def _plausible(columns: list[Column]) -> list[Choice]:
    numeric = [column for column in columns if column.is_numeric]
    if len(numeric) == 1 and not numeric[0].title.text:
        return [Choice(numeric[0])]
    clocks = [column for column in numeric if is_clock(column)]
    pairs = [
        Choice(received, "-", sent)
        for sent in clocks
        for received in numeric
        if sent.title.says(titles.SENT) and received.title.says(titles.RECEIVED)
        if sent is not received and (received in clocks or _follows(received, sent))
    ]
    others = [c for c in columns if c not in clocks and not c.title.is_no_time]
    # A delay column may be empty at first, while the link was down.
    others = [c for c in others if c.is_numeric or (_is_delay_by_name(c) and not c.has_text)]
    ups = [column for column in others if column.title.says(titles.UP)]
    downs = [column for column in others if column.title.says(titles.DOWN) and column not in ups]
    named = [column for column in others if _is_delay_by_name(column)]
    if len(ups) == len(downs) == 1:
        rest = [column for column in others if column not in ups + downs]
        pairs.append(Choice(ups[0], "+", downs[0]))
        named = [
            c for c in rest if c in named or (c.title.says(titles.ROUND_TRIP) and c.title.unit)
        ]
    measures = [column for column in others if not _is_counter(column)]
    if named and all(len(set(column.values)) == 1 for column in named):
        # A delay that never changes may be the experiment's setting, beside what it measured.
        varying = [c for c in measures if len(set(c.values)) > 1 and not c.only_rises]
        named += [column for column in varying if column.title.unit]
    if len(named) == len(pairs) == 1 and _agrees(pairs[0], named[0], 2) > _agrees(
        pairs[0], named[0]
    ):
        return pairs  # its "latency" is half of the round trip
    if named:
        return [*map(Choice, named), *(pair for pair in pairs if not _agrees(pair, named[0]))]
    if pairs:
        paired = [column for pair in pairs for column in pair.columns]
        timed = [c for c in measures if c.title.unit and c not in paired]
        return [*pairs, *(Choice(c) for c in timed if not _agrees(pairs[0], c))]
    # Half of a pair is a time, not a delay.
    measures = [c for c in measures if not c.title.says(titles.SENT | titles.RECEIVED)]
    if len(numeric) == 1 and not numeric[0].title.is_no_time:
        (only,) = numeric
        is_moment = only.clock_unit or only.title.says(titles.SENT | titles.RECEIVED)
        return [] if only in clocks and is_moment else [Choice(only)]
    if len(measures) == 1:
        title = measures[0].title
        is_time = title.unit or measures[0].unit_in_cells or title.says(titles.DURATION)
        return [Choice(measures[0])] if is_time or not title.text else []
    timed = [column for column in measures if column.title.unit or column.unit_in_cells]
    rivals = [c for c in measures if c.title.says(titles.DURATION) and c not in timed]
    return list(map(Choice, timed + rivals if timed else measures))


def _follows(received: Column, sent: Column) -> bool:
    """Times of arrival do not only rise where one answer overtakes another."""
    if received.title.is_no_time or received.title.says(titles.DELAY):
        return False
    return bool(np.median(received.values) >= np.median(sent.values))


def _is_counter(column: Column) -> bool:
    title = column.title
    if title.unit or column.unit_in_cells:
        return False
    return column.counts or (column.only_rises and (not title.text or title.says(titles.COUNTER)))


def _agrees(pair: Choice, column: Column, times: int = 1) -> bool:
    """Whether a pair says what `column` says, `times` over, and so is no rival to it."""
    if column.title.says(titles.ROUND_TRIP):
        return True
    first, second = pair.columns
    columns = first, second, column
    rows = [row for row in range(len(column.sample)) if all(c.sample[row] for c in columns)]
    block = Block(rows, {c.index: [c.sample[row] for row in rows] for c in columns})
    units = [pair.unit_of(first), pair.unit_of(second), column.title.unit]
    if not any(units):
        units = ["s"] * 3
    try:
        a, b, own = (each.read(block, unit) for each, unit in zip(columns, units, strict=True))
    except InputError:
        return True
    known = np.isfinite(a) & np.isfinite(b) & np.isfinite(own)
    derived = a[known] + b[known] if pair.sign == "+" else a[known] - b[known]
    return (
        not derived.any() or abs(derived.mean() - times * own[known].mean()) <= derived.mean() / 5
    )


def _named(columns: list[Column], wanted: str) -> Choice | None:
    if column := _find(columns, wanted):
        return Choice(column)
    for sign in re.finditer(r"[+-]", wanted):
        first, second = _find(columns, wanted[: sign.start()]), _find(columns, wanted[sign.end() :])
        if first and second:
            return Choice(first, sign[0], second)
    return None


def _find(columns: list[Column], wanted: str) -> Column | None:
    def squeezed(text: str) -> str:
        return re.sub(r"[\s_]", "", text).casefold()

    def bare(text: str) -> str:
        return squeezed(re.sub(r"[(\[].*?[)\]]|[ _](?:[mun]?s)$", "", text))

    for spell in (str.strip, squeezed, bare):
        target = squeezed(wanted) if spell is bare else spell(wanted)
        found = [column for column in columns if target and spell(column.title.text) == target]
        if len(found) > 1:
            numbers = " or ".join(each.source.spell(column=str(each.index + 1)) for each in found)
            file = columns[0].source.name
            raise InputError(f"{file} has {len(found)} columns {quoted(wanted)}; use {numbers}")
        if found:
            return found[0]
    return next((column for column in columns if str(column.index + 1) == wanted.strip()), None)


def _name_for_option(column: Column) -> str:
    text = column.title.text
    is_unique = sum(title.text == text for title in column.layout.titles) == 1
    is_usable = text and is_unique and text.isprintable() and len(text) <= 60
    return text if is_usable else str(column.index + 1)


def check_unit(choice: Choice, unit: str | None) -> None:
    file, spell = choice.first.source.name, choice.first.source.spell
    if choice.lacks_unit and unit is None:
        start = ", ".join(filter(None, choice.first.sample[:3]))
        raise choice.first.source.lacks_unit(choice.subject, start)
    for column in choice.columns:
        if unit is not None and column.title.unit not in (None, unit):
            raise InputError(
                f"{file}: column {column.label} says {column.title.unit}, but {spell(unit=None)}"
                f" says {unit}; leave out {spell(unit=None)}, or correct the header"
            )
