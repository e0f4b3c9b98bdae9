import json
import re
import shlex
import signal
import statistics
from contextlib import ExitStack

import psutil
import pytest
from playwright.sync_api import expect

import farloop as api
from farloop.cli.demos.circle import Files
from testkit.environment import ROOT, farloop, trace
from testkit.mosquitto import Mosquitto, free_port
from testkit.processes import PATIENCE, Process, read_rows, wait_until


@pytest.mark.parametrize("link", [[], ["--link", "pty"]], ids=["mqtt", "pty"])
def test_it_balances_the_pendulum_through_a_real_robots_wifi(tmp_path, link):
    wifi = trace("ncsbench_wifi_rtt.csv")
    result = farloop("demo", "--delays", wifi, "--out", tmp_path, "--duration", 4, "--json", *link)
    assert result.returncode == 0, result.stdout
    summary = json.loads(result.stdout)
    rows = read_rows(tmp_path / "run.csv")
    assert (summary["fault"], summary["rounds"]) == (None, len(rows))
    assert float(rows[0]["theta"]) > 0.05
    assert abs(float(rows[-1]["theta"])) < 1e-3
    round_trips = [float(row["rtt_s"]) for row in rows if row["rtt_s"]]
    assert statistics.median(round_trips) == pytest.approx(0.01716, abs=0.002)
    assert {row["torque"] for row in read_rows(tmp_path / "probe.csv")} <= {"0.0", ""}
    assert set(summary["files"]) == set(Files._fields)


def test_the_commands_that_it_prints_work_as_typed(tmp_path):
    # The paper's delays have a long tail, and drop the pendulum in about one such test in 100.
    (tmp_path / "link.csv").write_text("rtt_ms\n" + "24\n31\n22\n27\n35\n" * 40)
    result = farloop("demo", "--duration", 3, "--delays", "link.csv", cwd=tmp_path)
    assert result.returncode == 0, result.stdout
    assert "The pendulum stayed up." in result.stdout
    lines = result.stdout.partition("To do the same yourself:\n")[2].splitlines()
    broker, emulate, *steps = (shlex.split(line, comments=True)[1:] for line in lines)
    # Only the port is changed, so that the test meets no broker of the user's, and the durations.
    port, rig = free_port(), tmp_path / "farloop-demo/rig.toml"
    rig.write_text(rig.read_text().replace(":1883/", f":{port}/"))
    with ExitStack() as stack:
        for name, words in (("broker", [*broker, "--port", port]), ("emulate", emulate)):
            process = Process(tmp_path / name, words, cwd=tmp_path)
            stack.callback(process.kill)
            process.wait_until((tmp_path / f"{name}.out").read_text)
        for words in steps:
            step = farloop(*["4" if word == "20" else word for word in words], cwd=tmp_path)
            assert step.returncode == 0, step.stdout + step.stderr
    assert (tmp_path / "farloop-demo/my-report.html").exists()


def test_ctrl_c_while_it_balances_leaves_no_process_and_a_whole_log(tmp_path):
    demo = Process(tmp_path / "demo", ["demo", "--out", tmp_path, "--duration", 600])
    try:
        children = demo.wait_until(psutil.Process(demo.popen.pid).children)
        demo.signal(signal.SIGINT)
        assert demo.exit_code() == 130
    finally:
        demo.kill()
    wait_until(lambda: not any(child.is_running() for child in children))
    assert read_rows(tmp_path / "run.csv")[-1]["outcome"] == "unknown"


def test_it_never_reuses_a_files_name(tmp_path):
    (tmp_path / "run.jsonl").touch()
    (tmp_path / "rig-2.toml").touch()
    assert Files.unused(tmp_path).run.name == "run-3.csv"


def test_it_will_not_share_a_topic_with_a_device(tmp_path):
    with Mosquitto(tmp_path) as broker:
        with api.emulate(ROOT / "configs/paper.toml", link=broker.url()) as rig:
            result = farloop("demo", "--link", broker.url(), "--out", tmp_path / "out")
        assert {moment.mode for moment in rig.history} == {"disarmed"}
    assert result.returncode == 2
    assert "a device is already there" in result.stderr


def test_identify_shows_a_cart_that_wanders_and_then_does_not(tmp_path):
    result = farloop("demo", "--identify", "--out", tmp_path, "--json")
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert summary["before"]["rms_m"] > 0.3
    assert summary["after"]["rms_m"] < 0.01
    assert (summary["after"]["fault"], summary["verdict"]) == (None, "holds")
    assert summary["fit"]["offsets"]["theta"]["value"] == pytest.approx(0.0175, rel=0.02)
    assert (tmp_path / "before-and-after.png").read_bytes().startswith(b"\x89PNG")
    fitted = api.load_rig(tmp_path / "fitted.toml")
    assert api.load_gains(tmp_path / "after.json", fitted).verdict == "holds"


def test_identify_refuses_a_link(tmp_path):
    result = farloop("demo", "--identify", "--link", "pty", cwd=tmp_path)
    assert (result.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "virtual time" in result.stderr


KEEP_MODES = """mode => {
    window.modes = [];
    const keep = () => modes.push(mode.textContent);
    new MutationObserver(keep).observe(mode, { childList: true });
}"""


def test_the_live_page_shows_the_swing_the_cut_and_the_takeover(tmp_path, browser):
    demo = Process(tmp_path / "demo", ["demo", "--swing-up", "--live", "--out", tmp_path])
    page, errors = browser.new_page(), []
    page.on("pageerror", errors.append)
    page.set_default_timeout(PATIENCE * 1000)

    def wait_for_theta(pattern):
        page.get_by_text(re.compile(rf"^\s*theta \(rad\)\s+-?{pattern}")).last.wait_for()

    try:
        page.goto(demo.wait_for(r"The live page is at (\S+)\n")[1])
        page.locator(".mode").evaluate(KEEP_MODES)
        page.locator(".takeovers li", has_text=re.compile(r"for 3(\.\d+)? s")).wait_for()
        assert re.search("Running.*(Unknown|Balancing alone)", str(page.evaluate("modes")))
        expect(page.locator("path.alone").first).to_have_attribute("d", re.compile("^M"))
        wait_for_theta(r"0\.0")
        page.get_by_role("button", name="Stop").first.click()
        wait_for_theta(r"[1-3]\.\d+(?![\de])")
        page.evaluate("modes.length = 0")
        page.get_by_role("button", name="Arm again").click()
        page.get_by_role("button", name="Arm", exact=True).click()
        demo.wait_until(lambda: re.search("Swinging up.*Running", str(page.evaluate("modes"))))
        demo.signal(signal.SIGINT)
        assert demo.exit_code() == 130
    finally:
        demo.kill()
        page.close()
    assert not errors


def test_swing_up_tells_of_the_catch_and_the_cut(tmp_path):
    result = farloop("demo", "--swing-up", "--duration", 12, "--out", tmp_path)
    words = " ".join(result.stdout.split())
    assert result.returncode == 0, words
    assert re.search(r"caught after \d.* cut for 3 s, and the board balanced alone for 3\.", words)
    assert "my-gains.json --swing-up" in words
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Light blue marks when the board balanced alone" in report
