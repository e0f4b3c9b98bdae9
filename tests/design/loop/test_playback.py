from dataclasses import replace
from math import inf

import numpy as np
import pytest

from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.timeline import blackouts, row_gaps
from farloop_design.loop.delivery import InOrderLink
from farloop_design.loop.playback import Playback
from farloop_design.loop.timing import Timing
from farloop_design.verdict.rounds import play
from testkit.plants import PAPER_LAW
from tests.support.verdicts import periodic, played, quiet, run_log

ONE_STALL = [0.018] * 20 + [0.325, 0.27, 0.215, 0.16, 0.105, 0.05] + [0.018] * 74
TIMEOUTS = [0.021, 0.03, 0.08, 0.15, 0.29, None]


def outages(log, timeout, count):
    sent, round_trips = played(Playback(log), timeout, count)
    return np.diff((sent + round_trips)[round_trips <= (timeout or 1e9)])


def test_rows_play_in_order_from_the_start_row_and_wrap():
    link = Playback(DelayLog(np.array([0.01, 0.02, inf, 0.04])), start_row=1)
    assert played(link, 0.1, 6)[1].tolist() == [0.02, inf, 0.04, 0.01, 0.02, inf]


def test_a_random_start_follows_the_seed():
    log = DelayLog(quiet())
    starts = [Playback(log, np.random.default_rng(s), None).round_trip(0) for s in (1, 1, 2)]
    assert starts[0] == starts[1] != starts[2]


def test_a_stall_holds_up_the_samples_behind_it_and_a_loss_does_not():
    rows = np.array([0.25, 0.01, inf, 0.01, inf, 0.01])
    found = played(Playback(DelayLog(rows)), 0.1, 6)[1]
    assert found == pytest.approx([0.25, 0.15, inf, 0.01, inf, 0.01])


@pytest.mark.parametrize("timeout", TIMEOUTS)
@pytest.mark.parametrize(
    "log",
    [
        DelayLog(quiet(400, at20=[0.325])),
        periodic(quiet(400, at2=[0.325]), 1.0),
        periodic(ONE_STALL, 0.055),
        run_log(quiet(400, at20=[0.325]), 0.06),
        run_log(quiet(400, at20=[0.325]), 2.0),
    ],
    ids=["rows", "ping", "fast probes", "run", "probe"],
)
def test_a_round_trip_is_one_outage_of_its_own_length_whatever_the_timeout(log, timeout):
    second, longest = np.sort(outages(log, timeout, 200))[-2:]
    assert 0.325 - 1e-9 <= longest <= 0.325 + 0.021
    assert second < 0.06


def test_a_slow_link_is_not_a_stall():
    """Its probes overlap too, but a short timeout misses every answer."""
    found = played(Playback(periodic([0.1] * 200, 0.03)), 0.08, 300)[1]
    assert found == pytest.approx(0.1)


@pytest.mark.parametrize("min_interval", [0.0, 0.03])
def test_a_slow_spell_comes_at_its_time_and_again_after_the_wrap(min_interval):
    log = periodic([0.005] * 20 + [0.05] * 10 + [0.005] * 20, 0.1)
    sent, found = played(Playback(log), 0.1, 2000, min_interval)
    assert sent[-1] > 10
    assert np.array_equal(found > 0.01, ((sent + 1e-6) % 5 >= 2) & ((sent + 1e-6) % 5 < 3))


def test_the_clock_starts_at_the_start_row_whatever_now_is():
    link = Playback(periodic(np.arange(1, 51) / 1e3, 0.1), start_row=30)
    assert [link.round_trip(now) for now in (1e6, 1e6 + 0.55, 1e6 + 502.05)] == [
        0.031,
        0.036,
        0.001,
    ]


def test_a_run_log_under_its_own_times_gives_its_own_rounds():
    rows = replace(PAPER_LAW, loss=0.03).draw(np.random.default_rng(1), 3000)
    log = run_log(rows, 0.1)
    found = played(Playback(log), 0.1, 3000)[1]
    assert np.minimum(found, 1) == pytest.approx(np.minimum(log.round_trips, 1), abs=0.03)
    assert np.mean(np.isclose(found, log.round_trips)) > 0.99


def test_a_lone_loss_in_a_probe_costs_one_sample_and_not_the_probes_timeout():
    found = played(Playback(run_log(quiet(300, at50=[inf]), 2.0)), 0.05, 300)[1]
    assert np.isinf(found).sum() == 1


def test_losses_in_a_row_are_a_blackout_for_as_long_as_the_log_shows():
    log = periodic(quiet(100, at5=[inf] * 4), 0.2)
    assert 0.6 < outages(log, 0.03, 300).max() < 0.7


def test_losses_that_chance_explains_are_no_blackout():
    lost = np.random.default_rng(0).random(5000) < 0.05
    assert (lost[1:] & lost[:-1]).any()
    assert not blackouts(lost).any()
    lost[999:1009] = [False, *[True] * 8, False]
    assert np.flatnonzero(blackouts(lost)).tolist() == list(range(1000, 1007))


def test_a_break_between_runs_is_cut_out():
    sent = np.array([0, 0.1, 0.2, 3600, 3600.1])
    assert row_gaps(np.full(5, 0.02), sent) == pytest.approx(0.1)


def test_rows_that_share_a_coarse_stamp_are_spread_out():
    sent = np.repeat(np.arange(5.0), 4)
    assert row_gaps(np.full(20, 0.02), sent) == pytest.approx(0.25)
    assert row_gaps(np.full(3, 0.02), np.zeros(3)) is None


def test_the_stretch_may_change_with_time():
    link = Playback(DelayLog(np.array([0.01, inf])), stretch=lambda now: 1 + now)
    assert [link.round_trip(now) for now in (0, 1, 2)] == pytest.approx([0.01, inf, 0.03])


def test_a_law_keeps_its_mean_and_its_loss():
    link = Playback(replace(PAPER_LAW, loss=0.1), np.random.default_rng(0), stretch=2.0)
    found = played(link, 10.0, 20_000)[1]
    assert np.isinf(found).mean() == pytest.approx(0.1, abs=0.01)
    assert found[np.isfinite(found)].mean() == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize("timeout", [0.03, 0.0812, None])
def test_the_vectorised_queue_is_the_same_link(timeout):
    rows = replace(PAPER_LAW, loss=0.05 if timeout else 0).draw(np.random.default_rng(2), 2000)
    found = played(Playback(DelayLog(rows)), timeout, 2000, 0.025)[1]
    assert InOrderLink.round_trips(rows, timeout) == pytest.approx(found, abs=2e-6)


def test_the_verdict_replays_the_link_that_the_emulator_plays():
    log = periodic(replace(PAPER_LAW, loss=0.02).draw(np.random.default_rng(3), 500), 0.07)
    rounds = play(log, row_gaps(log.round_trips, log.sent), Timing(0.03, 0.08))
    sent, found = played(Playback(log), 0.08, len(rounds.intervals), 0.03)
    assert rounds.starts[:-1] == pytest.approx(sent)
    assert rounds.round_trips == pytest.approx(np.where(found > 0.08, inf, found))


def test_an_empty_log_is_refused_by_name():
    with pytest.raises(InputError, match="night has no rounds"):
        Playback(DelayLog(np.empty(0), name="night"))
