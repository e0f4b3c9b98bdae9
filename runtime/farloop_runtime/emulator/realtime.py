"""An emulated rig on a real link, in real time.

Each event is worked out for the instant at which it was due, not for when the timer woke us. So
a late wake-up delays the sample on the wire, but not the plant, and not the round trip: the next
answer is held that much less. That needs no spinning, and errors do not add up.
"""

import asyncio
import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack
from math import inf
from pathlib import Path
from typing import Self

import numpy as np

from farloop_bridge import codecs
from farloop_bridge.codecs import Encoding
from farloop_bridge.errors import LinkError, MalformedMessage
from farloop_bridge.links import Link, LinkUrl, Side, keep_open, kind_of
from farloop_bridge.links.serial.pty import PtyLink
from farloop_bridge.messages import BOOT_MODULUS, Mode, Sample
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.playback import Playback
from farloop_runtime.emulator.core import EmulatedRig, loss_seed
from farloop_runtime.emulator.delay_line import Lateness
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.emulator.truth_log import TruthLog
from farloop_runtime.rig import Rig
from farloop_runtime.rig.link import on_link
from farloop_runtime.rig.swing_up import with_swing_up

NEW_PTY = ("pty", "serial://pty")
"""What a user may give for a link, to have a pty made."""
_STEPS_PER_TURN = 50
"""An emulator that has fallen behind catches up in turns, so that it can still be stopped."""


class Emulator:
    """It runs inside `async with`. `url` None makes a pty, whose URL is then `self.url`."""

    url: LinkUrl
    _link: Link

    def __init__(
        self,
        rig: Rig,
        url: LinkUrl | None,
        delays: DelayLog | DelayLaw | None,
        *,
        x0: Sequence[float] | None = None,
        seed: int = 0,
        encoding: Encoding | None = None,
        log: Path | None = None,
        swing_up: bool = False,
        on_link_change: Callable[[LinkError | None], None] | None = None,
    ) -> None:
        rng = np.random.default_rng(seed)
        rig = with_swing_up(rig) if swing_up else rig
        machine = Machine(rig, x0, rng, lifts=not swing_up)
        playback = None if delays is None else Playback(on_link(delays, url), rng)
        boot = 1 + secrets.randbelow(BOOT_MODULUS - 1)
        self.core = EmulatedRig(rig, machine, playback, boot, loss_seed(rig, rng))
        self.encoding = _encoding_for(rig, url, encoding)
        self.on_sample: list[Callable[[Sample], None]] = []
        self.rounds = 0
        self._malformed = self._asked_size = 0
        self.send_lateness = Lateness()
        """How long after its own instant each sample was handed to the link."""
        self._asked_url, self._on_link_change = url, on_link_change
        self._log_path = log
        self._log: TruthLog | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._end_us: float = inf
        self._ended = asyncio.Event()
        self._failure: BaseException | None = None

    @property
    def dropped(self) -> Counter[str]:
        """What arrived and was not acted on, by reason."""
        return self.core.device.dropped + self._link.dropped + Counter(malformed=self._malformed)

    @property
    def rows_lost(self) -> int:
        return self._log.rows_lost if self._log else 0

    async def __aenter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        async with AsyncExitStack() as opened:
            if self._asked_url is None:
                self._link = pty = PtyLink()
                self.url = pty.url
            else:
                self._link = keep_open(self._asked_url, Side.DEVICE, self._on_link_change)
                self.url = self._asked_url
            opened.push_async_callback(self._link.close)
            await self._link.open(self._receive)
            if self._log_path is not None:
                self._log = TruthLog(self._log_path, self.core.rig.plant)
                opened.push_async_callback(self._log.close)
            opened.callback(asyncio.create_task(self._watch_link()).cancel)
            self._opened = opened.pop_all()
        self._started, self._started_unix = self._loop.time(), time.time()
        self._catch_up()
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.stop()
        await self._opened.aclose()
        if self._failure is not None and kind is None:
            raise self._failure

    async def wait(self, duration: float | None = None) -> None:
        """Until `stop`, a failure, or `duration` seconds after the start."""
        if duration is not None:
            self._end_us = round(duration * 1e6)
            self._catch_up()
        await self._ended.wait()

    def stop(self) -> None:
        """Leave the rig as it is at this instant."""
        self._end_us = min(self._end_us, self._now_us())
        self._catch_up()
        self._end()

    def move_hand(self, pose: Sequence[float], duration: float) -> None:
        self._come_to_now()
        self.core.machine.move(pose, duration)

    def push(self, change: Mapping[str, float]) -> None:
        self._come_to_now()
        core = self.core
        if core.device.mode is not Mode.RUNNING and not core.machine.is_free:
            raise InputError(
                f"the rig is {core.device.mode}, so a hand holds the plant; push it once it runs"
            )
        core.machine.push(change)

    def cut(self, seconds: float) -> None:
        self._come_to_now()
        self.core.cut(seconds)

    def reboot(self) -> None:
        self._come_to_now()
        self.core.reboot()
        self._catch_up()

    @property
    def warnings(self) -> list[str]:
        unmet = self.core.script.unmet(self.core.now_us)
        return [f"the emulation ended before {fault}, counted from `running`" for fault in unmet]

    def _come_to_now(self) -> None:
        """Act at this instant, and not at the last event, at which `core` stands."""
        self._catch_up()
        if not self._ended.is_set():
            self.core.move_to(int(min(self._now_us(), self.core.deadline_us)))

    def summary(self) -> dict[str, object]:
        core, error, sending = self.core, self.core.line.error, self.send_lateness
        return {
            "rounds": self.rounds,
            "mode": core.device.mode,
            "fault": core.device.fault,
            "x": core.x,
            "u": core.u,
            "link": str(self.url),
            "encoding": self.encoding,
            "injected": error.count,
            "lost": core.line.lost,
            "overran": error.late,
            "delay_error_mean_s": error.mean,
            "delay_error_max_s": error.worst,
            "send_lateness_mean_s": sending.mean,
            "send_lateness_max_s": sending.worst,
            "dropped": self.dropped,
            "log": self._log_path,
            "rows_lost": self.rows_lost,
        }

    def _now_us(self) -> int:
        return round((self._loop.time() - self._started) * 1e6)

    def _receive(self, messages: list[bytes]) -> None:
        now_us, with_fallback = self._now_us(), bool(self.core.device.config.fallback)
        for message in messages:
            try:
                command = codecs.decode_command(message, with_fallback)[0]
            except MalformedMessage:
                self._malformed += 1
            else:
                self._asked_size = command.size
                self.core.accept(command, now_us)
        self._catch_up()

    def _catch_up(self) -> None:
        if self._ended.is_set():
            return
        if self._timer is not None:
            self._timer.cancel()
        core, until_us = self.core, min(self._now_us(), self._end_us)
        try:
            for _ in range(_STEPS_PER_TURN):
                if core.deadline_us > until_us:
                    break
                if (sample := core.step()) is not None:
                    self._send(sample)
            if until_us == self._end_us < core.deadline_us:
                core.move_to(max(int(until_us), core.now_us))
                self._end()
                return
        except Exception as error:  # from a user's own model or listener; asyncio would only log it
            self._end(error)
            return
        wake_us = min(core.deadline_us, self._end_us)
        if wake_us < inf:
            self._timer = self._loop.call_at(self._started + wake_us / 1e6, self._catch_up)

    def _send(self, sample: Sample) -> None:
        core = self.core
        if not core.line.is_cut(core.now_us):
            self._link.send(self._encoded(sample))
        self.send_lateness.add((self._now_us() - core.now_us) / 1e6)
        self.rounds += 1
        if self._log is not None:
            t = core.now_us / 1e6
            self._log.add(sample, t, self._started_unix + t, core.x, core.u)
        for listener in self.on_sample:
            listener(sample)

    def _encoded(self, sample: Sample) -> bytes:
        if sample.owner:
            return codecs.encode_sample(sample, self.encoding)
        told = sample._replace(injects=self.core.line.injects)
        return codecs.padded(codecs.encode_sample(told, self.encoding), self._asked_size)

    async def _watch_link(self) -> None:
        self._end(await self._link.lost())

    def _end(self, failure: BaseException | None = None) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if not self._ended.is_set():
            self._failure = failure
            self._ended.set()


def _encoding_for(rig: Rig, url: LinkUrl | None, asked: Encoding | None) -> Encoding:
    n, m = rig.plant.n, rig.plant.m
    fits = n <= codecs.MAX_BINARY_STATES and m <= codecs.MAX_BINARY_INPUTS
    if asked is Encoding.BINARY and not fits:
        raise InputError(
            f"the rig has {n} states and {m} inputs, and the binary encoding carries at most "
            f"{codecs.MAX_BINARY_STATES} and {codecs.MAX_BINARY_INPUTS}; use JSON"
        )
    if rig.timing.fallback and fits and not codecs.has_room_for_fallback(n, m):
        fits = False
        if asked is Encoding.BINARY:
            raise InputError(
                f"the rig has {n} states and {m} inputs, which leave a binary frame no room for "
                "the fallback; use JSON"
            )
    usual = Encoding.BINARY if url is None else kind_of(url).encoding  # None is a new pty
    return asked or (usual if fits else Encoding.JSON)
