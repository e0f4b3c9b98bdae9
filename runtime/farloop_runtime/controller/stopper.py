"""A person's stop, for a rig that some other controller may be driving. It needs no rig."""

from collections.abc import Callable

from farloop_bridge.messages import Action, Command, Mode, Sample, Vector

BARE_STOPS = 3
"""A bare plant may take only the first answer to a sample, and its controller answers too."""

SafeOutput = Callable[[int | None], Vector]
"""The `u` for a bare plant, given its number of inputs if a sample has shown it."""


class Stopper:
    """Answers samples of any size with a stop, until one shows the device unarmed."""

    def __init__(self, safe_output: SafeOutput) -> None:
        self.last: Sample | None = None
        self._safe_output = safe_output
        self._bare_stops = 0

    @property
    def confirmed(self) -> bool:
        """It is not armed, and no retry can arm it."""
        last = self.last
        return last is not None and last.mode in (Mode.DISARMED, Mode.FAULT) and not last.may_rearm

    @property
    def is_bare(self) -> bool:
        return self.last is not None and self.last.mode is None

    @property
    def done(self) -> bool:
        return self.confirmed or self._bare_stops >= BARE_STOPS

    def receive(self, sample: Sample) -> Command | None:
        if self.done:
            return None
        self.last = sample
        self._bare_stops += self.is_bare
        return None if self.confirmed else self.command()

    def command(self) -> Command:
        """It names no run, so a device takes it from anyone. A device knows its own safe output."""
        last = self.last
        if last is None:
            return Command(0, self._safe_output(None), Action.STOP)
        u = self._safe_output(None if last.u is None else len(last.u)) if self.is_bare else ()
        return Command(last.k, u, Action.STOP)
