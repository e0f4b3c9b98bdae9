"""The clock of a rig's `[hardware] faults`."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from farloop_bridge.messages import Mode, Sample
from farloop_design.plant.hardware.description import FaultKind, ScriptedFault


@dataclass(frozen=True)
class Spell:
    """A fault on the device's clock: from `start_us`, up to but not at `end_us`."""

    fault: ScriptedFault
    start_us: int
    end_us: float

    @classmethod
    def of(cls, fault: ScriptedFault, origin_us: int) -> "Spell":
        start_us = origin_us + round(fault.at * 1e6)
        end_us = start_us + round(fault.lasts * 1e6) if fault.lasts < inf else inf
        return cls(fault, start_us, end_us)


class Script:
    """Each run meets the faults anew. A retry is the same run, so the script goes on through it."""

    def __init__(self, faults: Sequence[ScriptedFault]) -> None:
        self.faults = faults
        self.repeats = True
        """If not, only the first run meets them."""
        self._owner = 0
        self._scripted: list[Spell] = []
        self._asked: list[Spell] = []
        self.spells: list[Spell] = []
        """Past and future ones too. It is empty for most rigs, which makes a quick test."""

    def follow(self, sample: Sample, now_us: int) -> None:
        if self.repeats and sample.owner and sample.owner != self._owner:
            self._owner, self._scripted = sample.owner, []
        if sample.mode is Mode.RUNNING and not self._scripted:
            self._scripted = [Spell.of(fault, now_us) for fault in self.faults]
        self.spells = self._scripted + self._asked

    def set_outage(self, now_us: int, seconds: float) -> None:
        """One that a test asks for, in place of the last that it asked for."""
        self._asked = [Spell.of(ScriptedFault("outage", 0.0, seconds), now_us)]
        self.spells = self._scripted + self._asked

    def acting(self, kind: FaultKind, time_us: float) -> list[ScriptedFault]:
        spells = (each for each in self.spells if each.start_us <= time_us < each.end_us)
        return [each.fault for each in spells if each.fault.kind == kind]

    def reboots(self, after_us: int, until_us: int) -> bool:
        starts = (each.start_us for each in self.spells if each.fault.kind == "reboot")
        return any(after_us < start_us <= until_us for start_us in starts)

    def next_change_us(self, after_us: int) -> float:
        """Of the device or its sensors. The link's faults are looked up as messages pass."""
        spells = (each for each in self.spells if each.fault.kind in ("reboot", "stuck"))
        edges = (edge for each in spells for edge in (each.start_us, each.end_us))
        return min((edge for edge in edges if edge > after_us), default=inf)

    def unmet(self, now_us: int) -> list[ScriptedFault]:
        """Those whose time has not come."""
        if not self._scripted:
            return list(self.faults)
        return [each.fault for each in self._scripted if each.start_us > now_us]
