"""Datagrams do not hold each other up: in the replay, the verdict and the emulator alike."""

from dataclasses import replace

import numpy as np
import pytest

import farloop
from farloop.files.rig import parse_rig
from farloop.files.shipped import shipped_rig
from farloop_bridge.messages import Command, Sample
from farloop_design.delays.delay_log import DelayLog, Silence
from farloop_design.delays.histogram import Histogram
from farloop_design.delays.timeline import row_gaps
from farloop_design.loop.delivery import DatagramLink
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import Timing
from farloop_design.verdict.rounds import play
from farloop_design.verdict.watchdog import silences, time_between_trips
from farloop_runtime.controller.sample_filter import Kind, SampleFilter
from farloop_runtime.emulator.delay_line import DelayLine

TIMING = Timing(0.001, 0.05, 0.3)
SPIKE = np.r_[np.full(1500, 0.02), 0.6, np.full(1500, 0.02)]
SENT = 0.055 * np.arange(len(SPIKE))


def trips(log):
    return silences(play(log, row_gaps(log.round_trips, log.sent), TIMING), TIMING.watchdog)[0]


@pytest.mark.parametrize("sent", [None, SENT, np.cumsum(SPIKE) - SPIKE])
def test_one_late_datagram_is_no_outage(sent):
    assert trips(DelayLog(SPIKE, sent, datagrams=True)) == 0


def test_an_outage_that_the_log_shows_still_is_one():
    together, lost = SPIKE.copy(), SPIKE.copy()
    together[1500:1510] = 0.6 - 0.055 * np.arange(10)
    lost[1500:1510] = np.inf
    silent = DelayLog(lost[:1501], SENT[:1501], silences=(Silence(1500, 0.6),), datagrams=True)
    logs = [DelayLog(rows, SENT, datagrams=True) for rows in (together, lost)]
    assert [trips(log) for log in (*logs, silent.effective)] == [1, 1, 1]


def test_the_time_between_trips_is_what_a_long_run_shows():
    rows = 0.01 + np.random.default_rng(0).exponential(0.04, 600_000)
    log = DelayLog(rows, datagrams=True)
    observed = play(log, None, TIMING).starts[-1] / trips(log)
    expected = time_between_trips(Histogram.of(rows), TIMING, DatagramLink)
    assert expected == pytest.approx(observed, rel=0.2)
    assert time_between_trips(Histogram.of(rows), TIMING) < 0.8 * expected


@pytest.mark.parametrize(("datagrams", "order"), [(True, [1, 0]), (False, [0, 1])])
def test_in_the_emulator_an_answer_overtakes_only_as_a_datagram(datagrams, order):
    line = DelayLine(Playback(DelayLog(np.array([0.6, 0.02]), datagrams=datagrams)))
    for k in range(2):
        line.sent(k, 50_000 * k)
        line.put(Command(k, (0.0,)), 50_000 * k)
    assert [line.take().k, line.take().k] == order


def test_the_rigs_link_decides_unless_the_log_knows_its_own():
    mqtt = parse_rig(shipped_rig("pendulum").replace('timeout = "auto"', 'timeout = "50 ms"'))
    udp, log = replace(mqtt, link="udp://127.0.0.1:7400"), DelayLog(SPIKE)
    design = farloop.design(udp, log)
    assert design.verdict == "holds"
    assert any("played as datagrams" in note for note in design.notes)
    for rig, delays in (mqtt, log), (udp, replace(log, datagrams=False)):
        assert farloop.check(rig, design, delays).verdict != "holds"
    options = {"paths": 1, "rounds": 200, "start_row": 1400}
    fell = [farloop.simulate(rig, design.gains, log, **options).fell for rig in (udp, mqtt)]
    assert fell == [0, 1]


@pytest.mark.parametrize(
    ("reorders", "k", "kind"),
    [(True, 99, Kind.STALE), (True, 0, Kind.RESTART), (False, 99, Kind.RESTART)],
)
def test_a_bare_plants_overtaken_sample_is_no_restart(reorders, k, kind):
    samples = SampleFilter(1, 1)
    samples.may_be_reordered = reorders
    samples.accept(Sample(100, (0.0,)), 0.0)
    assert samples.classify(Sample(k, (0.0,)), 0.01) is kind
