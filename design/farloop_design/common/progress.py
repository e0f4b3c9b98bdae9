"""How long work says how far it has come. Nobody hears it unless a caller is listening."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Listener = Callable[[str, float], None]
"""Takes the stage, in words that can follow a colon, and the share of it that is done."""

_Item = TypeVar("_Item")
# Not a global, so that work in another thread is not taken for this work.
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(stage: str, share: float = 0.0) -> None:
    if listener := _listener.get():
        listener(stage, min(share, 1.0))


def steps(stage: str, items: Collection[_Item]) -> Iterator[_Item]:
    """Each item, with a report of the share that came before it."""
    for done, item in enumerate(items):
        report(stage, done / len(items))
        yield item
