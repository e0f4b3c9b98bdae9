"""From the output of ping or fping to its round trips, and when each probe was sent."""

import numpy as np

from farloop_design.common.arrays import Array
from farloop_design.common.errors import InputError
from farloop_design.common.words import counted, time_words
from farloop_design.delays.readers.clock import filled, past_midnights
from farloop_design.delays.readers.ping.run import Probes, Run
from farloop_design.delays.readers.ping.transcript import Transcript
from farloop_design.delays.readers.reading import Reading, check_rounds, quoted
from farloop_design.delays.readers.source import Source

DEFAULT_INTERVAL = 1.0


def read_ping(source: Source, host: str | None) -> Reading:
    transcript = Transcript(source)
    runs, warnings = _runs_to_one_host(source, transcript, host)
    found, count = [], 0
    for probes in (probes for run in runs for probes in run.probes(source.name)):
        found.append(probes)
        count += len(probes.round_trips)
        check_rounds(source.name, count)
    round_trips = np.concatenate([probes.round_trips for probes in found])
    sent, spacing = _send_times(found)

    details = ["times in ms", spacing]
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
    warnings += transcript.strange.warnings("not understood, and left out")
    warnings += transcript.cut.warnings("cut short at the end of the file, and left out")
    return Reading(round_trips, sent, f"{transcript.program} output", "time", details, warnings)


def _runs_to_one_host(
    source: Source, transcript: Transcript, host: str | None
) -> tuple[list[Run], list[str]]:
    name, spell = source.name, source.spell
    if not any(run.numbers for run in transcript.runs):
        if any(run.received for run in transcript.runs):
            raise InputError(
                f"{name}: found only a summary, expected a line for each probe; leave out -q and -f"
            )
        raise InputError(f"{name}: found no replies in the {transcript.program} output")
    for run in transcript.runs:
        if not run.numbers and run.sent and run.received == 0:
            run.add(run.first_number or 0, np.inf, None)
    runs = [run for run in transcript.runs if run.numbers]
    hosts = list(dict.fromkeys(run.host for run in runs if run.host))
    if host in hosts:
        return [run for run in runs if run.host == host], []
    if len(hosts) <= 1:
        unused = f"{spell(column=None)} does not apply to {transcript.program}"
        return runs, [unused] * (host is not None)
    options = " or ".join(spell(column=quoted(each)[1:-1]) for each in hosts[:12])
    if transcript.program == "fping" or host is not None:
        raise InputError(f"{name} has round trips to {len(hosts)} hosts; add {options}")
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
