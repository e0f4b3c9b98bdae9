"""What a probe or a run shows as it goes.

It prints from a thread of its own: a terminal that is paused, or a pipe that is full, would
otherwise hold up the loop.
"""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial

from rich.live import Live
from rich.text import Text

from farloop.cli.terminal import console, tell, warn
from farloop_design.common.words import counted, time_words
from farloop_runtime.controller import events
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import Event
from farloop_runtime.controller.news import warning_in
from farloop_runtime.laws.contract import Stage
from farloop_runtime.rig import Rig
from farloop_runtime.rig.set_point import with_units
from farloop_runtime.run import Run

_REFRESH = 0.2
_MODES = {
    "waiting": "Armed, and waiting for the state to come inside `engage`.",
    "running": "Running.",
}
_STAGES: dict[str, str] = {
    Stage.HOMING: "Running. Calming the swing and going home, to swing up from there.",
    Stage.SWINGING: "Swinging up.",
    Stage.BALANCING: "Caught, and balancing.",
    Stage.LOWERING: "Letting the pendulum down.",
}
_NOTABLE_TAKEOVER = 1.0  # Shorter ones may come many times a minute, and the status counts them.
_BARE = (
    "this plant reports no mode, so it has no watchdog of ours: if this controller or the link "
    "dies, only the plant's own code can turn the motor off."
)


@contextmanager
def showing(runs: Sequence[Run]) -> Iterator[None]:
    display = _Display(runs)
    thread = threading.Thread(target=display.show, name="status line", daemon=True)
    thread.start()
    try:
        yield
    finally:
        display.over.set()
        thread.join()


class _Display:
    def __init__(self, runs: Sequence[Run]) -> None:
        self.over = threading.Event()
        self._runs = runs
        self._news: deque[tuple[Run, Event]] = deque(maxlen=1000)
        self._retried: deque[events.Stamp] = deque(maxlen=1000)
        self._warned_bare: set[Run] = set()
        self._trouble: dict[Run, str | None] = dict.fromkeys(runs)
        for run in runs:
            run.controller.on_event.append(partial(self._queue, run))

    def show(self) -> None:
        live = Live(
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        # A terminal that has gone away must not take the run with it.
        with suppress(OSError, SystemExit), live if console.is_terminal else nullcontext():
            while not self.over.wait(_REFRESH):
                self._print_news()
                if console.is_terminal:
                    lines = "\n".join(self._named(run, _status(run)) for run in self._runs)
                    live.update(Text(lines, no_wrap=True, overflow="ellipsis"), refresh=True)
            self._print_news()

    def _queue(self, run: Run, event: Event) -> None:
        if isinstance(event, events.Retrying):
            self._retried.append(event.at)
        # An arm that was on its way at the stop shows for a moment, and is no news.
        # Nor is any mode of a swing-up, whose stages say more.
        swings = isinstance(run.controller, Driver) and run.controller.law.swings
        if not (isinstance(event, events.ModeChanged) and (run.controller.ending or swings)):
            self._news.append((run, event))

    def _goes_on(self, run: Run, event: Event) -> bool:
        """Unless the command goes on after a fault, its summary tells of it."""
        is_retried = isinstance(event, events.Faulted) and event.at in self._retried
        return run.allows_rearming or len(self._runs) > 1 or is_retried

    def _named(self, run: Run, text: str) -> str:
        return f"{run.rig.name} ({run.log.path.name}): {text}" if len(self._runs) > 1 else text

    def _print_news(self) -> None:
        for run in self._runs:
            last = run.controller.samples.last
            is_bare = last is not None and last.mode is None
            if is_bare and isinstance(run.controller, Driver) and run not in self._warned_bare:
                self._warned_bare.add(run)
                warn(self._named(run, _BARE))
            if run.law_thread and (printed := run.law_thread.take_printed()):
                tell(printed.removesuffix("\n"))
            trouble = run.log.trouble
            if trouble and trouble != self._trouble[run]:
                warn(self._named(run, f"{run.log.path}: {trouble}. The loop goes on."))
            self._trouble[run] = trouble
        while self._news:
            run, event = self._news.popleft()
            if text := warning_in(event, self._goes_on(run, event)):
                warn(self._named(run, text))
            elif text := _progress(event, run.rig):
                tell(self._named(run, text))


def _progress(event: Event, rig: Rig) -> str | None:
    match event:
        case events.ModeChanged(mode=str(mode)):
            return _MODES.get(mode)
        case events.StageChanged(stage=stage):
            return _STAGES.get(stage)
        case events.TakeoverEnded(ended_by="link") if event.seconds >= _NOTABLE_TAKEOVER:
            return f"The board balanced alone for {time_words(event.seconds)}, and handed back."
        case events.Retrying(reason=reason, number=number, allowed=allowed):
            return f"Arming again after a fault ({reason}): retry {number} of {allowed}."
        case events.Rescued(reason=reason):
            return f"The gains have taken over, since {reason}."
        case events.LinkUp():
            return "The link is back."
        case events.Restarted():
            return "The device has restarted."
        case events.StandbyChanged(driving=driving):
            return "Took over the rig." if driving else "Another controller is driving again."
        case events.GainsChanged(at=at, cause=cause) if cause != "start":
            return f"Swapped the gains after round {at.k} ({cause})."
        case events.SetPointMoved(x=x):
            return "Set point: " + with_units(rig, zip(rig.plant.states, x, strict=True))
        case events.Judged(verdict=verdict, first=False):
            return f"On recent rounds the verdict is now {verdict}."
    return None


def _mode(driver: Driver) -> str:
    if driver.tracker.takeovers.since is not None:
        return "fallback"
    if driver.longest_alone and driver.tracker.waited > max(
        driver.law.timing.timeout or 0, _REFRESH
    ):
        return "silent, fallback due"
    if driver.own_law and driver.mode == "running" and driver.law.stage is Stage.BALANCING:
        return "your law" if driver.runs_own_law else "rescued"
    return str(driver.stage if driver.stage and driver.mode == "running" else driver.mode)


def _status(run: Run) -> str:
    controller, tracker = run.controller, run.controller.tracker
    if controller.x is None:
        is_checking = (check := controller.clocking) and check.newest
        return "checking that it waits for answers" if is_checking else "waiting for a device"
    mode = _mode(controller) if isinstance(controller, Driver) else "probing"
    parts = [mode if run.session.connected else "link down", f"round {tracker.count}"]
    if controller.until.rounds:
        parts[-1] += f" of {controller.until.rounds}"
    if row := tracker.open:
        whole = f" of {controller.until.duration:g}" if controller.until.duration else ""
        parts.append(f"{row.t - tracker.first_t:.0f}{whole} s")
    # One step, since the loop's thread goes on appending.
    recent = tracker.recent.copy()
    if answered := sorted(row.rtt for row in recent if row.rtt is not None):
        parts.append(f"round trip {answered[len(answered) // 2] * 1e3:.1f} ms")
    parts.append(f"{tracker.timeouts} timed out")
    if count := tracker.takeovers.count:
        parts.append(f"{counted(count, 'takeover')} ({tracker.fallback_share:.1%})")
    pairs = enumerate(zip(run.rig.plant.states, controller.x, strict=True))
    states = [pair for i, pair in pairs if i not in controller.unsent]
    parts.append(" ".join(f"{name} {value:+.3f}" for name, value in states))
    return " | ".join(filter(None, parts))
