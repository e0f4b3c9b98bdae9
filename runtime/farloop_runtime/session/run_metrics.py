"""A run's metrics from its log's rows and events: as they are written, or as they are read."""

from collections import deque
from collections.abc import Mapping, Sequence
from math import inf, nan
from typing import Any

import numpy as np

from farloop_bridge.messages import K_MODULUS
from farloop_design.common.arrays import Array
from farloop_runtime.controller.events import Event, SetPointMoved, StageChanged
from farloop_runtime.controller.rounds import Round
from farloop_runtime.laws.contract import Stage
from farloop_runtime.metrics import MetricsAccumulator
from farloop_runtime.rig import Rig
from farloop_runtime.rig.swing_up import free_angles

_ROUNDING = 1e-6  # Of the times in the CSV.


def basis_of(rig: Rig, swings: bool) -> dict[str, Any]:
    """What the metrics need of a rig. A log keeps it, since it cannot keep a user's model."""
    return {
        "x": rig.operating_x,
        "u": rig.operating_u,
        "Q": rig.objective.Q.tolist(),
        "R": rig.objective.R.tolist(),
        "angles": free_angles(rig) if swings else (),
    }


class RunMetrics:
    """Of a swing-up, only the time spent balancing counts."""

    def __init__(self, states: Sequence[str], basis: Mapping[str, Any]) -> None:
        self.totals = MetricsAccumulator(states, basis["Q"], basis["R"], basis["angles"])
        self._n, self._target = len(states), np.array([*basis["x"], *basis["u"]], dtype=float)
        self._counts = not basis["angles"]
        self._changes: deque[tuple[float, Mapping[str, Any]]] = deque()
        self._k = nan

    def note(self, event: Event) -> None:
        if isinstance(event, SetPointMoved | StageChanged):
            self.note_line(event.to_json())

    def note_line(self, event: Mapping[str, Any]) -> None:
        """A set point is for the rounds after the newest, and a stage for that one too."""
        if shift := {"set_point": _ROUNDING, "stage": -_ROUNDING}.get(event["event"]):
            t = event.get("round_t_s", event.get("t_s"))
            self._changes.append((-inf if t is None else t + shift, event))

    def add_rounds(self, rows: Sequence[Round]) -> None:
        n, unknown = self._n, (nan,) * len(self._target)
        table = np.array(
            [
                (
                    r.k,
                    round(r.t, 6),
                    *(r.x or unknown[:n]),
                    *(r.held or unknown[n:]),
                    *(r.reference or unknown),
                )
                for r in rows
            ]
        )
        self.add(table[:, 0], table[:, 1], *np.hsplit(table[:, 2:], 2))

    def add(self, k: Array, t: Array, z: Array, reference: Array) -> None:
        """z is [x; the input held]. `reference` is NaN where the set point is the target."""
        follows_gap = np.diff(k, prepend=self._k) % K_MODULUS != 1
        self._k = k[-1] if len(k) else self._k
        first = 0
        for end in [*(np.flatnonzero(follows_gap[1:]) + 1).tolist(), len(k)]:
            if follows_gap[first:end][:1].any():
                self.totals.pause()
            while self._changes and (later := t[first:end] > self._changes[0][0]).any():
                change = first + int(later.argmax())
                self._add(t[first:change], z[first:change], reference[first:change])
                self._apply(self._changes.popleft()[1])
                first = change
            self._add(t[first:end], z[first:end], reference[first:end])
            first = end

    def _add(self, t: Array, z: Array, reference: Array) -> None:
        if self._counts:
            e = z - np.where(np.isnan(reference), self._target, reference)
            read = np.isfinite(z[:, : self._n]).any(axis=1)
            self.totals.add(t[read], e[read, : self._n], np.nan_to_num(e[read, self._n :]))

    def _apply(self, event: Mapping[str, Any]) -> None:
        if event["event"] == "stage":
            self._counts = event["stage"] == Stage.BALANCING
            self.totals.pause()
        else:
            self._target = np.array([*event["x"], *event["u"]], dtype=float)
            self.totals.restart_settling()
