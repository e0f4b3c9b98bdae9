"""Runs a generated main.py on the unix port, with a stand-in for the board's `machine` module.

    micropython board_micropython.py MAIN.py OUTPUTS.txt TROUBLE [WHAT THE PORT LACKS ...]

The plant is a constant state. Each change of the output is noted in OUTPUTS.txt, and
reading the state hangs, or raises, once TROUBLE holds "hang" or "crash". The file "calls" lists
what it asks of the board.
"""

import _thread
import builtins
import os
import sys
import time

import micropython as real_micropython

main, outputs, trouble_file, *lacking = sys.argv[1:]


def note(call, last=[None]):  # noqa: B006
    if call != last[0]:
        last[0] = call
        with open("calls", "a") as file:  # noqa: PTH123
            file.write(call + "\n")


def import_what_the_port_has(name, *rest, real_import=__import__):
    if name in lacking:
        raise ImportError(name)
    return STAND_INS.get(name) or real_import(name, *rest)


class micropython:
    schedule = real_micropython.schedule

    @staticmethod
    def kbd_intr(byte):
        note(f"kbd_intr({byte})")


class ntptime:
    @staticmethod
    def settime():
        pass


class machine:
    @staticmethod
    def reset():
        note("reset")
        sys.exit()

    class Timer:
        PERIODIC, is_stopped = 1, False

        def __init__(self, number):
            pass

        def init(self, mode, period, callback):
            _thread.start_new_thread(self._tick, (period, callback))

        def deinit(self):
            self.is_stopped = True

        def _tick(self, period, callback):
            while not self.is_stopped:
                callback(self)
                time.sleep_ms(period)

    class WDT:
        def __init__(self, timeout):
            note(f"WDT({timeout})")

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
    while size := trouble():
        if size == len("crash"):
            raise OSError("the sensor has gone")
        time.sleep_ms(1)
    return [0.0625, 0.0]


def drive(u, last=[None]):  # noqa: B006
    if list(u) != last[0]:
        last[0] = list(u)
        with open(outputs, "a") as file:  # noqa: PTH123
            file.write(f"{u[0]}\n")


def make_safe():
    note("make_safe")
    own_make_safe()


STAND_INS = {each.__name__: each for each in (machine, micropython, network, ntptime)}
builtins.__import__ = import_what_the_port_has
if "WDT" in lacking:
    del machine.WDT
with open(main) as file:  # noqa: PTH123
    settings, start = file.read().split("# ======== End of the block ========")
scope = {}
exec(settings, scope)
own_make_safe = scope.get("make_safe")
scope.update(read_state=read_state, drive=drive, make_safe=make_safe)
exec(start, scope)
