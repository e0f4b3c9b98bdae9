"""Simulate a rig from Python."""

import warnings
from dataclasses import replace
from os import PathLike
from typing import TypeAlias

from numpy.typing import ArrayLike

from farloop.api.arguments.delays import OneLink, delays_from
from farloop.api.arguments.gains import checked_gains, loaded_gains, own_timing
from farloop.api.arguments.plants import (
    PlantLike,
    rig_from,
    rig_or_plant,
    vector_from,
)
from farloop.files.gains import GainsFile, load_gains, rig_times
from farloop.files.reference import ReferenceLike, reference_from
from farloop.files.text_files import StrPath
from farloop_design.common.errors import InputError
from farloop_design.loop.gains import AnyGains
from farloop_design.result import Design
from farloop_runtime.laws.function import FunctionLaw, LawFunction
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.paths import PATHS, simulate_paths
from farloop_runtime.simulation.tally import Simulation

ControllerLike: TypeAlias = Design | GainsFile | tuple[ArrayLike, ArrayLike] | StrPath | LawFunction


def simulate(
    rig: PlantLike,
    controller: ControllerLike,
    delays: OneLink | None = None,
    *,
    x0: ArrayLike | None = None,
    paths: int = PATHS,
    rounds: int | None = None,
    duration: float | None = None,
    start_row: int | None = None,
    seed: int = 0,
    swing_up: bool = False,
    law: LawFunction | None = None,
    reference: ReferenceLike | None = None,
) -> Simulation:
    """Run the real device logic in virtual time, and count the falls.

    `rig` is a rig or its file; or with no limits and ideal hardware, your own `Model`, (A, B) or a
    state-space system. `controller` is a Design, a gains file, (F1, F2), or a function
    (t, x_k, u_{k-1}) -> u_k; t starts at 0 on each path. `law` is such a function too, but has the
    gains as its safety net. `reference` is a file, or a function of time. `delays` is a log, its
    file, an array of round trips, a law, a Delay or a scipy distribution: by default the rig's.
    A path has 300 `rounds`, unless it has a `duration` in seconds. With `swing_up` it starts
    hanging, and has about 20 s. A log begins at `start_row`, from 1, or else at a random row.
    """
    loaded = _simulated_rig(rig, controller)
    gains, link = _law_from(loaded, controller), delays_from(loaded, delays)
    if law is not None and isinstance(gains, FunctionLaw):
        raise InputError("controller is a function; with `law`, expected gains, as its safety net")
    if link is None:
        raise InputError(f"the rig {loaded.name!r} has no [delays] law; add one, or give delays")
    start = vector_from(x0)
    followed, doubts = (None, []) if reference is None else reference_from(reference, loaded)
    result = simulate_paths(
        loaded,
        gains,
        link,
        x0=start,
        paths=paths,
        rounds=rounds,
        duration=duration,
        start_row=start_row,
        seed=seed,
        swing_up=swing_up,
        own=law,
        reference=followed,
    )
    for text in doubts + result.warnings:  # pytest shows these even when the test passes
        warnings.warn(text, stacklevel=2)
    return result


def _simulated_rig(rig: PlantLike, controller: ControllerLike) -> Rig:
    """A linear plant alone has the times and weights of its Design, or else those of `check`."""
    plant = rig_or_plant(rig)
    if isinstance(plant, Rig):
        return plant
    bare = rig_from(plant)
    if isinstance(controller, str | PathLike):
        controller = load_gains(controller, bare)
    if not isinstance(controller, Design | GainsFile) or (gains := controller.gains) is None:
        return bare
    problem = controller.problem if isinstance(controller, Design) else None
    fits = problem is not None and problem.plant.B.shape == plant.B.shape
    fallback = gains.fallback.duration if gains.fallback else None
    timing = replace(bare.timing, watchdog=gains.timing.watchdog, fallback=fallback)
    return replace(bare, timing=timing, objective=(problem if problem and fits else bare).objective)


def _law_from(rig: Rig, controller: ControllerLike) -> AnyGains | FunctionLaw:
    if callable(controller):
        return FunctionLaw(controller, rig_times(rig))
    gains = loaded_gains(controller, rig)
    return checked_gains(gains, rig, own_timing(gains) or rig_times(rig))
