"""Where the API's warnings and remarks go: to the logger, unless a command takes them."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

_LOGGER = logging.getLogger("farloop")


@dataclass(frozen=True)
class Messages:
    warn: Callable[[str], None] = _LOGGER.warning
    tell: Callable[[str], None] = _LOGGER.info
    option: Callable[[str], str] = str
    """Spells an argument's name."""


TO_LOGGER = Messages()


class _HasWarnings(Protocol):
    @property
    def warnings(self) -> Iterable[str]: ...


_Loaded = TypeVar("_Loaded", bound=_HasWarnings)


def with_warnings_logged(loaded: _Loaded) -> _Loaded:
    """A caller who gives a file's name never sees the object that holds its warnings."""
    for warning in loaded.warnings:
        TO_LOGGER.warn(warning)
    return loaded
