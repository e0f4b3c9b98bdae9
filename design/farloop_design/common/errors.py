from collections.abc import Collection
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place, what was found and what was expected."""


class UnboundedMoments(ArithmeticError):
    """The state's mean square is infinite after one round. The message says why, in sentences."""


def require_known(name: str, known: Collection[str], kind: str) -> None:
    if name in known:
        return
    nearest = get_close_matches(str(name), list(known), n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"found {name!r}, expected {kind} ({', '.join(known) or 'it has none'}){hint}")
