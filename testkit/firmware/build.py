"""Builds the shipped firmware with the real compilers, and runs events on what comes out."""

import os
import re
import subprocess
import tempfile
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

from testkit.environment import ROOT
from testkit.firmware import toolchain
from testkit.firmware.script import has_options

HERE = Path(__file__).parent
LIBRARY = ROOT / "firmware_bridge" / "arduino" / "Farloop"
SOURCE = LIBRARY / "src" / "farloop.c"
OPTIONS_SOURCE = SOURCE.with_name("farloop_options.c")
WITH_OPTIONS = "-DFARLOOP_OPTIONS"
MICROPYTHON = ROOT / "firmware_bridge" / "micropython"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Wconversion", "-Wshadow", "-Werror"]
SANITIZED = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
_AVR_SCRIPT_BYTES = 20_000
_scratch = tempfile.TemporaryDirectory(prefix="farloop-firmware-")


def need(*packages):
    if absent := toolchain.missing(packages):
        pytest.skip(f"install {' '.join(absent)}")


def new_folder():
    return Path(tempfile.mkdtemp(dir=_scratch.name))


def call(*command, **options):
    result = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=240, **options
    )
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-4000:]
    return result


def _source(flags):
    return OPTIONS_SOURCE if WITH_OPTIONS in flags else SOURCE


@cache
def host_program(name, *flags):
    need("gcc", "libc6-dev")
    program = new_folder() / Path(name).stem
    call("gcc", *STRICT, *flags, "-I", SOURCE.parent, HERE / name, _source(flags), "-o", program)
    return program


def avr_program(name, *flags, header=None, chip="atmega328p"):
    """`header` is the text of script.h, for a program that includes it."""
    need("gcc-avr", "avr-libc")
    folder = new_folder()
    (folder / "script.h").write_text(header or "")
    sources = ["-I", SOURCE.parent, "-I", folder, HERE / name, _source(flags)]
    options = [f"-mmcu={chip}", "-std=gnu99", "-Os", "-Wall", "-Werror", *flags]
    call("avr-gcc", *options, *sources, "-o", folder / "program.elf")
    return folder / "program.elf"


def simulate(program, chip="atmega328p"):
    """The lines that an AVR program prints through avr_console.h."""
    need("simavr")
    result = call("simavr", "-m", chip, "-f", 16_000_000, program, errors="replace")
    return "".join(re.findall("<(.*)>", result.stdout + result.stderr)).split(";")[:-1]


def uno_program(sketch, *options):
    """Compile a sketch as the Arduino IDE does. Gives the ELF file and the compiler's remarks."""
    need("gcc-avr", "avr-libc", "arduino-core-avr", "arduino-builder")
    folder = new_folder()
    result = call(
        *("arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-warnings", "all"),
        *("-hardware", toolchain.ARDUINO_HARDWARE, "-hardware", toolchain.ARDUINO_BUILDER_RECIPES),
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"),
        *("-tools", "/usr/bin", "-build-path", folder, *options, sketch),
    )
    remarks = (result.stdout + result.stderr).splitlines()
    warnings = [line for line in remarks if "warning" in line and "/cores/arduino/" not in line]
    assert not warnings, "\n".join(warnings)
    return folder / f"{sketch.name}.elf"


@cache
def uno_example():
    """The sketch as it is shipped, against the library as it is installed."""
    sketch = LIBRARY / "examples" / "UnoCartPole" / "UnoCartPole.ino"
    return uno_program(sketch, "-libraries", LIBRARY.parent)


def micropython_environment(*folders):
    need("micropython")
    return os.environ | {"MICROPYPATH": ":".join(map(str, [*folders, ".frozen"]))}


def c_array(data):
    return "{" + ",".join(map(str, data)) + "}"


def by_build(events):
    """The places of the events that each build of the C library plays, under its flags."""
    places = defaultdict(list)
    for place, event in enumerate(events):
        if event.startswith("boot"):
            flags = (WITH_OPTIONS,) * has_options(event)
        places[flags].append(place)
    return places


def _on_each_build(events, answers_of):
    answers = {}
    for flags, places in by_build(events).items():
        found = answers_of([events[place] for place in places], flags)
        answers.update(zip(places, found, strict=True))
    return [answers[place] for place in range(len(events))]


def c_answers(events, flags=SANITIZED):
    def play(events, options):
        program = host_program("driver.c", *flags, *options)
        return call(program, input="\n".join(events) + "\n").stdout.splitlines()

    return _on_each_build(events, play)


def cortex_m_answers(events):
    """Compiled for a Cortex-M0, and run in qemu."""
    need("gcc-arm-none-eabi", "libnewlib-arm-none-eabi", "qemu-system-arm")

    def play(events, flags):
        program, sources = new_folder() / "driver.elf", (HERE / "driver.c", HERE / "cortex_m.c")
        options = "-mcpu=cortex-m0", "-Os", "--specs=rdimon.specs", "-Wl,--section-start=.vectors=0"
        sources = "-I", SOURCE.parent, *sources, _source(flags)
        call("arm-none-eabi-gcc", *STRICT, *options, *flags, *sources, "-o", program)
        silent = "-display", "none", "-serial", "none", "-monitor", "none", "-nic", "none"
        board = "qemu-system-arm", "-M", "mps2-an385", *silent, "-semihosting", "-kernel", program
        return call(*board, input="\n".join(events) + "\n").stdout.splitlines()

    return _on_each_build(events, play)


def micropython_answers(events):
    environment = micropython_environment(MICROPYTHON)
    script = new_folder() / "events.txt"
    script.write_text("\n".join(events) + "\n")
    driver = HERE / "driver_micropython.py"
    return call("micropython", driver, script, env=environment).stdout.splitlines()


def avr_answers(events):
    """With 16-bit ints and the config in flash, on an AVR that has room for the events."""
    return _on_each_build(events, _avr_batches)


def _avr_batches(events, flags):
    batches, size = [], _AVR_SCRIPT_BYTES
    for event in events:
        if event.startswith("boot") and size >= _AVR_SCRIPT_BYTES:
            batches.append([])
            size = 0
        batches[-1].append(event)
        size += len(event) + 1
    return [answer for batch in batches for answer in _avr_batch(batch, flags)]


def _avr_batch(events, flags):
    boots = [event.split() for event in events if event.startswith("boot")]
    configs = [
        bytes.fromhex(words[2]) + (int(words[-1]).to_bytes(4, "little") if flags else b"")
        for words in boots
    ]
    text = "".join(f'"{event}\\n"\n' for event in events)
    header = (
        f"static const char SCRIPT[] PROGMEM = {text};\n"
        f"static const uint8_t CONFIGS[][{max(map(len, configs))}] PROGMEM = "
        f"{c_array(map(c_array, configs))};\n"
    )
    return simulate(
        avr_program("driver.c", *flags, header=header, chip="atmega1284p"), "atmega1284p"
    )
