"""From gains as they are designed and stored to the `Law` that runs them on a rig."""

from dataclasses import replace

from farloop_design.common.errors import InputError
from farloop_design.loop.gains import AnyGains
from farloop_design.loop.observer import Observer
from farloop_design.synthesis.observer import lags_of
from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.observer import ObserverLaw
from farloop_runtime.laws.static import StaticLaw
from farloop_runtime.rig import Rig


def law_for(rig: Rig, gains: AnyGains) -> Law:
    """An observer's table takes milliseconds, so call this away from a running loop."""
    if isinstance(gains, Observer):
        return ObserverLaw(rig, on_rig(rig, gains))
    return StaticLaw(rig, gains)


def on_rig(rig: Rig, observer: Observer) -> Observer:
    """To be judged behind this rig's lags. Raises InputError if it does not fit the rig."""
    ours, theirs = rig.plant, observer.estimator.plant
    if (ours.states, ours.inputs) != (theirs.states, theirs.inputs):
        raise InputError(
            f"the observer is for {', '.join(theirs.states + theirs.inputs)}; expected the states "
            f"and inputs of the rig, {', '.join(ours.states + ours.inputs)}"
        )
    measured = observer.estimator.lags.measured
    if missing := [ours.states[i] for i in measured if i not in rig.sensed]:
        raise InputError(
            f"the observer reads {', '.join(missing)}, which is not in the rig's plant.measured. "
            "Design it again"
        )
    lags = lags_of(rig.hardware, measured)
    return observer if lags == observer.true_lags else replace(observer, true_lags=lags)
