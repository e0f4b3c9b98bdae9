"""The rig files that come with Farloop."""

from pathlib import Path

SHIPPED_RIGS = ("paper", "pendulum", "cartpole", "rotary", "reactor")

_PACKAGE = Path(__file__).parent


def shipped_rig(name: str) -> str:
    """The text of one of SHIPPED_RIGS. A wheel has them in the package; a checkout, beside it."""
    folder = _PACKAGE / "configs"
    if not folder.is_dir():
        folder = _PACKAGE.parent / "configs"
    return (folder / f"{name}.toml").read_text(encoding="utf-8")
