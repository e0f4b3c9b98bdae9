"""Which states are the rates of which, read from the equations."""

import numpy as np

from farloop_design.plant.linear import Plant


def rate_of(plant: Plant) -> dict[int, int]:
    """For each position, the index of its rate: the rows that say dx_i/dt = x_j and no more."""
    rates: dict[int, int] = {}
    for position, row in enumerate(np.hstack([plant.A, plant.B])):
        terms = np.flatnonzero(row).tolist()
        if len(terms) != 1 or abs(row[terms[0]] - 1) > 1e-7:
            continue
        if terms[0] < plant.n and terms[0] != position and terms[0] not in rates.values():
            rates[position] = terms[0]
    return rates
