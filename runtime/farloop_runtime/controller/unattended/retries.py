"""The further armings that the person who starts a run allows."""

from dataclasses import dataclass


@dataclass
class Retries:
    allowed: int = 0
    used: int = 0
    pending: str | None = None
    """The fault that is being recovered from, until the rig is running again."""

    @property
    def are_left(self) -> bool:
        return self.used < self.allowed
