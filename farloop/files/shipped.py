"""The rig files and the firmware that come with Farloop."""

from pathlib import Path

SHIPPED_RIGS = ("paper", "pendulum", "cartpole", "rotary", "dc_cart", "edukit", "wheel", "reactor")

_PACKAGE = Path(__file__).parents[1]


def shipped_folder(name: str) -> Path:
    """A wheel has these folders in the package; a checkout has them beside it."""
    return _PACKAGE / name if (_PACKAGE / name).is_dir() else _PACKAGE.parent / name


def shipped_rig(name: str) -> str:
    """The text of one of SHIPPED_RIGS."""
    return (shipped_folder("configs") / f"{name}.toml").read_text(encoding="utf-8")
