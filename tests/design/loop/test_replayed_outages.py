"""No replayed outage outlasts the log's by more than one round."""

import numpy as np
import pytest

from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import read_log
from farloop_design.delays.timeline import row_gaps
from farloop_design.loop.timing import Timing
from farloop_design.verdict.rounds import play
from farloop_design.verdict.watchdog import silences
from testkit.environment import trace
from tests.support.verdicts import periodic


def replayed(log, timeout, min_interval=0.0):
    rounds = play(log, row_gaps(log.round_trips, log.sent), Timing(min_interval, timeout))
    return [stretch.seconds for stretch in silences(rounds, 1.0)[1]]


def logged(log, timeout):
    """The longest time from one answer that beat the timeout to the next, delivered in order.

    A good spell that is shorter than the timeout may fall between two samples, and ends nothing.
    """
    sent = np.append(0.0, np.cumsum(row_gaps(log.round_trips, log.sent)))[:-1]
    arrivals = np.maximum.accumulate(sent + log.round_trips)
    is_timely = arrivals - sent <= (timeout or np.inf)
    for first, stop in np.flatnonzero(np.diff(is_timely, prepend=False, append=False)).reshape(
        -1, 2
    ):
        is_timely[first:stop] = sent[stop - 1] - sent[first] >= (timeout or 0.0)
    timely = arrivals[is_timely]
    return max(np.diff([0.0, *timely, arrivals[-1]]).max(), (arrivals - sent).max())


def stalling(rng):
    """Probes on a timer, through stalls whose queues drain at any pace, and slow spells."""
    spacing = rng.choice([0.005, 0.016, 0.055, 0.2])
    sent = spacing * np.arange(round(16 / spacing))
    arrivals = sent + rng.uniform(0.014, 0.018, len(sent))
    for start in rng.uniform([1, 9], [2, 10]):
        length, first = rng.uniform(0.06, 1.5), int(start / spacing)
        held = np.arange(len(sent) - first)
        drain = spacing * rng.choice([0.0, 0.3, 0.6]) * held
        bump = rng.choice([0.0, 1.3, 4.0]) * spacing * (held >= rng.integers(1, 4))
        arrivals[first:] = np.maximum(arrivals[first:], sent[first] + length + drain + bump)
    return DelayLog(np.maximum.accumulate(arrivals) - sent, sent), spacing


@pytest.mark.parametrize("seed", range(60))
def test_on_made_up_stalls(seed):
    log, spacing = stalling(rng := np.random.default_rng(seed))
    for timeout in (None, *rng.uniform(0.025, 0.3, 4)):
        longest = replayed(log, timeout, rng.choice([0.0, 0.02]))[0]
        a_round = max(timeout or 0.0, 0.02) + 0.018
        assert longest <= logged(log, timeout) + a_round
        assert longest >= log.round_trips.max() - max(a_round, 4 * spacing) - 0.02


@pytest.mark.parametrize("timeout", [0.03, 0.08, 0.15, 0.2, None])
def test_a_stall_whose_second_row_came_later_still_is_played_once(timeout):
    draining = [0.25, *np.arange(0.26, 0.02, -0.02)]
    longest, second, *_ = replayed(periodic([0.02] * 50 + draining + [0.02] * 50, 0.02), timeout)
    assert 0.25 <= longest + 1e-9 <= 0.3 + 2e-9
    assert second < 0.05


@pytest.mark.parametrize("timeout", [0.15, 0.25, 0.5, 1.0, None])
@pytest.mark.parametrize(
    "name", ["cicv5g_urban_n8.txt", "cicv5g_rural_outages.txt", "cicv5g_urban_n78.xlsx"]
)
def test_on_public_logs(name, timeout):
    log = read_log(trace(name), unit="ms")
    a_round = (timeout or 0.0) + np.median(log.round_trips)
    assert replayed(log, timeout)[0] <= logged(log, timeout) + a_round
