"""The password and certificates that a URL names. Read at each connection, and never shown."""

import os
import ssl
from pathlib import Path
from typing import NoReturn

from farloop_bridge.errors import LinkSettingError
from farloop_bridge.links.mqtt.url import PASSWORD_VARIABLE, MqttUrl
from farloop_bridge.links.setting_files import read_setting_file, text_of

MAX_PASSWORD_BYTES = 0xFFFF
"""MQTT gives its length in two bytes."""


def read_password(url: MqttUrl) -> str | None:
    if url.user is None:
        return None
    if url.password_file is None:
        source, content = PASSWORD_VARIABLE, os.fsencode(os.environ.get(PASSWORD_VARIABLE, ""))
        if not content:
            return None
    else:
        source = f"{url.password_file} (the link's password_file)"
        content = read_setting_file("password_file", url.password_file, MAX_PASSWORD_BYTES + 1)
    password = (text_of(content) or "").strip("\r\n")
    too_long = max(len(content), len(password.encode())) > MAX_PASSWORD_BYTES
    if not password or "\n" in password or too_long:
        raise LinkSettingError(f"{source}: expected the password alone, as one line of UTF-8 text")
    return password


def tls_context(url: MqttUrl) -> ssl.SSLContext | None:
    if not url.tls:
        return None
    for name, path in (("ca", url.ca), ("cert", url.cert), ("key", url.key)):
        if path is not None:
            read_setting_file(name, path, 1)  # ssl's own errors do not say which file is missing
    try:
        context = ssl.create_default_context(cafile=url.ca)
    except ssl.SSLError:
        raise LinkSettingError(f"{url.ca} (the link's ca): expected a PEM certificate") from None
    if not url.verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if url.alpn is not None:
        context.set_alpn_protocols([url.alpn])
    if url.cert is not None:
        _load_client_certificate(context, url.cert, url.key or url.cert)
    return context


def _load_client_certificate(context: ssl.SSLContext, cert: Path, key: Path) -> None:
    def refuse_to_prompt() -> NoReturn:
        raise LinkSettingError(
            f"{key} (the link's key) has a passphrase; expected a key without one, "
            "since nobody is there to type it at a reconnect"
        )

    try:
        context.load_cert_chain(cert, key, password=refuse_to_prompt)
    except ssl.SSLError:
        raise LinkSettingError(
            f"the link's cert and key: expected a PEM certificate in {cert}, "
            f"and the private key that belongs to it in {key}"
        ) from None
