"""From a rig file's text to a Rig, with the checks that span several keys."""

import re
from dataclasses import replace
from math import inf
from pathlib import Path

from farloop.files.documents.lines import TOKEN
from farloop.files.documents.problems import Problem, located, problems_at, problems_in
from farloop.files.documents.syntax import parse_toml
from farloop.files.documents.values import check_version
from farloop.files.rig.plant import (
    one_for_each,
    read_measured,
    read_plant,
    read_units,
    require_channel,
)
from farloop.files.rig.tables import (
    ChannelTable,
    DelaysTable,
    DelayTable,
    HardwareTable,
    LimitsTable,
    RigTable,
    SwingUpTable,
)
from farloop.files.rig.times import idle_timeout, read_timing
from farloop.files.rig.uncertainty import read_uncertainty
from farloop.files.text_files import MEGABYTE, StrPath, plain_lines, read_text
from farloop_bridge.errors import LinkSettingError
from farloop_bridge.links import parse_url
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.plant.discrete import DISCRETE_TIME_WARNING
from farloop_design.plant.hardware.description import Hardware, Push
from farloop_design.plant.linear import Plant
from farloop_design.plant.models import Model
from farloop_design.plant.objective import Objective
from farloop_runtime.rig import Limits, Rig
from farloop_runtime.rig.calibration import Calibration, Channel
from farloop_runtime.rig.swing_up import check_swing_up_limits, with_swing_up

VERSION = 1
MAX_BYTES = MEGABYTE


def load_rig(path: StrPath, model: Model | None = None) -> Rig:
    """Read a rig file. `model` is your own non-linear plant, in place of the file's."""
    rig = parse_rig(read_text(path, "rig file", MAX_BYTES), str(path), model)
    return replace(rig, folder=Path(path).parent)


def parse_rig(text: str, name: str = "rig.toml", model: Model | None = None) -> Rig:
    """A rig from its TOML. `name` stands for the file in messages, and names a nameless rig."""
    text = plain_lines(text)
    document = parse_toml(text, name)
    with problems_in(name, text):
        check_version(document, VERSION)
        table = RigTable.model_validate(document)
        rig = _rig(table, Path(name).stem, model, _without_comments(text))
    doubts = filter(None, (_discrete_time(rig), idle_timeout(rig.timing)))
    return replace(rig, warnings=tuple(located(doubt, name, text) for doubt in doubts))


def _discrete_time(rig: Rig) -> Problem | None:
    return Problem(DISCRETE_TIME_WARNING, "plant", "A") if rig.looks_discrete else None


def safe_output_in(document: dict[str, object]) -> tuple[float, ...]:
    """The safe input in the board's units, from as much of a parsed file as bears on it."""
    table = RigTable.model_validate(document)
    plant, inputs = table.plant, tuple(table.plant.inputs or ())
    is_named = inputs and set(table.calibration) <= {*inputs, *(plant.states or ())}
    if is_named and plant.model_fields_set.isdisjoint(("model", "A", "B")):
        # Its model is the user's code, which a stop does not run. The names are enough.
        u = one_for_each(table.limits.safe_input, inputs, 0.0, "limits", "safe_input")
        channels = [Channel(**dict(table.calibration.get(name, ()))) for name in inputs]
        return tuple(map(Channel.to_board, channels, u))
    return _rig(table, "rig", None, "").device_config().safe_output


def _rig(table: RigTable, default_name: str, own_model: Model | None, source: str) -> Rig:
    plant, model, x, u = read_plant(table.plant, table.operating_point, own_model)
    design = table.design
    with problems_at("design", keys=("Q", "R")):
        objective = Objective.for_plant(plant, design.objective, design.Q, design.R)
    rig = Rig(
        name=table.name or default_name,
        plant=plant,
        model=model,
        units=read_units(table.plant, plant, model),
        operating_x=x,
        operating_u=u,
        safe_input=one_for_each(table.limits.safe_input, plant.inputs, 0.0, "limits", "safe_input"),
        objective=objective,
        timing=read_timing(table.timing),
        limits=_limits(table.limits, plant),
        calibration=_calibration(table.calibration, plant),
        hardware=_hardware(table.hardware, plant, model),
        delays=None if table.delays is None else _delays(table.delays),
        link=None if table.link.url is None else _url(table.link.url),
        source=source,
        law=design.law,
        sensors=read_measured(table.plant, plant),
    )
    if table.swing_up is not None:
        rig = _swinging(rig, table.swing_up)
    return replace(rig, uncertainty=read_uncertainty(table.plant.uncertainty, rig.physical))


def _swinging(rig: Rig, table: SwingUpTable) -> Rig:
    wide = None
    if table.state is not None:
        wide = one_for_each(table.state, rig.plant.states, inf, "swing_up", "state")
    with problems_at("swing_up"):
        limits = replace(rig.limits, swing_up=wide, give_up=table.give_up)
        rig = with_swing_up(replace(rig, limits=limits))
    with problems_at("swing_up", "state"):
        check_swing_up_limits(rig)
    return rig


def _limits(table: LimitsTable, plant: Plant) -> Limits:
    rescue = one_for_each(table.rescue, plant.states, inf, "limits", "rescue")
    return Limits(
        input=one_for_each(table.input, plant.inputs, inf, "limits", "input"),
        state=one_for_each(table.state, plant.states, inf, "limits", "state"),
        engage=one_for_each(table.engage, plant.states, inf, "limits", "engage"),
        rescue=None if table.rescue is None else rescue,
    )


def _calibration(tables: dict[str, ChannelTable], plant: Plant) -> Calibration:
    names = plant.states + plant.inputs
    for name, table in tables.items():
        require_channel(name, plant, "calibration")
        if table.wrap is not None and name in plant.inputs:
            raise Problem("found `wrap` on an input, expected it on an angle", "calibration", name)
    channels = tuple(Channel(**dict(tables.get(name, ()))) for name in names)
    return Calibration(channels[: plant.n], channels[plant.n :])


def _hardware(table: HardwareTable, plant: Plant, model: Model | None) -> Hardware:
    given = {key: getattr(table, key) for key in table.model_fields_set}
    if "pushes" in given:
        given["pushes"] = [Push(**dict(push)) for push in given["pushes"]]
    if "B" in given and given["B"].shape == (plant.n,):
        given["B"] = given["B"].reshape(plant.n, 1)
    given |= {key: tuple(value) for key, value in given.items() if isinstance(value, list)}
    hardware = Hardware(**given)
    with problems_at("hardware", keys=given):
        hardware.check(plant, model)
    return hardware


def _delays(table: DelaysTable) -> DelayLaw:
    return DelayLaw(_delay(table.up, "up"), _delay(table.down, "down"), table.loss)


def _delay(table: DelayTable, direction: str) -> Delay:
    if table.mean and "distribution" not in table.model_fields_set:
        raise Problem("found a mean alone, expected its `distribution` too", "delays", direction)
    with problems_at("delays", direction, keys=table.model_fields_set):
        return Delay(**dict(table))


def _url(text: str) -> str:
    try:
        parse_url(text)
    except LinkSettingError as error:
        raise Problem(str(error), "link", "url") from None
    return text


def _without_comments(text: str) -> str:
    """Comments stay out of logs and reports: an old URL with its password is a common one."""
    code = TOKEN.sub(lambda token: "" if token[0].startswith("#") else token[0], text)
    lines = "\n".join(line.rstrip() for line in code.split("\n"))
    return re.sub(r"\n{3,}", "\n\n", lines).strip() + "\n"
