"""The demo's circle: probe, design, run and redesign, against an emulated pendulum or cart-pole."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from math import inf, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farloop.api.designing import design
from farloop.api.launching import add_monitor
from farloop.cli.options.files import load_gains
from farloop.cli.options.live import LivePage
from farloop.cli.runs import new_probe, new_run, play
from farloop.cli.terminal import tell
from farloop.files.gains import gains_document, write_gains
from farloop.files.shipped import shipped_rig
from farloop.files.text_files import unused_names
from farloop_bridge.links import LinkUrl, MqttUrl, Side, make_link
from farloop_bridge.messages import IDLE_TIMEOUT
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import read_log, read_log_and_run
from farloop_design.result import Design
from farloop_runtime.collecting.collector import Collector
from farloop_runtime.controller.base import Until
from farloop_runtime.controller.events import Event, StageChanged, TakeoverEnded
from farloop_runtime.controller.rounds import Outcome, Round
from farloop_runtime.emulator.broker import embedded_broker
from farloop_runtime.emulator.realtime import Emulator
from farloop_runtime.laws.contract import Stage
from farloop_runtime.rig import Rig
from farloop_runtime.run import Run
from farloop_runtime.session.worker import Worker

PROBE_TIME = 10.0  # 200 rounds at the mean of the paper's delays, 50 ms
CUT_AT, CUT_FOR = 8.0, 3.0  # Seconds: well after the catch, and ten times the watchdog.
_DISTURBANCE = """
[hardware]
disturbance = { torque = 0.03 }  # so that the live page has something to show
"""
_CUT = f"""\
disturbance = {{ force = 0.1 }} # so that the board has work to do
faults = [{{ at = "{CUT_AT:g} s", outage = "{CUT_FOR:g} s" }}]
"""


def rig_text(swing_up: bool, live: bool) -> str:
    if not swing_up:
        return shipped_rig("paper") + _DISTURBANCE * live
    optional = r"^# (?=fallback =|\[swing_up\]|state =|give_up =)"
    text = re.sub(optional, "", shipped_rig("cartpole"), flags=re.MULTILINE)
    # With no damping, a pole that has fallen comes over the top again.
    return text.replace("pole_damping = 0.0  ", "pole_damping = 0.002") + _CUT


class Files(NamedTuple):
    rig: Path
    probe: Path
    gains: Path
    run: Path
    redesigned: Path
    plot: Path
    report: Path

    @classmethod
    def unused(cls, folder: Path) -> "Files":
        names = "rig.toml probe.csv gains.json run.csv redesigned.json run.png report.html"
        return cls(*unused_names(folder, names))

    def made(self) -> dict[str, Path]:
        return {name: path for name, path in self._asdict().items() if path.exists()}


class Demo:
    """Each attribute is set as its step ends; a step that goes badly skips those that need it."""

    probe: Run
    design: Design

    def __init__(self, rig: Rig, files: Files, delays: DelayLog | None, duration: float) -> None:
        self.rig, self.files = rig, files
        self._delays, self._duration = delays or rig.delays, duration
        self.run: Run | None = None
        self.rounds: list[Round] = []
        self.redesign: Design | None = None
        self.swings = rig.limits.swing_up is not None
        self.catches: list[float] = []
        self.takeovers: list[TakeoverEnded] = []

    async def balance(self, link: LinkUrl | str | None, page: LivePage | None) -> None:
        """`link` is someone else's broker, "pty", or None for a broker of our own."""
        async with self._emulating(link) as url:
            tell(f"[1/4] Probing the link for {PROBE_TIME:g} s, with the motor off.")
            self.probe = new_probe(self.rig, url, self.files.probe, Until(duration=PROBE_TIME))
            assert isinstance(self.probe.controller, Collector)
            self.probe.controller.expects_injection = True
            await self._play(self.probe)
            tell("[2/4] Designing gains from that log.")
            self.design = await asyncio.to_thread(self._design, self.files.probe, self.files.gains)
            if self.design.verdict == "fails":
                return
            tell(f"[3/4] {self._plan()}")
            gains = load_gains(self.files.gains, self.rig)
            self.run = new_run(
                self.rig,
                gains,
                url,
                self.files.run,
                Until(duration=self._duration),
                swing_up=self.swings,
            )
            self.run.controller.on_round.append(self.rounds.append)
            self.run.controller.on_event.append(self._note)
            with closing(Worker()) as worker:
                add_monitor(self.run, gains, worker, adapts=False)
                await self._play(self.run, page)

    def redesign_and_report(self) -> None:
        """Redesign from the run's own log, draw the run, and report on it."""
        if not any(row.outcome is not Outcome.UNKNOWN for row in self.rounds):
            return
        tell("[4/4] Designing again from the run's own log, and writing its report.")
        self.redesign = self._design(self.files.run, self.files.redesigned)
        self._draw()
        from farloop.report.page import write_report  # matplotlib is slow to import

        write_report(self.files.report, *read_log_and_run(self.files.run))

    def _plan(self) -> str:
        if not self.swings:
            return f"Balancing the pendulum from a tilt, for {self._duration:g} s."
        cut = f" At {CUT_AT:g} s the link is cut for {CUT_FOR:g} s." * (self._duration > CUT_AT)
        return f"Swinging the pole up and balancing it, for {self._duration:g} s.{cut}"

    def _note(self, event: Event) -> None:
        if isinstance(event, TakeoverEnded):
            self.takeovers.append(event)
        if isinstance(event, StageChanged) and event.stage is Stage.BALANCING:
            self.catches.append(event.at.t_s or 0.0)

    @asynccontextmanager
    async def _emulating(self, link: LinkUrl | str | None) -> AsyncIterator[LinkUrl]:
        async with AsyncExitStack() as stack:
            if link is None:
                port = await stack.enter_async_context(embedded_broker())
                link = MqttUrl("127.0.0.1", port, "farloop/demo")
            elif not isinstance(link, str):
                await _require_no_device(link)
            emulator = Emulator(self.rig, None if isinstance(link, str) else link, self._delays)
            # After "Arm again" the swing takes longer, and a cut in it is the watchdog's.
            emulator.core.script.repeats = False
            yield (await stack.enter_async_context(emulator)).url

    async def _play(self, run: Run, page: LivePage | None = None) -> None:
        await play([run], page)
        if run.error is not None:
            raise run.error

    def _design(self, log: Path, output: Path) -> Design:
        found = design(self.rig, read_log(log))
        if found.gains is not None:
            write_gains(output, gains_document(found, self.rig, [log]))
        return found

    def _draw(self) -> None:
        from farloop.figures import plots  # matplotlib is slow to import

        rows = self.rounds
        t = np.array([row.t for row in rows])
        x = np.array([row.x or (nan,) * self.rig.plant.n for row in rows])
        held = np.array([row.held[0] if row.held else nan for row in rows])
        states = {"angle (degrees)": np.degrees(x[:, 0])}
        title = "The pendulum, from a tilt, behind random delays"
        if self.swings:
            off = np.abs(np.degrees(np.angle(np.exp(1j * x[:, 2]))))
            states = {"tilt (degrees)": off, "cart (m)": x[:, 0]}
            title = "The cart-pole, swung up and let down"
            title += ". Shaded: the board balances alone" * bool(self.takeovers)
        unanswered = {Outcome.TIMEOUT: inf, Outcome.UNKNOWN: nan}
        round_trips = np.array([row.rtt or row.late_rtt or unanswered[row.outcome] for row in rows])
        figure = plots.run_figure(
            t,
            states,
            {"force (N)" if self.swings else "torque (N m)": held},
            round_trips,
            timeout=self.design.timing.timeout,
            title=title,
            pauses=self.run.controller.tracker.pauses if self.run else (),
        )
        plots.mark_takeovers(figure, [(t.start_s, t.start_s + t.seconds) for t in self.takeovers])
        plots.save(figure, self.files.plot)


async def _require_no_device(url: LinkUrl) -> None:
    """The demo arms whatever answers, so it must never share a topic with a real rig."""
    heard: list[bytes] = []
    link = make_link(url, Side.CONTROLLER)
    try:
        await link.open(heard.extend)
        await asyncio.sleep(2.2 * IDLE_TIMEOUT)
    finally:
        await link.close()
    if heard:
        raise InputError(f"{url}: a device is already there; give the demo a prefix of its own")
