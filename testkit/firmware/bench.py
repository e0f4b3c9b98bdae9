"""Plays the controller, the plant and the clock for a Python device, and takes notes."""

from dataclasses import replace
from math import inf

from farloop_bridge.codecs import Encoding, decode_sample, encode_command
from farloop_bridge.device import DeviceConfig
from farloop_bridge.messages import CLOCK_MODULUS_US, Action, Command, Mode
from testkit.firmware.script import OPTIONS, PythonBoard, boot_event, pack_floats

__all__ = ["CONFIG", "OPTIONS", "OWNER", "SAFE", "TEST_CAPABILITY", "Bench"]

CONFIG = DeviceConfig(
    safe_output=(0.125,),
    input=((-3.0, 3.0),),
    state=((-0.75, 0.75), (-inf, inf)),
    engage=((-0.125, 0.125), (-1.5, 1.5)),
    watchdog=0.3,
)
SAFE = CONFIG.safe_output
OWNER = 0xC0FFEE01
TEST_CAPABILITY = 0x80
"""The bit that the protocol keeps for tests. It promises nothing."""


class Bench:
    """Everything goes through bytes, so `events` and `answers` can be replayed on any device."""

    def __init__(self, now_us=0, first_k=0):
        self.now_us = now_us
        self.events, self.answers = [], []
        self._board = PythonBoard()
        self.reboot(7, first_k)

    @property
    def device(self):
        return self._board.device

    @property
    def dropped(self):
        return dict(self.device.dropped)

    def reboot(self, boot, first_k=0, capabilities=0, **changes):
        config = replace(CONFIG, **changes)
        self.x = (0.0,) * len(config.state)
        self._record(boot_event(self.now_us, config, boot, first_k, capabilities))
        return self.poll()

    def wait(self, ms=0, us=0):
        self.now_us += ms * 1000 + us
        return self

    def poll(self):
        """The sample that the device sends now, if any. The newest is kept as `sample`."""
        sent = self._event("poll", pack_floats(self.x).hex()).split()[-1]
        if sent == "-":
            return None
        self.sample, _ = decode_sample(bytes.fromhex(sent))
        return self.sample

    def guard(self):
        self._event("guard")

    def trip(self):
        self._event("trip")

    def receive(self, data):
        self._event("receive", data.hex())

    def command(self, action=Action.DRIVE, **changes):
        """A good answer to the newest sample, with a timeout of 50 ms, but for the changes."""
        last = self.sample
        u = (1.0,) * len(last.u)
        return Command(last.k, u, action, 0.0, 0.05, last.boot, last.armings, OWNER)._replace(
            **changes
        )

    def frame(self, action=Action.DRIVE, **changes):
        return encode_command(self.command(action, **changes), Encoding.BINARY)

    def send(self, action=Action.DRIVE, **changes):
        self.receive(self.frame(action, **changes))

    def round(self, action=Action.DRIVE, **changes):
        """Answer after 10 ms, and give the next sample, if there is one."""
        self.wait(10).send(action, **changes)
        return self.poll()

    def start(self, **arm):
        """Arm, engage, and drive 1.0."""
        assert self.round(Action.ARM, **arm).mode is Mode.WAITING
        assert self.round().mode is Mode.RUNNING
        assert self.round().u[0] == 1.0

    def _event(self, kind, data=""):
        return self._record(f"{kind} {self.now_us % CLOCK_MODULUS_US} {data}".strip())

    def _record(self, event):
        self.events.append(event)
        self.answers.append(self._board.answer(event))
        return self.answers[-1]
