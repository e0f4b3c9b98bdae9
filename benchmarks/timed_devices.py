"""The device's end of `benchmarks.latency`. It times a round from its send to its answer."""

import asyncio
import os
import random
import select
import tty
from time import perf_counter

from farloop_bridge.codecs import Encoding, decode_command, encode_sample
from farloop_bridge.device import Device
from farloop_bridge.links import Side, make_link, parse_url
from farloop_bridge.messages import Mode

RESEND_TIME = 0.5
"""Far above a round on loopback, so silence this long means that nobody listens yet."""


class TimedDevice:
    """The real device logic, on a made-up clock: the controller's monitor sees a link of about
    25 ms times `stretch`, and the benchmark may pause between rounds without a watchdog trip.
    """

    def __init__(self, rig, encoding, echoed):
        self.round_trips = []
        self.stretch = 1.0
        self._device = Device(rig.device_config(), boot=1)
        self._states, self._encoding, self._echoed = rig.plant.n, encoding, echoed
        self._random = random.Random(1)
        self._now_us = 0

    @property
    def ready(self):
        return bool(self.round_trips) and (self._echoed or self._device.mode is Mode.RUNNING)

    def _next_sample(self):
        x = tuple(self._random.gauss(0, 0.01) for _ in range(self._states))
        while (sample := self._device.poll(self._now_us, x)) is None:
            self._now_us = int(self._device.deadline_us)
        return encode_sample(sample, self._encoding)

    def _take(self, answer, round_trip):
        self.round_trips.append(round_trip)
        if not self._echoed:
            self._now_us += round(self.stretch * (20_000 + self._random.expovariate(1 / 5000)))
            self._device.receive(decode_command(answer)[0], self._now_us)


class LinkedDevice(TimedDevice):
    def __init__(self, rig, url, echoed):
        super().__init__(rig, Encoding.JSON, echoed)
        self._link = make_link(parse_url(url), Side.DEVICE)
        self._answered = asyncio.Event()

    async def __aenter__(self):
        await self._link.open(self._receive)
        return self

    async def __aexit__(self, *_):
        await self._link.close()

    async def play_round(self):
        """Until the device is ready, a sample may go unanswered: nobody may be listening yet."""
        sample = self._next_sample()
        self._answered.clear()
        timer = asyncio.get_running_loop().call_later(
            30 if self.ready else RESEND_TIME, self._answered.set
        )
        self._sent_at = perf_counter()
        self._link.send(sample)
        await self._answered.wait()
        timer.cancel()

    def _receive(self, batch):
        self._take(batch[-1], perf_counter() - self._sent_at)
        self._answered.set()


class PtyDevice(TimedDevice):
    """It blocks, so that as little as can be of the time measured is its own."""

    def __init__(self, rig, encoding, echoed):
        super().__init__(rig, encoding, echoed)
        self._end, port = os.openpty()
        tty.setraw(port)
        self.port = os.ttyname(port)

    async def play_round(self):
        sample, ready = self._next_sample(), self.ready
        sent_at = perf_counter()
        os.write(self._end, sample)
        if ready or select.select([self._end], [], [], RESEND_TIME)[0]:
            answer = os.read(self._end, 4096)
            self._take(answer, perf_counter() - sent_at)
