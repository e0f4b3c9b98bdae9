"""Whatever a program prints is read by one rule, and every option that a refusal offers works."""

import json
import re
import shlex
from math import inf

import pytest

from farloop.cli.options.log import as_flags
from farloop_design.common.errors import InputError
from farloop_design.delays.readers import read_all, read_log
from tests.design.delays import test_tables

TRIPS = [21, 24, inf, 22, 47, inf, 23, 26]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "log.txt").write_bytes(
            text if isinstance(text, bytes) else text.encode()
        )
        return read_log(path, **options, spell=as_flags)

    return read


def ms(log):
    return pytest.approx(list(log.round_trips * 1e3))


def written(answer, loss=None, above="", below="", trips=TRIPS):
    """With no form for a loss, it leaves no line."""
    forms = [(n, trip, answer if trip < inf else loss) for n, trip in enumerate(trips, 1)]
    lines = [
        form.format(n=n, ms=trip, s=trip / 1e3, us=trip * 1000) for n, trip, form in forms if form
    ]
    return "\n".join(filter(None, [above, *lines, below])) + "\n"


BOOT = (
    "ets Jun  8 2016 00:22:57\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\n"
    "load:0x3fff0030,len:1344\nJoining the network....\nMQTT connect failed, rc=-2\n"
    "Timeout: 500 ms\nDelay: 100 ms\nIP address: 10.0.0.9"
)
CAPTURE = '"{n}","{n}.0","10.0.0.9","10.0.0.2","{{}}","Echo (ping) {{}} id=0x07, seq={n}/256"'
REQUEST, REPLY = (
    CAPTURE.replace("{{}}", cell, 1).replace("{{}}", kind)
    for cell, kind in (("", "request"), ("{ms}", "reply"))
)
PACKETS = '"No.","Time","Source","Destination","Response time (ms)","Info"'
FORMS = {
    "a gap in seq": written("seq={n} rtt={us}us"),
    "a gap in a counter": written("Packet {n} took {ms} ms"),
    "a gap after a number sign": written("#{n} RTT: {ms} ms"),
    "a gap in bare numbers": written("[{n}] latency {ms}ms"),
    "a gap in a count of eight": written("Ping {n}/8: {ms} ms"),
    "a gap in a column of packets": written("{n},{ms}", above="packet,rtt_ms"),
    "a quick failure": written("Port is open - time={ms}ms", "Port is closed - time=1ms"),
    "an error that is a signal": written("rtt: {ms} ms, error: -0.5", "timeout"),
    "numbered losses": written("Ping {n}: {ms} ms", "Ping {n}: timeout"),
    "losses with no number": written("n={n}, rtt={ms} ms", "no answer"),
    "a boot": written("RTT: {ms} ms", "Timeout!", BOOT),
    "a serial monitor": written("09:00:0{n}.250 -> {ms} ms", "09:00:0{n}.250 -> lost"),
    "two labels": written("Delay: {ms} ms\nJitter: 2 ms\nTemp: 21.5", "Delay: timeout"),
    "a running mean": written("rtt={ms}ms avg rtt=25ms lost=0", "rtt=None avg rtt=25ms lost=1"),
    "a plotter": written("rssi:-70,rtt_ms:{ms}", "rssi:-70,rtt_ms:nan"),
    "a plotter with tabs": written("rtt_us:{us}\theap:2000{n}", "rtt_us:nan\theap:20001"),
    "a logger": written(
        "2025-06-01 09:00:0{n},250 - link - INFO - round trip {s} s",
        "2025-06-01 09:00:0{n},250 - link - ERROR - ping failed",
    ),
    "ESP-IDF": written("I (1{n}000) link: rtt {us} us", "W (1{n}000) link: timed out"),
    "JSON lines": written('{{"seq": {n}, "ts": 175000000{n}, "rtt_ms": {ms}}}'),
    "a unit before its label": written("got pong, {ms} ms round trip", "no reply"),
    "a time for the failure": written(
        "Probing 10.0.0.2:80/tcp - Port is open - time={ms}ms",
        "Probing 10.0.0.2:80/tcp - No response - time=2004.1ms",
        below="     8 probes sent.\n     6 successful, 2 failed.  (25.00% fail)\n"
        "     Minimum = 21.0ms, Maximum = 47.0ms, Average = 27.2ms",
    ),
    "connections": written(
        "Connecting to 10.0.0.2:80: from 10.0.0.9:5100{n}: {ms}.00ms",
        "Connecting to 10.0.0.2:80: from 0.0.0.0:5100{n}:\n"
        "This operation returned because the timeout period expired.",
        "TCP connect to 10.0.0.2:80:\n8 iterations (warmup 0) ping test:",
        "  Sent = 8, Received = 6, Lost = 2 (25% loss),",
    ),
    "hping": written("len=46 ip=10.0.0.2 ttl=64 id=0 sport=80 seq={n} win=512 rtt={ms}.0 ms"),
    "units under titles": written(
        "{n:4} pc     10.0.0.2 {ms:7}         32 Success",
        "{n:4} pc     *              *          * TimedOut",
        "Ping Source Address  Latency BufferSize Status\n"
        "                        (ms)        (B)\n---- ------ -------  ------- ---------- ------",
    ),
    "an empty aligned column": written(
        "pc      10.0.0.2                  32     {ms}",
        "pc      10.0.0.2                  32     timeout",
        "Source  IPV4Address  IPV6Address  Bytes  Time(ms)",
    ),
    "a capture": written(f"{REQUEST}\n{REPLY}", REQUEST, PACKETS),
    "a capture of replies": written(REPLY, None, PACKETS),
    "half round trips": "packet, txTime(sec), rxTime(sec), latency(usec)\n"
    + "".join(f"{n}, {n}.0, {n + t / 1e3}, {t * 500}\n" for n, t in enumerate(TRIPS)),
    "a journal": written(
        "Jun 01 09:00:0{n} pi4 probe[8{n}]: reply after {ms} ms",
        "Jun 01 09:00:0{n} pi4 probe[8{n}]: no reply",
    ),
    "ping in a journal": written(
        "Jun 01 09:00:0{n} pc ping[812]: 64 bytes from rig: icmp_seq={n} ttl=64 time={ms} ms"
    ),
    "a flag": written('{{"rtt_ms": {ms}, "ok": true}}', '{{"rtt_ms": 1, "ok": false}}'),
    "a flag in digits": written("rtt={ms}ms success=1", "rtt=10ms success=0"),
    "no error": written('{{"rtt_ms": {ms}, "error": null}}', '{{"rtt_ms": 1, "error": "x"}}'),
    "curl's code": written("http_code=200 total={s}s", "http_code=000 total=0.001s"),
    "a lower bound": written("rtt: {ms} ms", "rtt: >1000 ms"),
    "a share beside a loss": written("rtt {ms} ms, battery 80%", "timeout, battery 80%"),
    "a note before a flag": written("{ms},a,1", "1,a,0", "rtt_ms,note,ok"),
    "a code before a flag": written("{ms},200,true", "1,500,false", "rtt_ms,code,success"),
    "ping3": written("{n},{ms}", "{n},False", "n,rtt_ms").replace("False", "None", 1),
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("end", ["\n", ""])
def test_the_same_link_in_many_forms(read, text, end):
    log = read(text.rstrip("\n") + end)
    assert ms(log) == TRIPS
    assert not [w for w in log.warnings if not re.search("Delay: 100 ms|counted as lost", w)]


def test_what_was_skipped_is_said(read):
    assert "8 lines skipped (from line 1, 'ets Jun" in read(FORMS["a boot"]).understood


@pytest.mark.parametrize(
    "text",
    [
        written("seq={n} rtt={ms}ms", "timeout", trips=[inf, 5, 7, inf, inf]),
        written("rtt {ms} ms", "Request failed", trips=[inf, 5, 7, inf, inf]),
        written("{n},{ms}", "{n},", "seq,rtt_ms", trips=[inf, 5, 7, inf, inf]),
        written("rig,{ms}", "rig,", "host,rtt_ms", trips=[inf, 5, 7, inf, inf]),
        written("{n},{ms}", "{n},None", "n,rtt_ms", trips=[inf, 5, 7, inf, inf]),
        written("1{n}.5,{ms}", "1{n}.5,", "timestamp,rtt_ms", trips=[inf, 5, 7, inf, inf]),
        written("{n},{ms},1", "{n},,", "t_s,rtt_ms,jitter_ms", trips=[inf, 5, 7, inf, inf]),
        "seq=1 rtt=5ms\nseq=2 rtt=7ms\n  packets sent/received: 5/2 (60.00% loss)\n",
    ],
)
def test_losses_at_either_end_are_counted(read, text):
    assert ms(read(text)) == [inf, 5, 7, inf, inf]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (written("RTT: {ms} ms", "Slow RTT: 900 ms"), "another time.*'Slow RTT: 900 ms'"),
        (written("RTT: {ms} ms", "Paket weg"), "2 lines among the rounds.*--lost"),
        (written("node{n} latency: {ms} ms"), "several hosts"),
        (written("Reply from 10.0.0.{n}: {ms} ms"), "several hosts"),
        (written("09:00:0{n},{n},{ms}ms"), "passes over 2 numbers"),
        (written("uplink delay: {ms} ms"), "one direction"),
        (written("{n},a.example,{ms}\n{n},b.example,3", above="t_s,to,rtt_ms"), "several hosts"),
        (written("RTT: {ms} ms", "gave up after 500 ms"), "2 lines among the rounds.*--lost"),
        (written("rssi=-70 rtt={ms}ms", "rssi=-90 rtt="), "2 lines among the rounds"),
        (written("rtt {ms} ms", below="sent 8, received 6"), "'sent 8'.*0 of 6 rounds lost"),
        (written("rtt={ms}ms lost=2"), "'lost=2'.*0 of 6"),
        (written("{ms},{n}", above="rtt_ms,dropped"), "'dropped' is not used"),
        (written("{ms},OK", "1,NACK", "rtt_ms,status"), "2 answered rounds, such as 'NACK'"),
        (written("half rtt: {ms} ms"), "one direction"),
        ("rtt_ms\n0\n0\n0\n21\n0\n24\n", "add --lost 0"),
    ],
)
def test_what_may_flatter_the_link_gets_a_warning(read, text, warning):
    assert re.search(warning, " ".join(read(text).warnings))


@pytest.mark.parametrize(("usual", "mark"), [("OK", "NACK"), ("200", "000")])
def test_a_status_can_be_named_as_a_loss(read, usual, mark):
    log = read(written("{ms}," + usual, "1," + mark, "rtt_ms,status"), lost=mark)
    assert ms(log) == TRIPS
    assert not log.warnings


def test_a_time_in_two_units_is_read_whole(read):
    assert ms(read("rtt=21ms500us\nrtt=1s200ms\nrtt=1m2.5s\n")) == [21.5, 1200, 62_500]


@pytest.mark.parametrize("time", ["1 s 200 ms", "1 200 ms", "1'200 ms", "2 min"])
def test_a_part_of_a_time_is_never_taken_for_it(read, time):
    with pytest.raises(InputError, match=f"line 3.*{time}.*one number"):
        read(f"rtt: 21 ms\nrtt: 24 ms\nrtt: {time}\n", unit="ms")


def test_times_of_sending_and_receiving_are_no_round_trips(read):
    form = "SENT ({n}.0s) seq={n} ttl=64\nRCVD ({n}.0{ms}s) seq={n} ttl=64"
    with pytest.raises(InputError, match="only rise"):
        read(written(form, trips=[21, 24, 22] * 3))


def test_a_stamp_past_any_date_gives_no_wall_clock(tmp_path):
    rows = written("175000000{n},{ms}", above="timestamp,rtt_ms")
    for last, is_dated in (("1750000009", True), ("999999999999", False)):
        (path := tmp_path / "log.csv").write_text(f"{rows}{last},12\n")
        assert (read_all(path)[2] is not None) == is_dated


@pytest.mark.filterwarnings("error")
def test_losses_that_fill_their_rows_leave_a_counter_unused(read):
    text = written("{n},{ms}", "timeout", "seq,rtt_ms", trips=[5, 6, 7, inf, inf, 8, 5, 6])
    assert ms(read(text)) == [5, 6, 7, inf, inf, 8, 5, 6]


def test_thousands_are_read_or_refused(read):
    assert ms(read("RTT: 12,5 ms\nRTT: 1,234.5 ms\n")) == [12.5, 1234.5]
    with pytest.raises(InputError, match=r"line 2.*thousands"):
        read("RTT: 12 ms\nRTT: 1,234 ms\n")


def test_bare_numbers_in_a_serial_monitor(read):
    text = written("09:00:0{n}.250 -> {ms}", "09:00:0{n}.250 -> lost", "09:00:00.100 -> Booting")
    assert ms(read(text, unit="ms")) == TRIPS


@pytest.mark.parametrize("before", [range(1000, 1030), range(1, 4), range(70_000, 70_030)])
@pytest.mark.parametrize("after", [1, 2, 30])
def test_a_board_that_restarts_loses_nothing(read, before, after):
    text = "".join(f"seq={n} rtt={5 + n % 3}ms\n" for n in [*before, *range(1, 1 + after)])
    log = read(text)
    assert len(log) == len(log.answers()) == len(before) + after


def test_a_counter_of_one_byte_wraps(read):
    text = "".join(f"seq={n % 256} rtt={5 + n % 3}ms\n" for n in range(600) if n != 257)
    assert list(read(text).round_trips).index(inf) == 257


def irtt_json(trips):
    rounds = [
        {
            "seqno": n,
            "lost": "true_up" if trip == inf else "false",
            "timestamps": {"client": {"receive": {}, "send": {"wall": (175 * 10**8 + n) * 10**8}}},
            "delay": {} if trip == inf else {"rtt": trip * 10**6, "send": 1},
            "ipdv": {"rtt": -5},
        }
        for n, trip in enumerate(trips)
    ]
    return {"version": {"irtt": "0.9.0"}, "stats": {"rtt": {"n": 6}}, "round_trips": rounds}


@pytest.mark.parametrize("indent", [None, 4])
def test_irtts_json(read, indent):
    log = read(json.dumps(irtt_json([*TRIPS, inf]), indent=indent))
    assert ms(log) == [*TRIPS, inf]
    assert log.sent[-1] == pytest.approx(0.8)


@pytest.mark.parametrize("mark", ["0", "-1", "9999", "ERR", "no luck"])
@pytest.mark.parametrize(("row", "above"), [("{n},%s", "n,rtt_ms"), ("rtt: %s ms", "")])
def test_a_mark_of_loss_can_be_named(read, mark, row, above):
    text = written(row % "{ms}", (row % mark).replace("ERR ms", "ERR").replace("k ms", "k"), above)
    assert ms(read(text, lost=[mark, "12345"])) == TRIPS


def test_a_mark_is_no_loss_in_another_column(read):
    assert ms(read("seq,rtt_ms\n0,5\n1,0.0\n2,7\n", lost=0)) == [5, inf, 7]
    assert ms(read("status,rtt_ms\n0,5\n0,0\n0,7\n", lost=0)) == [5, inf, 7]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (written("a/{ms}/b", "timeout"), {"pattern": r"a/(\d+)", "unit": "ms"}),
        (written("seq={n} a={us}us b=5ms"), {"pattern": r"a=(\d+)"}),
        (written("a/{ms}ms", "a/X1"), {"pattern": r"a/(\w+)", "lost": "X1"}),
        (written("Fast rtt {ms} ms", "Slow rtt -1 ms"), {"pattern": r"rtt (\S+)", "lost": -1}),
    ],
)
def test_a_pattern_finds_the_round_trip(read, text, options):
    assert ms(read(text, **options)) == TRIPS


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("(", "cannot be used"),
        (r"\d+", "no group"),
        ("((a{999}){999}){999}", "too large"),
        (r"((a|aa)+)+$", "too slow"),
        (r"z(\d+)", "no line with a round trip"),
        (r"(a+)", "line 1.*expected a round trip"),
    ],
)
def test_a_bad_pattern_is_refused(read, pattern, message):
    with pytest.raises(InputError, match=message):
        read("a" * 80 + "! 5 ms\n", pattern=pattern)


SUMMARIES = [
    "HOST: pc        Loss%   Snt   Last   Avg  Best  Wrst StDev\n"
    + written("  {n}.|-- 10.0.{n}.1   0.0%    10    {ms}.1   2.4   1.9   3.8   0.5"),
    written("average delay: {s}\n\tmin: 0.001s max: 0.050s std dev: 0.002s window: {n}0"),
    written("rtt min/avg/max = 1/{ms}/50 ms"),
    written("latency p50: {ms} ms"),
    written("smoothed rtt: {ms} ms"),
    written("{n},{ms}", above="t_s,p99_latency_ms"),
    written("Mean latency: {ms} ms"),
    written("{n},1,{ms},50", above="t_s,min_ms,avg_ms,max_ms"),
    written("{n},{ms}", above="t_s,avg_rtt_ms"),
    written(" {n}  10.0.{n}.1  {ms}.1 ms  {ms}.2 ms  {ms}.0 ms", above="traceroute to rig"),
]


@pytest.mark.parametrize("text", SUMMARIES)
@pytest.mark.parametrize("unit", [None, "ms"])
def test_summaries_are_refused_as_such(read, text, unit):
    with pytest.raises(InputError, match="only summaries"):
        read(text, unit=unit)


CURABLE = [
    written("{n},{ms}", "{n},-1", "n,rtt_ms"),
    written("{n},{ms},{us}", "{n},-1,ERR", "n,a,b"),
    written("{n},{ms}", "{n},-{n}", "n,rtt"),
    written("{n},{us}", above="n,delay"),
    written("{n},{ms},,98", above="No.,a,b,bytes"),
    written("rtt: {ms}", "rtt: -1"),
    written("broker: {ms} ms, board: 3 ms"),
    written("{n}000,{n}0{ms}", "{n}000,0", "sent_ms,received_ms"),
    "a : 1.0 2.0\nb : 3.0 -\nc : - -\n",
]
(TABLES,) = test_tables.test_refusals_name_the_place_and_the_cure.pytestmark
REFUSED = [(text, ()) for text in CURABLE + SUMMARIES] + [case[:2] for case in TABLES.args[1]]


def offers(message):
    """Each as keyword arguments, with every unit that it allows."""
    found = re.search(r"(?:\. Add|; use) (--.*)", message)
    for offer in found[1].split(" or ") if found else []:
        words = shlex.split(offer)
        pairs = list(zip(words[::2], words[1::2], strict=True))
        options = {name[2:]: value for name, value in pairs}
        options["lost"] = [value for name, value in pairs if name == "--lost"]
        for unit in options.pop("unit", "").split("|"):
            yield options | ({"unit": unit} if unit else {})


@pytest.mark.parametrize(("text", "given"), REFUSED, ids=range(len(REFUSED)))
def test_every_offer_works(read, text, given):
    given = dict(zip(("column", "unit"), given, strict=False))
    with pytest.raises(InputError) as refusal:
        read(text, **given)
    offered = list(offers(str(refusal.value)))
    if text in CURABLE:
        assert offered
        assert re.search("--pattern.*--lost", str(refusal.value))
    for options in offered:
        assert read(text, **given | options).answers().size


def test_a_list_of_packets_says_which_column_to_add(read):
    text = written(f"{REQUEST}\n{REPLY}", above=PACKETS.replace("Response time (ms)", "Length"))
    with pytest.raises(InputError, match=r"Response time.*Apply as Column"):
        read(text)


def test_a_line_for_each_request_does_not_make_a_table(read):
    lines = [f"sent {k}\n" + f"reply {k} after {t} ms\n" * (t < inf) for k, t in enumerate(TRIPS)]
    assert ms(read("".join(lines))) == TRIPS


def test_unknown_lines_that_repeat_at_the_end_are_told(read):
    rounds = "rtt=21 ms\nrtt=24 ms\nrtt=22 ms\n"
    assert "--lost" in read(rounds + "nothing came back\n" * 2).warnings[0]
    assert read(rounds + "all done\n").warnings == ()


def test_lines_that_each_cover_a_period_are_summaries(read):
    line = "[  5]   {}.00-{}.00   sec   129 KBytes  1.05 Mbits/sec  0.21 ms  0/91 (0%)\n"
    with pytest.raises(InputError, match="only summaries"):
        read("".join(line.format(k, k + 1) for k in range(6)))


def test_a_line_unlike_its_neighbours_is_not_read_as_they_are(read):
    lines = [f"from 10.0.0.1: seq={k} rtt=21 ms" for k in range(8)]
    lines[3] = "from 10.0.0.1: seq=3 rtt=99 ms (timed out)"
    lines[5] = "from 10.0.0.1: seq=5 rtt=24000 us"
    lines[7] = "from 10.0.0.2: seq=7 rtt=22 ms"
    log = read("\n".join(lines) + "\n")
    assert ms(log) == [21, 21, 21, inf, 21, 24, 21, 22]
    assert "several hosts" in log.warnings[0]


def test_the_time_that_some_samples_span_is_no_round_trip(read):
    line = "min: 0, max: {}, avg: 0.21 ({} samples) -- 1.01 seconds range\n"
    with pytest.raises(InputError, match="only summaries"):
        read("".join(line.format(k + 2, 90 + k) for k in range(6)))


@pytest.mark.parametrize(
    ("text", "is_half"),
    [
        (written("seq={n} rtt/2={ms} ms"), True),
        (written("{n},{ms}", "{n},", "n,RTT / 2 (ms)"), True),
        (written("{n},{ms}", "{n},", "n,rtt/2_ms"), True),
        (written("{n},{ms}", "{n},", "n,rtt/ms"), False),
        (written("{n},{ms}", "{n},", "n,rtt 1/2/2024 (ms)"), False),
    ],
)
def test_a_round_trip_divided_by_two_is_warned_of(read, text, is_half):
    assert any("one direction" in warning for warning in read(text).warnings) is is_half


@pytest.mark.parametrize("time", ["\ntime_total: 0.0004s", ""])
def test_a_failures_own_time_on_the_next_line_is_warned_of(read, time):
    log = read(written("time_total: {s}s", "curl: (7) Failed to connect to rig" + time))
    assert len(log.warnings) == bool(time)
    assert all("2 times just after a loss" in warning for warning in log.warnings)
