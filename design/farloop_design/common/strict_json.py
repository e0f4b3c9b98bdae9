"""JSON as every reader takes it: what is infinite or absent is null."""

from collections.abc import Mapping
from math import isfinite
from pathlib import PurePath


def strict(value: object) -> object:
    """`value` in plain JSON types."""
    if hasattr(value, "tolist"):  # numpy's arrays and numbers; `farloop stop` must not import it
        return strict(value.tolist())
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value
