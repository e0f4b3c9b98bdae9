"""mqtts://, logins, and the Mosquitto configuration that is shipped."""

import subprocess

import pytest
from paho.mqtt.client import UNSUBACK

from farloop_bridge.errors import LinkError, LinkSettingError
from farloop_bridge.links import LinkRefused, Side
from farloop_bridge.links.mqtt.url import PASSWORD_VARIABLE
from testkit.mosquitto import Mosquitto, SecureMosquitto
from tests.support.links import Mailbox, line, opened

USER = "rig1-controller"


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with SecureMosquitto(tmp_path_factory.mktemp("passwords")) as broker:
        yield broker


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    with SecureMosquitto(folder, client_certificates=True) as broker:
        yield broker


@pytest.fixture(autouse=True)
def no_password_in_the_environment(monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)


def certificate(broker, user):
    return f"&cert={broker.folder}/{user}.crt&key={broker.folder}/{user}.key"


async def failure(url, kind):
    with pytest.raises(kind) as caught:
        async with opened(url):
            pass
    assert type(caught.value) is kind
    assert "s3cret" not in str(caught.value)
    return str(caught.value)


async def assert_hears(url, device_url):
    async with opened(url) as controller, opened(device_url, Side.DEVICE) as device:
        device.send(line(1))
        await controller.mail.wait_for(line(1))


async def test_a_password_from_the_environment(broker, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, broker.password(USER))
    await assert_hears(f"{broker.url()}&user={USER}", broker.url(user="rig1-device"))


@pytest.mark.parametrize(
    ("encoding", "ending"), [("utf-8", ""), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n\r\n")]
)
async def test_a_password_file_as_editors_save_it(broker, tmp_path, encoding, ending):
    (tmp_path / "password").write_bytes((broker.password(USER) + ending).encode(encoding))
    url = f"{broker.url()}&user={USER}&password_file={tmp_path}/password"
    await assert_hears(url, broker.url(user="rig1-device"))


async def test_a_refused_login_says_what_to_change(broker, monkeypatch):
    assert "refused the login: it wants a user name" in await failure(broker.url(), LinkRefused)
    url = f"{broker.url()}&user={USER}"
    assert f"no password; set {PASSWORD_VARIABLE}" in await failure(url, LinkRefused)
    monkeypatch.setenv(PASSWORD_VARIABLE, "s3cret, but wrong")
    assert "refused the login: check the user name" in await failure(url, LinkRefused)


async def test_certificates_are_checked_unless_that_is_turned_off(broker, strict):
    url = broker.url(user=USER)
    ca = f"ca={broker.folder}/ca.crt"
    assert "is not trusted" in await failure(url.replace(ca, ""), LinkRefused)
    other_ca = url.replace(ca, f"ca={strict.folder}/ca.crt")
    assert "is not trusted" in await failure(other_ca, LinkRefused)
    other_name = url.replace("127.0.0.1", "localhost")
    assert "not valid for 'localhost'" in await failure(other_name, LinkRefused)
    await assert_hears(url.replace(ca, "verify=false"), broker.url(user="rig1-device"))


async def test_client_certificates(strict, broker):
    url = strict.url()
    await assert_hears(url + certificate(strict, USER), url + certificate(strict, "rig1-device"))
    assert "add cert=PATH" in await failure(url, LinkRefused)
    strangers = url + certificate(broker, USER)
    assert "refused the client certificate" in await failure(strangers, LinkRefused)


async def test_the_wrong_scheme_for_a_port_is_pointed_out(broker, tmp_path):
    assert "want mqtts://" in await failure(f"mqtt://127.0.0.1:{broker.port}/a", LinkError)
    with Mosquitto(tmp_path) as plain:
        url = f"mqtts://127.0.0.1:{plain.port}/a?verify=false"
        assert "speak TLS" in await failure(url, LinkError)


async def test_a_wrong_file_is_named_and_its_content_is_not_shown(broker, tmp_path):
    text, locked, ours = tmp_path / "text", tmp_path / "locked.key", broker.folder / USER
    text.write_text("s3cret\nand more\n")
    lock = [
        "openssl",
        "pkey",
        "-in",
        f"{ours}.key",
        "-out",
        locked,
        "-aes128",
        "-passout",
        "pass:1234",
    ]
    subprocess.run(lock, check=True)
    for settings, cause in {
        f"ca={tmp_path}/none": "none (the link's ca): No such file",
        f"ca={text}": "expected a PEM certificate",
        f"user=a&password_file={text}": "expected the password alone",
        f"user=a&password_file={tmp_path}": "Is a directory",
        f"cert={ours}.crt&key={broker.folder}/ca.key": "the private key that belongs to it",
        f"cert={ours}.crt&key={locked}": "has a passphrase",
    }.items():
        url = f"mqtts://127.0.0.1:{broker.port}/a?{settings}"
        assert cause in await failure(url, LinkSettingError)


@pytest.mark.parametrize("user", SecureMosquitto.USERS)
async def test_the_acl_lets_each_login_use_only_its_own_topics(broker, user):
    def rig1(login):
        return broker.url("lab/rig1", login)

    commands = Mailbox()
    async with (
        opened(rig1("rig1-device"), Side.DEVICE) as device,
        opened(rig1("rig1-controller")) as controller,
    ):
        async with (
            opened(rig1(user), Side.DEVICE) as as_device,
            opened(rig1(user), overhear=commands) as as_controller,
        ):
            device.send(line(1))
            controller.send(line(2))
            await controller.mail.wait_for(line(1))
            await device.mail.wait_for(line(2))
            for link in (as_device, as_controller):
                # The broker answers a request after whatever it sent before.
                link._client.unsubscribe("none")
                await link._ask(UNSUBACK)
            as_device.send(line(3))
            as_controller.send(line(4))
        device.send(line(5))
        controller.send(line(6))
        await controller.mail.wait_for(line(5))
        await device.mail.wait_for(line(6))
    assert (line(1) in as_controller.mail.messages) == (user == "rig1-controller")
    assert (line(2) in commands.messages) == user.startswith("rig1")
    assert (line(3) in controller.mail.messages) == (user == "rig1-device")
    assert (line(4) in device.mail.messages) == (user == "rig1-controller")
