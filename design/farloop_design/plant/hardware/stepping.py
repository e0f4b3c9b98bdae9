"""One step of a plant's equations: exact for a linear plant, Runge-Kutta for a model.

Through a step the plant receives `target + gap * exp(-t / motor_lag)`. A stepper may cover less
than the time asked for, and returns the state together with the time that it did cover.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import dist, expm1, factorial, hypot, inf, nan

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.plant.models.model import Derivative, Model
from farloop_design.plant.physical import PhysicalPlant

Floats = Sequence[float]

OVERFLOW = 1e150
"""A state beyond this becomes NaN, which the device takes for a failed sensor."""
TAYLOR_TERMS = 19
"""Leaves less than a rounding error where ‖M h‖ ≤ 1."""
TOLERANCE = 5e-5
"""For a third-order estimate of a step's error, over the distance moved. The true error is less."""
SHORTEST_STEP = 2e-5  # Bounds the work at a jump in the equations.
LONGEST_STEP = 0.025  # A convention: the error estimate can be trusted only for short steps.


class ExactStepper:
    """z = (x - x_op, target - u_op, gap) obeys dz/dt = M z, so z(h) = exp(M h) z(0).

    h differs every round, and `expm` is slow. So h is split into whole strides, whose exponentials
    are kept, and a rest that is short enough for a Taylor series.
    """

    def __init__(self, physical: PhysicalPlant) -> None:
        from scipy.linalg import expm, matrix_balance

        hardware, n, m = physical.hardware, physical.plant.n, physical.plant.m
        A = physical.plant.A if hardware.A is None else hardware.A
        B = physical.plant.B if hardware.B is None else hardware.B
        M = np.zeros((n + 2 * m, n + 2 * m))
        M[:n] = np.hstack([A, B, B])
        if hardware.motor_lag:
            M[n + m :, n + m :] = -np.eye(m) / hardware.motor_lag
        # B enters each term of the series once, so its size does not slow the series down.
        dynamics = M.copy()
        dynamics[:n, n:] = 0
        with np.errstate(invalid="ignore"):  # scipy casts the scales to integers, and drops those
            balanced, _ = matrix_balance(dynamics, permute=False)
        stride = self._stride = 1 / max(float(np.linalg.norm(balanced, 1)), 1.0)
        series = np.array(
            [np.linalg.matrix_power(M * stride, k) / factorial(k) for k in range(TAYLOR_TERMS)]
        )
        self._orders = np.arange(TAYLOR_TERMS, dtype=float)
        self._shape = (TAYLOR_TERMS, n)
        centre = np.array([*physical.operating_x, *physical.operating_u, *[0.0] * m])
        self._centre = centre if centre.any() else None
        # Within this time no state grows more than e^20-fold, so the caller sees an overflow come.
        self._longest = 20 / max(float(np.linalg.eigvals(A).real.max()), 1e-3)

        @lru_cache(maxsize=256)
        def terms_after(strides: int) -> Array:
            terms: Array = expm(M * (strides * stride))[:n] @ series
            return terms.reshape(TAYLOR_TERMS * n, -1)

        self._terms_after = terms_after

    def step(self, x: Floats, target: Floats, gap: Floats, h: float) -> tuple[list[float], float]:
        h = min(h, self._longest)
        strides, rest = divmod(h / self._stride, 1.0)
        z = np.array([*x, *target, *gap])
        if self._centre is not None:
            z -= self._centre
        after = (rest**self._orders).dot(self._terms_after(strides).dot(z).reshape(self._shape))
        if self._centre is not None:
            after += self._centre[: len(x)]
        return after.tolist(), h


class RungeKuttaStepper:
    """The classical fourth-order method, with a step that shrinks where the motion is fast."""

    def __init__(self, derivative: Derivative, motor_lag: float) -> None:
        self._f = derivative
        self._lag = motor_lag
        self._longest = LONGEST_STEP

    def step(self, x: Floats, target: Floats, gap: Floats, h: float) -> tuple[list[float], float]:
        while True:
            if h > self._longest:
                h /= -(-h // self._longest)
            try:
                after, error = self._try(x, target, gap, h)
            except InputError:
                raise
            except (ArithmeticError, ValueError):  # The trial left the function's domain.
                after, error = [nan] * len(x), inf
            # The estimate grows as h³.
            allowed = 0.9 * h / (error + 1e-9) ** (1 / 3) if error < 100 else 0.2 * h
            if error <= 1:
                if allowed > self._longest:
                    self._longest = min(allowed, LONGEST_STEP)
                return after, h
            self._longest = max(allowed, SHORTEST_STEP)
            if h <= SHORTEST_STEP:  # A jump in the equations, which no step resolves.
                return after, h

    def _try(self, x: Floats, target: Floats, gap: Floats, h: float) -> tuple[list[float], float]:
        """The state after h, and its estimated error as a share of what is allowed."""
        first = middle = last = target
        if self._lag:
            # The straight line nearest to the lag's curve gives the same impulse and the same
            # displacement, so that a short lag does not need short steps.
            ratio = h / self._lag
            mean = -expm1(-ratio) / ratio
            tilt = 3 * mean - 6 * (1 - mean) / ratio if ratio > 1e-4 else -ratio / 2
            first, middle, last = [], [], []
            for i, value in enumerate(gap):
                level = target[i] + value * mean
                first.append(level - value * tilt)
                middle.append(level)
                last.append(level + value * tilt)
        f, half, sixth, each = self._f, h / 2, h / 6, range(len(x))
        # Loops are quicker than short comprehensions.
        k1, second, third, fourth, after = f(x, first), [], [], [], []
        for i in each:
            second.append(x[i] + half * k1[i])
        k2 = f(second, middle)
        for i in each:
            third.append(x[i] + half * k2[i])
        k3 = f(third, middle)
        for i in each:
            fourth.append(x[i] + h * k3[i])
        k4 = f(fourth, last)
        for i in each:
            after.append(x[i] + sixth * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]))
        return after, dist(k4, f(after, last)) / (6 * TOLERANCE * (hypot(*k1, *k4) + 1e-9))


def make_stepper(physical: PhysicalPlant, model: Model | None) -> ExactStepper | RungeKuttaStepper:
    if model is None:
        return _exact_stepper(physical)
    return RungeKuttaStepper(model.equations.derivative, physical.hardware.motor_lag)


_exact_stepper = lru_cache(maxsize=8)(ExactStepper)
"""It has no state of its own, so the many paths of a simulation share one."""
