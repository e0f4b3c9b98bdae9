"""From free-form text to its round trips: the numbers under the label that best names one."""

import re
from collections.abc import Iterator
from statistics import mode

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.words import counted, time_words
from farloop_design.delays.readers.clock import filled, past_midnights
from farloop_design.delays.readers.reading import Reading, Undecided, check_rounds, quoted
from farloop_design.delays.readers.source import Source
from farloop_design.delays.readers.table import titles
from farloop_design.delays.readers.table.dialect import split
from farloop_design.delays.readers.text import lines
from farloop_design.delays.readers.text.lines import ZEROED, Shape, shape_of
from farloop_design.delays.readers.text.run import Probes, Run
from farloop_design.delays.readers.text.transcript import COUNTS, HEADER, Transcript

DEFAULT_INTERVAL = 1.0
_TELLING_LINES = 2000
_FEWEST = 3  # A time that is printed less often than this is a setting or a total.
_CLOCK_FROM = 7  # Times that rise this often in a row are a clock's: by chance, 1 in 5,040 do.
_TOTAL = re.compile(
    r"\b(?:lost|dropped|timeouts)\"? ?[=:] ?(\d{1,9})\b(?![.\d]* ?%)"
    r"|\bsent ?[=:]? ?(\d{1,9})(?=(?: probes| packets|,)(?s:.{0,40}?)received)"
    r"|(?:^ *|, )(\d{1,9}) (?:packets |probes )?(?:sent|transmitted|lost)\b",
    re.IGNORECASE | re.MULTILINE,
)

_Lines = list[tuple[str, Shape]]


def _shaped(text: list[str]) -> Iterator[tuple[str, Shape]]:
    kept = (line[: lines.LONGEST] for line in text if not re.match(r"#\D|\s*$", line))
    return ((line, shape_of(line.translate(ZEROED))) for line in kept)


def is_free_text(head: list[str]) -> bool:
    """Its numbers have their labels beside them, where a table has them above."""
    rows = [line[: lines.LONGEST] for line in head[:60] if re.search(r"\d", line)]
    above = [line for line in head[:30] if not re.search(r"\d|: |^#|\.\s*$", line)]
    is_labelled = any(re.search(r"=|: |->", row) for row in rows[len(rows) // 2 :])
    for separator in ",;\t" + " " * (not is_labelled) if rows else "":
        width = mode(len(split(row, separator)) for row in rows)
        headers = [line for line in above if len(split(line, separator)) == width > 1]
        if any(separator != " " or titles.Title.of(line).says(titles.DELAY) for line in headers):
            return False
    worded = bare = 0
    for line, shape in _shaped(head[:_TELLING_LINES]):
        named = shape.fields.values() if any(shape.fields) or "->" in line else ()
        if shape.is_ping or HEADER.match(line):
            return True
        if any(f.rank != lines.NO_TIME for f in named) or line.startswith("Pinging "):
            worded += 1
        elif re.search(r"\d", line[shape.start :]) and not re.search(r"[^\W\d]\S? ?[=:]", line):
            bare += len(re.findall(r"[^\W\d]{2,}", line[shape.start :])) <= 2 * len(shape.fields)
        if max(worded, bare) > 100:  # more than any title or any boot message
            break
    # A round may also have a line or two with a bare number, as in "sent 12".
    return worded > bare or worded > 100 or worded >= max(_FEWEST, bare / 2)


def _labels(source: Source, wanted: str | None) -> tuple[str | None, str | None]:
    """Those of the round trips and of their sequence numbers, by the first lines with a time."""
    ranks: dict[str, int] = {}
    shaped: _Lines = []
    for _, text in source.blocks():
        shaped = [pair for pair in _shaped(text.split("\n")) if not COUNTS.search(pair[0])]
        ranks = {label: f.rank for _, shape in shaped for label, f in shape.fields.items()}
        if source.pattern or max(ranks.values(), default=lines.NO_TIME) >= lines.UNNAMED:
            break
    times: dict[str, list[str]] = {}
    for line, shape in [pair for pair in shaped if not pair[1].is_lost] or shaped:
        for name, field in shape.fields.items():
            if field.rank >= lines.UNNAMED:
                times.setdefault(name, []).append(line[field.span])
                ranks[name] = field.rank
    clocks = [name for name in times if _is_clock(name, ranks[name], times[name])]
    fewest = min(_FEWEST, max(map(len, times.values()), default=0))
    usual = [name for name in times if len(times[name]) >= fewest and name not in clocks]
    best = [name for name in usual if ranks[name] == max(ranks[other] for other in usual)]
    is_ping = any(shape.is_ping or HEADER.match(line) for line, shape in shaped)
    if wanted in ranks or source.pattern:
        best = [] if source.pattern or wanted is None else [wanted]
    elif len(best) > 1:
        problem = f"{source.name} has more than one label that could be the round trip"
        raise Undecided(problem, [{"column": name} for name in best if name])
    elif not best and not is_ping and lines.SUMMARY in ranks.values():
        raise source.summaries()
    elif not best and clocks:
        raise Undecided(
            f"{source.name}: its times ({', '.join(map(quoted, clocks))}) only rise, as a clock's"
            " do; expected round trips, or a table with the times of sending and receiving",
            [],
        )
    label = best[0] if best else None
    return label, _counter([(line, s) for line, s in shaped if label in (None, *s.fields)])


def _is_clock(label: str, rank: int, times: list[str]) -> bool:
    title = titles.Title.of(label)
    is_event = title.says(titles.SENT | titles.RECEIVED) and not title.says(titles.DELAY)
    if not (is_event or (rank < lines.DELAY and title.says(titles.CLOCK))):
        return False
    values = [float(time) for time in times if re.fullmatch(r"\d{1,19}(\.\d+)?", time)]
    return len(values) >= _CLOCK_FROM and bool((np.diff(values) > 0).all())


def _counter(shaped: _Lines) -> str | None:
    """A label that names a sequence, or that names a count and mostly goes up by one."""
    numbers: dict[str, list[float]] = {}
    for line, shape in shaped:
        for label, field in shape.fields.items():
            if field.unit is None and line[field.span].isdigit():
                numbers.setdefault(label, []).append(float(line[field.span]))
    for label, values in sorted(numbers.items(), key=lambda pair: pair[0] != "seq"):
        may_count = not label or titles.Title.of(label).says(titles.COUNTER | titles.PROBE)
        may_count &= 2 * len(values) > max(len(shaped), 2)
        if label == "seq" or (may_count and np.mean(np.diff(values) == 1) >= 0.5):
            return label
    return None


def read_text(source: Source, column: str | None, unit: str | None) -> Reading:
    label, counter = _labels(source, column)
    transcript = Transcript(source, label, counter, unit)
    runs, warnings = _runs_to_one_host(source, transcript, None if column == label else column)
    found, count = [], 0
    for probes in (probes for run in runs for probes in run.probes(source.name)):
        found.append(probes)
        count += len(probes.round_trips)
        check_rounds(source.name, count)
    round_trips = np.concatenate([probes.round_trips for probes in found])
    stamps = np.concatenate([probes.stamps for probes in found])
    program = transcript.program
    subject = (
        f"the time {quoted(label or '')}" if re.search(r"[^\W\d]", label or "") else "the time"
    )
    sent, details = None, ["times in ms" if program else f"{subject} on each line"]
    if program or np.isfinite(stamps).sum() > 1:
        sent, spacing = _send_times(found)
        details.append(spacing)
    details += ["gaps in the sequence counted as lost"] * (counter is not None and not program)
    details += transcript.skipped.all.warnings("skipped")
    details += [f"{len(found):,} runs, joined end to end"] * (len(found) > 1)
    if duplicates := sum(probes.duplicates for probes in found):
        details.append(f"{counted(duplicates, 'duplicate')} left out")
    if transcript.bounded:
        bounded = counted(transcript.bounded, "time")
        warnings.append(f"{bounded} given only as a bound, such as '<1ms', taken at that bound")
    if starts_at := max(probes.starts_at for probes in found):
        warnings.append(f"a run starts at probe {starts_at:,}; those before it are not counted")
    elif unlisted := sum(probes.unlisted for probes in found):
        warnings.append(
            f"its summary counts {counted(unlisted, 'more answer')} than it has lines for;"
            " a probe with no line is counted as lost"
        )
    if transcript.surplus:
        warnings.append(
            f"a run has {counted(transcript.surplus, 'more line')} than its summary has probes;"
            " a note among the replies counts as a loss, unless it starts with #"
        )
    answered = int(np.isfinite(round_trips).sum())
    if not any(run.sent for run in runs):
        warnings += _own_counts(transcript.ending, answered, count)
    if counter is None and not program:
        warnings += _times_of_failures(round_trips)
    strange = transcript.skipped.not_understood(answered, count)
    cure = f"; if a word marks a loss, name it with {source.spell(lost=None)}"
    warnings += [w + cure for w in strange.warnings("among the rounds not understood")]
    rivals = transcript.skipped.rivals
    warnings += rivals.warnings("with another time that could be a round trip, left out")
    warnings += transcript.cut.warnings("cut short at the end of the file, and left out")
    if titles.Title.of(label or "").says(titles.ONE_WAY):
        warnings.append(f"{subject} looks like one direction only, and is taken as both")
    if program and unit not in (None, "ms"):
        warnings.append(f"{source.spell(unit=None)} does not apply: ping writes ms")
    form = f"{program} output" if program else "text"
    reading = Reading(round_trips, sent, form, subject, details, warnings)
    if any(shape.stamp and ":" in line[shape.stamp] for line, shape in _shaped(source.head[:200])):
        stamps = past_midnights(stamps)
    elif not (stamps > 1e9).any():  # seconds since a boot, not since 1970
        return reading
    reading.clock = filled(stamps)
    return reading


def _own_counts(ending: str, answered: int, rounds: int) -> list[str]:
    """A loss may leave no line, and show only in a total."""
    for match in reversed(list(_TOTAL.finditer(ending.partition("\n")[2]))):
        is_sent = re.search("(?i)sent|trans", match[0])
        stated = int(match[1] or match[2] or match[3])
        if stated > (rounds if is_sent else rounds - answered):
            return [
                f"it says {quoted(match[0].strip(','))}, but its lines show {rounds - answered:,}"
                f" of {counted(rounds, 'round')} lost; print a line or a number for each round"
            ]
    return []


def _times_of_failures(round_trips: Array) -> list[str]:
    """With no numbers, a failure whose time has a line of its own looks like two rounds."""
    follows_loss = np.concatenate(([False], np.isinf(round_trips[:-1])))
    fastest = round_trips[~follows_loss].min()
    # A link's fastest round is close to its floor, so half of that is no answer.
    count = np.count_nonzero(round_trips[follows_loss] < fastest / 2) if fastest < np.inf else 0
    if not count:
        return []
    return [
        f"{counted(int(count), 'time')} just after a loss, and under half of any other, taken as"
        " answered; if a failure prints a time, put the two on one line"
    ]


def _runs_to_one_host(
    source: Source, transcript: Transcript, host: str | None
) -> tuple[list[Run], list[str]]:
    name, spell = source.name, source.spell
    if not any(run.numbers for run in transcript.runs):
        if any(run.received for run in transcript.runs):
            raise source.summaries("; leave out -q and -f")
        raise Undecided(f"{name}: found no replies, and no line with a round trip", [])
    for run in transcript.runs:
        if not run.numbers and run.sent and run.received == 0:
            run.add(run.first_number or 0, np.inf, np.nan)
    runs = [run for run in transcript.runs if run.numbers]
    hosts = list(dict.fromkeys(run.host for run in runs if run.host))
    if host in hosts:
        return [run for run in runs if run.host == host], []
    if len(hosts) <= 1:
        unused = [f"{spell(column=None)} names no label and no host of it"] * (host is not None)
        several = ["its lines name several hosts, which are taken as one link"]
        return runs, unused + several * (len(transcript.peers) > 1)
    if transcript.program == "fping" or host is not None:
        offers = [{"column": each} for each in hosts]
        raise Undecided(f"{name} has round trips to {len(hosts)} hosts", offers)
    options = " or ".join(spell(column=quoted(each)[1:-1]) for each in hosts[:12])
    return runs, [f"its runs go to {len(hosts)} hosts, taken as one link; for one, add {options}"]


def _send_times(runs: list[Probes]) -> tuple[Array, str]:
    """A pause between two runs is no outage, so each follows the last at the usual pace."""
    if all(len(run.round_trips) == 1 for run in runs):
        trips = np.concatenate([run.round_trips for run in runs])
        runs = [Probes(trips, np.concatenate([run.stamps for run in runs]), None, 0, 0)]
    steps, origin = [], "as by default, since the log does not say"
    for run in runs:
        own = _steps_by_stamps(run)
        if own is not None:
            origin = "by their time stamps"
        elif run.interval:
            origin = "as the log says"
        pace = run.interval or DEFAULT_INTERVAL
        own = np.full(len(run.round_trips) - 1, pace) if own is None else own
        steps += [own, np.array([np.median(own) if len(own) else pace])]
    joined = np.concatenate(steps)
    sent = np.concatenate(([0.0], np.cumsum(joined[:-1])))
    return sent, f"probes {time_words(float(np.median(joined)))} apart, {origin}"


def _steps_by_stamps(run: Probes) -> Array | None:
    known = np.flatnonzero(np.isfinite(run.stamps))
    if len(known) < 2:
        return None
    stamps = past_midnights(run.stamps)
    is_coarse = (stamps[known] == stamps[known].round()).all()
    sent = stamps if is_coarse else stamps - run.round_trips
    mean = float(sent[known[-1]] - sent[known[0]]) / int(known[-1] - known[0])
    sent_or_none = filled(sent)
    if sent_or_none is None or mean <= 0:
        return None
    steps = np.diff(sent_or_none)
    # Stamps in whole seconds, or put on lines that a pipe held back, are right only on average.
    if is_coarse or np.median(steps) < mean / 2 or steps.min() < 0:
        return np.full(len(steps), run.interval or mean)
    return steps
