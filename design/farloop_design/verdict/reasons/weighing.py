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
    Verdict,
    Watchdog,
)
from farloop_design.verdict.reasons.fallback import (
    fallback_assurance,
    fallback_failures,
    fallback_risks,
    overrun_remedy,
)
from farloop_design.verdict.reasons.rig import (
    fall_words,
    rig_assurance,
    stall_advice,
    where,
)
from farloop_design.verdict.reasons.uncertainty import uncertainty_assurance, uncertainty_risks

_YEAR = 365 * 86400
_HOUR = 3600.0
_RULE_OF_THREE = 3.0
"""What was never seen in a time T comes less often than 3 / T, with 95% confidence."""


def weigh(facts: Facts, timing: Timing) -> tuple[Verdict, tuple[str, ...]]:
    if facts.loss_rate == 1:
        return "fails", ("No round was ever answered. Fix the link, and log it again.",)
    if facts.coverage and facts.coverage.timer_clocked:
        return _on_a_timer(facts, timing)
    risks = [*_link_risks(facts, timing), *_rig_risks(facts), *_log_risks(facts, timing)]
    risks += [*fallback_risks(facts, timing), *uncertainty_risks(facts)]
    advice = stall_advice(facts)
    if failures := list(_failures(facts, timing)):
        return "fails", (*failures, *risks, *advice)
    if risks:
        return "at_risk", (*risks, *advice, *_assumptions(facts, timing))
    assurances = [*_assurances(facts, timing), *fallback_assurance(facts), rig_assurance(facts)]
    assurances += uncertainty_assurance(facts)
    return "holds", (*assurances, *advice, *_assumptions(facts, timing), *_beyond_the_log(facts))


def _on_a_timer(facts: Facts, timing: Timing) -> tuple[Verdict, tuple[str, ...]]:
    reason = (
        "The far end samples on a timer, without waiting for answers, so the log holds its period "
        "and not the link's round trips. The true delay may be far longer, and none of these "
        "figures can be trusted. Make the firmware wait for each answer, and log the link again."
    )
    failures = tuple(_failures(facts, timing))
    return "fails" if failures else "at_risk", (reason, *failures)


def _failures(facts: Facts, timing: Timing) -> Iterator[str]:
    if not facts.rate < 1:
        yield _unstable(facts, timing)
    yield from fallback_failures(facts)
    if facts.order and facts.order.diverges:
        yield (
            "Replayed through the log in its own order, the loop diverges: the error grows to "
            f"{_times(facts.order.peak_over_usual)} its usual size {where(facts.order.worst)}. "
            "λ misses this, since it takes the rounds as independent. Fix the link, or use another."
        )
    if (trials := facts.simulation) and trials.fall and trials.fall.when == "always":
        yield fall_words(trials.fall, trials)


def _rig_risks(facts: Facts) -> Iterator[str]:
    if (trials := facts.simulation) is None:
        return
    stall = facts.coverage.longest_stall_s if facts.coverage else 0.0
    if trials.fall:
        if trials.fall.when != "always":
            yield fall_words(trials.fall, trials)
    elif stall > (trials.survives_stall_s or inf) and not (
        facts.takeovers and facts.takeovers.overruns
    ):
        yield (
            "The log has a longer stall than the simulated rig is sure to ride out, so it can fall "
            "there. Use a steadier link, or try other weights."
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
        name, often = _name(facts), _how_often(watchdog)
        if watchdog.trips:
            stalls = [s for s in watchdog.silences if s.seconds >= watchdog.time_s * 2 / 3]
            named = "; ".join(
                f"{'at least ' * s.is_open}{time_words(s.seconds)} {where(s)}" for s in stalls
            )
            what = "takeovers" if facts.takeovers else "stalls, with no command accepted"
            yield (
                f"The log trips {name} {_count(watchdog.trips)}. "
                + (f"Its longest {what}: {named}. " if named else "")
                + _trip_remedy(facts, watchdog, timing)
            )
        elif watchdog.expected_interval_s < TRIP_INTERVAL:
            cause = f", since {percent_words(facts.timeout_rate)} of the rounds time out"
            yield (
                f"Expect {name} to trip {often}{cause if facts.timeout_rate else ''}; at least "
                f"{time_words(TRIP_INTERVAL)} is needed. {_trip_remedy(facts, watchdog, timing)}"
            )
    # The linear error has no scale. Only the rig, taken through those stretches, shows harm.
    if (order := facts.order) and order.harms and not order.diverges and not facts.simulation:
        yield (
            "The order of the rounds does harm: slow ones come together, and the peak error is "
            f"{_times(order.peak_over_shuffled)} that of the same rounds shuffled. The worst "
            f"stretch lasts {time_words(order.worst.seconds)}, {where(order.worst)}. Fix the "
            "link's stalls (`farloop delays` may name their cause), or use another link."
        )


def _trip_remedy(facts: Facts, watchdog: Watchdog, timing: Timing) -> str:
    if facts.takeovers:
        return overrun_remedy(facts)
    longer = "lengthen the watchdog if the rig is safe for that long with its input held"
    silence, timeout = watchdog.longest_silence, timing.timeout or inf
    if trials := facts.simulation:
        needed = max(silence.seconds if silence else 0.0, watchdog.time_s)
        needed = inf if silence and silence.is_open else needed
        longer = "use another link"
        if (survived := trials.survives_stall_s or 0.0) > needed:
            longer = f"lengthen the watchdog, as far as {time_words(survived)}"
    if silence and (silence.is_open or (silence.longest_round_trip_s or 0) >= watchdog.time_s):
        alone = " With timing.fallback, the board balances alone through one." * bool(trials)
        return f"No timeout shortens a stall: fix the link, or {longer}.{alone}"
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
    elif facts.rate < 1 and not facts.lambda_upper < 1:
        shorter = "shorten the timeout" if timing.timeout else "set a timeout"
        yield (
            f"λ is {_rate(facts.rate)} on this log, but with {rounds} its upper "
            f"bound is {_rate(facts.lambda_upper)}. Log longer, or {shorter}."
        )
    if coverage.open_outage_s is not None:
        yield (
            f"The log has an outage of at least {time_words(coverage.open_outage_s)}, and does not "
            "show its end, so nothing in it says what would ride that out. Find its cause, and "
            "probe the link again."
        )
    if coverage.is_sorted:
        yield (
            "The log is sorted, so it cannot show whether slow rounds come together. Give the "
            "rounds in the order in which they were measured."
        )
    if facts.watchdog:
        yield from _coverage_gaps(facts, coverage, facts.watchdog)


def _coverage_gaps(facts: Facts, coverage: Coverage, watchdog: Watchdog) -> Iterator[str]:
    if coverage.spacing_s and coverage.spacing_s > watchdog.time_s:
        interval = float(f"{watchdog.time_s / 6:.1g}")
        yield (
            f"The probes are {time_words(coverage.spacing_s)} apart, so a stall that trips "
            f"{_name(facts)} can pass between two of them unseen. Log again at an interval of "
            f"{time_words(interval)} or less (`ping -i {interval:g}`), or with `farloop probe` "
            f"(back to back, or with `--every {interval:g}`)."
        )
    elif coverage.blind_losses and not watchdog.trips:
        guard = _name(facts) if facts.takeovers else "the watchdog"
        yield (
            f"After {counted(coverage.blind_losses, 'round')} that went unanswered, nothing was "
            f"sent for longer than {guard}, so the log cannot tell a lost packet from an "
            f"outage. Probe again with a timeout of {time_words(watchdog.time_s / 2)}."
        )


def _assurances(facts: Facts, timing: Timing) -> Iterator[str]:
    if (coverage := facts.coverage) is None:
        yield (
            f"λ is {_rate(facts.rate)} for the assumed law. A real link may differ: measure it "
            "with `farloop probe`, and design again from the log."
        )
    else:
        harmless = facts.order and not facts.order.harms
        yield (
            f"λ is at most {_rate(facts.lambda_upper)} with 95% confidence, from "
            f"{counted(coverage.rounds, 'round')}"
            + (", and their order does no harm." if harmless else ".")
        )
    if (watchdog := facts.watchdog) is None:
        yield "There is no watchdog, so its trips were not judged. Set one before a run."
        return
    if coverage is None:
        yield f"Under that law, expect {_name(facts)} to trip {_how_often(watchdog)}."
    elif timing.timeout and not facts.timeout_rate:
        yield f"No round in the log timed out, or tripped {_name(facts)}."
    elif watchdog.expected_interval_s < max(coverage.seconds, _HOUR):
        yield (
            f"The log shows no trip. At its rates of loss and delay, expect {_name(facts)} to "
            f"trip {_how_often(watchdog)}, and more often if trouble comes in bursts."
        )
    else:  # A longer figure would rest on rounds being independent, far past what the log shows.
        yield f"The log shows no trip of {_name(facts)}."


def _beyond_the_log(facts: Facts) -> Iterator[str]:
    if (coverage := facts.coverage) is None:
        return
    covered, needed = time_words(coverage.seconds), _RULE_OF_THREE * _HOUR
    if coverage.seconds < needed:
        yield (
            f"The log covers {covered}, and a longer run is likely to meet a longer stall than any "
            f"in it. To claim less than one fall an hour with 95% confidence, probe for "
            f"{time_words(needed)}. Check again if the link changes."
        )
    else:
        yield (
            f"The log covers {covered}, so with 95% confidence a longer stall than any in it comes "
            f"less than once in {time_words(coverage.seconds / _RULE_OF_THREE)}, if stalls are "
            "independent. Check again if the link changes."
        )


def _assumptions(facts: Facts, timing: Timing) -> Iterator[str]:
    if (coverage := facts.coverage) and coverage.holes:
        yield (
            f"The log has {counted(coverage.holes, 'gap')} with no rows, of up to "
            f"{time_words(coverage.longest_hole_s)}, which this verdict does not cover. If your "
            "logger writes nothing while the link is down, that was an outage, and the gains may "
            "not hold: log again with `farloop probe`."
        )
    if facts.coverage and timing.timeout is None:
        yield (
            "There is no timeout, so the bound on λ assumes that no round is ever lost, and that "
            f"none lasts more than {UNSEEN_FACTOR:g} times the longest in the log. Set a timeout "
            "to be rid of that assumption."
        )


def _name(facts: Facts) -> str:
    assert facts.watchdog is not None
    time = time_words(facts.watchdog.time_s)
    return f"the fallback's {time} limit" if facts.takeovers else f"the {time} watchdog"


def _how_often(watchdog: Watchdog) -> str:
    expected = watchdog.expected_interval_s
    return "less than once a year" if expected > _YEAR else f"about every {time_words(expected)}"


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
