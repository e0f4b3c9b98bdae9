"""The size and speed of the C library on an ATmega328P, and the fallback's tick on an Uno."""

import os

import numpy as np

from testkit.firmware import avr, build, uno_takeover
from testkit.firmware.uno_rig import UnoRig

CYCLES_PER_MS = 16_000


def library(*flags):
    flash, ram = avr.library_sizes(*flags)
    stack, to_apply, to_send = avr.round_cost(*flags)
    print(f"  {flash} bytes of flash, {ram} of RAM, and {stack} of stack during a call")
    print(f"  from a command's last byte to its output: {to_apply / CYCLES_PER_MS:.2f} ms")
    print(f"  making a sample: {to_send / CYCLES_PER_MS:.2f} ms")


def print_gaps(title, gaps):
    median, most, longest = 1e3 * np.percentile(gaps, [50, 99, 100])
    print(f"  {title}: median {median:.2f} ms, 99% {most:.2f} ms, longest {longest:.2f} ms")


def fallback_tick():
    with UnoRig(uno_takeover.sketch()) as uno:
        driver = uno_takeover.Driver(uno)
        driver.start()
        uno.order("report_drives")
        held = driver.cut_for(0.2)
        start = uno.now
        held += driver.cut_for(3)
        end = uno.now
        print_gaps("in a cut", uno_takeover.tick_gaps(uno, start, end))
        os.write(uno.port, b"".join(held))
        driver.cut_for(0.6)
        print_gaps("as its backlog arrives", uno_takeover.tick_gaps(uno, end, end + 0.4))


def main():
    print("the plain library, for 4 states and 1 input")
    library()
    print("with the options")
    library(build.WITH_OPTIONS)
    flash, ram = avr.sizes(build.uno_example())
    print(f"Uno sketch: {flash} bytes of flash, {ram} of RAM")
    print("from one step of its fallback to the next")
    fallback_tick()


if __name__ == "__main__":
    main()
