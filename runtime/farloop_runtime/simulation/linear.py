"""Many paths of an ideal linear rig at once. A test ties this to the real logic."""

from collections.abc import Callable
from math import inf

import numpy as np
from numpy.typing import NDArray

from farloop_bridge.messages import Fault, Vector
from farloop_design.common.arrays import Array
from farloop_design.loop.linear_loop import LinearLaw
from farloop_design.plant.discretise import transitions
from farloop_runtime.emulator.core import LIMIT_CHECK_US
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.falls import DIVERGED, far_off
from farloop_runtime.simulation.path import STALLED
from farloop_runtime.simulation.scores import BatchScores
from farloop_runtime.simulation.tally import Simulation

Flags = NDArray[np.bool_]
Draw = Callable[[int, NDArray[np.intp], Array], Array]
"""(k, the paths still up, the time on each) -> the round trip that each meets."""


def is_plain_linear(rig: Rig) -> bool:
    wraps = any(channel.wrap for channel in rig.calibration.states + rig.calibration.inputs)
    return rig.model is None and rig.hardware.ideal and not (wraps or rig.hardware.faults)


@np.errstate(over="ignore", invalid="ignore")
def add_linear_paths(
    result: Simulation, rig: Rig, law: LinearLaw, x0: Vector, count: int, draw: Draw
) -> None:
    """Each row of z is one path's state. Times are whole microseconds, as on a device."""
    n, rounds = rig.plant.n, len(result.standing) - 1
    min_interval, timeout, watchdog = (
        inf if time is None else round(time * 1e6)
        for time in (law.timing.min_interval, law.timing.timeout, rig.timing.watchdog)
    )
    loop, reach = law.loop(rig.plant), np.array(rig.limits.input)
    limits, far = _StateLimits(rig), far_off(rig, x0)
    x, held = np.subtract(x0, rig.operating_x), np.subtract(rig.safe_input, rig.operating_u)
    z, physical = np.tile(loop.start(x, held), (count, 1)), np.s_[:, : loop.inputs.stop]
    paths, now = np.arange(count), np.zeros(count)
    accepted = now - min_interval
    falls: dict[str, Flags] = {}
    scores, faults = BatchScores(rig.objective, z[physical][0], count), np.full(count, None)
    for k in range(rounds + 1):
        up = np.ones(len(z), dtype=bool)
        for reason, fallen in falls.items():
            if newly := int(np.count_nonzero(fallen & up)):
                result.falls[reason] += newly
                faults[paths[fallen & up]] = reason
                up &= ~fallen
        if not up.all():
            z, paths, now, accepted = z[up], paths[up], now[up], accepted[up]
        result.standing[k] += len(z)
        result.squares[k] += np.vdot(z[physical], z[physical])
        scores.add(paths, now / 1e6, z[physical])
        if k == rounds or not len(z):
            result.scores.add(scores.rows(), faults.tolist())
            return

        round_trip = np.maximum(np.rint(draw(k, paths, now / 1e6) * 1e6), 1)
        answered = (round_trip <= timeout) & (now + round_trip < accepted + watchdog)
        accepted = np.where(answered, now + round_trip, accepted)
        interval = np.where(answered, np.maximum(round_trip, min_interval), timeout)
        tripped = interval >= accepted + watchdog - now
        interval = np.minimum(interval, accepted + watchdog - now)
        interval[np.isinf(interval)] = 0
        broken_on_the_way = limits.broken_within(z[physical], interval)

        z = np.einsum("pij,pj->pi", loop.matrices(interval / 1e6, answered), z)
        u = z[:, loop.inputs]
        np.copyto(u, np.clip(u, -reach, reach), where=answered[:, None])
        now = now + interval
        falls = {
            Fault.LIMIT.value: broken_on_the_way | (limits.broken(z) & ~tripped),
            STALLED if watchdog == inf else Fault.WATCHDOG.value: tripped,
            DIVERGED: ~(np.abs(z[:, :n]) <= far).all(axis=1),
        }


class _StateLimits:
    def __init__(self, rig: Rig) -> None:
        self._limited = [(i, reach) for i, reach in enumerate(rig.limits.state) if reach < inf]
        self._to_next_check = transitions(rig.plant, np.array([LIMIT_CHECK_US / 1e6]))[0].T

    def broken(self, z: Array) -> Flags:
        broken = np.zeros(len(z), dtype=bool)
        for i, reach in self._limited:
            broken |= np.abs(z[:, i]) > reach
        return broken

    def broken_within(self, z: Array, interval_us: Array) -> Flags:
        """At one of the device's checks before the interval ends."""
        broken = np.zeros(len(z), dtype=bool)
        rows, elapsed_us = np.arange(len(z)), LIMIT_CHECK_US
        while self._limited and (going := np.flatnonzero(interval_us[rows] > elapsed_us)).size:
            rows, z = rows[going], z.take(going, axis=0) @ self._to_next_check
            broken[rows[self.broken(z)]] = True
            elapsed_us += LIMIT_CHECK_US
        return broken
