"""Measures the C library on an ATmega328P."""

from farloop_bridge.codecs import Encoding, encode_command
from farloop_bridge.messages import Action, Bound, BoundKind, Command
from testkit.firmware import build


def short_run_header():
    """The commands of a run, as C arrays."""
    drive = Command(0, (2.0,), boot=7, owner=9)
    bounds = (Bound(BoundKind.INPUT, 0, -2.5, 2.5),)
    commands = {
        "ARM": drive._replace(action=Action.ARM, watchdog=0.2, bounds=bounds),
        "ENGAGE": drive._replace(k=1, fallback_bias=(2.0,)),
        "FEED": drive._replace(k=2),
        "RACE": drive._replace(k=3),
        "TIMED": drive._replace(k=4, timeout=0.01),
        "STOP": Command(0, (), Action.STOP),
    }
    return "".join(
        f"const uint8_t {name}[] = {build.c_array(encode_command(command, Encoding.BINARY))};\n"
        for name, command in commands.items()
    )


def sizes(program):
    """Bytes of flash, and of static RAM."""
    build.need("binutils-avr")
    text, data, bss = map(int, build.call("avr-size", program).stdout.splitlines()[1].split()[:3])
    return text + data, data + bss


def library_sizes(*flags):
    """What the library adds to a program: its config, its buffer and the routines it pulls in."""
    with_it = sizes(build.avr_program("footprint.c", "-DWITH_LIBRARY", *flags))
    without = sizes(build.avr_program("footprint.c", "-Wl,--gc-sections"))
    return with_it[0] - without[0], with_it[1] - without[1]


def round_cost(*flags):
    """Bytes of stack; cycles from a command's last byte to its output; cycles to make a sample."""
    (line,) = build.simulate(build.avr_program("round_cost.c", *flags, header=short_run_header()))
    return tuple(map(int, line.split()))
