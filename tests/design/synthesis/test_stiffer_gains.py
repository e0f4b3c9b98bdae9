from types import SimpleNamespace

import pytest

import farloop
from farloop_design.synthesis import stiffer_gains
from testkit.shipped_rigs import shipped


@pytest.mark.parametrize("order", [1, -1])
def test_the_trial_is_sized_by_the_link_that_fell(monkeypatch, order):
    rig, played = shipped("pendulum"), []
    fast, slow = (farloop.DelayLaw(farloop.Delay(seconds)) for seconds in (0.012, 0.036))
    judged = [
        (link, SimpleNamespace(simulation=SimpleNamespace(fall=link is slow), watchdog=None))
        for link in (fast, slow)
    ]

    def tried(gains, objective, simulator, paths):
        played.append(sum(path.sum() for path in paths))
        return 0, 1.0

    monkeypatch.setattr(stiffer_gains, "_tried", tried)
    first = farloop.design(rig, slow, min_interval=0.001, timeout=0.1, judge=False).gains
    simulator = SimpleNamespace(seconds_afforded=lambda interval: 60.0)
    stiffer_gains.stiffer_gains(
        rig.plant, rig.objective, rig.timing, first, judged[::order], simulator
    )
    assert played == pytest.approx([60, 60], rel=0.01)
