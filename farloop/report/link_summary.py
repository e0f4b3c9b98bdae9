"""A link's health in words, for the terminal and for the report."""

import json
from itertools import pairwise

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.words import counted, percent_words, time_words
from farloop_design.delays.delay_log import DelayLog
from farloop_design.delays.fitting import PAPERS_LAW, Fit
from farloop_design.delays.health import Health
from farloop_design.delays.health.bins import bin_edges
from farloop_design.delays.health.direction import Direction
from farloop_design.delays.health.order import CHANCE, Finding

_BINS = 15
_BAR = 40
_LAWS_SHOWN = 5
_NOTABLE_SHARE = 0.1
_QUANTILE_NAMES = {
    "min": "fastest",
    "median": "median",
    "p90": "90% within",
    "p99": "99% within",
    "p999": "99.9% within",
    "max": "slowest",
}


def facts(health: Health, log: DelayLog, times: Array | None = None) -> list[tuple[str, str]]:
    """Each with its label. `times` are the rounds', if not on the log's own clock."""
    rounds = f"{health.answered:,} answered, {health.lost:,} lost ({percent_words(health.loss)})"
    if health.lost_in_a_row > 1:
        rounds += f", up to {health.lost_in_a_row:,} in a row"
    rows = [("Rounds", rounds)]
    if health.covers is not None and health.spacing is not None:
        pace = f"a round every {time_words(health.spacing)}"
        rows.append(("Covers", f"{time_words(health.covers)}, {pace}"))
    quantiles = [f"{_QUANTILE_NAMES[name]} {time_words(t)}" for name, t in health.quantiles.items()]
    turnaround = []
    if health.turnaround is not None:
        words = f"mean {time_words(health.turnaround)} at the far end, on top of each round trip"
        turnaround.append(("Turnaround", words))
    return [
        *rows,
        ("Round trip", ", ".join([f"mean {time_words(health.mean)}", *quantiles[:2]])),
        ("Its tail", ", ".join(quantiles[2:])),
        *turnaround,
        *([("Variation", _direction_words(health.direction))] if health.direction else []),
        ("Longest outage", outage_words(health, log, times)),
        ("Independent", _answer(health.independence)),
        ("Stationary", _answer(health.stationarity)),
    ]


def _direction_words(found: Direction) -> str:
    """Up is from the far end."""
    where = {
        "up": "mostly on the way up, from the far end",
        "down": "mostly on the way down, to the far end",
        "both": "in both directions",
    }[found.mostly]
    words = (
        f"{where}: sd {time_words(found.up_sd_s)} up ({found.up_share:.0%} of the variance) and "
        f"{time_words(found.down_sd_s)} down, with the clocks' drift removed"
    )
    if found.unattributed_share >= _NOTABLE_SHARE:
        words += (
            f". That leaves out {found.unattributed_share:.0%} of all the variance, which is too "
            "slow to be told from drift"
        )
    return words


def outage_length(health: Health) -> str:
    outage = health.outage
    is_bound = outage.is_open or (health.lost > 0 and not outage.is_timed)
    return "at least " * is_bound + time_words(outage.seconds)


def outage_words(health: Health, log: DelayLog, times: Array | None = None) -> str:
    outage, times = health.outage, log.sent if times is None else times
    words = f"{time_words(outage.seconds)} with no answer, from round {outage.first_row + 1:,}"
    if times is not None:
        words += f", at {times[outage.first_row]:,.1f} s"
    if outage.lost:
        words += f" ({counted(outage.lost, 'round')} lost)"
    if outage.is_open:
        return f"at least {words}; the log does not show its end"
    is_estimate = health.lost and not outage.is_timed
    return f"at least {words}; the log does not say how long a loss took" if is_estimate else words


def _answer(finding: Finding) -> str:
    word = {True: "yes", False: "no", None: "cannot tell"}[finding.passes]
    if finding.statistic is None or finding.p_value is None:
        return f"{word}: {finding.words}"
    statistic = f"{round(finding.statistic, 3):,g}"
    return f"{word}: {finding.words}; {finding.test}: {statistic}, p {_p_words(finding.p_value)}"


def _p_words(p_value: float) -> str:
    return "< 1e-12" if p_value < 1e-12 else f"= {p_value:.2g}"


def side_by_side(names: list[str], healths: list[Health]) -> list[str]:
    """A column for each log."""

    def figures(health: Health) -> dict[str, str]:
        independent, stationary = (
            _answer(finding).partition(":")[0]
            for finding in (health.independence, health.stationarity)
        )
        if (p_value := health.independence.p_value) is not None:
            is_slight = health.independence.passes and p_value < CHANCE
            independent = f"{'nearly' if is_slight else independent} (p {_p_words(p_value)})"
        return {
            "Answered": f"{health.answered:,}",
            "Lost": f"{health.lost:,} ({percent_words(health.loss)})",
            "Covers": "not known" if health.covers is None else time_words(health.covers),
            "Mean": time_words(health.mean),
            **{_QUANTILE_NAMES[q].capitalize(): time_words(t) for q, t in health.quantiles.items()},
            "Longest outage": outage_length(health),
            "Independent": independent,
            "Stationary": stationary,
            **(
                {"Variation": health.direction.mostly if health.direction else "not known"}
                if any(each.direction for each in healths)
                else {}
            ),
        }

    columns = list(map(figures, healths))
    return _aligned([["", *names], *([row, *(c[row] for c in columns)] for row in columns[0])])


def fit_lines(fits: list[Fit]) -> list[str]:
    """The best few laws, and the best of all as a table for a rig file."""
    rows = [["Law", "BIC over the least", "Largest gap", "Its tail"]]
    least = min(fit.bic for fit in fits)
    for fit in (f for i, f in enumerate(fits) if i < _LAWS_SHOWN or f.name == PAPERS_LAW):
        name = fit.name + " (the paper's)" * (fit.name == PAPERS_LAW)
        rows.append([name, f"{fit.bic - least:,.0f}", f"{fit.gap:.1%}", fit.tail])
    table = fits[0].table
    legs = [
        f"{leg} = {{ {', '.join(f'{key} = {json.dumps(v)}' for key, v in table[leg].items())} }}"
        for leg in ("up", "down")
    ]
    note = "# Round trips do not show which part belongs to which direction."
    return [*_aligned(rows), "", "[delays]", note, *legs, f"loss = {table['loss']}"]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "   ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in rows
    ]


def histogram(round_trips: Array, block: str) -> list[str]:
    """Lines of bars. Any count above zero shows, so that the tail can be seen."""
    answered = round_trips[np.isfinite(round_trips)].round(9)
    edges = bin_edges(answered, _BINS)
    counts = np.histogram(answered, edges)[0].tolist()
    ends = [f"{edge * 1e3:.6g}" for edge in edges]
    width = max(map(len, ends))
    labels = [f"{a:>{width}} to {b:>{width}} ms" for a, b in pairwise(ends)]
    if lost := len(round_trips) - len(answered):
        labels.append("lost".rjust(len(labels[0])))
        counts.append(lost)
    most = max(counts)
    return [
        f"{label}  {count:>{len(f'{most:,}')},}  {block * -(-_BAR * count // most)}".rstrip()
        for label, count in zip(labels, counts, strict=True)
    ]
