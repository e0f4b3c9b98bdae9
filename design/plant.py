"""The linear plant that gains are designed for."""

from dataclasses import dataclass

from design.arrays import Array


@dataclass(frozen=True, eq=False)
class Plant:
    """dx/dt = A x + B u, with x and u measured from the operating point."""

    A: Array
    B: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]

    @property
    def n(self) -> int:
        return len(self.states)

    @property
    def m(self) -> int:
        return len(self.inputs)
