"""Tells two far ends on one link from one that restarts: after a restart, the old count is over."""

from collections import deque

from farloop_bridge.messages import K_MODULUS, Sample

_NEAR = 16  # One sender's k moves by less than this through loss or reordering, as a rule.
_RETURNS = 3  # A message or two from before a reboot may still be on their way.
_DOUBLES = 10  # One plant sends a k again after a loss, but not in so many rounds running.
_ADVICE = "Each takes the commands meant for the other. Give each a prefix of its own."


class Senders:
    def __init__(self) -> None:
        self._last: Sample | None = None
        self._left: deque[Sample] = deque(maxlen=4)
        """The last sample of each count that was broken off."""
        self._returns = self._doubles = self._singles = 0
        self._has_warned = False

    def hear(self, sample: Sample) -> str | None:
        """A warning, once."""
        last, self._last = self._last, sample
        if last is None or self._has_warned:
            return None
        step = _step(last, sample)
        if sample.boot != last.boot or abs(step) > _NEAR:
            text = self._switched(last, sample)
        elif step > 0:
            self._singles += 1
            return None
        else:
            text = self._doubled(last, sample)
        self._has_warned = text is not None
        return text

    def _switched(self, last: Sample, sample: Sample) -> str | None:
        resumed = next((left for left in self._left if _goes_on(left, sample)), None)
        if resumed is not None:
            self._left.remove(resumed)
        self._left.append(last)
        if resumed is None:
            return None
        self._returns += 1
        # A bare plant's step back ends a run, so there may be no second chance to tell.
        is_last_chance = sample.mode is None and _step(last, sample) > 0
        if self._returns < _RETURNS and not is_last_chance:
            return None
        by_turns = f"k = {last.k} and k = {sample.k}"
        if sample.boot != last.boot:
            by_turns = f"boot {last.boot} and boot {sample.boot}"
        return f"two devices seem to share this link: {by_turns} come by turns. {_ADVICE}"

    def _doubled(self, last: Sample, sample: Sample) -> str | None:
        """Two bare plants that take the same commands keep the same count."""
        if sample.mode is not None or sample.x == last.x or not self._singles:
            return None
        self._doubles = self._doubles + 1 if self._singles == 1 else 1
        self._singles = 0
        if self._doubles < _DOUBLES:
            return None
        return (
            "two devices seem to share this link, unless one sends again before its answer can"
            f" arrive: each k comes twice, with different states. {_ADVICE}"
        )


def _step(last: Sample, sample: Sample) -> int:
    return (sample.k - last.k + K_MODULUS // 2) % K_MODULUS - K_MODULUS // 2


def _goes_on(left: Sample, sample: Sample) -> bool:
    least = 0 if sample.mode is None else 1  # only a bare plant sends a k again
    return left.boot == sample.boot and least <= _step(left, sample) <= _NEAR
