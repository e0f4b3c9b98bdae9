"""What a link asks of the fallback, in plain words."""

from collections.abc import Iterator

from farloop_design.common.rounding import rounded_down
from farloop_design.common.words import counted, percent_words, time_words
from farloop_design.loop.fallback import MAX_DURATION
from farloop_design.loop.timing import Timing
from farloop_design.verdict.facts import MOST_ALONE, Facts

_NEARLY_ALWAYS = 0.9  # A convention: past this share, the gains hardly ever drive.
_SPARE = 1.5  # A convention: a fallback should outlast the longest takeover by this much.


def fallback_failures(facts: Facts) -> Iterator[str]:
    if facts.takeovers and not facts.takeovers.is_stable:
        yield (
            "The fallback's K lets the model's error grow, so the board would drive the rig over "
            "in a stall. Its law is u = K x. Design the gains again."
        )
    if facts.takeovers and facts.takeovers.share > _NEARLY_ALWAYS:
        yield (
            f"The board would balance alone {percent_words(facts.takeovers.share)} of the time, so "
            "these gains would hardly ever drive the rig. Use a faster link."
        )


def fallback_risks(facts: Facts, timing: Timing) -> Iterator[str]:
    if (found := facts.takeovers) is None:
        return
    timeout = time_words(timing.timeout or 0.0)
    if MOST_ALONE < found.share <= _NEARLY_ALWAYS:
        is_late = facts.timeout_rate > 2 * facts.loss_rate
        cause = f"{percent_words(facts.timeout_rate)} of the rounds miss the {timeout} timeout"
        yield (
            f"The board would balance alone {percent_words(found.share)} of the time, since "
            f"{cause}. The fallback is a net, and gains that need it more than "
            f"{percent_words(MOST_ALONE)} of the time do not hold. Use a "
            f"{'faster or ' * is_late}steadier link."
        )
    if found.missed and found.is_stable:
        yield (
            f"The fallback does not always catch the rig after the {timeout} timeout: when a stall "
            f"found the simulated rig at a bad moment, {found.missed}. Shorten the timeout, or let "
            "`auto` choose it; if it is as short as the link allows, use a faster link."
        )


def overrun_remedy(facts: Facts) -> str:
    assert facts.takeovers is not None
    longest = facts.takeovers.longest[0] if facts.takeovers.longest and facts.coverage else None
    if longest and longest.is_open:
        return "Fix the link."
    enough = f" to {time_words(rounded_down(_SPARE * longest.seconds))}" if longest else ""
    if not (longest and facts.takeovers.limit_s <= longest.seconds <= MAX_DURATION / _SPARE):
        enough = ""
    return f"Fix the link, or lengthen timing.fallback{enough} if the rig may be alone for so long."


def fallback_assurance(facts: Facts) -> Iterator[str]:
    if (found := facts.takeovers) is None:
        return
    share = f"{percent_words(found.share)} of the time"
    if not facts.coverage:
        yield f"Under that law, the board balances alone {share}."
    elif found.longest:
        yield (
            f"On this log the board balances alone {share}: {counted(found.count, 'takeover')}, "
            f"the longest {time_words(found.longest[0].seconds)}."
        )
