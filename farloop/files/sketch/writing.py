"""Writes a board's firmware beside a rig file, with that rig's sizes and guards filled in."""

import re
import shutil
from collections.abc import Callable, Sequence
from math import isinf
from pathlib import Path

import numpy as np

from farloop.files.shipped import shipped_folder
from farloop.files.sketch.parts import Parts, parts_of
from farloop_bridge.codecs import (
    MAX_BINARY_INPUTS,
    MAX_BINARY_STATES,
    has_room_for_fallback,
    to_float32,
)
from farloop_bridge.device import DeviceConfig
from farloop_bridge.messages import MAX_TIME, Interval
from farloop_design.common.errors import InputError
from farloop_runtime.rig import Rig

BOARDS = ("uno", "esp32", "micropython")

_FIRMWARE = shipped_folder("firmware_bridge")
_LIBRARY = _FIRMWARE / "arduino" / "Farloop"
_UNO = _LIBRARY / "examples" / "UnoCartPole"
_ESP32 = _LIBRARY / "examples" / "Esp32Mqtt"
_MICROPYTHON = _FIRMWARE / "micropython"
_SHORTEST_TICK = 0.001
"""That of the sketches' timer, which estimates the rates."""
_FALLBACK_NOTE = "the longest that the board may balance alone, in microseconds"
_NETWORK_SETTINGS = (
    "TOPIC_PREFIX",
    "BROKER_HOST",
    "BROKER_PORT",
    "CONTROLLER_HOST",
    "CONTROLLER_PORT",
)


def write_sketch(rig: Rig, directory: Path, board: str = "uno") -> Path:
    """Write a new folder in `directory`, and give the file to open. Nothing is overwritten."""
    if board not in BOARDS:
        raise InputError(f"found the board {board!r}, expected one of {', '.join(BOARDS)}")
    config, parts = rig.board_config(), parts_of(rig)
    _check_fit(rig, config)
    # The Arduino IDE wants a sketch's folder and file to share a short ASCII name.
    folder = directory / f"{_identifier(rig.name)[:40]}_{board}"
    if board == "micropython":
        main, text = "main.py", _micropython_main(rig, config)
        copies = {
            f"farloop_device/{path.name}": path
            for path in (_MICROPYTHON / "farloop_device").glob("*.py")
        }
    else:
        main = f"{folder.name}.ino"
        text = _uno(rig, config, parts) if board == "uno" else _esp32(rig, config, parts)
        copies = {path.name: path for path in (_LIBRARY / "src").glob("farloop*.[ch]")}
        copies["plant_io.h"] = (_UNO if parts else _ESP32) / "plant_io.h"
        if parts:
            copies["pins.h"] = (_UNO if board == "uno" else _ESP32) / "pins.h"
        if board == "esp32":
            copies |= {path.name: path for path in _ESP32.glob("*_link.h")}
    text = _set(text, "FALLBACK_TICK_US", str(round(rig.hardware.sensor_period * 1e6)))
    files = {name: path.read_bytes() for name, path in copies.items()}
    if parts and "plant_io.h" in files:
        text = parts.renamed(text)
        files["plant_io.h"] = parts.renamed(files["plant_io.h"].decode()).encode()
    _write_folder(folder, files | {main: text.encode()})
    return folder / main


def _check_fit(rig: Rig, config: DeviceConfig) -> None:
    n, m = len(config.state), len(config.input)
    if n > MAX_BINARY_STATES or m > MAX_BINARY_INPUTS:
        raise InputError(
            f"{rig.name}: found {n} states and {m} inputs, expected at most {MAX_BINARY_STATES} "
            f"and {MAX_BINARY_INPUTS} for a board's firmware"
        )
    if config.fallback and not has_room_for_fallback(n, m):
        raise InputError(
            f"{rig.name}: [timing] fallback: found {n} states and {m} inputs, expected at most "
            f"{n - 1} states or {m - 1} inputs, because a sample must fit one frame"
        )
    if config.fallback and rig.hardware.sensor_period < _SHORTEST_TICK:
        raise InputError(
            f"{rig.name}: [hardware] sensor_period: found {rig.hardware.sensor_period:g} s, "
            f"expected at least {_SHORTEST_TICK:g} s, because a sketch runs its fallback no faster"
        )
    if config.watchdog is None or not 1e-6 <= config.watchdog <= MAX_TIME:
        found = '"none"' if config.watchdog is None else f"{config.watchdog:g} s"
        raise InputError(
            f"{rig.name}: [timing] watchdog: found {found}, expected a time of at most "
            f"{MAX_TIME:g} s, because a board must turn its motor off when commands stop"
        )


def _write_folder(folder: Path, files: dict[str, bytes]) -> None:
    if folder.exists():
        raise InputError(f"{folder}: exists already, and may hold your edits; move it away first")
    try:
        folder.mkdir(parents=True)
        try:
            for name, data in files.items():
                (folder / name).parent.mkdir(exist_ok=True)
                (folder / name).write_bytes(data)
        except OSError:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    except OSError as error:
        raise InputError(f"{folder}: cannot write the sketch: {error.strerror}") from None


def _uno(rig: Rig, config: DeviceConfig, parts: Parts | None) -> str:
    text = _with_c_guards(_read(_UNO / "UnoCartPole.ino"), rig, config)
    text = _replace(text, r"(?s)// The plant\..*?\n\n", parts.settings if parts else "")
    if parts is None:
        text = _replace(text, "The pins are listed in pins.h", "Your plant's pins go in plant_io.h")
    return _with_link(text, rig, ("BAUD",), _c_string)


def _esp32(rig: Rig, config: DeviceConfig, parts: Parts | None) -> str:
    text = _with_c_guards(_read(_ESP32 / "Esp32Mqtt.ino"), rig, config)
    if parts:
        text = _replace(text, "(?=const char WIFI_NAME)", parts.settings)
        text = _replace(text, "Your plant's pins go in plant_io.h", "The pins are listed in pins.h")
    link = str(_link_settings(rig).get("LINK", "mqtt")).upper()
    text = _replace(text, "#define LINK MQTT", f"#define LINK {link}")
    return _with_link(text, rig, _NETWORK_SETTINGS, _c_string)


def _with_c_guards(text: str, rig: Rig, config: DeviceConfig) -> str:
    def group(title: str, intervals: Sequence[Interval], names: Sequence[str]) -> list[str]:
        rows = _rows(intervals, names, "{{{}, {}}},  // {}", suffix="f")
        return [f"    {{  // {title}", *rows, "    },"]

    states, inputs = rig.plant.states, rig.plant.inputs
    lines = [
        *_notes(rig, "//"),
        f"#define STATES {len(states)}",
        f"#define INPUTS {len(inputs)}",
        "FARLOOP_CONFIG(STATES, INPUTS) config = {",
        f"    {_watchdog_us(config)},  // watchdog, in microseconds",
        f"    {{{', '.join(_number(u, 'f') for u in config.safe_output)}}},  // safe output",
        *group("commands are clipped to these", config.input, inputs),
        *group("leaving these is a fault", config.state, states),
        *group("a run starts only inside these", config.engage, states),
        f"    {round(config.fallback * 1e6)},  // {_FALLBACK_NOTE}",
        "};",
    ]
    return _replace(text, r"(?s)#define STATES.*?\n\};", "\n".join(lines))


def _micropython_main(rig: Rig, config: DeviceConfig) -> str:
    def group(key: str, intervals: Sequence[Interval], names: Sequence[str]) -> list[str]:
        return [f'    "{key}": [', *_rows(intervals, names, "({}, {}),  # {}"), "    ],"]

    lines = [
        *_notes(rig, "#"),
        "GUARDS = {",
        f'    "watchdog_us": {_watchdog_us(config)},',
        f'    "safe_output": [{", ".join(map(_number, config.safe_output))}],',
        *group("input", config.input, rig.plant.inputs),
        *group("state", config.state, rig.plant.states),
        *group("engage", config.engage, rig.plant.states),
        f'    "fallback_us": {round(config.fallback * 1e6)},  # {_FALLBACK_NOTE}',
        "}",
    ]
    text = _replace(_read(_MICROPYTHON / "main.py"), r"(?s)GUARDS = \{.*?\n\}", "\n".join(lines))
    return _with_link(text, rig, ("LINK", *_NETWORK_SETTINGS), ascii)


def _link_settings(rig: Rig) -> dict[str, str | int]:
    settings: dict[str, str | int] = {"TOPIC_PREFIX": f"farloop/{_identifier(rig.name)[:40]}"}
    return settings | url.board_settings if (url := rig.link_url) else settings


def _with_link(text: str, rig: Rig, names: Sequence[str], quoted: Callable[[str], str]) -> str:
    """Fill in those of the firmware's settings, `names`, that the rig's link decides."""
    for name, value in _link_settings(rig).items():
        if name in names:
            text = _set(text, name, quoted(value) if isinstance(value, str) else str(value))
    return text


def _notes(rig: Rig, comment: str) -> list[str]:
    notes = []
    if not rig.calibration.is_identity:
        notes.append("The rig file has a calibration: read and drive the raw values it expects.")
    if rig.limits.swing_up:
        notes.append("These are the limits of [swing_up]. A run narrows them to balance.")
        notes.append("While the board is running, let each angle go on through whole turns.")
    if rig.model and rig.model.drive == "acceleration":
        notes.append("SAFETY: the input is an acceleration, so zero does not stop the stepper.")
        hook = "make_safe" if comment == "#" else "plant_stop"
        notes.append(f"It is {hook} that must bring it to rest.")
    return [f"{comment} {note}" for note in notes]


def _watchdog_us(config: DeviceConfig) -> int:
    assert config.watchdog is not None
    return round(config.watchdog * 1e6)


def _rows(
    intervals: Sequence[Interval], names: Sequence[str], form: str, suffix: str = ""
) -> list[str]:
    return [
        " " * 8 + form.format(_number(low, suffix), _number(high, suffix), _identifier(name))
        for (low, high), name in zip(intervals, names, strict=True)
    ]


def _number(value: float, suffix: str = "") -> str:
    """The fewest digits that give the float32 which a controller will send for this value."""
    if isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    return str(np.float32(to_float32(value) + 0.0)) + suffix


def _identifier(name: str) -> str:
    """A user's name, made harmless for a comment or a file."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or "rig"


def _c_string(text: str) -> str:
    plain = re.compile(rb"[A-Za-z0-9 _./:-]")
    parts = (chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in text.encode())
    return f'"{"".join(parts)}"'


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _set(text: str, name: str, literal: str) -> str:
    """Give a setting of the edit block another value."""
    before = re.search(rf"\b{name}(\[\])? (= )?(?=[\"\d])", text)
    assert before, name
    head, tail = text[: before.end()], text[before.end() :]
    return head + _replace(tail, r'"[^"]*"|\d+', literal)


def _replace(text: str, pattern: str, new: str) -> str:
    found = re.search(pattern, text)
    assert found, pattern
    return text[: found.start()] + new + text[found.end() :]
