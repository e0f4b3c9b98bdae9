"""What one lost packet costs under a timeout that does not fit into the watchdog twice."""

from collections.abc import Sequence

import numpy as np

from farloop_design.common.words import percent_words, time_words
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.intervals import intervals
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.synthesis.auto_times.link import BinnedLink


def loss_notes(plant: Plant, delays: Sequence[DelayLog | DelayLaw], timing: Timing) -> list[str]:
    timeout, watchdog = timing.timeout, timing.watchdog
    if timeout is None or watchdog is None or 2 * timeout <= watchdog:
        return []
    # The round after the lost one must be answered in what is left of the watchdog.
    chance = max(_chance_past(plant, each, watchdog - timeout) for each in delays)
    trips = "" if chance > 0.995 else f" {percent_words(chance)} of the time"
    has_loss = any(
        each.loss if isinstance(each, DelayLaw) else np.isinf(each.round_trips).any()
        for each in delays
    )
    evidence = "Losses are rare" if has_loss else "No packet is known to be lost"
    return [
        f"{evidence}, so the timeout of {time_words(timeout)} waits for slow answers. One lost "
        f"packet would hold the input for that long, and trip the {time_words(watchdog)} watchdog"
        f"{trips}, which ends the run. To ride one out, set a timeout of "
        f"{time_words(watchdog / 2)} or less, or a longer watchdog."
    ]


def _chance_past(plant: Plant, delays: DelayLog | DelayLaw, seconds: float) -> float:
    own = delays if isinstance(delays, DelayLaw) else BinnedLink.of(plant, delays, None).stalls
    return intervals(plant, own, Timing(timeout=seconds)).lost
