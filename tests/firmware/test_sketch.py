import json
import re
from math import inf

import pytest

from farloop.files.rig import parse_rig
from farloop.files.sketch import BOARDS, write_sketch
from farloop.version import __version__
from farloop_bridge.codecs import to_float32
from farloop_bridge.messages import Capability, Mode
from farloop_design.common.errors import InputError
from testkit.environment import farloop
from testkit.firmware import avr, build
from testkit.firmware.host_board import Esp32Board
from testkit.firmware.uno_rig import UnoRig
from testkit.shipped_rigs import ACTUATOR_RIGS, shipped

AWKWARD = r"""
name = "../Zoë's \"rig\" */ \\"
[plant]
A = [[0, 1, 0], [49, 0, 0], [0, 0, -1]]
B = [[0, 0], [25, 0], [0, 1]]
states = ["θ ??/", "rate\\", "BAUD = 1"]
[timing]
watchdog = "125 ms"
[limits]
input = [3.3, 1e-7]
state = [0.8, inf, 1e30]
engage = [0.1, 2, 100000]
[link]
url = "mqtt://broker.invalid:1884/lab/%22%5C%C3%A9%3F%3F/1"
"""
PREFIX = 'lab/"\\é??/1'


def both_ways(*sizes):
    return tuple((to_float32(-size), to_float32(size)) for size in sizes)


GUARDS = 0.125, both_ways(3.3, 1e-7), both_ways(0.8, inf, 1e30), both_ways(0.1, 2, 1e5)


def rig(text=AWKWARD):
    return parse_rig(text, "rig.toml")


def diagonal_rig(n, m):
    A = [[-float(i == j) for j in range(n)] for i in range(n)]
    return rig(f"[plant]\nA = {A}\nB = {[[1.0] * m] * n}")


@pytest.mark.firmware
def test_an_uno_enforces_the_rigs_guards(tmp_path):
    with UnoRig(build.uno_program(write_sketch(rig(), tmp_path))) as uno:
        uno.next("sample")
        sample = uno.unread_samples()[0]
    assert (sample.mode, sample.u, sample.status[:4]) == (Mode.DISARMED, (0, 0), GUARDS)


@pytest.mark.firmware
def test_the_widest_rig_can_be_probed_before_its_pins_are_filled_in(tmp_path):
    widest, path, log = diagonal_rig(16, 8), tmp_path / "rig.toml", tmp_path / "probe.csv"
    path.write_text(widest.source)
    with UnoRig(build.uno_program(write_sketch(widest, tmp_path))) as uno:
        result = farloop("probe", path, "--link", uno.url, "--log", log, "--rounds", 20)
    assert result.returncode == 0, result.stderr
    assert log.read_text().count(",answered,") >= 19


@pytest.mark.firmware
def test_an_uno_keeps_a_pace_and_takes_padding_as_far_as_its_buffer_goes(tmp_path):
    log = tmp_path / "probe.csv"
    with UnoRig(build.uno_program(write_sketch(diagonal_rig(2, 1), tmp_path))) as uno:
        probe = "probe", "--link", uno.url, "--log", log, "--rounds", 8, "--every", "100ms"
        refused = farloop(*probe, "--size", 400)
        assert refused.returncode == 2, refused.stderr
        most = refused.stderr.partition("takes commands of ")[2].split()[0]
        result = farloop(*probe, "--size", most)
    assert result.returncode == 0, result.stderr
    rows = [line.split(",") for line in log.read_text().splitlines()[1:-1]]
    assert [row[4] for row in rows] == ["answered"] * 7
    assert min(float(row[3]) for row in rows) >= 0.1


@pytest.mark.firmware
def test_the_esp32_sketch_is_sound_cpp_and_keeps_the_topic(tmp_path):
    build.need("g++")
    sketch = write_sketch(rig(), tmp_path, "esp32")
    for header in Esp32Board.headers.split():
        (tmp_path / f"{header}.h").write_text('#include "stand_in.h"\n')
    check = f'static_assert(!__builtin_strcmp(TOPIC_PREFIX, R"({PREFIX})"), "");'.replace(
        "??/", '?)" R"(?/'
    )
    (tmp_path / "check.cpp").write_text(f'#include "{sketch}"\n{check}\n', encoding="utf-8")
    options = "-std=c++17", "-fsyntax-only", "-Wall", "-Wextra", "-Werror"
    for source in tmp_path / "check.cpp", build.LIBRARY / "examples/Esp32Mqtt/Esp32Mqtt.ino":
        folders = "-I", tmp_path, "-I", build.HERE / "esp32", "-I", build.SOURCE.parent
        build.call("g++", *options, *folders, "-x", "c++", source)
    assert 'BROKER_HOST[] = "broker.invalid";' in sketch.read_text(encoding="utf-8")
    assert "BROKER_PORT = 1884;" in sketch.read_text(encoding="utf-8")


def test_micropython_gets_the_rigs_guards_and_link(tmp_path):
    main = write_sketch(rig(), tmp_path, "micropython")
    block = re.search(r"(?s)# =+ Edit this block.*# =+ End", main.read_text())[0]
    settings = {"INFINITY": inf}
    exec(block, settings)
    guards = settings["GUARDS"]
    found = [
        tuple(tuple(map(to_float32, ends)) for ends in guards[kind])
        for kind in ("input", "state", "engage")
    ]
    assert (guards["watchdog_us"] / 1e6, *found) == GUARDS
    link = [settings[name] for name in ("BROKER_HOST", "BROKER_PORT", "TOPIC_PREFIX")]
    assert link == ["broker.invalid", 1884, PREFIX]


UNATTENDED = """
[plant]
model = "cartpole"
[timing]
fallback = "600 s"
[limits]
input = [10]
state = [0.9, inf, 0.6, inf]
[swing_up]
state = [7, inf, inf, inf]
[hardware]
sensor_period = "4 ms"
"""


@pytest.mark.firmware
@pytest.mark.parametrize(
    ("text", "fallback"), [(AWKWARD, 0), (UNATTENDED, 600)], ids=["plain", "all"]
)
def test_an_uno_has_what_its_rig_needs_to_be_left_alone(tmp_path, text, fallback):
    with UnoRig(build.uno_program(write_sketch(rig(text), tmp_path))) as uno:
        status = uno.next_sample().status
    needed = Capability.RUNNING_BOUNDS | Capability.REARM | bool(fallback) * Capability.FALLBACK
    assert (status.capabilities, status.fallback) == (needed, fallback)
    assert (status.state == status.engage == both_ways(7, inf, inf, inf)) == bool(fallback)


@pytest.mark.firmware
def test_a_sketch_without_the_options_links_none_of_them(tmp_path):
    sketch = tmp_path / "plain" / "plain.ino"
    sketch.parent.mkdir()
    program = (build.HERE / "footprint.c").read_text().replace("{{0}}", "{{0, 0}}")
    sketch.write_text("#define WITH_LIBRARY\n" + program)
    flash, _ = avr.sizes(build.uno_program(sketch, "-libraries", build.LIBRARY.parent))
    assert 3000 < flash <= 6 * 1024


@pytest.mark.parametrize("board", BOARDS)
def test_every_board_gets_the_fallbacks_time_and_tick_and_the_wide_limits(tmp_path, board):
    text = write_sketch(rig(UNATTENDED), tmp_path, board).read_text("utf-8")
    assert "600000000," in text
    assert "FALLBACK_TICK_US = 4000" in text
    assert text.count("-7.0") == 2


def test_a_fallback_that_no_board_can_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="at most 15 states or 7 inputs"):
        write_sketch(rig(diagonal_rig(16, 8).source + '\n[timing]\nfallback = "1 s"'), tmp_path)
    with pytest.raises(InputError, match="sensor_period"):
        write_sketch(rig(UNATTENDED.replace('"4 ms"', '"0.5 ms"')), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_board_is_not_sent_to_the_controllers_loopback(tmp_path):
    sketch = write_sketch(rig(AWKWARD.replace("broker.invalid", "127.0.0.1")), tmp_path, "esp32")
    assert 'BROKER_HOST[] = "";' in sketch.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("url", "settings"),
    [
        ("udp://lab.invalid:7411?key_file=k", "udp.*CONTROLLER_HOST.{4,6}lab.invalid.*PORT = 7411"),
        ("mqtts://lab.invalid/rig", "mqtts.*BROKER_HOST.{4,6}lab.invalid.*PORT = 8883"),
    ],
)
@pytest.mark.parametrize("board", ["esp32", "micropython"])
def test_a_network_board_gets_the_kind_of_link(tmp_path, board, url, settings):
    text = write_sketch(rig(re.sub("mqtt:.*", f'{url}"', AWKWARD)), tmp_path, board).read_text(
        "utf-8"
    )
    assert re.search(f"(?si)(LINK = '|#define LINK ){settings}", text)


def test_the_baud_rate_is_the_links(tmp_path):
    text = re.sub("mqtt:.*", 'serial://COM3?baud=500000"', AWKWARD)
    assert "BAUD = 500000;" in write_sketch(rig(text), tmp_path).read_text(encoding="utf-8")


@pytest.mark.parametrize("board", BOARDS)
def test_it_stays_in_its_own_folder_and_overwrites_nothing(tmp_path, board):
    main = write_sketch(rig(), tmp_path, board)
    assert list(tmp_path.iterdir()) == [main.parent] == [tmp_path / f"Zo_s_rig_{board}"]
    main.write_text("my edits")
    with pytest.raises(InputError, match="exists already"):
        write_sketch(rig(), tmp_path, board)
    assert main.read_text() == "my edits"


def test_a_rig_that_no_board_can_guard_is_refused(tmp_path):
    with pytest.raises(InputError, match="17 states"):
        write_sketch(diagonal_rig(17, 1), tmp_path)
    with pytest.raises(InputError, match='watchdog: found "none"'):
        write_sketch(rig(AWKWARD.replace('"125 ms"', '"none"')), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.firmware
@pytest.mark.parametrize("name", ACTUATOR_RIGS)
def test_a_shipped_rigs_sketch_boots_with_its_guards(tmp_path, name):
    with UnoRig(build.uno_program(write_sketch(shipped(name), tmp_path))) as uno:
        uno.next("sample")
        sample = uno.unread_samples()[0]
    assert sample.status.input == shipped(name).device_config().input


def test_a_dc_carts_sketch_has_its_supply_and_its_encoder(tmp_path):
    text = write_sketch(shipped("dc_cart"), tmp_path).read_text("utf-8")
    assert "FULL_PWM_VOLTS = 12.0;" in text
    assert "METRES_PER_COUNT = 1.5e-05;" in text


@pytest.mark.parametrize("board", BOARDS)
def test_a_steppers_sketch_warns_that_zero_is_no_stop_and_drives_no_pwm(tmp_path, board):
    main = write_sketch(rig('[plant]\nmodel = "cartpole"\ndrive = "acceleration"'), tmp_path, board)
    assert "zero does not stop the stepper" in main.read_text("utf-8")
    assert "FULL_PWM" not in main.read_text("utf-8")


def test_a_part_that_the_rig_file_does_not_describe_is_marked(tmp_path):
    text = write_sketch(rig('[plant]\nmodel = "rotary"'), tmp_path).read_text("utf-8")
    marked = re.findall(r"(\w+) = \S+  // CHECK", text)
    assert marked == ["RADIANS_PER_COUNT", "POLE_COUNTS_PER_TURN", "FULL_PWM_VOLTS"]
    assert "CHECK" not in write_sketch(shipped("edukit"), tmp_path).read_text("utf-8")


def test_the_librarys_two_manifests_agree_and_leave_nothing_empty():
    lines = (build.LIBRARY / "library.properties").read_text().splitlines()
    arduino = dict(line.split("=", 1) for line in lines)
    platformio = json.loads((build.LIBRARY / "library.json").read_text())
    needed = "name version author maintainer sentence paragraph category url architectures"
    assert all(arduino[key] for key in needed.split())
    assert arduino["version"] == platformio["version"] == __version__
