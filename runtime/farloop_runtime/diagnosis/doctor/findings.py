"""What a check found, and the line of the rig file that puts it right."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from math import isclose, pi

from farloop_runtime.rig.calibration import Channel


class Result(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    NOT_CHECKED = "not_checked"


@dataclass(frozen=True)
class Finding:
    check: str
    """device, link, watchdog, sensor, rate or motor."""
    name: str | None
    """The state or the input."""
    result: Result
    text: str
    faults: tuple[str, ...] = ()
    change: str | None = None
    """TOML: a table's header, and the line to put under it."""


@dataclass(frozen=True)
class Check:
    """One thing to look at. It comes out in one of three ways."""

    kind: str
    name: str | None = None

    def passed(self, text: str) -> Finding:
        return Finding(self.kind, self.name, Result.PASSED, text)

    def failed(self, text: str, *faults: str, change: str | None = None) -> Finding:
        return Finding(self.kind, self.name, Result.FAILED, text, faults, change)

    def not_made(self, why: str) -> Finding:
        return Finding(self.kind, self.name, Result.NOT_CHECKED, why)


def any_failed(findings: Iterable[Finding]) -> bool:
    return any(finding.result is Result.FAILED for finding in findings)


def calibration_change(name: str, channel: Channel) -> str:
    """The whole entry, so that it can replace the one that the file has."""
    settings = []
    if channel.scale != 1:
        settings.append(f"scale = {channel.scale:.7g}")
    if channel.offset:
        settings.append(f"offset = {channel.offset:.7g}")
    settings.append(f"sign = {channel.sign}")
    if channel.wrap is not None:
        settings.append(f"wrap = {'true' if isclose(channel.wrap, 2 * pi) else channel.wrap}")
    key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
    return f"[calibration]\n{key} = {{ {', '.join(settings)} }}"
