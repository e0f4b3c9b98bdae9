"""Gains, checked against the plant that they are for."""

from dataclasses import replace
from os import PathLike
from typing import TypeAlias

from numpy.typing import ArrayLike

from farloop.api.arguments.plants import linear
from farloop.api.messages import with_warnings_logged
from farloop.files.gains import GainsFile, load_gains
from farloop.files.text_files import StrPath
from farloop_design.common.arrays import finite_array, shape_words, shaped
from farloop_design.common.errors import InputError
from farloop_design.engine import Design
from farloop_design.loop.gains import AnyGains, Gains
from farloop_design.loop.observer import Observer
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_runtime.laws.linear import on_rig
from farloop_runtime.rig import Rig

GainsLike: TypeAlias = Design | GainsFile | AnyGains | tuple[ArrayLike, ArrayLike] | StrPath


def loaded_gains(gains: GainsLike, plant: Rig | Plant) -> GainsLike:
    if not isinstance(gains, str | PathLike):
        return gains
    if not isinstance(plant, Rig):
        raise InputError("gains is a file's name; expected a Rig for the plant, to read it against")
    return with_warnings_logged(load_gains(gains, plant))


def own_timing(gains: GainsLike) -> Timing | None:
    if isinstance(gains, GainsFile):
        return gains.gains.timing
    return gains.timing if isinstance(gains, Design | Gains | Observer) else None


def checked_gains(gains: GainsLike, rig: Rig | Plant, timing: Timing) -> AnyGains:
    plant, fallback = linear(rig), None
    if isinstance(gains, Design | GainsFile):
        if gains.gains is None:
            raise InputError("the Design has no gains, since none stabilise; expected gains")
        gains = gains.gains
    if isinstance(gains, Observer):
        return _checked_observer(replace(gains, timing=timing), rig)
    if isinstance(gains, Gains):
        fallback, gains = gains.fallback, (gains.F1, gains.F2)
    if not isinstance(gains, tuple | list) or len(gains) != 2:
        raise InputError(f"gains is a {type(gains).__name__}; expected (F1, F2), or a Design")
    matrices = []
    for name, given, columns in (("F1", gains[0], plant.n), ("F2", gains[1], plant.m)):
        array = finite_array(name, given)
        if (matrix := shaped(array, (plant.m, columns))) is None:
            raise InputError(f"{name} is {shape_words(array)}; expected {plant.m}×{columns}")
        matrices.append(matrix)
    return Gains(matrices[0], matrices[1], timing, fallback)


def _checked_observer(observer: Observer, rig: Rig | Plant) -> Observer:
    if isinstance(rig, Rig):
        return on_rig(rig, observer)
    given, own = linear(rig).B, observer.estimator.plant.B
    if given.shape != own.shape:
        raise InputError(f"B is {shape_words(given)}; expected the observer's {shape_words(own)}")
    return observer
