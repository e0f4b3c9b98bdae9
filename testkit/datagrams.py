"""UDP addresses and keys for tests."""

import secrets

from testkit.mosquitto import free_port


def udp_url(key_folder=None):
    """On loopback, with a new key in `key_folder` if that is given."""
    url = f"udp://127.0.0.1:{free_port() - 10_000}"  # the port itself is held, as its own lock
    if key_folder is None:
        return url
    (key_folder / "rig.key").write_text(secrets.token_hex(32) + "\n")
    return f"{url}?key_file={key_folder / 'rig.key'}"
