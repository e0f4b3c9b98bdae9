"""`auto` keeps up a rig that is unlike its file, and moves it enough for a fit."""

import numpy as np
import pytest

from farloop_design.identification.fitting import identify
from testkit.identification import drawn, recorded, reference, true_plant
from testkit.shipped_rigs import shipped


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "name", ["reference", "pendulum", "cartpole", "reactor", "edukit", "wheel"]
)
def test_on_the_files_own_gains_it_stays_up_for_a_minute_and_fits(name, seed):
    rng, rig = np.random.default_rng(seed), shipped("cartpole" if name == "reference" else name)
    true = reference() if name == "reference" else drawn(rig, rng, 0.25)
    recording, fault = recorded(true, rig.delays, rng, 60, designed_for=rig.plant)
    assert fault is None
    fit = identify(rig.physical, rig.measured, [recording])
    assert fit.poor is None
    np.testing.assert_allclose(fit.physical.plant.B, true_plant(true).B, rtol=0.03, atol=1e-9)


def test_a_cart_three_times_as_quick_as_its_file_is_fitted_as_well():
    rng, rig = np.random.default_rng(0), shipped("dc_cart")
    true = drawn(rig, rng, 0.25)
    assert true_plant(true).A[1, 1] < 2.5 * rig.plant.A[1, 1]
    recording, _ = recorded(true, rig.delays, rng, 20, designed_for=rig.plant)
    found = identify(rig.physical, rig.measured, [recording]).physical.plant
    np.testing.assert_allclose(found.B, true_plant(true).B, rtol=0.03, atol=1e-9)
