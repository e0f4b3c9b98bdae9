"""Walks through the lines of a text log, and sorts its rounds into runs."""

import re
from math import inf, nan

from farloop_design.delays.readers.clock import stamp_seconds
from farloop_design.delays.readers.reading import Tally
from farloop_design.delays.readers.source import Source
from farloop_design.delays.readers.table.cells import DOUBTFUL, absence, quantity
from farloop_design.delays.readers.table.cells import number as number_in
from farloop_design.delays.readers.text.lines import ADDRESS, LONGEST, ZEROED, Shape, shape_of
from farloop_design.delays.readers.text.pattern import Finder
from farloop_design.delays.readers.text.run import Run
from farloop_design.delays.readers.text.skipped import Skipped
from farloop_design.delays.readers.units import UNITS

HEADER = re.compile(r"PING6?(?: \S+ ?)?\(|Ping \S+ \(.*\): \d+\(\d+\)")
COUNTS = re.compile(
    r"(\d{1,9}) packets transmitted, (\d{1,9}).*%|(?:xmt|sent)/re?c\S+ (?:= )?(\d{1,9})/(\d{1,9})"
)
_ANY_COUNTS = re.compile(r"(\d{1,9})\D+(\d{1,9}).*%")
_SUMS = re.compile(r"= ?(\d{1,9})[^=\d]+= ?(\d{1,9})[^=\d]+= ?(\d{1,9})\s*(?:\(.*|\W*)$")
_INTERVAL = re.compile(  # fping's is in ms
    r"(?:^|[$#>%] *)(?:sudo |busybox )?(?:ping6? (?:.* )?-[a-zA-Z]*i ?(\d*[.,]\d+|\d+)"
    r"|fping6? (?:.* )?(?:-[a-zA-Z]*p ?|--period[= ])(\d+))"
)
_ENDING = 1000  # Characters. A convention: a dozen lines.
_FLAG = r"\b(?:ok|success|(?:http|response|status)_code)\"? ?[=:] ?\"?(?:false|0+)\b"
"""A round that failed, whatever its time. curl's code is 000 if no answer came."""
_FLAGS_A_LOSS = re.compile(_FLAG, re.IGNORECASE).search
_NEEDS_DIGITS = re.compile(rf"^#|%|!\)|dupl|{_FLAG}", re.IGNORECASE).search
_GOES_ON = re.compile(r" ?(?:min|h)\b(?! ?[=:\d])|(?: ?s)?[ '’]\d[\d.]* ?[mµu]s\b").match
"""After a number: the rest of "2 min", "1 s 200 ms" or "1 200 ms"."""
_LARGER_PART = re.compile(r"(\d{1,9})(ms|m|s)(.{1,30})")  # "1m2.5s" and "21ms500us"


class Transcript:
    """`label` is the round trips', and `counter` that of their sequence numbers, if any."""

    def __init__(self, source: Source, label: str | None, counter: str | None, unit: str | None):
        self.runs: list[Run] = []
        self.program = ""
        self.peers: set[str] = set()
        self.bounded = self.surplus = self._guessed = 0
        self.skipped, self.cut = Skipped(), Tally()
        self.ending = ""
        """The last lines, where a program gives its own counts."""
        self._source, self._label, self._counter, self._unit = source, label, counter, unit
        self._is_numbered = counter is not None
        self._find = Finder(source) if source.pattern else None
        self._open: dict[str, Run] = {}
        self._interval: float | None = None
        self._expects_counts = self._among_rounds = False
        seen: set[str] = set()
        for first, text in source.blocks():
            *lines, unended = text.split("\n")
            masks = text.translate(ZEROED).split("\n")
            self._read_all(first, lines, masks)
            seen = {re.sub(r"[0.]+", "0", mask).rstrip() for mask in set(masks[:-1])} or seen
            last = re.sub(r"[0.]+", "0", masks[-1]).rstrip()
            if last and last not in seen and any(shape.startswith(last) for shape in seen):
                self.cut.add(first + len(lines), unended)
            else:
                self._read(first + len(lines), unended, shape_of(masks[-1]))
            self.ending = (self.ending + text[-_ENDING:])[-_ENDING:]
        self.skipped.close(ends_run=True)

    def _read_all(self, first: int, lines: list[str], masks: list[str]) -> None:
        """Most lines are a plain reply, just after another. Those need only their numbers read."""
        replies = {mask: self._plain_reply(mask) for mask in set(masks)}
        run, peer_seen = None, ""
        for number, (line, mask) in enumerate(zip(lines, masks, strict=False), first):
            if (reply := replies[mask]) is None:
                self._read(number, line, shape_of(mask))
                run = None
                continue
            time, size, count, stamp, peer = reply
            if run is None or line[peer] != peer_seen:
                self._read(number, line, shape_of(mask))
                run, peer_seen = self._run(), line[peer]
                continue
            run.numbers.append(int(line[count]) if count else len(run.numbers))
            run.round_trips.append(float(line[time]) / size)
            run.stamps.append(_moment(line[stamp]) if stamp else nan)

    def _plain_reply(
        self, mask: str
    ) -> tuple[slice, float, slice | None, slice | None, slice] | None:
        """Where its time is, its unit's size, and where its number, its stamp and its peer are."""
        shape = shape_of(mask)
        field, count = shape.fields.get(self._label), shape.fields.get(self._counter)
        if not field or field.is_bound or self._find or self._source.lost_numbers:
            return None
        if shape.host or shape.is_lost or shape.has_failed or _NEEDS_DIGITS(mask):
            return None
        if _GOES_ON(mask, field.span.stop):
            return None
        is_counted = re.fullmatch("0{1,18}", mask[count.span]) if count else not self._is_numbered
        unit = field.unit or self._unit
        if not (unit and is_counted and re.fullmatch(r"0{1,18}(\.0+)?", mask[field.span])):
            return None
        return field.span, UNITS[unit], count and count.span, shape.stamp, shape.peer or slice(0)

    def _run(self, host: str = "") -> Run:
        if host not in self._open:
            self._open[host] = Run(host, interval=self._interval)
            self.runs.append(self._open[host])
        return self._open[host]

    def _read(self, number: int, line: str, shape: Shape) -> None:
        host, count = line[shape.host] if shape.host else "", shape.fields.get(self._counter)
        if shape.is_ping:
            self.program = "fping" if host else "ping"
        if line[:1] == "#" and not line[1:2].isdigit():
            self._read_other(number, line, shape, None)  # root's prompt starts so too
            return
        field = shape.fields.get(self._label)
        found = self._find(line, shape) if self._find else field and (line[field.span], field.unit)
        if count is None and (not found or self._is_numbered or "%" in line):
            # Ping's last counts have a "time" too.
            is_round = found and not self._is_numbered and not ("%" in line and COUNTS.search(line))
            if not is_round and not self._read_other(number, line, shape, host):
                return
        run, seconds = self._run(host), inf
        is_lost = shape.is_lost or (shape.has_failed and not self._find) or _FLAGS_A_LOSS(line)
        if found and not is_lost:
            if field and not self._find and (rest := _GOES_ON(line, field.span.stop)):
                whole = line[field.span] + rest[0]
                raise self._source.refusal(number, whole, "one number, in s, ms, us or ns")
            seconds = self._seconds(number, *found)
            self.bounded += bool(field and field.is_bound)
            if shape.peer and not host and len(self.peers) < 2:
                self.peers.add(line[shape.peer])
        elif count and shape.is_ping and not shape.is_lost and "ttl=" in line:
            expected = "a reply with its time; ping cannot time packets under 16 bytes"
            raise self._source.refusal(number, line[count.span.start :], expected)
        self._among_rounds = True
        self.skipped.close(ends_run=False)
        place = line[count.span] if count else ""
        if self._is_numbered and not place.isdigit():
            run.unnumbered += 1
            return
        sequence = int(place[-18:]) if count else len(run.numbers)
        if host and not run.numbers and f" {100 * sequence // (sequence + 1)}% loss" in line:
            run.first_number = 0  # all before it were lost, and an old fping does not list them
        if "!)" in line or "duplicate" in line:
            run.flagged.add(len(run.numbers))
        run.add(sequence, seconds, _moment(line[shape.stamp]) if shape.stamp else nan)

    def _seconds(self, number: int, text: str, unit: str | None) -> float:
        if larger := _LARGER_PART.fullmatch(text):
            size = 60 if larger[2] == "m" else 1 / UNITS[larger[2]]
            return int(larger[1]) * size + self._seconds(number, larger[3], unit)
        if "," in text and not self.program and DOUBTFUL.fullmatch(text):
            raise self._source.refusal(
                number, text, "one that cannot be thousands and decimals both"
            )
        try:
            value = (number_in(text, ",") or 0.0) if "," in text else float(text)
        except ValueError:
            if absence(text) is None and (quantity(text) or self._find):
                raise self._source.unreadable(number, text, "a round trip") from None
            return inf
        if value in self._source.lost_numbers or not value < inf:
            return inf
        if value < 0:
            raise self._source.unreadable(number, text, "a round trip of 0 or more")
        if (unit := unit or self._unit) is None:
            raise self._source.lacks_unit(f"the round trip on line {number}", text)
        return value / UNITS[unit]

    def _read_other(self, number: int, whole: str, shape: Shape, host: str | None) -> bool:
        """A line with no round trip of its own. True if it reports a loss."""
        line = " ".join(whole[shape.start :].strip('"').split())
        if host and re.fullmatch(r"[-\d. ]+", line):
            # fping -C lists every probe again at the end, or only there with -q.
            run, cells = self._run(host), line.split()
            run.sent, run.received, run.first_number = len(cells), len(cells) - cells.count("-"), 0
            for place, cell in enumerate([] if run.numbers else cells):
                run.add(place, self._seconds(number, cell, "ms"), nan)
            del self._open[host]
            self.skipped.close(ends_run=True)
            return False
        line = line[:LONGEST]
        if command := _INTERVAL.search(line):
            self._interval = float((command[1] or f"{command[2]}e-3").replace(",", "."))
        if command or host is None or not line or self._frames_a_run(line, host):
            return False
        if shape.is_lost or (self._among_rounds and shape.has_failed):
            return True
        # Between a header and its counts, Windows writes one sentence for each failure.
        ends = (line.endswith(".") and not line[-2:-1].isdigit()) or not line[-2:].isascii()
        is_windows = self._among_rounds and self.program == "ping" and not self._is_numbered
        if is_windows and ends and not re.search("[=%]|[:：]$", line):
            self._guessed += 1
            return True
        self.skipped.add(number, line, shape)
        return False

    def _frames_a_run(self, line: str, host: str) -> bool:
        """Headers and closing counts show the losses before the first line and after the last."""
        counts = (_ANY_COUNTS if self._expects_counts else COUNTS).search(line)
        self._expects_counts = bool(re.match(r"(?:\^C)?---+ ?[^\s-].* ?---+$", line))
        sums, address = _SUMS.search(line), ADDRESS.search(line)
        if HEADER.match(line):
            counts_from_0 = re.search(r"\): \d+ |^PING6\(", line) is not None
            self._begin(line.split()[-1 if line.startswith("PING6(") else 1], 1 - counts_from_0)
        elif address and line.endswith((":", "：")) and re.search(r"\d", ADDRESS.sub("", line)):
            self._interval = None  # to Windows, -i is a number of hops
            self._begin(address[0], 0)
        elif counts:
            run, duration = self._run(host), re.search(r"%.*[,，、]\D*(\d+) ?[^\d\s%]+$", line)
            run.sent, run.received = map(int, filter(None, counts.groups()))
            run.duration = int(duration[1]) / 1e3 if duration else None
            del self._open[host]
            self._among_rounds = False
        elif sums and 0 < int(sums[1]) == int(sums[2]) + int(sums[3]):
            # Control-Break prints the counts so far, and the run goes on.
            self._run().sent, self._among_rounds = int(sums[1]), False
            surplus = min(self._guessed, len(self._run().numbers) - int(sums[1]))
            self.surplus = max(self.surplus, surplus)
        else:
            return self._expects_counts
        self.skipped.close(ends_run=True)
        return True

    def _begin(self, host: str, first_number: int) -> None:
        self._open.clear()
        self._run().host, self._run().first_number = host, first_number
        self.program, self._among_rounds = "ping", True


def _moment(stamp: str) -> float:
    if ":" in stamp:
        return nan if (seconds := stamp_seconds(stamp)) is None else seconds
    seconds = float(stamp.replace(",", "."))
    while seconds > 1e11:  # milliseconds or finer since 1970
        seconds /= 1e3
    return seconds
