"""Why no gains stabilise a plant over a link, and what would change that."""

from collections.abc import Sequence
from dataclasses import replace
from math import exp, log

import numpy as np

from farloop_design.common import progress
from farloop_design.common.words import percent_words, time_words
from farloop_design.delays.delay_law import DelayLaw
from farloop_design.delays.delay_log import DelayLog
from farloop_design.loop.intervals import Delays, intervals
from farloop_design.loop.linear_loop import StaticLoop
from farloop_design.loop.moments import Moments
from farloop_design.loop.timing import Timing
from farloop_design.plant.linear import Plant
from farloop_design.plant.modes import growth, pole_words, unreachable_mode
from farloop_design.stability.margins import FASTER, binned, last_passing, stretched_moments
from farloop_design.synthesis.riccati import can_stabilise, fastest, is_proven_unstable

_LONGEST_WATCHDOG = 16.0  # Twice the longest timeout that "auto" gives.


def explain(
    plant: Plant,
    sources: Sequence[DelayLog | DelayLaw],
    logs: Sequence[Moments | str],
    timing: Timing,
    free_timeout: bool,
) -> tuple[str, ...]:
    """`logs` has each source's moments, or the reason why it has none.

    With `free_timeout`, the design would choose the timeout again for a faster link.
    """
    if reason := unreachable(plant):
        return (reason,)
    reasons = []
    for delays, at in zip(
        progress.steps("finding out what would help", sources), logs, strict=True
    ):
        if isinstance(at, Moments) and (best := fastest(at).rate) < 1:
            continue
        cause = at if isinstance(at, str) else _too_slow(at, best, timing)
        sentences = [cause, *_remedies(plant, binned(delays), timing, free_timeout)]
        reasons += [f"{delays.name}: {each}" for each in sentences] if logs[1:] else sentences
    if not reasons:
        return (
            "Each log has stabilising gains of its own, but of gains that hold on all of them, "
            "none found. The search is not complete, so such gains may exist. Design for each "
            "link by itself, or make the links more alike with a longer min_interval.",
        )
    return (*(["Of gains that hold on every log, none found."] if logs[1:] else []), *reasons)


def unreachable(plant: Plant) -> str | None:
    """The reason, if no link however good would do."""
    if (mode := unreachable_mode(plant)) is None:
        return None
    pole, states = mode
    return (
        f"No gains can stabilise this plant on any link: its mode at {pole_words(pole)} /s, in "
        f"{states}, {'grows' if pole.real > 0 else 'does not decay'}, and no input reaches it. "
        "Check A and B, or add an input that acts on it."
    )


def _too_slow(at: Moments, best: float, timing: Timing) -> str:
    if timing.timeout and not at.answered:
        return (
            "No gains stabilise the plant over this link with these times: no round is answered "
            f"within the {time_words(timing.timeout)} timeout, so no command is ever applied."
        )
    if is_proven_unstable(at):
        return (
            f"No gains stabilise the plant over this link with these times: the best have "
            f"λ = {best:.4g}, and it must be below 1."
        )
    return (
        f"No stabilising gains were found: the best have λ = {best:.6g}. The search ran out of "
        "precision, so this does not prove that none exist."
    )


def _remedies(plant: Plant, delays: Delays, timing: Timing, free_timeout: bool) -> list[str]:
    """Sentences on another timeout and on a faster link, for a link that no gains survive."""
    sentences = []
    if not free_timeout and (better := _best_timeout(plant, delays, timing)):
        sentences.append(
            f"A timeout of {time_words(better[0])} would cure that: gains with λ = {better[1]:.3f} "
            'then exist, though their verdict is still to be seen. Set it in [timing], or "auto".'
        )
    elif longer := _timeout_beyond_watchdog(plant, delays, timing):
        sentences.append(
            f"The watchdog leaves no room for a long enough timeout. With one of "
            f"{time_words(longer)}, gains exist. If the rig is safe with its input held for "
            f'{time_words(2 * longer)}, set a watchdog of that or more, and the timeout to "auto".'
        )
    elif timing.timeout is None:
        sentences.append(
            "Any finite timeout restores a finite mean square, but under none that was tried do "
            "gains exist."
            if stretched_moments(StaticLoop(plant), delays, timing, 1.0) is None
            else "No timeout that was tried would help."
        )

    def works(factor: float) -> bool:
        options = [timing]
        if free_timeout and timing.timeout is not None:
            longest = timing.watchdog / 2 if timing.watchdog else 4 * timing.timeout
            options += [replace(timing, timeout=t) for t in (longest, longest / 4)]
        loop = StaticLoop(plant)
        tried = (stretched_moments(loop, delays, each, factor) for each in dict.fromkeys(options))
        return any(at is not None and can_stabilise(at) for at in tried)

    if inside := next(filter(works, FASTER), None):
        factor = last_passing(works, inside, [min(f for f in (1, *FASTER) if f > inside)], 2e-3)
        if factor < 1:
            sentences.append(
                f"The link would have to be {1 / factor:.{3 + (factor > 0.99)}g} times faster: "
                f"every round trip at most {percent_words(factor)} of what it is."
                + (" Check the unit of the delays." if factor < 0.02 else "")
            )
    elif timing.timeout is not None:
        sentences.append(_why_speed_does_not_help(plant, delays, timing.timeout))
    return sentences


def _best_timeout(plant: Plant, delays: Delays, timing: Timing) -> tuple[float, float] | None:
    """A timeout under which gains exist, and their λ. Of these, the fastest decay per second."""
    longest = timing.watchdog / 2 if timing.watchdog else 4 / (growth(plant) or 1.0)
    found: dict[tuple[float, float], float] = {}
    for seconds in np.geomspace(longest / 64, longest, 19):
        timeout = float(f"{seconds:.2g}")
        times = replace(timing, timeout=timeout)
        at = stretched_moments(StaticLoop(plant), delays, times, 1.0)
        # Under a timeout that most rounds miss, real rounds would no longer be independent.
        if at and at.lost < 0.5 and seconds > timing.min_interval and can_stabilise(at):
            rate = fastest(at).rate
            found[timeout, rate] = log(max(rate, 1e-9)) / intervals(plant, delays, times).mean
    return min(found, key=found.__getitem__, default=None)


def _timeout_beyond_watchdog(plant: Plant, delays: Delays, timing: Timing) -> float | None:
    """A timeout under which gains exist, but which does not fit into the watchdog twice."""
    if timing.watchdog is None:
        return None
    best = _best_timeout(plant, delays, replace(timing, watchdog=_LONGEST_WATCHDOG))
    return best[0] if best and 2 * best[0] > timing.watchdog else None


def _why_speed_does_not_help(plant: Plant, delays: Delays, timeout: float) -> str:
    alpha = growth(plant)
    lost = intervals(plant, delays, Timing(timeout=timeout / FASTER[-1])).lost
    if lost == 1:
        return "No round is answered. Check the link, and the unit of the delays."
    if lost and alpha:
        limit = -log(lost) / (2 * alpha)
        return (
            f"A faster link alone would not help: {percent_words(lost)} of the rounds are never "
            f"answered, and in each the plant runs for the whole timeout and grows "
            f"{exp(min(alpha * timeout, 700)):.3g} times. Lose fewer, or shorten the timeout: even "
            f"with instant answers it must be below {time_words(limit)}."
        )
    return (
        "None were found for a link 10,000 times faster either, so the plant may be too weakly "
        "reachable for floating point. Check A and B, and try a shorter min_interval."
    )
