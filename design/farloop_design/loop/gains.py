"""The control law and the times that it is valid with."""

from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.display import Displayed
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.linear_loop import LinearLoop, StaticLoop, fingerprint
from farloop_design.loop.observer import LawKind, Observer
from farloop_design.loop.takeover import with_fallback
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant


@dataclass(frozen=True, eq=False, repr=False)
class Gains(Displayed):
    """u_k = F1 x_k + F2 u_{k-1}. `timing.watchdog` is the one that they were judged with."""

    kind: ClassVar[LawKind] = "static"

    F1: Array
    F2: Array
    timing: Timing
    fallback: Fallback | None = None

    @classmethod
    def of(cls, F: Array, timing: Timing) -> "Gains":
        """From F = [F1, F2]."""
        n = F.shape[1] - len(F)
        return cls(F[:, :n].copy(), F[:, n:].copy(), timing)

    @property
    def F(self) -> Array:
        """[F1, F2]."""
        return np.hstack([self.F1, self.F2])

    @property
    def is_linear(self) -> bool:
        """Whether its loop is all that it does. A fallback's input is clipped on every tick."""
        return self.fallback is None

    def loop(self, plant: Plant) -> LinearLoop:
        return with_fallback(StaticLoop(plant, self.F), self.fallback)

    @property
    def fingerprint(self) -> str:
        alone = self.fallback.numbers if self.fallback else ()
        return fingerprint((*self.F1.flat, *self.F2.flat, *alone), self.timing)

    def to_json(self) -> dict[str, object]:
        own: dict[str, object] = {"F1": self.F1, "F2": self.F2}
        return {"law": self.kind} | own | self.fallback.to_json() if self.fallback else own

    def to_dict(self) -> dict[str, Any]:
        """A row for each state and each held input, and a column for each input."""
        m, n = self.F1.shape
        on = [f"x{i + 1}" for i in range(n)] + [f"held u{j + 1}" for j in range(m)]
        return {"on": on} | {f"u{j + 1}": row for j, row in enumerate(self.F)}

    def _facts(self) -> dict[str, object]:
        alone = {"fallback_s": self.fallback.duration} if self.fallback else {}
        return {"F1": self.F1, "F2": self.F2} | self.timing.to_json() | alone


AnyGains: TypeAlias = Gains | Observer
"""What `design` makes and a gains file holds. Each is a `LinearLaw`, and has a `kind`, an `F`,
`is_linear`, a `fingerprint` and `to_json`."""
