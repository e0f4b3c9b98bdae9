"""The type of an option that takes a duration."""

from math import inf

import click

from farloop_design.common.durations import parse_duration
from farloop_design.common.errors import InputError


class _Duration(click.ParamType):  # type: ignore[type-arg]  # Not generic in click 8.2.
    name = "duration"

    def __init__(self, may_be_endless: bool = False) -> None:
        self._may_be_endless = may_be_endless

    def convert(
        self, value: str | float, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        if self._may_be_endless and str(value).strip().lower() in ("inf", "infinity"):
            return inf
        try:
            seconds = parse_duration(value)
        except InputError as error:
            self.fail(str(error), param, ctx)
        if seconds == 0:
            self.fail(f"found {value!r}, expected a duration above zero", param, ctx)
        return seconds


DURATION = _Duration()
"""An option's type: a duration above zero, in seconds."""
DURATION_OR_INF = _Duration(may_be_endless=True)
