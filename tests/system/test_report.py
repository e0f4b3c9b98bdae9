"""`farloop report`: what the page says and shows, as a browser has it."""

import base64
import json
import re
import shlex
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import farloop as farloop_api
from farloop.figures import plots
from farloop.files.gains import gains_document, gains_in, load_gains
from farloop.files.rig import load_rig, parse_rig
from farloop.files.shipped import shipped_rig
from farloop.report import figures, repeating
from farloop.report.comparison import compare
from farloop.report.conclusion import conclude
from farloop.report.journal import moments
from farloop.report.page import write_report
from farloop.report.subject import Subject
from farloop_design import engine
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import read_log, read_log_and_run
from testkit.environment import farloop

NAME = "</svg><script>alert(1)</script> & $co$"
FAULT = {"event": "fault", "t_s": 9.0, "reason": "watchdog", "explanation": f"Silence: {NAME}"}
END = {"event": "end"}
TAKEOVER = [
    {"event": "takeover", "t_s": 7.9, "start_s": 5.0},
    {"event": "takeover_end", "t_s": 8.0, "start_s": 5.0, "seconds": 3.0, "exact": True},
]


@pytest.fixture(scope="module")
def opening():
    """The first events of a run of the paper's pendulum, with gains designed for 53 ms."""
    rig = parse_rig(shipped_rig("paper"))
    design = engine.design(rig.plant, rig.delays, rig.objective, rig.timing)
    start = {"event": "start", "version": 1, "kind": "run", "farloop": "0.0.7"}
    start |= {"rig": {"name": NAME, "source": rig.source}, "link": NAME, "inputs": ["torque"]}
    return [start, {"event": "gains", "cause": "start", "gains": gains_document(design, rig)}]


def write_run(folder, events, slowdown=1.0):
    trips = slowdown * (0.02 + np.random.default_rng(0).gamma(3, 0.01, 600))
    times = np.cumsum(trips) - trips
    rows = [
        f"{k},{t:.6f},{trip:.6f},{trip:.6f},answered,,{np.sin(t):.4f},0,{np.cos(t):.4f}\n"
        for k, (t, trip) in enumerate(zip(times, trips, strict=True))
    ]
    header = f"k,t_s,rtt_s,interval_s,outcome,late_rtt_s,{NAME},'-omega,torque\n"
    (folder / "run.csv").write_text(header + "".join(rows))
    if events:
        (folder / "run.jsonl").write_text("".join(f"{json.dumps(event)}\n" for event in events))
    return folder / "run.csv"


@pytest.mark.parametrize(
    ("ending", "slowdown", "tone", "words"),
    [
        ([{"event": "warning", "strays": "x1"}, END], 1, "doubtful", "did not follow its model"),
        ([END], 1, "good", "no fault, and its gains hold.*about as fast as"),
        ([END], 2.5, "bad", "no fault, but its gains fail.*slower than"),
        ([FAULT, END], 1, "bad", "a fault at 9.0 s: watchdog. Silence"),
        ([{"event": "fault", "t_s": "x"}, END], 1, "bad", "a fault: unknown"),
        ([{"event": "error", "text": "no broker"}, END], 1, "bad", "in an error.*no broker"),
        ([], 1, "doubtful", "breaks off"),
        ([{"event": "gains", "gains": {"F1": [[1]], "F2": [[1]]}}, END], 1, "plain", "not judged"),
        (None, 1, "doubtful", "faults are unknown"),
        ([*TAKEOVER, END], 1, "good", r"alone for 10.\d% of the time, in 1 takeover.*took 3 s"),
        (TAKEOVER[:1], 1, "doubtful", r"breaks off.*alone for about 83(.\d)?% of the time"),
        ([{"event": "stage", "stage": "swinging"}, END], 1, "doubtful", "never caught"),
        ([FAULT, {"event": "retry", "allowed": 3}, END], 1, "bad", "took 1 of 3 retries"),
    ],
)
def test_the_conclusion_claims_what_the_log_shows(tmp_path, opening, ending, slowdown, tone, words):
    path = write_run(tmp_path, ending is not None and opening + ending, slowdown)
    conclusion = conclude(Subject(*read_log_and_run(path)))
    assert conclusion.tone == tone
    assert re.search(words, " ".join([conclusion.headline, *conclusion.sentences]))


def test_takeovers_are_drawn_and_the_gains_on_offer_keep_their_fallback(tmp_path, opening):
    rig = parse_rig(shipped_rig("pendulum").replace("[timing]", '[timing]\nfallback = "15 s"'))
    design = farloop_api.design(rig, rig.delays)
    start = opening[0] | {"rig": {"source": rig.source}}
    events = [start, opening[1] | {"gains": gains_document(design, rig)}, *TAKEOVER, END]
    subject = Subject(*read_log_and_run(write_run(tmp_path, events)))
    offered = gains_in(subject.journal.gains[0].gains.document(), rig)
    assert np.array_equal(offered.fallback.K, design.gains.fallback.K)
    for panel in figures.signals(subject, 6.0, 20.0).axes:
        (span,) = panel.collections[-1].get_paths()
        assert (span.vertices[:, 0].min(), span.vertices[:, 0].max()) == (6.0, 8.0)
    assert (5.0, "The board balanced alone for 3 s.") in moments(subject.run, str)


def test_a_run_in_a_browser(tmp_path, opening, browser):
    swap = opening[1] | {"t_s": 5.0, "cause": "adapt"}
    path = write_run(tmp_path, [*opening, swap, FAULT, FAULT | {"t_s": 20.0}, END])
    result = farloop("report", path, "-o", tmp_path / "out.html", "--figures", tmp_path / "figures")
    assert result.stdout == "The run had 2 faults, the last at 20.0 s: watchdog.\n"
    assert (tmp_path / "figures" / "out-fault-2.pdf").read_bytes().startswith(b"%PDF")
    page, requests = browser.new_page(viewport={"width": 360, "height": 700}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "out.html").as_uri())
    assert requests == [(tmp_path / "out.html").as_uri()]
    assert page.locator("script").count() == 0
    assert page.inner_text("h1") == NAME
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("h2").all_inner_texts() == [
        result.stdout.strip(),
        "The states and the input",
        "The delays",
        "Their distribution and their tail",
        "Designed for, and measured",
        "The worst stretch",
        "Faults",
        "Events",
        "To repeat it",
    ]
    labels = set(page.locator("svg").first.locator("text").all_text_contents())
    assert labels >= {NAME, "-omega", "torque (N m)", "round trip (ms)", "time (s)"}
    assert page.locator("svg:visible").count() == 7
    assert "Gains 2, measured" in page.inner_text("table.figures")
    assert re.search(r"5 s before it have \d+ rounds: 0 timed out", page.inner_text("main"))
    assert "Farloop 0.0.7" in page.inner_text("main")
    for name in ("run.svg", "run.pdf", "rig.toml", "gains.json"):
        with page.expect_download() as download:
            page.click(f"a[download='{name}']")
        download.value.save_as(tmp_path / "saved" / name)
    saved = tmp_path / "saved"
    assert ElementTree.parse(saved / "run.svg").getroot().tag.endswith("svg")
    assert (saved / "run.pdf").read_bytes().startswith(b"%PDF")
    gains = load_gains(saved / "gains.json", load_rig(saved / "rig.toml"))
    assert gains.gains.F1.tolist() == opening[1]["gains"]["F1"]
    assert gains.gains.timing.timeout == opening[1]["gains"]["timeout_s"]


def test_a_million_rounds_stay_small_and_keep_their_spike(tmp_path):
    rng = np.random.default_rng(1)
    trips = np.where(rng.random(1_000_000) < 0.01, np.inf, rng.uniform(0.01, 0.03, 1_000_000))
    trips[777_777] = 0.9
    write_report(tmp_path / "out.html", DelayLog(trips), None)
    html = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert len(html.encode()) < 5_000_000
    assert "from round 777,778" in html
    svg = base64.b64decode(
        re.search(r'download="delays.svg" href="[^,]*,([^"]*)', html)[1]
    ).decode()
    line = max(re.findall(r'<path d="([^"]*)"', svg), key=len)
    x, y = np.array(re.findall(r"[ML] ([\d.]+) ([\d.]+)", line), float).T
    assert (x[y.argmin()] - x.min()) / np.ptp(x) == pytest.approx(0.778, abs=0.002)
    assert np.median(y) - y.min() > 100


@pytest.mark.parametrize("trips", [[0.02], [0.0, 0.0, 0.001, np.inf], [0.01] * 99 + [30.0]])
def test_odd_little_logs(tmp_path, trips):
    headline = write_report(tmp_path / "out.html", DelayLog(np.array(trips)), None)
    assert headline in (tmp_path / "out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("trouble", "spacing", "ending"),
    [
        ([2.0], 0.02, ", but the link had an outage of 2 s."),
        ([np.inf] * 300, 0.02, ", but the link had an outage of at least 6 s."),
        ([np.inf, 0.012], 1.0, " ms."),
    ],
)
def test_the_headline_tells_of_an_outage_in_any_log(tmp_path, trouble, spacing, ending):
    trips = np.append(np.random.default_rng(0).uniform(0.01, 0.015, 500), trouble)
    log = DelayLog(trips, spacing * np.arange(len(trips)))
    assert write_report(tmp_path / "out.html", log, None).endswith(ending)


def test_the_log_is_never_the_output(tmp_path):
    path = write_run(tmp_path, None)
    before = path.read_text()
    assert farloop("report", path, "-o", path).returncode == 2
    assert path.read_text() == before


@pytest.mark.parametrize(
    ("rows", "ending", "words"),
    [
        ("", [FAULT | {"t_s": None}, END], "a fault: watchdog.*ends before its first whole round"),
        ("4,0.0", [], "ends before its first whole round"),
        ("4,0,,,unknown,,0.9,0,\n", [FAULT | {"t_s": 0}, END], "a fault at 0.0 s: watchdog"),
        ("4,0,,0.1,timeout,,0.1,0,1\n5,0.1,,0.1,timeout,,,,\n", [END], "Of 2 rounds, none was"),
    ],
)
def test_a_run_that_failed_at_once(tmp_path, opening, rows, ending, words):
    path = write_run(tmp_path, opening + ending)
    path.write_text(path.read_text().partition("\n")[0] + "\n" + rows)
    write_report(tmp_path / "out.html", *read_log_and_run(path))
    html = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert re.search(words, html, re.DOTALL)
    assert 'download="gains.json"' in html
    assert ("<svg" in html) == rows.endswith("\n")
    with pytest.raises(InputError, match="expected at least one round trip"):
        read_log(path)


@pytest.mark.parametrize(("timeout", "top"), [(2.0, (120, 200)), (0.25, (250, 320))])
def test_a_far_timeout_does_not_flatten_the_round_trips(tmp_path, timeout, top):
    path = write_run(tmp_path, [{"event": "start", "kind": "probe", "timeout_s": timeout}, END])
    subject = Subject(*read_log_and_run(path))
    for figure in (figures.delays(subject, slice(None)), figures.signals(subject, 0, 60)):
        assert top[0] < figure.axes[-1].get_ylim()[1] < top[1]


def test_slow_rounds_take_their_share_of_the_histogram():
    rng = np.random.default_rng(2)
    trips = np.concatenate([rng.uniform(0.015, 0.03, 600), rng.uniform(1, 8, 400)])
    panel = figures.distribution(Subject(DelayLog(trips), None)).axes[0]
    heights, edges, _ = panel.patches[0].get_data()
    assert panel.get_xscale() == "log"
    assert (heights * np.diff(np.log10(edges)))[edges[1:] > 500].sum() == pytest.approx(40)


def test_a_fault_before_the_first_round_is_not_drawn_at_the_end(tmp_path):
    path = write_run(tmp_path, [FAULT | {"t_s": None}, END])
    write_report(tmp_path / "out.html", *read_log_and_run(path))
    html = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "no round in the 5 s before it" in html
    assert "fault-1.svg" not in html


def write_stopped_run(folder, events):
    """It runs for 7 s, is stopped for 20 s, and runs for 4 s."""
    times = np.concatenate([np.arange(141) * 0.05, 27 + np.arange(81) * 0.05])
    rows = [
        f"{k + 20 * (t > 8)},{t:.6f},"
        + (",,unknown" if k in (140, 221) else "0.05,0.05,answered")
        + f",,{np.sin(t):.4f},0,{np.cos(t):.4f}\n"
        for k, t in enumerate(times)
    ]
    path = write_run(folder, events)
    path.write_text(
        "k,t_s,rtt_s,interval_s,outcome,late_rtt_s,theta,omega,torque\n" + "".join(rows)
    )
    return path


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ([END], r"The rig ran for 11 s with no fault.* was stopped at 7.0 s, for 20 s\.$"),
        ([FAULT | {"t_s": 7}, END], "fault at 7.0 s.* ran for 11 s, and was stopped at 7.0 s"),
        ([], "breaks off after 11 s.* stopped at 7.0 s"),
        (None, "covers 11 s of a run.* stopped at 7.0 s"),
    ],
)
def test_a_stop_is_told_and_is_drawn_as_a_gap(tmp_path, opening, ending, words):
    path = write_stopped_run(tmp_path, ending is not None and opening + ending)
    subject = Subject(*read_log_and_run(path))
    assert re.search(words, conclude(subject).headline)
    for panel in figures.signals(subject, 0, 60).axes[:-1]:
        t, y = panel.lines[0].get_data()
        assert np.diff(t)[np.isfinite(np.diff(y))].sum() == pytest.approx(11)


@pytest.mark.parametrize("count", [1000, 1_000_000])
def test_no_line_crosses_an_outage_or_the_shortest_stop(count):
    t, y = np.linspace(0, 100, count), np.ones(count)
    y[(t > 40) & (t < 43)] = y[7::50] = np.nan
    stop = t[count // 10], t[count // 10 + 1]
    times, values = plots.with_gaps(t, y, [stop])
    assert times[np.isnan(values)] == pytest.approx([10, 40], abs=0.11)
    assert len(times) <= 2010


@pytest.mark.parametrize(
    ("standby", "ending", "words"),
    [
        (True, [], "under another controller.* standby's gains would hold, but they never drove"),
        (True, [{"event": "mode", "t_s": 9.0, "mode": "fault"}], "had a fault at 9.0 s"),
        (False, "swap", "its last gains would hold, but they never drove"),
    ],
)
def test_gains_that_never_drove_are_not_said_to_hold(tmp_path, opening, standby, ending, words):
    ending = [opening[1] | {"t_s": 99.0, "cause": "new.json"}] if ending == "swap" else ending
    path = write_run(tmp_path, [opening[0] | {"standby": standby}, opening[1], *ending, END])
    conclusion = conclude(Subject(*read_log_and_run(path)))
    assert re.search(words, conclusion.headline)
    assert conclusion.tone != "good"


def test_a_stopped_run_reads_on_a_phone_and_can_be_repeated(tmp_path, opening, browser):
    start = opening[0] | {"states": ["theta", "omega"]}
    events = [
        {"event": "set_point", "t_s": None, "round_t_s": None, "x": [0.05, 0]},
        {"event": "first_row", "time": "2026-03-04T05:06:07.890+00:00"},
        {"event": "set_point", "t_s": 12.5, "round_t_s": 7.0, "x": [0.1, 0]},
    ]
    path = write_stopped_run(tmp_path, [start, opening[1], *events, END])
    farloop("report", path, "-o", tmp_path / "out.html")
    page = browser.new_page()
    page.goto((tmp_path / "out.html").as_uri())
    text = page.inner_text("body")
    assert "first round was at 2026-03-04 05:06:07 UTC" in text
    assert re.search(r"12.50 s\s+The set point is theta = 0.1 rad, omega = 0 rad/s", text)
    assert "before the first run" not in text
    command = "farloop run rig.toml gains.json --set-point theta=0.05 --log again.csv"
    assert shlex.split(page.inner_text(".command")) == command.split()
    sizes = """texts => texts.map(text => {
        const {a, b} = text.getScreenCTM();
        return parseFloat(getComputedStyle(text).fontSize) * Math.hypot(a, b);
    })"""
    for width in 320, 360, 600, 720, 1280:
        page.set_viewport_size({"width": width, "height": 800})
        assert min(page.locator("svg:visible text").evaluate_all(sizes)) >= 10, width
        assert page.evaluate("document.documentElement.scrollWidth") == width


@pytest.mark.parametrize(
    ("facts", "words", "files"),
    [
        (
            {
                "kind": "probe",
                "rig": {},
                "link": "udp://[::1]:7400",
                "every_s": 2,
                "size_bytes": 300,
            },
            "probe --link udp://[::1]:7400 --every 2s --size 300",
            [],
        ),
        ({"kind": "probe", "timeout_s": 0.5}, "probe rig.toml --timeout 0.5s", ["rig.toml"]),
        (
            {"swing_up": True, "retries": 3},
            "run rig.toml gains.json --swing-up --retries 3",
            ["rig.toml"],
        ),
    ],
)
def test_the_command_to_repeat_has_the_options_that_were_given(
    tmp_path, opening, facts, words, files
):
    subject = Subject(*read_log_and_run(write_run(tmp_path, [opening[0] | facts, END])))
    assert shlex.split(repeating.command(subject)) == f"farloop {words} --log again.csv".split()
    assert [listing.name for listing in repeating.listings(subject)] == files


def test_a_comparison_does_not_clear_a_run_whose_end_is_not_logged(tmp_path, opening):
    subjects = []
    for name, events in {"a": [*opening, END], "b": opening, "c": [*opening, FAULT, END]}.items():
        (tmp_path / name).mkdir()
        subjects.append(Subject(*read_log_and_run(write_run(tmp_path / name, events))))
    assert ["Fault", "–", "unknown", "watchdog"] in compare(subjects)[1][0].rows


def test_a_log_of_version_1_gives_an_honest_report(tmp_path):
    path = Path(__file__).parents[1] / "fixtures" / "v1" / "run.csv"
    headline = write_report(tmp_path / "out.html", *read_log_and_run(path))
    html = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert headline == "The run had a fault at 2.6 s: limit."
    assert "whose command was started at 2026-12-24" in html
    assert "the time of the last round before it" in html
    assert "141 ms with no answer" in html
    assert "229 ms between accepted commands, counting an answer after the timeout as" in html
    assert "before the first run" not in html


def test_losses_of_unknown_length_make_the_longest_wait_a_bound(tmp_path):
    trips = np.random.default_rng(0).uniform(0.01, 0.015, 500)
    trips[200:204] = np.inf
    write_report(tmp_path / "out.html", DelayLog(trips), None)
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "The longest wait for one was at least" in page
