"""Watches whether a running rig follows its model. The arithmetic is done in the worker."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import nan

import numpy as np

from farloop_design.plant.physical import PhysicalPlant
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.events import Strayed
from farloop_runtime.controller.rounds import Round
from farloop_runtime.laws.contract import Stage
from farloop_runtime.session.worker import Worker, WorkerError

PERIOD = 10.0  # A check takes 0.2 s, or some seconds where it has a doubt to settle.
_FEWEST_ROUNDS, _MOST_ROUNDS = 150, 20_000  # Thirty to test on; and PERIOD at 2 kHz.


class ModelWatch:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._rounds: deque[Round] = deque(maxlen=_MOST_ROUNDS)
        self._has_warned = False
        driver.on_round.append(self._add)

    def _add(self, row: Round) -> None:
        # A swing goes far from where the verdict needs the model, and through an angle's wrap.
        is_balancing = self._driver.stage in (None, Stage.BALANCING)
        self._rounds.append(row if is_balancing else replace(row, held=None))

    async def keep_watching(self, worker: Worker) -> None:
        while not self._has_warned:
            await asyncio.sleep(PERIOD)
            if job := self.job():
                with suppress(WorkerError):  # the monitor, which shares the worker, tells of that
                    self.take(await worker.run(job))

    def job(self) -> Callable[[], str | None] | None:
        """What to compute from the rounds since the last job. Ask every PERIOD."""
        if self._has_warned or len(self._rounds) < _FEWEST_ROUNDS:
            return None
        rig = self._driver.rig
        no_x, no_u = (nan,) * rig.plant.n, (nan,) * rig.plant.m
        # A round with no interval is the last before a pause, or one whose end was not seen.
        rows = [
            (r.t, *(r.x or no_x), *((r.interval and r.steady_input) or no_u)) for r in self._rounds
        ]
        self._rounds.clear()
        return partial(_check, rig.physical, rig.measured, rows)

    def take(self, state: str | None) -> None:
        if state is None:
            return
        self._has_warned = True
        text = (
            f"the rig does not follow its model: {state} moves otherwise than the rig file "
            "predicts, so the verdict may not hold for it. Make a log with `farloop run --excite "
            "auto`, and fit the file to it with `farloop identify`."
        )
        self._driver.emit(Strayed(self._driver.stamp(), text, state))


def _check(
    physical: PhysicalPlant, measured: tuple[int, ...], rows: list[tuple[float, ...]]
) -> str | None:
    # Here, in the worker, since scipy is slow to import.
    from farloop_design.identification.recording import Recording
    from farloop_design.identification.straying import straying

    t, x, held = np.split(np.array(rows), [1, 1 + physical.plant.n], axis=1)
    return straying(physical, measured, Recording("recent rounds", t.ravel(), x[:, measured], held))
