"""Metrics against answers worked out by hand."""

from math import log, sqrt, tau

import numpy as np
import pytest

from farloop_runtime.controller.events import SetPointMoved, StageChanged, Stamp
from farloop_runtime.controller.rounds import Round
from farloop_runtime.metrics import MetricsAccumulator
from farloop_runtime.session.run_metrics import RunMetrics

BASIS = {"x": [0.0], "u": [0.0], "Q": [[1.0]], "R": [[1.0]], "angles": []}


@pytest.mark.parametrize("batches", [1, 7, 500])
def test_a_decay_sampled_unevenly_gives_its_integrals_in_any_batches(batches):
    t = 10 * np.linspace(0, 1, 5000) ** 2
    e = np.column_stack([2 * np.exp(-t), np.sin(tau * t)])
    totals = MetricsAccumulator(["a", "b"], np.diag([3, 0]), [[2]])
    for rows in np.array_split(np.arange(len(t)), batches):
        totals.add(t[rows], e[rows], np.full((len(rows), 1), 0.5))
    found = totals.result()
    assert found["cost"] == pytest.approx(3 * 2 + 2 * 0.25 * 10, 1e-4)
    assert found["rms_error"] == pytest.approx({"a": sqrt(0.2), "b": sqrt(0.5)}, 1e-4)
    assert found["peak_error"] == pytest.approx({"a": 2, "b": 1}, 1e-4)
    assert found["settling_s"] == {"a": pytest.approx(log(20), abs=3e-3), "b": None}


def test_nothing_is_claimed_of_no_time_or_of_a_state_that_is_not_sent():
    totals = MetricsAccumulator(["a", "b"], np.diag([1, 0]), [[1]])
    assert totals.result()["cost"] is None
    totals.add(np.array([0.0, 2]), np.array([[1, np.nan]] * 2), np.zeros((2, 1)))
    assert totals.result()["cost"] == 2
    assert totals.result()["rms_error"] == {"a": 1, "b": None}


def rows(first, xs):
    return [Round(k, float(k), x and (x,), (0.0,)) for k, x in enumerate(xs, first)]


def test_a_pause_does_not_count_and_a_lost_sample_is_bridged():
    metrics = RunMetrics(["a"], BASIS)
    metrics.add_rounds(rows(0, [1, None, 1]) + rows(50, [3, 3]))
    assert (metrics.totals.seconds, metrics.totals.result()["cost"]) == (3, 2 + 9)


def test_errors_and_settling_go_by_the_set_point_in_force():
    metrics = RunMetrics(["a"], BASIS)
    metrics.note(SetPointMoved(Stamp(1, 1.5, 1.0), (5.0,), (0.0,)))
    metrics.add_rounds(rows(0, [1, 1, 1, 4, 5, 5, 5]))
    found = metrics.totals.result()
    assert (found["peak_error"], found["settling_s"]) == ({"a": 4}, {"a": 2})


def test_a_swing_counts_from_the_catch_and_whole_turns_are_no_error():
    metrics = RunMetrics(["a"], BASIS | {"angles": [0]})
    metrics.note(StageChanged(Stamp(2, 2.0, 2.0), "balancing"))
    metrics.add_rounds(rows(0, [3, 4, tau + 0.1, tau + 0.1]))
    assert metrics.totals.result()["rms_error"] == {"a": pytest.approx(0.1)}
    assert metrics.totals.seconds == 1
