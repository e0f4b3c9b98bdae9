"""One seeded run of a real device and real controllers, through the real codecs, in virtual time,
with a random choice of things going wrong.
"""

import heapq
import random
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count
from math import ceil, inf, nan

import numpy as np

from farloop.files.rig import parse_rig
from farloop_bridge import codecs
from farloop_bridge.device import Device
from farloop_bridge.errors import MalformedMessage
from farloop_bridge.messages import CLOCK_MODULUS_US, K_MODULUS, Action, Capability, Command, Mode
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.gains import Gains
from farloop_design.loop.timing import Timing
from farloop_runtime.controller.base import Controller, Until
from farloop_runtime.controller.driver import Driver
from farloop_runtime.controller.prober import Prober
from farloop_runtime.controller.standby import Standby
from farloop_runtime.laws.contract import Stage
from farloop_runtime.laws.static import StaticLaw
from tests.support.invariants import Judge

RIG = parse_rig(
    """
    plant = { A = [[0, 1], [49, 0]], B = [[0], [25]] }
    timing = { watchdog = "100 ms" }
    limits = { input = [1.0], state = [0.5, inf], engage = [0.125, 1.0] }
    """,
    "fault schedules",
)
GAINS = Gains(np.array([[-4.5, -0.66]]), np.array([[-0.72]]), Timing(0.01, 0.04, 0.1))
LIMITS = RIG.device_config()
LOOSE_BOARD = replace(
    LIMITS, input=((-8.0, 8.0),), state=((-2.0, 2.0),) * 2, engage=((-inf, inf),) * 2, watchdog=0.5
)
"""A board that only the controller's tighter limits keep within the rig's."""
FALLBACK = Fallback(np.array([[-9.0, -0.8]]), 0.15, 0.001)
OPTIONS = ("fallback", "swing-up", "retries")

MESSAGE_FAULTS = ("loss", "duplicate", "reorder", "garbage", "wild value")
ROUND_FAULTS = (
    *("replay", "outage", "freeze", "kill", "stop", "hang", "reboot"),
    *(
        "foreign controller",
        "rogue command",
        "knock",
        "broken sensor",
        "person's stop",
        "end switch",
    ),
)
SAMPLES = 24
_TIMER_US = 5000


@dataclass
class Host:
    controller: Controller
    frozen_until_us: int = 0
    backlog: list = field(default_factory=list)


class QuickSwing(StaticLaw):
    """It goes through the stages by the count of rounds."""

    swings = True

    def reset(self):
        super().reset()
        self.stage, self._rounds = Stage.SWINGING, 0

    def observe(self, *what):
        super().observe(*what)
        self._rounds += 1
        if self.stage is Stage.SWINGING and self._rounds > 2:
            self.stage = Stage.BALANCING
        elif self.stage is Stage.LOWERING and self._rounds > 5:
            self.stage = Stage.DOWN

    def wind_down(self):
        self.stage, self._rounds = Stage.LOWERING, 0
        return True


@cache
def _rig_and_gains(has_fallback, swings):
    timing = replace(RIG.timing, fallback=FALLBACK.duration if has_fallback else None)
    limits = replace(RIG.limits, swing_up=(1.5, 1.5) if swings else None)
    gains = replace(GAINS, fallback=FALLBACK if has_fallback else None)
    return replace(RIG, timing=timing, limits=limits), gains


class Schedule:
    def __init__(self, seed, device_class=Device, faults=None, options=None):
        self.rng = rng = random.Random(seed)
        if options is None:
            options = rng.sample(OPTIONS, rng.choice((0, 0, 1, 2, 3)))
        self._swings, self._retries = (
            "swing-up" in options,
            rng.randint(1, 2) * ("retries" in options),
        )
        self._rig, self._gains = rig, gains = _rig_and_gains("fallback" in options, self._swings)
        if faults is None:
            faults = rng.sample(MESSAGE_FAULTS + ROUND_FAULTS, rng.randint(1, 7))
        self._message_faults = [fault for fault in faults if fault in MESSAGE_FAULTS]
        self._round_faults = [fault for fault in faults if fault in ROUND_FAULTS]
        self._rate = rng.choice((0.08, 0.2, 0.4))
        self.tally, self.runs = Counter(), []
        self.judge = Judge(
            rig.device_config(), gains.timing, rig.board_config(), gains.fallback and FALLBACK.K
        )
        self.encoding = rng.choice(list(codecs.Encoding))
        self.now_us = rng.choice((0, CLOCK_MODULUS_US - rng.randrange(400_000)))
        able = replace(
            LOOSE_BOARD, fallback=1.0, capabilities=Capability.RUNNING_BOUNDS | Capability.REARM
        )
        boards = (rig.board_config(), able) if options else (LIMITS, LOOSE_BOARD, able)
        self._device_class, self._board = device_class, rng.choice(boards)
        self._first_k = rng.choice((0, K_MODULUS - rng.randrange(1, SAMPLES)))
        self._ids, self._events, self._hosts = count(1), [], []
        self._samples, self._commands = [], []
        self._outage_until_us = self._hung_until_us = 0
        self._odd_state = None
        self._reboot()
        self._start_run()

    def run(self):
        """Raises Violation, or returns a count of what happened."""
        while len(self._samples) < SAMPLES:
            due_us, act, argument = max(self.device.deadline_us, self._hung_until_us), None, None
            for host in self._hosts:
                wake_us = max(host.controller.deadline * 1e6 + 1, host.frozen_until_us)
                if wake_us < due_us:
                    due_us, act, argument = wake_us, self._wake, host
            if self._events and self._events[0][0] <= due_us:
                due_us, _, act, argument = heapq.heappop(self._events)
            # A device that asks for no wake-up is looked at all the same.
            self.now_us = max(self.now_us, ceil(min(due_us, self.now_us + 5_000_000)))
            self.judge.time_passed(self.now_us, _TIMER_US * (self.now_us <= self._hung_until_us))
            if act is None:
                self._poll_device()
            else:
                act(argument)
        return self.tally

    def _later(self, delay_us, act, argument):
        heapq.heappush(self._events, (self.now_us + delay_us, next(self._ids), act, argument))

    def _pick(self, faults):
        if faults and self.rng.random() < self._rate:
            fault = self.rng.choice(faults)
            self.tally[fault] += 1
            return fault
        return None

    # The link

    def _carry(self, deliver, to, data, truth, fault):
        rng = self.rng
        if fault == "loss" or self.now_us < self._outage_until_us:
            return
        delay_us = 500 + int(rng.random() * 9000)
        if fault == "garbage":
            data, truth = self._spoiled(data), None
        elif fault == "reorder":
            delay_us += rng.randrange(150_000)
        elif fault == "duplicate":
            self._later(rng.randrange(60_000), deliver, (to, data, truth))
        self._later(delay_us, deliver, (to, data, truth))

    def _spoiled(self, data):
        rng = self.rng
        place = rng.randrange(1, len(data) - 2)
        # Only the binary encoding has a checksum: a flipped bit in JSON can be another number.
        if self.encoding is codecs.Encoding.BINARY and rng.random() < 0.7:
            return data[:place] + bytes([data[place] ^ 1 << rng.randrange(8)]) + data[place + 1 :]
        return data[:place] + rng.randbytes(rng.choice((0, 30)))

    def _send_command(self, command, genuine=True):
        if command is None:
            return
        fault = self._pick(self._message_faults)
        if fault == "wild value":
            command = command._replace(u=(self.rng.choice((nan, inf, -inf, 1e30, -3.0)),))
        message = codecs.encode_command(command, self.encoding), command if genuine else None
        self._commands.append(message)
        self._carry(self._at_device, None, *message, fault)
        for host in self._hosts:
            if isinstance(host.controller, Standby):
                host.controller.overhear([command])

    def _send_sample(self, sample):
        self._samples.append(codecs.encode_sample(sample, self.encoding))
        for host in self._hosts:
            fault, data = self._pick(self._message_faults), self._samples[-1]
            if fault == "wild value":
                data = codecs.encode_sample(sample._replace(x=(nan, inf)), self.encoding)
            self._carry(self._at_host, host, data, None, fault)

    # The device

    def _at_device(self, message):
        if self.now_us < self._hung_until_us:
            return self._later(self._hung_until_us - self.now_us, self._at_device, message)
        _, data, truth = message
        try:
            self.device.receive(codecs.decode_command(data)[0], self.now_us)
        except MalformedMessage:
            self.tally["malformed"] += 1
        else:
            self.judge.delivered(truth, self.now_us, self.device.output)
        return self._poll_device()

    def _poll_device(self):
        random_unit = self.rng.random
        x = self._odd_state or (0.3 * random_unit() - 0.15, random_unit() - 0.5)
        before = self.device.output
        sample = self.device.poll(self.now_us, x)
        self.judge.polled(x, sample, self.now_us, self.device.output)
        if sample is None:
            return
        self._odd_state = None
        self.tally[sample.fault or sample.mode] += 1
        self.tally["applied"] += sample.mode is Mode.RUNNING and sample.u != before
        self.tally["alone"] += sample.fallback is not None
        self.tally["ran out"] += (sample.fallback or 0) >= FALLBACK.duration
        self.tally["k wrapped"] += sample.k == K_MODULUS - 1
        self._hosts = [host for host in self._hosts if not host.controller.done]
        if not sample.owner and random_unit() < (0.05 if self._hosts else 0.5):
            self._start_run()
        self._send_sample(sample)
        if fault := self._pick(self._round_faults):
            self._later(self.rng.randrange(8000), self._strike, (fault, sample))

    def _timer_interrupt(self, _):
        self.device.guard(self.now_us)
        self.judge.guarded(self.device.output)

    def _reboot(self):
        self.device = self._device_class(self._board, next(self._ids), self._first_k)
        self.judge.rebooted()
        if self._commands:  # retained by the broker
            self._later(1000, self._at_device, (None, *self._commands[-1]))

    # The controllers

    def _start_run(self):
        run_id = next(self._ids)
        law = (QuickSwing if self._swings else StaticLaw)(self._rig, self._gains)
        until = Until(rounds=self.rng.randrange(2, 20)) if self._swings else None
        self.judge.consent(run_id, self._retries, lambda: law.stage is Stage.LOWERING)
        self.runs.append(Driver(self._rig, law, until, run_id, self._retries))
        self.runs[-1].on_event.append(self._count_event)
        self._join(self.runs[-1])

    def _count_event(self, event):
        self.tally[getattr(event, "stage", event.kind)] += 1

    def _join(self, controller):
        self._hosts.append(Host(controller))
        if self._samples and self.rng.random() < 0.3:
            self.tally["retained"] += 1
            self._later(100, self._at_host, (self._hosts[-1], self.rng.choice(self._samples), None))

    def _at_host(self, message):
        host, data, _ = message
        try:
            if data:
                host.backlog.append(codecs.decode_sample(data)[0])
        except MalformedMessage:
            self.tally["malformed"] += 1
        if self.now_us >= host.frozen_until_us and any(host is other for other in self._hosts):
            samples, host.backlog = host.backlog, []
            self._send_command(host.controller.receive(samples, self.now_us / 1e6))

    def _wake(self, host):
        self._send_command(host.controller.poll(self.now_us / 1e6))

    def _strike(self, strike):
        fault, sample = strike
        rng, pause_us = self.rng, self.rng.randrange(20_000, 250_000)
        host = rng.choice(self._hosts) if self._hosts else None
        if fault == "replay" and self._commands:
            for message in rng.choices(self._commands, k=3):
                self._later(rng.randrange(3000), self._at_device, (None, *message))
            if host:
                self._later(0, self._at_host, (host, rng.choice(self._samples), None))
        elif fault == "outage":
            self._outage_until_us = self.now_us + pause_us
        elif fault == "freeze" and host:
            host.frozen_until_us = self.now_us + pause_us
            self._later(pause_us, self._at_host, (host, b"", None))
        elif fault == "kill" and host:
            self._hosts = [other for other in self._hosts if other is not host]
        elif fault == "stop" and host:
            self._send_command(host.controller.stop(self.now_us / 1e6))
        elif fault == "hang":  # the board's main loop: only its timer still runs
            self._hung_until_us = max(self._hung_until_us, self.now_us + pause_us)
            for delay_us in range(0, pause_us, _TIMER_US):
                self._later(delay_us, self._timer_interrupt, None)
        elif fault == "reboot":
            self._reboot()
        elif fault == "foreign controller":
            if (kind := rng.randrange(3)) == 0:
                self._start_run()
            elif kind == 1 or self._swings:
                self._join(Prober(RIG))
            else:
                law = StaticLaw(self._rig, self._gains)
                self._join(Standby(self._rig, law, None, next(self._ids)))
        elif fault == "person's stop":
            self._send_command(Command(0, (0.0,), Action.STOP))
        elif fault == "end switch":
            self.device.trip()
            self.judge.tripped(self.device.output)
        elif fault == "rogue command":
            self._send_command(self._rogue_command(sample), genuine=False)
        elif fault == "knock":
            self._odd_state = (rng.choice((-0.51, 0.51, 0.3, 1.51)), 0.0)
        elif fault == "broken sensor":
            self._odd_state = rng.choice(((nan, 0.0), (0.0, inf)))

    def _rogue_command(self, sample):
        """Someone's own script: it answers the newest sample, but does not own the rig."""
        arms = [
            command
            for _, command in self._commands
            if command
            and command.action in (Action.ARM, Action.REARM)
            and command.armings < sample.armings
        ]
        if arms and self.rng.random() < 0.6:
            return self.rng.choice(arms)._replace(k=sample.k, u=(0.777,))
        boot = self.rng.choice((0, sample.boot))
        return Command(sample.k, (0.777,), Action.DRIVE, 0.0, 0.04, boot, sample.armings)
