"""Which samples to believe: the right size, the same device, and newer than the last."""

from collections import deque
from enum import Enum
from math import inf

from farloop_bridge.messages import K_MODULUS, LATE_WINDOW, Sample

MAX_MISSED_SAMPLES = 5000  # RESTART_SILENCE at the rate below
MISSED_SAMPLES_PER_SECOND = 2000  # twice the rate at the shortest "auto" interval, 1 ms
"""A k that skips more than these allow is garbage. Each sample missed gets a row in the log, and
making rows without limit would hold up the other rigs in the process."""
RESTART_SILENCE = 2.5  # two idle samples missed, at one a second, and half a second's delay
"""After this much silence an earlier k is a restart, in case a board repeats its boot id."""


class Kind(Enum):
    FRESH = "fresh"
    REPEAT = "repeat"
    """A bare plant sent its last k again."""
    RESTART = "restart"
    OTHER_BOOT = "other boot"
    """A reboot, or an old message from before one."""
    STALE = "stale"
    WRONG_SIZE = "wrong size"
    MALFORMED = "malformed"


class SampleFilter:
    def __init__(self, n: int, m: int, sensed: int | None = None) -> None:
        """A bare plant may send only `sensed` states, if it does so from the first."""
        self.last: Sample | None = None
        self.heard_at = -inf
        self.may_be_reordered = False
        """On datagrams, a bare plant's small step back is no restart."""
        self._n, self._m, self._sensed = n, m, sensed
        self._allowance, self._allowance_at = 0.0, -inf
        self._past_boots: deque[int] = deque(maxlen=16)

    def fits(self, sample: Sample) -> bool:
        if self.last is not None:
            fits = len(sample.x) == len(self.last.x)
        else:
            fits = len(sample.x) in (self._n, self._sensed if sample.mode is None else None)
        return fits and (sample.u is None or len(sample.u) == self._m)

    def classify(self, sample: Sample, now: float) -> Kind:
        if not self.fits(sample):
            return Kind.WRONG_SIZE
        last = self.last
        if last is None:
            return Kind.FRESH
        if (sample.mode is None) != (last.mode is None):
            return Kind.MALFORMED
        silent = now - self.heard_at > RESTART_SILENCE
        if sample.boot != last.boot:
            return Kind.STALE if sample.boot in self._past_boots and not silent else Kind.OTHER_BOOT
        ahead = (sample.k - last.k) % K_MODULUS
        if ahead == 1 or (ahead and self._can_have_missed(ahead - 1, now)):
            return Kind.FRESH
        if ahead == 0:
            return Kind.REPEAT if sample.mode is None else Kind.STALE
        if ahead < K_MODULUS // 2:
            return Kind.RESTART if silent else Kind.MALFORMED
        is_overtaken = self.may_be_reordered and K_MODULUS - ahead <= LATE_WINDOW
        return Kind.RESTART if silent or not (sample.boot or is_overtaken) else Kind.STALE

    def size_mismatch(self, sample: Sample) -> str:
        inputs = "" if sample.u is None else f" and {len(sample.u)} input(s)"
        sensed = "" if self._sensed in (None, self._n) else f", {self._sensed} of them measured,"
        is_like_an_echo = sample.mode is not None and (sample.x, sample.u) == ((0.0,), (0.0,))
        hint = ". If it is `farloop echo`, probe it with no rig" if is_like_an_echo else ""
        return (
            f"the device sends {len(sample.x)} state(s){inputs}, but the rig has "
            f"{self._n} state(s){sensed} and {self._m} input(s){hint}"
        )

    def _can_have_missed(self, count: int, now: float) -> bool:
        earned = (now - self._allowance_at) * MISSED_SAMPLES_PER_SECOND
        allowance = min(self._allowance + earned, MAX_MISSED_SAMPLES)
        if count <= allowance:
            self._allowance, self._allowance_at = allowance - count, now
        return count <= allowance

    def accept(self, sample: Sample, now: float) -> None:
        if self.last is not None and self.last.boot != sample.boot:
            self._past_boots.append(self.last.boot)
        self.last, self.heard_at = sample, now
