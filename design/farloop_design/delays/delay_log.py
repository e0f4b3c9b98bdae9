"""Measured round trips, whatever file they came from."""

from dataclasses import dataclass

from farloop_design.common.arrays import Array


@dataclass(frozen=True, eq=False)
class DelayLog:
    """One entry a round, in the order sent. Times are seconds."""

    round_trips: Array
    """A late answer has its true round trip; a round that was never answered is infinite."""
    sent: Array | None = None
    """When each round began, counted from the first, if the log says or implies it."""
    reply_clocked: bool = False
    """A run log: each round began as the last one ended, so nothing between them went unseen."""
    name: str = "the log"
    understood: str = ""
    """One sentence for the user: format, column, unit, rounds, losses."""
    warnings: tuple[str, ...] = ()
    is_sorted: bool = False
    """The rows are sorted by size, so their order says nothing about the link."""
    timer_clocked: bool = False
    """The far end sampled on a timer without waiting for answers, so these are not round trips."""
