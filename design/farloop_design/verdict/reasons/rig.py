"""What the simulation of the whole rig showed, in plain words."""

from farloop_design.common.rounding import rounded_down
from farloop_design.common.words import time_words
from farloop_design.verdict.facts import Facts, Fall, Stretch, Trials

_MUCH_SHORTER = 1.5  # By this factor. Nearer than that, a longer watchdog would save few runs.
_WATCHDOG_SHARE = 0.85  # Of the stall ridden out, which is itself known to about 10%.


def fall_words(fall: Fall, trials: Trials) -> str:
    after = time_words(fall.after_s)
    if fall.when == "always":
        return (
            "Simulated with its limits and hardware, the rig falls on the link's ordinary rounds, "
            f"even from near rest: after {after}, {fall.what}. λ misses this, since it speaks of "
            "the linear model. Look for lag, friction, a dead zone or wrong wiring in [hardware]; "
            "try other weights, or a faster link."
        )
    if fall.when == "ordinary":
        return (
            "Simulated with its limits and hardware, the rig fell on the link's ordinary rounds: "
            f"{after} after it was let go, {fall.what}. From near rest it stayed up. If its start "
            "is too hard, narrow [limits] engage; otherwise try other weights, or a faster link."
        )
    place = f"in {time_words(trials.link_s)} of delays drawn at random"
    if fall.stretch:
        place = where(fall.stretch)
    if fall.when == "played":
        return (
            f"Simulated with its limits and hardware, the rig falls {place}: {fall.what}. "
            "Use a faster or steadier link, or try other weights."
        )
    return (
        f"Simulated with its limits and hardware, the rig can fall {place}. When slow rounds "
        f"found it at a bad moment, {fall.what}. Use a steadier link, or try other weights."
    )


def rig_assurance(facts: Facts) -> str:
    if (trials := facts.simulation) is None:
        return (
            "This speaks of the linear model only. Give the rig its [limits] and [hardware], and "
            "the verdict includes a simulation of it."
        )
    link = "the log" if facts.coverage else f"{time_words(trials.link_s)} drawn from the law"
    if trials.played_s < trials.link_s:
        link = f"{time_words(trials.played_s)} of {link}, with its worst stretches"
    return f"Simulated as its file describes it, the rig stays up through {link}."


def stall_advice(facts: Facts) -> tuple[str, ...]:
    """The stall that the rig rides out, beside the log's longest and the watchdog."""
    if (trials := facts.simulation) is None or (survived := trials.survives_stall_s) is None:
        return ()
    bound = "at least" if trials.survives_longer else "up to"
    words = f"The rig rides out a single stall of {bound} {time_words(survived)}"
    if facts.coverage and facts.coverage.open_outage_s is not None:
        return (f"{words}; the log does not show how long its longest was.",)
    if facts.coverage:
        longest = time_words(facts.coverage.longest_stall_s)
        if facts.watchdog and (silence := facts.watchdog.longest_silence) and silence.is_open:
            longest = f"at least {longest}"
        words += f"; the longest in the log is {longest} between accepted commands"
        if facts.timeout_rate > facts.loss_rate:
            words += ", counting an answer after the timeout as missed"
    if facts.takeovers:
        return (f"{words}. Its board may balance alone for {time_words(facts.takeovers.limit_s)}.",)
    if facts.watchdog is None:
        return (f"{words}.",)
    watchdog = facts.watchdog.time_s
    name = f"{time_words(watchdog)} watchdog"
    if watchdog > survived and not trials.survives_longer:
        words += (
            f". In a longer one the rig can fall first, before the {name} trips, and the motor is "
            "driven as it falls."
        )
        if trials.fall:  # A shorter watchdog would only trip in place of that fall.
            return (words,)
        return (f"{words} A watchdog of {time_words(survived)} would stop it sooner.",)
    if watchdog * _MUCH_SHORTER <= survived:
        longer = time_words(rounded_down(survived * _WATCHDOG_SHARE))
        return (
            f"{words}. The {name} ends a run well before that: lengthen it to {longer}, if the "
            "motor may be held at one input for so long.",
        )
    return (f"{words}. The {name} trips before the rig would fall.",)


def where(stretch: Stretch) -> str:
    first, last = stretch.first_row, stretch.last_row
    parts = [f"round {first:,}" if first == last else f"rounds {first:,} to {last:,}"]
    if stretch.lost:
        parts.append(f"{stretch.lost:,} lost")
    if stretch.longest_round_trip_s:
        parts.append(f"the slowest {time_words(stretch.longest_round_trip_s)}")
    return f"at {stretch.start_s:,.1f} s ({', '.join(parts)})"
