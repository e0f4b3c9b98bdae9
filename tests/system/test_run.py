"""`probe`, `run` and `stop` as a user meets them: refusals, endings and steering."""

import json
import signal
import subprocess

import pytest

from testkit.environment import farloop
from testkit.mosquitto import Mosquitto, free_port
from testkit.processes import F1, F2


def refused(lab, *options, link="serial:///no/such/port"):
    result = farloop("run", lab.rig, lab.gains, "--link", link, "--log", "r.csv", *options,
                     cwd=lab.folder)  # fmt: skip
    assert not list(lab.folder.glob("r.*"))
    return result.returncode, result.stderr


@pytest.mark.parametrize(
    ("gains", "words"),
    [
        ({"F1": [[1, 2, 3]]}, "F1"),
        ({"verdict": "fails"}, "--allow-failing"),
        ({"watchdog_s": None, "timeout_s": 0.3, "F2": [[1, 2]]}, "F2"),
    ],
)
def test_unfit_gains_are_refused_before_the_link_is_opened(lab, gains, words):
    lab.gains.write_text(json.dumps({"F1": [F1], "F2": [[F2]]} | gains))
    code, error = refused(lab)
    assert code == 2
    assert "gains.json" in error
    assert words in error


def test_gains_judged_with_a_longer_watchdog_are_refused(lab):
    lab.write_rig("slow", 1)
    lab.gains.write_text(json.dumps({"F1": [F1], "F2": [[F2]], "watchdog_s": 2}))
    code, error = refused(lab)
    assert code == 2
    assert "shorter than the 2000 ms" in error


def test_a_flag_lets_failing_gains_through(lab):
    lab.gains.write_text(json.dumps({"F1": [F1], "F2": [[F2]], "verdict": "fails"}))
    code, error = refused(lab, "--allow-failing")
    assert code == 3
    assert "/no/such/port" in error


def test_a_rig_without_a_watchdog_is_refused(lab):
    lab.write_rig("slow", '"none"')
    code, error = refused(lab)
    assert code == 2
    assert "slow.toml: timing.watchdog" in error


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--rounds", 5, "--duration", 1], "not both"),
        (["--standby"], "needs MQTT"),
        (["--set-point", "x2=1"], "not an equilibrium"),
        (["--set-point", "x1=25"], "the rig's limit"),
        (["--set-point", "x1"], "x1=0.1"),
        (["--live-at", "here:there"], "HOST:PORT"),
        (["--log", "other.csv"], "give one each"),
    ],
)
def test_bad_options_exit_2(lab, options, words):
    code, error = refused(lab, *options)
    assert code == 2
    assert words in error


def test_an_unreachable_broker_or_an_absent_device_exits_3_and_leaves_no_log(lab):
    assert refused(lab, link=f"mqtt://127.0.0.1:{free_port()}/rig")[0] == 3
    with Mosquitto(lab.folder) as broker:
        code, error = refused(lab, "--wait", "0.5 s", link=broker.url())
    assert code == 3
    assert "no device sent a sample within 0.5 s" in error


def test_a_device_of_another_size_is_refused_and_never_armed(lab):
    plant = lab.emulate("pty")
    lab.rig = lab.folder / "bigger.toml"
    lab.rig.write_text("[plant]\nA = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]\nB = [[0], [0], [1]]")
    lab.gains.write_text('{"F1": [[1, 2, 3]], "F2": [[0]]}')
    code, error = refused(lab, link=plant.url)
    assert code == 2
    assert "sends 2 state(s)" in error
    assert plant.modes == ["disarmed"]


@pytest.mark.parametrize("ending", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_stops_the_rig_and_closes_the_log(lab, ending):
    plant, run = lab.balance("pty")
    run.signal(getattr(signal, ending))
    assert run.exit_code() == 0
    plant.wait_for_rows(1)
    assert plant.modes == ["disarmed", "waiting", "running", "disarmed"]
    assert run.summary["rounds"] == len(run.rows) == run.events("end")[0]["rounds"]
    plant.assert_nothing_stale()


def test_a_probe_counts_its_rounds_and_never_arms(lab):
    plant = lab.emulate("pty")
    probe = lab.start("probe", lab.rig, "--link", plant.url, "--rounds", 50)
    assert probe.exit_code() == 0
    assert [row["outcome"] for row in probe.rows] == ["answered"] * 49 + ["unknown"]
    start = probe.events("start")[0]
    assert (start["kind"], start["min_interval_s"], start["timeout_s"]) == ("probe", 0, 2)
    assert plant.modes == ["disarmed"]


def test_a_person_can_stop_a_rig_that_another_is_driving(lab):
    with Mosquitto(lab.folder) as broker:
        plant, run = lab.balance(broker.url())
        assert farloop("stop", lab.rig, "--link", broker.url(), "--wait", 30).returncode == 0
        assert run.exit_code() == 0
        plant.wait_for_rows(1)
    assert plant.modes[-2:] == ["running", "disarmed"]


def test_a_watched_gains_file_is_swapped_in_and_a_bad_one_changes_nothing(lab):
    plant, run = lab.balance("pty", "--watch")
    lab.gains.write_text('{"F1": [[1, 2')
    run.wait_for("the gains are unchanged")
    plant.wait_until_driven()
    plant.assert_nothing_stale()
    lab.gains.write_text('{"F1": [[-0.5, 0]], "F2": [[0]]}')
    swap = run.wait_until(lambda: run.events("gains")[1:])[0]
    plant.wait_until_driven()
    assert run.end() == 0
    assert (swap["cause"], swap["gains"]["F1"]) == ("loaded gains.json", [[-0.5, 0]])
    by_new_law = [
        int(row["k"])
        for row in run.rows
        if row["u1"] and float(row["u1"]) == pytest.approx(-0.5 * float(row["x1"]))
    ]
    assert min(by_new_law) > swap["k"]
    assert by_new_law[-1] == int(run.rows[-1]["k"])


def test_typed_lines_move_the_set_point_and_stop_the_rig(lab):
    lab.gains.write_text('{"F1": [[-2, -2]], "F2": [[0]]}')
    plant = lab.emulate("pty")
    run = lab.run(plant.url, "--console", stdin=subprocess.PIPE, text=True, bufsize=1)
    run.wait_for("Running")
    run.popen.stdin.write("set x2=1\nset x1 = 2\n")
    run.wait_for("`set x2=1` changed nothing")
    plant.wait_for_rows(3, lambda row: abs(float(row["x1"]) - 2) < 0.01)
    run.popen.stdin.write("stop\n")
    assert run.exit_code() == 0
    assert [(e["x"], e["u"]) for e in run.events("set_point")] == [([2, 0], [pytest.approx(-0.02)])]


def test_adapt_swaps_in_better_gains_from_another_process_and_logs_them(lab):
    plant, run = lab.balance("pty", "--adapt")
    swap = run.wait_until(lambda: run.events("gains")[1:])[0]
    run.wait_until(lambda: int(run.rows[-1]["k"]) > swap["k"] + 5)
    assert run.end() == 0
    assert (swap["cause"], swap["gains"]["format"]) == ("adapt", "farloop-gains")
    assert swap["gains"]["lambda_upper"] < 1
    assert run.events("verdict")
    row = next(row for row in run.rows if int(row["k"]) > swap["k"] + 1 and row["u1"])
    truth = next(sample for sample in plant.rows if sample["k"] == row["k"])
    gains = swap["gains"]["F1"][0] + swap["gains"]["F2"][0]
    law = sum(g * float(truth[name]) for g, name in zip(gains, ("x1", "x2", "u1"), strict=True))
    assert float(row["u1"]) == pytest.approx(law, abs=1e-5)
