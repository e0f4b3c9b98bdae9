"""Simulate a rig from Python."""

import warnings
from os import PathLike
from typing import TypeAlias, cast

from numpy.typing import ArrayLike

from farloop.api.arguments import OneLink, delay_source, plant_from, with_warnings_logged
from farloop.api.designing import checked_gains, own_timing
from farloop.files.gains import GainsFile, load_gains, rig_times
from farloop.files.text_files import StrPath
from farloop_bridge.messages import Vector
from farloop_design.common.arrays import finite_array
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.gains import AnyGains
from farloop_design.plant.models import Model
from farloop_design.result import Design
from farloop_runtime.laws.function import FunctionLaw, LawFunction
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.paths import PATHS, simulate_paths
from farloop_runtime.simulation.tally import Simulation

RigLike: TypeAlias = Rig | StrPath | Model
DelaysLike: TypeAlias = OneLink | StrPath | None
ControllerLike: TypeAlias = Design | GainsFile | tuple[ArrayLike, ArrayLike] | StrPath | LawFunction


def simulate(
    rig: RigLike,
    controller: ControllerLike,
    delays: DelaysLike = None,
    *,
    x0: ArrayLike | None = None,
    paths: int = PATHS,
    rounds: int | None = None,
    duration: float | None = None,
    start_row: int | None = None,
    seed: int = 0,
    swing_up: bool = False,
) -> Simulation:
    """Run the real device logic in virtual time, and count the falls.

    `rig` is a rig, its file, or your own `Model` with no limits and ideal hardware. `controller` is
    a Design, a gains file, (F1, F2), or a function (t, x_k, u_{k-1}) -> u_k; t starts at 0 on each
    path. `delays` is a log, its file, an array of round trips, or a law: by default the rig's.
    A path has 300 `rounds`, unless it has a `duration` in seconds. With `swing_up` it starts
    hanging, and has about 20 s. A log begins at `start_row`, from 1, or else at a random row.
    """
    loaded = rig_from(rig)
    law, link = _law_from(loaded, controller), delays_from(loaded, delays)
    if link is None:
        raise InputError(f"the rig {loaded.name!r} has no [delays] law; add one, or give delays")
    start = vector_from(x0)
    result = simulate_paths(
        loaded,
        law,
        link,
        x0=start,
        paths=paths,
        rounds=rounds,
        duration=duration,
        start_row=start_row,
        seed=seed,
        swing_up=swing_up,
    )
    for text in result.warnings:  # pytest shows these even when the test passes
        warnings.warn(text, stacklevel=2)
    return result


def rig_from(rig: RigLike) -> Rig:
    if isinstance(rig, Rig | Model | str | PathLike):
        return cast(Rig, plant_from(rig))
    raise InputError(f"rig is a {type(rig).__name__}; expected a rig, its file, or a Model")


def delays_from(rig: Rig, delays: DelaysLike) -> DelayLog | DelayLaw | None:
    return rig.delays if delays is None else delay_source("delays", delays)


def vector_from(x0: ArrayLike | None) -> Vector | None:
    return None if x0 is None else tuple(finite_array("x0", x0).ravel().tolist())


def _law_from(rig: Rig, controller: ControllerLike) -> AnyGains | FunctionLaw:
    if isinstance(controller, str | PathLike):
        controller = with_warnings_logged(load_gains(controller, rig))
    if callable(controller):
        return FunctionLaw(controller, rig_times(rig))
    return checked_gains(controller, rig, own_timing(controller) or rig_times(rig))
