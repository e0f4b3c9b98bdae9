"""The files that a URL's settings name. What they hold is secret, and is never shown."""

import codecs
from pathlib import Path

from farloop_bridge.errors import LinkSettingError


def read_setting_file(setting: str, path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise LinkSettingError(f"{path} (the link's {setting}): {error.strerror}") from None


def text_of(content: bytes) -> str | None:
    """As an editor or PowerShell saved it; None if it is not text."""
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        return None
