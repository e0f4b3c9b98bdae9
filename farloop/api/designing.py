"""Design and check gains from Python, with arrays. Times are seconds."""

from dataclasses import replace
from math import inf
from typing import Any, Literal

from numpy.typing import ArrayLike

from farloop.api.arguments.delays import (
    DelaysLike,
    OneLink,
    delay_source,
    sources_from,
)
from farloop.api.arguments.gains import GainsLike, checked_gains, loaded_gains, own_timing
from farloop.api.arguments.numbers import check_times, loop_time
from farloop.api.arguments.plants import (
    PlantLike,
    linear,
    plant_from,
)
from farloop.files.documents.problems import Problem
from farloop.files.rig.times import settled
from farloop_design import engine
from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError, UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.engine import Design
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.discrete import looks_discrete
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective, ObjectiveKind
from farloop_design.synthesis.candidates import Method
from farloop_design.synthesis.factors import Factorisation, factorise
from farloop_design.synthesis.structures import STATIC
from farloop_design.verdict import Simulator
from farloop_runtime.controller.unattended.fallback import fallback_of
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.simulator import simulator_for


class _DefaultWord(str):
    """A default that can be told from the same value given, since a Rig's own replaces it."""


class _DefaultTime(float):
    """The same, for a number."""


_LQ: Any = _DefaultWord("lq")
_AUTO: Any = _DefaultWord("auto")
_WATCHDOG = _DefaultTime(0.3)
_NO_MINIMUM = _DefaultTime(0.0)
_NO_TIMEOUT = _DefaultTime(inf)


def design(
    plant: PlantLike,
    delays: DelaysLike | None = None,
    *,
    objective: ObjectiveKind = _LQ,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    min_interval: float | Literal["auto"] = _AUTO,
    timeout: float | Literal["auto"] | None = _AUTO,
    watchdog: float | None = _WATCHDOG,
    method: Method = "riccati",
    factorisation: Factorisation | None = None,
    samples: int | None = None,
    seed: int = 0,
    judge: bool = True,
) -> Design:
    """Gains for u_k = F1 x_k + F2 u_{k-1}, and the verdict on them.

    `plant` is (A, B) of dx/dt = A x + B u, or a continuous-time state-space object. `delays` is an
    array of round trips in the order measured, with inf or NaN for a lost round; or a log, or a
    law, a Delay or a frozen scipy distribution; or a list or dict of these, for one set of gains
    that holds on each. `samples` replaces a law by that many draws. The paper's design is
    `objective="fastest", min_interval=0, timeout=None, watchdog=None`.

    `plant` may also be a Rig. It brings its weights, its times and its delay law, where no argument
    gives them, and the verdict includes a simulation of it, as that of `farloop design` does. With
    `law = "observer"` in its file, the result is an observer, which has no F1 and F2.

    With `judge=False` there are gains, λ and the cost, and no verdict, bound or margin.

    If no stabilising gains are found, F1 and F2 are None. Bad input raises InputError.
    """
    plant = plant_from(plant)
    checked = linear(plant)
    weights = _weights(plant, checked, objective, Q, R)
    if isinstance(plant, Rig):
        min_interval = plant.timing.min_interval if min_interval is _AUTO else min_interval
        timeout = plant.timing.timeout if timeout is _AUTO else timeout
        watchdog = plant.timing.watchdog if watchdog is _WATCHDOG else watchdog
    request = TimingRequest(
        "auto" if min_interval == "auto" else loop_time("min_interval", min_interval) or 0.0,
        "auto" if timeout == "auto" else loop_time("timeout", timeout),
        loop_time("watchdog", watchdog),
        plant.timing.fallback if isinstance(plant, Rig) else None,
    )
    check_times(request)
    sources = sources_from(plant, delays)
    if samples is not None:
        laws = [source for source in sources if isinstance(source, DelayLaw)]
        if len(laws) < len(sources):
            raise InputError("samples are drawn from a law; expected a DelayLaw as the delays")
        sources = [engine.sampled(checked, law, request.timeout, samples, seed) for law in laws]
    structure = plant.structure if isinstance(plant, Rig) else STATIC
    result = engine.design(
        checked,
        sources,
        weights,
        request,
        method,
        factorisation,
        _simulator(plant),
        structure,
        judge,
    )
    return replace(result, looks_discrete=_looks_discrete(plant, checked))


def check(
    plant: PlantLike,
    gains: GainsLike,
    delays: DelaysLike | None = None,
    *,
    objective: ObjectiveKind = _LQ,
    Q: ArrayLike | None = None,
    R: ArrayLike | None = None,
    min_interval: float | Literal["auto"] = "auto",
    timeout: float | Literal["auto"] | None = "auto",
    watchdog: float | Literal["auto"] | None = "auto",
    method: Method = "riccati",
) -> Design:
    """The verdict on given gains: a Design, what `load_gains` gave, or (F1, F2).

    A time left as "auto" is the Design's own. For (F1, F2) it is as for a gains file typed by hand:
    a minimum of 1 ms, a watchdog of 300 ms, and a timeout of a third of the watchdog.

    With a Rig for `plant` it is as `farloop check`: the watchdog is the rig's, and so are the
    weights, the delay law and the other times of (F1, F2), where no argument gives them. A fallback
    counts only if the gains and the Rig both have one.
    """
    plant = plant_from(plant)
    checked, gains = linear(plant), loaded_gains(gains, plant)
    own = own_timing(gains)
    asked = plant.timing if isinstance(plant, Rig) else TimingRequest()
    # Stored gains that are too slow for a rig's watchdog are no mistake of the caller's: they fail.
    meets_rig = isinstance(plant, Rig) and own is not None and min_interval == watchdog == "auto"
    if watchdog == "auto":
        watchdog = (asked if isinstance(plant, Rig) else own or asked).watchdog
    watchdog = loop_time("watchdog", watchdog)
    try:
        own = own or settled(replace(asked, watchdog=watchdog))
    except Problem as problem:
        raise InputError(str(problem)) from None
    timing = Timing(
        own.min_interval
        if min_interval == "auto"
        else loop_time("min_interval", min_interval) or 0.0,
        own.timeout if timeout == "auto" else loop_time("timeout", timeout),
        watchdog,
    )
    check_times(replace(timing, watchdog=None) if meets_rig else timing)
    weights = _weights(plant, checked, objective, Q, R)
    given, sources = checked_gains(gains, plant, timing), sources_from(plant, delays)
    if isinstance(plant, Rig):
        given = replace(given, fallback=fallback_of(plant, given))
    result = engine.check(checked, given, sources, weights, method, _simulator(plant))
    return replace(result, looks_discrete=_looks_discrete(plant, checked))


def rate(
    plant: PlantLike,
    gains: GainsLike,
    delays: DelaysLike | None = None,
    min_interval: float = _NO_MINIMUM,
    timeout: float | None = _NO_TIMEOUT,
) -> float:
    """λ alone, as `check` finds it with the same times. It is no verdict.

    A Design or a gains file brings its own times, where no argument gives them. For (F1, F2) there
    is no minimum interval and no timeout. With several links it is the worst one's λ. It is
    infinite if the mean square is unbounded, as when rounds are lost and there is no timeout.
    """
    plant = plant_from(plant)
    gains = loaded_gains(gains, plant)
    own = own_timing(gains) or Timing()
    timing = Timing(
        own.min_interval
        if min_interval is _NO_MINIMUM
        else loop_time("min_interval", min_interval) or 0.0,
        own.timeout if timeout is _NO_TIMEOUT else loop_time("timeout", timeout),
    )
    check_times(timing)
    given = checked_gains(gains, plant, timing)
    if isinstance(plant, Rig):
        given = replace(given, fallback=fallback_of(plant, given))
    return engine.rate_of(linear(plant), given, sources_from(plant, delays))


def _looks_discrete(plant: Rig | Plant, checked: Plant) -> bool:
    return plant.looks_discrete if isinstance(plant, Rig) else looks_discrete(checked)


def moment_factors(
    plant: PlantLike,
    delays: OneLink,
    *,
    factorisation: Factorisation = "theorem",
    min_interval: float = 0.0,
    timeout: float | None = None,
) -> tuple[Array, Array]:
    """G̃_A and G̃_B of the paper's Theorem 2, for LMIs of your own."""
    checked = linear(plant_from(plant))
    timing = Timing(loop_time("min_interval", min_interval) or 0.0, loop_time("timeout", timeout))
    check_times(timing)
    try:
        rounds = intervals(checked, delay_source("delays", delays), timing)
        return factorise(moments(StaticLoop(checked), rounds), factorisation)
    except UnboundedMoments as reason:
        raise InputError(str(reason)) from None


def _weights(
    plant: Rig | Plant,
    checked: Plant,
    kind: ObjectiveKind,
    Q: ArrayLike | None,
    R: ArrayLike | None,
) -> Objective:
    if isinstance(plant, Rig):
        own = plant.objective
        kind = own.kind if kind is _LQ else kind
        Q, R = own.Q if Q is None else Q, own.R if R is None else R
    return Objective.for_plant(checked, "lq" if kind is _LQ else kind, Q, R)


def _simulator(plant: Rig | Plant) -> Simulator | None:
    return simulator_for(plant) if isinstance(plant, Rig) else None
