import pytest

from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_runtime.simulation.paths import simulate_paths
from tests.support.unattended import FALLBACK, fallback_gains
from tests.support.wire import LIMITS, paper_rig


def test_every_path_of_a_linear_rig_has_its_fallback():
    """Each round times out, so the batch of linear paths, which has no fallback, would fall."""
    silent = DelayLaw(Delay(base=5.0), Delay(), 0.0)
    rig, gains = paper_rig(LIMITS + FALLBACK), fallback_gains()
    result = simulate_paths(rig, gains, silent, paths=120, rounds=8)
    assert result.fell == 0
    assert result.fallback_share == pytest.approx(7 / 8)
