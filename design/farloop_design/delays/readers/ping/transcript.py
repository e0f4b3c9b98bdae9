"""Walks through the output of ping or fping, and sorts its lines into runs."""

import re
from math import inf

from farloop_design.delays.readers.ping import lines as forms
from farloop_design.delays.readers.ping.run import Run
from farloop_design.delays.readers.reading import Tally
from farloop_design.delays.readers.source import Source

_ADDRESS = re.compile(r"\d+(?:\.\d+){3}|[0-9a-f]*:[0-9a-f]*:[0-9a-f:]*[0-9a-f]")


class Transcript:
    def __init__(self, source: Source) -> None:
        self.runs: list[Run] = []
        self.program = "ping"
        self.bounded = 0
        """Replies given only as "<1ms"."""
        self.surplus = 0
        """Lines taken for failures, beyond the probes that Windows' summary counts."""
        self.has_numbers = True
        self.strange, self.cut = Tally(), Tally()
        self._source = source
        self._open: dict[str, Run] = {}
        self._interval: float | None = None
        self._expects_counts = self._among_probes = False
        self._is_stamped = any(forms.split_stamp(line)[0] for line in source.head[:200])
        for first, text in source.blocks():
            self._read_block(first, text)

    def _read_block(self, first: int, text: str) -> None:
        *lines, unended = text.split("\n")
        plain, run = forms.PLAIN_REPLY.search, None
        for number, line in enumerate(lines, first):
            reply = plain(line)
            if reply is None or len(line) > 300 or line[0] == "#":
                self._read_line(number, line, is_whole=True)
                run = None
            else:
                run = run or self._run()
                stamp = forms.split_stamp(line)[0] if self._is_stamped else None
                run.add(int(reply[1]), self._seconds(number, reply[2]), stamp)
        self._read_line(first + len(lines), unended, is_whole=False)

    def _run(self, host: str = "") -> Run:
        if host not in self._open:
            self._open[host] = Run(host, interval=self._interval)
            self.runs.append(self._open[host])
        return self._open[host]

    def _begin(self, host: str, first_number: int) -> None:
        self._open.clear()
        run = self._run()
        run.host, run.first_number = host, first_number

    def _seconds(self, number: int, digits: str, unit: str = "ms") -> float:
        try:
            return forms.seconds_of(digits, unit)
        except ValueError:
            raise self._source.refusal(number, digits, "a time") from None

    def _read_line(self, number: int, whole_line: str, is_whole: bool) -> None:
        stamp, line = forms.split_stamp(whole_line)
        line = " ".join(line.strip('"').split())
        if line.startswith("#") and not forms.COMMAND.search(line):  # root's prompt is one too
            return
        if not line or self._read_fping(number, line, stamp):
            return
        if len(line) <= 500:
            if self._read_unix(number, line, stamp, is_whole):
                return
            if self._read_windows(number, line, stamp, is_whole):
                return
            if command := forms.COMMAND.search(line):
                self._interval = forms.interval_in(command)
                return
            if forms.NOISE.match(line):
                return
        (self.strange if is_whole else self.cut).add(number, line)

    def _read_unix(self, number: int, line: str, stamp: float | None, is_whole: bool) -> bool:
        expects_counts, self._expects_counts = self._expects_counts, False
        if reply := forms.NUMBERED_REPLY.search(line):
            if not is_whole and line.endswith(" m"):
                return False
            run = self._run()
            if "!)" in line:
                run.flagged.add(len(run.numbers))
            self.bounded += reply[2] == "<"
            round_trip = self._seconds(number, reply[3], reply[4])
            run.add(int(reply[1]), inf if "CHECKSUM" in line else round_trip, stamp)
        elif failure := forms.NUMBERED_FAILURE.search(line):
            if not is_whole and (forms.UNTIMED_REPLY.search(line) or line[0].isdigit()):
                self.cut.add(number, line)
            elif forms.UNTIMED_REPLY.search(line):
                expected = "a reply with its time; ping cannot time packets under 16 bytes"
                raise self._source.refusal(number, line[failure.start() :], expected)
            elif is_whole or not self._run().numbers or int(failure[1]) > self._run().numbers[-1]:
                self._run().add(int(failure[1]), inf, stamp)
        elif forms.UNIX_HEADER.match(line):
            counts_from_0 = re.search(r"\): \d+ |^PING6\(", line) is not None
            self._begin(line.split()[-1 if line.startswith("PING6(") else 1], 1 - counts_from_0)
        elif forms.UNIX_SUMMARY_TITLE.match(line):
            self._expects_counts = True
        elif (expects_counts and "%" in line) or forms.UNIX_COUNTS.match(line):
            counts = re.findall(r"\d{1,18}", line)
            duration = re.search(r"%.*[,，、]\D*(\d+) ?[^\d\s%]+$", line)
            run = self._run()
            if len(counts) >= 2 and (is_whole or "%" in line):
                run.sent, run.received = map(int, counts[:2])
            run.duration = forms.seconds_of(duration[1]) if duration else None
            self._open.clear()
        elif forms.SEND_ERROR.match(line):
            self._run().send_errors += 1
        else:
            return False
        return True

    def _read_windows(self, number: int, line: str, stamp: float | None, is_whole: bool) -> bool:
        """Between a header and the counts, each sentence that is no reply reports a failure."""
        if reply := forms.WINDOWS_REPLY.search(line):
            self.bounded += "<" in (reply[1], reply[3])
            self._add_unnumbered(self._seconds(number, reply[2] or reply[4]), stamp)
        elif (counts := forms.WINDOWS_COUNTS.search(line)) and _adds_up(counts):
            # Control-Break prints the counts so far, and the run goes on.
            self._run().sent, self._among_probes = int(counts[1]), False
            self.surplus = max(self.surplus, len(self._run().numbers) - int(counts[1]))
        elif line.endswith((":", "：")) and "=" not in line:
            address = _ADDRESS.search(line)
            if address and re.search(r"\d", line.replace(address[0], "")):
                self._begin(address[0], 0)
                self._among_probes, self._interval = True, None
        elif line.count("=") == 3:
            self._among_probes = False  # the least, greatest and mean
        elif forms.COMMAND.search(line) or forms.NOISE.match(line):
            return False
        elif (self._among_probes and _is_sentence(line, is_whole)) or (
            forms.WINDOWS_FAILURE.search(line) and not (self.has_numbers and self._run().numbers)
        ):
            self._add_unnumbered(inf, stamp)
        else:
            return False
        return True

    def _add_unnumbered(self, round_trip: float, stamp: float | None) -> None:
        run = self._run()
        run.first_number, run.interval = 0, None
        run.add_next(round_trip, stamp)
        self.has_numbers, self._among_probes = False, True

    def _read_fping(self, number: int, line: str, stamp: float | None) -> bool:
        if " : " not in line and " is " not in line:
            return False
        if probe := forms.FPING_PROBE.match(line):
            run = self._run(probe[1])
            number_sent = int(probe[3]) + 1
            if not run.numbers and f" {100 * (number_sent - 1) // number_sent}% loss" in line:
                run.first_number = 0  # all before it were lost, and old versions do not list them
            if probe[2]:
                run.flagged.add(len(run.numbers))
            round_trip = self._seconds(number, probe[4]) if probe[4] else inf
            run.add(int(probe[3]), round_trip, stamp)
        elif counts := forms.FPING_COUNTS.match(line):
            run = self._run(counts[1])
            run.sent, run.received = int(counts[2]), int(counts[3])
            del self._open[counts[1]]
        elif listed := forms.FPING_LIST.match(line):
            # -C lists every probe again at the end, or only there with -q.
            run, cells = self._run(listed[1]), listed[2].split()
            run.sent, run.received, run.first_number = len(cells), len(cells) - cells.count("-"), 0
            for cell in [] if run.numbers else cells:
                run.add_next(inf if cell == "-" else self._seconds(number, cell), None)
            del self._open[listed[1]]
        elif once := forms.FPING_ONCE.match(line):
            self._run(once[1]).add_next(self._seconds(number, once[2]) if once[2] else inf, stamp)
        else:
            return False
        self.program = "fping"
        return True


def _adds_up(counts: re.Match[str]) -> bool:
    sent, received, lost = map(int, counts.groups())
    return sent == received + lost and sent > 0


def _is_sentence(line: str, is_whole: bool) -> bool:
    """In a code page that is not known, a full stop of two bytes may end in any character."""
    if "=" in line or "%" in line or _ADDRESS.fullmatch(line):
        return False
    ends = line.endswith((".", "。")) and not line[-2:-1].isdigit()
    return ends or (is_whole and not line[-2:].isascii())
