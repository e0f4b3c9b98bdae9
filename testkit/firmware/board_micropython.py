"""Runs a generated main.py on the unix port, with a stand-in for the board's `machine` module.

    micropython board_micropython.py MAIN.py OUTPUTS.txt TROUBLE

The plant is a constant state. Each change of the output is noted in OUTPUTS.txt, and
reading the state hangs, or raises, once TROUBLE holds "hang" or "crash".
"""

import _thread
import os
import sys
import time

main, outputs, trouble_file = sys.argv[1:]


class machine:
    class Timer:
        PERIODIC = 1

        def __init__(self, number):
            pass

        def init(self, mode, period, callback):
            _thread.start_new_thread(self._tick, (period, callback))

        def deinit(self):
            pass

        def _tick(self, period, callback):
            while True:
                time.sleep_ms(period)
                callback(self)

    class WDT:
        def __init__(self, timeout):
            pass

        def feed(self):
            time.sleep_us(200)  # Leaves the host's cores to the rest of the test.


class network:
    STA_IF = 0

    class WLAN:
        PM_NONE = 0

        def __init__(self, interface):
            pass

        def __getattr__(self, name):
            return lambda *_, **__: True


def trouble():
    try:
        return os.stat(trouble_file)[6]  # noqa: PTH116
    except OSError:
        return 0


def read_state():
    if trouble() == len("crash"):
        raise OSError("the sensor has gone")
    while trouble():
        time.sleep_ms(1)
    return [0.0625, 0.0]


def drive(u, last=[None]):  # noqa: B006
    if list(u) != last[0]:
        last[0] = list(u)
        with open(outputs, "a") as file:  # noqa: PTH123
            file.write(f"{u[0]}\n")


sys.modules.update(machine=machine, network=network)
with open(main) as file:  # noqa: PTH123
    settings, start = file.read().split("# ======== End of the block ========")
scope = {}
exec(settings, scope)
scope.update(read_state=read_state, drive=drive)
exec(start, scope)
