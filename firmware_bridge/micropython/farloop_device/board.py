"""Runs a device on a board: the main loop, and the timer that guards it."""

import os
from time import ticks_add, ticks_diff, ticks_us

from micropython import schedule

from .device import RUNNING

TICK_MS = 5  # The guard looks one tick ahead, so it cuts at most this early.
_PATIENCE_MS = 1000  # Far longer than a turn of the loop, with a collection of garbage in it.
_HANDSHAKE_MS = 8000  # The most that a Pico's watchdog can wait.
_REPL_FILE = "farloop.repl"


def count_this_boot(path="farloop.boot"):
    """A number that differs from the last boot's, kept in a file."""
    try:
        with open(path) as file:  # noqa: PTH123
            last = int(file.read())
    except (OSError, ValueError):
        # With the count lost, starting again from 1 would repeat the most likely numbers.
        last = ticks_us()
    boot = last % 65535 + 1
    with open(path, "w") as file:  # noqa: PTH123
        file.write(str(boot))
    return boot


def leave_to_repl(reset):
    """`reset` is `machine.reset`. Nothing else stops a hardware watchdog that has started."""
    open(_REPL_FILE, "w").close()  # noqa: PTH123
    reset()


def repl_is_wanted():
    """True once, at the boot after `leave_to_repl`."""
    try:
        os.remove(_REPL_FILE)  # noqa: PTH107
    except OSError:
        return False
    return True


class HardwareWatchdog:
    """A `machine.WDT` that starts when it is first fed, and can wait while the motor is off."""

    def __init__(self, device, make):
        """`make` is `machine.WDT`, or None on a board that has none."""
        self._device, self._make = device, make
        self._timer, self._timeout_ms = None, _PATIENCE_MS

    def feed(self):
        if self._make:
            self._timer = self._timer or self._make(timeout=self._timeout_ms)
            self._timer.feed()

    def allow_blocking(self, is_needed):
        """Whether a link may hold everything up for seconds, from now until it calls with False."""
        if is_needed and self._device.mode == RUNNING:
            return False
        self._timer, self._timeout_ms = None, _HANDSHAKE_MS if is_needed else _PATIENCE_MS
        self.feed()
        return True


def run(
    device,
    link,
    read_state,
    drive,
    timer,
    hardware_watchdog=None,
    fallback_tick_us=1000,
    make_safe=None,
):
    """Never returns. However it ends, the plant is left safe.

    `read_state()` gives the state, and `drive(u)` applies the inputs. `make_safe()` takes the place
    of `drive` whenever the device is not running; by default it drives the safe output. `timer` is
    a free `machine.Timer`: it makes the plant safe even while this loop is stuck.
    `hardware_watchdog` is a `machine.WDT` or the like, for when the interpreter itself is.
    While the fallback drives, the state is read every `fallback_tick_us`, or as often as it can be.
    """

    make_safe = make_safe or (lambda: drive(device.safe_output))

    def guard(_):
        # Looking one tick ahead cuts the motor by the watchdog time, not just after it.
        if not device.guard(ticks_add(ticks_us(), TICK_MS * 1000)):
            make_safe()

    def tick(_):
        # On some boards this is a hard interrupt, in which nothing may allocate.
        try:  # noqa: SIM105
            schedule(guard, None)
        except RuntimeError:  # The queue is full, of earlier guards.
            pass

    try:
        make_safe()
        timer.init(mode=timer.PERIODIC, period=TICK_MS, callback=tick)
        due = ticks_us()
        while True:
            data = link.read()
            if data:
                device.receive(data, ticks_us())
            now = ticks_us()
            late_us = ticks_diff(now, due) if device.is_alone else fallback_tick_us
            if late_us >= 0:
                due = ticks_add(due if late_us < fallback_tick_us else now, fallback_tick_us)
                x = read_state()
                is_over = device.poll(now, x)
                if is_over and device.mode != RUNNING:
                    make_safe()
                elif is_over or device.is_alone:
                    drive(device.output)
                if is_over:
                    link.write(device.sample(now, x))
            if hardware_watchdog:
                hardware_watchdog.feed()
    finally:
        device.trip()
        make_safe()
        timer.deinit()
