"""Probe a link and run a rig from Python."""

import asyncio
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from farloop.api import launching
from farloop.api.arguments.gains import GainsLike, checked_gains, own_timing
from farloop.api.arguments.numbers import positive_time, whole_number
from farloop.api.arguments.plants import (
    PlantLike,
    rig_from,
)
from farloop.api.messages import TO_LOGGER, with_warnings_logged
from farloop.api.recorded import Run, read_run
from farloop.api.run_thread import RunThread
from farloop.files.gains import GainsFile, gains_document, load_gains, rig_times, with_verdict_for
from farloop.files.reference import ReferenceLike
from farloop.files.text_files import StrPath
from farloop_bridge.links import LinkUrl, parse_url
from farloop_design.common.errors import InputError
from farloop_design.common.strict_json import strict
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import read_log
from farloop_design.loop.observer import Observer
from farloop_design.result import Design
from farloop_runtime.controller.arming import PROBE_TIMEOUT
from farloop_runtime.controller.base import Until
from farloop_runtime.laws.function import LawFunction
from farloop_runtime.laws.linear import on_rig
from farloop_runtime.rig import Rig
from farloop_runtime.run import Run as Running
from farloop_runtime.session.exchange import DEFAULT_WAIT
from farloop_runtime.session.worker import Worker


def run(
    rig: PlantLike,
    gains: GainsLike,
    law: LawFunction | None = None,
    link: str | None = None,
    log: StrPath | None = None,
    duration: float | None = None,
    rounds: int | None = None,
    reference: ReferenceLike | None = None,
    excite: float | str | None = None,
    *,
    swing_up: bool = False,
    retries: int = 0,
    wait: float = DEFAULT_WAIT,
    allow_failing: bool = False,
) -> Run:
    """Arm the rig and balance it, as `farloop run` does. Calling this is the act of arming.

    `gains` is a Design, a gains file or (F1, F2). `law(t, x, u)` drives in their place until it
    fails. `reference` is a file, or a function of time that gives states by name. With no `log`,
    no file is kept. A fault is the result's `fault`; an interrupt stops the rig, and is raised.
    """
    with _set_up_run(
        rig, gains, law, link, log, _until(rounds, duration), reference, excite,
        swing_up, retries, wait, allow_failing,
    ) as running:  # fmt: skip
        RunThread(running).run()
        return _recorded(running, log)


async def run_async(
    rig: PlantLike,
    gains: GainsLike,
    law: LawFunction | None = None,
    link: str | None = None,
    log: StrPath | None = None,
    duration: float | None = None,
    rounds: int | None = None,
    reference: ReferenceLike | None = None,
    excite: float | str | None = None,
    *,
    swing_up: bool = False,
    retries: int = 0,
    wait: float = DEFAULT_WAIT,
    allow_failing: bool = False,
) -> Run:
    """As `run`. Cancelling it stops the rig first."""
    with _set_up_run(
        rig, gains, law, link, log, _until(rounds, duration), reference, excite,
        swing_up, retries, wait, allow_failing,
    ) as running:  # fmt: skip
        await RunThread(running).run_async()
        return await asyncio.to_thread(_recorded, running, log)


def probe(
    rig: PlantLike | None = None,
    link: str | None = None,
    log: StrPath | None = None,
    duration: float | None = None,
    rounds: int | None = None,
    *,
    timeout: float = PROBE_TIMEOUT,
    wait: float | None = None,
    every: float | None = None,
    size: int | None = None,
    resume: bool = False,
    note: str | None = None,
) -> DelayLog:
    """Measure the link with the motor off, as `farloop probe` does: by default for 60 s.

    It needs no rig unless the far end is a bare plant. `wait` and `duration` may be infinite.
    """
    until = Until(None, inf) if duration == inf and rounds is None else _until(rounds, duration)
    with _set_up_probe(rig, link, log, until, timeout, wait, every, size, resume, note) as running:
        RunThread(running).run()
        return _measured(running, log)


async def probe_async(
    rig: PlantLike | None = None,
    link: str | None = None,
    log: StrPath | None = None,
    duration: float | None = None,
    rounds: int | None = None,
    *,
    timeout: float = PROBE_TIMEOUT,
    wait: float | None = None,
    every: float | None = None,
    size: int | None = None,
    resume: bool = False,
    note: str | None = None,
) -> DelayLog:
    """As `probe`."""
    until = Until(None, inf) if duration == inf and rounds is None else _until(rounds, duration)
    with _set_up_probe(rig, link, log, until, timeout, wait, every, size, resume, note) as running:
        await RunThread(running).run_async()
        return await asyncio.to_thread(_measured, running, log)


@contextmanager
def _set_up_run(
    given_rig: PlantLike,
    given_gains: GainsLike,
    law: LawFunction | None,
    link: str | None,
    log: StrPath | None,
    until: Until,
    reference: ReferenceLike | None,
    excite: float | str | None,
    swing_up: bool,
    retries: int,
    wait: float,
    allow_failing: bool,
) -> Iterator[Running]:
    rig, messages = rig_from(given_rig), TO_LOGGER
    launching.require_watchdog(rig, rig.name)
    gains = _gains_file(given_gains, rig)
    name = given_gains if isinstance(given_gains, str | PathLike) else "gains"
    if doubt := launching.doubt_about(gains, rig, name, allow_failing):
        messages.warn(doubt)
    if gains.verdict not in ("holds", None):
        messages.warn(f"{name}: the verdict on these gains is `{gains.verdict}`.")
    with _log_path(log) as path, closing(Worker()) as worker:
        running = launching.new_run(
            rig,
            gains,
            _url(rig, link),
            path,
            until,
            positive_time("wait", wait),
            swing_up=swing_up,
            retries=whole_number("retries", retries, 0),
            law=law,
            reference=reference,
            excite=excite,
        )
        # The monitor's process cannot be given a model that was made in this one.
        if rig.model is None or rig.built_in_model:
            launching.add_monitor(running, gains, worker, adapts=False)
        yield running


@contextmanager
def _set_up_probe(
    given: PlantLike | None,
    link: str | None,
    log: StrPath | None,
    until: Until,
    timeout: float,
    wait: float | None,
    every: float | None,
    size: int | None,
    resume: bool,
    note: str | None,
) -> Iterator[Running]:
    rig = None if given is None else rig_from(given)
    if resume and log is None:
        raise InputError("log is None; expected the path of the log to resume")
    if not isinstance(note, str | None):
        raise InputError(f"note is {note!r:.60}; expected text")
    with _log_path(log) as path:
        yield launching.new_probe(
            rig,
            _url(rig, link),
            path,
            Until(duration=launching.PROBE_DURATION) if until == Until() else until,
            positive_time("timeout", timeout),
            wait if wait is None or wait == inf else positive_time("wait", wait),
            every=None if every is None else positive_time("every", every),
            size=None if size is None else whole_number("size", size, 1),
            resume=resume,
            note=note,
        )


def _recorded(running: Running, log: StrPath | None) -> Run:
    found = read_run(running.log.path)
    return found if log else replace(found, log=None, delays=replace(found.delays, name="the run"))


def _measured(running: Running, log: StrPath | None) -> DelayLog:
    found = with_warnings_logged(read_log(running.log.path))
    return found if log else replace(found, name="the probe")


@contextmanager
def _log_path(log: StrPath | None) -> Iterator[Path]:
    if isinstance(log, str | PathLike):
        yield Path(log)
    elif log is not None:
        raise InputError(f"log is {log!r:.60}; expected the path of a new CSV file, or None")
    else:
        with tempfile.TemporaryDirectory(prefix="farloop-", ignore_cleanup_errors=True) as folder:
            yield Path(folder, "log.csv")


def _gains_file(given: GainsLike, rig: Rig) -> GainsFile:
    """A verdict that was reached on another plant says nothing of this one, unless it fails."""
    if isinstance(given, str | PathLike):
        return with_warnings_logged(load_gains(given, rig))
    gains = checked_gains(given, rig, own_timing(given) or rig_times(rig))
    if isinstance(given, GainsFile):
        return with_verdict_for(rig, replace(given, gains=gains))
    if isinstance(given, Design) and _was_judged_on(rig, given):
        return GainsFile(gains, given.verdict, gains_document(given, rig))
    fails = isinstance(given, Design) and given.verdict == "fails"
    document = cast("dict[str, Any]", strict(gains.to_json() | gains.timing.to_json()))
    return GainsFile(gains, "fails" if fails else None, document)


def _was_judged_on(rig: Rig, design: Design) -> bool:
    if design.problem is None:
        return False
    ours, theirs, law = rig.plant, design.problem.plant, design.gains
    same_lags = not isinstance(law, Observer) or on_rig(rig, law).true_lags == law.true_lags
    return same_lags and np.allclose(ours.A, theirs.A) and np.allclose(ours.B, theirs.B)


def _url(rig: Rig | None, link: str | None) -> LinkUrl:
    if isinstance(link, str):
        url = parse_url(link)
    elif link is not None:
        raise InputError(f"link is {link!r:.60}; expected a URL, such as an Emulation's `url`")
    elif rig is None:
        raise InputError("rig and link are both None; expected a rig with a [link] url, or a URL")
    elif rig.link_url is not None:
        url = rig.link_url
    else:
        raise InputError(f"the rig {rig.name!r} has no [link] url; add one, or give link")
    if url.warning:
        TO_LOGGER.warn(url.warning)
    return url


def _until(rounds: int | None, duration: float | None) -> Until:
    if rounds is not None and duration is not None:
        raise InputError("found both rounds and duration; expected one of them")
    return Until(
        None if rounds is None else whole_number("rounds", rounds, 1),
        None if duration is None else positive_time("duration", duration),
    )
