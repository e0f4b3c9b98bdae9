"""Sets up probes and runs, plays them, and says how they went. `demo` uses the same steps."""

import asyncio
import platform
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from farloop.cli.options.live import LivePage
from farloop.cli.status_line import showing
from farloop.cli.terminal import say, say_json, tell, warn
from farloop.files.gains import GainsFile, gains_document
from farloop.version import __version__
from farloop_bridge.errors import LinkError
from farloop_bridge.links import LinkUrl, kind_of
from farloop_bridge.messages import MAX_TIME
from farloop_design.common.errors import InputError
from farloop_design.common.words import counted, pause_words, time_words
from farloop_runtime.controller.arming import PROBE_TIMEOUT
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.prober import Prober
from farloop_runtime.controller.standby import Standby
from farloop_runtime.controller.unattended.fallback import fallback_mismatch
from farloop_runtime.laws.linear import law_for
from farloop_runtime.laws.swing_up import SwingUpLaw, with_swing_up
from farloop_runtime.rig import Rig
from farloop_runtime.run import Run
from farloop_runtime.session.exchange import DEFAULT_WAIT, Session
from farloop_runtime.session.model_watch import ModelWatch
from farloop_runtime.session.monitor import SIMULATION_EFFORT, Monitor
from farloop_runtime.session.run_log import ROWS_PER_PART, RunLog
from farloop_runtime.session.worker import Worker
from farloop_runtime.simulation.simulator import simulator_for


def new_probe(
    rig: Rig,
    url: LinkUrl,
    log: Path,
    until: Until,
    timeout: float = PROBE_TIMEOUT,
    wait: float = DEFAULT_WAIT,
) -> Run:
    if not 1e-3 <= timeout <= MAX_TIME:
        raise InputError(f"--timeout: found {timeout:g} s, expected 1 ms to {MAX_TIME:g} s")
    facts = {"kind": "probe", "min_interval_s": 0.0, "timeout_s": timeout}
    return _new_run(Session(Prober(rig, until, timeout), url, wait), log, facts, ROWS_PER_PART)


def new_run(
    rig: Rig,
    gains: GainsFile,
    url: LinkUrl,
    log: Path,
    until: Until,
    wait: float = DEFAULT_WAIT,
    standby: bool = False,
    rows_per_part: int = ROWS_PER_PART,
    swing_up: bool = False,
    retries: int = 0,
) -> Run:
    if getattr(url, "qos", 0):
        raise InputError(
            f"{url}: qos=1 is for `probe` alone, since a broker may then deliver an old command "
            "again. Take it out of the URL"
        )
    if standby and (swing_up or retries):
        raise InputError("--standby never arms, so it takes neither --swing-up nor --retries")
    if standby and rig.limits.swing_up is not None:
        raise InputError(
            "--standby cannot serve a rig with [swing_up]: it could take over in mid-swing, and "
            "would not know which turn was caught"
        )
    if standby and not kind_of(url).can_overhear:
        raise InputError(f"--standby needs MQTT, where two controllers can listen; found {url}")
    if standby and gains.gains.timing.timeout is None:
        raise InputError("--standby needs gains with a timeout: it takes over when one runs out")
    law = law_for(rig, gains.gains)
    if swing_up:
        rig = with_swing_up(rig)
        law = SwingUpLaw(rig, law)
    driver = Standby(rig, law, until) if standby else Driver(rig, law, until, retries=retries)
    facts: dict[str, object] = {
        "kind": "run",
        "standby": standby,
        "swing_up": swing_up,
        "retries": retries,
    }
    facts["fallback_s"] = driver.fallback.duration if driver.fallback else None
    run = _new_run(Session(driver, url, wait), log, facts, rows_per_part)
    if text := fallback_mismatch(rig, gains.gains, driver.fallback):
        warn(f"{rig.name}: {text}")
    run.use_law(law, gains.document, "start")
    return run


def add_monitor(run: Run, gains: GainsFile, worker: Worker, adapts: bool) -> None:
    simulator = simulator_for(run.rig, effort=SIMULATION_EFFORT)
    run.monitor = Monitor(run.driver, gains.document, adapts, simulator)
    describe = partial(gains_document, rig=run.rig, logs=[run.log.path])
    run.background.append(partial(run.keep_reviewing, worker, describe))
    run.background.append(partial(ModelWatch(run.driver).keep_watching, worker))


def _new_run(session: Session, log: Path, facts: Mapping[str, object], rows_per_part: int) -> Run:
    rig = session.controller.rig
    start = {
        **facts,
        "farloop": __version__,
        "python": platform.python_version(),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "rig": {"name": rig.name, "source": rig.source},
        "link": str(session.url),
        "states": rig.plant.states,
        "inputs": rig.plant.inputs,
    }
    return Run(session, RunLog(log, rig.plant, start, rows_per_part))


async def play(runs: Sequence[Run], page: LivePage | None = None) -> None:
    """Each run goes on to its own end, whatever becomes of the others."""
    async with page.showing(runs) if page else nullcontext():
        for run in runs:
            tell(f"Waiting up to {run.session.wait:g} s for a device on {run.session.url}")
        with showing(runs):
            tasks = [asyncio.create_task(run.play()) for run in runs]
            try:
                await asyncio.wait(tasks)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)
    for task in tasks:
        if not task.cancelled():
            task.result()


def conclude(runs: Sequence[Run], as_json: bool) -> None:
    """Print the summary, then end with the gravest outcome's exit code."""
    begun = [run for run in runs if run.error is None or run.controller.tracker.count]
    for run in begun:
        for text in _warnings(run):
            warn(text if len(runs) == 1 else f"{run.rig.name}: {text}")
        if not as_json:
            say(in_words(run) if len(runs) == 1 else f"{run.rig.name}: {in_words(run)}")
    if as_json and begun:
        say_json(runs[0].summary() if len(runs) == 1 else _joint_summary(runs))
    errors = [run.error for run in runs if run.error is not None]
    if errors:
        kind = LinkError if any(isinstance(e, LinkError) for e in errors) else InputError
        raise kind("\n       ".join(map(str, errors)))
    if any(run.fault for run in runs):
        raise SystemExit(1)


def in_words(run: Run) -> str:
    tracker, controller = run.controller.tracker, run.controller
    if not run.keeps_log:
        return "No device was heard, so no log was kept."
    seconds = tracker.recent[-1].t if tracker.recent else 0.0
    pauses = tracker.pauses if isinstance(controller, Driver) else []
    seconds -= sum(end - start for start, end in pauses)
    counts = f"{tracker.count} rounds in {seconds:.1f} s, of which {tracker.timeouts} timed out."
    stops = [f"The rig {pause_words(pauses)}."] if pauses else []
    lines = [" ".join([counts, *stops, f"The log is {run.log.path}."])]
    if controller.timer_period is not None:
        lines.append("The far end samples on a timer, so the log does not show the link's delay.")
    if isinstance(controller, Driver):
        lines += _unattended_words(controller)
    if run.fault:
        lines.append(f"It ended in a fault ({run.fault}). {run.summary()['explanation']}")
    if isinstance(controller, Driver) and controller.stopped_from_outside:
        lines.append("Someone else stopped the rig.")
    elif isinstance(controller, Driver) and not (tracker.count or run.fault):
        lines.append("The rig never reached `running`.")
    return "\n".join(lines)


def _unattended_words(driver: Driver) -> list[str]:
    takeovers, share, retries = (
        driver.tracker.takeovers,
        driver.tracker.fallback_share,
        driver.retries,
    )
    lines = []
    if takeovers.count:
        lines.append(
            f"The board balanced alone for {time_words(takeovers.seconds)} in "
            f"{counted(takeovers.count, 'takeover')}, which is {100 * share:.3g}% of the time."
        )
    elif driver.fallback and driver.tracker.count:
        lines.append("The board's fallback was not seen to take over.")
    if retries.used:
        lines.append(f"Retries: {retries.used} of the {retries.allowed} allowed.")
    return lines


def _warnings(run: Run) -> list[str]:
    texts = []
    if isinstance(run.controller, Driver) and run.controller.stop_unconfirmed:
        then = "its watchdog turns the motor off"
        if alone := run.controller.longest_alone:
            then = f"it may balance alone for up to {alone:g} s, and then turns the motor off"
        texts.append(f"the device did not confirm the stop; {then}.")
    if run.log.restored:
        texts.append(f"{run.log.path}: {run.log.restored}.")
    if run.log.rows_lost:
        texts.append(f"{run.log.rows_lost} rows could not be written to {run.log.path}.")
    if malformed := run.session.dropped.get("malformed", 0):
        texts.append(f"dropped {malformed} malformed message(s).")
    return texts


def _joint_summary(runs: Sequence[Run]) -> dict[str, object]:
    return {
        "rounds": sum(run.controller.tracker.count for run in runs),
        "timeouts": sum(run.controller.tracker.timeouts for run in runs),
        "takeovers": sum(run.controller.tracker.takeovers.count for run in runs),
        "fallback_share": max(run.controller.tracker.fallback_share for run in runs),
        "retries": sum(run.driver.retries.used for run in runs),
        "fault": next((run.fault for run in runs if run.fault), None),
        "log": runs[0].log.path,
        "rigs": [
            {"rig": run.rig.name, **run.summary(), "error": run.error and str(run.error)}
            for run in runs
        ],
    }
