"""Sets up a probe or a run, for a command and for Python alike. Every refusal is here."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from math import inf
from pathlib import Path

from farloop.api.messages import TO_LOGGER, Messages
from farloop.files.gains import GainsFile, gains_document
from farloop.files.reference import ReferenceLike, reference_from
from farloop.version import __version__
from farloop_bridge.codecs import MAX_JSON_BYTES
from farloop_bridge.links import LinkUrl, kind_of
from farloop_bridge.messages import MAX_TIME
from farloop_design.common.errors import InputError
from farloop_design.stability.plausibility import doubt
from farloop_runtime.collecting.collector import NO_RIG, Collector, ProbeSettings
from farloop_runtime.collecting.padding import PaddingSession
from farloop_runtime.collecting.probe_log import ProbeLog
from farloop_runtime.controller.arming import PROBE_TIMEOUT
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.standby import Standby
from farloop_runtime.controller.unattended.fallback import fallback_mismatch, require_fallback
from farloop_runtime.laws.excitation import Excitation, auto_excitation, fixed_excitation
from farloop_runtime.laws.function import LawFunction
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.rescue import NO_BOUNDS
from farloop_runtime.laws.stack import stacked
from farloop_runtime.laws.swing_up import SwingUpLaw, with_swing_up
from farloop_runtime.rig import Rig
from farloop_runtime.rig.set_point import with_units
from farloop_runtime.run import Run
from farloop_runtime.session.exchange import DEFAULT_WAIT, Session
from farloop_runtime.session.model_watch import ModelWatch
from farloop_runtime.session.monitor import SIMULATION_EFFORT, Monitor
from farloop_runtime.session.run_log import ROWS_PER_PART, RunLog
from farloop_runtime.session.run_metrics import RunMetrics, basis_of
from farloop_runtime.session.worker import Worker
from farloop_runtime.simulation.simulator import simulator_for

PROBE_DURATION = 60.0
_LONGEST_PERIOD = 3600.0  # A week then has 168 rounds, hardly enough to judge a link by.
_LONGEST_NOTE = 10_000
_USUAL_ROUND_TRIP = 0.01  # Of a quiet Wi-Fi, for gains and a rig that name no delays.


def require_watchdog(rig: Rig, name: object) -> None:
    if rig.timing.watchdog is None:
        raise InputError(
            f'{name}: timing.watchdog: found "none", which is for design and simulation. '
            'A run needs a watchdog, such as "300 ms"'
        )


def doubt_about(
    gains: GainsFile, rig: Rig, name: object, allow_failing: bool, messages: Messages = TO_LOGGER
) -> str | None:
    """Refuses gains that fail. Those with no verdict are checked against the rig's model."""
    try:
        require_fallback(rig, gains.gains)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if gains.verdict == "fails" and not allow_failing:
        raise InputError(
            f"{name}: the verdict on these gains is `fails`. Design them again, or give "
            f"{messages.option('allow_failing')} to run them all the same"
        )
    text = None if gains.verdict else doubt(rig.plant, gains.gains, rig.delays)
    return text and f"{name} has no verdict. {text}"


def new_probe(
    rig: Rig | None,
    url: LinkUrl,
    log: Path,
    until: Until,
    timeout: float = PROBE_TIMEOUT,
    wait: float | None = None,
    *,
    every: float | None = None,
    size: int | None = None,
    resume: bool = False,
    note: str | None = None,
    rows_per_part: int = ROWS_PER_PART,
    messages: Messages = TO_LOGGER,
) -> Run:
    for name, value, most in (("timeout", timeout, MAX_TIME), ("every", every, _LONGEST_PERIOD)):
        if value is not None and not 1e-3 <= value <= most:
            raise InputError(
                f"{messages.option(name)}: found {value:g} s, expected 1 ms to {most:g} s"
            )
    for name, count, most, unit in (
        ("size", size, MAX_JSON_BYTES, "bytes"),
        ("note", note and len(note), _LONGEST_NOTE, "characters"),
    ):
        if count and count > most:
            raise InputError(
                f"{messages.option(name)}: found {count:,} {unit}, expected {most:,} at most"
            )
    until = Until(until.rounds, None if until.duration == inf else until.duration)
    collector = Collector(rig or NO_RIG, until, ProbeSettings(timeout, every or 0.0, size or 0))
    collector.never_gives_up = bool(every) and wait is None
    # A rig's plain probe is made with a person at hand, who wants to hear at once of a wrong URL.
    is_attended = rig is not None and wait is None and not (every or resume)
    wait = wait or DEFAULT_WAIT
    session = (PaddingSession if size else Session)(
        collector, url, wait, 0 if is_attended else wait
    )
    facts = {
        "kind": "probe",
        "min_interval_s": collector.settings.step,
        "timeout_s": timeout,
        "every_s": every,
        "size_bytes": size,
        "note": note,
        "host": platform.node(),
        "os": platform.platform(),
        "link_settings": {"scheme": url.scheme, "place": url.place, "qos": getattr(url, "qos", 0)},
    }
    written = ProbeLog(log, collector.rig.plant, _start(session, facts), rows_per_part, resume)
    collector.follows = written.last_row
    if written.resumes:
        messages.tell(f"Going on with {log}.")
    return Run(session, written)


def new_run(
    rig: Rig,
    gains: GainsFile,
    url: LinkUrl,
    log: Path,
    until: Until,
    wait: float = DEFAULT_WAIT,
    *,
    standby: bool = False,
    rows_per_part: int = ROWS_PER_PART,
    swing_up: bool = False,
    retries: int = 0,
    law: LawFunction | None = None,
    reference: ReferenceLike | None = None,
    excite: float | str | None = None,
    messages: Messages = TO_LOGGER,
) -> Run:
    """The log is made last, so that a refusal leaves nothing behind."""
    require_watchdog(rig, rig.name)
    if getattr(url, "qos", 0):
        raise InputError(
            f"{url}: qos=1 is for `probe` alone, since a broker may then deliver an old command "
            "again. Take it out of the URL"
        )
    if standby:
        _check_standby(rig, gains, url, swing_up or retries, law is not None or reference)
    excitation = None if excite is None else _excitation(rig, gains, excite, messages)
    followed, warnings = (None, []) if reference is None else reference_from(reference, rig)
    for warning in warnings:
        messages.warn(warning)
    net = law_for(rig, gains.gains)
    whole = stacked(rig, net, law, followed, until.duration)
    if swing_up:
        rig = with_swing_up(rig)
        whole = SwingUpLaw(rig, whole)
    driver = Standby(rig, whole, until) if standby else Driver(rig, whole, until, retries=retries)
    if excitation is not None:
        driver.excite(excitation)
    if text := fallback_mismatch(rig, gains.gains, driver.fallback):
        messages.warn(f"{rig.name}: {text}")
    if driver.own_law and not driver.own_law.bounds:
        messages.warn(f"{rig.name}: {NO_BOUNDS}.")
    basis, session = basis_of(rig, swing_up), Session(driver, url, wait)
    facts = {
        "kind": "run",
        "standby": standby,
        "swing_up": swing_up,
        "retries": retries,
        "fallback_s": driver.fallback.duration if driver.fallback else None,
        "law": driver.own_law and driver.own_law.own.name,
        "reference": followed and followed.name,
        "units": dict(rig.units),
        "metrics": basis,
    }
    start, follows = _start(session, facts), followed is not None
    written = RunLog(log, rig.plant, start, rows_per_part, follows_reference=follows)
    run = Run(session, written, RunMetrics(rig.plant.states, basis))
    run.use_law(net, gains.document, "start")
    return run


def add_monitor(run: Run, gains: GainsFile, worker: Worker, adapts: bool) -> None:
    simulator = simulator_for(run.rig, effort=SIMULATION_EFFORT)
    run.monitor = Monitor(run.driver, gains.document, adapts, simulator)
    describe = partial(gains_document, rig=run.rig, logs=[run.log.path])
    run.background.append(partial(run.keep_reviewing, worker, describe))
    run.background.append(partial(ModelWatch(run.driver).keep_watching, worker))


def _start(session: Session, facts: Mapping[str, object]) -> dict[str, object]:
    rig = session.controller.rig
    return {
        **facts,
        "farloop": __version__,
        "python": platform.python_version(),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "rig": {"name": rig.name, "source": rig.source},
        "link": str(session.url),
        "states": rig.plant.states,
        "inputs": rig.plant.inputs,
    }


def _check_standby(rig: Rig, gains: GainsFile, url: LinkUrl, arms: object, steers: object) -> None:
    if arms:
        raise InputError("--standby never arms, so it takes neither --swing-up nor --retries")
    if steers:
        raise InputError(
            "--standby takes neither --law nor --reference: it may join at any time, so it knows "
            "neither a law's memory nor a reference's time"
        )
    if rig.limits.swing_up is not None:
        raise InputError(
            "--standby cannot serve a rig with [swing_up]: it could take over in mid-swing, and "
            "would not know which turn was caught"
        )
    if not kind_of(url).can_overhear:
        raise InputError(f"--standby needs MQTT, where two controllers can listen; found {url}")
    if gains.gains.timing.timeout is None:
        raise InputError("--standby needs gains with a timeout: it takes over when one runs out")


def _excitation(rig: Rig, gains: GainsFile, size: float | str, messages: Messages) -> Excitation:
    option = messages.option("excite")
    try:
        if str(size).strip().lower() == "auto":
            found = auto_excitation(rig, gains.gains, _usual_interval(rig, gains))
        else:
            found = fixed_excitation(rig, float(str(size)))
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
    except ValueError:
        raise InputError(
            f"{option}: found {size!r}, expected auto, or a number in the input's units such as 0.5"
        ) from None
    sizes = zip(rig.plant.inputs, (float(f"{each:.3g}") for each in found.sizes), strict=True)
    messages.tell(f"Exciting {rig.name} by ± {with_units(rig, sizes)}, and less near a limit.")
    if found.doubt:
        messages.warn(f"{option} auto: {found.doubt}.")
    return found


def _usual_interval(rig: Rig, gains: GainsFile) -> float:
    """By the delays that the gains were designed for, or else the rig's own."""
    means = [rig.delays and rig.delays.mean, _USUAL_ROUND_TRIP]
    with suppress(LookupError, TypeError):  # a file typed by hand
        means.insert(0, gains.document["per_log"][0]["mean_s"])
    mean = next(mean for mean in means if isinstance(mean, float) and 0 < mean < inf)
    return max(mean, gains.gains.timing.min_interval)
