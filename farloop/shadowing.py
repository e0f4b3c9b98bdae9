"""`design` and `runtime` are common names, so a user's own module may hide one of ours."""

from importlib.util import find_spec
from pathlib import Path


def check_not_hidden() -> None:
    home = Path(__file__).resolve().parent.parent
    for name in ("design", "runtime", "firmware_bridge"):
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != home / name:
            raise ImportError(
                f"{spec.origin} hides Farloop's own package `{name}`. "
                "Rename it, or run from another folder."
            )
