"""The LMIs, in cvxpy. Each returns what the solver says, unverified, or None if it says nothing.

They take G̃ as its blocks G_j. That orders the rows so that X ⊗ I becomes I ⊗ X, and the large
cone splits exactly into small ones. Of the solutions at a given λ, the best conditioned is asked
for, which keeps each change of coordinates as small as it can be.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from farloop_design.common.arrays import Array

Blocks = tuple[Array, Array]
"""The blocks of G̃_A and of G̃_B, for one log."""
# How far X may move from the identity in one solve of the cost's LMI. On a fast link the solver
# gives up now and then, and seldom twice.
_TRUSTS = (100.0, 10.0, 1000.0)


def theorem_1(G: Array, rate: float) -> Array | None:
    """P > 0 with λ² P - G̃' (P ⊗ I) G̃ ≥ 0."""
    identity = np.eye(G.shape[1])
    P, least = cp.Variable(identity.shape, symmetric=True), cp.Variable()
    gap = P - sum(block.T @ P @ block for block in G / rate)
    constraints = [gap >> 0, P >> least * identity, P << identity]
    return P.value if _solved(cp.Maximize(least), constraints) else None


def theorem_2(logs: Sequence[Blocks], rate: float) -> tuple[Array, Array] | None:
    """X and Y with [λ² X, *; G̃_A X + G̃_B Y, X ⊗ I] > 0 on every log."""
    X, Y = _unknowns(logs)
    identity, least = np.eye(X.shape[0]), cp.Variable()
    constraints = [X >> least * identity, X << identity]
    for G_A, G_B in logs:
        rows = [(A @ X + B @ Y, X) for A, B in zip(G_A / rate, G_B / rate, strict=True)]
        constraints += _arrow(X, rows)
    return (X.value, Y.value) if _solved(cp.Maximize(least), constraints) else None


def least_cost(
    logs: Sequence[Blocks], cost_roots: Sequence[Array], starts: Array
) -> tuple[Array, Array] | None:
    """The least trace(E' P E) with P ≥ E[C' P C] + S on every log, where P = X⁻¹.

    This is Theorem 2 at λ = 1 with one more block row. E is `starts`, and S is root' root.
    """
    X, Y = _unknowns(logs)
    bound = cp.Variable((starts.shape[1],) * 2, symmetric=True)
    constraints = _arrow(bound, [(starts, X)])
    for (G_A, G_B), root in zip(logs, cost_roots, strict=True):
        rows = [(A @ X + B @ Y, X) for A, B in zip(G_A, G_B, strict=True)]
        constraints += _arrow(X, [*rows, (root @ X, np.eye(len(root)))])
    for trust in _TRUSTS:
        if _solved(cp.Minimize(cp.trace(bound)), [*constraints, X << trust * np.eye(X.shape[0])]):
            return X.value, Y.value
    return None


def _unknowns(logs: Sequence[Blocks]) -> tuple[Any, Any]:
    _, size, m = logs[0][1].shape
    return cp.Variable((size, size), symmetric=True), cp.Variable((m, size))


def _arrow(corner: Any, rows: Sequence[tuple[Any, Any]]) -> list[Any]:
    """[corner, *; column, diag(blocks)] ≥ 0, as one small cone for each (column, block) pair."""
    shares = [cp.Variable(corner.shape, symmetric=True) for _ in rows]
    cones = [
        cp.bmat([[share, column.T], [column, block]]) >> 0
        for share, (column, block) in zip(shares, rows, strict=True)
    ]
    return [*cones, corner - sum(shares) >> 0]


def _solved(goal: Any, constraints: list[Any]) -> bool:
    problem = cp.Problem(goal, constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # "may be inaccurate": the caller verifies every answer
            problem.solve(solver=cp.CLARABEL, accept_unknown=True)
    except (cp.SolverError, ValueError):
        return False
    except BaseException as error:
        # Clarabel is written in Rust, and a panic arrives as a class that cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return False
    return all(v.value is not None and np.isfinite(v.value).all() for v in problem.variables())
