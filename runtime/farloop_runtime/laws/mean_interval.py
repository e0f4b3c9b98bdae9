"""How long the next round is likely to last, for a law that aims ahead."""

_ROUNDS = 10  # It follows a link, and one late round hardly moves it.
_LONGEST = 2.0  # In means. A stall says little of the next round.


class MeanInterval:
    def __init__(self, seconds: float = 0.0) -> None:
        """`seconds` stands until the first round."""
        self.seconds, self._rounds = seconds, 0

    def add(self, interval: float) -> None:
        if interval > 0:
            usual = min(interval, _LONGEST * self.seconds) if self._rounds else interval
            self._rounds = min(self._rounds + 1, _ROUNDS)
            self.seconds += (usual - self.seconds) / self._rounds
