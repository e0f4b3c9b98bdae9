"""A link's health in words, for the terminal and for the report."""

from itertools import pairwise

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.words import counted, percent_words, time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.health import Health
from farloop_design.delays.health.order import Finding

_BINS = 15
_BAR = 40
_QUANTILE_NAMES = {
    "min": "fastest",
    "median": "median",
    "p90": "90% within",
    "p99": "99% within",
    "p999": "99.9% within",
    "max": "slowest",
}


def facts(health: Health, log: DelayLog, times: Array | None = None) -> list[tuple[str, str]]:
    """Each with its label. `times` are the rounds', if not on the log's own clock."""
    rounds = f"{health.answered:,} answered, {health.lost:,} lost ({percent_words(health.loss)})"
    if health.lost_in_a_row > 1:
        rounds += f", up to {health.lost_in_a_row:,} in a row"
    rows = [("Rounds", rounds)]
    if health.covers is not None and health.spacing is not None:
        pace = f"a round every {time_words(health.spacing)}"
        rows.append(("Covers", f"{time_words(health.covers)}, {pace}"))
    quantiles = [f"{_QUANTILE_NAMES[name]} {time_words(t)}" for name, t in health.quantiles.items()]
    turnaround = []
    if health.turnaround is not None:
        words = f"mean {time_words(health.turnaround)} at the far end, on top of each round trip"
        turnaround.append(("Turnaround", words))
    return [
        *rows,
        ("Round trip", ", ".join([f"mean {time_words(health.mean)}", *quantiles[:2]])),
        ("Its tail", ", ".join(quantiles[2:])),
        *turnaround,
        ("Longest outage", outage_words(health, log, times)),
        ("Independent", _answer(health.independence)),
        ("Stationary", _answer(health.stationarity)),
    ]


def outage_words(health: Health, log: DelayLog, times: Array | None = None) -> str:
    outage, times = health.outage, log.sent if times is None else times
    words = f"{time_words(outage.seconds)} with no answer, from round {outage.first_row + 1:,}"
    if times is not None:
        words += f", at {times[outage.first_row]:,.1f} s"
    if outage.lost:
        words += f" ({counted(outage.lost, 'round')} lost)"
    if outage.is_open:
        return f"at least {words}; the log does not show its end"
    is_estimate = health.lost and not outage.is_timed
    return f"at least {words}; the log does not say how long a loss took" if is_estimate else words


def _answer(finding: Finding) -> str:
    word = {True: "yes", False: "no", None: "cannot tell"}[finding.passes]
    return f"{word}: {finding.words}"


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


def histogram(round_trips: Array, block: str) -> list[str]:
    """Lines of bars. Any count above zero shows, so that the tail can be seen."""
    answered = round_trips[np.isfinite(round_trips)].round(9)
    edges = bin_edges(answered, _BINS)
    counts = np.histogram(answered, edges)[0].tolist()
    ends = [f"{edge * 1e3:.6g}" for edge in edges]
    width = max(map(len, ends))
    labels = [f"{a:>{width}} to {b:>{width}} ms" for a, b in pairwise(ends)]
    if lost := len(round_trips) - len(answered):
        labels.append("lost".rjust(len(labels[0])))
        counts.append(lost)
    most = max(counts)
    return [
        f"{label}  {count:>{len(f'{most:,}')},}  {block * -(-_BAR * count // most)}".rstrip()
        for label, count in zip(labels, counts, strict=True)
    ]
