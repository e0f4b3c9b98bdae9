"""The live page, in headless Chromium, against emulated rigs."""

import json
import signal
import urllib.error
import urllib.request
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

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
    expect(page.locator("#watching")).to_be_visible()
    for headers in [
        {"Authorization": ""},
        {"Authorization": "Bearer wröng"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "null"},
        {"Host": "elsewhere.example", "Origin": "http://elsewhere.example"},
    ]:
        assert post(address, "rigs/0/stop", **headers) == 403
        assert post(address, "rigs/0/set-point", {"x1": 1}, **headers) == 403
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
