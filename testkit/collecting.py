"""A probe and an echo in virtual time, with the real log, and a link whose each way is known."""

import heapq
import time
from itertools import count
from math import inf

from farloop.api.launching import new_probe
from farloop_bridge.codecs import Encoding, decode_sample, encode_command
from farloop_bridge.links import parse_url
from farloop_runtime.controller.base import Until
from farloop_runtime.emulator.echo import Echo

UNIX_START = 1.7e9
URL = "udp://127.0.0.1:7400"  # It is never opened.


class VirtualProbe:
    """`up` and `down` give a message's delay, from the true time. The far clock has `far_clock`.

    Set `is_cut` for an outage, and add to `wall_step` to set the controller's wall clock.
    """

    def __init__(self, path, up=lambda t: 0.002, down=lambda t: 0.003, drift=0.0, **settings):
        self.path, self.up, self.down, self.settings = path, up, down, settings
        self.rate = 1 + drift
        self.now = self.wall_step = 0.0
        self.is_cut = False
        self.rows_made = 0
        self.run = None
        self._flying, self._order = [], count()
        self.reboot(clock=4000.0)  # It wraps within five minutes.
        self.start()

    def far_clock(self):
        return round((self._clock_at_boot + (self.now - self._booted) * self.rate) * 1e6)

    def wall_clock(self):
        return UNIX_START + self.now + self.wall_step

    def reboot(self, clock=0.0):
        before = getattr(self, "echo", None)
        self.echo, self._booted, self._clock_at_boot = Echo(Encoding.BINARY), self.now, clock
        if before is not None:  # A random one would be the last one's once in 65,535 times.
            self.echo._device.boot = before._device.boot % 65535 + 1

    def start(self, **settings):
        settings = {"until": Until(), **self.settings, **settings}
        self.run = new_probe(None, parse_url(URL), self.path, **settings)
        self.collector = self.run.controller
        self.collector._wall_clock = self.wall_clock
        self.collector.on_round.append(self._count)
        # Events are stamped by the real wall clock.
        add = self.run.log._events.append
        self.collector.on_event[0] = lambda event: add((event, self.wall_clock()))
        self._tick_at = self.now

    def kill(self):
        """The round that is open is never written."""
        self.run.log.close()
        self.run = None

    def stop(self):
        self._send(self.collector.stop(self.now))
        self.play(1.1)
        self.kill()

    def play(self, seconds):
        end = self.now + seconds
        while True:
            ticks = (self.echo.deadline_us - self.far_clock()) / 1e6 / self.rate
            far_at = self.now + max(ticks, 0.0)
            own_at = min(self.collector.deadline, self._tick_at) if self.run else inf
            lands_at = self._flying[0][0] if self._flying else inf
            self.now = max(min(far_at, own_at, lands_at, end), self.now)
            if self.now >= end:
                return
            if self.now >= lands_at:
                _, _, deliver, message = heapq.heappop(self._flying)
                deliver(message)
            elif self.now >= far_at:
                self._poll_far_end()
            else:
                self._tick_at = self.now + 0.5
                self._send(self.collector.poll(self.now))

    def _count(self, row):
        self.rows_made += 1
        while self.run.log.queued > 6000:  # In real time the disk keeps up.
            time.sleep(0.01)

    def _fly(self, delay, deliver, message):
        if not self.is_cut and delay < inf:
            heapq.heappush(self._flying, (self.now + delay, next(self._order), deliver, message))

    def _poll_far_end(self):
        if (message := self.echo.poll(self.far_clock())) is not None:
            self._fly(self.up(self.now), self._hear, message)

    def _hear(self, message):
        if self.run:
            self._send(self.collector.receive([decode_sample(message)[0]], self.now))

    def _send(self, command):
        if command is not None:
            self._fly(self.down(self.now), self._answer, encode_command(command, Encoding.BINARY))

    def _answer(self, message):
        self.echo.accept(message, self.far_clock())
        self._poll_far_end()


def eventful_days(probe, days, day=86_400.0, each_hour=lambda: None):
    """Each day has an outage, a reboot, a step of the wall clock, and a kill with a resumption.

    Returns the seconds of the longest outage, and those for which no probe was running.
    """
    hour, longest = day / 24, 0.0
    for number in range(days):
        for index in range(24):
            if index in (3, 9):
                longest = max(
                    longest, seconds := hour * (0.1 if index == 9 else 0.3 * (number + 1))
                )
                probe.is_cut = True
                probe.play(seconds)
                probe.is_cut = False
                if index == 9:
                    probe.reboot()
            elif index == 14:
                probe.wall_step -= 1.5
            elif index == 20:
                probe.kill()
                probe.play(hour / 2)
                probe.start(resume=True)
            probe.play(hour)
            each_hour()
    probe.stop()
    return longest, days * hour / 2
