"""How a message writes the readers' options, so that the user can type them as they stand."""

from typing import Protocol


class Spelling(Protocol):
    """Each value is the text to give, the texts to choose from, or None for the name alone."""

    def __call__(self, **options: str | tuple[str, ...] | None) -> str: ...


def as_arguments(**options: str | tuple[str, ...] | None) -> str:
    """As in a Python call: column='rtt', unit='s'|'ms'."""

    def value(given: str | tuple[str, ...] | None) -> str:
        return "|".join(map(repr, (given,) if isinstance(given, str) else given or ()))

    return ", ".join(f"{name}={value(given)}" for name, given in options.items())
