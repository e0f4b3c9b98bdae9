"""Takes one simulated run to its end, and adds it to a simulation's result."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from math import inf, tau

import numpy as np

from farloop_design.common.arrays import Array
from farloop_runtime.laws.function import MAX_SIGNALS, FunctionLaw
from farloop_runtime.laws.reference import Plan
from farloop_runtime.laws.rescue import NO_BOUNDS
from farloop_runtime.metrics import MetricsAccumulator
from farloop_runtime.rig.swing_up import free_angles
from farloop_runtime.simulation.path import SimulatedRun
from farloop_runtime.simulation.tally import Simulation, Trajectory

_ROUNDS_PER_REPORT = 2000  # long enough to spread numpy's overhead, short enough to show progress


def add_path(
    result: Simulation, run: SimulatedRun, keep: bool, rounds: int | None = None, until: float = inf
) -> Iterator[int]:
    """Take `run` through the rounds or to the time `until`, and yield its k after each stretch."""
    rig, driver, end = (
        run.core.rig,
        run.driver,
        len(result.standing) if rounds is None else rounds + 1,
    )
    n, centre = rig.plant.n, np.array(rig.operating_x + rig.operating_u)
    angles = list(free_angles(rig)) if driver.law.swings else []
    metrics = MetricsAccumulator(rig.plant.states, rig.objective.Q, rig.objective.R, angles)
    plan = driver.following.plan if driver.following else None
    signals, stretches = _Signals(run, keep), []
    for first in range(0, end, _ROUNDS_PER_REPORT):
        ks = range(first, min(first + _ROUNDS_PER_REPORT, end))
        rows = _rows(run, ks, until, plan, signals).reshape(
            -1, 1 + len(centre) * (2 if plan else 1)
        )
        up = rows[:-1] if run.fault else rows
        t, z = (
            up[:, 0],
            up[:, 1 : 1 + len(centre)] - (up[:, -len(centre) :] if plan else 0) - centre,
        )
        if angles:  # Whole turns are no error.
            z[:, angles] -= tau * np.round(z[:, angles] / tau)
        if first + len(z) > len(result.standing):
            result.resize(2 * (first + len(z)))
        result.standing[first : first + len(z)] += 1
        with np.errstate(over="ignore"):
            result.squares[first : first + len(z)] += (z * z).sum(axis=1)
        caught_at = inf if run.caught_at is None else run.caught_at
        since = int(np.searchsorted(t, caught_at)) if angles else 0
        metrics.add(t[since:], z[since:, :n], z[since:, n:])
        if keep:
            stretches.append(rows)
        yield run.k
        if run.fault or len(rows) < len(ks):
            break
    _count(result, run)
    figures = metrics.result()
    result.scores.add_one(figures, run.fault)
    if keep:
        times, x, u, target = np.split(np.concatenate(stretches), [1, 1 + n, 1 + len(centre)], 1)
        asked = {i: centre[i] + target[:, i] for i in plan.states} if plan else {}
        reference = {rig.plant.states[i]: values for i, values in asked.items()}
        rescue = driver.own_law.rescue if driver.own_law else None
        series = signals.series(len(x))
        path = Trajectory(times[:, 0], x, u, run.fault, figures, reference, series, rescue)
        result.trajectories.append(path)


class _Signals:
    """The numbers that a user's law names, by the sample that it was answering."""

    def __init__(self, run: SimulatedRun, keep: bool) -> None:
        self.law = (run.driver.own_law or run.driver.law.find(FunctionLaw)) if keep else None
        self._values: defaultdict[str, dict[int, float]] = defaultdict(dict)
        self._last: object = self.law and self.law.signals

    def note(self, k: int) -> None:
        if self.law is None or (signals := self.law.signals) is self._last:
            return
        self._last = signals
        for name, value in (signals or {}).items():
            has_room = name in self._values or len(self._values) < MAX_SIGNALS
            if isinstance(value, float) and has_room:
                self._values[name][k] = value

    def series(self, count: int) -> dict[str, Array]:
        return {
            name: np.array([values.get(k, np.nan) for k in range(count)])
            for name, values in self._values.items()
        }


def _rows(
    run: SimulatedRun, ks: range, until: float, plan: Plan | None, signals: _Signals
) -> Array:
    """Flat, of [t, x, u], and with a plan its [x, u] from the operating point."""
    core, numbers = run.core, array("d")
    for k in ks:
        if k:
            has_sample = run.step(until) or run.fault
            if signals.law is not None:
                signals.note(k - 1)
            if not has_sample:
                break
        numbers.fromlist([run.t, *core.x, *core.u])
        if plan is not None:  # Not the controller's own target, which stands still in an outage.
            row, size = plan.at([run.t])[0], len(core.x) + len(core.u)
            row[list(plan.states)] = row[size:]
            numbers.fromlist(row[:size].tolist())
        if run.fault:
            break
    return np.array(numbers)


def _count(result: Simulation, run: SimulatedRun) -> None:
    core, driver = run.core, run.driver
    if run.fault:
        result.falls[run.fault] += 1
    else:
        result.shortest = min(result.shortest, run.k + 1)
        unmet = (
            f"ended before {f}; give a longer duration" for f in core.script.unmet(core.now_us)
        )
        result.doubts.update(dict.fromkeys(unmet, 1))
    if driver.following and (failure := driver.following.plan.failure):
        result.doubts[f"lost their reference. {failure}"] += 1
    if driver.own_law and driver.own_law.rescue:
        result.rescues.append(driver.own_law.rescue)
    elif driver.own_law and run.fault == "limit" and not driver.own_law.bounds:
        result.doubts[f"fell with no rescue: {NO_BOUNDS}"] += 1
    result.seconds += run.t
    result.fallback_seconds += core.alone_us / 1e6
    if run.caught_at is not None:
        result.catch_times.append(run.caught_at)
