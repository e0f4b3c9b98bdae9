"""Results as tables, in notebooks and as figures."""

import pickle
import sys
from math import inf

import numpy as np
import pytest

import farloop
from farloop_design.delays.delay_log import Silence
from testkit.plants import PAPER_LAW, PENDULUM

NAME = "<script>$x^$</script>"
LOG = farloop.DelayLog(
    np.array([0.01, 0.02, inf, 0.03, 0.04]),
    np.array([0.0, 0.1, 0.2, 2.2, 2.3]),
    name=NAME,
    turnarounds=np.arange(5) / 1000,
    silences=(Silence(2, 2.0),),
)


@pytest.fixture(scope="module")
def found():
    log = PAPER_LAW.draw(np.random.default_rng(0), 200) / 2
    return farloop.design(PENDULUM, {NAME: log, "law": PAPER_LAW}, min_interval=0, timeout=0.15)


def test_a_slice_keeps_its_times_turnarounds_and_silences():
    part = LOG[1:-1]
    assert (len(LOG), len(part), LOG[-1]) == (5, 3, 0.04)
    np.testing.assert_allclose(part.sent, [0, 0.1, 2.1])
    np.testing.assert_allclose(part.effective.round_trips, [0.021, 2.0, 0.033])
    assert (LOG[3:].silences, LOG[::2].silences) == ((), (Silence(1, 2.0),))
    assert (part.summary()["rounds"], part.summary()["lost"]) == (3, 1)
    assert part.summary()["longest_outage_s"] == pytest.approx(2.0)
    with pytest.raises(farloop.InputError, match="the order sent"):
        LOG[::-1]


def test_an_empty_log_is_shown_and_refused_and_never_taken_for_none():
    empty = LOG[9:]
    assert (empty or PAPER_LAW) is empty
    assert empty.summary()["rounds"] == len(empty.to_frame()) == 0
    assert "rounds=0" in repr(empty)
    with pytest.raises(farloop.InputError):
        farloop.design(PENDULUM, empty)


def test_each_result_is_a_frame_a_page_and_a_figure(found):
    for result, rows in ((LOG, 5), (found, 2), (found.gains, 3), (found.rivals(), 3)):
        assert len(result.to_frame()) == rows
        assert "<script>" not in result._repr_html_()
        assert result.plot()._repr_png_().startswith(b"\x89PNG")
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
    assert "&lt;script&gt;" in found._repr_html_()
    assert found.to_frame()["lambda"].max() == found.rate


def test_only_a_frame_needs_pandas(found, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert found.to_dict()["delays"] == [NAME, "the assumed law"]
    with pytest.raises(ImportError, match="pip install pandas"):
        found.to_frame()


def test_the_rivals_are_those_of_the_manual():
    ours = farloop.design(PENDULUM, PAPER_LAW, Q=[1, 0.1], R=[1], min_interval=0, timeout=None)
    assert [row.rate for row in ours.rivals()] == pytest.approx([0.8229, 1.0761, 0.8028], abs=1e-4)
