import subprocess
import sys
from pathlib import Path

import pytest

from farloop_bridge.errors import LinkSettingError
from farloop_bridge.links import MqttUrl, SerialUrl, Side, kind_of, make_link, parse_url
from farloop_bridge.links.kinds import KINDS

GOOD = {
    "mqtt://broker/lab/rig": MqttUrl("broker", 1883, "lab/rig"),
    " MQTT://Broker.Example:1884/Lab/ \n": MqttUrl("broker.example", 1884, "Lab"),
    "mqtts://[::1]/salle%20b/pendule-é": MqttUrl("::1", 8883, "salle b/pendule-é", tls=True),
    "mqtt://ann@host/a": MqttUrl("host", 1883, "a", user="ann"),
    "mqtt://host:1/a?user=ann+1@lab.example&password_file=/run/farloop@rig/pw": MqttUrl(
        "host", 1, "a", user="ann+1@lab.example", password_file=Path("/run/farloop@rig/pw")
    ),
    "mqtts://host/a?verify=false": MqttUrl("host", 8883, "a", tls=True, verify=False),
    "mqtts://h/a?ca=C:\\lab\\ca.crt&cert=a%26b": MqttUrl(
        "h", 8883, "a", tls=True, ca=Path("C:\\lab\\ca.crt"), cert=Path("a&b")
    ),
    "mqtt://host:1/a%40b": MqttUrl("host", 1, "a@b"),
    "serial:///dev/ttyACM0": SerialUrl("/dev/ttyACM0", 115200),
    "serial:///dev/serial/by-path/pci-0:14.0?baud=9600": SerialUrl(
        "/dev/serial/by-path/pci-0:14.0", 9600
    ),
    "serial://COM3": SerialUrl("COM3"),
    "serial:///com12/": SerialUrl("COM12"),
}

BAD = {
    "": "does not start with mqtt://",
    "broker:1883/lab": "does not start with mqtt://",
    "/dev/ttyUSB0": "write serial:///dev/ttyUSB0",
    "tcp://host/a": "starts with tcp://",
    "mqtt://host": "no topic prefix",
    "mqtt:///a": "no valid host",
    "mqtt://a..b/a": "no valid host",
    "mqtt://[zz]/a": "no valid host",
    "mqtt://host:0/a": "port 0; expected 1 to 65535",
    "mqtt://host:http/a": "port that is not a whole number",
    "mqtt://host/lab/#": "wildcard #",
    "mqtt://host/lab/%2B/x": "wildcard +",
    "mqtt://host/$SYS/a": "starts with $",
    "mqtt://host/a//b": "empty level",
    "mqtt://host/a%00b": "control character",
    "mqtt://host/a\x1b[2J": "control character",
    "mqtt://host/a%ff": "not UTF-8",
    "mqtt://host/" + "é" * 101: "202 bytes; expected at most 200",
    "mqtt://host/a?username=ann": "did you mean 'user'",
    "mqtt://host/a?user=a&user=b": "sets user twice",
    "mqtt://a@host/a?user=b": "names the user twice",
    "mqtt://host/a?user=": "empty user",
    "mqtt://host/a?ca=ca.crt": "not encrypted",
    "mqtts://host/a?key=k": "key without cert",
    "mqtts://host/a?password_file=p": "password_file without user",
    "mqtts://host/a?verify=no": "neither true nor false",
    "mqtts://host/a?verify=false&ca=c": "one or the other",
    "serial://": "names no port",
    "serial://dev/ttyACM0": "serial:///dev/ttyACM0",
    "serial://COM3?baud=fast": "baud rate that is not a whole number",
    "serial://COM3?baudrate=9600": "did you mean 'baud'",
}


@pytest.mark.parametrize(("text", "url"), GOOD.items())
def test_a_url_is_read_and_prints_as_one_that_means_the_same(text, url):
    assert parse_url(text) == url == parse_url(str(url))


@pytest.mark.parametrize(("text", "cause"), BAD.items())
def test_a_wrong_url_is_refused_with_its_cause(text, cause):
    with pytest.raises(LinkSettingError) as refusal:
        parse_url(text)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "mqtt://ann:hunter2@host/a",
        "mqtt://ann:12/hunter2@host/a",
        "mqtt://ann:hunter2?#@host/a",
        "mqtt://ann:hunter2@x@host/a",
        "mqtt://ann%3Ahunter2@host/a",
        "mqtt://ann:hunter2/a",
        "mqt://ann:hunter2@host/a",
        "ann:hunter2@host/a",
        "mqtt://host/a?user=ann&password=hunter2",
        "mqtt://host/a?user=ann:hunter2",
        "mqtt://host/a?user=ann&hunter2",
        "mqtt://host/a?user=ann?password=hunter2",
        "mqtt://host/a&password=hunter2",
    ],
)
def test_a_password_is_refused_and_never_repeated(text):
    with pytest.raises(LinkSettingError) as refusal:
        parse_url(text)
    assert "hunter2" not in str(refusal.value)


def test_relative_files_start_from_the_folder():
    url = parse_url("mqtts://h/a?ca=ca.crt&cert=/etc/c.pem&key=~/k", Path("/lab"))
    assert (url.ca, url.cert, url.key) == (
        Path("/lab/ca.crt"),
        Path("/etc/c.pem"),
        Path.home() / "k",
    )


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.schemes[0])
def test_each_kinds_examples_are_read_as_that_kind_and_make_a_link(kind):
    for example in kind.examples:
        url = parse_url(example.replace("[:PORT]", ""))
        assert kind_of(url) is kind
        assert make_link(url, Side.CONTROLLER).url == url


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("mqtt://h/a", "mqtts://ann@H:1883/a?verify=false", True),
        ("mqtt://h/a", "mqtt://h/b", False),
        ("mqtt://h/a", "mqtt://h:1/a", False),
        ("serial://COM3", "serial://com3?baud=9600", True),
        ("serial://COM3", "serial://COM4", False),
    ],
)
def test_settings_do_not_make_another_place(one, other, same):
    assert (parse_url(one).place == parse_url(other).place) is same


def test_only_an_unverified_broker_is_warned_of():
    warnings = [url.warning for url in GOOD.values() if url.warning]
    assert warnings == ["host:8883: with verify=false, anyone on the path can drive the rig."]


def test_reading_a_url_imports_nothing_heavy():
    code = "import sys; from farloop_bridge.links import parse_url; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"asyncio", "ssl", "paho", "serial"} & set(loaded)
