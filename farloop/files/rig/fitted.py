"""A rig file's text again, with what a fit found in place of what was typed."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable, Item, Table

from farloop.files.documents.syntax import parse_toml
from farloop_design.identification.result import Figure, Identification
from farloop_design.plant.hardware.description import MIN_PERIOD
from farloop_design.plant.numbers import plant_numbers, with_numbers
from farloop_runtime.rig import Rig

Place = tuple[str, ...]
Change = tuple[Place, Any]
"""A key and its new value; None removes it."""

_HEADING = (
    "# Fitted by `farloop identify` to {}.\n# The other comments were written before the fit.\n"
)
_OLD_HEADING = re.compile(r"\A# Fitted by `farloop identify` to .*\n(# The other comments .*\n)?")
_MARK = "fitted"
_ABSORBED = ("parameters", "A", "B", "motor_gain", "sensor_gain")
"""What only the emulator knew, and the fitted plant has in it."""
_COMMENT_COLUMN = 30


def fitted_text(text: str, rig: Rig, fit: Identification, logs: Sequence[str]) -> str:
    """`text` is the file that `rig` was read from."""
    text = _OLD_HEADING.sub("", text)
    wanted: dict[str, Any] = parse_toml(text, rig.name)
    changes = list(_changes(wanted, rig, fit))
    for place, value in changes:
        _set_plain(wanted, place, value)
    heading = _HEADING.format(re.sub(r"[^\w .,/\\:'()+\-]", "?", ", ".join(logs))[:200])
    with suppress(TOMLKitError, tomllib.TOMLDecodeError, LookupError, ValueError):
        edited = _edited(text, changes)
        if _pruned(tomllib.loads(edited)) == _pruned(wanted):
            return heading + edited
    # A layout that tomlkit cannot edit. Its comments are kept, though not in their places.
    comments = [line for line in text.split("\n") if line.lstrip().startswith("#")]
    return heading + "\n".join([*comments, tomlkit.dumps(wanted)])


def _rounded(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def _changes(document: Mapping[str, Any], rig: Rig, fit: Identification) -> Iterator[Change]:
    old, hardware = plant_numbers(rig.physical), rig.hardware
    numbers = {name: _rounded(figure.value) for name, figure in fit.parameters.items()}
    new = with_numbers(rig.physical, numbers)
    if rig.model is None:
        for key, matrix in (("A", new.plant.A), ("B", new.plant.B)):
            is_flat = np.ndim(document["plant"][key]) == 1
            yield ("plant", key), (matrix.ravel() if is_flat else matrix).tolist()
    else:
        changed = [name for name in numbers if numbers[name] != old[name]]
        yield from ((("plant", "parameters", name), numbers[name]) for name in changed)
    reaches = {k: _rounded(v, 2) for k, v in fit.uncertainty.items() if k in plant_numbers(new)}
    yield ("plant", "uncertainty"), reaches or None
    if "input" in document.get("operating_point", {}) and new.operating_u != rig.operating_u:
        yield ("operating_point", "input"), [_rounded(u, 7) for u in new.operating_u]
    yield ("design", "law"), "observer"
    if rig.objective.kind != "lq":
        yield ("design", "objective"), "lq"

    def settled(label: str, figure: Figure, typed: float) -> float:
        """What the data cannot tell stays as typed, and what may as well be zero is zero."""
        if label in fit.unidentified and figure.low <= typed <= figure.high:
            return typed
        return 0.0 if figure.low <= 0 <= figure.high else _rounded(figure.value, 4)

    for name, figure in fit.offsets.items():
        channel = rig.calibration.states[rig.plant.states.index(name)]
        if offset := settled(f"offset.{name}", figure, 0.0):
            yield ("calibration", name, "offset"), _rounded(channel.to_board(offset), 10)
        # The emulator speaks through the calibration, which has the offset in it from here on.
        yield ("hardware", "sensor_offset", name), None
    if (lag := settled("motor_lag", fit.motor_lag, hardware.motor_lag)) != hardware.motor_lag:
        yield ("hardware", "motor_lag"), f"{lag * 1e3 if lag >= MIN_PERIOD else 0:.4g} ms"
    for key, figures in (("dead_zone", fit.dead_zone), ("friction", fit.friction)):
        typed = getattr(hardware, key)
        for name, figure in figures.items():
            size = settled(f"{key}.{name}", figure, typed.get(name, 0.0))
            if size != typed.get(name, 0.0):
                yield ("hardware", key, name), size
    yield from ((("hardware", key), None) for key in _ABSORBED)


def _set_plain(table: dict[str, Any], place: Place, value: Any) -> None:
    key, *rest = place
    if not rest and value is not None:
        table[key] = value
    elif rest and (value is not None or key in table):
        _set_plain(table.setdefault(key, {}), tuple(rest), value)
    else:
        table.pop(key, None)


def _pruned(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key: kept for key, each in value.items() if (kept := _pruned(each)) != {}}


def _edited(text: str, changes: Sequence[Change]) -> str:
    text = text if text.endswith("\n") else text + "\n"
    for place, value in changes:
        document = tomlkit.parse(text)  # afresh, since tomlkit loses track of a split table
        _set(document, place, value, depth=0)
        text = tomlkit.dumps(document)
    # tomlkit leaves no blank line between a new table and the next.
    text = re.sub(r"(?m)^([^#\n].*\n)(?=\[\[?[a-z_.]+\]\]?[ \t]*(#.*)?$)", r"\1\n", text)
    return re.sub(r"\n{3,}", "\n\n", text).rstrip("\n") + "\n"


def _set(table: Any, place: Place, value: Any, depth: int) -> None:
    key, rest = place[0], place[1:]
    if key not in table:
        if value is not None:
            _add(table, place, value, depth)
        return
    old = table[key]
    before = old.as_string() if isinstance(old, Item) else ""
    if rest:
        _set(old, rest, value, depth + 1)
        if value is None and depth and not old:
            del table[key]
    elif value is None:
        del table[key]
    elif isinstance(old, list) and np.shape(old) == np.shape(value):
        _set_entries(old, value)
    elif isinstance(old, Table) and isinstance(value, dict):
        for name in {*old} - {*value}:
            del old[name]
        old.update(value)
    elif old != value:
        table[key] = _item(value, isinstance(table, InlineTable))
    new = table.get(key)
    has_own_line = isinstance(new, Item) and not isinstance(new, Table)
    if has_own_line and not isinstance(table, InlineTable) and new.as_string() != before:
        _note(key, new, before, old.trivia.comment if isinstance(old, Item) else "")


def _set_entries(array: Any, values: list[Any]) -> None:
    """One by one, which keeps the layout and the comments between the rows."""
    for i, value in enumerate(values):
        if isinstance(value, list):
            _set_entries(array[i], value)
        elif array[i] != value:
            array[i] = value


def _add(table: Any, place: Place, value: Any, depth: int) -> None:
    if depth == 0:
        table[place[0]] = tomlkit.table()
        return _add(table[place[0]], place[1:], value, 1)
    for key in reversed(place[1:]):
        value = {key: value}
    table[place[0]] = _item(value, isinstance(table, InlineTable))


def _item(value: Any, is_inline: bool) -> Any:
    if not isinstance(value, dict):
        return value
    pairs = ", ".join(
        f"{tomlkit.key(key).as_string()} = {tomlkit.item(_item(each, True)).as_string()}"
        for key, each in value.items()
    )
    return tomlkit.value(f"{{ {pairs} }}") if is_inline or len(pairs) < 70 else value


def _note(key: str, item: Item, before: str, comment: str) -> None:
    """The line's comment was about the old value, so that value is put in front of it."""
    words = comment.lstrip("# ")
    if not words.startswith(_MARK):
        old = "other numbers" if "\n" in before or len(before) > 60 else before.strip()
        words = f"{_MARK}; the file had {old}" + f": {words}" * bool(words)
    item.trivia.comment = f"# {words}"
    item.trivia.comment_ws = " " * max(_COMMENT_COLUMN - len(f"{key} = {item.as_string()}"), 1)
