"""What a gains file remembers of the delays that it was designed for."""

from dataclasses import asdict, dataclass

import numpy as np

from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog

LEVELS = (0.0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999, 1.0)


class Samples(DelayLog):
    """Draws from a delay law. They are played as a log is, but they measure no link."""


@dataclass(frozen=True)
class DelaySummary:
    """`mean` and `quantiles` are seconds, of the answered rounds; there is a quantile per LEVEL."""

    name: str
    law: DelayLaw | None
    rounds: int | None
    loss: float
    mean: float | None
    quantiles: tuple[float, ...]

    @classmethod
    def of(cls, delays: DelayLog | DelayLaw) -> "DelaySummary":
        if isinstance(delays, DelayLaw):
            return cls(delays.name, delays, None, delays.loss, delays.mean, _of_law(delays))
        rounds = len(delays.round_trips)
        answered = delays.answers()
        if not answered.size:
            return cls(delays.name, None, rounds, 1.0, None, ())
        mean, loss = float(answered.mean()), (rounds - len(answered)) / rounds
        quantiles = np.quantile(answered, LEVELS, overwrite_input=True)
        return cls(delays.name, None, rounds, loss, mean, tuple(quantiles.tolist()))

    def to_json(self) -> dict[str, object]:
        return {
            "name": self.name,
            "law": self.law and asdict(self.law),
            "rounds": self.rounds,
            "lost": self.rounds and round(self.loss * self.rounds),
            "loss": self.loss,
            "mean_s": self.mean,
            "quantile_levels": LEVELS if self.quantiles else (),
            "quantiles_s": self.quantiles,
        }


def _of_law(law: DelayLaw) -> tuple[float, ...]:
    from farloop_design.loop.quadrature import quantiles  # scipy is slow to import

    shortest = law.up.shortest + law.down.shortest
    return (shortest, *quantiles(law, LEVELS[1:-1]), law.up.longest + law.down.longest)
