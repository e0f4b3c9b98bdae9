class MalformedMessage(ValueError):
    """Bytes that are no valid message. The receiver counts them and goes on."""


class LinkSettingError(ValueError):
    """A link's URL, or a file that it names, is wrong."""


class LinkError(ConnectionError):
    """The link could not be opened, or was lost."""
