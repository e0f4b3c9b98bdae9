"""What a stop needs of a rig file, read whatever else is wrong with it."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from farloop.files.documents.lines import TOKEN
from farloop.files.text_files import MEGABYTE, read_text
from farloop_bridge.messages import Vector
from farloop_design.common.errors import InputError

_Document = dict[str, Any]
_HEADER = re.compile(r"(?m)^(?=[ \t]*\[+[ \t]*[\"']?[A-Za-z_])")
_DEEP_KEY = re.compile(r"(?:\.[^.=,\n]*+){50}")  # tomllib's time is quadratic in a key's parts
_CONFLICT = object()
"""Stands for a key that is given two values."""
_DAMAGED = "a line that cannot be read"
"""A key that marks the table in which such a line stood."""


class SafeOutput(NamedTuple):
    u: Vector
    doubt: str | None = None
    """What the user must be told, if the file did not give it."""


def assumed_zero(inputs: int | None, why: str) -> SafeOutput:
    """Zero is the default, and a plant that looks only at `u` needs some number."""
    u = (0.0,) * (inputs or 1)
    size = "" if inputs else " for one input"
    return SafeOutput(
        u,
        f"{why}, so the stop carried the default safe input{size}, u = {[0] * len(u)}. "
        "If that is not safe for this plant, cut its power.",
    )


class StopSettings:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._text = read_text(path, "rig file", MEGABYTE)
        self._document = _parsed(self._text) or _readable_parts(self._text)

    def link(self) -> str:
        url = self._get("link", "url")
        if isinstance(url, str):
            return url
        if url is _CONFLICT:
            raise InputError(f"{self._path}: has more than one [link] url; give --link URL")
        raise InputError(f"{self._path}: has no [link] url that can be read; give --link URL")

    def safe_output(self, inputs: int | None) -> SafeOutput:
        """In the board's units. `inputs` is the plant's own count, if it has shown it."""
        try:
            u = self._safe_output(inputs)
            if u is not None and inputs not in (None, len(u)):
                if any(u):
                    raise InputError(f"it is for {len(u)} input(s), and the plant has {inputs}")
                u = None
        except ValueError as error:
            # The file shows that zero may be wrong: with an offset, it may be full reverse.
            return SafeOutput(
                (),
                f"the safe input in {self._path} cannot be used ({error}), so the stop carried an "
                'empty u. Unless the plant obeys "stop": true by itself, cut its power.',
            )
        if u is None:
            return assumed_zero(inputs, f"{self._path} does not give this plant's inputs")
        return SafeOutput(u)

    def _safe_output(self, inputs: int | None) -> Vector | None:
        given, calibration = self._get("limits", "safe_input"), self._get("calibration")
        # A misspelt or unparsed key must not pass for one that was left out.
        words = " ".join(token for token in TOKEN.findall(self._text) if token[0] not in "#\"'")
        if given is None and "safe" in words.lower():
            raise InputError("limits.safe_input cannot be read")
        if calibration is None and "calib" in words.lower():
            raise InputError("[calibration] cannot be read")
        if calibration is not None:
            return self._as_a_run_reads_it(given)
        if given is not None:
            values = given if isinstance(given, list) else [given]
            if not values or not all(type(v) in (int, float) and abs(v) < 1e308 for v in values):
                raise InputError("limits.safe_input is not a list of finite numbers")
            return tuple(map(float, values))
        if inputs is not None:
            return (0.0,) * inputs
        match self._get("plant", "B"), self._get("limits", "input"):
            case ([list(each_input), *_], _) | (_, list(each_input)) if each_input:
                return (0.0,) * len(each_input)
        return None

    def _as_a_run_reads_it(self, safe_input: object) -> Vector:
        """The one slow way, with numpy: only the plant's model can name a calibrated input."""
        from farloop.files.rig.load import safe_output_in

        if self._get("calibration", _DAMAGED):
            raise InputError("[calibration] cannot be read")
        parts = {key: self._get(key) for key in ("plant", "operating_point", "calibration")}
        parts["limits"] = None if safe_input is None else {"safe_input": safe_input}
        try:
            return safe_output_in({key: part for key, part in parts.items() if part is not None})
        except Exception:  # whatever is wrong with the file, the stop must still go
            raise InputError("[plant], [calibration] or limits.safe_input has a mistake") from None

    def _get(self, *keys: str) -> Any:
        value: Any = self._document
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return value


def _parsed(text: str) -> _Document | None:
    with suppress(ValueError, RecursionError):
        return None if _DEEP_KEY.search(re.sub("#.*", "", text)) else tomllib.loads(text)
    return None


def _readable_parts(text: str) -> _Document:
    """Each table that is valid TOML by itself, and each valid line of the others."""
    document: _Document = {}
    for table in _HEADER.split(text):
        if (whole := _parsed(table)) is not None:
            _merge(document, whole)
            continue
        lines = table.split("\n")
        header = lines.pop(0) if _HEADER.match(table) else ""
        for name in ["calibration"] if "calib" in header.lower() else _parsed(header) or ():
            _merge(document, {name: {_DAMAGED: True}})
        for line in lines:
            if "=" in line:
                _merge(document, _parsed(f"{header[:200]}\n{line}") or {})
    return document


def _merge(into: _Document, more: _Document) -> None:
    for key, value in more.items():
        known = into.setdefault(key, value)
        if isinstance(known, dict) and isinstance(value, dict):
            if known is not value:
                _merge(known, value)
        elif known != value:
            into[key] = _CONFLICT
