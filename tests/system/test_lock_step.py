"""A third party's simulator as a bare plant that keeps its own clock."""

import json
import runpy
import time

import pytest

from testkit.datagrams import udp_url
from testkit.environment import ROOT, farloop
from testkit.processes import Process, read_rows

EXAMPLE = runpy.run_path(str(ROOT / "examples/gymnasium_plant.py"))


def test_the_run_is_the_same_faster_and_slower_than_real_time(tmp_path):
    rig, gains = tmp_path / "rig.toml", tmp_path / "gains.json"
    rig.write_text(EXAMPLE["RIG"] + '[timing]\nmin_interval = "25 ms"\n', encoding="utf-8")
    assert farloop("design", rig, "-o", gains).returncode == 0

    def balance(name, duration, pause):
        url, log, moments = udp_url(), tmp_path / f"{name}.csv", []
        port = int(url.rpartition(":")[2])
        options = ["--link", url, "--duration", duration, "--json"]
        run = Process(tmp_path / name, ["run", rig, gains, "--log", log, *options])
        try:
            truth = EXAMPLE["be_the_plant"](
                port, lambda seconds: (pause(seconds), moments.append(time.monotonic()))
            )
            assert run.exit_code() == 0
        finally:
            run.kill()
        summary = json.loads((tmp_path / f"{name}.out").read_text())
        assert (summary["fault"], summary["timeouts"]) == (None, 0)
        logged = [(float(row["t_s"]), float(row["theta"])) for row in read_rows(log)]
        assert logged == [pytest.approx(each, abs=1e-6) for each in truth[: len(logged)]]
        assert duration - 0.1 < logged[-1][0] < duration + 0.1
        return logged, moments[-1] - moments[0]

    fast, took = balance("fast", 60, lambda _: None)
    assert took < 60
    assert abs(fast[0][1]) > 0.05
    assert abs(fast[-1][1]) < 1e-6
    # So slow that each round outlasts the watchdog's 300 ms on the wall's clock.
    slow, took = balance("slow", 0.3, lambda seconds: time.sleep(15 * seconds))
    assert took > 3
    assert slow == fast[: len(slow)]
