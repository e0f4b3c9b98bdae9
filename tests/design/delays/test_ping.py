"""The output of ping and fping, from each system and in each language."""

import subprocess
from math import inf

import numpy as np
import pytest

from farloop_design.common.errors import InputError
from farloop_design.delays.readers import read_log
from testkit.environment import program

LINUX = "PING 10.0.0.2 (10.0.0.2) 56(84) bytes of data."
BSD = "PING 10.0.0.2 (10.0.0.2): 56 data bytes"
TITLE = "\n--- 10.0.0.2 ping statistics ---"


@pytest.fixture
def read(tmp_path):
    def read(*lines, encoding="utf-8", end="\n", column=None):
        path = tmp_path / "ping.txt"
        path.write_bytes(("\n".join(lines) + end).encode(encoding))
        return read_log(path, column)

    return read


def reply(number, time, tail=""):
    return f"64 bytes from 10.0.0.2: icmp_seq={number} ttl=64 time={time} ms{tail}"


def summary(sent, received, time):
    counts = f"{sent} packets transmitted, {received} received, 20% packet loss, time {time}ms"
    return f"{TITLE}\n{counts}\nrtt min/avg/max/mdev = 1.000/2.000/3.000/0.500 ms, pipe 2"


def ms(log):
    return pytest.approx(list(log.round_trips * 1e3))


def spacing(log):
    return pytest.approx(np.median(np.diff(log.sent)), rel=1e-3)


def test_linux_counts_each_loss_once(read):
    log = read(
        LINUX,
        reply(2, 12.5),
        "no answer yet for icmp_seq=3",
        "From 10.0.0.1 icmp_seq=3 Destination Host Unreachable",
        "no answer yet for icmp_seq=4",
        reply(5, 13),
        reply(4, 250),
        reply(5, 99, " (DUP!)"),
        "ping: sendmsg: Network is unreachable",
        "From 10.0.0.1: icmp_seq=7 Redirect Host(New nexthop: 10.0.0.3)",
        reply(7, 11),
        "^C" + summary(9, 4, 1600),
    )
    assert ms(log) == [inf, 12.5, inf, 250, 13, inf, 11, inf, inf]
    assert spacing(log) == 0.2
    assert "1 duplicate" in log.understood
    assert log.warnings == ()


def test_macos(read):
    log = read(
        BSD,
        "Request timeout for icmp_seq 0",
        reply(1, "12.500"),
        "92 bytes from router (10.0.0.1): Destination Host Unreachable",
        "Vr HL TOS  Len   ID Flg  off TTL Pro  cks      Src      Dst",
        " 4  5  00 5400 1a2b   0 0000  3f  01 c0de 10.0.0.9  10.0.0.2",
        "",
        "Request timeout for icmp_seq 2",
        "ping: sendto: No route to host",
        "Request timeout for icmp_seq 3",
        "Request timeout for icmp_seq 4",
        reply(4, "1200.125"),
        TITLE,
        "6 packets transmitted, 2 packets received, 66.7% packet loss",
        "round-trip min/avg/max/stddev = 12.500/606.312/1200.125/593.812 ms",
    )
    assert ms(log) == [inf, 12.5, inf, inf, 1200.125, inf]
    assert spacing(log) == 1
    assert "by default" in log.understood
    assert log.warnings == ()


@pytest.mark.parametrize(
    ("header", "line", "first"),
    [
        (BSD, "64 bytes from 10.0.0.2: seq={} ttl=64 time={}.500 ms", 0),
        (LINUX, "64 bytes from a-1.example (10.0.0.2): icmp_req={} ttl=64 time={}.5 ms", 1),
        (LINUX, "64 octets de 10.0.0.2 : icmp_seq={} ttl=64 temps={},5 ms", 1),
        (LINUX, "64 Bytes von 10.0.0.2: icmp_seq={} ident=77 ttl=64 Zeit={}.5 ms", 1),
        (LINUX, "64 バイト応答 送信元 10.0.0.2: icmp_seq={} ttl=64 時間={}.5ミリ秒", 1),
        (LINUX, "64 байтів з 10.0.0.2: icmp_seq={} ttl=64 час={}.5 мс", 1),
        (LINUX, "64 bytes from 10.0.0.2: icmp_seq={} ttl=64 time={}500 usec", 1),
        ("PING ::1(::1) 56 data bytes", "64 bytes from ::1: icmp_seq={} ttl=64 time={}.5 ms", 1),
        (
            "PING6(56=40+8+8 bytes) ::1 --> ::1",
            "16 bytes from ::1, icmp_seq={} hlim=64 time={}.5 ms",
            0,
        ),
    ],
)
def test_other_systems_and_languages(read, header, line, first):
    log = read(header, line.format(first + 1, 12), line.format(first + 3, 11))
    assert ms(log) == [inf, 12.5, inf, 11.5]
    assert log.warnings == ()


def test_a_translated_summary_gives_the_last_losses_and_the_interval(read):
    counts = "送信パケット数 3, 受信パケット数 2, パケット損失 33.3333%, 時間 100ミリ秒"
    log = read(LINUX, reply(1, 5), reply(2, 6), "", "--- 10.0.0.2 ping 統計 ---", counts)
    assert ms(log) == [5, 6, inf]
    assert spacing(log) == 0.05


WINDOWS = {
    "cp437": (
        "Pinging 10.0.0.2 with 32 bytes of data:",
        "Reply from 10.0.0.2: bytes=32 time{}ms TTL=64",
        "Request timed out.",
        "Reply from 10.0.0.9: Destination host unreachable.",
        "Ping statistics for 10.0.0.2:\n    Packets: Sent = 5, Received = 3, Lost = 2 (40% loss),\n"
        "Approximate round trip times in milli-seconds:\n"
        "    Minimum = 0ms, Maximum = 12ms, Average = 6ms",
    ),
    "cp850": (
        "Ping wird ausgeführt für rig [10.0.0.2] mit 32 Bytes Daten:",
        "Antwort von 10.0.0.2: Bytes=32 Zeit{}ms TTL=64",
        "Zeitüberschreitung der Anforderung.",
        "Antwort von 10.0.0.9: Zielhost nicht erreichbar.",
        "Ping-Statistik für 10.0.0.2:\n    Pakete: Gesendet = 5, Empfangen = 3, Verloren = 2\n"
        "    (40% Verlust),\nCa. Zeitangaben in Millisek.:\n"
        "    Minimum = 0ms, Maximum = 12ms, Mittelwert = 6ms",
    ),
    "cp858": (
        "Envoi d'une requête 'Ping'  10.0.0.2 avec 32 octets de données\u00a0:",
        "Réponse de 10.0.0.2\u00a0: octets=32 temps{} ms TTL=64",
        "Délai d'attente de la demande dépassé.",
        "Défaillance générale.",
        "Statistiques Ping pour 10.0.0.2:\n    Paquets\u00a0: envoyés = 5, reçus = 2, perdus = 3"
        " (perte 60%),\nDurée approximative des boucles en millisecondes :\n"
        "    Minimum = 0ms, Maximum = 12ms, Moyenne = 6ms",
    ),
    "cp1252": (
        "Haciendo ping a 10.0.0.2 con 32 bytes de datos:",
        "Respuesta desde 10.0.0.2: bytes=32 tiempo{}m TTL=64",
        "Tiempo de espera agotado para esta solicitud.",
        "Error general.",
        "Estadísticas de ping para 10.0.0.2:\n    Paquetes: enviados = 5, recibidos = 2, perdidos"
        " = 3\n    (60% perdidos),",
    ),
    "cp866": (
        "Обмен пакетами с 10.0.0.2 по с 32 байтами данных:",
        "Ответ от 10.0.0.2: число байт=32 время{}мс TTL=64",
        "Превышен интервал ожидания для запроса.",
        "Ответ от 10.0.0.9: Заданный узел недоступен.",
        "Статистика Ping для 10.0.0.2:\n    Пакетов: отправлено = 5, получено = 3, потеряно = 2\n"
        "    (40% потерь)\nПриблизительное время приема-передачи в мс:\n"
        "    Минимальное = 0мсек, Максимальное = 12 мсек, Среднее = 6 мсек",
    ),
    "cp932": (
        "10.0.0.2 に ping を送信しています 32 バイトのデータ:",
        "10.0.0.2 からの応答: バイト数 =32 時間 {}ms TTL=64",
        "要求がタイムアウトしました。",
        "10.0.0.9 からの応答: 宛先ホストに到達できません。",
        "10.0.0.2 の ping 統計:\n    パケット数: 送信 = 5、受信 = 3、損失 = 2 (40% の損失)、\n"
        "ラウンド トリップの概算時間 (ミリ秒):\n    最小 = 0ms、最大 = 12ms、平均 = 6ms",
    ),
    "gbk": (
        "正在 Ping 10.0.0.2 具有 32 字节的数据:",
        "来自 10.0.0.2 的回复: 字节=32 时间{}ms TTL=64",
        "请求超时。",
        "来自 10.0.0.9 的回复: 无法访问目标主机。",
        "10.0.0.2 的 Ping 统计信息:\n    数据包: 已发送 = 5，已接收 = 3，丢失 = 2 (40% 丢失)，",
    ),
    "ascii": (
        "Pinging fe80::12:34:56%7 with 32 bytes of data:",
        "Reply from fe80::12:34:56%7: time{}ms ",
        "PING: transmit failed. General failure. ",
        "Destination host unreachable.",
        "Control-C\n^C\nC:\\Users\\lab>",
    ),
}


@pytest.mark.parametrize("code_page", WINDOWS)
@pytest.mark.parametrize("as_powershell", [False, True])
def test_windows(read, code_page, as_powershell):
    header, answer, timeout, unreachable, statistics = WINDOWS[code_page]
    run = [header, timeout, answer.format("=12"), unreachable, answer.format("<1"), timeout]
    lines = ["C:\\Users\\lab>ping -n 5 -i 64 rig", "", *run, "", statistics] * 2
    text = "\n".join(lines).replace("\n", "\r\n")
    log = read(text, encoding="utf-16" if as_powershell else code_page, end="\r\n")
    assert ms(log) == [inf, 12, inf, 1, inf] * 2
    assert spacing(log) == 1
    (warning,) = log.warnings
    assert "'<1ms'" in warning


def test_windows_goes_on_after_control_break(read):
    header, answer, timeout, _, statistics = WINDOWS["cp437"]
    run = [header, *[answer.format("=7")] * 3, timeout, timeout, "", statistics, "Control-Break"]
    assert ms(read(*run, timeout, answer.format("=8"))) == [7, 7, 7, inf, inf, inf, 8]


@pytest.mark.parametrize(
    "form",
    [
        "[17212003{:05.2f}0000] ",
        "17212003{:05.2f} ",
        "12:00:{:09.6f} ",
        "2024-03-01T12:00:{:06.3f}+01:00 ",
        "[2024-03-01 12:00:{:06.3f}] ",
        "Mar 01 12:00:{:09.6f} ",
        "01.03.2024 12:00:{:05.2f} - ",
        "3/1/2024 1:00:{:05.2f} PM: ",
    ],
)
@pytest.mark.parametrize("is_windows", [False, True])
def test_time_stamps_in_front(read, form, is_windows):
    lines = [LINUX, reply(1, 10), "no answer yet for icmp_seq=2", reply(3, 20), reply(4, 10)]
    if is_windows:
        header, answer, timeout, *_ = WINDOWS["cp850"]
        lines = [header, answer.format("=10"), timeout, answer.format("=20"), answer.format("=10")]
    stamps = [10, 10.01, 10.5, 10.52, 10.76]
    log = read(*(form.format(stamp) + line for stamp, line in zip(stamps, lines, strict=True)))
    assert ms(log) == [10, inf, 20, 10]
    assert list(log.sent) == pytest.approx([0, 0.25, 0.5, 0.75], abs=1e-5)
    assert log.warnings == ()


def test_stamps_in_whole_seconds_give_the_mean_interval(read):
    lines = [f"Fri Mar  1 12:00:{i // 10:02d} UTC 2024: {reply(i, 5 + i % 3)}" for i in range(301)]
    assert spacing(read(*lines)) == 0.1


def test_the_command_line_gives_the_interval(read):
    assert spacing(read("lab@pc:~$ ping -c 2 -i 0.02 rig", BSD, reply(0, 5), reply(1, 6))) == 0.02


def test_a_wrapped_number_with_a_loss_and_a_late_reply_across_it(read):
    lines = [reply(65533, 1), reply(0, 4), reply(65535, 3), "Request timeout for icmp_seq 65537"]
    assert ms(read(*lines, reply(2, 5))) == [1, inf, 3, 4, inf, 5]


@pytest.mark.parametrize("ending", [[], [summary(65_537, 65_537, 65_536)], [summary(3, 3, 2)]])
def test_a_start_that_was_cut_out_is_no_loss(read, ending):
    log = read(LINUX, reply(65535, 1), reply(0, 3), reply(1, 2), *ending)
    assert ms(log) == [1, 3, 2]
    assert "starts at probe 65,535" in log.warnings[0]


def test_an_old_fping_lists_no_losses(read):
    assert ms(read("a : [2], 84 bytes, 1.5 ms (1.5 avg, 66% loss)")) == [inf, inf, 1.5]
    assert ms(read("a : [2], 84 bytes, 1.5 ms (1.5 avg, 0% loss)")) == [1.5]


def test_a_long_run_wraps_twice(read):
    log = read(LINUX, *(reply(i % 65536, 5 + i % 3) for i in range(1, 140_000) if i != 131_072))
    assert len(log.round_trips) == 139_999
    assert list(np.flatnonzero(np.isinf(log.round_trips))) == [131_071]


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ([1, 2, 3, 1, 2, 3], [1, 2, 3, 4, 5, 6]),
        ([1, 1, 1], [1, 2, 3]),
        ([2, 3, 4, 1, 2, 3], [1, 2, 3, 4, 5, 6]),
        ([40_000, 40_001, 1, 2], [1, 2, 3, 4]),
        ([1, 2, 3, 2, 4], [1, 2, 3, 5]),
        ([1, 1, 2, 2, 3], [1, 3, 5]),
        ([1, 4, 2, 3, 5], [1, 3, 4, 2, 5]),
    ],
)
def test_without_headers_a_new_run_is_told_from_a_duplicate_or_a_late_reply(
    read, numbers, expected
):
    assert ms(read(*(reply(number, i) for i, number in enumerate(numbers, 1)))) == expected


def test_several_runs_are_joined_without_their_pause(read):
    run = [LINUX, reply(1, 5), reply(2, 6), summary(3, 2, 200)]
    log = read(*run, LINUX, summary(2, 0, 100), *run)
    assert ms(log) == [5, 6, inf, inf, inf, 5, 6, inf]
    assert list(log.sent) == pytest.approx(np.arange(8) / 10)


@pytest.mark.parametrize("length", range(1, len(reply(13, 125))))
def test_a_last_line_cut_anywhere_adds_no_round(read, length):
    assert ms(read(reply(11, 5), reply(12, 6), reply(13, 125)[:length], end="")) == [5, 6]


def test_lines_that_are_missing_or_strange_are_told(read):
    log = read(LINUX, reply(1, 5), "moved the antenna", reply(3, 6), summary(3, 3, 2000))
    assert "1 more answer" in log.warnings[0]
    assert "line 3, 'moved the antenna'" in log.warnings[1]


FPING = [
    "a : [0], 64 bytes, 12.5 ms (12.5 avg, 0% loss)",
    "a : [1], timed out (12.5 avg, 50% loss)",
    "ICMP Host Unreachable from 10.0.0.1 for ICMP Echo sent to a",
    "a : [3], 64 bytes, 11.0 ms (11.7 avg, 50% loss)",
    "a : duplicate for [3], 64 bytes, 30.0 ms",
]


@pytest.mark.parametrize(
    "lines",
    [
        [*FPING, "", "a : xmt/rcv/%loss = 5/2/60%, min/avg/max = 11.0/11.7/12.5"],
        [*FPING, "", "a : 12.5 - - 11.0 -"],
        ["a : 12.5 - - 11.0 -"],
        [
            "a is alive (12.5 ms)",
            *["a is unreachable"] * 2,
            "a is alive (11 ms)",
            "a is unreachable",
        ],
    ],
)
def test_fping(read, lines):
    log = read(*lines)
    assert ms(log) == [12.5, inf, inf, 11, inf]
    assert log.warnings == ()


def test_fping_to_several_hosts_needs_a_choice(read):
    lines = ["a   : 1.0 2.0", "b.c : 3.0 -"]
    with pytest.raises(InputError, match=r"column='a' or column='b\.c'"):
        read(*lines)
    assert ms(read(*lines, column="b.c")) == [3, inf]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([LINUX, summary(5, 5, 4000)], "leave out -q"),
        ([LINUX, summary(5, 0, 4000)], "no replies"),
        ([BSD, "Request timeout for icmp_seq 0"], "1 round and no answer"),
        ([LINUX, *["no answer yet for icmp_seq=1"] * 2], "1 round and no answer"),
        ([LINUX, "16 bytes from 10.0.0.2: icmp_seq=1 ttl=64"], "line 2.*with its time"),
    ],
)
def test_refusals(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(*lines)


@pytest.mark.parametrize(
    ("command", "interval"),
    [
        ("ping -c 10 -i 0.05", 0.05),
        ("ping -D -O -c 10 -i 0.05", 0.05),
        ("fping -D -c 10 -p 50", 0.05),
        ("fping -s -C 10 -p 50", 1),
        ("fping -q -C 10 -p 50", 1),
    ],
)
def test_the_real_programs_on_loopback(read, command, interval):
    name, *options = command.split()
    output = subprocess.run(
        [program(name), *options, "127.0.0.1"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=True,
    )
    log = read(output.stdout)
    assert len(log.round_trips) == 10
    assert 0 < np.median(log.round_trips) < 0.05
    assert 0.8 * interval < np.median(np.diff(log.sent)) < 10 * interval
    assert not [warning for warning in log.warnings if "sorted" not in warning]


def test_the_real_busybox_on_loopback(read):
    command = [program("busybox"), "ping", "-c", "5", "-i", "0.05", "127.0.0.1"]
    output = subprocess.run(command, capture_output=True, text=True)
    if "permission denied" in output.stderr.lower():
        pytest.skip("BusyBox's ping needs the right to open a raw socket")
    times = [float(line.split("=")[-1][:-3]) for line in output.stdout.splitlines()[1:6]]
    assert ms(read(output.stdout)) == times


def test_notes_among_the_replies(read):
    log = read(f"# {reply(1, 99)}", "# ping -i 0.2 10.0.0.2", LINUX, reply(1, 12), reply(2, 13))
    assert ms(log) == [12, 13]
    assert spacing(log) == 0.2
    answer = "Reply from 10.0.0.2: bytes=32 time=12ms TTL=57"
    counts = "Packets: Sent = 2, Received = 2, Lost = 0 (0% loss),"
    assert "1 more line than" in read(answer, "Moved the antenna.", answer, counts).warnings[0]
    log = read(answer, "# Moved the antenna.", answer, counts)
    assert (ms(log), log.warnings) == ([12, 12], ())
