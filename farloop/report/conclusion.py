"""What the report says first, in plain words. It claims no more than the log shows."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from farloop.report.journal import Fault
from farloop.report.link_summary import outage_length
from farloop.report.subject import Subject
from farloop_design.common.words import counted, pause_words, percent_words, time_words

_VERDICTS = {"holds": "hold", "at_risk": "are at risk", "fails": "fail"}
_NOTABLE_RATIO = 1.2  # twice the standard error of a mean of 100 exponential delays
_NOTABLE_LOSS = 0.01  # from here on, the 99% quantile of all rounds is a loss
_NOTABLE_OUTAGE = 0.3  # seconds: the default watchdog
_OUTAGE_ROUNDS = 10  # a convention: on a slow link, or between slow probes, any wait is long


@dataclass(frozen=True)
class Conclusion:
    tone: Literal["good", "doubtful", "bad", "plain"]
    headline: str
    sentences: list[str]


def conclude(subject: Subject) -> Conclusion:
    conclusion = _without_stops(subject)
    if not subject.pauses:
        return conclusion
    stops = f"The rig {pause_words(subject.pauses)}."
    if subject.journal.faults:
        ran = time_words(subject.running_time)
        stops = f"The rig ran for {ran}, and {pause_words(subject.pauses)}."
    return replace(conclusion, headline=f"{conclusion.headline} {stops}")


def _without_stops(subject: Subject) -> Conclusion:
    if not subject.has_answers:
        return _unanswered(subject)
    if subject.log.timer_clocked:
        return _timer_clocked(subject)
    link = _link(subject)
    if subject.run is None or subject.is_probe:
        health = subject.health
        flaws = {
            f"had an outage of {outage_length(subject.health)}": _had_an_outage(subject),
            "shows a known fault": bool(health.patterns),
            "changes over time": health.stationarity.passes is False,
            "has good and bad spells": health.independence.passes is False,
            f"loses {percent_words(health.loss)} of the rounds": health.loss >= _NOTABLE_LOSS,
        }
        flaw = next((words for words, is_there in flaws.items() if is_there), None)
        headline = f"A round trip usually takes {time_words(health.quantiles['median'])}"
        headline += f", but the link {flaw}." if flaw else "."
        advice = "Whether a plant can be balanced on it is for `farloop design` to say."
        sentences = [*subject.journal.errors[-1:], *link, advice]
        return Conclusion("doubtful" if flaw else "plain", headline, sentences)

    journal, judgement = subject.journal, subject.judgement
    lasted = time_words(subject.running_time)
    sentences = [*_unattended(subject), *_verdict(subject), *_against_design(subject), *link]
    if journal.faults:
        return _after_faults(journal.faults, sentences)
    if journal.errors:
        headline = f"The run ended in an error after {lasted}."
        return Conclusion("bad", headline, [journal.errors[-1], *sentences])
    if journal.start is None:
        lacking = "Its events (the .jsonl file) are missing, so its gains and faults are unknown."
        return Conclusion("doubtful", f"The log covers {lasted} of a run.", [lacking, *sentences])
    if not journal.has_end:
        lacking = "The controller was killed or is still running. No fault had been logged by then."
        return Conclusion("doubtful", f"The log breaks off after {lasted}.", [lacking, *sentences])
    headline = f"The rig ran for {lasted} with no fault"
    if journal.stages and "balancing" not in journal.stages:
        return Conclusion("doubtful", f"{headline}, but the pendulum was never caught.", sentences)
    if rescue := journal.rescue:
        headline += f", but the gains took over from its own law at {rescue.t_s or 0:,.1f} s."
        return Conclusion("doubtful", headline, sentences)
    if journal.start.law:
        return Conclusion("plain", f"{headline}, under its own law.", sentences)
    if journal.has_strayed:
        advice = "The verdict below is the model's. Fit that to the rig with `farloop identify`."
        headline += ", but it did not follow its model."
        return Conclusion("doubtful", headline, [advice, *sentences])
    if judgement is None:
        return Conclusion("plain", f"{headline}.", sentences)
    # The verdict is on the last gains alone, which may have driven little of the run, or none.
    gains = "its last gains" if len(journal.gains) > 1 else "its gains"
    if journal.start.standby:
        gains = "this standby's gains"
        headline += "" if journal.took_over else " under another controller"
    if judgement.verdict == "holds":
        if not _last_gains_drove(subject):
            untried = f"{headline}. By the model, {gains} would hold, but they never drove it."
            return Conclusion("plain", untried, sentences)
        return Conclusion("good", f"{headline}, and {gains} hold on this link.", sentences)
    headline += f", but {gains} {_VERDICTS[judgement.verdict]} on this link."
    return Conclusion("bad" if judgement.verdict == "fails" else "doubtful", headline, sentences)


def _last_gains_drove(subject: Subject) -> bool:
    journal = subject.journal
    if journal.start is not None and journal.start.standby and not journal.took_over:
        return False
    return bool(np.isfinite(subject.round_trips_under(journal.gains[-1])).any())


def _had_an_outage(subject: Subject) -> bool:
    health = subject.health
    usual = max(health.quantiles["median"], health.spacing or 0.0)
    is_long = health.outage.seconds >= max(_NOTABLE_OUTAGE, _OUTAGE_ROUNDS * usual)
    return is_long or bool(subject.log.silences)


def _timer_clocked(subject: Subject) -> Conclusion:
    sentences = [
        "The far end sampled on a timer, without waiting for answers, so the round trips below are"
        " not the link's, and no verdict can rest on them. Make it sample when each answer comes,"
        " and log again. `farloop doctor` shows how."
    ]
    if subject.journal.faults:
        return _after_faults(subject.journal.faults, sentences)
    headline = "The far end samples on a timer, so the link's delay is unknown."
    return Conclusion("doubtful", headline, [*subject.journal.errors[-1:], *sentences])


def _after_faults(faults: list[Fault], sentences: list[str]) -> Conclusion:
    last = faults[-1]
    when = "" if last.t_s is None else f" at {last.t_s:,.1f} s"
    which = "a fault" if len(faults) == 1 else f"{len(faults):,} faults, the last"
    headline = f"The run had {which}{when}: {last.reason}."
    return Conclusion("bad", headline, [*filter(None, [last.explanation]), *sentences])


def _unanswered(subject: Subject) -> Conclusion:
    rounds = len(subject.log.round_trips)
    found = f"Of {counted(rounds, 'round')}, none was answered."
    found = found if rounds else "The log ends before its first whole round."
    advice = "With no round trip, neither the link nor the gains can be judged."
    if subject.journal.faults:
        return _after_faults(subject.journal.faults, [f"{found} {advice}"])
    advice += " `farloop doctor` checks the link and the device."
    return Conclusion(
        "bad" if rounds else "doubtful", found, [*subject.journal.errors[-1:], advice]
    )


def _unattended(subject: Subject) -> list[str]:
    journal, sentences = subject.journal, []
    if takeovers := journal.takeovers:
        longest = max(takeovers, key=lambda takeover: takeover.seconds)
        about = "about " * (not all(takeover.exact for takeover in takeovers))
        which = "The longest" if len(takeovers) > 1 else "It"
        sentences.append(
            f"The board balanced alone for {about}{percent_words(subject.fallback_share)} of the"
            f" time, in {counted(len(takeovers), 'takeover')}. {which} took"
            f" {'about ' * (not longest.exact)}{time_words(longest.seconds)}."
        )
    elif journal.gains and journal.gains[-1].gains.fallback and subject.rig:
        sentences += ["The board never had to balance alone."] * bool(subject.rig.timing.fallback)
    if journal.retries:
        sentences.append(f"It took {journal.retries} of {journal.retries_allowed} retries.")
    return sentences


def _verdict(subject: Subject) -> list[str]:
    judgement, start = subject.judgement, subject.journal.start
    if start is not None and start.law:
        return _own_law(subject, start.law)
    if judgement is None:
        unjudged = "The gains are not judged here, since the rig could not be rebuilt from the log."
        return [unjudged] * bool(subject.journal.gains)
    which = "last gains" if len(subject.journal.gains) > 1 else "gains"
    opening = f"On the delays that the run met, the {which} {_VERDICTS[judgement.verdict]}."
    return [" ".join([opening, *judgement.reasons])]


def _own_law(subject: Subject, name: str) -> list[str]:
    words = f"The law `{name}` drove the rig, and no verdict is claimed for it."
    if timed := subject.journal.law_time:
        words += f" It took {time_words(timed.mean_s)} a call, and {time_words(timed.longest_s)} at"
        words += " most, which the round trips include."
    rescue = subject.journal.rescue
    return [words, *([f"The gains took over, since {rescue.reason}."] if rescue else [])]


def _against_design(subject: Subject) -> list[str]:
    if not subject.journal.gains:
        return []
    change = subject.journal.gains[-1]
    means = [design.mean_s for design in change.gains.per_log if design.mean_s]
    trips = subject.round_trips_under(change)
    answered = trips[np.isfinite(trips)]
    if not means or not len(answered):
        return []
    ratio = answered.mean() / max(means)
    how = "slower than" if ratio > _NOTABLE_RATIO else "about as fast as"
    how = "faster than" if ratio < 1 / _NOTABLE_RATIO else how
    return [
        f"The link was {how} the gains were designed for: a mean round trip of"
        f" {time_words(answered.mean())}, against {time_words(max(means))}."
    ]


def _link(subject: Subject) -> list[str]:
    health = subject.health
    lost = f"{health.lost:,} ({percent_words(health.loss)})" if health.lost else "none"
    sentences = [
        f"Of {counted(health.answered + health.lost, 'round')}, {lost} went unanswered. Half of"
        f" the answers came within {time_words(health.quantiles['median'])}, and 99% within"
        f" {time_words(health.quantiles['p99'])}. The longest wait for one was"
        f" {outage_length(subject.health)}."
    ]
    for finding in (health.independence, health.stationarity):
        if finding.passes is False:
            sentences.append(f"{finding.words[0].upper()}{finding.words[1:]}.")
    return sentences + [f"{pattern.finding} {pattern.cure}" for pattern in health.patterns]
