"""`[plant]` and `[operating_point]`: the equations, their names, and the point they are held at."""

from dataclasses import replace

from farloop.files.documents.problems import Problem, one_of, problems_at, shown, unexpected
from farloop.files.rig.tables import OperatingPointTable, PlantTable
from farloop_bridge.messages import Vector
from farloop_design.delays.readers.run_columns import COLUMNS
from farloop_design.plant.linear import Plant
from farloop_design.plant.models import MODELS, Model, drives_of


def read_plant(
    table: PlantTable, point: OperatingPointTable, own_model: Model | None
) -> tuple[Plant, Model | None, Vector, Vector]:
    """The linear plant, the non-linear one if there is one, and the operating point's x and u."""
    model = _model(table, own_model)
    if model is None:
        plant = _linear_plant(table)
        return plant, None, *_operating_point(point, plant.states, plant.inputs)
    x, u = _operating_point(point, model.states, model.inputs)
    with problems_at("operating_point" if point.model_fields_set else "plant"):
        if point.state is not None and point.input is None:
            u = model.holding_input(x) or u
        return model.linearise(x, u), model, x, u


def read_units(table: PlantTable, plant: Plant, model: Model | None) -> dict[str, str]:
    if model is not None and model.units:
        if table.units is not None:
            raise Problem("found units, expected none: the model has its own", "plant", "units")
        return dict(model.units)
    for name in table.units or {}:
        require_channel(name, plant, "plant", "units")
    return table.units or {}


def read_measured(table: PlantTable, plant: Plant) -> tuple[str, ...] | None:
    """In the states' own order, which is also the order in which a plant sends them."""
    if table.measured is None:
        return None
    for index, name in enumerate(table.measured):
        if name not in plant.states:
            raise unexpected(name, one_of(name, plant.states), "plant", "measured", index)
    ordered = [name for name in plant.states if name in table.measured]
    if not ordered or table.measured != ordered:
        expected = f"some of {', '.join(plant.states)}, each once and in that order"
        raise unexpected(table.measured, expected, "plant", "measured")
    return tuple(ordered)


def require_channel(name: str, plant: Plant, *table: str) -> None:
    names = plant.states + plant.inputs
    if name not in names:
        raise Problem(f"found no such state or input, expected {one_of(name, names)}", *table, name)


def one_for_each(
    given: list[float] | None, names: tuple[str, ...], default: float, *place: str
) -> Vector:
    if given is None:
        return (default,) * len(names)
    if len(given) != len(names):
        raise unexpected(given, f"{len(names)}, for {', '.join(names)}", *place)
    return tuple(given)


def _operating_point(
    point: OperatingPointTable, states: tuple[str, ...], inputs: tuple[str, ...]
) -> tuple[Vector, Vector]:
    return (
        one_for_each(point.state, states, 0.0, "operating_point", "state"),
        one_for_each(point.input, inputs, 0.0, "operating_point", "input"),
    )


def _linear_plant(table: PlantTable) -> Plant:
    if table.parameters is not None:
        raise Problem("found parameters, expected them with a `model` only", "plant", "parameters")
    if table.A is None or table.B is None:
        found = "no B" if table.A is not None else "no A" if table.B is not None else "no plant"
        expected = f"the matrices A and B under [plant], or a `model` ({', '.join(MODELS)})"
        expected += ", or your own by --model FILE.py:NAME" if found == "no plant" else ""
        raise Problem(f"found {found}, expected {expected}", "plant")
    _check_names(table.states or [], table.inputs or [])
    with problems_at("plant", keys=PlantTable.model_fields):
        return Plant.from_arrays(table.A, table.B, table.states, table.inputs)


def _model(table: PlantTable, own_model: Model | None) -> Model | None:
    if table.drive is not None and table.model is None:
        raise Problem("found a drive, expected it with a built-in `model` only", "plant", "drive")
    if own_model is None and table.model is None:
        return None
    for key in ("A", "B", "model") if own_model else ("A", "B"):
        if key in table.model_fields_set:
            raise Problem(f"found `{key}` as well as a model, expected one plant", "plant", key)
    model = own_model or MODELS.get(table.model or "")
    if model is None:
        raise unexpected(table.model, one_of(table.model, MODELS), "plant", "model")
    drives = {} if own_model else drives_of(model.name)
    if table.drive is not None:
        if table.drive not in drives:
            expected = f"a drive that {model.name} has: {one_of(table.drive, drives)}"
            raise unexpected(table.drive, expected, "plant", "drive")
        model = drives[table.drive]
    parameters = table.parameters or {}
    for key in parameters:
        if key not in model.known_parameters:
            text = f"found an unknown key, expected {one_of(key, model.known_parameters)}"
            if homes := [f'"{name}"' for name in drives if key in drives[name].known_parameters]:
                text = (
                    f'found this key, which plays no part with drive = "{model.drive}"; '
                    f"expected it left out, or drive = {' or '.join(homes)}"
                )
            raise Problem(text, "plant", "parameters", key)
    with problems_at("plant", "parameters", keys=parameters):
        return _renamed(model.with_parameters(parameters), table)


def _renamed(model: Model, table: PlantTable) -> Model:
    states = _new_names(table.states, model.states, "states")
    inputs = _new_names(table.inputs, model.inputs, "inputs")
    _check_names(states, inputs)
    new = dict(zip(model.states + model.inputs, states + inputs, strict=True))
    units = {new[name]: unit for name, unit in model.units.items()}
    ways = {new[name]: way for name, way in model.directions.items()}
    return replace(model, states=tuple(states), inputs=tuple(inputs), units=units, directions=ways)


def _new_names(given: list[str] | None, own: tuple[str, ...], key: str) -> list[str]:
    if given is None:
        return list(own)
    order = ", ".join(own)
    if len(given) != len(own):
        raise unexpected(given, f"{len(own)} names, for the model's {order}", "plant", key)
    for index, name in enumerate(given):
        if name in own and name != own[index]:
            expected = f"the model's own order: {order}. These names only relabel it"
            raise unexpected(name, expected, "plant", key, index)
    return given


def _check_names(states: list[str], inputs: list[str]) -> None:
    """Each name becomes a column of the run log."""
    seen = set()
    for key, names in (("states", states), ("inputs", inputs)):
        for index, name in enumerate(names):
            # The log puts ' in front of a name that a spreadsheet would run.
            column = name.lstrip("'")
            if column in COLUMNS:
                expected = f"a name other than the run log's own {', '.join(COLUMNS)}"
                raise unexpected(name, expected, "plant", key, index)
            if column in seen:
                text = f"found {shown(name)} twice, expected a name for each state and input"
                raise Problem(text, "plant", key, index)
            seen.add(column)
