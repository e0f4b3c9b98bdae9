"""Refusing a name that is not one of those known."""

from collections.abc import Collection
from difflib import get_close_matches

from farloop_design.common.errors import InputError


def require_known(name: str, known: Collection[str], kind: str) -> None:
    if name in known:
        return
    nearest = get_close_matches(str(name), list(known), n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"found {name!r}, expected {kind} ({', '.join(known) or 'it has none'}){hint}")
