"""From a plant as its file has it, and logs, to the plant as it is."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from farloop_design.common.errors import InputError
from farloop_design.identification.confidence import Confidence
from farloop_design.identification.estimation import Fitter
from farloop_design.identification.quality import poor_prediction, too_little_motion, too_loose
from farloop_design.identification.recording import FAST_STEP, Recording, cut
from farloop_design.identification.result import Figure, Identification, TooQuiet
from farloop_design.identification.unknowns import Kind, list_unknowns, with_values
from farloop_design.identification.validation import forecast
from farloop_design.plant.modes import fastest_pole
from farloop_design.plant.physical import PhysicalPlant

_FEWEST_SAMPLES = 30  # Two to a block.
_TOO_COARSE = 1.25  # A step this much too long for the fitted plant calls for a second fit.
_MOST_STEP = 2.7  # Over a pole. Runge-Kutta is unstable beyond, so no sound fit has such a pole.


def identify(
    physical: PhysicalPlant, measured: Sequence[int], recordings: Sequence[Recording]
) -> Identification:
    """`measured` are the states in the recordings' columns. Raises TooQuiet, or InputError."""
    found, step = _fit(physical, measured, recordings, 0.0)
    # A rig much faster than its file was integrated too coarsely, and is yet faster than it seems.
    fastest = min(fastest_pole(found.physical.plant), _MOST_STEP / step)
    if fastest * step > _TOO_COARSE * FAST_STEP:
        found, _ = _fit(physical, measured, recordings, _TOO_COARSE * fastest)
    return found


def _fit(
    physical: PhysicalPlant,
    measured: Sequence[int],
    recordings: Sequence[Recording],
    fastest: float,
) -> tuple[Identification, float]:
    """Also the step of its integration: one that nine in ten are within."""
    data = cut(recordings, physical.plant, fastest)
    names = tuple(physical.plant.states[i] for i in measured)
    if (count := np.count_nonzero(data.seen)) < _FEWEST_SAMPLES:
        raise TooQuiet(f"it has only {count} samples to use, in {data.seconds:.2g} s")
    if reason := too_little_motion(names, data):
        raise TooQuiet(reason)
    unknowns = list_unknowns(physical, measured, data)
    fitter = Fitter(physical, measured, data, unknowns)
    with np.errstate(all="ignore"):
        try:
            new = old = fitter.as_filed()
        except np.linalg.LinAlgError:
            raise InputError(
                "the rig's model cannot follow the log at all; expected a log of this plant, in "
                "the model's units"
            ) from None
        with suppress(FloatingPointError, np.linalg.LinAlgError):  # it is then judged as filed
            new = fitter.fit(old)
        before, after = (
            forecast(fitter.dynamics(each.z), each.schedule, data, measured) for each in (old, new)
        )
    fitted, confidence = with_values(physical, unknowns, new.z), Confidence(physical, unknowns, new)
    poor = poor_prediction(names, data, after, np.exp(new.noise[1:] / 2))
    if not poor and (reason := too_loose(fitted.plant, data, confidence.pole, confidence.margins)):
        raise TooQuiet(reason)

    def of(*kinds: Kind) -> dict[str, Figure]:
        return {
            each.name: found for each, found in confidence.figures.items() if each.kind in kinds
        }

    found = Identification(
        poor=poor,
        physical=fitted,
        parameters=of("parameter", "entry"),
        offsets=of("offset"),
        motor_lag=of("motor_lag")[""],
        dead_zone=of("dead_zone"),
        friction=of("friction"),
        pole=confidence.pole,
        margins=confidence.margins,
        unidentified=confidence.unidentified,
        uncertainty=confidence.uncertainty,
        seconds=data.seconds,
        measured=names,
        before=before,
        after=after,
    )
    return found, float(np.quantile(data.h[data.h > 0], 0.9))
