"""Notices a plant that reports its round trips in milliseconds."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from farloop_design.common.words import time_words
from farloop_runtime.controller.rounds import Round

ROUNDS = 10  # Enough for a median, and over before a pendulum has fallen.
_TIMES_THE_PACE = 30
"""A round cannot outlast its interval. In milliseconds it seems to, by up to 1,000 times."""
_SHORTEST = 0.1
"""No link takes under 0.1 ms, so less than this is seconds, from a simulator that runs fast."""


def milliseconds_warning(rounds: Sequence[Round]) -> str | None:
    pairs = [(a.rtt, b.t - a.t) for a, b in pairwise(rounds) if a.rtt]
    if not pairs:
        return None
    rtt, pace = map(median, zip(*pairs, strict=True))
    if rtt < _SHORTEST or rtt < _TIMES_THE_PACE * pace:
        return None
    return (
        f"the plant reports round trips of {rtt:.3g} s, yet its samples come {time_words(pace)} "
        "apart. It seems to send `rtt` in milliseconds; expected seconds. The log and the "
        "verdicts are wrong until it does."
    )
