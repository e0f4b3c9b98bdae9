"""What a line says, in any language and code page.

Lines that differ only in their digits have one shape, which is worked out once.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from farloop_design.delays.readers.clock import STAMP
from farloop_design.delays.readers.table import titles
from farloop_design.delays.readers.table.cells import NO_ANSWER
from farloop_design.delays.readers.table.titles import Title
from farloop_design.delays.readers.units import unit_named

ZEROED = str.maketrans("123456789", "0" * 9)
SUMMARY, NO_TIME, UNNAMED, DURATION, DELAY, ROUND_TRIP = range(-2, 4)
"""How well a label speaks for a round trip."""
LONGEST = 500  # Characters that are searched. The time can grow with their square.

ADDRESS = re.compile(r"(\d+(?:\.\d+){3}|(?<!\w)[\da-f]*:[\da-f]*:[\da-f:%]*[\da-f]\b)(?::\d+)?")
_PREFIX = re.compile(
    rf"[\s\"]*+[\[(<]?\s*+(\d{{9,19}}(?:[.,]\d+)?|\d{{1,9}}[.,]\d+(?=\])|{STAMP.pattern})"
    r"(?![.\w])[\])>]?[\s:|,;>-]*"
    r"(?:\S+ [\w.@-]+\[0+\]: )?"  # syslog's host and process
)
_HOST = re.compile(
    r" *(\S+(?: \(\S+\))?) +(?:: (?=\[0+\],|dup|xmt|[-0.]+ [-0. ]+$)|is (?=alive|unreachable))"
)
_FIELD = re.compile(
    r"(?:(?<![\w./])((?:0+(?:ms|m|s)){0,3}-?0+(?:(?:,000)+\.0+|[.,]0+)?(?:e[+-]?0+)?)(?![\d.]*\d)"
    r"|(?<=[=:]) ?\"?((?i:none|false|null|nan|n/a|inf|ovf)\b|[-*?]+(?![\w.>])))"
    r"(?: ?([^\W\d_]++)(?![=_]|: ?0))?"
)
_PERIOD = re.compile(r"\b0+\.0+- ?0+\.0+ +s")  # "1.00-2.00 sec"
_CLAUSE = re.compile(r"[,;:|<=>{}\"\t#]| - |[(\[](?!\w{1,4}[)\]])|\b(?:INFO|DEBUG|WARN(?:ING)?)\b")
# "5% loss", ", 2 lost" and "timeout=500" are counts and settings.
_COUNTED = re.compile(r"(?:%|[,(] ?0+) [\w ]+|\w+\"? ?[=:] ?\"?(?:-?0|false|n[ou]|None|\"[,}])")
_LOST = re.compile(
    rf"\b(?:{NO_ANSWER})\b|checksum|(?:ping|probe|request|packet)\W+(?:0+\W+)?(?:fail|error)"
    r"|[=:] ?> ?0"  # "time: >1000 ms" is how long it waited
    r"|berschreitung der anf|nicht erreichbar|attente de la demande|impossible de joindre"
    r"|tiempo de espera|inaccesible|richiesta scaduta|tempo limite|limit czasu"
    r"|интервал ожидания|请求超时|要求がタイムアウト",
    re.IGNORECASE,
)
_FAILED = re.compile(
    r"fail|error|fehler|refused|closed|not conn|expired|^ping0?: send", re.IGNORECASE
)


class Field(NamedTuple):
    span: slice
    unit: str | None
    rank: int
    is_bound: bool
    """As in "<1ms"."""


@dataclass(frozen=True)
class Shape:
    start: int
    """Where the line goes on after its time stamp and its host, which is as fping names it."""
    stamp: slice | None
    host: slice | None
    peer: slice | None
    """An address, or a name with a digit in it."""
    fields: Mapping[Any, Field]
    """Each number, by its label. Whatever names a sequence number is "seq"."""
    is_lost: bool
    has_failed: bool
    """A loss if it comes among the rounds, and not as a board starts."""
    is_ping: bool


@lru_cache(maxsize=1 << 14)
def shape_of(line: str) -> Shape:
    """Of a line whose digits are `ZEROED`."""
    prefix = _PREFIX.match(line := line[:LONGEST].rstrip())
    start = prefix.end() if prefix else 0
    host = _HOST.match(line, start)
    start = host.end() if host else start
    line = " " * start + line[start:]
    peer = ADDRESS.search(line) or re.search(r"\b([^\W\d]+0+)\b(?=[ \]:]+[^\W\d])", line)
    line = ADDRESS.sub(lambda address: " " * len(address[0]), line)
    is_ping = bool(host or re.search(r"(?i)icmp_[sr]eq|(?:ttl|hlim) ?=", line))
    fields, words = _fields(line, is_ping), _COUNTED.sub("", line).strip()
    opens_with_loss = _LOST.fullmatch(re.split("[,(]", words)[0].strip())
    is_total = "%" in line and not ("seq" in fields or host or opens_with_loss)
    return Shape(
        start,
        prefix and slice(*prefix.span(1)),
        host and slice(*host.span(1)),
        peer and slice(*peer.span(1)),
        fields,
        is_lost=bool(_LOST.search(words)) and not is_total,
        has_failed=bool(_FAILED.search(words)) and not is_total,
        is_ping=is_ping,
    )


def _fields(line: str, is_ping: bool) -> dict[str, Field]:
    fields: dict[str, Field] = {}
    end = unlabelled = 0
    for found in _FIELD.finditer(line):
        place, unit = 1 if found[1] else 2, unit_named(found[3] or "")
        before = line[end : found.start()].rstrip()
        end = found.end() if unit else found.end(place)
        words = titles.PERCENTILE.sub("percentile", before).replace("0", "")
        clauses = [] if before.endswith((",", ";")) else _CLAUSE.split(words)
        label = next((c.strip(" -.]") for c in reversed(clauses) if re.search(r"[^\W\d]", c)), "")
        if unit and not label:  # "12 ms round trip"
            unlabelled += 1
            label = re.split(r"[0,;)]", line[end:])[0].strip(" (.")
        title = Title.of(label)
        if title.says(titles.SEQUENCE) or label == "icmp_req" or (is_ping and before[-1:] == "["):
            label = "seq"
        rank, unit = _rank(title), unit or title.unit
        # Ping's time is in ms, even where the code page is not known.
        is_timed = before.endswith(("=", "<")) and label != "seq" and not title.is_no_time
        if (
            is_ping
            and is_timed
            and re.fullmatch(r"[^\d=<]{1,13}TTL.*| ?[^\d=<\])][^\d=<\]]*", line[end:])
        ):
            unit = unit or "ms"
        if unit is None and UNNAMED <= rank < DELAY and line.strip() != found[0]:
            rank = NO_TIME
        rank = max(rank, DELAY) if is_ping and rank >= UNNAMED else rank
        label = f"{title.text} {len(fields) + 1}" if label in fields else " ".join(label.split())
        fields[label] = Field(slice(*found.span(place)), unit, rank, before.endswith("<"))
    if unlabelled > 1 or _PERIOD.search(line):  # a row of statistics, or of hops
        return {label: field._replace(rank=SUMMARY) for label, field in fields.items()}
    return fields


def _rank(title: Title) -> int:
    for words, rank in (
        (titles.SUMMARY, SUMMARY),
        (titles.NO_DELAY | {"uptime", "wait", "every", "samples"}, NO_TIME),
        (titles.ROUND_TRIP - {"total", "sum"}, ROUND_TRIP),
        (titles.DELAY - {"ping"} if title.unit is None else titles.DELAY, DELAY),
        (titles.DURATION | {"ping"}, DURATION),
    ):
        if title.says(words):
            return rank
    return UNNAMED
