"""Starts uno_rig.c, gives it orders, and keeps what it reports."""

import os
import select
import subprocess
import threading
from collections import defaultdict
from functools import cache

from farloop_bridge.codecs import decode_sample
from testkit.environment import make_raw
from testkit.firmware import build

PATIENCE_S = 200


@cache
def _simulator():
    build.need("gcc", "libc6-dev", "libsimavr-dev", "libelf-dev")
    program = build.new_folder() / "uno_rig"
    source = build.HERE / "uno_rig.c"
    build.call("gcc", "-O2", "-Wall", "-Werror", source, "-lsimavr", "-lelf", "-lm", "-o", program)
    return program


def read_sample(port):
    """Wait for a whole one."""
    data = b""
    while not data.endswith(b"\0"):
        assert select.select([port], [], [], 60)[0], "the board is silent"
        data = (data + os.read(port, 1)).lstrip(b"\0")
    return decode_sample(b"\0" + data)[0]


class UnoRig:
    """`events[name]` lists each event's board time and values. `url` is the board's serial port."""

    def __init__(self, sketch, plant="cartpole"):
        self.sketch, self._plant = sketch, plant
        self.events = defaultdict(list)
        self._changed = threading.Condition()
        self._ended = False

    def __enter__(self):
        simulator = _simulator()
        self.board_end, self.port = os.openpty()
        make_raw(self.port)
        self.url = f"serial://{os.ttyname(self.port)}"
        self._process = subprocess.Popen(
            [simulator, self.sketch, str(self.board_end), self._plant],
            pass_fds=[self.board_end],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._reader = threading.Thread(target=self._read)
        self._reader.start()
        self.next("uart_on")
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._reader.join()
        self._process.communicate()
        os.close(self.board_end)
        os.close(self.port)

    @property
    def now(self):
        return self.events["state"][-1][0]

    def times(self, name, after=-1.0):
        return [event[0] for event in self.events[name] if event[0] > after]

    def next(self, name, after=-1.0, within=60.0):
        """The board time of the first such event after `after`, waiting for it if need be."""

        def is_settled():
            states = self.events["state"]
            return self.times(name, after) or self._ended or (states and self.now > after + within)

        with self._changed:
            self._changed.wait_for(is_settled, PATIENCE_S)
            assert self.times(name, after), f"no {name} after {after} s; it is now {self.now} s"
            return self.times(name, after)[0]

    def run_for(self, seconds):
        self.next("state", self.now + seconds)

    def tell(self, *words):
        """Give an order without waiting, as a test must while it answers the board."""
        print(*words, file=self._process.stdin, flush=True)

    def order(self, *words):
        """Gives the board time at which the order was obeyed."""
        earlier = max(self.times("obeyed"), default=-1.0)
        self.tell(*words)
        return self.next("obeyed", earlier, within=self.now + 60)

    def store(self, variable, value):
        """Set one of the sketch's 32-bit variables."""
        symbols = map(str.split, build.call("avr-nm", self.sketch).stdout.splitlines())
        (address,) = (int(fields[0], 16) for fields in symbols if fields[-1] == variable)
        return self.order("store", value, address & 0xFFFF)

    def next_sample(self):
        return read_sample(self.port)

    def unread_samples(self):
        """All that the board has sent so far, when no controller is there to read it."""
        count, data = len(self.events["sample"]), b""
        while data.count(0) < 2 * count:
            data += os.read(self.port, 4096)
        return [decode_sample(b"\0%b\0" % each)[0] for each in data.split(b"\0")[1::2][:count]]

    def _read(self):
        for line in self._process.stdout:
            name, *values = line.split()
            with self._changed:
                if name.islower():  # simavr's own remarks start with a capital.
                    self.events[name].append(tuple(map(float, values)))
                if name == "state":
                    self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()
