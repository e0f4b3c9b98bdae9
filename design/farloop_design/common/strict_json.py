"""JSON as every reader takes it: what is infinite or absent is null."""

from collections.abc import Mapping
from math import isfinite
from pathlib import PurePath

import numpy as np


def strict(value: object) -> object:
    """`value` in plain JSON types."""
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value
