"""The doctor against the real device and the emulated machine, with a hand that obeys it."""

import re
from dataclasses import replace
from math import inf, nan, pi, radians

import numpy as np
import pytest

from farloop.files.rig import parse_rig
from farloop_bridge.device import Device
from farloop_bridge.messages import Action, Mode, Sample
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.loop.playback import Playback
from farloop_runtime.diagnosis.doctor.controller import Doctor
from farloop_runtime.diagnosis.doctor.findings import Result
from farloop_runtime.emulator.core import EmulatedRig
from farloop_runtime.emulator.machine import Machine
from farloop_runtime.simulation.loop import VirtualLoop
from testkit.environment import ROOT
from testkit.shipped_rigs import with_friction

PENDULUMS = ["paper", "pendulum", "cartpole", "rotary", "dc_cart", "edukit", "wheel"]
RIGS = [*PENDULUMS, "reactor"]
SEEDS = range(2)


def rig_of(name, more="", **hardware):
    rig = parse_rig((ROOT / "configs" / f"{name}.toml").read_text(encoding="utf-8") + f"\n{more}")
    return replace(rig, hardware=replace(rig.hardware, **hardware))


class Bench:
    """`board` is the truth, and `rig` what the doctor is told. The hand is a fifth out at most."""

    def __init__(self, board, rig=None, seed=0, law=None, refuse=(), moves=True, slowness=1):
        self.rng = np.random.default_rng(seed)
        self.machine = Machine(board, board.operating_x, self.rng)
        self.core = EmulatedRig(board, self.machine, Playback(law or board.delays, self.rng))
        self.doctor = Doctor(rig or board)
        self.examination = self.doctor.examination
        self.loop = VirtualLoop(self.core, self.doctor)
        self.refuse, self.moves, self.slowness = refuse, moves, slowness
        self.commands, self.driven, self.requests = [], [], []
        self._reply_at = inf
        self.examination.on_request.append(self._obey)
        accept = self.core.accept
        self.core.accept = lambda command, now: (
            self.commands.append(command),
            accept(command, now),
        )

    def _obey(self, request):
        self.requests.append(request)
        if request.kind in self.refuse:
            self.examination.reply("No.")
            return
        if request.pose and self.moves:
            centre = np.array(self.core.rig.operating_x)
            pose = centre + (request.pose - centre) * self.rng.uniform(0.8, 1.2)
            self.machine.move(pose.tolist(), self.slowness * self.rng.uniform(0.7, 1.5))
        if request.kind == "hang" and self.moves:
            self.machine.move([pi * (name == "theta") for name in self.core.rig.plant.states])
        self._reply_at = self.loop.now + self.slowness * self.rng.uniform(0.8, 2.5)

    def run(self, until=lambda: False):
        while not self.doctor.done and not until() and self.loop.now < 200:
            self.loop.next_sample(self.loop.now + 0.05)
            if self.loop.now >= self._reply_at:
                self._reply_at = inf
                self.examination.reply(True)
            if self.core.device.mode is Mode.RUNNING:
                self.driven.append((self.loop.now, self.core.u, self.machine.x))
        return self

    def found(self, result):
        findings = self.examination.findings
        return {f.name or f.check: f for f in findings if f.result is result}

    @property
    def faults(self):
        return {name: set(f.faults) for name, f in self.found(Result.FAILED).items()}

    @property
    def changes(self):
        lines = [f.change.split("\n")[1] for f in self.examination.findings if f.change]
        return "\n".join(["[calibration]", *lines])

    def assert_at_rest(self):
        assert self.doctor.done
        assert not self.core.device.armed
        assert self.core.u == self.core.rig.safe_input


def is_pulsing(bench):
    return lambda: bench.core.u != bench.core.rig.safe_input


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", RIGS)
def test_a_healthy_rig_passes_after_a_small_short_pulse(name, seed):
    bench = Bench(rig := rig_of(name), seed=seed).run()
    assert bench.examination.result == "passed", bench.examination.findings
    assert len(bench.found(Result.PASSED)) == 3 + rig.plant.n + rig.plant.m
    _, inputs, states = zip(*bench.driven, strict=True)
    assert (np.abs(inputs).max(axis=0) > 0).all()
    assert (np.abs(inputs) <= np.array(rig.limits.input) / 4).all()
    assert (np.abs(states) < rig.limits.state).all()
    assert bench.core.device.mode is Mode.DISARMED
    assert [c for c in bench.commands if c.action is not Action.PROBE][-1].action is Action.STOP
    bench.assert_at_rest()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", PENDULUMS)
@pytest.mark.parametrize(
    ("gain", "faults"),
    [(-1, {"flipped"}), (180 / pi, {"degrees"}), (-180 / pi, {"flipped", "degrees"})],
)
def test_a_wrong_sensor_is_named_and_its_line_cures_it(name, gain, faults, seed):
    # The board's own limits are in its own units, as a real one's are.
    entry = f"{{ scale = {1 / abs(gain)}, sign = {np.sign(gain):.0f} }}"
    board = rig_of(name, f"[calibration]\ntheta = {entry}\nomega = {entry}")
    bench = Bench(board, rig_of(name), seed).run()
    assert bench.faults == {"theta": faults, "omega": faults}
    assert not bench.driven
    assert Bench(board, rig_of(name, bench.changes), seed).run().examination.result == "passed"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("name", "hardware", "faults"),
    [
        ("paper", {"sensor_gain": {"theta": -1}}, {"theta": {"flipped"}}),
        ("paper", {"sensor_gain": {"omega": -1}}, {"omega": {"flipped"}}),
        ("paper", {"sensor_gain": {"omega": 57.3}}, {"omega": {"degrees"}}),
        ("paper", {"sensor_gain": {"omega": 0.5}}, {"omega": {"scale"}}),
        ("paper", {"stuck": ("omega",)}, {"omega": {"stuck"}}),
        ("paper", {"stuck": ("omega",), "noise": {"theta": 0.002}}, {"omega": {"stuck"}}),
        ("paper", {"stuck": ("theta",)}, {"theta": {"stuck"}}),
        ("cartpole", {"stuck": ("position",)}, {"position": {"stuck"}}),
        ("rotary", {"stuck": ("theta",)}, {"theta": {"stuck"}}),
        ("rotary", {"sensor_gain": {"arm": 4}}, {"arm": {"scale"}, "arm_rate": {"scale"}}),
        ("reactor", {"stuck": ("x3",)}, {"x3": {"stuck"}}),
        ("reactor", {"sensor_gain": {"x2": -1}}, {"x2": {"flipped"}}),
    ],
)
def test_one_bad_sensor_is_named_and_no_other(name, hardware, faults, seed):
    bench = Bench(rig_of(name, **hardware), seed=seed).run()
    assert bench.faults == faults
    assert not bench.driven
    assert set(bench.core.rig.plant.inputs) <= set(bench.found(Result.NOT_CHECKED))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("name", "pair"),
    [
        ("paper", ("theta", "omega")),
        ("pendulum", ("theta", "omega")),
        ("cartpole", ("position", "theta")),
        ("cartpole", ("speed", "omega")),
        ("cartpole", ("speed", "theta")),
        ("cartpole", ("position", "omega")),
        ("rotary", ("arm", "theta")),
        ("rotary", ("theta", "arm_rate")),
        ("reactor", ("x1", "x4")),
    ],
)
def test_swapped_states_are_named(name, pair, seed):
    bench = Bench(rig_of(name, swapped=pair), seed=seed).run()
    assert bench.faults == {state: {"swapped"} for state in pair}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", RIGS)
@pytest.mark.parametrize(
    ("gain", "fault"), [(-1, "flipped"), (0.35, "weak"), (3.5, "strong"), (0, "no_response")]
)
def test_a_wrong_motor_is_named(name, gain, fault, seed):
    motor = rig_of(name).plant.inputs[-1]
    bench = Bench(rig_of(name, motor_gain={motor: gain}), seed=seed).run()
    assert bench.faults == {motor: {fault}}, bench.examination.findings[-1]
    bench.assert_at_rest()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("told", [with_friction("dc_cart"), rig_of("dc_cart")])
def test_friction_is_not_taken_for_a_weak_motor(told, seed):
    bench = Bench(with_friction("dc_cart"), told, seed).run()
    assert bench.examination.result == "passed", bench.examination.findings[-1]
    taken = re.search(r"dead zone takes about (\S+) V", bench.found(Result.PASSED)["voltage"].text)
    assert float(taken[1]) == pytest.approx(1.5, abs=0.25)
    assert [request.kind for request in bench.requests[-4:]] == ["consent", "ready"] * 2
    assert max(abs(u[0]) for _, u, _ in bench.driven) <= 3
    bench.assert_at_rest()


def test_a_flipped_motor_with_friction_keeps_its_scale():
    rig = with_friction("dc_cart")
    board = replace(rig, hardware=replace(rig.hardware, motor_gain={"voltage": -1}))
    assert Bench(board, rig).run().changes == "[calibration]\nvoltage = { sign = -1 }"


def test_one_weak_pulse_alone_proposes_no_scale():
    bench = Bench(rig_of("cartpole", motor_gain={"force": 0.35}))
    bench.run(until=is_pulsing(bench))
    bench.refuse = ["consent"]
    finding = bench.run().found(Result.FAILED)["force"]
    assert "cannot tell" in finding.text
    assert finding.change is None
    assert len({u for _, u, _ in bench.driven if any(u)}) == 1


@pytest.mark.parametrize("entry", ["{ sign = -1 }", "{ scale = 0.35 }", "{ scale = 3, sign = -1 }"])
def test_the_motors_line_cures_it(entry):
    board = rig_of("cartpole", f"[calibration]\nforce = {entry}")
    bench = Bench(board, rig_of("cartpole")).run()
    assert list(bench.faults) == ["force"]
    assert Bench(board, rig_of("cartpole", bench.changes)).run().examination.result == "passed"


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("slowness", [0.15, 1, 4])
@pytest.mark.parametrize("name", ["pendulum", "cartpole"])
def test_a_hasty_or_slow_hand_on_a_slow_link_fails_no_sound_sensor(name, slowness, seed):
    law = rig_of("paper").delays
    bench = Bench(rig_of(name), None, seed, law, refuse=["consent"], slowness=slowness).run()
    assert not {"position", "speed", "theta", "omega"} & set(bench.faults), bench.faults
    assert "theta" in bench.found(Result.PASSED)


def test_a_zero_taken_while_hanging_gets_its_offset():
    counts = f"scale = {2 * pi / 2048}"
    rate = f"omega = {{ {counts} }}"
    board = rig_of("pendulum", f"[calibration]\ntheta = {{ {counts}, offset = 1024 }}\n{rate}")
    told = rig_of("pendulum", f"[calibration]\ntheta = {{ {counts}, wrap = true }}\n{rate}")
    bench = Bench(board, told).run()
    assert bench.faults == {"theta": {"offset"}}
    assert "theta = { scale = 0.003067962, offset = 1024, sign = 1, wrap = true }" in bench.changes


@pytest.mark.parametrize(
    ("name", "error"), [("pendulum", 5), ("cartpole", -1), ("rotary", 2), ("wheel", -5)]
)
def test_hanging_shows_a_zero_error_that_the_hand_hides(name, error):
    board = rig_of(name, sensor_offset={"theta": radians(error)})
    bench = Bench(board, rig_of(name))
    move = bench.machine.move
    tilt = [-radians(error) / 2 * (each == "theta") for each in board.plant.states]
    bench.machine.move = lambda pose, *time: move(pose if pi in pose else np.add(pose, tilt), *time)
    assert bench.run().faults == {"theta": {"offset"}}
    offset = (
        rig_of(name, bench.changes).calibration.states[board.plant.states.index("theta")].offset
    )
    assert offset == pytest.approx(radians(error), abs=radians(0.2))


@pytest.mark.parametrize(("name", "refuse"), [("paper", []), ("pendulum", ["hang"])])
def test_a_zero_that_only_a_hand_checked_is_reported_as_such(name, refuse):
    def examined(error):
        board = rig_of(name, sensor_offset={"theta": radians(error)})
        return Bench(board, rig_of(name), refuse=[*refuse, "consent"]).run()

    assert examined(5).faults == {"theta": {"offset"}}
    assert re.search(
        r"read 2\.0° out.* not checked", examined(2).found(Result.PASSED)["theta"].text
    )


def test_a_pendulum_that_did_not_hang_freely_gives_no_zero():
    bench = Bench(rig_of("pendulum"), refuse=["consent"])
    move = bench.machine.move
    bench.machine.move = lambda pose, *time: move([min(pose[0], 2.5), 0.0], *time)
    assert "did not hang freely" in bench.run().found(Result.PASSED)["theta"].text


def test_an_angle_that_wraps_in_mid_move_is_sound():
    rig = rig_of("paper", "[calibration]\ntheta = { wrap = true }")
    bench = Bench(rig, refuse=["consent"])
    measure = bench.machine.measure
    bench.machine.measure = lambda: ((measure()[0] - 0.2) % (2 * pi) + 0.2, measure()[1])
    assert {"theta", "omega"} <= set(bench.run().found(Result.PASSED))


def test_a_sensor_that_reads_nan_is_named():
    bench = Bench(rig_of("paper"))
    measure = bench.machine.measure
    bench.machine.measure = lambda: (measure()[0], nan)
    assert bench.run().faults == {"omega": {"not_a_number"}}


def test_a_pole_counted_against_the_models_way_shows_in_the_pulse():
    bench = Bench(rig_of("cartpole", sensor_gain={"theta": -1}), refuse=["pose"]).run()
    assert bench.faults == {"force": {"directions"}}


def test_an_operating_point_away_from_zero():
    rig = rig_of("pendulum", "[operating_point]\nstate = [0.1, 0]", rest={})
    bench = Bench(rig).run()
    assert bench.examination.result == "passed", bench.examination.findings


@pytest.mark.parametrize("refused", ["consent", "ready"])
def test_without_consent_nothing_is_armed_and_the_motor_is_not_passed(refused):
    bench = Bench(rig_of("paper"), refuse=[refused]).run()
    assert {command.action for command in bench.commands} == {Action.PROBE}
    assert list(bench.found(Result.NOT_CHECKED)) == ["torque"]
    assert bench.examination.result == "incomplete"


def test_sensors_that_nobody_moved_are_not_passed():
    bench = Bench(rig_of("cartpole"), refuse=["pose"]).run()
    assert list(bench.found(Result.NOT_CHECKED)) == ["position", "speed", "theta", "omega"]
    assert "not all checked" in bench.found(Result.PASSED)["force"].text
    assert bench.examination.result == "incomplete"


def test_a_hand_that_does_not_let_go_is_not_taken_for_a_pass():
    bench = Bench(rig_of("pendulum", friction={"omega": 50.0})).run()
    assert bench.faults == {"torque": {"no_response"}}
    assert "held" in bench.found(Result.FAILED)["torque"].text


def test_a_rig_that_never_comes_within_engage_is_let_go():
    bench = Bench(rig_of("paper"), refuse=["pose"], moves=False)
    bench.machine.move([0.5, 0.0])
    assert "not near its operating point" in bench.run().found(Result.NOT_CHECKED)["torque"].text
    assert not bench.driven
    bench.assert_at_rest()


def test_the_device_itself_bounds_the_pulse_as_the_person_was_told():
    bench = Bench(rig_of("reactor"))
    bench.run(until=is_pulsing(bench))
    consent = next(request.text for request in bench.requests if request.kind == "consent")
    size, cut = map(float, re.search(r"u1 = (\S+) .* within (\S+) ms", consent).groups())
    core, last = bench.core, bench.loop.next_sample()
    # A controller gone wrong asks for far more, and then falls silent.
    wild = bench.commands[-1]._replace(k=last.k, u=(100.0, 100.0), action=Action.DRIVE)
    core.accept(wild, core.now_us)
    seen, start = [], core.now_us
    while core.device.armed:
        core.step()
        seen.append(core.u)
    assert np.abs(seen).max(axis=0) == pytest.approx([size, 0], rel=0.01)
    assert core.now_us - start < (cut + 50) * 1e3
    assert core.u == (0, 0)


def test_a_device_that_keeps_its_long_watchdog_is_not_pulsed():
    bench = Bench(rig_of("cartpole"))
    accept = bench.core.accept
    bench.core.accept = lambda command, now: accept(command._replace(watchdog=None), now)
    assert "did not shorten" in bench.run().found(Result.NOT_CHECKED)["force"].text
    assert not any(any(command.u) for command in bench.commands)
    bench.assert_at_rest()


def test_a_pulse_whose_samples_cease_is_stopped_by_the_clock():
    bench = Bench(rig_of("cartpole"))
    bench.run(until=is_pulsing(bench))
    now, pulse = bench.doctor.deadline, bench.examination.driver.pulse
    assert now <= bench.loop.now + pulse.duration + pulse.watchdog
    assert bench.doctor.poll(now).action is Action.STOP


def test_an_interruption_in_mid_pulse_stops_the_motor():
    bench = Bench(rig_of("cartpole"))
    bench.run(until=is_pulsing(bench))
    bench.loop.send(bench.doctor.stop(bench.loop.now))
    assert bench.commands[-1].action is Action.STOP
    bench.run().assert_at_rest()
    assert bench.core.device.fault is None
    assert list(bench.found(Result.NOT_CHECKED)) == ["force"]


@pytest.mark.parametrize("moment", ["moves", "pulse"])
def test_a_reboot_is_named_and_nothing_is_armed_after_it(moment):
    bench = Bench(rig := rig_of("cartpole"))
    bench.run(until=is_pulsing(bench) if moment == "pulse" else lambda: len(bench.requests) == 2)
    bench.core.device = Device(rig.device_config(), boot=2)
    assert bench.run().faults == {"device": {"reboot"}}
    assert not any(c.action is Action.ARM and c.boot == 2 for c in bench.commands)
    bench.assert_at_rest()


def test_a_board_that_resets_as_its_port_opens_is_sound():
    bench = Bench(rig := rig_of("cartpole"))
    bench.run(until=lambda: bench.loop.now > 0.2)
    bench.core.device = Device(rig.device_config(), boot=2)
    assert bench.run().examination.result == "passed"


@pytest.mark.parametrize(
    ("law", "fault"),
    [
        (DelayLaw(Delay(0.2)), "slow"),
        (DelayLaw(Delay(0.01), loss=0.45), "lossy"),
        (DelayLaw(Delay(0.01), loss=0.999), "deaf"),
    ],
)
def test_a_bad_link_is_named(law, fault):
    bench = Bench(rig_of("paper"), law=law, refuse=["pose", "consent"]).run()
    assert bench.faults == {"link": {fault}}


def test_a_device_with_a_shorter_watchdog_gets_its_line():
    rig = rig_of("paper")
    board = replace(rig, timing=replace(rig.timing, watchdog=0.25))
    finding = Bench(board, rig, refuse=["pose", "consent"]).run().found(Result.FAILED)["watchdog"]
    assert finding.change == '[timing]\nwatchdog = "250 ms"'


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (Sample(0, (0.0, 0.0, 0.0)), "sends 3 state(s)"),
        (Sample(0, (0.0, 0.0), mode=Mode.RUNNING, boot=1, owner=7), "another controller"),
    ],
)
def test_a_rig_of_another_size_or_owner_is_sent_nothing(sample, words):
    doctor = Doctor(rig_of("paper"))
    assert doctor.receive([sample], 0.0) is None
    assert doctor.poll(2.0) is None
    assert words in doctor.refusal
    assert not doctor.examination.findings


def test_a_plant_with_no_watchdog_is_never_pulsed():
    doctor = Doctor(rig_of("paper"))
    examination = doctor.examination
    examination.on_request.append(lambda request: examination.reply(request.kind != "pose" or "No"))
    commands = [doctor.receive([Sample(k, (0.0, 0.0))], k * 0.01) for k in range(500)]
    assert {command.u for command in commands if command} == {(0.0,)}
    missed = {f.check for f in examination.findings if f.result is Result.NOT_CHECKED}
    assert missed == {"watchdog", "sensor", "rate", "motor"}
