"""The bins in which round trips are shown."""

import numpy as np

from farloop_design.common.arrays import Array


def bin_edges(answered: Array, bins: int) -> Array:
    """Round numbers. They grow by ratios where a long tail would squeeze the bulk into one bin."""
    low, median, high = np.quantile(answered, [0, 0.5, 1])
    levels = np.unique(answered[:10_000].round(9))
    # A bin narrower than the clock's tick would be empty.
    tick = float(np.diff(levels).min()) if len(levels) > 1 else max(high / 10, 1e-9)
    if high > 8 * median > 0:
        start = max(low, median / 10)
        rough = np.geomspace(start, high, bins + 1)
        scale = np.maximum(
            10 ** np.floor(np.log10(rough) - 1), 10 ** np.floor(np.log10(tick * 1.01))
        )
        edges = np.floor(rough / scale + 1e-9) * scale
        edges[0], edges[-1] = min(edges[0], low), edges[-1] + scale[-1]
        return np.unique(edges.round(9))
    least = max((high - low) / bins, tick * 0.99)
    decade = 10 ** np.floor(np.log10(least))
    step = next(float(k * decade) for k in (1, 2, 5, 10) if k * decade >= least)
    return (step * np.arange(np.floor(low / step + 1e-9), high / step + 1 + 1e-9)).round(9)
