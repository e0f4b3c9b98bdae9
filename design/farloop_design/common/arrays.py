"""Array types, and the one check that turns a caller's numbers into a matrix."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farloop_design.common.errors import InputError

Array = NDArray[np.float64]

LARGEST = 1e50
"""Past this, the products of a design would overflow."""
SMALLEST = 1e-50
"""The same for what a design divides by. Rounding leaves 1e-17 for a zero, or that squared."""


def real_array(name: str, value: ArrayLike) -> Array:
    """A private copy of `value` as floats."""
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; expected equal rows") from None
    if array.dtype.kind not in "iuf":
        found = {"c": "complex numbers", "b": "true or false"}.get(array.dtype.kind, "non-numbers")
        raise InputError(f"{name} holds {found}; expected real numbers")
    return array.astype(np.float64, copy=False)


def finite_array(name: str, value: ArrayLike, smallest: float = 0.0) -> Array:
    """Each entry is 0, or has a size from `smallest` to LARGEST."""
    array = real_array(name, value)
    sizes = np.abs(array)
    if not (usable := (sizes == 0) | ((smallest <= sizes) & (sizes <= LARGEST))).all():
        index = np.argwhere(~np.atleast_1d(usable))[0]
        words = ("row", "column") if len(index) == 2 else ("entry",)
        place = ", ".join(f"{word} {i + 1}" for word, i in zip(words, index, strict=False))
        found = np.atleast_1d(array)[tuple(index)]
        wanted = f"a size of at most {LARGEST:g}" if np.isfinite(found) else "a finite number"
        if abs(found) < smallest:
            wanted = f"0, or a size of at least {smallest:g}"
        raise InputError(f"{name} has {found} at {place}; expected {wanted}")
    return array


def shape_words(array: Array) -> str:
    if array.ndim == 0:
        return "one number"
    return f"a list of {len(array)}" if array.ndim == 1 else "×".join(map(str, array.shape))


def shaped(array: Array, shape: tuple[int, int]) -> Array | None:
    """None unless it has that shape. MATLAB, like most people, writes one row or column flat."""
    is_flat = array.ndim < 2 and 1 in shape and array.size == max(shape)
    return array.reshape(shape) if is_flat or array.shape == shape else None
