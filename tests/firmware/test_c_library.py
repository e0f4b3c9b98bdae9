"""What only the C library must do: build cleanly, stay small, and bear being interrupted."""

import json
import re

import pytest

import farloop
from testkit.firmware import avr, build, fuzz, vectors

pytestmark = pytest.mark.firmware
each_build = pytest.mark.parametrize("flags", [(), (build.WITH_OPTIONS,)], ids=["plain", "options"])


@pytest.mark.parametrize("level", ["-O0", "-Os", "-O3"])
@pytest.mark.parametrize("compiler", ["gcc", "avr-gcc -mmcu=atmega328p"])
@pytest.mark.parametrize("source", [build.SOURCE, build.OPTIONS_SOURCE], ids=["plain", "options"])
def test_it_builds_without_warnings_globals_heap_or_io(source, compiler, level, tmp_path):
    build.need("gcc", "gcc-avr", "avr-libc")
    build.call(*compiler.split(), *build.STRICT, level, "-c", source, "-o", tmp_path / "it.o")
    listing = build.call("avr-nm" if "avr" in compiler else "nm", tmp_path / "it.o").stdout
    symbols = [line.split()[-2:] for line in listing.splitlines()]
    assert not [name for kind, name in symbols if kind in "bBdDC"]
    needed = {name for kind, name in symbols if kind == "U" and not name.startswith("_")}
    assert needed <= {"memcpy", "memcpy_P", "memset"}
    assert all(name.startswith("farloop_") for kind, name in symbols if kind == "T")


def test_it_fits_in_6_kb_of_flash_and_256_bytes_of_ram():
    flash, ram = avr.library_sizes()
    assert 4000 < flash <= 6 * 1024
    assert 200 < ram <= 256


@each_build
def test_a_wrong_setup_leaves_it_silent_and_safe(flags):
    build.call(build.host_program("misuse.c", *build.SANITIZED, *flags))


@each_build
def test_every_branch_is_taken(tmp_path, flags):
    build.need("gcc", "libc6-dev")
    source = build.OPTIONS_SOURCE if flags else build.SOURCE
    build.call("gcc", "-O0", "--coverage", "-c", source, "-o", "farloop.o", cwd=tmp_path)
    events = vectors.read()[0]
    events += vectors.given_options(events)
    for seed in range(3 if flags else 1):
        events += fuzz.random_bench(seed, 3000, bool(flags)).events
    events = [events[place] for place in build.by_build(events)[flags]]
    for name, text in ("driver.c", "\n".join(events) + "\n"), ("misuse.c", ""):
        inputs = *flags, "-I", build.SOURCE.parent, build.HERE / name, "farloop.o"
        build.call("gcc", *inputs, "-lgcov", "-o", "program", cwd=tmp_path)
        build.call(tmp_path / "program", input=text)
    report = build.call("gcov", "-b", "--json-format", "--stdout", "farloop.o", cwd=tmp_path).stdout
    lines = [line for file in json.loads(report)["files"] for line in file["lines"]]
    assert sum(len(line["branches"]) for line in lines) > 200
    missed = [
        (line["function_name"], line["line_number"])
        for line in lines
        if not line["count"] or not all(branch["count"] for branch in line["branches"])
    ]
    assert not missed


@each_build
def test_the_guard_may_interrupt_at_any_cycle(flags):
    lines = build.simulate(build.avr_program("interrupts.c", *flags, header=avr.short_run_header()))
    results = {name: tuple(map(int, counts)) for name, *counts in map(str.split, lines)}
    assert list(results) == ["arm", "feed", "race", *["alone", "end"] * len(flags), "stop"]
    assert all(cut + spared > 2000 and not wrong for cut, spared, wrong in results.values()), (
        results
    )
    assert results["feed"][0] == 0
    assert min(results["race"][:2]) > 100
    if flags:
        assert results["alone"][0] == results["end"][1] == 0


def test_the_library_has_the_projects_version():
    properties = (build.LIBRARY / "library.properties").read_text()
    assert re.search(r"^version=(.*)$", properties, re.MULTILINE)[1] == farloop.__version__
