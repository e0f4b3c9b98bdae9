"""What was measured and what acted, as run logs and users' tables tell it."""

from math import nan, pi

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from farloop_design.common.errors import InputError
from farloop_design.delays.readers import read_log_and_run
from farloop_design.delays.readers.run_columns import COLUMNS, last_columns
from farloop_design.delays.readers.source import Source, as_arguments
from farloop_design.identification.logs import read_motion

UNITS = {"theta": "rad", "torque": "N m"}
ROUNDS = [  # k, outcome, theta, the command, and what was applied
    (0, "answered", 0.1, 1, 0),
    (1, "timeout", 0.1, 2, 1),
    (2, "timeout", "", "", ""),
    (3, "answered", 0.1, 3, 1),
    (4, "unknown", 0.1, 4, 3),
    (5, "timeout", "", "", ""),
    (6, "answered", 0.1, 5, 4),
    (7, "unknown", 0.1, "", 5),
    (20, "answered", 0.1, 6, 0),
    (21, "answered", 0.1, 7, 6),
    (22, "unknown", 0.1, 8, 7),
]


@pytest.fixture
def read(tmp_path):
    def read(text, name="log.csv", inputs=("torque",), lost=()):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        source = Source.at(str(tmp_path / name), as_arguments, lost)
        (log,) = read_motion(source, ["theta"], dict.fromkeys(inputs, 0.25), UNITS)
        return log

    return read


def run_log(has_applied, gap=0.01):
    lines = [",".join([*COLUMNS, "theta,torque", *last_columns([], ["torque"]) * has_applied])]
    for k, outcome, theta, u, applied in ROUNDS:
        rtt = 0.01 if outcome == "answered" else ""
        lines.append(f"{k},{k * gap},{rtt},{rtt},{outcome},,{theta},{u}")
        lines[-1] += f",{applied},0" * has_applied
    return "\n".join([*lines, ""])


@pytest.mark.parametrize(
    ("has_applied", "acted"),
    [
        (True, [0, 1, 1, 1, 3, nan, 4, nan, 0, 6, nan]),
        (False, [nan, 1, 1, 1, 3, nan, nan, nan, nan, 6, nan]),
    ],
)
def test_a_run_logs_input_is_what_acted_and_unknown_across_a_pause(read, has_applied, acted):
    recording = read(run_log(has_applied)).recording
    assert_allclose(recording.u[:, 0], acted)
    assert np.isnan(recording.y[:, 0]).nonzero()[0].tolist() == [2, 5]


def test_the_plants_own_round_trips_time_it_better_than_their_arrivals(read):
    assert np.diff(read(run_log(True, gap=0.012)).recording.t)[:2] == pytest.approx([0.01, 0.012])


def test_the_last_columns_never_take_a_name_of_the_rigs(tmp_path):
    states, inputs = ["applied_u", "excitation_u_"], ["u"]
    last = last_columns(states, inputs)
    assert last == ["applied_u__", "excitation_u__"]
    rows = [f"{k},{k},0.1,0.1,answered,,1,2,3,4,5\n" for k in range(3)]
    (tmp_path / "run.csv").write_text(
        ",".join([*COLUMNS, *states, "u", *last]) + "\n" + "".join(rows)
    )
    start = '{"event": "start", "states": ["applied_u", "excitation_u_"], "inputs": ["u"]}\n'
    (tmp_path / "run.jsonl").write_text(start)
    run = read_log_and_run(tmp_path / "run.csv")[1]
    assert list(run.signals) == [*states, "u"]
    assert (run.applied["u"][0], run.excitation["u"][0]) == (4, 5)


@pytest.mark.parametrize(
    "text",
    [
        "t_s,theta,torque\n0,0.5,1\n0.01,-0.25,2\n0.02,,3\n0.03,1.5,4\n",
        "My swing\n\nTorque [N·m];Time (ms);Theta\n1;5;0,5\n2;15;-0,25\n3;25;NaN\n4;35;1,5\n",
        "time\ttheta\ttorque\ns\tmrad\tmNm\n.03\t1500\t4000\n.02\t\t3000\n.01\t-250\t2000\n0\t500\t1000",
        f"t_us,theta_deg,torque\n0,{90 / pi},1\n1e4,{-45 / pi},2\n2e4,lost,3\n3e4,{270 / pi},4\n",
    ],
)
def test_a_table_gives_the_same_however_it_was_saved(read, text):
    log = read(text)
    table = np.column_stack([log.recording.t, log.recording.y, log.recording.u])
    assert_allclose(table, [[0, 0.5, 1], [0.01, -0.25, 2], [0.02, nan, 3], [0.03, 1.5, 4]])
    assert log.warnings == []


def test_a_workbooks_sheet_is_found_by_its_columns(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["mass", 1.5])
    sheet = book.create_sheet("swing")
    for row in [["t_s", "theta", "torque"], [0, 0.5, 1], [0.1, 0.6, 2]]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    assert read(None, "log.xlsx").recording.y.tolist() == [[0.5], [0.6]]


def test_with_no_input_column_it_says_what_it_assumes(read):
    log = read("t_s,theta,pwm\n0,3,9\n0.1,3.1,9\n")
    assert log.recording.u.tolist() == [[0.25], [0.25]]
    assert "(it also has 'pwm'), so the motor is taken as off: torque = 0.25" in log.warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t_s,angle,torque\n0,1,2\n1,1,2\n", "found no theta among 't_s', 'angle', 'torque'"),
        ("time,theta,torque\n0,1,2\n1,1,2\n", "'time' with no unit"),
        ("t_s,theta (counts),torque\n0,1,2\n1,1,2\n", "expected the rig's unit, rad"),
        ("t_s,theta,theta\n0,1,2\n1,1,2\n", "expected one column for theta"),
        ("t_s,theta,torque\n0,1,2\n,1,2\n2,1,2\n", "line 3.*expected a time"),
        ("t_s,theta,torque\n0,1,2\n1,oops,2\n2,1,2\n", "line 3.*oops"),
        ("", "no table of numbers"),
        (run_log(True).replace("theta", "x"), "a run log of x, torque, expected one of this rig"),
    ],
)
def test_what_is_in_doubt_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_one_input_of_two_is_not_taken_as_off(read):
    with pytest.raises(InputError, match="no column for fan"):
        read("t_s,theta,torque\n0,1,2\n1,1,2\n", inputs=("torque", "fan"))


def test_a_takeovers_input_is_unknown_wherever_its_column_was_moved_to(read):
    header, *rows = run_log(True).splitlines()
    lines = [f"Fallback,{header}", *(f"{int(i == 1)},{row}" for i, row in enumerate(rows)), ""]
    assert_allclose(read("\n".join(lines)).recording.u[:2, 0], [0, nan])


def test_a_mark_for_no_reading_is_a_lost_sample(read):
    table = "t_s,theta (deg),torque\n0,1,0\n0.01,{},0\n0.02,{},0\n0.03,2,0\n"
    with pytest.raises(InputError, match=r"line 4.*'ovf'.*name it with lost="):
        read(table.format(-999, "ovf"))
    marked = read(table.format(-999, "ovf"), lost=[-999, "ovf"]).recording
    np.testing.assert_equal(vars(marked), vars(read(table.format("", "")).recording))
