"""The paper's factorisations of the moment matrix, which turn an expectation into an LMI."""

from math import sqrt
from typing import Literal

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.common.words import percent_words
from farloop_design.loop.moments import Moments, principal_rows

Factorisation = Literal["theorem", "remark"]


def factorise(moments: Moments, factorisation: Factorisation | None = None) -> tuple[Array, Array]:
    """G̃_A and G̃_B of Theorem 2, with the fewest rows. By default, the remark's where it applies.

    (G̃_A + G̃_B F)' (X ⊗ I) (G̃_A + G̃_B F) = E[(Â + B̂F)' X (Â + B̂F)] for all X and F.
    """
    count, size = len(moments.terms), moments.size
    B = sqrt(moments.answered) * np.eye(size)[:, moments.n :]
    # Each term is a row of a matrix whose square is the moment matrix, and only the first has B̂.
    row_A, first = moments.terms.reshape(count, -1), np.eye(count, 1)
    if factorisation == "theorem" or (moments.lost and factorisation is None):
        factor = principal_rows(np.hstack([row_A, first * B.ravel()]))
        return _tilde(factor[:, : size * size], size), _tilde(factor[:, size * size :], size)
    if moments.lost:
        raise InputError(
            f"the remark's factorisation needs a constant B̂, but {percent_words(moments.lost)} "
            "of the rounds time out, and B̂ = 0 in those; expected the theorem's"
        )
    factor = principal_rows(np.hstack([first, row_A]))
    return _tilde(factor[:, 1:], size), np.kron(np.eye(size), factor[:, :1]) @ B


def unstacked(G: Array, size: int) -> Array:
    """The matrices G_j with G̃' (X ⊗ I) G̃ = Σ G_j' X G_j."""
    return G.reshape(size, -1, G.shape[1]).transpose(1, 0, 2)


def _tilde(bar: Array, size: int) -> Array:
    """From Ḡ = [Ḡ_1, ..., Ḡ_size] to G̃ = [Ḡ_1', ..., Ḡ_size']'."""
    return np.vstack(np.hsplit(bar, size))
