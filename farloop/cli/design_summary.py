"""A design in plain words, beside what the usual designs would do on the same link."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

import numpy as np

from farloop.cli import progress
from farloop.cli.terminal import labelled
from farloop_design.common.arrays import Array
from farloop_design.common.words import percent_words, time_words
from farloop_design.engine import Design
from farloop_design.loop.fallback import Fallback
from farloop_design.loop.observer import Observer
from farloop_design.plant.linear import Plant
from farloop_design.result import Assessment

_WIDTH = 96
_LN_2 = 0.693
_MOST_GAINS_SHOWN = 72
_IDEAL_RIVALS = (
    "All are behind the rig's lags. The others are given exact rates, which no encoder gives, and "
    "no row counts an offset, a load, a dead zone or friction."
)
_VERDICTS = {"holds": "holds", "at_risk": "at risk", "fails": "fails"}


def summary(design: Design, plant: Plant) -> str:
    """The conclusion comes first."""
    lines = [f"Verdict: {design.headline}"]
    lines += [labelled("  - ", reason, _WIDTH) for reason in design.reasons]
    if isinstance(design.gains, Observer):
        lines += ["", *_observer(design.gains)]
    elif design.gains is not None:
        lines += [
            "",
            "Gains, for u_k = F1 x_k + F2 u_{k-1}:",
            *_gains(plant, design.gains.F, "F1  ", "F2  "),
        ]
    if design.gains and design.gains.fallback:
        lines += ["", *_fallback(plant, design.gains.fallback, design.fallback_share)]
    lines += ["", _times(design)]
    if design.gains is not None:
        lines += ["", *_figures(design)]
        if len(design.per_log) > 1:
            lines += ["", *_each_log(design.per_log)]
        lines += ["", *_rivals(design)]
    if design.notes:
        lines += ["", *(labelled("Note: ", note, _WIDTH) for note in design.notes)]
    return "\n".join(lines)


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def _observer(law: Observer) -> Iterator[str]:
    estimator, plant, lags = law.estimator, law.estimator.plant, law.estimator.lags
    estimates = [name for i, name in enumerate(plant.states) if i not in lags.measured]
    estimates += [f"an offset of {plant.states[i]}" for i in estimator.offsets]
    estimates += [f"a load on {plant.inputs[j]}" for j in estimator.loads]
    delays = (("motor", lags.motor), ("sensor", lags.sensor))
    zones = zip(plant.inputs, law.dead_zone, strict=True)
    undone = [f"a dead zone of {size:g} in {name}" for name, size in zones if size]
    undone += [f"the friction on {plant.states[each.rate]}" for each in law.friction]
    yield "Law: an observer."
    for label, items in (
        ("Reads", [plant.states[i] for i in lags.measured]),
        ("Estimates", estimates),
        ("Models", [f"{time_words(lag)} of {part} lag" for part, lag in delays if lag]),
        ("Undoes", undone),
    ):
        if items:
            yield labelled(f"  {label:<11}", ", ".join(items), _WIDTH)
    yield from ["", "Gains, on the estimate and on the input held:"]
    # The sensors' own states drive nothing, so they have no gain to show.
    driven = replace(lags, sensor=0.0).added_to(plant)
    yield from _gains(driven, np.hstack([law.F[:, : driven.n], law.F[:, -plant.m :]]), "", "held ")


def _fallback(plant: Plant, fallback: Fallback, share: float | None) -> Iterator[str]:
    tick, duration = time_words(fallback.tick), time_words(fallback.duration)
    yield f"Fallback, u = K x on the board every {tick}, for up to {duration} from a timeout:"
    yield from _gains(plant, fallback.K, "K  ", "")
    if share is not None:
        yield f"It drives {percent_words(share)} of the time."


def _gains(plant: Plant, F: Array, on_state: str, on_input: str) -> list[str]:
    if F.size > _MOST_GAINS_SHOWN:
        return [f"  {F.size} numbers: see --json, or the gains file."]
    labels = [on_state + name for name in plant.states] + [on_input + name for name in plant.inputs]
    rows = [[label, *(f"{g:.6g}" for g in row)] for label, row in zip(labels, F.T, strict=False)]
    return table([["", *plant.inputs], *rows])


def _times(design: Design) -> str:
    timing = design.timing
    times = {
        "minimum interval": timing.min_interval,
        "timeout": timing.timeout,
        "watchdog": timing.watchdog,
    }
    words = (f"{name} {time_words(t)}" if t else f"no {name}" for name, t in times.items())
    return f"Times: {', '.join(words)}."


def _figures(design: Design) -> Iterator[str]:
    is_sample = any(log.delays.law is None for log in design.per_log)
    bound = (
        f", and at most {_rate(design.lambda_upper or design.rate)} with 95% confidence"
        if is_sample
        else ""
    )
    if design.rate < 1:
        yield f"λ = {_rate(design.rate)}{bound}: the rms error's decay per round."
        if (decay := design.decay_per_s) is not None:
            yield (
                f"Decay = {decay:.3g} /s: the error halves every {time_words(_LN_2 / decay)}. "
                "Compare links by this, not by λ."
            )
        if isinstance(design.gains, Observer) and design.gains.estimator.loads:
            yield "Both include the estimates of offsets and loads, which are slow on purpose."
    else:
        yield f"λ = {_rate(design.rate)}: it must be below 1 for the error to shrink."
    if design.cost is not None and design.cost < inf:
        yield f"Cost = {design.cost:.6g}."
    margin = design.delay_margin or 0.0
    if design.fallback_share is not None and margin > 1:
        yield f"Delay margin: {_margin(margin)}, since the board takes over. Go by its share."
    elif margin == inf:
        yield "Delay margin: no slowing of the link takes λ to 1."
    elif design.rate < 1:
        yield f"Delay margin = {margin:.3g}: λ reaches 1 on a link that many times slower."
    elif margin:
        yield f"Delay margin = {margin:.3g}: these gains need a link {1 / margin:.3g} times faster."
    if design.method == "lmi" and design.certificate:
        yield (
            f"The LMIs hold at λ = {_rate(design.certificate.rate)}, verified outside the solver; "
            "--json gives P, X and Y."
        )


def _each_log(per_log: Sequence[Assessment]) -> list[str]:
    rows = [["On each log", "λ", "at most", "cost", "delay margin", "verdict"]]
    for log in per_log:
        assert log.judgement is not None
        rates = map(_rate, (log.rate, log.judgement.lambda_upper))
        figures = _cost(log.cost), _margin(log.delay_margin)
        rows.append([log.delays.name, *rates, *figures, _VERDICTS[log.judgement.verdict]])
    return table(rows)


def _rivals(design: Design) -> list[str]:
    lags = isinstance(design.gains, Observer) and design.gains.true_lags
    rows = [["On the same link", "λ", "cost", "delay margin", "by λ"]]
    with progress.shown("Comparing with simpler designs"):
        ours, *rivals = design.rivals()
    for name, rate, cost, margin in (ours, *rivals):
        state = "stable" if rate < 1 else "unstable"
        rows.append([name, _rate(rate), _cost(cost), _margin(margin), state])
    footnotes = [labelled("  ", _IDEAL_RIVALS, _WIDTH)] if lags else []
    footnotes += ["  The others have no fallback."] * (design.fallback_share is not None)
    if design.objective == "fastest":
        return table([row[:2] + row[3:] for row in rows]) + footnotes
    is_faster = any(rival.rate < design.rate for rival in rivals)
    if lags and any((rival.cost or inf) < (design.cost or inf) for rival in rivals):
        return table(rows) + footnotes
    return table(rows) + ["  The objective is the cost, not λ."] * is_faster + footnotes


def _rate(rate: float) -> str:
    """With the digits that tell it from 1."""
    if rate > 100:
        return "infinite" if rate == inf else f"{rate:.3g}"
    digits = next((d for d in range(4, 12) if abs(1 - rate) >= 10 ** (2 - d)), 4)
    return f"{rate:.{digits}f}"


def _cost(cost: float | None) -> str:
    return "-" if cost is None or cost == inf else f"{cost:.5g}"


def _margin(margin: float | None) -> str:
    return "no limit" if margin == inf else f"{margin or 0:.3g}"
