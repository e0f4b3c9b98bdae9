"""From the facts to the verdict, with each reason in plain words and what to do about it.

The shares and ratios here are conventions that choose the advice. Those in `facts` set the verdict.
"""

from collections.abc import Iterator
from math import inf

from farloop_design.common.words import counted, percent_words, time_words
from farloop_design.loop.timing import Timing
from farloop_design.verdict.bound import UNSEEN_FACTOR
from farloop_design.verdict.facts import (
    BEYOND_MEASURE,
    FEWEST_ROUNDS,
    TRIP_INTERVAL,
    Coverage,
    Facts,
    Stretch,
    Verdict,
    Watchdog,
)

_YEAR = 365 * 86400
_LINEAR = "This speaks of the linear model only: try `farloop simulate` before the first run."


def weigh(facts: Facts, timing: Timing) -> tuple[Verdict, tuple[str, ...]]:
    if facts.loss_rate == 1:
        return "fails", ("No round was ever answered. Fix the link, and log it again.",)
    risks = [*_link_risks(facts, timing), *_log_risks(facts, timing)]
    if failures := list(_failures(facts, timing)):
        return "fails", (*failures, *risks)
    if risks:
        return "at_risk", (*risks, *_assumptions(facts, timing))
    return "holds", (*_assurances(facts, timing), *_assumptions(facts, timing), _LINEAR)


def _failures(facts: Facts, timing: Timing) -> Iterator[str]:
    if not facts.rate < 1:
        yield _unstable(facts, timing)
    if facts.order and facts.order.diverges:
        yield (
            "Replayed through the log in its own order, the loop diverges: the error grows to "
            f"{_times(facts.order.peak_over_usual)} its usual size {_where(facts.order.worst)}. "
            "λ misses this, since it takes the rounds as independent. Fix the link, or use another."
        )


def _unstable(facts: Facts, timing: Timing) -> str:
    if timing.timeout is None and facts.rate == inf:
        cause = "A lost round stops the loop for good" if facts.loss_rate else "λ is infinite"
        return f"{cause}, since there is no timeout. Set one, or let `auto` choose it."
    start = f"λ is {_rate(facts.rate)}, so the error does not die away"
    if timing.timeout and facts.timeout_rate - facts.loss_rate > 0.1:
        cure = "Lengthen the timeout, or use a faster link."
        if 2 * timing.timeout >= (timing.watchdog or inf):
            cure = "Use a faster link or, if the plant is slow, a longer watchdog and timeout."
        share, timeout = percent_words(facts.timeout_rate), time_words(timing.timeout)
        return f"{start}: {share} of the rounds miss the {timeout} timeout. {cure}"
    cure = "cut the link's loss" if facts.loss_rate > 0.02 else "use a faster link"
    return f"{start}. Design gains for this link if these were not; otherwise {cure}."


def _link_risks(facts: Facts, timing: Timing) -> Iterator[str]:
    if watchdog := facts.watchdog:
        name, often = _name(watchdog), _how_often(watchdog)
        if watchdog.trips:
            stalls = [s for s in watchdog.silences if s.seconds >= watchdog.time_s * 2 / 3]
            named = "; ".join(f"{time_words(s.seconds)} {_where(s)}" for s in stalls)
            yield (
                f"The log trips {name} {_count(watchdog.trips)}. "
                + (f"Its longest stalls, with no command accepted: {named}. " if named else "")
                + _trip_remedy(facts, watchdog, timing)
            )
        elif watchdog.expected_interval_s < TRIP_INTERVAL:
            cause = f", since {percent_words(facts.timeout_rate)} of the rounds time out"
            yield (
                f"Expect {name} to trip {often}{cause if facts.timeout_rate else ''}; at least "
                f"{time_words(TRIP_INTERVAL)} is needed. {_trip_remedy(facts, watchdog, timing)}"
            )
    if (order := facts.order) and order.harms and not order.diverges:
        yield (
            "The order of the rounds does harm: slow ones come together, and the peak error is "
            f"{_times(order.peak_over_shuffled)} that of the same rounds shuffled. The worst "
            f"stretch lasts {time_words(order.worst.seconds)}, {_where(order.worst)}. Fix the "
            "link's stalls (`farloop delays` may name their cause), or use another link."
        )


def _trip_remedy(facts: Facts, watchdog: Watchdog, timing: Timing) -> str:
    longer = "lengthen the watchdog if the rig is safe for that long with its input held"
    silence, timeout = watchdog.longest_silence, timing.timeout or inf
    if silence and (silence.longest_round_trip_s or 0) >= watchdog.time_s:
        return f"No timeout shortens a stall: fix the link, or {longer}."
    late = facts.timeout_rate - facts.loss_rate
    is_mostly_late = late > max(facts.loss_rate, 0.01)
    if watchdog.trips and silence and not silence.lost:
        is_mostly_late |= timeout < (silence.longest_round_trip_s or 0) <= watchdog.time_s / 2
    if is_mostly_late and 2 * timeout < watchdog.time_s:
        return f"Lengthen the timeout, since most rounds that miss it are only late, or {longer}."
    if facts.loss_rate > late and 3 * timeout > 1.01 * watchdog.time_s:
        return f"Use a timeout that fits into the watchdog more often, cut the loss, or {longer}."
    return f"Fix the link, or {longer}."


def _log_risks(facts: Facts, timing: Timing) -> Iterator[str]:
    if (coverage := facts.coverage) is None:
        return
    rounds = counted(coverage.rounds, "round")
    if coverage.rounds < FEWEST_ROUNDS:
        yield (
            f"The log has only {rounds}, too few to judge a link by. Log at "
            f"least {FEWEST_ROUNDS}, and better a few thousand."
        )
    elif facts.rate < 1 <= facts.lambda_upper:
        shorter = "shorten the timeout" if timing.timeout else "set a timeout"
        yield (
            f"λ is {_rate(facts.rate)} on this log, but with {rounds} its upper "
            f"bound is {_rate(facts.lambda_upper)}. Log longer, or {shorter}."
        )
    if coverage.is_sorted:
        yield (
            "The log is sorted, so it cannot show whether slow rounds come together. Give the "
            "rounds in the order in which they were measured."
        )
    if facts.watchdog:
        yield from _coverage_gaps(coverage, facts.watchdog)


def _coverage_gaps(coverage: Coverage, watchdog: Watchdog) -> Iterator[str]:
    if coverage.spacing_s and coverage.spacing_s > watchdog.time_s:
        interval = float(f"{watchdog.time_s / 6:.1g}")
        yield (
            f"The probes are {time_words(coverage.spacing_s)} apart, so a stall that trips "
            f"{_name(watchdog)} can pass between two of them unseen. Log again at an interval of "
            f"{time_words(interval)} or less (`ping -i {interval:g}`), or with `farloop probe`."
        )
    elif coverage.blind_losses and not watchdog.trips:
        yield (
            f"After {counted(coverage.blind_losses, 'round')} that went unanswered, nothing was "
            "sent for longer than the watchdog, so the log cannot tell a lost packet from an "
            f"outage. Probe again with a timeout of {time_words(watchdog.time_s / 2)}."
        )


def _assurances(facts: Facts, timing: Timing) -> Iterator[str]:
    if (coverage := facts.coverage) is None:
        yield (
            f"λ is {_rate(facts.rate)} for the assumed law. A real link may differ: measure it "
            "with `farloop probe`, and design again from the log."
        )
    else:
        yield (
            f"λ is at most {_rate(facts.lambda_upper)} with 95% confidence, and the order of the "
            f"rounds does no harm. The log covers {time_words(coverage.seconds)} "
            f"({counted(coverage.rounds, 'round')}): to rule out rarer trouble, log for as long as "
            "the rig is to run."
        )
    if (watchdog := facts.watchdog) is None:
        yield "There is no watchdog, so its trips were not judged. Set one before a run."
        return
    if coverage and timing.timeout and not facts.timeout_rate:
        outlook = f"No round in the log timed out, or tripped {_name(watchdog)}."
    else:
        outlook = "The log shows no trip. " if coverage else ""
        outlook += f"At these delays, expect {_name(watchdog)} to trip {_how_often(watchdog)}."
    yield f"{outlook} Check again if the link changes."


def _assumptions(facts: Facts, timing: Timing) -> Iterator[str]:
    if facts.coverage and timing.timeout is None:
        yield (
            "There is no timeout, so the bound on λ assumes that no round is ever lost, and that "
            f"none lasts more than {UNSEEN_FACTOR:g} times the longest in the log. Set a timeout "
            "to be rid of that assumption."
        )


def _name(watchdog: Watchdog) -> str:
    return f"the {time_words(watchdog.time_s)} watchdog"


def _how_often(watchdog: Watchdog) -> str:
    expected = watchdog.expected_interval_s
    return "less than once a year" if expected > _YEAR else f"about every {time_words(expected)}"


def _where(stretch: Stretch) -> str:
    first, last = stretch.first_row, stretch.last_row
    parts = [f"round {first:,}" if first == last else f"rounds {first:,} to {last:,}"]
    if stretch.lost:
        parts.append(f"{stretch.lost:,} lost")
    if stretch.longest_round_trip_s:
        parts.append(f"the slowest {time_words(stretch.longest_round_trip_s)}")
    return f"at {stretch.start_s:,.1f} s ({', '.join(parts)})"


def _rate(rate: float) -> str:
    """With enough digits to tell it from 1."""
    if rate == inf:
        return "infinite"
    return next((text for n in range(4, 10) if (text := f"{rate:.{n}g}") != "1"), "1")


def _times(ratio: float) -> str:
    if ratio > BEYOND_MEASURE:
        return "more than a billion times"
    return f"{ratio:,.0f} times" if ratio >= 10 else f"{ratio:.1f} times"


def _count(times: int) -> str:
    return {1: "once", 2: "twice"}.get(times, f"{times:,} times")
