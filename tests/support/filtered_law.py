"""A small linear law with memory, which the product knows only through its contracts."""

from dataclasses import dataclass

import numpy as np

from farloop_design.loop.linear_loop import LinearLoop
from farloop_design.loop.timing import Timing
from farloop_design.plant.discretise import transitions


@dataclass(frozen=True, eq=False)
class FilteredGains:
    """u_k = F1 w_k + F2 u_{k-1}, where w is the state through a first-order filter.

    w_0 = x_0, and every later sample is filtered in, whether or not its answer arrives. The weight
    depends on the interval just ended, so a round's matrix is not linear in [A(h) B(h)].
    """

    F1: np.ndarray
    F2: np.ndarray
    timing: Timing
    time_constant: float = 0.015

    def filtered(self, w, x, interval):
        return x + np.exp(-interval / self.time_constant) * (w - x)

    def command(self, w, held):
        return self.F1 @ w + self.F2 @ held

    def loop(self, plant):
        return _FilteredLoop(plant, self)


class _FilteredLoop(LinearLoop):
    """z = [x; u; w]."""

    def __init__(self, plant, law):
        super().__init__(plant, memory=plant.n)
        self.law = law

    def matrices(self, h, answered):
        n, end, G = self.plant.n, self.inputs.stop, transitions(self.plant, h)
        C = np.zeros((len(G), self.size, self.size))
        C[:, :end, :end] = G
        C[np.broadcast_to(answered, len(G)), n:end, n:] = np.hstack([self.law.F2, self.law.F1])
        C[:, end:] = self.law.filtered(np.eye(self.size)[end:], C[:, :n], np.reshape(h, (-1, 1, 1)))
        return C

    def start(self, x, held):
        return np.concatenate([x, held, x])

    def disturbance(self, h, answered):
        n, D = self.plant.n, super().disturbance(h, answered)
        D[:, -n:] = self.law.filtered(0.0, D[:, :n], np.reshape(h, (-1, 1, 1)))
        return D


def filtered_pendulum_gains(timing):
    """For the paper's pendulum, on rounds of some tens of milliseconds."""
    return FilteredGains(np.array([[-4.0, -0.6]]), np.array([[-0.4]]), timing)
