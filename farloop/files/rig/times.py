"""The rules that the three times of the loop must keep among themselves."""

from farloop.files.documents.problems import Problem
from farloop.files.rig.tables import TimingTable
from farloop_design.loop.timing import AUTO_MIN_INTERVAL, Timing, TimingRequest


def check_min_interval(times: Timing | TimingRequest) -> None:
    min_interval = AUTO_MIN_INTERVAL if times.min_interval == "auto" else times.min_interval
    timeout, watchdog = None if times.timeout == "auto" else times.timeout, times.watchdog
    found = f"found a minimum interval of {min_interval * 1e3:g} ms"
    if watchdog is not None and min_interval >= watchdog:
        raise Problem(
            f"{found}, expected less than the watchdog, {watchdog * 1e3:g} ms, "
            "which would trip in every round"
        )
    if timeout is not None and min_interval > timeout:
        raise Problem(f"{found}, expected at most the timeout, {timeout * 1e3:g} ms")


def read_timing(table: TimingTable) -> TimingRequest:
    request = TimingRequest(table.min_interval, table.timeout, table.watchdog, table.fallback)
    is_auto = request.min_interval == "auto"
    try:
        check_min_interval(request)
    except Problem as problem:
        hint = '. "auto" is never shorter: give the minimum yourself' if is_auto else ""
        raise Problem(f"{problem}{hint}", "timing", "min_interval") from None
    return request


def settled(request: TimingRequest) -> Timing:
    """With no design to choose, `auto` is a minimum of 1 ms and a third of the watchdog."""
    min_interval, timeout, watchdog = request.min_interval, request.timeout, request.watchdog
    if min_interval == "auto":
        min_interval = AUTO_MIN_INTERVAL
    if timeout == "auto":
        timeout = None if watchdog is None else watchdog / 3
    timing = Timing(min_interval, timeout, watchdog)
    check_min_interval(timing)
    return timing


def idle_timeout(request: TimingRequest) -> Problem | None:
    """A timeout that can never act. It is allowed, since "none" is."""
    timeout, watchdog = request.timeout, request.watchdog
    if timeout is None or timeout == "auto" or watchdog is None or timeout < watchdog:
        return None
    return Problem(
        f"the timeout, {timeout * 1e3:g} ms, is not shorter than the watchdog, "
        f"{watchdog * 1e3:g} ms, so one lost round ends the run",
        "timing",
        "timeout",
    )
