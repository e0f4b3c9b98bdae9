"""`FILE.py:NAME`: an object from the user's own Python, and errors that name the user's line."""

import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any

from farloop_design.common.errors import InputError
from farloop_design.plant.models.model import Equations, Model
from farloop_runtime.laws.function import LawFunction


@dataclass(frozen=True)
class UserCode:
    """It keeps the file's bytes, so another process runs the same code, whatever is saved later."""

    path: Path
    name: str
    source: bytes

    @classmethod
    def read(cls, given: str, option: str) -> "UserCode":
        file, _, name = given.rpartition(":")  # The last colon, since a Windows path has one.
        if not file or not name.strip().isidentifier():
            raise InputError(f"{option}: found {given!r}, expected FILE.py:NAME")
        try:
            path = Path(file).expanduser()
            return cls(path.absolute(), name.strip(), path.read_bytes())
        except OSError as error:
            raise InputError(f"{option}: cannot read {file}: {error.strerror}") from None

    @property
    def names(self) -> dict[str, Any]:
        """All that the file defines. It runs once in each process."""
        return vars(_module(self))

    def explain(self, error: BaseException) -> str:
        """The error, at the innermost line of this file that led to it."""
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(self.path)]
        words = str(error)
        if isinstance(error, SyntaxError) and error.filename == str(self.path):
            lines, words = [error.lineno], error.msg
        kind = "" if isinstance(error, InputError) else type(error).__name__
        words = ": ".join(filter(None, (kind, words)))
        if not lines or not (number := lines[-1]):
            return f"{self.path}: {words}"
        text = b"".join(self.source.splitlines()[number - 1 : number]).decode(
            "utf-8-sig", "replace"
        )
        return f"{self.path}, line {number}: {words}\n    {text.strip()}"


@cache
def _module(code: UserCode) -> ModuleType:
    module = ModuleType(f"_farloop_user_{abs(hash(code)):x}")
    module.__file__ = str(code.path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    if str(code.path.parent) not in sys.path:
        sys.path.append(str(code.path.parent))  # Last, so that its neighbours hide no library.
    try:
        with redirect_stdout(sys.stderr):  # What it prints must not land in --json.
            exec(compile(code.source, code.path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(code.explain(error)) from None
    return module


def load_law(given: str) -> LawFunction:
    """The function, class or object that `--law` names."""
    code = UserCode.read(given, "--law")
    law: LawFunction | None = code.names.get(code.name)
    if law is None or not callable(law):
        own = code.names["__name__"]
        laws = [name for name, it in code.names.items() if getattr(it, "__module__", "") == own]
        found = f"of type {type(law).__name__}" if code.name in code.names else "undefined"
        raise InputError(
            f"{code.path}: found {code.name} {found}, expected a function law(t, x, u), or a class "
            f"or an object with __call__{'; it has ' + ', '.join(laws) if laws else ''}"
        )
    return law


def load_model(given: str) -> Model:
    """The model that `--model` names. It pickles, even if it is made of lambdas."""
    code = UserCode.read(given, "--model")
    model = code.names.get(code.name)
    if not isinstance(model, Model):
        models = [name for name, value in code.names.items() if isinstance(value, Model)]
        found = f"of type {type(model).__name__}" if code.name in code.names else "undefined"
        advice = (
            f"it has {', '.join(models)}"
            if models
            else "make one with farloop.Model.from_function(function, states, inputs)"
        )
        raise InputError(
            f"{code.path}: found {code.name} {found}, expected a farloop.Model; {advice}"
        )
    arrays = model.build_for_arrays and partial(_build, code, "build_for_arrays")
    return replace(model, build=partial(_build, code, "build"), build_for_arrays=arrays)


def _build(code: UserCode, builder: str, parameters: Mapping[str, Any]) -> Equations:
    build = _explained(code, getattr(code.names[code.name], builder))
    derivative, inverse_mass = build(parameters)
    return Equations(_explained(code, derivative), inverse_mass and _explained(code, inverse_mass))


def _explained(code: UserCode, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: object) -> Any:
        try:
            return function(*arguments)
        except (Exception, SystemExit) as error:
            # A trial step may leave the function's domain, and is then tried again, shorter.
            is_domain = isinstance(error, ArithmeticError | ValueError)
            kind = (
                ArithmeticError if is_domain and not isinstance(error, InputError) else InputError
            )
            raise kind(code.explain(error)) from None

    return call
