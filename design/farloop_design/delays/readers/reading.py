"""What the reader of one format found, and the words that all of them use."""

from dataclasses import dataclass, field
from typing import Any

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.common.words import counted
from farloop_design.delays.delay_log import DelayLog

MAX_ROUNDS = 50_000_000  # 400 MB an array, and 14 hours at 1 kHz.
_MOST_UNSEEN = 2_000_000  # Half an hour's outage at 1 kHz. A longer log may have ten for each row.


@dataclass
class Reading:
    round_trips: Array
    sent: Array | None
    format: str
    subject: str
    """What a message calls the delays, such as "column 'rtt'"."""
    details: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    clock: Array | None = None
    """Each round's wall-clock time, in seconds since 1970 or since the first midnight."""
    logged: DelayLog | None = None
    """A run log's, with all that it shows besides its round trips."""


class Undecided(InputError):
    """A refusal that an option may cure. Each is tried before it is offered."""

    def __init__(self, problem: str, offers: list[dict[str, Any]]) -> None:
        super().__init__(problem)
        self.offers = offers


def quoted(text: str) -> str:
    """A file's own text, cut short and safe to print."""
    text = text.strip()
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def check_rounds(name: str, count: int) -> None:
    if count > MAX_ROUNDS:
        raise InputError(f"{name}: found more than {MAX_ROUNDS:,} rounds, the limit; split the log")


def check_gaps(name: str, rounds: int, rows: int) -> None:
    """One garbled sequence number must not make millions of rounds out of a few rows."""
    if rounds - rows > max(_MOST_UNSEEN, 10 * rows):
        raise InputError(
            f"{name}: its sequence numbers pass over {rounds - rows:,} rounds in "
            f"{counted(rows, 'row')}; expected {_MOST_UNSEEN:,} at most. Is one of them garbled?"
        )


@dataclass
class Tally:
    """Lines of one kind, for one warning about them all."""

    count: int = 0
    first: str = ""

    def add(self, line: int, text: str) -> None:
        self.count += 1
        self.first = self.first or f"line {line}, {quoted(text)}"

    def warnings(self, what: str) -> list[str]:
        if not self.count:
            return []
        return [f"{counted(self.count, 'line')} {what} ({'from ' * (self.count > 1)}{self.first})"]
