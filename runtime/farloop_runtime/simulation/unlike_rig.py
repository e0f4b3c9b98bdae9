"""A rig that is unlike its file, run in virtual time by a controller that knows only the file."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.delay_summary import DelaySummary
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.playback import Playback
from farloop_runtime.laws.excitation import auto_excitation
from farloop_runtime.laws.linear import law_for
from farloop_runtime.rig import Rig
from farloop_runtime.session.run_log import RunLog
from farloop_runtime.simulation.path import SimulatedRun


@dataclass(frozen=True, eq=False)
class Motion:
    t: Array
    x: Array
    """The true state, from the operating point."""
    fault: str | None

    def rms(self, since: float) -> Array:
        return np.asarray(np.sqrt(np.mean(self.x[self.t >= min(since, self.t[-1])] ** 2, axis=0)))


@dataclass(frozen=True, eq=False)
class UnlikeRig:
    truth: Rig
    """Its `[hardware]` holds what the file does not know. It has no calibration."""
    delays: DelayLog | DelayLaw
    seed: int = 0

    def balance(self, file: Rig, gains: AnyGains, seconds: float) -> Motion:
        """From the operating point."""
        run = self._start(file, gains)
        rows = [(run.t, *run.x)]
        while run.step(seconds):
            rows.append((run.t, *run.x))
        table = np.array(rows)
        return Motion(table[:, 0], table[:, 1:] - self.truth.operating_x, run.fault)

    def log_excited(self, file: Rig, gains: AnyGains, seconds: float, path: Path) -> str | None:
        """As `farloop run --excite auto` would. Returns the fault, if it fell."""
        run = self._start(file, gains)
        interval = max(DelaySummary.of(self.delays).mean or 0.0, gains.timing.min_interval)
        run.driver.excite(auto_excitation(file, gains, interval), self.seed)
        log = RunLog(
            path, file.plant, {"kind": "run", "rig": {"name": file.name, "source": file.source}}
        )
        try:
            run.driver.on_round.append(log.add_round)
            run.run(seconds)
            run.driver.tracker.close()
        finally:
            log.close()
        return run.fault

    def _start(self, file: Rig, gains: AnyGains) -> SimulatedRun:
        truth, rng = self.truth, np.random.default_rng(self.seed)
        # What the controller then reads, once the file's calibration has taken off its offsets.
        channels = zip(truth.plant.states, file.calibration.states, strict=True)
        left = {n: truth.hardware.sensor_offset.get(n, 0.0) - c.offset for n, c in channels}
        offsets = {name: offset for name, offset in left.items() if offset}
        seen = replace(
            truth, hardware=replace(truth.hardware, sensor_offset=offsets), timing=file.timing
        )
        link = Playback(self.delays, rng, start_row=None)
        return SimulatedRun(seen, law_for(file, gains), link, truth.operating_x, rng)
