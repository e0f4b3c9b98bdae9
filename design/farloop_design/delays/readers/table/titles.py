"""What a column's title says: its unit, and what it measures."""

import re
import unicodedata
from dataclasses import dataclass

from farloop_design.delays.readers.units import unit_named


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


ROUND_TRIP = _words("rtt rtts rtd roundtrip trip total sum umlaufzeit")
DELAY = ROUND_TRIP - {"total", "sum"} | _words(
    "delay delays latency latencies lag ping owd responsetime resptime laufzeit latenz"
    " verzögerung antwortzeit délai delai latence retard retardo latencia latência latenza"
    " ritardo atraso vertraging opóźnienie задержка 延迟 延时 时延 遅延 지연"
)
DURATION = _words("time t zeit temps tiempo tempo duration elapsed dauer value values wert")
UP = _words("up uplink ul upstream forward fwd outbound sc")
DOWN = _words("down downlink dl downstream back backward return reverse inbound ca")
ONE_WAY = _words("oneway owd way half") | UP | DOWN
SENT = _words("send sent tx pub publish published start begin request req departure gesendet")
RECEIVED = _words(
    "recv rcv rcvd receive received rx sub arrival arrive arrived end stop finish reply response"
    " resp ack empfangen"
)
CLOCK = _words(
    "time t ts timestamp stamp date datetime epoch clock elapsed millis micros zeit uhrzeit"
    " zeitstempel temps heure tiempo hora"
)
SEQUENCE = _words("seq sequence seqno seqnum seqnr")
ROW_NUMBER = _words("id index idx no row")
"""Counters that a database or a filter leaves gaps in, with no round lost."""
COUNTER = SEQUENCE | ROW_NUMBER | _words("k i n nr num number round sample packet")
PROBE = _words("ping probe msg message count counter pkt request reply test try attempt")
SUMMARY = _words(
    "min minimum max maximum avg average mean median best wrst worst percentile std stdev stddev"
    " mdev mittelwert moyenne media smoothed ewma"
)
PERCENTILE = re.compile(r"(?<![^\W_])[pP]\d{2,3}(?![^\W_])")
STATUS = _words("status outcome result error code")
REMARK = _words("state note notes comment")
LOST_FLAG = _words("lost loss timeout timedout timed dropped drop failed")
LOST_COUNT = _words("lost dropped timeouts")
ANSWERED_FLAG = _words("ok success successful received answered delivered alive valid")
HOST = _words("host hostname target destination dest address ip server peer device node client")
NO_DELAY = _words(
    "jitter std stdev stddev mdev sd var variance bytes byte size count packets id seq ttl rssi"
    " loss lost pct percent mbps kbps bps rate hz db dbm timeout interval period limit threshold"
    " code"
)

_LONGEST_TITLE = 300  # Characters that are searched. The time can grow with their square.
_BRACKETS = re.compile(r"[(\[{]\s*(?:in )?([^)\]}]*)[)\]}]")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_HALVED = re.compile(r"[^\W\d] ?/ ?(?:2(?!\d)|$)")  # "rtt/2", whose digit a text's label lacks
_JOINED_UNIT = re.compile(r"\b(rtt|delay|latency|time)(ms|us|ns)\b")


@dataclass(frozen=True)
class Title:
    text: str
    words: frozenset[str]
    unit: str | None
    has_other_unit: bool

    @staticmethod
    def of(text: str) -> "Title":
        text = " ".join(text.split())
        plain = unicodedata.normalize("NFKC", text[:_LONGEST_TITLE])
        bracketed = _BRACKETS.findall(plain)
        name = _JOINED_UNIT.sub(r"\1 \2", _CAMEL.sub(" ", _BRACKETS.sub(" ", plain)).lower())
        words = re.findall(r"[^\W_]+", name)
        unit = next(filter(None, map(unit_named, bracketed)), None)
        unit = unit or _unit_among(words[:-1] if _ends_in_a_mere_s(name) else words)
        named = {word.rstrip("0123456789") or word for word in words}
        if PERCENTILE.search(name):
            named.add("percentile")
        if _HALVED.search(name):
            named.add("half")
        if named >= {"response", "time"}:
            named.add("responsetime")
        return Title(text, frozenset(named), unit, bool(bracketed) and unit is None)

    def says(self, words: frozenset[str]) -> bool:
        return not self.words.isdisjoint(words)

    @property
    def is_no_time(self) -> bool:
        return self.says(NO_DELAY) or (self.has_other_unit and not self.says(DELAY))


def _ends_in_a_mere_s(name: str) -> bool:
    """As "Bob's" and "log of model S" do, but not "rtt s", "delay in s" or "run1_s"."""
    match = re.search(r"([^\W_]+)(['’ ])s\W*$", name)
    measures = DELAY | DURATION | CLOCK | SENT | RECEIVED | UP | DOWN | {"in"}
    return match is not None and (match[2] != " " or match[1] not in measures)


def _unit_among(words: list[str]) -> str | None:
    """Only "ms" may stand anywhere: "latency_us_east" and "ping to US" are not in microseconds."""
    for place, word in reversed(list(enumerate(words))):
        unit, before = unit_named(word), words[place - 1] if place else ""
        is_no_unit = before in ("per", "to", "from") or (before.isdigit() and before[-1] == "0")
        if unit and not is_no_unit and (place == len(words) - 1 or unit == "ms"):
            return unit
    return None
