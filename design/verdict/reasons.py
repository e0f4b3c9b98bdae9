"""From the facts to the verdict, with each reason in plain words and what to do about it."""

from collections.abc import Iterator
from math import inf

from design.timing import Timing
from design.verdict.bound import UNSEEN_FACTOR
from design.verdict.facts import FEWEST_ROUNDS, TRIP_INTERVAL, Facts, Stretch, Verdict

_YEAR = 365 * 86400
_LINEAR = "This speaks of the linear model only: try `farloop simulate` before the first run."


def weigh(facts: Facts, timing: Timing) -> tuple[Verdict, tuple[str, ...]]:
    if facts.loss_rate == 1:
        return "fails", ("No round was ever answered. Fix the link, and log it again.",)
    failures = list(_failures(facts, timing))
    risks = [*_link_risks(facts, timing), *_log_risks(facts, timing)]
    if failures:
        return "fails", (*failures, *risks)
    if risks:
        return "at_risk", (*risks, *_assumptions(facts, timing))
    return "holds", (*_assurances(facts, timing), *_assumptions(facts, timing), _LINEAR)


def _failures(facts: Facts, timing: Timing) -> Iterator[str]:
    if not facts.rate < 1:
        yield _unstable(facts, timing)
    if facts.order and facts.order.diverges:
        yield (
            f"Replayed through the log in its own order, the loop diverges: the error grows to "
            f"{_times(facts.order.peak_over_usual)} its usual size {_where(facts.order.worst)}. "
            "λ misses this, since it takes the rounds as independent. Fix the link, or use another."
        )


def _unstable(facts: Facts, timing: Timing) -> str:
    if timing.timeout is None and facts.rate == inf:
        cause = "A lost round stops the loop for good" if facts.loss_rate else "λ is infinite"
        return f"{cause}, since there is no timeout. Set one, or let `auto` choose it."
    start = f"λ is {facts.rate:.4g}, so the error does not die away"
    if timing.timeout and facts.timeout_rate - facts.loss_rate > 0.1:
        cure = "Lengthen the timeout, or use a faster link."
        if 2 * timing.timeout >= (timing.watchdog or inf):
            cure = "Use a faster link or, if the plant is slow, a longer watchdog and timeout."
        late = f"{_percent(facts.timeout_rate)} of the rounds miss the {_time(timing.timeout)}"
        return f"{start}: {late} timeout. {cure}"
    cure = "cut the link's loss" if facts.loss_rate > 0.02 else "use a faster link"
    return f"{start}. Design gains for this link if these were not; otherwise {cure}."


def _link_risks(facts: Facts, timing: Timing) -> Iterator[str]:
    watchdog = facts.watchdog
    if watchdog and timing.watchdog and watchdog.trips:
        stalls = [s for s in watchdog.silences if s.seconds >= timing.watchdog * 2 / 3]
        named = "; ".join(f"{_time(s.seconds)} {_where(s)}" for s in stalls)
        yield (
            f"The log trips the {_time(timing.watchdog)} watchdog {_count(watchdog.trips)}. "
            + (f"Its longest stalls, with no command accepted: {named}. " if named else "")
            + _trip_cure(facts, timing)
        )
    elif watchdog and timing.watchdog and watchdog.expected_interval_s < TRIP_INTERVAL:
        share = f", since {_percent(facts.timeout_rate)} of the rounds go unanswered in time"
        yield (
            f"Expect the {_time(timing.watchdog)} watchdog to trip about every "
            f"{_time(watchdog.expected_interval_s)}{share if facts.timeout_rate else ''}; at least "
            f"{_time(TRIP_INTERVAL)} is needed. {_trip_cure(facts, timing)}"
        )
    if facts.order and facts.order.harms and not facts.order.diverges:
        yield (
            f"The order of the rounds does harm: slow ones come together, and the peak error is "
            f"{_times(facts.order.peak_over_shuffled)} that of the same rounds shuffled. The worst "
            f"stretch lasts {_time(facts.order.worst.seconds)}, {_where(facts.order.worst)}. "
            "Fix the link's stalls (`farloop delays` may name their cause), or use another link."
        )


def _trip_cure(facts: Facts, timing: Timing) -> str:
    assert facts.watchdog is not None
    assert timing.watchdog is not None
    longer = "lengthen the watchdog if the rig is safe for that long with its input held"
    silence = facts.watchdog.longest_silence
    if silence and (silence.longest_round_trip_s or 0) >= timing.watchdog:
        return f"No timeout shortens a stall: fix the link, or {longer}."
    late = facts.timeout_rate - facts.loss_rate
    if late > max(facts.loss_rate, 0.02) and 2 * (timing.timeout or inf) < timing.watchdog:
        return f"Lengthen the timeout, since most of those rounds are only late, or {longer}."
    if facts.loss_rate > late and 3 * (timing.timeout or inf) > timing.watchdog * 1.01:
        return f"Use a timeout that fits into the watchdog more often, cut the loss, or {longer}."
    return f"Fix the link, or {longer}."


def _log_risks(facts: Facts, timing: Timing) -> Iterator[str]:
    coverage = facts.coverage
    if coverage is None:
        return
    if coverage.rounds < FEWEST_ROUNDS:
        yield (
            f"The log has only {_rounds(coverage.rounds)}, too few to judge a link by. Log at "
            f"least {FEWEST_ROUNDS}, and better a few thousand."
        )
    elif facts.rate < 1 <= facts.lambda_upper:
        shorter = "shorten the timeout" if timing.timeout else "set a timeout"
        yield (
            f"λ is {facts.rate:.4g} on this log, but {_rounds(coverage.rounds)} leave room for a "
            f"true λ of up to {facts.lambda_upper:.4g}. Log longer, or {shorter}."
        )
    if coverage.is_sorted:
        yield (
            "The log is sorted, so it cannot show whether slow rounds come together. Give the "
            "rounds in the order in which they were measured."
        )
    if timing.watchdog is None:
        return
    if coverage.spacing_s and coverage.spacing_s > timing.watchdog:
        interval = float(f"{timing.watchdog / 6:.1g}")
        yield (
            f"The probes are {_time(coverage.spacing_s)} apart, so a stall that trips the "
            f"{_time(timing.watchdog)} watchdog can pass between two of them unseen. Log again at "
            f"an interval of {_time(interval)} or less (`ping -i {interval:g}`), or with "
            "`farloop probe`."
        )
    elif coverage.blind_losses and not (facts.watchdog and facts.watchdog.trips):
        yield (
            f"After {_rounds(coverage.blind_losses)} that went unanswered, nothing was sent for "
            "longer than the watchdog, so the log cannot tell a lost packet from an outage. Log "
            f'again with `farloop probe --timeout "{_time(timing.watchdog / 2)}"`.'
        )


def _assurances(facts: Facts, timing: Timing) -> Iterator[str]:
    if facts.coverage is None:
        yield (
            f"λ is {facts.rate:.4g} for the assumed law. A real link may differ: measure it with "
            "`farloop probe`, and design again from the log."
        )
    else:
        yield (
            f"λ is {facts.rate:.4g}, and at most {facts.lambda_upper:.4g} with 95% confidence. The "
            f"order of the rounds does no harm. The log covers {_time(facts.coverage.seconds)} "
            f"({_rounds(facts.coverage.rounds)}): to rule out rarer trouble, log for as long as "
            "the rig is to run."
        )
    if facts.watchdog is None or timing.watchdog is None:
        yield "There is no watchdog, so its trips were not judged. Set one before a run."
        return
    expected = facts.watchdog.expected_interval_s
    often = "less than once a year" if expected > _YEAR else f"about every {_time(expected)}"
    watchdog = f"the {_time(timing.watchdog)} watchdog"
    if facts.coverage and not facts.timeout_rate and expected > _YEAR:
        outlook = f"No round in the log timed out, or tripped {watchdog}."
    else:
        outlook = "The log shows no trip. " if facts.coverage else ""
        outlook += f"At these rates of loss and delay, expect {watchdog} to trip {often}."
    yield f"{outlook} Check again if the link changes."


def _assumptions(facts: Facts, timing: Timing) -> Iterator[str]:
    if facts.coverage and timing.timeout is None:
        yield (
            "There is no timeout, so the bound on λ assumes that no round is ever lost, and that "
            f"none lasts more than {UNSEEN_FACTOR:g} times the longest in the log. Set a timeout "
            "to be rid of that assumption."
        )


def _where(stretch: Stretch) -> str:
    first, last = stretch.first_row, stretch.last_row
    rows = f"round {first:,}" if first == last else f"rounds {first:,} to {last:,}"
    found = [f"{stretch.lost:,} lost"] if stretch.lost else []
    if stretch.longest_round_trip_s:
        found.append(f"longest {_time(stretch.longest_round_trip_s)}")
    return f"at {stretch.start_s:,.1f} s ({', '.join([rows, *found])})"


def _time(seconds: float) -> str:
    for least, size, unit in ((172800, 86400, "days"), (7200, 3600, "hours"), (120, 60, "minutes")):
        if seconds >= least:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


def _times(ratio: float) -> str:
    if ratio > 1e9:
        return "more than a billion times"
    return f"{ratio:,.0f} times" if ratio >= 10 else f"{ratio:.1f} times"


def _count(times: int) -> str:
    return {1: "once", 2: "twice"}.get(times, f"{times:,} times")


def _rounds(count: int) -> str:
    return f"{count:,} round{'s' * (count != 1)}"


def _percent(share: float) -> str:
    return f"{share * 100:.3g}%"
