"""The keys of a rig file, and what each may hold by itself."""

import re
import unicodedata
from dataclasses import fields
from math import pi
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_type_hints

from pydantic import BaseModel, ConfigDict, PlainValidator, create_model, model_validator

from farloop.files.documents.problems import Problem, nearest, one_of, unexpected
from farloop.files.documents.values import (
    Duration,
    Finite,
    Matrix,
    Numbers,
    Positive,
    each,
    loop_time,
    number,
    word,
)
from farloop.files.rig.faults import read_faults
from farloop_bridge.messages import MAX_FALLBACK
from farloop_design.common.arrays import LARGEST, SMALLEST, Array
from farloop_design.delays.delay_law import Distribution
from farloop_design.loop.observer import LawKind
from farloop_design.loop.timing import TimingRequest
from farloop_design.plant.hardware.description import ByName, Hardware, Push, ScriptedFault
from farloop_design.plant.objective import ObjectiveKind
from farloop_runtime.rig import Limits

LONGEST_NAME = 100
LONGEST_SWING_UP = 600.0  # Seconds. A motor that pumps for longer is getting nowhere.
_ABOVE_ZERO = f"above 0 (from {SMALLEST:g} to {LARGEST:g})"
# Control characters, line breaks, and the invisible marks that reorder text on a screen.
_NOT_IN_A_NAME = re.compile("[\0-\x1f\x7f-\x9f\u200b\u2028-\u202e\u2066-\u2069\ufeff]")


def _name(value: object) -> str:
    if not isinstance(value, str) or not 0 < len(value.strip()) <= LONGEST_NAME:
        raise unexpected(value, f"a name in quotes, of 1 to {LONGEST_NAME} characters")
    if _NOT_IN_A_NAME.search(value):
        raise unexpected(value, "a name with no control or invisible characters")
    return unicodedata.normalize("NFC", value.strip())


def _sign(value: object) -> int:
    return int(number("1 or -1", lambda sign: abs(sign) == 1)(value))


def _period(value: object) -> float | None:
    if isinstance(value, bool):
        return 2 * pi if value else None
    return number(
        f"true for 2π, or a period {_ABOVE_ZERO}", lambda period: SMALLEST <= period <= LARGEST
    )(value)


_reach = number("a number above 0, or inf for no limit", lambda reach: reach > 0)
_chance = number("a chance from 0 to under 1, such as 0.05 for 5%", lambda chance: 0 <= chance < 1)
_scale = number(
    f"a number {_ABOVE_ZERO}; sign = -1 turns a direction",
    lambda scale: SMALLEST <= scale <= LARGEST,
)

Name = Annotated[str, PlainValidator(_name)]
Names = Annotated[list[str], PlainValidator(each(_name))]
Reaches = Annotated[list[float], PlainValidator(each(_reach))]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key in cls.model_fields:
                continue
            if home := _home_of(key, cls):
                raise Problem(f"found this key here, expected it {home}", key)
            raise Problem(f"found an unknown key, expected {one_of(key, cls.model_fields)}", key)
        return table


class PlantTable(Table):
    A: Matrix | None = None
    B: Matrix | None = None
    model: Name | None = None
    drive: Name | None = None
    parameters: dict[str, Finite] | None = None
    states: Names | None = None
    inputs: Names | None = None
    units: dict[str, Name] | None = None
    measured: Names | None = None
    uncertainty: Any = None


class OperatingPointTable(Table):
    state: Numbers | None = None
    input: Numbers | None = None


class DesignTable(Table):
    law: Annotated[LawKind, PlainValidator(word(*get_args(LawKind)))] = "static"
    objective: Annotated[str, PlainValidator(word(*get_args(ObjectiveKind)))] = "lq"
    Q: Matrix | None = None
    R: Matrix | None = None


class TimingTable(Table):
    min_interval: Annotated[Any, PlainValidator(loop_time("auto", shortest=0))] = "auto"
    timeout: Annotated[Any, PlainValidator(loop_time("auto", "none"))] = "auto"
    watchdog: Annotated[Any, PlainValidator(loop_time("none"))] = TimingRequest.watchdog
    fallback: Annotated[Any, PlainValidator(loop_time("none", longest=MAX_FALLBACK))] = None


class LimitsTable(Table):
    input: Reaches | None = None
    state: Reaches | None = None
    engage: Reaches | None = None
    rescue: Reaches | None = None
    safe_input: Numbers | None = None


class SwingUpTable(Table):
    state: Reaches | None = None
    give_up: Annotated[float, PlainValidator(loop_time(longest=LONGEST_SWING_UP))] = Limits.give_up


class ChannelTable(Table):
    scale: Annotated[float, PlainValidator(_scale)] = 1.0
    offset: Finite = 0.0
    sign: Annotated[int, PlainValidator(_sign)] = 1
    wrap: Annotated[float | None, PlainValidator(_period)] = None


class DelayTable(Table):
    base: Duration = 0.0
    distribution: Annotated[Distribution, PlainValidator(word(*get_args(Distribution)))] = (
        "constant"
    )
    mean: Duration = 0.0
    shape: Positive | None = None
    sigma: Positive | None = None


class DelaysTable(Table):
    up: DelayTable = DelayTable()
    down: DelayTable = DelayTable()
    loss: Annotated[float, PlainValidator(_chance)] = 0.0


class PushTable(Table):
    at: Duration
    change: dict[str, Finite]


def _hardware_fields() -> dict[str, Any]:
    """The keys are the fields of Hardware, where every lone number is a time."""
    in_the_file = {
        ByName: dict[str, Finite],
        float: Duration,
        float | None: Duration,
        tuple[str, ...]: Names,
        tuple[Push, ...]: list[PushTable],
        tuple[ScriptedFault, ...]: Annotated[list[ScriptedFault], PlainValidator(read_faults)],
        Array | None: Matrix,
    }
    types = get_type_hints(Hardware)
    return {field.name: (in_the_file[types[field.name]], None) for field in fields(Hardware)}


if TYPE_CHECKING:
    HardwareTable = Table
else:
    HardwareTable = create_model("HardwareTable", __base__=Table, **_hardware_fields())


class LinkTable(Table):
    url: str | None = None


class RigTable(Table):
    version: int | None = None
    name: Name | None = None
    plant: PlantTable = PlantTable()
    operating_point: OperatingPointTable = OperatingPointTable()
    design: DesignTable = DesignTable()
    timing: TimingTable = TimingTable()
    limits: LimitsTable = LimitsTable()
    swing_up: SwingUpTable | None = None
    calibration: dict[str, ChannelTable] = {}
    hardware: HardwareTable = HardwareTable()
    delays: DelaysTable | None = None
    link: LinkTable = LinkTable()


def _home_of(key: str, table: type[Table]) -> str | None:
    """Where a key belongs that is spelled right, but stands under the wrong header."""
    if nearest(key, table.model_fields, cutoff=0.8):
        return None
    if key in ("name", "version"):
        return "at the top of the file, before the first [table]"
    homes = [
        f"[{header}]"
        for header, field in RigTable.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if key in getattr(kind, "model_fields", ())
    ]
    return f"under {' or '.join(homes)}" if homes else None
