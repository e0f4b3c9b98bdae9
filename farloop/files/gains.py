"""Gains files: JSON, written by `design` or typed by hand with only F1 and F2."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, cast

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator

from farloop.files.documents.problems import (
    Problem,
    nearest,
    problems_in,
    shown,
    unexpected,
)
from farloop.files.documents.syntax import parse_json
from farloop.files.documents.values import Matrix, check_version, loop_time, word
from farloop.files.observer import StoredObserver, observer_from
from farloop.files.rig.times import settled
from farloop.files.text_files import MEGABYTE, StrPath, read_text, replace_text
from farloop.version import __version__
from farloop_bridge.messages import MAX_FALLBACK
from farloop_design.common.arrays import Array, shape_words, shaped
from farloop_design.common.errors import InputError
from farloop_design.common.strict_json import strict
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.gains import AnyGains, Gains
from farloop_design.loop.timing import Timing
from farloop_design.plant.hardware.description import MIN_PERIOD
from farloop_runtime.rig import Rig

if TYPE_CHECKING:
    from farloop_design.result import Design

FORMAT = "farloop-gains"
VERSIONS = {"static": 1, "observer": 2, "fallback": 2}
"""A file is written in the oldest version that holds all that is in it."""
MAX_BYTES = 10 * MEGABYTE
_TIME_KEYS = ("min_interval_s", "timeout_s", "watchdog_s")
_JUDGED_KEYS = ("verdict", "reasons", "lambda", "lambda_upper", "delay_margin", "cost")
_JUDGED_IF_PRESENT = (
    "decay_per_s",
    "covers_s",
    "longest_stall_s",
    "survives_stall_s",
    "fallback_share",
)
# A linear model that is computed again, on another machine, differs in its last digits.
_SAME_PLANT = 1e-6


@dataclass(frozen=True, eq=False)
class GainsFile:
    gains: AnyGains
    verdict: str | None
    """As stored by `design`. None in a file typed by hand, or if it no longer applies."""
    document: dict[str, Any]
    """The file's contents, with the gains and times as they will be used."""
    warnings: tuple[str, ...] = ()


_OptionalTime = Annotated[float | None, PlainValidator(loop_time("none"))]
_NullableTime = Annotated[_OptionalTime, BeforeValidator(lambda t: "none" if t is None else t)]


class _StoredPlant(BaseModel):
    model_config = ConfigDict(strict=True)
    A: Matrix
    B: Matrix
    operating_state: Matrix | None = None
    operating_input: Matrix | None = None
    motor_lag_s: Matrix | None = None
    sensor_lag_s: Matrix | None = None
    dead_zone: Matrix | None = None
    friction: Matrix | None = None


class _StoredFallback(BaseModel):
    model_config = ConfigDict(strict=True)
    K: Matrix
    duration_s: Annotated[float, PlainValidator(loop_time(longest=MAX_FALLBACK))]
    tick_s: Annotated[float, PlainValidator(loop_time(shortest=MIN_PERIOD))]


class _Stored(BaseModel):
    """The keys that are read. The rest of what `design` prints is kept, and not checked."""

    model_config = ConfigDict(strict=True)
    min_interval_s: Annotated[float, PlainValidator(loop_time(shortest=0))] | None = None
    timeout_s: _NullableTime = None
    watchdog_s: _NullableTime = None
    verdict: Annotated[str, PlainValidator(word("holds", "at_risk", "fails"))] | None = None
    verdict_for: str | None = None
    plant: _StoredPlant | None = None
    fallback: _StoredFallback | None = None


class _StoredStatic(_Stored):
    F1: Matrix
    F2: Matrix


class _StoredWithObserver(_Stored):
    observer: StoredObserver


def load_gains(path: StrPath, rig: Rig) -> GainsFile:
    """Read a gains file, and check it against the rig that it is to drive."""
    text = read_text(path, "gains file", MAX_BYTES)
    document = parse_json(text, str(path))
    with problems_in(str(path), text):
        stored, gains = _read(document, rig)
    used = gains.to_json() | gains.timing.to_json()
    loaded = GainsFile(gains, stored.verdict, _plain(document | used))
    if doubt := _why_not_judged(stored, gains, rig):
        cure = "For a verdict that applies, use `farloop check -o`, or design again."
        return replace(_lapsed(loaded), warnings=(f"{path} {doubt}. {cure}",))
    return loaded


def with_verdict_for(rig: Rig, loaded: GainsFile) -> GainsFile:
    """Gains may have been loaded against another rig than the one that they drive."""
    plant = loaded.document.get("plant")
    differs = plant and _differences(_StoredPlant.model_validate(plant), rig, loaded.gains.kind)
    return _lapsed(loaded) if differs else loaded


def _lapsed(loaded: GainsFile) -> GainsFile:
    if loaded.verdict == "fails":  # A change is no evidence that failing gains were mended.
        return loaded
    document = loaded.document
    stale = [*_JUDGED_KEYS, *(key for key in _JUDGED_IF_PRESENT if key in document)]
    return replace(loaded, verdict=None, document=document | dict.fromkeys(stale))


def gains_in(document: dict[str, Any], rig: Rig) -> AnyGains:
    """From a gains file's contents, as a run's events keep them."""
    with problems_in("the gains", ""):
        return _read(document, rig)[1]


def _read(document: Any, rig: Rig) -> tuple[_Stored, AnyGains]:
    if _law_of(document) == "observer":
        found = _StoredWithObserver.model_validate(document)
        observer = observer_from(found.observer, _timing(found, rig), rig)
        return found, replace(observer, fallback=_fallback(found, rig))
    stored = _StoredStatic.model_validate(document)
    n, m = rig.plant.n, rig.plant.m
    F1 = _sized("F1", stored.F1, (m, n), "state", rig)
    F2 = _sized("F2", stored.F2, (m, m), "input", rig)
    return stored, Gains(F1, F2, _timing(stored, rig), _fallback(stored, rig))


def _fallback(stored: _Stored, rig: Rig) -> Fallback | None:
    if (own := stored.fallback) is None:
        return None
    if _timing(stored, rig).timeout is None:
        raise Problem("found no timeout, expected one: the fallback takes over at it", "fallback")
    K = _sized("K", own.K, (rig.plant.m, rig.plant.n), "state", rig, "fallback")
    return Fallback(K, own.duration_s, own.tick_s)


def rig_times(rig: Rig) -> Timing:
    """The times for gains that come with none."""
    try:
        return settled(rig.timing)
    except Problem as problem:
        raise InputError(f"[timing] of the rig {shown(rig.name)}: {problem}") from None


def gains_document(design: "Design", rig: Rig, logs: Iterable[StrPath] = ()) -> dict[str, Any]:
    """What `design -o` writes. `logs` names the delay logs; with none, the rig's law was used."""
    law = design.gains.kind if design.gains else "static"
    version = max(
        VERSIONS[law], VERSIONS["fallback"] if design.gains and design.gains.fallback else 1
    )
    header = {"format": FORMAT, "version": version, "farloop": __version__, "rig": rig.name}
    plant = {"states": rig.plant.states, "inputs": rig.plant.inputs} | _plant_entries(rig, law)
    names = [str(log) for log in logs]
    source = "logs" if names else "law"
    origin = {"plant": plant, "delays": {"source": source, "logs": names}}
    return _plain(header | design.to_json() | origin)


def write_gains(path: StrPath, document: dict[str, Any]) -> None:
    """Replace the file in one step. Every number reads back exactly as it is."""
    replace_text(path, _laid_out(strict(document)) + "\n")


def _law_of(document: object) -> str:
    if not isinstance(document, dict):
        raise unexpected(document, 'an object such as {"F1": [[-5.5, -0.8]], "F2": [[-0.8]]}')
    if document.get("format", FORMAT) != FORMAT:
        raise unexpected(document["format"], f'"{FORMAT}"', "format")
    check_version(document, max(VERSIONS.values()))
    # What Design.to_json() gives has no version.
    version = document.get("version", 2 if "observer" in document and "F1" not in document else 1)
    if document.get("fallback") is not None and document.get("version") == 1:
        raise Problem("found a fallback, expected version 2 for that", "version")
    if version > 1 and document.get("law") != "static":
        if document.get("law") != "observer":
            expected = '"observer" or "static". Upgrade Farloop if a newer one wrote this file'
            raise unexpected(document.get("law"), expected, "law")
        if static := next((key for key in ("F1", "F2") if key in document), None):
            raise Problem("found static gains beside an observer, expected one law", static)
        return "observer"
    if "observer" in document and "F1" not in document:
        raise Problem("found an observer, expected version 2 for that", "version")
    if "F1" in document and document["F1"] is None:
        raise Problem("found null, expected gains: `design` found none that stabilise", "F1")
    if "format" in document:
        return "static"
    # Passing over a mistyped time would run the gains with other times than their author meant.
    for key in document:
        if match := nearest(key, {"F1", "F2", "fallback", *_TIME_KEYS} - set(document), cutoff=0.8):
            raise Problem(f'found the unknown key {shown(key)}, expected "{match}"', key)
    return "static"


def _sized(
    name: str, given: Array, shape: tuple[int, int], column: str, rig: Rig, *within: str
) -> Array:
    if (matrix := shaped(given, shape)) is None:
        raise Problem(
            f"found {shape_words(given)}, expected {shape[0]}×{shape[1]}: a row for each input "
            f"and a column for each {column} of the rig {shown(rig.name)}",
            *within,
            name,
        )
    return matrix


def _timing(stored: _Stored, rig: Rig) -> Timing:
    """A time that the file does not give is the rig's."""
    keys = [key for key in _TIME_KEYS if key in stored.model_fields_set]
    given = {key.removesuffix("_s"): getattr(stored, key) for key in keys}
    if stored.min_interval_s is None:
        given.pop("min_interval", None)
    try:
        return settled(replace(rig.timing, **given))
    except Problem as problem:
        taken = "" if len(given) == len(_TIME_KEYS) else ". Times not in this file are the rig's"
        raise Problem(f"{problem}{taken}", "min_interval_s") from None


def _plant_entries(rig: Rig, law: str) -> dict[str, Any]:
    """What the law was judged on."""
    hardware, plant = rig.hardware, rig.plant
    modelled = {
        "motor_lag_s": np.array([hardware.motor_lag]),
        "sensor_lag_s": np.array([hardware.sensor_lag]),
        "dead_zone": np.array([hardware.dead_zone.get(name, 0.0) for name in plant.inputs]),
        "friction": np.array([hardware.friction.get(name, 0.0) for name in plant.states]),
    }
    return {
        "A": rig.plant.A,
        "B": rig.plant.B,
        "operating_state": np.array(rig.operating_x),
        "operating_input": np.array(rig.operating_u),
    } | (modelled if law == "observer" else {})


def _why_not_judged(stored: _Stored, gains: AnyGains, rig: Rig) -> str | None:
    if stored.plant and (differing := _differences(stored.plant, rig, gains.kind)):
        return f"was designed for another plant: its {differing} differs from the rig's"
    # Some released files of static gains have a verdict and no fingerprint.
    accepted = (
        (gains.fingerprint, None)
        if gains.kind == "static" and not gains.fallback
        else (gains.fingerprint,)
    )
    if stored.verdict and stored.verdict_for not in accepted:
        return "has had its gains or times changed since they were judged"
    return None


def _differences(stored: _StoredPlant, rig: Rig, law: str) -> str | None:
    """The first part of the stored plant that is not the rig's."""
    for key, ours in _plant_entries(rig, law).items():
        theirs = getattr(stored, key)
        if theirs is None:
            continue
        floor = 1e-6 * _SAME_PLANT * np.abs(ours).max()
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, _SAME_PLANT, floor):
            return key
    return None


def _plain(document: dict[str, Any]) -> dict[str, Any]:
    return cast("dict[str, Any]", strict(document))


def _laid_out(document: object) -> str:
    """Indented JSON, with each row of numbers on one line."""
    text = json.dumps(document, indent=2, allow_nan=False)
    # A line break cannot stand inside a JSON string, so this matches no text.
    return re.sub(r"\[\n[-+\d.e,\s]+\]", lambda row: json.dumps(json.loads(row[0])), text)
