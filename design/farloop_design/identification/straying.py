"""Whether a running rig still follows the model that it was designed for."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.linalg import LinAlgError

from farloop_design.common.errors import InputError
from farloop_design.identification.estimation import Estimate, Fitter
from farloop_design.identification.quality import sensor_noise
from farloop_design.identification.recording import Recording, cut
from farloop_design.identification.unknowns import list_unknowns
from farloop_design.identification.validation import Forecast, forecast
from farloop_design.plant.physical import PhysicalPlant

# An error must pass both of these to count. The shipped pendulums, 5% off, reach half of that, and
# a cart that is 25% off reaches nearly three times it.
_MOST_UNEXPLAINED = 0.6
_NOISE_LEFT = 6.0  # In a sensor's standard deviations: two of an encoder's steps.
_MENDED = 0.5  # A fit that leaves more of the error than this has met outside forces.


def straying(physical: PhysicalPlant, measured: Sequence[int], recent: Recording) -> str | None:
    """A state that the model predicts badly and a fitted one well, if the rounds show one."""
    with np.errstate(all="ignore"), suppress(InputError, FloatingPointError, LinAlgError):
        data = cut([recent], physical.plant)
        if not np.ptp(data.y[data.seen], axis=0).all():
            return None
        fitter = Fitter(physical, measured, data, list_unknowns(physical, measured, data))

        def predicted(estimate: Estimate) -> Forecast:
            return forecast(fitter.dynamics(estimate.z), estimate.schedule, data, measured)

        before = predicted(filed := fitter.as_filed())
        floors = _NOISE_LEFT * sensor_noise(data, np.exp(filed.noise[1:] / 2))
        excess = before.error / np.maximum(_MOST_UNEXPLAINED * before.motion, floors)
        if excess[worst := int(excess.argmax())] > 1:
            after = predicted(fitter.fit(filed))
            if after.error[worst] < _MENDED * before.error[worst]:
                return physical.plant.states[measured[worst]]
    return None
