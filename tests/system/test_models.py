"""The shipped actuators and a user's own model, through real processes."""

import pytest
from playwright.sync_api import expect

from farloop.files.shipped import shipped_rig
from testkit.environment import farloop
from testkit.processes import PATIENCE, Lab, Plant
from testkit.shipped_rigs import ACTUATOR_RIGS

OWN = """import farloop, math
slow = farloop.Model.from_function(
    lambda x, u: [x[1], math.sin(x[0]) + u[0]], ["lean", "rate"], ["push"]
)
"""
OWN_RIG = '[timing]\nwatchdog = 5\n[limits]\nstate = [1, inf]\n[delays]\nup = { base = "10 ms" }'


def balance(lab, text, common=(), of_run=()):
    lab.rig.write_text(text, "utf-8")
    lab.gains.unlink()
    assert farloop("design", lab.rig, "-o", lab.gains, *common).returncode == 0
    plant = lab.start("emulate", lab.rig, "--link", "pty", *common, kind=Plant)
    run = lab.run(plant.url, *common, *of_run)
    plant.wait_for_rows(50, lambda row: row["mode"] == "running")
    return plant, run


@pytest.mark.parametrize("name", ACTUATOR_RIGS)
def test_a_shipped_rig_is_caught_run_and_drawn(name, tmp_path, browser):
    # Without gravity's hurry, so that a busy computer does not drop it.
    text = shipped_rig(name).replace("gravity = 9.8", "gravity = 0.3").replace('"300 ms"', '"2 s"')
    with Lab(tmp_path) as lab, browser.new_page() as page:
        _, run = balance(lab, text, of_run=["--live"])
        page.goto(run.wait_for(r"The live page is at (\S+)\n")[1])
        expect(page.locator(".mode")).to_have_text("▶ Running", timeout=PATIENCE * 1000)
        expect(page.locator(".drawing .pole")).to_have_count(1)
        expect(page.locator(".drawing .wheel")).to_have_count(int(name == "wheel"))
        page.screenshot(path=tmp_path / "page.png")
        assert run.end() == 0


def test_a_users_model_is_run_monitored_stopped_and_reported(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    option, page = ["--model", f"{tmp_path / 'own.py'}:slow"], tmp_path / "report.html"
    with Lab(tmp_path) as lab:
        plant, run = balance(lab, OWN_RIG, option)
        run.wait_until(lambda: run.events("verdict"))
        assert run.end() == 0
        stop = farloop("stop", lab.rig, "--link", plant.url, "--model", "absent.py:name")
        assert stop.returncode == 0, stop.stderr
    assert farloop("report", run.log, "-o", page).returncode == 0
    without = page.read_text("utf-8")
    assert farloop("report", run.log, "-o", page, *option).returncode == 0
    assert page.read_text("utf-8").count("λ") > without.count("λ")
