"""Absurd input gets a refusal or an answer, with no warning from numpy."""

import json

import numpy as np
import pytest

import farloop
from farloop import Delay, DelayLaw, InputError
from farloop.cli.options.start import start_from
from farloop.files.rig import parse_rig
from farloop.files.shipped import shipped_rig
from farloop_design.delays.readers import source
from farloop_design.loop.quadrature import answered_points
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.synthesis.baselines import delay_blind_lqr
from testkit.fuzz_readers import run_case, write_case
from testkit.plants import PAPER_LAW, PENDULUM

pytestmark = pytest.mark.filterwarnings("error")
PLANT = "[plant]\nA = [[0, 1], [49, 0]]\nB = [0, 25]\n"
A_AND_B = PENDULUM.A, PENDULUM.B


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a." * 30_000 + "a = 1", "line 1: found a key of over 32 dotted parts"),
        (PLANT + "[" + "\"a\" . 'b'." * 1000 + "a]", "line 4: found a key of over 32"),
        ("a = " + "{a.a.a = " * 100 + "1" + "}" * 100, "over 32 deep"),
        (PLANT + "[design]\nQ = [" + "1," * 200_000 + "]", "line 5, design.Q.*at most 10,000"),
        (PLANT.replace("49", "1e50"), r"line 2, plant.A: A has a mode as fast as 1e\+25"),
        (PLANT.replace("25", "1e-308"), "line 3, plant.B.*at least 1e-50"),
        (PLANT + "[design]\nR = 1e-308", "design.R.*at least 1e-50"),
        (PLANT + "[operating_point]\nstate = [1e308, 0]", r"at most 1e\+50"),
        (PLANT + "[calibration]\nx1.scale = 1e-308", "calibration.x1.scale"),
        (PLANT + "[delays]\nup.base = 1e308", r"delays.up.base.*at most 1e\+08 s"),
        (PLANT + "[delays]\nup = {distribution = 'uniform', mean = 1e-308}", "from 1e-12 s"),
        (PLANT + "[hardware]\nmotor_lag = 1e308", "hardware.motor_lag"),
        (PLANT + "[timing]\ntimeout = 0x" + "f" * 9000, "a huge number"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_rig_file_past_a_limit(text, message):
    with pytest.raises(InputError, match=message):
        parse_rig(text)


def test_real_plants_have_large_and_tiny_entries():
    rig = parse_rig("# 1.2.3.4.5.6.7\n[plant]\nA = [[-2e6, -1e9], [1e10, 3e-34]]\nB = [1e9, 1e-17]")
    assert rig.plant.A[1, 1] == 3e-34


@pytest.mark.parametrize(
    ("F1", "message"),
    [
        ("[" + "1," * 4_000_000 + "1]", "expected 1,000,000 at most"),
        ("[" + "1," * 300_000 + "1]", "line 1, F1.*at most 10,000"),
        ("[1e308, 0]", r"at most 1e\+50"),
        ('[1, 0], "notes": ' + "[" * 400 + "]" * 400, "over 32 deep"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_gains_file_past_a_limit(tmp_path, F1, message):
    (path := tmp_path / "gains.json").write_text(f'{{"F2": 0, "F1": {F1}}}')
    with pytest.raises(InputError, match=message):
        farloop.load_gains(path, parse_rig(PLANT))


def test_the_largest_gains_file_opens(tmp_path):
    rig = parse_rig(f"[plant]\nA = {np.zeros((64, 64)).tolist()}\nB = {np.eye(64, 32).tolist()}")
    gains = {"F1": np.ones((32, 64)).tolist(), "F2": np.eye(32).tolist()}
    logs = [{"P": np.eye(96).tolist()}] * 33
    (path := tmp_path / "gains.json").write_text(json.dumps(gains | {"per_log": logs}))
    assert farloop.load_gains(path, rig).gains.F1.shape == (32, 64)


@pytest.mark.parametrize("pole_squared", [1e8, 1e12, 1e20, -1e12])
def test_a_mode_too_fast_to_follow_does_not_multiply_the_nodes(pole_squared):
    plant, timing = Plant.from_arrays([[0, 1], [pole_squared, 0]], [0, 25]), Timing(0, 0.3)
    nodes, weights, late = answered_points(plant, PAPER_LAW, timing)
    assert len(nodes) < 10 * len(answered_points(PENDULUM, PAPER_LAW, timing, for_moments=False)[0])
    assert weights.sum() + late == pytest.approx(1)
    assert weights @ nodes == pytest.approx(PAPER_LAW.mean, rel=1e-4)


def test_a_delay_takes_durations():
    assert Delay("10 ms", "exponential", mean="1.5 s") == Delay(0.01, "exponential", 1.5)
    assert Delay(np.float32(0.5)).base == 0.5
    assert Delay(1e6).stretched(1e6).base == 1e12


@pytest.mark.parametrize(
    "call",
    [
        lambda: Delay("10 parsecs"),
        lambda: Delay(None),
        lambda: Delay(10**400),
        lambda: Delay(0, "exponential", 1e308),
        lambda: Delay(0, "gamma", 1, shape="2"),
        lambda: DelayLaw(0.01),
        lambda: DelayLaw(loss="5%"),
        lambda: farloop.design(A_AND_B, [0.01, 1e308]),
        lambda: farloop.design(A_AND_B, [0.01], watchdog=1e308),
        lambda: farloop.design(A_AND_B, [0.01], timeout=1e-308, min_interval=0),
        lambda: farloop.design((PENDULUM.A, [0, 1e-308]), [0.01]),
        lambda: farloop.design(A_AND_B, [1e-308, 2e-308], min_interval=0, timeout=None),
        lambda: parse_rig('[plant]\nmodel = "rotary"\nparameters.resistance = 1e-308'),
        lambda: start_from(parse_rig(shipped_rig("paper")), "1e308,0"),
    ],
)
def test_an_argument_past_a_limit(call):
    with pytest.raises(InputError, match="expected"):
        call()


@pytest.fixture
def read(tmp_path):
    def read(text, *options):
        (tmp_path / "log.csv").write_text(text)
        return farloop.read_log(tmp_path / "log.csv", *options)

    return read


def test_a_log_of_one_long_line(read, monkeypatch):
    with pytest.raises(InputError, match=r"line 1: .*expected a round a row"):
        read("1.5," * 100_000)
    with pytest.raises(InputError, match=r"line 100002: .*expected a round a row"):
        read("n rtt_ms\n" + "1 12\n2 13\n" * 50_000 + "1 a " * 100_000)
    monkeypatch.setattr(source, "MAX_LINE", 1 << 20)
    with pytest.raises(InputError, match="line 2: found a line of over 1 MB"):
        read("rtt_ms\n" + "1.5," * 400_000)


def test_long_titles_and_indents_are_read(read):
    """A pattern that backtracks would not finish these."""
    for title in ("m" * 100_000, "[" * 100_000):
        assert len(read(f"rtt_ms,{title}\n12.5,a\n13,b\n11,c\n").round_trips) == 3
    reply = "64 bytes from h: icmp_seq={} ttl=64 time=12 ms\n".format
    assert len(read(reply(1) + "\t" * 200_000 + reply(2) + reply(3)).round_trips) == 3


def test_a_garbled_sequence_number(read):
    with pytest.raises(InputError, match="pass over 48,999,995 rounds in 5 rows"):
        read("seq,rtt_ms\n1,10\n2,11\n3,12\n4,11\n49000000,13\n")


def test_a_lopsided_plant_is_simulated():
    rig = parse_rig(PLANT.replace("49", "1e-50") + "[hardware]\nmotor_lag = 0.005")
    assert farloop.simulate(rig, ([-1, -0.3], 0), [0.01], paths=1, rounds=5).fell == 0


RUN_LOG = "k,t_s,rtt_s,interval_s,outcome,late_rtt_s\n"


def test_an_absurd_send_time(read):
    rows = "".join(f"{k},{10 + k % 3}\n" for k in range(50))
    log = read(f"time_s,rtt_ms\n-1e308,11\n{rows}1e308,12\n")
    assert (len(log.round_trips), log.sent) == (52, None)
    assert "column 'time_s' was not used" in log.warnings[0]
    with pytest.raises(InputError, match="line 3, column 't_s'"):
        read(f"{RUN_LOG}0,0,0.01,0.01,answered,\n1,1e308,0.01,0.01,answered,\n")


@pytest.mark.parametrize(
    ("rtt", "apart", "is_doubted"),
    [(12, 0.015, True), (0.4, 0.02, True), (0.012, 0.012, False), (2, 2.01, False)],
)
def test_a_run_log_in_milliseconds(read, rtt, apart, is_doubted):
    log = read(RUN_LOG + "".join(f"{k},{k * apart},{rtt},{rtt},answered,\n" for k in range(10)))
    assert ["milliseconds" in warning for warning in log.warnings] == [True] * is_doubted


def test_a_table_in_milliseconds(read):
    assert "unit='ms'" in read("rtt\n12\n15\n13\n", None, "s").warnings[0]
    assert "milliseconds" in read("rtt_s\n12\n15\n13\n").warnings[0]
    for plain in ("rtt_s\n0.6\n5\n0.7\n", "rtt_ms\n1200\n1500\n1300\n", "rtt\n2 s\n4 s\n3 s\n"):
        assert read(plain).warnings == ()


@pytest.mark.filterwarnings("error")
def test_a_run_log_whose_k_is_no_number(read):
    rows = (f"{k},{i / 50},0.02,0.02,answered,\n" for i, k in enumerate([0, 1, "inf", 3, 4]))
    log = read("k,t_s,rtt_s,interval_s,outcome,late_rtt_s\n" + "".join(rows))
    assert log.round_trips.tolist() == [0.02] * 5


@pytest.mark.filterwarnings("error")
def test_the_rival_lqr_of_an_immovable_cart():
    rig = parse_rig(shipped_rig("cartpole").replace("cart_mass = 0.5 ", "cart_mass = 1e50 "))
    F = delay_blind_lqr(rig.plant, rig.objective)
    assert F is None or np.isfinite(F).all()


def test_a_slice_of_the_fuzzer(tmp_path):
    reached = set()
    for seed in range(40):
        (folder := tmp_path / str(seed)).mkdir()
        case = write_case(seed, folder)
        reached |= {case.kind, run_case(case)}
    assert reached == {"rig", "gains", "log", "run log", "workbook", "refused", "read", "used"}
