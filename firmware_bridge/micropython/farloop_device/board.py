"""Runs a device on a board: the main loop, and the timer that guards it."""

from time import ticks_add, ticks_diff, ticks_us

from micropython import schedule

TICK_MS = 5  # The guard looks one tick ahead, so it cuts at most this early.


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


def run(device, link, read_state, drive, timer, hardware_watchdog=None, fallback_tick_us=1000):
    """Never returns. However it ends, the last thing driven is the safe output.

    `read_state()` gives the state, and `drive(u)` applies the inputs. `timer` is a free
    `machine.Timer`: it calls `drive` with the safe output even while this loop is stuck.
    `hardware_watchdog` is a `machine.WDT`, for when the interpreter itself is.
    While the fallback drives, the state is read every `fallback_tick_us`, or as often as it can be.
    """

    def guard(_):
        # Looking one tick ahead cuts the motor by the watchdog time, not just after it.
        if not device.guard(ticks_add(ticks_us(), TICK_MS * 1000)):
            drive(device.safe_output)

    def tick(_):
        # On some boards this is a hard interrupt, in which nothing may allocate.
        try:  # noqa: SIM105
            schedule(guard, None)
        except RuntimeError:  # The queue is full, of earlier guards.
            pass

    try:
        drive(device.safe_output)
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
                if is_over or device.is_alone:
                    drive(device.output)
                if is_over:
                    link.write(device.sample(now, x))
            if hardware_watchdog:
                hardware_watchdog.feed()
    finally:
        device.trip()
        drive(device.safe_output)
        timer.deinit()
