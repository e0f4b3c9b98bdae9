"""Tables as people save them give the same round trips, or an error that says what to add."""

import gzip
import re
from datetime import datetime, timedelta
from math import inf

import numpy as np
import openpyxl
import pytest

from farloop.cli.options.log import as_flags
from farloop_design.common.errors import InputError
from farloop_design.delays.readers import read_log, reading, source
from testkit.environment import trace

THREE = [12.5, 13.0, 11.25]


@pytest.fixture
def read(tmp_path):
    def read(content, *options, encoding="utf-8"):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_log(path, *options, spell=as_flags)

    return read


def ms(log):
    return pytest.approx(list(log.round_trips * 1e3), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "rounds", "mean", "median", "longest"),
    [
        ("ncsbench_wifi_rtt.csv", (), 1389, 17.040, 17.155, 30.955),
        ("cicv5g_urban_n8.txt", (), 4167, 19.502, 18, 325),
        ("cicv5g_rural_outages.txt", (), 1219, 1055.70, 41, 8182),
        ("cicv5g_urban_n78.xlsx", ("time", "ms"), 4210, 74.017, 69, 1016),
        ("cicv5g_urban_n78.xlsx", (), 4210, 74.017, 69, 1016),
        ("mqtt_qos1_tls_payload_sweep.txt", (), 4893, 5.964, 5.649, 29.785),
        ("ble_esp32_oneway.csv", ("12B", "ms"), 1001, 14.961, 14.654, 22.945),
    ],
)
def test_public_logs_give_their_published_figures(name, options, rounds, mean, median, longest):
    log = read_log(trace(name), *options)
    trips = log.round_trips * 1e3
    assert len(trips) == rounds
    found = trips.mean(), np.median(trips), trips.max()
    assert found == pytest.approx((mean, median, longest), rel=4e-5, abs=6e-4)
    assert log.warnings == ()
    if name.startswith("cicv5g"):
        assert np.median(np.diff(log.sent)) == pytest.approx(0.055, abs=0.005)


SAME = {
    "plain": "rtt_ms\n12.5\n13\n11.25\n",
    "no last line end": "rtt_ms\n12.5\n13\n11.25",
    "old Mac line ends": "rtt_ms\r12.5\r13\r11.25\r",
    "empty rows": "\nrtt_ms\n\n12.5\n  \n13\n11.25\n\n\n",
    "rows of separators": "n,rtt_ms\n1,12.5\n,\n2,13\n3,11.25\n,\n,\n",
    "tabs": "n\tRound trip (ms)\n1\t12.5\n2\t13\n3\t11.25\n",
    "aligned": "  n   Round trip (ms)\n---   -------\n  1   12.5\n  2   13\n  3   11.25\n",
    "spaces and brackets": "n delay [ms]\n1 12.5\n2 13\n3 11.25\n",
    "spaces and decimal commas": "n delay/ms\n1 12,5\n2 13,0\n3 11,25\n",
    "markdown": "| n | rtt (ms) |\n|---|---|\n| 1 | 12.5 |\n| 2 | 13 |\n| 3 | 11.25 |\n",
    "semicolons": "sep=;\nNr;Laufzeit in ms\n1;12,5\n2;13\n3;11,25\n",
    "one column of decimal commas": "rtt_ms\n12,5\n13\n11,25\n",
    "quoted decimal commas": 'n,rtt_ms\n1,"12,5"\n2,13\n3,"11,25"\n',
    "all quoted": '"n","rtt_ms"\n"1","12.5"\n"2","13"\n"3","11.25"\n',
    "title": "Latency test, lab 2\nSamples,3\n\nhost,rtt_ms\na,12.5\na,13\na,11.25\n",
    "title over one column": "Latency test\nrtt_ms\n12.5\n13\n11.25\n",
    "comments": "# 3 probes\nrtt_ms\n12.5 # first\n% then\n13\n// last\n11.25\n",
    "numpy's header": "# n rtt_ms\n1.0e+00 1.25e+01\n2.0e+00 1.3e+01\n3.0e+00 1.125e+01\n",
    "number sign as a title": "#,rtt_ms\n1,12.5\n2,13\n3,11.25\n",
    "row of units": "n,rtt\n-,ms\n1,12.5\n2,13\n3,11.25\n",
    "row of no units": "n,rtt_ms\n-,\n1,12.5\n2,13\n3,11.25\n",
    "units in cells": "rtt\n12.5 ms\n13000us\n0.01125 s\n",
    "units in cells, no header": "12.5 ms\n13 ms\n11.25 ms\n",
    "units in cells between spaces": "n rtt ttl\n1 12.5 ms 64\n2 13 ms 64\n3 11.25 ms 64\n",
    "cut out of ping's lines": "time=12.5 ms\ntime=13 ms\ntime=11.25 ms\n",
    "keys and values": "seq=1 rtt=12.5ms\nseq=2 rtt=13ms\nseq=3 rtt=0.01125s\n",
    "a column of units": "delay,unit\n12.5,ms\n13000,us\n11.25,ms\n",
    "micro sign": "Latency (µs)\n12500\n13000\n11250\n",
    "thousands": 'n,rtt_us,load\n1,"12,500",0.5\n2,"13,000",0.25\n3,"11,250",0.5\n',
    "thousands points": "n;rtt_us;load\n1;12.500;0,5\n2;13.000;0,25\n3;11.250;0,5\n",
    "thousands spaces": "n;rtt_us\n1;12\u00a0500\n2;13\u00a0000\n3;11\u202f250,0\n",
    "three decimals": "n;rtt_ms\n1;12,500\n2;13,000\n3;11,250\n",
    "camel case": "seq,roundTripMs\n1,12.5\n2,13\n3,11.25\n",
    "beside jitter": "rtt_ms,jitter_ms,upload_mbps\n12.5,1,5\n13,2,4\n11.25,1,6\n",
    "only time that is no clock": "t_s,time_ms\n0.1,12.5\n0.2,13\n0.3,11.25\n",
    "up and down": "up_ms,down_us\n10,2500\n6,7000\n1.25,10000\n",
    "up, down and their sum": "up_ms,down_ms,rtt_ms\n10,2.5,12.5\n6,7,13\n1.25,10,11.25\n",
    "sent and received": "sent_s,received_s\n1,1.0125\n2,2.013\n3,3.01125\n",
    "dates since 1970": "tx,rx\n1721200386.5,1721200386.5125\n1721200387,1721200387.013\n"
    "1721200388,1721200388.01125\n",
    "ISO dates": "sent,received\n2024-03-01T12:00:00Z,2024-03-01T13:00:00.0125+01:00\n"
    "2024-03-01T12:00:01Z,2024-03-01T12:00:01.013Z\n2024-03-01T12:00:02Z,2024-03-01T12:00:02.01125Z",
    "over midnight": "sent,received\n23:59:59.9,23:59:59.9125\n23:59:59.99,00:00:00.003\n"
    "00:00:00.1,00:00:00.11125\n",
    "date and time under one title": "time rtt_ms\n2024-03-01 12:00:00 12.5\n"
    "2024-03-01 12:00:01 13\n2024-03-01 12:00:02 11.25\n",
    "R's row names": '"rtt_ms"\n"1" 12.5\n"2" 13\n"3" 11.25\n',
    "pandas' index": ",rtt_ms\n0,12.5\n1,13\n2,11.25\n",
    "timedelta": "rtt\n0 days 00:00:00.012500\n0 days 00:00:00.013000\n0 days 00:00:00.011250\n",
    "two files joined": "n,rtt_ms\n1,12.5\n2,13\nn,rtt_ms\n1,11.25\n",
    "note with a line break": 'note,rtt_ms\n"a\nb",12.5\n,13\nc,11.25\n',
    "notes": "rtt_ms,note\n12.5,\n13,error corrected\n11.25,lost focus\n",
    "padding": "rtt_ms,cpu_ms\n12.5,6\n13,1\n11.25,6\n,2\nNaN,6\n",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_the_same_log_in_many_forms(read, text):
    log = read(text)
    assert ms(log) == THREE
    assert log.warnings == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_and_gzip(read, encoding, pack):
    text = "Verzögerung (µs)\r\n12500\r\n13000\r\n11250\r\n"
    assert ms(read(pack(text.encode(encoding)))) == THREE


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("12.5\n13\n11.25\n", (None, "ms")),
        ("1 12.5\n2 13\n3 11.25\n", (None, "ms")),
        ("1,12500\n2,13000\n3,11250\n", (None, "us")),
        (",0\n0,12.5\n1,13\n2,11.25\n", (None, "ms")),
        ("a,b\n1,12.5\n9,13\n4,11.25\n", ("B", "ms")),
        ("7,12500\n2,13000\n5,11250\n", ("2", "us")),
        ("a,b\n10,2.5\n6,7\n1.25,10\n", ("a+b", "ms")),
        ("t-0,t-1\n0,12.5\n100,113\n200,211.25\n", ("t-1-t-0", "ms")),
        ("delay (ms),other (ms)\n12.5,1\n13,3\n11.25,2\n", ("delay",)),
    ],
)
def test_options_settle_what_the_file_leaves_open(read, text, options):
    assert ms(read(text, *options)) == THREE


@pytest.mark.parametrize(
    "word", ["timeout", "LOST", "Request timed out.", "NaN", "#N/A", "-", '""']
)
@pytest.mark.parametrize("row", ["{1}", "{0},{1}", "{0} {1}"])
def test_words_for_loss(read, word, row):
    cells = ["rtt_ms", word, "12.5", word, "13"]
    lines = [row.format(number or "n", cell) for number, cell in enumerate(cells)]
    log = read("\n".join(lines))
    assert ms(log) == [inf, 12.5, inf, 13]
    assert "4 rounds, 2 lost" in log.understood


LOSSES = {
    "empty cell": "n,rtt_ms\n1,12.5\n2,\n3,13\n",
    "short row": "n,rtt_ms\n1,12.5\n2\n3,13\n",
    "message for a row": "n,rtt_ms\n1,12.5\nRequest timed out\n3,13\n",
    "status": "rtt_ms,status\n12.5,ok\n1000,TimedOut\n13,ok\n",
    "flag": "rtt_ms,lost\n12.5,0\n-1,1\n13,0\n",
    "flag of success": "rtt_ms,success\n12.5,True\n0,False\n13,True\n",
    "never received": "send_ms,recv_ms\n0,12.5\n50,\n100,113\n",
    "lost on the way down": "up_ms,down_ms\n6,6.5\n6,lost\n6,7\n",
    "gap in the sequence": "seq,rtt_ms\n1,12.5\n3,13\n4,13\n5,13\n",
    "room left between spaces": "n rtt_ms rssi\n1 12.5 60\n2  61\n3 13 60\n",
    "room left in aligned columns": "n  rtt_ms  rssi\n1    12.5    60\n"
    "2            61\n3      13    60\n",
}


@pytest.mark.parametrize("text", LOSSES.values(), ids=LOSSES)
def test_other_marks_of_loss(read, text):
    assert list(read(text).round_trips[:3]) == pytest.approx([0.0125, inf, 0.013])


def test_an_answer_that_was_overtaken(read):
    assert ms(read("send_ms,recv_ms\n0,10\n50,400\n100,112\n150,161\n")) == [10, 350, 12, 11]


def test_any_status_but_success_is_a_loss(read):
    text = "Latency (ms),Status\n12,Success\n0,TtlExpired\n0,DestinationHost…\n13,Success\n"
    assert ms(read(text)) == [12, inf, inf, 13]


def test_a_request_and_its_reply_are_one_round(read):
    text = "icmp.seq,icmp.resptime\n1,\n1,12\n2,\n3,\n3,13\n4,\n"
    assert ms(read(text, None, "ms")) == [12, inf, 13, inf]


def test_a_capture_of_any_protocol_offers_no_column(read):
    rows = [f"{k},{k / 7:.3f},MQTT,{90 + k % 2},Publish Message" for k in range(1, 6)]
    with pytest.raises(InputError, match="lists packets"):
        read("\n".join(["No.,Time,Protocol,Length,Info", *rows]))


def test_empty_cells_at_the_end_are_lost_if_they_were_sent(read):
    assert ms(read("n,rtt_ms\n1,12.5\n2,13\n3,\n4,\n")) == [12.5, 13, inf, inf]
    assert ms(read("rtt_ms,rssi\n12,-60\n,-80\n13,-61\n,-82\n")) == [12, inf, 13, inf]
    assert ms(read("t_s,rtt_ms\n0,12.5\n1,13\n2,\n3,\n")) == [12.5, 13, inf, inf]


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("n,rtt_ms\n1,12.5\n2,13\n3,11.25\nMean,12.25\n", THREE, "line 5, 'Mean,12.25'"),
        ("rtt_ms\n12.5\n13\n11.25\nMade by our logger\n", THREE, "line 5"),
        ("n,rtt_ms,x\n1,12.5,0\n2,13,0\n3,11.25,0\n4,1", THREE, "cut short"),
        ("row,rtt_ms\n1,12.5\n2,13\n3,11.25\n4,\n", THREE, "taken as padding"),
        ("rtt_ms,rssi\n12.5,-60\n13,-61\n11.25,-60\n,-62\nNaN,-60\n", THREE, "taken as padding"),
        ("n,rtt_ms\n1,12.5\n2,13\n4,11\n", [12.5, 13, inf, 11], "counted as lost"),
        ("rtt_ms\n12\n999\n13\n999\n", [12, 999, 13, 999], "if that marks a loss"),
        ("node,rtt_ms\na,12\nb,3\na,13\nb,4\n", [12, 3, 13, 4], "several hosts"),
        ("id,rtt_ms\n1,12.5\n2,13\n9,11.25\n", THREE, "passes over 6 numbers"),
        ("n rtt_ms a\n1 12.5 0\n2 13\n3 11.25 0\n", THREE, "too few cells"),
        ("uplink_ms\n12.5\n13\n11.25\n", THREE, "one direction"),
        ("rtt_ms\n12\n0\n13\n11\n14\n", [12, 0, 13, 11, 14], "if 0 marks a loss"),
        ("t_s,rtt_ms\n3,11.25\n2,13\n1,12.5\n", THREE, "put back in the order"),
    ],
)
def test_what_is_left_out_or_doubtful_is_told(read, text, expected, warning):
    log = read(text)
    assert ms(log) == expected
    assert warning in " ".join(log.warnings)


def test_bare_decimal_commas_are_read_with_a_warning(read):
    log = read("12,5\n13,0\n11,25\n", None, "ms")
    assert ms(log) == THREE
    assert "--column" in log.warnings[0]


@pytest.mark.parametrize("step", [1, -1])
def test_a_sorted_log_is_noticed(read, step):
    log = read("response_time_ms\n" + "\n".join(map(str, range(10, 60)[::step])))
    assert log.is_sorted
    assert "sorted" in log.warnings[0]
    assert not read("rtt_ms\n" + "20\n" * 50).is_sorted


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", (), "is empty"),
        ("12 13 11 12\n", (None, "ms"), "one row of numbers"),
        ("rtt_ms\n", (), "found no round trips"),
        ("12\n13\n11\n", (), "has no unit .*--unit"),
        ("delay\n12\n13\n11\n", (), "'delay' has no unit"),
        ("latency_us_east\n12\n13\n11\n", (), "has no unit"),
        ("rtt\n12 ms\n13\n", (), "line 3.*a unit"),
        ("rtt_ms,latency_ms\n1,2\n3,1\n2,2\n", (), "--column rtt_ms.*--column latency_ms"),
        ("a,b\n1,2\n3,1\n2,5\n", (), "--column a --unit.*--column b --unit"),
        ("n,rssi\n1,60\n2,62\n3,61\n", (None, "ms"), "names no column"),
        ("send_ms,recv_ms,queue_delay_ms\n0,20,1\n50,72,2\n99,118,1\n", (), "recv_ms-send_ms"),
        ("send_ms,recv_ms\n900,\n950,\n1000,\n", (), "names no column"),
        ("rtt_ms\n1\n2\n", ("delay",), "no column 'delay'.*--column rtt_ms"),
        ("a,a\n1,2\n3,1\n", ("a", "ms"), "--column 1 or --column 2"),
        ("rtt_ms\n1\n2\n", (None, "s"), "says ms, but --unit says s"),
        ("n,rtt_ms\n1,0\n2,0\n", (), "'rtt_ms' holds only zeros"),
        ("n,rtt_ms\n1,5\n2,-1\n", (), "line 3: column 'rtt_ms' has a negative"),
        ("send_s,recv_s\n1,1.1\n2,1.9\n3,3.1\n", (), "line 3: column 'recv_s' minus 'send_s'"),
        ("up_ms,down_ms\n5,5\n-2,12\n", (), "line 3.*negative"),
        ("n,rtt_ms\n1,lost\n2,lost\n", (), "no answer"),
        ("rtt_ms\n12\nabc\n13\n", (), "line 3, column 'rtt_ms': found 'abc'"),
        ("rtt_ms\nabc\n12\n13\n", (), "line 2, column 'rtt_ms': found 'abc'"),
        ("rtt_ms\n12\n#DIV/0!\n13\n", (), "line 3.*#DIV/0!"),
        ("rtt_ms\n12\n1_000\n13\n", (), "line 3"),
        ("n,rtt_ms\n1,12\nrestarting now\n3,13\n", (), "line 3.*start a note with #"),
        ("seq,rtt_ms\n1,12,5\n2,13,0\n3,11,25\n", (), "line 2.*decimal comma"),
        ('note,rtt_ms\n"a,12\nb,13\nc",11\nd,12\n', (), "line 2.*quotation mark"),
        ("rtt_us\n12,500\n13,000\n11,250\n", (), "line 2.*thousands"),
        ("1721200386\n1721200387\n", (None, "s"), "time stamps"),
        ('{"event": "start", "format": "farloop-run-log"}\n', (), "the CSV beside it"),
        (bytes(range(256)) * 9, (), "binary data"),
        (b"\xd0\xcf\x11\xe0 old", (), "export it as CSV"),
        (gzip.compress(b"rtt_ms\n" + b"12\n" * 99, mtime=0)[:-9], (), "damaged or cut short"),
        (b"PK\x03\x04 cut", (), "workbook is damaged"),
    ],
)
def test_refusals_name_the_place_and_the_cure(read, text, options, message):
    with pytest.raises(InputError, match=re.compile(f"log.csv.*{message}", re.DOTALL)):
        read(text, *options)


@pytest.mark.parametrize(
    ("stamps", "sent"),
    [
        ("t_ms 500 550 600 700", [0, 0.05, 0.1, 0.2]),
        ("timestamp 1721200386000 1721200386050 1721200386100 1721200386200", [0, 0.05, 0.1, 0.2]),
        ("recv_ms 510 562 611 713", [0, 0.05, 0.1, 0.2]),
        ("time 23:59:58 23:59:59 00:00:00 00:00:01", [0, 1, 2, 3]),
        ("time 12:00:00 12:00:00 12:00:01 12:00:01", [0, 0.5, 1, 1.5]),
        ("timestamp 5 6 7 9", None),
    ],
)
def test_send_times(read, stamps, sent):
    rows = zip(stamps.split(), ["rtt_ms", 10, 12, 11, 13], strict=True)
    log = read("".join(f"{stamp},{trip}\n" for stamp, trip in rows))
    assert (log.sent is None) if sent is None else list(log.sent) == pytest.approx(sent)


def test_a_clock_that_starts_again_is_a_second_run(read):
    log = read("t_s,rtt_ms\n" + "".join(f"{i % 40 / 10},{10 + i % 7}\n" for i in range(80)))
    assert list(log.sent) == pytest.approx(np.arange(80) / 10)
    assert ms(log) == [10 + i % 7 for i in range(80)]


@pytest.mark.parametrize(
    "row", ["{1}", "{0},{1},ok", "{0};{1};ok", "{0} {1} ok", '"{0}","{1}","ok"']
)
def test_blocks_read_at_once_agree_with_those_read_by_row(read, monkeypatch, row):
    monkeypatch.setattr(source, "BLOCK", 2000)
    rng = np.random.default_rng(1)
    trips = np.where(rng.random(5000) < 0.01, inf, rng.uniform(1, 90, 5000).round(2))
    cells = ["lost" if trip == inf else str(trip) for trip in trips]
    lines = [row.format(i, c.replace(".", ",") if ";" in row else c) for i, c in enumerate(cells)]
    header = row.format("n", "rtt_ms")
    for place, extra in ((4000, "# note"), (3000, ""), (2000, header), (0, header)):
        lines.insert(place, extra)
    assert ms(read("\n".join(lines) + "\n")) == list(trips)
    lines[4500] = row.format(4496, "oops")
    with pytest.raises(InputError, match="line 4501"):
        read("\n".join(lines) + "\n")


def test_the_limit_on_rounds(read, monkeypatch):
    monkeypatch.setattr(reading, "MAX_ROUNDS", 100)
    for text in ("rtt_ms\n" + "5\n" * 101, "seq,rtt_ms\n1,5\n2,6\n3,5\n9999999999,6\n"):
        with pytest.raises(InputError, match="more than 100 rounds"):
            read(text)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_dates_and_typed_numbers(tmp_path):
    times = [datetime(2024, 3, 1) + timedelta(seconds=i / 2) for i in range(4)]
    rows = [["Link test"], [], ["when", "RTT (ms)"]]
    rows += zip(times, [1.016, "13,5", "timeout", 11], strict=True)
    rows.insert(5, [])
    log = read_log(workbook(tmp_path / "a.xlsx", Notes=[["By the lab"]], Data=rows))
    assert ms(log) == [1.016, 13.5, inf, 11]
    assert list(log.sent) == [0, 0.5, 1, 1.5]
    assert "sheet 'Data'" in log.understood


def test_two_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Day=[["rtt_ms"], [5], [6]], Night=[["rtt_ms"], [7], [8]])
    with pytest.raises(InputError, match="column='Day!' or column='Night!'"):
        read_log(path)
    assert ms(read_log(path, "Night!")) == [7, 8]


def test_formulas_with_no_saved_value_are_explained(tmp_path):
    with pytest.raises(InputError, match="formula"):
        read_log(workbook(tmp_path / "a.xlsx", Data=[["rtt_ms"], ["=1+1"], ["=2+1"]]))


@pytest.mark.parametrize(
    ("numbers", "lost"),
    [
        ([65532, 65533, 1, 2, 3], 3),
        ([*range(250, 256), *range(255), 1, 2], 2),
        ([*range(250)] * 2, 0),
        ([*range(5), *range(6, 30), 5, *range(31, 40)] * 2, 2),
        ([*range(5), *range(7, 30), 5, 6, 29, *range(30, 40), 12], 0),
        ([*range(1000, 1030), *range(30)], 0),
        ([0, 1, 2, 4, 5] * 3, 3),
    ],
)
def test_sequence_numbers_that_wrap_restart_or_come_late(read, numbers, lost):
    log = read("seq,rtt_ms\n" + "".join(f"{n},{10 + n % 7}\n" for n in numbers))
    assert (np.isfinite(log.round_trips).sum(), np.isinf(log.round_trips).sum()) == (
        len(numbers),
        lost,
    )


def test_a_row_with_no_sequence_number_gets_a_warning(read):
    log = read("seq,rtt_ms\n1,12.5\n2,13\n3,11.25\n,\n,12.25\n")
    assert "column 'seq' is empty in 1 row" in log.warnings[0]


def test_totals_beside_the_table(read, tmp_path):
    assert ms(read(",,,rtt_ms\n,,,12.5\nmax,13,,13\n,,,11.25\n")) == THREE
    book = openpyxl.Workbook()
    for row in (["n", "rtt_ms"], [1, 12.5], [2, 13, None, None, "mean", 12.25], [3, 11.25]):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert ms(read_log(tmp_path / "log.xlsx")) == THREE


def test_a_link_that_was_down_for_long_at_first(read):
    assert ms(read("rtt_ms\n" + "timeout\n" * 900 + "12.5\n13\n11.25\n")) == [inf] * 900 + THREE


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Latency to US\n12.5\n13\n", "has no unit"),
        ("Wi-Fi RTT's\n12.5\n13\n", "has no unit"),
        ("Log of model S\n12.5\n13\n", "has no unit"),
        ("n;rtt_us\n1;144.125\n2;130.500\n", "cannot be thousands and decimals both"),
        ("n;rtt_ms\n" + "1;12\n2;13\n" * 300 + "3;12.345\n", "line 602.*cannot be thousands"),
        ("elapsed_ms,delay_ms\n112,100\n119,100\n113,100\n", "--column elapsed_ms"),
    ],
)
def test_what_could_be_read_two_ways_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_python_is_told_of_arguments_that_work_and_not_of_flags(tmp_path):
    (path := tmp_path / "log.csv").write_text("a,b\n1,2\n3,1\n2,5\n")
    with pytest.raises(InputError, match=re.escape("column='b', unit='s'|'ms'|")) as refusal:
        read_log(path)
    assert "--" not in str(refusal.value).replace(str(path), "")
    assert ms(read_log(path, column="b", unit="ms")) == [2, 1, 5]
