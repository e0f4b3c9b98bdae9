"""The live page, in headless Chromium, against emulated rigs."""

import json
import re
import signal
import subprocess
import urllib.error
import urllib.request
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from testkit.mosquitto import Mosquitto, free_port
from testkit.processes import PATIENCE, Lab

NAME = "<img src=x onerror=alert(1)> & co"
expect.set_options(timeout=PATIENCE * 1000)


@pytest.fixture
def page(browser):
    page = browser.new_page()
    errors = []
    page.on("pageerror", errors.append)
    yield page
    page.close()
    assert not errors


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path, watchdog=5) as lab:
        yield lab


def address_of(run):
    return run.wait_for(r"The live page is at (\S+)\n")[1]


def post(address, path, body=None, **headers):
    parts = urlsplit(address)
    headers = {"Authorization": f"Bearer {parse_qs(parts.query)['token'][0]}"} | headers
    data = body if isinstance(body, bytes) else json.dumps(body or {}).encode()
    request = urllib.request.Request(f"http://{parts.netloc}/{path}", data, headers)
    try:
        return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).status
    except urllib.error.HTTPError as error:
        return error.code


def get(address, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    return opener.open(f"http://{urlsplit(address).netloc}/{path}", timeout=PATIENCE)


def type_set_point(page, text):
    page.get_by_label("Value").clear()
    page.get_by_label("Value").press_sequentially(text)
    page.get_by_label("Value").press("Enter")


def arm_again(page):
    page.get_by_role("button", name="Arm again").click()
    page.get_by_role("button", name="Arm", exact=True).click()


def assert_in_view(page, *selectors):
    """Whole and uncovered, on a laptop and on a phone, at either end of the page."""
    on_top = """element => {
        const box = element.getBoundingClientRect();
        return element.contains(document.elementFromPoint(box.x + box.width / 2, box.y + 5));
    }"""
    for width, height in (1280, 800), (360, 640):
        page.set_viewport_size({"width": width, "height": height})
        for y in 0, 10_000:
            page.evaluate(f"scrollTo(0, {y}), new Promise(requestAnimationFrame)")
            for selector in selectors:
                expect(page.locator(selector)).to_be_in_viewport(ratio=0.99)
                assert page.locator(selector).evaluate(on_top), (selector, width, y)


def test_the_picture_moves_and_the_keyboard_stops_and_arms_the_rig(lab, page):
    text = lab.rig.read_text().replace('"slow"', json.dumps(NAME))
    lab.rig.write_text(text.replace("[timing]", 'states = ["theta", "<b>omega"]\n[timing]'))
    plant, run = lab.balance("pty", "--live")
    requested = []
    page.on("request", lambda request: requested.append(urlsplit(request.url).netloc))
    page.set_viewport_size({"width": 340, "height": 640})
    page.goto(address_of(run))
    expect(page.locator(".mode")).to_have_text("▶ Running")
    pole = page.locator(".pole")
    expect(pole).not_to_have_attribute("transform", pole.get_attribute("transform"))
    expect(page.locator("h2")).to_have_text(NAME)
    expect(page.locator(".judged")).to_have_text("Judged on recent rounds.")
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    assert set(requested) == {urlsplit(address_of(run)).netloc}
    assert address_of(run).startswith("http://127.0.0.1:")

    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".mode")).to_have_text("○ Disarmed")
    plant.wait_for_rows(1)
    assert (plant.modes[-1], float(plant.rows[-1]["u1"])) == ("disarmed", 0)

    arm = page.get_by_role("button", name="Arm again")
    arm.press("Enter")
    page.keyboard.press("Enter")
    plant.wait_for_rows(2)
    assert plant.modes[-1] == "disarmed", "the confirmation's default must be Cancel"
    arm.press("Enter")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    plant.wait_until_driven()

    page.get_by_label("Value").fill("0.5")
    page.keyboard.press("Enter")
    expect(page.locator(".set-point")).to_contain_text("theta = 0.5")
    page.locator("select").select_option(index=1)
    page.get_by_role("button", name="Set", exact=True).click()
    expect(page.locator(".reply")).to_contain_text("not an equilibrium")
    assert run.end() == 0
    assert urlsplit(address_of(run)).query[6:] not in run.log.with_suffix(".jsonl").read_text()


def test_it_never_looks_live_when_the_device_or_the_controller_is_not(lab, page):
    lab.write_rig("slow", 1.5)
    plant, run = lab.balance("pty", "--live")
    page.goto(address_of(run))
    mode, connection = page.locator(".mode"), page.locator("#connection")
    expect(mode).to_have_text("▶ Running")
    assert page.locator(".drawing").count() == 0

    run.signal(signal.SIGSTOP)
    expect(connection).to_contain_text("gone silent")
    expect(mode).to_have_text("? Unknown")
    plant.wait_until(lambda: plant.modes[-1] == "watchdog")
    run.signal(signal.SIGCONT)
    expect(mode).to_have_text("⚠ Fault")
    expect(page.locator(".fault")).to_contain_text("watchdog")
    expect(page.get_by_role("button", name="Arm again")).to_be_visible()

    plant.signal(signal.SIGSTOP)
    expect(page.locator(".staleness")).to_contain_text("no sample from the device")
    expect(mode).to_have_text("? Unknown")
    assert post(address_of(run), "rigs/0/arm", {"confirm": True}) == 409
    run.kill()
    expect(connection).to_contain_text("the controller is gone")


def test_without_the_token_or_from_elsewhere_nothing_changes(lab, page):
    plant, run = lab.balance("pty", "--live")
    address = address_of(run)
    page.goto(address.partition("?")[0])
    expect(page.get_by_role("button", name="Stop slow")).to_be_disabled()
    expect(page.locator("#watching")).to_contain_text("has no token")
    for headers in [
        {"Authorization": ""},
        {"Authorization": "Bearer wröng"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"},
    ]:
        assert post(address, "rigs/0/stop", **headers) == 403
        assert post(address, "rigs/0/set-point", {"x1": 1}, **headers) == 403
        assert post(address, "rigs/0/typed-set-point", {"x1": "1"}, **headers) == 403
    for body in [b"{", b"[]", b'{"x1": "1"}', b'{"x1": true}']:
        assert post(address, "rigs/0/set-point", body) == 400
    for body in [b'{"x1": NaN}', b'{"x1": 1e999}', b'{"x9": 1}']:
        assert post(address, "rigs/0/set-point", body) == 409
    assert post(address, "rigs/0/arm") == 400
    assert post(address, "rigs/0/arm", {"confirm": True}) == 409
    assert post(address, "rigs/1/stop") == 404
    plant.wait_until_driven()
    assert plant.modes == ["disarmed", "waiting", "running"]
    plant.assert_nothing_stale()


def test_several_rigs_stand_side_by_side_and_stop_alone(lab, page):
    other = lab.write_rig("other", 5)
    first, second = lab.emulate("pty"), lab.emulate("pty", other)
    links = ["--link", second.url, "--log", lab.folder / "first.csv", "--live"]
    run = lab.run(first.url, other, lab.gains, *links)
    page.goto(address_of(run))
    expect(page.locator(".mode")).to_have_text(["▶ Running"] * 2)
    left, right = (panel.bounding_box() for panel in page.locator(".rig").all())
    assert (left["y"], left["x"] < right["x"]) == (right["y"], True)
    page.get_by_role("button", name="Stop other").click()
    expect(page.locator(".mode")).to_have_text(["▶ Running", "○ Disarmed"])
    first.wait_until_driven()
    page.get_by_role("button", name="Stop all").click()
    first.wait_until(lambda: first.modes[-1] == "disarmed")


def test_stop_gets_through_with_every_viewer_in_one_browser(lab, browser):
    plant, run = lab.balance("pty", "--live")
    with browser.new_context(viewport={"width": 320, "height": 200}) as one_browser:
        # Headless tabs are all visible. Behind others, as real ones are, they would not draw.
        one_browser.add_init_script("requestAnimationFrame = () => 1")
        tab, late = one_browser.new_page(), one_browser.new_page()
        tab.goto(address_of(run))
        expect(tab.locator(".mode")).to_have_text("▶ Running")
        tab.evaluate("window.others = Array.from({length: 31}, () => open(location.href))")
        tab.wait_for_function(
            "() => others.every(tab => tab.document.querySelector('.rig'))", polling=200
        )
        late.goto(address_of(run))
        expect(late.locator("#connection")).to_contain_text("32 are open")
        with pytest.raises(urllib.error.HTTPError, match="503"):
            get(address_of(run), "events")
        tab.get_by_role("button", name="Stop slow").click()
        plant.wait_until(lambda: plant.modes[-1] == "disarmed")

        arm_again(tab)
        plant.wait_until_driven()
        late.get_by_role("button", name="Stop all").click()
        plant.wait_until(lambda: plant.modes[-1] == "disarmed")
        tab.close()
        expect(late.locator(".mode")).to_have_text("○ Disarmed")


def test_a_script_follows_the_event_stream(lab):
    _, run = lab.balance("pty", "--live")
    with get(address_of(run), "events") as stream:
        lines = [stream.readline().decode().strip() for _ in range(11)]
    assert lines[0] == "retry: 500"
    assert lines[2::3] == ["event: facts", "event: history", "event: frame"]
    facts, _, frame = (json.loads(line.removeprefix("data: ")) for line in lines[3::3])
    assert (facts[0]["name"], frame["rigs"][0]["mode"]) == ("slow", "running")
    assert post(address_of(run), "rigs/0/set-point", {"x1": 1}) == 204


def test_the_page_the_flag_and_the_console_read_a_value_alike_and_echo_it(lab, page):
    lab.rig.write_text(lab.rig.read_text().replace("[timing]", 'units = { x1 = "m" }\n[timing]'))
    options = ["--live", "--console", "--set-point", "x1=0,3 m"]
    run = lab.run(lab.emulate("pty").url, *options, stdin=subprocess.PIPE, text=True, bufsize=1)
    run.wait_for("(?s)Set point: x1 = 0.3 m\n.*Running")
    page.goto(address_of(run))
    reply = page.locator(".reply")
    for text, answer in [
        ("0.1.5", "one decimal point or comma"),
        ("0,1", "Set point taken: x1 = 0.1 m"),
        ("", "found nothing"),
        ("1,000", "write 1.000 or 1000"),
        ("nan", "finite"),
        ("1 rad", "expected a number in m"),
        ("\u221220 cm", "Set point taken: x1 = -0.2 m"),
    ]:
        type_set_point(page, text)
        expect(reply).to_contain_text(answer)
    run.popen.stdin.write("set x1=1 000\nset x1 = 0,4 m x2= 0\n")
    run.wait_for("(?s)no thousands separators.*Set point: x1 = 0.4 m")
    expect(page.locator(".set-point")).to_have_text("x1 = 0.4 m, x2 = 0")
    expect(reply).to_be_empty()
    assert run.end() == 0
    assert [event["x"][0] for event in run.events("set_point")] == [0.3, 0.1, -0.2, 0.4]
    expect(page.locator(".mode")).to_have_text("■ Ended")
    expect(page.get_by_label("Value")).to_be_disabled()


def test_a_token_that_is_cut_short_or_an_earlier_runs_shows_at_once(lab, page):
    options = ["--live-at", free_port()]
    plant, first = lab.balance("pty", *options)
    stop, watching = page.get_by_role("button", name="Stop slow"), page.locator("#watching")
    page.goto(address_of(first)[:-1])
    expect(watching).to_contain_text("Open the whole address")
    expect(stop).to_be_disabled()
    page.goto(address_of(first))
    expect(stop).to_be_enabled()
    expect(watching).to_be_hidden()
    assert first.end() == 0
    lab.run(plant.url, *options)
    expect(watching).to_contain_text("an earlier run's")
    expect(page.locator(".mode")).to_have_text("▶ Running")
    expect(stop).to_be_disabled()
    assert_in_view(page, "#watching")


def test_a_fault_is_in_view_and_takes_back_what_it_belies(lab, page):
    lab.write_rig("slow", 1.5)
    judged = {"verdict": "holds", "reasons": ["Try `farloop probe`."]}
    lab.gains.write_text(json.dumps(json.loads(lab.gains.read_text()) | judged))
    plant, run = lab.balance("pty", "--live")
    page.goto(address_of(run))
    verdict, mode = page.locator(".verdict"), page.locator(".mode")
    expect(verdict).to_have_text("✓ holds")
    expect(page.locator(".reasons code")).to_have_text("farloop probe")
    type_set_point(page, "1")
    run.signal(signal.SIGSTOP)
    expect(verdict).to_have_text("none while not live")
    plant.wait_until(lambda: plant.modes[-1] == "watchdog")
    run.signal(signal.SIGCONT)
    expect(page.locator(".fault")).to_contain_text("watchdog")
    expect(verdict).to_have_text("none since the fault")
    expect(page.locator(".reply")).to_be_empty()
    assert "`" not in page.locator("body").inner_text()
    assert_in_view(page, ".mode", ".fault", ".verdict", ".rig .stop")

    arm_again(page)
    expect(mode).to_have_text("▶ Running")
    expect(page.locator(".top")).not_to_contain_text(re.compile("watchdog|Ask|holds"))
    expect(page.locator(".last-fault")).to_contain_text("watchdog")


@pytest.mark.parametrize("lost", ["device", "broker"])
def test_a_stop_that_cannot_be_confirmed_ends_nothing(lab, page, lost):
    lab.write_rig("slow", 1.5)
    with Mosquitto(lab.folder) as broker:
        plant, run = lab.balance(broker.url(), "--live")
        page.goto(address_of(run))
        expect(page.locator(".mode")).to_have_text("▶ Running")
        if lost == "device":
            plant.signal(signal.SIGSTOP)
            expect(page.locator(".staleness")).to_contain_text("no sample")
        else:
            broker.stop()
            plant.wait_until(lambda: plant.modes[-1] == "watchdog")
        page.get_by_role("button", name="Stop slow").click()
        expect(page.get_by_role("button", name="Arm again")).to_be_visible()
        expect(page.locator(".reason")).to_contain_text("has not confirmed the stop")
        expect(page.locator(".fault")).to_contain_text("silent for longer than its watchdog")
        plant.signal(signal.SIGCONT) if lost == "device" else broker.start()
        expect(page.locator(".mode")).to_have_text("⚠ Fault")
        expect(page.locator(".top")).not_to_contain_text(re.compile("link is down|not confirmed"))
        arm_again(page)
        plant.wait_until_driven()
        assert run.end() == 0


def test_a_stop_made_in_an_outage_is_delivered_after_it(lab):
    lab.write_rig("slow", 16)
    with Mosquitto(lab.folder) as broker:
        plant, run = lab.balance(broker.url(), "--live")
        broker.stop()
        run.wait_for("lost the connection")
        assert post(address_of(run), "rigs/0/stop") == 409
        with get(address_of(run), "events") as stream:
            next(line for line in stream if b'"may_arm":true' in line)
        broker.start()
        plant.wait_until(lambda: plant.modes[-1] != "running")
    assert plant.modes[-1] == "disarmed"


def test_a_rig_that_another_run_has_taken_is_not_vouched_for(lab, page):
    lab.gains.write_text(json.dumps(json.loads(lab.gains.read_text()) | {"verdict": "holds"}))
    with Mosquitto(lab.folder) as broker:
        plant, run = lab.balance(broker.url(), "--live")
        page.goto(address_of(run))
        page.get_by_role("button", name="Stop slow").click()
        expect(page.locator(".reason")).to_have_text("Stopped.")
        other = lab.run(broker.url())
        expect(page.locator(".reason")).to_have_text("Another controller has the rig.")
        expect(page.locator(".verdict")).not_to_contain_text("holds")
        plant.wait_until_driven()
        page.get_by_role("button", name="Stop slow").click()
        assert other.exit_code() == 0
        expect(page.locator(".mode")).to_have_text("○ Disarmed")


def test_rigs_of_one_name_are_told_apart_and_one_may_end_alone(lab, page):
    first, second = lab.emulate("pty"), lab.emulate("pty")
    links = ["--link", second.url, "--log", lab.folder / "left.csv", "--live", "--wait", 5]
    run = lab.run(first.url, lab.rig, lab.gains, *links)
    page.goto(address_of(run))
    expect(page.locator("h2")).to_have_text(["slow (left.csv)", f"slow ({run.log.name})"])
    assert len(set(page.locator(".link").all_inner_texts())) == 2
    expect(page.locator(".mode")).to_have_text(["▶ Running"] * 2)
    second.kill()
    expect(page.locator(".mode")).to_have_text(["▶ Running", "■ Ended"])
    assert post(address_of(run), "rigs/1/set-point", {"x1": 1}) == 409
    expect(page.locator("#overview li").last).to_contain_text("Ended (link)")
    assert_in_view(page, "#overview", "#stop-all")


def test_no_drawing_is_cut_off_at_any_angle(lab, page):
    _, run = lab.balance("pty", "--live")
    page.goto(address_of(run))
    cut_off = page.evaluate(
        """async () => {
        const { drawing } = await import("./drawings.js");
        const sizes = { drive: "voltage", pole_centre: 0.3, arm_length: 1, pendulum_length: 1 };
        return ["pendulum", "cartpole", "rotary", "wheel"].filter(kind => {
            const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
            document.body.append(svg);
            const move = drawing(svg, { drawing: { kind, ...sizes }, state_limits: [1] });
            const frame = svg.viewBox.baseVal;
            const steps = Array.from({ length: 17 }, (_, i) => (i - 8) * Math.PI / 8);
            return steps.some(place => steps.some(angle => {
                move([place, angle, angle], [0]);
                const { x, y, width, height } = svg.getBBox();
                return x < frame.x || x + width > frame.x + frame.width
                    || y < frame.y || y + height > frame.y + frame.height;
            }));
        });
    }"""
    )
    assert cut_off == []


def test_stop_during_a_retrys_wait_keeps_the_rig_from_being_armed_again(lab):
    lab.write_rig("slow", 3)
    lab.rig.write_text(lab.rig.read_text() + "engage = [1.01, 0.5]\n")
    push = '[hardware]\npushes = [{ at = "1 s", change = { x2 = 30 } }]\n'
    pushed = lab.folder / "pushed.toml"
    pushed.write_text(lab.rig.read_text() + push)
    with Mosquitto(lab.folder) as broker:
        plant = lab.emulate(broker.url(), pushed)
        run = lab.run(broker.url(), "--live", "--retries", "3")
        run.wait_for("retry 1 of 3")
        assert post(address_of(run), "rigs/0/stop") == 204
        with get(address_of(run), "events") as stream:
            next(line for line in stream if b'"may_arm":true' in line)
        plant.wait_for_rows(1)
        modes = plant.modes
        plant.wait_for_rows(2)
        assert plant.modes == modes
        assert modes[-1] not in ("waiting", "running")
        run.end()
    assert run.summary["retries"] == 1


def test_no_verdict_is_shown_for_a_users_law(lab, page):
    (lab.folder / "law.py").write_text("def law(t, x, u):\n    return -0.2 * x[0]\n")
    _, run = lab.balance("pty", "--live", "--law", f"{lab.folder / 'law.py'}:law")
    page.goto(address_of(run))
    expect(page.locator(".verdict")).to_have_text("none for your law")
