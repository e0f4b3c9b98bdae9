"""Design and check gains from Python, with arrays. Times are seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from numbers import Real
from typing import Any, Literal, Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from farloop.files.documents.problems import Problem
from farloop.files.gains import GainsFile
from farloop.files.rig.times import check_min_interval, settled
from farloop_design import engine
from farloop_design.common.arrays import Array, finite_array, real_array, shape_words, shaped
from farloop_design.common.durations import LONGEST_TIME, SHORTEST_DELAY
from farloop_design.common.errors import InputError, UnboundedMoments
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.readers import is_sorted
from farloop_design.engine import Design, Source
from farloop_design.loop.gains import AnyGains, Gains
from farloop_design.loop.intervals import intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import moments
from farloop_design.loop.observer import Observer
from farloop_design.loop.timing import Timing, TimingRequest
from farloop_design.plant.discrete import looks_discrete
from farloop_design.plant.linear import Plant
from farloop_design.plant.objective import Objective, ObjectiveKind
from farloop_design.synthesis.candidates import Method
from farloop_design.synthesis.factors import Factorisation, factorise
from farloop_design.synthesis.structures import STATIC
from farloop_design.verdict import Simulator
from farloop_runtime.controller.unattended.fallback import fallback_of
from farloop_runtime.laws.linear import on_rig
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.simulator import simulator_for


class StateSpace(Protocol):
    """Such as python-control's or scipy.signal's."""

    @property
    def A(self) -> ArrayLike: ...
    @property
    def B(self) -> ArrayLike: ...


PlantLike: TypeAlias = Rig | StateSpace | tuple[ArrayLike, ArrayLike]
OneLink: TypeAlias = ArrayLike | DelayLog | DelayLaw
DelaysLike: TypeAlias = OneLink | Sequence[OneLink] | Mapping[str, OneLink]
GainsLike: TypeAlias = Design | GainsFile | tuple[ArrayLike, ArrayLike]


class _DefaultWord(str):
    """A default that can be told from the same value given, since a Rig's own replaces it."""


class _DefaultTime(float):
    """The same, for a number."""


_LQ: Any = _DefaultWord("lq")
_AUTO: Any = _DefaultWord("auto")
_WATCHDOG = _DefaultTime(0.3)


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
) -> Design:
    """Gains for u_k = F1 x_k + F2 u_{k-1}, and the verdict on them.

    `plant` is (A, B) of dx/dt = A x + B u, or a continuous-time state-space object. `delays` is an
    array of round trips in the order measured, with inf or NaN for a lost round; or a log, or a
    law; or a list or dict of these, for one set of gains that holds on each. `samples` replaces a
    law by that many draws. The paper's design is `objective="fastest", min_interval=0,
    timeout=None, watchdog=None`.

    `plant` may also be a Rig. It brings its weights, its times and its delay law, where no argument
    gives them, and the verdict includes a simulation of it, as that of `farloop design` does. With
    `law = "observer"` in its file, the result is an observer, which has no F1 and F2.

    If no stabilising gains are found, F1 and F2 are None. Bad input raises InputError.
    """
    checked = _plant(plant)
    weights = _weights(plant, checked, objective, Q, R)
    if isinstance(plant, Rig):
        min_interval = plant.timing.min_interval if min_interval is _AUTO else min_interval
        timeout = plant.timing.timeout if timeout is _AUTO else timeout
        watchdog = plant.timing.watchdog if watchdog is _WATCHDOG else watchdog
    request = TimingRequest(
        "auto" if min_interval == "auto" else _time("min_interval", min_interval) or 0.0,
        "auto" if timeout == "auto" else _time("timeout", timeout),
        _time("watchdog", watchdog),
        plant.timing.fallback if isinstance(plant, Rig) else None,
    )
    _check_times(request)
    sources = _sources(_delays_or_law(plant, delays))
    if samples is not None:
        laws = [source for source in sources if isinstance(source, DelayLaw)]
        if len(laws) < len(sources):
            raise InputError("samples are drawn from a law; expected a DelayLaw as the delays")
        sources = [engine.sampled(checked, law, request.timeout, samples, seed) for law in laws]
    structure = plant.structure if isinstance(plant, Rig) else STATIC
    result = engine.design(
        checked, sources, weights, request, method, factorisation, _simulator(plant), structure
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
    checked = _plant(plant)
    own = own_timing(gains)
    asked = plant.timing if isinstance(plant, Rig) else TimingRequest()
    if watchdog == "auto":
        watchdog = (asked if isinstance(plant, Rig) else own or asked).watchdog
    watchdog = _time("watchdog", watchdog)
    try:
        own = own or settled(replace(asked, watchdog=watchdog))
    except Problem as problem:
        raise InputError(str(problem)) from None
    timing = Timing(
        own.min_interval if min_interval == "auto" else _time("min_interval", min_interval) or 0.0,
        own.timeout if timeout == "auto" else _time("timeout", timeout),
        watchdog,
    )
    _check_times(timing)
    weights = _weights(plant, checked, objective, Q, R)
    given, sources = checked_gains(gains, plant, timing), _sources(_delays_or_law(plant, delays))
    if isinstance(plant, Rig):
        given = replace(given, fallback=fallback_of(plant, given))
    result = engine.check(checked, given, sources, weights, method, _simulator(plant))
    return replace(result, looks_discrete=_looks_discrete(plant, checked))


def _looks_discrete(plant: PlantLike, checked: Plant) -> bool:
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
    checked = _plant(plant)
    timing = Timing(_time("min_interval", min_interval) or 0.0, _time("timeout", timeout))
    _check_times(timing)
    try:
        rounds = intervals(checked, delay_source("delays", delays), timing)
        return factorise(moments(StaticLoop(checked), rounds), factorisation)
    except UnboundedMoments as reason:
        raise InputError(str(reason)) from None


def _weights(
    plant: PlantLike, checked: Plant, kind: ObjectiveKind, Q: ArrayLike | None, R: ArrayLike | None
) -> Objective:
    if isinstance(plant, Rig):
        own = plant.objective
        kind = own.kind if kind is _LQ else kind
        Q, R = own.Q if Q is None else Q, own.R if R is None else R
    return Objective.for_plant(checked, "lq" if kind is _LQ else kind, Q, R)


def _delays_or_law(plant: PlantLike, delays: DelaysLike | None) -> DelaysLike:
    if delays is not None:
        return delays
    if isinstance(plant, Rig) and plant.delays is not None:
        return plant.delays
    raise InputError("delays is None; expected round trips, a log, a law, or a Rig that has a law")


def _simulator(plant: PlantLike) -> Simulator | None:
    return simulator_for(plant) if isinstance(plant, Rig) else None


def _plant(plant: PlantLike) -> Plant:
    if isinstance(plant, Rig):
        return plant.plant
    if isinstance(plant, tuple | list) and len(plant) == 2:
        return Plant.from_arrays(*plant)
    if isinstance(plant, tuple) or not (hasattr(plant, "A") and hasattr(plant, "B")):
        raise InputError(
            f"plant is a {type(plant).__name__}; expected (A, B), or a state-space object, or a Rig"
        )
    if step := getattr(plant, "dt", None):
        raise InputError(f"plant is discrete, with dt = {step}; expected a continuous-time plant")
    if isinstance(plant, Plant):
        return Plant.from_arrays(plant.A, plant.B, plant.states, plant.inputs)
    labels = (getattr(plant, name, None) for name in ("state_labels", "input_labels"))
    return Plant.from_arrays(plant.A, plant.B, *labels)


def _sources(delays: DelaysLike) -> list[Source]:
    if isinstance(delays, Mapping):
        named = {str(name): delay_source(str(name), each) for name, each in delays.items()}
        return [replace(s, name=n) if isinstance(s, DelayLog) else s for n, s in named.items()]
    if isinstance(delays, list | tuple) and delays and not isinstance(delays[0], Real | None):
        if all(isinstance(row, list | tuple) and len(row) <= 2 for row in delays):
            raise InputError(
                "delays is a list of rows; expected one round trip for each round, in a flat list"
            )
        return [delay_source(f"log {i + 1}", each) for i, each in enumerate(delays)]
    return [delay_source("delays", delays)]


def delay_source(name: str, delays: object) -> Source:
    if isinstance(delays, DelayLog | DelayLaw):
        return delays
    if isinstance(delays, str) or hasattr(delays, "__fspath__"):
        raise InputError(f"{name} is a file's name; expected round trips. Use farloop.read_log")
    if isinstance(delays, list | tuple):
        delays = [inf if each is None else each for each in delays]
    if isinstance(delays, np.ma.MaskedArray):
        delays = np.ma.filled(delays.astype(np.float64), inf)
    seconds = real_array(name, delays)  # type: ignore[arg-type]
    if not seconds.ndim or not seconds.size or seconds.size != max(seconds.shape):
        raise InputError(
            f"{name} is {shape_words(seconds)}; expected one round trip for each round. "
            "Give several logs as a list of arrays"
        )
    seconds = np.where(np.isnan(seconds), inf, seconds).reshape(-1)
    if seconds.min() < 0:
        place = int(np.argmax(seconds < 0))
        raise InputError(f"{name}[{place}] is {seconds[place]:g}; expected seconds, 0 or more")
    if (absurd := (seconds > LONGEST_TIME) & (seconds < inf)).any():
        place = int(absurd.argmax())
        raise InputError(
            f"{name}[{place}] is {seconds[place]:g}; expected at most {LONGEST_TIME:g} seconds, "
            "or inf for a lost round"
        )
    seconds[seconds < SHORTEST_DELAY] = 0.0
    return DelayLog(seconds, name=name, is_sorted=is_sorted(seconds))


def own_timing(gains: GainsLike) -> Timing | None:
    if isinstance(gains, GainsFile):
        return gains.gains.timing
    return gains.timing if isinstance(gains, Design) else None


def checked_gains(gains: GainsLike, rig: PlantLike, timing: Timing) -> AnyGains:
    plant, fallback = _plant(rig), None
    if isinstance(gains, Design | GainsFile):
        if gains.gains is None:
            raise InputError("the Design has no gains, since none stabilise; expected gains")
        if isinstance(gains.gains, Observer):
            return _checked_observer(replace(gains.gains, timing=timing), rig)
        fallback = gains.gains.fallback
        gains = gains.gains.F1, gains.gains.F2
    if not isinstance(gains, tuple | list) or len(gains) != 2:
        raise InputError(f"gains is a {type(gains).__name__}; expected (F1, F2), or a Design")
    matrices = []
    for name, given, columns in (("F1", gains[0], plant.n), ("F2", gains[1], plant.m)):
        array = finite_array(name, given)
        if (matrix := shaped(array, (plant.m, columns))) is None:
            raise InputError(f"{name} is {shape_words(array)}; expected {plant.m}×{columns}")
        matrices.append(matrix)
    return Gains(matrices[0], matrices[1], timing, fallback)


def _checked_observer(observer: Observer, rig: PlantLike) -> Observer:
    if isinstance(rig, Rig):
        return on_rig(rig, observer)
    given, own = _plant(rig).B, observer.estimator.plant.B
    if given.shape != own.shape:
        raise InputError(f"B is {shape_words(given)}; expected the observer's {shape_words(own)}")
    return observer


def _time(name: str, value: object) -> float | None:
    if name != "min_interval" and (value is None or value == inf):
        return None
    if isinstance(value, Real) and not isinstance(value, bool):
        seconds = cast(float, value)
        if SHORTEST_DELAY <= seconds <= LONGEST_TIME or (seconds == 0 and name == "min_interval"):
            return float(seconds)
        if 0 < seconds < inf:
            span = f"from {SHORTEST_DELAY:g} to {LONGEST_TIME:g}"
            raise InputError(f"{name} is {value!r}; expected a number of seconds {span}")
    wanted = "0 or more" if name == "min_interval" else "above 0, or None"
    raise InputError(f"{name} is {value!r}; expected a number of seconds, {wanted}")


def _check_times(times: Timing | TimingRequest) -> None:
    try:
        check_min_interval(times)
    except Problem as problem:
        raise InputError(str(problem)) from None
