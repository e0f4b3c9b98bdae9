"""What one line of ping's or fping's output says, in any language and code page.

Words are translated, but the signs, the digits, `icmp_seq` and `TTL` are not.
"""

import re

from farloop_design.delays.readers.clock import STAMP, stamp_seconds
from farloop_design.delays.readers.units import UNITS, unit_named

_NUMBER = r"(\d+(?:[.,]\d+)?)"
NUMBERED_REPLY = re.compile(
    rf"[sr]eq=(\d{{1,9}})[ ,].*?(?<!ttl|TTL|lim|ent)([=<]) ?{_NUMBER} ?([^\d\s=<(]+)(?: .*)?$"
)
PLAIN_REPLY = re.compile(r"seq=(\d{1,9}) ttl=\d+ [^=]+=([\d.]+) ms$")
"""The usual case of the above, which is found in a third of the time."""
NUMBERED_FAILURE = re.compile(r"\b(?:icmp_[sr]eq|seq)[= ](\d{1,9})")
UNTIMED_REPLY = re.compile(r"[sr]eq=\d+ (?:ident=\d+ )?(?:ttl|hlim)=", re.IGNORECASE)
WINDOWS_REPLY = re.compile(
    rf"([=<]) ?{_NUMBER} ?[^\d=<]{{1,12}}TTL ?= ?\d"
    # Over IPv6 there is no TTL, but an address with colons.
    rf"|^[^=<]*:[0-9a-f]*:[^=<]*([=<]) ?{_NUMBER} ?[^\d\s=<,]{{1,8}} ?$"
)
WINDOWS_COUNTS = re.compile(r"= ?(\d{1,9})[^=\d]+= ?(\d{1,9})[^=\d]+= ?(\d{1,9})\s*(?:\(.*|\W*)$")
WINDOWS_FAILURE = re.compile(
    r"timed out|unreachable|general failure|transmit failed|ttl expired|hardware error"
    r"|berschreitung der anf|nicht erreichbar|allgemeiner fehler|attente de la demande"
    r"|impossible de joindre|tiempo de espera|inaccesible|richiesta scaduta|tempo limite"
    r"|time-out bij|limit czasu|интервал ожидания|请求超时|要求がタイムアウト",
    re.IGNORECASE,
)
UNIX_HEADER = re.compile(r"PING6?[ (]|Ping \S+ \(.*\): \d+\(\d+\)")
UNIX_SUMMARY_TITLE = re.compile(r"(?:\^C)?---+ ?\S.* ?---+$")
UNIX_COUNTS = re.compile(r"\d+ packets transmitted")
SEND_ERROR = re.compile(r"ping6?: (?:sendmsg|sendto|sending packet|local error)")
FPING_PROBE = re.compile(
    r"(\S+(?: \(\S+\))?) +: (duplicate for )?\[(\d{1,9})\], (?:\d+ bytes, ([\d.,e+]+) ms|timed out)"
)
FPING_COUNTS = re.compile(r"(\S+(?: \(\S+\))?) +: xmt/rcv/%\w+ = (\d{1,9})/(\d{1,9})/")
FPING_LIST = re.compile(r"(\S+(?: \(\S+\))?) +: ((?:[\d.]+|-)(?: [-\d. ]*)?)$")
FPING_ONCE = re.compile(r"(\S+) is (?:alive \(([\d.]+) ms\)|unreachable)$")
COMMAND = re.compile(r"(?:^|[$#>%] *)(?:sudo |busybox )?(f?)ping(?:6|\.exe)? (?!-*statistics)(.*)")
NOISE = re.compile(
    r"\^C|(?:Control|Ctrl|STRG)[-+]|```|PS \w:|\w:\\|.*[$#>%]$|rtt |round-trip "
    r"|Vr HL|\d +\d +\w\w "
    r"|\d+ bytes from [^=]*$|ICMP |\(.*%|.*(?:/[\d.,]+){2}"
    r"|\d+ [a-zA-Z ]+(?:\(.*\))?$|[\d.]+ m?s(?:ec)? \(",
    re.IGNORECASE,
)
"""Prompts, summaries, and the packet that follows an ICMP error: none is a probe of its own."""

_PREFIX = re.compile(
    rf"\s*+[\[(<]?\s*+(?:(?P<seconds>\d{{9,19}}(?:[.,]\d+)?|\d{{1,9}}[.,]\d+(?=\]))|(?P<stamp>{STAMP.pattern}))"
    r"(?![.\w])[\])>]?[\s:|,;>-]*"
)


def split_stamp(line: str) -> tuple[float | None, str]:
    """The time in front of a line, in seconds, and the rest."""
    match = _PREFIX.match(line)
    if match is None:
        return None, line.strip()
    rest = line[match.end() :].strip()
    if match["stamp"]:
        return stamp_seconds(match["stamp"]), rest
    seconds = float(match["seconds"].replace(",", "."))
    while seconds > 1e11:  # milliseconds or finer since 1970
        seconds /= 1e3
    return seconds, rest


def seconds_of(digits: str, unit: str = "ms") -> float:
    """A unit that is not known is milliseconds, in another language or code page."""
    return float(digits.replace(",", ".")) / UNITS[unit_named(unit) or "ms"]


def interval_in(command: re.Match[str]) -> float | None:
    """The interval that a command line asks for. To Windows, -i is a whole number of hops."""
    if command[1]:
        period = re.search(r"(?:^| )(?:-[a-zA-Z]*p ?|--period[= ])(\d+)", command[2])
        return seconds_of(period[1]) if period else None
    interval = re.search(r"(?:^| )-[a-zA-Z]*i ?(\d*[.,]\d+|\d+)", command[2])
    return seconds_of(interval[1], "sec") if interval else None


def is_ping(lines: list[str]) -> bool:
    for _, line in map(split_stamp, (line[:500] for line in lines[:2000] if line[:1] != "#")):
        if NUMBERED_REPLY.search(line) and re.search(r"icmp_|ttl=|hlim=", line):
            return True
        listed = FPING_LIST.match(line)
        if listed and not re.fullmatch(r"[\d.]*\d\s*", listed[2]) and not listed[1].isdigit():
            return True
        if WINDOWS_REPLY.search(line) or re.search(r"icmp_seq[= ]\d", line):
            return True
        if any(form.match(line) for form in (FPING_PROBE, FPING_COUNTS, FPING_ONCE, UNIX_COUNTS)):
            return True
        if re.match(r"(?:PING \S+ ?\(|Pinging \S+ .*:$)", line):
            return True
    return False
