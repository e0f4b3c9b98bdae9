"""Whether a log's rounds look independent, and whether its link stayed the same.

Each finding must be both unlikely by chance and large enough to matter: a million rounds would
otherwise fail every test.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, fdtrc, ndtr

from farloop_design.common.arrays import Array
from farloop_design.common.words import percent_words, time_words
from farloop_design.delays.delay_log import DelayLog

FEWEST_ROUNDS = 50  # Enough for a round in each of the 40 batches below.
CHANCE = 0.001  # Of a false alarm, in each test.
_LAGS = 10  # A convention, as is each least size below.
_LEAST_CORRELATION = 0.15
_LEAST_CLUSTERING = 3.0
_PARTS, _BATCHES = 5, 8
_LEAST_DRIFT = 1.15


@dataclass(frozen=True)
class Finding:
    passes: bool | None
    """None if the log cannot tell."""
    words: str
    test: str | None = None
    """What `statistic` is, for the test that decided."""
    statistic: float | None = None
    p_value: float | None = None


def independence(log: DelayLog) -> Finding:
    if unknown := _cannot_tell(log):
        return unknown
    trips = log.round_trips
    for what, marked in (("lost", np.isinf(trips)), ("slow", _slowest(trips))):
        share, followed = float(marked.mean()), int(np.sum(marked[1:] & marked[:-1]))
        after = followed / max(1, int(marked[:-1].sum()))
        chance = float(bdtrc(followed - 1, int(marked.sum()), share)) if followed else 1.0
        if chance < CHANCE and after >= min(_LEAST_CLUSTERING * share, (1 + share) / 2):
            return Finding(
                False,
                f"{what} rounds come in bursts: {percent_words(after)} of them are followed by"
                f" another, where chance would give {percent_words(share)}",
                f"pairs of {what} rounds in a row",
                followed,
                chance,
            )
    ranks = _ranks(trips)
    ranks -= ranks.mean()
    power = float(ranks @ ranks) or 1.0
    lags = range(1, _LAGS + 1)
    correlation, lag = max((abs(ranks[k:] @ ranks[:-k]) / power, k) for k in lags)
    # Two-sided, and with Bonferroni's correction for the lags tried.
    chance = min(1.0, 2 * _LAGS * float(ndtr(-correlation * np.sqrt(len(trips)))))
    test = f"largest rank correlation within {_LAGS} rounds", float(correlation), chance
    if chance >= CHANCE:
        return Finding(True, "no bursts, and no round trip depends on those before it", *test)
    if correlation <= _LEAST_CORRELATION:
        return Finding(True, "no bursts, and too little correlation to matter", *test)
    other = "the one before" if lag == 1 else f"the one {lag} rounds before"
    return Finding(False, f"a round trip depends on {other} (correlation {correlation:.2f})", *test)


def stationarity(log: DelayLog) -> Finding:
    if unknown := _cannot_tell(log):
        return unknown
    trips = log.round_trips
    answered = trips[np.isfinite(trips)]
    if len(answered) >= FEWEST_ROUNDS:
        for name, level, series in (
            ("median", 0.5, _ranks(answered)),
            ("90th percentile", 0.9, (answered > np.quantile(answered, 0.9)).astype(float)),
        ):
            parts = [float(np.quantile(part, level)) for part in np.array_split(answered, _PARTS)]
            if max(parts) > _LEAST_DRIFT * min(parts) and _parts_differ(series):
                return _drift(f"the {name}", parts, [time_words(part) for part in parts])
    lost = 1.0 * np.isinf(trips)
    parts = [float(part.mean()) for part in np.array_split(lost, _PARTS)]
    if max(parts) > 2 * min(parts) + 0.01 and _parts_differ(lost):
        return _drift("the loss", parts, [percent_words(part) for part in parts])
    return Finding(True, "each fifth of the log is much like the others")


def _drift(what: str, parts: list[float], words: list[str]) -> Finding:
    first, second = sorted((int(np.argmin(parts)), int(np.argmax(parts))))
    names = ("first", "second", "third", "fourth", "last")
    return Finding(
        False,
        f"{what} goes from {words[first]} in the {names[first]} fifth of the log to"
        f" {words[second]} in the {names[second]}",
    )


def _cannot_tell(log: DelayLog) -> Finding | None:
    if log.is_sorted:
        return Finding(None, "the log is sorted")
    if len(log.round_trips) < FEWEST_ROUNDS:
        return Finding(None, f"it takes {FEWEST_ROUNDS} rounds or more")
    return None


def _slowest(trips: Array) -> NDArray[np.bool_]:
    """The slowest twentieth, or fewer, of those that are well above the median."""
    median, top = np.quantile(trips[np.isfinite(trips)], [0.5, 0.95])
    slow: NDArray[np.bool_] = trips > max(top, 1.5 * median)
    return slow


def _ranks(values: Array) -> Array:
    """From 0 to 1, with ties sharing theirs, so that no outlier outweighs the rest."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Array = ((np.cumsum(counts) - counts / 2) / len(values))[places]
    return ranks


def _parts_differ(series: Array) -> bool:
    """An analysis of variance on the means of batches, which short bursts do not mislead."""
    means = np.array([batch.mean() for batch in np.array_split(series, _PARTS * _BATCHES)])
    means = means.reshape(_PARTS, _BATCHES)
    between = _BATCHES * means.mean(axis=1).var(ddof=1)
    within = max(means.var(axis=1, ddof=1).mean(), 1e-12)
    return bool(fdtrc(_PARTS - 1, _PARTS * (_BATCHES - 1), between / within) < CHANCE)
