"""A bare plant may count its rounds in 8 or 16 bits. The controller and the log count on."""

from farloop_bridge.messages import K_MODULUS, Command, Sample

_MODULI = (1 << 8, 1 << 16)
_MOST_LOST = 16  # Twice the late window. After more, to stop is the safer mistake.
_MOST_LOST_BEFORE_START = 3
"""A restart lands on 0 or 1, so a jump to those is a wrap only from the very last values."""


class ShortCounter:
    def __init__(self) -> None:
        self._last = self._offset = 0
        self._modulus: int | None = None

    def extend(self, sample: Sample) -> Sample:
        """With a k that does not wrap. One that jumps back for any other cause still does."""
        if sample.mode is not None:
            return sample
        if sample.k < self._last:
            most = _MOST_LOST if sample.k > 1 else _MOST_LOST_BEFORE_START
            for modulus in (self._modulus,) if self._modulus else _MODULI:
                if self._last < modulus and sample.k + modulus - self._last - 1 <= most:
                    self._modulus, self._offset = modulus, self._offset + modulus
        self._last = sample.k
        if self._modulus is None:
            return sample
        return sample._replace(k=(sample.k + self._offset) % K_MODULUS)

    def restore(self, command: Command) -> Command:
        """With the k that the plant itself gave to the sample."""
        if self._modulus is None:
            return command
        k = (command.k - self._offset) % K_MODULUS
        is_before_wrap = k >= K_MODULUS // 2
        return command._replace(k=k % self._modulus if is_before_wrap else k)
