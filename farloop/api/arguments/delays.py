"""Delays: one link or several."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from numbers import Real
from os import PathLike
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from farloop.api.messages import with_warnings_logged
from farloop.files.text_files import StrPath
from farloop_design.common.arrays import real_array, shape_words
from farloop_design.common.durations import LONGEST_TIME, SHORTEST_DELAY
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import Delay, DelayLaw, Frozen
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import is_sorted, read_log
from farloop_design.delays.scipy_delay import from_scipy, is_scipy
from farloop_design.engine import Source
from farloop_design.plant.linear import Plant
from farloop_runtime.rig import Rig


class Recorded(Protocol):
    """A run."""

    @property
    def delays(self) -> DelayLog: ...


OneLink: TypeAlias = ArrayLike | DelayLog | DelayLaw | Delay | Frozen | StrPath | Recorded
DelaysLike: TypeAlias = OneLink | Sequence[OneLink] | Mapping[str, OneLink]


def sources_from(plant: Rig | Plant, delays: DelaysLike | None) -> list[Source]:
    """One link or several. With none, the rig's own law."""
    sources = _sources(plant, delays)
    return list(map(plant.on_its_link, sources)) if isinstance(plant, Rig) else sources


def _sources(plant: Rig | Plant, delays: DelaysLike | None) -> list[Source]:
    if delays is None:
        if isinstance(plant, Rig) and plant.delays is not None:
            return [plant.delays]
        raise InputError(
            "delays is None; expected round trips, a log, a law, or a Rig that has a law"
        )
    if isinstance(delays, Mapping):
        named = {str(name): delay_source(str(name), each) for name, each in delays.items()}
        return [replace(s, name=n) if isinstance(s, DelayLog) else s for n, s in named.items()]
    if isinstance(delays, list | tuple) and delays and not isinstance(delays[0], Real | None):
        if all(isinstance(row, list | tuple) and len(row) <= 2 for row in delays):
            raise InputError(
                "delays is a list of rows; expected one round trip for each round, in a flat list"
            )
        return [delay_source(f"log {i + 1}", each) for i, each in enumerate(delays)]
    return [delay_source("delays", delays)]


def delay_source(name: str, delays: Any) -> Source:
    """One link. A lone Delay or a scipy distribution is the whole round trip, with no loss."""
    if isinstance(delays, DelayLog | DelayLaw):
        return delays
    if isinstance(of_a_run := getattr(delays, "delays", None), DelayLog):
        return of_a_run
    if isinstance(delays, Delay):
        return DelayLaw(delays)
    if is_scipy(delays):
        return DelayLaw(from_scipy(name, delays))
    if isinstance(delays, str | PathLike):
        return with_warnings_logged(read_log(delays))
    if isinstance(delays, list | tuple):
        delays = [inf if each is None else each for each in delays]
    if isinstance(delays, np.ma.MaskedArray):
        delays = np.ma.filled(delays.astype(np.float64), inf)
    seconds = real_array(name, delays)
    if not seconds.ndim or not seconds.size or seconds.size != max(seconds.shape):
        raise InputError(
            f"{name} is {shape_words(seconds)}; expected one round trip for each round. "
            "Give several logs as a list of arrays"
        )
    seconds = np.where(np.isnan(seconds), inf, seconds).reshape(-1)
    if seconds.min() < 0:
        place = int(np.argmax(seconds < 0))
        raise InputError(f"{name}[{place}] is {seconds[place]:g}; expected seconds, 0 or more")
    if (absurd := (seconds > LONGEST_TIME) & (seconds < inf)).any():
        place = int(absurd.argmax())
        raise InputError(
            f"{name}[{place}] is {seconds[place]:g}; expected at most {LONGEST_TIME:g} seconds, "
            "or inf for a lost round"
        )
    seconds[seconds < SHORTEST_DELAY] = 0.0
    return DelayLog(seconds, name=name, is_sorted=is_sorted(seconds))


def delays_from(rig: Rig, delays: OneLink | None) -> Source | None:
    return rig.delays if delays is None else delay_source("delays", delays)
