"""What the events of a run log add to its rows: where the link failed, and the times in force."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.delays.logged_rounds import Cut

Event = dict[str, Any]

_STOP_WAIT = 1.0  # A controller that ends waits this long for a device's next sample.
_LATEST_REPORT = 48.0  # The longest round trip, the round that it ends in, and the report's way.
_GAVE_UP = re.compile(r"(?:been silent|been down) for (\d{1,9}(?:\.\d+)?) s")
"""In a log with no `silence` events, only the error's words say how long the controller waited."""


def events_of(events: list[Event], *kinds: str) -> list[Event]:
    return [event for event in events if event["event"] in kinds]


def number_in(event: Event, key: str) -> float:
    """0 for anything but a number that a log could hold."""
    value = event.get(key)
    return float(value) if isinstance(value, int | float) and 0 <= value < 1e18 else 0.0


def _round_time(event: Event) -> float:
    """Of the newest round at the event. A log without `round_t_s` gives that as `t_s`."""
    return number_in(event, "round_t_s" if "round_t_s" in event else "t_s")


def cuts(events: list[Event], is_probe: bool) -> Iterator[Cut]:
    watchdog = gave_up = 0.0
    mode, down_at = None, None
    for event in events:
        t = _round_time(event)
        is_timed = event.get("t_s") is not None
        match event:
            case {"event": "gains", "gains": dict(gains)}:
                watchdog = number_in(gains, "watchdog_s")
            case {"event": "mode"}:
                mode = event.get("mode")
            case {"event": "error", "text": str(text)} if found := _GAVE_UP.search(text):
                gave_up = float(found[1])
            case {"event": "silence"} if is_timed:
                yield Cut(t, until=t + number_in(event, "seconds"), is_failure=False)
            case {"event": "fault", "cause": "hung"}:
                pass  # A user's law kept the answer back, which is no fault of the link's.
            case {"event": "fault", "reason": "watchdog" | "reboot"} if is_timed:
                yield Cut(t, least=watchdog)
            case {"event": "fault", "reason": "link"} if is_timed:
                yield Cut(t, until=t + (gave_up or watchdog + _STOP_WAIT))
            # A link that goes down while a run waits for a person fails no round.
            case {"event": "link", "state": "down"} if is_timed and (is_probe or mode == "running"):
                down_at = t
                yield Cut(t)
            case {"event": "link", "state": "up"}:
                down_at = None
            case {"event": "end"} if down_at is not None and is_probe and mode is not None:
                yield Cut(down_at, until=down_at + _STOP_WAIT)


def add_late_answers(
    events: list[Event], k: Array, round_trips: Array, unix_times: Array | None
) -> None:
    """Those reported only after their rows were written. After a reboot, each k comes again."""
    late: dict[float, list[Event]] = {}
    for event in events_of(events, "late"):
        late.setdefault(number_in(event, "k"), []).append(event)
    for row in np.flatnonzero(np.isinf(round_trips)) if late else ():
        for event in late.get(k[row], ()):
            age = 0.0 if unix_times is None else number_in(event, "unix_time_s") - unix_times[row]
            if 0 <= age <= _LATEST_REPORT:
                round_trips[row] = number_in(event, "rtt_s") or np.inf


def min_intervals(events: list[Event], t: Array) -> Array | float | None:
    """The one in force at each time. None if the events do not say."""
    changes = [
        (_round_time(event), number_in(event["gains"], "min_interval_s"))
        for event in events_of(events, "gains")
        if isinstance(event.get("gains"), dict)
    ]
    if len(changes) <= 1:
        return changes[0][1] if changes else None
    times, values = np.array(changes).T
    # The round that is open at a swap may have had either, and the longer one claims less.
    before, after = (
        values[np.maximum(np.searchsorted(times, t + shift) - 1, 0)] for shift in (-1e-6, 1e-6)
    )
    in_force: Array = np.maximum(before, after)
    return in_force
